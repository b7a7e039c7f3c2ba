"""Designs along the front that the models expect."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from pymoo_mei._arrays import Array, nondominated
from pymoo_mei.definition.limits import checked_count
from pymoo_mei.findings.assessment import LEVEL, Assessment
from pymoo_mei.search.acquisition import Acquisition
from pymoo_mei.search.maximise import Climb, climb
from pymoo_mei.space.sampling import draw_candidates
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.surrogate.models import Models
from pymoo_mei.targeting.survey import Candidates

MAX_DESIGNS = 2000
# Designs are ranked as if they turned out this many deviations worse. The best of many predictions is
# otherwise one that the models overrate.
CAUTION = 0.5
N_ROUNDS, N_CLIMBED = 10, 24  # of candidates round the front so far; and designs that climb after the third
SHARPNESS = 100.0  # of the smooth maximum that a climb lowers, per span of the front
CLIMB = Climb(max_steps=40, tolerance=1e-2, rivals=False)


def predicted_front(found: Assessment, count: int) -> Array:
    """Up to `count` rows, evenly along the front and in order of the first objective.

    They are expected to be feasible and to run. There are none if no design is.
    """
    count = checked_count("n", count, MAX_DESIGNS)
    with found.planner.threads():
        return _front(found, found.review().models, count)


def predicted_table(found: Assessment, count: int) -> Any:
    """The `predicted_front` as a DataFrame, with intervals. It has no column for a condition."""
    import pandas as pd

    rows, scatter = predicted_front(found, count), found.scatter
    conditions = {found.variables.labels[i] for i in scatter.surroundings if i not in scatter.given}
    designs = {name: x for name, x in found.variables.columns(rows).items() if name not in conditions}
    return pd.DataFrame(designs | found.predicted_columns(rows, LEVEL, as_built=True))


def trade_offs(found: Assessment, count: int) -> Array:
    """Up to `count` rows along the front that there would be if the constraints were objectives too."""
    models = found.review().models
    with found.planner.threads():
        return _front(found, replace(models, n_obj=len(found.goals.each)), count)


def spread_out(points: Array, count: int, first: list[int]) -> list[int]:
    """The indices of up to `count` different `points`: the `first`, then each furthest from the rest."""
    chosen = list(dict.fromkeys(first))[:count]
    distance = cdist(points, points[chosen]).min(axis=1)
    while len(chosen) < count and distance.max() > 0:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, cdist(points, points[chosen[-1:]])[:, 0])
    return chosen


def _front(found: Assessment, models: Models, count: int) -> Array:
    space, data, rng = found.recommendable, found.data, np.random.default_rng(0)
    known = found.scatter.today(data.rows[data.complete & data.allowed])
    starts = np.vstack([known[space.offers(known)], found.review().candidates.rows])
    rows = starts
    for turn in range(N_ROUNDS):
        rows = _best(models, space, rows, max(count, N_CLIMBED))
        more = draw_candidates(space, rows if len(rows) else starts, rng, models.relevance)
        if turn == 3 and len(rows):
            more = np.vstack([more, _climbed(models, space, _best(models, space, rows, N_CLIMBED), rng)])
        rows = np.vstack([rows, more[space.admits(more)]])
    return _best(models, space, rows, count)


def _best(models: Models, space: DesignSpace, rows: Array, count: int) -> Array:
    """Up to `count` of the `rows` that are probably valid and not dominated, spread along their front."""
    drawn = Candidates.of(models, rows, space.inputs(rows), np.empty((0, models.n_obj)), 0.0)
    F = models.objectives_at(drawn.prediction, CAUTION)
    kept = np.flatnonzero((drawn.log_valid > np.log(0.5)) & np.isfinite(F).all(axis=1))
    if not len(kept := kept[nondominated(F[kept])]):
        return rows[:0]
    scaled = F[kept] / (np.ptp(F[kept], axis=0) + 1e-300)
    kept = kept[spread_out(scaled - scaled.min(axis=0), count, scaled.argmin(axis=0).tolist())]
    return rows[kept[drawn.F[kept, 0].argsort(kind="stable")]]


def _climbed(models: Models, space: DesignSpace, rows: Array, rng: np.random.Generator) -> Array:
    """Where the `rows` get by lowering all objectives at once; those at the ends, by lowering their own."""
    m = models.n_obj
    start = models.folded_at(models.posterior.predict(space.inputs(rows)), CAUTION)[:, :m]
    ends, scale = start.argmin(axis=0), SHARPNESS / np.maximum(np.ptp(start, axis=0), 1e-2)
    rows, start = np.vstack([rows, rows[ends]]), np.vstack([start, start[ends] + 1e3 * (1 - np.eye(m))])

    def criterion(mean: Array, std: Array, loadings: Array) -> tuple[Array, Array, Array, None]:
        step = 1e-7
        costs, moved = (models.folded(mean + shift) + CAUTION * std for shift in (0, step))
        weights = softmax((costs - start) * scale, axis=1) * scale
        return (
            -logsumexp((costs - start) * scale, axis=1),
            weights * (costs - moved) / step,
            -CAUTION * weights,
            None,
        )

    return climb(Acquisition(models, criterion), space, rows, rng, CLIMB)
