"""From the ledger to the next designs.

Everything here follows from the ledger and the seed, and nothing here changes the ledger. So
looking at the models does not alter a run, and a resumed run goes on as if it had never stopped.
"""

import copy
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import cache, reduce
from itertools import compress
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.doubts import doubts
from pymoo_mei.campaign.evaluations import WARM, Design, Evaluation
from pymoo_mei.campaign.events import Asked, Step
from pymoo_mei.campaign.initial import MIN_MODELLED, InitialDesign, Start, checked_rows, small_size
from pymoo_mei.campaign.known import disagreements, known_outputs, limits, narrowed
from pymoo_mei.campaign.ledger import Ledger
from pymoo_mei.findings.notices import Notice
from pymoo_mei.findings.validation import Validation
from pymoo_mei.search.batch import build_batch
from pymoo_mei.search.iteration import Fit, assess, fit, fit_failures, fit_models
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
from pymoo_mei.search.screening import Screen, is_affordable
from pymoo_mei.search.space import DesignSpace
from pymoo_mei.surrogate.calibration import PRIOR_ERROR, WINDOW, inflation
from pymoo_mei.surrogate.models import Hyperparameters, Models
from pymoo_mei.surrogate.sources import MIN_SOURCE, Source
from pymoo_mei.targeting.strategies import N_FIRST, Progress, Strategy
from pymoo_mei.targeting.survey import Survey

# Below this many observations the matrices are so small that BLAS threads only cost time.
THREADED_FROM = 600
N_RECENT = 12  # results over which the line must have held still for the run to have converged
LEADING = 0.65  # the mean trust in a source at which it takes the place of the initial design
N_LED = 2  # designs that a source has led to which do not count towards that design, as they may lie anywhere
MIN_TESTED = 4  # full results, before the run says that a source misleads
INITIAL, FIT, ASSESS, SEARCH, REVIEW = range(5)  # the streams of random numbers

T = TypeVar("T")


@dataclass(frozen=True)
class Settings:
    """`noise` (k,) holds each output's deviation, NaN if unknown. `product_first` is false for mq-EI.

    If it `pools_replicates`, a design is judged by the mean of its own results, and never by the models.
    If it `has_no_memory`, as `suggest` has not, how far the search has come is told from the results.
    `coarse_cost` is None unless there is a coarse model to ask.
    """

    strategy: Strategy
    noise: Array
    surrogate: Any
    product_first: bool
    pools_replicates: bool = False
    has_no_memory: bool = False
    coarse_cost: float | None = None


@dataclass
class Planner:
    ledger: Ledger
    space: DesignSpace
    settings: Settings
    initial: InitialDesign = field(init=False)
    coarse_start: InitialDesign | None = None
    troubles: list[Notice] = field(default_factory=list)  # the first fit that failed
    batch: DesignSpace | None = None  # the part of the space that the rest of a batch keeps to
    _cache: dict[Any, Any] = field(default_factory=dict)
    _narrowed: dict[tuple[str, ...], DesignSpace] = field(default_factory=dict)
    _related: dict[tuple[str, ...], list[Source]] = field(default_factory=dict)  # by the known outputs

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
        ledger, is_small = self.ledger, size is None

        def planned(data: Observations, n_warm: int, start: Start) -> InitialDesign:
            rng, warm, outputs = self._random(INITIAL), data.rows[:n_warm], data.signed[:n_warm]
            known = self.space.representable(warm) & ~data.unmeasured()[:n_warm]
            # Failures count towards a small start, as the run's own do.
            n_useful = int((known & (is_small | np.isfinite(outputs).all(axis=1))).sum())
            given = checked_rows(ledger.variables, self.space, start, rng)
            return InitialDesign.of(
                problem,
                ledger.variables,
                self._first_space(rng) if is_small else self.proposable(),
                start.operator,
                given,
                size or ledger.small_start or small_size(batch_size, n_useful),
                is_small,
                warm[known],
                n_useful,
                rng,
            )

        self.initial = planned(self.observations(), ledger.n_warm, start)
        if self.settings.coarse_cost is not None:
            n_warm = sum(each.design.phase == WARM for each in ledger.coarse)
            self.coarse_start = planned(self.coarse_observations(), n_warm, replace(start, designs=[]))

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
            space, rng = self.batch, self._random(SEARCH, self.ledger.next_id)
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
        rng, survey = self._random(SEARCH, self.ledger.next_id), self.survey()
        if survey is None:
            rows = space_filling(space, count, np.vstack([used, pending]), rng)
            return self._asked(rows, 0 if self._is_starting_coarsely() else len(rows), remaining, iteration)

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
                screen=self._screen(),
            )
        if not aims:
            return None
        seconds = time.perf_counter() - start + self._cache.pop("seconds", 0.0)
        return Asked(
            [
                self._design(row, iteration, aim.phase, aim.coarse)
                for row, aim in zip(rows, aims, strict=True)
            ],
            self.ref_point,
            Step.of(self.ledger.n_eval, aims[0], survey, seconds),
            replace(
                self.fitted().state,
                progress=reduce(Progress.after, aims, progress),
                coarse=self._coarse_fit()[1],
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

    def observations(self) -> Observations:
        return self._cached("data", lambda: self._observe(self.ledger.evaluations))

    def coarse_observations(self) -> Observations:
        return self._cached("coarse data", lambda: self._observe(self.ledger.coarse))

    def sources(self) -> list[Source]:
        """The coarse model, which itself learns from any related results, and then those."""
        return [*self._coarse_fit()[0], *self._related_sources()]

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
                self.sources(),
            ),
        )
        if found.trouble and not self.troubles:
            self.troubles.append(Notice.of("fit failed", why=found.trouble))
        return found

    def survey(self) -> Survey | None:
        """None while there are too few results. Half of the initial design is worth waiting for."""
        data = self.observations()
        waiting = any(design.phase == "initial" for design in self.ledger.pending.values())
        if (
            data.sound.sum() < max(MIN_MODELLED, waiting * self.initial.size // 2)
            and not self._source_leads()
        ):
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
            return fit_models(
                X, Y, data, space, settings.strategy.process, settings.surrogate, None, rng, self.sources()
            )[0]

        return self._cached(
            "validation", lambda: Validation.of(*data.training(space), space.owners, models, refit)
        )

    def left_out(self, output: int, level: float) -> Array:
        """Rows (4, c): one output's results, and their median, low and high as predicted without them."""
        widened = self.is_calibrated and not self.settings.noise[output] > 0
        return self.validation().left_out(output, level, widened=widened)

    def doubts(self) -> list[Notice]:
        return [*self._disagreements(), *doubts(self.observations(), self.ledger), *self._unhelpful()]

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

    def _observe(self, evaluations: list[Evaluation]) -> Observations:
        ledger = self.ledger
        # A result may lack an output that was asked for later. As in given data, that is no failure.
        wanted = set(ledger.goals.names)
        phases = [e.design.phase if e.error or wanted <= e.values.keys() else "given" for e in evaluations]
        return Observations.of(
            self.space,
            ledger.rows(evaluations),
            ledger.signed(evaluations),
            ledger.goals.costs,
            ledger.goals.n_obj,
            self.settings.noise,
            np.array(phases, dtype=str),
            np.array([evaluation.attempts for evaluation in evaluations]),
            self.ref_point,
            np.array([e.individual in ledger.excused for e in evaluations], dtype=bool),
        ).knowing(known_outputs(ledger.goals, self.known(), self.space))

    def _fit_source(
        self, data: Observations, previous: Hyperparameters | None, *, is_coarse: bool
    ) -> tuple[list[Source], Hyperparameters | None]:
        (X, Y), settings, rng = data.training(self.space), self.settings, self._random(INITIAL)
        others, process = self._related_sources() if is_coarse else [], settings.strategy.process
        if not len(X) and not others:
            return [], None
        process = replace(process, calibrated=False)
        models, found, _ = fit_models(
            X, Y, data, self.space, process, settings.surrogate, previous, rng, others
        )
        return [Source(models, Y, is_coarse)], found

    def _related_sources(self) -> list[Source]:
        if self.ledger.related and self.known() not in self._related:
            data = self._observe(self.ledger.related)
            self._related[self.known()] = self._fit_source(data, None, is_coarse=False)[0]
        return self._related[self.known()] if self.ledger.related else []

    def _coarse_fit(self) -> tuple[list[Source], Hyperparameters | None]:
        if not self.ledger.coarse and self.settings.coarse_cost is None:
            return [], None
        data, previous = self.coarse_observations(), self.ledger.state.coarse
        return self._cached("coarse fit", lambda: self._fit_source(data, previous, is_coarse=True))

    def _initial_parts(self) -> tuple[Array, Array]:
        """Without a source, the initial design is not topped up once the models have taken over.

        With one it is the fall-back, for whenever the source does not lead.
        """
        ledger, data, start, none = self.ledger, self.observations(), self.initial, self.initial.given[:0]
        has_source = bool(ledger.related) or self.coarse_start is not None
        if ledger.trace and not len(start.given) and not has_source:
            return none, none
        designs = [d for d in (*(e.design for e in ledger.own), *ledger.pending.values()) if not d.is_coarse]
        n_chosen = sum(design.phase not in ("initial", "given") for design in designs)
        known = int(data.complete[: ledger.n_warm].sum()) + len(designs) - min(n_chosen, N_LED) * has_source
        tried = self._tried(data.rows[~data.unmeasured()], ledger.evaluations, coarse=False)
        rows = start.left(self.space, tried, start.size if ledger.trace and not has_source else known)
        if not has_source or not (start.is_small or self.coarse_start):
            return rows, none
        coarse, is_starting = none, self._is_starting_coarsely()
        if self.coarse_start is not None and not any(
            not each.is_coarse for each in self._related_sources() if each.speaks.all()
        ):
            count = len(ledger.coarse) + sum(design.is_coarse for design in ledger.pending.values())
            # One that has gone to the full model, since the budget had no room for both, is done too.
            own = np.vstack([tried, self._tried(ledger.rows(ledger.coarse), ledger.coarse, coarse=True)])
            coarse = self.coarse_start.left(self.space, own, count)
        if len(rows) and (len(coarse) or is_starting or self._source_leads()):
            rows = start.left(self.space, tried, start.size)
        return rows, coarse

    def _unhelpful(self) -> Iterator[Notice]:
        """The sources that the models do not go by, once there are the results to say so."""
        ledger = self.ledger
        if not (ledger.related or ledger.coarse) or self.fitted().trouble:
            return
        links = {link.is_coarse: link for link in self.fitted().models.links}
        is_tested = self.observations().sound.sum() >= MIN_TESTED
        if ledger.related and (False not in links or not links[False].speaks.any()):
            yield Notice.of("related are mute", least=MIN_SOURCE)
        elif ledger.related and is_tested and not links[False].trusted.any():
            yield Notice.of("related mislead")
        if ledger.coarse and ledger.n_eval and not self._is_starting_coarsely():
            if True not in links or not links[True].speaks.any():
                yield from [Notice.of("coarse is mute")] * (len(ledger.coarse) >= MIN_SOURCE)
            elif is_tested and not links[True].trusted.any():
                yield Notice.of("coarse misleads")

    def _is_starting_coarsely(self) -> bool:
        return any(design.is_coarse and design.phase == "initial" for design in self.ledger.pending.values())

    def _source_leads(self) -> bool:
        """Whether a source speaks of every output that needs a model, and is trusted on the whole."""
        modelled = np.array([goal.name not in self.known() for goal in self.ledger.goals.each])
        link = self.fitted().models.link if self.sources() else None
        return link is not None and link.speaks[modelled].all() and link.trust[modelled].mean() > LEADING

    def _screen(self) -> Screen | None:
        cost, ledger = self.settings.coarse_cost, self.ledger
        if cost is None:
            return None
        kinds = [d.is_coarse for d in (*(e.design for e in ledger.own), *ledger.pending.values())]
        data = self.coarse_observations()
        failure = fit_failures(data, self.space, None)[0] if data.avoided.any() else None
        return Screen(cost, sum(kinds), len(kinds) - sum(kinds), failure)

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

    def _design(self, row: Array, iteration: int, phase: str, is_coarse: bool) -> Design:
        """The campaign gives it its id."""
        cost = self.settings.coarse_cost
        return Design(-1, row, iteration, phase, cost=cost if is_coarse or cost is None else 1.0)

    def _asked(self, rows: Array, n_full: int, remaining: float, iteration: int) -> Asked | None:
        """Initial designs. All but the first `n_full` are coarse, as far as the budget allows."""
        cost = self.settings.coarse_cost or 1.0
        designs = [
            self._design(row, iteration, "initial", i >= n_full and is_affordable(cost, remaining - i))
            for i, row in enumerate(rows)
        ]
        small_start = self.initial.size if self.initial.is_small else None
        return Asked(designs, self.ref_point, small_start=small_start) if designs else None

    def _random(self, *key: int) -> np.random.Generator:
        n_results = 0 if key == (INITIAL,) else len(self.ledger.results)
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
        if len(self.ledger.results) + len(self.ledger.related) >= THREADED_FROM:
            return nullcontext()
        return _thread_pools().limit(limits=1)


@cache
def _thread_pools() -> Any:
    return ThreadpoolController().select(user_api="blas")
