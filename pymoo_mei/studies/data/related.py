"""The study's `related` tables: results of similar problems, which only inform the models."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pymoo_mei._text import listed, plural, short
from pymoo_mei.campaign.evaluations import GivenResult
from pymoo_mei.definition.variables import DesignValues
from pymoo_mei.studies.data.measurements import read_measurements
from pymoo_mei.studies.data.results import TableResults, check_count
from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.spec import StudySpec


def read_related(study: StudySpec, source: Any) -> TableResults:
    """The results in one related table. None is pending, and the study need not allow them."""
    found = read_measurements(study, source, is_data=True, is_related=True)
    table, values, outputs = found.table, found.values, study.goals.outputs.measured
    rows, left_out = [], Counter[str]()
    for i, is_coarse in enumerate(found.is_coarse):
        measured = {
            name: y if (y := values[name][i]) not in (None, math.inf) else math.nan for name in outputs
        }
        if is_coarse:  # they would pass for noise beside the full ones
            left_out["coarse"] += 1
        elif not any(map(math.isfinite, measured.values())):
            left_out["failed or without a result"] += 1
        else:
            rows.append(({name: values[name][i] for name in study.names}, measured))
    others = listed(f"{count:,} {why}" for why, count in left_out.items())
    others = f" Left out: {others}." if others else ""
    if not rows:
        raise StudyError(f"{table.path} holds no results.{others} Name another table as related, or none.")
    check_count(table.path, len(rows))
    notes = [
        f"Read {plural(len(rows), 'related result')} from {table.path}. They only inform the models.{others}"
    ]
    if lacking := [name for name in outputs if all(math.isnan(each[name]) for _, each in rows)]:
        notes.append(f"{table.path} has no {listed(lacking)}, so it helps only with the other outputs.")
    notes += _out_of_range(study, table.path, [design for design, _ in rows])
    study = study.with_past_designs((design, None) for design, _ in rows)
    return TableResults(
        study, [GivenResult(*row) for row in rows], notes=[*notes, *table.notes, *found.notes()]
    )


def _out_of_range(study: StudySpec, path: Path, designs: list[DesignValues]) -> Iterator[str]:
    """A note for each variable whose values all lie on one side of its bounds.

    Some results may well lie outside the bounds. If all do, the unit may be another.
    """
    for variable in (v for v in study.variables.each if v.is_numeric and v.low < v.high):
        (low, high), values = variable.value_bounds, [design[variable.name] for design in designs]
        if min(values) > high or max(values) < low:
            yield (
                f"In {path}, {variable.name} runs from {short(min(values))} to {short(max(values))}, wholly "
                f"outside the study's {short(low)} to {short(high)}. Check that the unit is the same."
            )
