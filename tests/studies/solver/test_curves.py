"""Which table a value comes from, and values that are taken from a curve."""

import numpy as np
import pytest

from pymoo_mei import Study, read_journal
from pymoo_mei.studies.keys.settings import RunSettings
from pymoo_mei.studies.keys.sources import OutputSource
from pymoo_mei.studies.solver import columns, logs
from pymoo_mei.studies.solver.command import digest
from pymoo_mei.studies.solver.logs import AmbiguousOutput, MissingOutput
from pymoo_mei.studies.solver.outputs import OutputReader
from tests.studies.helpers import HEAD, calls, cli, evaluations, study

CALCULIX = """
 displacements (vx,vy,vz) for set TOP and time  0.1000000E+01

{}
 total force (fx,fy,fz) for set FIX and time  0.1000000E+01

        4.000000E+01  2.500000E+01  3.552714E-15
"""
NODES = "   7 -8.000000E-04 -2.000000E-05  3.000000E-04\n   8 -8.000000E-04  5.000000E-05 -3.000000E-04\n"
LOADS = """0                        OLOAD    RESULTANT
  DAREA ID    TYPE       T1            T2
0        1     FX    4.500000E+02     ----
"""
POLAR = "alpha CL CD\n0 0.2 1\n4 0.6 2\n8 1.0 4\n12 1.4 8\n16 0.6 16\n"


def page(heading, *values, subcase=1, first=1):
    rows = "".join(f"{first + i:10d}   G  {y:14.6E}  0.0\n" for i, y in enumerate(values))
    top = f"1    BRACKET    JANUARY 5, 2026  NASTRAN  PAGE {first + 9}\n\n0{f'SUBCASE {subcase}':>50}\n\n"
    return f"{top}          {heading}\n\n  POINT ID.  TYPE     T1       T2\n{rows}"


def reader(tmp_path, text, **keys):
    (tmp_path / "out").write_text(text)
    return OutputReader(OutputSource.of("y", {"file": "out", **keys}, RunSettings.of({}, [])), tmp_path)


def value(tmp_path, text, **keys):
    return reader(tmp_path, text, **keys).value()


@pytest.mark.parametrize("after", [{}, {"after": "displacements"}])
def test_a_title_never_takes_the_next_table(tmp_path, after):
    assert value(tmp_path, CALCULIX.format(NODES), column="vy", **after) == 5e-5
    with pytest.raises(MissingOutput, match="no row fits"):
        value(tmp_path, CALCULIX.format(" 1 2 3.0 4.0 5.0\n"), column="vy", **after)
    with pytest.raises(MissingOutput, match=r"vx,vy,vz.*total force"):
        value(tmp_path, CALCULIX.format(""), column="vy", **after)


def test_a_number_never_takes_the_next_table(tmp_path):
    with pytest.raises(MissingOutput, match="has no rows"):
        value(tmp_path, CALCULIX.format(""), column=2, after="displacements")


def test_a_table_goes_on_over_its_pages_and_no_further(tmp_path):
    message = " *** USER INFORMATION MESSAGE 4110\n   90   X   70   80\n"
    text = LOADS + page("D I S P", 9, subcase=1) + page("D I S P", 5, 1, subcase=2) + message
    text += page("D I S P", 2, 3, subcase=2, first=3) + page("F O R C E S", 700, subcase=2)
    found = [
        value(tmp_path, text, column=x, after="D I S P", take=t) for x in ("T1", 3) for t in ("max", "mean")
    ]
    assert found == [5, 2.75, 5, 2.75]


@pytest.mark.parametrize(
    ("text", "column", "both"),
    [
        (LOADS + page("D I S P", 5), "T1", r"4\.5.*DAREA.*5\.0.*POINT"),
        (page("D I S P", 5, 6) + page("F O R C E S", 700), "T1", r"D I S P.*F O R C E S"),
        ("Shifts\n n x\n 1 0.5\n 2 0.7\n\nForces\n n x\n 1 90.5\n", "x", r"Shifts.*Forces"),
        (
            CALCULIX.format(NODES + "\n forces (fx,fy,fz) for set FIX\n\n" + NODES),
            3,
            r"displacements.*forces",
        ),
    ],
)
@pytest.mark.parametrize("take", ["first", "last"])
def test_two_tables_that_fit_are_both_shown(tmp_path, text, column, both, take):
    with pytest.raises(AmbiguousOutput, match=both):
        value(tmp_path, text, column=column, take=take)


def test_a_history_goes_on_below_any_text(tmp_path):
    assert (
        value(
            tmp_path, "Start\n it y\n 1 4\n\nWrote a restart file\n\n it y\n 2 6\n", column="y", take="mean"
        )
        == 5
    )


@pytest.mark.parametrize(
    ("text", "column", "wanted"),
    [
        (" it res\n 99 8.000\n ** 7.000\n ** 1.000", "res", 1),
        (" a b c\n 12.500**********  0.003", 3, 0.003),
        (" a b c\n 12.500**********  0.003", 2, "not a plain number"),
        (" 12.500********************  0.003", 3, "one field or several"),
        (" a b c d\n 1.0 2.0 3.0 4.0\n 1.0************ 5.0", "d", "does not fit"),
        (" it res\n 9 8.000\n * 7.000", "res", "does not fit"),
        (" a b\n ----- -----\n", "b", 'the table under "a b" has no rows'),
        (" a b\n", 2, "the table has no rows"),
        (" a b\n 1 2\n\n a b\n", "b", "without rows"),
    ],
)
def test_stars_and_empty_tables_give_no_other_number(tmp_path, text, column, wanted):
    if isinstance(wanted, str):
        with pytest.raises(MissingOutput, match=wanted):
            value(tmp_path, text, column=column)
    else:
        assert value(tmp_path, text, column=column) == wanted


@pytest.mark.parametrize("chunk", [1, 12, 1000])
@pytest.mark.parametrize(
    ("keys", "wanted"),
    [
        ({"at": {"CL": 0.8}}, 3),
        ({"at": {"CL": 0.8}, "take": "last"}, 14),
        ({"at": {"CL": 0.6}, "take": "count"}, 2),
        ({"at": {"CL": 0.2}}, 1),
        ({"at": {"1": 6}, "column": 3}, 3),
        ({"at_max": "CL"}, 8),
        ({"at_min": 2}, 1),
        ({"take": "integral", "over": "alpha"}, 90),
        ({"take": "mean", "over": "alpha", "last": 3}, 9),
        ({"take": "mean", "last": 2}, 12),
        ({"take": "first", "last": "60%"}, 4),
        ({"take": "std"}, np.std([1, 2, 4, 8, 16])),
        ({"take": "count"}, 5),
    ],
)
def test_values_from_a_curve(tmp_path, monkeypatch, chunk, keys, wanted):
    monkeypatch.setattr(columns, "CHUNK", chunk)
    monkeypatch.setattr(logs, "BLOCK", 2 * chunk + 12)
    assert value(tmp_path, POLAR, **{"column": "CD"} | keys) == pytest.approx(wanted)


def test_a_curve_is_never_extrapolated_and_says_what_it_chose(tmp_path):
    with pytest.raises(MissingOutput, match="alpha runs from 0 to 16, and does not cross 17"):
        value(tmp_path, POLAR, column="CD", at={"alpha": 17})
    with pytest.raises(MissingOutput, match="does not cross 5"):
        value(tmp_path, "t y\n1 1\nnan 2\n9 3\n", column="y", at={"t": 5})
    with pytest.raises(MissingOutput, match="only 5 rows"):
        value(tmp_path, POLAR, column="CD", take="mean", last=6)
    assert list(reader(tmp_path, POLAR, column="CD", at={"CL": 0.8}).remarks()) == [
        "the first of 2 crossings"
    ]
    assert value(tmp_path, "all is well", pattern="(Warning)", take="count") == 0
    assert value(tmp_path, "y = 9\ny = 1\ny = 3", take="mean", last=2) == 2


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"at": {"CL": 1}}, "give column too"),
        ({"column": 1, "at": 1.0}, "one column and its value"),
        ({"column": 1, "at": {"CL": "high"}}, "at.CL"),
        ({"column": 1, "at_max": "CL", "at_min": "CD"}, "both at_max and at_min"),
        ({"column": 1, "at_max": "CL", "take": "max"}, "leave take out"),
        ({"column": 1, "take": "integral"}, "over ="),
        ({"column": 1, "over": "t"}, "over goes with"),
        ({"take": "mean", "last": "120%"}, "a share"),
        ({"take": "mean", "last": 0.2}, "a share"),
        ({"last": 5}, "what to take"),
    ],
)
def test_keys_that_make_no_curve_are_refused(tmp_path, keys, said):
    with pytest.raises(ValueError, match=said):
        reader(tmp_path, "", **keys)


def test_a_plain_source_keeps_the_digest_that_results_have_stored():
    assert digest(OutputSource("y", "f", column=2).identity()) == digest(("y", "f", None, 2, None, "last"))


def test_the_other_outputs_of_an_incomplete_design_are_kept(tmp_path):
    head = HEAD + 'drag = "< 9"\n[outputs]\ndrag = { column = "CD", at = { CL = LIFT } }'
    extra = "print('CL CD\\n0 1\\n', 2 * x, 3)"
    path = study(tmp_path, head.replace("LIFT", "1"), extra, budget=6, n_initial=6)
    table = Study.load(path).run(verbose=False).to_frame()
    short = table["x"] < 0.5
    assert 0 < short.sum() < 6 and (table["drag"] == "failed").equals(short)
    assert np.allclose(table["mass"], table["x"] + 0.2 * table["y"])
    journal = (tmp_path / "s-runs" / "journal.jsonl").read_bytes()
    assert Study.load(path).run(verbose=False).to_frame().equals(table)
    assert (tmp_path / "s-runs" / "journal.jsonl").read_bytes() == journal
    assert np.isfinite(read_journal(tmp_path / "s-runs" / "journal.jsonl").get("F")[:, :2]).all()
    path = study(tmp_path, head.replace("LIFT", "0"), extra, budget=6, n_initial=6)
    assert (Study.load(path).run(verbose=False).to_frame()["drag"] == 1).all() and len(calls(tmp_path)) == 6


def test_two_readings_stop_the_first_evaluation_which_is_not_lost(tmp_path):
    head = HEAD + 'sag = "< 9"\n[outputs]\nsag = { column = "T1" AFTER }'
    extra = f"print({LOADS + page('D I S P', 5)!r})"
    path = study(tmp_path, head.replace("AFTER", ""), extra)
    for command in ("run", "check"):
        done = cli(command, path)
        assert done.code == 1 and "two tables" in done.err and len(calls(tmp_path)) == 1
    assert cli("run", study(tmp_path, head.replace("AFTER", ', after = "D I S P"'), extra)).code == 0
    assert [row["sag"] for row in evaluations(tmp_path)] == ["5.0"] * 4 and len(calls(tmp_path)) == 4


def test_a_row_of_words_and_an_integer_is_no_message(tmp_path):
    assert (
        value(tmp_path, "part metal cure n\nrib steel oven 3\nskin alu none 4.5\n", column="n", take="min")
        == 3
    )
