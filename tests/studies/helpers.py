"""A small study, and the command line run in this process."""

import contextlib
import csv
import io
import json
import sys
import time
from typing import NamedTuple

from pymoo_mei.cli import main

HEAD = """
[variables]
x = { low = 0, high = 1 }
y = { low = 0, high = 1 }

[objectives]
mass = "< 0.5"
strength = "> 104"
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


def study(folder, head=HEAD, extra="", **run):
    """`extra` is Python that the solver runs before it prints."""
    (folder / "solver.py").write_text(SOLVER.format(extra=extra), encoding="utf-8")
    run = {"command": [sys.executable, "-S", "solver.py"], "budget": 4} | run
    lines = [f"{key} = {json.dumps(value)}" for key, value in run.items()]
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
