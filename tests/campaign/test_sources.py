"""related= and coarse=."""

import pickle
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.variable import Choice
from pymoo.operators.sampling.lhs import LHS
from pymoo.optimize import minimize
from pymoo.termination.default import DefaultMultiObjectiveTermination
from pymoo.util.archive import MultiObjectiveArchive
from scipy.optimize import LinearConstraint
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from pymoo_mei import EHI, MEI, QMEI, compare, minimize_async, read_journal
from pymoo_mei._arrays import nondominated
from tests.helpers import DATA, R_BOWLS, Custom, bowls, mixed, mixed_vars, n_distinct, run

VERSION_4 = DATA / "journal_v4.jsonl"
GRID = np.random.default_rng(0).random((25, 2))


def similar(x):
    return 1.1 * np.array(bowls(x + 0.02)) + 0.02


def wrong(x):
    return 0.8 - np.array(bowls(x))


def coarse(f=similar, cost=0.1, **kwargs):
    return {"coarse": Custom(f, **kwargs), "coarse_cost": cost}


def results(f=similar, X=GRID):
    return Population.new(X=X, F=np.array([f(x) for x in X]))


def answer(designs):
    return designs.set("F", [similar(each.X) if each.get("coarse") else bowls(each.X) for each in designs])


def started(algorithm, budget=8):
    return algorithm.setup(Custom(), termination=("n_eval", budget), seed=1)


@pytest.fixture(scope="module")
def res():
    return run(Custom(), MEI(R_BOWLS, **coarse()), 6, archive=MultiObjectiveArchive())


def test_each_kind_goes_to_its_own_problem_and_has_its_own_place(res):
    np.testing.assert_array_equal(res.pop.get("X"), res.problem.calls)
    np.testing.assert_array_equal(res.coarse.get("X"), res.algorithm.coarse.calls)
    np.testing.assert_array_equal(res.coarse.get("F"), [similar(x) for x in res.coarse.get("X")])
    assert res.coarse.get("coarse").all() and not res.pop.get("coarse").any()
    assert 5 < res.cost == pytest.approx(len(res.pop) + 0.1 * len(res.coarse)) and res.cost <= 6
    assert res.reached and res.best in list(res.pop) and not res.archive.get("coarse").any()


def test_the_table_and_the_summary_tell_the_kinds_apart(res):
    table = res.to_frame()
    assert table["coarse"].tolist() == [False] * len(res.pop) + [True] * len(res.coarse)
    assert table["cost"].sum() == pytest.approx(res.cost) and not table["on_front"][table["coarse"]].any()
    assert f"After {len(res.pop)} full and {len(res.coarse)} coarse evaluations" in res.summary()
    for j, each in enumerate(res.assessment.sources[0].outputs):
        true = np.median([abs(similar(x)[j] - bowls(x)[j]) for x in res.pop.get("X")])
        assert each.is_used and each.difference == pytest.approx(true, rel=0.2)


def test_a_run_without_a_source_shows_nothing_of_them():
    class Own(Custom):
        def _evaluate(self, x, out, *args, **kwargs):
            out |= {"F": bowls(x), "coarse": True}

    first = run(Own(), MEI(R_BOWLS), 5)
    assert (first.cost, len(first.coarse)) == (5, 0) and "cost" not in first.to_frame()
    assert first.pop.get("coarse").all() and "oarse" not in first.summary()
    with pytest.warns(UserWarning, match="marked coarse=True count as full ones"):
        assert len(run(Own(), MEI(R_BOWLS, sampling=first.pop), 1).pop) == 6


def test_a_flattering_coarse_model_never_makes_the_verdict():
    R = [0.05, 0.05]
    res = run(Custom(), MEI(R, **coarse(lambda x: np.array(bowls(x)) - 0.2)), 4)
    assert (res.coarse.get("F") < R).all(axis=1).any()
    assert not res.reached and res.best.F.tolist() == bowls(res.best.X)


@pytest.mark.parametrize("budget", [1, 2, 3])
@pytest.mark.parametrize(("cost", "q"), [(0.1, 1), (0.3, 4), (0.9, 1), (1e-4, 2)])
@pytest.mark.long(but=4)
def test_the_budget_is_kept_and_ends_with_a_full_evaluation(budget, cost, q):
    res = run(Custom(), QMEI(R_BOWLS, batch_size=q, **coarse(cost=cost)), budget)
    assert budget - 1 < res.cost <= budget and res.best is not None
    assert not res.algorithm.campaign.ledger.results[-1].design.is_coarse


@pytest.mark.parametrize(
    "termination", [("n_eval", 3), ("n_gen", 2), DefaultMultiObjectiveTermination(n_max_evals=3)]
)
def test_a_short_run_starts_on_the_coarse_model_too(termination):
    res = minimize(Custom(), MEI(R_BOWLS, **coarse()), termination, seed=1)
    kinds = [each.design.is_coarse for each in res.algorithm.campaign.ledger.results]
    assert kinds[:4] == [True] * 4 and not kinds[-1]


def test_a_run_that_is_stopped_before_a_full_evaluation_says_so():
    def stop(algorithm):
        algorithm.termination.terminate()

    res = minimize(Custom(), MEI(R_BOWLS, **coarse()), ("time", 1e-9), seed=1, callback=stop)
    assert res.best is None and len(res.coarse) == 4 and "only coarse results" in res.message


def test_compare_bills_the_coarse_evaluations():
    R = [0.14, 0.14]
    found = compare(
        Custom(), {"c": MEI(R, **coarse(cost=0.3))}, ("n_eval", 6), ref_point=R, n_runs=1, n_jobs=1
    )
    algorithm = MEI(R, **coarse(cost=0.3)).setup(Custom(), termination=("n_eval", 6), seed=0)
    while not algorithm.result().reached:
        algorithm.next()
    assert found.values("c", "total_to_target") == pytest.approx(algorithm.result().cost)
    assert float(found.to_csv().splitlines()[1].split(",")[3]) == pytest.approx(algorithm.run().cost)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(1, 6))
def test_a_perfect_coarse_model_is_never_called_wrong(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res = minimize(Custom(), MEI(R_BOWLS, **coarse(bowls)), ("n_eval", 14), seed=seed)
        assert "ignored" not in res.summary()


def test_a_misleading_coarse_model_is_named_and_no_longer_paid_for():
    algorithm = started(MEI(R_BOWLS, **coarse(wrong)), 12)
    with pytest.warns(UserWarning, match="coarse model is not helping: it does not agree"):
        while len(algorithm.pop) < 4:
            algorithm.next()
    paid, res = len(algorithm.coarse.calls), algorithm.run()
    assert len(res.coarse) == paid <= 10 and res.reached and "not helping" in res.summary()


def test_a_coarse_failure_does_not_condemn_a_design():
    def fragile(x):
        return np.nan if np.abs(x - 0.5).max() < 0.2 else similar(x)

    res = run(Custom(), MEI(R_BOWLS, **coarse(fragile)), 8)
    assert res.coarse.get("failed").any() and not res.pop.get("failed").any()
    assert res.reached and np.abs(res.best.X - 0.5).max() < 0.2


@pytest.mark.parametrize("n_workers", [0, 3])
def test_a_coarse_model_that_always_fails_is_given_up(n_workers):
    algorithm = MEI(R_BOWLS, on_error="skip", **coarse(lambda x: 1 / 0))
    with pytest.warns(UserWarning) as caught, ThreadPoolExecutor(3) as pool:
        if n_workers:
            res = minimize_async(Custom(), algorithm, ("n_eval", 9), n_workers=3, executor=pool, seed=1)
        else:
            res = run(Custom(), algorithm, 9)
    said = " ".join(str(each.message) for each in caught)
    assert "may still get a full evaluation" in said and "no output has 3 coarse results" in said
    assert len(res.coarse) <= 8 and len(res.pop) == 8


@pytest.mark.filterwarnings("ignore:The coarse model")
def test_another_coarse_model_gets_a_fresh_start_once_the_old_results_are_retracted(path):
    run(Custom(), MEI(R_BOWLS, journal=path, **coarse(lambda x: np.nan)), 3)
    algorithm = started(MEI(R_BOWLS, journal=path, **coarse()), 5)
    for each in algorithm.result().coarse:
        algorithm.retract(each)
    res = algorithm.run()
    assert len(res.coarse) >= 4 and not res.coarse.get("failed").any()


def test_related_results_choose_the_first_design_and_do_nothing_else(path):
    flattering = results(lambda x: np.array(bowls(x)) - 0.01, 1.4 * GRID - 0.2)
    before = flattering.get("F").copy()
    res = run(Custom(), MEI(R_BOWLS, related=flattering, journal=path), 2)
    assert (res.pop[0].F < R_BOWLS).all() and res.pop[0].get("phase") == "reach"
    assert len(res.pop) == len(read_journal(path)) == len(res.to_frame()) == res.cost == 2
    assert "Related results: 25" in res.summary()
    assert (flattering.get("F") == before).all() and flattering[0].get("phase") is None


def test_related_results_alone_give_no_verdict_or_prediction():
    res = started(MEI(R_BOWLS, related=results(bowls))).result()
    assert res.verdict == "undecided" and res.best is None
    with pytest.raises(ValueError, match="no models yet"):
        res.predict([0.5, 0.5])


def test_misleading_related_results_give_way_to_the_usual_start():
    with pytest.warns(UserWarning, match="related results do not agree"):
        res = run(Custom(), MEI(R_BOWLS, related=results(wrong)), 7)
    assert res.reached and [0.5, 0.5] in res.pop.get("X")[:3].tolist()


def test_related_results_may_lack_outputs():
    problem, F = Custom(g=lambda x: x[0] - 0.9), results().get("F")
    frame = pd.DataFrame({"X0": GRID[:, 0], "X1": GRID[:, 1], "F1": F[:, 1], "note": "old"})
    for related, names in ((frame, ["F1"]), (results(), ["F0", "F1"])):
        res = run(problem, MEI(R_BOWLS, related=related), 6)
        assert [each.goal.name for each in res.assessment.sources[0].outputs if each.is_used] == names


def test_too_few_related_results_are_named_at_set_up_and_change_nothing():
    with pytest.warns(UserWarning, match="related results are ignored"):
        algorithm = started(MEI(R_BOWLS, related=results()[:2]), 6)
    np.testing.assert_array_equal(algorithm.run().pop.get("X"), run(Custom(), MEI(R_BOWLS), 6).pop.get("X"))


@pytest.mark.filterwarnings("ignore:The .* not")
@pytest.mark.parametrize(("old", "cheap"), [(similar, similar), (wrong, similar), (similar, wrong)])
@pytest.mark.long(but=1)
def test_of_two_sources_the_good_one_is_used(old, cheap):
    res = run(Custom(), MEI([0.14, 0.14], related=results(old), **coarse(cheap)), 8)
    link = res.algorithm.campaign.planner.fitted().models.link
    assert res.reached and link.trusted.all() and link.is_coarse == (cheap is similar)


OPTIONS = {
    "no goal": lambda **given: MEI(**given),
    "whole front": lambda **given: EHI(**given),
    "batches": lambda **given: QMEI(R_BOWLS, batch_size=3, **given),
    "rules": lambda **given: MEI(R_BOWLS, rules=LinearConstraint([[1, 1]], 1, 1), **given),
    "pool": lambda **given: MEI(R_BOWLS, candidates=np.random.default_rng(1).random((200, 2)), **given),
    "known": lambda **given: MEI(R_BOWLS, known={"F0": lambda x: bowls(x)[0]}, **given),
    "bounds": lambda **given: MEI(R_BOWLS, output_bounds={"F0": (0, None)}, **given),
    "noise": lambda **given: MEI(R_BOWLS, noise="estimate", **given),
    "known noise": lambda **given: MEI(R_BOWLS, noise=[0.01, 0.01], **given),
    "surrogate": lambda **given: MEI(R_BOWLS, surrogate=GaussianProcessRegressor(Matern(nu=2.5)), **given),
    "sized": lambda **given: MEI(R_BOWLS, n_initial=5, **given),
    "operator": lambda **given: MEI(R_BOWLS, sampling=LHS(), **given),
    "warm": lambda **given: MEI(R_BOWLS, sampling=results(bowls, GRID[:6]), **given),
    "given": lambda **given: MEI(R_BOWLS, sampling=GRID[:1], **given),
    "time-out": lambda **given: MEI(R_BOWLS, timeout=100, **given),
}


@pytest.mark.parametrize("source", [coarse, lambda: {"related": results()}], ids=["coarse", "related"])
@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.long(but=4)
def test_with_other_options(name, source):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res = run(Custom(), OPTIONS[name](**source()), 8)
        # The bowls are exact quadratics, which the run's own models may have found out by now.
        assert (
            ": used." in res.summary() or ": not needed." in res.summary()
        ) and "ignored" not in res.summary()
    assert res.reached is not False and 7 < res.cost <= 8
    X = np.column_stack([GRID[:, 0], 1 - GRID[:, 0]]) if name == "rules" else GRID
    (_, low, high), F = res.predict(X), results(bowls, X).get("F")
    assert ((low <= F + 1e-9) & (high >= F - 1e-9)).mean() > 0.6
    if name == "rules":
        np.testing.assert_allclose(res.to_frame()[["X0", "X1"]].sum(axis=1), 1)
    if name == "given":
        assert res.pop[0].X.tolist() == GRID[0].tolist()


def test_mixed_variables_and_a_constraint():
    def problem(shift):
        return Custom(lambda x: mixed(x) + shift, lambda x: 0.45 - x["x"] + shift, vars=mixed_vars())

    res = run(problem(0), MEI(R_BOWLS, coarse=problem(0.03), coarse_cost=0.05), 5)
    assert res.reached and res.best.X["x"] >= 0.45 and n_distinct(res.coarse) == len(res.coarse) > 4


def test_one_objective():
    def problem(shift):
        return Custom(lambda x: bowls(x + shift)[0], n_obj=1)

    assert run(problem(0), MEI(0.002, coarse=problem(0.02), coarse_cost=0.1), 6).reached


def test_a_small_space_is_used_up_in_full():
    def problem():
        return Custom(lambda x: bowls([x["a"], 0.5]), vars={"a": Choice(options=[0.1, 0.5, 0.9])})

    res = run(problem(), MEI([0, 0], coarse=problem(), coarse_cost=0.1), 9)
    assert n_distinct(res.pop) == len(res.pop) == 3 == len(res.coarse)


@pytest.mark.long
def test_asynchronous_workers_in_processes():
    res = minimize_async(Custom(), MEI(R_BOWLS, **coarse()), ("n_eval", 8), n_workers=2, seed=1)
    assert res.reached and 7 < res.cost <= 8
    for pop, f in ((res.pop, bowls), (res.coarse, similar)):
        np.testing.assert_array_equal(pop.get("F"), [f(x) for x in pop.get("X")])


def test_ask_and_tell_is_the_same_run_even_through_copies(res):
    algorithm = started(MEI(R_BOWLS, **coarse()), 6)
    while algorithm.has_next():
        told = answer(algorithm.ask())
        algorithm.tell(Population.new(X=told.get("X"), F=told.get("F")))
        algorithm = pickle.loads(pickle.dumps(algorithm))
    pd.testing.assert_frame_equal(algorithm.result().to_frame(), res.to_frame().drop(columns="pid"))
    assert not algorithm.coarse.calls


@pytest.mark.filterwarnings("ignore:Results that are near")
def test_a_told_result_keeps_the_kind_that_it_names():
    algorithm = started(MEI(R_BOWLS, **coarse()))
    first = algorithm.ask()[0]
    algorithm.tell(Individual(X=first.X, F=np.array([0.1, 0.1]), coarse=False))
    algorithm.tell(Individual(X=np.zeros(2), F=np.array([0.0, 0.0]), coarse=True))
    assert first in list(algorithm.pending) and algorithm.result().cost == 1.1
    assert algorithm.result().F.tolist() == [[0.1, 0.1]]


def test_a_design_that_was_run_on_the_other_model_counts_as_that(path):
    algorithm = started(MEI(R_BOWLS, journal=path, **coarse()))
    first = answer(algorithm.ask())
    first[0].set("coarse", False)
    algorithm.tell(first)
    while (design := answer(algorithm.ask())[0]).get("coarse"):
        algorithm.tell(design)
    algorithm.tell(design.set("coarse", True).set("F", np.zeros(2)))
    res = algorithm.result()
    assert list(res.pop) == [first[0]] and res.cost == pytest.approx(1 + 0.1 * len(res.coarse))
    assert len(read_journal(path)) == 1 and read_journal(path, coarse=True)[-1].F.tolist() == [0, 0]


def test_coarse_results_can_be_corrected_and_retracted(path):
    algorithm = started(MEI(R_BOWLS, journal=path, **coarse()))
    algorithm.tell(first := answer(algorithm.ask()))
    algorithm.correct(first[0], F=[7, 7])
    algorithm.retract(first[1].X)
    stored = read_journal(path, coarse=True)
    assert len(stored) == 3 and stored[0].F.tolist() == [7, 7] and algorithm.result().cost == 0.3


@pytest.mark.parametrize("options", [{}, coarse()], ids=["without", "with"])
def test_coarse_results_in_a_warm_start_stay_coarse(res, options):
    table = res.to_frame()
    joined = pd.concat([table[:1].drop(columns=["coarse", "cost"]), table[1:]])
    forms = [
        table,
        joined,
        joined.convert_dtypes(),
        table.astype({"coarse": int}),
        table.astype({"coarse": str}),
    ]
    forms += [table.drop(columns="cost")] * bool(options)
    for sampling in (Population.merge(res.pop, res.coarse), *forms):
        again = started(MEI(R_BOWLS, sampling=sampling, **options)).result()
        assert (len(again.pop), len(again.coarse), again.cost) == (len(res.pop), len(res.coarse), 0)
    assert f"of which {len(res.coarse)} came free, cost 0 " in again.summary()


def test_a_run_with_both_kinds_is_related_by_its_full_results(res):
    for related, count in ((res.to_frame(), len(res.pop)), (res.coarse, len(res.coarse))):
        assert f"Related results: {count}," in started(MEI(R_BOWLS, related=related)).result().summary()


@pytest.mark.parametrize(("q", "n_old"), [(1, 0), (3, 0), (4, 1), (6, 2)])
@pytest.mark.long(but=1)
def test_a_run_resumes_exactly_from_any_line(path, q, n_old):
    def table(journal):
        known = {"sampling": results(bowls)[:n_old]} if n_old else {"related": results()[:6]}
        algorithm = QMEI(R_BOWLS, batch_size=q, journal=journal, **known, **coarse(cost=0.2))
        return run(Custom(), algorithm, 6).to_frame()

    whole, lines = table(path), path.read_text().splitlines(keepends=True)
    for cut in range(2, len(lines), 4):
        (part := path.with_name(f"{cut}.jsonl")).write_text("".join(lines[:cut]))
        pd.testing.assert_frame_equal(table(part), whole)


def test_a_stored_journal_opens_with_or_without_the_coarse_model(path):
    """It ends with a coarse design that has no result."""
    assert (len(read_journal(VERSION_4)), len(read_journal(VERSION_4, coarse=True))) == (1, 5)
    for options, n_new in (({}, 0), (coarse(cost=0.25), 1)):
        shutil.copy(VERSION_4, path)
        res = run(Custom(), MEI(R_BOWLS, journal=path, **options), 4)
        assert len(res.coarse) >= 5 + n_new and res.cost == len(res.pop) + 0.25 * len(res.coarse) > 3
        np.testing.assert_array_equal(res.pop.get("F"), [bowls(x) for x in res.pop.get("X")])
        assert n_new or len(res.coarse) == 5


def test_a_coarse_model_can_join_a_run_later(path):
    run(Custom(), MEI(R_BOWLS, journal=path), 5)
    res = run(Custom(), MEI(R_BOWLS, journal=path, **coarse()), 8)
    assert len(res.coarse) >= 4 and 7 < res.cost <= 8 and '"upgrade", "version": 4' in path.read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *((coarse(cost=cost), "between 0 and 1") for cost in (0, 1, -0.1, 10, np.nan, True, "0.1", None)),
        ({"coarse_cost": 0.1}, "instance of pymoo's Problem"),
        ({"coarse": Custom, "coarse_cost": 0.1}, "instance of pymoo's Problem"),
        (coarse(n_obj=3), "n_obj = 3"),
        (coarse(g=sum), "n_ieq_constr = 1"),
        (coarse(n_var=3), "the variables = "),
        (coarse(xu=2), "X0 = .*2.0"),
        (coarse(vtype=int), "X0 = .*integer"),
        (coarse(vars=mixed_vars()), "the variables = "),
        ({"strategy": "paper", **coarse()}, "does not know"),
        ({"strategy": "paper", "related": results()}, "does not know"),
        ({"related": pd.DataFrame(np.ones((3001, 3)), columns=["X0", "X1", "F0"])}, "related holds 3001"),
        ({"related": LHS()}, "related must hold"),
        ({"related": "old.csv"}, "related must hold"),
        ({"related": GRID}, "related: the design .* has no result"),
        ({"related": pd.DataFrame({"X0": [1], "X1": [1], "drag": [1]})}, "related: the DataFrame"),
        ({"related": results(X=np.ones((4, 3)))}, "related: "),
        ({"related": results(lambda x: [1, 2, 3])}, "related: F must hold 2"),
    ],
)
def test_refusals_come_before_any_evaluation(options, message, path):
    problem = Custom()
    with pytest.raises((TypeError, ValueError), match=message):
        run(problem, MEI(R_BOWLS, journal=path, **options), 5)
    assert not problem.calls and not path.exists()


def test_designs_that_a_source_led_to_count_towards_the_start():
    res = run(Custom(), MEI([0.1, 0.1], related=results(wrong)), 10)
    assert "initial" not in res.pop.get("phase")[4:].tolist()


def test_old_results_go_to_the_coarse_model_only_if_they_may_be_proposed():
    pool, old = np.array([[x, 0.5] for x in np.linspace(0, 1, 11)]), np.array([[0.25, 0.5], [0.9, 0.5]])
    full, coarse = (Custom(g=lambda x: x[0] - 0.85) for _ in range(2))
    sampling = Population.new(X=old, F=np.array(list(map(bowls, old))), G=old[:, :1] - 0.85)
    options = {"candidates": pool, "known": {"G0": full.g}, "coarse": coarse, "coarse_cost": 0.1}
    run(full, MEI(sampling=sampling, **options), 3)
    assert coarse.calls and {x[0] for x in full.calls + coarse.calls} <= set(pool[:9, 0])


@pytest.mark.parametrize("budget", [1, 2])
def test_a_coarse_design_that_cannot_be_afforded_does_not_become_a_second_full_one(budget):
    old, full = run(Custom(), MEI(), 5).pop, Custom()
    res = run(full, MEI(sampling=old, coarse=Custom(), coarse_cost=0.4), budget)
    assert len(res.pop) == n_distinct(res.pop) == 6


def test_many_related_results_lead_to_their_best_designs():
    X = np.random.default_rng(0).random((600, 2))
    F = np.array(list(map(bowls, X)))
    link = run(Custom(), MEI(related=Population.new(X=X, F=F)), 1).assessment.planner.fitted().models.link
    assert len(link.designs) == 256 and set(map(tuple, X[nondominated(F)])) <= set(map(tuple, link.designs))


@pytest.mark.parametrize("option", ["related", "sampling"])
def test_too_many_results_are_refused_before_they_are_read(option):
    with pytest.raises(ValueError, match="above the limit of 3000"):
        MEI(**{option: [None] * 300_000})


@pytest.mark.filterwarnings("ignore:The related results of")
def test_a_wrong_source_in_a_list_does_not_spoil_a_good_one():
    res = run(Custom(), MEI(R_BOWLS, related=[results(wrong), results()]), 6)
    used = {each.name: [output.is_used for output in each.outputs] for each in res.assessment.sources}
    assert used == {"related[0]": [False, False], "related[1]": [True, True]}
    assert pickle.loads(pickle.dumps(res)).summary() == res.summary()
