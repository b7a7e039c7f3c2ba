import csv
import io
import threading
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest
from pymoo.algorithms.moo.moead import MOEAD
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.repair import Repair
from pymoo.parallelization import StarmapParallelization
from pymoo.termination.default import DefaultMultiObjectiveTermination

from pymoo_mei import MEI, compare, metrics
from pymoo_mei.experiments.comparison import summary
from pymoo_mei.problems import P1
from tests.helpers import R_BOWLS, R_P1, Custom

QUIET = {"n_runs": 2, "n_jobs": 1, "progress": False}


@pytest.mark.long
def test_shared_starts_whole_histories_and_parallel_runs(capfd):
    algorithms = {
        "mEI": MEI(R_P1, n_initial=8),
        "NSGA-II": NSGA2(8),
        "MOEA/D": MOEAD(np.eye(2).repeat(3, axis=0), 3),
    }
    result = compare(P1(), algorithms, ("n_eval", 21), ref_point=R_P1, n_runs=2, n_jobs=2)
    ours, theirs, looped = result.runs.values()
    assert [len(run.pop) for run in (*ours, *theirs, *looped)] == [21] * 6
    assert (ours[0].n_initial, theirs[0].n_initial, looped[0].n_initial) == (8, 8, 6)
    np.testing.assert_array_equal(ours[1].pop.get("X")[:8], theirs[1].pop.get("X")[:8])
    assert not np.array_equal(ours[0].pop[0].X, ours[1].pop[0].X)
    expected = metrics.hypervolume(ours[1].pop.get("F"), R_P1) / 8.526
    assert result.values("mEI", "hypervolume")[1] == pytest.approx(expected, rel=1e-3)
    serial = compare(P1(), algorithms, ("n_eval", 21), ref_point=R_P1, **QUIET)
    assert str(serial) == str(result) and "2 of 2" in str(result)


def test_metrics_without_a_reference_are_unavailable_and_cost_nothing():
    problem = Custom()
    result = compare(problem, {"a": MEI()}, {"a": ("n_eval", 6)}, ref_point=R_BOWLS, **QUIET)
    assert result.cell("a", "hypervolume") == result.cell("a", "distance_set") == "n/a"
    assert next(csv.DictReader(io.StringIO(result.to_csv())))["hypervolume"] == ""
    assert len(problem.calls) == 12


def test_names_stay_plain_text(tmp_path):
    result = compare(P1(), {"=a|*b* <i>_$&%\n\\": NSGA2(4)}, ("n_eval", 4), **QUIET)
    assert r"=a\|\*b\* \<i\>\_\$\&% \\ |" in result.to_markdown()
    assert r"=a\textbar{}{*}b{*} \textless{}i\textgreater{}\_\$\&\% \textbackslash{}" in result.to_latex()
    assert "&lt;i&gt;" in result._repr_html_()
    result.to_csv(tmp_path / "runs.csv")
    with open(tmp_path / "runs.csv", newline="") as file:
        assert [row["algorithm"] for row in csv.DictReader(file)] == ["'=a|*b* <i>_$&%\n\\"] * 2


def test_cells():
    assert summary(np.array([3.0, 5, 7]), is_count=True) == "5.0 (2.0)"
    assert summary(np.array([3, np.inf]), is_time=True) == "6.0 ERT"
    assert summary(np.array([np.inf]), is_time=True) == "never"


@pytest.mark.parametrize(
    ("algorithms", "options", "message"),
    [
        ([MEI()], {}, "dict"),
        ({"a": MEI}, {}, "Algorithm"),
        ({"a": MEI()}, {}, "ref_point"),
        ({"a": MEI()}, {"ref_point": [1]}, "ref_point"),
        ({"a": NSGA2(4), "b": MEI([1, 2, 3])}, {"ref_point": [1, 1]}, "ref_point"),
        ({"a": MEI(journal="x")}, {}, "journal"),
        ({"a": MEI()}, {"termination": {"b": ("n_eval", 5)}}, "termination"),
        ({"a": MEI()}, {"pareto_front": [1, 2]}, "pareto_front"),
    ],
)
def test_bad_input(algorithms, options, message):
    problem = Custom()
    with pytest.raises((TypeError, ValueError), match=message):
        compare(problem, algorithms, **QUIET, **options)
    assert not problem.calls


def test_a_warm_start_is_part_of_any_algorithms_history():
    old = Evaluator().eval(P1(), Population.new(X=np.random.default_rng(0).random((8, 2))))
    result = compare(P1(), {"a": NSGA2(8, sampling=old), "b": MEI(sampling=old)}, ("n_eval", 5), **QUIET)
    for runs in result.runs.values():
        assert (runs[0].n_initial, len(runs[0].pop)) == (8, 13)
        np.testing.assert_array_equal(runs[0].pop[:8].get("F"), old.get("F"))


def test_the_shared_design_obeys_a_repair():
    class Steep(Repair):
        def _do(self, problem, X, **kwargs):
            return X[:, :1] * [1, 1.5]

    X = compare(P1(), {"a": MEI(repair=Steep())}, ("n_eval", 10), **QUIET).runs["a"][0].pop.get("X")
    assert len(X) == 10 and X.max() <= 1 and np.allclose(X[:, 1], 1.5 * X[:, 0])


def test_a_population_larger_than_the_budget_is_pointed_out():
    with pytest.warns(UserWarning, match="only samples"):
        compare(P1(), {"a": NSGA2()}, ("n_eval", 60), **QUIET)


def test_an_algorithms_own_termination_is_kept_and_a_stock_one_is_pointed_out():
    genetic = NSGA2(10)
    genetic.termination = DefaultMultiObjectiveTermination(n_max_evals=90)
    ours = MEI(termination=DefaultMultiObjectiveTermination(n_max_evals=10))
    with pytest.warns(UserWarning, match="'c' has pymoo's default") as caught:
        result = compare(P1(), {"a": ours, "b": genetic, "c": NSGA2(10)}, **QUIET)
    assert [len(runs[0].pop) for runs in result.runs.values()] == [10, 90, 60] and len(caught) == 1


@pytest.mark.parametrize("obstacle", ["pool", "lock"])
def test_a_problem_that_cannot_travel_is_compared_here(obstacle):
    with ThreadPool(2) as pool:
        problem = Custom(elementwise_runner=StarmapParallelization(pool.starmap))
        if obstacle == "lock":
            problem = Custom(lock=threading.Lock())
        options = {"ref_point": R_BOWLS, "n_runs": 2, "progress": False}
        compare(problem, {"a": MEI(), "b": NSGA2(4)}, ("n_eval", 8), **options)
    assert len(problem.calls) == 32


def test_the_default_keeps_its_own_start_and_both_counts_are_shown():
    algorithms = {"own": MEI(R_P1), "fixed": MEI(R_P1, n_initial=8)}
    result = compare(P1(), algorithms, ("n_eval", 20), ref_point=R_P1, **QUIET)
    for name, size in {"own": 4, "fixed": 8}.items():
        firsts = [(run.pop.get("F") <= R_P1).all(axis=1).argmax() + 1 for run in result.runs[name]]
        assert result.values(name, "total_to_target").tolist() == firsts
        assert result.values(name, "time_to_target").tolist() == [first - size for first in firsts]
    assert "Evaluations to target, in all" in str(result) and "Time to target" in str(result)
