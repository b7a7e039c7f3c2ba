"""Criteria for a batch: smoothed, in log space, on fixed quasi-Monte Carlo draws.

The plain estimate is flat wherever no draw improves on the target. Here (t)+ becomes the positive
root of p^2 - t p = width^2, which decays like width^2 / |t|, and the maximum becomes a p-norm.
"""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from pymoo_mei._arrays import Array
from pymoo_mei.criteria.sobol import sobol

NORM = 20.0  # the p of the p-norm: q equal terms count q^(1/p) times as much as one


@lru_cache(maxsize=8)
def normal_draws(n_draws: int, n_obj: int, q: int) -> Array:
    """Standard normal Sobol draws (m, q, s), always the same; `n_draws` is a power of two."""
    unit = sobol(n_draws, q * n_obj).clip(1e-10, 1 - 1e-10)
    draws = np.ascontiguousarray(ndtri(unit).reshape(n_draws, q, n_obj).T)
    draws.flags.writeable = False
    return draws


def log_improvement(Y: Array, ref_point: Array, width: Array) -> tuple[Array, Array]:
    """Smoothed log (R - Y)+ of draws `Y` (m, c, s), and its derivative; `width` is (m,)."""
    t = ref_point[:, None, None] - Y
    width = width[:, None, None]
    root = np.sqrt(t * t + 4 * width * width)
    # The two roots multiply to width^2; taking the one from the other avoids cancellation.
    return np.log(width) + np.copysign(np.log((root + np.abs(t)) / (2 * width)), t), -1 / root


def log_batch(terms: Array, *, product_first: bool) -> tuple[float, Array]:
    """log q-mEI, or log mq-EI, from `log_improvement` (m, q, s); and the gradient in it."""
    groups = terms.sum(axis=0, keepdims=True) if product_first else terms
    best, by_point = _log_sum_exp(NORM * groups, axis=1)
    value, by_draw = _log_sum_exp(best / NORM, axis=2)
    total = float(value.sum() - len(groups) * np.log(terms.shape[2]))
    return total, np.broadcast_to(by_point * by_draw, terms.shape)


def log_extension(terms: Array, held: Array, *, product_first: bool) -> tuple[Array, Array]:
    """The log criterion (c,) with each candidate added to the batch, and its gradient in `terms` (m, c, s).

    `held` is `best_so_far` of the other points. For q-mEI the value is the log of what the point
    adds, which has the batch's maximiser without levelling off where the point adds little.
    """
    if product_first:
        excess = terms.sum(axis=0, keepdims=True) - held
        # (ratio - 1)+ is smoothed as above, with width^2 = ratio / NORM^2.
        ratio = np.exp(np.clip(excess, -300.0, 300.0))
        t = ratio - 1
        root = np.sqrt(t * t + 4 * ratio / NORM**2)
        gain = np.where(t > 0, (root + t) / 2, 2 * ratio / NORM**2 / (root + np.abs(t)))
        combined = held + np.log(gain) + (excess - np.log(ratio))
        slope = ratio * (1 + 1 / (NORM**2 * gain)) / root
    else:
        combined = np.logaddexp(NORM * terms, NORM * held) / NORM
        slope = np.exp(NORM * (terms - combined))
    value, by_draw = _log_sum_exp(combined, axis=2)
    total = value.sum(axis=(0, 2)) - len(value) * np.log(terms.shape[2])
    return total, np.broadcast_to(by_draw * slope, terms.shape)


def best_so_far(terms: Array, *, product_first: bool) -> Array:
    """Per draw, the log of the best improvement among the points of `terms` (m, h, s)."""
    groups = terms.sum(axis=0, keepdims=True) if product_first else terms
    return groups.max(axis=1, keepdims=True)


def _log_sum_exp(values: Array, axis: int) -> tuple[Array, Array]:
    """The value, with `axis` kept, and its gradient."""
    largest = values.max(axis=axis, keepdims=True)
    weights = np.exp(np.maximum(values - largest, -100.0))
    total = weights.sum(axis=axis, keepdims=True)
    return largest + np.log(total), weights / total
