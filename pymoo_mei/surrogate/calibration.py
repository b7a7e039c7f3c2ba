"""Factors that widen the models' deviations by as much as their predictions were wrong.

A search picks the designs that its model overrates most, and hyperparameters fitted to few results are
overconfident. So a run's errors are taken one step ahead: with the hyperparameters from before the result.
Results that came all at once have no such history, and are cross-validated instead.
"""

import numpy as np
from scipy.special import ndtri, stdtrit

from pymoo_mei._arrays import Array

WINDOW = 12  # errors that are remembered
MEMORY = 0.85  # the weight of each, relative to the next
# As if this many errors of this size had been seen already.
PRIOR_WEIGHT, PRIOR_ERROR = 2.0, 1.3
CAP = 6.0  # the largest error that counts, in deviations, so that one outlier does not widen them for long
QUANTILE = 0.95  # at which a normal interval is made as wide as Student's


def inflation(errors: Array, expected: Array | float = PRIOR_ERROR) -> Array:
    """The factor (k,) on each output's deviation, from a run's errors (w, k) in deviations, oldest first."""
    return _weighted_rms(errors, MEMORY ** np.arange(len(errors))[::-1, None], expected)


def validated_inflation(errors: Array, groups: Array) -> Array:
    """The factor (k,) from the errors (n, k) of cross-validation, whose `groups` (n, k) count once each.

    Few groups leave the size of the errors in doubt, which widens an interval as in Student's t.
    """
    weights = np.zeros(errors.shape)
    for j, seen in enumerate(np.isfinite(errors).T):
        weights[seen, j] = 1 / np.bincount(groups[seen, j])[groups[seen, j]]
    freedom = np.maximum(weights.sum(axis=0) - 1, 2)
    return np.asarray(
        _weighted_rms(errors, weights, PRIOR_ERROR) * stdtrit(freedom, QUANTILE) / ndtri(QUANTILE)
    )


def _weighted_rms(errors: Array, weights: Array, expected: Array | float) -> Array:
    """The weighted root mean square (k,) of the `errors`, shrunk towards `expected`, and at least 1."""
    weights, squares = weights * np.isfinite(errors), np.minimum(np.nan_to_num(errors) ** 2, CAP**2)
    total = (weights * squares).sum(axis=0) + PRIOR_WEIGHT * expected**2
    return np.maximum(np.sqrt(total / (weights.sum(axis=0) + PRIOR_WEIGHT)), 1.0)
