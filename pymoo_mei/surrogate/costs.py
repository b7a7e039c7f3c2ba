"""From the signed outputs that the models learn to the costs that are minimised."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymoo_mei._arrays import Array


@dataclass(frozen=True)
class Costs:
    """The map from k signed outputs to their costs.

    A cost is its output, or the absolute value of that if it is `folded` (k,), less the `slack` (k,). A band
    is folded: its output is counted from its middle. As a constraint, its slack is its half-width. `low` and
    `high` (k,) are what each output can physically be.
    """

    folded: Array
    slack: Array
    low: Array
    high: Array

    @classmethod
    def plain(cls, k: int) -> "Costs":
        """The costs that are the k outputs themselves, with no bounds."""
        return cls(np.zeros(k, dtype=bool), np.zeros(k), np.full(k, -np.inf), np.full(k, np.inf))

    @cached_property
    def is_plain(self) -> bool:
        """Whether no output is folded or bounded."""
        return not (self.folded.any() or np.isfinite([self.low, self.high]).any())

    def possible(self, Y: Array) -> Array:
        """Predictions of the first few outputs `Y` (..., j), kept within their bounds."""
        j = Y.shape[-1]
        return Y if self.is_plain else np.clip(Y, self.low[:j], self.high[:j])

    def of(self, Y: Array) -> Array:
        """The costs of the first few outputs `Y` (..., j)."""
        j = Y.shape[-1]
        return Y if self.is_plain else np.where(self.folded[:j], np.abs(Y), Y) - self.slack[:j]
