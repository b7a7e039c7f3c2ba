"""The rows of a table that hold designs, with every cell as the value that it means."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from pymoo_mei._text import listed, plural, short
from pymoo_mei.definition.variables import Variable
from pymoo_mei.space.rules import NonZero
from pymoo_mei.studies.data import marks
from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.keys import inputs
from pymoo_mei.studies.numerals import DASHES
from pymoo_mei.studies.spec import StudySpec
from pymoo_mei.studies.tables import cells, options
from pymoo_mei.studies.tables.cells import Interpretation
from pymoo_mei.studies.tables.header import text
from pymoo_mei.studies.tables.notation import ColumnSpec, Unreadable
from pymoo_mei.studies.tables.sheets import MAX_ROWS, Percentage
from pymoo_mei.studies.tables.summaries import summing_up
from pymoo_mei.studies.tables.table import Table, read_table
from pymoo_mei.studies.text import folded, quoted

MAX_UNPOOLED = 100_000  # rows of a table whose study has no candidates
MAX_NOTED = 5  # rows that a note lists as left out


@dataclass(frozen=True)
class Measurements:
    """The rows of a table that hold designs, and what their cells mean.

    `values` are columns by name, with None for an output that a row lacks and infinity for a failure.
    `left_out` has the sheet, the number and the reason of each row that is not in the `table`. The `study`
    has a fixed variable for each constant that the rows differ in.
    """

    study: StudySpec
    table: Table
    values: dict[str, list[Any]]
    choices: list[Interpretation]
    left_out: list[tuple[str, int, str]]
    is_coarse: list[bool]

    def describe(self, choice: Interpretation) -> str:
        """Words that say how the cell of a `choice` was read."""
        cell = self.table.columns[choice.name][choice.i]
        shown = f"{100 * cell:.12g}%" if isinstance(cell, Percentage) else text(cell)
        lacking = (
            "a blank"
            if choice.name in self.table.parts[choice.i].places
            else f"{choice.name} has no column, and"
        )
        return f"{quoted(shown) if shown else lacking} is read as {short(choice.value, 12)}, {choice.how}"

    def notes(self) -> list[str]:
        """Notes for the user: one for each way of reading each column, and each reason to leave rows out."""
        kinds, reasons = dict[tuple[str, str], list[Interpretation]](), dict[str, list[str]]()
        for choice in self.choices:
            kinds.setdefault((choice.name, choice.how), []).append(choice)
        for sheet, number, why in self.left_out:
            reasons.setdefault(why, []).append(f"{sheet} row {number}".strip())
        return [
            f"{self.table.where(first.i, first.name)}: {self.describe(first)}."
            + (f" Likewise {plural(len(others), 'more cell')} of {first.name}." if others else "")
            for first, *others in kinds.values()
        ] + [f"Left out, since {why}: {listed(rows, MAX_NOTED)}." for why, rows in reasons.items()]


def read_measurements(
    study: StudySpec, source: Any, *, is_data: bool, is_related: bool = False
) -> Measurements:
    """The rows of the file or DataFrame `source`, each with the constants that it was made with.

    A table that `is_related` may lack outputs. Its constants are those of another problem, and are not read.
    """
    outputs = list(study.goals.outputs.measured)
    found = _read(study, source, study.variables.each, outputs, is_data=is_data, may_lack_outputs=is_related)
    if is_related or not (others := marks.other_constants(study, found.table, found.is_coarse)):
        return found
    try:
        study = study.with_past_designs([(others, None)])
        return _read(study, source, study.variables.each, outputs, is_data=is_data, may_lack_outputs=False)
    except StudyError as error:
        raise StudyError(
            f"{error} The column of {listed(others)} is read since it differs from the study's constant. If "
            "it means something else, rename it."
        ) from None


def read_designs(study: StudySpec, source: Any, blanks: Mapping[str, Any]) -> Measurements:
    """The designs in a table that needs no outputs. `blanks` has values for variables that it may omit."""
    variables = [replace(v, default=blanks.get(v.name, v.default)) for v in study.variables.each]
    return _read(study, source, variables, [], is_data=True, may_lack_outputs=True)


def _read(
    study: StudySpec,
    source: Any,
    variables: Sequence[Variable],
    outputs: list[str],
    *,
    is_data: bool,
    may_lack_outputs: bool,
) -> Measurements:
    optional = [v.name for v in variables if v.default is not None or v.low == v.high]
    table = read_table(
        source,
        study.names + outputs,
        inputs.words(variables),
        MAX_ROWS if study.pool else MAX_UNPOOLED,
        optional=optional + outputs if may_lack_outputs or len(study.sheets) > 1 else optional,
        merged=study.names,
        titles=study.sheets,
        needs_titles=not is_data,
        tags=marks.tags(study),
    )
    if outputs:
        _check_sheets(table, outputs, may_lack_outputs)
    table.notes.extend(_other_units(study, table))
    meanings = {v.name: ColumnSpec(*v.value_bounds, is_output=False) for v in variables} | {
        name: ColumnSpec(
            *study.goals.outputs.bounds_of(name), tuple(g for g in study.goals.each if g.name == name)
        )
        for name in outputs
    }
    values, choices = cells.read_columns(table, variables, outputs, meanings)
    values = {name: values[name] for name in (*study.names, *outputs)}
    needed = [name for name in study.names if name not in optional] or study.names
    (sums, doubted), kept = summing_up(table, values, needed), cells.design_mask(values, study.names)
    left_out = []
    for i in (i for i, is_design in enumerate(kept) if i in sums or not is_design):
        if (
            i not in sums
            and not table.leads[i]
            and any(isinstance(values[name][i], float) for name in outputs)
        ):
            raise StudyError(
                f"{table.where(i, study.names[0])}: the row has a result but no design. Fill that in, even "
                "if it is the same as above. If the row is no measurement, put a word before its numbers."
            )
        kept[i], why = False, "it sums up others" if i in sums else "it holds no design"
        left_out.append((table.parts[i].sheet if len(study.sheets) > 1 else "", table.numbers[i], why))
    table.notes.extend(
        f"{table.where(i)} counts as a result: it is labelled {quoted(table.leads[i])}, but its numbers are "
        "not that figure of the other rows. If it is no measurement, delete it."
        for i in doubted
        if kept[i]
    )
    places = np.cumsum(kept) - 1
    choices = [
        Interpretation(int(places[c.i]), c.name, c.value, c.how, c.error) for c in choices if kept[c.i]
    ]
    table, values = (
        table.keeping(kept),
        {name: list(compress(column, kept)) for name, column in values.items()},
    )
    for variable in variables:
        if not variable.is_numeric:
            values[variable.name] = options.former(
                variable, table.columns[variable.name], values[variable.name]
            )
        choices += _fill_blanks(study, variable, table, values[variable.name])
    _check_cells(table, values, study.names)
    is_coarse = marks.coarse_rows(study, table)
    for name in values.keys() & (study.coarse.constants if study.coarse else ()):
        # A coarse row's fidelity stands for these, so it is of the same design as a full one.
        values[name] = [
            study.problem.constants[name] if c else x for x, c in zip(values[name], is_coarse, strict=True)
        ]
    return Measurements(study, table, values, choices, left_out, is_coarse)


def _other_units(study: StudySpec, table: Table) -> Iterator[str]:
    """A note for each column whose title ends in another unit than the study gives."""
    titles = {
        (name, part.titles[i])
        for part in table.parts[:1] + table.parts[-1:]
        for name, i in part.places.items()
    }
    for name, title in sorted(titles):
        written = re.search(r"[(\[]([^()\[\]]+)[)\]]\s*$", title)
        if (
            written
            and name in study.units
            and written[0] not in name
            and folded(written[1]) != folded(study.units[name])
        ):
            unit = study.units[name]
            yield f"The column {quoted(title)} is read as it stands, though the study has {name} in {unit}."


def _check_sheets(table: Table, outputs: list[str], may_lack_outputs: bool) -> None:
    """Refuse a sheet with none of the `outputs`, and an output that no sheet has unless it may be lacking.

    An output that only some sheets lack gets a note.
    """
    parts = {part.sheet: part for part in table.parts}
    for title, part in parts.items():
        lacking = [name for name in outputs if name not in part.places]
        if lacking == outputs or (lacking and not may_lack_outputs):
            in_sheet = f", sheet {quoted(title)}" if title else ""
            said = (
                f"{table.path}{in_sheet}: there is no column for "
                f"{listed(map(quoted, lacking))}. The columns are {listed(filter(None, part.titles), 40)}."
            )
            if lacking == outputs or any(
                all(name not in p.places for p in parts.values()) for name in lacking
            ):
                raise StudyError(f"{said} Name them as the study does.")
            table.notes.append(said)


def _fill_blanks(
    study: StudySpec, variable: Variable, table: Table, values: list[Any]
) -> list[Interpretation]:
    """Fill the blanks among a variable's `values` where their meaning is clear, and return those choices.

    A blank is the default, the only value, or else none of an ingredient. A lone blank may have been
    forgotten, so it is taken for none only in a mixture.
    """
    written, column = table.columns[variable.name], study.names.index(variable.name)
    blanks = [
        i
        for i, x in enumerate(values)
        if x is None and not text(written[i]).translate(DASHES).strip("-\N{EM DASH}")
    ]
    value, how = variable.default, "its default"
    if value is None and variable.low == variable.high:
        value, how = variable.value(variable.low), "its only value"
    elif value is None and variable.is_numeric and variable.value_bounds[0] == 0:
        is_ingredient = any(
            (isinstance(rule.measure, NonZero) and column in rule.measure.columns)
            or (rule.matrix is not None and rule.matrix[rule.lower == rule.upper, column].any())
            for rule in study.problem.space.rules
        )
        is_likely = len(blanks) > 1 and variable.name not in study.per_batch
        value, how = (
            0.0 if is_ingredient or is_likely else None,
            "for none (or give the variable a default)",
        )
    if value is None:
        return []
    for i in blanks:
        values[i] = float(value) if variable.is_numeric else value
    return [Interpretation(i, variable.name, value, how) for i in blanks]


def _check_cells(table: Table, values: dict[str, list[Any]], names: list[str]) -> None:
    """Refuse a cell that cannot be read, and a row that lacks one of the variables `names`."""
    lacking = Unreadable("gives no value of this variable. Fill it in, or give the variable a default.")
    for i, row in enumerate(zip(*values.values(), strict=True)):
        for name, value in zip(values, row, strict=True):
            if isinstance(value, Unreadable):
                raise cells.refused(table, i, name, value)
            if name in names and value in (None, math.inf, -math.inf):
                raise cells.refused(table, i, name, lacking)
