"""What MEI, QMEI and EHI share: pymoo's loop, as a caller of the campaign."""

import copy
import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymoo.core.algorithm import Algorithm
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from pymoo_mei._arrays import Array
from pymoo_mei.algorithms import checks
from pymoo_mei.algorithms.display import TargetOutput
from pymoo_mei.algorithms.partial_result import nothing_lost
from pymoo_mei.algorithms.preparation import prepare, with_todays_values
from pymoo_mei.algorithms.result import TargetResult, optimum, rebuilt, why_used_up
from pymoo_mei.algorithms.termination import evaluations_left, needs_results
from pymoo_mei.campaign.budget import Budget
from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.campaign.evaluations import has_result
from pymoo_mei.campaign.events import Step
from pymoo_mei.definition import limits, scatter_options
from pymoo_mei.definition.problem import NamedProblem
from pymoo_mei.definition.space_options import SpaceOptions
from pymoo_mei.findings.assessment import Assessment
from pymoo_mei.findings.doubts import give_notices
from pymoo_mei.running.loops import Simulator, run_batch
from pymoo_mei.running.policy import Policy
from pymoo_mei.running.rescue import add_to_message
from pymoo_mei.running.workers import Workers
from pymoo_mei.space.exclusions import set_aside
from pymoo_mei.targeting.strategies import Strategy

MAX_NAMED = 5  # designs in a warning


class TargetedAlgorithm(Algorithm):
    """The base of `MEI`, `QMEI` and `EHI`. A subclass chooses the strategy. `MEI` describes the options."""

    termination: Any
    archive: Any
    n_iter: int
    history: list[Any]

    def __init__(
        self,
        ref_point: ArrayLike | None = None,
        *,
        n_initial: int | None = None,
        sampling: Any = None,
        repair: Any = None,
        log_scale: Any = None,
        rules: Any = None,
        candidates: Any = None,
        known: Mapping[str, Callable[[Any], Any]] | None = None,
        output_bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        tolerances: Mapping[Any, Any] | None = None,
        conditions: Mapping[Any, Any] | None = None,
        given: Mapping[Any, Any] | None = None,
        pass_rate: float | None = None,
        related: Any = None,
        coarse: Any = None,
        coarse_cost: float | None = None,
        surrogate: Any = None,
        noise: str | ArrayLike | None = None,
        on_error: str = "raise",
        timeout: float | None = None,
        retries: int = 0,
        journal: str | os.PathLike[str] | None = None,
        **pymoo_options: Any,
    ) -> None:
        checks.keywords(f"{type(self).__name__}()", pymoo_options, checks.PYMOO_OPTIONS)
        checks.parts(sampling, repair, surrogate, journal)
        checks.noise(noise)
        super().__init__(**{"output": TargetOutput(), **pymoo_options})
        self._targets = checks.targets(ref_point)
        self.batch_size = 1
        self.n_workers = 1  # designs that the caller wants at once, whatever the batch size
        if n_initial is not None:
            n_initial = checks.count("n_initial", n_initial, limits.MAX_EVALUATIONS)
        self.n_initial, self.sampling, self.repair = n_initial, sampling, repair
        self.log_scale, self.rules, self.candidates = log_scale, rules, candidates
        self.known, self.output_bounds = checks.known(known), checks.output_bounds(output_bounds)
        self.tolerances, self.conditions, self.given = tolerances, conditions, given
        self.pass_rate = scatter_options.pass_rate(pass_rate)
        self.related, self.coarse = checks.related(related), coarse
        self.coarse_cost = checks.coarse_cost(coarse, coarse_cost)
        self.surrogate, self.noise, self.journal = surrogate, noise, journal
        self.on_error = checks.one_of("on_error", on_error, ("raise", "skip"))
        self.timeout, self.retries = checks.timeout(timeout), checks.count("retries", retries, least=0)
        self._stopped: str | None = None
        self._has_advanced = False  # since `setup`
        self._shown: int | None = None  # the ledger's revision in `pop` and `opt`
        self._workers: Workers | None = None  # of `run`, so that they outlast a batch
        self._explained: set[Individual] = set()  # pending designs that an empty `ask` has named

    def chosen_strategy(self) -> Strategy:
        """The strategy that the subclass and its options choose."""
        raise NotImplementedError

    def setup(
        self, problem: Any, verbose: bool = False, progress: bool = False, **kwargs: Any
    ) -> "TargetedAlgorithm":
        """Check everything, and take over the journal and the warm start. Nothing is evaluated."""
        checks.keywords("minimize() or setup()", kwargs, [*checks.PYMOO_OPTIONS, "progress"])
        options = {name: value for name, value in kwargs.items() if value is not None}
        given = options.get("termination", self.termination)
        self._campaign, options["termination"] = prepare(self, problem, given, options.get("seed", self.seed))
        self._has_default_budget, ledger = given is None, self._campaign.ledger
        retries = self.retries or (problem.retries if isinstance(problem, NamedProblem) else 0)
        self.policy = Policy.of(self._campaign, self.timeout, retries, skip=self.on_error == "skip")
        super().setup(problem, verbose=verbose or self.verbose, progress=progress, **options)
        self._initialize()
        self.is_initialized, self._has_advanced, self._shown = True, False, None
        self.refresh()
        if self.archive is not None and len(self.pop):
            self.archive = self.archive.add(self.pop)
        self.resume_after(max(ledger.iteration - bool(ledger.unfinished), 0))
        give_notices(self.campaign)
        return self

    @property
    def ref_point(self) -> Any:
        """The target (m,), or several (r, m), or None. Setting it redirects a run that is under way."""
        return np.array(self._targets) if len(self._targets) > 1 else next(iter(self._targets), None)

    @ref_point.setter
    def ref_point(self, value: ArrayLike | None) -> None:
        targets = checks.targets(value)
        checks.several_targets(self, targets)
        if self.problem is not None and targets:
            checks.length("ref_point", targets[0], self.problem.n_obj)
        self._targets = targets
        if self.problem is not None:
            self.campaign.aim_at(targets)
            self._reopen_if_needed()

    @property
    def targets(self) -> list[Array]:
        """The rows of `ref_point`."""
        return list(self._targets)

    @property
    def campaign(self) -> Campaign:
        if self.problem is None:
            raise RuntimeError("Call setup(problem) first.")
        return self._campaign

    @property
    def pending(self) -> Population:
        """The designs that were asked for and have no result yet."""
        return Population(self.campaign.pending)

    @property
    def trace(self) -> list[Step]:
        """A `Step` for each iteration in which the models chose designs."""
        return list(self.campaign.ledger.trace)

    @property
    def line_uncertainty(self) -> float | None:
        """The line uncertainty, given all results so far. None until the start has given a feasible one."""
        survey = self.campaign.planner.survey_after_start()
        return None if survey is None else survey.line_uncertainty

    def ask(self, n: int | None = None, *, given: Mapping[Any, Any] | None = None) -> Population:
        """`n` new designs; by default the whole initial design, and then a batch at a time.

        There are fewer, or none, if the ``n_eval`` budget, a discrete space or a pool has no more. `given`
        has new values of the variables that are measured and not chosen, which hold from then on.
        """
        if given is not None:
            self.campaign.set_scatter(with_todays_values(self.campaign.planner, given))
        return self.infill(n)

    def infill(self, n: int | None = None) -> Population:
        designs, pending = self._next_batch(n), self.campaign.ledger.pending
        if not len(designs) and self.has_next() and not pending.keys() <= self._explained:
            self._explained = set(pending)
            self._warn_of_pending("ask() has no design to give, since the pending ones are all that is left.")
        return designs

    def advance(self, infills: Individual | Iterable[Individual] | None = None, **kwargs: Any) -> Any:
        """Take results: any of the pending designs, in any order, or designs never asked for.

        With no argument, takes the pending designs whose F has been set.
        """
        campaign = self.campaign
        told = [i for i in campaign.ledger.pending if has_result(i)] if infills is None else _listed(infills)
        if not told:
            return self.opt if self.has_next() else self.result()
        try:
            unasked = campaign.record_told(told)
        except BaseException as error:
            if error in campaign.write_errors:
                add_to_message(error, "The journal took none of these results. Tell them again.")
            raise
        results = filter(None, map(campaign.ledger.result_of, told))
        campaign.queue_notices(
            set_aside(campaign.space, campaign.ledger.stack(each.design for each in results))
        )
        outcome = self.conclude(told)
        if unasked and campaign.ledger.waiting:
            self._warn_of_pending(
                f"Results that are near no pending design count as new ones ({len(unasked)}, the first "
                f"at {unasked[0].X})."
            )
        return outcome

    def abandon(self, designs: Individual | Iterable[Individual]) -> None:
        """Give up pending designs. They cost no budget, and may be proposed again."""
        self.campaign.abandon(_listed(designs))
        self._finalize_if_over()

    def correct(
        self, design: Any, F: ArrayLike | None = None, G: ArrayLike | None = None, H: ArrayLike | None = None
    ) -> None:
        """Replace any of the F, G and H of a result. `design` is a member of `pop`, or its X."""
        self.campaign.correct(design, F, G, H)
        self._reopen_if_needed()

    def retract(self, design: Any) -> None:
        """Withdraw a result, which frees its budget. `design` is a member of `pop`, or its X."""
        self.campaign.retract(design)
        self._reopen_if_needed()

    def next(self) -> None:
        """Choose a batch, evaluate it and take its results. With no new design, evaluate the pending ones."""
        campaign, batch = self.campaign, self._next_batch(None)
        batch = batch if len(batch) else self.pending
        if not len(batch):
            self.finalize()
            return
        try:
            with nullcontext(self._workers) if self._workers else closing(Workers()) as workers:
                run_batch(campaign, self.policy, self.simulator(self.problem), workers, batch)
        except BaseException:
            campaign.take_back(batch)
            self.refresh()
            raise
        campaign.sort_last_batch()
        self.advance(batch[[campaign.ledger.result_of(individual) is not None for individual in batch]])

    def has_next(self) -> bool:
        return self._stopped is None and super().has_next()

    def run(self) -> TargetResult:
        with nothing_lost(self), closing(Workers()) as self._workers:
            try:
                self.refresh()
                return super().run()
            finally:
                self._workers = None

    def result(self) -> TargetResult:
        self.refresh()
        res = TargetResult.of(
            super().result(), Assessment.of(self.campaign), self.targets, self.return_least_infeasible
        )
        res.algorithm, res.message = self, res.message or self._stopped
        return res

    # The rest serves the package's other callers of the campaign, and is not part of the released API.

    @property
    def space_options(self) -> SpaceOptions:
        return SpaceOptions(self.log_scale, self.rules, self.candidates, self.repair)

    def simulator(self, problem: Any) -> Simulator:
        """The simulator of `problem`, with that of any coarse model."""

        def of(problem: Any, coarse: Simulator | None) -> Simulator:
            problem = problem.for_campaign() if isinstance(problem, NamedProblem) else problem
            return Simulator(problem, self.evaluator, self, coarse)

        return of(problem, None if self.coarse is None else of(self.coarse, None))

    def designs(self, count: int, budget: Budget | None = None) -> Population:
        """Up to `count` designs, within the `budget`, which by default is the termination's."""
        campaign, budget = self.campaign, budget or self._budget()
        designs = campaign.hand_out(count, budget, self.n_iter)
        if not designs and not campaign.pending and campaign.n_affordable(budget):
            self._stopped = why_used_up(campaign.proposable)
        return Population(designs)

    def conclude(self, individuals: list[Individual]) -> Any:
        """End a generation as pymoo does, through the hooks that its wrappers of algorithms rely on."""
        self.off, self._generation = Population(individuals), self.n_iter
        self.refresh()
        (self._advance if self._has_advanced else self._initialize_advance)(infills=self.off)
        self._has_advanced = True
        self._post_advance()
        shown = filter(
            None, map(self.campaign.ledger.result_of, individuals)
        )  # the callback may retract some
        kept = [each.individual for each in shown if not each.design.is_coarse]
        if self.archive is not None and kept:
            self.archive = self.archive.add(Population(kept))
        self._finalize_if_over()
        give_notices(self.campaign)
        return self.opt if self.has_next() else self.result()

    def resume_after(self, n_generations: int) -> None:
        """Go on from this many generations, and judge whether the run is over, though not on half a batch."""
        self.n_iter = self._generation = n_generations
        self._stopped, self.termination.perc, ledger = None, 0.0, self.campaign.ledger
        if ledger.own and not (ledger.unfinished and self.campaign.n_affordable(self._budget())):
            self._update_termination()
        self._stop_if_spent()
        self.n_iter += 1

    def refresh(self) -> None:
        """Bring pymoo's attributes up to date with the campaign."""
        campaign = self.campaign
        campaign.apply_delivered()
        self.evaluator.n_eval = math.ceil(campaign.ledger.cost())  # what is left must buy a full one
        if self._shown != campaign.ledger.revision:
            self.pop = campaign.ledger.population()
            self.opt = optimum(self.pop, campaign.planner)
            self._shown = campaign.ledger.revision

    def snapshot(self) -> "TargetedAlgorithm":
        """A copy of the algorithm as it stands, without its history, callback and display."""
        other = copy.copy(self)
        copies = {
            name: copy.deepcopy(getattr(self, name)) for name in ("termination", "data", "random_state")
        }
        copies |= {name: copy.copy(getattr(self, name)) for name in ("evaluator", "policy")}
        other.__dict__.update(
            copies, _campaign=self.campaign.snapshot(), history=None, callback=None, display=None
        )
        return other

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_workers": None}

    def __deepcopy__(self, memo: dict[int, Any]) -> "TargetedAlgorithm":
        """A deep copy that shares the options which hold the user's designs, functions and problems.

        `minimize` copies the algorithm but not the problem, and old designs must keep that problem's own
        options.
        """
        for shared in (
            self.candidates,
            self.rules,
            self.known,
            self.related,
            self.coarse,
            self.sampling if isinstance(self.sampling, Iterable) else None,
        ):
            memo.setdefault(id(shared), shared)
        other = memo[id(self)] = object.__new__(type(self))
        other.__dict__.update(copy.deepcopy(self.__getstate__(), memo))
        return other

    def _next_batch(self, n: int | None) -> Population:
        """`n` designs, or by default a batch, by way of pymoo's hooks, which take no argument."""
        self._n_wanted = n
        return self._infill() if self._has_advanced else self._initialize_infill()

    def _initialize_infill(self) -> Population:
        return self._batch(self._n_wanted)

    def _infill(self) -> Population:
        return self._batch(self._n_wanted)

    def _post_advance(self) -> None:
        """End a generation as pymoo does, but with snapshots as history, which share what does not change."""
        self._set_optimum()
        self._update_termination()
        self._stop_if_spent()
        self.display(self)
        if self.save_history:
            self.history.append(self.snapshot())
        self.callback(self)
        self.n_iter += 1

    def _set_optimum(self) -> None:
        self.refresh()

    def _batch(self, n: int | None) -> Population:
        campaign = self.campaign
        campaign.apply_delivered()
        budget = self._budget()
        n_initial = sum(campaign.n_left_of_start(budget))
        if n is None:
            count = len(campaign.unfinished) or n_initial or self.batch_size
        else:
            count = checks.count("n", n, limits.MAX_BATCH + n_initial)
        if self._has_default_budget and (n is not None or not campaign.n_affordable(budget)):
            # A budget that the user never set does not overrule their own loop.
            budget = replace(budget, limit=math.inf)
        designs = self.designs(count, budget)
        if not len(designs) and not campaign.pending and self.has_next():
            self._stopped = "The budget is spent."
        return designs

    def _budget(self) -> Budget:
        """The termination's limit on evaluations, and the cost at which it is expected to stop the run."""
        spent = self.campaign.cost(pending=True)

        def by_generation(last: int) -> int:
            return int(max(last - self.n_iter + 1, 1) * self.batch_size)

        remaining = evaluations_left(self.termination, spent, by_generation=by_generation)
        return Budget(evaluations_left(self.termination, 0), spent + remaining)

    def _update_termination(self) -> None:
        if len(self.pop) or not needs_results(self.termination):
            self.termination.update(self)

    def _stop_if_spent(self) -> None:
        if len(self.campaign.ledger.results) >= limits.MAX_EVALUATIONS:
            self._stopped = f"Stopped at the limit of {limits.MAX_EVALUATIONS} evaluations."
        elif self.campaign.planner.has_tried_everything():
            self._stopped = why_used_up(self.campaign.planner.proposable())

    def _reopen_if_needed(self) -> None:
        """Catch up with a changed result. A run that was over may then have more to do."""
        self.refresh()
        if self.archive is not None:
            self.archive = rebuilt(self.archive, self.pop)
        if not self.has_next():
            n_iter = self.n_iter
            self.resume_after(self._generation)
            self.n_iter = n_iter
        self._finalize_if_over()

    def _finalize_if_over(self) -> None:
        """Finalise if the run is over and nothing is pending. Until then the journal stays locked."""
        if not self.has_next() and not self.campaign.ledger.pending:
            self.finalize()

    def _warn_of_pending(self, reason: str) -> None:
        ledger = self.campaign.ledger
        waiting = [str(design.individual(ledger.variables).X) for design in ledger.waiting.values()]
        shown = ", ".join(waiting[:MAX_NAMED]) + (", ..." if len(waiting) > MAX_NAMED else "")
        warnings.warn(
            f"{reason} Still pending ({len(waiting)}): {shown}. Tell their results, on the "
            "Individuals that ask() gave if you changed X, or give them up with abandon().",
            stacklevel=3,
        )

    def _finalize(self) -> None:
        self.campaign.close()


def _listed(individuals: Individual | Iterable[Individual]) -> list[Individual]:
    found = list(individuals) if isinstance(individuals, Iterable) else [individuals]
    if not all(isinstance(individual, Individual) for individual in found):
        raise TypeError(f"Expected a pymoo Population or Individual, got {individuals!r}.")
    return found
