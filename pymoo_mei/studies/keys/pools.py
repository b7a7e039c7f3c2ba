"""The file of candidates, and the variables that follow from its columns."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from pymoo_mei._text import listed
from pymoo_mei.definition.space_options import MAX_CANDIDATES
from pymoo_mei.definition.variables import Variable
from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.keys import inputs
from pymoo_mei.studies.keys.inputs import Input
from pymoo_mei.studies.tables import cells, header
from pymoo_mei.studies.tables.notation import ColumnSpec, Unreadable
from pymoo_mei.studies.tables.sheets import Cell
from pymoo_mei.studies.tables.summaries import summing_up
from pymoo_mei.studies.tables.table import Table, read_table

# How the title of a column that numbers or names the rows ends.
INDEX = re.compile(
    r"(^|[\W_])(index|idx|id|entry|name|no|nr|number|run|row|sample|exp|experiment|trial)\W*$|^#$|^unnamed",
    re.IGNORECASE,
)
MAX_NAMED = 30  # options; with more, a text that differs in every row is taken for the row's name
MAX_MIXED = 12  # different numbers that are options, and no mistake, if a word stands among them
MAX_WHOLE = 1e6  # larger whole numbers are taken as reals


@dataclass(frozen=True)
class PoolFile:
    """The table of candidates, as it was read.

    `columns` hold the variables' values, with None for what a row lacks. `labels` only name the rows.
    """

    path: Path
    variables: list[Variable]
    columns: dict[str, list[Any]]
    labels: dict[str, list[str]]
    notes: list[str]

    def __len__(self) -> int:
        return len(self.columns[self.variables[0].name])

    def table(self, variables: Sequence[Variable], today: Mapping[str, Any]) -> Any:
        """The rows as `candidates=` takes them, sorted so that the file's order plays no part.

        Any of the `variables` that has no column is a fixed one, or is given and has its value `today`.
        """
        table = np.empty(len(self), [(v.name, object if v.kind == "choice" else float) for v in variables])
        for v in variables:
            table[v.name] = self.columns.get(v.name, today.get(v.name, v.value(v.low)))
        return table[np.lexsort([v.numbers(table[v.name]) for v in variables[::-1]])]

    def labels_of(self, design: dict[str, Any]) -> list[str]:
        """The labels of the first row that holds this `design`. They are empty if no row does."""
        rows: Any = range(len(self) if self.labels else 0)
        for name, column in self.columns.items():
            rows = [i for i in rows if column[i] == design[name]]
        return [column[rows[0]] if rows else "" for column in self.labels.values()]


def read_pool(source: Any, declared: list[Input], outputs: list[str], sheets: list[str]) -> PoolFile:
    """Read the table of candidates from the file or DataFrame `source`.

    With nothing `declared`, each column is a variable, unless it is an output, a label or a status, or is
    mostly empty.
    """
    known = {each.name: each.variable for each in declared if each.variable}
    words = [*inputs.words(known.values()), *outputs]
    defaults = [each.name for each in declared if each.default is not None]
    table = read_table(
        source,
        [each.name for each in declared] or None,
        words,
        MAX_CANDIDATES,
        optional=defaults,
        merged=[each.name for each in declared],
        titles=sheets,
        needs_titles=False,
    )
    titles, path = list(table.columns), table.path
    results = [titles[i] for each in header.matched(0, titles, outputs).columns.values() for i in each]
    names = [name for name in titles if declared or name not in results]
    meanings = {name: ColumnSpec(*v.value_bounds, is_output=False) for name, v in known.items()}
    values, _ = cells.read_columns(
        table, known.values(), [name for name in titles if name not in known], meanings
    )
    for each in (each for each in declared if each.default is not None):
        values[each.name] = [each.default if x is None else x for x in values[each.name]]
    kept = _design_mask(table, {name: values[name] for name in names})
    for i in summing_up(table, values, [name for name in names if _is_numeric(values[name])] or names)[0]:
        kept[i] = False
    table, values = table.keeping(kept), {name: list(compress(values[name], kept)) for name in titles}
    if not table.numbers:
        raise StudyError(
            f"{path} holds no candidates. Give it a row of names, and then a row for each design."
        )
    notes, ignored = list(table.notes), [] if declared else _ignored_columns(table, values, names, results)
    found = {name: known.get(name) or _inferred(table, name, values) for name in names if name not in ignored}
    labels = {} if declared else _labels(table, found, values)
    variables = [variable for name, variable in found.items() if name not in labels]
    columns = {v.name: _without_unoffered(table, v, values[v.name], notes) for v in variables}
    if not declared:
        others = f" Not {listed([*labels, *ignored])}." if labels or ignored else ""
        notes.append(f"The variables are these columns of {path.name}: {listed(columns, 40)}.{others}")
    texts = (str(each) for variable in variables for each in (variable.name, *variable.options))
    if (guess := table.sheet.guessed_encoding) and not all(map(str.isascii, texts)):
        notes.append(f"{path} is read as {guess}. If letters look wrong, save it as UTF-8.")
    return PoolFile(path, variables, columns, labels, notes)


def _design_mask(table: Table, values: dict[str, list[Any]]) -> list[bool]:
    """Mask of the rows that hold designs, and not units or remarks.

    The columns of numbers decide, since any text might be an option.
    """
    numeric = [name for name, column in values.items() if _is_numeric(column)]
    worded = [table.columns[name] for name in values if name not in numeric]
    if not numeric:
        return [any(header.text(column[i]) for column in worded) for i in range(len(table.numbers))]
    kept = cells.design_mask(values, numeric)
    for i in (i for i, is_design in enumerate(kept) if not is_design and worded):
        kept[i] = all(values[name][i] is None for name in numeric) and all(column[i] for column in worded)
    return kept


def _is_word(value: Any) -> bool:
    return isinstance(value, Unreadable) and not value.is_ambiguous


def _is_numeric(column: list[Any]) -> bool:
    """Whether nine in ten are numbers, apart from two rows that may hold units or remarks."""
    n_texts = sum(_is_word(value) for value in column if type(value) is not float)
    n_numbers = len(column) - n_texts - column.count(None)
    return n_numbers > n_texts and n_texts <= 2 + n_numbers / 10


def _ignored_columns(
    table: Table, values: dict[str, list[Any]], names: list[str], results: list[str]
) -> list[str]:
    """The columns that are mostly empty, or that mark which rows have results, as a status does."""
    done = [
        any(isinstance(y, float) for y in row)
        for row in zip(*(values[name] for name in results), strict=True)
    ]
    found = []
    for name in names:
        column = table.columns[name]
        marks = set(compress(column, done))
        is_status = len(marks) == 1 and 2 < sum(done) == column.count(*marks) < len(column)
        if is_status or 2 * column.count("") > len(column):
            found.append(name)
    return found


def _inferred(table: Table, name: str, values: dict[str, list[Any]]) -> Variable:
    """The variable that the column `name` implies. If it has options, they replace its `values`.

    A few numbers and a recurring word are options too.
    """
    column = values[name]
    numbers = np.array([value for value in column if isinstance(value, float) and math.isfinite(value)])
    others = (
        (_normalised(cell), x)
        for cell, x in zip(table.columns[name], column, strict=True)
        if not isinstance(x, float)
    )
    words = Counter(text for text, value in others if _is_word(value) or text.lower() == "none")
    is_mixed = min(words.values(), default=0) > 1 and len(np.unique(numbers)) <= MAX_MIXED
    if _is_numeric(column) and not is_mixed:
        kind = "real" if (numbers % 1).any() or np.abs(numbers).max(initial=0) > MAX_WHOLE else "integer"
        return Variable(name, kind, *(map(float, (numbers.min(), numbers.max())) if len(numbers) else (0, 0)))
    texts = list(map(cache(_normalised), table.columns[name]))
    usual = {_spelling_key(text): text for _, text in sorted((n, text) for text, n in Counter(texts).items())}
    values[name] = [usual[_spelling_key(text)] or None for text in texts]
    if not (options := sorted(filter(None, set(values[name])))):
        raise StudyError(
            f"{table.where(0, name)}: the column is empty. Fill it in, or leave the variable out."
        )
    return inputs.choice(name, options)


def _normalised(cell: Cell) -> str:
    return unicodedata.normalize("NFC", " ".join(header.text(cell).split()))


def _spelling_key(text: str) -> str:
    """A key that spellings of one option share. Case counts in short texts: Oven is oven, CO is not Co."""
    return text.casefold() if len(text) > 3 and text.isalpha() else text


def _labels(table: Table, found: dict[str, Variable], values: dict[str, list[Any]]) -> dict[str, list[str]]:
    """The columns that number or name the rows: by their titles, or as texts that add nothing."""
    n = len(table.numbers)
    unique = [name for name, v in found.items() if v.kind != "real" and len(set(values[name])) == n]
    names = [name for name in unique if INDEX.search(name)]
    texts = [name for name in unique if len(found[name].options) > MAX_NAMED]
    if len(set(zip(*(values[name] for name in found if name not in names + texts), strict=True))) == n:
        names += texts
    return {name: list(map(header.text, table.columns[name])) for name in names if set(names) != found.keys()}


def _without_unoffered(table: Table, variable: Variable, column: list[Any], notes: list[str]) -> list[Any]:
    """The `column`, with None for each option that the study does not offer, which narrows the pool.

    A number that cannot be read is refused.
    """
    odd = [i for i, value in enumerate(column) if isinstance(value, Unreadable)]
    if odd and variable.is_numeric:
        raise cells.refused(table, odd[0], variable.name, column[odd[0]])
    if odd:
        notes.append(f"{cells.refused(table, odd[0], variable.name, column[odd[0]])} Such rows are left out.")
    return [None if isinstance(value, Unreadable) else value for value in column] if odd else column
