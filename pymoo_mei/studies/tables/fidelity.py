"""Telling a table's coarse rows from its full ones, by the columns that evaluations.csv has for that."""

from pymoo_mei.studies import numerals
from pymoo_mei.studies.mistakes import StudyError, folded, quoted
from pymoo_mei.studies.tables.table import Table

FIDELITY, COST, STATUS, ON_FRONT = TAGS = ("fidelity", "cost", "status", "on front")
FULL, COARSE = "full", "coarse"


def coarse_rows(table: Table) -> list[bool]:
    """A mask. In a table of ours the status tells too, in case the other column has been deleted."""
    found = [
        folded(tags.get(FIDELITY, "")) == COARSE
        or (ON_FRONT in tags and folded(tags.get(STATUS, "")) == COARSE)
        for tags in table.tags
    ]
    words = [folded(tags.get(FIDELITY, "")) for tags in table.tags]
    for i, word in enumerate(words if COARSE in words else ()):
        if word not in (FULL, COARSE, ""):
            raise StudyError(
                f"{table.where(i)}: its {FIDELITY} is {quoted(table.tags[i][FIDELITY])}. Write {FULL} or "
                f"{COARSE}."
            )
    return found


def coarse_cost(table: Table, i: int, default: float | None) -> float:
    """Of the coarse row `i`: as the table has it, or else the `default`."""
    stated = numerals.parse(table.tags[i].get(COST, "").replace(",", "."))
    cost = stated if stated is not None and 0 < stated < 1 else default
    if cost is None:
        raise StudyError(
            f"{table.where(i)}: the row is {COARSE}, but has no cost between 0 and 1. Give it one in a "
            f'column "run {COST}", or give the study a [coarse] section.'
        )
    return cost
