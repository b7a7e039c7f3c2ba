"""The paper's two tables with a target: ZDT3 and P1."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.rnsga2 import RNSGA2
from pymoo.core.termination import Termination

from pymoo_mei import metrics, plotting
from pymoo_mei._arrays import Array, dominates
from pymoo_mei.algorithms.mei import EHI, QMEI
from pymoo_mei.experiments.baseline import PaperEHI
from pymoo_mei.experiments.comparison import Comparison, footnotes, scored
from pymoo_mei.experiments.published import published
from pymoo_mei.experiments.rankings import Entrant, Ranking, ranking_table
from pymoo_mei.experiments.report import Repetitions, Report, panels
from pymoo_mei.experiments.run import Run
from pymoo_mei.experiments.runner import run_all
from pymoo_mei.experiments.table import TextTable
from pymoo_mei.metrics import LABELS
from pymoo_mei.problems import P1, ZDT3

SEVEN = list(LABELS)[:7]
HIGHER_IS_BETTER = ("hypervolume", "n_dominating")
# A run that is continued until it reaches R is given up after this many evaluations.
PATIENCE_MODELS, PATIENCE_GENETIC = 200, 5000
# What counts as the paper's 0: in design space, and as a share of the front's diagonal.
ZERO = 0.005
OUR_EHI = "our EHI"


@dataclass(frozen=True)
class Protocol:
    """The paper's settings for one problem. `pop_size` is that of the genetic algorithms."""

    problem: Any
    ref_point: tuple[float, float]
    n_initial: int
    n_iterations: int
    pop_size: int


PROTOCOLS = {
    "zdt3": Protocol(ZDT3, (0.258, 0.670), 20, 20, 20),
    "p1": Protocol(P1, (10.0, -23.0), 8, 12, 12),
}


class UntilReached(Termination):
    """Spend `budget` evaluations, and go on up to `patience` while the target is not dominated."""

    def __init__(self, ref_point: Array, budget: int, patience: int) -> None:
        super().__init__()
        self.ref_point, self.budget, self.patience = ref_point, budget, patience
        self.reached = False

    def _update(self, algorithm: Any) -> float:
        self.reached |= bool(dominates(algorithm.off.get("F"), self.ref_point).any())
        return algorithm.evaluator.n_eval / (self.budget if self.reached else self.patience)


def reproduce_targeted(name: str, settings: Repetitions) -> Report:
    """Run the protocol `name` from PROTOCOLS, and set the results beside the paper's."""
    protocol = PROTOCOLS[name]
    problem, R = protocol.problem(), np.array(protocol.ref_point)
    entries, columns = _plan(protocol, R)
    whole = run_all(problem, entries, range(settings.n_runs), settings.n_jobs, settings.progress)
    runs = {column: [run.cut(n) for run in whole[entry]] for column, (entry, n) in columns.items()}
    comparison = scored(runs, R, problem.pareto_front(), problem.pareto_set(), problem)
    missed = {c: int(np.isinf(comparison.values(c, "time_to_target")).sum()) for c in columns}
    for column, (entry, _) in columns.items():
        for run, scores in zip(whole[entry], comparison.scores[column], strict=True):
            F = metrics.objectives(run.pop)
            scores["time_to_target"] = metrics.time_to_target(F, R, run.n_initial)
            scores["total_to_target"] = metrics.time_to_target(F, R)

    paper_columns = [
        column for column in columns if column == OUR_EHI or (name, column, "hypervolume") in published()
    ]
    others = [column for column in columns if column not in paper_columns]
    title = f"{problem.name()}, mean (deviation) of {settings.n_runs} runs"
    beside = _beside_published(name, comparison, paper_columns, missed)
    rows = [[LABELS[metric], *(comparison.cell(c, metric) for c in others)] for metric in SEVEN]
    rows.append(["Runs that miss R", *(str(missed[column]) for column in others)])
    notes = footnotes(beside) + _worse_than_published(name, comparison, paper_columns, problem.pareto_front())
    tables = [
        TextTable(["", "", *paper_columns], beside, f"{title}: the paper's columns (its runs: 10)", notes),
        ranking_table(f"{problem.name()}: the paper's rankings", _rankings(name, comparison, protocol)),
        _stall_table(comparison, [c for c in paper_columns if "mEI" in c], problem, R),
        TextTable(["", *others], rows, f"{title}: the default strategy, and R-NSGA-II", footnotes(rows)),
    ]
    figures = {
        f"{name}_fronts": _fronts(problem, runs, R, protocol.n_iterations),
        f"{name}_metrics": _metrics(comparison),
    }
    return Report(name, tables, figures, {name: comparison})


def _plan(protocol: Protocol, R: Array) -> tuple[dict[str, Any], dict[str, tuple[str, int]]]:
    """The runs to make, and for each column its run and the further evaluations that it counts."""
    n, steps, size = protocol.n_initial, protocol.n_iterations, protocol.pop_size
    entries: dict[str, Any] = {
        "mEI": (QMEI(R, batch_size=1, n_initial=n, strategy="paper"), ("n_eval", n + steps)),
        "EHI": (PaperEHI(n_initial=n), ("n_eval", n + steps)),
        OUR_EHI: (EHI(n_initial=n), ("n_eval", n + steps)),
    }
    columns = {name: (name, steps) for name in entries}
    for q in (2, 4):
        until = UntilReached(R, n + q * steps, PATIENCE_MODELS)
        entries[f"{q}mEI"] = (QMEI(R, batch_size=q, n_initial=n, strategy="paper"), until)
        columns |= {f"{q}mEI": (f"{q}mEI", steps), f"{q}mEI_t": (f"{q}mEI", q * steps)}
    # The default strategy plans for its budget, so each of its columns is a run of its own.
    for column, q, budget in [
        ("mEI", 1, steps),
        ("2mEI", 2, steps),
        ("2mEI_t", 2, 2 * steps),
        ("4mEI", 4, steps),
        ("4mEI_t", 4, 4 * steps),
    ]:
        entries[f"default {column}"] = (QMEI(R, batch_size=q, n_initial=n), ("n_eval", n + budget))
        columns[f"default {column}"] = (f"default {column}", budget)
    for entry, genetic in (("NSGA-II", NSGA2(size)), ("R-NSGA-II", RNSGA2(R[None], pop_size=size))):
        entries[entry] = (genetic, UntilReached(R, size * (1 + steps), PATIENCE_GENETIC))
        columns |= {f"{entry}_{k}": (entry, k * size) for k in (1, steps)}
    return entries, columns


def _beside_published(
    name: str, comparison: Comparison, columns: list[str], missed: dict[str, int]
) -> list[list[str]]:
    """Two table rows for each metric: our figures, and the paper's."""
    rows = []
    for metric in [*SEVEN, "runs_missing_target"]:
        measured = (comparison.cell(c, metric) if metric in LABELS else str(missed[c]) for c in columns)
        rows.append([LABELS.get(metric, "Runs that miss R"), "measured", *measured])
        rows.append(["", "published", *(str(published().get((name, c, metric), "")) for c in columns)])
    return rows


def _worse_than_published(name: str, comparison: Comparison, columns: list[str], front: Array) -> list[str]:
    """A note that names the mEI and q-mEI means that are worse than published by over its deviation."""
    worse = []
    for column in (column for column in columns if "mEI" in column):
        for metric in SEVEN:
            values, paper = comparison.values(column, metric), published()[name, column, metric]
            mean = metrics.expected_runtime(values) if metric == "time_to_target" else values.mean()
            unit = float(np.linalg.norm(np.ptp(front, axis=0))) if "front" in metric else 1.0
            shortfall = paper.mean - mean if metric in HIGHER_IS_BETTER else mean - paper.mean
            if shortfall > (paper.std or ZERO * unit):
                worse.append(f"{column} ({LABELS[metric]})")
    return [f"Worse than published by more than one deviation: {'; '.join(worse) or 'none'}."]


def _stall_table(comparison: Comparison, columns: list[str], problem: Any, R: Array) -> TextTable:
    """A table of how often Algorithm 1 aims at a point that no design can dominate, and what comes of it."""
    front, cells = problem.pareto_front(), []
    for column in columns:
        steps = []  # whether the run reached R, the step's target was attainable, and its first design's hit
        for run in comparison.runs[column]:
            hits = dominates(run.pop.get("F"), R)
            steps += [(hits.any(), dominates(front, s.ref_point).any(), hits[s.n_eval]) for s in run.trace]
        reached, attainable, hit = np.array(steps).T
        volumes = comparison.values(column, "hypervolume")
        shares = [~attainable[reached], ~attainable[~reached], hit[attainable], hit[~attainable]]
        cells.append([f"{each.mean():.0%}" if len(each) else "-" for each in shares])
        cells[-1].append(f"{volumes[volumes > 0].mean():.3f}" if volumes.any() else "-")
    labels = [
        "Steps aimed past the true front, in runs that reach R",
        "The same, in runs that miss R",
        "First designs that dominate R, of steps aimed short of the front",
        "The same, of steps aimed past it",
        "Hypervolume share of the runs that reach R",
    ]
    rows = [list(row) for row in zip(labels, *cells, strict=True)]
    return TextTable(["", *columns], rows, f"{problem.name()}: where Algorithm 1 stalls")


def _rankings(name: str, comparison: Comparison, protocol: Protocol) -> list[Ranking]:
    """mEI against its rivals, then batch sizes at equal evaluations and at equal iterations."""

    def entrant(column: str, metric: str, q: int = 1) -> Entrant:
        mean = published()[name, column, metric].mean
        return Entrant(column, mean / q, comparison.values(column, metric) / q)

    rankings, time, volume = [], "time_to_target", "hypervolume"
    genetic = f"NSGA-II_{protocol.n_iterations}"
    for pair in (("mEI", "EHI"), ("mEI", genetic), ("mEI", "2mEI"), ("2mEI", "4mEI")):
        for metric in (time, volume):
            a, b = (entrant(column, metric) for column in pair)
            rankings.append(Ranking.of(LABELS[metric], a, b, is_time=metric == time))
    for sizes in ({"mEI": 1, "2mEI_t": 2}, {"2mEI_t": 2, "4mEI_t": 4}):
        a, b = (entrant(column, time, q) for column, q in sizes.items())
        rankings.append(Ranking.of("Time to target / q", a, b, is_time=True))
        a, b = (entrant(column, volume) for column in sizes)
        rankings.append(Ranking.of(LABELS[volume], a, b, is_time=False))
    return rankings


def _fronts(problem: Any, runs: dict[str, list[Run]], R: Array, steps: int) -> Figure:
    figure, front = panels(2, 3), problem.pareto_front()
    columns = ("mEI", "EHI", f"NSGA-II_{steps}", "2mEI_t", "4mEI_t", "default mEI")
    low, span = front.min(axis=0), np.ptp(front, axis=0)
    for ax, column in zip(figure.axes, columns, strict=True):
        run = runs[column][0]
        plotting.objective_space(run, ax, ref_point=R, front=front)
        ax.set_title(f"{column}: first run, {len(run.pop)} evaluations")
        limits = np.transpose([low - 0.1 * span, low + 1.3 * span])
        ax.set(xscale="linear", yscale="linear", xlim=limits[0], ylim=limits[1])
    return figure


def _metrics(comparison: Comparison) -> Figure:
    figure = panels(1, 2)
    figure.set_figheight(5)
    figure.axes[0].set_xscale("symlog")
    plotting.comparison(comparison, figure.axes[0], metric="time_to_target").set_xlim(left=-0.3)
    plotting.comparison(comparison, figure.axes[1], metric="hypervolume")
    return figure
