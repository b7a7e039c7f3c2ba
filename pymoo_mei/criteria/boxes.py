"""Disjoint boxes that fill the region which dominates a target and which no front point dominates.

There is one box for each local upper bound of the front: Lacour, Klamroth and Fonseca (2017).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array, nondominated

# Above this many entries, the map from sides to boxes is kept as a sparse matrix.
MAX_DENSE = 100_000


@dataclass(frozen=True)
class Boxes:
    """B boxes, made of T distinct sides, whose ends are L distinct levels.

    Attributes
    ----------
    level, objective : (L,) arrays
        Each level's value and objective.
    lower, upper : (T,) int arrays
        The levels at which each side ends.
    bounded : (T,) bool array
        False where a side goes down to minus infinity, and `lower` means nothing.
    sides : (T, B) matrix
        1 where a side belongs to a box.
    axis : (T, m) array
        1 at each side's objective.
    exact : bool
        False if the bound on B was hit. The boxes are then the largest orthants of the region. They
        overlap, so their sum ranks designs like EHI but is not its value.
    """

    level: Array
    objective: Array
    lower: Array
    upper: Array
    bounded: Array
    sides: Any
    axis: Array
    exact: bool


def decompose(front: Array, ref_point: Array, max_boxes: int) -> Boxes:
    """Boxes for `front` (p, m) and `ref_point` (m,). Two objectives are always exact."""
    m = len(ref_point)
    points = front[(front < ref_point).all(axis=1)]
    points = points[nondominated(points)]
    p = len(points)
    # Work on ranks, which break ties. Rank p is the target, and -1 minus infinity.
    order = points.argsort(axis=0, kind="stable")
    grid = np.vstack([np.take_along_axis(points, order, axis=0), ref_point])
    if m == 2:
        steps = np.arange(p + 1)
        upper = np.column_stack([steps, p - steps])
        lower, exact = np.column_stack([np.full(p + 1, -1), p - steps - 1]), True
    else:
        lower, upper, exact = _local_upper_bounds(order.argsort(axis=0), grid, max_boxes)

    width = p + 2
    codes, which = np.unique((np.arange(m) * width + upper) * width + lower + 1, return_inverse=True)
    objective, top, bottom = codes // width**2, codes // width % width, codes % width - 1
    where = (which.ravel(), np.repeat(np.arange(len(upper)), m))
    if len(codes) * len(upper) <= MAX_DENSE:
        sides = np.zeros((len(codes), len(upper)))
        sides[where] = 1.0
    else:
        from scipy.sparse import csr_array

        sides = csr_array((np.ones(upper.size), where))
    first = objective * (p + 1)
    return Boxes(
        level=grid.T.ravel(),
        objective=np.repeat(np.arange(m), p + 1),
        lower=first + np.maximum(bottom, 0),
        upper=first + top,
        bounded=bottom >= 0,
        sides=sides,
        axis=np.eye(m)[objective],
        exact=exact,
    )


def _local_upper_bounds(ranks: Array, grid: Array, max_boxes: int) -> tuple[Array, Array, bool]:
    """Ranks (B, m) of the boxes' lower and upper corners, and whether all boxes are there."""
    p, m = ranks.shape
    axes = np.arange(m)
    # defining[b, k] is the point that stops bound b in objective k: the diagonal is the bound.
    defining = np.where(np.eye(m, dtype=bool), p, -1)[None].astype(np.int32)
    log_room = np.log(grid - grid[0] + 0.05 * (grid[-1] - grid[0]) + 1e-300)
    exact = True
    for point in ranks:
        hit = (point < defining[:, axes, axes]).all(axis=1)
        others = defining[hit]
        others[:, axes, axes] = -1
        parent, objective = np.nonzero(point > others.max(axis=1))
        children = defining[hit][parent]
        children[np.arange(len(parent)), objective] = point
        defining = np.concatenate([defining[~hit], children])
        if len(defining) > max_boxes:
            volume = log_room[defining[:, axes, axes], axes].sum(axis=1)
            defining, exact = defining[np.argsort(-volume, kind="stable")[:max_boxes]], False
    earlier = np.triu(np.ones((m, m), dtype=bool), 1) & exact
    lower = np.where(earlier, defining, -1).max(axis=1)
    return lower.astype(int), defining[:, axes, axes].astype(int), exact
