"""Widening the models by as much as their latest predictions were wrong.

A search picks the designs that its model flatters most, and hyperparameters fitted to few results
are too sure. So errors are taken one step ahead: with the hyperparameters of before the result.
"""

import numpy as np

from pymoo_mei._arrays import Array

WINDOW = 12  # errors that are remembered
MEMORY = 0.85  # the weight of each, relative to the next
# As if this many errors of this size had been seen already.
PRIOR_WEIGHT, PRIOR_ERROR = 2.0, 1.3
CAP = 6.0  # deviations: one wild error must not blind the models for long


def inflation(errors: Array) -> Array:
    """The factor (k,) on each output's deviation, from errors (w, k) in deviations, oldest first."""
    weights = MEMORY ** np.arange(len(errors))[::-1, None] * np.isfinite(errors)
    squares = np.minimum(np.nan_to_num(errors) ** 2, CAP**2)
    total = (weights * squares).sum(axis=0) + PRIOR_WEIGHT * PRIOR_ERROR**2
    return np.maximum(np.sqrt(total / (weights.sum(axis=0) + PRIOR_WEIGHT)), 1.0)
