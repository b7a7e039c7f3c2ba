"""What designs cost, and what a budget leaves. Both are counted in full evaluations."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from pymoo_mei.campaign.evaluations import Design

DIGITS = 9  # of a sum of costs, so that ten of 0.1 make 1


def total_cost(designs: Iterable[Design]) -> float:
    """The sum of the costs of the `designs` that are not free."""
    return round(math.fsum(each.fidelity.cost for each in designs if not each.is_free), DIGITS)


@dataclass(frozen=True)
class Budget:
    """The `limit` that a run's cost may not pass, and the cost that the search is to plan for."""

    limit: float = math.inf
    planned: float = math.inf

    @classmethod
    def of(cls, total: float) -> "Budget":
        """A limit that is expected to be spent."""
        return cls(total, total)

    def n_left(self, spent: float) -> float:
        """How many more full evaluations the limit allows."""
        left = max(round(self.limit - spent, DIGITS), 0)
        return left if math.isinf(left) else math.floor(left)

    def remaining(self, spent: float) -> float:
        """The part of the planned cost that is still to come."""
        return max(round(self.planned - spent, DIGITS), 0)
