"""`timeout=` and `retries=`."""

import json
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from multiprocessing.pool import ThreadPool
from pathlib import Path

import numpy as np
import psutil
import pytest
from pymoo.core.problem import Problem
from pymoo.parallelization import JoblibParallelization, StarmapParallelization

from pymoo_mei import MEI, QMEI, minimize_async, read_journal
from tests.helpers import R_BOWLS, Custom, alive, bowls, run

START = [[0.1, 0.1], [0.9, 0.9], [0.2, 0.5]]
STUBBORN = "import signal, time; signal.signal(signal.SIGTERM, signal.SIG_IGN); time.sleep(600)"


class Hanging:
    """Past x = 0.8, starts a solver that ignores SIGTERM and one that loses its parent, and hangs."""

    def __init__(self, folder, times=np.inf):
        self.log, self.times = Path(folder) / "pids", times

    def __call__(self, x):
        if x[0] > 0.8 and len(self.pids()) < 2 * self.times:
            solver = subprocess.Popen([sys.executable, "-c", STUBBORN])
            with self.log.open("a") as log:
                print(solver.pid, file=log, flush=True)
                subprocess.run("sleep 600 & echo $!", shell=True, stdout=log)
            solver.wait()
        return bowls(x)

    def pids(self):
        return [int(pid) for pid in self.log.read_text().split()] if self.log.exists() else []

    def survivors(self):
        return [process for process in psutil.process_iter() if process.pid in self.pids() and alive(process)]


class Vectorised(Problem):
    def __init__(self, f):
        super().__init__(n_var=2, n_obj=2, xl=0, xu=1)
        self.f = f

    def _evaluate(self, X, out, *args, **kwargs):
        out["F"] = np.array([self.f(x) for x in X])


WAYS = ["serial", "vectorised", "thread pool", "process pool", "joblib", "async", "async threads", "dask"]


def go(way, f, algorithm, budget, request):
    with ExitStack() as stack:
        problem, executor = Vectorised(f) if way == "vectorised" else Custom(f), None
        if way.endswith("pool"):
            pool = ThreadPool(2) if way == "thread pool" else multiprocessing.get_context("spawn").Pool(2)
            problem.elementwise_runner = StarmapParallelization(stack.enter_context(pool).starmap)
        elif way == "joblib":
            problem.elementwise_runner = JoblibParallelization(2)
        elif way == "async threads":
            executor = stack.enter_context(ThreadPoolExecutor(2))
        elif way == "dask":
            executor = request.getfixturevalue("dask_client").get_executor()
        if way in WAYS[:5]:
            return run(problem, algorithm, budget)
        return minimize_async(problem, algorithm, ("n_eval", budget), n_workers=2, executor=executor, seed=1)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.long(but=1)
def test_a_time_out_ends_the_solvers_and_fails_only_its_design(way, tmp_path, request):
    f = Hanging(tmp_path)
    with pytest.warns(UserWarning, match="took over 1 seconds"):
        res = go(way, f, MEI(sampling=START, timeout=1), 3, request)
    assert {x[0]: failed for x, failed in zip(*res.pop.get("X", "failed"), strict=True)} == {
        0.1: False,
        0.9: True,
        0.2: False,
    }
    assert any(str(error).startswith("TimeoutError") for error in res.pop.get("error"))
    assert len(f.pids()) == 2 and f.survivors() == []


@pytest.mark.long
def test_a_retry_follows_a_time_out_and_is_journalled(tmp_path, path):
    f = Hanging(tmp_path, times=1)
    res = run(Custom(f), MEI(sampling=START, timeout=1, retries=1, journal=path), 3)
    assert not res.pop.get("failed").any() and f.survivors() == []
    results = [line for line in map(json.loads, path.read_text().splitlines()) if "f" in line]
    assert {line["x"][0]: line.get("attempts") for line in results} == {0.1: None, 0.9: 2, 0.2: None}


def test_a_time_limit_changes_no_design_and_keeps_its_worker():
    res = run(Custom(), QMEI(R_BOWLS, timeout=600), 16)
    np.testing.assert_array_equal(res.pop.get("X"), run(Custom(), QMEI(R_BOWLS), 16).pop.get("X"))
    (worker,) = {int(pid) for pid in res.pop.get("pid")}
    assert worker != os.getpid() and not psutil.pid_exists(worker)


class SlowToLoad:
    def __call__(self, x):
        return bowls(x)

    def __reduce__(self):
        return load_slowly, ()


def load_slowly():
    time.sleep(1.5)
    return SlowToLoad()


def test_starting_a_worker_does_not_count_against_the_limit():
    assert not run(Custom(SlowToLoad()), MEI(timeout=1), 1).pop[0].get("failed")


def test_a_problem_that_cannot_be_sent_is_refused_and_blames_no_design(path):
    problem = Custom(lock=threading.Lock())
    with pytest.raises(TypeError, match="cannot be sent"):
        run(problem, MEI(timeout=5, retries=2, on_error="skip", journal=path), 5)
    assert not problem.calls and not len(read_journal(path))


class Flaky:
    """Raises on a design's first `times` attempts."""

    def __init__(self, folder, times):
        self.folder, self.times = Path(folder), times

    def __call__(self, x):
        with (self.folder / f"{x[0]}-{x[1]}.attempts").open("a") as log:
            log.write("x")
            if log.tell() <= self.times:
                raise OSError("no licence")
        return bowls(x)

    def attempts(self):
        return [len(log.read_text()) for log in self.folder.glob("*.attempts")]


@pytest.mark.parametrize("way", [way for way in WAYS if way != "vectorised"])
@pytest.mark.long(but=2)
def test_retries_cost_no_budget(way, tmp_path, request):
    f = Flaky(tmp_path, 2)
    res = go(way, f, QMEI(R_BOWLS, retries=2), 10, request)
    assert f.attempts() == [3] * 10 and len(res.pop) == 10 and not res.pop.get("failed").any()
    if way in WAYS[:5]:
        np.testing.assert_array_equal(res.pop.get("X"), run(Custom(), QMEI(R_BOWLS), 10).pop.get("X"))


def test_a_vectorised_problem_is_retried(tmp_path):
    res = run(Vectorised(Flaky(tmp_path, 1)), QMEI(retries=1), 10)
    assert len(res.pop) == 10 and not res.pop.get("failed").any()


@pytest.mark.filterwarnings("ignore:Skipping")
def test_a_vectorised_problems_retries_go_out_one_by_one(tmp_path):
    f = Flaky(tmp_path, 99)
    run(Vectorised(f), MEI(sampling=START, retries=2, on_error="skip"), 3)
    assert sorted(f.attempts()) == [3, 3, 4]  # the batch ended at its first design


def test_after_the_last_retry_on_error_decides(tmp_path):
    f = Flaky(tmp_path, 99)
    with pytest.raises(OSError, match="no licence"):
        run(Custom(f), MEI(sampling=START[:1], retries=2), 1)
    assert f.attempts() == [3]
    with pytest.warns(UserWarning, match="no licence"):
        res = run(Custom(f), MEI(sampling=START[:1], retries=2, on_error="skip"), 1)
    assert f.attempts() == [6] and res.pop[0].get("error") == "OSError: no licence"


@pytest.mark.filterwarnings("ignore:Skipping")
@pytest.mark.parametrize(("flaky", "region", "avoided"), [(True, 0.9, 0), (False, 0.9, 1), (True, 0.3, 7)])
def test_failures_that_bad_luck_explains_condemn_no_region(flaky, region, avoided):
    def f(x):
        first = sum(np.array_equal(x, earlier) for earlier in problem.calls) == 1
        if x[0] > region or (flaky and first and x[1]):
            raise OSError
        return bowls(x)

    problem, start = Custom(f), [[(i + 0.5) / 10, i % 2] for i in range(10)]
    res = run(problem, MEI(sampling=start, retries=3, on_error="skip"), 10)
    assert res.pop.get("failed").sum() == max(avoided, 1)
    assert res.algorithm.campaign.planner.observations().avoided.sum() == avoided


def test_nan_is_an_answer_and_is_not_retried():
    problem = Custom(lambda x: np.nan)
    assert run(problem, MEI(retries=3), 4).pop.get("failed").all() and len(problem.calls) == 4


def test_the_table_counts_failures(capsys):
    res = run(Custom(lambda x: None if x[0] > 0.6 else bowls(x)), MEI(), 10, verbose=True)
    assert int(capsys.readouterr().out.split("|")[-1]) == res.pop.get("failed").sum() > 0
