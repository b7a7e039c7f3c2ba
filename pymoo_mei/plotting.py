"""Pictures of runs. Each function draws on the axes it is given, or on new ones, and returns them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from pymoo_mei import metrics
from pymoo_mei._arrays import Array
from pymoo_mei.campaign.evaluations import WARM
from pymoo_mei.campaign.initial import MIN_MODELLED
from pymoo_mei.targeting.line import Line

__all__ = ["comparison", "convergence", "leave_one_out", "objective_space"]

MAX_FRONT_POINTS = 3000


def objective_space(
    res: Any,
    ax: Axes | None = None,
    *,
    ref_point: ArrayLike | None = None,
    front: ArrayLike | None = None,
) -> Axes:
    """The feasible evaluations, R and its region, the line, and the path of the adapted target.

    Above two objectives, parallel coordinates. `res` is any pymoo result, or a run of `compare`.
    `ref_point` is the run's own by default. `front` (p, m) is the true front, if it is known.
    """
    ax, F = _axes(ax), _objectives(res)
    if not np.isfinite(F).any():
        raise ValueError("There is no feasible evaluation to draw.")
    given = getattr(res, "ref_point", None) if ref_point is None else ref_point
    R = None if given is None else np.where(np.isinf(given), np.inf, given)
    initial = np.array([individual.get("phase") in ("initial", WARM) for individual in res.pop])
    initial[: getattr(res, "n_initial", 0)] = True
    inside = np.zeros(len(F), dtype=bool) if R is None else (F <= R).all(axis=1)
    groups = {
        "initial design": (F[initial & ~inside], "0.65"),
        "later designs": (F[~initial & ~inside], "tab:blue"),
        "dominate R": (F[inside], "tab:green"),
    }
    trace = getattr(res, "trace", [])
    path = [step.ref_point for step in trace if not step.scouting and np.isfinite(step.ref_point).all()]
    line = getattr(res, "line", None)
    if line is None and trace:  # a run of `compare` keeps only its trace
        line = Line.through(trace[-1].ideal, trace[-1].nadir, res.ref_point)
    best = getattr(res, "best", None)
    known = None if front is None else np.asarray(front, dtype=float)
    if F.shape[1] == 2:
        _plane(ax, groups, R, known)
        if line is not None:
            ax.plot(*line.vertices.T, "k--", linewidth=0.8, label="Ideal to Nadir (estimated)")
        if path:
            ax.plot(*np.transpose(path), "x-", color="tab:orange", linewidth=0.8, label="adapted target")
        if best is not None:
            ax.plot(*best.F, "k*", markersize=13, fillstyle="none", label="recommended")
    else:
        marks = {"R": (R, "r-s"), "last adapted target": (path[-1] if path else None, "C1--x")}
        _parallel(ax, groups, {**marks, "recommended": (best and best.F, "k-*")}, known)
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
    distance = np.fmin.accumulate((excess / res.line.span).max(axis=1))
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
    planner = getattr(res, "planner", None)
    if planner is None or planner.observations().complete.sum() <= MIN_MODELLED:
        raise ValueError("leave_one_out needs the result of an MEI, QMEI or EHI run with 3 results or more.")
    if objective not in range(res.problem.n_obj):
        raise ValueError(f"objective must be 0 to {res.problem.n_obj - 1}, got {objective!r}.")
    ax, (observed, middle, low, high) = _axes(ax), planner.left_out(objective, 0.95)
    ax.errorbar(observed, middle, [middle - low, high - middle], fmt="o", markersize=3, linewidth=0.7)
    ax.plot(*[[observed.min(), observed.max()]] * 2, "k--", linewidth=0.8)
    covered = np.mean((low <= observed) & (observed <= high))
    ax.set(xlabel=f"observed $f_{{{objective + 1}}}$", ylabel="predicted from the others")
    ax.set_title(f"{covered:.0%} of the 95% intervals hold the result")
    return ax


def _objectives(res: Any) -> Array:
    """With NaN in the rows that could never be recommended: our runs also leave out penalties."""
    F = metrics.objectives(res.pop)
    if getattr(res, "frozen", None) is not None:
        data = res.planner.observations()
        F[~(data.complete & data.allowed)] = np.nan
    return F


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def _plane(ax: Axes, groups: dict[str, tuple[Array, str]], R: Array | None, front: Array | None) -> None:
    if front is not None:
        thinned = front[:: 1 + len(front) // MAX_FRONT_POINTS]
        ax.plot(*thinned.T, ".", color="k", markersize=0.8, label="true front")
    for label, (F, colour) in groups.items():
        if np.isfinite(F).any():
            ax.plot(*F.T, "o", color=colour, markersize=4, label=label)
    ax.set(xlabel="$f_1$", ylabel="$f_2$")
    if R is not None:
        ax.plot(*R, "s", color="tab:red", zorder=3, label="R")
        low, high = np.transpose([ax.get_xlim(), ax.get_ylim()])
        far = 10 * (high - low)
        corner = np.where(np.isfinite(R), R, high + far)
        size = np.maximum(corner - low, 0) + far
        # add_artist leaves the limits alone, so the region runs off the edge of the picture.
        ax.add_artist(Rectangle(corner - size, *size, color="tab:green", alpha=0.12, linewidth=0))


def _parallel(
    ax: Axes,
    groups: dict[str, tuple[Array, str]],
    marks: dict[str, tuple[Array | None, str]],
    front: Array | None,
) -> None:
    F = np.vstack([F for F, _ in groups.values()])
    low, high = np.nanmin(F, axis=0), np.nanmax(F, axis=0)
    span, axes = np.where(high > low, high - low, 1.0), np.arange(len(low))
    if front is not None:
        band = (np.array([front.min(axis=0), front.max(axis=0)]) - low) / span
        ax.fill_between(axes, *band, color="k", alpha=0.07, label="range of the true front")
    for label, (rows, colour) in groups.items():
        if np.isfinite(rows).any():
            ax.plot(axes, ((rows - low) / span).T, color=colour, linewidth=0.8)[0].set_label(label)
    for label, (point, style) in marks.items():
        if point is not None:
            ax.plot(axes, (point - low) / span, style, label=label)
    ax.set_xticks(axes, [f"$f_{{{j + 1}}}$\n{low[j]:.3g} to {high[j]:.3g}" for j in axes])
    ax.set_ylabel("share of the evaluated range")
