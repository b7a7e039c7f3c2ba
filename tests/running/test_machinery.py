"""The machinery's failure is never the design's, and no solver outlives an interrupt."""

import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import psutil
import pytest
from pymoo.core.evaluator import Evaluator
from pymoo.parallelization import DaskParallelization, JoblibParallelization, StarmapParallelization

from pymoo_mei import MEI, QMEI, JournalError, minimize_async, read_journal
from tests.helpers import Custom, alive, bowls, is_locked, run, slow_bowls, wait_for

START = [[0.1, 0.1], [0.9, 0.9], [0.2, 0.5]]


class Own(Evaluator):
    pass


def assert_goes_out_again(path, designs):
    assert not read_journal(path).get("failed").any()
    problem, before = Custom(), len(read_journal(path))
    res = run(problem, MEI(sampling=designs, journal=path), len(designs))
    assert res.pop.get("X").tolist() == designs and len(problem.calls) == len(designs) - before > 0


@pytest.mark.parametrize("evaluator", [Evaluator, Own])
@pytest.mark.parametrize("known", [True, False])
def test_a_closed_pool(path, evaluator, known):
    pool = ThreadPool(2)
    pool.close()
    runner = StarmapParallelization(pool.starmap if known else lambda *args: pool.starmap(*args))
    algorithm = QMEI(sampling=START, on_error="skip", retries=1, journal=path, evaluator=evaluator())
    with pytest.raises(ValueError, match="Pool not running"):
        run(Custom(elementwise_runner=runner), algorithm, 3)
    assert_goes_out_again(path, START)


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("how", ["cancel", "close"])
@pytest.mark.long(but=1)
def test_a_cluster_that_goes_away(path, dask_client, tmp_path, asynchronous, how):
    from distributed import Future

    def f(x):
        (tmp_path / "busy").touch()
        wait_for((tmp_path / "gone").exists)
        return bowls(x)

    def sabotage():
        wait_for(lambda: (tmp_path / "busy").exists() and len(dask_client.futures) == 3)
        if how == "close":
            dask_client.close()
        else:
            dask_client.cancel([Future(key, dask_client) for key in list(dask_client.futures)])

    algorithm = MEI(sampling=START, on_error="skip", journal=path)
    with ThreadPoolExecutor(1) as pool, pytest.raises(CancelledError, match="cluster"):
        pool.submit(sabotage)
        try:
            if asynchronous:
                options = {"n_workers": 3, "executor": dask_client.get_executor()}
                minimize_async(Custom(f), algorithm, ("n_eval", 3), **options)
            else:
                run(Custom(f, elementwise_runner=DaskParallelization(dask_client)), algorithm, 3)
        finally:
            (tmp_path / "gone").touch()
    assert_goes_out_again(path, START)


class Unloadable:
    def __reduce__(self):
        return __import__, ("a_module_that_the_workers_lack",)


class Fatal:
    def __reduce__(self):
        return os._exit, (3,)


def terminated(x):
    os.kill(os.getpid(), signal.SIGTERM)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"handle": threading.Lock()}, "cannot be sent"),
        ({"handle": Unloadable()}, "cannot load it"),
        ({"handle": Fatal()}, "before its evaluation began"),
        ({"f": terminated}, "exit code -15"),
    ],
)
@pytest.mark.long(but=1)
def test_a_worker_that_cannot_work(path, options, message):
    algorithm = MEI(sampling=START, on_error="skip", journal=path)
    with pytest.raises((TypeError, RuntimeError), match=message):
        minimize_async(Custom(**options), algorithm, ("n_eval", 3), n_workers=2)
    assert_goes_out_again(path, START)


def test_a_runner_that_lost_its_pool_inside_the_users_own_wrapper(path):
    with ThreadPool(1) as pool:
        inner = Custom(elementwise_runner=StarmapParallelization(pool.starmap))
        algorithm = MEI(sampling=START, on_error="skip", journal=path)
        with pytest.raises(TypeError, match="StarmapParallelization lost its pool"):
            minimize_async(Custom(inner.evaluate), algorithm, ("n_eval", 3), n_workers=1)
        with pytest.raises(TypeError, match="StarmapParallelization lost its pool"):
            run(pickle.loads(pickle.dumps(inner)), algorithm, 3)
    assert_goes_out_again(path, START)


@pytest.mark.parametrize("vectorised", [False, True])
def test_a_callback_that_raises_loses_nothing_and_blames_nobody(path, vectorised):
    def complain(X, out):
        raise KeyError("plot failed")

    problem = Custom(callback=complain)
    algorithm = MEI(sampling=START, on_error="skip", journal=path, evaluator=Own() if vectorised else None)
    with pytest.raises(KeyError, match="plot failed"):
        run(problem, algorithm, 3)
    assert read_journal(path).get("failed").tolist() == [False] * len(problem.calls) != []


def test_results_are_stored_while_a_callback_is_busy_and_awaited_when_it_raises(path):
    busy, raised = threading.Event(), threading.Event()

    def f(x):
        assert x[0] == 0.1 or (busy if x[0] == 0.9 else raised).wait(60)
        return bowls(x)

    def callback(algorithm):
        busy.set()
        wait_for(lambda: len(read_journal(path)) == 2, 20)
        threading.Timer(0.3, raised.set).start()
        raise KeyError

    options = {"n_workers": 3, "callback": callback}
    with ThreadPoolExecutor(3) as pool, pytest.raises(KeyError) as caught:
        minimize_async(Custom(f), MEI(sampling=START, journal=path), ("n_eval", 9), executor=pool, **options)
    assert len(caught.value.partial_result.pop) == len(read_journal(path)) == 3


def test_the_lock_holds_until_the_last_result_is_in(path):
    seen, over = [], threading.Event()

    def f(x):
        if x[0] == 0.9:
            over.wait(60)
            seen.append(is_locked(path))
        return bowls(x)

    algorithm = MEI(
        sampling=START[:2], journal=path, callback=lambda _: threading.Timer(0.2, over.set).start()
    )
    algorithm.setup(Custom(), termination=("n_gen", 1))
    algorithm.finalize()
    with ThreadPoolExecutor(2) as pool:
        minimize_async(Custom(f), algorithm, n_workers=2, executor=pool)
    assert seen == [True] and len(read_journal(path)) == 2 and not is_locked(path)


@pytest.mark.parametrize("resumed_meanwhile", [False, True])
@pytest.mark.long(but=1)
def test_a_thread_that_outlasts_an_interrupt(path, resumed_meanwhile):
    free, both = threading.Event(), threading.Barrier(2, timeout=60)

    def f(x):
        both.wait()
        assert x[0] != 0.9 or free.wait(60)
        return bowls(x)

    def interrupt(algorithm):
        raise KeyboardInterrupt

    with ThreadPoolExecutor(2) as pool:
        with pytest.raises(KeyboardInterrupt):
            options = {"n_workers": 2, "executor": pool, "callback": interrupt}
            minimize_async(Custom(f), MEI(sampling=START[:2], journal=path), ("n_eval", 2), **options)
        assert is_locked(path)
        again = MEI(journal=path).setup(Custom(), termination=("n_eval", 2)) if resumed_meanwhile else None
        free.set()
    if again:
        again.run()
    assert read_journal(path).get("X").tolist() == START[:2] and not is_locked(path)


SCRIPT = """
import multiprocessing, subprocess, sys, time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing.pool import ThreadPool
from pymoo.parallelization import JoblibParallelization, StarmapParallelization
from pymoo_mei import MEI, minimize_async
from tests.helpers import Custom, bowls, run

def f(x):
    if x[0] > 0.5 and way == "own process":
        solver = multiprocessing.Process(target=time.sleep, args=(600,))
        solver.start()
        print(solver.pid, file=open("pids", "w"), flush=True)
        solver.join()
    elif x[0] > 0.5:  # a script that starts the solver; and a simulator that believes whatever is left
        subprocess.run(["/bin/sh", "-c", "/bin/sleep 600 & echo $! >> pids; wait"])
    return bowls(x)

way, problem = sys.argv[1], Custom(f)
start = [[0.1, 0], [0.9, 0], [0.8, 0], [0.7, 0]]
timeout = 600 if way == "timeout" else None
algorithm = MEI(sampling=start, journal="run.jsonl", on_error="skip", retries=1, timeout=timeout)
bystander = subprocess.Popen(["/bin/sleep", "601"], start_new_session=True)
print(bystander.pid, file=open("bystander", "w"), flush=True)
if way in ("local", "threads", "processes"):
    executor = {"local": None, "threads": ThreadPoolExecutor(1), "processes": ProcessPoolExecutor(1)}[way]
    minimize_async(problem, algorithm, ("n_eval", 4), n_workers=1, executor=executor)
elif way.endswith("pool"):
    pool = ThreadPool(1) if way == "thread pool" else multiprocessing.Pool(1)
    problem.elementwise_runner = StarmapParallelization(pool.starmap)
elif way == "joblib":
    problem.elementwise_runner = JoblibParallelization(2)
run(problem, algorithm, 4)
"""
WAYS = [
    "serial",
    "timeout",
    "local",
    "threads",
    "processes",
    "thread pool",
    "process pool",
    "joblib",
    "own process",
]


@pytest.mark.parametrize(
    ("way", "send"), [*((way, os.kill) for way in WAYS), ("serial", os.killpg), ("local", os.killpg)]
)
@pytest.mark.long(but=3)
def test_no_solver_outlives_an_interrupt_and_python_exits(way, send, tmp_path, path):
    options = {
        "cwd": tmp_path,
        "env": {**os.environ, "PATH": str(tmp_path)},  # a slim container has no pgrep
        "start_new_session": True,
        "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        "stderr": subprocess.DEVNULL,
    }

    def listed(name):
        pids = (tmp_path / name).read_text().split() if (tmp_path / name).exists() else []
        return [each for each in psutil.process_iter() if str(each.pid) in pids and alive(each)]

    with subprocess.Popen([sys.executable, "-c", SCRIPT, way], **options) as process:
        try:
            wait_for(lambda: len(listed("pids")) == 1 + (way == "joblib") and len(read_journal(path)))
            send(process.pid, signal.SIGINT)
            assert process.wait(60) != 0
            assert listed("pids") == [] and len(listed("bystander")) == 1
        finally:
            for each in listed("pids") + listed("bystander"):
                each.kill()
            process.kill()
    assert read_journal(path).get("X").tolist() == [[0.1, 0]]


def test_an_interrupt_spares_the_solvers_of_another_run(tmp_path):
    def patient(x):
        subprocess.run("touch busy; until [ -e free ]; do sleep 0.05; done", shell=True, check=True)
        return bowls(x)

    def interrupted(x):
        others.append(pool.submit(run, Custom(patient), MEI(timeout=600), 1))
        wait_for((tmp_path / "busy").exists)
        raise KeyboardInterrupt

    others = []
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyboardInterrupt):
            run(Custom(interrupted), MEI(), 1)
        (tmp_path / "free").touch()
    assert others[0].result().success


def test_a_closed_pool_inside_the_users_own_wrapper(path):
    pool = ThreadPool(1)
    pool.close()
    inner = Custom(elementwise_runner=StarmapParallelization(pool.starmap))
    with pytest.raises(ValueError, match="Pool not running"):
        run(Custom(inner.evaluate), MEI(sampling=START, on_error="skip", journal=path), 3)
    assert_goes_out_again(path, START)


def test_joblib_starts_no_more_after_an_error():
    def f(x):
        time.sleep(0.05)
        raise OSError("mesh failed")

    problem = Custom(f, elementwise_runner=JoblibParallelization(2, backend="threading"))
    with pytest.raises(OSError, match="mesh"):
        run(problem, MEI(n_initial=60), 60)
    assert len(problem.calls) < 30


def test_a_running_design_cannot_be_abandoned():
    options = {"n_workers": 2, "callback": lambda algorithm: algorithm.abandon(algorithm.pending)}
    with ThreadPoolExecutor(1) as pool, pytest.raises(ValueError, match="being evaluated"):
        minimize_async(Custom(slow_bowls), MEI(sampling=START), ("n_eval", 3), executor=pool, **options)


def limited(soft, hard):
    code = (
        f"import resource; resource.setrlimit(resource.RLIMIT_NOFILE, ({soft}, {hard}))\n"
        "from pymoo_mei import MEI, minimize_async; from tests.helpers import Custom\n"
        "print(len(minimize_async(Custom(), MEI(n_initial=8), ('n_eval', 8), n_workers=8).pop))"
    )
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


@pytest.mark.long
def test_workers_make_room_for_their_open_files_or_are_refused():
    assert limited(16, 40).stdout == "8\n"
    assert "ValueError: n_workers=8 needs" in limited(24, 24).stderr


def test_a_checkpoint_that_its_journal_has_left_behind_is_refused_before_any_evaluation(path):
    algorithm = MEI(journal=path).setup(Custom(), termination=("n_eval", 10))
    algorithm.ask(2)
    checkpoint = pickle.loads(pickle.dumps(algorithm))
    algorithm.run()
    with pytest.raises(JournalError, match="checkpoint"):
        checkpoint.run()
    assert not checkpoint.problem.calls


@pytest.mark.long
def test_a_cluster_is_not_left_holding_results_that_it_would_compute_again(dask_client):
    held = []

    def look(algorithm):
        held.append(len(dask_client.futures))

    gc.disable()
    try:
        executor = dask_client.get_executor()
        minimize_async(Custom(), MEI(), ("n_eval", 12), n_workers=2, executor=executor, callback=look)
    finally:
        gc.enable()
    assert len(held) == 12 and held[-1] <= 4
