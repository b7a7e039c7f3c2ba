"""What the coarse model and the related results have cost, and how well they agree with the full results."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.budget import total_cost
from pymoo_mei.campaign.knowledge import Knowledge
from pymoo_mei.definition.goals import Goal
from pymoo_mei.notices import Notice
from pymoo_mei.surrogate.sources import MIN_SOURCE

MIN_CORRELATED = 3  # full results, below which a correlation says nothing
MIN_TESTED = 4  # full results, before the run says that a source is not helping
AGREEING = 0.9  # the correlation of a source that is not wrong, even if the models do better without it


class OutputAgreement(NamedTuple):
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
        """The correlation of the two. NaN with too few results, or if either side is constant."""
        if len(self.full) < MIN_CORRELATED or not (np.ptp(self.full) and np.ptp(self.source)):
            return math.nan
        return float(np.corrcoef(self.full, self.source)[0, 1])

    @property
    def role(self) -> str:
        """What the models make of the source: "used", "not needed" or "ignored"."""
        agrees = self.correlation > AGREEING or self.trust > 0.5
        return "used" if self.is_used else "not needed" if agrees else "ignored"


@dataclass(frozen=True)
class SourceReport:
    """A report on the coarse evaluations, or else on the related results. `cost` is in full evaluations.

    `outputs` are those that the source has enough results for, and that need a model. `n_free` of the `count`
    were there before the run, and cost nothing. One of several related sources has a `name`.
    """

    is_coarse: bool
    count: int
    n_failed: int
    cost: float
    outputs: list[OutputAgreement]
    n_free: int = 0
    name: str = ""

    @property
    def kind(self) -> str:
        """What its results are called, such as "coarse" or "related (a.csv)"."""
        return "coarse" if self.is_coarse else f"related ({self.name})" if self.name else "related"


def source_reports(known: Knowledge) -> list[SourceReport]:
    """A report on each source that has any results."""
    ledger, found = known.ledger, []
    if designs := [each.design for each in ledger.coarse]:
        n_failed, n_free = sum(each.failed for each in ledger.coarse), sum(each.is_free for each in designs)
        outputs = _agreements(known, is_coarse=True)
        found.append(SourceReport(True, len(designs), n_failed, total_cost(designs), outputs, n_free))
    for name, own in ledger.related.items():
        found.append(
            SourceReport(False, len(own), 0, 0.0, _agreements(known, name, is_coarse=False), name=name)
        )
    return found


def unhelpful(known: Knowledge) -> Iterator[Notice]:
    """A notice for each source that is unusable or misleading. Unusable related results are named at once."""
    is_tested, links = known.observations().ran_normally.sum() >= MIN_TESTED, known.fitted().models.links
    is_paid = known.settings.coarse_cost is not None and len(known.ledger.coarse) > 0
    keys = [(True, "")] * bool(is_paid and is_tested) + [(False, name) for name in known.ledger.related]
    for is_coarse, name in keys:
        link = next((each for each in links if (each.is_coarse, each.name) == (is_coarse, name)), None)
        kind, which = "coarse" if is_coarse else "related", f" of {name}" if name else ""
        if link is None or not link.has_data.any():
            yield Notice.of(f"{kind} unusable", least=MIN_SOURCE, which=which)
        elif is_tested and not (link.trust > 0.5).any():
            roles = {each.role for each in _agreements(known, name, is_coarse=is_coarse)}
            if "ignored" in roles:
                yield Notice.of(f"{kind} misleading", which=which)


def _agreements(known: Knowledge, name: str = "", *, is_coarse: bool) -> list[OutputAgreement]:
    key, links = (is_coarse, name), known.fitted().models.links
    source = next((each for each in known.sources() if (each.is_coarse, each.name) == key), None)
    link = next((each for each in links if (each.is_coarse, each.name) == key), None)
    if source is None or link is None:
        return []
    X, Y, _ = known.observations().training(known.space)
    theirs, found = source.models.median(X), dict[str, OutputAgreement]()
    for j in np.flatnonzero(link.has_data).tolist():
        goal, seen = known.ledger.goals.each[j], np.isfinite(Y[:, j])
        values = goal.output(Y[seen, j]), goal.output(theirs[seen, j])
        found.setdefault(
            goal.name, OutputAgreement(goal, *values, float(link.trust[j]), bool(link.trusted[j]))
        )
    return list(found.values())
