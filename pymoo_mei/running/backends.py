"""Where simulations run. pymoo's runners return only whole batches, so we use the pools inside them."""

import math
import os
import sys
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing.pool import Pool, ThreadPool
from typing import Any

import numpy as np
from pymoo.core.problem import LoopedElementwiseEvaluation
from pymoo.parallelization import DaskParallelization, JoblibParallelization, StarmapParallelization

from pymoo_mei.campaign.evaluations import Failure, Outcome
from pymoo_mei.running.simulation import POOL_RUNNERS, pool_is_gone

Job = Callable[[Any], Outcome]
# Takes a design's index and its outcome, from any thread, and tells whether more designs may be started.
# Only the first call for an index counts.
Report = Callable[[int, Outcome], bool]


@dataclass(frozen=True)
class Backend:
    """A way to run jobs.

    Attributes
    ----------
    start : callable
        Reports on the designs: before it returns if it `blocks`, or else through futures.
    width : float
        The most designs that it may be given at a time.
    local : bool
        Jobs are known to run in this process.
    may_go_silent : bool
        A future may never finish, as when a multiprocessing Pool is ended.
    """

    start: Callable[[Any, list[Any], Report], list[Future[Outcome]] | None]
    width: float = math.inf
    blocks: bool = True
    local: bool = False
    may_go_silent: bool = False


def for_runner(runner: Any) -> Backend:
    """The backend of an elementwise problem."""
    if type(runner) in POOL_RUNNERS and not vars(runner):
        raise pool_is_gone(runner)
    pool = getattr(getattr(runner, "starmap", None), "__self__", None)
    if type(runner) is LoopedElementwiseEvaluation:
        return ONE_BY_ONE
    if type(runner) is StarmapParallelization and isinstance(pool, Pool):
        # A Pool cannot cancel, so give it only what it starts at once. Its size has no public name.
        width, local = vars(pool).get("_processes", math.inf), isinstance(pool, ThreadPool)
        return replace(for_executor(_PoolExecutor(pool)), width=width, local=local, may_go_silent=not local)
    if type(runner) is JoblibParallelization and runner.kwargs.get("backend") != "multiprocessing":
        return Backend(partial(_with_joblib, runner))
    if type(runner) is DaskParallelization:
        return for_executor(runner.client.get_executor(pure=False))
    return Backend(partial(_with_any_runner, runner))


def for_executor(executor: Executor) -> Backend:
    """The backend that submits each design to an `executor`, and does not wait."""
    return Backend(partial(_submit, executor), blocks=False, local=isinstance(executor, ThreadPoolExecutor))


def for_batches(*, find_culprits: bool, local: bool) -> Backend:
    """The backend that makes one call for a whole batch.

    If that raises, `find_culprits` has each design evaluated alone.
    """
    split = False

    def start(simulation: Any, X: list[Any], report: Report) -> None:
        nonlocal split
        outcomes = [] if split else simulation.together(X)
        split = split or (find_culprits and len(X) > 1 and isinstance(outcomes[0], Failure))
        if split:
            return _one_by_one(simulation, X, report)
        for i, outcome in enumerate(outcomes):
            report(i, outcome)

    return Backend(start, local=local)


def _one_by_one(job: Job, X: list[Any], report: Report) -> None:
    for i, x in enumerate(X):
        if not report(i, job(x)):
            return


ONE_BY_ONE = Backend(_one_by_one, 1, local=True)


def _submit(executor: Executor, job: Job, X: list[Any], report: Report) -> list[Future[Outcome]]:
    futures: list[Future[Outcome]] = []
    for i, x in enumerate(X):
        try:
            future = executor.submit(job, x)
        except Exception as error:
            future = Future()
            future.set_exception(error)
        future.add_done_callback(partial(_finished, partial(report, i)))
        futures.append(future)
    return futures


def _finished(report: Callable[[Outcome], bool], future: Future[Outcome]) -> None:
    """Report the outcome of a `future` that is done.

    A job returns its design's failure, so whatever a future raises is the machinery's. But Dask gives up on a
    design only after several workers have died on it.
    """
    if future.cancelled():
        report(CancelledError("An evaluation was cancelled, as happens when its cluster closes."))
    elif (error := future.exception()) is None:
        report(future.result())
    else:
        killed_workers = isinstance(error, getattr(sys.modules.get("distributed"), "KilledWorker", ()))
        report(Failure(error, retried=True) if killed_workers else error)


def _with_joblib(runner: Any, job: Job, X: list[Any], report: Report) -> None:
    # On an interrupt joblib kills a worker's children and then the worker. A queued design could start a
    # solver in between, so none is queued.
    options = {"batch_size": 1, "pre_dispatch": "n_jobs", **runner.kwargs, "return_as": "generator_unordered"}
    go_on = True
    tasks = (runner.joblib.delayed(_numbered)(job, i, x) for i, x in enumerate(X) if go_on)
    for i, outcome in runner.joblib.Parallel(runner.n_jobs, **options)(tasks):
        go_on &= report(i, outcome)


def _numbered(job: Job, i: int, x: Any) -> tuple[int, Outcome]:
    return i, job(x)


def _with_any_runner(runner: Any, job: Job, X: list[Any], report: Report) -> None:
    for i, outcome in enumerate(runner(_Reporting(job, X, report, os.getpid()), np.array(X))):
        report(i, outcome)


@dataclass(frozen=True)
class _Reporting:
    """A job that reports at once, for as long as the runner keeps it in this process."""

    job: Job
    X: list[Any]
    report: Report | None
    home: int

    def __call__(self, x: Any) -> Outcome:
        outcome = self.job(x)
        same = [i for i, own in enumerate(self.X) if own is x or (np.ndim(x) and np.array_equal(own, x))]
        if self.report is not None and len(same) == 1 and os.getpid() == self.home:
            self.report(same[0], outcome)
        return outcome

    def __reduce__(self) -> Any:
        return _Reporting, (self.job, [], None, self.home)


class _PoolExecutor(Executor):
    """A multiprocessing Pool as an Executor."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()
        if not isinstance(self._pool, ThreadPool):
            self._pool.apply_async(fn, args, kwargs, future.set_result, future.set_exception)
            return future

        def call() -> None:
            """Run `fn`, and settle the future from this thread, which goes on even if its pool is ended."""
            try:
                outcome = fn(*args, **kwargs)
            except BaseException as error:
                future.set_exception(error)
            else:
                future.set_result(outcome)

        self._pool.apply_async(call)
        return future
