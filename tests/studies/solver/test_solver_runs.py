"""Steps, and telling a design's failure from the set-up's and from a stop."""

import json
import os
import signal
import sys

import psutil
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize

from pymoo_mei import Study
from tests.studies.helpers import (
    HEAD,
    HELD,
    PYTHON,
    calls,
    cli,
    evaluations,
    is_alive,
    posix,
    start,
    study,
    wait_for,
)

FIRST = "len(open('../../calls.txt').readlines())"
BACKGROUND = """
import subprocess
child = subprocess.Popen([sys.executable, '-S', '-c', {code!r}], start_new_session={own}, env={{}})
open('../../child', 'w').write(str(child.pid))
"""


def statuses(tmp_path):
    return [(row["folder"], row["status"] == "failed") for row in evaluations(tmp_path)]


def test_steps_with_their_input_environment_and_exit_codes(tmp_path, monkeypatch):
    monkeypatch.setenv("OLD", "kept")
    (tmp_path / "keys").write_text("{{ x }}")
    first = "import sys; open('mesh', 'w').write(sys.stdin.read()); sys.exit(3)"
    extra = "assert (float(sys.stdin.read()), os.environ['A'], os.environ['B']) == (x, f'kept:{y}', '4')"
    steps = [
        {"command": [*PYTHON, "-c", first], "stdin": "keys", "exit_codes": [3]},
        {"command": [*PYTHON, "solver.py"], "stdin": "mesh", "env": {"B": 4}},
    ]
    run = {"command": None, "steps": steps, "env": {"A": "$OLD:{{ y }}", "B": "1"}}
    assert cli("run", study(tmp_path, extra=extra, budget=1, **run)).code == 0
    del steps[0]["exit_codes"]
    assert "exited with code 3 at step 1" in cli("run", study(tmp_path, extra=extra, budget=2, **run)).out
    assert len(calls(tmp_path)) == 1


@pytest.mark.parametrize(
    ("run", "said"),
    [
        ({"command": ["python", "<", "in"]}, "stdin ="),
        ({"command": ["python", ">out.txt"]}, "stdout.txt"),
        ({"command": ["python", "2>&1"]}, "shell's sign"),
        ({"command": ["python", "&&", "post"]}, "steps"),
        ({"command": ["python", "|", "tee"]}, '"sh", "-c"'),
        ({"command": ["N=4", "python"]}, "under env"),
        ({"command": ["qsub", "job"]}, "wait_for"),
        ({"stdin": "solvr.py"}, 'Did you mean "solver.py"'),
        ({"steps": [{"command": ["python"]}]}, "Make it one of them"),
        ({"command": None, "steps": [["python"]]}, "write [{ command"),
        ({"command": None, "steps": [{"command": ["python"]}, {"command": ["nowhere"]}]}, "steps[1].command"),
        ({"command": None, "steps": [{"command": ["python"], "exit_code": 1}]}, 'Did you mean "exit_codes"'),
        ({"exit_codes": 0}, "such as [0, 1]"),
        ({"env": {"A": [1]}}, "run.env.A"),
        ({"env": {"A": "{{ z }}"}}, "is no variable"),
        ({"fail_on": ["*ERROR"]}, r"\*ERROR"),
        ({"require": ["a|"]}, "found in any output"),
        ({"wait_for": "/tmp/done"}, "its own folder"),
        ({"slurm": {"wait": True}}, "Leave it out"),
        ({"slurm": {"budget": 3}}, "move this line up"),
        ({"slurm": {"n": 3}}, "long options"),
    ],
)
def test_a_mistake_in_the_set_up_is_refused_beforehand(tmp_path, run, said):
    path = study(tmp_path, **run)
    for command in ("check", "run"):
        done = cli(command, path)
        assert done.code == 1 and said in done.err
    assert not (tmp_path / "s-runs").exists()


@pytest.mark.parametrize(
    ("entry", "said"),
    [
        ("mass = { column = 0 }", "counted from 1"),
        ("mass = { column = 1, pattern = '(.)' }", "one pattern or one column"),
        ("mass = { take = 'maximum' }", 'Did you mean "max"'),
        ("mass = { file = '../out' }", "its own folder"),
        ("mass = { file = '{{ x }}.dat' }", "Write *"),
        ("mass = { pattern = 'm' }", "one group"),
        ("x = { column = 1 }", "a variable or a formula"),
    ],
)
def test_a_mistake_in_an_output_is_refused(tmp_path, entry, said):
    assert said in cli("check", study(tmp_path, f"{HEAD}[outputs]\n{entry}")).err


def test_check_shows_the_filled_files_and_evaluates_nothing(tmp_path):
    (tmp_path / "in").write_text("title\nx = {{ x:6.3f }} {{ y }}")
    done = cli("check", study(tmp_path, "start = [{ x = 0.25, y = 1 }]" + HEAD, templates=["in"]))
    assert "2 | x =  0.250 1.0" in done.out and "strength > 104" in done.out
    assert sorted(os.listdir(tmp_path)) == ["in", "s.toml", "solver.py"]


def test_one_evaluation_is_enough_to_get_the_reading_right(tmp_path):
    extra = "open('f.dat', 'w').write(f'# t lift\\n1 7\\n2 {x}')"
    head = HEAD.replace("mass", "lift") + "[outputs]\nlift = { file = 'f.dat', column = 'Lyft' }"
    assert 'Did you mean "lift"' in cli("run", study(tmp_path, head, extra), "--limit", 1).err
    path = study(tmp_path, head.replace("Lyft", "lift"), extra)
    assert "lift = 0.5" in cli("check", path).out
    assert "[3/4]" in cli("run", path, "--limit", 2).out and len(calls(tmp_path)) == 3


def test_wrong_guesses_at_the_reading_pay_for_nothing_twice(tmp_path):
    assert "same way" in cli("run", study(tmp_path, patterns={"mass": "a(b)"}, budget=6)).err
    path = study(tmp_path, patterns={"mass": "c(d)"}, budget=6)
    assert "still give no result" in cli("run", path, "--limit", 1).err and len(calls(tmp_path)) == 5
    cli("run", path, "--limit", 0)
    assert not evaluations(tmp_path)
    assert cli("run", study(tmp_path, budget=5)).code == 0
    assert len(calls(tmp_path)) == len(evaluations(tmp_path)) == 5


@posix
def test_a_program_that_a_script_or_a_queue_lacks_blames_no_design(tmp_path):
    (tmp_path / "qsub").write_text("#!/bin/sh\necho 'unknown queue' >&2; exit 2")
    (tmp_path / "qsub").chmod(0o755)
    for run in ({"command": ["sh", "-c", "no-such-solver"]}, {"command": ["./qsub"], "wait_for": "done"}):
        for _ in range(2):
            assert "No design is blamed" in cli("run", study(tmp_path, **run)).err and not evaluations(
                tmp_path
            )


@posix
def test_a_later_step_runs_what_an_earlier_one_made(tmp_path):
    make = "printf '#!/bin/sh\\necho mass = 1, strength = 2$UNSET' > built; chmod +x built"
    steps = [{"command": ["sh", "-c", make]}, {"command": ["./built"], "env": {"UNSET": "$NO_SUCH_NAME"}}]
    assert "strength = 2\n" in cli("run", study(tmp_path, command=None, steps=steps, budget=1)).out


@posix
def test_a_solver_whose_run_and_supervisor_were_killed_is_ended_before_the_next(tmp_path):
    with start(path := study(tmp_path, extra=f"if {FIRST} == 1: time.sleep(99)", budget=1)) as process:
        wait_for(lambda: calls(tmp_path))
        process.kill()
    psutil.Process(calls(tmp_path)[0][0]).parent().kill()
    assert cli("run", path).code == 0 and not is_alive(calls(tmp_path)[0][0])


def test_a_solver_that_exits_with_0_after_diverging(tmp_path):
    extra = "print('FATAL: diverged' if x > 0.6 else 'converged' if x > 0.4 else '', file=sys.stderr)"
    cli("run", study(tmp_path, extra=extra, fail_on=["FATAL"], require=["^converged"]))
    found = {(float(row["x"]) > 0.4) + (float(row["x"]) > 0.6): row["error"] for row in evaluations(tmp_path)}
    assert "did not print" in found[0] and not found[1] and 'printed "FATAL: diverged"' in found[2]


def test_first_failures_that_are_alike_stop_the_run_once(tmp_path):
    path = study(tmp_path, extra="sys.exit(f'no licence at {time.time()}')", budget=7)
    done = cli("run", path)
    assert done.code == 1 and "all failed in the same way" in done.err and "no licence" in done.err
    assert len(calls(tmp_path)) == 5
    assert "[7/7]" in cli("run", path).out


@posix
@pytest.mark.parametrize(
    "stop", ["os.kill(os.getpid(), 15)", "sys.exit(143)", "os.kill(os.getppid(), 9); time.sleep(99)"]
)
def test_a_stop_from_outside_sends_the_design_out_again(tmp_path, stop):
    assert cli("run", study(tmp_path, extra=f"if {FIRST} == 1: {stop}", budget=1)).code == 0
    (pid, first), (_, second) = calls(tmp_path)
    assert first == second and statuses(tmp_path) == [("0002", False)] and not is_alive(pid)


@posix
def test_stops_without_end_stop_the_run_and_only_a_crash_or_memory_is_the_designs(tmp_path):
    for number, said, count in (
        (signal.SIGXCPU, "Raise that limit", 3),
        (9, "too much memory", 6),
        (11, "signal 11", 7),
    ):
        done = cli("run", study(tmp_path, extra=f"os.kill(os.getpid(), {int(number)})", budget=1))
        assert said in done.err and len(calls(tmp_path)) == count
        assert len(evaluations(tmp_path)) == (number != signal.SIGXCPU)


@posix
def test_other_algorithms_get_a_stopped_design_again_too(tmp_path):
    stop = f"if {FIRST.replace('../..', '../../..')} == 1: os.kill(os.getpid(), 15)"
    res = minimize(Study.load(study(tmp_path, extra=stop)).problem, NSGA2(pop_size=2), ("n_gen", 1), seed=1)
    assert (res.pop.get("F") < 200).all() and len(calls(tmp_path)) == 3


def test_a_solver_in_the_background_is_awaited_though_an_early_value_is_there(tmp_path):
    code = "import time; time.sleep(0.3); print('mass = 8', flush=True); time.sleep(1.5); print('mass = 7')"
    cli("run", study(tmp_path, extra=BACKGROUND.format(code=code, own=True), budget=1))
    assert evaluations(tmp_path)[0]["mass"] == "7.0"


@pytest.mark.parametrize("timeout", [None, 60])
@pytest.mark.long(but=1)
def test_an_idle_helper_is_not_awaited(tmp_path, timeout):
    extra = BACKGROUND.format(code="import time; time.sleep(99)", own=False)
    assert cli("run", study(tmp_path, extra=extra, budget=1, timeout=timeout)).code == 0
    pid = int((tmp_path / "child").read_text())
    assert is_alive(pid) == (timeout is None)
    if timeout is None:
        psutil.Process(pid).kill()


@posix
@pytest.mark.parametrize("then", ["sys.exit()", "time.sleep(99)"])
@pytest.mark.long(but=1)
def test_nothing_outlives_the_time_out(tmp_path, then):
    code = "import os, signal, time; signal.signal(15, signal.SIG_IGN)\nif os.fork(): os._exit(0)\n"
    code += "open('../../child', 'w').write(str(os.getpid())); time.sleep(99)"
    cli("run", study(tmp_path, extra=BACKGROUND.format(code=code, own=True) + then, budget=1, timeout=1.5))
    assert "took over 1.5" in evaluations(tmp_path)[0]["error"]
    assert not is_alive(int((tmp_path / "child").read_text()))


@posix
@pytest.mark.long
def test_a_job_of_another_queue_is_awaited_through_an_interrupt(tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "case" / "done").touch()
    path = study(tmp_path, budget=1, wait_for="case/done", results="out", templates=["case"])
    folder = tmp_path / "s-runs" / "0001"
    with start(path) as process:
        wait_for((folder / ".exit.json").exists)
        process.terminate()
    assert not evaluations(tmp_path)
    (folder / "out").write_text("mass = 1\nstrength = 2")
    (folder / "case" / "done").touch()
    assert cli("run", path).code == 0 and len(calls(tmp_path)) == 1
    late = study(tmp_path, budget=2, wait_for="done", timeout=1)
    assert "took over 1 seconds" in cli("run", late).out


@posix
def test_a_study_that_is_renamed_while_it_solves_loses_nothing(tmp_path):
    (home := tmp_path / "old").mkdir()
    steps = [
        {"command": [*PYTHON, "-c", f"import os, time; open('begun', 'w')\n{HELD}"]},
        {"command": [*PYTHON, "solver.py"]},
    ]
    with start(study(home, command=None, steps=steps, budget=1)) as process:
        wait_for((home / "s-runs" / "0001" / "begun").exists)
        process.kill()
    home = home.rename(tmp_path / "new")
    (home / "go").touch()
    assert cli("run", home / "s.toml").code == 0 and statuses(home) == [("0001", False)]


@posix
@pytest.mark.long
def test_dask_neither_limits_the_threads_nor_solves_twice_after_losing_a_worker(
    tmp_path, dask_client, monkeypatch
):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setenv("MKL_NUM_THREADS", "3")
    extra = f"assert (os.getenv('OMP_NUM_THREADS'), os.getenv('MKL_NUM_THREADS')) == (None, '3')\n{HELD}"
    workers, taken = set(dask_client.run(os.getpid).values()), tmp_path / "s-runs" / "0001" / ".taken"
    with start(
        study(tmp_path, extra=extra, budget=1), "--scheduler", dask_client.scheduler.address
    ) as process:
        wait_for(lambda: calls(tmp_path) and taken.exists())
        taken.unlink()
        next(each for each in psutil.Process(calls(tmp_path)[0][0]).parents() if each.pid in workers).kill()
        wait_for(lambda: taken.exists() or len(calls(tmp_path)) > 1)
        (tmp_path / "go").touch()
    assert process.returncode == 0 and len(calls(tmp_path)) == 1 and statuses(tmp_path) == [("0001", False)]


def test_the_environments_path_finds_the_program(tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "own").symlink_to(sys.executable)
    path = study(tmp_path, command=["own", "-S", "solver.py"], env={"PATH": f"{tmp_path / 'bin'}"}, budget=1)
    assert cli("run", path).code == 0
    assert json.loads((tmp_path / "s-runs" / "0001" / "design.json").read_text()) == calls(tmp_path)[0][1]
