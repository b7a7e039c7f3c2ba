"""Tolerances, conditions and given variables in a study."""

import numpy as np
import pandas as pd
import pytest

from pymoo_mei import MEI, Study
from tests.helpers import run
from tests.studies.helpers import HEAD, cli, rows, study

X_LINE, Y_LINE = "x = { low = 0, high = 1 }", "y = { low = 0, high = 1 }"
BUILT = HEAD.replace(X_LINE, "x = { low = 0, high = 1, tolerance = 0.01 }").replace("< 0.5", "< 0.6")
GIVEN = """
[variables]
heat = { low = 0, high = 100 }
humidity = { low = 0, high = 100, given = true }

[objectives]
yield = "> 95"
"""


def history(count=25):
    heat, humidity = np.random.default_rng(0).uniform(0, 100, (2, count)).round(1)
    return pd.DataFrame(
        {"heat": heat, "humidity": humidity, "yield": 99 - (heat - 20 - 0.6 * humidity) ** 2 / 50}
    )


def test_a_run_recommends_a_design_whose_builds_pass_and_reports_their_spread(tmp_path):
    path = study(tmp_path, BUILT, budget=14)
    assert "x: builds differ from the design by up to ±0.01, evenly" in cli("check", path).out
    assert "This rests on the models" in cli("run", path).out
    res = Study.load(path).result()
    x, y = res.best["x"] + np.linspace(-0.01, 0.01, 101), res.best["y"]
    assert res.reached and ((x + 0.2 * y <= 0.6) & (10 * x - 3 * (y - 0.5) ** 2 >= 4)).mean() >= 0.95
    assert res.pass_rate(tolerances={"x": {"sd": 0.2}}).high < 0.5 < 0.95 <= res.pass_rate().low
    page = Study.load(path).report().read_text()
    assert (
        "When it is built" in page and "mass over the builds" in page and "strength over the builds" in page
    )


def test_the_problem_brings_the_studys_scatter_to_python(tmp_path):
    loaded = Study.load(
        study(tmp_path, BUILT.replace(Y_LINE, "y = { options = [0.2, 0.8], condition = true }"))
    )
    assert "at every y" in run(loaded.problem, MEI(loaded.ref_point), 6).summary()
    with pytest.raises(ValueError, match="paper's algorithm"):
        run(loaded.problem, MEI(loaded.ref_point, strategy="paper"), 6)


@pytest.mark.parametrize(("today", "best"), [(10, 26), (90, 74)])
def test_suggestions_suit_todays_value_and_no_row_is_set_aside(today, best, tmp_path):
    (tmp_path / "s.toml").write_text(GIVEN)
    history().to_csv(tmp_path / "t.csv", index=False)
    done = cli("suggest", tmp_path / "s.toml", tmp_path / "t.csv", "--given", f"humidity={today}")
    (new,) = rows(done.out)
    assert float(new["humidity"]) == today and float(new["heat"]) == pytest.approx(best, abs=8)
    assert "set aside" not in done.err and "never recommended" not in done.err
    res = Study.load(tmp_path / "s.toml").result(tmp_path / "t.csv", given={"humidity": today})
    assert (
        res.reached
        and res.best["heat"] == pytest.approx(best, abs=8)
        and f"today's humidity = {today}" in res.summary()
    )
    assert res.predict({"heat": best})["yield predicted"][0] == pytest.approx(99, abs=1)


def test_a_pool_needs_no_column_for_a_given_variable(tmp_path):
    keys = {"variables": {"heat": {}, "humidity": {"low": 0, "high": 100, "given": True}}}
    keys |= {"objectives": {"yield": "> 95"}, "candidates": pd.DataFrame({"heat": [10, 26, 50, 74, 90]})}
    new = Study.from_dict(keys, tmp_path / "s.toml").suggest(history(), given={"humidity": 90})
    assert new[["heat", "humidity"]].to_numpy().tolist() == [[74, 90]]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "--given humidity=VALUE"),
        (["--given", "humidty=5"], 'Did you mean "humidity"'),
        (["--given", "humidity=damp"], "a number from 0 to 100"),
        (["--given", "humidity=101"], "a number from 0 to 100"),
        (["--given", "55"], "a name and a value"),
    ],
)
def test_todays_value_is_checked(words, message, tmp_path):
    (tmp_path / "s.toml").write_text(GIVEN)
    done = cli("suggest", tmp_path / "s.toml", *words)
    assert done.code and message in done.err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (X_LINE, "x = { low = 0, high = 1, tolerance = -0.1 }", "variables.x.tolerance"),
        (X_LINE, 'x = { low = 0, high = 1, tolerance = "0.1 mm" }', "variables.x.tolerance"),
        (X_LINE, "x = { low = 0, high = 1, tolerance = { sigma = 1 } }", "the key sd"),
        (X_LINE, 'x = { options = ["a", "b"], tolerance = 1 }', "no order"),
        (X_LINE, "x = { low = 0, high = 1, condition = true, given = true }", "both condition and given"),
        (X_LINE, 'x = { low = 0, high = 1, condition = "yes" }', "variables.x.condition"),
        ("[variables]", "pass_rate = 95\n[variables]", "pass_rate must lie between"),
        ("[objectives]", "pass_rate = 0.9\n[objectives]", "move this line to the top"),
        ("[objectives]", "[outputs]\nmass = { error = 0.1 }\n[objectives]", "outputs.mass.error"),
    ],
)
def test_mistakes_name_their_key(old, new, message, tmp_path):
    done = cli("check", study(tmp_path, HEAD.replace(old, new)))
    assert done.code == 1 and message in done.err
