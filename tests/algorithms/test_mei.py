import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
from pymoo.core.algorithm import Algorithm
from pymoo.core.evaluator import Evaluator
from pymoo.core.termination import TerminateIfAll, TerminateIfAny
from pymoo.operators.sampling.rnd import FloatRandomSampling
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.termination import get_termination
from pymoo.termination.default import DefaultMultiObjectiveTermination
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from threadpoolctl import threadpool_info

from pymoo_mei import EHI, MEI, QMEI, GaussianProcess, LineUncertaintyTermination, metrics
from pymoo_mei._arrays import dominates
from pymoo_mei.problems import P1, ZDT3
from tests.helpers import R_BOWLS, R_P1, Custom, bowls, n_distinct, run

ALGORITHMS = {
    "adaptive": lambda R, **k: MEI(R, **k),
    "paper": lambda R, **k: MEI(R, strategy="paper", **k),
    "batch": lambda R, **k: QMEI(R, batch_size=3, **k),
    "paper batch": lambda R, **k: QMEI(R, batch_size=3, strategy="paper", **k),
    "ehi": lambda R, **k: EHI(R, batch_size=2, **k),
}
each_algorithm = pytest.mark.parametrize("make", ALGORITHMS.values(), ids=ALGORITHMS)


@each_algorithm
def test_reaches_the_target_on_exactly_its_budget(make):
    res = run(P1(), make(R_P1), 25)
    F = res.pop.get("F")
    assert isinstance(res.algorithm, Algorithm)
    assert len(F) == n_distinct(res.pop) == res.algorithm.evaluator.n_eval == 25
    assert res.reached is True and dominates(res.best.F, np.array(R_P1))
    np.testing.assert_array_equal(res.F, F[~dominates(F[:, None], F).any(axis=0)])
    np.testing.assert_allclose(P1().evaluate(res.X), res.F)
    assert res.trace[0].n_eval == list(res.pop.get("phase")).count("initial")
    assert len(res.trace) == res.algorithm.n_gen - 2
    assert all(s.seconds > 0 and 0 <= s.line_uncertainty <= 0.25 for s in res.trace)


@each_algorithm
@pytest.mark.parametrize("m", [3, 4])
@pytest.mark.long(but=3)
def test_more_objectives_without_a_target(make, m):
    res = run(get_problem("dtlz2", n_var=m + 1, n_obj=m), make(None), 30)
    assert res.reached is None and np.linalg.norm(res.F, axis=1).min() < 1.01


def test_the_phases_come_in_order_and_cover_the_targeted_front():
    problem, R = ZDT3(), [0.258, 0.67]
    res = run(problem, MEI(R, n_initial=20), 40)
    assert (res.trace[0].phase, res.trace[-1].phase) == ("reach", "widen")
    assert metrics.hypervolume_share(res.pop.get("F"), R, problem.pareto_front()) > 0.85


@pytest.mark.parametrize("R", [None, [0.02, 0.08], [-5, 0.1], [np.inf, np.inf]])
@pytest.mark.parametrize("q", [1, 4])
@pytest.mark.long(but=3)
def test_recommends_the_compromise_on_the_line(R, q):
    t = np.linspace(0, 1, 2001)
    front = 0.52 * np.column_stack([t, 1 - t]) ** 2
    res = run(Custom(), QMEI(R, batch_size=q), 32)
    assert metrics.gap([res.best.F], front, R) < 0.02
    np.testing.assert_allclose(res.trace[-1].ideal, 0, atol=0.02)
    assert R is None or res.reached == (R[0] > 1)


@pytest.mark.parametrize("R", [[-1e30, -1e30], [-1e3, -1e3]])
def test_a_remote_target_still_gives_the_compromise(R):
    np.testing.assert_allclose(run(Custom(), MEI(R), 30).best.F, 0.13, atol=0.02)


def test_ehi_without_a_target_covers_the_whole_front():
    front = P1().pareto_front()
    assert metrics.hypervolume_share(run(P1(), EHI(), 35).F, front.max(axis=0), front) > 0.93


def test_ehi_grows_a_front_that_it_has_found_only_in_part():
    start = np.random.default_rng(0).random((8, 2)) * [1, 0.3] + [0, 0.7]
    start[:2] = [[0.0, 0.0], [0.08, 0.0]]
    assert np.median([run(ZDT3(2), EHI(sampling=start), 40, seed).F[:, 0].max() for seed in range(3)]) > 0.8


@pytest.mark.parametrize("infinity", [np.inf, -np.inf])
def test_an_objective_without_a_goal(infinity):
    res = run(P1(), MEI([infinity, -33.5]), 20)
    assert res.reached and res.best.F[1] < -33.5


def test_mqei_sends_each_design_after_one_objective():
    def later(criterion):
        algorithm = QMEI([0.15, 0.15], batch_size=2, strategy="paper", criterion=criterion, n_initial=20)
        return run(Custom(), algorithm, 22).pop.get("F")[20:]

    assert np.ptp(later("mqei"), axis=0).min() > 0.3 > np.ptp(later("qmei"), axis=0).max()


@pytest.mark.parametrize("name", ALGORITHMS)
@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1, -1e3)])
def test_the_first_proposal_depends_on_units_only_in_the_papers_strategy(name, scale, shift):
    make = ALGORITHMS[name]

    def convert(f):
        return [f[0] * scale + shift, f[1]]

    plain = run(Custom(), make([0.14, 0.14], n_initial=8), 9)
    converted = run(Custom(lambda x: convert(bowls(x))), make(convert([0.14, 0.14]), n_initial=8), 9)
    assert np.allclose(converted.pop[8].X, plain.pop[8].X, atol=1e-4) == ("paper" not in name or scale == 1)


@each_algorithm
@pytest.mark.long(but=2)
def test_a_seed_fixes_the_run_and_global_state_is_untouched(make):
    before = pickle.dumps(np.random.get_state()), threadpool_info()  # noqa: NPY002
    first, other = (run(P1(), make(R_P1), 14, seed).pop.get("X") for seed in (3, 4))
    watched = run(P1(), make(R_P1), 14, 3, verbose=True, save_history=True).pop.get("X")
    assert np.array_equal(first, watched) and not np.array_equal(first, other)
    assert (pickle.dumps(np.random.get_state()), threadpool_info()) == before  # noqa: NPY002


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda a: pickle.loads(pickle.dumps(a))])
def test_a_copy_made_halfway_ends_the_same(clone):
    algorithm = MEI(R_P1).setup(P1(), termination=("n_eval", 16), seed=2)
    for _ in range(4):
        algorithm.next()
    np.testing.assert_array_equal(clone(algorithm).run().pop.get("X"), algorithm.run().pop.get("X"))


def test_callback_history_progress_and_output(capsys):
    seen = []
    options = {"save_history": True, "verbose": True, "callback": lambda a: seen.append(len(a.pop))}
    res = run(P1(), MEI(R_P1, n_initial=8), 11, progress=True, **options)
    assert seen == [len(past.pop) for past in res.history] == [8, 9, 10, 11]
    assert [past.evaluator.n_eval for past in res.history] == seen
    assert [len(past.result().pop) for past in res.history] == seen
    assert res.history[0].pop[0] is res.pop[0]  # shared, so that memory stays modest


def test_the_printed_columns(capsys):
    res = run(P1(), MEI(R_P1, verbose=True), 16)
    _, header, _, *rows = (
        [cell.strip() for cell in line.split("|")] for line in capsys.readouterr().out.splitlines()
    )
    assert header[1:] == ["n_eval", "phase", "current target", "dominate R", "line uncertainty", "failed"]
    assert rows[1][1:3] == ["5", "reach"] and rows[-1][3] == "10, -23"
    assert int(rows[-1][4]) == metrics.n_dominating(res.pop.get("F"), R_P1)


@pytest.mark.parametrize(
    ("termination", "expected"),
    [
        (("n_eval", 1), 1),
        (("n_eval", 5), 5),
        (("n_gen", 3), 16),
        (("time", 1e-9), 8),
        (TerminateIfAny(get_termination("n_eval", 13), get_termination("n_gen", 9)), 13),
        (TerminateIfAll(get_termination("n_eval", 9), get_termination("n_gen", 3)), 16),
        (DefaultMultiObjectiveTermination(n_max_evals=18), 18),
    ],
)
def test_a_given_termination_is_followed_exactly(termination, expected):
    assert len(minimize(P1(), QMEI(R_P1, n_initial=8), termination, seed=1).pop) == expected


def test_line_uncertainty_termination():
    termination = TerminateIfAny(LineUncertaintyTermination(1e-3), get_termination("n_eval", 60))
    res = minimize(P1(), MEI(R_P1), termination, seed=1)
    assert len(res.pop) < 60
    assert res.algorithm.line_uncertainty <= 1e-3 < min(s.line_uncertainty for s in res.trace)


@each_algorithm
def test_without_a_termination_the_run_is_short(make):
    res = minimize(Custom(), make(R_BOWLS), seed=1)
    assert res.reached and len(res.pop) <= 48
    assert (len(res.pop) == 48) == isinstance(res.algorithm, EHI)


@pytest.mark.parametrize(
    "surrogate",
    [
        GaussianProcessRegressor(1.0 * Matern([1, 1], nu=2.5), n_restarts_optimizer=1),
        GaussianProcess(),
    ],
)
@pytest.mark.long(but=1)
def test_a_users_surrogate(surrogate, recwarn):
    first, again = (run(Custom(), QMEI([0.14, 0.14], batch_size=2, surrogate=surrogate), 14) for _ in "ab")
    assert first.reached and not recwarn
    np.testing.assert_array_equal(first.pop.get("X"), again.pop.get("X"))
    assert not np.array_equal(first.X, run(Custom(), QMEI([0.14, 0.14], batch_size=2), 14).X)


def test_a_failing_fit_warns_once_and_the_run_goes_on():
    broken = GaussianProcessRegressor(Matern([1, 1, 1]))
    with pytest.warns(UserWarning, match="Fitting the models failed") as caught:
        res = run(Custom(), MEI(R_BOWLS, surrogate=broken), 16)
    assert len(caught) == 1 and res.reached


def test_sampling_as_an_array_or_an_operator():
    X = np.array([[0.1, 0.2], [0.9, 0.4], [0.1, 0.2], [0.5, 1.0]])
    res = run(Custom(), MEI(sampling=X), 6)
    np.testing.assert_array_equal(res.pop.get("X")[:3], X[[0, 1, 3]])
    assert res.trace[0].n_eval == 3
    assert run(Custom(), MEI(sampling=FloatRandomSampling(), n_initial=5), 6).trace[0].n_eval == 5


def test_a_users_evaluator_and_the_problems_own_hooks():
    class Doubling(Evaluator):
        def _eval(self, problem, pop, *args, **kwargs):
            pop.set("F", 2 * problem.evaluate(pop.get("X")))

    res = run(Custom(), MEI(evaluator=Doubling()), 6)
    np.testing.assert_allclose(res.pop[-1].F, 2 * np.array(bowls(res.pop[-1].X)))
    seen = []
    problem = Custom(callback=lambda X, out: seen.extend(out["F"]))
    np.testing.assert_array_equal(run(problem, MEI(), 6).pop.get("F"), seen)
    assert problem.callback is not None


def test_a_plain_run_imports_no_heavy_library():
    code = (
        "import sys, pymoo_mei, pymoo.optimize as o;"
        "o.minimize(pymoo_mei.problems.P1(), pymoo_mei.MEI(), ('n_eval', 6));"
        "print({'sklearn', 'matplotlib', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
