"""The default executor of `minimize_async`: local processes that fail one at a time."""

import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor


class LocalPool(Executor):
    """One single-process loky pool per worker.

    In a shared pool one dead process takes every running evaluation with it. loky pickles by value,
    so classes from a notebook work, and scripts need no ``__main__`` guard.
    """

    def __init__(self, n_workers: int) -> None:
        self._pools: list[Any] = [None] * n_workers
        self._jobs: list[Future[Any] | None] = [None] * n_workers

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        """Run `fn` on a free worker; there must be one. A dead worker is replaced."""
        free = next(i for i, job in enumerate(self._jobs) if job is None or job.done())
        if self._pools[free] is None:
            self._pools[free] = ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),))
        try:
            job: Future[Any] = self._pools[free].submit(fn, *args, **kwargs)
        except BrokenExecutor:
            self._pools[free].shutdown(kill_workers=True)
            self._pools[free] = None
            return self.submit(fn, *args, **kwargs)
        self._jobs[free] = job
        return job

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """With `cancel_futures`, kill the busy workers and all that they started."""
        started = [pair for pair in zip(self._pools, self._jobs, strict=True) if pair[0] is not None]
        for pool, job in started:
            pool.shutdown(wait, kill_workers=cancel_futures and not (job and job.done()))


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, which stops us in good order, and do not outlive it."""
    if os.name != "posix":
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        return
    signal.signal(signal.SIGINT, lambda *_: None)  # unlike SIG_IGN, not passed on to a simulator

    def watch() -> None:
        from joblib.externals.loky.backend.utils import kill_process_tree

        while os.getppid() == parent:
            time.sleep(0.5)
        try:
            kill_process_tree(_Self())
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class _Self:
    """This process, as loky's `kill_process_tree` wants it."""

    def __init__(self) -> None:
        self.pid = os.getpid()

    def kill(self) -> None:
        os._exit(1)

    join = kill
