from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, WhiteKernel

from pymoo_mei.surrogate import models
from pymoo_mei.surrogate.adapter import fit_copies
from pymoo_mei.surrogate.fit import Evidence, condition
from pymoo_mei.surrogate.kernel import CUSP, RATE, Matern
from pymoo_mei.surrogate.linalg import cholesky
from pymoo_mei.surrogate.posterior import Posterior
from pymoo_mei.surrogate.warp import Warp, penalised
from pymoo_mei.targeting.adaptive import PROCESS
from tests.helpers import differences

rng = np.random.default_rng(0)
X, NEW = rng.random((15, 3)), rng.random((4, 3))
Y = np.column_stack([np.sin(4 * X[:, 0]) + X[:, 1], np.exp(3 * X[:, 2] * X[:, 0])])
KERNEL = Matern(rng.uniform(0.4, 1, (2, 3)), np.array([1.0, 4.0]), np.full((2, 2), 0.3), bowl=2.0)
NOISE = np.array([1e-6, 1e-2])
POSTERIOR = Posterior.of(KERNEL, X, Y, NOISE)


@pytest.mark.parametrize("noise", [0.0, np.nan, 0.01])
def test_gradient_of_the_evidence(noise):
    U = Warp.spanning(Y, 2).forward(Y).T
    U[:, 1] = U[:, 0]  # a tie
    evidence = Evidence.of(X, U, np.full(2, noise), PROCESS)
    theta = np.maximum(evidence.prior[0], -8) + np.random.default_rng(1).normal(
        0, 0.5, evidence.prior[0].shape
    )
    expected = differences(lambda t: evidence(t)[0].sum(), theta, 1e-4)
    np.testing.assert_allclose(evidence(theta)[1], expected, rtol=1e-4, atol=1e-4)


def test_a_missing_result_is_as_if_its_row_were_absent_for_that_output():
    U, gappy, process = Warp.spanning(Y, 2).forward(Y).T, Y.copy(), replace(PROCESS, borrowing=False)
    gappy[:3, 0] = np.nan
    both = Evidence.of(X, np.where(np.isnan(gappy.T), np.nan, U), np.zeros(2), process)
    theta = np.maximum(both.prior[0], -4)
    for j, rows in enumerate((slice(3, None), slice(None))):
        alone = Evidence.of(X[rows], U[[j], rows], np.zeros(1), process)(theta[[j]])
        np.testing.assert_allclose(
            [both(theta)[0][j], *both(theta)[1][j]], [*alone[0], *alone[1][0]], atol=1e-8
        )
        expected = condition(
            X[rows], Y[rows, [j]], theta[[j]], np.zeros(1), bowl=process.bowl, cautious=process.cautious
        ).predict(NEW)
        found = condition(X, gappy, theta, np.zeros(2), bowl=process.bowl, cautious=process.cautious).predict(
            NEW
        )
        np.testing.assert_allclose([found.mean[:, [j]], found.std[:, [j]]], expected[:2])


def test_the_rough_term_and_scaling():
    rough = replace(KERNEL, roughness=np.array([0.1, 0.2]))
    r = np.sqrt(5) * np.linalg.norm((NEW[:, None] - X) / KERNEL.length_scales[:, None, None], axis=3)
    weights = (KERNEL.variance * rough.roughness)[:, None]
    added = [np.subtract(*(kernel.against(X)(NEW)[i] for kernel in (rough, KERNEL))) for i in (0, 1)]
    np.testing.assert_allclose(added[0], weights[:, None] * np.exp(CUSP - np.hypot(CUSP, RATE * r)))
    np.testing.assert_allclose(added[1], weights * np.ones(len(NEW)))
    posterior = Posterior.of(rough, X, Y, NOISE)
    plain, wide = posterior.predict(NEW), posterior.scaled(np.array([2.0, 3.0])).predict(NEW)
    np.testing.assert_allclose([wide.mean, wide.std], [plain.mean, plain.std * [2, 3]])


def test_the_expanded_kernel_equals_its_formula():
    K, variances, _ = KERNEL.against(X)(X)
    r = np.sqrt(5) * np.linalg.norm((X[:, None] - X) / KERNEL.length_scales[1], axis=2)
    u = 2 * X - 1
    squares = (u**2).sum(axis=1)
    trend = u @ u.T + u**2 @ u.T**2 + 2 * np.outer(squares, squares)
    expected = 4 * ((1 + r + r**2 / 3) * np.exp(-r) + 0.3 * trend / 3)
    np.testing.assert_allclose(K[1], expected, rtol=1e-12)
    np.testing.assert_allclose(variances[1], np.diag(expected))


def test_holding_equals_conditioning_afresh():
    held = POSTERIOR.condition_on_pending(NEW[:1]).condition_on_pending(NEW[1:2]).predict(NEW[2:])
    believed = np.vstack([Y, POSTERIOR.predict(NEW[:2]).mean])
    afresh = Posterior.of(KERNEL, np.vstack([X, NEW[:2]]), believed, NOISE, POSTERIOR.offset)
    np.testing.assert_allclose(held.mean, afresh.predict(NEW[2:]).mean)
    np.testing.assert_allclose(held.std, afresh.predict(NEW[2:]).std)


def test_loadings_are_a_row_of_the_batch_cholesky_factor():
    exact = Posterior.of(KERNEL, X, Y, np.zeros(2))
    last, L = exact.condition_on_pending(NEW[:3]).predict(NEW[3:]), np.linalg.cholesky(exact.joint(NEW)[1])
    np.testing.assert_allclose(last.loadings[:, 0], L[:, 3, :3], atol=1e-8)
    np.testing.assert_allclose(last.std[0], L[:, 3, 3], atol=1e-8)


def test_leave_one_out_equals_refitting():
    error, std = POSTERIOR.condition_on_pending(NEW).leave_one_out(len(X))
    without = Posterior.of(KERNEL, X[1:], Y[1:], NOISE, POSTERIOR.offset).predict(X[:1])
    np.testing.assert_allclose(error[0], Y[0] - without.mean[0])
    np.testing.assert_allclose(std[0] ** 2, without.std[0] ** 2 + NOISE)


def test_a_users_regressor_keeps_its_predictions_and_gains_a_gradient():
    regressor = GaussianProcessRegressor(RBF(0.5) + DotProduct() + WhiteKernel(0.01), optimizer=None)
    posterior = fit_copies(regressor, X, Y, np.zeros(2), seed=0)
    mean, std = regressor.fit(X, Y[:, 1]).predict(NEW, return_std=True)
    prediction, pullback = posterior.predict_with_pullback(NEW)
    np.testing.assert_allclose(prediction.mean[:, 1], mean)
    np.testing.assert_allclose(prediction.std[:, 1] ** 2 + 0.01, std**2)
    expected = differences(lambda x: np.sum(posterior.predict(x)[:2]), NEW)
    np.testing.assert_allclose(pullback(np.ones((4, 2)), np.ones((4, 2)), None), expected, atol=1e-5)


def test_a_singular_matrix_is_factored():
    L = cholesky(np.ones((1, 4, 4)))[0]
    np.testing.assert_allclose(L @ L.T, 1, atol=1e-8)


@given(st.floats(-9, 3), st.sampled_from([-2.0, 3.0]))
def test_the_warp_rises_and_inverts(log_bend, unit):
    warp = Warp(np.array([1.0]), np.array([unit]), np.array([10.0**log_bend]))
    y = np.linspace(-50, 50, 201)[:, None]
    assert (np.diff(warp.forward(y), axis=0) > 0).all()
    np.testing.assert_allclose(warp.inverse(warp.forward(y)), y, atol=1e-8)


def test_only_a_skewed_output_is_bent():
    inputs = np.random.default_rng(2).random((30, 2))
    outputs = np.column_stack([inputs.sum(axis=1), np.exp(6 * inputs.sum(axis=1))])
    bend = models.fit_outputs(inputs, outputs, 2, np.zeros(2), PROCESS, None)[0].warp.bend
    assert bend[0] < 0.1 and bend[1] > 100


def test_fitting_a_subset_of_many_points_is_as_exact_as_fitting_all(monkeypatch):
    inputs = np.random.default_rng(3).random((500, 3))
    outputs = np.sin(5 * inputs[:, :2]) + inputs[:, 2:] ** 2

    def error():
        fitted = models.fit_outputs(inputs[:400], outputs[:400], 2, np.zeros(2), PROCESS, None)[0]
        mean = fitted.warp.inverse(fitted.posterior.predict(inputs[400:]).mean)
        return np.abs(mean - outputs[400:]).mean()

    fast = error()
    monkeypatch.setattr(models, "MAX_FITTED", 400)
    assert max(fast, error()) < 1e-4


def test_a_warm_refit_is_as_good_as_a_cold_one():
    process = replace(PROCESS, smooth=None)
    previous = models.fit_outputs(X[:-1], Y[:-1], 2, np.zeros(2), process, None)[1]
    warm, cold = (models.fit_outputs(X, Y, 2, np.zeros(2), process, p)[1].theta for p in (previous, None))
    evidence = Evidence.of(X, Warp.spanning(Y, 2).forward(Y).T, np.zeros(2), PROCESS)
    assert (evidence(warm)[0] > evidence(cold)[0] - 0.5).all()


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1, 2, 3, 1e10], [3]),
        ([1e50, 1e50, 1e50, 1e50, 1, 2], [0, 1, 2, 3]),
        ([-3, -2, -1, 0, 1e10, 1e50], [4, 5]),
        ([0, 1e-12, 0.3, 0.5, 1], []),
        ([0, 0, 0, 1], []),
        ([1, 10, 100, 1e3, 1e4, 1e5, 1e6], []),
    ],
)
def test_penalties_are_told_from_results(values, expected):
    assert np.flatnonzero(penalised(np.array(values, dtype=float)[:, None])[:, 0]).tolist() == expected


def test_holding_many_designs_on_top_of_known_ones_stays_finite():
    inputs = np.linspace(0, 1, 60)[:, None]
    posterior = Posterior.of(
        Matern(np.array([[50.0]]), np.ones(1), np.full((1, 2), 100.0)), inputs, inputs, np.array([1e-11])
    )
    for x in 0.5 + 1e-7 * np.arange(100):
        posterior = posterior.condition_on_pending(np.array([[x]]))
    np.testing.assert_allclose(posterior.predict(inputs).mean, inputs, atol=1e-4)
    assert np.abs(posterior.predict(inputs).loadings).max() < 1e-3
