"""Every evaluation of a study, as a table."""

import math
from typing import Any

from pymoo_mei.campaign.assessment import FAILED, Assessment, Entry
from pymoo_mei.studies.tables.writing import own_titles


def in_order(found: list[Entry]) -> list[Entry]:
    """By folder or by row. Those of a named table or sheet come first."""

    def place(entry: Entry) -> tuple[bool, str, int]:
        table, _, number = entry.source.rpartition("row ")
        return not table, table, int(number or 0)

    return sorted(found, key=place)


def as_rows(found: Assessment) -> list[list[Any]]:
    """A table, header first, that `suggest` and `report` read back."""
    names = list(
        dict.fromkeys([*found.variables.labels, *(name for e in found.entries for name in e.design)])
    )
    folder, *others = own_titles(["folder", "status", "on front", "error"], names + found.output_names)
    rows: list[list[Any]] = [[folder, *names, *found.output_names, *others]]
    for entry in in_order(found.entries):
        outputs = [
            FAILED if entry.status == FAILED and not math.isfinite(y) else y for y in entry.outputs.values()
        ]
        design = [entry.design.get(name) for name in names]
        rows.append(
            [entry.source, *design, *outputs, entry.status, entry.on_front, " ".join(entry.error.split())]
        )
    return rows
