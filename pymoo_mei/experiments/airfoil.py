"""The paper's protocol without a target, on the airfoil stand-in."""

from typing import Any

import numpy as np

from pymoo_mei import metrics, plotting
from pymoo_mei._arrays import Array
from pymoo_mei.algorithms.mei import EHI, MEI, QMEI
from pymoo_mei.experiments.baseline import PaperEHI
from pymoo_mei.experiments.comparison import Comparison, footnotes, scored, summary
from pymoo_mei.experiments.published import published
from pymoo_mei.experiments.rankings import Entrant, Ranking, ranking_table
from pymoo_mei.experiments.report import Repetitions, Report, panels
from pymoo_mei.experiments.runner import run_all, run_once
from pymoo_mei.experiments.table import TextTable
from pymoo_mei.problems import Airfoil

BUDGETS = {8: 20, 22: 50}  # by number of variables: the initial design, and as many again
WIDTHS = (0.1, 0.3)
RANKED = ("2mEI", "mEI", "mEI_half", "EHI", "EHI_half")
OFF_CENTRE = np.array([-1.7, 0.012])  # lift over 1.7 with drag under 0.012
STAND_IN = "A stand-in on NeuralFoil: these figures cannot be compared with MetaNACA's."


def reproduce_airfoil(settings: Repetitions) -> Report:
    """Run the protocol for 8 and 22 variables, and one off-centre target; return tables and figures."""
    tables, figure = [], panels(2, 3)
    comparisons: dict[str, Comparison] = {}
    for row, (d, n) in enumerate(BUDGETS.items()):
        problem, budget = Airfoil(d), ("n_eval", 2 * n)
        front = problem.pareto_front()
        entries: dict[str, Any] = {
            "2mEI": (QMEI(batch_size=2, n_initial=n, strategy="paper"), budget),
            "mEI": (MEI(n_initial=n, strategy="paper"), budget),
            "EHI": (PaperEHI(n_initial=n), budget),
            "our EHI": (EHI(n_initial=n), budget),
            "default": (MEI(n_initial=n), budget),
        }
        runs = run_all(problem, entries, range(settings.n_runs), settings.n_jobs, settings.progress)
        runs |= {f"{name}_half": [run.cut(n // 2) for run in runs[name]] for name in ("mEI", "EHI")}
        runs = {name: runs[name] for name in (*RANKED, "our EHI", "default")}
        by_width = {w: scored(runs, metrics.central_ref_point(front, w), front) for w in WIDTHS}
        comparisons |= {f"airfoil_d{d}_w{w}": each for w, each in by_width.items()}
        tables += [_table(d, front, by_width, settings.n_runs), _rankings(d, by_width)]
        for ax, name in zip(figure.axes[3 * row :], ("mEI", "EHI", "default"), strict=False):
            plotting.objective_space(runs[name][0], ax, ref_point=by_width[0.1].ref_point, front=front)
            ax.set(title=f"{name}, d = {d}: first run; R is R_0.1", xlabel="-lift", ylabel="drag")
            ax.set_ylim(0.005, 0.03)
    table, shapes = _off_centre()
    figures = {"airfoil_fronts": figure, "airfoil_target": shapes}
    return Report("airfoil", [*tables, table], figures, comparisons)


def _table(d: int, front: Array, by_width: dict[float, Comparison], n_runs: int) -> TextTable:
    names, rows = list(by_width[0.1].runs), []
    for w, comparison in by_width.items():
        for metric, label in (("hypervolume", "Hypervolume share"), ("time_to_target", "Time")):
            rows.append([f"{label}, w = {w}", *(comparison.cell(name, metric) for name in names)])
    rows.append(["Gap to the centre", *(_gap(by_width[0.1], name, front) for name in names)])
    title = f"Airfoil, d = {d}, mean (deviation) of {n_runs} runs"
    return TextTable(["", *names], rows, title, [*footnotes(rows), STAND_IN])


def _gap(comparison: Comparison, name: str, front: Array) -> str:
    return summary(np.array([metrics.gap(run.pop.get("F"), front) for run in comparison.runs[name]]))


def _rankings(d: int, by_width: dict[float, Comparison]) -> TextTable:
    """mEI against each of the others. The paper gives its means for w = 0.1 only."""
    rankings = []
    for w, comparison in by_width.items():
        entrants = {
            n: Entrant(
                n, published()[f"metanaca_{d}", n, "hypervolume"].mean, comparison.values(n, "hypervolume")
            )
            for n in RANKED
        }
        mei, label = entrants.pop("mEI"), f"Hypervolume share, w = {w}"
        rankings += [Ranking.of(label, mei, other, is_time=False) for other in entrants.values()]
    return ranking_table(f"Airfoil, d = {d}: MetaNACA's rankings", rankings)


def _off_centre() -> tuple[TextTable, Any]:
    """The table and the figure of one run of the default strategy towards OFF_CENTRE."""
    problem, figure = Airfoil(8), panels(1, 2)
    run = run_once(problem, MEI(OFF_CENTRE, n_initial=20), ("n_eval", 40), seed=0)
    front, F = problem.pareto_front(), run.pop.get("F")
    table = scored({"default, one run": [run]}, OFF_CENTRE, front).table()
    rows = [row for row in table.rows if row[1] != "n/a"]
    plotting.objective_space(run, figure.axes[0], ref_point=OFF_CENTRE, front=front)
    figure.axes[0].set(xlabel="-lift", ylabel="drag", ylim=(0.005, 0.03))
    best = run.pop[((F - metrics.goal(front, OFF_CENTRE)) / np.ptp(front, axis=0)).max(axis=1).argmin()]
    x, upper, lower = problem.surfaces(best.X[None])
    figure.axes[1].fill_between(x, lower[0], upper[0])
    figure.axes[1].set(aspect="equal", title=f"lift {-best.F[0]:.3f}, drag {best.F[1]:.5f}")
    title = "Airfoil, d = 8, off-centre target: lift over 1.7, drag under 0.012"
    return TextTable(table.header, rows, title), figure
