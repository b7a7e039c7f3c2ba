"""Signs in the results that the problem, a goal or a source is not what its author meant."""

from collections.abc import Iterator

import numpy as np

from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.campaign.ledger import Ledger
from pymoo_mei.campaign.planner import Planner
from pymoo_mei.findings.sources import unhelpful
from pymoo_mei.notices import Notice
from pymoo_mei.search.observations import Observations

MIN_RESULTS = 8  # fewer say little about an objective's range
# A goal looks negated if it lies further than this from all results, and its negative within the second.
FAR, NEAR = 1.5, 1.0  # ranges of the results


def give_notices(campaign: Campaign) -> None:
    """Have the `campaign` pass on what it has noted, and the doubts that its results raise."""
    campaign.give_notices(doubts(campaign.planner))


def doubts(planner: Planner) -> list[Notice]:
    """A notice for each sign of a mistake. A source is judged only once its start has its results."""
    ledger, start = planner.ledger, planner.start
    found = [*planner.disagreements(), *_of_results(planner.observations(), ledger)]
    data, is_asked = planner.observations(), ledger.goals.outputs.errors or not ledger.goals.named
    if planner.settings.reads_errors and is_asked and data.complete.any() and not data.has_errors.any():
        found.append(Notice.of("no errors"))
    if (
        not (ledger.related or ledger.coarse)
        or len(start.coarse_left(planner))
        or start.awaits_coarse(planner)
    ):
        return found
    return found if planner.fitted().trouble else [*found, *unhelpful(planner)]


def _of_results(data: Observations, ledger: Ledger) -> Iterator[Notice]:
    goals = ledger.goals
    for name, (low, high) in goals.outputs.bounds.items():
        found = np.array([each.values.get(name, np.nan) for each in ledger.evaluations])
        if len(beyond := found[np.isfinite(found) & ((found < low) | (found > high))]):
            yield Notice.of("impossible", name=name, value=beyond[0], count=len(beyond), low=low, high=high)
    for j in np.flatnonzero(data.penalties.any(axis=0)).tolist():
        goal, penalties = goals.each[j], data.signed[data.penalties[:, j], j]
        yield Notice.of("penalty", name=goal.label, value=goal.output(min(penalties, key=abs)))
    for j, (goal, flatness) in enumerate(zip(goals.objectives, data.flatness(), strict=True)):
        values = goal.output(data.signed[np.isfinite(data.measured()[:, j]), j])
        if len(values) < MIN_RESULTS:
            continue
        low, high, wanted = values.min(), values.max(), goal.output(goal.limit)
        if flatness == 1:
            yield Notice.of("constant", name=goal.label, value=low)
        elif goal.sense != "band" and _looks_negated(wanted, low, high):
            yield Notice.of("sign", name=goal.label, goal=wanted, low=low, high=high)


def _looks_negated(goal: float, low: float, high: float) -> bool:
    def distance(value: float) -> float:
        return max(low - value, value - high) / (high - low)

    return bool(np.isfinite(goal) and distance(goal) > FAR and distance(-goal) < NEAR)
