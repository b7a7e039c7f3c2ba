import csv

import pytest

from pymoo_mei.cli import main
from pymoo_mei.experiments import airfoil


def test_demo(tmp_path, capsys):
    main(["demo", "--output", str(tmp_path / "demo.png")])
    assert "Target reached: yes\nRecommended design: x = [" in capsys.readouterr().out
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.long
def test_reproduce_all(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(airfoil, "BUDGETS", {8: 8, 22: 8})
    main(["reproduce", "all", "--runs", "1", "--jobs", "1", "--output", str(tmp_path)])
    out = capsys.readouterr().out
    for expected in (
        "published",
        "4.2 (2.6)",
        "R-NSGA-II_12",
        "default 4mEI_t",
        "0.26, 0.87",
        "stand-in",
        "our EHI",
        "mEI over NSGA-II_20",
        "undecided",
    ):
        assert expected in out
    assert len(list(tmp_path.glob("*.png"))) == 7 and len(list(tmp_path.glob("*.md"))) == 4
    with open(tmp_path / "p1.csv", newline="") as file:
        spent = {row["algorithm"]: int(row["n_eval"]) for row in csv.DictReader(file)}
    columns = ("mEI", "EHI", "2mEI", "2mEI_t", "4mEI", "4mEI_t", "NSGA-II_1", "NSGA-II_12")
    assert [spent[column] for column in columns] == [20, 20, 20, 32, 20, 56, 24, 156]


@pytest.mark.parametrize(
    "arguments",
    [[], ["reproduce", "zdt9"], ["reproduce", "p1", "--runs", "0"], ["demo", "--output", "a.txt"]],
)
def test_bad_arguments(arguments, capsys):
    with pytest.raises(SystemExit) as caught:
        main(arguments)
    assert caught.value.code == 2 and "usage" in capsys.readouterr().err
