"""From the ledger to the next designs.

Everything here follows from the ledger and the seed, and only `propose` changes the ledger. So
looking at the models does not alter a run, and a resumed run goes on as if it had never stopped.
"""

import time
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cache, reduce
from typing import Any, TypeVar

import numpy as np
from pymoo.core.individual import Individual
from threadpoolctl import ThreadpoolController

from pymoo_mei._arrays import Array
from pymoo_mei.algorithms.initial import MIN_MODELLED, InitialDesign
from pymoo_mei.algorithms.ledger import Ledger
from pymoo_mei.algorithms.result import Step
from pymoo_mei.search.batch import build_batch
from pymoo_mei.search.iteration import Fit, assess, fit
from pymoo_mei.search.observations import Observations
from pymoo_mei.search.sampling import MAX_LISTED, space_filling, unused
from pymoo_mei.search.space import DesignSpace
from pymoo_mei.targeting.strategies import Progress, Strategy, is_settled
from pymoo_mei.targeting.survey import Survey

# Below this many observations the matrices are so small that BLAS threads only cost time.
THREADED_FROM = 600
INITIAL, FIT, ASSESS, SEARCH = range(4)  # the streams of random numbers

T = TypeVar("T")


@dataclass
class Planner:
    ledger: Ledger
    space: DesignSpace
    initial: InitialDesign
    strategy: Strategy
    ref_point: Array | None
    noise: Array
    surrogate: Any
    product_first: bool
    warned: bool = False
    _cache: dict[Any, Any] = field(default_factory=dict)

    def propose(self, count: int, remaining: float, iteration: int) -> list[Individual]:
        """Up to `count` new designs: the rest of the initial design, then the models' choices."""
        rows = self.initial_rows()[:count]
        out = self.ledger.issue(rows, ["initial"] * len(rows), iteration, self.ref_point)
        if len(out) < count:
            rows, phases, step = self._choose(count - len(out), remaining - len(out))
            out += self.ledger.issue(rows, phases, iteration, self.ref_point, step)
        return out

    def _choose(self, count: int, remaining: float) -> tuple[Array, list[str], Step | None]:
        """One iteration: observations, fit and survey, then a target, a criterion and its maximiser."""
        pending = self.space.inputs(self.ledger.pending_rows())
        taken = np.vstack([self.observations().spent(self.space), pending])
        rng = random_stream(self.ledger, SEARCH, self.ledger.next_id)
        survey = self.survey()
        if survey is None:
            rows = space_filling(self.space, count, taken, rng)
            return rows, ["initial"] * len(rows), None

        start = time.perf_counter()
        progress = replace(self.ledger.state.progress, remaining=remaining)
        with self._threads():
            rows, aims = build_batch(
                survey,
                self.space,
                self.strategy,
                progress,
                size=count,
                pending=pending,
                taken=taken,
                product_first=self.product_first,
                rng=rng,
            )
        if not aims:
            return rows, [], None
        self.ledger.state = replace(self.fitted().state, progress=reduce(Progress.after, aims, progress))
        seconds = time.perf_counter() - start + self._cache.pop("seconds", 0.0)
        return (
            rows,
            [aim.phase for aim in aims],
            Step.of(self.ledger.n_eval, aims[0], survey, seconds),
        )

    def initial_rows(self) -> Array:
        """What is left of the initial design. It is not topped up once the models have taken over."""
        ledger, data = self.ledger, self.observations()
        if ledger.trace and not len(self.initial.given):
            return self.initial.given
        known = int(data.modelled[: ledger.n_warm].sum()) + ledger.n_eval + len(ledger.pending)
        asked = [e.design.asked for e in ledger.evaluations if e.design.asked is not None]
        tried = np.vstack([data.rows, ledger.pending_rows(), *asked])
        return self.initial.left(self.space, tried, self.initial.size if ledger.trace else known)

    def observations(self) -> Observations:
        ledger, n_obj = self.ledger, self.ledger.sizes[0]
        return self._cached(
            "data",
            lambda: Observations.of(self.space, ledger.rows(), ledger.outputs(), n_obj, self.noise),
        )

    def fitted(self) -> Fit:
        data, rng = self.observations(), random_stream(self.ledger, FIT)
        found = self._cached("fit", lambda: fit(data, self.space, self.surrogate, self.ledger.state, rng))
        if found.trouble and not self.warned:
            self.warned = True
            warnings.warn(
                f"Fitting the models failed ({found.trouble}). The run goes on, with default "
                "hyperparameters whenever that happens.",
                stacklevel=2,
            )
        return found

    def survey(self) -> Survey | None:
        """None while there are too few results. Half of the initial design is worth waiting for."""
        data = self.observations()
        waiting = any(design.phase == "initial" for design in self.ledger.pending.values())
        if data.modelled.sum() < max(MIN_MODELLED, waiting * self.initial.size // 2):
            return None
        fitted, rng = self.fitted(), random_stream(self.ledger, ASSESS)
        return self._cached("survey", lambda: assess(data, fitted, self.space, self.ref_point, rng))

    def outputs(self) -> Array:
        """The outputs (n, k) by which designs are judged: the models' means where there is noise."""
        data = self.observations()
        smooth = self.noise.any() and data.modelled.sum() >= MIN_MODELLED
        return self.fitted().outputs if smooth else data.outputs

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
        spent = self.observations().spent(self.space)
        return not len(unused(self.space, spent, 32, random_stream(self.ledger, SEARCH)))

    def has_converged(self, remaining: float) -> bool:
        survey = self.surveyed()
        if survey is None or not self.ledger.trace:
            return False
        progress = replace(self.ledger.state.progress, remaining=remaining)
        aim = self.strategy(survey, survey.front, progress)
        return aim.phase == "widen" and is_settled(survey, survey.front)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_cache": {}}

    def _cached(self, name: str, compute: Callable[[], T]) -> T:
        """Results hold until the next evaluation is recorded."""
        if self._cache.get("n") != len(self.ledger.evaluations):
            self._cache = {"n": len(self.ledger.evaluations)}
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


def random_stream(ledger: Ledger, *key: int) -> np.random.Generator:
    n_results = 0 if key == (INITIAL,) else len(ledger.evaluations)
    return np.random.default_rng([ledger.entropy, n_results, *key])


@cache
def _thread_pools() -> Any:
    return ThreadpoolController().select(user_api="blas")
