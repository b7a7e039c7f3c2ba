"""What the page's script needs to judge the designs by other goals, as plain data."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei._text import short
from pymoo_mei.findings.assessment import LEVEL, Assessment
from pymoo_mei.findings.entries import Entry
from pymoo_mei.findings.predicted_front import trade_offs

N_TRADE_OFFS = 300  # predicted designs that give way on constraints too


def script_data(
    found: Assessment, entries: Sequence[Entry], front: Array, units: Mapping[str, str]
) -> dict[str, Any]:
    """The goals, the full `entries` in the page's order, and predicted designs like the `front` (c, v)."""
    goals, places = found.goals.each, {each.evaluation: i for i, each in enumerate(found.entries)}
    judged, is_smoothed = found.judged_outputs()
    judged = judged[[places[each.evaluation] for each in entries]]
    rows = [each.design | each.outputs for each in entries]
    for j in np.flatnonzero(~is_smoothed):  # a value as it was measured keeps its last digit
        measured = np.array([row[goals[j].name] for row in rows], dtype=float)
        judged[:, j] = np.where(np.isclose(measured, judged[:, j], rtol=1e-9, atol=0), measured, judged[:, j])
    names = [*found.variables.labels, *found.goals.names]
    return {
        "goals": [
            {
                "name": goal.name,
                "unit": units.get(goal.name, ""),
                "sense": goal.sense,
                "isConstraint": goal.is_constraint,
                "edges": list(map(_number, goal.span)),
            }
            for goal in goals
        ],
        "sources": [each.source for each in entries],
        "values": [[name, [_number(row.get(name)) for row in rows]] for name in dict.fromkeys(names)],
        "judged": [
            list(map(_number, row)) if each.is_complete else None
            for each, row in zip(entries, judged.tolist(), strict=True)
        ],
        "onFront": [int(each.on_front) for each in entries],
        "variables": found.variables.labels,
        "predicted": _predicted(found, front) if found.has_models else [],
    }


def _predicted(found: Assessment, front: Array) -> list[list[Any]]:
    """For each predicted design: its variables as texts, and each goal's median, low and high."""
    has_constraints = len(found.goals.each) > found.goals.n_obj
    rows = np.vstack([front, trade_offs(found, N_TRADE_OFFS)]) if has_constraints else front
    rows = rows[~(rows[:, None] == found.data.rows).all(axis=2).any(axis=1)]  # those are results
    by_name = found.by_name(found.predict(rows, LEVEL, as_built=True))
    outputs = np.array([by_name[goal.name] for goal in found.goals.each]).transpose(2, 0, 1)
    designs = zip(*found.variables.columns(rows).values(), strict=True)
    return [
        [[short(x, 5) for x in design], [[float(f"{y:.7g}") for y in each] for each in own]]
        for design, own in zip(designs, outputs.tolist(), strict=True)
        if np.isfinite(own).all()
    ]


def _number(value: Any) -> float | None:
    """The `value` if it is a finite number, and else None."""
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return value if is_number and math.isfinite(value) else None
