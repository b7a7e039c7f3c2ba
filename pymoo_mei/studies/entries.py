"""Each evaluation as the user knows it: where it came from, its outputs, and what became of it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymoo_mei._arrays import nondominated
from pymoo_mei.campaign.planner import Planner
from pymoo_mei.studies import history
from pymoo_mei.studies.mistakes import listed
from pymoo_mei.studies.problem import Design
from pymoo_mei.studies.solver import folders
from pymoo_mei.studies.solver.folders import Attempt, SolverError
from pymoo_mei.studies.study import Study
from pymoo_mei.studies.tables.writing import own_titles

FAILED, INCOMPLETE, SET_ASIDE = "failed", "incomplete", "set aside"
INFEASIBLE, FEASIBLE, MEETS = "breaks a constraint", "ok", "meets the goals"


@dataclass(frozen=True)
class Entry:
    """One evaluation. `source` is its folder's name, or its row in a table."""

    source: str
    design: Design
    outputs: dict[str, float]
    status: str
    on_front: bool
    error: str

    @property
    def is_feasible(self) -> bool:
        return self.status in (FEASIBLE, MEETS)

    @property
    def is_whole(self) -> bool:
        return self.is_feasible or self.status == INFEASIBLE


def entries(study: Study, planner: Planner) -> list[Entry]:
    """In the order of the result's `pop`."""
    data, judged = planner.observations(), planner.outputs()
    feasible, F = data.feasible(judged), judged[:, : data.n_obj]
    on_front = feasible.copy()
    on_front[feasible] = nondominated(F[feasible], keep_ties=True)
    meets = feasible & (study.ref_point is not None and (study.ref_point >= F).all(axis=1))
    gaps = data.partial & ~data.penalties.any(axis=1)
    masks = [data.spoilt & ~gaps & data.allowed, ~data.allowed, data.spoilt, ~feasible, meets]
    statuses = np.select(masks, [FAILED, SET_ASIDE, INCOMPLETE, INFEASIBLE, MEETS], FEASIBLE).tolist()
    members = [evaluation.individual for evaluation in planner.ledger.evaluations]
    lost = any("row" not in each.data and not history.folder(each) for each in members)
    attempts = folders.by_design(study.folder) if lost else {}
    found = []
    for i, each in enumerate(members):
        design, outputs = each.data.get("design", each.X), each.data.get("outputs", {})
        source, attempt = history.folder(each), attempts.get(history.key(each)) if attempts else None
        if "row" in each.data:
            source = f"row {each.data['row']}"
        elif source:
            attempt = Attempt(study.folder / source)
        elif attempt is not None:
            source = attempt.folder.name
        error = _error(each.data, outputs, attempt) if statuses[i] == FAILED or each.data.get("error") else ""
        shown = {name: outputs.get(name, math.nan) for name in study.goals.names}
        found.append(Entry(source, design, shown, statuses[i], bool(on_front[i]), error))
    return found


def in_order(found: list[Entry]) -> list[Entry]:
    """By folder or by row."""
    return sorted(found, key=lambda entry: int(entry.source.removeprefix("row ") or 0))


def as_rows(study: Study, found: list[Entry]) -> list[list[Any]]:
    """A table, header first, that `suggest` and `report` read back."""
    names = list(dict.fromkeys([*study.names, *(name for entry in found for name in entry.design)]))
    folder, *others = own_titles(["folder", "status", "on front", "error"], names + study.goals.names)
    rows: list[list[Any]] = [[folder, *names, *study.goals.names, *others]]
    for entry in in_order(found):
        outputs = [
            FAILED if entry.status == FAILED and not math.isfinite(y) else y for y in entry.outputs.values()
        ]
        design = [entry.design.get(name) for name in names]
        rows.append(
            [entry.source, *design, *outputs, entry.status, entry.on_front, " ".join(entry.error.split())]
        )
    return rows


def _error(data: dict[str, Any], outputs: dict[str, float], attempt: Attempt | None) -> str:
    kind, _, text = (data.get("error") or "").partition(": ")
    if kind == SolverError.__name__:
        return str(text)
    names = [name for name, value in outputs.items() if not math.isfinite(value)]
    what = f"gave no finite {listed(names)}" if names else "gave what is taken for a penalty"
    if kind:
        what = (
            text.removeprefix("The evaluation ").rstrip(".")
            if kind == "TimeoutError"
            else f"was lost ({text})"
        )
    if attempt is not None:
        return str(attempt.failure(what))
    return f"The evaluation {what}."
