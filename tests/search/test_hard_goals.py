"""Goals close to the best that can be had, and the safeguards of the search."""

from itertools import combinations

import numpy as np
import pytest
from pymoo.problems import get_problem
from pymoo.problems.functional import FunctionalProblem

from pymoo_mei import MEI, QMEI
from pymoo_mei.search.acquisition import Acquisition
from pymoo_mei.search.focus import Zoom
from pymoo_mei.search.maximise import Climb, maximise
from pymoo_mei.space.space import DesignSpace
from tests.helpers import Custom, bowls, run


def evaluations_to_goal(problem, R, budget, seed=1):
    algorithm = MEI(R).setup(problem, termination=("n_eval", budget), seed=seed)
    while algorithm.has_next():
        algorithm.next()
        if (algorithm.campaign.planner.feasible_F() <= R).any():
            return len(algorithm.pop)
    return np.inf


@pytest.mark.parametrize(("name", "budget"), [("g7", 50), ("g10", 45), ("pressure_vessel", 35)])
def test_a_goal_in_the_wedge_between_active_constraints_is_met(name, budget):
    problem = get_problem(name)
    assert evaluations_to_goal(problem, 1.02 * problem.pareto_front().item(), budget) <= budget


def test_a_goal_in_a_corner_where_the_constraint_spans_decades_is_met():
    weights = np.array([1.0, 7, 19])
    problem = FunctionalProblem(3, np.sum, constr_ieq=[lambda x: weights @ x**-3 - 1], xl=0.01, xu=100)
    assert evaluations_to_goal(problem, 1.02 * (weights**0.25).sum() ** (4 / 3), 60) <= 60


def test_a_leap_stops_short_of_the_bounds_but_they_are_reached():
    X = run(Custom(lambda x: [x.sum()], n_obj=1), MEI(1e-9), 9).pop.get("X")
    leader = X[X[:4].sum(axis=1).argmin()]
    assert (X[4] >= leader / 4 - 1e-12).all() and (X.sum(axis=1) == 0).any()


def test_a_coarse_design_may_leap_to_the_bounds():
    def slope(x):
        return [x.sum()]

    algorithm = MEI(1e-9, coarse=Custom(slope, n_obj=1), coarse_cost=0.1)
    table = run(Custom(slope, n_obj=1), algorithm, 3).to_frame()
    assert table.loc[~table["coarse"], "F0"].iloc[0] == 0


def test_a_close_up_resolves_what_the_models_of_all_results_cannot():
    def f(x):
        return [1e6 * (x[0] > 0.6) + np.sin(300 * x[0]) + 100 * (x[1] - 0.3)]

    rng = np.random.default_rng(0)
    X = np.vstack([rng.random((12, 2)), 0.3 + 0.002 * rng.uniform(-1, 1, (12, 2))])
    planner = run(Custom(f, n_obj=1), MEI(sampling=X), 24).assessment.planner
    zoom = Zoom(planner.observations(), planner.space, planner.settings.strategy.process)
    close = zoom.around(np.full(2, 0.3), planner.fitted().models, rng)
    new = 0.3 + 0.001 * rng.uniform(-1, 1, (20, 2))
    assert np.ptp(close.region, axis=0).max() < 0.005
    np.testing.assert_allclose(close.models.median(new), list(map(f, new)), atol=0.01)
    assert zoom.around(np.array([0.9, 0.9]), planner.fitted().models, rng) is None


def test_no_batch_holds_one_experiment_twice():
    X = run(Custom(lambda x: bowls(x)[:1], n_obj=1), QMEI(0.01, batch_size=4), 24).pop.get("X")
    gaps = [np.abs(a - b).max() for batch in X.reshape(6, 4, 2) for a, b in combinations(batch, 2)]
    assert min(gaps) >= 0.005


def test_what_is_shunned_is_ranked_last_however_steep_the_criterion():
    models = run(Custom(), MEI(), 12).assessment.planner.fitted().models
    steep = Acquisition(
        models, lambda mean, std, _: (-1e15 * mean[:, 0], -1e15 * np.eye(2)[[0]] + 0 * mean, 0 * std, None)
    )
    space, rng = DesignSpace(np.zeros(2), np.ones(2), *np.zeros((2, 2), bool)), np.random.default_rng(0)
    best = np.array([[0.2, 0.3]])
    row = maximise(steep, space, rng.random((200, 2)), best, rng, Climb(20, 1e-3), None, [(best, 0.25)])
    assert 0.25 <= np.abs(row - best).max() < 0.35


def test_a_met_goal_does_not_keep_the_run_in_its_valley():
    res = run(Custom(lambda x: bowls(x)[:1], n_obj=1), MEI(0.01), 30)
    X, away = res.pop.get("X"), [step.n_eval for step in res.trace if step.purpose == "elsewhere"]
    assert len(away) >= 4 and all(np.abs(X[i] - X[:i]).max(axis=1).min() >= 0.25 for i in away[:3])


def test_the_display_names_each_detour(capsys):
    run(Custom(lambda x: [1.0, x[0]]), MEI([0.5, 0.5]), 7, verbose=True)
    shown = capsys.readouterr().out
    assert "filling the space" in shown and "another valley" not in shown
    run(Custom(), MEI([0.05, 0.05]), 24, verbose=True)
    assert "another valley" in capsys.readouterr().out


@pytest.mark.long
def test_a_step_at_the_limits_on_variables_and_constraints():
    problem = Custom(lambda x: [x.sum()], lambda x: 0.4 - x[:100], n_obj=1, n_var=250, n_ieq_constr=100)
    res = run(problem, MEI(100.0, coarse=problem, coarse_cost=0.25), 3)
    assert res.trace and res.pop.get("G").shape[1] == 100
