"""Building a batch from one fit: each design is the best one, given those before it."""

from dataclasses import replace

import numpy as np

from pymoo_mei._arrays import Array, nondominated
from pymoo_mei._ascent import ascend
from pymoo_mei.search.acquisition import (
    Acquisition,
    ehi_criterion,
    extension_criterion,
    joint_criterion,
)
from pymoo_mei.search.maximise import TOLERANCE, climb, maximise
from pymoo_mei.search.sampling import draw_candidates, first_occurrences, is_open, space_filling
from pymoo_mei.search.screening import Screen
from pymoo_mei.search.space import DesignSpace
from pymoo_mei.surrogate.models import Models
from pymoo_mei.targeting.strategies import Aim, Progress, Strategy
from pymoo_mei.targeting.survey import Survey

MAX_POLISHED = 8  # beyond this size the greedy batch is left as it is
N_SWEEPS = 2
N_LATEST = 6  # the designs that a look elsewhere keeps away from


def build_batch(
    survey: Survey,
    space: DesignSpace,
    strategy: Strategy,
    progress: Progress,
    *,
    size: int,
    pending: Array,
    taken: Array,
    product_first: bool,
    rng: np.random.Generator,
    screen: Screen | None = None,
) -> tuple[Array, list[Aim]]:
    """Up to `size` rows and their aims. `pending` and `taken`, which includes it, are inputs.

    With a `screen`, some of them may be for the coarse model. Later designs keep away from those too.
    """
    models, expected, held = survey.models, survey.front, pending
    rows: Array = np.empty((0, len(space.low)))
    aims: list[Aim] = []
    candidates = _within(space, survey.candidates.rows, rng) if space.held else survey.candidates.rows
    while len(rows) < size and len(candidates):
        if len(held):
            models, expected = models.hold(held), _front_with_predictions(models, expected, held)
        aim = strategy.aim(survey, expected, progress)
        gone = np.vstack([taken, space.inputs(rows)])
        if aim.blind:
            row = space_filling(space, 1, gone, rng)
        else:
            prediction = survey.candidates.prediction if models is survey.models and not space.held else None
            acquisition = _acquisition(models, aim, expected, product_first)
            valley = gone[len(gone) - aim.elsewhere * min(N_LATEST, len(gone)) :]
            row = maximise(acquisition, space, candidates, gone, rng, prediction, valley)
            if screen is not None and len(row):
                aim = replace(aim, coarse=screen.takes(acquisition, space.inputs(row), progress.remaining))
                screen = screen.after(aim.coarse)
        if not len(row):
            break
        rows, held, progress = np.vstack([rows, row]), space.inputs(row), progress.after(aim)
        aims.append(aim)
    if 2 <= len(rows) <= MAX_POLISHED and space.pool is None:
        if _is_one_criterion(survey.models, aims) and not space.discrete.any() and not space.rules:
            polished = _polish(survey.models, space, rows, aims[0], pending, product_first, rng)
        else:
            polished = _respace(survey, space, rows, aims, pending, rng)
        if (is_open(space, polished, taken) & first_occurrences(space.inputs(polished))).all():
            rows = polished
    return rows, aims


def _within(space: DesignSpace, rows: Array, rng: np.random.Generator) -> Array:
    """Candidates like `rows`, for a space that holds some variables."""
    rows = space.settled(rows, rng) if space.pool is None else rows
    rows = rows[space.admits(rows)]
    more = draw_candidates(space, rows if len(rows) else space.sample(1, rng), rng)
    return np.unique(np.vstack([rows, more[space.admits(more)]]), axis=0)


def _acquisition(models: Models, aim: Aim, expected: Array, product_first: bool) -> Acquisition:
    warp, posterior = models.objective_warp, models.posterior
    target = warp.forward(aim.ref_point)
    # The batch criteria know no floors. With those, designs that are held count by their means alone.
    if not aim.hypervolume and len(posterior.X) > posterior.n_observed and models.costs.is_plain:
        criterion = extension_criterion(models, target, product_first=product_first)
    else:
        criterion = ehi_criterion(models, warp.forward(expected if aim.hypervolume else expected[:0]), target)
    return Acquisition(models, criterion, target, aim.caution, aim.wary)


def _front_with_predictions(models: Models, front: Array, X: Array) -> Array:
    """`front`, as it would be if the designs `X` turned out as predicted."""
    m, mean = models.n_obj, models.posterior.predict(X).mean
    feasible = (models.folded(mean)[:, m:] <= models.limits).all(axis=1)
    F = np.vstack([front, models.objectives(mean[feasible])])
    return F[nondominated(F)]


def _is_one_criterion(models: Models, aims: list[Aim]) -> bool:
    """Whether the whole batch maximises one unweighted q-mEI or mq-EI."""
    return (
        models.failure is None
        and not len(models.limits)
        and models.costs.is_plain
        and not any(aim.hypervolume or aim.caution or aim.scouting for aim in aims)
        and all((aim.ref_point == aims[0].ref_point).all() for aim in aims)
    )


def _respace(
    survey: Survey,
    space: DesignSpace,
    rows: Array,
    aims: list[Aim],
    pending: Array,
    rng: np.random.Generator,
) -> Array:
    """Move each widening design to its best place given all the others, not just the earlier ones."""
    rows = rows.copy()
    for i in N_SWEEPS * [
        i for i, aim in enumerate(aims) if aim.phase == "widen" and not (aim.wary or aim.scouting)
    ]:
        others = np.vstack([pending, space.inputs(np.delete(rows, i, axis=0))])
        expected = _front_with_predictions(survey.models, survey.front, others)
        acquisition = _acquisition(survey.models.hold(others), aims[i], expected, True)
        rows[i] = climb(acquisition, space, rows[[i]], rng, TOLERANCE, rivals=False)[0]
    return rows


def _polish(
    models: Models,
    space: DesignSpace,
    rows: Array,
    aim: Aim,
    pending: Array,
    product_first: bool,
    rng: np.random.Generator,
) -> Array:
    """Climb the smoothed criterion in all designs at once."""
    X, target = space.inputs(rows), models.objective_warp.forward(aim.ref_point)
    criterion = joint_criterion(models, target, pending, X, product_first=product_first)
    flat, _ = ascend(
        criterion,
        X.reshape(1, -1),
        0.0,
        1.0,
        first_step=0.05,
        tolerance=TOLERANCE / 10,
        max_steps=40,
    )
    moved = space.moved(rows, flat.reshape(X.shape), rng)
    if not space.admits(moved).all():
        return rows
    before, after = (criterion(space.inputs(r).reshape(1, -1))[0] for r in (rows, moved))
    return moved if after[0] > before[0] else rows  # a repair can undo the gain
