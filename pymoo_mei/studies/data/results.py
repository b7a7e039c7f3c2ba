"""The user's table of results, as results to start from and designs that are pending."""

import math
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pymoo.core.individual import Individual

from pymoo_mei._arrays import Array
from pymoo_mei._text import format_values, listed, plural, short
from pymoo_mei.algorithms.checks import MAX_BATCH, MAX_EVALUATIONS
from pymoo_mei.campaign.evaluations import COST, ERRORS
from pymoo_mei.definition.variables import DesignValues
from pymoo_mei.space.exclusions import counted, reasons
from pymoo_mei.space.rounding import tidied
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.studies.data.measurements import MAX_UNPOOLED, Measurements, read_measurements
from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.spec import TOLERANCE, StudySpec
from pymoo_mei.studies.tables import cells, fidelity
from pymoo_mei.studies.tables.table import read_table
from pymoo_mei.studies.text import quoted

MAX_RESULTS, MAX_PENDING, MAX_NOTED = MAX_EVALUATIONS - MAX_BATCH, 4 * MAX_BATCH, 5
# What a row may be.
KINDS = ("result", "coarse", "failed", "partly measured", "pending", "not yet tried", "left out")
RESULT, COARSE, FAILED, PARTLY, PENDING, UNTRIED, LEFT_OUT = KINDS


@dataclass(frozen=True)
class TableResults:
    """`results` carry their "row". `pending` designs are exact, as the study would propose them.

    `n_pending` counts the rows with no result at all that are pending. `lines` say what each row was read as.
    """

    results: list[Individual]
    pending: list[DesignValues]
    notes: list[str]
    n_pending: int = 0
    lines: list[str] = field(default_factory=list)


def cost_of(results: Iterable[Individual]) -> float:
    """In full evaluations."""
    return round(math.fsum(each.data.get(COST, 1) for each in results), 9)


def is_coarse(result: Individual) -> bool:
    return bool(result.data.get(COST, 1) < 1)


def read_results(
    study: StudySpec, source: Any, *, is_data: bool = False, by_row: bool = False
) -> TableResults:
    found = read_measurements(study, source, is_data=is_data)
    table, values, outputs = found.table, found.values, list(study.goals.outputs.measured)
    measured = np.array([values[name] for name in outputs], dtype=float).T
    done = np.flatnonzero(~np.isnan(measured).all(axis=1))
    check_count(table.path, len(done))
    if isinstance(study.related, Path) and table.path.is_file() and table.path.samefile(study.related):
        raise StudyError(
            f"{table.path} is the study's related table, so it cannot hold this problem's results too. If it "
            "does, remove the key related."
        )
    is_full = ~np.array(found.is_coarse, dtype=bool)
    designs = [{name: values[name][i] for name in study.names} for i in done]
    study = study.with_past_designs((design, None) for design in designs)
    space = study.problem.space
    rows = tidied(space, study.variables.table({name: values[name] for name in study.names}))
    has_sheets = len({part.sheet for part in table.parts}) > 1
    results = [
        study.problem.result(
            design, dict(zip(outputs, measured[i].tolist(), strict=True)), row=table.numbers[i]
        )
        for i, design in zip(done, designs, strict=True)
    ]
    errors: dict[int, dict[str, float]] = {}
    for choice in (choice for choice in found.choices if choice.error):
        errors.setdefault(choice.i, {})[choice.name] = choice.error
    for i, each in zip(done.tolist(), results, strict=True):
        each.set_by_dict(**({ERRORS: errors[i]} if i in errors else {}))
        each.set_by_dict(**({"sheet": table.parts[i].sheet} if has_sheets else {}))
        if not is_full[i]:
            each.data |= {"coarse": True, COST: fidelity.coarse_cost(table, i, study.cost_of(is_coarse=True))}

    has_failed = np.isinf(measured).any(axis=1)
    is_open = np.isnan(measured[:, np.isin(outputs, study.goals.needed)]).any(axis=1) & ~has_failed
    is_pending = is_open & is_full
    if _lists_everything(space, rows[is_full]):
        is_pending &= np.any([list(map(cells.is_under_way, table.columns[name])) for name in outputs], axis=0)
    is_empty = np.isnan(measured).all(axis=1)
    kinds = np.select(
        [~is_full, has_failed, ~is_open & ~is_empty, ~is_empty, is_pending],
        [COARSE, FAILED, RESULT, PARTLY, PENDING],
        UNTRIED,
    ).tolist()
    remarks = _remarks(study, found, rows, done[is_full[done]])
    notes = [_tally(found, kinds, is_data), *table.notes, *found.notes(), *_notes_on(found, remarks)]
    lines = _lines(found, kinds, remarks) if by_row else []
    return TableResults(
        results, _pending(study, table.path, rows[is_pending]), notes, kinds.count(PENDING), lines
    )


def check_count(path: Path, count: int) -> None:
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
    counts, path = Counter(kinds) + Counter({LEFT_OUT: len(found.left_out)}), found.table.path
    if not counts:
        return f"Nothing was read from {path}: it has no rows below a header."
    parts = [
        plural(counts[RESULT], RESULT),
        *(f"{counts[kind]:,} {kind}" for kind in KINDS[1:] if counts[kind]),
    ]
    free = " They cost no budget." * is_data
    return f"Read {', '.join(parts)}: {plural(counts.total(), 'row')} of {path} in all.{free}"


def _remarks(
    study: StudySpec, found: Measurements, rows: Array, done: Array
) -> dict[int, tuple[str | None, str, bool]]:
    """For those of the results `done` that are not allowed: a column, what is wrong, and if it is near."""
    space, remarks = study.problem.space, {}
    odd = done[~space.obeys(rows[done], rounded=True)]
    for i, is_near in zip(odd.tolist(), space.tolerates(rows[odd]).tolist(), strict=True):
        row = rows[[i]]
        wrong = ~((row >= space.low) & (row <= space.high) & (~space.discrete | (row % 1 == 0)))[0]
        name = study.names[int(wrong.argmax())] if wrong.any() else None
        what = "the design " + counted(reasons(space, row, rounded=True)).removeprefix("1 ")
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
    return [f"{f'{sheet} ' * has_sheets}row {number}: {text}" for sheet, number, text in sorted(lines)]


def _pending(study: StudySpec, path: Path, rows: Array) -> list[DesignValues]:
    """Those that the study would never propose need not be kept away from."""
    if len(rows) > MAX_PENDING:
        raise StudyError(
            f"{path} has {len(rows):,} rows without results, and {MAX_PENDING:,} may be pending. If they are "
            f"what can be tried, put candidates = {quoted(path.name)} at the top of the study."
        )
    exact = study.problem.space.made_exact(rows, np.random.default_rng(0))
    return list(study.variables.designs(np.unique(exact[np.isfinite(exact).all(axis=1)], axis=0)))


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
