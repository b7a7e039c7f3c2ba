"""The study file, and the problem that it gives."""

import shutil

import numpy as np
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.mixed import MixedVariableGA
from pymoo.operators.survival.rank_and_crowding import RankAndCrowding
from pymoo.optimize import minimize

from pymoo_mei import MEI, Study, compare, read_journal
from tests.helpers import DATA
from tests.studies.helpers import HEAD, calls, cli, rows, study, told

STORED = DATA / "study_v1"
MIXED = """
rules = ["x + y == 1"]
[variables]
x = { low = 0, high = 1 }
y = { low = 0, high = 1 }
plies = { low = 2, high = 9, step = 2 }
cure = { options = ["oven", "None", "press"] }
[objectives]
mass = "< 0.5"
strength = "max"
"""


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    return Study.load(tmp_path / "s.toml")


def test_a_stored_study_means_what_it_did():
    found = Study.load(STORED / "study.toml")
    assert found.ref_point.tolist() == [0.8, -120, 0.1, np.inf]
    assert found.problem.vars["plies"].options == list(range(2, 21, 2))
    assert found.problem.options.log_scale == ["rate"]
    known = told(found, {}, {"mass": 1, "strength": 130, "thickness": 3.1, "cost": 7, "warp": 0.75})
    assert known.F.tolist() == [1, -130, 0.1, 7] and known.G.tolist() == [0.25]


def test_a_stored_run_opens_whole(tmp_path):
    shutil.copytree(STORED, tmp_path / "old")
    assert "The report is" in cli("report", tmp_path / "old").out
    assert "Evaluations: 6 of 6" in (tmp_path / "old" / "study.html").read_text(encoding="utf-8")
    done = cli("run", tmp_path / "old")
    assert done.code == 0 and "Resuming after 6" in done.out and "[7" not in done.out
    assert [path.name for path in (tmp_path / "old").rglob("*.jsonl")] == ["journal.jsonl"]


def test_a_stored_journal_of_version_3_opens_whole(tmp_path):
    """The fixture is a released format: never write it again. Its goals and bounds were revised midway."""
    folder = shutil.copytree(STORED.with_name("study_v2"), tmp_path / "old")
    table = folder / "study-runs" / "evaluations.csv"
    before, pop = table.read_text(), read_journal(folder / "study-runs" / "journal.jsonl")
    assert "Resuming after 6" in cli("run", folder).out and table.read_text() == before
    assert pop.get("failed").tolist() == [row["status"] == "failed" for row in rows(before)]
    worked = [row for row in rows(before) if row["status"] != "failed"]
    expected = [[-float(row["merit"]), abs(float(row["mass"]) - 0.5)] for row in worked]
    np.testing.assert_allclose(pop.get("F")[~pop.get("failed")], expected, atol=1e-12)


def test_a_stored_run_with_its_folders_and_corrections_opens_whole(tmp_path):
    """Also a released format. It was read again, lost a result, and had a variable made a constant."""
    runs = shutil.copytree(STORED.with_name("study_v2_corrected"), tmp_path / "old") / "study-runs"
    before = {name: (runs / name).read_text() for name in ("evaluations.csv", "journal.jsonl")}
    done = cli("run", runs.parent)
    assert "Resuming after 4" in done.out and "read again" not in done.out and "since 2 results" in done.out
    assert {name: (runs / name).read_text() for name in before} == before


def test_a_stored_run_that_went_through_edits_opens_whole(tmp_path):
    """It has three journals, a variable that has gone, an output that came later, and a failure."""
    folder = shutil.copytree(STORED.with_name("study_v1_edited"), tmp_path / "old")
    table, path = folder / "study-runs" / "evaluations.csv", folder / "study.toml"
    before, journals = rows(table.read_text()), {each: each.read_bytes() for each in folder.rglob("*.jsonl")}
    assert cli("report", path).code == 0 and "Evaluations: 8 of 8" in path.with_suffix(".html").read_text(
        "utf-8"
    )
    for _ in range(2):
        assert "Resuming after 8" in cli("run", path).out
        after = rows(table.read_text())
        assert after == before
    path.write_text(path.read_text().replace("budget = 8", "budget = 9").replace("104 +- 0.5", "max"))
    assert "[9/9] 0009" in cli("run", path).out and set(folder.rglob("*.jsonl")) == set(journals)
    assert all(each.read_bytes().startswith(old) for each, old in journals.items())
    last = read_journal(max(journals, key=lambda each: each.stat().st_size))[-1]
    assert last.F.tolist() == [last.get("outputs")["mass"], -last.get("outputs")["strength"]]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("[variables]", "[varaibles]", 'varaibles = .* Did you mean "variables"'),
        ("high = 1 }\ny", "hihg = 1 }\ny", 'variables.x.hihg = 1: .* Did you mean "high"'),
        ("x = { low = 0,", "x = { low = 2,", "variables.x = .*low = 2.* Swap them"),
        ("x = { low = 0,", 'x = { low = "0",', 'variables.x.low = "0": .* without quotes'),
        ("x = { low = 0,", "x = { low = nan,", "variables.x.low = nan"),
        ("x = { low = 0,", "x = {", "lacks low"),
        ("x = { low = 0,", "x = { log = true, low = 0,", "variables.x.log = true: .* above 0"),
        ("x = { low = 0,", "x = { step = 3, low = 0,", "variables.x.step = 3: .* at most 1"),
        ("x = { low = 0,", "x = { step = 1e-9, low = 0,", "Leave so fine a step out"),
        ("x = { low = 0, high = 1 }", "x = [0, 1]", r"variables.x = \[0, 1\]: write"),
        ("x = { low = 0, high = 1 }", "x = { options = [1, 1.0] }", "twice"),
        ("x = { low = 0,", "x = { low = 0,5,", "line 3.* decimal point"),
        ('"< 0.5"', "“< 0.5”", "plain quotes"),
        ('"< 0.5"', "0.5", 'objectives.mass = 0.5: write "< 0.8"'),
        ('"< 0.5"', '"< 0.5 kg"', "no unit"),
        ('"< 0.5"', '"mni"', 'Did you mean "min"'),
        ('"< 0.5"', '"3 +- 0"', "width above 0"),
        ('mass = "< 0.5"\nstrength = "> 104"', "", "give from 1 to 12"),
        ('104"', '104"\n[constraints]\nwarp = "min"', 'constraints.warp = "min": write "<= 0.5"'),
        ('104"', '104"\nrules = ["x < y"]', "move this line to the top"),
        ("[variables]", "budget = 3\n[variables]", r"under the heading \[run\]"),
        ('104"', '104"\n[run]\nbudgit = 3', 'run.budgit = 3: .* Did you mean "budget"'),
        ('104"', '104"\n[run]\nworkers = 0', "run.workers = 0: .* from 1 to 256"),
        ('104"', '104"\n[run]\ncommand = "./solver in"', "No shell"),
        ('104"', '104"\n[run]\nresults = "../out"', "its own folder"),
        ('104"', '104"\n[run.patterns]\nmas = "(.)"', 'Did you mean "mass"'),
        ('104"', '104"\n[run.patterns]\nmass = "."', "one group"),
        ('104"', '104"\n[run]\ncommand = ["a"]\ntemplates = ["in.dat"]', 'run.templates = "in.dat"'),
        ('104"', '104"\n[run]\ncommand = ["a", "{{ 7 * 7 }}"]', "is no variable"),
        ("[variables]", 'candidates = "no.csv"\n[variables]', 'candidates = "no.csv": there is no such file'),
        ("[variables]", 'rules = ["x * y < 1"]\n[variables]', "not linear"),
        ("[variables]", 'rules = ["xx < 1"]\n[variables]', '"xx" is no variable. Did you mean "x"'),
        ("[variables]", 'rules = ["x / 0 < 1"]\n[variables]', "divides by 0"),
        ("[variables]", 'rules = ["x + y"]\n[variables]', "lacks one of"),
        ("[variables]", "rules = [\"open('f', 'w') < x\"]\n[variables]", '"open" is no function'),
        ("[variables]", f'rules = ["{"(" * 2000}x"]\n[variables]', "nested too deeply"),
        ("[variables]", 'rules = ["x + y >= 3"]\n[variables]', r'satisfies rules\[0\] = "x \+ y >= 3"'),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_is_refused_with_its_key_value_and_remedy(tmp_path, old, new, said):
    assert HEAD.count(old) == 1
    with pytest.raises(ValueError, match=f"s.toml: .*{said}"):
        load(tmp_path, HEAD.replace(old, new))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows(tmp_path, encoding):
    text = HEAD.replace("x =", '"Länge µm" =').replace('"< 0.5"', '"3 ± 0.1"').replace("\n", "\r\n")
    found = load(tmp_path, text, encoding)
    assert list(found.problem.vars) == ["Länge µm", "y"] and found.ref_point.tolist() == [0.1, -104]


@pytest.mark.parametrize(
    ("text", "A", "lower", "upper"),
    [
        ("2 * lambda <= feed rate", [[2, -1]], [-np.inf], [0]),
        ("(lambda + 1) / 4 - -feed rate * 3 == 1e0", [[0.25, 3]], [0.75], [0.75]),
        ("0.2 <= lambda - feed rate < 0.8", [[-1, 1], [1, -1]], [-np.inf] * 2, [-0.2, 0.8]),
    ],
)
def test_rules_become_matrices(tmp_path, text, A, lower, upper):
    head = HEAD.replace("x =", "lambda =").replace("y =", '"feed rate" =')
    (rule,) = load(tmp_path, f'rules = ["{text}"]{head}').problem.options.rules
    assert (rule.matrix.tolist(), rule.lower.tolist(), rule.upper.tolist()) == (A, lower, upper)


def test_steps_are_exact_and_a_strict_rule_is_strict(tmp_path):
    found = load(tmp_path, 'rules = ["x < y"]' + HEAD.replace("high = 1 }", "high = 0.3, step = 0.1 }"))
    assert found.problem.vars["x"].options == [0, 0.1, 0.2, 0.3]
    designs = MEI(n_initial=16).setup(found.problem).ask().get("X")
    assert len(designs) == 6 and all(design["x"] < design["y"] for design in designs)


@pytest.mark.filterwarnings("ignore:.*exited with code 3")
@pytest.mark.long
def test_minimize_compare_and_nsga2_obey_the_study(tmp_path):
    found = Study.load(study(tmp_path, MIXED, "if x > 0.8: sys.exit(3)"))
    ours = minimize(found.problem, MEI(found.ref_point), ("n_eval", 3), seed=0)
    assert ours.best.F[1] == -ours.best.get("outputs")["strength"] < -90
    theirs = minimize(found.problem, NSGA2(pop_size=6), ("n_gen", 1), seed=1)
    X, F = theirs.pop.get("X", "F")
    np.testing.assert_allclose(F[:, 0], np.where(X[:, 0] > 0.8, np.inf, X[:, 0] + 0.2 * X[:, 1]))
    algorithms = {"mEI": MEI(found.ref_point), "NSGA-II": NSGA2(pop_size=2)}
    both = compare(found.problem, algorithms, ("n_eval", 4), ref_point=found.ref_point, n_runs=1, n_jobs=1)
    assert [len(runs[0].pop) for runs in both.runs.values()] == [4, 4]
    mixed = minimize(
        found.problem, MixedVariableGA(pop_size=3, survival=RankAndCrowding()), ("n_gen", 1), seed=2
    )
    assert [x["x"] + x["y"] for x in mixed.pop.get("X")] == pytest.approx([1] * 3)
    designs = [design for _, design in calls(tmp_path)]
    assert len(designs) == 20 and [d["x"] + d["y"] for d in designs] == pytest.approx([1] * 20, abs=1e-9)
    assert {d["plies"] for d in designs} <= {2, 4, 6, 8}
