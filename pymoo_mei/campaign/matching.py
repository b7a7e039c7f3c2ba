"""Which of the designs that we know a told one stands for. Files and labs round what they are given."""

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.search.space import DesignSpace

# Shares of each range. Within the first, a difference is what a file does to digits. A lab's may reach
# the second, or the third if the value is so round that rounding explains it.
DIGITS, NEAR, ROUNDED = 1e-4, 0.01, 0.05
STEPS = np.outer(10.0 ** np.arange(-3, 1), [1, 2, 2.5, 5]).ravel()  # times a range's power of ten


def offsets(space: DesignSpace, told: Array, known: Array) -> Array:
    """Distances (t, k, v) between rows, as shares of each range; infinite between two options."""
    gaps = np.nan_to_num(np.abs(told[:, None] - known), nan=np.inf)
    return np.where(space.unordered & (gaps > 0), np.inf, gaps / _ranges(space))


def match(space: DesignSpace, told: Array, waiting: Array) -> dict[int, int]:
    """For the `told` rows (t, v) that plainly belong to one of `waiting` (k, v), its index."""
    if not len(told) or not len(waiting):
        return {}
    from scipy.optimize import linear_sum_assignment

    pairs: dict[int, int] = {}
    apart = offsets(space, told, waiting)
    distance = np.sqrt((np.minimum(apart, 1) ** 2).mean(axis=2))
    for tolerance in (DIGITS, np.clip(_roundness(space, told), NEAR, ROUNDED)[:, None] * (1 + 1e-9)):
        fits = np.asarray((apart <= tolerance).all(axis=2))
        fits[list(pairs)] = fits[:, list(pairs.values())] = False
        for i, j in zip(*linear_sum_assignment(np.where(fits, distance, 1e3)), strict=True):
            if fits[i, j]:
                pairs[int(i)] = int(j)
    return pairs


def kept_inside(space: DesignSpace, row: Array) -> Array:
    """Lost digits must not carry a design that we asked for out of its bounds."""
    inside = np.clip(row, space.low, space.high)
    return np.where(np.abs(inside - row) <= DIGITS * _ranges(space), inside, row)


def _ranges(space: DesignSpace) -> Array:
    return np.where(space.free, space.width, np.abs(space.low)) + 1e-300


def _roundness(space: DesignSpace, rows: Array) -> Array:
    """The coarsest step (t, v) of which each value is a multiple, as a share of its range."""
    ranges = _ranges(space)
    steps = 10.0 ** np.floor(np.log10(ranges))[:, None] * STEPS
    multiples = np.clip(rows, -1e6 * ranges, 1e6 * ranges)[:, :, None] / steps
    return np.where(np.abs(multiples - multiples.round()) < 1e-4, steps, 0).max(axis=2) / ranges
