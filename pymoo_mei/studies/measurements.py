"""The rows of a table that hold designs, with every cell as the value that it means."""

import math
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from pymoo_mei._text import listed, plural, short
from pymoo_mei.campaign.variables import Variable
from pymoo_mei.search.rules import NonZero
from pymoo_mei.studies import inputs
from pymoo_mei.studies.mistakes import StudyError, quoted
from pymoo_mei.studies.spec import StudySpec
from pymoo_mei.studies.tables import cells, options
from pymoo_mei.studies.tables.cells import Choice
from pymoo_mei.studies.tables.header import text
from pymoo_mei.studies.tables.notation import Meaning, Unreadable
from pymoo_mei.studies.tables.sheets import MAX_ROWS, Percentage
from pymoo_mei.studies.tables.summaries import summing_up
from pymoo_mei.studies.tables.table import Table, read_table

MAX_UNPOOLED = 100_000  # rows of a table whose study has no candidates
MAX_NOTED = 5  # rows that are left out


@dataclass(frozen=True)
class Measurements:
    """`values` are by name, with None for an output that a row lacks and infinity for a failure.

    `left_out` has the sheet, the number and the reason of each row that is not in the `table`.
    """

    table: Table
    values: dict[str, list[Any]]
    choices: list[Choice]
    left_out: list[tuple[str, int, str]]

    def describe(self, choice: Choice) -> str:
        cell = self.table.columns[choice.name][choice.i]
        shown = f"{100 * cell:.12g}%" if isinstance(cell, Percentage) else text(cell)
        return f"{quoted(shown) if shown else 'a blank'} is read as {short(choice.value, 12)}, {choice.how}"

    def notes(self) -> list[str]:
        """One for each reading of each column, and one for each reason to leave rows out."""
        kinds, reasons = dict[tuple[str, str], list[Choice]](), dict[str, list[str]]()
        for choice in self.choices:
            kinds.setdefault((choice.name, choice.how), []).append(choice)
        for sheet, number, why in self.left_out:
            reasons.setdefault(why, []).append(f"{sheet} row {number}".strip())
        return [
            f"{self.table.where(first.i, first.name)}: {self.describe(first)}."
            + f" Likewise {plural(len(others), 'more cell')} of {first.name}." * bool(others)
            for first, *others in kinds.values()
        ] + [f"Left out, since {why}: {listed(rows, MAX_NOTED)}." for why, rows in reasons.items()]


def read_measurements(study: StudySpec, source: Any, *, is_data: bool) -> Measurements:
    variables, outputs = study.variables.each, list(study.goals.outputs.measured)
    optional = [v.name for v in variables if v.default is not None or v.low == v.high]
    table = read_table(
        source,
        study.names + outputs,
        inputs.words(variables),
        MAX_ROWS if study.pool else MAX_UNPOOLED,
        optional=optional + outputs * (len(study.sheets) > 1),
        titles=study.sheets,
        needs_titles=not is_data,
    )
    parts = list({id(part): part for part in table.parts}.values())
    for name in (name for name in outputs if parts and not any(name in part.places for part in parts)):
        raise StudyError(f"{table.path}: there is no column for {quoted(name)}. Name it as the study does.")
    meanings = {v.name: Meaning(*inputs.bounds(v), is_output=False) for v in variables} | {
        name: Meaning(
            *study.goals.outputs.bounds_of(name), tuple(g for g in study.goals.each if g.name == name)
        )
        for name in outputs
    }
    values, choices = cells.read_columns(table, variables, outputs, meanings)
    values = {name: values[name] for name in (*study.names, *outputs)}
    needed = [name for name in study.names if name not in optional] or study.names
    sums, kept = summing_up(table, values, needed), cells.without_remarks(values, study.names)
    left_out = []
    for i in (i for i, is_design in enumerate(kept) if i in sums or not is_design):
        kept[i], why = False, "it sums up others" if i in sums else "it holds no design"
        left_out.append((table.parts[i].sheet if len(study.sheets) > 1 else "", table.numbers[i], why))
    places = np.cumsum(kept) - 1
    choices = [Choice(int(places[c.i]), c.name, c.value, c.how) for c in choices if kept[c.i]]
    table, values = (
        table.keeping(kept),
        {name: list(compress(column, kept)) for name, column in values.items()},
    )
    for variable in variables:
        if not inputs.is_numeric(variable):
            values[variable.name] = options.former(
                variable, table.columns[variable.name], values[variable.name]
            )
        choices += _fill_blanks(study, variable, table, values[variable.name])
    _check_cells(table, values, study.names)
    return Measurements(table, values, choices, left_out)


def _fill_blanks(study: StudySpec, variable: Variable, table: Table, values: list[Any]) -> list[Choice]:
    """A blank ingredient means none. A lone blank may have been forgotten, unless it is in a mixture."""
    blanks, column = [i for i, x in enumerate(values) if x is None], study.names.index(variable.name)
    value, how = variable.default, "its default"
    if value is None and variable.low == variable.high:
        value, how = variable.value(variable.low), "its only value"
    elif value is None and inputs.is_numeric(variable) and inputs.bounds(variable)[0] == 0:
        is_ingredient = any(
            (isinstance(rule.measure, NonZero) and column in rule.measure.columns)
            or (rule.matrix is not None and rule.matrix[rule.lower == rule.upper, column].any())
            for rule in study.problem.space.rules
        )
        blanks = [
            i for i in blanks if not text(table.columns[variable.name][i]).strip("-\N{EM DASH}\N{EN DASH}")
        ]
        value, how = (
            0.0 if is_ingredient or len(blanks) > 1 else None,
            "for none (or give the variable a default)",
        )
    if value is None:
        return []
    for i in blanks:
        values[i] = float(value) if inputs.is_numeric(variable) else value
    return [Choice(i, variable.name, value, how) for i in blanks]


def _check_cells(table: Table, values: dict[str, list[Any]], names: list[str]) -> None:
    lacking = Unreadable("gives no value of this variable. Fill it in, or give the variable a default.")
    for i, row in enumerate(zip(*values.values(), strict=True)):
        for name, value in zip(values, row, strict=True):
            if isinstance(value, Unreadable):
                raise cells.refused(table, i, name, value)
            if name in names and value in (None, math.inf, -math.inf):
                raise cells.refused(table, i, name, lacking)
