"""The algorithm that a study sets up."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from pymoo.core.individual import Individual

from pymoo_mei.algorithms.mei import MEI
from pymoo_mei.findings.notices import Notice
from pymoo_mei.studies.problem import Design
from pymoo_mei.studies.spec import StudySpec

LEVEL = 0.9  # of the intervals in tables and reports


def set_up(
    study: StudySpec,
    notify: Callable[[Notice], Any],
    *,
    results: Sequence[Individual] = (),
    pending: Sequence[Design] = (),
    at_least: int = 0,
    **options: Any,
) -> MEI:
    """The budget covers the earlier `results` too. It is stretched to leave `at_least` new designs."""
    settings, start = study.settings, [*results, *(Individual(X=design) for design in pending)]
    left = max((settings.budget or math.inf) - len(results), len(pending) + at_least, 1)
    algorithm = MEI(study.ref_point, sampling=start or None, **options)
    algorithm.n_workers, algorithm.notify, algorithm.follows_edits = (
        at_least or settings.workers,
        notify,
        True,
    )
    algorithm.setup(
        study.problem, termination=("n_eval", left) if settings.budget else None, seed=settings.seed
    )
    return algorithm


def format_notices(notices: Iterable[Notice]) -> list[str]:
    """Results that are set aside need none: the table marks each."""
    return [notice.text(for_study=True) for notice in notices if notice.kind != "set aside"]
