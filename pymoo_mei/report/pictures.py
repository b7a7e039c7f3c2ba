"""The page's pictures, in the user's names and signs. Each is small, so that a phone can stack them."""

import base64
import io
import warnings
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from pymoo_mei._arrays import Array
from pymoo_mei.studies import numerals
from pymoo_mei.studies.entries import FEASIBLE, INFEASIBLE, MEETS, Entry
from pymoo_mei.studies.goals import Goal

GREY, BLUE, GREEN, RED = "#8c959f", "#0969da", "#1a7f37", "#cf222e"
# Text stays text, so that the browser finds a font for any letter.
STYLE: Any = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "text.usetex": False,
    "svg.hashsalt": "pymoo-mei",
    "font.size": 9,
}
MAX_PAIRED = 3  # objectives; with more, the front is drawn on parallel axes
LOG_FROM = 20  # positive values this many times apart get a log axis, if most are near the least
MAX_LABEL = 36  # characters


class Picture(NamedTuple):
    caption: str
    source: str  # a data URL


def front(goals: Sequence[Goal], entries: Sequence[Entry], best: Entry | None) -> list[Picture]:
    shown = [entry for entry in entries if entry.is_whole]
    if not shown:
        return []
    Y = np.array([[entry.outputs[goal.name] for goal in goals] for entry in shown])
    groups = _groups(shown, best)
    with matplotlib.rc_context(STYLE):
        if len(goals) > MAX_PAIRED:
            return [_parallel(goals, Y, groups)]
        pictures = [
            _pair(goals[i], goals[j], Y[:, [i, j]], groups) for i, j in combinations(range(len(goals)), 2)
        ]
        if len(goals) == 2 and (close := _pair(goals[0], goals[1], Y, groups, zoom=True)):
            pictures.append(close)
    return [picture for picture in pictures if picture]


def progress(goal: Goal, entries: Sequence[Entry], best: Entry | None) -> Picture:
    """Each result in turn, and the best so far among those that meet the constraints."""
    y = np.array([e.outputs[goal.name] if e.is_whole else np.nan for e in entries])
    costs = np.array([goal.cost(v) if e.is_feasible else np.inf for v, e in zip(y, entries, strict=True)])
    turns, least = np.arange(1, len(y) + 1), np.minimum.accumulate(costs)
    holders = np.maximum.accumulate(np.where(costs == least, turns - 1, 0))
    with matplotlib.rc_context(STYLE):
        ax = _axes(2.5)
        ax.step(
            turns, np.where(np.isfinite(least), y[holders], np.nan), where="post", color="k", linewidth=0.9
        )
        _dots(ax, np.column_stack([turns, y]), _groups(entries, best))
        _scale(ax, "y", goal, y)
        ax.set(xlabel="evaluation", xlim=(0, len(y) + 1))
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        _region(ax, (-np.inf, np.inf), goal.span)
        return _picture(ax, f"{goal.name}, by evaluation")


def left_out(name: str, rows: Array) -> Picture:
    """`rows` (4, c) hold results, and the medians, lows and highs of their predictions."""
    observed, median, low, high = rows
    with matplotlib.rc_context(STYLE):
        ax = _axes(2.8)
        ax.vlines(observed, low, high, color=BLUE, alpha=0.4, linewidth=0.8)
        ax.plot(observed, median, "o", color=BLUE, markersize=3)
        ax.plot(*[[observed.min(), observed.max()]] * 2, "k--", linewidth=0.8)
        margin = 0.3 * np.ptp(observed) or 1.0
        ax.set(
            xlabel=_label(name), ylabel="predicted", ylim=(observed.min() - margin, observed.max() + margin)
        )
        inside, spread = (
            np.mean((low <= observed) & (observed <= high)),
            np.abs(observed - np.median(observed)),
        )
        error, plain = (numerals.short(float(np.median(e)), 2) for e in (np.abs(median - observed), spread))
        return _picture(
            ax,
            f"{name}: typically off by {error}, where a constant is off by {plain}. "
            f"{inside:.0%} of the intervals hold the result.",
        )


def _groups(entries: Sequence[Entry], best: Entry | None) -> list[tuple[Array, dict[str, Any]]]:
    """Masks of the entries and their styles, as the page's key shows them. The last is drawn on top."""
    status, on_front = np.array([e.status for e in entries]), np.array([e.on_front for e in entries])
    return [
        (status == INFEASIBLE, {"color": GREY, "marker": "x", "markersize": 4}),
        ((status == FEASIBLE) & ~on_front, {"color": GREY, "marker": "o", "markersize": 3.5}),
        ((status == FEASIBLE) & on_front, {"color": BLUE, "marker": "o", "markersize": 4.5}),
        (status == MEETS, {"color": GREEN, "marker": "D", "markersize": 4}),
        (
            np.array([e is best for e in entries]),
            {"color": "k", "marker": "o", "markersize": 11, "fillstyle": "none"},
        ),
    ]


def _pair(
    a: Goal, b: Goal, Y: Array, groups: list[tuple[Array, dict[str, Any]]], zoom: bool = False
) -> Picture | None:
    """The `zoom` is on the best design's neighbours, and is None unless that shows more."""
    near = np.ones(len(Y), dtype=bool)
    if zoom:
        if not groups[-1][0].any():
            return None
        apart = (np.abs(Y - Y[groups[-1][0]]) / (np.ptp(Y, axis=0) + 1e-300)).max(axis=1)
        near = apart <= np.sort(apart)[len(Y) // 3]
        if near.sum() < 3 or apart[near].max() > 0.2:
            return None
    ax = _axes(3.2)
    _dots(ax, Y[near], [(mask[near], style) for mask, style in groups])
    _scale(ax, "x", a, Y[near, 0])
    _scale(ax, "y", b, Y[near, 1])
    if zoom:
        _dots(ax, Y, groups)
    _region(ax, a.span, b.span)
    return _picture(ax, f"{b.name} against {a.name}" + ", near the design to take" * zoom)


def _parallel(goals: Sequence[Goal], Y: Array, groups: list[tuple[Array, dict[str, Any]]]) -> Picture:
    ax, levels = _axes(0.4 + 0.7 * len(goals)), -np.arange(len(goals))
    low, high = np.transpose([_extent(goal, y) for goal, y in zip(goals, Y.T, strict=True)])
    span = np.where(high > low, high - low, 1.0)
    for mask, style in (group for group in groups if group[0].any()):
        look = (
            {"linewidth": 2}
            if style["color"] == "k"
            else {"linewidth": 0.7, "alpha": 0.3 if style["color"] == GREY else 0.7}
        )
        ax.plot(
            ((Y[mask] - low) / span).T,
            levels,
            ":" if style["marker"] == "x" else "-",
            color=style["color"],
            **look,
        )
    box = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1}
    for level, goal, start, end, size in zip(levels, goals, low, high, span, strict=True):
        ax.hlines(level, 0, 1, color="k", linewidth=0.8)
        if goal.value is not None:
            ax.hlines(
                level, *((np.clip(goal.span, start, end) - start) / size), color=GREEN, alpha=0.3, linewidth=9
            )
            ax.plot(
                [(edge - start) / size for _, edge in goal.edges],
                [level] * len(goal.edges),
                "|",
                color=RED,
                markersize=12,
                markeredgewidth=2,
            )
        ax.text(
            0.5, level + 0.14, _label(goal.name, f" ({goal.text})"), ha="center", bbox=box, fontweight="bold"
        )
        for place, value, side in ((0, start, "left"), (1, end, "right")):
            ax.text(place, level - 0.12, numerals.short(float(value), 3), ha=side, va="top", bbox=box)
    ax.set(xlim=(-0.02, 1.02), ylim=(levels[-1] - 0.4, 0.4))
    ax.set_axis_off()
    return _picture(ax, "Each line is a design, and each axis an objective")


def _axes(height: float) -> Axes:
    ax = Figure((3.8, height), layout="constrained").subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _dots(ax: Axes, points: Array, groups: list[tuple[Array, dict[str, Any]]]) -> None:
    for mask, style in groups:
        ax.plot(*points[mask].T, linestyle="none", **style)


def _extent(goal: Goal, values: Array) -> tuple[float, float]:
    """Of the values and the goal."""
    every = [*values[np.isfinite(values)], *(edge for _, edge in goal.edges)] or [0.0]
    return min(every), max(every)


def _scale(ax: Axes, which: str, goal: Goal, values: Array) -> None:
    low, high = _extent(goal, values)
    if low > 0 and high > LOG_FROM * low and np.median(values[np.isfinite(values)]) < high / 6:
        margin, axis = (high / low) ** 0.07, ax.xaxis if which == "x" else ax.yaxis
        ax.set(**{f"{which}scale": "log"})
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
        limits = low / margin, high * margin
    else:
        margin = 0.07 * (high - low) or 0.07 * abs(high) or 1.0
        limits = low - margin, high + margin
        ax.locator_params(axis="x" if which == "x" else "y", nbins=5)
    ax.set(**{f"{which}lim": limits, f"{which}label": _label(goal.name, f" ({goal.text})")})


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


def _picture(ax: Axes, caption: str) -> Picture:
    svg, figure = io.BytesIO(), ax.get_figure()
    assert isinstance(figure, Figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|.*does not support")  # the browser has the fonts
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return Picture(caption, "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode())
