import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.population import Population
from pymoo.problems import get_problem

from pymoo_mei import MEI, Study, compare, plotting
from pymoo_mei.problems import P1
from tests.helpers import R_P1, run


def drawn(function, *args, **kwargs):
    ax = Figure().subplots()
    assert function(*args, ax, **kwargs) is ax
    ax.figure.draw_without_rendering()
    return ax, {line.get_label(): line.get_xydata() for line in ax.lines}


@pytest.mark.parametrize("R", [R_P1, None, [10, np.inf]])
def test_the_plane_shows_every_evaluation_and_the_targets_path(R):
    res = run(P1(), MEI(R), 18)
    _, lines = drawn(plotting.objective_space, res, front=P1().pareto_front())
    assert sum(len(lines.get(k, [])) for k in ("initial design", "later designs", "dominate R")) == 18
    assert len(lines["adapted target"]) == sum(not step.scouting for step in res.trace)
    np.testing.assert_array_equal(lines["recommended"], [res.best.F])
    assert len(drawn(plotting.convergence, res)[1]["line uncertainty"]) == 14


def test_parallel_coordinates_and_other_algorithms():
    problem = get_problem("dtlz2", n_var=4, n_obj=3)
    assert len(drawn(plotting.objective_space, run(problem, MEI([0.8] * 3), 14))[0].lines) == 14 + 2
    assert "R" in drawn(plotting.objective_space, run(P1(), NSGA2(8), 16), ref_point=R_P1)[1]
    with pytest.raises(ValueError, match="MEI"):
        plotting.leave_one_out(run(P1(), NSGA2(8), 8))


def test_leave_one_out_and_convergence_of_a_good_run():
    res = run(P1(), MEI(R_P1, n_initial=30), 36)
    observed, predicted = drawn(plotting.leave_one_out, res, objective=1)[0].lines[0].get_xydata().T
    np.testing.assert_array_equal(observed, res.pop.get("F")[:, 1])
    assert 0 < np.median(np.abs(observed - predicted)) < 0.3
    assert drawn(plotting.convergence, res)[1]["distance to R"][-1, 1] < 0


def test_agreement_sets_the_full_results_against_a_source():
    problem = P1()
    X = np.random.default_rng(0).uniform(problem.xl, problem.xu, (40, 2))
    res = run(problem, MEI(R_P1, related=Population.new(X=X, F=problem.evaluate(X) + 5)), 4)
    ax, lines = drawn(plotting.agreement, res, output="F1")
    theirs, full = lines["results"].T
    np.testing.assert_array_equal(full, res.pop.get("F")[:, 1])
    np.testing.assert_allclose(theirs, full + 5, atol=1)
    assert ax.get_xlabel().endswith("(related)") and ax.get_title() == "Used by the models"
    with pytest.raises(ValueError, match="one of F0, F1"):
        plotting.agreement(res, output="mass")
    with pytest.raises(ValueError, match="coarse or related"):
        plotting.agreement(run(problem, NSGA2(8), 8))


def test_comparison_keeps_names_as_text():
    result = compare(P1(), {r"$\bad$": NSGA2(8)}, ("n_eval", 8), n_runs=3, n_jobs=1, progress=False)
    ax, _ = drawn(plotting.comparison, result, metric="gap")
    assert ax.get_yticklabels()[0].get_text() == r"$\bad$"
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), result.values(r"$\bad$", "gap"))


def test_a_study_is_drawn_in_its_own_names_and_signs():
    keys = {"variables": {"x": {"low": 0, "high": 1}}, "objectives": {"lift": "> 1.25", "drag": "< 0.5"}}
    x = np.array([0.9, 0.1, 0.5, 0.3, 0.7])
    res = Study.from_dict(keys).result(pd.DataFrame({"x": x, "lift": 1 + x, "drag": x**2}))
    ax = plotting.objective_space(res)
    drawn = {line.get_label(): line.get_xydata().tolist() for line in ax.lines}
    assert (
        ax.get_xlabel() == "lift (> 1.25)" and drawn["R"] == [[1.25, 0.5]] and len(drawn["dominate R"]) == 3
    )
    assert drawn["recommended"] == [[res.best["lift"], res.best["drag"]]]
    assert (plotting.convergence(res).lines[0].get_ydata() <= 0).tolist() == [False, False, True, True, True]
    assert plotting.leave_one_out(res, objective="drag").get_xlabel() == "drag"


def test_a_study_of_text_options_alone_gets_its_summary_and_report():
    options = {"solvent": ["water", "THF", "DMF"], "base": ["NaH", "KOH", "TEA"]}
    variables = {name: {"options": each} for name, each in options.items()}
    study = Study.from_dict({"variables": variables, "objectives": {"yield": "> 50"}})
    table = pd.DataFrame({**options, "yield": [10, 50, 60]})
    assert "solvent = DMF" in study.result(table).summary() and "DMF" in study.report(table).read_text()
    assert plotting.objective_space(study.result(table)).get_ylabel() == "yield (> 50)"
