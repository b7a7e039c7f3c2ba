"""Known outputs, bounds on outputs, and advice on the variables' bounds."""

import pickle

import numpy as np
import pytest
from pymoo.core.population import Population
from sklearn.gaussian_process import GaussianProcessRegressor

from pymoo_mei import EHI, MEI, QMEI
from pymoo_mei.search.acquisition import Acquisition, ehi_criterion
from tests.helpers import R_BOWLS, Custom, answer, bowls, differences, mixed, mixed_vars, run

DESIGNS = np.random.default_rng(0).random((50, 2))


def wavy(x):
    """No model learns this from a few results."""
    return x[0] + 0.2 * np.sin(40 * x[1])


def with_wavy(x):
    return [wavy(x), bowls(x)[1]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options", [{}, {"noise": "estimate"}, {"surrogate": GaussianProcessRegressor(alpha=1e-8)}]
)
def test_a_known_output_is_predicted_exactly_and_its_goal_is_kept_from_the_start(options):
    res = run(Custom(with_wavy), MEI([0.3, 0.25], known={"F0": wavy}, **options), 9)
    for part in res.predict(DESIGNS):
        np.testing.assert_allclose(part[:, 0], list(map(wavy, DESIGNS)), rtol=1e-12)
    assert res.reached and (res.pop[:4].get("F")[:, 0] <= 0.3).all()


@pytest.mark.parametrize("algorithm", [MEI, QMEI, EHI])
@pytest.mark.parametrize("options", [{}, {"candidates": DESIGNS}, {"n_initial": 10}])
@pytest.mark.long(but=2)
def test_no_design_breaks_a_known_constraint(algorithm, options):
    def g(x):
        return wavy(x) - 0.4

    res = run(Custom(bowls, g), algorithm(R_BOWLS, known={"G0": g}, **options), 14)
    assert len(res.pop) == 14 and (res.pop.get("G") <= 0).all()


def test_a_pool_is_used_up_when_only_designs_that_break_a_known_constraint_are_left():
    def g(x):
        return x[0] - 0.1

    res = run(Custom(bowls, g), MEI(known={"G0": g}, candidates=DESIGNS), 30)
    assert len(res.pop) == (DESIGNS[:, 0] <= 0.1).sum() and "used up" in res.message


def test_the_function_sees_only_real_designs_and_the_gradient_is_right():
    seen = []

    def first(x):
        seen.append(x)
        return mixed(x)[0]

    res = run(Custom(mixed, vars=mixed_vars()), MEI([0.2, 0.3], known={"F0": first}), 8)
    assert all(type(x["n"]) is int and 0 <= x["n"] <= 10 and 0 <= x["x"] <= 1 for x in seen)
    models = run(Custom(with_wavy), MEI(known={"F0": wavy}), 6).assessment.planner.fitted().models
    criterion = Acquisition(models, ehi_criterion(models, np.empty((0, 2)), np.array([3.0, 0.5])))
    expected = differences(lambda x: criterion.values(x).sum(), DESIGNS[:3])
    np.testing.assert_allclose(criterion(DESIGNS[:3])[1], expected, rtol=1e-2)
    assert res.reached


def test_the_simulator_need_not_give_a_known_output(path):
    problem = Custom(lambda x: None if x[0] > 0.6 else [np.nan, bowls(x)[1]])
    for budget in (6, 8):
        res = run(problem, MEI([0.5, 0.2], known={"F0": wavy}, journal=path), budget)
    X, F, failed = res.pop.get("X", "F", "failed")
    np.testing.assert_array_equal(failed, X[:, 0] > 0.6)
    np.testing.assert_array_equal(F[~failed, 0], list(map(wavy, X[~failed])))
    assert res.reached and pickle.loads(pickle.dumps(res.assessment)).verdict == "reached"


def test_results_that_disagree_are_believed():
    problem = Custom(bowls, lambda x: x[0] - 0.9)
    with pytest.warns(UserWarning, match="goes by the results") as caught:
        wrong = {"F0": lambda x: 1000 * bowls(x)[0], "G0": lambda x: x[0] - 0.1}
        res = run(problem, MEI(R_BOWLS, known=wrong), 16)
    assert len(caught) == 2 and res.reached and res.best.X[0] > 0.1 and "Warning: F0 = " in res.summary()
    assert res.predict(res.best).median[0, 0] == pytest.approx(res.best.F[0], abs=1e-3)


@pytest.mark.filterwarnings("error")
def test_results_that_are_only_rounded_agree():
    run(Custom(lambda x: np.round(with_wavy(x), 5)), MEI([0.3, 0.25], known={"F0": wavy}), 8)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"known": {"F2": wavy}}, "'F2', which is no output. They are F0, F1, G0"),
        ({"known": {"F0": 3}}, "dict of functions"),
        ({"known": {"F0": lambda x: x["width"]}}, "gave no number .*IndexError"),
        ({"known": {"F0": lambda x: x}}, "gave no number"),
        ({"known": {"G0": lambda x: 1.0}}, r"No design was found .* break G\[0\] < 0"),
        ({"known": {"G0": lambda x: 1.0}, "candidates": DESIGNS}, "No candidate meets"),
        ({"output_bounds": {"yield": (0, 1)}}, "no output"),
        ({"output_bounds": {"F0": (1, 0)}}, "each low below its high"),
        ({"output_bounds": [(0, 1)]}, "must be a dict"),
    ],
)
def test_mistakes_cost_no_evaluation(options, said):
    with pytest.raises((TypeError, ValueError), match=said):
        run(Custom(lambda x: pytest.fail("evaluated"), lambda x: 0), MEI(**options), 5)


def saturating(x):
    return [-min(100, 20 + 160 * x[0]), x[0] + (x[1] - 0.3) ** 2]


def test_no_prediction_lies_beyond_the_bounds_and_none_is_hoped_for():
    X = DESIGNS[:12] * [0.45, 1]
    old, bounds = answer(Custom(saturating), Population.new(X=X)), {"F0": (-100, 0)}
    free, bounded = (
        MEI([-110, 2], sampling=old, output_bounds=given).setup(Custom(saturating), seed=1)
        for given in (None, bounds)
    )
    assert free.result().predict(DESIGNS).low[:, 0].min() < -110 and free.result().verdict == "undecided"
    assert bounded.result().predict(DESIGNS).low[:, 0].min() == -100
    assert bounded.result().verdict == "out of reach" and bounded.result().concessions()[0].value == -100


@pytest.mark.parametrize("q", [1, 3])
def test_a_goal_on_the_bound_is_met_at_least_cost(q):
    res = run(Custom(saturating), QMEI([-100, 0.56], batch_size=q, output_bounds={"F0": (-100, 0)}), 18)
    assert res.reached and all((step.ideal >= -100).all() for step in res.trace)


def test_a_result_beyond_the_bounds_is_kept_with_a_note():
    with pytest.warns(UserWarning, match="F0 = -100 lies outside its bounds, -90 to inf") as caught:
        res = run(Custom(saturating), MEI([-95, 0.6], output_bounds={"F0": (-90, None)}), 8)
    assert len(caught) == 1 and res.F[:, 0].min() == -100


@pytest.mark.parametrize(
    ("centre", "advice"),
    [(1.4, "X1 on its upper bound, 1,"), (-0.4, "lower bound, 0,"), (1.0, None), (0.5, None)],
)
def test_advice_on_a_bound_that_holds_the_design_back(centre, advice):
    def f(x):
        return np.array([x[0] ** 2, (x[0] - 1) ** 2]) + (x[1] - centre) ** 2

    found = [line for line in run(Custom(f), MEI(), 20).summary().splitlines() if line.startswith("Advice")]
    assert [advice in line for line in found] == [True] if advice else not found


@pytest.mark.parametrize("known", [None, {"F0": lambda x: x[1] + x[0]}])
def test_no_advice_to_pass_a_bound_that_only_trades_one_objective_for_another(known):
    res = run(Custom(lambda x: [x[1] + x[0], x[0] - x[1]]), MEI([1.01, -0.999], known=known), 14)
    assert res.best.X[1] > 0.998 and "X1 on its" not in res.summary() and "X0 on its lower" in res.summary()
