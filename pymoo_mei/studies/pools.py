"""The file of candidates, and the variables that follow from its columns."""

import math
import re
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.spaces import MAX_CANDIDATES
from pymoo_mei.campaign.variables import Variable
from pymoo_mei.studies import inputs
from pymoo_mei.studies.inputs import Input
from pymoo_mei.studies.mistakes import StudyError, listed
from pymoo_mei.studies.tables import cells, header
from pymoo_mei.studies.tables.cells import Unreadable
from pymoo_mei.studies.tables.table import Table, read_table

INDEX = re.compile(
    r"(^|[\W_])(index|idx|id|entry|name|no|nr|run|row|sample|unnamed)([\W_]|$)|^#$", re.IGNORECASE
)


@dataclass(frozen=True)
class Candidates:
    """`columns` hold the variables' values, with None for what a row lacks. `labels` only name the rows."""

    path: Path
    variables: list[Variable]
    columns: dict[str, list[Any]]
    labels: dict[str, list[str]]
    notes: list[str]

    def __len__(self) -> int:
        return len(self.columns[self.variables[0].name])

    def table(self) -> Any:
        """A structured array, as `candidates=` takes it."""
        table = np.empty(
            len(self), [(v.name, object if v.kind == "choice" else float) for v in self.variables]
        )
        for name, column in self.columns.items():
            table[name] = column
        return table

    def labels_of(self, design: dict[str, Any]) -> list[str]:
        rows: Any = range(len(self) if self.labels else 0)
        for name, column in self.columns.items():
            rows = [i for i in rows if column[i] == design[name]]
        return [column[rows[0]] if rows else "" for column in self.labels.values()]


def read_pool(path: Path, declared: list[Input], outputs: list[str]) -> Candidates:
    """With nothing `declared`, each column is a variable, unless it is an output or names the rows."""
    words = [o for each in declared if each.variable for o in each.variable.options if isinstance(o, str)]
    table = read_table(path, [each.name for each in declared] or None, [*words, *outputs], MAX_CANDIDATES + 2)
    names, known = list(table.columns), {each.name: each.variable for each in declared if each.variable}
    results = header.matched(0, names, [] if declared else outputs).columns.values()
    names = [name for i, name in enumerate(names) if not any(i in taken for taken in results)]
    if not names or not table.numbers:
        raise StudyError(
            f"{path} holds no candidates. Give it a row of the variables' names, and then a row each."
        )
    values = cells.read_columns(table, known.values(), [name for name in names if name not in known])
    kept = _designs(table, values)
    table, values = table.keeping(kept), {name: list(compress(values[name], kept)) for name in names}
    if not table.numbers:
        raise StudyError(f"{path} holds no row with values of {listed(names)}. Check them against the study.")
    found = {name: known.get(name) or _inferred(table, name, values) for name in names}
    labels = {} if declared else _labels(table, found, values)
    variables = [variable for name, variable in found.items() if name not in labels]
    notes = list(table.notes)
    for v in variables:
        values[v.name] = _usable(table, v, values[v.name], notes)
    if not declared:
        notes.append(
            f"The variables are these columns of {path.name}: {listed((v.name for v in variables), 40)}."
        )
    if table.sheet.guessed_encoding and any(
        not str(o).isascii() for v in variables for o in (v.name, *v.options)
    ):
        notes.append(
            f"{path} is read as {table.sheet.guessed_encoding}. If letters look wrong, save it as UTF-8."
        )
    return Candidates(path, variables, {v.name: values[v.name] for v in variables}, labels, notes)


def _designs(table: Table, values: dict[str, list[Any]]) -> list[bool]:
    """The columns of numbers tell designs from units and remarks, since any text might be an option."""
    numeric = [name for name, column in values.items() if _is_numeric(column)]
    filled = [
        any(map(header.text, row)) for row in zip(*(table.columns[name] for name in values), strict=True)
    ]
    return cells.without_remarks(table, values, numeric) if numeric else filled


def _is_numeric(column: list[Any]) -> bool:
    """Whether nine in ten are numbers, apart from two rows that may hold units or remarks."""
    n_texts = sum(isinstance(value, Unreadable) and not value.is_ambiguous for value in column)
    n_numbers = len(column) - n_texts - column.count(None)
    return n_numbers > n_texts and n_texts <= 2 + n_numbers / 10


def _inferred(table: Table, name: str, values: dict[str, list[Any]]) -> Variable:
    """For a column of options, this also puts them in `values`."""
    column, texts = values[name], map(header.text, table.columns[name])
    numbers = np.array([value for value in column if isinstance(value, float) and math.isfinite(value)])
    n_gaps = sum(value is None for value in column)
    if _is_numeric(column) and (
        len(numbers) + n_gaps == len(column)
        or len(np.unique(numbers)) > 12
        or any(isinstance(x, Unreadable) and x.is_ambiguous for x in column)
    ):
        _usable(table, Variable(name, "real", 0, 0), column, [])
        return Variable(
            name, "real" if _has_fractions(numbers) else "integer", float(numbers.min()), float(numbers.max())
        )
    spellings: dict[str, str] = {}  # "Oven" and "oven" may differ, as "CO" and "Co" do
    values[name] = [
        spellings.setdefault(" ".join(text.split()), " ".join(text.split())) or None for text in texts
    ]
    return inputs.choice(name, sorted(filter(None, spellings)) or [""])


def _has_fractions(numbers: Array) -> bool:
    return bool((numbers % 1).any() or np.abs(numbers).max() > 1e6)


def _labels(table: Table, found: dict[str, Variable], values: dict[str, list[Any]]) -> dict[str, list[str]]:
    """The columns that are empty, or that number or name the rows which the others tell apart."""
    n = len(table.numbers)
    names = [
        name
        for name, v in found.items()
        if v.options == ("",)
        or (
            len(set(values[name])) == n
            and (v.kind == "choice" or (v.kind == "integer" and INDEX.search(name)))
        )
    ]
    others = [values[name] for name in found if name not in names]
    if not others or (
        len(set(zip(*others, strict=True))) < n and not all(INDEX.search(name) for name in names)
    ):
        names = [name for name in names if others and INDEX.search(name)]
    return {name: list(map(header.text, table.columns[name])) for name in names}


def _usable(table: Table, variable: Variable, column: list[Any], notes: list[str]) -> list[Any]:
    """An option that the study leaves out narrows the pool. A number that cannot be read is a mistake."""
    odd = [i for i, value in enumerate(column) if isinstance(value, Unreadable)]
    if odd and inputs.is_numeric(variable):
        raise cells.refused(table, odd[0], variable.name, column[odd[0]])
    if odd:
        notes.append(f"{cells.refused(table, odd[0], variable.name, column[odd[0]])} Such rows are left out.")
    return [None if isinstance(value, Unreadable) else value for value in column] if odd else column
