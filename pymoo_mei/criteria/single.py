"""Criteria for one design, in log space.

`mean` and `std` are (c, m). Each function returns values (c,) and gradients (c, m) in both.
`edges` are those of the levels, if some costs have a floor.
"""

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.criteria.boxes import Boxes
from pymoo_mei.criteria.censored import Edges, log_below, log_ei


def log_mei(
    mean: Array, std: Array, ref_point: Array, edges: Edges | None = None
) -> tuple[Array, Array, Array]:
    """log of the product of the objectives' expected improvements on `ref_point`."""
    value, d_mean, d_std = log_ei(mean, std, ref_point, edges)
    return value.sum(axis=1), d_mean, d_std


def log_all_below(
    mean: Array, std: Array, limits: Array, edges: Edges | None = None
) -> tuple[Array, Array, Array]:
    """log probability that every output is below its limit: feasible, or dominating a target."""
    value, d_mean, d_std = log_below(mean, std, limits, edges)
    return value.sum(axis=1), d_mean, d_std


def log_ehi(mean: Array, std: Array, boxes: Boxes, edges: Edges | None = None) -> tuple[Array, Array, Array]:
    """log EHI: the log of the sum over boxes of the product over sides of EI(upper) - EI(lower)."""
    at_level, d_mean, d_std = log_ei(mean[:, boxes.objective], std[:, boxes.objective], boxes.level, edges)
    top = at_level[:, boxes.upper]
    # A side of no width keeps a trace of one, so that its logarithm stays finite.
    ratio = np.exp(np.minimum(at_level[:, boxes.lower] - top, -1e-15)) * boxes.bounded
    rest = 1 - ratio
    in_box = (top + np.log(rest)) @ boxes.sides
    largest = in_box.max(axis=1)
    in_box -= largest[:, None]
    weights = np.exp(np.maximum(in_box, -100.0, out=in_box), out=in_box)  # underflow is slow
    total = weights.sum(axis=1)
    by_side = (weights @ boxes.sides.T) / (rest * total[:, None])

    def collect(slope: Array) -> Array:
        return (by_side * (slope[:, boxes.upper] - ratio * slope[:, boxes.lower])) @ boxes.axis

    return largest + np.log(total), collect(d_mean), collect(d_std)
