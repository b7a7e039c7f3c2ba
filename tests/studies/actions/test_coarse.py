"""[coarse] in a study file: the same solver with other constants, at a share of the cost."""

import json
import os
import re
import shutil
import signal
from collections import Counter

import pytest
from matplotlib.figure import Figure
from pymoo.optimize import minimize

from pymoo_mei import MEI, Study, plotting, read_journal
from tests.helpers import DATA
from tests.report.browser import show
from tests.studies.helpers import (
    COARSE,
    HEAD,
    HELD,
    PYTHON,
    calls,
    cli,
    evaluations,
    posix,
    rows,
    start,
    study,
    wait_for,
)

FULL_ONLY = HEAD + COARSE.partition("[coarse]")[0]
# The coarse mesh flatters: by it, designs meet the goals that in truth do not.
BIASED = """
if design['cells'] < 40:
    print('mass =', x + 0.2 * y - 0.3, ', strength =', 102 + 10 * x)
    sys.exit()
"""
BROKEN = "if design['cells'] == 4: sys.exit('no mesh')"


def of_kind(folder, kind):
    return [row for row in evaluations(folder) if row["fidelity"] == kind]


def spent(folder):
    return sum(float(row["cost"]) for row in evaluations(folder))


def assert_each_is_solved_once_and_stored_once(folder):
    solved = Counter((x["x"], x["y"], x["cells"] < 40) for _, x in calls(folder))
    listed = [(float(r["x"]), float(r["y"]), r["fidelity"] == "coarse") for r in evaluations(folder)]
    stored = [
        (x["x"], x["y"], is_coarse)
        for is_coarse in (False, True)
        for x in read_journal(folder / "s-runs" / "journal.jsonl", coarse=is_coarse).get("X")
    ]
    assert solved == Counter(listed) == Counter(stored) and set(solved.values()) == {1}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A folder with a whole run by three workers, and what that printed."""
    folder = tmp_path_factory.mktemp("finished")
    done = cli("run", study(folder, HEAD + COARSE, BIASED, budget=4, workers=3))
    assert done.code == 0, done.err
    return folder, done.out


@pytest.fixture
def ran(finished, tmp_path):
    """The study file of a copy of that run."""
    return shutil.copytree(finished[0], tmp_path, dirs_exist_ok=True) / "s.toml"


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        *(
            ("0.25", cost, "between 0 and 1")
            for cost in ("0", "1", "1.0", "-0.1", "10", "nan", "true", '"0.1"')
        ),
        ("cost = 0.25", "", "lacks the key cost"),
        ("cost", "cots", 'Did you mean "cost"'),
        ("cost = 0.25", 'cost = 0.25\nstrategy = "paper"', "strategy"),
        ("constants = { cells = 4 }", "", "lacks the key constants"),
        ("constants = { cells = 4 }", "cells = 4", "write constants = { cells = 4 }"),
        ("{ cells = 4 }", "{}", "that differ in a coarse evaluation"),
        ("{ cells = 4 }", "{ cels = 4 }", 'no such constant. Did you mean "cells"'),
        ("{ cells = 4 }", "{ x = 0.5 }", "no such constant"),
        ("{ cells = 4 }", '{ cells = "few" }', "coarse.constants.cells"),
        ("{ cells = 4 }", "{ cells = 40 }", "its full value too"),
        ("[coarse]", "[course]", 'Did you mean "coarse"'),
        ("[coarse]", '[formulas]\nper_cell = "mass / cells"\n[coarse]', "the same formula for both kinds"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_spent(tmp_path, old, new, said):
    path = study(tmp_path, HEAD + COARSE.replace(old, new))
    with pytest.raises(ValueError, match=re.escape(said)):
        Study.load(path)
    done = cli("run", path)
    assert done.code == 1 and said in done.err and not (tmp_path / "s-runs").exists()


def test_a_format_must_hold_the_coarse_value_too(tmp_path):
    (tmp_path / "in").write_text("{{ cells:2d }}")
    done = cli("run", study(tmp_path, HEAD + COARSE.replace("= 4 }", "= 400 }"), templates=["in"]))
    assert "with the constants of [coarse]" in done.err and not calls(tmp_path)


def test_check_shows_what_differs_and_doubts_a_constant_that_reaches_nothing(tmp_path):
    head = HEAD + COARSE + '[formulas]\nsize = "1 / cells"'
    (tmp_path / "in").write_text("width {{ x }}\nsize {{ size }}\n")
    said = cli("check", study(tmp_path, head, templates=["in"])).out
    full, coarse = said.split("What differs in a coarse evaluation")
    assert "takes 0.25 of the budget" in full and "size 0.025" in full
    assert "size 0.25" in coarse and "width" not in coarse and "No placeholder gives cells" not in said
    (tmp_path / "in").write_text("width {{ x }}\n")
    assert "No placeholder gives cells" in cli("check", tmp_path / "s.toml").out
    assert not (tmp_path / "s-runs").exists()


def test_the_budget_covers_both_kinds_and_the_table_tells_them_apart(finished):
    folder, said = finished
    full, coarse = of_kind(folder, "full"), of_kind(folder, "coarse")
    assert len(full) >= 2 and len(coarse) >= 4 and 3 < spent(folder) == len(full) + len(coarse) / 4 <= 4
    assert f"After {len(full)} full and {len(coarse)} coarse evaluations" in said
    assert said.count("  coarse: mass") == len(coarse) and f"[{spent(folder):g}/4]" in said
    assert_each_is_solved_once_and_stored_once(folder)
    for row in evaluations(folder):
        bias = 0.3 * (row["fidelity"] == "coarse")
        assert float(row["mass"]) == pytest.approx(float(row["x"]) + 0.2 * float(row["y"]) - bias)


def test_only_a_full_result_is_recommended(finished):
    folder, _ = finished
    res, coarse = Study.load(folder / "s.toml").result(), of_kind(folder, "coarse")
    assert any(float(row["mass"]) < 0.5 and float(row["strength"]) > 104 for row in coarse)
    assert {(row["status"], row["on front"]) for row in coarse} == {("coarse", "false")}
    assert res.best["mass"] == res.best["x"] + 0.2 * res.best["y"]
    assert res.reached == any(row["status"] == "meets the goals" for row in of_kind(folder, "full"))
    assert res.cost == spent(folder) and res.coarse["folder"].tolist() == [row["folder"] for row in coarse]


def test_coarse_results_alone_recommend_nothing_and_the_limit_counts_both_kinds(tmp_path):
    path = study(tmp_path, HEAD + COARSE, BIASED, budget=20)
    res = Study.load(path).run(limit=2)
    assert len(calls(tmp_path)) == len(res.coarse) == 2 and res.cost == 0.5
    assert res.coarse["mass"].min() < 0.5 and res.best is None and not res.reached
    assert "0 full and 2 coarse, at a cost of 0.5 of 20" in Study.load(path).report().read_text("utf-8")


def test_a_spent_budget_buys_nothing_more(ran, tmp_path):
    before = evaluations(tmp_path)
    assert "The budget of 4 is spent" in cli("run", ran).out
    assert evaluations(tmp_path) == before and len(calls(tmp_path)) == len(before)


@pytest.mark.long
def test_the_report_shows_the_cost_of_each_kind_and_their_agreement(browser, ran, tmp_path):
    n_full, n_coarse = (len(of_kind(tmp_path, kind)) for kind in ("full", "coarse"))
    assert cli("report", ran).code == 0
    show(browser, ran.with_suffix(".html"), 360)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
    text = browser.find_element("id", "coarse").text
    listed = browser.find_elements("css selector", "#evaluations tbody td:nth-child(2)")
    kinds = [cell.get_attribute("textContent") for cell in listed]
    widths = [each.size["width"] for each in browser.find_elements("css selector", "#coarse img")]
    assert f"full {n_full} 0 {n_full}\ncoarse {n_coarse} 0 {n_coarse / 4:g}\n" in text
    # The workers' order may decide whether the full results already say more than the coarse ones.
    mass = re.search(r"\nmass (\S+) .*(used|not needed)\n", text)
    assert float(mass[1]) == pytest.approx(0.3, abs=0.05)
    assert kinds == [row["fidelity"] for row in evaluations(tmp_path)]
    assert len(widths) == 2 and min(widths) > 100


def test_its_result_can_be_plotted_in_the_studys_names_and_signs(finished):
    ax = plotting.agreement(
        Study.load(finished[0] / "s.toml").result(), Figure().subplots(), output="strength"
    )
    theirs, full = ax.lines[0].get_xydata().T
    assert sorted(full) == sorted(float(row["strength"]) for row in of_kind(finished[0], "full"))
    assert ax.get_xlabel() == "strength (coarse)" and (theirs > full).all()


def test_the_table_reads_back_as_it_was(ran, tmp_path):
    own = Study.load(ran).result()
    without_kinds = own.to_frame().drop(columns="fidelity")
    for table in (tmp_path / "s-runs" / "evaluations.csv", own.to_frame(), without_kinds):
        res = Study.load(ran).result(table)
        assert (res.best, res.cost, len(res.coarse)) == (own.best, own.cost, len(own.coarse))


def test_as_data_its_coarse_rows_stay_coarse_and_as_related_they_are_left_out(finished, tmp_path):
    shutil.copy(finished[0] / "s-runs" / "evaluations.csv", tmp_path / "old.csv")
    n_full, n_coarse = (len(of_kind(finished[0], kind)) for kind in ("full", "coarse"))
    res = Study.load(study(tmp_path, 'data = "old.csv"' + FULL_ONLY, budget=1)).run()
    assert res.cost == 1 and len(res.coarse) == n_coarse and len(res.to_frame()) == n_full + n_coarse + 1
    assert res.best["mass"] == pytest.approx(res.best["x"] + 0.2 * res.best["y"])
    said = cli("check", study(tmp_path, 'related = "old.csv"' + FULL_ONLY)).out
    assert f"Read {n_full} related results" in said and f"Left out: {n_coarse} coarse." in said


@pytest.mark.parametrize(
    ("head", "titles", "cells", "said"),
    [
        (HEAD + COARSE, "Fidelity (mesh)", "Coarse", "1 coarse"),
        (HEAD + COARSE, "fidelity,cost", "coarse,1200", "1 coarse"),
        (HEAD + COARSE, "fidelity", "medium", 'is "medium". Write full or coarse'),
        (HEAD, "fidelity", "0.97", "Known: 1 result"),
        (HEAD + COARSE, "cells", "4", "1 coarse"),
        (HEAD + COARSE, "cells", "40", "Known: 1 result"),
        (HEAD, "fidelity", "coarse", "has no cost between 0 and 1"),
        (HEAD, "fidelity,cost", "coarse,0.1", "1 coarse"),
    ],
)
def test_a_table_of_ones_own_may_mark_coarse_rows(tmp_path, head, titles, cells, said):
    (tmp_path / "t.csv").write_text(f"x,y,mass,strength,{titles}\n0.4,0.2,0.4,105,{cells}\n")
    done = cli("check", study(tmp_path, head), tmp_path / "t.csv")
    assert said in done.out + done.err


@pytest.mark.long
def test_a_constant_may_name_another_script(tmp_path):
    head = HEAD + COARSE.replace("cells = 40", 'script = "fine.py"').replace(
        "cells = 4", 'script = "quick.py"'
    )
    for name, mass in (("fine.py", 1), ("quick.py", 2)):
        (tmp_path / name).write_text(f"print('mass = {mass}, strength = 100')")
    run = {"command": [*PYTHON, "{{ script }}"], "templates": ["fine.py", "quick.py"], "budget": 2}
    table = Study.load(study(tmp_path, head, **run)).run().to_frame()
    assert set(zip(table["fidelity"], table["mass"], strict=True)) == {("full", 1), ("coarse", 2)}


def test_outputs_may_have_the_names_of_our_columns(tmp_path):
    head = HEAD.replace("mass", "cost").replace("strength", "fidelity") + COARSE
    path = study(tmp_path, head, "print('cost =', x, ', fidelity =', y)", budget=9)
    table = Study.load(path).run(limit=1).to_frame()
    assert table[["cost", "run cost", "run fidelity"]].to_numpy().tolist() == [[0.5, 0.25, "coarse"]]
    assert Study.load(path).result(table).cost == 0.25


def test_suggest_learns_from_coarse_rows_and_gives_full_designs(tmp_path):
    designs = [(x / 4, y / 2, "coarse") for x in range(5) for y in range(3)]
    designs += [(0.6, 0.1, ""), (0.8, 0.9, "full"), (0.9, 0.4, "full")]
    lines = [
        f"{x},{y},{x + 0.2 * y - 0.3 * (kind == 'coarse')},{100 + 10 * x},{kind}" for x, y, kind in designs
    ]
    (tmp_path / "t.csv").write_text("\n".join(["x,y,mass,strength,fidelity", *lines]))
    done = cli("suggest", study(tmp_path, HEAD + COARSE, budget=20), tmp_path / "t.csv", "-n", 2)
    assert "full evaluations only" in done.err and "Read 3 results, 15 coarse" in done.err
    found = rows(done.out)
    truth = [float(row["x"]) + 0.2 * float(row["y"]) for row in found]
    assert [float(row["mass predicted"]) for row in found] == pytest.approx(truth, abs=0.03)
    assert len(found) == 2 and "fidelity" not in found[0]


def test_withdrawing_one_coarse_result_or_all_frees_their_cost(ran, tmp_path):
    full, coarse, before = of_kind(tmp_path, "full"), of_kind(tmp_path, "coarse"), spent(tmp_path)
    assert cli("withdraw", ran, coarse[0]["folder"]).code == 0 and spent(tmp_path) == before - 0.25
    assert f"Withdrawn: {len(coarse) - 1} coarse evaluations." in cli("withdraw", ran, "coarse").out
    assert [row["folder"] for row in evaluations(tmp_path)] == [row["folder"] for row in full]
    assert "no coarse result" in cli("withdraw", ran, "coarse").err
    cli("run", ran, "--limit", 0)
    assert Study.load(ran).result().cost == len(full)


def test_once_it_is_removed_its_results_still_count(ran, tmp_path):
    coarse, before = of_kind(tmp_path, "coarse"), spent(tmp_path)
    done = cli("run", study(tmp_path, FULL_ONLY, BIASED, budget=5))
    assert "has no [coarse] now" in done.out and "have changed" not in done.out
    assert of_kind(tmp_path, "coarse") == coarse and spent(tmp_path) == before + 1


def test_a_changed_cost_or_mesh_leaves_what_was_paid(ran, tmp_path):
    before, head = evaluations(tmp_path), HEAD + COARSE.replace("0.25", "0.125")
    assert "Note" not in cli("run", study(tmp_path, head, BIASED), "--limit", 0).out
    said = cli("run", study(tmp_path, head.replace("= 4 }", "= 8 }"), BIASED), "--limit", 0).out
    assert f"The coarse model has changed since {len(of_kind(tmp_path, 'coarse'))} coarse results" in said
    assert evaluations(tmp_path) == before


@pytest.mark.long
def test_it_may_join_a_study_that_has_run(tmp_path):
    cli("run", study(tmp_path, FULL_ONLY, BIASED, budget=2))
    before = evaluations(tmp_path)
    done = cli("run", study(tmp_path, HEAD + COARSE, BIASED, budget=5))
    assert "fidelity" not in before[0] and "have changed" not in done.out
    assert [row["mass"] for row in of_kind(tmp_path, "full")[:2]] == [row["mass"] for row in before]
    assert len(of_kind(tmp_path, "coarse")) >= 4 and 4 < spent(tmp_path) <= 5
    assert_each_is_solved_once_and_stored_once(tmp_path)


@pytest.mark.long
def test_it_may_join_a_run_that_an_earlier_release_has_stored(tmp_path):
    folder = shutil.copytree(DATA / "study_v1", tmp_path / "old")
    path, journal = folder / "study.toml", folder / "study-runs" / "journal.jsonl"
    before, stored = Study.load(path).result().to_frame(), journal.read_bytes()
    path.write_text(path.read_text().replace("budget = 6", "budget = 9") + COARSE)
    assert Study.load(path).run(limit=2).cost == 6.5 and journal.read_bytes().startswith(stored)
    table = Study.load(path).result().to_frame()
    assert table["run cost"].tolist() == [1] * 6 + [0.25] * 2
    assert table[before.columns][:6].equals(before)


def test_a_stored_run_with_both_sources_opens_whole(tmp_path):
    folder = shutil.copytree(DATA / "study_coarse", tmp_path / "old")
    before = {
        name: (folder / "study-runs" / name).read_text() for name in ("evaluations.csv", "journal.jsonl")
    }
    res = Study.load(folder / "study.toml").run()
    assert (res.cost, len(res.coarse), res.best["lift"]) == (
        3,
        4,
        2.02,
    ) and "Related results: 4" in res.summary()
    assert {name: (folder / "study-runs" / name).read_text() for name in before} == before


@pytest.mark.long
def test_the_start_is_evaluated_in_full_and_a_known_formula_follows_the_kind(tmp_path):
    head = "start = [{ x = 0.1, y = 0.9 }]" + HEAD + COARSE + '[formulas]\nsize = "1 / cells"'
    res = Study.load(study(tmp_path, head, BIASED)).run(limit=2)
    assert res.baseline["mass"] == pytest.approx(0.28)
    assert res.to_frame()[["fidelity", "size"]].to_numpy().tolist() == [["full", 0.025], ["coarse", 0.25]]


@pytest.mark.long
def test_a_run_in_pieces_is_the_same_run(tmp_path):
    tables = []
    for name, limits in (("whole", [99]), ("pieces", [3, 2, 1, 99])):
        (tmp_path / name).mkdir()
        for limit in limits:
            cli("run", study(tmp_path / name, HEAD + COARSE, BIASED), "--limit", limit)
        tables.append(evaluations(tmp_path / name))
    assert tables[0] == tables[1] and len(tables[0]) > 6


@posix
@pytest.mark.long
@pytest.mark.parametrize("held", ["coarse", "full"])
def test_a_killed_run_loses_and_repeats_nothing(tmp_path, held):
    cells = 4 if held == "coarse" else 40
    path = study(tmp_path, HEAD + COARSE, f"if design['cells'] == {cells}:\n  {HELD}\n{BIASED}", workers=2)
    with start(path) as process:
        wait_for(lambda: any(design["cells"] == cells for _, design in calls(tmp_path)))
        os.killpg(process.pid, signal.SIGKILL)
    (tmp_path / "go").touch()
    assert cli("run", path).code == 0 and 3 < spent(tmp_path) <= 4
    assert_each_is_solved_once_and_stored_once(tmp_path)


@posix
@pytest.mark.long
def test_a_coarse_solver_that_outlives_its_section_is_not_taken_for_a_full_one(tmp_path):
    extra = f"{HELD}\n{BIASED}"
    with start(study(tmp_path, HEAD + COARSE, extra)) as process:
        wait_for(lambda: calls(tmp_path))
        process.kill()
    (tmp_path / "go").touch()
    wait_for((tmp_path / "s-runs" / "0001" / ".exit.json").exists)
    assert cli("run", study(tmp_path, FULL_ONLY, extra, budget=3)).code == 0
    assert [row["fidelity"] for row in evaluations(tmp_path)] == ["coarse", "full", "full"]
    assert_each_is_solved_once_and_stored_once(tmp_path)


@pytest.mark.long
def test_a_coarse_model_that_never_works_stops_the_run_once(tmp_path):
    path = study(tmp_path, HEAD + COARSE, BROKEN)
    done = cli("run", path)
    assert (
        done.code == 1 and "The first 4 coarse evaluations all failed" in done.err and "no mesh" in done.err
    )
    assert cli("run", path).code == 0 and spent(tmp_path) <= 4
    failed = {(row["x"], row["y"]) for row in of_kind(tmp_path, "coarse")}
    assert any((row["x"], row["y"]) in failed and not row["error"] for row in of_kind(tmp_path, "full"))
    assert not Study.load(path).result().assessment.data.avoided.any()


@pytest.mark.long
def test_a_full_model_that_never_works_stops_the_run_though_the_coarse_one_does(tmp_path):
    path = study(tmp_path, HEAD + COARSE, BROKEN.replace("==", "!="), budget=30)
    done = cli("run", path)
    assert done.code == 1 and "The first 5 full evaluations all failed" in done.err
    coarse = of_kind(tmp_path, "coarse")
    assert "No full evaluation has worked" in cli("run", study(tmp_path, HEAD + COARSE), "--limit", 0).out
    assert evaluations(tmp_path) == coarse


@pytest.mark.long
def test_retry_keeps_the_kind_of_each_failure(tmp_path):
    extra = "if not os.path.exists('../../licence') and os.getcwd()[-1] in '25': sys.exit(1)"
    path = study(tmp_path, HEAD + COARSE, extra, budget=20)
    cli("run", path, "--limit", 5)
    failed = [row for row in evaluations(tmp_path) if row["error"]]
    before = spent(tmp_path)
    (tmp_path / "licence").touch()
    assert cli("run", path, "--retry", "--limit", 2).code == 0
    assert spent(tmp_path) == before and not any(row["error"] for row in evaluations(tmp_path))
    again = evaluations(tmp_path)[-2:]
    assert [(row["x"], row["fidelity"]) for row in again] == [(row["x"], row["fidelity"]) for row in failed]
    assert [row["fidelity"] for row in failed] == ["coarse", "full"]


@pytest.mark.long
def test_a_misleading_coarse_model_is_announced_and_dropped(tmp_path):
    extra = "if design['cells'] == 4: x, y = (37 * x + 11 * y) % 1, (53 * y + 17 * x) % 1"
    done = cli("run", study(tmp_path, HEAD + COARSE, extra, budget=12))
    before, after = done.out.split("Note: The coarse model is not helping")
    assert "coarse: mass" in before and "coarse: mass" not in after and "[12/12]" in after
    assert after.count(": ignored.") == 2 and "the target is reached" in after


@pytest.mark.long
def test_its_problems_serve_minimize(tmp_path):
    own = Study.load(study(tmp_path, HEAD + COARSE, BIASED))
    algorithm = MEI(own.ref_point, coarse=own.coarse.problem, coarse_cost=own.coarse.cost)
    res = minimize(own.problem, algorithm, ("n_eval", 3), seed=0)
    for results, cells in ((res.pop, 40), (res.coarse, 4)):
        files = [own.folder / "python" / name / "design.json" for name in results.get("folder")]
        assert {json.loads(file.read_text())["cells"] for file in files} == {cells}
    with pytest.raises(ValueError, match="paper"):
        MEI(own.ref_point, coarse=own.coarse.problem, coarse_cost=own.coarse.cost, strategy="paper")
