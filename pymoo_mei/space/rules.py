"""Rules on the variables' values that need no simulation."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array

TOLERANCE = 1e-10  # of the size of a linear rule's terms
MOST_BROKEN = 0.025  # of that size: the most that is put down to rounding, however many terms there are


@dataclass(frozen=True)
class OneAtATime:
    """A rule's measure that calls a user's function on each design. The function gives `size` numbers."""

    function: Callable[[Array], Any]
    size: int

    def __call__(self, values: Array) -> Array:
        found = np.full((len(values), self.size), np.nan)
        with np.errstate(all="ignore"):
            for i, x in enumerate(values):
                with suppress(Exception):
                    found[i] = np.ravel(self.function(x.copy()))
        return found


@dataclass(frozen=True)
class NonZero:
    """A rule's measure: how many of the variables `columns` differ from zero."""

    columns: Array

    def __call__(self, values: Array) -> Array:
        return np.asarray((values[:, self.columns] != 0).sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Combination:
    """A rule's measure: 1 if every variable that is a key of `values` has one of its values, else 0."""

    values: Mapping[int, Array]

    def __call__(self, values: Array) -> Array:
        return np.all([np.isin(values[:, [i]], own) for i, own in self.values.items()], axis=0).astype(float)


@dataclass(frozen=True)
class Rule:
    """A constraint on designs: `lower` (r,) <= measure <= `upper` (r,).

    The measure is a matrix (r, v), or a function from values (c, v) to (c, r).
    """

    name: str
    lower: Array
    upper: Array
    measure: Array | Callable[[Array], Array]

    @property
    def matrix(self) -> Array | None:
        """The matrix (r, v) of a linear rule; None for any other."""
        return self.measure if isinstance(self.measure, np.ndarray) else None

    @property
    def is_smooth(self) -> bool:
        """Whether the measure has a slope to follow. If not, rounding is no excuse for breaking it."""
        return not isinstance(self.measure, NonZero | Combination)

    def measures(self, values: Array) -> Array:
        """The measures (c, r) of the designs `values` (c, v), with NaN where they are undefined."""
        return values @ self.measure.T if isinstance(self.measure, np.ndarray) else self.measure(values)

    def holds(self, values: Array, slack: Array | None = None) -> Array:
        """Mask (c,) of the designs that obey, or might if each value were off by its `slack` (c, v)."""
        measures, leeway = self.measures(values), np.zeros(1)
        if self.matrix is not None:
            sizes = np.abs(values) @ np.abs(self.matrix.T)
            rounded = 0 if slack is None else np.minimum(slack @ np.abs(self.matrix.T), MOST_BROKEN * sizes)
            leeway = TOLERANCE * sizes + rounded
        holds = self._within(measures, leeway)
        if slack is not None and self.matrix is None and self.is_smooth:
            for i in np.flatnonzero(~holds & np.isfinite(measures).all(axis=1)):
                changes = np.abs(self.measures(values[i] + np.diag(slack[i])) - measures[i])
                holds[i] = self._within(
                    measures[[i]], np.where(np.isfinite(changes), changes, 0).sum(axis=0)
                )[0]
        return holds

    def _within(self, measures: Array, leeway: Array) -> Array:
        return np.asarray(((measures >= self.lower - leeway) & (measures <= self.upper + leeway)).all(axis=1))
