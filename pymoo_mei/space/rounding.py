"""How far files and people may have rounded a number, and how to undo that."""

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.space.box import TINY, Box

FLOAT32 = 1.2e-7  # its relative precision
# Shares of a range: what a file may do to any number, and the most that is put down to rounding.
DIGITS, MOST_ROUNDED = 1e-4, 0.01
PLAIN = 1e5  # a whole number below this is written out, so its last zeros are digits


def rounding(numbers: Array, ranges: Array) -> Array:
    """How far each of `numbers` may be from what it stands for: half a unit in its last digit.

    Each is taken to have two digits or more: 0.3 is 0.30.
    """
    size = np.abs(np.nan_to_num(numbers, posinf=0, neginf=0))
    leading = 10 ** np.floor(np.log10(np.maximum(size, TINY)))
    unit = np.zeros_like(size)
    for digit in (leading / 10**k for k in range(6, 0, -1)):
        unit = np.where(np.abs(size - digit * (size / digit).round()) <= FLOAT32 * size, digit, unit)
    unit = np.where(size < PLAIN, np.minimum(unit, 1), unit)
    half = np.minimum(np.where(size > 0, unit / 2, np.inf), MOST_ROUNDED * ranges)
    return np.asarray(half + FLOAT32 * size)


def slack(box: Box, rows: Array) -> Array:
    """How far (c, v) each entry of `rows` may have been rounded; 0 for a discrete variable."""
    return np.where(box.discrete, 0.0, rounding(rows, box.ranges(rows)))


def tidied(box: Box, rows: Array, *, rounded: bool = True) -> Array:
    """`rows`, with entries that miss a bound, a fixed value or an integer by lost digits moved onto it.

    Rows that were not `rounded` may only have been stored as float32.
    """
    if not len(rows):
        return rows
    whole = rows.round()
    rows = np.where(
        box.discrete & (np.abs(rows - whole) <= FLOAT32 * np.maximum(np.abs(whole), 1)), whole, rows
    )
    with np.errstate(over="ignore"):
        low, high = box.low.astype(np.float32), box.high.astype(np.float32)
    for bound, narrow in ((box.low, low), (box.high, high)):
        rows = np.where((rows == narrow) & (low != high) & ~box.discrete, bound, rows)
    stray = np.flatnonzero(~box.contains(rows))
    if not len(stray):
        return rows
    old, inside = rows[stray], np.clip(rows[stray], box.low, box.high)
    allowed = np.maximum(slack(box, old), DIGITS * box.ranges(old) * ~box.discrete)
    allowed = allowed if rounded else FLOAT32 * np.abs(inside)
    rows[stray] = np.where(np.abs(inside - old) <= allowed, inside, old)
    return box.with_defaults(rows)
