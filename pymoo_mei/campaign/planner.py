"""From what is known to the next designs. The ledger stays as it is."""

import copy
import time
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.admission import may_go_out, pending_inputs, used_inputs
from pymoo_mei.campaign.budget import total_cost
from pymoo_mei.campaign.evaluations import Design
from pymoo_mei.campaign.events import Asked, Step
from pymoo_mei.campaign.knowledge import MIN_MODELLED, SEARCH, Knowledge
from pymoo_mei.campaign.ledger import Ledger
from pymoo_mei.campaign.start import Start
from pymoo_mei.search.batch import Search
from pymoo_mei.search.builds import trusted_region
from pymoo_mei.search.focus import Zoom
from pymoo_mei.search.iteration import fit_failures
from pymoo_mei.search.probing import Probe
from pymoo_mei.search.recall import with_estimated_progress
from pymoo_mei.search.screening import Screen, is_affordable
from pymoo_mei.search.turns import batch_in_turns
from pymoo_mei.space.sampling import (
    MAX_LISTED,
    first_occurrences,
    is_open,
    space_filling,
    unused,
)
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.targeting.survey import Survey


@dataclass
class Planner(Knowledge):
    """Chooses designs.

    `batch` is the part of the space that the rest of a batch keeps to, if there is one.
    """

    start: Start = field(init=False)
    batch: DesignSpace | None = None

    def with_ledger(self, ledger: Ledger) -> "Planner":
        """The same planner, for a copy of its ledger."""
        other = copy.copy(self)
        other.ledger = ledger
        return other

    def frozen(self) -> "Planner":
        """A copy of the planner, which later results do not reach. It shares what has been worked out."""
        other = self.with_ledger(copy.copy(self.ledger))
        other.share_cache(self)
        return other

    def initial_designs(self, count: int, remaining: float, iteration: int) -> Asked | None:
        """Up to `count` of what is left of the start. Coarse ones must leave room for a full evaluation."""
        full, coarse = self.start_left(remaining)
        rows, is_coarse = np.vstack([full, coarse]), np.arange(len(full) + len(coarse)) >= len(full)
        if not len(rows):
            return None
        if self.batch is not None:
            rows = self._within_batch(self.batch, rows[:count])
            is_coarse = is_coarse[: len(rows)]
        kept = may_go_out(self, rows, is_coarse, self.start.is_given(self, rows) & ~is_coarse)
        designs = list[Design]()
        for row, for_coarse in zip(rows[kept][:count], is_coarse[kept].tolist(), strict=False):
            if not for_coarse or self._can_afford_coarse(remaining, designs):
                designs.append(self._design(row, iteration, "initial", for_coarse))
        return self._asked(designs)

    def chosen_designs(self, count: int, remaining: float, iteration: int) -> Asked | None:
        """Up to `count` designs that the models choose, or that fill the space while there are no models.

        This is one iteration: observations, fit and survey, then a target, a criterion and its maximiser.
        """
        pending, used, space = pending_inputs(self), used_inputs(self), self.batch or self.proposable()
        rng, survey = self.random(SEARCH, self.ledger.next_id), self.survey_if_enough_results()
        if survey is None:
            return self._filling(space, count, remaining, iteration, rng)

        start = time.perf_counter()
        progress = replace(self.ledger.state.progress, remaining=remaining)
        if self.settings.has_no_memory:
            survey, progress = with_estimated_progress(
                survey, self.observations(), space, remaining, len(pending), used
            )
        settings, taken = self.settings, np.vstack([used, pending])
        probe, zoom = Probe(space, rng) if settings.scatter else None, self._zoom(space)
        searches = [
            Search(
                survey if each is self else each.survey(0) or survey,
                each.as_built().narrowed(space),
                settings.strategy,
                pending,
                taken,
                settings.product_first,
                rng,
                zoom,
                probe,
                trusted_region(settings.scatter, space),
            )
            for each in self.for_each_target()
        ]
        with self.threads():
            rows, aims, coarse, progress = batch_in_turns(searches, count, progress, self._screen())
        designs = self._admitted(
            [
                self._design(row, iteration, aim.phase(survey), is_coarse)
                for row, aim, is_coarse in zip(rows, aims, coarse, strict=True)
            ]
        )
        if not designs:
            return None
        seconds = time.perf_counter() - start + self.take_seconds()
        return Asked(
            designs,
            self.ref_point,
            Step.of(self.ledger.n_eval, aims[0], survey, seconds),
            replace(
                self.fitted().state,
                progress=progress,
                coarse=self.coarse_fit()[1],
            ),
        )

    def taken(self) -> Array:
        """The inputs that may not be proposed, since they have results or are pending."""
        return np.vstack([used_inputs(self), pending_inputs(self)])

    def start_left(self, remaining: float = np.inf) -> tuple[Array, Array]:
        """The full and the coarse rows left of the start, if the run may spend the `remaining` cost."""
        cost = self.settings.coarse_cost
        return self.start.left(self, with_coarse=cost is not None and is_affordable(cost, remaining))

    def survey_if_enough_results(self) -> Survey | None:
        """The survey, or None while over half of the initial design is pending."""
        waiting = any(design.phase == "initial" for design in self.ledger.pending.values())
        return self.survey(max(MIN_MODELLED, self.start.full.size // 2 if waiting else 0))

    def survey_after_start(self) -> Survey | None:
        """The survey, if the initial design is out and there is a front to be uncertain about."""
        full, coarse = self.start_left()
        survey = (
            None if len(full) or (len(coarse) and not self.ledger.trace) else self.survey_if_enough_results()
        )
        return survey if survey is not None and len(survey.front) else None

    def has_tried_everything(self) -> bool:
        """Whether every design of a small finite space has its full result."""
        if self.space.size > MAX_LISTED or self.ledger.unfinished:
            return False
        return not len(unused(self.proposable(), used_inputs(self), 32, self.random(SEARCH)))

    def _zoom(self, space: DesignSpace) -> Zoom | None:
        """What the search needs to refit the models to a few nearby results, or None if it may not.

        It may only with our own models, and with no source, scatter, noise or pool.
        """
        settings = self.settings
        is_own = settings.surrogate is None and self.fitted().models.link is None
        if (
            not (settings.strategy.safeguards.zooms and is_own)
            or settings.scatter
            or self.observations().noise.any()
            or space.pool is not None
        ):
            return None
        return Zoom(self.observations(), space, settings.strategy.process)

    def _screen(self) -> Screen | None:
        """What decides whether a chosen design goes to the coarse model, or None if there is none."""
        cost, ledger = self.settings.coarse_cost, self.ledger
        if cost is None:
            return None
        kinds = [design.is_coarse for design in ledger.designs]
        data = self.coarse_observations()
        failure = fit_failures(data, self.space, None)[0] if data.avoided.any() else None
        return Screen(cost, sum(kinds), len(kinds) - sum(kinds), used_inputs(self, is_coarse=True), failure)

    def _within_batch(self, space: DesignSpace, rows: Array) -> Array:
        """As many designs as `rows`, and as like them as the `space` of one batch allows."""
        rng, taken = self.random(SEARCH, self.ledger.next_id), self.taken()
        moved = space.projected_and_repaired(rows, rng) if space.pool is None else rows
        moved = moved[is_open(space, moved, taken) & first_occurrences(space.inputs(moved))]
        taken = np.vstack([taken, space.inputs(moved)])
        return np.vstack([moved, space_filling(space, len(rows) - len(moved), taken, rng)])

    def _filling(
        self, space: DesignSpace, count: int, remaining: float, iteration: int, rng: np.random.Generator
    ) -> Asked | None:
        """Designs far from all others, while there are no models.

        They are coarse while the coarse start is out.
        """
        is_coarse, designs = self.start.awaits_coarse(self), list[Design]()
        taken = np.vstack([self.taken(), used_inputs(self, is_coarse=True)]) if is_coarse else self.taken()
        for row in space_filling(space, count, taken, rng):
            for_coarse = is_coarse and self._can_afford_coarse(remaining, designs)
            designs.append(self._design(row, iteration, "initial", for_coarse))
        return self._asked(self._admitted(designs))

    def _can_afford_coarse(self, remaining: float, earlier: list[Design]) -> bool:
        """Whether a coarse design after the `earlier` ones of its batch leaves room for a full one."""
        return is_affordable(self.settings.coarse_cost or 1.0, remaining - total_cost(earlier))

    def _admitted(self, designs: list[Design]) -> list[Design]:
        is_coarse = np.array([each.is_coarse for each in designs], dtype=bool)
        return list(compress(designs, may_go_out(self, self.ledger.stack(designs), is_coarse)))

    def _design(self, row: Array, iteration: int, phase: str, is_coarse: bool) -> Design:
        """A design without its id, which the campaign gives it."""
        return Design(-1, row, iteration, phase, fidelity=self.settings.fidelity(is_coarse=is_coarse))

    def _asked(self, designs: list[Design]) -> Asked | None:
        """The event for designs that the models have not chosen."""
        small_start = self.start.full.size if self.start.is_small else None
        return Asked(designs, self.ref_point, small_start=small_start) if designs else None
