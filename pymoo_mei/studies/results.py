"""The user's table of results, as results to start from and designs that are pending."""

import math
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from pymoo.core.individual import Individual

from pymoo_mei._arrays import Array
from pymoo_mei._text import listed, plural, short
from pymoo_mei.algorithms.checks import MAX_BATCH, MAX_EVALUATIONS
from pymoo_mei.findings.exclusions import counted, reasons
from pymoo_mei.search.rounding import tidied
from pymoo_mei.search.space import DesignSpace
from pymoo_mei.studies import inputs
from pymoo_mei.studies.mistakes import StudyError, quoted
from pymoo_mei.studies.problem import Design
from pymoo_mei.studies.spec import StudySpec
from pymoo_mei.studies.tables import cells
from pymoo_mei.studies.tables.cells import Unreadable
from pymoo_mei.studies.tables.sheets import MAX_ROWS
from pymoo_mei.studies.tables.table import Table, read_table

MAX_UNPOOLED = 100_000  # rows of a table whose study has no candidates
MAX_RESULTS, MAX_PENDING, MAX_NOTED = MAX_EVALUATIONS - MAX_BATCH, 4 * MAX_BATCH, 5


@dataclass(frozen=True)
class TableResults:
    """`results` carry their "row". `pending` designs are exact, as the study would propose them."""

    results: list[Individual]
    pending: list[Design]
    notes: list[str]


def read_results(study: StudySpec, source: Any) -> TableResults:
    names, outputs, space = study.names, list(study.goals.outputs.measured), study.problem.space
    words = inputs.words(study.variables.each)
    table = read_table(source, names + outputs, words, MAX_ROWS if study.pool else MAX_UNPOOLED)
    path = table.path
    values = cells.read_columns(table, study.variables.each, outputs)
    kept = cells.without_remarks(table, values, names)
    table, values = (
        table.keeping(kept),
        {name: list(compress(column, kept)) for name, column in values.items()},
    )
    _check_cells(table, values, names)
    measured = np.array([values[name] for name in outputs], dtype=float).T
    has_result = ~np.isnan(measured).all(axis=1)
    if has_result.sum() > MAX_RESULTS:
        raise StudyError(
            f"{path} holds {has_result.sum():,} results, and the limit is {MAX_RESULTS:,}. Keep those "
            "nearest to your goals."
        )
    done, rows = (
        np.flatnonzero(has_result),
        tidied(space, study.variables.table({name: values[name] for name in names})),
    )
    results = [
        study.problem.result(
            {name: values[name][i] for name in names},
            dict(zip(outputs, measured[i].tolist(), strict=True)),
            row=table.numbers[i],
        )
        for i in done
    ]
    is_open = np.isnan(measured[:, np.isin(outputs, study.goals.needed)]).any(axis=1) & ~np.isinf(
        measured
    ).any(axis=1)
    if _lists_everything(space, rows):
        is_open &= np.any([list(map(cells.is_under_way, table.columns[name])) for name in outputs], axis=0)
    pending = _pending(study, path, rows[is_open])
    notes = [
        *table.notes,
        *_notes_on_set_aside(study, table, values, rows, done),
        *_notes_on_repeats(study, results),
    ]
    return TableResults(results, pending, notes)


def holds_results(study: StudySpec, path: Path) -> bool:
    """Whether `path` is a table in which some output's column is not empty."""
    for name in study.goals.outputs.measured:
        with suppress(StudyError):
            if any(read_table(path, [name], [], MAX_UNPOOLED).columns[name]):
                return True
    return False


def _pending(study: StudySpec, path: Path, rows: Array) -> list[Design]:
    """Those that the study would never propose need not be kept away from."""
    if len(rows) > MAX_PENDING:
        raise StudyError(
            f"{path} has {len(rows):,} rows without results, and {MAX_PENDING:,} may be pending. If they are "
            f"what can be tried, put candidates = {quoted(path.name)} at the top of the study."
        )
    exact = study.problem.space.made_exact(rows, np.random.default_rng(0))
    return list(study.variables.designs(np.unique(exact[np.isfinite(exact).all(axis=1)], axis=0)))


def _check_cells(table: Table, values: dict[str, list[Any]], names: list[str]) -> None:
    lacking = Unreadable("gives no value of this variable. Fill it in, or remove the row.")
    for i, row in enumerate(zip(*values.values(), strict=True)):
        for name, value in zip(values, row, strict=True):
            if isinstance(value, Unreadable):
                raise cells.refused(table, i, name, value)
            if name in names and value in (None, math.inf, -math.inf):
                raise cells.refused(table, i, name, lacking)


def _lists_everything(space: DesignSpace, rows: Array) -> bool:
    """Whether the table leaves no design to choose but its own rows, as a campaign file does."""
    if len(rows) < space.size:
        return False
    listed = {row.tobytes() for row in rows + 0.0}
    if space.pool is None:
        return len(listed) >= space.size
    if unmatched := [row.tobytes() for row in space.pool.rows + 0.0 if row.tobytes() not in listed]:
        return set(unmatched) <= {row.tobytes() for row in space.pool.originals(rows) + 0.0}
    return True


def _notes_on_set_aside(
    study: StudySpec, table: Table, values: dict[str, list[Any]], rows: Array, done: Array
) -> list[str]:
    """A note for each of the first results, at the indices `done`, that cannot be recommended."""
    space, notes = study.problem.space, []
    aside = done[~space.obeys(rows[done], rounded=True)]
    for i in aside[:MAX_NOTED]:
        row = rows[[i]]
        wrong = ~((row >= space.low) & (row <= space.high) & (~space.discrete | (row % 1 == 0)))[0]
        name = study.names[int(wrong.argmax())]
        what = f"the study does not allow {short(values[name][i], 12)}"
        if not wrong.any():
            what = "the design " + counted(reasons(space, row, rounded=True)).removeprefix("1 ")
        use = "teaches the models, but is never recommended" if space.representable(row)[0] else "is not used"
        notes.append(f"{table.where(i, name)}: {what}. This result {use}.")
    more = listed(table.numbers[i] for i in aside[MAX_NOTED:])
    return notes + [f"Likewise set aside: the rows {more}."] * bool(more)


def _notes_on_repeats(study: StudySpec, results: list[Individual]) -> list[str]:
    seen: dict[Any, set[Any]] = {}
    for each in (each for each in results if np.isfinite(each.F).all()):
        seen.setdefault(tuple(each.X.values()), set()).add(tuple(each.F))
    count = sum(len(found) > 1 for found in seen.values())
    advice = (
        f"Repeats differ for {plural(count, 'design')}, yet each result is taken as exact. If results "
        "scatter, put noise = true at the top of the study."
    )
    return [advice] if count and study.problem.noise is None else []
