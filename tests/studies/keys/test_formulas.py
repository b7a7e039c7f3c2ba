"""Constants, formulas, bounds and bands in a study."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from pymoo.optimize import minimize

from pymoo_mei import MEI, JournalError, Study, read_journal
from tests.studies.helpers import calls, cli, evaluations, rows, study, told

VARIABLES = {"x": {"low": 0, "high": 1}, "y": {"low": 0, "high": 1}, "kind": {"options": ["a", "b"]}}
HEAD = """
[variables]
x = { low = 0, high = 1 }
y = { low = 0, high = 1 }
[constants]
density = 2.5
mesh = "fine"
[formulas]
weight = "density * area"
area = "x * y"
merit = "strength / mass"
[objectives]
merit = "> 300"
y = "max"
[constraints]
weight = "<= 0.5"
"""


def with_formula(text, **keys):
    keys = {
        "variables": VARIABLES,
        "constants": {"rho": 2},
        "objectives": {"f": "min", "stress": "min"},
    } | keys
    return Study.from_dict({"formulas": {"f": text}} | keys)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x ** 2 + 2 ^ -y ^ 2", -0.09 + 2 ** -(0.8**2)),
        ("1 - x - y / 2 / rho", 0.5),
        ("max(x, y, 0.5) * min(x, -y) + abs(-1.5D0)", 0.86),
        (
            "hypot(x, y, 1) + atan2(y, x) + ln(exp(pi)) + round(2.6)",
            1.73**0.5 + math.atan2(0.8, 0.3) + math.pi + 3,
        ),
        ("lift/(drag \N{MINUS SIGN} x) + yield", 10 / 1.7 + 4),
        ("stress * rho", 14),
        ("+".join(["x"] * 3000), 900),
    ],
    ids=lambda value: str(value)[:30],
)
def test_arithmetic(text, expected):
    measured = {"lift": 10.0, "drag": 2.0, "yield": 4.0, "stress": 7.0}
    found = told(with_formula(text), {"x": 0.3, "y": 0.8, "kind": "a"}, measured)
    assert found.F[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("x +", "ends too soon"),
        ("2 x", '"x" is out of place'),
        ("x < y", "comparison"),
        (3, "not text"),
        ("sqr(x)", 'Did you mean "sqrt"'),
        ("x (y + 1)", r"To multiply, write \*"),
        ("sin(x, y)", "sin takes 1, not 2"),
        ("max(x)", "2 or more"),
        ("kind * 2", "kind is not a number"),
        ("stres / x", r'Did you mean "stress"\? If it is an output, say so'),
        ("X * y", 'Did you mean "x"'),
        ("f + 1", "circle"),
        ("__import__('os').system('touch x')", "is no function"),
        ("x.real", "out of place"),
        ("[x for x in y]", "out of place"),
        ("x / (rho - 2)", "no value for any .* division by zero"),
        ("9 ** 9 ** 9 ** 9", "too large"),
        ("1e999", "too large"),
        ("(" * 5000 + "x" + ")" * 5000, "nested too deeply"),
        ("-" * 5000 + "x", "nested too deeply"),
        ("x^" * 5000 + "x", "nested too deeply"),
        ("x + " * 10**6, "characters long"),
        ("+".join(f"out{i}" for i in range(2000)), "outputs to measure"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_mistake_in_a_formula_is_refused(text, said):
    with pytest.raises(ValueError, match=said):
        with_formula(text)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"constants": {"x": 1}}, "both a variable and a constant"),
        ({"constants": {"rho": [1]}}, "constants.rho"),
        ({"objectives": {"f": "min", "x": "max"}}, "0 outputs to measure"),
        ({"objectives": {"kind": "min", "stress": "min"}}, "options are not numbers"),
        ({"outputs": {"stres": {"low": 0}}}, 'Did you mean "stress"'),
        ({"outputs": {"stress": {"low": 1, "high": 0}}}, "low must be below high"),
        ({"outputs": {"stress": {"min": 0}}}, "no such key"),
        ({"rules": ["f <= 1"]}, '"f" is no variable'),
    ],
)
def test_other_mistakes(keys, said):
    with pytest.raises(ValueError, match=said):
        with_formula("x * y", **keys)


def test_formulas_that_double_up_stay_cheap_and_rules_take_constants():
    formulas = {"f0": "x", **{f"f{i + 1}": f"f{i} + f{i}" for i in range(100)}, "f": "f100"}
    found = with_formula("", formulas=formulas, rules=["rho ^ 2 * x <= y"])
    assert told(found, {"x": 0.5, "y": 0, "kind": "a"}, {"stress": 1}).F[0] == 2.0**99
    assert found.problem.options.rules[0].matrix.tolist() == [[4, -1, 0]]


def test_a_run_with_formulas_constants_and_a_variable_as_an_objective(tmp_path):
    (tmp_path / "in").write_text("{{ mesh }} {{ weight }}")
    path = study(tmp_path, HEAD, budget=8, templates=["in"])
    done = cli("run", path)
    assert done.code == 0 and "the target is reached" in done.out and "  y = " in done.out
    for row in evaluations(tmp_path):
        x, y, folder = float(row["x"]), float(row["y"]), tmp_path / "s-runs" / row["folder"]
        mesh, weight = (folder / "in").read_text().split()
        assert pytest.approx(2.5 * x * y) == float(row["weight"]) <= 0.5
        assert (mesh, float(weight)) == ("fine", pytest.approx(float(row["weight"]), rel=1e-9, abs=0))
        assert row["status"] == "failed" or float(row["merit"]) == pytest.approx(
            float(row["strength"]) / float(row["mass"])
        )
    stored = read_journal(tmp_path / "s-runs" / "journal.jsonl")[0]
    assert stored.get("constants") == {"density": 2.5, "mesh": "fine"} and stored.F[1] == -stored.X["y"]
    path.write_text(path.read_text().replace("strength / mass", "strength - mass"))
    first = Study.load(path).result().to_frame().iloc[0]
    assert first["merit"] == pytest.approx(first["strength"] - first["mass"]) and len(calls(tmp_path)) == 8
    assert cli("report", path).code == 0 and "merit: typically off" in path.with_suffix(".html").read_text(
        "utf-8"
    )


@pytest.mark.parametrize(("formula", "n_calls"), [("strength / (mass - 0.6)", 4), ("1 / (x - 0.5)", 3)])
def test_a_division_by_zero_is_that_designs_failure(tmp_path, formula, n_calls):
    head = (
        HEAD.split("[constants]")[0]
        + f'[formulas]\nmerit = "{formula}"\n[objectives]\nmerit = "max"\nmass = "min"'
    )
    if n_calls == 3:  # or the start would keep away from it
        head = head.replace('merit = "max"', 'merit = "max"\nstrength = "max"')
    assert cli("run", study(tmp_path, head)).code == 0 and len(calls(tmp_path)) == n_calls
    failed = [row for row in evaluations(tmp_path) if row["status"] == "failed"]
    assert [row["error"] for row in failed] == [
        "merit cannot be computed: its formula meets a division by zero."
    ]
    assert cli("run", study(tmp_path, head)).code == 0 and len(calls(tmp_path)) == n_calls


def test_a_table_needs_only_what_is_measured_and_predictions_keep_their_bounds(tmp_path):
    keys = {"formulas": {"cost": "3 * x + y"}, "outputs": {"yield": {"low": 0, "high": 100}}}
    found = Study.from_dict(keys | {"variables": VARIABLES, "objectives": {"yield": "max", "cost": "< 9"}})
    table = pd.DataFrame({"x": [0.1, 0.2, 0.3, 0.4], "y": 0.5, "kind": "a", "yield": [25, 50, 75, 104]})
    new = found.suggest(table, 3)
    assert list(new) == ["x", "y", "kind", "cost", "yield", "yield predicted", "yield low", "yield high"]
    assert new["cost"].tolist() == pytest.approx((3 * new["x"] + new["y"]).tolist())
    assert new["yield high"].max() == 100 and new["yield low"].min() >= 0
    assert "Warning: yield = 104 lies outside its bounds, 0 to 100" in found.result(table).summary()


def thickness(design):
    return 1 + 3 * design["x"] ** 2 + design["y"]


@pytest.mark.parametrize("section", ["objectives", "constraints"])
@pytest.mark.parametrize("q", [1, 3])
@pytest.mark.long(but=2)
def test_a_narrow_band_is_met(section, q):
    keys = {"variables": VARIABLES, "objectives": {"cost": "< 0.3"}}
    found = Study.from_dict(keys | {section: keys.get(section, {}) | {"t": "3 +- 0.005"}})
    table = pd.DataFrame()
    while len(table) < 15:
        new = found.suggest(table if len(table) else None, q)
        table = pd.concat([table, new.assign(t=thickness(new), cost=(new["y"] - 0.2) ** 2 + 0.2 * new["x"])])
    best = found.result(table).best
    assert abs(best["t"] - 3) <= 0.005 and best["cost"] <= 0.3


def test_a_band_keeps_pymoos_signs_in_python(tmp_path):
    head = (
        HEAD.split("[constants]")[0] + '[objectives]\nmass = "0.6 +- 0.01"\n[constraints]\nwarp = "0 +- 0.3"'
    )
    found = Study.load(study(tmp_path, head))
    res = minimize(found.problem, MEI(found.ref_point), ("n_eval", 8), seed=1)
    mass, warp = np.transpose([(each["mass"], each["warp"]) for each in res.pop.get("outputs")])
    expected = np.column_stack([np.abs(mass - 0.6), -0.3 - warp, warp - 0.3])
    np.testing.assert_allclose(res.to_frame()[["F0", "G0", "G1"]], expected, atol=1e-15)
    median, low, high = res.predict(res.pop)
    np.testing.assert_allclose(median, expected, atol=1e-3)
    assert (low <= median).all() and (median <= high).all() and res.importance().shape == (3, 2)
    res.algorithm.correct(res.pop[0], F=[0.25])
    assert res.algorithm.pop[0].F == 0.25 and res.algorithm.pop[0].get("outputs") == {
        "mass": 0.85,
        "warp": warp[0],
    }


def test_one_objective_in_every_command(tmp_path):
    path = study(tmp_path, HEAD.split("[constants]")[0] + '[objectives]\nstrength = "> 109.9"', budget=10)
    done = cli("run", path)
    assert (
        "the target is reached" in done.out
        and "Advice: The design to take has x on its upper bound" in done.out
    )
    assert len(rows(cli("suggest", path, tmp_path / "s-runs" / "evaluations.csv").out)) == 1
    page = (cli("report", path), path.with_suffix(".html").read_text("utf-8"))[1]
    assert "strength, by evaluation" in page and "Concessions" not in page and "upper bound" in page
    assert json.loads((tmp_path / "s-runs" / "0001" / "design.json").read_text()) == {"x": 0.5, "y": 0.5}


def test_a_formula_never_takes_the_place_of_a_measurement(tmp_path):
    plain = HEAD.split("[constants]")[0] + '[objectives]\nmass = "min"\nstrength = "max"\n'
    edited = plain + '[formulas]\nmass = "7 + x"\n[constraints]\nwarp = "< 9"'
    for budget, head in enumerate([plain, edited, plain], 1):
        cli("run", study(tmp_path, head, budget=budget))
        for row in evaluations(tmp_path):
            x, y = float(row["x"]), float(row["y"])
            assert float(row["mass"]) == pytest.approx(7 + x if head is edited else x + 0.2 * y)
        assert (read_journal(tmp_path / "s-runs" / "journal.jsonl").get("F")[:, 0] > 7).all() == (
            head is edited
        )
        (tmp_path / "s-runs" / "0001" / "stdout.txt").write_text("warp = 0\nstrength = 0\nmass = 0")


def test_a_design_on_the_limit_of_a_known_constraint_is_allowed():
    keys = {"variables": {"c": {"low": 0.1, "high": 1, "step": 0.1}}, "formulas": {"cost": "3 * c"}}
    found = Study.from_dict(keys | {"objectives": {"y": "max"}, "constraints": {"cost": "<= 0.6"}})
    assert sorted(found.suggest(n=5)["c"]) == [0.1, 0.2]
    assert found.result(pd.DataFrame({"c": [0.1, 0.2], "y": [1, 2]})).best["cost"] == 0.6


def test_no_design_is_suggested_where_a_known_objective_has_no_value():
    new = with_formula("sqrt(x - y)").suggest(n=12)
    assert len(new) == 12 and (new["x"] >= new["y"]).all()


def test_outputs_without_a_goal_decide_nothing(capsys):
    keys = {
        "formulas": {"root": "sqrt(stress - 2)"},
        "outputs": {"purity": {}},
        "objectives": {"stress": "min"},
    }
    found, table = (
        with_formula("", **keys),
        pd.DataFrame({"x": [0, 1], "y": 0, "kind": "a", "stress": [1, 6]}),
    )
    found.suggest(table.assign(purity=None))
    assert "Read 2 results: 2 rows" in capsys.readouterr().err
    shown = found.result(table.assign(purity=None)).to_frame()
    assert shown["status"].tolist() == ["ok", "ok"] and shown["root"].fillna(-1).tolist() == [-1, 2]


def test_the_claims_know_the_bounds():
    def result(goal):
        keys = {"variables": VARIABLES, "outputs": {"p": {"high": 100}}, "objectives": {"p": goal}}
        return Study.from_dict(keys).result(pd.DataFrame({"x": [0, 1], "y": 0, "kind": "a", "p": [50, 100]}))

    assert (
        result("> 120").verdict == "out of reach" and result("max").converged and not result("min").converged
    )


def test_a_journal_serves_either_strategy_but_no_other_study(tmp_path, path):
    head = HEAD.replace('merit = "> 300"', 'mass = "0.6 +- 0.01"') + 'warp = "0 +- 0.9"'
    found = Study.load(study(tmp_path, head))
    for budget, strategy in enumerate(["paper", "adaptive", "paper"], 3):
        res = minimize(
            found.problem, MEI(found.ref_point, strategy=strategy, journal=path), ("n_eval", budget)
        )
    assert (
        len(calls(tmp_path)) == 5 and res.pop.get("G").shape == (5, 3) and (res.pop.get("G")[:, 0] <= 0).all()
    )
    signed = res.assessment.data.signed
    np.testing.assert_array_equal(signed, np.hstack(res.pop.get("F", "G")))  # what the paper's models learn
    with pytest.raises(JournalError, match="another problem"):
        MEI(journal=path).setup(with_formula("x").problem)
