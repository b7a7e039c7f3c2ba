"""Monotone maps from outputs to the scale on which they are modelled."""

from dataclasses import dataclass, replace

import numpy as np

from pymoo_mei._arrays import Array

# The logarithm turns into a straight line here, short of its pole, so any target has an image.
KNEE = -0.5
# Values this many times further from the ordinary results than those are wide are penalties.
PENALTY_RATIO = 1e4


@dataclass(frozen=True)
class Warp:
    """The map z = log(1 + bend u) / log(1 + bend), with u = (y - origin) / unit: linear for a small bend.

    Each field has one entry per output. A negative `unit` mirrors the map, to shorten a lower
    tail in place of an upper one; z rises with y either way.
    """

    origin: Array
    unit: Array
    bend: Array

    @classmethod
    def spanning(cls, Y: Array, n_obj: int) -> "Warp":
        """The linear map of each column of `Y` (n, k) onto a unit interval.

        Only constraints are mirrored: the lower tail of an objective is what the search is for.
        """
        Y = np.where(np.isnan(Y).all(axis=0), 0.0, Y)
        low, high = np.fmin.reduce(Y), np.fmax.reduce(Y)
        size = np.maximum(np.abs(low), np.abs(high))
        unit = np.where(high - low > 1e-13 * size, high - low, np.where(size > 0, size, 1.0))
        mirror = np.zeros(len(low), dtype=bool)
        if len(low) > n_obj:
            mirror[n_obj:] = (np.nanmedian(Y, axis=0) > (low + high) / 2)[n_obj:]
        return cls(np.asarray(np.where(mirror, high, low)), np.where(mirror, -unit, unit), 0 * unit + 1e-12)

    def bent(self, bend: Array) -> "Warp":
        """A copy with this `bend`."""
        return replace(self, bend=bend)

    def taking(self, outputs: Array | slice) -> "Warp":
        """The warp of only these `outputs`."""
        return Warp(self.origin[outputs], self.unit[outputs], self.bend[outputs])

    @property
    def height(self) -> Array:
        """log(1 + bend), which for a tiny bend is the bend itself."""
        return np.where(self.bend > 1e-9, np.log1p(self.bend), self.bend)

    def forward(self, Y: Array) -> Array:
        """Outputs `Y` (..., k), mapped to the models' scale."""
        t = (Y - self.origin) * (self.bend / self.unit)
        z = np.log1p(np.maximum(t, KNEE)) + np.minimum(t - KNEE, 0) / (1 + KNEE)
        return z / np.copysign(self.height, self.unit)

    def log_slope(self, Y: Array) -> Array:
        """The logarithm of the derivative of `forward`."""
        t = (Y - self.origin) * (self.bend / self.unit)
        return -np.log1p(np.maximum(t, KNEE)) - np.log(np.abs(self.unit) * self.height / self.bend)

    def inverse(self, Z: Array) -> Array:
        """Values `Z` (..., k) on the models' scale, mapped back to outputs."""
        z, knee = Z * np.copysign(self.height, self.unit), np.log1p(KNEE)
        t = np.expm1(np.clip(z, knee, 50.0)) + np.minimum(z - knee, 0) * (1 + KNEE)
        return self.origin + t * (self.unit / self.bend)


def penalised(Y: Array) -> Array:
    """Mask (n, k) of the entries of `Y` that are a penalty such as 1e10 in place of a result.

    A penalty lies beyond a huge gap that has most of the distinct values, and at least two, below it.
    """
    mask = np.zeros(Y.shape, dtype=bool)
    for j, column in enumerate(Y.T):
        values = np.unique(column[np.isfinite(column)])
        if len(values) > 1 and values[1] - values[0] < 1e-15:  # zero, and zero with a rounding error
            values = values[np.append(True, np.diff(values) >= 1e-15)]
        first = max((len(values) - 1) // 2, 1)
        ordinary, following = values[first:-1], values[first + 1 :]
        width = np.maximum(ordinary - values[:1], np.abs(ordinary))
        gaps = (following - ordinary) / PENALTY_RATIO > width
        if gaps.any():
            mask[:, j] = np.isfinite(column) & (column > ordinary[gaps.argmax()])
    return mask
