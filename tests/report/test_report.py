"""`pymoo-mei report`, in a browser."""

import json
import re

import numpy as np
import pytest
from selenium.webdriver import ActionChains

from tests.report.browser import show
from tests.studies.helpers import HEAD, cli, study

MARKUP = ["<img src=x onerror=alert(1)>", "$\\frac{a$ & 温度 " + "long" * 15]
GOALS = ["< 0.6", "> 0.3", "0.5 +- 0.3", "min", "max", "< 0.9"]
SECTIONS = [
    "verdict",
    "design",
    "goals",
    "front",
    "concessions",
    "progress",
    "models",
    "importance",
    "failures",
]


def page(folder, m, n):
    """Of a table with `m` objectives and `n` results, and a failure."""
    names, rng = [*MARKUP, "c", "d", "e", "f"][:m], np.random.default_rng(0)
    goals = [f"{json.dumps(name)} = {json.dumps(goal)}" for name, goal in zip(names, GOALS, strict=False)]
    kind = 'kind = { options = ["</td><script>alert(1)</script>", "b"] }'
    (folder / "s.toml").write_text("\n".join([HEAD.split("[objectives]")[0], kind, "[objectives]", *goals]))
    lines = [["x", "y", "kind", *names], [0.5, 0.5, "b", *["failed"] * m]]
    for i, (x, y) in enumerate(rng.random((n, 2)).round(3)):
        lines.append(
            [
                x,
                y,
                ["</td><script>alert(1)</script>", "b"][i % 2],
                *[x, x * (1 + y), y, x + y, y * y, 1 - x][:m],
            ]
        )
    (folder / "t.csv").write_text("\n".join(",".join(map(str, line)) for line in lines), encoding="utf-8")
    done = cli("report", folder / "s.toml", folder / "t.csv", "--output", folder / "r.html")
    assert done.code == 0, done.err
    return folder / "r.html"


@pytest.mark.parametrize("m", [2, 3, 6])
@pytest.mark.long(but=1)
def test_the_page_is_whole_fits_a_phone_and_keeps_text_as_text(browser, tmp_path, m):
    path = page(tmp_path, m, 14)
    for width in (1280, 360):
        show(browser, path, width)
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    texts = {name: browser.find_element("id", name).text for name in SECTIONS}
    assert "reached" in texts["verdict"] and "row 2" in texts["failures"]
    assert all(name in texts["goals"] for name in MARKUP) and "> 0.3" in texts["goals"]
    assert len(browser.find_elements("css selector", "#evaluations tbody tr")) == 15
    assert "<script>alert(1)" in browser.find_element("id", "evaluations").get_attribute("textContent")
    images = browser.execute_script(
        "return [...document.images].map(i => [i.src.slice(0, 5), i.naturalWidth > 0])"
    )
    assert len(images) > 2 * m and all(image == ["data:", True] for image in images)
    assert browser.execute_script(
        "return [document.scripts.length, performance.getEntriesByType('resource').length]"
    ) == [2, 0]
    assert MARKUP[0] in browser.find_element("id", "controls").text
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("n", [0, 1, 2])
def test_a_report_of_next_to_nothing(tmp_path, n):
    text = page(tmp_path, 3, n).read_text(encoding="utf-8")
    assert f"Evaluations: {n + 1}." in text and "too few results" in text


def test_with_noise_the_page_shows_what_was_judged(tmp_path):
    (tmp_path / "s.toml").write_text("noise = true" + HEAD + '[constraints]\nwarp = "> -1"')
    lines = [f"{x},{y},{x},{100 + 10 * x + e},{y}" for x in (0.1, 0.45, 0.9) for y in (0, 1) for e in (-1, 1)]
    (tmp_path / "t.csv").write_text("\n".join(["x,y,mass,strength,warp", *lines]))
    assert cli("report", tmp_path / "s.toml", tmp_path / "t.csv").code == 0
    _, strength, warp = map(float, re.findall(r">expected (\S+?)<", (tmp_path / "s.html").read_text("utf-8")))
    assert strength == pytest.approx(104.5, abs=0.5) and -0.1 < warp < 1.1


def test_the_report_of_a_run_agrees_with_its_summary(tmp_path):
    path = study(tmp_path, HEAD + '[constraints]\nwarp = "< 0"', "if x > 0.6: sys.exit('<b>')", budget=9)
    assert "has not been run" in cli("report", path).err
    verdict, design = cli("run", path).out.split("\n\n")[-1].splitlines()[:2]
    journal = (tmp_path / "s-runs" / "journal.jsonl").read_bytes()
    assert cli("report", path).code == 0 and (tmp_path / "s-runs" / "journal.jsonl").read_bytes() == journal
    text = (tmp_path / "s.html").read_text(encoding="utf-8")
    assert verdict in text and design.partition(":")[0] in text and "&lt;b&gt;</pre>" in text


def type_goal(browser, name, value):
    box = browser.find_element("id", name)
    box.clear()
    box.send_keys(value)


def test_moving_a_goal_shows_which_designs_meet_it_and_what_the_models_expect(browser, tmp_path):
    show(browser, page(tmp_path, 2, 14), 1280)
    table = np.genfromtxt(tmp_path / "t.csv", delimiter=",", skip_header=2, usecols=(3, 4))
    for most, least in ((0.6, 0.3), (0.9, 0.8), (0.2, 0.9)):
        type_goal(browser, "goal-0-1", str(most))
        type_goal(browser, "goal-1-0", str(least))
        meeting = [f"row {i + 3}" for i in np.flatnonzero((table[:, 0] <= most) & (table[:, 1] >= least))]
        rows = browser.find_elements("css selector", "#evaluations tr.meeting td:first-child")
        assert [each.get_attribute("textContent") for each in rows] == meeting
        assert len(browser.find_elements("css selector", "#front figure:first-child circle.meets")) == len(
            meeting
        )
        assert ", ".join(meeting[:8]) in browser.find_element("id", "meeting").text
        assert ("none has a chance" in browser.find_element("id", "expected").text) == (least > 2 * most)
    assert len(browser.find_elements("css selector", "#front figure:first-child .moved path")) == 2
    browser.find_element("css selector", "#controls button").click()
    assert not browser.find_elements("css selector", ".moved path") and browser.get_log("browser") == []


def test_pointing_at_a_design_marks_it_in_every_picture_and_table(browser, tmp_path):
    show(browser, page(tmp_path, 2, 14), 1280)
    dot = browser.find_elements("css selector", "#front figure:first-child circle[data-design]")[-1]
    ActionChains(browser).scroll_to_element(dot).move_to_element(dot).perform()
    source = browser.find_element("id", "tip").text.partition(":")[0]
    rows = browser.find_elements("css selector", "tr.pointed td:first-child")
    assert [each.get_attribute("textContent") for each in rows] == [source] * 2
    assert browser.execute_script(
        "return [...document.querySelectorAll('g.pointed')].every(g => g.children.length)"
    )


def test_the_page_is_whole_without_scripts_and_in_print(browser, tmp_path):
    path = page(tmp_path, 2, 14)
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    show(browser, path, 800)
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
    assert not browser.find_element("id", "what-if").is_displayed()
    assert (
        len(browser.find_elements("css selector", "#progress figure:first-child circle[data-design]")) == 14
    )
    show(browser, path, 800)
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    shown = [browser.find_element("id", name).is_displayed() for name in ("what-if", "slices", "evaluations")]
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert shown == [False, True, True]


def test_the_page_has_the_title_units_bounds_method_and_earlier_goals(tmp_path):
    head = (
        'title = "Wing <2>"'
        + HEAD.replace("high = 1 }", 'high = 1, unit = "mm" }', 1)
        + '[outputs]\nmass = { unit = "kg" }'
    )
    cli("run", study(tmp_path, head, budget=5))
    cli("run", path := study(tmp_path, head.replace("< 0.5", "< 0.7"), budget=7))
    cli("report", path)
    text = (tmp_path / "s.html").read_text(encoding="utf-8")
    for words in (
        "<h1>Wing &lt;2&gt;",
        "x: 0 to 1 mm",
        "mass [kg]",
        "solver.py",
        "At first: mass &lt; 0.5",
        "After 5 evaluations: mass &lt; 0.7",
    ):
        assert words in text
