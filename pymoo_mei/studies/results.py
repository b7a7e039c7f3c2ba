"""The user's table of results, as results to start from and designs that are pending."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pymoo.core.individual import Individual

from pymoo_mei._arrays import Array
from pymoo_mei.algorithms.checks import MAX_BATCH, MAX_EVALUATIONS
from pymoo_mei.findings.exclusions import counted, reasons
from pymoo_mei.search.rounding import tidied
from pymoo_mei.search.space import DesignSpace
from pymoo_mei.studies import numerals
from pymoo_mei.studies.mistakes import StudyError, listed, plural, quoted
from pymoo_mei.studies.problem import Design
from pymoo_mei.studies.study import Study
from pymoo_mei.studies.tables import cells
from pymoo_mei.studies.tables.cells import Unreadable
from pymoo_mei.studies.tables.sheets import MAX_ROWS
from pymoo_mei.studies.tables.table import Table, read_table

MAX_UNPOOLED = 100_000  # rows of a table whose study has no candidates
MAX_PENDING, MAX_NOTED = 4 * MAX_BATCH, 5


@dataclass(frozen=True)
class Known:
    """`results` carry their "row". `pending` designs are exact, as the study would propose them."""

    results: list[Individual]
    pending: list[Design]
    notes: list[str]


def read_results(study: Study, path: Path) -> Known:
    names, outputs, space = study.names, study.goals.names, study.problem.space
    words = [
        option for variable in study.variables.each for option in variable.options if isinstance(option, str)
    ]
    table = read_table(path, names + outputs, words, MAX_ROWS if study.pool else MAX_UNPOOLED)
    values = cells.read_columns(table, study.variables.each, outputs)
    places = np.flatnonzero(cells.without_remarks(table, values, names)).tolist()
    _check_cells(table, values, names, places)
    counts = np.array([[values[name][i] is not None for i in places] for name in outputs]).sum(axis=0)
    if (n_results := np.count_nonzero(counts)) > MAX_EVALUATIONS - MAX_BATCH:
        raise StudyError(
            f"{path} holds {n_results:,} results, and the limit is {MAX_EVALUATIONS - MAX_BATCH:,}. Keep "
            "those nearest to your goals."
        )
    rows = tidied(space, study.variables.table({name: [values[name][i] for i in places] for name in names}))
    results, is_open = [], counts < len(outputs)
    for k in np.flatnonzero(counts):
        given = {name: values[name][places[k]] for name in values}
        measured = {name: math.nan if given[name] is None else given[name] for name in outputs}
        design = {name: given[name] for name in names}
        results.append(study.problem.result(design, measured, row=table.numbers[places[k]]))
        is_open[k] &= math.inf not in measured.values()
    waiting = (
        np.flatnonzero(is_open)
        if not _lists_everything(space, rows)
        else np.flatnonzero(is_open & (counts > 0))
    )
    if len(waiting) > MAX_PENDING:
        raise StudyError(
            f"{path} has {len(waiting):,} rows without results, and {MAX_PENDING:,} may be pending. If "
            f"they are what can be tried, put candidates = {quoted(path.name)} at the top of the study."
        )
    exact = space.made_exact(rows[waiting], np.random.default_rng(0))
    exact = np.unique(exact[np.isfinite(exact).all(axis=1)], axis=0)
    strays = _strays(study, table, values, {places[k]: rows[k] for k in np.flatnonzero(counts)})
    notes = [*table.notes, *strays, *_repeats(study, results)]
    return Known(results, study.variables.designs(exact), notes)


def _check_cells(table: Table, values: dict[str, list[Any]], names: list[str], places: list[int]) -> None:
    lacking = Unreadable("gives no value of this variable. Fill it in, or remove the row.")
    for i in places:
        for name, column in values.items():
            if isinstance(column[i], Unreadable):
                raise cells.refused(table, i, name, column[i])
            if name in names and column[i] in (None, math.inf, -math.inf):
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


def _strays(study: Study, table: Table, values: dict[str, list[Any]], rows: dict[int, Array]) -> list[str]:
    """A note for each of the first results that cannot be recommended."""
    space, stack = study.problem.space, np.array(list(rows.values())).reshape(-1, len(study.names))
    notes, aside = [], np.flatnonzero(~space.obeys(stack, rounded=True))
    for k in aside[:MAX_NOTED]:
        i, row = list(rows)[k], stack[[k]]
        wrong = ~((row >= space.low) & (row <= space.high) & (~space.discrete | (row % 1 == 0)))[0]
        name = study.names[int(wrong.argmax())]
        what = f"the study does not allow {numerals.short(values[name][i], 12)}"
        if not wrong.any():
            what = "the design " + counted(reasons(space, row, rounded=True)).removeprefix("1 ")
        use = "teaches the models, but is never recommended" if space.representable(row)[0] else "is not used"
        notes.append(f"{table.where(i, name)}: {what}. This result {use}.")
    more = listed(table.numbers[list(rows)[k]] for k in aside[MAX_NOTED:])
    return notes + [f"Likewise set aside: the rows {more}."] * bool(more)


def _repeats(study: Study, results: list[Individual]) -> list[str]:
    seen: dict[Any, set[Any]] = {}
    for each in (each for each in results if np.isfinite(each.F).all()):
        seen.setdefault(tuple(each.X.values()), set()).add(tuple(each.F))
    count = sum(len(found) > 1 for found in seen.values())
    advice = (
        f"Repeats differ for {plural(count, 'design')}, and are averaged. If results scatter, put "
        "noise = true at the top of the study."
    )
    return [advice] if count and study.problem.study_options["noise"] is None else []
