import moocore
import numpy as np
import pytest
from pymoo.core.population import Population

from pymoo_mei import metrics

T = np.linspace(0, 1, 10_001)
FRONT = np.column_stack([T, 1 - T])
R = [0.8, 0.6]
F = np.array([[0.9, 0.9], [np.nan, 0.0], [0.8, 0.6], [0.7, 0.5], [0.1, 0.9], [0.6, 0.55]])


def test_time_and_count():
    assert [metrics.time_to_target(F, R, n) for n in (0, 2, 5)] == [4, 2, 0]
    assert metrics.time_to_target(F[:3], R) == np.inf
    assert metrics.n_dominating(F, R) == 2
    assert metrics.n_dominating(F, [0.65, np.inf]) == 2


def test_expected_runtime():
    assert metrics.expected_runtime([2, 4, np.inf, np.inf]) == 6
    assert metrics.expected_runtime([np.inf]) == np.inf


def test_hypervolume():
    assert metrics.hypervolume(F, R) == pytest.approx(0.1 * 0.1 + 0.1 * 0.05)
    assert metrics.hypervolume_share(F, R, FRONT) == pytest.approx(0.015 / (0.4**2 / 2), rel=1e-3)
    assert metrics.hypervolume_share(F[:1], R, FRONT) == 0
    assert metrics.hypervolume_share(F, [0.1, 0.1], FRONT) is None


def test_the_estimate_for_large_fronts_is_close():
    points = np.random.default_rng(0).dirichlet(np.ones(6), 480) * [1, 10, 100, 1, 1, 1]
    ref = points.max(axis=0) * 1.01
    assert metrics.hypervolume(points, ref) == pytest.approx(moocore.hypervolume(points, ref=ref), rel=0.01)


def test_goal_gap_and_the_central_metrics():
    np.testing.assert_allclose(metrics.goal(FRONT), 0.5)
    np.testing.assert_allclose(metrics.goal(FRONT, R), [4 / 7, 3 / 7], atol=1e-4)
    np.testing.assert_allclose(metrics.goal(FRONT, [0, 0.5]), [1 / 3, 2 / 3], atol=1e-4)
    assert metrics.gap(F * [1, 10], FRONT * [1, 10]) == pytest.approx(0.1)
    np.testing.assert_allclose(metrics.central_ref_point(FRONT, 0.3), 0.65)
    assert metrics.central_time(F, FRONT, 0.3, n_initial=2) == 4
    assert metrics.central_hypervolume(F, FRONT, 0.3) == pytest.approx(0.005 / 0.045, rel=1e-3)


def test_score_of_a_history_ignores_infeasible_designs():
    pop = Population.new(
        X=[[0.1], [0.5], [1.0]], F=[[0.1, 0.9], [0.5, 0.5], [0.9, 0.5]], G=np.array([[0], [1], [0]])
    )
    scores = metrics.score(pop, R, pareto_front=FRONT, pareto_set=T[:, None], pareto_set_F=FRONT)
    expected = {
        **{"time_to_target": np.inf, "hypervolume": 0, "n_dominating": 0, "gap": 0.9 - 4 / 7},
        **{"distance_target_set": 0.2, "distance_set": 0, "total_to_target": np.inf},
        **{"distance_target_front": 0.4 / np.sqrt(2), "distance_front": 0},
    }
    assert {name: scores[name] for name in expected} == pytest.approx(expected, abs=2e-4)
    known = {name for name, value in metrics.score(pop, R).items() if value is not None}
    assert known == {"time_to_target", "total_to_target", "n_dominating", "first_feasible", "least_violation"}
    assert metrics.score(pop, [0, 0], pareto_front=FRONT)["distance_target_front"] is None
