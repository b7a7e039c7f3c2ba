"""An edit corrects the past, and loses nothing."""

import shutil

import pytest

from pymoo_mei import Study, read_journal
from tests.helpers import DATA
from tests.studies.helpers import HEAD, PYTHON, calls, cli, evaluations, study

WRONG, RIGHT = {"mass": "warp = (.*)"}, {"mass": "mass = (.*)"}
Z = "print('z =', design.get('z')); x += design.get('z', 0.5) / 10"


def masses(tmp_path):
    return [
        row["mass"] and float(row["mass"]) == float(row["x"]) + 0.2 * float(row["y"])
        for row in evaluations(tmp_path)
    ]


def observed(path):
    return Study.load(path).result().assessment.data


def with_z(text):
    return HEAD.replace("[objectives]", f"{text}\n[objectives]")


def test_a_corrected_pattern_corrects_the_journal_once(tmp_path):
    cli("run", study(tmp_path, patterns=WRONG, budget=2))
    journal = tmp_path / "s-runs" / "journal.jsonl"
    path, before = study(tmp_path, patterns=RIGHT, budget=2), journal.read_text()
    assert Study.load(path).result().to_frame()["mass"][0] == 0.6 and journal.read_text() == before
    assert "has changed 2 results" in cli("run", path).out and masses(tmp_path) == [True, True]
    assert read_journal(journal).get("F")[0, 0] == 0.6
    shutil.rmtree(tmp_path / "s-runs" / "0001")
    assert "Note" not in cli("run", path).out and journal.read_text().count('"correct"') == 2


def test_values_that_cannot_be_read_again_stay_until_others_prove_wrong(tmp_path):
    cli("run", study(tmp_path, patterns=RIGHT, budget=2))
    shutil.rmtree(tmp_path / "s-runs" / "0001")
    assert "The old values stay" in cli("run", study(tmp_path, patterns={"mass": "no (.*)"}, budget=2)).out
    assert masses(tmp_path) == [True, True]
    assert "no longer count" in cli("run", study(tmp_path, patterns=WRONG, budget=2)).out
    assert masses(tmp_path) == ["", False]
    cli("run", study(tmp_path, patterns=RIGHT, budget=2))
    assert masses(tmp_path) == [True, True] and len(calls(tmp_path)) == 2


def test_new_signs_of_failure_judge_the_old_results(tmp_path):
    extra = "print('diverged' * (x > 0.55)); import atexit\n"
    extra += "atexit.register(lambda: (sys.stdout.flush(), os._exit(1)))"

    def failed(**run):
        done = cli("run", study(tmp_path, extra=extra, **run))
        return done.err or [row["status"] == "failed" for row in evaluations(tmp_path)]

    assert "Every evaluation failed" in failed()
    assert failed(exit_codes=[0, 1]) == [False] * 4
    high = [design["x"] > 0.55 for _, design in calls(tmp_path)]
    assert failed(exit_codes=[1], fail_on=["diverged"]) == high != [False] * 4
    assert "would be failures" in failed(exit_codes=[1], require=["convreged"])
    assert failed(exit_codes=[1]) == [False] * 4 and len(calls(tmp_path)) == 4


def test_failures_repel_until_the_set_up_changes_and_can_be_tried_again(tmp_path):
    extra = "if x > 0.55: sys.exit(1)"
    cli("run", study(tmp_path, extra=extra))
    count = observed(study(tmp_path, extra=extra, timeout=99)).avoided.sum()
    assert count > 0
    path = study(tmp_path)
    assert not observed(path).avoided.any() and observed(path).not_repeatable().sum() == 4 - count
    assert "no longer avoids" in cli("run", path).out and len(calls(tmp_path)) == 4
    assert cli("run", path, "--retry").code == 0 and masses(tmp_path) == [True] * 4
    designs = [design for _, design in calls(tmp_path)]
    assert designs[4:] == [design for design in designs[:4] if design["x"] > 0.55]


def test_a_longer_time_out_excuses_those_that_ran_out_of_time(tmp_path):
    extra = "if x != 0.5: time.sleep(99)"
    cli("run", study(tmp_path, extra=extra, timeout=1.5, budget=2))
    assert [observed(study(tmp_path, extra=extra, timeout=t)).avoided.sum() for t in (1.5, 9)] == [1, 0]


def test_withdrawing_frees_the_budget_and_the_folder_is_not_taken_again(tmp_path):
    path = study(tmp_path, budget=3)
    assert "has not been run" in cli("withdraw", path, "0001").err
    cli("run", path)
    assert "No result has the folder 0009" in cli("withdraw", path, "2", "9").err
    assert cli("withdraw", path, "2", tmp_path / "s-runs" / "0003").code == 0
    assert [row["folder"] for row in evaluations(tmp_path)] == ["0001"]
    shutil.rmtree(tmp_path / "s-runs" / "0003")
    cli("run", path)
    assert [row["folder"] for row in evaluations(tmp_path)] == ["0001", "0004", "0005"]


@pytest.mark.parametrize("before", ["[constants]\nz = 0.5", ""])
@pytest.mark.long(but=1)
def test_freeing_a_constant_keeps_the_results(tmp_path, before):
    cli("run", study(tmp_path, with_z(before), Z + "\nif y > 0.6: sys.exit(1)", budget=4))
    path = study(tmp_path, with_z("z = { low = 0, high = 1 }"), Z, budget=4)
    if not before:
        assert "z is a new variable" in cli("run", path).out
    default = ", default = 0.5" if not before else ", default = 0.9"
    path = study(tmp_path, with_z(f"z = {{ low = 0, high = 1{default} }}"), Z, budget=5)
    cli("run", path)
    assert [row["z"] for row in evaluations(tmp_path)][:4] == ["0.5"] * 4 and observed(path).allowed.all()


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("z = { low = 0, high = 1 }", "z = { low = 0.5, high = 0.5 }"),
        ("z = { low = 0, high = 1 }", "[constants]\nz = 0.5"),
        ("z = { low = 0, high = 1, step = 0.25 }", "z = { options = [0.5] }"),
        ("z = { low = 0, high = 1 }", "z = { options = [0, 0.5, 1] }"),
    ],
)
@pytest.mark.long(but=2)
def test_pinning_a_variable_keeps_the_results_for_the_models(tmp_path, before, after):
    cli("run", study(tmp_path, with_z(before), Z))
    old = evaluations(tmp_path)
    path = study(tmp_path, with_z(after), Z, budget=5)
    assert cli("run", path).code == 0
    data, found = observed(path), evaluations(tmp_path)
    assert data.modelled.all() and [row["z"] for row in found[:4]] == [row["z"] for row in old]
    assert data.allowed.tolist() == [
        (float(row["z"]) in (0, 0.5, 1) and "0, 0.5" in after) or row["z"] == "0.5" for row in found
    ]
    assert data.allowed[-1] and cli("report", path).code == 0
    assert cli("run", study(tmp_path, with_z(before), Z, budget=5)).code == 0 and observed(path).allowed.all()


def test_results_that_an_earlier_release_may_have_rounded_are_named_once(tmp_path):
    folder = shutil.copytree(DATA / "study_v1_edited", tmp_path / "old")
    (folder / "in").write_text("{{ x:.1f }}")
    with (folder / "study.toml").open("a") as file:
        file.write('\ntemplates = ["in"]')
    assert ["other designs than it recorded" in cli("run", folder).out for _ in range(2)] == [True, False]


def test_a_table_that_the_user_has_edited_is_kept(tmp_path):
    cli("run", study(tmp_path, budget=1))
    table = tmp_path / "s-runs" / "evaluations.csv"
    assert "kept" not in cli("run", study(tmp_path, HEAD.replace("104", "90"), budget=2)).out
    table.write_text(edited := table.read_text() + "mine,0.1,0.2,3,4\n")
    path = study(tmp_path, budget=3)
    assert "kept as evaluations-kept-1.csv" in cli("run", path).out
    assert [each.read_text() for each in table.parent.glob("*kept*")] == [edited]
    path.with_suffix(".html").write_text("my page")
    assert "is no report" in cli("report", path).err and path.with_suffix(".html").read_text() == "my page"


@pytest.mark.parametrize("has_folders", [True, False])
def test_an_edit_to_a_formula_that_the_solver_reads_is_noted_and_leaves_its_old_values(tmp_path, has_folders):
    path = study(tmp_path, HEAD + '[formulas]\nheight = "x"\n')
    assert "has changed" not in cli("run", path).out
    for folder in [] if has_folders else list(tmp_path.glob("s-runs/0*")):
        shutil.rmtree(folder)
    done = cli("run", study(tmp_path, HEAD + '[formulas]\nheight = "x / 4"\n', budget=5))
    assert "The formula of height, which the solver is given, has changed since 4 results" in done.out
    ratios = [float(row["height"]) / float(row["x"]) for row in evaluations(tmp_path)[:4]]
    assert ratios == pytest.approx([1] * 4)


def test_an_edit_to_a_formula_that_the_solver_never_gets_only_changes_its_column(tmp_path):
    command = [*PYTHON, "-c", "print('mass = {{ x }}, strength = {{ y }}')"]
    for formula in ("x", "x / 4"):
        done = cli("run", study(tmp_path, HEAD + f'[formulas]\nheight = "{formula}"\n', command=command))
    assert "changed" not in done.out
    assert [float(row["height"]) / float(row["x"]) for row in evaluations(tmp_path)] == pytest.approx(
        [0.25] * 4
    )


@pytest.mark.parametrize(("limit", "n_tried"), [([], 2), (["--limit", 1], 1), (["--limit", 0], 0)])
def test_retry_tries_what_it_says_within_any_budget_and_leaves_the_rest(tmp_path, limit, n_tried):
    head = "start = [{ x = 0.1, y = 0 }, { x = 0.8, y = 0 }, { x = 0.9, y = 0 }]\n" + HEAD
    cli("run", study(tmp_path, head, "assert x < 0.5", budget=3))
    done = cli("run", study(tmp_path, head, budget=1), "--retry", *limit)
    assert f"Trying {n_tried} failed design" in done.out and len(calls(tmp_path)) == 3 + n_tried
    assert sorted(row["status"] == "failed" for row in evaluations(tmp_path)) == [False] * (1 + n_tried) + [
        True
    ] * (2 - n_tried)


def test_the_table_shows_a_constant_that_has_been_edited_as_it_was(tmp_path):
    for n, budget in ((8, 3), (4, 4)):
        cli("run", path := study(tmp_path, HEAD + f"[constants]\nn = {n}\n", budget=budget))
    assert [row["n"] for row in evaluations(tmp_path)] == ["8", "8", "8", ""]
    statuses = Study.load(path).result(tmp_path / "s-runs" / "evaluations.csv").to_frame()["status"]
    assert (statuses == "set aside").tolist() == [True, True, True, False]


def test_a_limited_retry_keeps_the_other_failures_even_if_nothing_has_worked(tmp_path):
    cli("run", study(tmp_path, extra="assert False", budget=3))
    assert "Trying 1 failed design again" in cli("run", study(tmp_path), "--retry", "--limit", 1).out
    assert [row["status"] == "failed" for row in evaluations(tmp_path)] == [True, True, False]
