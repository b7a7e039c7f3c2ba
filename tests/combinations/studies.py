"""A drawn problem as a study: run with a solver, or suggested for and filled in as a lab's table."""

import io
import json
import re
import shutil
import sys
from contextlib import contextmanager, redirect_stderr, redirect_stdout

import pandas as pd

from pymoo_mei import Study
from tests.combinations import simulator
from tests.combinations.pictures import ask_all, draw_all

PYTHON_ONLY = r"LinearConstraint|log_scale|sampling=|journal=|coarse=|n_eval|Pass |pass \w+="
ALIKE = "all failed in the same way"


def table_of(world, designs, is_coarse=False):
    """With every output that is measured."""
    names = [name for name in (*world.objectives, *world.constraints) if name != "size"]
    results = [world.outputs(each, is_coarse) or dict.fromkeys(names, "failed") for each in designs]
    rows = [
        {**design, **{name: found[name] for name in names}}
        for design, found in zip(designs, results, strict=True)
    ]
    return pd.DataFrame(rows, columns=[*world.variables, *names], dtype=object)


def keys_of(world):
    keys = world.study_keys()
    keys["candidates"] = world.pool and pd.DataFrame(world.pool)
    keys["data"] = table_of(world, world.old) if world.old else None
    related = [each for each in world.related if world.outputs(each)]
    tables = [table_of(world, related[0::2], True), table_of(world, related[1::2])]
    if len(related) > 1 and world.budget % 2:
        return keys | {"related": tables}
    return keys | {"related": table_of(world, related, True) if related else None}


@contextmanager
def in_a_studys_words():
    """Nothing that is said meanwhile has a remedy that takes Python."""
    with redirect_stdout(said := io.StringIO()), redirect_stderr(said):
        yield
    assert not re.search(PYTHON_ONLY, said.getvalue()), said.getvalue()


def check_result(world, study, res, designs, table=None):
    world.check_claims(designs, res.verdict, res.best)
    print(res.summary(), study.check(table))
    draw_all(res)
    ask_all(world, res)
    if world.chance(0.25):
        assert res.summary().splitlines()[0] in study.report(table).read_text(encoding="utf-8")


def solver_study(world, folder, workers):
    """A function that gives the study with some keys changed, and one that lists its solver's calls."""
    folder.mkdir()
    log, keys = folder / "calls.txt", keys_of(world)
    log.touch()
    (folder / "world.json").write_text(json.dumps({**world.truth, "log": str(log)}))
    shutil.copy(simulator.__file__, folder)
    keys["run"] |= {
        "command": [sys.executable, "-S", "simulator.py"],
        "templates": ["world.json"],
        "workers": workers,
    }

    def study(**changes):
        run = keys["run"] | changes.pop("run", {})
        return Study.from_dict({**keys, **changes, "run": run}, folder / "study.toml").with_given(world.today)

    return study, lambda: [tuple(json.loads(line)) for line in log.read_text().splitlines()]


def run(study, **options):
    """The result, or None if the run has stopped since nothing works."""
    try:
        return study.run(**options)
    except ValueError as error:
        assert ALIKE in str(error)
    return None


def check_solver(world, folder):
    story = world.choice(["whole", "in pieces", "coarse later", "retried", "own table as data"])
    world.truth["fails"] |= story == "retried"
    study, calls = solver_study(world, folder / "a", 1 if story == "in pieces" else world.choice([1, 3]))
    with in_a_studys_words():
        if story == "coarse later":
            run(study(coarse=None, run={"budget": world.randint(1, world.budget)}))
        if story == "in pieces":
            run(study(), limit=world.randint(0, 5))
        is_afresh = not all(any(world.outputs(x) for x, own in calls() if own == kind) for _, kind in calls())
        res = run(study())
        if res is None or is_afresh:  # the failures of a model that has never worked are tried again
            return
        world.check_calls(calls(), world.old)
        world.check_cost(calls(), res.cost, world.old)
        full = [*world.old, *(design for design, is_coarse in calls() if not is_coarse)]
        check_result(world, study(), res, full)
        own = study().folder / "evaluations.csv"
        again = study().result(own)
        world.check_claims(full, again.verdict, again.best)
        assert len(again.to_frame()) == len(res.to_frame())
        if story == "in pieces":
            other, other_calls = solver_study(world, folder / "b", 1)
            assert run(other()) is None or other_calls() == calls()
        if story == "own table as data":
            assert len(study(data=pd.read_csv(own)).result().to_frame()) == len(res.to_frame())
        has_worked = all(any(world.outputs(x) for x, own in calls() if own == kind) for _, kind in calls())
        if story == "retried" and has_worked:
            after = run(study(run={"budget": 1}), retry=True, limit=world.choice([0, 1, None]))
            assert world.noise or (len(after.to_frame()), after.cost) == (len(res.to_frame()), res.cost)


def written_down(world, designs):
    """The rows that a lab adds for these designs: whole, failed, or one for each output."""
    rows = []
    for row in table_of(world, designs).to_dict("records"):
        design = {name: row.pop(name) for name in world.variables}
        is_split = "failed" not in row.values() and world.chance(0.3)
        rows += [{**design, name: y} for name, y in row.items()] if is_split else [design | row]
    return rows


def check_table(world, folder):
    keys, measured, pending, rows = keys_of(world), [], [], []
    if len(world.variables) > 1 + ("fixed" in world.variables) + len(
        world.conditions | world.today
    ) and world.chance(0.2):
        keys["variables"]["v0"]["per_batch"] = True
    study = Study.from_dict(keys, folder / "study.toml").with_given(world.today)
    if world.chance(0.3):
        coarse = table_of(world, [world.design() for _ in range(5)], True)
        rows += coarse.assign(fidelity=world.choice(["coarse", "LF"])).to_dict("records")
    if world.chance(0.2):  # with another constant, so none may be recommended
        rows += table_of(world, [world.design() for _ in range(3)]).assign(cells=55).to_dict("records")
    if world.old and world.chance(0.5):
        rows += table_of(world, world.old).to_dict("records")

    def table():
        every = [*rows, *pending]
        world.shuffle(every)
        return pd.DataFrame(
            every, columns=list(dict.fromkeys([*table_of(world, []), *(k for r in every for k in r)]))
        )

    with in_a_studys_words():
        for _ in range(world.randint(1, 3)):
            count, known = world.randint(1, 5), [*world.old, *measured, *pending]
            new = study.suggest(table(), count)
            assert not world.chance(0.3) or new.equals(study.suggest(table(), count)), (
                "the rows' order matters"
            )
            new = new.to_dict("records")
            is_held = "per_batch" in keys["variables"]["v0"]
            assert len({each["v0"] for each in new}) <= 1 or not is_held
            assert is_held or min(count, world.n_untried(known)) <= len(new) <= count
            world.check_calls([(each, False) for each in new], known)
            assert not set(map(world.key, new)) & set(map(world.key, pending)), "a design is out twice"
            pending += new
            done = [pending.pop(0) for _ in pending[: world.randint(0, 6)]]
            measured += [{name: each[name] for name in world.variables} for each in done]
            rows += written_down(world, measured[len(measured) - len(done) :])
        check_result(world, study, study.result(last := table()), [*world.old, *measured], last)
