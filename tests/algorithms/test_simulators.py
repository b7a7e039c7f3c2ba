"""Constraints, failures, discrete variables, noise, old data and degenerate problems."""

import numpy as np
import pytest
from pymoo.core.population import Population
from pymoo.core.repair import Repair
from pymoo.core.variable import Binary, Choice
from pymoo.problems import get_problem

from pymoo_mei import EHI, MEI, QMEI
from pymoo_mei._arrays import dominates
from pymoo_mei.problems import P1
from tests.helpers import R_BOWLS, R_P1, Custom, bowls, mixed, mixed_vars, n_distinct, run

NARROW = [0.14, 0.14]


def broken(x):
    raise OSError("mesh failed")


@pytest.mark.parametrize("algorithm", [MEI([0.8, 0.8]), QMEI([0.8, 0.8]), EHI([0.8, 0.8])])
@pytest.mark.long(but=1)
def test_constraints(algorithm):
    res = run(get_problem("tnk"), algorithm, 36)
    assert res.reached and (res.G <= 0).all()


@pytest.mark.parametrize("algorithm", [MEI(), MEI([0, 0]), QMEI(strategy="paper"), EHI()])
@pytest.mark.long(but=1)
def test_seeks_a_tiny_feasible_region(algorithm):
    res = run(Custom(g=lambda x: np.hypot(x[0] - 0.9, x[1] - 0.1) - 0.03), algorithm, 28)
    assert not res.pop[res.pop.get("phase") == "initial"].get("feas").any() and res.success


def test_nothing_feasible():
    problem = Custom(g=lambda x: 1 + x[0])
    res = run(problem, MEI([9, 9]), 12)
    assert res.X is None and res.best is None and res.reached is False
    assert "return_least_infeasible" in res.message
    res = run(problem, MEI([9, 9]), 12, return_least_infeasible=True)
    assert res.CV.tolist() == [[res.pop.get("CV").min()]] and res.reached is False


@pytest.mark.parametrize("bad", [np.nan, None, [None, 0], [np.inf, 0], [-np.inf, 0], [1e10, 1e10], [1e50, 1]])
@pytest.mark.filterwarnings("ignore:.*penalty")
@pytest.mark.long(but=2)
def test_a_failing_region_is_avoided(bad):
    res = run(Custom(lambda x: bad if x[0] + x[1] > 1.25 else bowls(x)), MEI(NARROW), 30)
    failing = res.pop.get("X").sum(axis=1) > 1.25
    assert res.reached and len(res.pop) == 30 and (np.abs(res.F) < 10).all()
    assert failing[:8].any() and failing[8:].sum() <= 3


def test_a_failure_in_g():
    res = run(Custom(g=lambda x: None if x[0] > 0.7 else -1), MEI(), 16)
    np.testing.assert_array_equal(res.pop.get("failed"), res.pop.get("X")[:, 0] > 0.7)
    assert (res.X[:, 0] <= 0.7).all()


def test_recovers_from_a_wholly_failed_initial_design():
    problem = Custom(lambda x: np.nan if x[0] < 0.4 else bowls(x))
    start = np.random.default_rng(0).random((6, 2)) * [0.4, 1]
    assert run(problem, MEI(R_BOWLS, sampling=start), 25).reached


def test_an_exception_propagates_and_the_run_can_be_resumed(caplog, tmp_path):
    problem = Custom(lambda x: broken(x) if len(problem.calls) == 11 else bowls(x))
    with pytest.raises(OSError, match="mesh") as caught:
        run(problem, QMEI(R_BOWLS), 16)
    assert len(caught.value.partial_result.pop) == 10
    (rescued,) = tmp_path.glob("pymoo-mei-*.jsonl")
    assert rescued.name in caplog.text
    res = run(problem, QMEI(R_BOWLS, journal=rescued), 16)
    assert len(problem.calls) == 17
    np.testing.assert_array_equal(res.pop.get("X"), run(Custom(), QMEI(R_BOWLS), 16).pop.get("X"))


@pytest.mark.parametrize("vectorised", [False, True])
def test_skip_records_only_the_design_that_raised(vectorised):
    class Fragile(P1):
        def _evaluate(self, x, out, *args, **kwargs):
            return broken(x) if (x[:, 0] > 0.7).any() else super()._evaluate(x, out)

    problem = Fragile() if vectorised else Custom(lambda x: broken(x) if x[0] > 0.7 else bowls(x))
    with pytest.warns(UserWarning, match="mesh failed"):
        res = run(problem, QMEI(on_error="skip"), 16)
    expected = ["OSError: mesh failed" if x[0] > 0.7 else None for x in res.pop.get("X")]
    assert res.pop.get("error").tolist() == expected and len(expected) == 16


@pytest.mark.filterwarnings("ignore:Skipping")
def test_endless_failure_stops_with_the_first_error():
    problem = Custom(broken)
    with pytest.raises(RuntimeError, match=r"all failed.*mesh failed") as caught:
        run(problem, MEI(on_error="skip"), 100)
    assert isinstance(caught.value.__cause__, OSError) and len(problem.calls) == 20
    res = run(problem, MEI(on_error="skip"), 5, return_least_infeasible=True)
    assert res.X is None and "mesh failed" in res.message


class Ordered(Repair):
    def _do(self, problem, X, **kwargs):
        return np.sort(X, axis=1)


class Stretched(Repair):
    def _do(self, problem, X, **kwargs):
        return 1.5 * (X + 0.01) / (X + 0.01).sum(axis=1, keepdims=True)  # can leave the box


@pytest.mark.parametrize("algorithm", [MEI, QMEI, EHI])
def test_no_design_breaks_the_repair_or_the_bounds(algorithm):
    problem = Custom()
    res = run(problem, algorithm(R_BOWLS, repair=Ordered()), 20)
    assert res.reached and (np.diff(problem.calls) >= 0).all() and n_distinct(res.pop) == 20
    np.testing.assert_array_equal(problem.calls, res.pop.get("X"))
    X = run(Custom(), algorithm(repair=Stretched()), 16).pop.get("X")
    assert np.allclose(X.sum(axis=1), 1.5) and X.max() <= 1 and len(X) == 16


def test_mixed_variables():
    res = run(Custom(mixed, vars=mixed_vars()), MEI(NARROW), 35)
    assert res.reached and n_distinct(res.pop) == 35
    assert (res.best.X["kind"], res.best.X["on"], res.best.X["fixed"]) == ("b", True, 0.1)
    assert [type(value) for value in res.best.X.values()] == [float, int, bool, str, float]


def test_fixed_variables_pass_through_exactly():
    problem = Custom(n_var=3, xl=np.array([0, 0, 0.1 + 0.2]), xu=np.array([1, 1, 0.1 + 0.2]))
    assert set(run(problem, QMEI(), 14).pop.get("X")[:, 2]) == {0.1 + 0.2}


@pytest.mark.parametrize("algorithm", [MEI(), QMEI(R_BOWLS, batch_size=5), EHI(n_initial=30)])
def test_a_small_space_is_used_up_cleanly(algorithm):
    problem = Custom(lambda x: np.nan if x[0] == 1 else bowls(x / 3), xu=3, vtype=int)
    res = run(problem, algorithm, 50)
    assert len(res.pop) == n_distinct(res.pop) == 16 and "Every design" in res.message
    assert res.X.dtype.kind == "i"


def test_a_space_of_choices_alone():
    variables = {"a": Choice(options=[None, abs, 2.5]), "b": Binary()}
    problem = Custom(lambda x: [x["a"] is None, x["b"]], vars=variables)
    assert len(run(problem, MEI(), 20).pop) == 6


@pytest.mark.parametrize("noise", ["estimate", [0.03, 0.03]])
@pytest.mark.long(but=1)
def test_with_noise_a_lucky_draw_does_not_count(noise):
    rng, R = np.random.default_rng(0), np.array([0.115, 0.115])  # the front passes (0.13, 0.13)
    res = run(Custom(lambda x: bowls(x) + rng.normal(0, 0.03, 2)), MEI(R, noise=noise), 70)
    assert dominates(res.pop.get("F"), R).any() and res.reached is False
    truth = np.array([bowls(x) for x in res.X])
    assert np.abs(res.F - truth).mean() < 0.6 * np.abs(res.opt.get("F_measured") - truth).mean()


@pytest.mark.parametrize(
    "f",
    [
        lambda x: [1.0, 0.0],
        lambda x: [x[0], 5.0],
        lambda x: [x.sum(), 2 * x.sum()],
        lambda x: np.multiply(bowls(x), [1e-9, 1e9]),
        lambda x: np.add(bowls(x), 1e9),
        lambda x: np.round(bowls(x), 1),
    ],
)
@pytest.mark.parametrize(
    "algorithm", [MEI(), QMEI([0.1, 0.1]), QMEI(strategy="paper"), EHI(noise="estimate")]
)
@pytest.mark.filterwarnings("error", "ignore:.*for every design")
@pytest.mark.long(but=8)
def test_degenerate_objectives_run_without_numerical_warnings(f, algorithm):
    res = run(Custom(f), algorithm, 24)
    assert len(res.pop) == 24 and res.best is not None


def old_results(X):
    return Population.new(X=X, F=P1().evaluate(X))


def test_a_warm_start_is_free_and_topped_up():
    X = np.random.default_rng(0).random((10, 2))
    res = run(P1(), MEI(R_P1, sampling=old_results(X)), 4)
    assert len(res.pop) == 14 and len(res.trace) == res.algorithm.evaluator.n_eval == 4
    for n_warm, n_initial, n_more in ((3, 8, 5), (4, None, 0), (1, None, 3)):
        algorithm = MEI(R_P1, sampling=old_results(X[:n_warm]), n_initial=n_initial)
        phases = run(P1(), algorithm, 12).pop.get("phase").tolist()
        assert phases[: n_warm + n_more] == ["warm"] * n_warm + ["initial"] * n_more
        assert phases.count("initial") == n_more


@pytest.mark.filterwarnings("error")
def test_untidy_old_data():
    X = np.random.default_rng(0).random((9, 2))
    X = np.vstack([X, X[:2], X[2] + 1e-12, [[1.2, 0.5], [0.3, 0.3], [0.6, 0.1]]])
    old = Population.new(X=X, F=np.array([bowls(x) for x in X]))
    old[9].F, old[12].F, old[13].F, old[14].F = old[9].F + 0.01, [0.0, 0.6], None, np.array([])
    problem = Custom()
    with pytest.warns(UserWarning, match="set aside: 1 of 14"):
        res = run(problem, MEI(R_BOWLS, sampling=old), 8)
    assert res.reached and res.X.max() <= 1 and len(res.pop) == 22
    assert [x.tolist() in np.array(problem.calls).tolist() for x in X] == [False] * 14 + [True]
