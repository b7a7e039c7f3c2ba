"""The page's figures. Each is small, so that a phone can stack them."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pymoo_mei import pictures
from pymoo_mei._arrays import Array
from pymoo_mei._text import short
from pymoo_mei.definition.goals import Goal
from pymoo_mei.findings.builds_in_words import OutputSpread
from pymoo_mei.findings.entries import FEASIBLE, INFEASIBLE, MEETS, Entry
from pymoo_mei.findings.sources import SourceReport

# Text stays text, so that the browser finds a font for any letter.
STYLE: Any = {"svg.fonttype": "none", "text.usetex": False, "svg.hashsalt": "pymoo-mei", "font.size": 9}
MAX_PAIRED = 3  # objectives; with more, the front is drawn on parallel axes


class Picture(NamedTuple):
    caption: str
    source: str  # a data URL


def figures(
    goals: Sequence[Goal], entries: Sequence[Entry], best: Entry | None, left_out: dict[str, Array]
) -> dict[str, list[Picture]]:
    """The pictures of the full `entries`, by the name of the page's section."""
    Y = np.array(
        [[(e.design | e.outputs)[goal.name] if e.is_complete else np.nan for goal in goals] for e in entries]
    )
    status, on_front = (
        np.array([e.status for e in entries]),
        np.array([e.on_front for e in entries], dtype=bool),
    )
    kinds = [
        (status == INFEASIBLE, pictures.CROSSED),
        ((status == FEASIBLE) & ~on_front, pictures.BEATEN),
        ((status == FEASIBLE) & on_front, pictures.GOOD),
        (status == MEETS, pictures.MEETING),
        (np.array([e is best for e in entries]), pictures.BEST),
    ]
    with matplotlib.rc_context(STYLE):
        return {
            "front": list(_front(goals, Y, kinds)) if best and len(goals) > 1 else [],
            "progress": list(_progress(goals, Y, kinds, np.array([e.is_feasible for e in entries])))
            if best
            else [],
            "left_out": [_left_out(name, rows) for name, rows in left_out.items() if rows.shape[1] > 2],
        }


def agreement(source: SourceReport) -> list[Picture]:
    """Pictures of the full results against the `source`, one for each output that has any."""
    kind, found = "coarse" if source.is_coarse else "related", []
    with matplotlib.rc_context(STYLE):
        for each in (each for each in source.outputs if len(each.full)):
            pictures.agreement(ax := _axes(2.8), each.goal.name, kind, each.source, each.full)
            found.append(_picture(ax, f"{each.goal.name}: full against {kind}"))
    return found


def spread(each: OutputSpread) -> Picture:
    """A picture of one output over the best design's builds."""
    with matplotlib.rc_context(STYLE):
        pictures.spread(ax := _axes(2.2), each.goal, each.values)
        return _picture(ax, f"{each.goal.name} over the builds")


def _front(goals: Sequence[Goal], Y: Array, kinds: list[pictures.Group]) -> Iterator[Picture]:
    shown = Y[np.isfinite(Y).all(axis=1)]
    if len(goals) > MAX_PAIRED:
        pictures.parallel(
            ax := _axes(0.4 + 0.7 * len(goals)), goals, [(Y[m], style) for m, style in kinds], shown
        )
        yield _picture(ax, "Each line is a design, and each axis an objective")
        return
    views = [(list(pair), shown, "") for pair in combinations(range(len(goals)), 2)]
    apart = (np.abs(shown - Y[kinds[-1][0]]) / (np.ptp(shown, axis=0) + 1e-300)).max(axis=1)
    near = apart <= np.sort(apart)[len(shown) // 3]
    if len(goals) == 2 and near.sum() >= 3 and apart[near].max() <= 0.2:  # only then does a zoom show more
        views.append(([0, 1], shown[near], ", near the design to take"))
    for pair, framed, where in views:
        a, b = (goals[j] for j in pair)
        pictures.plane(
            ax := _axes(3.2), a, b, [(Y[m][:, pair], style) for m, style in kinds], framed[:, pair]
        )
        yield _picture(ax, f"{b.name} against {a.name}{where}")


def _progress(
    goals: Sequence[Goal], Y: Array, kinds: list[pictures.Group], feasible: Array
) -> Iterator[Picture]:
    for goal, y in zip(goals, Y.T, strict=True):
        points = np.column_stack([np.arange(1, len(y) + 1), y])
        pictures.progress(ax := _axes(2.5), goal, [(points[m], style) for m, style in kinds], y, feasible)
        yield _picture(ax, f"{goal.name}, by evaluation")


def _left_out(name: str, rows: Array) -> Picture:
    inside = pictures.left_out(ax := _axes(2.8), name, rows)
    error, plain = (
        short(float(np.median(np.abs(rows[0] - guess))), 2) for guess in (rows[1], np.median(rows[0]))
    )
    caption = f"typically off by {error}, where a constant is off by {plain}"
    return _picture(ax, f"{name}: {caption}. {inside:.0%} of the intervals hold the result.")


def _axes(height: float) -> Axes:
    ax = Figure((3.8, height), layout="constrained").subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _picture(ax: Axes, caption: str) -> Picture:
    svg, figure = io.BytesIO(), ax.get_figure()
    assert isinstance(figure, Figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|.*does not support")  # the browser has the fonts
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return Picture(caption, "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode())
