"""Pictures of runs. Each function draws on the axes it is given, or on new ones, and returns them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from pymoo_mei import metrics, pictures
from pymoo_mei._arrays import Array
from pymoo_mei.campaign.evaluations import WARM
from pymoo_mei.campaign.start import MIN_MODELLED
from pymoo_mei.definition.goals import Goals
from pymoo_mei.targeting.line import Line

__all__ = ["agreement", "comparison", "convergence", "leave_one_out", "objective_space"]

MAX_FRONT_POINTS = 3000


def objective_space(
    res: Any,
    ax: Axes | None = None,
    *,
    ref_point: ArrayLike | None = None,
    front: ArrayLike | None = None,
) -> Axes:
    """The feasible evaluations, R and its region, the line, and the path of the adapted target.

    One objective is drawn by evaluation, and over two on parallel axes.
    `res` is any pymoo result, or a run of `compare`.
    `ref_point` is the run's own by default. `front` (p, m) is the true front, if it is known.
    """
    ax, F = _axes(ax), _objectives(res)
    if not np.isfinite(F).any():
        raise ValueError("There is no feasible evaluation to draw.")
    given = getattr(res, "ref_point", None) if ref_point is None else ref_point
    R = None if given is None else np.atleast_1d(np.where(np.isinf(given), np.inf, given))
    initial = np.array([individual.get("phase") in ("initial", WARM) for individual in res.pop])
    initial[: getattr(res, "n_initial", 0)] = True
    inside = np.zeros(len(F), dtype=bool) if R is None else (F <= R).all(axis=1)
    trace, best = getattr(res, "trace", []), getattr(res, "best", None)
    path = np.array([s.ref_point for s in trace if not s.scouting and np.isfinite(s.ref_point).all()])
    known = F[:0] if front is None else np.asarray(front, dtype=float)
    goals, framed = Goals.of_problem(F.shape[1], 0).aiming_at(R).objectives, np.vstack([F, known])
    is_single = F.shape[1] == 1
    points = np.column_stack([np.arange(1, len(F) + 1), F]) if is_single else F
    chosen = points[:0] if best is None else points[[res.assessment.best]] if is_single else best.F[None]
    groups = [
        (points[initial & ~inside], pictures.BEATEN | {"label": "initial design"}),
        (points[~initial & ~inside], pictures.GOOD | {"label": "later designs"}),
        (points[inside], pictures.MEETING | {"label": "dominate R"}),
        (chosen, pictures.BEST | {"label": "recommended"}),
    ]
    target: dict[str, Any] = {"color": pictures.ORANGE, "marker": "x", "linestyle": "-", "linewidth": 0.8}
    if is_single:
        pictures.progress(ax, goals[0], groups, F[:, 0], np.isfinite(F[:, 0]))
    elif F.shape[1] == 2:
        true_front = {"color": "k", "marker": ".", "markersize": 0.8, "label": "true front"}
        groups.insert(0, (known[:: 1 + len(known) // MAX_FRONT_POINTS], true_front))
        groups.append((path, target | {"label": "adapted target"}))
        if R is not None:
            groups.append((R[None], {"color": pictures.RED, "marker": "s", "label": "R"}))
        if (line := _line(res)) is not None:
            ax.plot(*line.vertices.T, "k--", linewidth=0.8, label="Ideal to Nadir (estimated)")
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
    is measured from the recommended design.
    """
    if not getattr(res, "trace", None) or res.best is None:
        raise ValueError("convergence needs a run that got past its initial design to a feasible one.")
    ax = _axes(ax)
    ax.set_yscale("symlog", linthresh=0.01)
    aimed = res.ref_point is not None and np.isfinite(res.ref_point).any()
    excess = _objectives(res) - (res.ref_point if aimed else res.best.F)
    distance = np.fmin.accumulate((excess / res.assessment.line.span).max(axis=1))
    spent = np.cumsum([individual.get("phase") != WARM for individual in res.pop])
    label = "distance to R" if aimed else "distance to the recommended design"
    ax.step(spent, distance, where="post", label=label)
    counts, uncertainties = zip(*((s.n_eval, s.line_uncertainty) for s in res.trace), strict=True)
    ax.plot(counts, uncertainties, "o-", markersize=3, label="line uncertainty")
    ax.axhline(0, color="k", linewidth=0.6)
    ax.set(xlabel="evaluations", ylabel="share of the front's span")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(fontsize="small")
    return ax


def comparison(result: Any, ax: Axes | None = None, *, metric: str = "hypervolume") -> Axes:
    """One metric of `compare`: a dot per run and a bar at the median, for each algorithm."""
    columns = [result.values(name, metric) for name in result.runs]
    if np.isnan(columns).all():
        raise ValueError(f"{metric} is unavailable here. Try metric='n_dominating'.")
    ax, labels = _axes(ax), []
    for i, (name, values) in enumerate(zip(result.runs, columns, strict=True)):
        shown = values[np.isfinite(values)]
        ax.plot(shown, i + np.linspace(-0.2, 0.2, len(shown)), "o", color="tab:blue", markersize=3)
        ax.plot(np.full(2, np.median(values)), [i - 0.35, i + 0.35], color="k")
        labels.append(name if len(shown) == len(values) else f"{name} ({len(shown)} of {len(values)})")
    ax.set_yticks(range(len(labels)), labels, parse_math=False)
    ax.set(xlabel=metrics.LABELS[metric], ylim=(len(labels) - 0.5, -0.5))
    return ax


def leave_one_out(res: Any, ax: Axes | None = None, *, objective: int = 0) -> Axes:
    """Each result of one objective against its prediction by models that never saw it, with a 95% interval.

    Repeats and near repeats of a design are left out together.
    Trust the model if the points lie near the diagonal and about 95% of the intervals cross it.
    """
    found = getattr(res, "frozen", None)
    if found is None or found.data.complete.sum() <= MIN_MODELLED:
        raise ValueError("leave_one_out needs the result of an MEI, QMEI or EHI run with 3 results or more.")
    if objective not in range(res.problem.n_obj):
        raise ValueError(f"objective must be 0 to {res.problem.n_obj - 1}, got {objective!r}.")
    ax, goal = _axes(ax), found.goals.each[objective]
    inside = pictures.left_out(ax, goal.label, found.left_out(0.95)[goal.name])
    ax.set_title(f"{inside:.0%} of the 95% intervals hold the result")
    return ax


def agreement(res: Any, ax: Axes | None = None, *, output: str | None = None, related: bool = False) -> Axes:
    """The full results of one output against what the coarse model gives at their designs.

    With `related`, or if the run has no coarse results, the source is the related results instead. `output`
    is a name such as "F1" or "G0", and by default the first that the source has. `res` may be a study's.
    A source helps if the points lie on a line, which need not be the diagonal.
    """
    evidence = getattr(getattr(res, "assessment", None), "evidence", [])
    source = next((each for each in evidence if not (related and each.is_coarse)), None)
    found = {each.goal.name: each for each in source.outputs if len(each.full)} if source else {}
    if source is None or not found:
        wanted = "related" if related else "coarse or related"
        raise ValueError(f"agreement needs the result of a run with full results and with {wanted} ones.")
    if output is not None and output not in found:
        raise ValueError(f"output must be one of {', '.join(found)}, got {output!r}.")
    ax, each = _axes(ax), found[output or next(iter(found))]
    pictures.agreement(
        ax, each.goal.label, "coarse" if source.is_coarse else "related", each.source, each.full
    )
    ax.set_title(f"{each.role.capitalize()} by the models")
    return ax


def _objectives(res: Any) -> Array:
    """With NaN in the rows that could never be recommended: our runs also leave out penalties."""
    F = metrics.objectives(res.pop)
    if getattr(res, "frozen", None) is not None:
        data = res.assessment.data
        F[~(data.complete & data.allowed)] = np.nan
    return F


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def _line(res: Any) -> Line | None:
    """A run of `compare` keeps only its trace."""
    if getattr(res, "frozen", None) is not None:
        return res.assessment.line if res.best is not None else None
    trace = getattr(res, "trace", [])
    return Line.through(trace[-1].ideal, trace[-1].nadir, res.ref_point) if trace else None
