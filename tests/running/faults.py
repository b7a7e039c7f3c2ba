"""Runs that suffer a seeded schedule of faults, each resumed until it ends. `test_faults.py` judges them.

Every sitting is a forked process, so kills and interrupts are real. Usage: FOLDER FIRST_SEED LAST_SEED.
"""

import errno
import json
import logging
import os
import random
import signal
import sys
import tempfile
import threading
import time
import traceback
import warnings
from collections import Counter
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack
from multiprocessing.pool import ThreadPool
from pathlib import Path

from pymoo.parallelization import StarmapParallelization

from pymoo_mei import QMEI, minimize_async, read_journal
from tests.helpers import R_BOWLS, Custom, bowls, run, wait_for

BUDGET = 10
MODES = ("serial", "batches", "asynchronous")
FAULTS = {
    "simulator": ("kill", "interrupt", "error"),
    "callback": ("kill", "interrupt", "error"),
    "write": ("kill", "interrupt", "raised interrupt", "full once", "full"),
    "submit": ("cancel", "broken"),
}


class Planned(Exception):
    pass


class Sitting:
    """One go at the run. `faults` maps a place and the count of visits to it to what happens there."""

    def __init__(self, folder, faults, rng):
        self.folder, self.faults, self.rng, self.journal = folder, faults, rng, folder / "run.jsonl"
        self.visits, self.full, self.gate, self.mutex = Counter(), False, threading.Lock(), threading.Lock()
        self.finished = []

    def note(self, name, value):
        with open(self.folder / name, "a") as file:
            file.write(json.dumps(value) + "\n")

    def visit(self, place):
        with self.mutex:
            self.visits[place] += 1
            fault = self.faults.get((place, self.visits[place]))
        if fault:
            self.note("faults", f"{place}: {fault}")
        return fault

    def unsaved(self):
        stored = [x.tolist() for path in self.folder.glob("*.jsonl") for x in self.designs_in(path)]
        return [x for x in list(self.finished) if x not in stored]

    def designs_in(self, path):
        try:
            return read_journal(path).get("X")
        except FileNotFoundError:
            return []

    def suffer(self, fault):
        if fault == "kill":
            # This thread is busy, and no more simulators may return. The others' results must get saved.
            self.gate.acquire()
            try:
                wait_for(lambda: not self.unsaved(), 20)
            except AssertionError:
                self.note("complaints", "a finished evaluation was not saved while a thread was busy")
            os.kill(os.getpid(), signal.SIGKILL)
        elif fault == "interrupt":
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        elif fault == "error":
            raise Planned

    def simulate(self, x):
        self.suffer(self.visit("simulator"))
        time.sleep(self.rng.random() * 0.004)
        with self.gate:
            self.note("finished", x.tolist())
            self.finished.append(x.tolist())
        return bowls(x)

    def write(self, file, data):
        fault = self.visit("write")
        self.full |= fault == "full"
        if fault == "interrupt":
            self.suffer(fault)
        elif fault or self.full:
            file.write(data[: self.rng.randrange(len(data))])
            file.flush()
            if fault == "kill":  # the one window: these have returned, and are not written yet
                self.gate.acquire(timeout=1)
                for x in self.unsaved():
                    self.note("window", x)
                os.kill(os.getpid(), signal.SIGKILL)
            raise KeyboardInterrupt if fault == "raised interrupt" else OSError(errno.ENOSPC, "No space")
        return file.write(data)

    def sit(self, mode):
        sitting, plain_open = self, Path.open

        class File:
            def __init__(self, file):
                self.file = file

            def __enter__(self):
                return self

            def __exit__(self, *_):
                self.file.close()

            def __getattr__(self, name):
                return getattr(self.file, name)

            def write(self, data):
                return sitting.write(self.file, data)

        def faulty_open(path, mode="r", *args, **kwargs):
            file = plain_open(path, mode, *args, **kwargs)
            return File(file) if path == self.journal and mode == "ab" else file

        class Cluster(ThreadPoolExecutor):
            def submit(self, *args):
                fault = sitting.visit("submit")
                if fault == "broken":
                    raise BrokenExecutor
                if fault is None:
                    return super().submit(*args)
                future = Future()
                threading.Timer(0.002, future.cancel).start()
                return future

        Path.open, tempfile.tempdir = faulty_open, str(self.folder)
        algorithm = QMEI(R_BOWLS, batch_size=3, journal=self.journal)
        options = {"callback": lambda _: self.suffer(self.visit("callback")), "seed": 1}
        with ExitStack() as stack:
            problem = Custom(self.simulate)
            if mode == "asynchronous":
                options |= {"n_workers": 3, "executor": stack.enter_context(Cluster(3))}
                return minimize_async(problem, algorithm, ("n_eval", BUDGET), **options)
            if mode == "batches":
                problem.elementwise_runner = StarmapParallelization(
                    stack.enter_context(ThreadPool(3)).starmap
                )
            return run(problem, algorithm, BUDGET, **options)


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def fork_sitting(folder, mode, faults, rng):
    """Whether the run came to its end."""
    sitting = Sitting(folder, faults, random.Random(rng.random()))
    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    code = 1
    try:
        signal.alarm(120)
        res = sitting.sit(mode)
        sitting.note("result", res.pop.get("X").tolist())
        code = 0
    except (KeyboardInterrupt, Planned, CancelledError, BrokenExecutor):
        pass
    except BaseException as error:
        if getattr(error, "errno", None) != errno.ENOSPC:
            sitting.note("complaints", traceback.format_exc())
    finally:
        os._exit(code)


def endure(folder, seed):
    rng = random.Random(seed)
    folder.mkdir()
    modes = [MODES[seed % 3]] if seed % 4 else MODES  # every fourth run changes its way on resuming
    for _ in range(rng.randint(2, 5)):
        mode = rng.choice(modes)
        places = [place for place in FAULTS if place != "submit" or mode == "asynchronous"]
        chosen = rng.choices(places, k=rng.choice([1, 1, 2]))
        faults = {(place, rng.randint(1, 6)): rng.choice(FAULTS[place]) for place in chosen}
        # Two interrupts mean "stop now, whatever it costs".
        if sum("interrupt" in fault for fault in faults.values()) > 1:
            faults.popitem()
        fork_sitting(folder, mode, faults, rng)
    assert fork_sitting(folder, rng.choice(modes), {}, rng), folder


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as scratch:  # import once what every sitting needs
        run(Custom(), QMEI(batch_size=3, journal=f"{scratch}/warm-up"), BUDGET)
        import psutil  # noqa: F401
    for seed in range(int(sys.argv[2]), int(sys.argv[3]) + 1):
        endure(Path(sys.argv[1]).resolve() / str(seed), seed)
