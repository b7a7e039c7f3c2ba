import numpy as np
import pytest
from scipy.stats import multivariate_normal

from pymoo_mei.surrogate import agreement
from pymoo_mei.surrogate.models import fit_outputs
from pymoo_mei.surrogate.sources import Source, with_best_source
from pymoo_mei.targeting.adaptive import PROCESS
from tests.helpers import differences

EXACT = np.zeros(2)
RNG = np.random.default_rng(0)
THEIRS, OURS, UNSEEN = RNG.random((30, 2)), RNG.random((8, 2)), RNG.random((200, 2))


def truth(X):
    return np.column_stack([np.sin(5 * X[:, 0]) + X[:, 1], np.cos(4 * X[:, 1]) * (1 + X[:, 0])])


def plain(X, Y, noise=EXACT):
    return fit_outputs(X, Y, 2, noise, PROCESS, None)[0]


def linked(theirs, n=3, ours=truth, noise=EXACT, X=THEIRS):
    Y, source = ours(OURS[:n]), Source(plain(X, theirs(X), noise), theirs(X), is_coarse=True)
    return with_best_source(plain(OURS[:n], Y, noise), [source], OURS[:n], Y, noise, np.ones(Y.shape))


def error(models, ours=truth):
    return np.sqrt(((models.median(UNSEEN) - ours(UNSEEN)) ** 2).mean(axis=0)) / ours(UNSEEN).std(axis=0)


def half_related(X):
    return truth(X) * [1.2, -1] + 0.1 * X


@pytest.mark.parametrize(
    ("scale", "offset", "n"),
    [(1, 0, 2), (1, 0.5, 2), (1.4, -0.3, 3), (1, 100, 3), (1000, 0, 4), (0.01, 5, 4)],
)
def test_a_few_results_fix_the_scale_and_the_offset(scale, offset, n):
    models = linked(lambda X: scale * truth(X) + offset, n)
    assert models.link.trusted.all()
    assert (error(models) < 0.25).all()
    assert (error(plain(OURS[:n], truth(OURS[:n]))) > 0.6).all()


def test_a_smooth_discrepancy_is_learnt():
    def theirs(X):
        return truth(X) + 0.8 * X[:, ::-1] ** 2

    assert (error(linked(theirs, 8)) < error(linked(theirs, 2)) / 2).all()


def test_an_offset_is_learnt_for_a_skewed_output():
    def skewed(X):
        return np.exp(3 * truth(X))

    low = skewed(UNSEEN)[:, 0] < np.median(skewed(UNSEEN)[:, 0])
    models = linked(lambda X: skewed(X) + 10, 5, skewed)
    assert np.median(np.abs(models.median(UNSEEN) - skewed(UNSEEN))[low, 0]) < 1


def test_an_output_that_the_source_gets_wrong_keeps_its_own_model():
    models, own = linked(half_related, 8), plain(OURS, truth(OURS))
    assert models.link.trusted.tolist() == [True, False]
    for found, wanted in zip(
        models.posterior.predict(UNSEEN)[:2], own.posterior.predict(UNSEEN), strict=False
    ):
        np.testing.assert_allclose(found[:, 1], wanted[:, 1], atol=1e-5)
    assert models.warp.bend[1] == own.warp.bend[1]


def test_a_source_that_is_wrong_throughout_changes_nothing():
    models = linked(lambda X: truth(1 - X[:, ::-1]), 6)
    assert models.link is None and not models.links[0].trusted.any()
    np.testing.assert_array_equal(models.median(UNSEEN), plain(OURS[:6], truth(OURS[:6])).median(UNSEEN))


@pytest.mark.parametrize("level", [0.1, np.nan])
def test_noise_is_not_taken_for_a_discrepancy(level):
    def noisy(X):
        return truth(X) + np.random.default_rng(len(X)).normal(0, 0.1, (len(X), 2))

    models = linked(noisy, 8, noisy, np.full(2, level))
    assert models.link.trusted.all() and (error(models) < 0.25).all()
    assert (np.abs(models.median(OURS) - noisy(OURS)).max(axis=0) > 0.02).all()


def test_the_posterior_is_that_of_the_joint_process():
    posterior = linked(half_related, 8, X=THEIRS[:12]).widened(np.array([2.0, 3.0])).posterior
    kernel, n, x = posterior.kernel, posterior.n_source, UNSEEN[:1]
    inputs, is_ours = np.vstack([posterior.X, x, x]), np.r_[[False] * n, [True] * 8, False, True]
    source, others = (
        sum(each.against(inputs)(inputs)[0][0] for each in part) for part in ([kernel.source], kernel.others)
    )
    weights = np.where(is_ours, kernel.scale[0], 1)
    K = np.outer(weights, weights) * source
    K += np.outer(is_ours, is_ours) * (kernel.alike[0] * source + kernel.constant[0] + others)
    K = 4 * K + np.diag(np.r_[np.where(is_ours[:-1], posterior.noise[0], 4 * kernel.source_noise[0]), 0])

    def variance(given):
        return K[-1, -1] - K[-1, :given] @ np.linalg.solve(K[:given, :given], K[:given, -1])

    assert posterior.predict(x).std[0, 0] ** 2 == pytest.approx(variance(n + 8), rel=1e-3)
    assert posterior.variance_removed_by_source(x)[0] == pytest.approx(
        [variance(n + 8) - variance(n + 9), 0], rel=1e-3
    )


def test_gradients():
    posterior, weights = (
        linked(half_related, 8).posterior.condition_on_pending(UNSEEN[5:7]),
        RNG.normal(size=(3, 3, 2)),
    )

    def value(X):
        mean, std, loadings = posterior.predict(X)
        return (weights[0] * mean + weights[1] * std).sum() + (weights[2] * loadings[0]).sum()

    gradient = posterior.predict_with_pullback(UNSEEN[:3])[1](weights[0], weights[1], weights[2:])
    np.testing.assert_allclose(gradient, differences(value, UNSEEN[:3], 1e-5), rtol=1e-3, atol=1e-4)


def test_the_evidence_is_a_normal_density_for_every_size():
    roots, residuals, feature = RNG.normal(size=(2, 4, 4)), RNG.normal(size=(1, 4)), RNG.normal(size=4)
    fixed, shape = roots @ roots.mT
    density, pulls = agreement.log_evidence(residuals, fixed, shape[None], (1.0, 1e9), feature)
    covariances = [fixed + size**2 * (shape + agreement.OFFSET) for size in agreement.SIZES]
    wanted = np.array([multivariate_normal(cov=K).logpdf(residuals[0]) for K in covariances])
    np.testing.assert_allclose(density[0, 0], wanted + 2 * np.log(2 * np.pi) - np.log(len(wanted)), rtol=1e-6)
    np.testing.assert_allclose(pulls[0, 0], [feature @ np.linalg.solve(K, residuals[0]) for K in covariances])


def test_outputs_vouch_for_each_other_but_each_can_differ():
    assert agreement.trust(np.array([0.0, -8]))[0] < 0.5 < agreement.trust(np.array([0.0, 0]))[0]
    assert agreement.trust(np.array([8.0, -8])).round().tolist() == [1, 0]
