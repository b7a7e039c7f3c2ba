"""A small study, and the command line run in this process."""

import contextlib
import csv
import io
import json
import os
import subprocess
import sys
import time
from typing import NamedTuple

import psutil
import pytest
from pymoo.core.individual import Individual

from pymoo_mei.cli import main

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals or scripts")
HELD = "while not os.path.exists('../../go'): time.sleep(0.01)"
PYTHON = [sys.executable, "-S"]

HEAD = """
[variables]
x = { low = 0, high = 1 }
y = { low = 0, high = 1 }

[objectives]
mass = "< 0.5"
strength = "> 104"
"""
COARSE = """
[constants]
cells = 40

[coarse]
cost = 0.25
constants = { cells = 4 }
"""
SOLVER = """
import json, os, sys, time
design = json.load(open("design.json"))
x, y = design.get("x"), design.get("y")
with open(os.path.join(os.path.dirname(__file__), "calls.txt"), "a") as calls:
    print(os.getpid(), json.dumps(design), file=calls)
{extra}
print("mass =", x + 0.2 * y)
print("strength =", 100 + 10 * x - 3 * (y - 0.5) ** 2)
print("warp =", x - y)
"""


class Done(NamedTuple):
    code: int
    out: str
    err: str


def cli(*arguments):
    out, err, code = io.StringIO(), io.StringIO(), 0
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main(list(map(str, arguments)))
        except SystemExit as stop:
            code = stop.code
    return Done(code, out.getvalue(), err.getvalue())


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(key)} = {toml(each)}" for key, each in value.items()) + " }"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def start(path, *options):
    """A run in a process of its own."""
    arguments = [sys.executable, "-m", "pymoo_mei", "run", path, *options]
    return subprocess.Popen(arguments, stdout=subprocess.DEVNULL, start_new_session=True)


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def study(folder, head=HEAD, extra="", **run):
    """`extra` is Python that the solver runs before it prints."""
    (folder / "solver.py").write_text(SOLVER.format(extra=extra), encoding="utf-8")
    run = {"command": [*PYTHON, "solver.py"], "budget": 4} | run
    lines = [f"{key} = {toml(value)}" for key, value in run.items() if value is not None]
    (folder / "s.toml").write_text("\n".join([head, "[run]", *lines]), encoding="utf-8")
    return folder / "s.toml"


def calls(folder):
    """The process and the design of each start of the solver."""
    lines = (folder / "calls.txt").read_text().splitlines() if (folder / "calls.txt").exists() else []
    return [(int(pid), json.loads(design)) for pid, design in (line.split(" ", 1) for line in lines)]


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def evaluations(folder):
    return rows((folder / "s-runs" / "evaluations.csv").read_text(encoding="utf-8-sig"))


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def told(study, design, outputs):
    """The Individual that the study's problem would give for a design with these measured outputs."""
    values = study.goals.outputs.completed(study.variables.row_of(design), outputs)[0]
    return Individual(X=design, outputs=dict(values), **study.goals.split(study.goals.columns(values)))
