"""Asynchronous runs: a new design whenever a worker is free."""

import copy
from concurrent.futures import Executor
from typing import Any

from pymoo.core.individual import Individual
from pymoo.core.population import Population

from pymoo_mei.algorithms import checks
from pymoo_mei.algorithms.base import TargetedAlgorithm
from pymoo_mei.algorithms.partial_result import nothing_lost
from pymoo_mei.algorithms.result import TargetResult
from pymoo_mei.definition import limits
from pymoo_mei.running.dispatcher import Route
from pymoo_mei.running.loops import run_continuously
from pymoo_mei.running.workers import Workers, make_room


def minimize_async(
    problem: Any,
    algorithm: TargetedAlgorithm,
    termination: Any = None,
    *,
    n_workers: int,
    executor: Executor | None = None,
    seed: int | None = None,
    **kwargs: Any,
) -> TargetResult:
    """Like pymoo's `minimize`, but keep `n_workers` evaluations running at all times.

    Evaluations that are running when the termination is met, or when one raises, are awaited and
    kept. Their order depends on timing, so a seed does not make the run repeatable.

    Parameters
    ----------
    problem : pymoo Problem
    algorithm : MEI, QMEI or EHI
        It is copied. Its batch size plays no part.
    termination : pymoo Termination or tuple, optional
    n_workers : int
    executor : concurrent.futures.Executor, optional
        For example Dask's ``client.get_executor()``. It is left running. By default, local processes.
    seed : int, optional
    **kwargs
        pymoo's options, such as ``verbose`` and ``callback``. Each result is one generation.
    """
    if not isinstance(algorithm, TargetedAlgorithm):
        raise TypeError(f"algorithm must be an MEI, QMEI or EHI, got {algorithm!r}.")
    n_workers = checks.count("n_workers", n_workers, limits.MAX_BATCH)
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, got {executor!r}. "
            "For Dask, pass client.get_executor()."
        )
    algorithm = copy.deepcopy(algorithm)
    if executor is None or algorithm.timeout is not None:
        make_room(n_workers)
    if algorithm.problem is None:
        algorithm.batch_size, algorithm.n_workers = 1, n_workers
        algorithm.setup(problem, termination=copy.deepcopy(termination), seed=seed, **kwargs)
        algorithm.resume_after(len(algorithm.campaign.ledger.own))  # here each result is a generation
    elif termination is not None or seed is not None or kwargs:
        raise ValueError("algorithm is set up already, so give the termination and options to its setup().")
    return _keep_busy(problem, algorithm, n_workers, executor)


def _keep_busy(
    problem: Any, algorithm: TargetedAlgorithm, n_workers: int, executor: Executor | None
) -> TargetResult:
    """Run an algorithm that is set up to its end."""
    campaign, policy, simulator = algorithm.campaign, algorithm.policy, algorithm.simulator(problem)

    def routes(workers: Workers | None) -> dict[bool, Route]:
        return {
            kind: each.route(campaign, policy, workers, live=False) for kind, each in simulator.kinds.items()
        }

    def designs(count: int, is_idle: bool) -> Population:
        """New designs. At the very end come those that were asked for by hand, and never told."""
        if not algorithm.has_next():
            return Population()
        new = algorithm.designs(count)
        return algorithm.pending[:count] if is_idle and not len(new) else new

    def conclude(individual: Individual) -> None:
        simulator.announce(campaign, Population([individual]))
        algorithm.conclude([individual])

    with nothing_lost(algorithm):
        algorithm.refresh()
        run_continuously(campaign, policy, routes, executor, n_workers, designs, conclude)
        algorithm.finalize()
    return algorithm.result()
