"""Building a batch from one fit: each design is the best one, given those before it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pymoo_mei._arrays import Array, nondominated
from pymoo_mei._ascent import ascend
from pymoo_mei.search.acquisition import (
    Acquisition,
    ehi_criterion,
    extension_criterion,
    joint_criterion,
)
from pymoo_mei.search.focus import Zoom, inside, short_of_bounds
from pymoo_mei.search.maximise import Climb, Shunned, climb, crowding, maximise
from pymoo_mei.search.probing import Probe
from pymoo_mei.search.screening import Screen
from pymoo_mei.space.sampling import draw_candidates, first_occurrences, is_open, space_filling
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.surrogate.models import Models
from pymoo_mei.targeting.strategies import DETOURS, ELSEWHERE, FILL, REACH, WIDEN, Aim, Progress, Strategy
from pymoo_mei.targeting.survey import Survey

MAX_POLISHED = 8  # beyond this size the greedy batch is left as it is
N_SWEEPS = 2
POLISH_TOLERANCE, POLISH_STEPS = 3e-3 / 10, 40  # of the joint climb


class Batch(NamedTuple):
    """New `rows`, what each is for, which go to the coarse model, and the progress with them."""

    rows: Array
    aims: list[Aim]
    coarse: list[bool]
    progress: Progress


@dataclass(frozen=True)
class Search:
    """Builds a batch of designs from one survey.

    `pending` are the inputs of the designs that are being evaluated. `taken` are all the inputs that may not
    be proposed, and include those. Under a scatter, the `probe` gives the point that is solved for each
    design, and designs keep to any `region` (2, d).
    """

    survey: Survey
    space: DesignSpace
    strategy: Strategy
    pending: Array
    taken: Array
    product_first: bool
    rng: np.random.Generator
    zoom: Zoom | None = None
    probe: Probe | None = None
    region: Array | None = None

    def batch(self, size: int, progress: Progress, screen: Screen | None = None) -> Batch:
        """Up to `size` designs. With a `screen`, some may be for the coarse model."""
        survey, space = self.survey, self.space
        models, expected, held = survey.models, survey.front, self.pending
        rows: Array = np.empty((0, len(space.low)))
        aims, coarse = list[Aim](), list[bool]()
        candidates = (
            _candidates_with_held(space, survey.candidates.rows, self.rng)
            if space.held
            else survey.candidates.rows
        )
        candidates = candidates if self.region is None else inside(space, candidates, self.region, self.rng)
        while len(rows) < size and len(candidates):
            if len(held):
                models, expected = (
                    models.condition_on_pending(held),
                    _front_with_predictions(models, expected, held),
                )
            aim, is_coarse = self.strategy.aim(survey, expected, progress), False
            if aim.purpose == FILL:
                row = space_filling(space, 1, np.vstack([self.taken, space.inputs(rows)]), self.rng)
            else:
                acquisition = self._acquisition(models, aim, expected)
                row = self._best_row(acquisition, aim, expected, candidates, space.inputs(rows))
                if self.probe is not None and len(row):
                    row = self.probe(models, row, np.vstack([self.taken, space.inputs(rows)]), progress)
                if screen is not None and len(row):
                    is_coarse = screen.takes(acquisition, space.inputs(row), progress.remaining)
                    screen = screen.after(is_coarse)
            if not len(row):
                break
            rows, held, progress = np.vstack([rows, row]), space.inputs(row), progress.after(aim, is_coarse)
            aims.append(aim)
            coarse.append(is_coarse)
        if 2 <= len(rows) <= MAX_POLISHED and space.pool is None and self.probe is None:
            polished = (
                self._polished(rows, aims[0]) if self._is_one_criterion(aims) else self._respaced(rows, aims)
            )
            X = space.inputs(polished)
            if (is_open(space, polished, self.taken) & first_occurrences(X)).all():
                rows = polished
        return Batch(rows, aims, coarse, progress)

    def next_aim(self, progress: Progress) -> Aim:
        """What the first design of a batch would be for."""
        survey = self.survey
        return self.strategy.aim(
            survey, _front_with_predictions(survey.models, survey.front, self.pending), progress
        )

    @property
    def _climb_settings(self) -> Climb:
        return Climb(
            self.strategy.estimation.max_steps, self.strategy.estimation.tolerance, region=self.region
        )

    @property
    def _is_wary(self) -> bool:
        is_wary = self.strategy.safeguards.is_wary
        return is_wary is not None and is_wary(self.survey.course)

    def _best_row(
        self, acquisition: Acquisition, aim: Aim, expected: Array, candidates: Array, earlier: Array
    ) -> Array:
        """The row (1, v) for an `aim`, after the inputs `earlier` in this batch. No row if there is none."""
        survey, space, guards, rng = self.survey, self.space, self.strategy.safeguards, self.rng
        taken, outstanding = np.vstack([self.taken, earlier]), np.vstack([self.pending, earlier])
        shunned: list[Shunned] = [(outstanding, guards.apart)] if len(outstanding) else []
        if aim.clearance:  # a design comes nearer only if no room is left
            shunned += [(taken, aim.clearance / parts) for parts in (1, 2, 4)]
        how, leader, link = self._climb_settings, survey.course.leader, survey.models.link
        if (
            aim.purpose in (REACH, ELSEWHERE)
            and guards.short_of_bounds
            and leader is not None
            and space.pool is None
            and not (link is not None and link.is_coarse)  # a coarse result shows a corner at little cost
        ):
            region = short_of_bounds(space, leader, guards.short_of_bounds)
            region = region if self.region is None else region.clip(*self.region)
            within = inside(space, candidates, region, rng)
            if aim.purpose == REACH or not crowding(space.inputs(within), shunned).all():
                how, candidates = replace(how, region=region), within
        is_surveyed = acquisition.models is survey.models and candidates is survey.candidates.rows
        prediction = survey.candidates.prediction if is_surveyed else None
        row = maximise(acquisition, space, candidates, taken, rng, how, prediction, shunned)
        if self.zoom is None or aim.purpose in DETOURS or not len(row) or leader is None:
            return row
        close = self.zoom.around(leader if aim.purpose == REACH else space.inputs(row)[0], survey.models, rng)
        if close is None:
            return row
        acquisition = self._acquisition(
            close.models.condition_on_pending(outstanding) if len(outstanding) else close.models,
            aim,
            expected,
        )
        candidates = np.vstack([inside(space, row, close.region, rng), close.candidates])
        return maximise(
            acquisition, space, candidates, taken, rng, replace(how, region=close.region), None, shunned
        )

    def _acquisition(self, models: Models, aim: Aim, expected: Array) -> Acquisition:
        """The acquisition for an `aim`, given the front `expected` and the designs that `models` hold."""
        warp, posterior = models.objective_warp, models.posterior
        target = warp.forward(aim.ref_point)
        # The batch criteria cannot handle costs with floors. There, held designs count by their means alone.
        if not aim.hypervolume and len(posterior.X) > posterior.n_observed and models.costs.is_plain:
            criterion = extension_criterion(models, target, product_first=self.product_first)
        else:
            criterion = ehi_criterion(
                models, warp.forward(expected if aim.hypervolume else expected[:0]), target
            )
        return Acquisition(models, criterion, target, aim.caution, self._is_wary)

    def _is_one_criterion(self, aims: list[Aim]) -> bool:
        """Whether the whole batch maximises one unweighted q-mEI or mq-EI, over reals without rules."""
        models = self.survey.models
        return (
            models.failure is None
            and not len(models.limits)
            and models.costs.is_plain
            and not (self.space.discrete.any() or self.space.rules)
            and not any(aim.hypervolume or aim.caution for aim in aims)
            and all((aim.ref_point == aims[0].ref_point).all() for aim in aims)
        )

    def _respaced(self, rows: Array, aims: list[Aim]) -> Array:
        """`rows`, with each widening design at its best place given all the others, not just earlier ones."""
        rows, space, models = rows.copy(), self.space, self.survey.models
        widening = [] if self._is_wary else [i for i, aim in enumerate(aims) if aim.purpose == WIDEN]
        for i in N_SWEEPS * widening:
            others = np.vstack([self.pending, space.inputs(np.delete(rows, i, axis=0))])
            expected = _front_with_predictions(models, self.survey.front, others)
            acquisition = self._acquisition(models.condition_on_pending(others), aims[i], expected)
            row = climb(acquisition, space, rows[[i]], self.rng, replace(self._climb_settings, rivals=False))
            if not crowding(space.inputs(row), [(others, self.strategy.safeguards.apart)]).any():
                rows[i] = row[0]
        return rows

    def _polished(self, rows: Array, aim: Aim) -> Array:
        """`rows` after a climb of the smoothed criterion in all designs at once."""
        space, models = self.space, self.survey.models
        X, target = space.inputs(rows), models.objective_warp.forward(aim.ref_point)
        criterion = joint_criterion(models, target, self.pending, X, product_first=self.product_first)
        flat, _ = ascend(
            criterion,
            X.reshape(1, -1),
            0.0,
            1.0,
            first_step=0.05,
            tolerance=POLISH_TOLERANCE,
            max_steps=POLISH_STEPS,
        )
        moved = space.moved(rows, flat.reshape(X.shape), self.rng)
        if not space.admits(moved).all():
            return rows
        before, after = (criterion(space.inputs(r).reshape(1, -1))[0] for r in (rows, moved))
        return moved if after[0] > before[0] else rows  # a repair can undo the gain


def _candidates_with_held(space: DesignSpace, rows: Array, rng: np.random.Generator) -> Array:
    """Candidates like `rows`, for a space in which some variables are held."""
    rows = space.projected_and_repaired(rows, rng) if space.pool is None else rows
    rows = rows[space.admits(rows)]
    more = draw_candidates(space, rows if len(rows) else space.sample(1, rng), rng)
    return np.unique(np.vstack([rows, more[space.admits(more)]]), axis=0)


def _front_with_predictions(models: Models, front: Array, X: Array) -> Array:
    """`front`, as it would be if the designs `X` turned out as predicted."""
    m, mean = models.n_obj, models.posterior.predict(X).mean
    feasible = (models.folded(mean)[:, m:] <= models.limits).all(axis=1)
    F = np.vstack([front, models.objectives(mean[feasible])])
    return F[nondominated(F)]
