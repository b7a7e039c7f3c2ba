"""The next designs, from a table that is the only state."""

import math
from typing import Any

import numpy as np

from pymoo_mei.studies import numerals
from pymoo_mei.studies.account import doubts
from pymoo_mei.studies.algorithm import in_own_words, set_up
from pymoo_mei.studies.forecast import Forecast
from pymoo_mei.studies.mistakes import plural
from pymoo_mei.studies.problem import Design
from pymoo_mei.studies.results import Known
from pymoo_mei.studies.study import Study
from pymoo_mei.studies.tables.writing import own_titles

RESOLUTION = 1e-6  # of its range, to which a real is written unless a rule or a pool needs every digit


def suggest(study: Study, known: Known, count: int | None) -> tuple[list[list[Any]], list[str]]:
    """The rows of a table, header first, and notes. It has empty cells for the results, to be filled in.

    Without a `count`: what is left of the initial design, or else a design for each worker.
    """
    # Sorting a spreadsheet must not change what it leads to.
    results = sorted(known.results, key=lambda each: repr((each.X, each.get("outputs"))))
    with in_own_words():
        wanted = count or study.settings.workers
        algorithm = set_up(study.problem, study.settings, results, pending=known.pending, at_least=wanted)
        planner = algorithm.campaign.planner
        algorithm.designs(
            int(np.isin(_bytes(planner.initial_rows()), _bytes(planner.initial.given)).sum()), math.inf
        )
        wanted = count or len(planner.initial_rows()) or wanted
        designs = [_rounded(study, each.X) for each in algorithm.designs(wanted, math.inf)]
        res = algorithm.result()
        forecast = Forecast.of(study, res) if designs else None
        predicted = forecast.predict(designs) if forecast else {}
    outputs, labels = study.goals.names, list(study.pool.labels) if study.pool else []
    titles = [f"{name} {what}" for name in outputs for what in ("predicted", "low", "high")]
    rows: list[list[Any]] = [
        [*labels, *study.names, *outputs, *own_titles(titles, labels + study.names + outputs)]
    ]
    for i, design in enumerate(designs):
        numbers = [_figure(x, predicted[name][:, i]) for name in predicted for x in predicted[name][:, i]]
        own = study.pool.labels_of(design) if study.pool else []
        rows.append([*own, *design.values(), *[None] * len(outputs), *(numbers or [None] * len(titles))])
    notes = [f"Read {plural(len(results), 'result')}, and {len(known.pending)} pending."] * bool(
        results or known.pending
    )
    if len(designs) < wanted:
        notes.append(
            f"Only {plural(len(designs), 'design')} could be given: all others have a result or are pending."
        )
    if (budget := study.settings.budget) and len(results) + len(known.pending) + len(designs) > budget:
        notes.append(f"These designs go beyond the budget of {budget}.")
    return rows, [*notes, *doubts(study, res)]


def _bytes(rows: Any) -> list[str]:
    return [row.tobytes().hex() for row in rows]


def _rounded(study: Study, design: Design) -> Design:
    space, rounded = study.problem.space, dict(design)
    ranges = space.ranges(study.variables.rows([design]))[0]
    for i, variable in enumerate(study.variables.each):
        is_ruled = any(rule.matrix is not None and rule.matrix[:, i].any() for rule in space.rules)
        if variable.kind == "real" and space.free[i] and space.pool is None:
            digits = -math.floor(math.log10(ranges[i] * RESOLUTION))
            value = (
                float(f"{design[variable.name]:.14g}") if is_ruled else round(design[variable.name], digits)
            )
            rounded[variable.name] = min(max(value, variable.low), variable.high)
    return rounded


def _figure(value: float, interval: Any) -> float | None:
    """Four digits, and more if the interval is narrower than they would show."""
    if not math.isfinite(value):
        return None
    width = max(interval[2] - interval[1], 1e-9 * abs(value), 1e-300)
    return numerals.parse(f"{value:.{max(4, 3 + int(math.log10(abs(value) / width + 1)))}g}")
