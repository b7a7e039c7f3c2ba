"""From the ledger to the next designs.

Everything here follows from the ledger and the seed, and nothing here changes the ledger. So
looking at the models does not alter a run, and a resumed run goes on as if it had never stopped.
"""

import copy
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import cache, reduce
from itertools import compress
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.doubts import doubts
from pymoo_mei.campaign.evaluations import Design
from pymoo_mei.campaign.events import Asked, Step
from pymoo_mei.campaign.initial import MIN_MODELLED, N_FIRST, InitialDesign, Start, checked_rows, small_size
from pymoo_mei.campaign.known import disagreements, known_outputs, limits, narrowed
from pymoo_mei.campaign.ledger import Ledger
from pymoo_mei.findings.notices import Notice
from pymoo_mei.findings.validation import Validation
from pymoo_mei.search.batch import build_batch
from pymoo_mei.search.iteration import Fit, assess, fit, fit_models
from pymoo_mei.search.observations import Observations
from pymoo_mei.search.recall import recalled
from pymoo_mei.search.sampling import (
    MAX_LISTED,
    N_COMPARED,
    first_occurrences,
    is_fresh,
    is_open,
    space_filling,
    unused,
)
from pymoo_mei.search.space import DesignSpace
from pymoo_mei.surrogate.calibration import PRIOR_ERROR, WINDOW, inflation
from pymoo_mei.surrogate.models import Models
from pymoo_mei.targeting.strategies import Progress, Strategy
from pymoo_mei.targeting.survey import Survey

# Below this many observations the matrices are so small that BLAS threads only cost time.
THREADED_FROM = 600
N_RECENT = 12  # results over which the line must have held still for the run to have converged
INITIAL, FIT, ASSESS, SEARCH, REVIEW = range(5)  # the streams of random numbers

T = TypeVar("T")


@dataclass(frozen=True)
class Settings:
    """`noise` (k,) holds each output's deviation, NaN if unknown. `product_first` is false for mq-EI.

    If it `pools_replicates`, a design is judged by the mean of its own results, and never by the models.
    If it `has_no_memory`, as `suggest` has not, how far the search has come is told from the results.
    """

    strategy: Strategy
    noise: Array
    surrogate: Any
    product_first: bool
    pools_replicates: bool = False
    has_no_memory: bool = False


@dataclass
class Planner:
    ledger: Ledger
    space: DesignSpace
    settings: Settings
    initial: InitialDesign = field(init=False)
    troubles: list[Notice] = field(default_factory=list)  # the first fit that failed
    batch: DesignSpace | None = None  # the part of the space that the rest of a batch keeps to
    _cache: dict[Any, Any] = field(default_factory=dict)
    _narrowed: dict[tuple[str, ...], DesignSpace] = field(default_factory=dict)

    @property
    def ref_point(self) -> Array | None:
        return self.ledger.goals.ref_point

    def known(self) -> tuple[str, ...]:
        """The outputs that need no model: those that are said to be known, unless the results disagree."""
        refuted = {notice.data["name"] for notice in self._disagreements()}
        return tuple(name for name in self.ledger.goals.outputs.known if name not in refuted)

    def proposable(self) -> DesignSpace:
        """The space, without the designs that break a known constraint."""
        goals, known = self.ledger.goals, self.known()
        if known not in self._narrowed:
            self._narrowed[known] = narrowed(self.space, goals, limits(goals, known, self.space))
        return self._narrowed[known]

    def plan_initial(self, problem: Any, start: Start, size: int | None, batch_size: int) -> None:
        """Without a `size` the start is small: for that `batch_size`, or as the journal began it."""
        ledger, rng = self.ledger, self._random(INITIAL)
        warm, outputs = ledger.rows()[: ledger.n_warm], ledger.signed()[: ledger.n_warm]
        known = self.space.representable(warm) & ~self.observations().unmeasured()[: ledger.n_warm]
        is_small = size is None  # failures count towards it, as the run's own do
        n_useful = int((known & (is_small | np.isfinite(outputs).all(axis=1))).sum())
        size = size or ledger.small_start or small_size(batch_size, n_useful)
        given = checked_rows(ledger.variables, self.space, start, rng)
        self.initial = InitialDesign.of(
            problem,
            ledger.variables,
            self._first_space(rng) if is_small else self.proposable(),
            start.operator,
            given,
            size,
            is_small,
            warm[known],
            n_useful,
            rng,
        )

    def on(self, ledger: Ledger) -> "Planner":
        """The same planner, for a copy of its ledger."""
        other = copy.copy(self)
        other.ledger = ledger
        return other

    def initial_designs(self, count: int, remaining: float, iteration: int) -> Asked | None:
        """Up to `count` of what is left of the initial design."""
        rows = self.initial_rows()[:count]
        if self.batch is not None:
            space, rng = self.batch, self._random(SEARCH, self.ledger.next_id)
            taken = self.taken()
            moved = space.settled(rows, rng) if space.pool is None else rows
            moved = moved[is_open(space, moved, taken) & first_occurrences(space.inputs(moved))]
            taken = np.vstack([taken, space.inputs(moved)])
            rows = np.vstack([moved, space_filling(space, len(rows) - len(moved), taken, rng)])
        return self._asked(rows, iteration)

    def chosen_designs(self, count: int, remaining: float, iteration: int) -> Asked | None:
        """One iteration: observations, fit and survey, then a target, a criterion and its maximiser."""
        pending = self.space.inputs(self.ledger.pending_rows())
        space, used = self.batch or self.proposable(), self._used_inputs()
        rng, survey = self._random(SEARCH, self.ledger.next_id), self.survey()
        if survey is None:
            return self._asked(space_filling(space, count, np.vstack([used, pending]), rng), iteration)

        start = time.perf_counter()
        progress = replace(self.ledger.state.progress, remaining=remaining)
        if self.settings.has_no_memory:
            survey, progress, used = recalled(
                survey, self.observations(), space, remaining, len(pending), used
            )
        taken = np.vstack([used, pending])
        with self._threads():
            rows, aims = build_batch(
                survey,
                space,
                self.settings.strategy,
                progress,
                size=count,
                pending=pending,
                taken=taken,
                product_first=self.settings.product_first,
                rng=rng,
            )
        if not aims:
            return None
        seconds = time.perf_counter() - start + self._cache.pop("seconds", 0.0)
        return Asked(
            [Design(-1, row, iteration, aim.phase) for row, aim in zip(rows, aims, strict=True)],
            self.ref_point,
            Step.of(self.ledger.n_eval, aims[0], survey, seconds),
            replace(self.fitted().state, progress=reduce(Progress.after, aims, progress)),
        )

    def taken(self) -> Array:
        """The inputs that may not be proposed, since they have results or are pending."""
        return np.vstack([self._used_inputs(), self.space.inputs(self.ledger.pending_rows())])

    def initial_rows(self) -> Array:
        """What is left of the initial design. It is not topped up once the models have taken over."""
        ledger, data = self.ledger, self.observations()
        if ledger.trace and not len(self.initial.given):
            return self.initial.given
        known = int(data.complete[: ledger.n_warm].sum()) + ledger.n_eval + len(ledger.pending)
        asked = [e.design.asked for e in ledger.evaluations if e.design.asked is not None]
        tried = np.vstack([data.rows[~data.unmeasured()], ledger.pending_rows(), *asked])
        if self.space.pool is not None:
            tried = np.vstack([tried, self.space.pool.originals(tried)])
        return self.initial.left(self.space, tried, self.initial.size if ledger.trace else known)

    def n_given(self) -> int:
        """How many of the `initial_rows` are the user's own. They come first."""
        return int((~is_fresh(*map(self.space.inputs, (self.initial_rows(), self.initial.given)))).sum())

    def observations(self) -> Observations:
        def observe() -> Observations:
            ledger, noise = self.ledger, self.settings.noise
            attempts = np.array([evaluation.attempts for evaluation in ledger.evaluations])
            # A result may lack an output that was asked for later. As in given data, that is no failure.
            wanted = set(ledger.goals.names)
            phases = np.array(
                [
                    e.design.phase if e.error or wanted <= e.values.keys() else "given"
                    for e in ledger.evaluations
                ],
                dtype=str,
            )
            return Observations.of(
                self.space,
                ledger.rows(),
                ledger.signed(),
                ledger.goals.costs,
                ledger.goals.n_obj,
                noise,
                phases,
                attempts,
                self.ref_point,
                np.array([e.individual in ledger.excused for e in ledger.evaluations], dtype=bool),
            ).knowing(known_outputs(ledger.goals, self.known(), self.space))

        return self._cached("data", observe)

    def fitted(self) -> Fit:
        data, rng = self.observations(), self._random(FIT)
        found = self._cached(
            "fit",
            lambda: fit(
                data,
                self.space,
                self.settings.strategy.process,
                self.settings.surrogate,
                self.ledger.state,
                rng,
            ),
        )
        if found.trouble and not self.troubles:
            self.troubles.append(Notice.of("fit failed", why=found.trouble))
        return found

    def survey(self) -> Survey | None:
        """None while there are too few results. Half of the initial design is worth waiting for."""
        data = self.observations()
        waiting = any(design.phase == "initial" for design in self.ledger.pending.values())
        if data.sound.sum() < max(MIN_MODELLED, waiting * self.initial.size // 2):
            return None
        fitted, rng = self.fitted(), self._random(ASSESS)
        return self._cached(
            "survey",
            lambda: assess(
                data, fitted, self.proposable(), self.ref_point, self.settings.strategy.estimation, rng
            ),
        )

    def review(self) -> Survey | None:
        """The survey on which claims rest: by the calibrated models, and with care for the front's ends."""
        if self.observations().sound.sum() < MIN_MODELLED:
            return None
        data, fitted, settings = self.observations(), self.fitted(), self.settings

        def review() -> Survey:
            models = fitted.models.widened(self.inflation()) if self.is_calibrated else fitted.models
            honest, estimation = replace(fitted, models=models), settings.strategy.estimation
            return assess(
                data,
                honest,
                self.proposable(),
                self.ref_point,
                estimation,
                self._random(REVIEW),
                thorough=True,
            )

        return self._cached("review", review)

    @property
    def is_calibrated(self) -> bool:
        return self.settings.strategy.process.calibrated and self.settings.surrogate is None

    def inflation(self) -> Array:
        """The factor (k,) on the deviations in claims. The search does better with the bolder models."""
        noise, found = self.settings.noise, self.fitted().state.outputs
        errors = np.empty((0, len(noise))) if found is None else found.errors
        expected = self.validation().inflation() if len(errors) < WINDOW else PRIOR_ERROR
        return np.where(noise > 0, 1.0, inflation(errors, expected))

    def validation(self) -> Validation:
        data, space, settings, rng = self.observations(), self.space, self.settings, self._random(FIT)
        models = self.fitted().models

        def refit(X: Array, Y: Array) -> Models:
            return fit_models(X, Y, data, space, settings.strategy.process, settings.surrogate, None, rng)[0]

        return self._cached(
            "validation", lambda: Validation.of(*data.training(space), space.owners, models, refit)
        )

    def left_out(self, output: int, level: float) -> Array:
        """Rows (4, c): one output's results, and their median, low and high as predicted without them."""
        widened = self.is_calibrated and not self.settings.noise[output] > 0
        return self.validation().left_out(output, level, widened=widened)

    def doubts(self) -> list[Notice]:
        return [*self._disagreements(), *doubts(self.observations(), self.ledger)]

    def signed(self) -> Array:
        """The signed outputs (n, k) by which designs are judged: means, where there is noise."""
        data = self.observations()
        if self.settings.pools_replicates:
            return self._cached("pooled", data.pooled)
        smooth = self.settings.noise.any() and data.sound.sum() >= MIN_MODELLED
        return self.fitted().signed if smooth else data.signed

    def outputs(self) -> Array:
        """Their costs."""
        return self.ledger.goals.costs.of(self.signed())

    def feasible_F(self) -> Array:
        data, outputs = self.observations(), self.outputs()
        return outputs[data.feasible(outputs), : data.n_obj]

    def surveyed(self) -> Survey | None:
        """The survey, if the initial design is out and there is a front to be uncertain about."""
        survey = None if len(self.initial_rows()) else self.survey()
        return survey if survey is not None and len(survey.front) else None

    def has_tried_everything(self) -> bool:
        if self.space.size > MAX_LISTED or self.ledger.unfinished:
            return False
        return not len(unused(self.proposable(), self._used_inputs(), 32, self._random(SEARCH)))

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
        return self.settings.strategy.has_converged(survey, lambda: self.review() or survey, recent)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_cache": {}}

    def _first_space(self, rng: np.random.Generator) -> DesignSpace:
        """A small start keeps to the goals of known objectives, unless hardly any design meets those."""
        space, goals, known = self.proposable(), self.ledger.goals, self.known()
        if limiting := [goal for goal in goals.objectives if goal.name in known and goal.edges]:
            with suppress(ValueError):  # no row of the pool does
                within = narrowed(space, goals, limiting)
                if within.obeys(space.sample(N_COMPARED, rng)).sum() >= N_FIRST:
                    return within
        return space

    def _disagreements(self) -> list[Notice]:
        if not self.ledger.goals.outputs.derived:
            return []
        return self._cached(
            "disagreements", lambda: disagreements(self.ledger, self.space, self.settings.noise)
        )

    def _used_inputs(self) -> Array:
        """The inputs of the results' designs. A row of a pool is spent even if it came back rounded."""
        data, pool = self.observations(), self.space.pool
        rows = data.rows[data.spent()]
        if pool is not None:
            asked = [e.design.asked for e in compress(self.ledger.evaluations, data.spent())]
            rows = np.vstack([rows, pool.originals(rows), *(row for row in asked if row is not None)])
        return self.space.inputs(rows[self.space.representable(rows)])

    def _asked(self, rows: Array, iteration: int) -> Asked | None:
        """The campaign gives the designs their ids."""
        designs = [Design(-1, row, iteration, "initial") for row in rows]
        small_start = self.initial.size if self.initial.is_small else None
        return Asked(designs, self.ref_point, small_start=small_start) if designs else None

    def _random(self, *key: int) -> np.random.Generator:
        n_results = 0 if key == (INITIAL,) else len(self.ledger.evaluations)
        return np.random.default_rng([self.ledger.entropy, n_results, *key])

    def _cached(self, name: str, compute: Callable[[], T]) -> T:
        """Results hold until the evaluations change."""
        if self._cache.get("revision") != self.ledger.revision:
            self._cache = {"revision": self.ledger.revision}
        if name not in self._cache:
            start = time.perf_counter()
            with self._threads():
                self._cache[name] = compute()
            self._cache["seconds"] = self._cache.get("seconds", 0.0) + time.perf_counter() - start
        found: T = self._cache[name]
        return found

    def _threads(self) -> AbstractContextManager[Any]:
        if len(self.ledger.evaluations) >= THREADED_FROM:
            return nullcontext()
        return _thread_pools().limit(limits=1)


@cache
def _thread_pools() -> Any:
    return ThreadpoolController().select(user_api="blas")
