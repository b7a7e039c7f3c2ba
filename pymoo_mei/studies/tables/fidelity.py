"""Telling a table's coarse rows from its full ones, by the columns that evaluations.csv has for that."""

from pymoo_mei.studies import numerals
from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.tables.table import Table
from pymoo_mei.studies.text import folded, quoted

FIDELITY, COST, STATUS, ON_FRONT = TAGS = ("fidelity", "cost", "status", "on front")
FULL, COARSE = "full", "coarse"


def coarse_rows(table: Table, *, is_expected: bool) -> list[bool]:
    """A mask. In a table of ours the status tells too, in case the other column has been deleted.

    Unless coarse rows are there or `is_expected`, a column of that title may be the user's own.
    """
    found = [
        folded(tags.get(FIDELITY, "")) == COARSE
        or (ON_FRONT in tags and folded(tags.get(STATUS, "")) == COARSE)
        for tags in table.tags
    ]
    words = [folded(tags.get(FIDELITY, "")) for tags in table.tags]
    for i, word in enumerate(words if is_expected or any(found) else ()):
        if word not in (FULL, COARSE, ""):
            raise StudyError(
                f"{table.where(i)}: its {FIDELITY} is {quoted(table.tags[i][FIDELITY])}. Write {FULL} or "
                f"{COARSE}."
            )
    return found


def coarse_cost(table: Table, i: int, default: float | None) -> float:
    """Of the coarse row `i`: as the table has it, or else the `default`.

    In a table that is not ours, a column of that title may hold something else, such as a price.
    """
    cell = table.tags[i].get(COST, "")
    if (stated := numerals.parse(cell.replace(",", "."))) is not None and 0 < stated < 1:
        return stated
    if cell and ON_FRONT in table.tags[i]:
        raise StudyError(
            f"{table.where(i)}: the row is {COARSE}, and its {COST} is {quoted(cell)}. Write its share of a "
            "full evaluation, between 0 and 1."
        )
    if default is None:
        raise StudyError(
            f"{table.where(i)}: the row is {COARSE}, but has no cost between 0 and 1. Give it one in a "
            f'column "run {COST}", or give the study a [coarse] section.'
        )
    return default
