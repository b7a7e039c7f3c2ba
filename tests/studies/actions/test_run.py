"""`pymoo-mei run`, with real processes."""

import json
import os
import re
import shutil
import signal
import sys

import pytest

from tests.helpers import ROOT
from tests.studies.helpers import (
    HEAD,
    HELD,
    calls,
    cli,
    evaluations,
    is_alive,
    posix,
    rows,
    start,
    study,
    wait_for,
)


def test_init_makes_a_study_that_runs_and_overwrites_nothing(tmp_path):
    assert cli("init", tmp_path / "new").code == 0
    path = tmp_path / "new" / "study.toml"
    path.write_text(path.read_text().replace("budget = 24", "budget = 4"))
    assert re.search(r"\[4/4\].*stiffness = [0-9.]+  \(> 250", cli("run", path).out, re.DOTALL)
    assert "exists already" in cli("init", tmp_path / "new").err and "budget = 4" in path.read_text()


def test_a_run_resumes_and_carries_on_through_edits(tmp_path):
    done = cli("run", study(tmp_path))
    assert re.search(r"strength = 10[0-9.]+  \(> 104", done.out) and "F[" not in done.out + done.err
    first = evaluations(tmp_path)
    for row in first:
        design = json.loads((tmp_path / "s-runs" / row["folder"] / "design.json").read_text())
        assert (float(row["x"]), float(row["mass"])) == (design["x"], design["x"] + 0.2 * design["y"])
    assert cli("run", study(tmp_path)).code == 0 and len(calls(tmp_path)) == 4
    edits = [("104", "90"), ('"> 90"', '"105 +- 9"'), ("high = 1 }\ny", "high = 2 }\ny")]
    edits += [('"105 +- 9"', '"105 +- 9"\n[constraints]\nwarp = "<= 9"'), ('"< 0.5"', '"> 0.01"')]
    head = HEAD
    for budget, edit in enumerate(edits, 5):
        head = head.replace(*edit)
        done = cli("run", study(tmp_path, head, budget=budget))
        assert done.code == 0 and len(calls(tmp_path)) == len(evaluations(tmp_path)) == budget
    last = evaluations(tmp_path)
    assert [path.name for path in tmp_path.rglob("*.jsonl")] == ["journal.jsonl"]
    assert [row["strength"] for row in last[:4]] == [row["strength"] for row in first]
    assert [float(row["warp"]) for row in last] == [float(row["x"]) - float(row["y"]) for row in last]
    assert {row["status"] for row in last[:4]} == {"meets the goals"}


def test_results_with_a_variable_that_has_gone_are_set_aside(tmp_path):
    cli(
        "run",
        study(tmp_path, HEAD.replace("[objectives]", "z = { low = 0, high = 1 }\n[objectives]"), budget=2),
    )
    assert cli("run", study(tmp_path, budget=3)).code == 0
    assert [(row["status"] == "set aside", bool(row["z"])) for row in evaluations(tmp_path)] == [
        (True, True)
    ] * 2 + [(False, False)]


@pytest.mark.parametrize(
    ("extra", "what"),
    [
        ("print('no mesh', file=sys.stderr); sys.exit(3)", "exited with code 3"),
        ("print('no mesh'); sys.exit()", 'gave no "mass" (see patterns, under [run])'),
    ],
)
@pytest.mark.long(but=1)
def test_a_failure_names_the_folder_and_ends_with_the_last_lines(tmp_path, extra, what):
    path = study(tmp_path, extra=f"if x > 0.5: {extra}", retries=1, budget=8)
    done = cli("run", path)
    failed = [row for row in evaluations(tmp_path) if row["status"] == "failed"]
    assert done.code == 0 and failed and len(calls(tmp_path)) == 8 + len(failed)
    for row in failed:
        assert f"{what}, in {tmp_path / 's-runs' / row['folder']}." in row["error"]
        assert row["error"].endswith("no mesh") and row["mass"] == "failed"
    assert (
        f"Read {8 - len(failed)} results, {len(failed)} failed: 8 rows"
        in cli("suggest", path, tmp_path / "s-runs" / "evaluations.csv").err
    )


def test_a_mended_solver_starts_afresh_and_a_new_pattern_reads_the_old_output(tmp_path):
    head = HEAD.replace("mass", "weight")
    assert "Every evaluation failed" in cli("run", study(tmp_path, head, "sys.exit(1)", budget=2)).err
    assert 'gave no "weight"' in cli("run", study(tmp_path, head, budget=2)).err and len(calls(tmp_path)) == 4
    path = study(tmp_path, head, budget=2)
    path.write_text(path.read_text() + "\npatterns = { weight = 'mass = (.*)' }")
    assert cli("run", path).code == 0 and len(calls(tmp_path)) == 4
    assert [row["folder"] for row in evaluations(tmp_path) if row["status"] != "failed"] == ["0003", "0004"]


def test_deleted_folders_keep_their_numbers_and_their_results(tmp_path):
    cli("run", study(tmp_path, budget=2))
    for name in ("0001", "0002"):
        shutil.rmtree(tmp_path / "s-runs" / name)
    done = cli("run", study(tmp_path, HEAD + '[constraints]\nwarp = "< 9"', budget=3))
    found = [(row["folder"], bool(row["mass"]), bool(row["warp"])) for row in evaluations(tmp_path)]
    assert found == [("0001", True, False), ("0002", True, False), ("0003", True, True)]
    assert "Incomplete, lacking an output: 2" in done.out


def test_the_failures_of_an_edited_study_in_which_nothing_worked_cost_no_budget(tmp_path):
    cli("run", study(tmp_path, extra="sys.exit(1)", budget=2))
    assert "[2/2]" in cli("run", study(tmp_path, HEAD.replace("high = 1", "high = 2"), budget=2)).out


def test_correcting_an_outputs_name_loses_nothing(tmp_path):
    assert 'Did you mean "mass"' in cli("run", study(tmp_path, HEAD.replace("mass", "mas"), budget=2)).err
    assert cli("run", study(tmp_path, budget=2)).code == 0 and len(calls(tmp_path)) == 2
    assert all(float(row["mass"]) > 0 for row in evaluations(tmp_path))


def test_after_nothing_but_failures_a_run_tries_again(tmp_path):
    path = study(tmp_path, extra="assert os.path.exists('../../licence')", budget=2)
    assert cli("run", path).code == 1
    (tmp_path / "licence").touch()
    assert cli("run", path).code == 0 and [row["folder"] for row in evaluations(tmp_path)] == ["0003", "0004"]


def test_files_of_a_trial_by_hand_are_neither_read_as_results_nor_overwritten(tmp_path):
    (tmp_path / "case").mkdir()
    for name in ("case/out", "log"):
        (tmp_path / name).write_text("mass = 0\nstrength = 999")
    run = {"command": [sys.executable, "solver.py", "log"], "templates": ["case"], "results": "case/out"}
    path = study(tmp_path, extra="open(sys.argv[1], 'w')", budget=1, **run)
    assert "wrote no out" in cli("run", path).err and "999" in (tmp_path / "log").read_text()
    assert "would overwrite" in cli("report", path, "--output", tmp_path / "solver.py").err


@posix
@pytest.mark.parametrize(
    ("run", "said"),
    [
        ({"command": ["./solver"]}, "there is no program"),
        ({"command": ["python", "solvr.py"]}, 'Did you mean "solver.py"'),
        ({"command": ["./solver.py"]}, "chmod"),
        ({"command": ["./broken"]}, "cannot be started"),
        (
            {"templates": ["in.dat"]},
            'in.dat, line 2: the placeholder {{ xx }} is no variable. Did you mean "x"',
        ),
    ],
)
def test_a_missing_program_or_variable_stops_the_run_at_once(tmp_path, run, said):
    (tmp_path / "in.dat").write_text("{{ y }}\n{{ xx }}")
    (tmp_path / "broken").write_text("#!/no/such/shell\n")
    (tmp_path / "broken").chmod(0o755)
    done = cli("run", study(tmp_path, retries=3, **run))
    assert done.code == 1 and said in done.err
    assert len(list(tmp_path.glob("s-runs/0*"))) <= 1 and "[1/" not in done.out


def test_text_stays_text_in_arguments_templates_and_the_table(tmp_path):
    options = ["=1+1; touch x", "$(touch x) `a` {{ x }}"]
    head = HEAD.replace("[objectives]", f"kind = {{ options = {json.dumps(options)} }}\n[objectives]")
    (tmp_path / "case" / "deep").mkdir(parents=True)
    (tmp_path / "case" / "deep" / "in").write_text("{{ kind }}")
    extra = (
        "assert sys.argv[1:] == [design['kind']] == [open('case/deep/in').read()]\n"
        "json.dump({'mass': x, 'strength': y}, open('out.json', 'w'))"
    )
    command = [sys.executable, "solver.py", "{{kind}}"]
    assert (
        cli("run", study(tmp_path, head, extra, command=command, templates=["case"], results="out.json")).code
        == 0
    )
    found = evaluations(tmp_path)
    assert {row["kind"] for row in found} == {"'" + options[0], options[1]} and not list(tmp_path.rglob("x"))
    assert all(row["strength"] == row["y"] for row in found)


def test_a_time_out_ends_the_solver_and_names_its_folder(tmp_path):
    cli("run", study(tmp_path, extra="print('meshing', flush=True); time.sleep(99)", timeout=1.5, budget=1))
    assert re.search("took over 1.5 seconds, in .*0001", evaluations(tmp_path)[0]["error"])
    wait_for(lambda: not any(is_alive(pid) for pid, _ in calls(tmp_path)))


@posix
@pytest.mark.parametrize(("finished", "run"), [(True, {}), (True, {"timeout": 99}), (False, {})])
@pytest.mark.long(but=1)
def test_a_solver_that_outlives_its_run_is_not_run_again(tmp_path, finished, run):
    path = study(tmp_path, extra=HELD, workers=2, budget=3, **run)
    with start(path) as process:
        wait_for(lambda: len(calls(tmp_path)) == 2)
        assert "in use by another process" in cli("run", path).err
        assert (
            "Evaluations: 0 of 3, and 2 pending"
            in (cli("report", path), path.with_suffix(".html").read_text("utf-8"))[1]
        )
        os.killpg(process.pid, signal.SIGKILL)
    if finished:
        (tmp_path / "go").touch()
        wait_for(lambda: len(list(tmp_path.rglob(".exit.json"))) == 2)
        assert cli("run", study(tmp_path, HEAD.replace("104", "103"), HELD, budget=3)).code == 0
    else:
        with start(path):
            wait_for(lambda: len(list(tmp_path.rglob(".taken"))) == 2)
            (tmp_path / "go").touch()
    assert len(calls(tmp_path)) == 3
    assert sorted(float(row["x"]) for row in evaluations(tmp_path)) == sorted(
        d["x"] for _, d in calls(tmp_path)
    )


@posix
@pytest.mark.long
def test_solvers_that_an_edited_study_would_not_ask_for_still_count(tmp_path):
    path = study(tmp_path, extra=HELD, workers=2, budget=3)
    with start(path) as process:
        wait_for(lambda: len(calls(tmp_path)) == 2)
        process.kill()
    with start(study(tmp_path, HEAD + '[constraints]\nwarp = "< 9"', HELD, budget=3, seed=5)):
        wait_for(lambda: "revise" in (tmp_path / "s-runs" / "journal.jsonl").read_text())
        (tmp_path / "go").touch()
    assert len(calls(tmp_path)) == len(evaluations(tmp_path)) == 3


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.long(but=1)
def test_an_interrupt_ends_the_solver_and_makes_no_result_of_it(tmp_path, number):
    early = "import signal; signal.signal(15, lambda *_: (print('mass = -1\\nstrength = 0'), sys.exit()))\n"
    path = study(tmp_path, extra=early + "open('../../ready', 'w')\n" + HELD, budget=1)
    with start(path) as process:
        wait_for((tmp_path / "ready").exists)
        process.send_signal(number)
    assert process.returncode == 128 + number and not is_alive(calls(tmp_path)[0][0])
    (tmp_path / "go").touch()
    assert cli("run", path).code == 0 and [row["folder"] for row in evaluations(tmp_path)] == ["0002"]


@pytest.mark.long
def test_a_dask_cluster_on_loopback(tmp_path):
    from distributed import LocalCluster

    path = study(
        tmp_path, extra="print('parent =', os.getppid())\nif x > 0.75: sys.exit(2)", workers=2, budget=8
    )
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster:
        done = cli("run", path, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 8
    found = evaluations(tmp_path)
    assert done.code == 0 and len(found) == 8
    assert all(("exited with code 2" in row["error"]) == (float(row["x"]) > 0.75) for row in found)


@pytest.mark.skipif(
    not shutil.which("ngspice"), reason="ngspice is not installed. On Debian: apt install ngspice"
)
@pytest.mark.long
def test_the_amplifier(tmp_path):
    source = ROOT / "examples" / "amplifier"
    shutil.copytree(source, tmp_path / "a", ignore=shutil.ignore_patterns("*-runs"))
    path = tmp_path / "a" / "study.toml"
    path.write_text(path.read_text().replace("budget = 60", "budget = 8"))
    assert cli("run", path).code == 0
    found = rows((tmp_path / "a" / "study-runs" / "evaluations.csv").read_text())
    for row in (row for row in found if row["status"] != "failed"):
        microamperes = float(row["current"]) * (2 + float(row["sink"]) / 10)  # the mirrors' ratios
        assert float(row["power"]) == pytest.approx(3.3e-3 * microamperes, rel=0.1)
    assert sum(row["status"] != "failed" for row in found) >= 6
