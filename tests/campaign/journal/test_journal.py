import codecs
import json
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pymoo.core.population import Population
from pymoo.optimize import minimize

from pymoo_mei import MEI, QMEI, JournalError, read_journal
from pymoo_mei.problems import P1
from tests.helpers import DATA, R_BOWLS, Custom, answer, bowls, mixed, mixed_vars, n_distinct, run, wait_for

VERSION_1 = DATA / "journal_v1.jsonl"
VERSION_2 = VERSION_1.with_name("journal_v2.jsonl")
SCRIPT = """
import sys, time
from tests.helpers import *
from pymoo_mei import QMEI

def f(x):
    if len(problem.calls) == int(sys.argv[2]):
        open(sys.argv[1] + ".stuck", "w").close()
        time.sleep(600)
    return bowls(x)

problem = Custom(f)
run(problem, QMEI([0.1, 0.1], batch_size=3, journal=sys.argv[1]), 22)
"""


@pytest.fixture
def written(path):
    return run(Custom(), MEI(R_BOWLS, journal=path), 10)


@pytest.mark.long
def test_kill_9_in_the_initial_design_and_in_and_between_batches(path):
    stuck, done = Path(f"{path}.stuck"), 0
    for call in (1, 4, 6, 3, 7):
        with subprocess.Popen([sys.executable, "-c", SCRIPT, path, str(call)]) as process:
            try:
                wait_for(lambda: stuck.exists() or process.poll() is not None)
                before = path.read_bytes()
                with pytest.raises(JournalError, match="another process"):
                    run(Custom(), MEI(journal=path), 22)
                assert path.read_bytes() == before
            finally:
                process.kill()
        stuck.unlink()
        done += call - 1
        assert len(read_journal(path)) == done
    problem = Custom()
    resumed = run(problem, QMEI([0.1, 0.1], batch_size=3, journal=path), 22)
    whole = run(Custom(), QMEI([0.1, 0.1], batch_size=3), 22)
    assert len(problem.calls) == 22 - done
    np.testing.assert_array_equal(resumed.pop.get("X"), whole.pop.get("X"))
    assert [s.n_eval for s in resumed.trace] == [s.n_eval for s in whole.trace]


@pytest.mark.filterwarnings("ignore:.*cut short")
@pytest.mark.parametrize("termination", [pytest.param(("n_eval", 19), marks=pytest.mark.long), ("n_gen", 4)])
@pytest.mark.parametrize("noise", [None, pytest.param("estimate", marks=pytest.mark.long)])
@pytest.mark.long
def test_a_crash_at_any_byte_ends_like_an_unbroken_run(path, termination, noise):
    def go():
        problem = Custom(
            lambda x: None if x["x"] > 0.8 else mixed(x), lambda x: x["n"] - 7, vars=mixed_vars()
        )
        return minimize(problem, QMEI(batch_size=3, noise=noise, journal=path), termination, seed=5)

    whole, data = go(), path.read_bytes()
    ends = [match.end() for match in re.finditer(b"\n", data)]
    for cut in [0, 10, 60, ends[3] - 1, *ends[::2], *np.linspace(0, len(data), 9, dtype=int)]:
        path.write_bytes(data[:cut])
        res = go()
        assert res.pop.get("X").tolist() == whole.pop.get("X").tolist(), cut
        assert res.best.X == whole.best.X and len(read_journal(path)) == len(whole.pop)


def test_a_finished_run_is_not_repeated_and_a_larger_budget_extends_it(path, written):
    problem, before = Custom(), path.read_bytes()
    again = run(problem, MEI(R_BOWLS, journal=path), 10)
    assert not problem.calls and path.read_bytes() == before
    np.testing.assert_array_equal(again.best.X, written.best.X)
    longer = run(problem, QMEI([0.05, 0.3], journal=path), 17, seed=None)
    assert len(problem.calls) == 7 and n_distinct(longer.pop) == 17 and longer.reached


def test_pending_designs_survive_a_restart_unless_abandoned(path):
    first = MEI(journal=path).setup(P1())
    asked = answer(P1(), first.ask(4))
    first.abandon(asked[0])
    second = MEI(journal=path).setup(P1())
    second.tell(asked[2])
    np.testing.assert_array_equal(second.ask().get("X"), asked[[1, 3]].get("X"))
    with pytest.raises(JournalError, match="changed under this run"):
        first.ask()


def test_a_journal_is_a_warm_start(path, written):
    old = read_journal(path)
    np.testing.assert_array_equal(old.get("X", "F"), written.pop.get("X", "F"))
    assert len(run(Custom(), MEI(sampling=old), 2).pop) == 12
    assert len(run(Custom(), MEI(sampling=old, journal=path), 11).pop) == 11


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("\n" + text.replace("\n", "\r\n \r\n")).encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.rstrip().encode(),
        lambda text: re.sub(r', "crc": \d+', "", text).replace(", ", ",").encode(),
    ],
)
@pytest.mark.filterwarnings("error")
@pytest.mark.long(but=2)
def test_editors_do_no_harm(path, written, edit):
    path.write_bytes(edit(path.read_text()))
    run(Custom(), MEI(R_BOWLS, journal=path), 12)
    np.testing.assert_array_equal(read_journal(path).get("F")[:-2], written.pop.get("F"))


@pytest.mark.parametrize("tail", [b'{"event": "res', b'{"event": "res\r\n\n', b"\0" * 40])
def test_a_torn_last_line_is_dropped(path, written, tail):
    path.write_bytes(path.read_bytes() + tail)
    with pytest.warns(UserWarning, match="cut short"):
        run(Custom(), MEI(journal=path), 11)
    assert all(json.loads(line) for line in path.read_text().splitlines())
    assert len(read_journal(path)) == 11


@pytest.mark.parametrize(
    ("edit", "problem", "message"),
    [
        (lambda t: t.replace('"event": "result"', "oops", 1), Custom(), "line 3 is damaged"),
        (lambda t: t.replace('"f": [0.', '"f": [1.', 1), Custom(), "checksum"),
        (lambda t: t.rstrip() + ",", Custom(), "not a JSON object"),
        (lambda t: t + t.splitlines()[-1] + "\n", Custom(), "already has a result"),
        (
            lambda t: t + '{"event": "result", "id": 99, "x": [0, 0], "f": [1], "g": []}\n',
            Custom(),
            "2 numbers",
        ),
        (lambda t: t.replace('"version": 2', '"version": 99'), Custom(), "upgrade"),
        (lambda t: "x,y", Custom(), "not a pymoo-mei journal"),
        (lambda t: '{"my": "notes', Custom(), "not a pymoo-mei journal"),
        (str, P1(), "another problem: its name"),
        (str, Custom(xu=2), "another problem: its variables"),
        (str, Custom(g=sum), "another problem: its n_ieq_constr"),
    ],
)
def test_refusals_leave_the_file_as_it_was(path, written, edit, problem, message):
    text = edit(path.read_text())
    path.write_text(text)
    with pytest.raises(JournalError, match=message):
        run(problem, MEI(journal=path), 12)
    assert path.read_text() == text


def test_the_format_of_version_1_still_opens(path):
    """The fixture is a released format: never write it again."""
    pop = read_journal(VERSION_1)
    lines = [json.loads(line) for line in VERSION_1.read_text().splitlines()]
    results = [line for line in lines if line.get("event") == "result"]
    assert [list(x.values()) for x in pop.get("X")] == [line["x"] for line in results]
    np.testing.assert_array_equal(pop.get("F"), np.array([line["f"] for line in results], dtype=float))
    problem = Custom(mixed, lambda x: x["n"] - 7, vars=mixed_vars())
    res = run(problem, MEI([0.3, np.inf], journal=shutil.copy(VERSION_1, path)), len(pop) + 3)
    assert len(problem.calls) == 3 and res.pop.get("failed").any()
    assert len(run(problem, MEI(sampling=pop), 1).pop) == len(pop) + 1


def test_a_version_1_journal_is_only_ever_added_to(path):
    def resumed():
        return MEI([0.3, np.inf], journal=path).setup(Custom(mixed, lambda x: x["n"] - 7, vars=mixed_vars()))

    shutil.copy(VERSION_1, path)
    algorithm = resumed()
    (design,) = algorithm.ask(1)
    algorithm.tell(design.set("F", [1, 1]).set("G", [0]))
    assert "upgrade" not in path.read_text()  # the first release can still read it
    algorithm.retract(design)
    resumed().correct(algorithm.pop[0], F=[2, 2])
    assert path.read_text().count('"upgrade"') == 1 and path.read_bytes().startswith(VERSION_1.read_bytes())
    pop = read_journal(path)
    assert len(pop) == len(read_journal(VERSION_1)) and pop[0].F.tolist() == [2, 2]
    path.write_text(path.read_text().replace('"version": 2', '"version": 99'))
    with pytest.raises(JournalError, match="upgrade pymoo-mei"):
        read_journal(path)


def test_the_format_of_version_2_still_opens(path):
    """The fixture is a released format: never write it again."""
    pop = read_journal(VERSION_2)
    assert pop.get("X").tolist() == [[0.1, 0.1], [0.9, 0.9], [0.5, 0.25], [0.75, 0.5]]
    np.testing.assert_array_equal(
        pop.get("F"), [[1, 2], [np.nan] * 2, bowls([0.5, 0.25]), bowls([0.75, 0.5])]
    )
    assert pop.get("error").tolist() == [None, "OSError: mesh failed", None, None]
    assert pop[0].get("mass", "case", "out_phase") == (0.2, "seven", 90)
    np.testing.assert_array_equal(pop[0].get("field"), [[0, np.inf], [np.nan, 1]])
    assert pop[3].get("notes") == {"by": ("lab", Path("runs/7")), "z": 1j}
    problem, old = Custom(), Population.new(X=[[0.3, 0.3], [0.6, 0.6]], F=[[5.0, 5.0], [6.0, 6.0]])
    res = run(problem, MEI(R_BOWLS, sampling=old, journal=shutil.copy(VERSION_2, path)), 7)
    assert len(problem.calls) == 3 and len(res.pop) == 8 and res.pop[0].F.tolist() == [0.5, 0.5]


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 10**6), st.integers(0, 30), st.binary(max_size=3))
def test_any_damage_is_refused_or_changes_no_value(path, position, length, junk):
    data = VERSION_1.read_bytes()
    position %= len(data)
    path.write_bytes(data[:position] + junk + data[position + length :])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            found = read_journal(path)
        except JournalError:
            return
    whole = read_journal(VERSION_1)
    assert len(found) >= len(whole) - 1
    for name in "XFG":
        np.testing.assert_equal(found.get(name).tolist(), whole[: len(found)].get(name).tolist())


def test_the_default_termination_does_not_judge_half_a_batch(path):
    whole = minimize(Custom(), QMEI(R_BOWLS, journal=path), seed=1)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    assert len(minimize(Custom(), QMEI(R_BOWLS, journal=path), seed=1).pop) == len(whole.pop) < 48


def test_a_warm_start_turns_labels_back_into_options():
    problem = Custom(mixed, lambda x: x["n"] - 7, vars=mixed_vars())
    res = run(problem, MEI(sampling=read_journal(VERSION_1)), 1)
    assert {x["kind"] for x in res.pop.get("X")} == {"a", "b", (1, 2)}
