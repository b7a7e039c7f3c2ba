"""Sampling and projecting, against closed forms, rejection and SciPy."""

import numpy as np
import pytest
from pymoo.core.problem import Problem
from scipy import stats
from scipy.optimize import LinearConstraint, minimize

from pymoo_mei import MEI
from pymoo_mei.space.box import Box
from pymoo_mei.space.polytope import Polytope
from pymoo_mei.space.rules import Rule


def polytope(low, high, A, lower, upper, log=()):
    flags = np.zeros(len(low), dtype=bool)
    box = Box(np.array(low, float), np.array(high, float), flags, flags, log=log)
    return Polytope.of(
        box, [Rule("rule", np.array(lower, float), np.array(upper, float), np.array(A, float))]
    )


def sample(*args, **kwargs):
    return polytope(*args, **kwargs).sample(2000, np.random.default_rng(0))


@pytest.mark.parametrize(("n", "lower"), [(3, 1), (12, 1), (12, 0.9999), (40, 1)])
def test_the_parts_of_a_mixture_follow_a_beta_distribution(n, lower):
    X = sample([0] * n, [1] * n, [[1] * n], [lower], [1])
    assert (X.sum(axis=1) <= 1 + 1e-12).all() and (X.sum(axis=1) >= lower - 1e-12).all()
    assert max(stats.kstest(part, stats.beta(1, n - 1).cdf).statistic for part in X.T) < 0.05


@pytest.mark.parametrize("log", [(), (0,), (0, 1, 2)])
def test_samples_match_rejection_on_each_variables_own_scale(log):
    low, high, A = np.array([1e-6, 1e-3, 0.1]), np.array([1, 2, 5]), np.array([[3, 1, 0.2], [1, -1, 0]])
    U = np.random.default_rng(1).random((200_000, 3))
    expected = np.where(np.isin(range(3), log), low * (high / low) ** U, low + U * (high - low))
    expected = expected[(expected @ A.T <= [1.5, 0]).all(axis=1)]
    X = sample(low, high, A, [-np.inf] * 2, [1.5, 0], log=log)
    assert stats.ks_2samp(X, expected).statistic.max() < 0.05


def test_equalities_that_are_implied_or_repeated():
    A = [[1, 1, 0, 0], [1, 1, 0, 0], [2, 2, 0, 0], [0, 0, 1, 1]]
    X = sample([0, 0, 0.4, 0.6], [1] * 4, A, [1, -np.inf, 2, -np.inf], [np.inf, 1, 2, 1])
    np.testing.assert_allclose(np.column_stack([X[:, :2].sum(axis=1), X[:, 2:]]), [[1, 0.4, 0.6]] * len(X))
    assert stats.kstest(X[:, 0], "uniform").statistic < 0.05


@pytest.mark.parametrize(("A", "lower", "upper"), [([[1, 1]], [2.001], [3]), ([[0, 0]], [1], [1])])
def test_an_empty_polytope(A, lower, upper):
    assert polytope([0, 0], [1, 1], A, lower, upper) is None


def test_the_projection_on_one_rule_is_the_nearest_point():
    rng, A = np.random.default_rng(0), [[1, 2, -1, 0.5, 3]]
    values, steps = rng.random((10, 5)), rng.uniform(0.3, 1, (10, 5))
    found = polytope([0] * 5, [1] * 5, A, [0.2], [0.2]).project(values, steps)
    for x, step, end in zip(values, steps, found, strict=True):
        options = {"bounds": [(0, 1)] * 5, "constraints": LinearConstraint(A, 0.2, 0.2), "tol": 1e-12}
        best = minimize(lambda y, x=x, step=step: (((y - x) / step) ** 2).sum(), x, **options)
        np.testing.assert_allclose(end, best.x, atol=1e-4)


@pytest.mark.parametrize(
    ("A", "upper", "most"),
    [
        ([[1, 1]], [50], 50),
        ([[1, -1], [0, 1]], [0, 50], 50),
        ([[1, -1], [-1, 2]], [1, 10], 11),
        ([[1, -1]], [0], 1e12),
    ],
)
def test_rules_leave_the_decades_of_a_huge_log_range(A, upper, most):
    problem = Problem(n_var=2, n_obj=2, xl=1e-3, xu=1e12)
    algorithm = MEI(log_scale=[0, 1], rules=LinearConstraint(A, -np.inf, upper), n_initial=40)
    X = algorithm.setup(problem, seed=0).ask().get("X")
    assert len(X) == 40 and (X @ np.transpose(A) <= np.add(upper, 1e-9)).all()
    assert (np.ptp(np.log10(X), axis=0) > 0.6 * np.log10(most / 1e-3)).all()


def test_on_an_even_scale_such_a_rule_gets_a_warning():
    with pytest.warns(UserWarning, match="only 0 to 50"):
        MEI(rules=LinearConstraint([[1, 1]], -np.inf, 50)).setup(Problem(n_var=2, n_obj=2, xl=0, xu=1e12))
