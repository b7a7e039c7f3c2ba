import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import psutil
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2

from pymoo_mei import EHI, MEI, minimize_async, read_journal
from pymoo_mei.problems import P1
from tests.helpers import R_BOWLS, Custom, alive, bowls, n_distinct, slow_bowls, wait_for

# Run with -c, the class lives in a __main__ that has no file, as in a notebook.
SCRIPT = """
import os, subprocess, sys
from pymoo.core.problem import ElementwiseProblem
from pymoo_mei import MEI, minimize_async

folder = sys.argv[1]

class Notebook(ElementwiseProblem):
    def _evaluate(self, x, out):
        if x[0] >= 0.8:
            code = f"import os, time; open({folder!r} + f'/{{os.getpid()}}.busy', 'w'); time.sleep(600)"
            subprocess.run([sys.executable, "-c", code])
        out["F"] = [x[0], 1 - x[0]]

algorithm = MEI(sampling=[[0.1], [0.9], [0.2], [0.3], [0.8]], journal=folder + "/run.jsonl")
minimize_async(Notebook(n_var=1, n_obj=2, xl=0, xu=1), algorithm, ("n_eval", 9), n_workers=2)
"""


def fatal(x):
    return os._exit(1) if x[0] == 0 else slow_bowls(x)


def test_local_processes():
    res = minimize_async(Custom(), MEI(R_BOWLS), ("n_eval", 17), n_workers=2, seed=1)
    workers = {int(pid) for pid in res.pop.get("pid")}
    assert res.reached and n_distinct(res.pop) == len(res.pop) == 17
    assert len(workers) == 2 and not any(map(psutil.pid_exists, workers))


def test_dask(dask_client):
    options = {"n_workers": 2, "executor": dask_client.get_executor(), "seed": 1}
    res = minimize_async(Custom(slow_bowls), EHI(R_BOWLS), ("n_eval", 15), **options)
    assert res.reached and len(res.pop) == 15 and len(set(res.pop.get("pid")) - {os.getpid()}) == 2


def test_one_slow_evaluation_holds_up_no_other():
    others_done = threading.Event()

    def f(x):
        if len(problem.calls) == 12:
            others_done.set()
        return bowls(x) if x[0] != 0.123 or others_done.wait(60) else None

    problem, algorithm = Custom(f), MEI(sampling=[[0.123, 0]], n_initial=6)
    with ThreadPoolExecutor(8) as pool:
        res = minimize_async(problem, algorithm, ("n_eval", 12), n_workers=2, executor=pool)
    assert not res.pop.get("failed").any() and 0.123 in res.pop.get("X")[-2:, 0]


def test_a_vectorised_problem_and_the_default_termination():
    with ThreadPoolExecutor(3) as pool:
        res = minimize_async(P1(), MEI([10, -23]), n_workers=3, executor=pool, seed=1)
    assert res.reached and len(res.pop) <= 48 and len(res.algorithm.pending) == 0


@pytest.mark.long
def test_a_dead_worker_loses_only_its_own_evaluation():
    start = [[1, 0], [0, 0], [0.5, 0.5], [0.3, 0.9]]
    with pytest.raises(Exception, match="terminated") as caught:
        minimize_async(Custom(fatal), MEI(sampling=start[:2]), ("n_eval", 2), n_workers=2)
    assert caught.value.partial_result.pop.get("X").tolist() == [[1, 0]]
    with pytest.warns(UserWarning, match="terminated"):
        res = minimize_async(Custom(fatal), MEI(sampling=start, on_error="skip"), ("n_eval", 4), n_workers=1)
    assert res.pop.get("failed").tolist() == [False, True, False, False]


@pytest.mark.parametrize("how", ["ctrl-c", "sigint to the parent", "kill -9"])
@pytest.mark.long(but=1)
def test_an_interruption_keeps_results_and_leaves_no_process(how, tmp_path):
    command = [sys.executable, "-c", SCRIPT, tmp_path]
    options = {
        "start_new_session": True,
        "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    }
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, **options) as process:
        try:
            wait_for(lambda: len(list(tmp_path.glob("*.busy"))) == 2)
            family = psutil.Process(process.pid).children(recursive=True)
            send = os.killpg if how == "ctrl-c" else os.kill
            send(process.pid, signal.SIGKILL if how == "kill -9" else signal.SIGINT)
            assert process.wait(60) != 0 and len(family) >= 4
            wait_for(lambda: not any(map(alive, family)), 30)
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    assert sorted(read_journal(tmp_path / "run.jsonl").get("X")[:, 0]) == [0.1, 0.2, 0.3]


def test_a_closed_executor_is_no_failure_of_a_design():
    pool = ThreadPoolExecutor(1)
    pool.shutdown()
    with pytest.raises(RuntimeError, match="shutdown") as caught:
        minimize_async(Custom(), MEI(on_error="skip"), ("n_eval", 5), n_workers=2, executor=pool)
    assert len(caught.value.partial_result.pop) == 0


@pytest.mark.parametrize(
    ("algorithm", "options", "message"),
    [
        (NSGA2(), {"n_workers": 2}, "MEI"),
        (MEI().setup(P1()), {"n_workers": 2}, "set up already"),
        (MEI(), {"n_workers": 0}, "n_workers"),
        (MEI(), {"n_workers": 2, "executor": "dask"}, "get_executor"),
        (MEI(), {"n_workers": 2, "verbos": True}, "verbose"),
    ],
)
def test_bad_input(algorithm, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize_async(Custom(), algorithm, ("n_eval", 5), **options)


@pytest.mark.long
def test_a_broken_shared_pool_blames_no_design():
    algorithm = MEI(sampling=[[1, 0], [0, 0]], on_error="skip")
    pool = ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))
    with pool, pytest.raises(BrokenExecutor) as caught:
        minimize_async(Custom(fatal), algorithm, ("n_eval", 2), n_workers=2, executor=pool)
    assert not caught.value.partial_result.pop.get("failed").any()


def test_a_finished_run_by_generations_is_not_extended(tmp_path):
    algorithm = MEI(journal=tmp_path / "run.jsonl")
    with ThreadPoolExecutor(4) as pool:
        runs = [minimize_async(P1(), algorithm, ("n_gen", 6), n_workers=4, executor=pool) for _ in "ab"]
    assert len(runs[0].pop) == len(runs[1].pop) >= 6
