"""The next designs, from a table that is the only state."""

import math
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei._text import plural
from pymoo_mei.findings.notices import Notice
from pymoo_mei.search.box import SAME
from pymoo_mei.studies import numerals
from pymoo_mei.studies.algorithm import LEVEL, format_notices, set_up
from pymoo_mei.studies.opening import with_data
from pymoo_mei.studies.problem import Design
from pymoo_mei.studies.readiness import check_start
from pymoo_mei.studies.results import TableResults
from pymoo_mei.studies.spec import StudySpec
from pymoo_mei.studies.tables.writing import own_titles

# Shares of its range to which a real is written. Any coarser, and the table would hold another design.
RESOLUTION, UNDER_RULES = SAME, 1e-13


def suggest(study: StudySpec, known: TableResults, count: int | None) -> tuple[list[list[Any]], list[str]]:
    """The rows of a table, header first, and notes.

    Without a `count`: what is left of the initial design, or else a design for each worker.
    """
    # Sorting a spreadsheet must not change what it leads to. Failures come first, lest they look recent.
    study, data, known = with_data(study, known)
    data, results = (
        sorted(each, key=lambda e: (np.isfinite(e.F).all(), repr((e.X, e.get("outputs")))))
        for each in (data, known.results)
    )
    wanted, notices = count or study.settings.workers, list[Notice]()
    algorithm = set_up(
        study, notices.append, data=data, results=results, pending=known.pending, at_least=wanted
    )
    check_start(study, algorithm.campaign)
    n_given, n_initial = algorithm.campaign.initial_counts()
    # This marks the pending designs as handed out. The others that were given are the study's `start`.
    first = [each.X for each in algorithm.designs(n_given, math.inf) if each.X not in known.pending]
    wanted = count or len(first) + n_initial or wanted
    chosen = algorithm.designs(max(wanted - len(first), 0), math.inf)
    designs = [*first[:wanted], *(_rounded(study, each.X) for each in chosen)]
    found = algorithm.campaign.assess()
    can_predict = designs and found.has_models
    rows = _table(
        study,
        designs,
        found.by_name(found.predict(study.variables.rows(designs), LEVEL)) if can_predict else {},
    )
    notes, n_known = list(known.notes), len(results) + len(known.pending)
    if n_known:
        notes.append(f"Read {plural(len(results), 'result')}, and {len(known.pending)} pending.")
    if data:
        notes.append(f"The study's data hold {plural(len(data), 'result')}.")
    if len(designs) < wanted:
        notes.append(
            f"Only {plural(len(designs), 'design')} could be given: all others have a result or are pending."
        )
    if designs and n_known + len(designs) > (study.settings.budget or math.inf):
        notes.append(f"These designs go beyond the budget of {study.settings.budget}.")
    return rows, [*notes, *format_notices(notices)]


def _table(study: StudySpec, designs: list[Design], predicted: dict[str, Array]) -> list[list[Any]]:
    """It has empty cells for the results, to be filled in."""
    outputs, labels = study.goals.outputs, list(study.pool.labels) if study.pool else []
    known = [name for name in outputs.known if name not in study.names]
    learnt = [name for name in study.goals.names if name not in outputs.known]
    users = [*labels, *study.names, *known, *outputs.measured]
    titles = own_titles((f"{name} {what}" for name in learnt for what in ("predicted", "low", "high")), users)
    rows: list[list[Any]] = [users + titles]
    for i, design in enumerate(designs):
        numbers = [
            _figure(x, predicted[name][:, i]) for name in learnt if predicted for x in predicted[name][:, i]
        ]
        own = study.pool.labels_of(design) if study.pool else []
        exact = [
            float(f"{outputs.derived[name].at(study.variables.rows([design]))[0]:.12g}") for name in known
        ]
        rows.append(
            [
                *own,
                *design.values(),
                *exact,
                *[None] * len(outputs.measured),
                *(numbers or [None] * len(titles)),
            ]
        )
    return rows


def _rounded(study: StudySpec, design: Design) -> Design:
    space, rounded = study.problem.space, dict(design)
    ranges = space.ranges(study.variables.rows([design]))[0]
    for i, variable in enumerate(study.variables.each):
        if variable.kind == "real" and space.free[i] and space.pool is None:
            is_ruled = space.polytope is not None and i in space.polytope.columns
            digits = -math.floor(math.log10(ranges[i] * (UNDER_RULES if is_ruled else RESOLUTION)))
            rounded[variable.name] = min(
                max(round(design[variable.name], digits), variable.low), variable.high
            )
    return rounded


def _figure(value: float, interval: Any) -> float | None:
    """Four digits, and more if the interval is narrower than they would show."""
    if not math.isfinite(value):
        return None
    width = max(interval[2] - interval[1], 1e-9 * abs(value), 1e-300)
    return numerals.parse(f"{value:.{max(4, 3 + int(math.log10(abs(value) / width + 1)))}g}")
