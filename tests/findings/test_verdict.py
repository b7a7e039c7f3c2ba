"""When "out of reach" may be said, and what "undecided" tells."""

import numpy as np
import pytest
from pymoo.core.population import Population
from pymoo.optimize import minimize

from pymoo_mei import MEI
from pymoo_mei.findings import verdict
from pymoo_mei.findings.verdict import least_distance
from tests.helpers import Custom, bowls, run

HOPELESS = [0.05, 0.05]
GRID = np.mgrid[0:1:5j, 0:1:5j].reshape(2, -1).T


def judged(X, R=HOPELESS, problem=None, **options):
    return run(problem or Custom(), MEI(R, sampling=X, **options), len(X))


def test_results_from_all_over_rule_a_target_out_and_those_of_one_valley_do_not():
    assert judged(GRID).verdict == "out of reach"
    assert judged(0.4 + 0.2 * GRID).verdict == "undecided"


def test_a_source_cannot_stand_in_for_them():
    related = Population.new(X=GRID, F=np.array(list(map(bowls, GRID))))
    assert judged(0.4 + 0.2 * GRID, related=related).verdict == "undecided"


def test_the_source_plays_no_part_in_the_models_that_judge():
    related = Population.new(X=GRID, F=np.array(list(map(bowls, GRID))))
    planner = judged(GRID[::3], related=related).assessment.planner
    assert planner.fitted().models.link is not None
    assert [each.link for each in verdict._models_to_convince(planner)] == [None, None]


def test_nothing_is_ruled_out_before_a_design_is_feasible():
    assert judged(GRID, problem=Custom(g=lambda x: 1 + x[0])).verdict == "undecided"


@pytest.mark.parametrize(("failing", "verdict"), [(0, "out of reach"), (1, "undecided"), (3, "undecided")])
def test_a_used_up_space_is_ruled_out_only_if_no_design_failed(failing, verdict):
    problem = Custom(lambda x: np.nan if x[0] < failing else bowls(x / 2), xu=2, vtype=int)
    algorithm = MEI(HOPELESS).setup(problem, termination=("n_eval", 9), seed=1)
    while algorithm.has_next():
        designs = algorithm.ask()
        algorithm.tell(designs.set("F", [np.resize(problem.f(x), 2) for x in designs.get("X")]))
    assert algorithm.result().verdict == verdict


def test_fixed_variables_do_not_change_the_verdict():
    padded = Custom(n_var=22, xl=np.r_[0, 0, np.ones(20)], xu=1)
    assert judged(np.hstack([GRID, np.ones((25, 20))]), problem=padded).verdict == "out of reach"


def test_a_narrow_band_that_the_models_expect_to_be_met_is_at_no_distance():
    problem = Custom(h=lambda x: np.sin(5 * x[0]) - x[1])
    planner = judged(GRID, [9, 9], problem).assessment.planner
    rng, models = np.random.default_rng(0), planner.fitted().models
    near, far = (
        least_distance(models, np.array(R), planner.space, GRID, rng) for R in ([9, 9], [-1, np.inf])
    )
    assert near < 0.1 and far > 10


def test_a_run_with_no_termination_stops_short_of_its_goal_only_once_that_is_ruled_out():
    res = minimize(Custom(), MEI(HOPELESS), seed=1)
    assert res.converged and res.verdict == "out of reach" and len(res.pop) < 48


def test_undecided_says_how_near_what_is_in_the_way_and_whether_the_run_gains():
    X = [[0.5, 0.5], [0.2, 0.3], [0.9, 0.1], [0.45, 0.5]]
    problem = Custom(g=lambda x: x[1] - 0.49)
    text = judged(X, [0.11, 0.1], problem).summary()
    assert "came evaluation 1. It misses F[0] < 0.11 by 0.02, F[1] < 0.1 by 0.03, G[0] < 0 by 0.01." in text
    assert "F[0] stands most in the way" in text and "gain" not in text
    assert "and perhaps further" in text and "is known yet" in text and "not expected" not in text
    assert "The search is still gaining." in run(Custom(), MEI(HOPELESS), 6).summary()
    stuck = run(Custom(g=lambda x: 1 + x[0]), MEI([9, 9]), 16).summary()
    assert "It misses G[0] < 0 by 1." in stuck and "designs have gained nothing" in stuck
