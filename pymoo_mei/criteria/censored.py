"""As `normal`, for a cost that has a floor: a bounded output, or the distance from the middle of a band.

Y is normal. A bounded cost is max(Y, floor). A band's cost is below a level when Y lies between that level
and its `mirror` image on the other side of the floor. `floor` is -inf, and `mirror` NaN, where there is none.
"""

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.criteria import normal

# The least distance from a floor to a level, on the models' scale, on which an output's range is about 1.
# Below the first, the differences of expected improvements would be lost to rounding, and below the second
# those of probabilities.
NARROWEST, NARROWEST_BAND = 1e-4, 1e-10

Edges = tuple[Array, Array]  # floor and mirror, shaped as the levels


def log_ei(mean: Array, std: Array, level: Array, edges: Edges | None) -> tuple[Array, Array, Array]:
    """log E[(level - cost)+].

    The improvement rises from 0 at the level to its most at the floor. It stays there, or for a band falls
    to 0 again at the mirror. So it is a sum of three hinges (t - Y)+, and its mean one of three plain EIs.
    """
    if edges is None:
        return normal.log_ei(mean, std, level)
    has_floor = np.isfinite(edges[0])
    x, side, near, far = _reflected(mean, level, edges, NARROWEST)
    terms = np.array([normal.log_ei(x, std, t) for t in (near, 0 * near, -np.nan_to_num(far))])
    ratio = np.nan_to_num(near / far)
    weights = np.array([1 + 0 * ratio, -(1 + ratio) * has_floor, ratio]) * np.exp(
        np.minimum(terms[:, 0] - terms[0, 0], 0)
    )
    total = np.maximum(weights.sum(axis=0), 1e-14)
    d_mean, d_std = (weights[:, None] * terms[:, 1:]).sum(axis=0) / total
    height = np.where(side < 0, far, 1.0) / np.where(side < 0, near, 1.0)
    return terms[0, 0] + np.log(total * height), side * d_mean, d_std


def log_below(mean: Array, std: Array, level: Array, edges: Edges | None) -> tuple[Array, Array, Array]:
    """log P(cost < level), with a level below the floor taken to be on it."""
    if edges is None:
        return normal.log_below(mean, std, level)
    x, side, near, far = _reflected(mean, level, edges, NARROWEST_BAND)
    upper, lower = (np.array(normal.log_below(x, std, t)) for t in (near, -np.nan_to_num(far)))
    share = np.exp(np.minimum(lower[0] - upper[0], -1e-14)) * np.isfinite(far)
    d_mean, d_std = (upper[1:] - share * lower[1:]) / (1 - share)
    return upper[0] + np.log1p(-share), side * d_mean, d_std


def _reflected(mean: Array, level: Array, edges: Edges, least: float) -> tuple[Array, Array, Array, Array]:
    """The mean's height above the floor, its side (1 or -1), and the distances to the near and far edge.

    The near edge is the one on the mean's side, and both are measured from the floor. A band is reflected so
    that the mean lies above its middle, since the formulas are exact in that tail.
    """
    floor, mirror = edges
    origin = np.where(np.isfinite(floor), floor, 0.0)
    up = np.where(np.isfinite(floor), np.maximum(level - origin, least), level)
    down = np.maximum(origin - mirror, least)
    side = np.where(np.isfinite(mirror) & (mean < origin), -1.0, 1.0)
    return side * (mean - origin), side, np.where(side < 0, down, up), np.where(side < 0, up, down)
