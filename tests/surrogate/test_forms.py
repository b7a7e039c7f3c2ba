"""The rival forms of a process, and the lenses through which they see the inputs."""

import numpy as np
import pytest
from pymoo.core.population import Population
from pymoo.core.problem import Problem

from pymoo_mei import MEI
from pymoo_mei.space.box import Box
from pymoo_mei.surrogate.fit import Evidence
from pymoo_mei.surrogate.kernel import Lensed, Matern
from pymoo_mei.surrogate.lens import Lens
from pymoo_mei.surrogate.models import fit_outputs
from pymoo_mei.surrogate.posterior import Posterior
from pymoo_mei.surrogate.warp import Warp
from pymoo_mei.targeting.adaptive import PROCESS, SMOOTH
from tests.helpers import differences

rng = np.random.default_rng(0)
X, NEW = rng.random((20, 4)), rng.uniform(0.1, 0.9, (30, 4))
LENS = Lens(np.full(4, 99.0))  # the variables run from 1 to 100


def outputs(X):
    x = 1 + 99 * X
    return np.column_stack([np.sin(40 * X).sum(axis=1), x[:, 0] - 2 * x[:, 1], x[:, 2] / x[:, 3] ** 2])


def test_each_output_takes_the_form_that_suits_it():
    models, found = fit_outputs(X, outputs(X), 1, np.zeros(3), PROCESS, None, lens=LENS)
    assert found.forms.tolist() == [0, 1, 2]
    np.testing.assert_allclose(models.median(NEW)[:, 1], outputs(NEW)[:, 1], atol=0.01)
    np.testing.assert_allclose(models.median(NEW)[:, 2], outputs(NEW)[:, 2], rtol=0.05)


def test_a_refit_keeps_the_forms():
    previous = fit_outputs(X[:-1], outputs(X[:-1]), 1, np.zeros(3), PROCESS, None, lens=LENS)[1]
    assert fit_outputs(X, outputs(X), 1, np.zeros(3), PROCESS, previous, lens=LENS)[1].forms.tolist() == [
        0,
        1,
        2,
    ]


def test_a_lens_shows_the_logarithm_also_when_zoomed():
    np.testing.assert_allclose(LENS(X)[0], np.log10(1 + 99 * X) / 2)
    low, high = np.full(4, 0.1), np.full(4, 0.9)
    logs = [np.log(1 + 99 * each) for each in (NEW, low, high)]
    np.testing.assert_allclose(LENS.zoomed(low, high)(NEW)[0], (logs[0] - logs[1]) / (logs[2] - logs[1]))


def test_only_positive_numbers_that_are_not_on_a_log_scale_grow():
    low, high = np.array([2.0, 0, -1, 2, 1e-9]), np.array([10.0, 1, 1, 10, 1])
    assert Box(low, high, *np.zeros((2, 5), bool), log=(3,)).growth.tolist() == [4, 0, 0, 0, 9999]


@pytest.mark.parametrize("lens", [LENS, LENS.zoomed(np.full(4, 0.3), np.full(4, 0.7))])
def test_gradients_through_the_lenses(lens):
    matern = Matern(np.full((3, 4), 2.0), np.ones(3), np.full((3, 2), 0.3), np.full(3, 0.1), 2.0)
    kernel = Lensed(matern, lens.views(np.array([False, True, False])))
    posterior = Posterior.of(kernel, X, np.sin(X[:, :3]), np.full(3, 1e-4))
    ones = np.ones((3, 3))
    found = posterior.predict_with_pullback(NEW[:3])[1](ones, ones, None)
    expected = differences(lambda A: np.sum(posterior.predict(A)[:2]), NEW[:3])
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5)


def test_stacked_evidence_is_that_of_its_parts():
    U = np.abs(Warp.spanning(outputs(X), 3).forward(outputs(X))).T
    parts = [Evidence.of(X, U, np.zeros(3), PROCESS), Evidence.of(LENS(X)[0], U, np.zeros(3), SMOOTH)]
    whole, rows = Evidence.stacked(parts), np.arange(6) % 2 == 1
    alone = [np.concatenate(each) for each in zip(*(part(part.prior[0]) for part in parts), strict=True)]
    for found, expected in zip(whole.taking(rows)(whole.prior[0, rows]), alone, strict=True):
        np.testing.assert_allclose(found, expected[rows], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("bend", [1e-12, 0.3, 1e9])
def test_any_bend_keeps_the_range_and_its_slope(bend):
    warp, Y = (
        Warp.spanning(np.array([[2.0], [5.0]]), 1).bent(np.array([bend])),
        np.array([[2.0], [3.0], [5.0]]),
    )
    np.testing.assert_allclose(warp.forward(Y)[[0, 2], 0], [0, 1])
    np.testing.assert_allclose(warp.inverse(warp.forward(Y)), Y)
    slope = differences(lambda y: warp.forward(y).sum(), Y[1:2])
    np.testing.assert_allclose(np.exp(warp.log_slope(Y[1:2])), slope, rtol=1e-5)


def test_intervals_after_a_few_noisy_results_are_neither_too_sure_nor_absurd():
    widths, inside = [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X, y = rng.random((212, 8)), rng.standard_normal((212, 1))
        old = Population.new(X=X[:12], F=y[:12])
        problem = Problem(n_var=8, xl=0, xu=1)
        _, low, high = MEI(sampling=old).setup(problem, seed=0).result().predict(X[12:])
        widths.append((high - low).max())
        inside.append(np.mean((low <= y[12:]) & (y[12:] <= high)))
    assert max(widths) < 50 and np.mean(inside) > 0.85
