"""How well the models predict results that they have not seen."""

import numpy as np
from scipy.special import ndtri

from pymoo_mei._arrays import Array
from pymoo_mei.surrogate.models import Models


def left_out(models: Models, Y: Array, output: int, level: float) -> Array:
    """Rows (4, c): one output's results in `Y` (n, k), and their median, low and high from the others."""
    error, std = models.posterior.leave_one_out(len(Y))
    mean, z = models.warp.forward(Y) - error, ndtri((1 + level) / 2)
    columns = np.array([Y, *(models.warp.inverse(mean + k * std) for k in (0, -z, z))])
    return columns[:, np.isfinite(Y[:, output]), output]
