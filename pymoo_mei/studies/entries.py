"""Every evaluation of a study, as a table."""

import math
from typing import Any

from pymoo_mei.campaign.assessment import FAILED, Entry
from pymoo_mei.studies.study import Study
from pymoo_mei.studies.tables.writing import own_titles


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
