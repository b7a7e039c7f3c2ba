"""The algorithm that a study sets up."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.individual import Individual

from pymoo_mei.algorithms.mei import MEI
from pymoo_mei.algorithms.preparation import StudyOptions
from pymoo_mei.definition.variables import DesignValues
from pymoo_mei.notices import Notice
from pymoo_mei.studies.data.results import cost_of, is_coarse
from pymoo_mei.studies.keys.start import rows_to_evaluate
from pymoo_mei.studies.spec import StudySpec

LEVEL = 0.9  # of the intervals in tables and reports


class Given(NamedTuple):
    """The results in the tables that a study names."""

    data: Sequence[Individual]
    related: Sequence[Individual]


def set_up(
    study: StudySpec,
    notify: Callable[[Notice], Any],
    given: Given,
    *,
    results: Sequence[Individual] = (),
    pending: Sequence[DesignValues] = (),
    at_least: int = 0,
    **options: Any,
) -> MEI:
    """The budget covers the `results`, not those `given`. It is stretched to leave `at_least` new designs.

    Only a run, which has a journal, asks for coarse designs.
    """
    data, related = ([_completed(study, each) for each in results] for results in given)
    if study.coarse and "journal" in options:
        options |= {"coarse": study.coarse.problem, "coarse_cost": study.coarse.cost}
    rows = rows_to_evaluate(study.start, study.variables, study.problem.space)
    first = study.variables.designs(rows[np.isfinite(rows).all(axis=1)])
    settings, start = study.settings, [*data, *results, *(Individual(X=x) for x in (*pending, *first))]
    left = max((settings.budget or math.inf) - math.ceil(cost_of(results)), len(pending) + at_least, 1)
    algorithm = MEI(
        study.ref_point,
        n_initial=settings.n_initial,
        sampling=start or None,
        related=related or None,
        **options,
    )
    algorithm.n_workers = at_least or settings.workers
    full = [each for each in (*data, *results) if not is_coarse(each)]
    scattered = () if study.keys.get("noise") is False else _scattered(study, full)
    algorithm.for_study = StudyOptions(
        notify, True, bool(first), scattered, has_no_memory="journal" not in options
    )
    algorithm.setup(
        study.problem, termination=("n_eval", left) if settings.budget else None, seed=settings.seed
    )
    return algorithm


def _completed(study: StudySpec, result: Individual) -> Individual:
    """A constant that was a variable in the study's own runs has its value in a table's results too."""
    result.X = result.X | {name: x for name, x in study.problem.constants.items() if name in study.names}
    return result


def _scattered(study: StudySpec, results: Sequence[Individual]) -> tuple[str, ...]:
    """The outputs in which some replicates differ."""
    seen: dict[tuple[str, Any], set[float]] = {}
    rows = study.problem.space.intended(study.variables.rows((each.X for each in results), gaps=True))
    for each, row in zip(results, rows.tolist(), strict=True):
        for name, value in each.get("outputs").items():
            seen.setdefault((name, tuple(row)), set()).update([value] * math.isfinite(value))
    known = study.goals.outputs.known
    return tuple({name: None for (name, _), values in seen.items() if len(values) > 1 and name not in known})


def format_notices(notices: Iterable[Notice]) -> list[str]:
    """Results that are set aside need none: the table marks each."""
    return [notice.text(for_study=True) for notice in notices if notice.kind != "set aside"]
