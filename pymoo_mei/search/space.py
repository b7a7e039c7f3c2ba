"""The design space, and three ways to write a design.

- A *row* has one number per variable, in the user's units; a choice is the index of its option.
- *Quantiles* have one number in [0, 1] per variable; discrete values own equal cells.
- *Inputs* are what the models see: quantiles without the fixed variables, and with one column per
  option for a choice of three or more.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from pymoo_mei._arrays import Array

# Designs whose inputs all differ by less than this are the same design.
SAME = 1e-7
HOT = 0.5  # the input of a chosen option, so two options lie as far apart as typical reals


@dataclass(frozen=True)
class DesignSpace:
    """Bounds (v,), masks (v,) of the discrete and the unordered variables, and the user's repair."""

    low: Array
    high: Array
    discrete: Array
    unordered: Array
    repair: Callable[[Array, np.random.Generator], Array] | None = None

    @cached_property
    def width(self) -> Array:
        return self.high - self.low + self.discrete

    @cached_property
    def free(self) -> Array:
        return self.high > self.low

    @cached_property
    def ordered(self) -> Array:
        """The variables that are one input each. They come first among the inputs."""
        return np.flatnonzero(self.free & ~(self.unordered & (self.width > 2)))

    @cached_property
    def choices(self) -> Array:
        """The variables that are one input per option."""
        return np.flatnonzero(self.unordered & (self.width > 2))

    @cached_property
    def size(self) -> float:
        """The number of different designs."""
        if (self.free & ~self.discrete).any():
            return np.inf
        return prod(self.width[self.free].tolist())

    def quantiles(self, rows: Array) -> Array:
        return (rows - self.low + self.discrete / 2) / np.where(self.width > 0, self.width, 1.0)

    def inputs(self, rows: Array) -> Array:
        columns = [self.quantiles(rows)[:, self.ordered]]
        columns += [HOT * (rows[:, [i]] == np.arange(self.width[i])) for i in self.choices]
        return np.hstack(columns)

    def rows(self, quantiles: Array, rng: np.random.Generator) -> Array:
        """The valid, repaired designs at `quantiles` (c, v), which may stray outside [0, 1]."""
        rows = np.where(quantiles >= 1, self.high, self.low + quantiles * self.width)
        rows = np.clip(np.where(self.discrete, np.floor(rows), rows), self.low, self.high)
        return self.repaired(rows, rng)

    def repaired(self, rows: Array, rng: np.random.Generator) -> Array:
        """`rows` after the repair. One that it puts outside the bounds must not be evaluated."""
        if self.repair is None:
            return rows
        rows = self.repair(rows, rng)
        inside = np.clip(rows, self.low, self.high)
        return np.where(np.abs(rows - inside) <= 1e-14 * self.width, inside, rows)

    def unrepaired(self) -> "DesignSpace":
        return replace(self, repair=None)

    def moved(self, rows: Array, inputs: Array, rng: np.random.Generator) -> Array:
        """`rows` with their ordered variables taken from `inputs`."""
        quantiles = self.quantiles(rows)
        quantiles[:, self.ordered] = inputs[:, : len(self.ordered)]
        return self.rows(quantiles, rng)

    def everything(self, rng: np.random.Generator) -> Array:
        """Every design of a finite space."""
        counts = self.width[self.free].astype(int)
        rows = np.tile(self.low, (int(self.size), 1))
        for i, count, stride in zip(
            np.flatnonzero(self.free), counts, np.cumprod(counts) // counts, strict=True
        ):
            rows[:, i] += np.arange(len(rows)) // stride % count
        return self.repaired(rows, rng)

    def contains(self, rows: Array) -> Array:
        """Mask (c,) of the rows that today's bounds and types allow."""
        whole = ~self.discrete | (rows == np.round(rows))
        return ((rows >= self.low) & (rows <= self.high) & whole).all(axis=1)

    def representable(self, rows: Array) -> Array:
        """Mask (c,) of the rows that `inputs` describes in full, even if out of bounds."""
        return ((rows == self.low) | self.free).all(axis=1) & np.isfinite(rows).all(axis=1)
