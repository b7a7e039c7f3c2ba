"""Log scales, levels, rules, pools and repairs, as a user meets them."""

import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymoo.core.population import Population
from pymoo.core.repair import Repair
from pymoo.core.variable import Choice, Integer, Real
from pymoo.operators.sampling.lhs import LHS
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint

from pymoo_mei import EHI, MEI, QMEI, compare, minimize_async
from tests.helpers import R_BOWLS, Custom, answer, bowls, n_distinct, run

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GRID = np.mgrid[0:1:6j, 0:1:6j].reshape(2, -1).T
DISC = NonlinearConstraint(lambda x: np.hypot(*x), -np.inf, 0.5)


def initial(problem, n, **options):
    return MEI(n_initial=n, **options).setup(problem, seed=0).ask().get("X")


def rate_problem():
    return Custom(lambda x: bowls([1 + np.log10(x[0]) / 9, x[1]]), xl=np.array([1e-9, 0]))


def test_a_log_scale_gives_the_designs_of_logarithms_taken_by_hand():
    by_hand = Custom(lambda x: bowls([1 + x[0] / 9, x[1]]), xl=np.array([-9, 0]), xu=np.array([0, 1]))
    expected = run(by_hand, MEI(R_BOWLS), 12).pop.get("X")
    X = run(rate_problem(), MEI(R_BOWLS, log_scale=0), 12).pop.get("X")
    np.testing.assert_allclose([np.log10(X[:, 0]), X[:, 1]], expected.T, atol=1e-4)


@pytest.mark.parametrize("sampling", [None, LHS()])
def test_integers_on_a_log_scale(sampling):
    problem = Custom(vars={"n": Integer(bounds=(1, 10**6)), "x": Real(bounds=(0, 1))})
    n = np.array([x["n"] for x in initial(problem, 60, log_scale="n", sampling=sampling)])
    assert n.dtype.kind == "i" and set(np.histogram(np.log10(n), range(7))[0]) <= set(range(8, 14))


def test_small_values_on_a_log_scale_are_different_designs_but_their_roundings_are_not():
    algorithm = MEI(log_scale=[0], sampling=[[2e-9, 0.5], [7.123e-9, 0.5]]).setup(problem := rate_problem())
    assert len(algorithm.ask()) == 2
    algorithm.tell(answer(problem, Population.new(X=[[7e-9, 0.5]])))
    assert algorithm.pending.get("X").tolist() == [[2e-9, 0.5]]


def test_wide_bounds_get_one_warning():
    with pytest.warns(UserWarning, match=r"log_scale=\[2, 0, 1\]") as caught:
        run(Custom(n_var=4, xl=np.array([1e-5, 1e-9, 1e-6, 2e-5]), xu=0.1), MEI(log_scale=2), 3)
    assert len(caught) == 1


def test_a_choice_among_numbers_is_ordered():
    def designs(options):
        problem = Custom(
            lambda x: bowls([x["x"], x["n"] / 300]), vars={"x": Real(bounds=(0, 1)), "n": options}
        )
        return [list(x.values()) for x in run(problem, MEI(R_BOWLS), 11).pop.get("X")]

    shuffled = np.random.default_rng(0).permutation(301).tolist()
    np.testing.assert_allclose(
        designs(Choice(options=shuffled)), designs(Integer(bounds=(0, 300))), atol=1e-4
    )


def test_very_uneven_levels_stay_apart():
    problem = Custom(lambda x: [1, 2], vars={"a": Choice(options=[1, 0, 1e-9, 1e-8])})
    assert sorted(x["a"] for x in run(problem, MEI(), 9).pop.get("X")) == [0, 1e-9, 1e-8, 1]


def mixture(n):
    ends = np.random.default_rng(0).dirichlet(np.ones(n), 2)
    problem = Custom(lambda x: ((x - ends) ** 2).sum(axis=1), n_var=n)
    return problem, np.full(2, 1.5 * np.sum((ends[0] - ends[1]) ** 2) / 4), LinearConstraint(np.ones(n), 1, 1)


@pytest.mark.long
def test_a_mixture_of_twelve_parts_is_sampled_evenly_and_climbed():
    problem, R, rule = mixture(12)
    assert stats.kstest(initial(problem, 100, rules=rule).ravel(), stats.beta(1, 11).cdf).statistic < 0.06
    res = run(problem, MEI(R, rules=rule), 40)
    X = np.vstack([res.pop.get("X"), *(each.X for each in res.concessions())])
    assert res.reached and X.min() >= 0 and np.abs(X.sum(axis=1) - 1).max() < 1e-12


@pytest.mark.parametrize(
    ("rule", "best"),
    [
        (LinearConstraint([1, 1], ub=0.7), [0.4, 0.3]),
        (DISC, 0.5 * np.array([0.8, 0.7]) / np.hypot(0.8, 0.7)),
    ],
)
@pytest.mark.long(but=1)
def test_the_search_and_the_concessions_find_the_edge_of_a_rule(rule, best):
    res = run(Custom(), EHI(rules=rule), 22)
    assert res.F[:, 1].min() == pytest.approx(bowls(best)[1], abs=2e-3)
    np.testing.assert_allclose(res.concessions()[1].X, best, atol=5e-3)


@pytest.mark.long
def test_integers_that_must_add_up():
    problem = Custom(lambda x: bowls(x / 20), n_var=8, xu=30, vtype=int)
    X = run(problem, QMEI(R_BOWLS, rules=LinearConstraint(np.ones(8), 30, 30)), 28).pop.get("X")
    assert set(X.sum(axis=1)) == {30} and len(np.unique(X, axis=0)) == 28


def test_a_rule_sees_a_numbers_value_and_a_names_index():
    variables = {"size": Choice(options=[30, 10, 20]), "kind": Choice(options=["a", "b", "c"])}
    problem = Custom(lambda x: [x["size"], -x["size"]], vars=variables)
    res = run(problem, MEI(rules=LinearConstraint([1, 10], 30, 30)), 9)
    assert sorted(tuple(x.values()) for x in res.pop.get("X")) == [(10, "c"), (20, "b"), (30, "a")]
    assert res.message == "Every design that the variables and rules allow was evaluated."


class Fussy(Repair):
    """Makes the parts add up to 1, as long as it has none that `upsets` it."""

    def __init__(self, upsets=lambda X: False):
        super().__init__()
        self.upsets = upsets

    def _do(self, problem, X, **kwargs):
        if np.any(self.upsets(X)):
            raise KeyError("upset")
        return X / X.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("repair", [Fussy(), Fussy(lambda X: X[:, 0] > 0.9)])
def test_a_repair_that_spoils_a_candidate_costs_only_that_one(repair):
    problem, R, _ = mixture(3)
    res = run(problem, QMEI(R, batch_size=2, repair=repair), 20)
    assert res.reached and np.allclose(res.pop.get("X").sum(axis=1), np.ones(20))


def test_a_rule_that_raises_or_gives_nan_rejects_that_candidate():
    rule = NonlinearConstraint(lambda x: [np.log(x[0] - 0.3), {False: 0}[x[1] > 0.6]], -np.inf, 0)
    X = run(Custom(), MEI(R_BOWLS, rules=rule), 14).pop.get("X")
    assert len(X) == 14 and X[:, 0].min() >= 0.3 and X[:, 1].max() <= 0.6


def test_a_rule_that_rejects_nearly_all_is_named():
    rules = [DISC, NonlinearConstraint(lambda x: np.hypot(*x), 0.499, 1)]
    with pytest.warns(UserWarning, match=r"break rules\[0\]; \d+ break rules\[1\]"):
        assert len(run(Custom(), MEI(rules=rules), 10).pop) == 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"log_scale": [0]}, "positive lower bound"),
        ({"log_scale": [2]}, "indices from 0 to 1"),
        ({"log_scale": [True, False]}, "no variable"),
        ({"rules": lambda x: x[0] < 1}, "LinearConstraint"),
        ({"rules": LinearConstraint([1, 1, 1], 0, 1)}, "each of the 2 variables"),
        ({"rules": LinearConstraint([1, 1], 1, 0)}, "lb <= ub"),
        ({"rules": LinearConstraint([1, 1], 3, 3)}, "No design within the bounds satisfies rules"),
        (
            {
                "rules": [
                    LinearConstraint([1, 0], 0.8),
                    LinearConstraint([0, 1], 0.1),
                    LinearConstraint([1, 1], ub=0.7),
                ]
            },
            r"satisfies rules\[0\] and rules\[2\]\.",
        ),
        ({"rules": NonlinearConstraint(np.prod, 0.5, 0.5)}, "nonlinear equality"),
        ({"rules": NonlinearConstraint(np.prod, 2, 3)}, "20000 break rules"),
        ({"rules": NonlinearConstraint(lambda x: x["a"], 2, 3)}, "rules raised IndexError"),
        ({"rules": DISC, "sampling": [[0.9, 0.9]]}, "sampling.*breaks rules"),
        ({"repair": Fussy(lambda X: True)}, "repair raised KeyError"),
        ({"candidates": "pool.csv"}, "candidates must be"),
        ({"candidates": []}, "from 1 to"),
        ({"candidates": np.zeros((1_000_001, 2))}, "1,000,000"),
        ({"candidates": np.ones((4, 3))}, "candidates.*2 values"),
        ({"candidates": [["a", 1]]}, "candidates.*variable 0"),
        ({"candidates": GRID + 2}, "None of the 36 candidates.*bounds"),
        ({"candidates": GRID, "sampling": [[0.1, 0.1]]}, "not among the candidates"),
    ],
)
def test_bad_options_cost_nothing(options, message, path):
    problem = Custom()
    with pytest.raises((ValueError, TypeError), match=message):
        run(problem, MEI(journal=path, **options), 10)
    assert not problem.calls and not path.exists()


def test_every_form_of_a_pool_gives_the_same_run():
    variables = {"x": Real(bounds=(0, 1)), "kind": Choice(options=["a", None, "c"])}
    problem = Custom(lambda x: bowls([x["x"], (x["kind"] is None) / 2]), vars=variables)
    dicts = [{"kind": kind, "x": x, "note": ""} for kind in ("a", None, "c") for x in np.linspace(0, 1, 9)]
    forms = [dicts, pd.DataFrame(dicts), np.array([[x["x"], x["kind"]] for x in dicts], dtype=object)]
    first, *others = (run(problem, MEI(candidates=form), 10).pop.get("X").tolist() for form in forms)
    assert others == [first, first] and all({**x, "note": ""} in dicts for x in first)


def test_a_pool_is_used_up_with_a_message():
    res = run(Custom(), QMEI([0.1, 0.1], candidates=GRID[:13]), 50)
    assert sorted(res.pop.get("X").tolist()) == GRID[:13].tolist()
    assert "pool is used up" in res.message and res.verdict == "out of reach"
    assert len(run(Custom(), MEI(candidates=GRID[:5], noise="estimate"), 8).pop) == 8


def test_a_large_pool_gives_up_its_best_rows():
    pool = np.random.default_rng(0).random((30_000, 5))
    F = np.array(bowls(pool.T)).T
    R = np.full(2, np.sort(F.max(axis=1))[10])
    res = run(Custom(n_var=5), MEI(R, candidates=pool), 26)
    X = np.vstack([res.pop.get("X"), *(each.X for each in res.concessions())])
    assert res.reached and np.isin(X, pool).all()
    assert res.importance()[:, :2].sum(axis=1).min() > 0.98


def test_the_initial_design_is_spread_over_the_pool():
    X = initial(Custom(), 8, candidates=np.random.default_rng(0).random((5000, 2)))
    assert np.linalg.norm(X[:, None] - X, axis=2)[np.triu_indices(8, 1)].min() > 0.3


def test_unusable_candidates_get_one_warning():
    pool = [*GRID, GRID[0], [0.5, 1.5], [0.1, pd.NA]]
    text = (
        "31 of the 39 candidates are set aside: 1 lacks a value; 1 lies outside.*; 28 break rules; 1 repeats"
    )
    with pytest.warns(UserWarning, match=text) as caught:
        assert len(run(Custom(), MEI(candidates=pool, rules=DISC), 20).pop) == 8
    assert len(caught) == 1


def test_a_row_of_a_pool_that_came_back_rounded_is_spent():
    pool, problem = np.random.default_rng(0).random((9, 2)), Custom()
    algorithm = MEI(candidates=pool, sampling=answer(problem, Population.new(X=pool[:3].round(3))))
    algorithm.setup(problem, termination=("n_eval", 20))
    while algorithm.has_next():
        (design,) = algorithm.ask(1)
        algorithm.tell(design.set("X", design.X * 0.997).set("F", bowls(design.X)))
    assert len(algorithm.pop) == 9


@pytest.mark.parametrize("options", [{"rules": DISC}, {"candidates": GRID}])
def test_unfinished_designs_must_suit_the_resumed_run(options, path):
    algorithm = MEI(journal=path).setup(Custom(), seed=0)
    algorithm.ask()
    algorithm.finalize()
    X = run(Custom(), MEI(journal=path, **options), 8).pop.get("X")
    assert np.isin(X, GRID).all() if "candidates" in options else (np.hypot(*X.T) <= 0.5).all()


def test_compare_keeps_to_the_pool():
    found = compare(
        Custom(), {"ours": MEI(candidates=GRID)}, ("n_eval", 9), ref_point=R_BOWLS, n_runs=1, n_jobs=1
    )
    assert np.isin(found.runs["ours"][0].pop.get("X"), GRID).all()


class EvenPlies(Repair):
    def _do(self, problem, X, **kwargs):
        return [{**x, "plies": x["plies"] + x["plies"] % 2} for x in X]


@given(st.data())
@pytest.mark.long
def test_random_combinations_of_the_options(data):
    def flag(label):
        return data.draw(st.booleans(), label)

    variables = {name: Real(bounds=(1e-3, 1)) for name in "abc"}
    variables |= {
        "plies": Integer(bounds=(2, 40)),
        "size": Choice(options=[8, 1, 2.5]),
        "cure": Choice(options="xyz"),
    }

    def f(x):
        return np.nan if x["b"] > 0.8 else np.add(bowls([x["a"], x["plies"] / 40]), x["size"] * x["c"] / 8)

    def values(x):
        return np.array([*(x[name] for name in list(variables)[:5]), "xyz".index(x["cure"])])

    offered = [
        LinearConstraint([1, 1, 1, 0, 0, 0], 1, 1),
        LinearConstraint([[-20, 0, 0, 1, 2, 0], [0, 0, 0, 0, 0, 1]], [-np.inf, 1], [18, 2]),
        NonlinearConstraint(lambda x: x[2] * x[3], 0.05, 9),
    ]
    rules = [rule for i, rule in enumerate(offered) if flag(f"rule {i}")]
    options = {"rules": rules, "repair": EvenPlies() if flag("repaired") else None}
    options["log_scale"] = data.draw(st.lists(st.sampled_from(["a", "c", "plies", "size"])))
    rng, pool = np.random.default_rng(0), None
    if size := data.draw(st.sampled_from([0, 0, 400, 30_000])):
        pool = pd.DataFrame(1e-3 + 0.997 * rng.dirichlet(np.ones(3), size), columns=[*"abc"])
        pool = pool.assign(plies=rng.integers(2, 41, size), size=rng.choice([8, 1, 2.5], size))
        options["candidates"] = pool = pool.assign(cure=rng.choice([*"xyz"], size))
        options["repair"] = options["repair"] if size < 1000 else None
    problem, budget = Custom(f, vars=variables), data.draw(st.integers(4, 12))
    R, kind = data.draw(st.sampled_from([None, [0.1, 0.1], [0.6, 0.6]])), data.draw(st.integers(0, 2))
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*candidates are set aside")
        options |= {
            "batch_size": data.draw(st.integers(1, 3)),
            "n_initial": 4,
            "journal": Path(folder) / "run",
        }
        algorithm = (
            QMEI(R, strategy=["adaptive", "paper"][kind], **options) if kind < 2 else EHI(R, **options)
        )
        run(problem, algorithm, budget - 2)
        if flag("asynchronous"):
            with ThreadPoolExecutor(2) as executor:
                res = minimize_async(problem, algorithm, ("n_eval", budget), n_workers=2, executor=executor)
        else:
            res = run(problem, algorithm, budget)
    assert len(problem.calls) == n_distinct(res.pop) == budget
    for x in problem.calls:
        assert pool is None or (pool == pd.Series(x)).all(axis=1).any()
        assert options["repair"] is None or not x["plies"] % 2
        assert all(1e-3 <= x[name] <= 1 for name in "abc") and 2 <= x["plies"] <= 40
        for rule in rules:
            measure = rule.A @ values(x) if hasattr(rule, "A") else rule.fun(values(x))
            assert np.all((measure >= rule.lb - 1e-8) & (measure <= rule.ub + 1e-8))


def test_an_equality_between_log_scales_leaves_them_log_uniform():
    X = initial(Custom(xl=1e-9), 40, log_scale=[0, 1], rules=LinearConstraint([1, -2], 0, 0))
    assert stats.kstest(np.log10(X[:, 0]), stats.uniform(-8.7, 8.7).cdf).statistic < 0.1


def test_switches_under_a_limit_are_drawn_about_evenly():
    """Of all settings of 20 switches with at most three on, 84% have three."""
    problem = Custom(n_var=20, vtype=bool)
    space = MEI(rules=LinearConstraint(np.ones(20), ub=3)).setup(problem).campaign.planner.space
    assert (space.sample(1000, np.random.default_rng(0)).sum(axis=1) == 3).mean() == pytest.approx(
        0.84, abs=0.05
    )


def test_candidates_are_never_altered_nor_counted_twice():
    pool = [[1.004, 0.5], [0.5, 0.0], [0.5, 1e-11], [0.2, 0.2]]
    with pytest.warns(UserWarning, match="2 of the 4 .* 1 lies outside .* 1 differs from an earlier"):
        res = run(Custom(), MEI(candidates=pool), 4)
    assert sorted(res.pop.get("X").tolist()) == [[0.2, 0.2], [0.5, 0.0]] and "its 2 candidates" in res.message
