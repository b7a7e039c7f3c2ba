"""From what is known to the next designs, and to whether any more are needed. The ledger stays as it is."""

import copy
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.evaluations import WARM, Design, Evaluation
from pymoo_mei.campaign.events import Asked, Step
from pymoo_mei.campaign.knowledge import INITIAL, SEARCH, Knowledge
from pymoo_mei.campaign.known import narrowed
from pymoo_mei.campaign.ledger import Ledger
from pymoo_mei.campaign.start import MIN_MODELLED, InitialDesign, Start, checked_rows, small_size
from pymoo_mei.findings.sources import unhelpful
from pymoo_mei.notices import Notice
from pymoo_mei.search.batch import Search
from pymoo_mei.search.focus import Zoom
from pymoo_mei.search.iteration import fit_failures
from pymoo_mei.search.observations import Observations
from pymoo_mei.search.recall import recalled
from pymoo_mei.search.screening import Screen, allowance, is_affordable
from pymoo_mei.space.sampling import (
    MAX_LISTED,
    N_COMPARED,
    first_occurrences,
    is_fresh,
    is_open,
    space_filling,
    unused,
)
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.surrogate.sources import MIN_SOURCE
from pymoo_mei.targeting.strategies import N_FIRST
from pymoo_mei.targeting.survey import Survey

N_RECENT = 12  # results over which the line must have held still for the run to have converged


@dataclass
class Planner(Knowledge):
    initial: InitialDesign = field(init=False)
    coarse_start: InitialDesign | None = None
    batch: DesignSpace | None = None  # the part of the space that the rest of a batch keeps to

    def plan_initial(self, problem: Any, start: Start, size: int | None, batch_size: int) -> None:
        """Without a `size` the start is small: for that `batch_size`, or as the journal began it."""
        ledger, is_small = self.ledger, size is None

        def planned(data: Observations, n_warm: int, given: Array | None, least: int) -> InitialDesign:
            rng, warm, outputs = self.random(INITIAL), data.rows[:n_warm], data.signed[:n_warm]
            known = self.space.representable(warm) & ~data.unmeasured()[:n_warm]
            # Failures count towards a small start, as the run's own do.
            n_useful = int((known & (is_small | np.isfinite(outputs).all(axis=1))).sum())
            given = checked_rows(ledger.variables, self.space, start, rng) if given is None else given
            return InitialDesign.of(
                problem,
                ledger.variables,
                self._first_space(rng) if is_small else self.proposable(),
                start.operator,
                given,
                max(size or ledger.small_start or small_size(batch_size, n_useful), least),
                is_small,
                warm[known],
                n_useful,
                rng,
            )

        self.initial = planned(self.observations(), ledger.n_warm, None, 0)
        if (cost := self.settings.coarse_cost) is not None:
            n_warm, pairs = sum(each.design.phase == WARM for each in ledger.coarse), self._pairs(cost)
            self.coarse_start = planned(self.coarse_observations(), n_warm, pairs, max(N_FIRST, len(pairs)))

    def on(self, ledger: Ledger) -> "Planner":
        """The same planner, for a copy of its ledger."""
        other = copy.copy(self)
        other.ledger = ledger
        return other

    def initial_designs(self, count: int, remaining: float, iteration: int) -> Asked | None:
        """Up to `count` of what is left of the initial design."""
        full, coarse = self._initial_parts()
        rows = np.vstack([full, coarse])[:count]
        if self.batch is not None:
            space, rng = self.batch, self.random(SEARCH, self.ledger.next_id)
            taken = self.taken()
            moved = space.settled(rows, rng) if space.pool is None else rows
            moved = moved[is_open(space, moved, taken) & first_occurrences(space.inputs(moved))]
            taken = np.vstack([taken, space.inputs(moved)])
            rows = np.vstack([moved, space_filling(space, len(rows) - len(moved), taken, rng)])
        return self._asked(rows, len(full), remaining, iteration)

    def chosen_designs(self, count: int, remaining: float, iteration: int) -> Asked | None:
        """One iteration: observations, fit and survey, then a target, a criterion and its maximiser."""
        pending = self.space.inputs(self.ledger.pending_rows())
        space, used = self.batch or self.proposable(), self._used_inputs()
        rng, survey = self.random(SEARCH, self.ledger.next_id), self.survey_if_enough_results()
        if survey is None:
            rows = space_filling(space, count, np.vstack([used, pending]), rng)
            return self._asked(rows, 0 if self._is_starting_coarsely() else len(rows), remaining, iteration)

        start = time.perf_counter()
        progress = replace(self.ledger.state.progress, remaining=remaining)
        if self.settings.has_no_memory:
            survey, progress = recalled(survey, self.observations(), space, remaining, len(pending), used)
        settings, taken = self.settings, np.vstack([used, pending])
        search = Search(
            survey, space, settings.strategy, pending, taken, settings.product_first, rng, self._zoom(space)
        )
        with self.threads():
            rows, aims, coarse, progress = search.batch(count, progress, self._screen())
        if not aims:
            return None
        seconds = time.perf_counter() - start + self.take_seconds()
        return Asked(
            [
                self._design(row, iteration, aim.phase(survey), is_coarse)
                for row, aim, is_coarse in zip(rows, aims, coarse, strict=True)
            ],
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
        return np.vstack([self._used_inputs(), self.space.inputs(self.ledger.pending_rows())])

    def initial_rows(self) -> Array:
        """What is left of the initial design: its full designs, and then its coarse ones."""
        return np.vstack(self._initial_parts())

    def n_given(self) -> int:
        """How many of the `initial_rows` are the user's own. They come first."""
        return int((~is_fresh(*map(self.space.inputs, (self.initial_rows(), self.initial.given)))).sum())

    def survey_if_enough_results(self) -> Survey | None:
        """Half of the initial design is worth waiting for."""
        waiting = any(design.phase == "initial" for design in self.ledger.pending.values())
        return self.survey(max(MIN_MODELLED, waiting * self.initial.size // 2))

    def surveyed(self) -> Survey | None:
        """The survey, if the initial design is out and there is a front to be uncertain about."""
        survey = None if len(self.initial_rows()) else self.survey_if_enough_results()
        return survey if survey is not None and len(survey.front) else None

    def has_tried_everything(self) -> bool:
        if self.space.size > MAX_LISTED or self.ledger.unfinished:
            return False
        return not len(unused(self.proposable(), self._used_inputs(), 32, self.random(SEARCH)))

    def has_converged(self) -> bool:
        if self.has_tried_everything():
            return bool(len(self.feasible_F()))
        trace, costs, m = self.ledger.trace, self.ledger.goals.costs, self.ledger.goals.n_obj
        if not costs.is_plain and (self.feasible_F() <= costs.low[:m]).all(axis=1).any():
            return True  # a design has every objective at its bound
        if not trace or (survey := self.surveyed()) is None:
            return False
        since = min(self.ledger.n_eval - N_RECENT, trace[-1].n_eval)
        recent = np.array([(step.ideal, step.nadir) for step in trace if step.n_eval >= since])
        return self.settings.strategy.has_converged(
            survey, lambda: self.review() or survey, recent, self.is_out_of_reach
        )

    def doubts(self) -> list[Notice]:
        """A source is judged only once its start is in."""
        found, ledger = super().doubts(), self.ledger
        if not (ledger.related or ledger.coarse) or len(self._coarse_rows()) or self._is_starting_coarsely():
            return found
        return found if self.fitted().trouble else [*found, *unhelpful(self)]

    def _initial_parts(self) -> tuple[Array, Array]:
        """The full designs that are left of the initial design, and the coarse ones.

        Without a source, it is not topped up once the models have taken over. With one it is the fall-back,
        for whenever the source does not lead, and the designs that the source has led to count towards it.
        """
        ledger, data, start = self.ledger, self.observations(), self.initial
        has_source = bool(ledger.related) or self.coarse_start is not None
        is_over = bool(ledger.trace) and not has_source
        if is_over and not len(start.given):
            return start.given, start.given
        n_own = sum(not design.is_coarse for design in ledger.designs)
        known = int(data.complete[: ledger.n_warm].sum()) + n_own
        tried = self._tried(data.rows[~data.unmeasured()], ledger.evaluations, coarse=False)
        rows, coarse = start.left(self.space, tried, start.size if is_over else known), self._coarse_rows()
        may_wait = len(rows) and has_source and (start.is_small or self.coarse_start is not None)
        if may_wait and (len(coarse) or self._is_starting_coarsely() or self.source_leads()):
            rows = start.left(self.space, tried, start.size)
        return rows, coarse

    def _coarse_rows(self) -> Array:
        """What is left of the coarse start."""
        ledger, start = self.ledger, self.coarse_start
        if start is None or (start.is_small and ledger.related and self.source_leads()):
            return self.initial.given[:0]
        n_pending = sum(design.is_coarse for design in ledger.pending.values())
        tried = self._tried(ledger.rows(ledger.coarse), ledger.coarse, coarse=True)
        rows = start.left(self.space, tried, len(ledger.coarse) + n_pending)
        n_lacking = MIN_SOURCE - int(self.coarse_observations().complete.sum()) - n_pending
        if len(rows) or n_lacking <= 0 or not start.size <= len(ledger.coarse) + n_pending < 2 * start.size:
            return rows
        taken = self.space.inputs(tried[self.space.representable(tried)])
        return space_filling(self.proposable(), 1, taken, self.random(SEARCH))  # in place of a failure

    def _pairs(self, cost: float) -> Array:
        """Designs that had full results before there was a coarse model: they show how the two agree."""
        data = self.observations()
        is_old = [each.design.phase == WARM or each.design.cost is None for each in self.ledger.evaluations]
        rows = data.rows[data.complete & np.array(is_old, dtype=bool)]
        rows = rows[self.proposable().admits(rows)]
        rows = rows[first_occurrences(self.space.inputs(rows))]
        count = min(len(rows), max(int(allowance(cost)), N_FIRST))
        return rows[np.linspace(len(rows) - 1, 0, count).astype(int)]

    def _is_starting_coarsely(self) -> bool:
        """Whether results of the coarse start are still to come."""
        is_out = any(
            design.is_coarse and design.phase == "initial" for design in self.ledger.pending.values()
        )
        return is_out and self.coarse_start is not None and len(self.ledger.coarse) < self.coarse_start.size

    def _zoom(self, space: DesignSpace) -> Zoom | None:
        """None unless the search may refit the models to a few results: its own, and free of noise."""
        settings = self.settings
        is_own = settings.surrogate is None and self.fitted().models.link is None
        if (
            not (settings.strategy.safeguards.zooms and is_own)
            or settings.noise.any()
            or space.pool is not None
        ):
            return None
        return Zoom(self.observations(), space, settings.strategy.process)

    def _screen(self) -> Screen | None:
        cost, ledger = self.settings.coarse_cost, self.ledger
        if cost is None:
            return None
        kinds = [design.is_coarse for design in ledger.designs]
        data = self.coarse_observations()
        failure = fit_failures(data, self.space, None)[0] if data.avoided.any() else None
        spent = self.space.inputs(data.rows[data.not_repeatable() & self.space.representable(data.rows)])
        return Screen(cost, sum(kinds), len(kinds) - sum(kinds), spent, failure)

    def _tried(self, rows: Array, evaluations: list[Evaluation], *, coarse: bool) -> Array:
        """`rows` and the pending ones, with what was asked for in place of them or of the `evaluations`."""
        asked = [e.design.asked for e in evaluations if e.design.asked is not None]
        rows = np.vstack(
            [rows, *(d.row for d in self.ledger.pending.values() if d.is_coarse == coarse), *asked]
        )
        return rows if self.space.pool is None else np.vstack([rows, self.space.pool.originals(rows)])

    def _first_space(self, rng: np.random.Generator) -> DesignSpace:
        """A small start keeps to the goals of known objectives, unless hardly any design meets those."""
        space, goals, known = self.proposable(), self.ledger.goals, self.known()
        if limiting := [goal for goal in goals.objectives if goal.name in known and goal.edges]:
            with suppress(ValueError):  # no row of the pool does
                within = narrowed(space, goals, limiting)
                if within.obeys(space.sample(N_COMPARED, rng)).sum() >= N_FIRST:
                    return within
        return space

    def _used_inputs(self) -> Array:
        """The inputs of the results' designs. A row of a pool is spent even if it came back rounded."""
        data, pool = self.observations(), self.space.pool
        rows = data.rows[data.not_repeatable()]
        if pool is not None:
            asked = [e.design.asked for e in compress(self.ledger.evaluations, data.not_repeatable())]
            rows = np.vstack([rows, pool.originals(rows), *(row for row in asked if row is not None)])
        return self.space.inputs(rows[self.space.representable(rows)])

    def _design(self, row: Array, iteration: int, phase: str, is_coarse: bool) -> Design:
        """The campaign gives it its id."""
        cost = self.settings.coarse_cost
        return Design(-1, row, iteration, phase, cost=cost if is_coarse or cost is None else 1.0)

    def _asked(self, rows: Array, n_full: int, remaining: float, iteration: int) -> Asked | None:
        """Initial designs. All but the first `n_full` are coarse, as far as the budget allows."""
        cost = self.settings.coarse_cost or 1.0
        designs = list[Design]()
        for i, row in enumerate(rows):
            is_coarse = i >= n_full and is_affordable(cost, remaining)
            designs.append(self._design(row, iteration, "initial", is_coarse))
            remaining -= cost if is_coarse else 1
        small_start = self.initial.size if self.initial.is_small else None
        return Asked(designs, self.ref_point, small_start=small_start) if designs else None
