"""Matching results to the designs that they belong to, although files and labs round the values."""

import numpy as np
from scipy.spatial import KDTree

from pymoo_mei._arrays import Array
from pymoo_mei.space.box import SAME
from pymoo_mei.space.rounding import DIGITS
from pymoo_mei.space.space import DesignSpace

# How far a result may lie from its design, as shares of each range. A file may lose up to DIGITS. A lab may
# be off by NEAR, or by ROUNDED if the value that it reports is a round number.
NEAR, ROUNDED = 0.01, 0.05
STEPS = np.outer(10.0 ** np.arange(-3, 1), [1, 2, 2.5, 5]).ravel()  # times a range's power of ten


def same_designs(space: DesignSpace, rows: Array, among: Array) -> list[list[int]]:
    """For each of `rows` (c, v), the indices in order of the rows `among` (k, v) that are the same design.

    Those differ by no more than lost digits, or are within the space's tolerance of one allowed design.
    Rows that the models cannot place must be equal, gaps included.
    """
    found: list[list[int]] = [[] for _ in rows]
    rows, among = space.intended(rows), space.intended(among)
    mine, theirs = space.representable(rows), space.representable(among)
    if mine.any() and theirs.any():
        near = KDTree(space.inputs(among[theirs])).query_ball_point(space.inputs(rows[mine]), SAME, np.inf)
        places = np.flatnonzero(theirs)
        for i, indices in zip(np.flatnonzero(mine), near, strict=True):
            found[i] = places[sorted(indices)].tolist()
    for i in np.flatnonzero(~mine):
        is_equal = (among == rows[i]) | (np.isnan(among) & np.isnan(rows[i]))
        found[i] = np.flatnonzero(is_equal.all(axis=1) & np.isfinite(rows[i]).any()).tolist()
    return found


def first_of_each(space: DesignSpace, rows: Array) -> Array:
    """For each of `rows` (c, v), the index of the first that is the same design."""
    firsts = np.arange(len(rows))
    for i, same in enumerate(same_designs(space, rows, rows)):
        firsts[i] = firsts[same[0]] if same else i
    return firsts


def offsets(space: DesignSpace, told: Array, known: Array) -> Array:
    """Distances (t, k, v) between rows, as shares of each range; infinite between two options."""
    gaps = np.nan_to_num(np.abs(told[:, None] - known), nan=np.inf)
    ranges = np.sqrt(space.ranges(told))[:, None] * np.sqrt(space.ranges(known))
    return np.where(space.choice & (gaps > 0), np.inf, gaps / ranges)


def match_waiting(space: DesignSpace, told: Array, waiting: Array) -> dict[int, int]:
    """A map from the index of each `told` row (t, v) to that of the `waiting` one (k, v) that it matches.

    Rows that do not clearly match a waiting one are left out.
    """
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


def _roundness(space: DesignSpace, rows: Array) -> Array:
    """The coarsest step (t, v) of which each value is a multiple, as a share of its range."""
    ranges = space.ranges(rows)
    steps = 10.0 ** np.floor(np.log10(ranges))[:, :, None] * STEPS
    multiples = np.clip(rows, -1e6 * ranges, 1e6 * ranges)[:, :, None] / steps
    return np.where(np.abs(multiples - multiples.round()) < 1e-4, steps, 0).max(axis=2) / ranges
