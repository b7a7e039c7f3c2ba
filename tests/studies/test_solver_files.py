"""What goes into a solver, and what comes out."""

import math

import pytest

from pymoo_mei.studies.solver import outputs, templates

PRINTED = [
    "mass = 150\nlift = -2e-3",
    "iteration 1\nmass = 9\n  MASS=1\n mass   =  1.5D+02 kg\ntotal mass = 3\n# mass = 4\n"
    "LIFT = -.2d-2 at= 7\r\n",
    "mass = 150, lift = -0.002;",
    'log\n{"mass": 150, "limits": {"mass": 99}, "result": {"lift": -0.002}}',
    "mass = 150 +/- 2\nlift = -0.002 1/s",
    "step=3 mass=150 lift=-0.002",
    '{"lift": -0.002, "history": {"mass": 1}, "mass": 150}',
    'Starting\n{"mass": 1, "lift": 1}\n{\n "Mass": 0,\n "mass": 1.5D+02,\n "lift": ["-2e-3"]\n}\nDone',
]


def read(tmp_path, text, names=("mass", "lift"), encoding="utf-8", **patterns):
    (tmp_path / "out").write_bytes(text.encode(encoding))
    return outputs.read_outputs(tmp_path / "out", names, patterns)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("text", PRINTED)
def test_ways_to_print(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding=encoding) == {"mass": 150, "lift": -0.002}


def test_patterns_paths_cases_and_fortrans_long_exponent(tmp_path):
    assert read(tmp_path, "Lift: 1\nLift: 2 N\nmass = 0.5-100", lift=r"^Lift: (\S+)") == {
        "mass": 5e-101,
        "lift": 2,
    }
    assert read(tmp_path, '{"a": {"x": 1}, "b": {"x": 2}}', ["a.x"]) == {"a.x": 1}
    assert read(tmp_path, "t = 1\nT = 2", ["t", "T"]) == {"t": 1, "T": 2}
    assert math.isnan(read(tmp_path, "mass = 1\nmass = -nan(ind)\nlift = 1")["mass"])


def test_a_log_of_many_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "BLOCK", 64)
    assert read(tmp_path, "mass = 1\nlift = 1\n" + "filler\n" * 99 + "lift = 2") == {"mass": 1, "lift": 2}


@pytest.mark.parametrize(
    "value", ["1,5", "10k", "*****", "1.2.3", "", "1_000", "1.5 E+02", "1 234.5", "2 * 3.5 = 7"]
)
def test_what_is_no_number_is_not_made_one(tmp_path, value):
    with pytest.raises(ValueError, match="not a plain number"):
        read(tmp_path, f"mass = 1\nmass = {value}\nlift = 1")


def test_two_nested_values_of_one_name_are_refused(tmp_path):
    with pytest.raises(ValueError, match=r"result\.mass, limits\.mass"):
        read(tmp_path, '{"result": {"mass": 1}, "limits": {"mass": 99}, "lift": 1}')


def test_a_missing_output_gets_a_suggestion(tmp_path):
    with pytest.raises(ValueError, match=r'no "lift".*Did you mean "lifts"'):
        read(tmp_path, "mass = 1\nlifts = 1")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_a_template_keeps_all_else(tmp_path, encoding):
    design = {"x": 0.1 + 0.2, "n": 4, "größe": "{{ x }}"}
    (tmp_path / "in").write_bytes(
        "{# µ {% {{1,2},{3}}\r\n{{{x}}} {{ n }} {{ größe }} {{ x:9.2E }}\r\n".encode(encoding)
    )
    filled = "{# µ {% {{1,2},{3}}\r\n{0.30000000000000004} 4 {{ x }}  3.00E-01\r\n"
    assert templates.content(tmp_path / "in", design) == filled.encode(encoding)
