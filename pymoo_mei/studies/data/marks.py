"""What a table's further columns say of how each row was made: by which model, and with which constants."""

import math
import re
from collections.abc import Mapping
from typing import Any

from pymoo_mei._text import listed
from pymoo_mei.campaign.fidelity import COARSE_WORD, FULL_WORD, Fidelity
from pymoo_mei.studies import numerals
from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.spec import StudySpec
from pymoo_mei.studies.tables.cells import MISSING
from pymoo_mei.studies.tables.header import text
from pymoo_mei.studies.tables.table import Table
from pymoo_mei.studies.text import folded, quoted

# Titles in evaluations.csv. Where the user has a column of the same name, ours has "run" before its title.
FOLDER, FIDELITY, COST, STATUS, ON_FRONT, ERROR = OWN_TITLES = (
    "folder",
    "fidelity",
    "cost",
    "status",
    "on front",
    "error",
)
PREDICTED = "predicted"  # the tag of a column of predictions, which a row of `suggest` has
ASSUMED_COST = 0.1  # of a coarse row, if nothing gives it. Only the count of the budget rests on it
MAX_SYMBOL = 2  # letters of a name in which their case counts
COARSE_WORDS = {COARSE_WORD, "low", "lo", "lf", "lofi", "lowfi", "lowfidelity"}
FULL_WORDS = {FULL_WORD, "fine", "high", "hi", "hf", "hifi", "highfidelity"}


def tags(study: StudySpec) -> dict[str, str]:
    """The further columns to look for, as `read_table` takes them."""
    found = {title: f"(run)*{folded(title)}" for title in (FIDELITY, COST, STATUS, ON_FRONT)}
    found[PREDICTED] = f"(run)*({'|'.join(re.escape(folded(name)) for name in study.goals.names)}){PREDICTED}"
    return found | {name: re.escape(folded(name)) for name in _constants(study)}


def coarse_rows(study: StudySpec, table: Table) -> list[bool]:
    """Mask of the rows that the coarse model has made.

    A word in the column of fidelities decides. Without one, a row is coarse if it has the constants of
    [coarse], or if it has that status in a table of ours.
    """
    changes, found = study.coarse.constants if study.coarse else {}, []
    for i, (said, tagged) in enumerate(zip(_fidelity_words(study, table), table.tags, strict=True)):
        stated = [(cell, x) for name, x in changes.items() if (cell := _stated(table, i, name))]
        has_constants = bool(stated) and all(_is_value(*each) for each in stated)
        has_status = ON_FRONT in tagged and folded(tagged.get(STATUS, "")) == COARSE_WORD
        found.append(has_status or (has_constants if said is None else said))
    return found


def coarse_fidelity(study: StudySpec, table: Table, i: int) -> Fidelity:
    """The fidelity of the coarse row `i`, with the cost that the table gives, or else the study's.

    In a table that is not ours, a column of that title may hold something else, such as a price.
    """
    cell = table.tags[i].get(COST, "")
    if (stated := numerals.parse(cell.replace(",", "."))) is not None and 0 < stated < 1:
        return Fidelity.of(stated)
    if cell and ON_FRONT in table.tags[i]:
        raise StudyError(
            f"{table.where(i)}: the row is {COARSE_WORD}, and its {COST} is {quoted(cell)}. Write its share "
            "of a full evaluation, between 0 and 1."
        )
    if study.coarse is not None:
        return study.fidelity(is_coarse=True)
    note = (
        f"A row of {table.path} that is {COARSE_WORD} by its {FIDELITY} and has no cost between 0 and 1 "
        f'counts as {ASSUMED_COST} of a full evaluation. To say otherwise, add a column "run {COST}".'
    )
    if note not in table.notes:
        table.notes.append(note)
    return Fidelity.of(ASSUMED_COST)


def other_constants(study: StudySpec, table: Table, is_coarse: list[bool]) -> dict[str, Any]:
    """Today's values of the constants for which some row states another value.

    A coarse row may differ in those that make it coarse. Without [coarse], any may be among those.
    """

    def cells(name: str) -> set[str]:
        may_differ = study.coarse is None or name in study.coarse.constants
        return {_stated(table, i, name) for i, each in enumerate(is_coarse) if not (each and may_differ)} - {
            ""
        }

    return {name: x for name, x in _constants(study).items() if not all(_is_value(c, x) for c in cells(name))}


def _constants(study: StudySpec) -> Mapping[str, Any]:
    """The constants that a further column may be for. One that is named as a column of ours is not."""
    taken = {*map(folded, OWN_TITLES), PREDICTED}
    constants = study.problem.constants.items()
    return {name: x for name, x in constants if name not in study.names and folded(name) not in taken}


def _stated(table: Table, i: int, name: str) -> str:
    """What the row `i` says of a constant, or an empty text. In a symbol such as E, letter case counts."""
    if name in table.columns:
        cell = text(table.columns[name][i])
    elif name in OWN_TITLES or (len(name) <= MAX_SYMBOL and not _has_title(table, i, name)):
        cell = ""
    else:
        cell = table.tags[i].get(name, "")
    return "" if folded(cell) in MISSING else cell


def _has_title(table: Table, i: int, name: str) -> bool:
    return any(re.match(rf"{re.escape(name)}(\W|$)", title) for title in table.parts[i].titles)


def _is_value(cell: str, constant: Any) -> bool:
    """Whether a `cell` says what the `constant` is. A unit may follow a number."""
    if isinstance(constant, bool):
        return folded(cell) in (("true", "yes", "1") if constant else ("false", "no", "0"))
    if isinstance(constant, str):
        return folded(cell) == folded(constant)
    number = numerals.parse(re.sub(r"\s+[^\d\s].*", "", cell).replace(",", "."))
    return number is not None and math.isclose(number, constant, rel_tol=1e-9)


def _fidelity_words(study: StudySpec, table: Table) -> list[bool | None]:
    """For each row, whether its fidelity says coarse. None if it says nothing.

    A column of that title may be the user's own. It is taken for that, with a note, unless it has a word for
    coarse, has only 0 and 1, or the study has [coarse].
    """
    cells = [each.get(FIDELITY, "") for each in table.tags]
    meanings = {cell: _meaning(cell) for cell in dict.fromkeys(cells) if cell}
    if None not in meanings.values():
        return list(map(meanings.get, cells))
    if study.coarse or any(_word(cell) in COARSE_WORDS for cell in meanings):
        cell = next(cell for cell, meaning in meanings.items() if meaning is None)
        raise StudyError(
            f"{table.where(cells.index(cell))}: its {FIDELITY} is {quoted(cell)}. Write {FULL_WORD} or "
            f"{COARSE_WORD}."
        )
    if len(meanings) > 1:
        table.notes.append(
            f"The column {FIDELITY} of {table.path} holds {listed(meanings, 4)}, and is not read: all rows "
            f"count as full results. If a cheaper model has made some, write {COARSE_WORD} and {FULL_WORD} "
            "there."
        )
    return [None] * len(cells)


def _meaning(cell: str) -> bool | None:
    """Whether a fidelity is the coarse one. None if it is neither."""
    if (number := numerals.parse(cell.replace(",", "."))) is not None:
        return {0.0: True, 1.0: False}.get(number)
    return _word(cell) in COARSE_WORDS if _word(cell) in COARSE_WORDS | FULL_WORDS else None


def _word(cell: str) -> str:
    return folded(cell).replace("-", "")
