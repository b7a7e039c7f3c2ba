"""Every evaluation of a study, as a table."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from pymoo_mei.campaign.evaluations import Evaluation
from pymoo_mei.findings.assessment import FAILED, Assessment, Entry
from pymoo_mei.studies.keys.formulas import with_constants
from pymoo_mei.studies.tables import fidelity
from pymoo_mei.studies.tables.writing import own_titles


class Costed(NamedTuple):
    """`cost` is in full evaluations. It comes out of the budget unless the result `is_data` of the study."""

    entry: Entry
    cost: float
    is_data: bool

    @property
    def is_coarse(self) -> bool:
        return self.cost < 1

    @property
    def fidelity(self) -> str:
        return fidelity.COARSE if self.is_coarse else fidelity.FULL


def with_costs(found: Assessment) -> list[Costed]:
    """The evaluations of both kinds, in the ledger's order."""
    ledger = found.planner.ledger
    entries = dict(zip(ledger.evaluations, found.entries, strict=True))
    for each, entry in zip(ledger.coarse, found.coarse_entries, strict=True):
        entries[each] = replace(entry, outputs=entry.outputs | _as_solved(found, each))
    return [Costed(entries[each], each.design.cost or 1, "table" in each.others) for each in ledger.results]


def total_cost(evaluations: Iterable[Costed]) -> float:
    return round(math.fsum(each.cost for each in evaluations if not each.is_data), 9)


def has_kinds(found: Assessment) -> bool:
    """Whether there are coarse evaluations to tell from the full ones, or may come to be."""
    return bool(found.planner.ledger.coarse) or found.planner.settings.coarse_cost is not None


def in_order(found: list[Costed]) -> list[Costed]:
    """By folder or by row. Those of a named table or sheet come first."""

    def place(each: Costed) -> tuple[bool, str, int]:
        table, _, number = each.entry.source.rpartition("row ")
        return not table, table, int(number or 0)

    return sorted(found, key=place)


def as_rows(found: Assessment) -> list[list[Any]]:
    """A table, header first, that `suggest` and `report` read back."""
    every, is_mixed = with_costs(found), has_kinds(found)
    names = list(dict.fromkeys([*found.variables.labels, *(name for e in every for name in e.entry.design)]))
    titles = [
        "folder",
        *[fidelity.FIDELITY, fidelity.COST] * is_mixed,
        fidelity.STATUS,
        fidelity.ON_FRONT,
        "error",
    ]
    folder, *others = own_titles(titles, names + found.output_names)
    rows: list[list[Any]] = [[folder, *names, *found.output_names, *others]]
    for each in in_order(every):
        entry, kind = each.entry, [each.fidelity, float(each.cost)] * is_mixed
        outputs = [
            FAILED if entry.status == FAILED and not math.isfinite(y) else y for y in entry.outputs.values()
        ]
        design, error = [entry.design.get(name) for name in names], " ".join(entry.error.split())
        rows.append([entry.source, *design, *outputs, *kind, entry.status, entry.on_front, error])
    return rows


def _as_solved(found: Assessment, coarse: Evaluation) -> dict[str, float]:
    """The known formulas that have no goal, such as a cell's size, with the constants that its solver had."""
    names = [name for name in found.goals.outputs.known if name not in found.goals.names]
    names = [name for name in names if name in coarse.values]
    if not names:
        return {}
    numbers = {k: x for k, x in coarse.others.get("constants", {}).items() if not isinstance(x, str)}
    outputs = with_constants(found.goals.outputs, numbers)
    return {name: outputs.value(name, coarse.design.row, {})[0] for name in names}
