"""Under a scatter: which evaluated designs to recommend, and what stands in the way of their builds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.knowledge import Knowledge
from pymoo_mei.findings.pass_rates import Builds, PassRate
from pymoo_mei.space.scatter import Law

N_SCREENED = 128  # builds by which every design is judged first
NEAR = 0.1  # a design whose screened rate is this far below the pass rate is judged no further
N_CONTENDERS = 5  # designs that are judged in full, when none is shown to pass


class Choice(NamedTuple):
    """The `indices` of the evaluations to recommend, and whether they are `shown` to pass at the rate."""

    indices: Array
    shown: bool


def choose(known: Knowledge, feasible: Array, F: Array) -> Choice:
    """The evaluations to recommend among the `feasible` (n,), by the costs `F` (n, m) of their worst builds.

    They are the front of those that are shown to pass. Failing that, it is the one that is likeliest to, if
    it is expected to. Failing that, they are the front of those whose builds are expected to meet the
    constraints, or else the one whose builds do most often.
    """
    scatter, rows, m = known.settings.scatter, known.observations().rows, F.shape[1]

    @cache
    def builds(i: int) -> Builds:
        return Builds.of(known, scatter, rows[i])

    places = np.flatnonzero(feasible)
    places = places[np.lexsort(F[places].T)]  # so that a design comes after any that dominate it
    screened = [Builds.of(known, scatter, rows[i], N_SCREENED) for i in places]
    whole, constrained = np.array([(each.expected(), each.expected(m)) for each in screened]).T

    def front(among: Array, holds: Callable[[Builds], bool]) -> list[int]:
        found = list[int]()
        for i in among.tolist():
            if not (F[found] <= F[i]).all(axis=1).any() and holds(builds(i)):
                found.append(i)
        return found

    def contenders(rates: Array) -> list[int]:
        return [int(i) for i in places[np.argsort(-rates, kind="stable")[:N_CONTENDERS]]]

    if shown := front(places[whole >= scatter.rate - NEAR], lambda each: each.rate().low >= scatter.rate):
        return Choice(np.sort(shown), shown=True)
    likeliest = max(contenders(whole), key=lambda i: builds(i).expected())
    if builds(likeliest).expected() >= scatter.rate:
        return Choice(np.array([likeliest]), shown=False)
    holding = front(places[constrained >= scatter.rate - NEAR], lambda each: each.expected(m) >= scatter.rate)
    holding = holding or [max(contenders(constrained), key=lambda i: builds(i).expected(m))]
    return Choice(np.sort(holding), shown=False)


def shown_to_pass(known: Knowledge, feasible: Array) -> Array:
    """The indices of all the `feasible` (n,) evaluations whose builds are shown to pass at the rate."""
    scatter, rows = known.settings.scatter, known.observations().rows
    return np.array(
        [
            i
            for i in np.flatnonzero(feasible)
            if Builds.of(known, scatter, rows[i], N_SCREENED).expected() >= scatter.rate - NEAR
            and Builds.of(known, scatter, rows[i]).rate().low >= scatter.rate
        ],
        dtype=int,
    )


@dataclass(frozen=True)
class Robustness:
    """How the `builds` of one design fare.

    Attributes
    ----------
    rate, constrained : PassRate
        For all requirements, and for all but the objectives' goals.
    weakest : int or None
        The requirement that most builds miss, as `Builds` counts them. If none does, the goal nearest to
        that.
    costliest : Law or None
        The tolerance without which most builds would pass; or else the one that most spreads the `weakest`.
    rate_without : float
        The share that would pass without it.
    """

    builds: Builds
    rate: PassRate
    constrained: PassRate
    weakest: int | None
    costliest: Law | None
    rate_without: float

    @classmethod
    def of(cls, known: Knowledge, row: Array) -> "Robustness":
        """How the builds of the design `row` (v,) fare under the run's scatter."""
        scatter, goals = known.settings.scatter, known.ledger.goals
        builds, k = Builds.of(known, scatter, row), len(goals.each)
        limits = np.array([goal.most_cost for goal in goals.each])
        costs = goals.costs.of(builds.signed).max(axis=0)
        room = np.nan_to_num(
            (limits - costs.mean(axis=0)) / (costs.std(axis=0) + 1e-12 * np.abs(costs).max(axis=0) + 1e-300),
            posinf=np.inf,
        )
        failing = builds.failing().round(3)
        weakest = (
            int(failing.argmax())
            if failing.any()
            else int(room.argmin())
            if np.isfinite(room).any()
            else None
        )
        costliest, rate_without = None, builds.expected()
        if scatter.tolerances and weakest is not None:
            others = [Builds.of(known, scatter.without(law), row) for law in scatter.tolerances]
            spreads = [each.signed[..., weakest].std(axis=1).max() if weakest < k else 0.0 for each in others]
            i = np.lexsort((spreads, [-round(each.expected(), 3) for each in others]))[0]
            costliest, rate_without = scatter.tolerances[i], others[i].expected()
        return cls(builds, builds.rate(), builds.rate(goals.n_obj), weakest, costliest, rate_without)
