"""What MEI, QMEI and EHI share: pymoo's loop, on top of a ledger and a planner."""

import copy
import math
import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike
from pymoo.core.algorithm import Algorithm
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.termination import Termination

from pymoo_mei._arrays import dominates
from pymoo_mei.algorithms import checks
from pymoo_mei.algorithms.display import TargetOutput
from pymoo_mei.algorithms.evaluations import has_result
from pymoo_mei.algorithms.failures import MIN_PATIENCE, Intake, nothing_lost
from pymoo_mei.algorithms.initial import split_sampling
from pymoo_mei.algorithms.ledger import Ledger
from pymoo_mei.algorithms.preparation import prepare
from pymoo_mei.algorithms.result import Step, TargetResult, optimum, recommend, why_empty
from pymoo_mei.algorithms.simulation import simulate
from pymoo_mei.algorithms.termination import evaluations_left
from pymoo_mei.targeting.strategies import Strategy

USED_UP = "Every design that the variables and the repair allow was evaluated."


class TargetedAlgorithm(Algorithm):
    """The base of `MEI`, `QMEI` and `EHI`. A subclass chooses the strategy and the convergence test."""

    termination: Any
    archive: Any
    n_iter: int
    history: list[Any]

    def __init__(
        self,
        ref_point: ArrayLike | None,
        n_initial: int | None,
        sampling: Any,
        repair: Any,
        surrogate: Any,
        noise: str | ArrayLike | None,
        on_error: str,
        journal: str | os.PathLike[str] | None,
        pymoo_options: dict[str, Any],
    ) -> None:
        checks.keywords(f"{type(self).__name__}()", pymoo_options, checks.PYMOO_OPTIONS)
        checks.parts(repair, surrogate, journal)
        checks.noise(noise)
        split_sampling(sampling)
        super().__init__(**{"output": TargetOutput(), **pymoo_options})
        self.ref_point = checks.ref_point(ref_point)
        self.batch_size = 1
        if n_initial is not None:
            n_initial = checks.count("n_initial", n_initial, checks.MAX_EVALUATIONS)
        self.n_initial, self.sampling, self.repair = n_initial, sampling, repair
        self.surrogate, self.noise, self.journal = surrogate, noise, journal
        self.on_error = checks.one_of("on_error", on_error, ("raise", "skip"))
        self._stopped: str | None = None

    def _strategy(self) -> Strategy:
        raise NotImplementedError

    def _convergence(self) -> list[Termination]:
        """The tests that end a run for which no termination was given."""
        return []

    def _product_first(self) -> bool:
        """True for q-mEI, False for mq-EI."""
        return True

    def setup(
        self, problem: Any, verbose: bool = False, progress: bool = False, **kwargs: Any
    ) -> "TargetedAlgorithm":
        """Check everything, and take over the journal and the warm start. Nothing is evaluated."""
        checks.keywords("minimize() or setup()", kwargs, [*checks.PYMOO_OPTIONS, "progress"])
        options = {name: value for name, value in kwargs.items() if value is not None}
        given = options.get("termination", self.termination)
        self._planner, options["termination"] = prepare(self, problem, given, options.get("seed", self.seed))
        self._has_own_budget, ledger = given is None, self._planner.ledger
        patience = max(MIN_PATIENCE, 2 * self._planner.initial.size)
        self._intake = Intake(ledger, self.on_error == "skip", patience)
        super().setup(problem, verbose=verbose or self.verbose, progress=progress, **options)
        self._initialize()
        self.is_initialized, self._stopped = True, None
        self._refresh()
        if self.archive is not None and len(self.pop):
            self.archive = self.archive.add(self.pop)
        self._resume_after(max(ledger.iteration - bool(ledger.unfinished), 0))
        return self

    def _resume_after(self, n_generations: int) -> None:
        """Judge whether the run is over already, though not on half a batch."""
        self.n_iter = n_generations
        if self._ledger.n_eval and not (self._ledger.unfinished and self._left()):
            self.termination.update(self)
        self._stop_if_spent()
        self.n_iter += 1

    def _stop_if_spent(self) -> None:
        if len(self._ledger.evaluations) >= checks.MAX_EVALUATIONS:
            self._stopped = f"Stopped at the limit of {checks.MAX_EVALUATIONS} evaluations."
        elif self._planner.has_tried_everything():
            self._stopped = USED_UP

    @property
    def pending(self) -> Population:
        """The designs that were asked for and have no result yet."""
        return Population(list(self._ledger.pending))

    @property
    def trace(self) -> list[Step]:
        return list(self._ledger.trace)

    @property
    def line_uncertainty(self) -> float | None:
        """Given all results so far. None until the initial design has given a feasible one."""
        survey = self._planner.surveyed()
        return None if survey is None else survey.line_uncertainty

    def ask(self, n: int | None = None) -> Population:
        """`n` new designs; by default the whole initial design, and then a batch at a time.

        There are fewer, or none, if the ``n_eval`` budget or a discrete space has no more.
        """
        return self.infill(n)

    def infill(self, n: int | None = None) -> Population:
        left, initial = self._left(), len(self._planner.initial_rows())
        if n is None:
            count = len(self._ledger.unfinished) or initial or self.batch_size
        else:
            count = checks.count("n", n, checks.MAX_BATCH + initial)
        if self._has_own_budget and (n is not None or not left):
            left = math.inf  # a budget that the user never set does not overrule their own loop
        return self._designs(count, left)

    def _designs(self, count: int, left: float) -> Population:
        ledger = self._ledger
        room = checks.MAX_EVALUATIONS - len(ledger.evaluations) - len(ledger.pending)
        count = max(int(min(count, left, room)), 0)
        designs = ledger.reissue(count)
        if len(designs) < count:
            designs += self._planner.propose(count - len(designs), self._remaining(), self.n_iter)
        if count and not designs and not ledger.pending:
            self._stopped = USED_UP
        return Population(designs)

    def abandon(self, designs: Individual | Iterable[Individual]) -> None:
        """Give up pending designs. They cost no budget, and may be proposed again."""
        self._ledger.abandon(_listed(designs))

    def advance(self, infills: Individual | Iterable[Individual] | None = None, **kwargs: Any) -> Any:
        """Take results: any of the pending designs, in any order, or designs never asked for.

        With no argument, takes the pending designs whose F has been set.
        """
        ledger = self._ledger
        told = [i for i in ledger.pending if has_result(i)] if infills is None else _listed(infills)
        if not told:
            return self.opt if self.has_next() else self.result()
        ledger.record(told)
        outcome = super().advance(Population(told), **kwargs)
        if self._stopped is None or self.termination.has_terminated():
            return outcome
        self.finalize()
        return self.result()

    def next(self) -> None:
        batch, ledger = self.infill(), self._ledger
        if not len(batch):
            batch = self.pending
        if not len(batch):
            self._stopped = self._stopped or "The budget is spent."
            self.finalize()
            return
        try:
            simulate(self, batch, self._intake.settle)
            self._intake.raise_if_stopped()
        except BaseException:
            ledger.take_back()
            self._refresh()
            raise
        ledger.sort_batch()
        self.advance(batch)

    def has_next(self) -> bool:
        return self._stopped is None and super().has_next()

    def run(self) -> TargetResult:
        with nothing_lost(self):
            return super().run()

    def result(self) -> TargetResult:
        res = TargetResult()
        res.__dict__.update(vars(super().result()))
        data = self._planner.observations()
        if res.opt is not None and not data.worked.any():
            res.opt = res.X = res.F = res.CV = res.G = res.H = None
        res.success = res.opt is not None and bool(res.opt[0].feas)
        res.algorithm, res.ref_point, res.trace = self, self.ref_point, self.trace
        res.best = None if res.opt is None else recommend(res.opt, self.ref_point, res.trace)
        res.reached = None
        if self.ref_point is not None:
            res.reached = bool(res.success and dominates(res.F, self.ref_point).any())
        res.message = self._stopped
        if not res.success:
            errors = (evaluation.error for evaluation in self._ledger.evaluations)
            res.message = why_empty(data, next(filter(None, errors), None), self.return_least_infeasible)
        return res

    @property
    def _ledger(self) -> Ledger:
        if self.problem is None:
            raise RuntimeError("Call setup(problem) first.")
        return self._planner.ledger

    def _left(self) -> float:
        """The evaluations that may still be handed out."""
        spoken_for = self._ledger.n_eval + len(self._ledger.pending)
        return evaluations_left(self.termination, spoken_for)

    def _remaining(self) -> float:
        """The evaluations that the termination is expected to leave for new designs."""
        return evaluations_left(
            self.termination,
            self._ledger.n_eval + len(self._ledger.pending),
            by_generation=lambda last: max(last - self.n_iter + 1, 1) * self.batch_size,
        )

    def _refresh(self) -> None:
        """Bring pymoo's attributes up to date with the ledger."""
        self.evaluator.n_eval, self.pop = self._ledger.n_eval, self._ledger.population()
        self.opt = optimum(self.pop, self._planner.observations(), self._planner.outputs())

    def _post_advance(self) -> None:
        """As pymoo's, but the history shares what does not change, or it would grow with n^2."""
        self._refresh()
        self.termination.update(self)
        self._stop_if_spent()
        self.display(self)
        if self.save_history:
            self.history.append(self._snapshot())
        self.callback(self)
        self.n_iter += 1

    def _snapshot(self) -> "TargetedAlgorithm":
        other, ledger = copy.copy(self), self._ledger.snapshot()
        other._planner = replace(self._planner, ledger=ledger, _cache={})
        other._intake = replace(self._intake, ledger=ledger)
        other.evaluator = copy.copy(self.evaluator)
        for name in ("termination", "data", "random_state"):
            setattr(other, name, copy.deepcopy(getattr(self, name)))
        other.__dict__.update(history=None, callback=None, display=None)
        return other

    def _finalize(self) -> None:
        self._ledger.close()


def _listed(individuals: Individual | Iterable[Individual]) -> list[Individual]:
    found = list(individuals) if isinstance(individuals, Iterable) else [individuals]
    if not all(isinstance(individual, Individual) for individual in found):
        raise TypeError(f"Expected a pymoo Population or Individual, got {individuals!r}.")
    return found
