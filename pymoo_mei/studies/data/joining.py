"""Rows that belong together: the parts of one result, and a result that two tables hold."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.evaluations import ERRORS, OURS, GivenResult
from pymoo_mei.campaign.results import repeats
from pymoo_mei.space.matching import first_of_each, same_designs
from pymoo_mei.space.rounding import tidied
from pymoo_mei.studies.spec import StudySpec

PLACES = OURS + "places"  # among a result's other outputs: the rows that it was read from


class Place(NamedTuple):
    """A row of a table.

    The `table` is named if it is the study's data, and the `sheet` if there are several.
    """

    table: str
    sheet: str
    row: int

    def __str__(self) -> str:
        return " ".join(filter(None, [self.table, self.sheet, f"row {self.row}"]))


def rows_of(study: StudySpec, results: Sequence[GivenResult]) -> Array:
    """The designs (n, v) of the `results`."""
    return tidied(study.problem.space, study.variables.rows((each.X for each in results), gaps=True))


def in_own_order(study: StudySpec, results: Sequence[GivenResult]) -> list[GivenResult]:
    """The `results` in an order that sorting a spreadsheet does not change.

    Failures come first, as if old.
    """
    return sorted(
        results,
        key=lambda each: (has_needed_outputs(study, each), repr((each.X, each.values, each.fidelity.word))),
    )


def has_needed_outputs(study: StudySpec, result: GivenResult) -> bool:
    """Whether the `result` has a number for each output that the goals rest on."""
    return all(math.isfinite(result.values.get(name, 0.0)) for name in study.goals.needed)


def joined(study: StudySpec, results: Sequence[GivenResult]) -> list[GivenResult]:
    """The `results`, with the partly measured ones of each design put together as far as they go."""
    partial = in_own_order(study, [each for each in results if _is_partial(each)])
    groups = defaultdict[tuple[int, bool], list[GivenResult]](list)
    for first, each in zip(first_of_each(study.problem.space, rows_of(study, partial)), partial, strict=True):
        _join_into(groups[first, each.fidelity.is_coarse], each)
    return [each for each in results if not _is_partial(each)] + [
        x for group in groups.values() for x in group
    ]


def merged(
    study: StudySpec, data: list[GivenResult], table: list[GivenResult]
) -> tuple[list[GivenResult], int]:
    """The results of the study's `data` and of a `table`, and how many of the latter repeat the former.

    Such a pair counts once, as data, with every output that either has.
    """
    found, used = list(data), set[int]()
    matches = same_designs(study.problem.space, rows_of(study, table), rows_of(study, data))
    for each, same in zip(table, matches, strict=True):
        for i in (i for i in same if i not in used and data[i].fidelity.is_coarse == each.fidelity.is_coarse):
            if repeats(each.values, data[i].values) or repeats(data[i].values, each.values):
                fuller = data[i] if repeats(each.values, data[i].values) else each
                errors = data[i].others[ERRORS] | each.others[ERRORS]
                found[i] = replace(fuller, others={**fuller.others, ERRORS: errors}, is_free=True)
                used.add(i)
                break
        else:
            found.append(each)
    return joined(study, found), len(used)


def _is_partial(result: GivenResult) -> bool:
    values = result.values.values()
    return any(map(math.isnan, values)) and not any(map(math.isinf, values))


def _join_into(parts: list[GivenResult], new: GivenResult) -> None:
    """Fill the gaps in the `parts` of one design with the values of `new`. Any others are a replicate."""
    for i, part in enumerate(parts):
        names = [
            name for name, y in new.values.items() if math.isnan(part.values[name]) and not math.isnan(y)
        ]
        if not names:
            continue
        errors = {name: x for name, x in new.others.get(ERRORS, {}).items() if name in names}
        others = {
            PLACES: part.others[PLACES] + new.others[PLACES],
            ERRORS: part.others.get(ERRORS, {}) | errors,
        }
        values = {**part.values, **{name: new.values[name] for name in names}}
        parts[i] = replace(part, values=values, others=others, is_free=part.is_free and new.is_free)
        new = replace(
            new, values={name: math.nan if y == values[name] else y for name, y in new.values.items()}
        )
    if not all(map(math.isnan, new.values.values())):
        parts.append(new)
