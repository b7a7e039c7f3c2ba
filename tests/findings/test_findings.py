"""What a result says beyond its front, against closed forms."""

import pickle

import numpy as np
import pytest
from pymoo.core.population import Population
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_mei import EHI, MEI, QMEI, metrics, plotting
from pymoo_mei.findings.verdict import is_out_of_reach
from pymoo_mei.problems import P1
from pymoo_mei.targeting.convergence import has_converged
from tests.helpers import R_BOWLS, R_P1, Custom, answer, bowls, mixed, mixed_vars, run

T = np.linspace(0, 1, 2001)
FRONT = 0.52 * np.column_stack([T, 1 - T]) ** 2  # of the bowls: sqrt(f1) + sqrt(f2) = sqrt(0.52)


def partner(f):
    return (np.sqrt(0.52) - np.sqrt(f)) ** 2


def known(problem, n, R=None):
    """The result of `n` space-filling designs."""
    return run(problem, MEI(R, n_initial=n), n)


@pytest.mark.parametrize("algorithm", [MEI, QMEI, EHI])
@pytest.mark.parametrize(
    ("R", "budget", "verdict"),
    [
        ([0.14, 0.14], 24, "reached"),
        ([0.08, 0.08], 24, "out of reach"),
        ([0.01, 0.01], 4, "undecided"),
        (None, 12, None),
    ],
)
@pytest.mark.long(but=4)
def test_the_verdict(algorithm, R, budget, verdict):
    assert run(Custom(), algorithm(R), budget).verdict == verdict


def test_a_target_that_is_likely_but_not_yet_reached_is_undecided():
    res = known(Custom(), 20, [0.132, 0.132])
    assert (res.reached, res.verdict, res.converged) == (False, "undecided", False)


def test_meeting_a_goal_exactly_is_reaching_it():
    res = run(Custom(), MEI(bowls([0.5, 0.5]), sampling=[[0.5, 0.5]]), 1)
    assert res.reached and res.verdict == "reached"


@pytest.mark.parametrize("R", [R_BOWLS, [0.02, 0.08], None])
def test_a_run_without_a_termination_converges_at_the_goal(R):
    res = minimize(Custom(), MEI(R), seed=1)
    assert res.converged and len(res.pop) < 48 and metrics.gap([res.best.F], FRONT, R) < 0.02


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.long(but=1)
def test_a_rippled_landscape_is_not_said_to_have_converged(seed):
    rippled = Custom(lambda x: bowls(x) + 0.03 * np.sin(40 * x[0]) * np.sin(37 * x[1] + 1))
    res = minimize(rippled, MEI([0.02, 0.08]), seed=seed)
    assert (len(res.pop), res.converged) == (48, False)


@pytest.mark.long
def test_the_ideal_is_seen_beyond_a_constraint_that_splits_the_space():
    """The first objective of OSY is least, at -274, where one variable has jumped to its other bound."""
    found = [run(get_problem("osy"), MEI(), 45, seed).trace[-1].ideal[0] for seed in range(3)]
    assert np.median(found) == pytest.approx(-274, abs=9)


def test_a_line_that_moved_lately_is_no_convergence():
    planner = minimize(Custom(), MEI(), seed=1).assessment.planner
    review = planner.review()
    box = np.array([[review.ideal, review.nadir]])
    assert has_converged(review, lambda: review, box, lambda: is_out_of_reach(planner))
    assert not has_converged(review, lambda: review, box * [1, 3], lambda: is_out_of_reach(planner))


@pytest.mark.parametrize("R", [None, [0.05, 0.05]])
def test_a_stalled_run_looks_elsewhere_but_not_with_its_last_designs(R):
    res = run(Custom(), MEI(R), 40)
    X, looks = res.pop.get("X"), [step.n_eval for step in res.trace if step.purpose == "elsewhere"]
    assert len(looks) >= 6 and max(looks) < 37
    assert all(np.abs(X[i] - X[:i]).max(axis=1).min() >= 0.25 for i in looks[:3])


def test_the_line_rests_on_all_the_data_and_on_evidence():
    res = run(P1(), MEI(R_P1), 20)
    ideal = P1().pareto_front().min(axis=0)
    assert (res.assessment.line.vertices[0] > ideal - 0.03 * np.ptp(P1().pareto_front(), axis=0)).all()
    F = 0.52 * np.column_stack([T, 1 - T])[::100] ** 2
    X = [0.2, 0.3] + T[::100, None] * [0.6, 0.4]
    algorithm = run(Custom(), MEI(n_initial=3), 4).algorithm
    algorithm.tell(Population.new(X=X, F=F))  # after the last step of the trace
    np.testing.assert_allclose(algorithm.result().best.F, 0.13, atol=0.005)


def test_predictions_are_in_the_users_units_and_hold_the_truth():
    problem = Custom(lambda x: np.multiply(bowls(x), [1e-6, 1e6]), lambda x: [np.exp(3 * x[0]) - 9])
    res, X = run(problem, MEI(), 30), np.random.default_rng(0).random((200, 2))
    truth = np.hstack(problem.evaluate(X))
    median, low, high = found = res.predict(X)
    assert found._fields == ("median", "low", "high") and median.shape == (200, 3)
    assert (np.abs(median - truth).mean(axis=0) < 0.01 * np.ptp(truth, axis=0)).all()
    assert ((low <= truth) & (truth <= high)).mean() > 0.85
    narrow = res.predict(X, level=0.5)
    assert (low < narrow.low).all() and (narrow.high < high).all()


def test_intervals_hold_a_noisy_result_as_often_as_they_say():
    rng = np.random.default_rng(0)
    problem, X = Custom(lambda x: bowls(x) + rng.normal(0, 0.05, 2)), rng.random((1000, 2))
    _, low, high = run(problem, MEI(noise=0.05, n_initial=60), 60).predict(X, level=0.8)
    F = problem.evaluate(X)
    assert ((low <= F) & (high >= F)).mean() == pytest.approx(0.8, abs=0.04)


def test_intervals_widen_after_results_that_the_models_did_not_expect():
    def width(shock):
        algorithm = run(Custom(), MEI(), 20).algorithm
        algorithm.tell(Population.new(X=[[0.05, 0.95]], F=[np.add(bowls([0.05, 0.95]), [shock, 0])]))
        return algorithm.campaign.planner.inflation()

    calm, shaken = width(0), width(0.5)
    assert shaken[0] > 1.5 * calm[0] and shaken[1] == pytest.approx(calm[1])


def test_predict_takes_designs_in_every_form_and_refuses_others():
    res = known(Custom(mixed, vars=mixed_vars()), 14)
    for X in (res.pop[0], res.pop[0].X, res.pop[:1], [res.pop[0].X]):
        np.testing.assert_allclose(res.predict(X).median, [res.pop[0].F], atol=1e-3)
    for X, level, message in [
        (res.pop, 90, "level"),
        ([0.5], 0.9, "5 finite"),
        ({**res.pop[0].X, "kind": "z"}, 0.9, "option"),
    ]:
        with pytest.raises(ValueError, match=message):
            res.predict(X, level)
    with pytest.raises(ValueError, match="no models yet"):
        known(Custom(), 1).predict([0.5, 0.5])


def test_a_result_stays_as_it_was_while_its_run_goes_on_and_when_pickled():
    algorithm = MEI(R_BOWLS).setup(Custom(), seed=1)
    algorithm.next()
    res = algorithm.result()
    before = res.predict([0.5, 0.5])
    algorithm.run()
    np.testing.assert_array_equal(res.predict([0.5, 0.5]), before)
    assert len(pickle.loads(pickle.dumps(res)).to_frame()) == 4


@pytest.mark.parametrize("R", [[0.05, 0.1], [0.2, 0.3]])
def test_concessions_lie_on_the_true_front(R):
    for j, (value, x) in enumerate(known(Custom(), 40, R).concessions()):
        assert value == pytest.approx(partner(R[1 - j]), abs=1e-3)
        np.testing.assert_allclose(np.roll(bowls(x), -j), [value, R[1 - j]], atol=1e-3)


def test_concessions_keep_the_constraints_and_admit_defeat():
    first, second = known(Custom(g=lambda x: [0.4 - x[0]]), 40, [-1, np.inf]).concessions()
    assert first.value == pytest.approx(0.04, abs=1e-3) and pytest.approx([0.4, 0.3], abs=0.01) == first.X
    assert second.X is None and np.isnan(second.value)


def test_concessions_with_mixed_variables():
    value, x = run(Custom(mixed, vars=mixed_vars()), MEI([0.05, 0.1]), 50).concessions()[0]
    best = min(f1 for n in range(11) for f1, f2 in (bowls([t, n / 10]) for t in T) if f2 <= 0.1)
    assert (x["kind"], x["on"], type(x["n"])) == ("b", True, int) and value == pytest.approx(best, abs=0.01)


def test_importance_is_the_share_of_total_effects():
    def f(x):
        return [x[0] + 2 * x[1], (x[0] - 0.5) * (x[2] - 0.5) + (x[1] - 0.5) / np.sqrt(6)]

    problem = Custom(f, lambda x: [-1.0], n_var=4, xl=np.array([0, 0, 0, 3]), xu=np.array([1, 1, 1, 3]))
    expected = [[0.2, 0.8, 0, 0], [0.25, 0.5, 0.25, 0], [0, 0, 0, 0]]
    np.testing.assert_allclose(known(problem, 60).importance(), expected, atol=0.02)


def test_the_summary():
    lines = run(Custom(), MEI([0.05, 0.1]), 24).summary().splitlines()
    assert "out of reach" in lines[0] and lines[1].startswith("Nearest compromise: X0 = 0.")
    assert f"F[0] is expected to get down to {partner(0.1):.2f}" in lines[5]
    assert lines[2].startswith("  F[0] = 0.") and lines[2].endswith("(< 0.05: not met)")
    assert "All 3 evaluations failed" in run(Custom(lambda x: None), MEI([1, 1]), 3).summary()
    assert "1 evaluation, the target is reached" in known(Custom(), 1, [9, 9]).summary()
    assert MEI().setup(Custom()).result().summary().endswith("Nothing has been evaluated.")


def test_the_frame():
    variables = {**mixed_vars(), "phase": mixed_vars()["x"]}
    problem = Custom(lambda x: None if x["x"] > 0.8 else mixed(x), lambda x: x["n"] - 7, vars=variables)
    res = run(problem, MEI(), 20)
    frame = res.to_frame()
    rest = ["F0", "F1", "G0", "run_phase", "failed", "error", "feasible", "on_front", "pid"]
    assert list(frame) == [*variables, *rest]
    assert frame[list(variables)].to_dict("records") == res.pop.get("X").tolist()
    np.testing.assert_array_equal(frame[frame.on_front][["F0", "F1"]].drop_duplicates(), res.F)
    np.testing.assert_array_equal(frame[["failed", "feasible"]].T, res.pop.get("failed", "feas"))
    assert list(known(Custom(), 2).to_frame())[:3] == ["X0", "X1", "F0"]


def test_looking_at_results_does_not_alter_a_run():
    def look(algorithm):
        algorithm.result().summary()

    watched = run(Custom(), MEI(R_BOWLS), 14, callback=look)
    np.testing.assert_array_equal(watched.pop.get("X"), run(Custom(), MEI(R_BOWLS), 14).pop.get("X"))


@pytest.mark.parametrize(
    ("f", "R", "message"),
    [
        (lambda x: [1e50 if x[0] > 0.7 else bowls(x)[0], bowls(x)[1]], R_BOWLS, r"F\[0\] = 1e\+50.*penalty"),
        (lambda x: [bowls(x)[0], 5.0], [0.1, 4], r"F\[1\] has been 5 for every design"),
        (lambda x: [bowls(x)[0], bowls(x)[1] - 100], [0.2, 99.8], r"goal 99.8 for F\[1\].*negate both"),
        (lambda x: [bowls(x)[0] + 50, bowls(x)[1]], [-50.2, 0.2], r"goal -50.2 for F\[0\].*negate both"),
    ],
)
def test_a_warning_comes_once_and_stays_in_the_summary(f, R, message):
    with pytest.warns(UserWarning, match=message) as caught:
        res = run(Custom(f), MEI(R), 20)
    assert len(caught) == 1 and "Warning: " in res.summary() and np.abs(res.F).max() < 1e3


@pytest.mark.parametrize("R", [[-0.3, 0.2], [-50, 0.2], [50, np.inf]])
@pytest.mark.filterwarnings("error")
def test_an_ambitious_or_loose_goal_gets_no_warning(R):
    assert "Warning" not in run(Custom(), MEI(R), 14).summary()


@pytest.mark.filterwarnings("ignore:.*for every design")
def test_an_objective_that_has_shown_one_value_means_explore():
    def f(x):
        return [-max(0, 1 - ((x - 0.7) ** 2).sum() / 0.2**2), x.sum()]

    start = np.random.default_rng(0).random((8, 2)) * 0.45
    assert minimize(Custom(f), MEI([-0.7, 1.4], sampling=start), seed=1).reached
    res = minimize(Custom(lambda x: [0.0, x.sum()]), MEI([-0.7, 1.4]), seed=1)
    assert (len(res.pop), res.converged, res.verdict) == (48, False, "undecided")


def test_a_skipped_f_is_no_failure_and_its_g_is_learnt():
    def g(x):
        return x.sum() - 0.8

    problem = Custom(lambda x: np.nan if g(x) > 0 else [x[0], 1 - x[0] - x[1]], g, n_var=6)
    res = run(problem, MEI([0.3, 0.3], n_initial=24), 36)
    assert res.pop[:24].get("failed").all() and res.reached
    assert res.algorithm.campaign.planner.fitted().models.failure is None
    assert res.predict(np.full(6, 0.5)).median[0, 2] == pytest.approx(2.2, abs=0.01)


def test_an_old_row_teaches_what_it_measured_and_is_never_recommended():
    old = answer(Custom(), Population.new(X=np.random.default_rng(0).random((40, 2))))
    for i, individual in enumerate(old[2:]):
        individual.F[i % 2] = np.nan
    res = MEI(R_BOWLS, sampling=old).setup(Custom()).result()
    np.testing.assert_allclose(res.predict([0.5, 0.5]).median, [bowls([0.5, 0.5])], atol=0.005)
    assert res.assessment.planner.fitted().models.failure is None and np.isfinite(res.F).all()


@pytest.mark.parametrize("algorithm", [MEI, QMEI, EHI])
@pytest.mark.long(but=1)
def test_a_failing_region_that_covers_the_target_does_not_eat_the_budget(algorithm):
    res = run(Custom(lambda x: None if x[0] > 0.35 else bowls(x)), algorithm([0.14, 0.14]), 48)
    assert res.pop[8:].get("failed").mean() < 0.3 and res.X[:, 0].max() > 0.3


def test_no_verdict_or_prediction_rests_on_a_model_without_data():
    flag = Custom(g=lambda x: 1 if np.hypot(*(x - 0.41)) > 0.001 else -1)
    assert run(flag, MEI(R_BOWLS), 12).verdict == "undecided"
    X = np.random.default_rng(0).random((12, 2))
    old = Population.new(X=X, F=[[bowls(x)[0], np.nan] for x in X])
    res = MEI([0.2, -99], sampling=old).setup(Custom()).result()
    assert res.verdict == "undecided" and res.concessions()[0].X is None
    for values in (res.predict(iter(X)).median.T, res.importance()):
        assert np.isnan(values).all(axis=1).tolist() == [False, True]


@pytest.mark.parametrize(
    ("f", "R"),
    [
        (lambda x: [abs(0.1 * x[0] - 0.3) * (x[0] > 1), 5 - x[0]], [np.inf, 1]),
        (lambda x: [[0, 1, 1, 1, 50000][x[0]], 5 - x[0]], [60000, 1]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_real_result_is_not_taken_for_a_penalty(f, R):
    assert run(Custom(f, n_var=1, xu=4, vtype=int), MEI(R), 10).reached


@pytest.mark.filterwarnings("error")
def test_results_that_pile_up_at_zero_do_not_make_penalties_of_the_others():
    rng = np.random.default_rng(0)
    X = np.vstack([rng.random((4, 2)), [0.8, 0.7] + 1e-5 * rng.random((12, 2))])
    res = run(Custom(), MEI(sampling=X), 16)
    assert not res.to_frame()["failed"].any() and len(res.F) > 1


@pytest.mark.filterwarnings("ignore:.*penalty")
def test_the_fillers_beside_a_penalty_teach_nothing():
    res = run(Custom(lambda x: bowls(x) if x[0] < 0.7 else [1e10, -1]), MEI(R_BOWLS), 16)
    assert res.concessions()[1].value == pytest.approx(partner(0.2), abs=0.01)
    np.testing.assert_array_equal(res.to_frame().failed, res.pop.get("X")[:, 0] >= 0.7)
    assert plotting.objective_space(res).get_xlim()[1] < 10


@pytest.mark.parametrize(("R", "verdict"), [(R_BOWLS, "reached"), ([0.1, 0.1], "out of reach")])
def test_a_used_up_space_leaves_no_doubt_and_a_half_measured_design_gets_its_turn(R, verdict):
    old = Population.new(X=[[1, 1]], F=[[0.13, np.nan]])
    res = run(Custom(lambda x: bowls(x / 2), xu=2, vtype=int), MEI(R, sampling=old), 20)
    assert (len(res.pop), res.verdict, res.converged) == (10, verdict, True)


def test_a_correction_clears_the_record_of_errors_and_leaves_an_old_summary_alone():
    res = run(Custom(), MEI(R_BOWLS), 14)
    before, algorithm = res.summary(), res.algorithm
    algorithm.correct(res.best, F=[5, 5])
    assert res.summary() == before and not algorithm.campaign.planner.fitted().state.outputs.errors.size
