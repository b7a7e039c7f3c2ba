"""Tolerances, conditions and given variables from Python. True pass rates come from the simulator itself."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from pymoo.core.population import Population
from pymoo.core.variable import Choice, Integer, Real
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint

from pymoo_mei import EHI, MEI, QMEI
from pymoo_mei.findings.summary import what_was_seen
from tests.helpers import Custom, answer, mixed, mixed_vars, run

TOLERANCES = {0: 0.03, 1: 0.01}
SHIFTS = np.random.default_rng(0).uniform(-1, 1, (20000, 2)) * [0.03, 0.01]


def weight(x):
    return [x[0] + x[1]]


def weakness(x):
    return [0.16 - x[0] * x[1]]


def beam():
    """The lightest design has x = (0.4, 0.4), on the constraint."""
    return Custom(weight, weakness, n_obj=1)


def true_rate(x, goal, also=lambda built: True):
    built = (x + SHIFTS).T
    return ((weight(built)[0] <= goal) & (weakness(built)[0] <= 0) & also(built)).mean()


@pytest.fixture(scope="module")
def plain():
    return run(beam(), MEI(0.9), 20)


@pytest.fixture(scope="module")
def robust():
    return run(beam(), MEI(0.9, tolerances=TOLERANCES), 25)


def test_the_builds_of_the_recommended_design_pass_and_it_still_improves_on_the_goal(robust):
    expected, low, high = robust.pass_rate()
    assert robust.reached and 0.95 <= low <= true_rate(robust.best.X, 0.9) <= high and low <= expected <= high
    assert robust.best.F[0] < 0.85 and any(each is robust.best for each in robust.pop)
    assert (robust.X == robust.best.X).all() and (
        (robust.pop.get("X") >= 0) & (robust.pop.get("X") <= 1)
    ).all()


def test_the_summary_says_what_the_claim_rests_on_and_what_costs_most(robust):
    for words in ("rests on the models", "G[0] < 0 fails most often", "tolerance on X0 costs most"):
        assert words in robust.summary()
    assert pickle.loads(pickle.dumps(robust)).pass_rate() == robust.pass_rate()


def test_a_plain_run_answers_for_any_tolerances_and_designs(plain):
    expected, low, high = plain.pass_rate(tolerances=TOLERANCES)
    assert low <= true_rate(plain.best.X, 0.9) <= high and expected == pytest.approx(0.5, abs=0.1)
    assert plain.pass_rate() == (1, 1, 1)
    X = np.array([[0.42, 0.41], [0.44, 0.44], [0.3, 0.3]])
    rates = plain.pass_rate(X, tolerances=TOLERANCES).expected
    np.testing.assert_allclose(rates, [true_rate(x, 0.9) for x in X], atol=0.03)


def test_a_goal_that_only_the_paper_design_meets_is_not_reached_and_the_compromise_holds():
    res = run(beam(), MEI(0.81, tolerances=TOLERANCES), 25)
    assert not res.reached and true_rate(res.best.X, np.inf) >= 0.93 and res.best.F[0] < 0.85
    assert "is short of the 95%" in res.summary() and "are expected to meet the constraints" in res.summary()


def test_a_higher_rate_is_kept_under_a_normal_law():
    res = run(beam(), MEI(0.95, tolerances={0: stats.norm(0, 0.02)}, pass_rate=0.995), 25)
    assert res.reached and stats.norm(res.best.X[0], 0.02).sf(0.16 / res.best.X[1]) >= 0.995


def test_tolerances_are_added_to_a_finished_run_which_goes_on(tmp_path):
    before = run(beam(), MEI(0.9, journal=tmp_path / "run.jsonl"), 14)
    problem = beam()
    res = run(problem, MEI(0.9, journal=tmp_path / "run.jsonl", tolerances=TOLERANCES), 22)
    assert len(problem.calls) == 8 and res.reached
    assert true_rate(before.best.X, 0.9) < 0.7 < 0.94 < true_rate(res.best.X, 0.9)


@pytest.mark.parametrize(
    "rule", [LinearConstraint([1, 0], lb=0.5), NonlinearConstraint(lambda x: x[0] ** 2, 0.25, np.inf)]
)
def test_builds_must_obey_the_rules_too(rule):
    res = run(beam(), MEI(0.95, tolerances=TOLERANCES, rules=rule), 20)
    assert res.reached and true_rate(res.best.X, 0.95, lambda built: built[0] >= 0.5) >= 0.94
    assert res.pop.get("X")[:, 0].min() >= 0.5
    assert res.pass_rate([0.515, 0.36]).expected == pytest.approx(0.75, abs=0.005)


def test_the_sum_of_a_mixture_is_not_asked_of_its_builds():
    res = run(beam(), MEI(1.1, tolerances=TOLERANCES, rules=LinearConstraint([1, 1], 1, 1)), 10)
    assert res.reached and np.allclose(res.pop.get("X").sum(axis=1), 1)


def test_a_known_output_is_judged_exactly_between_steps_and_beyond_bounds():
    def volume(x):
        return x["n"] ** 3 - 27

    problem = Custom(
        lambda x: [x["x"]],
        lambda x: [volume(x)],
        n_obj=1,
        vars={"x": Real(bounds=(0, 1)), "n": Integer(bounds=(0, 2))},
    )
    res = run(problem, MEI(2, known={"G0": volume}), 6)
    rate = res.pass_rate({"x": 0.5, "n": 2}, tolerances={"n": 2.0})
    assert rate.expected == pytest.approx(0.75, abs=0.002)


def test_builds_that_fail_in_the_simulator_do_not_pass():
    problem = Custom(lambda x: [x[0] + 0.1 * x[1] if x[0] > 0.3 else np.nan], n_obj=1)
    X = np.array([[a, b] for a in (0.1, 0.24, 0.29, 0.31, 0.36, 0.45, 0.7) for b in (0, 0.1, 0.5)])
    res = run(problem, MEI(0.6, sampling=X, tolerances={0: 0.05}), 32)
    assert res.best.X[0] > 0.34 and res.pass_rate([0.3, 0.0]).expected == pytest.approx(0.5, abs=0.15)


def test_builds_are_kept_from_where_a_positive_variable_nears_zero_and_are_doubted_there():
    problem = Custom(weight, lambda x: [0.5 - x[1] + 1e-4 / x[0]], n_obj=1, xl=0.01)
    res = run(problem, MEI(0.7, tolerances={0: 0.02, 1: 0.01}), 20)
    assert res.reached and res.best.X[0] >= 0.024
    plain = run(problem, MEI(0.7), 16)
    _, low, high = plain.pass_rate([0.01, 0.53], tolerances={0: 0.02})
    assert plain.best.X[0] < 0.02 and low < 0.95 < high


def test_the_summary_says_when_builds_lie_beyond_the_bounds():
    res = run(Custom(weight, n_obj=1), MEI(0.3, tolerances={1: 0.05}), 10)
    assert "beyond the bounds of X1," in res.summary()


def in_service(x):
    """The first variable is the design. Each end of the second is the worst for some designs."""
    return [(x[0] - 0.3 - 0.4 * x[1]) ** 2 + 0.1 * x[1]]


@pytest.mark.parametrize("kind", [MEI, QMEI, EHI])
def test_a_design_meets_its_goal_at_every_condition_without_a_solve_for_each(kind):
    cases = [0, 0.2, 0.4, 0.7, 1]
    res = run(Custom(in_service, n_obj=1), kind(0.12, conditions={1: cases}), 20)
    X = res.pop.get("X")
    assert res.reached and max(in_service([res.best.X[0], case])[0] for case in cases) <= 0.12
    assert set(X[:, 1]) <= set(cases) and len(set(X[:, 0])) > 10
    assert np.isin(X[8:, 1], [0, 1]).mean() >= 0.6, "the solves go to the conditions that decide"
    assert not np.isin(X[8:, 1], [0, 1]).all(), "but the others are checked"


def test_a_result_at_one_mild_condition_is_no_success():
    X = np.array([[0.3, 0.0], [0.9, 0.0], [0.6, 0.0]])
    old = answer(Custom(in_service, n_obj=1), Population.new(X=X))
    algorithm = MEI(0.05, conditions={1: [0, 1]}, sampling=old).setup(Custom(in_service, n_obj=1), seed=0)
    assert algorithm.result().verdict == "undecided"


@pytest.fixture(scope="module")
def mild():
    """The best design has been evaluated only at the condition under which it meets the goal."""
    X = np.array([[0.6, 0.5], *([a, b] for a in (0, 0.15, 0.3, 0.9, 1) for b in (0, 0.5, 1))])
    old = answer(problem := Custom(in_service, n_obj=1), Population.new(X=X))
    return MEI(0.07, conditions={1: [0, 0.5, 1]}, sampling=old).setup(problem, seed=0).result()


def test_the_summary_judges_each_goal_at_the_worst_condition(mild):
    assert "X0 = 0.6 (evaluated at X1 = 0.5)" in mild.summary()
    worst = re.search(r"F\[0\] = 0.06, expected (\S+) at worst  \(< 0.07: not met\)", mild.summary())
    miss = re.search(
        r"is expected to miss F\[0\] < 0.07 by (\S+) at worst", what_was_seen(mild.assessment)[0]
    )
    assert [float(worst[1]), float(miss[1])] == pytest.approx([0.11, 0.04], abs=0.02)


def test_the_summary_gives_the_value_that_the_rate_of_the_builds_keep(robust):
    said = re.search(r"F\[0\] = \S+, expected (\S+) in its worse builds", robust.summary())
    assert float(said[1]) == pytest.approx(np.quantile((robust.best.X + SHIFTS).sum(axis=1), 0.95), abs=1e-3)


def test_a_condition_is_no_part_of_a_predicted_design_and_its_pass_rate_needs_none(mild):
    front = mild.predicted_front()
    assert "X1" not in front and front["F0 predicted"][0] == pytest.approx(0.1, abs=0.02)
    assert (
        mild.pass_rate(front) == mild.pass_rate({"X0": front["X0"][0]}) == mild.pass_rate([front["X0"][0], 1])
    )
    with pytest.raises(ValueError, match="X1"):
        mild.predict(front)


def test_designs_may_leave_out_a_fixed_variable_unless_they_go_by_position():
    variables = {"x": Real(bounds=(0, 1)), "fixed": Real(bounds=(2, 2))}
    res = run(Custom(lambda x: [x["x"]], n_obj=1, vars=variables), MEI(0.5), 6)
    for designs in ({"x": 0.3}, pd.DataFrame({"x": [0.3]}), pd.DataFrame([[0.3, 2]]), pd.Series([0.3, 2])):
        assert res.predict(designs).median == res.predict({"x": 0.3, "fixed": 2}).median


def test_a_condition_may_scatter_in_service():
    res = run(Custom(in_service, n_obj=1), MEI(0.105, conditions={1: stats.uniform(0, 1)}, pass_rate=0.9), 20)
    true = (in_service([res.best.X[0], np.linspace(0, 1, 1001)])[0] <= 0.105).mean()
    assert res.reached and true >= 0.9


def test_designs_suit_todays_value_and_every_result_teaches():
    problem = Custom(in_service, n_obj=1)
    algorithm = MEI(0.11, given={1: 0.5}).setup(problem, termination=("n_eval", 15), seed=0)
    days = np.random.default_rng(0).random(14)
    for today in days:
        algorithm.tell(answer(problem, algorithm.ask(1, given={1: today})))
    (last,) = algorithm.ask(1, given={1: 1.0})
    assert (
        algorithm.pop.get("X")[:, 1].tolist() == days.tolist()
        and len(set(algorithm.pop.get("X")[:4, 0])) == 4
    )
    assert last.X[1] == 1 and last.X[0] == pytest.approx(0.7, abs=0.08)
    with pytest.raises(ValueError, match=r"which the search chooses|no design to choose"):
        algorithm.ask(given={0: 0.5})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerances": {"kind": 0.1}}, "no order"),
        ({"tolerances": {"on": 0.1}}, "no order"),
        ({"tolerances": {"x": -0.1}}, "0 or more"),
        ({"tolerances": {"x": np.nan}}, "0 or more"),
        ({"tolerances": {"x": stats.norm(0, -1)}}, "freeze"),
        ({"tolerances": {"x": 5}}, "further than its whole range, 0 to 1"),
        ({"tolerances": {"x": stats.norm(0, 1)}}, "a distribution: builds would stray"),
        ({"tolerances": {"fixed": 0.1}}, "it is fixed"),
        ({"tolerances": {"xx": 0.1}}, "Did you mean 'x'"),
        ({"tolerances": [0.1]}, "must be a dict"),
        ({"tolerances": {"x": 0.1, 0: 0.2}}, "twice"),
        ({"tolerances": {"x": 0.1}, "pass_rate": 95}, "between 0 and 1"),
        ({"tolerances": {"x": 0.1}, "pass_rate": 0}, "between 0 and 1"),
        ({"conditions": {"x": [0.5, 2]}}, "from 0 to 1"),
        ({"conditions": {"x": []}}, "give a list"),
        ({"conditions": {"kind": "a"}}, "give a list"),
        ({"conditions": {"n": [1.5]}}, "whole number"),
        ({"conditions": {"x": stats.norm(5, 1)}}, "mostly a number from 0 to 1"),
        ({"conditions": {"x": stats.uniform()}, "tolerances": {"x": 0.1}}, "scatters already"),
        ({"conditions": {"x": np.linspace(0, 1, 9), "n": range(9)}}, "81 combinations"),
        ({"given": {"kind": "z"}}, "today's value"),
        ({"given": {"x": 0.5}, "conditions": {"x": [0, 1]}}, "condition too"),
        ({"given": {"x": 0, "n": 0, "on": True, "kind": "a"}}, "no design to choose"),
        (
            {"given": {"x": 0.9}, "rules": LinearConstraint([1, 0, 0, 0, 0], ub=0.5)},
            "No design that the rules",
        ),
        *(
            ({"strategy": "paper", name: value}, "paper's algorithm")
            for name, value in (
                ("tolerances", {0: 1}),
                ("conditions", {0: [1]}),
                ("given", {0: 1}),
                ("noise", "reported"),
            )
        ),
    ],
)
def test_bad_options_are_refused_before_any_evaluation(options, message):
    problem = Custom(mixed, vars=mixed_vars())
    with pytest.raises((ValueError, TypeError), match=message):
        run(problem, MEI([1, 1], **options), 8)
    assert not problem.calls


def test_a_tolerance_on_options_that_are_numbers_lies_between_them():
    variables = {"x": Real(bounds=(0, 1)), "sheet": Choice(options=[1, 2, 3, 4])}
    problem = Custom(lambda x: [x["sheet"] + x["x"]], lambda x: [1.95 - x["sheet"]], n_obj=1, vars=variables)
    res = run(problem, MEI(3.9, tolerances={"sheet": 0.1}), 14)
    assert res.reached and res.best.X["sheet"] == 3
    _, low, high = res.pass_rate({"x": 0.1, "sheet": 2})
    assert 0 < low < 0.75 < high
