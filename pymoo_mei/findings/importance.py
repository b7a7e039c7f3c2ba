"""Which variables matter, by the models."""

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.space.sampling import unused
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.surrogate.models import Models

N_SAMPLES = 1024


def importance(models: Models, space: DesignSpace) -> Array:
    """Sobol total effects (k, v) on the predicted medians, scaled to sum to 1; zeros for a flat output.

    The estimator is Jansen's: half the mean squared change when one variable is drawn afresh. The designs
    are uniform in the box, or else come from the pool or from within the rules. Other variables then give
    way to the fresh one as far as linear rules ask, since the models know nothing beyond them.
    """
    from scipy.stats import qmc

    v, rng = len(space.low), np.random.default_rng(0)
    first, second = map(space.at, np.hsplit(qmc.Sobol(2 * v, rng=0).random(N_SAMPLES), 2))
    if space.is_narrowed:
        rows = unused(space, space.inputs(first[:0]), 2 * N_SAMPLES, rng)
        first, second = (rows[rng.integers(len(rows), size=N_SAMPLES)] for _ in range(2))

    def median(rows: Array) -> Array:
        return models.median(space.inputs(rows)) / np.abs(models.warp.unit)

    base = median(first)
    effects = np.zeros((base.shape[1], v))
    for i in np.flatnonzero(space.free).tolist():
        changed = space.projected_onto_rules(np.where(np.arange(v) == i, second, first), rng, held=i)
        effects[:, i] = ((median(changed) - base) ** 2).mean(axis=0)
    total = effects.sum(axis=1, keepdims=True)
    return effects / np.where(total > 1e-18, total, np.inf)
