"""Which variables matter, by the models."""

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.search.space import DesignSpace
from pymoo_mei.surrogate.models import Models

N_SAMPLES = 1024


def importance(models: Models, space: DesignSpace) -> Array:
    """Sobol total effects (k, v) on the predicted medians, scaled to sum to 1; zeros for a flat output.

    Variables are uniform and independent. The estimator is Jansen's: half the mean squared change when
    one variable is drawn afresh.
    """
    from scipy.stats import qmc

    box, v, rng = space.unrepaired(), len(space.low), np.random.default_rng(0)
    first, second = np.hsplit(qmc.Sobol(2 * v, rng=0).random(N_SAMPLES), 2)

    def median(quantiles: Array) -> Array:
        return models.median(box.inputs(box.rows(quantiles, rng))) / np.abs(models.warp.unit)

    base = median(first)
    effects = np.zeros((base.shape[1], v))
    for i in np.flatnonzero(space.free):
        effects[:, i] = ((median(np.where(np.arange(v) == i, second, first)) - base) ** 2).mean(axis=0)
    total = effects.sum(axis=1, keepdims=True)
    return effects / np.where(total > 1e-18, total, np.inf)
