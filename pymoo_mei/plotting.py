"""Pictures of runs. Each function draws on the axes it is given, or on new ones, and returns them.

A study's result is drawn in its own names and signs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from pymoo_mei import metrics, pictures
from pymoo_mei._arrays import Array
from pymoo_mei.campaign.evaluations import WARM
from pymoo_mei.campaign.events import Step
from pymoo_mei.campaign.knowledge import MIN_MODELLED
from pymoo_mei.definition.goals import Goal, Goals
from pymoo_mei.findings.assessment import LEVEL, Assessment
from pymoo_mei.findings.entries import by_source
from pymoo_mei.findings.predicted_front import predicted_front
from pymoo_mei.findings.slices import slices as slices_of
from pymoo_mei.findings.summary import part_sought
from pymoo_mei.targeting.line import Line

__all__ = [
    "agreement",
    "comparison",
    "convergence",
    "leave_one_out",
    "objective_space",
    "progress",
    "slices",
    "trade_off",
]

MAX_FRONT_POINTS, N_PREDICTED = 3000, 100


@dataclass(frozen=True)
class _PlotData:
    """What the pictures show of a run of any kind.

    Attributes
    ----------
    goals : list of Goal
        The objectives, with the run's own target.
    values : (n, m) array
        Of each full evaluation in turn, with NaN for one that could never be recommended.
    phases : (n,) array of str
    best : int or None
        The index of the recommended design.
    found : Assessment or None
        Only our own results have one.
    """

    goals: list[Goal]
    values: Array
    phases: Array
    trace: list[Step]
    best: int | None
    found: Assessment | None

    @classmethod
    def of(cls, res: Any) -> "_PlotData":
        """From a pymoo result, a run of `compare` or a study's result."""
        if not hasattr(res, "pop"):
            return cls._of_study(res.assessment)
        F, found = metrics.objectives(res.pop), getattr(res, "frozen", None)
        if found is not None:
            F[~(found.data.complete & found.data.allowed)] = np.nan
        phases = np.array([each.get("phase") for each in res.pop], dtype=object)
        phases[: getattr(res, "n_initial", 0)] = "initial"
        goals = Goals.of_problem(F.shape[1], 0).aiming_at(getattr(res, "ref_point", None)).objectives
        best = found.best if found is not None and res.best is not None else None
        return cls(goals, F, phases, getattr(res, "trace", []), best, found)

    @classmethod
    def _of_study(cls, found: Assessment) -> "_PlotData":
        goals, entries = found.goals.objectives, found.entries
        order = sorted(range(len(entries)), key=lambda i: entries[i].order)
        rows = [entries[i].design | entries[i].outputs if entries[i].is_feasible else {} for i in order]
        values = np.array([[row.get(goal.name, np.nan) for goal in goals] for row in rows]).reshape(
            -1, len(goals)
        )
        phases = np.array([entries[i].evaluation.design.phase for i in order], dtype=object)
        best = order.index(found.best) if found.best is not None and found.success else None
        return cls(goals, values, phases, found.planner.ledger.trace, best, found)

    @property
    def costs(self) -> Array:
        """The `values` as they are minimised (n, m)."""
        pairs = zip(self.goals, self.values.T, strict=True)
        return np.column_stack([np.abs(y - g.centre) if g.sense == "band" else g.sign * y for g, y in pairs])

    def as_values(self, costs: Array) -> Array:
        """Points (p, m) of minimised `costs` in the objectives' own signs.

        No points are returned if an objective is a band, since a distance from its centre has two values.
        """
        has_no_band = all(goal.sense != "band" for goal in self.goals)
        return costs.reshape(-1, len(self.goals))[: None if has_no_band else 0] * [
            goal.sign for goal in self.goals
        ]


def objective_space(
    res: Any,
    ax: Axes | None = None,
    *,
    ref_point: ArrayLike | None = None,
    front: ArrayLike | None = None,
) -> Axes:
    """The feasible evaluations, R and its region, the line, and the path of the adapted target.

    One objective is drawn by evaluation, and over two on parallel axes.
    `res` is any pymoo result, a study's, or a run of `compare`.
    `ref_point` is the run's own by default. `front` (p, m) is the true front, if it is known.
    """
    ax, run = _axes(ax), _PlotData.of(res)
    F, goals, m = run.values, run.goals, len(run.goals)
    if not np.isfinite(F).any():
        raise ValueError("There is no feasible evaluation to draw.")
    if ref_point is not None:
        given = np.atleast_1d(np.asarray(ref_point, dtype=float))
        limits = np.where(np.isinf(given), np.inf, given * [goal.sign for goal in goals])
        goals = Goals(tuple(goals)).aiming_at(limits).objectives
    R = Goals(tuple(goals)).ref_point
    initial = np.isin(run.phases, ("initial", WARM))
    inside = np.zeros(len(F), dtype=bool) if R is None else (run.costs <= R).all(axis=1)
    targets = [
        step.ref_point for step in run.trace if not step.scouting and np.isfinite(step.ref_point).all()
    ]
    path, known = run.as_values(np.array(targets)), F[:0] if front is None else np.asarray(front, dtype=float)
    framed, is_single = np.vstack([F, known]), m == 1
    points = np.column_stack([np.arange(1, len(F) + 1), F]) if is_single else F
    chosen = points[[] if run.best is None else [run.best]]
    groups = [
        (
            points[initial & ~inside],
            pictures.BEATEN | {"label": "given results" if (run.phases == WARM).all() else "initial design"},
        ),
        (points[~initial & ~inside], pictures.GOOD | {"label": "later designs"}),
        (points[inside], pictures.MEETING | {"label": "dominate R"}),
        (chosen, pictures.BEST | {"label": "recommended"}),
    ]
    if run.found is not None and not is_single:
        ax.set_title(f"Sought: {part_sought(run.found)}", fontsize="small")
    target: dict[str, Any] = {"color": pictures.ORANGE, "marker": "x", "linestyle": "-", "linewidth": 0.8}
    if is_single:
        pictures.progress(ax, goals[0], groups, F[:, 0], np.isfinite(F[:, 0]))
    elif F.shape[1] == 2:
        true_front = {"color": "k", "marker": ".", "markersize": 0.8, "label": "true front"}
        groups.insert(0, (known[:: 1 + len(known) // MAX_FRONT_POINTS], true_front))
        groups.append((path, target | {"label": "adapted target"}))
        if R is not None:
            groups.append((run.as_values(R), {"color": pictures.RED, "marker": "s", "label": "R"}))
        if (line := _line(run)) is not None and len(vertices := run.as_values(line.vertices)):
            ax.plot(*vertices.T, "k--", linewidth=0.8, label="Ideal to Nadir (estimated)")
        pictures.plane(ax, goals[0], goals[1], groups, framed)
    else:
        ends = np.array([known.min(axis=0), known.max(axis=0)]) if len(known) else known
        groups.insert(0, (ends, {"color": "k", "marker": "x", "label": "range of the true front"}))
        pictures.parallel(
            ax, goals, [*groups, (path[-1:], target | {"label": "last adapted target"})], framed
        )
        ax.legend(fontsize="x-small", loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3)
        return ax
    ax.legend(fontsize="x-small", loc="upper right")
    return ax


def convergence(res: Any, ax: Axes | None = None) -> Axes:
    """By evaluation: the line uncertainty, and how far the best design is from R.

    The distance is max_j (f_j - R_j) / (N_j - I_j), so R is dominated below 0. Without a target it
    is measured from the recommended design. A table of results has no line uncertainty.
    """
    run = _PlotData.of(res)
    if run.found is None or run.best is None or not (run.trace or run.found.describe):
        raise ValueError("convergence needs a run that got past its initial design to a feasible one.")
    ax, R = _axes(ax), Goals(tuple(run.goals)).ref_point
    ax.set_yscale("symlog", linthresh=0.01)
    excess = run.costs - (run.costs[run.best] if R is None else R)
    distance = np.fmin.accumulate((excess / run.found.line.span).max(axis=1))
    spent = np.cumsum([not each.is_free for each in by_source(run.found.entries)])
    label = "distance to the recommended design" if R is None else "distance to R"
    ax.step(spent, distance, where="post", label=label)
    if run.trace:
        counts, uncertainties = zip(*((s.n_eval, s.line_uncertainty) for s in run.trace), strict=True)
        ax.plot(counts, uncertainties, "o-", markersize=3, label="line uncertainty")
    ax.axhline(0, color="k", linewidth=0.6)
    ax.set(xlabel="evaluations", ylabel="share of the front's span")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(fontsize="small")
    return ax


def comparison(result: Any, ax: Axes | None = None, *, metric: str = "hypervolume") -> Axes:
    """One metric of `compare`: a dot per run and a bar at the median, for each algorithm."""
    columns = [result.values(name, metric) for name in result.runs]
    if np.isnan(np.concatenate(columns)).all():
        raise ValueError(f"{metric} is unavailable here. Try metric='n_dominating'.")
    ax, labels = _axes(ax), []
    for i, (name, values) in enumerate(zip(result.runs, columns, strict=True)):
        shown = values[np.isfinite(values)]
        ax.plot(shown, i + np.linspace(-0.2, 0.2, len(shown)), "o", color="tab:blue", markersize=3)
        ax.plot(np.full(2, np.median(values) if len(values) else np.nan), [i - 0.35, i + 0.35], color="k")
        labels.append(name if len(shown) == len(values) else f"{name} ({len(shown)} of {len(values)})")
    ax.set_yticks(range(len(labels)), labels, parse_math=False)
    ax.set(xlabel=metrics.LABELS[metric], ylim=(len(labels) - 0.5, -0.5))
    return ax


def progress(result: Any, ax: Axes | None = None) -> Axes:
    """For each algorithm of `compare`, the share of its runs that have reached R, by evaluation."""
    ax = _axes(ax)
    for name in (name for name, runs in result.runs.items() if runs):
        times, end = np.sort(result.values(name, "total_to_target")), result.spent(name).max()
        steps = np.concatenate([[0], times[np.isfinite(times)], [end]])
        (line,) = ax.step(steps, (times <= steps[:, None]).mean(axis=1), where="post")
        line.set_label(name.replace("$", r"\$").lstrip("_"))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(
        xlabel="evaluations", ylabel="share of runs that have reached R", ylim=(-0.03, 1.03), xlim=(0, None)
    )
    ax.legend(fontsize="small")
    return ax


def trade_off(res: Any, ax: Axes | None = None, *, objectives: Sequence[int | str] = (0, 1)) -> Axes:
    """The predicted front with its 90% intervals, the goals and the evaluations, for two `objectives`."""
    run = _PlotData.of(res)
    if run.found is None or len(run.goals) < 2 or not run.found.has_models:
        raise ValueError(
            "trade_off needs the result of MEI, QMEI, EHI or a study, with two objectives and two results."
        )
    pair = [_objective(run.goals, each) for each in objectives]
    if len(set(pair)) != len(pair) or len(pair) != 2:
        raise ValueError(f"objectives must name two different ones, got {objectives!r}.")
    found, ax, goals = run.found, _axes(ax), [run.goals[j] for j in pair]
    predicted = found.predict(predicted_front(found, N_PREDICTED), LEVEL, as_built=True)
    if found.describe is None:  # pymoo's F, as the evaluations are drawn
        costs = found.goals.costs.of(predicted)
        across, up = (np.vstack([costs[0, :, j], np.sort(costs[1:, :, j], axis=0)]) for j in pair)
    else:
        across, up = (found.by_name(predicted)[goal.name] for goal in goals)
    pictures.predicted_front(ax, across, up, is_whole=len(run.goals) == 2)
    values = run.values[:, pair]
    groups = [
        (values, pictures.GOOD | {"label": "evaluated"}),
        (values[[] if run.best is None else [run.best]], pictures.BEST | {"label": "recommended"}),
    ]
    framed = np.vstack(
        [
            np.column_stack([across[0], up[0]]),
            values[found.optimum] if found.describe is None else groups[1][0],
        ]
    )
    pictures.plane(ax, goals[0], goals[1], groups, framed)
    ax.set_title(f"Sought: {part_sought(found)}", fontsize="small")
    ax.legend(fontsize="x-small")
    return ax


def slices(res: Any, ax: Any = None, *, variables: Any = None, outputs: Any = None) -> Any:
    """Each output along each variable through the best design, as predicted, with 90% intervals.

    It returns a grid of axes: a row for each of the `outputs`, and a column for each of the `variables`. By
    default those are the first six outputs, and the eight variables that matter most. `ax` is such a grid, or
    one set of axes to divide.
    """
    if (found := _PlotData.of(res).found) is None:
        raise ValueError("slices needs the result of an MEI, QMEI or EHI run or a study.")
    cuts = slices_of(found, variables, outputs)
    grid = _grid(ax, len(cuts), len(cuts[0]))
    for axes, row in zip(grid, cuts, strict=True):
        for one, each in zip(axes, row, strict=True):
            pictures.slice_through(one, each, each.variable)
        for one in axes[1:]:
            one.set_ylabel("")
    return grid


def leave_one_out(res: Any, ax: Axes | None = None, *, objective: int | str = 0) -> Axes:
    """Each result of one objective against its prediction by models that never saw it, with a 95% interval.

    `objective` is an index or a name. Repeats and near repeats of a design are left out together.
    Trust the model if the points lie near the diagonal and about 95% of the intervals cross it.
    """
    found = _PlotData.of(res).found
    if found is None or found.data.complete.sum() <= MIN_MODELLED:
        raise ValueError(
            "leave_one_out needs the result of an MEI, QMEI or EHI run or a study, with 3 results or more."
        )
    goal = found.goals.objectives[_objective(found.goals.objectives, objective)]
    ax = _axes(ax)
    if not (rows := found.left_out(0.95)[goal.name]).size:
        raise ValueError(f"leave_one_out needs more results of {goal.label} that do not repeat each other.")
    inside = pictures.left_out(ax, goal.label, rows)
    ax.set_title(f"{inside:.0%} of the 95% intervals hold the result")
    return ax


def agreement(res: Any, ax: Axes | None = None, *, output: str | None = None, related: bool = False) -> Axes:
    """The full results of one output against what the coarse model gives at their designs.

    With `related`, or if the run has no coarse results, the source is the related results instead: of
    several, the most used. `output` is a name such as "F1" or "G0", and by default the first that the
    source has. `res` may be a study's. A source helps if the points lie on a line, which need not be the
    diagonal.
    """
    sources = getattr(getattr(res, "assessment", None), "sources", [])
    sources = sorted(sources, key=lambda s: (not s.is_coarse, -sum(each.is_used for each in s.outputs)))
    source = next((each for each in sources if not (related and each.is_coarse)), None)
    found = {each.goal.name: each for each in source.outputs if len(each.full)} if source else {}
    if source is None or not found:
        wanted = "related" if related else "coarse or related"
        raise ValueError(f"agreement needs the result of a run with full results and with {wanted} ones.")
    if output is not None and output not in found:
        raise ValueError(f"output must be one of {', '.join(found)}, got {output!r}.")
    ax, each = _axes(ax), found[output or next(iter(found))]
    pictures.agreement(ax, each.goal.label, source.kind, each.source, each.full)
    ax.set_title(f"{each.role.capitalize()} by the models")
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def _grid(ax: Any, n_rows: int, n_columns: int) -> Any:
    """An array of axes of that shape: new ones, those of `ax`, or parts of it if it is only one."""
    if ax is None:
        import matplotlib.pyplot as plt

        size = 0.6 + 2.2 * n_columns, 0.4 + 2 * n_rows
        return plt.subplots(n_rows, n_columns, figsize=size, layout="constrained", squeeze=False)[1]
    if np.size(ax) == n_rows * n_columns:
        return np.reshape(ax, (n_rows, n_columns))
    if not isinstance(ax, Axes) or (place := ax.get_subplotspec()) is None:
        raise ValueError(f"ax must hold {n_rows} by {n_columns} axes, or be one subplot.")
    ax.set_axis_off()
    return place.subgridspec(n_rows, n_columns).subplots(squeeze=False)


def _objective(goals: list[Goal], key: int | str) -> int:
    """The index of the objective that `key` names, by its index or its name."""
    names = [goal.name for goal in goals]
    if key not in [*range(len(names)), *names]:
        raise ValueError(
            f"objective must be 0 to {len(names) - 1}, or one of {', '.join(names)}; got {key!r}."
        )
    return names.index(key) if isinstance(key, str) else key


def _line(run: _PlotData) -> Line | None:
    """The line from the Ideal to the Nadir, if it is known. For a run of `compare`, its trace gives it."""
    if run.found is not None:
        return None if run.best is None else run.found.line
    R = Goals(tuple(run.goals)).ref_point
    return Line.through(run.trace[-1].ideal, run.trace[-1].nadir, R) if run.trace else None
