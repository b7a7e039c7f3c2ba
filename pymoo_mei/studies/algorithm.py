"""The algorithm that the commands set up for a study."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pymoo.core.individual import Individual

from pymoo_mei.algorithms.mei import MEI
from pymoo_mei.findings.doubts import Notice
from pymoo_mei.studies.problem import Design, StudyProblem
from pymoo_mei.studies.settings import Settings


def set_up(
    problem: StudyProblem,
    settings: Settings,
    results: Sequence[Individual],
    *,
    pending: Sequence[Design] = (),
    journal: Path | None = None,
    at_least: int = 0,
    **options: Any,
) -> MEI:
    """The budget covers the earlier `results` too. It is stretched to leave `at_least` new designs."""
    budget = settings.budget or math.inf
    left = max(budget - len(results), len(pending) + at_least, 1)
    algorithm = MEI(
        problem.goals.ref_point,
        sampling=[*results, *(Individual(X=design) for design in pending)] or None,
        timeout=settings.timeout,
        journal=journal,
        return_least_infeasible=True,
        **options,
    )
    algorithm.n_workers = at_least or settings.workers
    algorithm.setup(problem, termination=("n_eval", left) if settings.budget else None, seed=settings.seed)
    return algorithm


@contextmanager
def in_own_words() -> Iterator[None]:
    """Silences what the core says of F[0] and its like. The commands say it of the user's names."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        yield
