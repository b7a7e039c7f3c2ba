"""[run.slurm], against a real SLURM."""

import json
import os
import random
import shutil
import subprocess
import sys
import time
from collections import Counter

import pytest

from pymoo_mei import read_journal
from pymoo_mei.running import slurm as queue
from pymoo_mei.running import supervisor
from tests.studies.helpers import COARSE, HEAD, HELD, PYTHON, calls, cli, evaluations, start, study, wait_for
from tests.studies.solver.cluster import HOST, LACKING, cluster, slurm

real = pytest.mark.skipif(
    bool(LACKING),
    reason=f"{', '.join(LACKING)} not installed. On Debian: apt install slurmctld slurmd slurm-client munge",
)
# A solver that makes a fine-looking exit of being cut short, and notes each design that it does finish.
WHOLE = """
import signal
signal.signal(15, lambda *_: (print('mass = -1\\nstrength = 0'), sys.exit({code})))
open('begun', 'w')
{work}
print('mass =', x + 0.2 * y, ', strength =', 100 + 10 * x, flush=True)
os.write(os.open('../../finished', os.O_WRONLY | os.O_APPEND | os.O_CREAT), f'{{x}} {{y}}\\n'.encode())
os._exit(0)
"""


@pytest.fixture
def running(monkeypatch):
    monkeypatch.setattr(queue, "SOON", 0.2)
    monkeypatch.setattr(queue, "_QUEUES", {})
    with cluster():
        yield


def job(tmp_path, number, state="begun"):
    """Its number, once it has that file."""
    folder = tmp_path / "s-runs" / f"{number:04d}"
    wait_for(lambda: queue.Job.of(folder) and (folder / state).exists())
    return queue.Job.of(folder).number


@real
def test_each_design_is_a_job_with_its_resources_and_the_queue_is_no_time_out(tmp_path, running):
    options = {"time": 5, "cpus_per_task": 2, "comment": "x is {{ x }}"}
    assert "SLURM refuses the job" in cli("run", study(tmp_path, slurm={"partition": "none"})).err
    assert "unrecognized option" in cli("check", study(tmp_path, slurm={"walltime": 5})).err
    extra = "assert os.environ['SLURM_CPUS_PER_TASK'] == '2'"
    path = study(tmp_path, extra=extra, slurm=options | {"begin": "now+4"}, timeout=3, workers=2, budget=2)
    assert cli("run", path).code == 0 and all(not row["error"] for row in evaluations(tmp_path))
    comments = slurm("squeue", "--noheader", "--states=all", "--format=%k").splitlines()
    assert sorted(comments) == sorted(f"x is {row['x']}" for row in evaluations(tmp_path))


@real
@pytest.mark.long
def test_a_designs_failure_and_a_job_that_cannot_begin(tmp_path, running, monkeypatch):
    assert "exited with code 3" in cli("run", study(tmp_path, extra="sys.exit(3)", slurm={}, budget=1)).err
    assert len(calls(tmp_path)) == 1
    monkeypatch.setattr("sys.executable", "/no/python")
    done = cli("run", study(tmp_path, command=["true"], slurm={}))
    assert (
        "ended before its solver began" in done.err and "/no/python" in done.err and not evaluations(tmp_path)
    )


@real
@pytest.mark.long
@pytest.mark.parametrize("interrupt", ["kill", "terminate"])
def test_jobs_outlive_the_run_and_are_taken_up(tmp_path, running, interrupt):
    path = study(
        tmp_path, extra=WHOLE.format(code=0, work=HELD), slurm={"cpus-per-task": 2}, workers=3, budget=3
    )
    with start(path) as process:
        wait_for(lambda: len(calls(tmp_path)) == 2 and len(slurm("squeue", "--noheader").splitlines()) == 3)
        getattr(process, interrupt)()
    assert len(slurm("squeue", "--noheader").splitlines()) == 3
    (tmp_path / "go").touch()
    assert cli("run", path).code == 0 and len(calls(tmp_path)) == 3
    assert [row["folder"] for row in evaluations(tmp_path)] == ["0001", "0002", "0003"]


@real
@pytest.mark.long
def test_coarse_jobs_have_their_own_resources_and_outlive_the_run(tmp_path, running):
    options = {"comment": "{{ cells }} cells"}
    path = study(tmp_path, HEAD + COARSE, HELD, slurm=options, workers=4, budget=2)
    with start(path) as process:
        wait_for(lambda: len(calls(tmp_path)) >= 2)
        process.kill()
    (tmp_path / "go").touch()
    assert cli("run", path).code == 0 and len(calls(tmp_path)) == 5
    assert [row["fidelity"] for row in evaluations(tmp_path)] == ["coarse"] * 4 + ["full"]
    comments = slurm("squeue", "--noheader", "--states=all", "--format=%k").splitlines()
    assert sorted(comments) == ["4 cells"] * 4 + ["40 cells"]


@real
@pytest.mark.long
@pytest.mark.parametrize("code", [0, 1])
def test_a_cancelled_preempted_or_node_failed_job_goes_out_again(tmp_path, running, code):
    path = study(tmp_path, extra=WHOLE.format(code=code, work=HELD), slurm={"exclusive": True}, budget=1)
    with start(path) as process:
        slurm("scancel", job(tmp_path, 1))
        job(tmp_path, 2)
        slurm("sbatch", "--partition=urgent", "--exclusive", "--output=/dev/null", "--wrap=true")
        job(tmp_path, 3)
        slurm("scontrol", "update", f"nodename={HOST}", "state=down", "reason=test")
        slurm("scancel", job(tmp_path, 4, ".taken"))
        slurm("scontrol", "update", f"nodename={HOST}", "state=resume")
        job(tmp_path, 5)
        (tmp_path / "go").touch()
    assert process.returncode == 0 and [(row["folder"], row["mass"]) for row in evaluations(tmp_path)] == [
        ("0005", "0.6")
    ]
    stops = [(tmp_path / "s-runs" / f"000{i}" / ".taken").read_text() for i in (1, 2, 3, 4)]
    assert all(
        word in stop
        for word, stop in zip(["cancelled", "pre-empted", "node", "cancelled"], stops, strict=True)
    )


@real
@pytest.mark.long
@pytest.mark.parametrize("seed", range(int(os.environ.get("SLURM_SEEDS", 2))))
def test_under_kills_and_cancellations_each_design_is_solved_once_and_stored_once(tmp_path, running, seed):
    rng, extra = random.Random(seed), WHOLE.format(code=seed % 2, work="time.sleep(1.5)")
    process, n_faults = start(path := study(tmp_path, extra=extra, slurm={}, workers=3, budget=12)), 0
    while n_faults < 10 and process.poll() is None:
        time.sleep(rng.uniform(0.3, 3))
        if rng.random() < 0.5:
            rng.choice([process.kill, process.terminate])()
            process.wait()
            process, n_faults = start(path), n_faults + 1
        elif jobs := slurm("squeue", "--noheader", "--format=%i").split():
            slurm("scancel", rng.choice(jobs))
            n_faults += 1
    assert process.wait() == 0 and n_faults >= 3
    finished = Counter(
        tuple(map(float, line.split())) for line in (tmp_path / "finished").read_text().splitlines()
    )
    stored = read_journal(tmp_path / "s-runs" / "journal.jsonl")
    assert (
        finished == Counter(tuple(x.values()) for x in stored.get("X")) and len(finished) == len(stored) == 12
    )
    assert [f[0] for f in stored.get("F")] == [x["x"] + 0.2 * x["y"] for x in stored.get("X")]


@real
@pytest.mark.long
def test_a_solver_that_exits_with_0_in_its_grace_time_gives_no_result(tmp_path, running):
    command = ["sh", "-c", f"srun {' '.join(PYTHON)} {tmp_path}/solver.py 2> /dev/null"]
    options = {"exclusive": True, "partition": "graceful"}
    with start(
        study(tmp_path, extra=WHOLE.format(code=0, work=HELD), command=command, slurm=options, budget=1)
    ):
        job(tmp_path, 1)
        slurm("sbatch", "--partition=urgent", "--exclusive", "--output=/dev/null", "--wrap=true")
        try:
            job(tmp_path, 2)
        finally:
            (tmp_path / "go").touch()
    assert [(row["folder"], row["mass"]) for row in evaluations(tmp_path)] == [("0002", "0.6")]


@real
@pytest.mark.long
def test_suspended_time_does_not_count(tmp_path, running):
    with start(study(tmp_path, extra=WHOLE.format(code=0, work=HELD), slurm={}, timeout=6, budget=1)):
        slurm("scontrol", "suspend", number := job(tmp_path, 1))
        time.sleep(9)
        slurm("scontrol", "resume", number)
        time.sleep(0.5)
        (tmp_path / "go").touch()
    assert [(row["folder"], row["mass"]) for row in evaluations(tmp_path)] == [("0001", "0.6")]


@real
@pytest.mark.long
@pytest.mark.parametrize("name", ["5%j of 10%", r"a\b %j"])
def test_a_drained_node_a_site_that_exports_nothing_and_odd_paths(tmp_path, running, monkeypatch, name):
    monkeypatch.setenv("SBATCH_EXPORT", f"SLURM_CONF={os.environ['SLURM_CONF']}")
    (folder := tmp_path / name).mkdir()
    keys = {"command": ["srun", *PYTHON, "solver.py"], "env": {"SIZE": "{{ x }}"}, "slurm": {}, "budget": 1}
    path = study(folder, extra="x = float(os.environ['SIZE'])", **keys)
    slurm("scontrol", "update", f"nodename={HOST}", "state=drain", "reason=test")
    assert "is not checked" in cli("check", path).out
    with start(path):
        job(folder, 1, ".taken")
        slurm("scontrol", "update", f"nodename={HOST}", "state=resume")
    assert [row["mass"] for row in evaluations(folder)] == ["0.6"]
    assert (folder / "s-runs" / "0001" / queue.LOG).exists()


@pytest.mark.skipif(sys.platform != "linux", reason="SLURM's nodes run Linux")
@pytest.mark.parametrize(
    ("signals", "ending"), [("CONT TERM", {"code": 0, "step": 0}), ("TERM", {"stopped": 15})]
)
def test_a_cancellation_that_begins_after_the_solver_has_ended_loses_nothing(tmp_path, signals, ending):
    step = {"command": ["true"], "stdin": None, "env": {}, "exit_codes": [0]}
    job = {"steps": [step], "timeout": None, "wait_for": None, "queued": True, "mark": str(tmp_path)}
    (tmp_path / supervisor.JOB).write_text(json.dumps(job | {"home": str(tmp_path), "folder": str(tmp_path)}))
    script = (
        "import signal; from pymoo_mei.running import supervisor\n"
        f"signals = [signal.Signals['SIG' + name] for name in {signals.split()}]\n"
        "supervisor.Supervisor._await_leftovers = lambda self: list(map(signal.raise_signal, signals))\n"
        "supervisor.main('.')"
    )
    subprocess.run([sys.executable, "-c", script], start_new_session=True)
    assert json.loads((tmp_path / supervisor.EXIT).read_text()) == ending


def mock_program(tmp_path, monkeypatch, name, script):
    (tmp_path / name).write_text(f'#!/bin/sh\necho "$@" >> {tmp_path}/{name}.calls\n{script}\n')
    (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)


@pytest.mark.skipif(not shutil.which("sh"), reason="needs a shell")
def test_one_look_serves_all_jobs_and_a_silent_controller_loses_none(tmp_path, monkeypatch):
    mock_program(
        tmp_path, monkeypatch, "squeue", "[ -e down ] && exit 1; echo '1|RUNNING|None'; echo '2|TIMEOUT|x'"
    )
    monkeypatch.setattr(queue, "_QUEUES", {})
    jobs = [queue.Job(number, "") for number in "123"]
    assert [each.state() for each in jobs * 9][-3:] == ["RUNNING", "TIMEOUT", ""]
    assert len((tmp_path / "squeue.calls").read_text().splitlines()) == 1
    monkeypatch.setattr(queue, "SOON", 0)
    (tmp_path / "down").touch()
    with pytest.warns(UserWarning, match="taken to go on"):
        assert [each.state(hurry=True) for each in jobs] == ["RUNNING", "TIMEOUT", ""]
    (tmp_path / "down").unlink()
    assert [each.state(hurry=True) for each in jobs] == ["RUNNING", "TIMEOUT", "GONE"]


@pytest.mark.skipif(not shutil.which("sh"), reason="needs a shell")
def test_a_full_queue_is_waited_for_and_its_time_limit_blames_no_design(tmp_path, monkeypatch):
    full = f"[ $(wc -l < {tmp_path}/sbatch.calls) -lt 3 ] && echo QOSMaxSubmitJobPerUserLimit >&2 && exit 1"
    mock_program(tmp_path, monkeypatch, "sbatch", f"{full}; echo 7")
    mock_program(tmp_path, monkeypatch, "squeue", "echo '7|TIMEOUT|TimeLimit'")
    monkeypatch.setattr(queue, "SOON", 0.01)
    monkeypatch.setattr(queue, "_QUEUES", {})
    done = cli("run", study(tmp_path, slurm={"time": 1}))
    assert "so the run waits" in done.err and "time limit, as that design has 3 times" in done.err
    assert not evaluations(tmp_path)


@pytest.mark.skipif(not shutil.which("sh"), reason="needs a shell")
def test_other_clusters_and_a_controller_that_does_not_answer(tmp_path, monkeypatch):
    mock_program(tmp_path, monkeypatch, "squeue", "echo '1|RUNNING|None'; echo '1|REVOKED|None'")
    mock_program(tmp_path, monkeypatch, "sbatch", "echo Socket timed out >&2; exit 1")
    monkeypatch.setattr(queue, "_QUEUES", {})
    assert (
        queue.Job("1", "").state() == "RUNNING" and "--federation" in (tmp_path / "squeue.calls").read_text()
    )
    assert "Socket timed out" in queue.check([])[0]
    jobs = [queue.Job("1", ""), queue.Job("2", "far"), queue.Job("3", "")]
    assert queue.scancel(jobs) == "scancel 1 3; scancel --clusters=far 2"
