"""A study with all that is known for it: its data, and a table or its own runs."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.individual import Individual

from pymoo_mei._text import plural
from pymoo_mei.notices import Notice
from pymoo_mei.studies.algorithm import Given, set_up
from pymoo_mei.studies.data.related import read_related
from pymoo_mei.studies.data.results import TableResults, is_coarse, read_results
from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.runs import history
from pymoo_mei.studies.runs.edits import apply_study_edits
from pymoo_mei.studies.spec import StudySpec


class Opened(NamedTuple):
    """The `study` has a place for every value that its results hold."""

    study: StudySpec
    algorithm: Any
    notes: list[str]
    lines: Sequence[str] = ()  # on each row of a table
    unresolved_read_error: str | None = None  # as `apply_study_edits` gives it


def with_data(study: StudySpec, table: TableResults) -> tuple[StudySpec, Given, TableResults]:
    """The study for the tables that it names and the `table`; the former; and the latter without repeats.

    All are in an order of our own, so that sorting a spreadsheet changes nothing.
    """
    related = TableResults([], [], []) if study.related is None else read_related(study)
    data = TableResults([], [], []) if study.data is None else read_results(study, study.data, is_data=True)
    for each in data.results:
        each.set("table", study.data.name if isinstance(study.data, Path) else "data")
    unmatched, results = list(map(_content, data.results)), []
    for each in table.results:
        if (content := _content(each)) in unmatched:
            unmatched.remove(content)
        else:
            results.append(each)
    repeated = len(table.results) - len(results)
    notes = [
        *related.notes,
        *data.notes,
        *table.notes,
        *[f"{plural(repeated, 'row')} repeat the study's data, and count once."] * bool(repeated),
    ]
    study = study.with_past_designs((each.X, None) for each in (*data.results, *results, *related.results))
    return (
        study,
        Given(_sorted(data.results), _sorted(related.results)),
        replace(table, results=_sorted(results), notes=notes),
    )


def _sorted(results: list[Individual]) -> list[Individual]:
    """Failures come first, lest they look recent."""
    return sorted(results, key=lambda e: (bool(np.isfinite(e.F).all()), _content(e)))


def _content(result: Individual) -> str:
    return repr((result.X, result.get("outputs"), is_coarse(result)))


@contextmanager
def own_runs(
    study: StudySpec,
    notify: Callable[[Notice], Any],
    *,
    to_change: bool,
    corrected: bool = True,
    **options: Any,
) -> Iterator[Opened]:
    """Unless they are `to_change`, a copy of the journal is opened, which disturbs no run that is going."""
    study, given, table = with_data(study, TableResults([], [], []))
    study, journal = study.with_past_designs(history.earlier_designs(study)), history.journals(study)[-1]
    with TemporaryDirectory() as scratch:
        if not to_change:
            journal = Path(shutil.copy(journal, scratch) if journal.exists() else Path(scratch, journal.name))
        algorithm = set_up(study, notify, given, journal=journal, **options)
        with closing(algorithm.campaign) as campaign:
            if not corrected:
                campaign.adopt(history.from_older_journals(study, campaign))
            notes, unresolved_read_error = apply_study_edits(study, campaign) if corrected else ([], None)
            yield Opened(study, algorithm, table.notes + notes, unresolved_read_error=unresolved_read_error)


def check_has_run(study: StudySpec, remedy: str) -> None:
    if not history.journals(study)[-1].exists():
        raise StudyError(f"{study.path} has not been run: {study.folder} holds no journal. {remedy}")
