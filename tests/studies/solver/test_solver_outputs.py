"""What comes out of a solver."""

import math
import tracemalloc

import pytest

from pymoo_mei.studies.keys.sources import OutputSource
from pymoo_mei.studies.solver import columns, logs
from pymoo_mei.studies.solver.outputs import OutputReader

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
    return {
        name: OutputReader(OutputSource(name, "out", patterns.get(name)), tmp_path, names).value()
        for name in names
    }


def value(tmp_path, text, **keys):
    (tmp_path / "out").write_text(text, encoding="utf-8")
    return OutputReader(OutputSource("y", "out", **keys), tmp_path).value()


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
    monkeypatch.setattr(logs, "BLOCK", 64)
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


TABLES = {
    "OpenFOAM": "# Cl of the wing\n# Time \tCd \tCl \tCl(f)\n1\t9\t-4\t9\n2\t9\t3e0\t9\n",
    "XFOIL": " Re = 1.0 e 6\n\n alpha  CD    CL\n ----- ----- -----\n 1.0 9.0 -4.0\n 2.0 9.0 3.0\n",
    "SU2": '"Iter",  "rms[Rho]"  ,   "CL"   \n 1,  9,  -4\n 2,  9,  3\n',
    "Fluent": '"lift-rfile"\n("Time Step" "flow time" "Cl")\n1 9 -4\n2 9 3\n',
    "Tecplot": 'TITLE = "a"\nVARIABLES = "t" "Cd" "Cl"\nZONE I=2\n1 9 -4\n2 9 3\n',
    "units": "Time (s)  Drag (N)  Cl (-)\n1 9 -4\n2 9 3\n",
    "semicolons": "t;Cd;Cl;\r\n1;9;-4;\r\n2;9;3;\r\n",
    "bars": "+---+----+----+\n| t | Cd | Cl |\n+---+----+----+\n| 1 | 9 | -4 |\n| 2 | 9 | 3 |\n",
    "words among the numbers": "# Time solver Cl done\n1 GAMG -4 false\n2 GAMG 3 true\n",
    "Fortran": "  t  Cd  Cl\n 0.1D+01 0.9D+01-0.4D+01\n 0.2D+01 0.9D+01 0.3D+01\n",
    "a restart": "# t Cd Cl\n1 9 -4\nWarning: Cl is slow to settle\n# t Cd Cl\n2 9 3\n",
}


@pytest.mark.parametrize("text", TABLES.values(), ids=TABLES)
def test_a_column_by_its_title_and_by_its_number(tmp_path, text):
    wanted = {"last": 3, "first": -4, "min": -4, "max": 3, "mean": -0.5, "absmax": 4}
    assert {take: value(tmp_path, text, column="Cl", take=take) for take in wanted} == wanted
    if "GAMG" not in text:
        assert value(tmp_path, text, column=3, take="mean") == -0.5


def test_words_at_a_rows_end_or_between_delimiters_hide_no_row(tmp_path):
    for text in ("go\ne y\n1 4\n2 9 ORI1\n", "go\ne y\n1 4 ORI1\n2 9\n", "go\ne,y,z\n1,4,5\nskin,9,alu\n"):
        assert value(tmp_path, text, column="y") == value(tmp_path, text, after="go", column=2) == 9


def test_a_table_over_several_pages(tmp_path):
    page = (
        "1   JOB   MARCH 1, 2020  SOLVER  PAGE 2\n0\n  D I S P\n POINT  TYPE  T1\n  1  G  {}\n  2  G  0.5\n"
    )
    assert value(tmp_path, page.format(9) + page.format(1), column="T1", take="max") == 9


def test_an_echoed_setting_does_not_hide_the_result(tmp_path):
    assert (
        value(tmp_path, '{"settings": {"y": 0.1}}\ny = 3') == value(tmp_path, 'y = 1\n{"out": {"y": 3}}') == 3
    )


def test_vectors_in_brackets(tmp_path):
    text = "# Time\tmax(U)\tmax(p)\n1\t(2 3 4)\t5\n"
    assert [value(tmp_path, text, column=column) for column in ("max(p)", 3)] == [5, 3]
    assert value(tmp_path, "# Time\t(x y z)\n1\t(2 3 4)\n", column="y") == 3
    with pytest.raises(ValueError, match="a column from 2 to 4"):
        value(tmp_path, text, column="max(U)")


def test_the_table_after_the_last_heading_and_no_other(tmp_path):
    step = " displacements (vx,vy) for set A and time 1.0\n\n 1 0 {}\n 2 0 0.5\n\n forces at 1.0\n\n 1 0 99\n"
    text = step.format(-7) + step.format(-2)
    assert value(tmp_path, text, after="displacements  (vx", column=3, take="absmax") == 2
    assert value(tmp_path, "t Cl\n1 2\n\nt Cd\n1 9\n", column="Cl") == 2
    assert value(tmp_path, "y = 1\nFinal:\ny = 2\ny = 3", after="Final", take="first") == 2


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        ("# t Cd Cl\n1 2 3", {"column": "Cll"}, 'Did you mean "Cl"? They are t, Cd, Cl'),
        ("t Cd Cl\n1 2", {"column": "Cl"}, "no row fits"),
        ("t Cl Cl\n1 2 3", {"column": "Cl"}, "no column"),
        ("1 2\n3 4", {"column": 3}, "no row of numbers has 3"),
        ("1 2\n3 4 5", {"column": 2}, "which table is meant"),
        ("1 2", {"column": 2, "after": "stresses"}, '"stresses" is not in out'),
        ("t Cl\n1 2\n2 *****", {"column": "Cl"}, "not a plain number"),
        ("t;Cl\n1;2,5", {"column": "Cl"}, "not a plain number"),
        ("t\tCl\n2\t3,5", {"column": "Cl"}, "not a plain number"),
        ("t a Cl\n1 1 4\n2 1.000******", {"column": "Cl"}, "not a plain number"),
        ("t Cl\n1 4\n2 -1.#IND", {"column": "Cl"}, "not a plain number"),
        ("t,Cl,state\n1,4,ok\n2,,failed", {"column": "Cl"}, "not a plain number"),
        ("go\n1 4 2 5\n3 900", {"column": 2, "after": "go"}, "does not fit"),
        ("t a Cl\n1 1 4\n200 iterations 12.5", {"column": "Cl"}, "does not fit"),
        ("t a Cl\n1 1 4\nReducing time step\n2 1 2", {"column": "Cl"}, "may be a remark"),
        ("part Cl\nrib 1\nmain spar 9", {"column": "Cl"}, "does not fit"),
        ("1,5 2,5", {"column": 1}, "not a plain number"),
    ],
)
def test_a_column_in_doubt_is_not_guessed(tmp_path, text, keys, said):
    with pytest.raises(ValueError) as caught:
        value(tmp_path, text, **keys)
    assert said in str(caught.value)


def test_names_patterns_and_lists_are_reduced_too_and_a_nan_is_not_hidden(tmp_path):
    assert value(tmp_path, "y = 1\ny = 5\ny = 3", take="mean") == 3
    assert value(tmp_path, "S 1 S -5\nS 3", pattern=r"S (\S+)", take="min") == -5
    assert value(tmp_path, '{"y": [1, 7]}\n{"y": 2}', take="max") == 7
    assert math.isnan(value(tmp_path, "1\nnan\n2", column=1, take="max"))


def test_wildcards_count_times_by_their_size(tmp_path):
    for time in ("0", "0.25", "0.5", "9", "10"):
        (tmp_path / time).mkdir()
        (tmp_path / time / "f.dat").write_text(f"# t\n{time}\n")
    found = [
        OutputReader(OutputSource("y", "*/f.dat", column="t", take=take), tmp_path).value()
        for take in ("first", "last", "mean")
    ]
    assert found == [0, 10, 19.75 / 5]
    with pytest.raises(ValueError, match=r"wrote no \*/g.dat"):
        OutputReader(OutputSource("y", "*/g.dat"), tmp_path).value()


@pytest.mark.parametrize("block", [7, 50, 300])
@pytest.mark.parametrize(
    ("line", "keys"),
    [("1 {}", {"column": 2}), ("1 {}", {"column": "y"}), ("y = {}", {}), ("S\n{}", {"pattern": r"S\n(\S+)"})],
)
def test_the_edges_of_blocks_lose_and_repeat_nothing(tmp_path, monkeypatch, block, line, keys):
    for module, name, size in ((logs, "BLOCK", block), (logs, "OVERLAP", 40), (columns, "CHUNK", 20)):
        monkeypatch.setattr(module, name, size)
    old, new = ("go\nt y\n" + "".join(line.format(i * i) + "\n" for i in range(n)) for n in (30, 100))
    assert value(tmp_path, new, take="mean", **keys) == 3283.5
    assert value(tmp_path, old + new, take="mean", after="go", **keys) == 3283.5


@pytest.mark.long
@pytest.mark.parametrize("keys", [{"column": "y"}, {"pattern": r"(?m)^7 (\S+)"}])
def test_a_large_file_is_never_held(tmp_path, monkeypatch, keys):
    monkeypatch.setattr(logs, "BLOCK", 2**17)
    (tmp_path / "out").write_text("# t y z\n" + f"7 2 {'1' * 75}\n" * 250_000)
    tracemalloc.start()
    assert OutputReader(OutputSource("y", "out", take="mean", **keys), tmp_path).value() == 2
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "out").stat().st_size / 10
