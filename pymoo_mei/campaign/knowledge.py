"""From the ledger to what is known: observations, fitted models, and surveys of the front.

Everything here follows from the ledger and the seed, and nothing here changes the ledger. So
looking at the models does not alter a run, and a resumed run goes on as if it had never stopped.
"""

import copy
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.error_bars import stated_errors
from pymoo_mei.campaign.evaluations import Evaluation
from pymoo_mei.campaign.fidelity import Fidelity
from pymoo_mei.campaign.known import disagreements, known_outputs, limits, narrowed
from pymoo_mei.campaign.ledger import Ledger
from pymoo_mei.definition.goals import Goals
from pymoo_mei.notices import Notice
from pymoo_mei.search.builds import AsBuilt, as_built
from pymoo_mei.search.iteration import Fit, SearchState, assess, fit, fit_models
from pymoo_mei.search.observations import Observations
from pymoo_mei.space.scatter import Scatter
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.surrogate.calibration import PRIOR_ERROR, WINDOW, inflation
from pymoo_mei.surrogate.fit import CLAIM_HANDICAPS, Process
from pymoo_mei.surrogate.models import Models
from pymoo_mei.surrogate.sources import Source
from pymoo_mei.surrogate.tuning import Hyperparameters
from pymoo_mei.surrogate.validation import Validation
from pymoo_mei.targeting.strategies import Strategy
from pymoo_mei.targeting.survey import Survey

MIN_MODELLED = 2  # results below which no model is fitted
# Below this many observations the matrices are so small that BLAS threads only cost time.
THREADED_FROM = 600
# The mean trust in a source at which the models may choose designs without results of their own.
LEADING = 0.5
INITIAL, FIT, ASSESS, SEARCH, REVIEW = range(5)  # the streams of random numbers

MODELS = ("fit", "coarse fit", "claim models", "validation", "pooled")  # what is cached, and needs no target

T = TypeVar("T")
Known = TypeVar("Known", bound="Knowledge")


@dataclass(frozen=True)
class Settings:
    """How a campaign models its results and chooses designs.

    `noise` (k,) holds each output's deviation, NaN if unknown. `product_first` is false for mq-EI.
    With `pools_replicates`, a design is judged by the mean of its own results, and never by the models.
    With `has_no_memory`, as in `suggest`, how far the search has come is told from the results.
    `coarse_cost` is None unless there is a coarse model to ask. If it `reads_errors`, the deviations that
    results state take the place of `noise`. Designs are judged by their builds under the `scatter`.
    The search shares its designs between the goals' own target and any `further_targets`.
    """

    strategy: Strategy
    noise: Array
    surrogate: Any = None
    product_first: bool = True
    pools_replicates: bool = False
    has_no_memory: bool = False
    coarse_cost: float | None = None
    reads_errors: bool = False
    scatter: Scatter = field(default_factory=Scatter)
    further_targets: tuple[Array, ...] = ()

    def fidelity(self, *, is_coarse: bool) -> Fidelity:
        """The fidelity of the run's new coarse designs, or of its new full ones."""
        return Fidelity.in_run(self.coarse_cost, is_coarse=is_coarse)


@dataclass
class Knowledge:
    """The observations, models and surveys that follow from a ledger, each worked out on demand."""

    ledger: Ledger
    space: DesignSpace
    settings: Settings
    troubles: list[Notice] = field(default_factory=list)  # the first fit that failed
    _cache: dict[Any, Any] = field(default_factory=dict)
    # Caches, keyed by the names of the known outputs.
    _narrowed: dict[tuple[str, ...], DesignSpace] = field(default_factory=dict)
    _related: dict[Any, list[Source]] = field(default_factory=dict)

    @property
    def ref_point(self) -> Array | None:
        return self.ledger.goals.ref_point

    def known_output_names(self) -> tuple[str, ...]:
        """The outputs that need no model: those that are said to be known, unless the results disagree."""
        refuted = {notice.data["name"] for notice in self.disagreements()}
        return tuple(name for name in self.ledger.goals.outputs.known if name not in refuted)

    def proposable(self) -> DesignSpace:
        """The space, without the designs that break a known constraint, or have other surroundings."""
        goals, known = self.ledger.goals, self.known_output_names()
        if known not in self._narrowed:
            space = narrowed(self.space, goals, limits(goals, known, self.space))
            self._narrowed[known] = self.settings.scatter.narrowed(space)
        return self._narrowed[known]

    def set_scatter(self, scatter: Scatter) -> None:
        """Go by this `scatter` from now on. Copies that were made before keep theirs."""
        self.settings, self._narrowed, self._cache = replace(self.settings, scatter=scatter), {}, {}

    def with_goals(self: Known, goals: Goals) -> Known:
        """A copy that judges the same results by other `goals`. If only R differs, it shares the models."""
        other, old = copy.copy(self), self.ledger.goals
        other.ledger, other._cache = copy.copy(self.ledger), {}
        other.ledger.goals, noise = (
            goals,
            dict(zip((g.name for g in old.each), self.settings.noise, strict=True)),
        )
        other.settings = replace(
            self.settings,
            noise=np.array([noise.get(goal.name, 0.0) for goal in goals.each]),
            further_targets=(),
        )
        if goals.meaning != old.meaning:
            other._narrowed, other._related = {}, {}
            if [(g.name, g.sense) for g in goals.each] != [(g.name, g.sense) for g in old.each]:
                other.ledger.state = SearchState()
        elif np.array_equal(other.observations().penalties, self.observations().penalties):
            other._cache |= {name: found for name, found in self._current_cache().items() if name in MODELS}
        return other

    def for_each_target(self: Known) -> list[Known]:
        """This knowledge, then that of each further target, whose pending designs may be out of date."""

        def others() -> list[Known]:
            if self.has_models:
                self.fitted()  # so that they share it
            return [self.with_goals(self.ledger.goals.aiming_at(R)) for R in self.settings.further_targets]

        return [self, *self.cached("targets", others)] if self.settings.further_targets else [self]

    def observations(self) -> Observations:
        """The full results, as the models take them."""
        return self.cached("data", lambda: self._observe(self.ledger.evaluations))

    def coarse_observations(self) -> Observations:
        return self.cached("coarse data", lambda: self._observe(self.ledger.coarse))

    def sources(self) -> list[Source]:
        """The models of the coarse results, which learn from any related ones, and then of the related."""
        return [*self.coarse_fit()[0], *self._related_sources()]

    def fitted(self) -> Fit:
        """The models of the full results. The first fit that fails leaves a notice in `troubles`."""
        data, rng = self.observations(), self.random(FIT)
        found = self.cached(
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

    def source_leads(self) -> bool:
        """Whether a source has data for every output that needs a model, and is trusted on the whole."""
        modelled = np.array([goal.name not in self.known_output_names() for goal in self.ledger.goals.each])
        link = self.fitted().models.link if self.sources() else None
        return link is not None and link.has_data[modelled].all() and link.trust[modelled].mean() > LEADING

    def survey(self, least: int = MIN_MODELLED) -> Survey | None:
        """The survey for the search. None while under `least` results ran normally, unless a source leads."""
        data = self.observations()
        if data.ran_normally.sum() < least and not self.source_leads():
            return None
        built = self.as_built()
        return self.cached("survey", lambda: self._survey(built, ASSESS))

    def review(self) -> Survey | None:
        """The survey on which claims rest: by the calibrated models, and with care for the front's ends."""
        if not self.has_models:
            return None
        return self.cached("review", lambda: self._survey(self.as_built(for_claims=True), REVIEW))

    @property
    def has_models(self) -> bool:
        """Whether enough results ran normally for claims to rest on models of them."""
        return bool(self.observations().ran_normally.sum() >= MIN_MODELLED)

    def claim_models(self) -> Models:
        """The models of the simulator on which claims rest. They are calibrated, if the strategy's are."""
        models = self.fitted().models
        if not self.is_calibrated:
            return models
        return self.cached("claim models", lambda: self._careful_models().widened(self.inflation()))

    def as_built(self, *, for_claims: bool = False) -> AsBuilt:
        """The observations and the fit under the scatter: for the search, or else `for_claims`."""
        data, fitted = self.observations(), self.fitted()
        fitted = replace(fitted, models=self.claim_models()) if for_claims else fitted
        return self.cached(
            "built for claims" if for_claims else "built",
            lambda: as_built(data, fitted, self.space, self.settings.scatter, self.ref_point),
        )

    @property
    def is_calibrated(self) -> bool:
        """Whether claims use deviations that are widened by the models' past errors."""
        return self.settings.strategy.process.calibrated and self.settings.surrogate is None

    def inflation(self) -> Array:
        """The factor (k,) on the deviations in claims. The search does better with the bolder models."""
        noise, found = self.observations().noise, self.fitted().state.outputs
        errors = np.empty((0, len(noise))) if found is None else found.errors
        expected = self.validation().inflation() if len(errors) < WINDOW else PRIOR_ERROR
        return np.where(noise > 0, 1.0, inflation(errors, expected))

    def validation(self) -> Validation:
        """The cross-validation of the models."""
        data, space, settings, rng = self.observations(), self.space, self.settings, self.random(FIT)
        models = self.fitted().models

        def refit(X: Array, Y: Array, weights: Array) -> Models:
            process, sources = self._careful_process, self.sources()
            return fit_models(X, Y, weights, data, space, process, settings.surrogate, None, rng, sources)[0]

        return self.cached(
            "validation", lambda: Validation.of(*data.training(space), space.owners, models, refit)
        )

    def left_out(self, output: int, level: float) -> Array:
        """Rows (4, c): one output's results, and their median, low and high as predicted without them."""
        widened = self.is_calibrated and not self.observations().noise[output] > 0
        return self.validation().left_out(output, level, widened=widened)

    def signed(self) -> Array:
        """The signed outputs (n, k) by which results are judged: means, where there is noise."""
        data, smoothed = self.observations(), self.smoothed()
        own = self.cached("pooled", data.pooled) if self.settings.pools_replicates else data.signed
        return np.where(smoothed, self.fitted().signed, own) if smoothed.any() else own

    def smoothed(self) -> Array:
        """Mask (k,) of the outputs whose results are judged by the models' means."""
        data = self.observations()
        noisy = data.has_errors if self.settings.pools_replicates else data.noise != 0
        return noisy & self.has_models

    def outputs(self) -> Array:
        """The costs (n, k) of the `signed` outputs."""
        return self.ledger.goals.costs.of(self.signed())

    def feasible_F(self) -> Array:
        """The objectives' costs (c, m) of the feasible results."""
        data, outputs = self.observations(), self.outputs()
        return outputs[data.feasible(outputs), : data.n_obj]

    def random(self, *key: int) -> np.random.Generator:
        """The generator of the stream `key`. Each but INITIAL depends on the number of results too."""
        n_results = 0 if key == (INITIAL,) else len(self.ledger.results)
        return np.random.default_rng([self.ledger.entropy, n_results, *key])

    def cached(self, name: str, compute: Callable[[], T]) -> T:
        """What `compute` gives, kept under this `name` until the evaluations change."""
        if name not in self._current_cache():
            start = time.perf_counter()
            with self.threads():
                self._cache[name] = compute()
            self._cache["seconds"] = self._cache.get("seconds", 0.0) + time.perf_counter() - start
        found: T = self._cache[name]
        return found

    def share_cache(self, other: "Knowledge") -> None:
        """Use what `other` has worked out, and add to it, for as long as both have the same results."""
        self._cache = other._current_cache()

    def take_seconds(self) -> float:
        """The seconds spent on modelling the present results since this was last called."""
        return float(self._cache.pop("seconds", 0.0))

    def threads(self) -> AbstractContextManager[Any]:
        """A context that limits BLAS to one thread, unless there are many results."""
        if len(self.ledger.results) + sum(map(len, self.ledger.related.values())) >= THREADED_FROM:
            return nullcontext()
        return _thread_pools().limit(limits=1)

    def coarse_fit(self) -> tuple[list[Source], Hyperparameters | None]:
        """The coarse model's source, in a list that is empty if there is none, and its hyperparameters."""
        if not self.ledger.coarse and self.settings.coarse_cost is None:
            return [], None
        data, previous = self.coarse_observations(), self.ledger.state.coarse
        return self.cached("coarse fit", lambda: self._fit_source(data, previous, is_coarse=True))

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_cache": {}}

    def _survey(self, built: AsBuilt, stream: int) -> Survey:
        space, estimation = built.narrowed(self.proposable()), self.settings.strategy.estimation
        rng, is_search = self.random(stream), stream == ASSESS
        ref_point = None if is_search and self.settings.strategy.ignores_target else self.ref_point
        return assess(built.data, built.fitted, space, ref_point, estimation, rng, thorough=not is_search)

    @property
    def _careful_process(self) -> Process:
        return replace(self.settings.strategy.process, handicaps=CLAIM_HANDICAPS)

    def _careful_models(self) -> Models:
        """The search's models, but with a smooth form only where the results leave no doubt of it."""
        fitted = self.fitted()
        if (found := fitted.state.outputs) is None or not found.forms.any():
            return fitted.models
        # The forms are weighed again, from the hyperparameters that the search has found.
        state = replace(fitted.state, outputs=replace(found, n_fitted=0, n_restarted=found.n_judged))
        data, rng = self.observations(), self.random(FIT)
        return fit(data, self.space, self._careful_process, None, state, rng, self.sources()).models

    def _noise(self) -> Array:
        """The noise (k,) of the settings, or the largest error that a full result states."""
        evaluations = self.ledger.evaluations if self.settings.reads_errors else []
        return np.asarray(
            np.fmax.reduce([self.settings.noise, *stated_errors(evaluations, self.ledger.goals)])
        )

    def _current_cache(self) -> dict[Any, Any]:
        if self._cache.get("revision") != self.ledger.revision:
            self._cache = {"revision": self.ledger.revision}
        return self._cache

    def _observe(self, evaluations: list[Evaluation], kept: Array | bool = True) -> Observations:
        """The `evaluations` as the models take them, with only the outputs (n, k) that are `kept`."""
        ledger = self.ledger
        # A result may lack an output that was asked for later. As in given data, that is no failure.
        wanted = set(ledger.goals.names)
        phases = [e.design.phase if e.error or wanted <= e.values.keys() else "given" for e in evaluations]
        data = Observations.of(
            self.space,
            ledger.rows(evaluations),
            np.where(kept, ledger.signed(evaluations), np.nan),
            ledger.goals.costs,
            ledger.goals.n_obj,
            self.settings.noise,
            np.array(phases, dtype=str),
            np.array([evaluation.attempts for evaluation in evaluations]),
            self.ref_point,
            np.array([e.individual in ledger.excused for e in evaluations], dtype=bool),
        )
        if self.settings.reads_errors:
            data = data.with_errors(stated_errors(evaluations, ledger.goals))
        return data.with_known_outputs(known_outputs(ledger.goals, self.known_output_names(), self.space))

    def _fit_source(
        self, data: Observations, previous: Hyperparameters | None, *, is_coarse: bool
    ) -> tuple[list[Source], Hyperparameters | None]:
        (X, Y, weights), settings, rng = data.training(self.space), self.settings, self.random(INITIAL)
        others, process = self._related_sources() if is_coarse else [], settings.strategy.process
        if not len(X) and not others:
            return [], None
        process = replace(process, calibrated=False)
        models, found, _ = fit_models(
            X, Y, weights, data, self.space, process, settings.surrogate, previous, rng, others
        )
        return [Source(models, Y, is_coarse)], found

    def _related_sources(self) -> list[Source]:
        if self.ledger.related and self.known_output_names() not in self._related:
            self._related[self.known_output_names()] = [
                replace(source, name=name, mixed=self._mixed_source if len(self.ledger.related) > 1 else None)
                for name, own in self.ledger.related.items()
                for source in self._fit_source(self._observe(own), None, is_coarse=False)[0]
            ]
        return self._related[self.known_output_names()] if self.ledger.related else []

    def _mixed_source(self, names: tuple[str, ...]) -> Source:
        """One source that has each output from the related one of that name."""
        if (key := (self.known_output_names(), names)) not in self._related:
            own = [(name, each) for name in dict.fromkeys(names) for each in self.ledger.related[name]]
            data = self._observe([each for _, each in own], np.array([[name] for name, _ in own]) == names)
            self._related[key] = self._fit_source(data, None, is_coarse=False)[0]
        return self._related[key][0]

    def disagreements(self) -> list[Notice]:
        """A notice for each output whose results contradict the function that was given for it."""
        if not self.ledger.goals.outputs.derived:
            return []
        return self.cached("disagreements", lambda: disagreements(self.ledger, self.space, self._noise()))


@cache
def _thread_pools() -> Any:
    return ThreadpoolController().select(user_api="blas")
