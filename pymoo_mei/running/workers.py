"""Processes that evaluate one design at a time, and can be ended one at a time.

An executor's pool cannot time one call out, and one dead process takes all its evaluations along.
The processes are loky's, so classes from a notebook work, and scripts need no ``__main__`` guard.
"""

import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any

from pymoo_mei.campaign.evaluations import Failure, Outcome
from pymoo_mei.running import processes
from pymoo_mei.running.simulation import portable

POLL = 0.2  # seconds between looks at whether the process at the other end still lives
DESCRIPTORS, SPARE_DESCRIPTORS = 2, 128  # open files for each worker, and for all else
STARTED = "started"
# A worker that dies of one of these was stopped by someone, and not by its design.
STOP_CODES = [-getattr(signal, name) for name in ("SIGTERM", "SIGINT", "SIGHUP") if hasattr(signal, name)]

_REAPING = threading.Lock()  # starting a process polls all the others, which is not thread-safe


class Workers:
    """Worker processes that are started when needed and then reused. Any number of threads may call."""

    def __init__(self) -> None:
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._closed, self._mutex = False, threading.Lock()

    def call(self, function: Callable[[Any], Outcome], x: Any, timeout: float | None) -> Outcome:
        """The outcome of `function(x)` in a worker, which is killed after `timeout` seconds."""
        import cloudpickle

        try:
            task = cloudpickle.dumps((function, x))
        except Exception as error:
            return _unsendable(f"{type(error).__name__}: {error}")
        with self._mutex:
            if self._closed:
                return RuntimeError("The run has stopped.")
            while self._idle and not self._idle[-1].is_alive():
                self._idle.pop().kill()
            worker = self._idle.pop() if self._idle else _Worker()
            self._busy.add(worker)
        try:
            outcome = worker.run(task, timeout)
        except BaseException:
            worker.kill()
            raise
        finally:
            with self._mutex:
                self._busy.discard(worker)
                self._idle.append(worker)
        return RuntimeError("The run has stopped.") if self._closed and worker.killed else outcome

    def close(self) -> None:
        """Kill the busy workers with all that they started, and let the others go."""
        with self._mutex:
            self._closed = True
            busy, idle, self._idle = list(self._busy), self._idle, []
        if busy:
            processes.end([solver for worker in busy for solver in worker.stop()])
        for worker in idle:
            worker.dismiss()
        for worker in idle:
            worker.join()


@dataclass(frozen=True)
class Isolated:
    """`function`, called in one of `workers`; or in a process of its own once sent elsewhere."""

    function: Callable[[Any], Outcome]
    timeout: float | None
    workers: Workers | None
    home: int = field(default_factory=os.getpid)

    def __call__(self, x: Any) -> Outcome:
        if self.workers is not None:
            return self.workers.call(self.function, x, self.timeout)
        with closing(Workers()) as workers:
            outcome = workers.call(self.function, x, self.timeout)
        return outcome if os.getpid() == self.home else portable(outcome)

    def __reduce__(self) -> Any:
        return Isolated, (self.function, self.timeout, None, self.home)


def make_room(n_workers: int) -> None:
    """Raise the limit on open files if the workers need it, or refuse them."""
    if os.name != "posix":
        return
    import resource

    import psutil

    needed = psutil.Process().num_fds() + DESCRIPTORS * n_workers
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY and hard < needed + 16:
        raise ValueError(
            f"n_workers={n_workers} needs {needed + 16} open files, and this process may have {hard}. "
            "Raise that with `ulimit -Hn`, or use fewer workers."
        )
    wanted = needed + SPARE_DESCRIPTORS
    if soft != resource.RLIM_INFINITY and soft < wanted:
        limit = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))


class _Worker:
    def __init__(self) -> None:
        from joblib.externals.loky.backend import get_context

        self._pipe, theirs = multiprocessing.Pipe()
        self._process = get_context("loky").Process(target=_serve, args=(theirs, os.getpid()), daemon=False)
        self.killed = False
        with _REAPING, theirs:
            # The workers of Dask and multiprocessing may have no children, lest those be orphaned.
            # Ours end with their parent.
            me = multiprocessing.current_process()
            daemon, me.daemon = me.daemon, False
            try:
                self._process.start()
            finally:
                me.daemon = daemon
        processes.WORKERS.add(self._process.pid)

    def run(self, task: bytes, timeout: float | None) -> Outcome:
        """The outcome of a pickled `task`. The `timeout` starts once the worker has loaded the problem."""
        started = False
        try:
            self._pipe.send_bytes(task)
            reply = self._receive(None)
            started = isinstance(reply, str)
            reply = self._receive(timeout) if started else reply
        except (EOFError, OSError):
            self._process.join(POLL)
            code = self._exit_code()
            self.kill()
            when = "during an evaluation" if started else "before its evaluation began"
            error = RuntimeError(f"The worker process terminated {when}, with exit code {code}.")
            return Failure(error) if started and code not in STOP_CODES else error
        if reply is None:
            self.kill()
            return Failure(TimeoutError(f"The evaluation took over {timeout:g} seconds."), timed_out=True)
        outcome: Outcome = reply
        return outcome

    def is_alive(self) -> bool:
        return not self.killed and self._exit_code() is None

    def stop(self) -> list[Any]:
        """Kill the worker, and return the processes that it started, for the caller to end.

        The worker goes first, so that it makes no result of a dead solver.
        """
        self.killed, solvers = True, processes.family(self._process.pid)
        if self._exit_code() is None:
            with suppress(OSError):
                os.kill(self._process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        return list({*solvers, *processes.family(self._process.pid)})

    def kill(self) -> None:
        if not self._pipe.closed:
            processes.end(self.stop())
            self._pipe.close()
            self._process.join(processes.GRACE)
            processes.WORKERS.discard(self._process.pid)

    def dismiss(self) -> None:
        with suppress(OSError):
            self._pipe.send_bytes(b"")

    def join(self) -> None:
        """Wait for the worker to end, or else kill it: a thread that the simulator left may keep it alive."""
        self._process.join(5 * processes.GRACE)
        if self.is_alive():
            self.kill()
        self._pipe.close()
        processes.WORKERS.discard(self._process.pid)

    def _exit_code(self) -> int | None:
        with _REAPING:
            code: int | None = self._process.exitcode
            return code

    def _receive(self, timeout: float | None) -> Any:
        """The worker's next message, or None if the time runs out.

        It watches the process too, since a child of a dead worker may hold the pipe open.
        """
        deadline = time.monotonic() + (timeout or float("inf"))
        while not self._pipe.poll(max(min(deadline - time.monotonic(), POLL), 0)):
            if not self.is_alive() and not self._pipe.poll():
                raise EOFError
            if time.monotonic() >= deadline:
                return None
        return self._pipe.recv()


def _unsendable(cause: str) -> TypeError:
    return TypeError(
        f"The problem cannot be sent to a worker process ({cause}). Open locks, files and connections "
        "inside _evaluate, or use threads: minimize_async(..., executor=ThreadPoolExecutor(n)), "
        "without timeout=."
    )


def _serve(pipe: Any, parent: int) -> None:
    """A worker's main loop. In a session of its own, it leaves Ctrl-C to the parent, which then ends it."""
    if os.name == "posix":
        os.setsid()
        os.set_inheritable(pipe.fileno(), False)
    else:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    with suppress(EOFError, OSError):
        while task := pipe.recv_bytes():
            try:
                function, x = pickle.loads(task)
            except Exception as error:
                pipe.send(_unsendable(f"it cannot load it: {type(error).__name__}: {error}"))
                continue
            pipe.send(STARTED)
            try:
                outcome = function(x)
            except BaseException as error:
                outcome = portable(error)
            pipe.send(outcome)


def _end_with(parent: int) -> None:
    """Wait until the `parent` process has gone, and then end this one with all that it started."""
    import psutil

    def lives() -> bool:
        return os.getppid() == parent if os.name == "posix" else psutil.pid_exists(parent)

    while lives():
        time.sleep(POLL)
    try:
        processes.end(processes.family(os.getpid()))
    finally:
        os._exit(1)
