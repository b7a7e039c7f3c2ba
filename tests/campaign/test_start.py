"""The default strategy's small start, and the starts that replace it."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pymoo.operators.sampling.lhs import LHS
from scipy.optimize import LinearConstraint

from pymoo_mei import EHI, MEI, QMEI, minimize_async
from pymoo_mei.algorithms.termination import evaluations_left
from tests.helpers import R_BOWLS, Custom, answer, bowls, mixed, mixed_vars, n_distinct, run


def n_initial(res):
    return list(res.pop.get("phase")).count("initial")


@pytest.mark.parametrize(
    ("algorithm", "size"),
    [
        (MEI(R_BOWLS), 4),
        (MEI(), 4),
        (EHI(), 4),
        (QMEI(R_BOWLS, batch_size=2), 2),
        (QMEI(R_BOWLS, batch_size=5), 5),
        (MEI(R_BOWLS, n_initial=6), 6),
        (MEI(R_BOWLS, sampling=LHS()), 10),
        (MEI(R_BOWLS, sampling=np.random.default_rng(0).random((3, 3))), 3),
        (MEI(R_BOWLS, strategy="paper"), 10),
    ],
)
def test_the_size_of_the_start(algorithm, size):
    algorithm.setup(Custom(n_var=3), termination=("n_eval", 40), seed=1)
    first = algorithm.ask()
    algorithm.tell(answer(algorithm.problem, first))
    assert len(first) == size and "initial" not in algorithm.ask().get("phase")


def test_asynchronous_workers_each_start_with_one_design():
    with ThreadPoolExecutor(5) as executor:
        res = minimize_async(
            Custom(n_var=6), MEI(R_BOWLS), ("n_eval", 16), n_workers=5, executor=executor, seed=1
        )
    assert 5 <= n_initial(res) <= 6 and len(res.pop) == 16  # one more, if a single result is in


def test_the_first_design_is_the_middle_of_the_space():
    def first(problem, **options):
        return MEI(**options).setup(problem, seed=1).ask()[0].X

    np.testing.assert_allclose(first(Custom(xl=[-1, 10], xu=[3, 20])), [1, 15])
    np.testing.assert_allclose(first(Custom(xl=[1e-4, 0], xu=1), log_scale=[0]), [1e-2, 0.5])
    mixture = first(Custom(n_var=4), rules=LinearConstraint(np.ones(4), 1, 1))
    np.testing.assert_allclose(mixture, 0.25, atol=0.03)
    pool = [[0, 0], [1, 1], [0, 1], [1, 0], [0.45, 0.55], [0.9, 0.2]]
    np.testing.assert_allclose(first(Custom(), candidates=pool), [0.45, 0.55])
    design = first(Custom(mixed, vars=mixed_vars()))
    assert (design["x"], design["n"]) == (0.5, 5)


@pytest.mark.parametrize(("q", "least", "most"), [(4, 0.2, 0.29), (64, 0.45, 0.5)])
def test_a_first_batch_reaches_further_out_the_larger_it_is(q, least, most):
    X = QMEI(batch_size=q).setup(Custom(n_var=6), seed=1).ask().get("X")
    assert least < np.abs(X - 0.5).max() < most


def test_a_goal_is_reached_with_fewer_results_than_a_fixed_design_has():
    centres = np.random.default_rng(0).uniform(0.15, 0.85, 12) + np.array([[-0.05], [0.05]])
    problem = Custom(lambda x: ((x - centres) ** 2).sum(axis=1), n_var=12)
    assert sum(run(problem, MEI([0.15, 0.15]), 27, seed).reached for seed in range(3)) >= 2


@pytest.mark.parametrize(
    "problem",
    [
        Custom(lambda x: bowls(x) if x[0] < 0.45 else [np.nan, np.nan]),
        Custom(g=lambda x: 0.1 - np.hypot(*(x - 0.5))),
    ],
)
def test_a_middle_that_fails_or_is_infeasible_does_not_stop_the_search(problem):
    res = run(problem, MEI([0.1, 0.35]), 20)
    assert res.reached and n_distinct(res.pop) == 20


@pytest.mark.parametrize(("algorithm", "budget"), [(MEI(), 50), (QMEI(batch_size=16), 96)])
def test_the_default_stop_allows_a_fixed_design_and_forty_more_or_five_batches(algorithm, budget):
    assert evaluations_left(algorithm.setup(Custom(n_var=3), seed=1).termination, 0) == budget


@pytest.mark.parametrize(
    ("first", "later", "size"), [({"n_initial": 8}, 1, 8), ({}, 1, 5), ({}, 7, 5)], ids=str
)
def test_a_resumed_journal_keeps_its_initial_design(path, first, later, size):
    """A journal of an earlier release began as with `n_initial=8` here."""
    whole = QMEI(R_BOWLS, batch_size=5, **first).setup(Custom(), seed=1).ask()
    begun = QMEI(R_BOWLS, batch_size=5, journal=path, **first).setup(Custom(), seed=1)
    begun.tell(answer(Custom(), begun.ask(2)))
    begun.campaign.close()
    res = run(Custom(), QMEI(R_BOWLS, batch_size=later, journal=path), 20)
    assert n_initial(res) == size
    np.testing.assert_array_equal(res.pop.get("X")[:size], whole.get("X"))
