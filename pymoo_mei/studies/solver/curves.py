"""One number from a curve that comes in batches, so that none of any length is held whole.

A batch is an array (n, 1) of values, or (n, 2) with the column that they are taken by.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from pymoo_mei._arrays import Array


def reduced(batches: Iterable[Array], take: str) -> float | None:
    """The "min", "max", "absmax", "mean" or "std" of the values. None if there are none; NaN if one is."""
    with np.errstate(all="ignore"):
        parts = [(len(y), y.min(), y.max(), y.mean(), y.var()) for y in (each[:, 0] for each in batches)]
        if not parts:
            return None
        counts, lows, highs, means, variances = np.transpose(parts)
        mean = counts @ means / counts.sum()
        std = np.sqrt(counts @ (variances + (means - mean) ** 2) / counts.sum())
    found = {"min": lows.min(), "max": highs.max(), "absmax": np.abs([lows, highs]).max()}
    return float({**found, "mean": mean, "std": std}[take])


def crossings(batches: Iterable[Array], level: float) -> Iterator[Array]:
    """The values (n, 1) where the second column is at the `level`: in a row, or linearly between two."""
    for i, rows in enumerate(_overlapping(batches)):
        y, gap = rows[:, 0], rows[:, 1] - level
        with np.errstate(all="ignore"):
            between = np.append(False, np.sign(gap[:-1]) * np.sign(gap[1:]) < 0) & np.isfinite(
                gap + np.roll(gap, 1)
            )
            found = np.where(between, y + (np.roll(y, 1) - y) * gap / (gap - np.roll(gap, 1)), y)
        is_on = (gap == 0) & (np.arange(len(y)) >= (i > 0))
        if len(found := found[between | is_on]):
            yield found[:, None]


def at_peak(batches: Iterable[Array], sign: float) -> float | None:
    """The value in the first row at which `sign` times the second column is greatest. NaN if one is."""
    best = np.array([rows[(sign * rows[:, 1]).argmax()] for rows in batches])
    if not len(best):
        return None
    return math.nan if np.isnan(best[:, 1]).any() else float(best[(sign * best[:, 1]).argmax(), 0])


def integral(batches: Iterable[Array]) -> tuple[float, float] | None:
    """The integral over the second column by trapezoids, and how far that goes. None without two rows."""
    with np.errstate(all="ignore"):
        parts = [
            (np.diff(rows[:, 1]) @ (rows[1:, 0] + rows[:-1, 0]) / 2, rows[-1, 1] - rows[0, 1])
            for rows in _overlapping(batches)
            if len(rows) > 1
        ]
        area, span = np.reshape(parts, (-1, 2)).sum(axis=0)
    return (float(area), float(span)) if parts else None


def _overlapping(batches: Iterable[Array]) -> Iterator[Array]:
    """The batches, each with the last row of the one before in front."""
    last = np.empty((0, 2))
    for rows in batches:
        yield np.vstack([last, rows])
        last = rows[-1:]
