"""Questions to a result that cost no evaluation, and several targets in one run."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from pymoo.optimize import minimize
from pymoo.termination import get_termination
from scipy.optimize import LinearConstraint
from scipy.spatial.distance import pdist

from pymoo_mei import EHI, MEI, QMEI, plotting
from tests.helpers import R_BOWLS, Custom, bowls, mixed, mixed_vars, run

# Along the front, the square roots of the two objectives add up to the distance between the bowls.
APART = np.hypot(0.6, 0.4)
TARGETS = [[0.02, 0.37], [0.15, 0.15], [0.37, 0.02]]


@pytest.fixture(scope="module")
def res():
    return run(Custom(), MEI(R_BOWLS), 24)


def test_retarget_judges_the_same_evaluations_and_changes_nothing(res):
    before, calls, F = res.summary(), len(res.problem.calls), res.pop.get("F")
    for R in ([0.12, 0.3], [0.01, 0.01], [np.inf, 0.1]):
        other = res.retarget(R)
        assert other.ref_point.tolist() == R and other.reached == (R >= F).all(axis=1).any()
        assert not other.reached or (R >= other.best.F).all()
    assert res.retarget(None).verdict is None and res.retarget(R_BOWLS).summary() == before
    assert (res.summary(), len(res.problem.calls), res.ref_point.tolist()) == (before, calls, R_BOWLS)
    with pytest.raises(ValueError, match="has length 3"):
        res.retarget([1, 2, 3])


@pytest.mark.parametrize("first", [R_BOWLS, None])
def test_a_goal_that_is_set_on_a_run_is_pursued_and_judged(first):
    algorithm = (earlier := run(Custom(), MEI(first), 10)).algorithm
    algorithm.termination = get_termination("n_eval", 18)
    algorithm.ref_point = TARGETS[0]
    assert algorithm.result().reached is False
    res = minimize(Custom(), algorithm, copy_algorithm=False)
    assert res.reached and (TARGETS[0] >= res.best.F).all() and len(res.pop) == 18
    assert np.array_equal(earlier.ref_point, first) and "0.37" not in earlier.summary()
    with pytest.raises(ValueError, match="has length 1"):
        algorithm.ref_point = [1]


@pytest.mark.parametrize("kind", [MEI, QMEI, EHI])
def test_several_targets_share_one_run(kind, capsys):
    res = run(Custom(), kind(TARGETS), 24, verbose=True)
    assert [each.ref_point.tolist() for each in res.targets] == TARGETS and len(res.pop) == 24
    assert all(each.reached and (each.ref_point >= each.best.F).all() for each in res.targets)
    assert res.ref_point.tolist() == TARGETS[0] and res.best is res.targets[0].best
    assert "Target 2, (0.37, 0.02): reached." in res.summary() and capsys.readouterr().out.count("/") >= 2


def test_a_target_that_is_out_of_reach_does_not_starve_the_others():
    res = run(Custom(), MEI([[0.01, 0.01], TARGETS[0], TARGETS[2]]), 24)
    assert [each.reached for each in res.targets] == [False, True, True]


def test_several_targets_are_checked():
    for options, message in (({"strategy": "paper"}, "takes one ref_point"), ({}, "has length 3")):
        with pytest.raises(ValueError, match=message):
            run(Custom(), MEI([[1, 1, 1], [2, 2, 2]], **options), 5)


def test_the_predicted_front_is_the_true_one_and_its_intervals_hold():
    front = run(Custom(), EHI(), 25).predicted_front(40)
    true = np.array([bowls(x) for x in front[["X0", "X1"]].to_numpy()])
    assert len(front) == 40 and front["F0 predicted"].is_monotonic_increasing
    assert np.abs(np.sqrt(true).sum(axis=1) - APART).max() < 0.02 and (true.min(axis=0) < 0.005).all()
    for j in range(2):
        assert ((front[f"F{j} low"] <= true[:, j]) & (true[:, j] <= front[f"F{j} high"])).mean() >= 0.85


def test_the_predicted_front_keeps_to_rules_constraints_and_pools():
    rule = LinearConstraint([1, 1], ub=1.1)
    front = run(Custom(g=lambda x: [0.3 - x[0]]), MEI(R_BOWLS, rules=rule), 16).predicted_front()
    assert (front["X0"] + front["X1"] <= 1.1 + 1e-9).all() and front["X0"].min() > 0.29 and len(front) > 50
    pool = np.random.default_rng(0).random((50, 2))
    front = run(Custom(), MEI(R_BOWLS, candidates=pool), 10).predicted_front()
    assert len(front) > 3 and set(front["X0"]) <= set(pool[:, 0])
    assert run(Custom(g=lambda x: [1 + x[0]]), MEI(R_BOWLS), 8).predicted_front().empty


def test_alternatives_meet_the_goals_and_differ(res):
    table, every = res.alternatives(3), res.to_frame()
    X, meeting = table[["X0", "X1"]].to_numpy(), every[(every[["F0", "F1"]] <= R_BOWLS).all(axis=1)]
    assert len(table) == 3 and (X[0] == res.best.X).all() and set(table.index) <= set(meeting.index)
    assert pdist(X).min() > pdist(meeting[["X0", "X1"]]).max() / 3
    nearest = res.retarget([0.1, 0.1]).alternatives(2)
    assert len(nearest) == 2 and (nearest[["F0", "F1"]] < 0.2).all(axis=None)


def test_a_concession_has_an_interval_that_holds_the_best_there_is_and_still_unpacks_into_two(res):
    for each in pickle.loads(pickle.dumps(res.concessions())):
        value, X = each
        assert each.low <= (APART - np.sqrt(0.2)) ** 2 <= each.high < each.low + 0.02
        assert each.low <= value <= each.high and len(X) == 2
    assert "90% interval" in res.summary()


def test_slices_show_the_simulator_through_the_best_design(res):
    grid = plotting.slices(res, Figure().subplots(2, 2))
    x, y = grid[1, 0].lines[0].get_data()
    near = np.abs(x - res.best.X[0]) < 0.1
    np.testing.assert_allclose(y[near], bowls([x[near], res.best.X[1]])[1], atol=0.01)
    other = run(Custom(mixed, vars=mixed_vars()), MEI([1, 1]), 12)
    (ax,) = plotting.slices(other, Figure().subplots(), variables=["kind"], outputs=["F1"]).ravel()
    assert [each.get_text() for each in ax.get_xticklabels()] == ["a", "b", "(1, 2)"]


def test_the_trade_off_keeps_predictions_apart_from_results_and_says_what_was_sought(res):
    ax = plotting.trade_off(res, Figure().subplots())
    lines = {line.get_label(): line for line in ax.lines}
    assert lines["predicted front"].get_marker() == "None" and lines["evaluated"].get_linestyle() == "None"
    assert ax.get_title() == "Sought: the front at the goals"
    with pytest.raises(ValueError, match="two different"):
        plotting.trade_off(res, objectives=(0, "F0"))
