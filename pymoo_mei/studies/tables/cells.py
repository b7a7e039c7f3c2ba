"""What a cell means: a number in either convention, an option, or a word for no result."""

import math
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from pymoo_mei._text import exact, listed
from pymoo_mei.campaign.variables import Variable
from pymoo_mei.studies import inputs, numerals
from pymoo_mei.studies.mistakes import StudyError, folded, hint, quoted
from pymoo_mei.studies.tables.header import text
from pymoo_mei.studies.tables.sheets import Cell
from pymoo_mei.studies.tables.table import Table
from pymoo_mei.studies.tables.workbook import UNCALCULATED

UNDER_WAY = {"running", "queued", "inprogress"}
MISSING = {"", "pending", "tbd", "todo", "?", "-", "--", "\N{EM DASH}", ".", *UNDER_WAY}
MISSING |= {"n/a", "n.a.", "na", "#n/a", "<na>", "nan", "none", "null", "missing", "n.d.", "nd", "\\n"}
FAILED = {"failed", "fail", "failure", "error", "crash", "crashed", "timeout", "timedout", "diverged"}
FAILED |= {"inf", "+inf", "-inf", "infinity", "-infinity"}

_EXPONENT = r"(?:[eEdD][+-]?[0-9]+)?"
# Numbers that show which mark is the decimal one, and those such as 1,234 that do not.
_UNCLEAR = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_WRITTEN = {
    mark: re.compile(
        rf"[+-]?(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}\s'\u2019][0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}})"
        rf"(?:[{mark}][0-9]*)?{_EXPONENT}"
    )
    for mark, group in (".,", ",.")
}


@dataclass(frozen=True)
class Unreadable:
    reason: str
    is_ambiguous: bool = False


class Usage(NamedTuple):
    """The marks that some numbers plainly use before their decimals, and between their thousands."""

    decimal: set[str]
    grouping: set[str]

    @classmethod
    def of(cls, column: list[Cell]) -> "Usage":
        found = cls(set(), set())
        for word in {text(cell).translate(numerals.DASHES) for cell in column if isinstance(cell, str)}:
            fitting = {mark for mark, pattern in _WRITTEN.items() if pattern.fullmatch(word)}
            if len(fitting) == 1 and word not in ",.":
                found.decimal.update(fitting)
                found.grouping.update({",", "."} & set(word) - fitting)
        return found


def refused(table: Table, i: int, name: str, cell: Unreadable) -> StudyError:
    return StudyError(f"{table.where(i, name)}: {quoted(text(table.columns[name][i]))} {cell.reason}")


def read_columns(
    table: Table, variables: Collection[Variable], names: Collection[str]
) -> dict[str, list[Any]]:
    """The values of `variables`, and those in the other columns `names` as numbers.

    None stands for no value, infinity for a failure, and `Unreadable` for anything else.
    """
    worded = {v.name: v for v in variables if not inputs.is_numeric(v)}
    numeric = [name for name in (*(v.name for v in variables), *names) if name not in worded]
    found = {name: _each(table.columns[name], _option_reader(v)) for name, v in worded.items()}
    has_commas = any(isinstance(c, str) and "," in c for name in numeric for c in table.columns[name])
    usage = {name: Usage({"."}, set()) for name in numeric}
    if has_commas or table.sheet.delimiter == ";":
        usage = {name: Usage.of(table.columns[name]) for name in numeric}
    decimal, grouping = (
        set().union(*marks) for marks in zip(Usage(set(), set()), *usage.values(), strict=True)
    )
    for name in numeric:
        column, own = table.columns[name], Usage(usage[name].decimal or decimal, grouping)
        found[name] = (own == ({"."}, set()) and _plain(column)) or _each(column, _number_reader(own))
    return found


def _plain(column: list[Any]) -> list[float] | None:
    """A quick way for a long column of nothing but plain numbers."""
    with suppress(TypeError, ValueError):
        if re.fullmatch(r"[0-9.eE+-]*", "".join(column)):
            return list(map(float, column))
    return None


def is_under_way(cell: Cell) -> bool:
    return isinstance(cell, str) and cell != "" and folded(cell) in UNDER_WAY


def _each(column: list[Cell], read: Callable[[Cell], Any]) -> list[Any]:
    is_repetitive = len(set(column[:2000])) < 1000
    return list(map(cache(read) if is_repetitive else read, column))


def _number_reader(usage: Usage) -> Callable[[Cell], Any]:
    """The mark in 1,234 is read as the column's other numbers use it, or failing that the table's."""

    def read(cell: Cell) -> Any:
        if isinstance(cell, float):
            return cell
        word = text(cell).translate(numerals.DASHES).removeprefix("'")
        if unclear := _UNCLEAR.fullmatch(word):
            if usage.decimal == {unclear[1]} and unclear[1] not in usage.grouping:
                return float(word.replace(",", "."))
            if unclear[1] in usage.grouping - usage.decimal:
                return float(word.replace(unclear[1], ""))
            decimal, whole = (word.replace(unclear[1], mark) for mark in (".", ""))
            return Unreadable(
                f"may be {decimal} or {whole}. Write {word}0 for the one, {whole} for the other.", True
            )
        if (number := numerals.parse(word)) is not None:
            return number
        for mark, pattern in _WRITTEN.items():
            if pattern.fullmatch(word):
                digits = re.sub(rf"[^0-9eEdD+{mark}-]", "", word).replace(",", ".")
                if (number := numerals.parse(digits)) is not None:
                    return number
        return _word(word)

    return read


def _word(word: str) -> Any:
    plain = folded(word)
    if plain in MISSING:
        return None
    if plain in FAILED or re.match(r"(failed|error)\b", word, re.IGNORECASE):
        return math.inf
    if word == UNCALCULATED:
        return Unreadable("stands for one whose value was never stored. Open the workbook and save it.", True)
    if word.endswith("%") and numerals.count([word[:-1]]):
        return Unreadable(
            "may be a percentage or a share of 1. Write it without %, in the study's unit.", True
        )
    return Unreadable("is not a number. Write one without a unit; a result may also be empty, or failed.")


def _option_reader(variable: Variable) -> Callable[[Cell], Any]:
    """An option called None or NA stays an option."""
    spellings: list[dict[Any, list[Any]]] = [{}, {}, {}]
    for option in variable.options:
        for known, key in zip(spellings, _keys(exact(option).strip()), strict=True):
            known.setdefault(key, []).append(option)
    options = list(map(exact, variable.options))

    def read(cell: Cell) -> Any:
        word = text(cell)
        for known, key in zip(spellings, _keys(word), strict=True):
            if key is not None and len(known.get(key, ())) == 1:
                return known[key][0]
        if folded(word) in MISSING:
            return None
        close = hint(word, options)
        return Unreadable(
            f"is not an option.{close} They are {listed(options)}. Correct it, or add it to them."
        )

    return read


def _keys(word: str) -> tuple[Any, ...]:
    """As it is; in any case and spacing; as a number, since a spreadsheet turns 01 into 1."""
    return word, folded(word.translate(numerals.DASHES)), numerals.parse(word.replace(",", "."))


def without_remarks(table: Table, values: dict[str, list[Any]], variables: Collection[str]) -> list[bool]:
    """A mask of the rows that are designs: some variable can be read. Others are blank, units or remarks."""
    kept = [any(map(_is_value, row)) for row in zip(*(values[name] for name in variables), strict=True)]
    for i in (i for i, is_design in enumerate(kept) if not is_design):
        filled = [name for name in values if values[name][i] is not None]
        results = [name for name in filled if name not in variables and _is_value(values[name][i])]
        kept[i] = bool(results) and (len(variables) == 1 or set(variables) <= set(filled))
        if filled and not kept[i] and (i > 1 or results) and len(table.notes) < 10:
            table.notes.append(f"{table.where(i, filled[0])}: the row is left out, since it holds no design.")
    return kept


def _is_value(value: Any) -> bool:
    return value is not None and (not isinstance(value, Unreadable) or value.is_ambiguous)
