"""From the signed outputs that the models learn to the costs that are minimised."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymoo_mei._arrays import Array


@dataclass(frozen=True)
class Costs:
    """A cost is its output, or that output's size if it is `folded` (k,), less the `slack` (k,).

    A band is folded: its output is counted from its middle. As a constraint, its slack is its half-width.
    """

    folded: Array
    slack: Array

    @classmethod
    def plain(cls, k: int) -> "Costs":
        return cls(np.zeros(k, dtype=bool), np.zeros(k))

    @cached_property
    def is_plain(self) -> bool:
        return not self.folded.any()

    def of(self, Y: Array) -> Array:
        """The costs of the first few outputs `Y` (..., j)."""
        j = Y.shape[-1]
        return Y if self.is_plain else np.where(self.folded[:j], np.abs(Y), Y) - self.slack[:j]
