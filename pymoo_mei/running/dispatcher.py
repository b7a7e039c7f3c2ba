"""Sending designs to a backend, and bringing each outcome to the campaign as soon as it exists."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent import futures
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.individual import Individual

from pymoo_mei._signals import intercepted, uninterrupted
from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.campaign.evaluations import Failure, Measured, Outcome
from pymoo_mei.running import processes
from pymoo_mei.running.backends import Backend
from pymoo_mei.running.policy import Policy
from pymoo_mei.running.workers import Workers

POLL = 1.0  # seconds; on Windows an too_many_failures wait does not see Ctrl-C
# Ctrl-C reaches solvers too. A failure in another thread waits this long, to see if that was its cause.
INTERRUPT_LAG = 0.05
THREAD_WAIT = 2.0  # seconds that an interrupted run waits for threads, which it cannot stop

logger = logging.getLogger("pymoo_mei")


class Route(NamedTuple):
    """How designs reach one simulator, full or coarse.

    `job` makes the function that the backend calls on each design. `announce` gets each outcome once it is
    stored.
    """

    job: Callable[[], Any]
    announce: Callable[[Individual, Outcome], Any] | None = None


@dataclass(eq=False)
class _Task:
    """One attempt at one design."""

    individual: Individual
    attempt: int = 1
    started: float = 0.0
    future: futures.Future[Outcome] | None = None
    outcome: Outcome | None = None
    error: BaseException | None = None  # that stops the run
    again: bool = False
    late: bool = False
    reporting: threading.Lock = field(default_factory=threading.Lock)


@dataclass
class Dispatcher:
    """Sends designs to a backend, retries them, and delivers their outcomes. Use it inside `supervised`.

    Attributes
    ----------
    workers : Workers or None
        Our own worker processes, if the jobs use any.
    routes : dict
        The `Route` to each simulator, keyed by whether it is the coarse one.
    """

    campaign: Campaign
    policy: Policy
    backend: Backend
    workers: Workers | None
    routes: Mapping[bool, Route]
    _queued: list[_Task] = field(default_factory=list)
    _running: set[_Task] = field(default_factory=set)
    _arrived: queue.SimpleQueue[_Task] = field(default_factory=queue.SimpleQueue)
    _error: BaseException | None = None
    _solvers: list[Any] = field(default_factory=list)
    _interrupted: threading.Event = field(default_factory=threading.Event)
    _owner: int = field(default_factory=threading.get_ident)
    _children: tuple[float, ...] = field(default_factory=processes.children_have_ended)
    _results_suspect: bool = False

    @property
    def load(self) -> int:
        """The number of designs that are queued or running."""
        return len(self._queued) + len(self._running)

    @property
    def stopping(self) -> bool:
        """Whether an error has come, so that no more designs are started."""
        return self._error is not None

    def submit(self, individuals: Iterable[Individual]) -> None:
        """Queue these pending designs, and start as many as the backend takes."""
        self._queued += map(_Task, individuals)
        self.campaign.mark_running(task.individual for task in self._queued)
        self._start()

    def collect(self) -> list[Individual]:
        """Wait until something has come back. Returns the designs that have a result since."""
        self._start()
        tasks = self._arrivals()
        self.campaign.apply_delivered()
        finished = [task for task in tasks if self._settle(task)]
        self._take_back(task for task in tasks if not task.again and task not in finished)
        for task in finished:
            if (announce := self._route(task).announce) and task.outcome is not None:
                announce(task.individual, task.outcome)
        self.campaign.give_notices()
        return [task.individual for task in finished]

    @contextmanager
    def supervised(self) -> Iterator[None]:
        """A block that leaves no evaluation behind.

        At its end, or after an error, those that are running are awaited. After an interrupt they are ended.
        """
        try:
            with intercepted(self._note_interrupt):
                try:
                    yield
                except BaseException as error:
                    if self._is_interrupt(error):
                        raise
                    self._error = self._error or error
                self._drain()
        except BaseException as error:
            self._halt(error)
            raise
        if self._error is not None:
            raise self._error

    def _start(self) -> None:
        if self.stopping:
            self._take_back(self._queued)
            self._queued = []
        count = int(min(len(self._queued), self.backend.width - len(self._running)))
        for route, tasks in groupby(self._queued[: max(count, 0)], self._route):
            # An interrupt between a submission and its callback would leave nobody to take the result.
            with nullcontext() if self.backend.blocks else uninterrupted():
                self._launch(route.job(), list(tasks))

    def _route(self, task: _Task) -> Route:
        return self.routes[self.campaign.is_coarse(task.individual)]

    def _launch(self, job: Any, tasks: list[_Task]) -> None:
        """Start the `tasks`, which must be the first in the queue."""
        for task in tasks:
            task.started = processes.now()
        self._running.update(tasks)
        del self._queued[: len(tasks)]
        X = [task.individual.X for task in tasks]
        try:
            started = self.backend.start(job, X, lambda i, outcome: self._report(tasks[i], outcome))
            missing: Exception = RuntimeError("The problem's runner gave no result for a design.")
        except Exception as error:
            started, missing = None, error
        for i, task in enumerate(tasks):
            if started is None:
                self._report(task, missing)
            else:
                task.future = started[i]

    def _report(self, task: _Task, outcome: Outcome) -> bool:
        """Deliver an `outcome`, or mark its task for a retry. Returns whether more designs may be started.

        It runs in whichever thread has the outcome.
        """
        with task.reporting:
            if task.outcome is not None:
                return task.error is None
            task.outcome = outcome
            try:
                task.again = self.policy.wants_retry(outcome, task.attempt)
                if not task.again and not self._may_be_interrupted(outcome):
                    classed = self.policy.failure_or_error(outcome)
                    self.campaign.deliver(task.individual, classed, task.attempt, late=task.late)
            except BaseException as error:
                task.error = error
                if error is not outcome and self._is_interrupt(error) and self._is_own_thread():
                    raise
            finally:
                self._arrived.put(task)
                if task.late:
                    self.campaign.expect_stragglers(-1)
        return task.error is None

    def _is_own_thread(self) -> bool:
        return threading.get_ident() == self._owner

    def _runs_in_own_workers(self) -> bool:
        """Whether all solvers run under our own workers, where no interrupt reaches them."""
        return self.workers is not None and self.backend.local

    def _may_be_interrupted(self, outcome: Outcome) -> bool:
        """Whether an interrupt may have ended the solver behind `outcome`."""
        if self._runs_in_own_workers() or self._is_own_thread() or isinstance(outcome, BaseException):
            return False
        if _looks_complete(outcome):
            return self._results_suspect
        return self._interrupted.wait(INTERRUPT_LAG)

    def _arrivals(self) -> list[_Task]:
        """The tasks that have come back. While any is running, it waits for at least one."""
        tasks: list[_Task] = []
        while self._running:
            try:
                tasks.append(self._arrived.get(block=not tasks, timeout=POLL))
                self._running.discard(tasks[-1])
            except queue.Empty:
                if tasks:
                    break
        if self._interrupted.is_set():  # a simulator or a callback has caught it, and the run goes on
            self._interrupted.clear()
            self._solvers, self._results_suspect = [], False
        return tasks

    def _settle(self, task: _Task) -> bool:
        """Queue a task's retry, or update the count of failures in a row. Returns whether it has a result."""
        task.future = None  # while it lives, Dask would run the job again if its worker were lost
        self._error = self._error or task.error
        if task.again:
            if isinstance(task.outcome, Failure):
                logger.warning("Trying the design %s again after %s", task.individual.X, task.outcome)
            else:
                logger.warning("%s", task.outcome)
            self._queued.append(_Task(task.individual, task.attempt + isinstance(task.outcome, Failure)))
            return False
        evaluation = self.campaign.ledger.result_of(task.individual)
        if evaluation is not None and not evaluation.design.is_coarse:
            cause = task.outcome.error if isinstance(task.outcome, Failure) else None
            G = task.individual.G
            ruled_out = (np.isfinite(G) & (G > 0)).any()  # then F may well have been skipped
            too_many_failures = self.policy.count_result(evaluation.failed and not ruled_out, cause)
            self._error = self._error or too_many_failures
        return evaluation is not None

    def _drain(self) -> None:
        if self._running and self._error is not None:
            logger.warning(
                "Stopping on %r, once %d running evaluations have finished.", self._error, len(self._running)
            )
        while self.load:
            try:
                self.collect()
            except Exception as error:  # a callback's, say: the first error is the one to show
                self._error = self._error or error

    def _take_back(self, tasks: Iterable[_Task]) -> None:
        if individuals := [task.individual for task in tasks]:
            self.campaign.take_back(individuals)

    def _is_interrupt(self, error: BaseException) -> bool:
        """Whether `error` is an interrupt that should end the running evaluations.

        One that broke a write counts as the journal's error instead: more results are on their way to it.
        """
        return not isinstance(error, Exception) and error not in self.campaign.write_errors

    def _note_interrupt(self, handler: Callable[[], Any]) -> None:
        """Look for solvers before the exception unwinds, which may leave them without a parent."""
        try:
            handler()
        except BaseException:
            self._find_solvers()
            raise

    def _find_solvers(self) -> None:
        self._interrupted.set()
        starts = [task.started for task in list(self._running) if task.outcome is None]
        if starts and not self._runs_in_own_workers():
            ended = self._children != processes.children_have_ended()
            spare = not self.backend.local
            self._solvers += processes.started_since(min(starts), spare_pools=spare, orphans=ended)
            # A simulator can make a fine-looking result of a solver that was cut short.
            self._results_suspect = bool(self._solvers) or ended

    def _halt(self, interrupt: BaseException) -> None:
        """End what can be ended. A thread cannot, so its result is still taken when it comes."""
        tasks = list(self._running)
        for task in tasks:
            if task.future is not None:
                task.future.cancel()
        self._find_solvers()
        if self.workers is not None:
            self.workers.close()
        deadline = time.monotonic() + THREAD_WAIT
        with suppress(KeyboardInterrupt):
            while True:  # when one solver is ended, the simulator may start its next
                processes.end(self._solvers)
                awaited = any(task.future is not None and task.outcome is None for task in tasks)
                if not awaited or time.monotonic() > deadline:
                    break
                time.sleep(INTERRUPT_LAG)
                self._find_solvers()
        takes_late_results = not self._results_suspect and not self.backend.may_go_silent
        for task in tasks:
            with task.reporting:
                self._take_back([task])
                if task.outcome is None and task.future is not None and takes_late_results:
                    task.late = True
                    self.campaign.expect_stragglers(1)
                elif task.outcome is None:
                    task.outcome = interrupt
        self._take_back(self._queued)
        self._running, self._queued = set(), []


def _looks_complete(outcome: Mapping[str, Any] | Measured | Failure) -> bool:
    if isinstance(outcome, Failure):
        return False
    parts = (
        outcome.values.values() if isinstance(outcome, Measured) else (outcome.get(name, ()) for name in "FG")
    )
    try:
        return all(np.isfinite(np.asarray(part, dtype=float)).all() for part in parts)
    except (TypeError, ValueError):
        return False
