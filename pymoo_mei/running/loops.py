"""The two ways to spend designs: a batch at a time, or one whenever a worker is free."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import LoopedElementwiseEvaluation

from pymoo_mei.campaign.campaign import Campaign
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
        """By whether a design is coarse. Those go first, since they are soon done."""
        return {False: self} if self.coarse is None else {True: self.coarse, False: self}

    def announce(self, campaign: Campaign, finished: Population) -> None:
        """Run the evaluator's callback, now that the results are safe."""
        if self.evaluator.callback:
            self.evaluator.callback(finished)
            campaign.accept_edits(finished)

    def jobs(self, policy: Policy, workers: Workers | None, *, live: bool, own_runner: bool = False) -> Any:
        """A maker of jobs, which run in `workers` if there are any. Those not `live` get a snapshot."""
        simulation = Simulation.of(self.problem, self.evaluator, own_runner=own_runner)

        def algorithm() -> Any:
            if live:
                return self.algorithm
            other = self.algorithm.snapshot()
            other.problem, other.evaluator = simulation.problem, overlay(other.evaluator, callback=None)
            return other

        def job() -> Any:
            call = simulation.given(algorithm)
            return call if workers is None else Isolated(call, policy.timeout, workers)

        return job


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
    job = simulator.jobs(policy, used, live=not isolated, own_runner=together)
    dispatcher = Dispatcher(campaign, policy, backend, used, {is_coarse: Route(job, problem.callback)})
    with dispatcher.supervised():
        dispatcher.submit(batch)


def run_continuously(
    campaign: Campaign,
    policy: Policy,
    simulator: Simulator,
    executor: Executor | None,
    n_workers: int,
    designs: Callable[[int, bool], Iterable[Individual]],
    conclude: Callable[[Individual], Any],
) -> None:
    """Keep `n_workers` busy, on `executor` or in local processes.

    `designs` is told how many are wanted and whether all workers are idle. `conclude` follows each result.
    """
    isolated = executor is None or policy.timeout is not None
    with ExitStack() as stack:
        if executor is None:  # each thread only waits for its process
            executor = stack.enter_context(ThreadPoolExecutor(n_workers, "pymoo-mei"))
        workers = stack.enter_context(closing(Workers())) if isolated else None
        backend = backends.for_executor(executor)
        routes = {
            is_coarse: Route(own.jobs(policy, workers, live=False), own.problem.callback)
            for is_coarse, own in simulator.kinds.items()
        }
        dispatcher = Dispatcher(campaign, policy, backend, workers, routes)
        with dispatcher.supervised():
            while True:
                if not dispatcher.stopping and dispatcher.load < n_workers:
                    dispatcher.submit(designs(n_workers - dispatcher.load, not dispatcher.load))
                if not dispatcher.load:
                    break
                for individual in dispatcher.collect():
                    simulator.announce(campaign, Population([individual]))
                    conclude(individual)
