"""The two ways to spend designs: a batch at a time, or one whenever a worker is free."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import LoopedElementwiseEvaluation

from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.campaign.evaluations import Failure, Outcome
from pymoo_mei.notices import Notice
from pymoo_mei.running import backends
from pymoo_mei.running.dispatcher import Dispatcher, Route
from pymoo_mei.running.overlay import innermost, overlay
from pymoo_mei.running.policy import Policy
from pymoo_mei.running.simulation import Simulation, is_custom
from pymoo_mei.running.workers import Isolated, Workers


@dataclass(frozen=True)
class Simulator:
    """The user's problem and evaluator, and the pymoo algorithm that they may ask for.

    `coarse` is the simulator for the coarse designs, if the run has any.
    """

    problem: Any
    evaluator: Any
    algorithm: Any
    coarse: "Simulator | None" = None

    @property
    def kinds(self) -> dict[bool, "Simulator"]:
        """The simulators, keyed by whether they are coarse. The coarse one is first, as it is soon done."""
        return {False: self} if self.coarse is None else {True: self.coarse, False: self}

    def announce(self, campaign: Campaign, finished: Population) -> None:
        """Run the evaluator's callback, now that the results are safe."""
        if self.evaluator.callback:
            self.evaluator.callback(finished)
            campaign.accept_edits(finished)

    def route(
        self,
        campaign: Campaign,
        policy: Policy,
        workers: Workers | None,
        *,
        live: bool,
        own_runner: bool = False,
    ) -> Route:
        """The `Route` to this simulator.

        Jobs run in `workers` if there are any, and get a snapshot unless `live`.
        """
        simulation = Simulation.of(self.problem, self.evaluator, own_runner=own_runner)

        def algorithm() -> Any:
            if live:
                return self.algorithm
            other = self.algorithm.snapshot()
            other.problem, other.evaluator = simulation.problem, overlay(other.evaluator, callback=None)
            return other

        def job() -> Any:
            call = simulation.with_algorithm(algorithm)
            return call if workers is None else Isolated(call, policy.timeout, workers)

        return Route(job, partial(self._announce_one, campaign))

    def _announce_one(self, campaign: Campaign, individual: Individual, outcome: Outcome) -> None:
        """Warn of a failure, or run the problem's callback on a result."""
        if isinstance(outcome, Failure):
            kind = "coarse failure" if campaign.is_coarse(individual) else "failure"
            campaign.notify(Notice.of(kind, design=individual.X, failure=str(outcome)))
        elif self.problem.callback is not None and isinstance(outcome, Mapping):
            out = {name: np.array([value]) for name, value in outcome.items()}
            self.problem.callback(np.array([individual.X]), out)
            edited = [name for name in out if name in ("F", "G", "H") or name not in outcome]
            individual.set_by_dict(**{name: out[name][0] for name in edited})
            campaign.accept_edits([individual])


def run_batch(
    campaign: Campaign, policy: Policy, simulator: Simulator, workers: Workers, batch: Population
) -> None:
    """Evaluate `batch` as the problems and the evaluator prescribe, and keep each result as it comes."""
    kinds = np.array([campaign.is_coarse(each) for each in batch], dtype=bool)
    for is_coarse, own in simulator.kinds.items():
        if is_coarse in kinds:
            _run_alike(campaign, policy, own, workers, batch[kinds == is_coarse], is_coarse)
    simulator.announce(campaign, batch)


def _run_alike(
    campaign: Campaign,
    policy: Policy,
    simulator: Simulator,
    workers: Workers,
    batch: Population,
    is_coarse: bool,
) -> None:
    """Evaluate a `batch` whose designs are all coarse or all full."""
    problem, isolated = simulator.problem, policy.timeout is not None
    together = not isolated and (not problem.elementwise or is_custom(simulator.evaluator))
    if together:
        serial = type(innermost(problem).elementwise_runner) is LoopedElementwiseEvaluation
        backend = backends.for_batches(find_culprits=policy.skip or policy.retries > 0, local=serial)
    elif problem.elementwise:
        backend = backends.for_runner(innermost(problem).elementwise_runner)
    else:
        backend = backends.ONE_BY_ONE
    used = workers if isolated else None
    route = simulator.route(campaign, policy, used, live=not isolated, own_runner=together)
    dispatcher = Dispatcher(campaign, policy, backend, used, {is_coarse: route})
    with dispatcher.supervised():
        dispatcher.submit(batch)


def run_continuously(
    campaign: Campaign,
    policy: Policy,
    routes: Callable[[Workers | None], Mapping[bool, Route]],
    executor: Executor | None,
    n_workers: int,
    designs: Callable[[int, bool], Iterable[Individual]],
    conclude: Callable[[Individual], Any],
) -> None:
    """Keep `n_workers` busy, on `executor` or in local processes.

    `routes` gives the way to each model, by whether it is the coarse one, for our own workers if any are
    used. `designs` is told how many are wanted and whether all workers are idle. `conclude` follows each
    result.
    """
    isolated = executor is None or policy.timeout is not None
    with ExitStack() as stack:
        if executor is None:  # each thread only waits for its process
            executor = stack.enter_context(ThreadPoolExecutor(n_workers, "pymoo-mei"))
        workers = stack.enter_context(closing(Workers())) if isolated else None
        backend = backends.for_executor(executor)
        dispatcher = Dispatcher(campaign, policy, backend, workers, routes(workers))
        with dispatcher.supervised():
            while True:
                if not dispatcher.stopping and dispatcher.load < n_workers:
                    dispatcher.submit(designs(n_workers - dispatcher.load, not dispatcher.load))
                if not dispatcher.load:
                    break
                for individual in dispatcher.collect():
                    conclude(individual)
