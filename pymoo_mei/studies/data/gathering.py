"""All the results that a study is given: a table of its own, its `data` and its `related` ones."""

from dataclasses import dataclass, replace
from typing import Any

from pymoo_mei.campaign.evaluations import GivenResult
from pymoo_mei.definition.variables import DesignValues
from pymoo_mei.space.matching import first_of_each, same_designs
from pymoo_mei.studies.data.joining import PLACES, has_needed_outputs, in_own_order, merged, rows_of
from pymoo_mei.studies.data.related import read_related
from pymoo_mei.studies.data.results import TableResults, read_results
from pymoo_mei.studies.spec import StudySpec


@dataclass(frozen=True)
class Gathered:
    """What all of a study's tables hold together. It is as `TableResults`, with the `related` ones apart."""

    study: StudySpec
    results: list[GivenResult]
    related: dict[str, list[GivenResult]]
    pending: list[DesignValues]
    n_pending: int
    notes: list[str]
    lines: list[str]


def gather(study: StudySpec, source: Any = None, *, by_row: bool = False) -> Gathered:
    """Read the table `source`, if there is one, and the tables that the study names. No row counts twice."""
    table = TableResults(study) if source is None else read_results(study, source, by_row=by_row)
    data = (
        TableResults(table.study)
        if study.data is None
        else read_results(table.study, study.data, is_data=True)
    )
    study, related = data.study, dict[str, TableResults]()
    for name, each in study.related_tables.items():
        related[name] = read_related(study, each)
        study = related[name].study

    def completed(found: TableResults) -> list[GivenResult]:
        """A table's results, with today's value of any constant that only another table varies."""
        return in_own_order(study, [replace(each, X=_completed(study, each.X)) for each in found.results])

    results, n_repeated = merged(study, completed(data), completed(table))
    notes = [*(note for each in related.values() for note in each.notes), *data.notes, *table.notes]
    if n_repeated:
        notes.append(f"Rows that repeat the study's data, and count once: {n_repeated:,}.")
    pending = [_completed(study, each) for each in (*table.pending, *data.pending)]
    return Gathered(
        study,
        sorted(in_own_order(study, results), key=lambda each: not each.is_free),
        {name: completed(each) for name, each in related.items()},
        _still_pending(study, pending, results),
        table.n_pending,
        notes,
        table.lines,
    )


def _completed(study: StudySpec, design: DesignValues) -> DesignValues:
    values = study.variables.completed(design)
    return {name: values[name] for name in study.names}


def _still_pending(
    study: StudySpec, pending: list[DesignValues], results: list[GivenResult]
) -> list[DesignValues]:
    """The `pending` designs, each once, without those whose outputs several tables complete together."""
    space, rows = study.problem.space, study.variables.rows(pending)
    across = [each for each in results if len({place.table for place in each.others[PLACES]}) > 1]
    done = same_designs(
        space, rows, rows_of(study, [each for each in across if has_needed_outputs(study, each)])
    )
    return [pending[i] for i, first in enumerate(first_of_each(space, rows)) if i == first and not done[i]]
