"""Drawing on given axes, in the names and signs of the goals. `plotting` and the report share it."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from pymoo_mei._arrays import Array
from pymoo_mei._text import short
from pymoo_mei.definition.goals import Goal
from pymoo_mei.findings.slices import Slice

GREY, BLUE, GREEN, RED, ORANGE = "#8c959f", "#0969da", "#1a7f37", "#cf222e", "#e16f24"
PURPLE = "#8250df"  # of predictions, which are lines and bands, and never dots
# How the designs of each kind are marked.
BEATEN = {"color": GREY, "marker": "o", "markersize": 3.5}
GOOD = {"color": BLUE, "marker": "o", "markersize": 4.5}
MEETING = {"color": GREEN, "marker": "D", "markersize": 4}
BEST = {"color": "k", "marker": "o", "markersize": 11, "fillstyle": "none"}
PREDICTED = {"color": PURPLE, "marker": "x"}  # on parallel axes, where that gives a dotted line
LOG_FROM = 20  # positive values this many times apart get a log axis, if most are near the least
MAX_LABEL, MAX_TICKS = 36, 10  # characters; options that are named on an axis
GAP = 0.15  # of its extent: a longer step along a front is drawn as a gap

Group = tuple[Array, dict[str, Any]]  # points (p, m) and their style. The last group is drawn on top


def plane(ax: Axes, across: Goal, up: Goal, groups: Sequence[Group], framed: Array) -> None:
    """Draw two objectives against each other, on axes that hold the goals and the `framed` points."""
    _dots(ax, groups)
    _scale(ax, "x", across, framed[:, 0])
    _scale(ax, "y", up, framed[:, 1])
    _region(ax, across.span, up.span)


def parallel(ax: Axes, goals: Sequence[Goal], groups: Sequence[Group], framed: Array) -> None:
    """Draw on parallel axes, with a line for each design and an axis for each objective."""
    levels = -np.arange(len(goals))
    low, high = np.transpose([extent(goal, y) for goal, y in zip(goals, framed.T, strict=True)])
    span = np.where(high > low, high - low, 1.0)
    for points, style in (group for group in groups if len(group[0])):
        colour, dashes = style["color"], ":" if style["marker"] == "x" else "-"
        width, alpha = (2, 1) if len(points) == 1 else (0.7, 0.3 if colour == GREY else 0.7)
        lines = ax.plot(((points - low) / span).T, levels, dashes, color=colour, linewidth=width, alpha=alpha)
        lines[0].set_label(style.get("label", "_"))
    box: dict[str, Any] = {
        "bbox": {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1},
        "parse_math": False,
    }
    for level, goal, start, end, size in zip(levels, goals, low, high, span, strict=True):
        ax.hlines(level, 0, 1, color="k", linewidth=0.8)
        if edges := [(edge - start) / size for _, edge in goal.edges]:
            ax.hlines(
                level, *(np.clip(goal.span, start, end) - start) / size, color=GREEN, alpha=0.3, linewidth=9
            )
            ax.vlines(edges, level - 0.12, level + 0.12, color=RED, linewidth=2)
        ax.text(
            0.5, level + 0.14, _label(goal.label, f" ({goal.text})"), ha="center", fontweight="bold", **box
        )
        for place, value, side in ((0, start, "left"), (1, end, "right")):
            ax.text(place, level - 0.12, short(float(value), 3), ha=side, va="top", **box)
    ax.set(xlim=(-0.02, 1.02), ylim=(levels[-1] - 0.4, 0.4))
    ax.set_axis_off()


def progress(ax: Axes, goal: Goal, groups: Sequence[Group], values: Array, feasible: Array) -> None:
    """Draw one objective's `values` (n,) in order of evaluation, and the best `feasible` one so far.

    A group's points are pairs of an evaluation's number and its value.
    """
    costs = np.array(
        [goal.columns(y)[0] if counts else np.inf for y, counts in zip(values, feasible, strict=True)]
    )
    turns, least = np.arange(len(values)), np.minimum.accumulate(costs)
    best = np.where(
        np.isfinite(least), values[np.maximum.accumulate(np.where(costs == least, turns, 0))], np.nan
    )
    ax.step(turns + 1, best, where="post", color="k", linewidth=0.9, label="best so far")
    _dots(ax, groups)
    _scale(ax, "y", goal, values)
    ax.set(xlabel="evaluation", xlim=(0, len(values) + 1))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    _region(ax, (-np.inf, np.inf), goal.span)


def left_out(ax: Axes, name: str, rows: Array) -> float:
    """Draw results against their leave-one-out predictions, and return the share within the intervals.

    `rows` (4, c) hold the results, and their predicted medians, lows and highs.
    """
    observed, median, low, high = rows
    ax.vlines(observed, low, high, color=PURPLE, alpha=0.4, linewidth=0.8)
    ax.plot(observed, median, "_", color=PURPLE, markersize=5)
    ax.plot(*[[observed.min(), observed.max()]] * 2, "k--", linewidth=0.8)
    margin = 0.3 * np.ptp(observed) or 1.0
    ax.set(ylabel="predicted", ylim=(observed.min() - margin, observed.max() + margin))
    ax.set_xlabel(_label(name), parse_math=False)
    return float(np.mean((low <= observed) & (observed <= high)))


def predicted_front(ax: Axes, across: Array, up: Array, *, is_whole: bool) -> None:
    """Draw predictions of two objectives, each (3, c): the medians, lows and highs of designs along a front.

    Unless the pair `is_whole`, there are more objectives, so the designs form no curve and each is a cross.
    """
    (x, left, right), (y, low, high) = across, up
    band: dict[str, Any] = {"color": PURPLE, "alpha": 0.12, "linewidth": 4 if is_whole else 1.5, "zorder": 0}
    ax.hlines(y, left, right, label="90% intervals", **band)
    ax.vlines(x, low, high, **band)
    order = x.argsort()
    steps = np.hypot(*(np.diff(each[order]) / (np.ptp(each) + 1e-300) for each in (x, y))) if len(x) else x
    gaps = 1 + np.flatnonzero(steps > max(GAP, 3 / max(len(x), 1)))
    curve = (np.insert(each[order], gaps, np.nan) for each in (x, y))
    style: dict[str, Any] = (
        {"linestyle": "--"}
        if is_whole and len(x) > 1
        else {"linestyle": "none", "marker": "+", "markersize": 4}
    )
    ax.plot(*curve, color=PURPLE, linewidth=1.1, zorder=1, label="predicted front", **style)


def slice_through(ax: Axes, each: Slice, label: str) -> None:
    """Draw one output's predictions along a variable, with the best design's own result as a dot."""
    (median, low, high), (x, y) = each.predicted, each.own
    is_numeric = all(isinstance(value, Real) and not isinstance(value, bool) for value in each.values)
    places = np.array(each.values if is_numeric else range(len(each.values)), dtype=float)
    if is_numeric:
        ax.fill_between(places, low, high, color=PURPLE, alpha=0.15, linewidth=0)
        ax.plot(places, median, "--", color=PURPLE, linewidth=1.1)
        if each.is_log:
            ax.set_xscale("log")
        else:
            ax.xaxis.set_major_locator(MaxNLocator(4))
    else:
        ax.vlines(places, low, high, color=PURPLE, alpha=0.3, linewidth=6)
        ax.plot(places, median, "_", color=PURPLE, markersize=12)
        step = -(-len(places) // MAX_TICKS)
        ax.set_xticks(
            places[::step],
            [short(value)[:12] for value in each.values[::step]],
            parse_math=False,
            rotation=30 * (len(places) > 3),
        )
        ax.set_xlim(-0.5, len(places) - 0.5)
    ax.plot(
        x if is_numeric else each.values.index(x) if x in each.values else np.nan,
        y,
        "o",
        color="k",
        markersize=4,
    )
    _scale(ax, "y", each.goal, np.append(np.quantile([low, median, high], [0.25, 0.75], axis=0), y))
    ax.set_xlabel(_label(label), parse_math=False)
    _region(ax, (-np.inf, np.inf), each.goal.span)


def spread(ax: Axes, goal: Goal, values: Array) -> None:
    """Draw the spread of an output's predicted `values` (l, s), in l cases of s builds, against its goal."""
    low, high = extent(goal, values.ravel())
    margin = 0.07 * (high - low) or 0.07 * abs(high) or 1.0
    shares = np.full(values.size, 100 / values.size)
    ax.hist(values.ravel(), 50, range=(low - margin, high + margin), weights=shares, color=PURPLE, alpha=0.4)
    ax.set(xlim=(low - margin, high + margin), ylabel="% of builds, predicted")
    ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    ax.set_xlabel(_label(goal.label, f" ({goal.text})"), parse_math=False)
    _region(ax, goal.span, (-np.inf, np.inf))


def agreement(ax: Axes, name: str, source: str, theirs: Array, full: Array) -> None:
    """Draw one output's `full` results (n,) against `theirs`, those of a `source`, and the diagonal."""
    both = np.concatenate([theirs, full])
    low, high = both.min(), both.max()
    margin = 0.07 * (high - low) or 0.07 * abs(high) or 1.0
    ends = low - margin, high + margin
    ax.plot(theirs, full, "o", color=ORANGE, markersize=4, label="results")
    ax.plot(ends, ends, "k--", linewidth=0.8, label="equal")
    ax.set(xlim=ends, ylim=ends)
    for axis, kind in ((ax.xaxis, source), (ax.yaxis, "full")):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        axis.set_label_text(_label(name, f" ({kind})"), parse_math=False)


def _dots(ax: Axes, groups: Sequence[Group]) -> None:
    for points, style in (group for group in groups if len(group[0])):
        ax.plot(*points.T, **{"linestyle": "none", **style})


def extent(goal: Goal, values: Array) -> tuple[float, float]:
    """The least and the greatest of the finite `values` and the goal's edges."""
    every = [*values[np.isfinite(values)], *(edge for _, edge in goal.edges)] or [0.0]
    return min(every), max(every)


def _scale(ax: Axes, which: str, goal: Goal, values: Array) -> None:
    (low, high), axis = extent(goal, values), ax.xaxis if which == "x" else ax.yaxis
    if low > 0 and high > LOG_FROM * low and np.median(values[np.isfinite(values)]) < high / 6:
        margin = (high / low) ** 0.07
        ax.set(**{f"{which}scale": "log", f"{which}lim": (low / margin, high * margin)})
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    else:
        margin = 0.07 * (high - low) or 0.07 * abs(high) or 1.0
        ax.set(**{f"{which}lim": (low - margin, high + margin)})
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axis.set_label_text(_label(goal.label, f" ({goal.text})"), parse_math=False)


def _region(ax: Axes, across: tuple[float, float], up: tuple[float, float]) -> None:
    """Shade where the goals are met, and draw their edges."""
    for line, span in ((ax.axvline, across), (ax.axhline, up)):
        for edge in filter(np.isfinite, span):
            line(edge, color=RED, linewidth=0.8, linestyle="--")
    if np.isfinite([across, up]).any():
        (left, right), (bottom, top) = np.clip(across, *ax.get_xlim()), np.clip(up, *ax.get_ylim())
        ax.add_artist(
            Rectangle((left, bottom), right - left, top - bottom, color=GREEN, alpha=0.12, linewidth=0)
        )


def _label(name: str, rest: str = "") -> str:
    room = max(MAX_LABEL - len(rest), 12)
    return (name if len(name) <= room else name[: room - 1] + "…") + rest
