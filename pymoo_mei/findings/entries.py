"""The one table of a run's evaluations. DataFrames, evaluations.csv and the report are views of it."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.budget import total_cost
from pymoo_mei.campaign.evaluations import Evaluation
from pymoo_mei.campaign.fidelity import Fidelity
from pymoo_mei.campaign.knowledge import Knowledge

FAILED, INCOMPLETE, SET_ASIDE = "failed", "incomplete", "set aside"
INFEASIBLE, FEASIBLE, MEETS = "breaks a constraint", "ok", "meets the goals"
COARSE = "coarse"  # such a result is never recommended, so it has no other status, unless it has failed


class Origin(NamedTuple):
    """Where an evaluation came from, as far as only the caller of the campaign can tell.

    Attributes
    ----------
    source : str
        Its folder, or its row in a table.
    order : tuple
        Sorts evaluations by their sources.
    cause : str
        What to say of it if it has failed.
    inputs : mapping
        The values that known formulas had when the simulator was given them.
    constants : mapping
        Those that had other values than today's. They are shown with the design.
    """

    source: str
    order: tuple[Any, ...]
    cause: str
    inputs: Mapping[str, float]
    constants: Mapping[str, Any]


Describe = Callable[[Evaluation], Origin]


@dataclass(frozen=True)
class Entry:
    """One evaluation, in the variables' and the outputs' own names.

    It `has_all_outputs` if it lacks no output and holds no penalty.
    """

    evaluation: Evaluation
    source: str
    order: tuple[Any, ...]
    design: dict[str, Any]
    outputs: dict[str, float]
    status: str
    on_front: bool
    has_all_outputs: bool
    error: str

    @property
    def fidelity(self) -> Fidelity:
        return self.evaluation.design.fidelity

    @property
    def is_free(self) -> bool:
        """Whether it was there before the run, and has cost none of the budget."""
        return self.evaluation.design.is_free

    @property
    def is_feasible(self) -> bool:
        return self.status in (FEASIBLE, MEETS)

    @property
    def is_complete(self) -> bool:
        """Whether it is a full result of an allowed design, with every output."""
        return self.is_feasible or self.status == INFEASIBLE


def tabulate(known: Knowledge, meets: Array, names: list[str], describe: Describe | None) -> list[Entry]:
    """An entry for each result, in the ledger's order, with the outputs of these `names`.

    `meets` (n,) marks the full results that meet every goal.
    """
    ledger, full, coarse, costs = (
        known.ledger,
        known.observations(),
        known.coarse_observations(),
        known.outputs(),
    )
    lacking, has_gaps = full.missing_or_penalised, full.partial & ~full.penalties.any(axis=1)
    statuses = np.select(
        [lacking & ~has_gaps & full.allowed, ~full.allowed, lacking, ~full.feasible(costs), meets],
        [FAILED, SET_ASIDE, INCOMPLETE, INFEASIBLE, MEETS],
        FEASIBLE,
    ).tolist()
    statuses += np.where(coarse.missing_or_penalised & ~coarse.partial, FAILED, COARSE).tolist()
    on_front = full.on_front(costs, keep_ties=True).tolist() + [False] * len(ledger.coarse)
    has_all_outputs = (~np.append(lacking, coarse.missing_or_penalised)).tolist()
    found = {}
    for i, each in enumerate([*ledger.evaluations, *ledger.coarse]):
        origin = describe(each) if describe else Origin("", (), each.error or "", {}, {})
        values = {**each.values, **origin.inputs}
        found[each] = Entry(
            each,
            origin.source,
            origin.order,
            {**ledger.variables.labelled(each.individual.X), **origin.constants},
            {name: values.get(name, math.nan) for name in names},
            statuses[i],
            on_front[i],
            has_all_outputs[i],
            origin.cause if statuses[i] == FAILED or each.error else "",
        )
    return [found[each] for each in ledger.results]


def by_source(entries: Iterable[Entry]) -> list[Entry]:
    """The `entries` in the order of their tables' rows and their folders."""
    return sorted(entries, key=lambda each: each.order)


def cost_of(entries: Iterable[Entry]) -> float:
    """What the `entries` have cost, in full evaluations."""
    return total_cost(each.evaluation.design for each in entries)
