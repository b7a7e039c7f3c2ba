"""How one output follows its counterpart in a related source, judged from a few results.

On the source's warped scale, in units of the source's spread and counted from its mean,

    z(x) = offset + scale s(x) + size delta(x),

where s is the source's posterior and delta is one of a few given processes. The offset and the scale have
normal priors and are integrated out. The size is summed over a grid, since two or three results cannot fix
it. The rival is the same model with no scale: a source that has nothing to do with the output.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from pymoo_mei._arrays import Array
from pymoo_mei.surrogate.linalg import inverse_cholesky

SIZES = np.geomspace(1e-3, 10.0, 33)
# Log-normal priors on the size, as (median, deviation of the logarithm).
Prior = tuple[float, float]
RELATED_SIZE, UNRELATED_SIZE = (0.1, 1.0), (1.0, 0.7)
SCALE_DEVIATION = 0.3  # about a mean of 1
OFFSET = 1.0  # its variance, over the square of the size
# The prior odds that a source which the user names is a good one. An output follows a good source with
# probability FOLLOWS, and any other with 1 - FOLLOWS.
PRIOR_ODDS, FOLLOWS = 3.0, 0.9


@dataclass(frozen=True)
class Alignments:
    """One output's n results, mapped onto the source's scale in r different ways.

    Attributes
    ----------
    Z, log_slopes : (r, n) arrays
        The mapped results, and the logarithm of each map's slope at them.
    anchor : int
        All maps but the first are shifted so that this result fits. It is then no evidence in itself.
    log_priors : (2, r) array
        Of each map, its shift included: if the source is related, and if it is not.
    """

    Z: Array
    log_slopes: Array
    anchor: int
    log_priors: Array


@dataclass(frozen=True)
class Agreement:
    """The `evidence`, as a log Bayes factor, that the source is related, and the likeliest way that it is.

    `alignment` and `shape` are indices: of the map to the source's scale, and of delta's process.
    """

    evidence: float = 0.0
    alignment: int = 0
    shape: int = 0
    scale: float = 1.0
    size: float = RELATED_SIZE[0]


def agreement(
    alignments: Alignments, mean: Array, known: Array, noise: Array | float, shapes: Array, rival: float
) -> Agreement:
    """How well n results of one output agree with the source.

    Parameters
    ----------
    alignments : Alignments
    mean, known : (n,) and (n, n) arrays
        The source's posterior mean and covariance at their designs.
    noise : (n,) array or float
        The variance that is known to be in each result.
    shapes : (s, n, n) array
        The covariances that delta may have.
    rival : float
        The log evidence for any other account of the results in which the source plays no part.
    """

    def weighed(residuals: Array, fixed: Array, prior: Prior, log_priors: Array) -> tuple[Array, Array]:
        """Log densities (s, r, sizes) of the results under one hypothesis; the rest as `log_evidence`."""
        i, (density, pulls) = alignments.anchor, log_evidence(residuals, fixed, shapes, prior, mean)
        variances = (fixed[i, i] + (shapes[:, i, i, None] + OFFSET) * SIZES**2)[:, None]
        alone = (
            alignments.log_slopes[:, i, None]
            - (residuals[:, i, None] ** 2 / variances + np.log(variances)) / 2
        )
        density[:, 1:] -= alone[:, 1:]
        return density + (log_priors + alignments.log_slopes.sum(axis=1))[:, None], pulls

    white = noise * np.eye(len(mean))
    fixed = known + SCALE_DEVIATION**2 * np.outer(mean, mean) + white
    related, pulls = weighed(alignments.Z - mean, fixed, RELATED_SIZE, alignments.log_priors[0])
    unrelated = weighed(alignments.Z, white, UNRELATED_SIZE, alignments.log_priors[1])[0]
    evidence = logsumexp(related) - np.logaddexp(logsumexp(unrelated), rival)

    totals = logsumexp(related, axis=2)
    best = np.unravel_index(totals.argmax(), totals.shape)
    weights = softmax(related[best])
    scale, size = 1 + SCALE_DEVIATION**2 * weights @ pulls[best], np.exp(weights @ np.log(SIZES))
    return Agreement(float(evidence), int(best[1]), int(best[0]), float(scale), float(size))


def trust(evidence: Array) -> Array:
    """The probability (k,) that each output follows the source, from the `evidence` (k,) of all of them."""
    priors = np.log([[FOLLOWS], [1 - FOLLOWS]])
    either = np.logaddexp(priors + evidence, priors[::-1])
    good_or_not = softmax(either.sum(axis=1) + np.log([PRIOR_ODDS, 1]))
    return np.asarray(good_or_not @ np.exp(priors + evidence - either))


def log_evidence(
    residuals: Array, fixed: Array, shapes: Array, prior: Prior, feature: Array
) -> tuple[Array, Array]:
    """The log densities (s, r, sizes) of `residuals` (r, n) with their priors; and feature' K^-1 residuals.

    K = fixed + size^2 (shape + OFFSET). One basis makes that diagonal for every size.
    """
    whitener = inverse_cholesky(shapes + OFFSET)
    eigenvalues, vectors = np.linalg.eigh(whitener @ fixed @ whitener.mT)
    basis = whitener.mT @ vectors
    variances = eigenvalues.clip(0)[:, :, None] + SIZES**2
    projected = residuals @ basis
    log_prior = -((np.log(SIZES / prior[0]) / prior[1]) ** 2) / 2
    log_prior -= logsumexp(log_prior) + np.log(len(shapes))
    volume = (
        np.log(whitener.diagonal(axis1=1, axis2=2)).sum(axis=1)[:, None] - np.log(variances).sum(axis=1) / 2
    )
    density = volume[:, None] - projected**2 @ (0.5 / variances) + log_prior
    return density, (projected * (feature @ basis)[:, None]) @ (1 / variances)
