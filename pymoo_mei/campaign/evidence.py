"""What the coarse model and the related results have cost, and how well they agree with the full results."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.goals import Goal
from pymoo_mei.campaign.knowledge import Knowledge

MIN_CORRELATED = 3  # full results, below which a correlation says nothing


class Likeness(NamedTuple):
    """One output's `full` results (n,), and what the `source` gives at their designs, by its own model.

    `trust` is the probability that the output follows the source.
    """

    goal: Goal
    full: Array
    source: Array
    trust: float
    is_used: bool

    @property
    def difference(self) -> float:
        """The median size of the differences. NaN without a full result."""
        return float(np.median(np.abs(self.full - self.source))) if len(self.full) else math.nan

    @property
    def correlation(self) -> float:
        """NaN with too few results, or if either side is constant."""
        if len(self.full) < MIN_CORRELATED or not (np.ptp(self.full) and np.ptp(self.source)):
            return math.nan
        return float(np.corrcoef(self.full, self.source)[0, 1])


@dataclass(frozen=True)
class Evidence:
    """The coarse evaluations, or else the related results. `cost` is in full evaluations.

    `outputs` are those that the source has enough results for, and that need a model.
    """

    is_coarse: bool
    count: int
    n_failed: int
    cost: float
    outputs: list[Likeness]


def evidence(known: Knowledge) -> list[Evidence]:
    """One for each source that has any results."""
    ledger, found = known.ledger, []
    if ledger.coarse:
        n_failed, cost = sum(each.failed for each in ledger.coarse), round(ledger.cost() - ledger.n_eval, 9)
        found.append(Evidence(True, len(ledger.coarse), n_failed, cost, _likenesses(known, is_coarse=True)))
    if ledger.related:
        found.append(Evidence(False, len(ledger.related), 0, 0.0, _likenesses(known, is_coarse=False)))
    return found


def _likenesses(known: Knowledge, *, is_coarse: bool) -> list[Likeness]:
    source = next((each for each in known.sources() if each.is_coarse == is_coarse), None)
    link = next((each for each in known.fitted().models.links if each.is_coarse == is_coarse), None)
    if source is None or link is None:
        return []
    X, Y = known.observations().training(known.space)
    theirs, found = source.models.median(X), dict[str, Likeness]()
    for j in np.flatnonzero(link.speaks).tolist():
        goal, seen = known.ledger.goals.each[j], np.isfinite(Y[:, j])
        values = goal.output(Y[seen, j]), goal.output(theirs[seen, j])
        found.setdefault(goal.name, Likeness(goal, *values, float(link.trust[j]), bool(link.trusted[j])))
    return list(found.values())
