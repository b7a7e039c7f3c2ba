"""Asynchronous runs: a new design whenever a worker is free."""

import copy
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from typing import Any

from pymoo.core.individual import Individual

from pymoo_mei.algorithms import checks
from pymoo_mei.algorithms.base import TargetedAlgorithm
from pymoo_mei.algorithms.failures import nothing_lost
from pymoo_mei.algorithms.result import TargetResult
from pymoo_mei.algorithms.simulation import Outcome, Simulation, design_by_design
from pymoo_mei.runs.pool import LocalPool

POLL = 1.0  # seconds; on Windows an endless wait does not see Ctrl-C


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
    n_workers = checks.count("n_workers", n_workers, checks.MAX_BATCH)
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, got {executor!r}. "
            "For Dask, pass client.get_executor()."
        )
    algorithm = copy.deepcopy(algorithm)
    if algorithm.problem is None:
        algorithm.batch_size = 1
        algorithm.setup(problem, termination=copy.deepcopy(termination), seed=seed, **kwargs)
        algorithm._resume_after(algorithm._ledger.n_eval)  # here each result is a generation
    elif termination is not None or seed is not None or kwargs:
        raise ValueError("algorithm is set up already, so give the termination and options to its setup().")
    with nothing_lost(algorithm), design_by_design(problem) as notify:
        if executor is not None:
            _drive(problem, algorithm, executor, n_workers, notify)
        else:
            pool = LocalPool(n_workers)
            try:
                _drive(problem, algorithm, pool, n_workers, notify)
            finally:
                pool.shutdown(cancel_futures=True)
    return algorithm.result()


def _drive(
    problem: Any,
    algorithm: TargetedAlgorithm,
    executor: Executor,
    n_workers: int,
    notify: Callable[[Any, Outcome], None],
) -> None:
    intake = algorithm._intake
    running: dict[Future[Outcome], Individual] = {}
    stopping = False

    def collect(jobs: list[Future[Outcome]]) -> list[Individual]:
        finished = []
        for job in jobs:
            outcome = CancelledError() if job.cancelled() else job.exception() or job.result()
            if isinstance(outcome, BrokenExecutor) and not isinstance(executor, LocalPool):
                intake.fatal = intake.fatal or outcome  # a shared pool cannot tell whose fault it was
            else:
                intake.settle(running[job], outcome)
            finished.append(running.pop(job))
            notify(finished[-1].X, outcome)
        return [individual for individual in finished if individual.evaluated]

    try:
        while True:
            stopping = stopping or intake.must_stop or not algorithm.has_next()
            if not stopping and len(running) < n_workers:
                for individual in algorithm._designs(n_workers - len(running), algorithm._left()):
                    extra = {"algorithm": algorithm._snapshot()} if problem.requires_kwargs else {}
                    try:
                        running[executor.submit(Simulation(problem, extra), individual.X)] = individual
                    except Exception as error:  # a broken executor is no fault of the design
                        intake.fatal = intake.fatal or error
                        break
            if not running:
                break
            while not wait(running, POLL, FIRST_COMPLETED).done:
                pass
            for individual in collect([job for job in running if job.done()]):
                algorithm.tell(individual)
    except BaseException:
        # The interrupt may have hit the workers too, so only true results are kept.
        done = [job for job in running if job.done() and not job.cancelled() and not job.exception()]
        collect([job for job in done if isinstance(job.result(), dict)])
        for job in running:
            job.cancel()
        raise
    intake.raise_if_stopped()
    algorithm.finalize()
