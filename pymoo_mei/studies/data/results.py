"""The user's table of results, as results to start from and designs that are pending."""

import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei._text import format_values, listed, plural, short
from pymoo_mei.campaign.evaluations import ERRORS, GivenResult
from pymoo_mei.campaign.fidelity import UNMARKED
from pymoo_mei.definition.limits import MAX_BATCH, MAX_EVALUATIONS
from pymoo_mei.definition.variables import DesignValues
from pymoo_mei.space.exclusions import first_reason
from pymoo_mei.space.rounding import tidied
from pymoo_mei.space.sampling import MAX_LISTED
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.studies.data import marks
from pymoo_mei.studies.data.joining import PLACES, Place, has_needed_outputs, joined
from pymoo_mei.studies.data.measurements import MAX_UNPOOLED, Measurements, read_measurements
from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.spec import TOLERANCE, StudySpec
from pymoo_mei.studies.tables import cells
from pymoo_mei.studies.tables.table import Table, read_table
from pymoo_mei.studies.text import quoted

MAX_RESULTS, MAX_PENDING, MAX_NOTED = MAX_EVALUATIONS - MAX_BATCH, 4 * MAX_BATCH, 5
# What a row may be.
KINDS = (
    "result",
    "coarse",
    "failed",
    "partly measured",
    "joined to another",
    "pending",
    "not yet tried",
    "left out",
)
RESULT, COARSE, FAILED, PARTLY, JOINED, PENDING, UNTRIED, LEFT_OUT = KINDS


@dataclass(frozen=True)
class TableResults:
    """What one table holds.

    Attributes
    ----------
    study : StudySpec
        Its variables can hold every value in the `results`.
    pending : list
        The designs whose results are still to come, in whole or in part, as the study would propose them.
    n_pending : int
        The pending rows that have no result at all.
    notes, lines : lists of str
        Notes on the table, and if they were asked for, a line on each row.
    """

    study: StudySpec
    results: list[GivenResult] = field(default_factory=list)
    pending: list[DesignValues] = field(default_factory=list)
    n_pending: int = 0
    notes: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)


def read_results(
    study: StudySpec, source: Any, *, is_data: bool = False, by_row: bool = False
) -> TableResults:
    """The results and the pending designs in a file or a DataFrame.

    Those that are the study's data are free.
    """
    found = read_measurements(study, source, is_data=is_data)
    table, values, names = found.table, found.values, found.study.names
    measured = np.array([values[name] for name in study.goals.outputs.measured], dtype=float).T
    is_empty, is_full = np.isnan(measured).all(axis=1), ~np.array(found.is_coarse, dtype=bool)
    done = np.flatnonzero(~is_empty)
    check_count(table.path, len(done))
    related = [each for each in study.related_tables.values() if isinstance(each, Path)]
    if table.path.is_file() and any(map(table.path.samefile, related)):
        raise StudyError(
            f"{table.path} is the study's related table, so it cannot hold this problem's results too. If it "
            "does, remove the key related."
        )
    label = (source.name if isinstance(source, Path) else "data") if is_data else ""
    has_sheets = len({part.sheet for part in table.parts}) > 1
    places = {
        i: Place(label, table.parts[i].sheet if has_sheets else "", table.numbers[i]) for i in done.tolist()
    }
    results = _results(found, measured, places, is_free=is_data)
    study = found.study.with_past_designs((each.X, None) for each in results)
    results = sorted(joined(study, results), key=lambda each: each.others[PLACES])
    rows = tidied(study.problem.space, study.variables.table({name: values[name] for name in names}))

    is_awaited = is_full & _awaited(study, table, rows[is_full])
    kinds = np.select([~is_full, is_awaited], [COARSE, PENDING], UNTRIED).tolist()
    by_place = {each.others[PLACES][0]: _kind(study, each) for each in results}
    for i, place in places.items():
        kinds[i] = by_place.get(place, JOINED)
    is_pending = is_awaited & np.isin(kinds, [PENDING, PARTLY])
    remarks = _remarks(study, found, rows, done[is_full[done]])
    return TableResults(
        study,
        results,
        _pending(study, table.path, rows[is_pending]),
        kinds.count(PENDING),
        [_tally(found, kinds, is_data), *table.notes, *found.notes(), *_notes_on(found, remarks)],
        _lines(found, kinds, remarks) if by_row else [],
    )


def _results(
    found: Measurements, measured: Array, places: dict[int, Place], *, is_free: bool
) -> list[GivenResult]:
    """A result for each of the rows that have these `places`, with its outputs in `measured` (n, k)."""
    study, errors = found.study, dict[int, dict[str, float]]()
    for choice in (choice for choice in found.choices if choice.error):
        errors.setdefault(choice.i, {})[choice.name] = choice.error
    return [
        GivenResult(
            {name: found.values[name][i] for name in study.names},
            dict(zip(study.goals.outputs.measured, measured[i].tolist(), strict=True)),
            marks.coarse_fidelity(study, found.table, i) if found.is_coarse[i] else UNMARKED,
            {PLACES: (place,), ERRORS: errors.get(i, {})},
            is_free,
        )
        for i, place in places.items()
    ]


def _kind(study: StudySpec, result: GivenResult) -> str:
    if result.fidelity.is_coarse:
        return COARSE
    if any(map(math.isinf, result.values.values())):
        return FAILED
    return RESULT if has_needed_outputs(study, result) else PARTLY


def _awaited(study: StudySpec, table: Table, full_rows: Array) -> Array:
    """Mask of the rows whose missing results are on their way.

    That is all of them, unless the table lists every design, as a campaign file does. Then it is those that
    are marked as running, and those that `suggest` has given.
    """
    predictions = [tags.get(marks.PREDICTED) for tags in table.tags]
    is_first_batch = not any(predictions) and "" in predictions
    if is_first_batch or not _lists_everything(study.problem.space, full_rows):
        return np.ones(len(predictions), dtype=bool)
    columns = (table.columns[name] for name in study.goals.outputs.measured)
    is_running = np.any([list(map(cells.is_under_way, column)) for column in columns], axis=0)
    return np.asarray(is_running | np.array(list(map(bool, predictions)), dtype=bool))


def check_count(path: Path, count: int) -> None:
    """Refuse a table that has more than MAX_RESULTS results."""
    if count > MAX_RESULTS:
        raise StudyError(
            f"{path} holds {count:,} results, and the limit is {MAX_RESULTS:,}. Keep those nearest "
            "to your goals."
        )


def holds_results(study: StudySpec, path: Path) -> bool:
    """Whether `path` is a table in which some output's column is not empty."""
    for name in study.goals.outputs.measured:
        with suppress(StudyError):
            if any(cell != "" for cell in read_table(path, [name], [], MAX_UNPOOLED).columns[name]):
                return True
    return False


def _tally(found: Measurements, kinds: list[str], is_data: bool) -> str:
    """The note that counts the table's rows of each kind."""
    counts, path = Counter(kinds) + Counter({LEFT_OUT: len(found.left_out)}), found.table.path
    if not counts:
        return f"Nothing was read from {path}: it has no rows below a header."
    parts = [
        plural(counts[RESULT], RESULT),
        *(f"{counts[kind]:,} {kind}" for kind in KINDS[1:] if counts[kind]),
    ]
    free = " They cost no budget." if is_data else ""
    return f"Read {', '.join(parts)}: {plural(counts.total(), 'row')} of {path} in all.{free}"


def _remarks(
    study: StudySpec, found: Measurements, rows: Array, done: Array
) -> dict[int, tuple[str | None, str, bool]]:
    """By row, a remark on each of the results `done` that the study does not allow.

    It has the column at fault, if any, what is wrong, and whether the row is near enough to be recommended.
    """
    space, remarks = study.problem.space, {}
    odd = done[~space.obeys(rows[done], rounded=True)]
    for i, is_near in zip(odd.tolist(), space.tolerates(rows[odd]).tolist(), strict=True):
        row = rows[[i]]
        wrong = ~((row >= space.low) & (row <= space.high) & (~space.discrete | (row % 1 == 0)))[0]
        wrong &= ~space.idle(row)[0]
        name = study.names[int(wrong.argmax())] if wrong.any() else None
        what = "the design " + first_reason(space, row, rounded=True)
        if name is not None:
            what = f"the study does not allow {short(found.values[name][i], 12)}"
        remarks[i] = name, what, is_near
    return remarks


def _notes_on(found: Measurements, remarks: dict[int, tuple[str | None, str, bool]]) -> list[str]:
    table, notes = found.table, []
    near, far = ([i for i, each in remarks.items() if each[2] == is_near] for is_near in (True, False))
    for i in far[:MAX_NOTED]:
        name, what, _ = remarks[i]
        notes.append(
            f"{table.where(i, name)}: {what}. This result teaches the models, but is never recommended."
        )
    if more := listed(table.numbers[i] for i in far[MAX_NOTED:]):
        notes.append(f"Likewise set aside: the rows {more}.")
    if near:
        notes.append(
            f"Within {TOLERANCE:.0%} of a range from what the study allows, and so used as measured and open "
            f"to recommendation: {plural(len(near), 'row')} ({listed(table.numbers[i] for i in near)})."
        )
    return notes


def _lines(
    found: Measurements, kinds: list[str], remarks: dict[int, tuple[str | None, str, bool]]
) -> list[str]:
    """A line for each row of the table, which says how it was read."""
    table, chosen = found.table, dict[int, list[str]]()
    for choice in found.choices:
        chosen.setdefault(choice.i, []).append(f"{choice.name}: {found.describe(choice)}")
    lines = [(sheet, number, f"{LEFT_OUT}, since {why}") for sheet, number, why in found.left_out]
    for i, kind in enumerate(kinds):
        values = {
            name: "failed" if x == math.inf else x
            for name, column in found.values.items()
            if (x := column[i]) is not None
        }
        parts = [f"{kind}: {format_values(values, 12)}", *chosen.get(i, [])]
        if i in remarks:
            parts.append(
                f"{remarks[i][1]}, {'but it is near enough' if remarks[i][2] else 'so it is set aside'}"
            )
        lines.append((table.parts[i].sheet, table.numbers[i], "; ".join(parts)))
    has_sheets = len({line[0] for line in lines}) > 1
    return [
        f"{sheet} row {number}: {text}" if has_sheets else f"row {number}: {text}"
        for sheet, number, text in sorted(lines)
    ]


def _pending(study: StudySpec, path: Path, rows: Array) -> list[DesignValues]:
    """The designs that the pending `rows` stand for. One that the study would never propose is left out."""
    if len(rows) > MAX_PENDING:
        raise StudyError(
            f"{path} has {len(rows):,} rows without results, and {MAX_PENDING:,} may be pending. If they are "
            f"what can be tried, put candidates = {quoted(path.name)} at the top of the study."
        )
    space = study.problem.space
    exact = space.made_exact(space.intended(rows), np.random.default_rng(0))
    return list(study.variables.designs(np.unique(exact[np.isfinite(exact).all(axis=1)], axis=0)))


def _lists_everything(space: DesignSpace, rows: Array) -> bool:
    """Whether every design that the `space` allows is among the `rows`."""
    if space.size > max(len(rows), MAX_LISTED):
        return False
    allowed = space.everything(np.random.default_rng(0))
    allowed = allowed[space.admits(allowed)]
    if len(rows) < len(allowed):
        return False
    unlisted = {row.tobytes() for row in allowed + 0.0} - {
        row.tobytes() for row in space.intended(rows) + 0.0
    }
    if unlisted and space.pool is not None:
        unlisted -= {row.tobytes() for row in space.pool.originals(rows) + 0.0}
    return not unlisted
