"""The solver gets the design that is recorded, among the files that the study names."""

import os
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from pymoo_mei import MEI, Study
from pymoo_mei.studies.solver import formats, programs, templates
from tests.studies.helpers import HEAD, calls, cli, evaluations, posix, study, told

NUMBERS = st.floats(1e-30, 1e30) | st.floats(-1e30, -1e-30)


def with_template(tmp_path, text, variables, **keys):
    (tmp_path / "in").write_text(text)
    keys |= {"variables": variables, "objectives": {"a": "min", "b": "min"}}
    return Study.from_dict(keys | {"run": {"command": ["python"], "templates": ["in"]}}, tmp_path / "s.toml")


def proposed(found, count=12):
    algorithm, designs = MEI().setup(found.problem, termination=("n_eval", count), seed=0), []
    while len(designs) < count and len(batch := algorithm.ask(1)):
        designs.append(batch[0].X)
        first, last = (float(list(designs[-1].values())[i]) for i in (0, -1))
        algorithm.tell(told(found, designs[-1], {"a": first + last**2, "b": -first}))
    return designs


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_a_template_keeps_all_else(tmp_path, encoding):
    design = {"x": 0.1 + 0.2, "n": 4, "größe": "{{ x }}"}
    (tmp_path / "in").write_bytes(
        "{# µ {% {{1,2},{3}}\r\n{{{x}}} {{ n }} {{ größe }} {{ x:9.2E }}\r\n".encode(encoding)
    )
    filled = "{# µ {% {{1,2},{3}}\r\n{0.30000000000000004} 4 {{ x }}  3.00E-01\r\n"
    assert templates.content(tmp_path / "in", design) == filled.encode(encoding)


@pytest.mark.parametrize("value", [1e-5, -1.2345678901234567e-5, 1e16, 1e22, -0.00012345678901234567, 5.0])
def test_a_plain_number_suits_calculix_fortran_and_yaml(value):
    text = formats.text(value, "")
    assert len(text) <= 20 and "." in text
    assert yaml.safe_load(text) == float(text) == pytest.approx(value, rel=1e-13, abs=0)


@given(NUMBERS, st.sampled_from(["", "8", "<10", "16", "8.3E", "10.4f", "+9.2e", "12.5g"]))
def test_a_number_fits_its_field_and_stays_as_it_is_written(value, form):
    text = formats.text(value, form)
    assert len(text) == formats.width(form) if form else len(text) <= 20
    assert formats.read_back(float(text), form) == float(text)
    assert "f" in form or float(text) == pytest.approx(value, rel=0.5, abs=0)


@pytest.mark.parametrize(
    ("value", "form", "text"),
    [
        (1 / 3, "8", "0.333333"),
        (-1.23456e-5, "8", "-1.23e-5"),
        (123456.789, "8.3f", "123456.8"),
        (12.5, "1.3f", "12.500"),
        (7, "4", "   7"),
        (7, "6.1f", "   7.0"),
        (6.7, "03d", "007"),
        (True, "6", "true  "),
    ],
)
def test_formats(value, form, text):
    assert formats.text(value, form) == text


@pytest.mark.parametrize("form", ["", ":.2E", ":8", ":.6f"])
@pytest.mark.long(but=1)
def test_the_record_holds_what_the_solver_was_given(tmp_path, form):
    (tmp_path / "in").write_text("{{ x" + form + " }} {{ y }}")
    head = HEAD.replace("x = { low = 0, high = 1 }", "x = { low = -9.1234e-5, high = -1.1234e-5 }")
    assert cli("run", study(tmp_path, head, "if y > 0.6: sys.exit(1)", templates=["in"], budget=5)).code == 0
    for row in evaluations(tmp_path):
        text = (tmp_path / "s-runs" / row["folder"] / "in").read_text().split()[0]
        assert float(text[:20]) == float(row["x"]) and -9.1234e-5 <= float(text) <= -1.1234e-5


def test_a_coarse_format_repeats_no_design_and_keeps_to_the_bounds(tmp_path):
    found = with_template(tmp_path, "{{ t:.2f }}", {"t": {"low": 0.012, "high": 0.058}})
    assert sorted(design["t"] for design in proposed(found)) == [0.02, 0.03, 0.04, 0.05]
    assert "leaves t only 4 values" in found.check()


@pytest.mark.parametrize("form", [".2f", ".3E"])
def test_rounded_designs_obey_a_mixtures_rule_exactly(tmp_path, form):
    variables = {name: {"low": 0, "high": 1} for name in "uvwz"}
    text = " ".join(f"{{{{ {name}:{form} }}}}" for name in variables)
    for design in proposed(with_template(tmp_path, text, variables, rules=["u + v + w + z == 1"]), 8):
        assert sum(float(format(x, form)) for x in design.values()) == pytest.approx(1, abs=1e-9)
        assert all(float(format(x, form)) == x for x in design.values())


def test_a_rule_that_no_rounded_design_meets_is_met_to_within_rounding(tmp_path):
    variables = {name: {"low": 0.1, "high": 1} for name in "uv"}
    found = with_template(
        tmp_path, "{{ u:.4f }} {{ v:.4f }}", variables, rules=["u / 3.7 + v / 1.3 == 0.51234567"]
    )
    assert "only to within rounding" in found.check()
    with pytest.warns(UserWarning, match="rounding"):
        designs = proposed(found, 6)
    assert [x["u"] / 3.7 + x["v"] / 1.3 for x in designs] == pytest.approx([0.51234567] * 6, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "variable", "said"),
    [
        ("{{ t:.2f }}", {"low": 0, "high": 0.1, "step": 0.005}, "gives the solver 0.01 for 0.005"),
        ("{{ t:.1f }}", {"low": 0.01, "high": 0.04}, "one value at most"),
        ("{{ t:2d }}", {"low": 1, "high": 100, "step": 1}, "too narrow for 100"),
        ("{{ t:5 }}", {"options": ["steel", "aluminium"]}, "too narrow for aluminium"),
        ("{{ t:.3 }}", {"options": ["steel", "stem"]}, "gives the solver ste for steel"),
    ],
)
def test_a_placeholder_that_would_give_another_design_is_refused(tmp_path, text, variable, said):
    with pytest.raises(ValueError, match=said):
        with_template(tmp_path, text, {"t": variable}).run()
    assert not (tmp_path / "s-runs").exists()


def test_a_rounded_formula_and_a_forgotten_variable_get_notes(tmp_path):
    variables = {name: {"low": 0.1, "high": 1} for name in "uvw"}
    said = with_template(tmp_path, "{{ u }} {{ area:.1f }}", variables, formulas={"area": "v * v"}).check()
    assert "{{ area:.1f }} in in gives the solver" in said and "No placeholder gives w to" in said


@posix
def test_links_arrive_as_copies_and_bad_ones_are_refused(tmp_path):
    for name in ("mesh", "case"):
        (tmp_path / name).mkdir()
    (tmp_path / "mesh" / "points").write_text("{{ x }}")
    (tmp_path / "case" / "mesh").symlink_to("../mesh")
    extra = "assert float(open('case/mesh/points').read()) == x; open('case/mesh/points', 'w')"
    path = study(tmp_path, extra=extra, templates=["case"], budget=1)
    assert cli("run", path).code == 0 and (tmp_path / "mesh" / "points").read_text() == "{{ x }}"
    for target, said in (("../none", "link to nothing"), (".", "folder that holds it"), ("..", "the runs")):
        (tmp_path / "case" / "bad").symlink_to(target)
        assert said in cli("check", path).err
        (tmp_path / "case" / "bad").unlink()
    assert len(calls(tmp_path)) == 1


@pytest.mark.parametrize(
    ("name", "head", "stays"),
    [
        ("a", b"MZ\x90\0", True),
        ("a", b"\xcf\xfa\xed\xfe", True),
        ("a", b"\xca\xfe\xba\xbe", True),
        ("a.CMD", b"@echo off", True),
        ("a", b"MZ = 3", False),
    ],
)
def test_other_systems_programs_stay_where_they_are(tmp_path, name, head, stays):
    (tmp_path / name).write_bytes(head)
    said = Study.load(study(tmp_path, command=["python", "solver.py", name])).check()
    assert (str(tmp_path / name) in said) == stays != (f"Copied as they are: {name}" in said)


def test_how_windows_finds_a_program(tmp_path, monkeypatch):
    monkeypatch.setattr(programs, "IS_WINDOWS", True)
    for name in ("study/solver.exe", "study/go.bat", "study/solver", "here/solver.exe", "bin/ccx.exe"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    monkeypatch.chdir(tmp_path / "here")
    home, path = tmp_path / "study", os.pathsep.join([".", "", f'"{tmp_path / "bin"}"'])
    found = [programs.find(name, [], home, path) for name in ("solver", "./solver", "go", "ccx")]
    assert found == [str(home / "solver.exe")] * 2 + [str(home / "go.bat"), str(tmp_path / "bin" / "ccx.exe")]
    assert programs.find("go", [Path("go.bat")], home, path) == os.path.join(".", "go.bat")
    head = HEAD.replace("[objectives]", 'kind = { options = ["a", "b & del c"] }\n[objectives]')
    assert "for a command" in cli("check", study(home, head, command=["go", "{{ kind }}"])).err


def test_other_algorithms_record_the_rounded_design_too(tmp_path):
    (tmp_path / "in").write_text("{{ x:.1f }} {{ y }}")
    problem = Study.load(study(tmp_path, templates=["in"])).problem
    out = problem.evaluate(np.array([0.234, 0.5]), return_values_of=["F", "X"], return_as_dictionary=True)
    assert out["X"].tolist() == [0.2, 0.5] and out["F"][0] == 0.2 + 0.2 * 0.5
