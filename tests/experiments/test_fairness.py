"""`compare`: crashes, the store, what a miss is charged, and significance."""

import csv
import io
import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.algorithm import Algorithm
from pymoo.core.population import Population
from scipy.stats import wilcoxon

from pymoo_mei import MEI, compare, metrics, plotting
from pymoo_mei.experiments.significance import corrected_tests
from pymoo_mei.experiments.store import Slot
from tests.helpers import DATA, R_BOWLS, Custom, bowls

QUIET = {"progress": False, "n_jobs": 1}


class Scripted(Algorithm):
    """Its designs are (0.9, 0.9), but for (0.1, 0.1) at the evaluation that `hits` has for its seed."""

    def __init__(self, hits):
        super().__init__()
        self.hits = hits

    def _infill(self):
        if self.hits[self.seed] == "raise":
            raise RuntimeError("singular matrix")
        if self.hits[self.seed] == "die":
            os._exit(1)
        return Population.new(
            X=np.full((1, 2), 0.1 if self.evaluator.n_eval + 1 == self.hits[self.seed] else 0.9)
        )

    _initialize_infill = _infill


def scripted(budget=60, problem=None, options=QUIET, **hits):
    rivals, n_runs = {name: Scripted(each) for name, each in hits.items()}, len(next(iter(hits.values())))
    return compare(
        problem or Custom(list), rivals, ("n_eval", budget), ref_point=[0.5, 0.5], n_runs=n_runs, **options
    )


def test_a_miss_is_charged_what_it_spent_but_the_papers_row_keeps_its_formula():
    found = scripted(lucky=[2, None, None], steady=[12, 12, 12])
    assert (
        found.cell("lucky", "total_to_target") == "122.0 ERT"
        and found.cell("lucky", "time_to_target") == "3.0 ERT"
    )
    x, y = plotting.progress(found, Figure().subplots()).lines[0].get_data()
    assert x.tolist() == [0, 2, 60] and y == pytest.approx([0, 1 / 3, 1 / 3])


@pytest.mark.parametrize(
    ("crash", "n_jobs", "error"), [("raise", 1, "singular matrix"), ("die", 2, "Terminated")]
)
def test_a_run_that_crashes_is_named_and_the_others_are_kept(crash, n_jobs, error):
    with pytest.warns(UserWarning, match="theirs crashed with the seed 1"):
        found = scripted(options={"progress": False, "n_jobs": n_jobs}, ours=[3, 4, 5], theirs=[6, crash, 8])
    assert [run.seed for run in found.runs["theirs"]] == [0, 2] and len(found.runs["ours"]) == 3
    assert found.crashes[0][:2] == ("theirs", 1) and error in found.crashes[0].error
    assert all(error in text for text in (str(found), found.to_latex(), found.to_markdown(), found.to_csv()))


def test_an_algorithm_that_always_crashes_leaves_a_table_but_all_doing_so_is_an_error():
    with pytest.warns(UserWarning):
        found = scripted(ours=[3, 4], theirs=["raise"] * 2)
    assert found.cell("theirs", "hypervolume") == "-" and plotting.comparison(
        found, Figure().subplots(), metric="total_to_target"
    )
    with pytest.raises(RuntimeError, match="singular matrix"):
        scripted(theirs=["raise"] * 2)


def test_hard_constrained_problems_still_tell_algorithms_apart():
    problem = Custom(list, lambda x: [x[0] - 0.2])
    options = QUIET | {"pareto_front": [[0.0, 0.1], [0.1, 0.0], [-1.0, 9.0]]}
    found = scripted(20, problem, options, a=[5, None], b=[None, None])
    assert (
        found.values("a", "first_feasible").tolist() == [5, np.inf]
        and found.cell("a", "first_feasible") == "25.0 ERT"
    )
    assert found.values("b", "least_violation") == pytest.approx([0.7, 0.7])
    assert found.cell("a", "igd_plus") == "0.100 (-) in 1 of 2" and "Least violation" in str(found)
    assert "Least violation" not in str(scripted(a=[1]))
    assert metrics.igd_plus([[1, 1], [np.nan, 0]], [[0, 2], [1, 1]]) == 0.5


def test_one_metric_and_one_pair_is_wilcoxons_test():
    leads = np.random.default_rng(0).normal(0.8, 1, (1, 11))
    assert corrected_tests(leads, 1)[1] == pytest.approx(wilcoxon(leads[0]).pvalue)
    assert corrected_tests(np.vstack([leads, -leads]), 3)[1] == pytest.approx(
        [3 * wilcoxon(leads[0]).pvalue] * 2
    )


def test_chance_is_marked_in_under_one_table_of_twenty():
    rng = np.random.default_rng(0)
    marked = [(corrected_tests(rng.normal(size=(10, 10)), 1)[1] <= 0.05).any() for _ in range(1000)]
    assert 0.02 < np.mean(marked) < 0.065


def test_a_significant_difference_is_marked_in_every_format():
    found = scripted(quick=range(2, 12), slow=range(22, 32), alike=[3, 2, 5, 4, 7, 6, 9, 8, 11, 10])
    assert {each[1:3] for each in found.differences()} == {("quick", "slow"), ("alike", "slow")}
    for text, mark in (
        (str(found), "6.5 (3.0) *"),
        (found.to_markdown(), r"6.5 (3.0) \*"),
        (found.to_latex(), "6.5 (3.0) {*}"),
        (found._repr_html_(), "6.5 (3.0) *"),
    ):
        assert mark in text and "quick is better than slow in" in text
    assert "total_to_target: slow" in next(csv.DictReader(io.StringIO(found.to_csv())))["better_than"]
    assert not scripted(quick=range(2, 7), slow=range(22, 27)).differences()


class Counted(Custom):
    def _evaluate(self, x, out, *args, **kwargs):
        if os.environ.get("STOP_AFTER") == str(len(self.calls)):
            raise KeyboardInterrupt
        super()._evaluate(x, out)


def stored(folder, problem, budget=6, R=R_BOWLS):
    rivals = {"ours": MEI(R), "theirs": NSGA2(pop_size=3)}
    return compare(problem, rivals, ("n_eval", budget), ref_point=R_BOWLS, n_runs=2, store=folder, **QUIET)


def test_an_interrupted_comparison_goes_on(tmp_path, monkeypatch):
    whole, problem = stored(None, Counted()), Counted()
    monkeypatch.setenv("STOP_AFTER", "15")
    with pytest.raises(KeyboardInterrupt):
        stored(tmp_path, problem)
    monkeypatch.delenv("STOP_AFTER")
    found = stored(tmp_path, problem)
    assert len(problem.calls) == 15 + 12 and found.scores == whole.scores
    assert str(stored(tmp_path, problem)) == str(whole) and len(problem.calls) == 27
    assert plotting.objective_space(found.runs["ours"][0], Figure().subplots()).lines


@pytest.mark.parametrize(
    ("problem", "options", "n_calls"),
    [
        (Counted(), {"budget": 9}, 36),
        (Counted(), {"R": [0.3, 0.2]}, 12),
        (Counted(xu=2), {}, 24),
        (Counted(lambda x: bowls(x + 0.1)), {}, 24),
    ],
)
def test_runs_of_another_problem_budget_or_algorithm_are_not_taken(problem, options, n_calls, tmp_path):
    stored(tmp_path, Counted())
    stored(tmp_path, problem, **options)
    assert len(problem.calls) == n_calls


SCRIPT = """
import sys
from pymoo.problems.functional import FunctionalProblem
from pymoo_mei import MEI, compare
SHIFT = {shift}
def f(x):
    print("solved")
    return (x[0] - SHIFT) ** {power}
compare(FunctionalProblem(1, f, xl=0, xu=1), {{"a": MEI(0.1)}}, ("n_eval", 3),
        ref_point=[0.1], n_runs=1, n_jobs=1, store=sys.argv[1])
"""


@pytest.mark.long
def test_a_script_finds_its_own_runs_in_a_new_process_unless_it_was_edited(tmp_path):
    def n_solved(shift, power):
        done = subprocess.run(
            [sys.executable, "-c", SCRIPT.format(shift=shift, power=power), tmp_path],
            capture_output=True,
            text=True,
            check=True,
        )
        return done.stdout.count("solved")

    assert [n_solved(*each) for each in ((0.5, 2), (0.5, 2), (0.6, 2), (0.5, 4), (0.5, 2))] == [3, 0, 3, 3, 0]


def test_a_damaged_file_is_passed_over_and_the_first_format_opens(tmp_path):
    stored(tmp_path, Counted())
    (first, second, *_), problem = sorted(tmp_path.iterdir()), Counted()
    first.write_text(first.read_text()[:100])
    with pytest.warns(UserWarning, match="passed over"):
        stored(tmp_path, problem)
    assert len(problem.calls) == 6 and second.is_file()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run = Slot(DATA, "compare_v1", {}).load()
    assert len(run.pop) == 6 and run.trace[0].n_eval == 4 and run.pop.get("phase")[0] == "initial"
