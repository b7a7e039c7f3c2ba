"""What a cell means: a number in either convention, an option, or a word for no result."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from pymoo_mei.definition.variables import Variable
from pymoo_mei.studies import numerals
from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.tables import notation, options
from pymoo_mei.studies.tables.header import text
from pymoo_mei.studies.tables.notation import ColumnSpec, Unreadable, Written
from pymoo_mei.studies.tables.sheets import UNCALCULATED, Cell, Percentage
from pymoo_mei.studies.tables.table import Table
from pymoo_mei.studies.text import folded, quoted

UNDER_WAY = {"running", "queued", "inprogress"}
MISSING = {"", "pending", "tbd", "todo", "?", "-", "--", "\N{EM DASH}", ".", *UNDER_WAY}
MISSING |= {"n/a", "n.a.", "na", "#n/a", "<na>", "nan", "none", "null", "missing", "n.d.", "nd", "\\n"}
MISSING |= {"notdetermined", "notmeasured", "n.m."}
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


class Interpretation(NamedTuple):
    """The `value` that was chosen for the cell in row `i` of the column `name`.

    `how` words that choice for a note, and `error` is the one that the cell states after a ±.
    """

    i: int
    name: str
    value: Any
    how: str
    error: float = 0.0


def refused(table: Table, i: int, name: str, cell: Unreadable) -> StudyError:
    """The error for the unreadable `cell` in row `i` of the column `name`."""
    return StudyError(f"{table.where(i, name)}: {quoted(text(table.columns[name][i]))} {cell.reason}")


def read_columns(
    table: Table, variables: Collection[Variable], names: Collection[str], meanings: Mapping[str, ColumnSpec]
) -> tuple[dict[str, list[Any]], list[Interpretation]]:
    """The values of `variables`, and those in the other columns `names` as numbers; and the readings chosen.

    None stands for no value, infinity for a failure, and `Unreadable` for anything else. Only the columns
    with `meanings` may have signs or words beside their numbers.
    """
    worded = {v.name: v for v in variables if not v.is_numeric}
    numeric = [name for name in (*(v.name for v in variables), *names) if name not in worded]
    found = {
        name: _read_each(table.columns[name], options.reader(v, _is_missing)) for name, v in worded.items()
    }
    written = {name: _written(table.columns[name]) if name in meanings else {} for name in numeric}
    columns = {
        name: [own[c].number if c in own else c for c in table.columns[name]] if own else table.columns[name]
        for name, own in written.items()
    }
    has_commas = any(isinstance(c, str) and "," in c for column in columns.values() for c in column)
    usage = {name: Usage({"."}, set()) for name in numeric}
    if has_commas or table.sheet.delimiter == ";":
        usage = {name: Usage.of(columns[name]) for name in numeric}
    decimal, grouping = (
        set().union(*marks) for marks in zip(Usage(set(), set()), *usage.values(), strict=True)
    )
    choices = []
    for name, column in columns.items():
        own = Usage(usage[name].decimal or decimal, grouping)
        found[name] = (own == ({"."}, set()) and _plain_numbers(column)) or _read_each(
            column, _number_reader(own)
        )
        if written[name]:
            choices += _interpret(table, name, written[name], meanings[name], found[name])
        if not table.sheet.delimiter:
            choices += _interpret_shares(table, name, meanings.get(name, ColumnSpec()), found[name])
    return found, choices


def _written(column: list[Cell]) -> dict[Cell, Written]:
    if _plain_numbers(column):
        return {}
    found = (
        (cell, Written.of(text(cell))) for cell in set(column) if isinstance(cell, str) and len(cell) < 80
    )
    return {cell: parts for cell, parts in found if parts}


def _interpret(
    table: Table, name: str, written: dict[Cell, Written], meaning: ColumnSpec, values: list[Any]
) -> list[Interpretation]:
    """Put what the cells that are so `written` mean in place of their bare numbers among `values`."""
    pairs = [(written.get(cell), x) for cell, x in zip(table.columns[name], values, strict=True)]
    sizes = [(cell, abs(x)) for cell, x in pairs if isinstance(x, float) and math.isfinite(x)]
    largest = max((x for cell, x in sizes if cell and cell.unit == "%"), default=0)
    plain = max((x for cell, x in sizes if not cell), default=0)
    read, choices = notation.reader(meaning, table.title(name), set(written.values()), largest, plain), []
    for i, (cell, number) in enumerate(pairs):
        if cell and isinstance(number, float):
            values[i], how = read(cell, number)
            error = (cell.error or 0.0) * (abs(values[i] / number) if how and number else 1.0)
            if how:
                choices.append(Interpretation(i, name, values[i], how, error))
    return choices


def _interpret_shares(
    table: Table, name: str, meaning: ColumnSpec, values: list[Any]
) -> list[Interpretation]:
    """Set the `values` of a workbook's cells that are shown in %, and return those choices.

    A workbook stores 85% as 0.85, which it is taken for unless the study is in percent.
    """
    shares = [i for i, cell in enumerate(table.columns[name]) if type(cell) is Percentage]
    title, largest = table.title(name), max((100 * abs(values[i]) for i in shares), default=0.0)
    is_in_percent = (meaning.size >= 2 or "%" in title) and notation.per_cent(meaning, title, largest, 0) == 1
    for i in shares:
        values[i] = float(f"{100 * values[i]:.15g}") if is_in_percent else float(values[i])
    how = "in percent, as it is shown" if is_in_percent else "as it is stored, though it is shown in %"
    return [Interpretation(i, name, values[i], how) for i in shares]


def _is_missing(word: str) -> bool:
    return folded(word) in MISSING


def _plain_numbers(column: list[Any]) -> list[float] | None:
    """The `column` as numbers if it holds only plain ones, or else None. It is quick for long columns."""
    with suppress(TypeError, ValueError):
        if re.fullmatch(r"[0-9.eE+-]*", "".join(column)):
            return list(map(float, column))
    return None


def is_under_way(cell: Cell) -> bool:
    """Whether the `cell` has a word such as "running" for a result that is on its way."""
    return isinstance(cell, str) and cell != "" and folded(cell) in UNDER_WAY


def _read_each(column: list[Cell], read: Callable[[Cell], Any]) -> list[Any]:
    is_repetitive = len(set(column[:2000])) < 1000
    return list(map(cache(read) if is_repetitive else read, column))


def _number_reader(usage: Usage) -> Callable[[Cell], Any]:
    """A function that reads a cell of a numeric column.

    The mark in 1,234 is read as the column's other numbers use it, or failing that the table's.
    """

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
    """What a `word` in place of a number means: None for no value, infinity for a failure, or unreadable."""
    plain = folded(word)
    if plain in MISSING:
        return None
    if plain in FAILED or re.match(r"(failed|error)\b", word, re.IGNORECASE):
        return math.inf
    if word == UNCALCULATED:
        return options.never_stored()
    if word.endswith("%") and numerals.count([word[:-1]]):
        return Unreadable(
            "may be a percentage or a share of 1. Write it without %, in the study's unit.", True
        )
    return Unreadable("is not a number. Write one without a unit; a result may also be empty, or failed.")


def design_mask(values: dict[str, list[Any]], variables: Collection[str]) -> list[bool]:
    """A mask of the rows that are designs: some variable can be read. Others are blank, units or remarks."""
    kept = [any(map(_is_value, row)) for row in zip(*(values[name] for name in variables), strict=True)]
    for i in (i for i, is_design in enumerate(kept) if not is_design):
        filled = [name for name in values if values[name][i] is not None]
        results = [name for name in filled if name not in variables and _is_value(values[name][i])]
        is_whole = set(variables) <= set(filled)
        has_only_words = len(variables) > 1 and all(
            type(values[name][i]) is options.Unknown for name in filled
        )
        kept[i] = (bool(results) and (len(variables) == 1 or is_whole)) or (is_whole and has_only_words)
    return kept


def _is_value(value: Any) -> bool:
    return value is not None and (not isinstance(value, Unreadable) or value.is_ambiguous)
