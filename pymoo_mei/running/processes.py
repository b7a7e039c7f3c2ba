"""Finding and ending the processes that a simulator has started."""

import multiprocessing
import os
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

GRACE = 1.0  # seconds between asking a solver to end, so that it can hand its licence back, and killing it
TICK = 0.01  # start times are rounded down to this
HELPERS = ("resource_tracker", "multiprocessing.forkserver")  # Python's own, started on demand
MARK = "PYMOO_MEI_ATTEMPT"  # in the environment of a study's solver
WORKERS: set[int] = set()  # our own worker processes, each of which its run ends in order


def now() -> float:
    """The time on the clock of `started_since`. Linux counts a process's start from the boot."""
    return time.clock_gettime(time.CLOCK_BOOTTIME) if sys.platform == "linux" else time.time()


def started_since(moment: float, *, spare_pools: bool, orphans: bool) -> list[Any]:
    """Our descendants that are no older than `moment`, except what belongs to the `WORKERS` of any run.

    `spare_pools` leaves out the workers of multiprocessing, joblib and Dask too. `orphans` adds those
    of our process group that have lost their parent, as a solver does when Ctrl-C ends its script.
    """
    import psutil

    moment += psutil.boot_time() if sys.platform == "linux" else 0.0
    spared = {child.pid for child in multiprocessing.active_children()} if spare_pools else set()
    spared |= {pid for leader in list(WORKERS) for pid in (leader, *(p.pid for p in family(leader)))}
    found = []
    for process in psutil.Process().children(recursive=True) + (_orphans() if orphans else []):
        with suppress(psutil.Error):
            helper = any(name in " ".join(process.cmdline()) for name in HELPERS)
            if process.create_time() >= moment - TICK and process.pid not in spared and not helper:
                found.append(process)
    return found


def marked(mark: str) -> list[Any]:
    """The living processes that have inherited this value of MARK, whoever their parents are by now."""
    import psutil

    found = []
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            if (process := psutil.Process(pid)).environ().get(MARK) == mark and _is_alive(process):
                found.append(process)
    return found


def family(leader: int) -> list[Any]:
    """The descendants of a worker, and those that have lost their parent but are in its session."""
    import psutil

    found = set()
    with suppress(psutil.Error):
        found.update(psutil.Process(leader).children(recursive=True))
    if os.name == "posix":
        for pid in psutil.pids():
            with suppress(OSError, psutil.Error):
                if pid != leader and os.getsid(pid) == leader:
                    found.add(psutil.Process(pid))
    return list(filter(_is_alive, found))


def end(processes: Iterable[Any]) -> None:
    """Ask `processes` to end, and kill those that do not, with whatever they have started meanwhile."""
    import psutil

    # Parents first. One that saw its child die might report a wrong result.
    left, deadline = sorted(processes, key=_birth), time.monotonic() + GRACE
    for process in left:
        with suppress(psutil.Error):
            process.terminate()
    while (left := list(filter(_is_alive, left))) and time.monotonic() < deadline:
        time.sleep(TICK)
    for process in left:
        with suppress(psutil.Error):
            for member in [*process.children(recursive=True), process][::-1]:
                with suppress(psutil.Error):
                    member.kill()


def children_have_ended() -> tuple[float, ...]:
    """A value that changes whenever a child process ends and is waited for. On Windows it never does."""
    if os.name != "posix":
        return ()
    import resource

    return tuple(resource.getrusage(resource.RUSAGE_CHILDREN))


def _orphans() -> list[Any]:
    """The members of our process group that have lost their parent, with their descendants."""
    import psutil

    found = []
    for process in psutil.process_iter():
        with suppress(OSError, psutil.Error):
            parent = process.ppid()
            adopted = parent == 1 or os.getsid(parent) != os.getsid(0)
            if adopted and os.getpgid(process.pid) == os.getpgrp() and process.pid != os.getpid():
                found += [process, *process.children(recursive=True)]
    return found


def _birth(process: Any) -> tuple[float, int]:
    import psutil

    try:
        return process.create_time(), process.pid
    except psutil.Error:
        return 0.0, process.pid


def _is_alive(process: Any) -> bool:
    import psutil

    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False
