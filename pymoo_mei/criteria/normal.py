"""Logarithms of a normal variable's expected improvement and probability, finite in any tail.

Each function broadcasts, and returns the value with its derivatives in the mean and the deviation.
"""

import numpy as np
from scipy.special import erfcx, log_ndtr

from pymoo_mei._arrays import Array

ROOT_2PI = np.sqrt(2 * np.pi)
# Beyond this many deviations 1 - a M(a) cancels, and its series is exact to rounding.
FAR = 1e3


def log_ei(mean: Array, std: Array, level: Array) -> tuple[Array, Array, Array]:
    """log E[(level - Y)+], which is log std + log h(z) with h(z) = phi(z) + z Phi(z).

    With Mills's ratio M, h(-a) = phi(a) (1 - a M(a)) and h(a) = a + h(-a). For z < 0 the factor
    exp(-z^2 / 2), which would underflow, is left out of h, phi and Phi and put in as a logarithm.
    """
    z = (level - mean) / std
    a, above = np.abs(z), np.maximum(z, 0)
    mills = erfcx(a * np.sqrt(0.5)) * (ROOT_2PI / 2)
    tail = np.where(a < FAR, 1 - a * mills, 1 / (a * a + 3))
    density = np.exp(-0.5 * above * above) / ROOT_2PI
    ei = std * (above + density * tail)
    mills *= density
    below = z - above
    return np.log(ei) - 0.5 * below * below, np.where(z > 0, mills - 1, -mills) / ei, density / ei


def log_below(mean: Array, std: Array, level: Array | float) -> tuple[Array, Array, Array]:
    """log P(Y < level)."""
    z = (level - mean) / std
    # phi / Phi by erfcx, which overflows where the ratio is 0 anyway.
    d_mean = -(2 / ROOT_2PI) / erfcx(np.minimum(z, 30.0) * -np.sqrt(0.5)) / std
    return log_ndtr(z), d_mean, d_mean * z
