"""The criteria as the paper defines them, unsmoothed, for use with any model."""

import numpy as np
from numpy.typing import ArrayLike

from pymoo_mei._arrays import Array, dominated_volume
from pymoo_mei.criteria.batch import normal_draws
from pymoo_mei.criteria.boxes import decompose
from pymoo_mei.criteria.normal import log_ei
from pymoo_mei.criteria.single import log_ehi, log_mei

MAX_BOXES = 20_000
N_DRAWS = 2**14
MAX_TERMS = 2_000_000  # designs times boxes in memory at once


def mei(mean: ArrayLike, std: ArrayLike, ref_point: ArrayLike) -> Array:
    """Product over the objectives of E[(R_j - Y_j)+].

    Parameters
    ----------
    mean, std : (n, m) arrays
        Of independent normal objectives at n designs. A deviation may be 0.
    ref_point : (m,) array

    Returns
    -------
    (n,) array
    """
    return np.exp(log_mei(*_marginals(mean, std, ref_point))[0])


def ehi(mean: ArrayLike, std: ArrayLike, front: ArrayLike, ref_point: ArrayLike) -> Array:
    """Expected gain (n,) in the hypervolume of `front` (p, m) up to `ref_point`; see `mei`.

    Exact, unless the front is so large that `pymoo_mei.metrics.hypervolume` has to estimate too.
    """
    mu, sigma, ref = _marginals(mean, std, ref_point)
    points = _finite("front", front)
    if points.size and points.shape[-1] != len(ref):
        raise ValueError(f"front must have shape (p, {len(ref)}), got {points.shape}.")
    points = points.reshape(-1, len(ref))
    boxes = decompose(points, ref, MAX_BOXES)
    if not boxes.exact:
        inside = points[(points < ref).all(axis=1)]
        return np.array([_ehi_by_volume(*row, inside, ref) for row in zip(mu, sigma, strict=True)])
    parts = np.array_split(np.arange(len(mu)), 1 + len(mu) * max(boxes.sides.shape) // MAX_TERMS)
    return np.exp(np.concatenate([log_ehi(mu[rows], sigma[rows], boxes)[0] for rows in parts]))


def qmei(mean: ArrayLike, cov: ArrayLike, ref_point: ArrayLike) -> float:
    """E[max over the batch of the product over the objectives of (R_j - Y_j)+].

    Parameters
    ----------
    mean : (q, m) array
    cov : (m, q, q) array
        Each objective's covariance within the batch. It may be singular.
    ref_point : (m,) array

    Returns
    -------
    float
        An estimate on 16,384 fixed quasi-Monte Carlo draws.
    """
    return float(_improvements(mean, cov, ref_point).prod(axis=0).max(axis=0).mean())


def mqei(mean: ArrayLike, cov: ArrayLike, ref_point: ArrayLike) -> float:
    """Product over the objectives of E[max over the batch of (R_j - Y_j)+]; see `qmei`.

    The paper's counter-example: it rewards a batch in which each design serves one objective,
    even if none of them dominates the target.
    """
    return float(_improvements(mean, cov, ref_point).max(axis=1).mean(axis=1).prod())


def _ehi_by_volume(mean: Array, std: Array, front: Array, ref_point: Array) -> float:
    """The EHI of one design as a hypervolume: mapping each axis by its EI turns the one into the other."""
    whole = log_ei(mean, std, ref_point)[0]
    covered = dominated_volume(np.exp(log_ei(mean, std, front)[0] - whole), np.ones(len(mean)))
    return float(np.exp(whole.sum()) * max(1 - covered, 0.0))


def _improvements(mean: ArrayLike, cov: ArrayLike, ref_point: ArrayLike) -> Array:
    """Draws (m, q, s) of (R - Y)+."""
    mu, ref = _mean_and_target(mean, ref_point)
    (q, m), covariance = mu.shape, _finite("cov", cov)
    if covariance.shape != (m, q, q):
        raise ValueError(f"cov must have shape (m, q, q) = {(m, q, q)}, got {covariance.shape}.")
    variances, axes = np.linalg.eigh(covariance)
    # Largest first, since the leading Sobol coordinates are the most even.
    root = (axes * np.sqrt(np.maximum(variances, 0))[:, None, :])[:, :, ::-1]
    return np.maximum((ref - mu).T[:, :, None] - root @ normal_draws(N_DRAWS, m, q), 0)


def _marginals(mean: ArrayLike, std: ArrayLike, ref_point: ArrayLike) -> tuple[Array, Array, Array]:
    (mu, ref), sigma = _mean_and_target(mean, ref_point), np.atleast_2d(_finite("std", std))
    if sigma.shape != mu.shape or (sigma < 0).any():
        raise ValueError(f"std must be non-negative with the shape of mean, {mu.shape}.")
    # Stands in for a deviation of 0, without letting (R - mean) / std overflow.
    return mu, np.maximum(sigma, 1e-40 * (np.abs(mu) + np.abs(ref)) + 1e-100), ref


def _mean_and_target(mean: ArrayLike, ref_point: ArrayLike) -> tuple[Array, Array]:
    mu, ref = np.atleast_2d(_finite("mean", mean)), _finite("ref_point", ref_point)
    if mu.ndim != 2 or ref.shape != mu.shape[1:]:
        raise ValueError(f"mean must be (n, m) and ref_point (m,), got {mu.shape} and {ref.shape}.")
    return mu, ref


def _finite(name: str, values: ArrayLike) -> Array:
    array = np.asarray(values, dtype=float)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {values!r}.")
    return array
