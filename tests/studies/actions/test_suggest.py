"""`pymoo-mei suggest`."""

import subprocess
import sys

import numpy as np
import pytest

from tests.studies.helpers import HEAD, cli, rows

BANDED = HEAD + 'thickness = "3 +- 0.1"\n[constraints]\nwarp = ">= -2"\n'


def outputs(x, y):
    return {"mass": x + 0.2 * y, "strength": 100 + 10 * x, "thickness": 2 + 2 * y, "warp": x - y}


def table(path, designs):
    lines = [",".join(map(str, [x, y, *outputs(x, y).values()])) for x, y in designs]
    path.write_text("\n".join(["x,y,mass,strength,thickness,warp", *lines, ""]))
    return path


@pytest.fixture
def path(tmp_path):
    (tmp_path / "s.toml").write_text(BANDED)
    return tmp_path / "s.toml"


def designs(done):
    assert done.code == 0, done.err
    return [(float(row["x"]), float(row["y"])) for row in rows(done.out)]


def test_without_a_table_comes_the_initial_design(path):
    found = designs(cli("suggest", path))
    assert len(set(found)) == 4 and found[0] == (0.5, 0.5)
    assert (
        designs(cli("suggest", path, "-n", 4)) == found != designs(cli("suggest", path, "-n", 4, "--seed", 1))
    )
    assert len(set(designs(cli("suggest", path, "-n", 20)))) == 20


def test_predictions_are_in_the_users_signs_and_units(path, tmp_path):
    results = table(tmp_path / "t.csv", designs(cli("suggest", path, "-n", 12)))
    before, done = results.read_bytes(), cli("suggest", path, "-n", 2, results)
    for row in rows(done.out):
        for name, value in outputs(float(row["x"]), float(row["y"])).items():
            low, median, high = (float(row[f"{name} {what}"]) for what in ("low", "predicted", "high"))
            assert low <= median <= high and median == pytest.approx(value, abs=0.02) and row[name] == ""
    assert len(rows(done.out)) == 2 and results.read_bytes() == before
    assert "would overwrite" in cli("suggest", path, results, "--output", results).err
    assert "would overwrite" in cli("suggest", path, "--output", results).err
    assert results.read_bytes() == before
    assert [cli("suggest", path, "--output", tmp_path / "next.csv").code for _ in range(2)] == [0, 0]


def test_the_order_of_the_rows_plays_no_part(path, tmp_path):
    known = designs(cli("suggest", path))
    found = [
        cli("suggest", path, table(tmp_path / "t.csv", each), "-n", 2).out for each in (known, known[::-1])
    ]
    assert found[0] == found[1] and len(rows(found[0])) == 2


@pytest.mark.parametrize("n_results", [0, 8])
def test_its_own_output_is_pending_and_not_given_again(path, tmp_path, n_results):
    results = table(tmp_path / "t.csv", designs(cli("suggest", path))[:n_results])
    first = cli("suggest", path, results, "-n", 3)
    results.write_text(results.read_text() + first.out)
    second = cli("suggest", path, results, "-n", 3)
    assert "3 pending" in second.err
    assert np.abs(np.array(designs(first))[:, None] - designs(second)).max(axis=2).min() > 1e-4


def test_a_table_alone_leads_to_the_goal(path, tmp_path):
    path.write_text(HEAD.replace("0.5", "0.43"))
    known = designs(cli("suggest", path))
    for _ in range(6):
        known += designs(cli("suggest", path, table(tmp_path / "t.csv", known)))
    met = [outputs(*design)["mass"] < 0.43 and outputs(*design)["strength"] > 104 for design in known]
    assert len(known) == 10 and not any(met[:4]) and any(met)


def test_a_failing_region_is_not_suggested_over_and_over(path, tmp_path):
    path.write_text(HEAD.replace("< 0.5", "< 0.9").replace("104", "108"))
    lines, tried = ["x,y,mass,strength"], []
    for _ in range(24):
        (tmp_path / "t.csv").write_text("\n".join(lines))
        tried += [
            (round(x, 3), round(y, 3)) for x, y in designs(cli("suggest", path, tmp_path / "t.csv", "-n", 1))
        ]
        x, y = tried[-1]
        lines.append(f"{x},{y}," + ("failed,failed" if x > 0.7 else f"{x + 0.2 * y},{100 + 10 * x}"))
    failed = [design for design in tried if design[0] > 0.7]
    assert len(set(failed)) == len(failed) and sum(x > 0.7 for x, _ in tried[8:]) <= 5


def test_a_pool_gives_its_own_rows_with_their_names_until_it_is_used_up(path, tmp_path):
    path.write_text('candidates = "pool.csv"\n[objectives]\nmass = "min"\nstrength = "max"')
    (tmp_path / "pool.csv").write_text("part no,x,y\n=A,0.123456789012,1\nB,0.2,1\nC,0.3,2\n")
    done = cli("suggest", path, table(tmp_path / "t.csv", [(0.2, 1), (0.3, 2)]), "-n", 2)
    assert [list(row.values())[:3] for row in rows(done.out)] == [["'=A", "0.123456789012", "1"]]
    assert "Only 1 design" in done.err


def test_a_catalogue_with_known_costs_gives_the_rows_that_are_not_running(path, tmp_path):
    path.write_text('candidates = "t.csv"\n[objectives]\nyield = "max"\ncost = "min"')
    for known in ([], [1, 2, 3]):
        cells = [*known, *[""] * (8 - len(known)), "running"]
        lines = [f"{i // 3},{i % 3},{cell},{i}" for i, cell in enumerate(cells)]
        (tmp_path / "t.csv").write_text("\n".join(["x,y,yield,cost", *lines]))
        found = designs(cli("suggest", path, tmp_path / "t.csv", "-n", 9))
        assert sorted(found) == [divmod(i, 3) for i in range(len(known), 8)]


def test_written_designs_obey_the_rules(path):
    path.write_text('rules = ["3 * x + y == 1"]' + HEAD)
    assert [3 * x + y for x, y in designs(cli("suggest", path))] == pytest.approx([1] * 4, abs=1e-12)


def test_doubts_are_in_the_users_names_and_signs(path, tmp_path):
    path.write_text(HEAD.replace("> 104", "> -104"))
    done = cli("suggest", path, table(tmp_path / "t.csv", designs(cli("suggest", path, "-n", 8))))
    assert "The goal -104 for strength is far from its results, 10" in done.err and "F[" not in done.err


def test_it_imports_nothing_heavy(path, tmp_path):
    results = table(tmp_path / "t.csv", designs(cli("suggest", path)))
    arguments = [sys.executable, "-X", "importtime", "-m", "pymoo_mei", "suggest", path, results, "-n", "4"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {line.rpartition(" ")[2] for line in done.stderr.splitlines()}
    assert "numpy" in imported and not imported & {"pandas", "matplotlib", "scipy.stats", "scipy.optimize"}
