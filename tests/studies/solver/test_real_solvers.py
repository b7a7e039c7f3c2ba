"""The examples that run CalculiX, OpenFOAM and XFOIL."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

from pymoo_mei import Study
from tests.helpers import ROOT
from tests.studies.helpers import cli

EXAMPLES = ROOT / "examples"


def needs(program, package):
    return pytest.mark.skipif(
        not shutil.which(program), reason=f"{program} is not installed. On Debian: apt install {package}"
    )


def copied(name, folder):
    return (
        shutil.copytree(EXAMPLES / name, folder / name, ignore=shutil.ignore_patterns("*-runs"))
        / "study.toml"
    )


def beam_theory(table):
    """Mass, sag and sway by Euler-Bernoulli beam theory."""
    w, h = (table[[f"{side}{i}" for i in (1, 2, 3)]].to_numpy() for side in "wh")
    levers = -np.diff(np.array([1.5, 1, 0.5, 0]) ** 3) / 3
    bent = [1000 * 500 / 210e9 * (12 / stiffness) @ levers for stiffness in (w * h**3, h * w**3)]
    return np.column_stack([7850 * 0.5 * (w * h).sum(axis=1), *bent])


def solved_rate(study, design, count):
    """The share of `count` random builds of the cantilever that CalculiX finds to pass in both load cases."""
    rng, passed = np.random.default_rng(0), 0
    for _ in range(count):
        sizes = {name: design[name] + rng.uniform(-5e-4, 5e-4) for name in study.names if name != "storm"}
        solver = study.solver.for_python()
        cases = [{**sizes, "storm": storm} for storm in (0, 1)]
        results = [
            study.goals.outputs.completed(study.variables.row_of(x), solver(x).values)[0] for x in cases
        ]
        passed += all(goal.meets(each[goal.name]) for each in results for goal in study.goals.each)
    return passed / count


@needs("ccx", "calculix-ccx")
@pytest.mark.long
def test_the_cantilever_that_is_said_to_pass_does_so_when_its_builds_are_solved(tmp_path):
    study = Study.load(copied("cantilever", tmp_path).with_name("built.toml"))
    res = study.run(verbose=False)
    assert res.reached and solved_rate(study, res.best, 20) >= 0.85


@needs("ccx", "calculix-ccx")
def test_calculix_agrees_with_beam_theory(tmp_path):
    table = Study.load(copied("cantilever", tmp_path)).run(limit=6).to_frame()
    errors = np.abs(table[["mass", "sag", "sway"]].to_numpy() / beam_theory(table) - 1).max(axis=0)
    assert len(table) == 6 and (errors < [1e-6, 0.05, 0.05]).all()


@needs("ccx", "calculix-ccx")
def test_calculix_reads_small_numbers_whole(tmp_path):
    path = copied("cantilever", tmp_path)
    text = path.read_text().replace("load = 500", "").replace("h3 = 0.06 }", "h3 = 0.06, load = 2e-5 }")
    path.write_text(text.replace("[constants]", "load = { low = 1e-5, high = 9e-5 }"))
    table = Study.load(path).run(limit=3).to_frame()
    assert table["sag"].to_numpy() == pytest.approx(beam_theory(table)[:, 1] * table["load"] / 500, rel=0.05)


@needs("ccx", "calculix-ccx")
@pytest.mark.long
def test_the_brackets_fine_mesh_is_nearer_to_beam_theory_than_its_coarse_one(tmp_path):
    path = copied("bracket", tmp_path)
    path.write_text(path.read_text().replace("budget = 15", "budget = 2"))
    table = Study.load(path).run().to_frame()
    x = np.linspace(0.2, 399.8, 1000)  # the middles of slices
    for _, row in table.iterrows():
        h, w = (np.interp(x, [0, 200, 400], [row[f"{side}{i}"] for i in (1, 2, 3)]) for side in "hw")
        assert row["mass"] == pytest.approx(7.85e-6 * 400 * np.mean(h * w), rel=1e-5)
        share = row["sag"] / (400 * np.mean(3000 * (400 - x) ** 2 / (210000 * w * h**3 / 12)))
        assert 0.97 < share < 1.03 if row["fidelity"] == "full" else 0.6 < share < 0.99
    assert set(table["fidelity"]) == {"coarse", "full"}


@needs("simpleFoam", "openfoam")
def test_openfoam_recovers_less_than_bernoulli_allows_and_must_converge(tmp_path):
    path = copied("diffuser", tmp_path)
    best = Study.load(path).run(limit=1).best
    assert 0 < best["recovery"] < 1 - best["h3"] ** -2 and 1 / best["h3"] < best["peak_speed"] < 1.5
    control = path.with_name("system") / "controlDict"
    control.write_text(control.read_text().replace("endTime 1000", "endTime 3"))
    assert 'did not print "solution converged"' in cli("run", path, "--limit", 1).out


def direct_errors(folder, read):
    """By what shares the outputs `read` in a section's `folder` miss XFOIL's own at those points."""
    points = {"CL 0.5": {"cruise_drag": 2, "moment": 4}, "CL 1.1": {"climb_drag": 2}}
    points[f"ALFA {read['stall_angle']}"], errors = {"max_lift": 1}, {}
    for point, columns in points.items():
        with tempfile.TemporaryDirectory() as scratch:
            # XFOIL needs a nearby solution to start from near the stall.
            steps = f"ASEQ 0 {read['stall_angle'] - 0.4} 1\n" * ("ALFA" in point) + point
            script = re.sub("ASEQ.*", steps, (folder / "polar.in").read_text())
            subprocess.run(
                ["xvfb-run", "-a", "xfoil"], input=script.encode(), cwd=scratch, capture_output=True
            )
            rows = Path(scratch, "polar.txt").read_text().splitlines()[12:]
        has_converged = rows and float(rows[-1].split()[int("CL" in point)]) == float(point.split()[1])
        if has_converged:
            errors |= {name: abs(read[name] / float(rows[-1].split()[j]) - 1) for name, j in columns.items()}
    return errors


@needs("xfoil", "xfoil xvfb xauth xfonts-base")
@pytest.mark.long
def test_what_is_read_from_xfoils_polar_agrees_with_direct_runs(tmp_path):
    study = Study.load(copied("section", tmp_path))
    errors = direct_errors(study.folder / "0001", study.run(limit=1).to_frame().iloc[0])
    assert len(errors) == 4 and max(errors.values()) < 0.01
