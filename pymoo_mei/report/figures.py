"""The page's figures. Each is small, so that a phone can stack them.

Matplotlib draws the axes, the goals and the predictions as an image. The evaluated designs are laid over that
as marks of their own, which the page's script can recolour and point at.
"""

import base64
import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pymoo_mei import pictures
from pymoo_mei._arrays import Array
from pymoo_mei._text import short
from pymoo_mei.definition.goals import Goal
from pymoo_mei.findings.builds_in_words import OutputSpread
from pymoo_mei.findings.entries import INFEASIBLE, MEETS, Entry
from pymoo_mei.findings.slices import Slice
from pymoo_mei.findings.sources import SourceReport

# Text stays text, so that the browser finds a font for any letter.
STYLE: Any = {"svg.fonttype": "none", "text.usetex": False, "svg.hashsalt": "pymoo-mei", "font.size": 9}
MAX_PAIRED = 3  # objectives; with more, the front is drawn on parallel axes
POINTS = 72  # in an inch. A picture's coordinates are in points, from its top left
KINDS = ("infeasible", "beaten", "front", "meets")  # of marks, from the bottom to the top
TURN = ""  # the name of the axis that counts evaluations, which no variable can have
MAX_LABELS, MAX_LABEL, LETTER = 8, 14, 4.2  # designs; characters; the width of one, in points


class Scale(NamedTuple):
    """Where the values of one `name` lie in a picture: `values` (2,) are at `places` (2,) along the axis.

    The axis is horizontal unless it `is_up`, and a line across it runs over the `extent` (2,).
    """

    name: str
    is_up: bool
    is_log: bool
    values: list[float]
    places: list[float]
    extent: list[float]

    def at(self, values: Array) -> Array:
        """The places of `values`, with NaN for those beyond the axis."""
        with np.errstate(all="ignore"):
            ends, own = (np.log(each) if self.is_log else np.array(each) for each in (self.values, values))
            shares = (own - ends[0]) / (ends[1] - ends[0])
        return np.where(np.abs(shares - 0.5) <= 0.501, self.places[0] + shares * np.diff(self.places), np.nan)


class Mark(NamedTuple):
    """The `design` of that index, of one of the KINDS: a dot at one point, or a line through several."""

    design: int
    kind: str
    points: list[tuple[float, float]]
    is_best: bool


@dataclass(frozen=True)
class Picture:
    """An image, as a data URL, with its `size` in points, and what is laid over it."""

    caption: str
    source: str
    size: tuple[float, float]
    scales: list[Scale]
    marks: list[Mark] = field(default_factory=list)
    labels: list[tuple[float, float, str]] = field(default_factory=list)


@dataclass(frozen=True)
class Figures:
    """Draws the pictures of the full `entries`. Those of the indices `named` get labels, the best first."""

    entries: Sequence[Entry]
    named: Sequence[int]
    units: Mapping[str, str]

    def label(self, name: str) -> str:
        """The `name` with any unit."""
        return f"{name} [{self.units[name]}]" if name in self.units else name

    def front(self, goals: Sequence[Goal], predicted: Mapping[str, Array]) -> Iterator[Picture]:
        """The objectives against each other, with the `predicted` (3, c) front, by name."""
        goals, Y = list(map(self._labelled, goals)), self._values(goals)
        shown = Y[np.isfinite(Y).all(axis=1)]
        expected = np.column_stack([predicted[goal.name][0] for goal in goals]) if predicted else Y[:0]
        if len(goals) > MAX_PAIRED:
            ax, framed = _axes(0.4 + 0.7 * len(goals)), np.vstack([shown, expected])
            pictures.parallel(ax, goals, [(expected[:: 1 + len(expected) // 20], pictures.PREDICTED)], framed)
            yield self._parallel(ax, goals, framed, Y)
            return
        views = [
            (list(pair), np.vstack([shown, expected]), "") for pair in combinations(range(len(goals)), 2)
        ]
        apart = (np.abs(shown - Y[self.named[0]]) / (np.ptp(shown, axis=0) + 1e-300)).max(axis=1)
        near = apart <= np.sort(apart)[len(shown) // 3]
        if (
            len(goals) == 2 and near.sum() >= 3 and apart[near].max() <= 0.2
        ):  # only then does a zoom show more
            views.append(([0, 1], shown[near], ", near the design to take"))
        for pair, framed, where in views:
            ax, (a, b) = _axes(3.2), (goals[j] for j in pair)
            if predicted:
                pictures.predicted_front(ax, predicted[a.name], predicted[b.name], is_whole=len(goals) == 2)
            pictures.plane(ax, a, b, [], framed[:, pair])
            picture = self._marked(
                _picture(ax, f"{b.name} against {a.name}{where}", a.name, b.name), Y[:, pair]
            )
            yield replace(picture, labels=self._labels(picture))

    def progress(self, goals: Sequence[Goal]) -> Iterator[Picture]:
        """Each objective by evaluation."""
        feasible = np.array([each.is_feasible for each in self.entries])
        for goal, y in zip(goals, self._values(goals).T, strict=True):
            pictures.progress(ax := _axes(2.5), self._labelled(goal), [], y, feasible)
            picture = _picture(ax, f"{goal.name}, by evaluation", TURN, goal.name)
            yield self._marked(picture, np.column_stack([np.arange(1, len(y) + 1), y]))

    def slice(self, each: Slice) -> Picture:
        """One output along one variable."""
        ax = _axes(1.9, 2.6)
        pictures.slice_through(ax, Slice(self._labelled(each.goal), *each[1:]), self.label(each.variable))
        ax.set_ylabel(self.label(each.goal.name)[:24], parse_math=False)
        is_numeric = not any(isinstance(value, str | bool) for value in each.values)
        caption = f"{each.goal.name} along {each.variable}"
        return _picture(ax, caption, each.variable if is_numeric else None, each.goal.name)

    def spread(self, each: OutputSpread) -> Picture:
        """One output over the best design's builds."""
        pictures.spread(ax := _axes(2.2), self._labelled(each.goal), each.values)
        return _picture(ax, f"{each.goal.name} over the builds", each.goal.name, None)

    def agreement(self, source: SourceReport) -> Iterator[Picture]:
        """The full results against the `source`, for each output that has any."""
        kind = source.kind
        for each in (each for each in source.outputs if len(each.full)):
            pictures.agreement(ax := _axes(2.8), self.label(each.goal.name), kind, each.source, each.full)
            yield _picture(ax, f"{each.goal.name}: full against {kind}", None, each.goal.name)

    def left_out(self, name: str, rows: Array) -> Picture:
        """One output's results against their predictions by the others."""
        inside = pictures.left_out(ax := _axes(2.8), self.label(name), rows)
        error, plain = (
            short(float(np.median(np.abs(rows[0] - guess))), 2) for guess in (rows[1], np.median(rows[0]))
        )
        caption = f"typically off by {error}, where a constant is off by {plain}"
        return _picture(ax, f"{name}: {caption}. {inside:.0%} of the intervals hold the result.", name, None)

    def _labelled(self, goal: Goal) -> Goal:
        return replace(goal, label=self.label(goal.name))

    def _values(self, goals: Sequence[Goal]) -> Array:
        """The outputs (n, m) of the `goals`, with NaN for entries that could never be recommended."""
        rows = [each.design | each.outputs if each.is_complete else {} for each in self.entries]
        return np.array([[row.get(goal.name, np.nan) for goal in goals] for row in rows], dtype=float)

    def _marks(self, places: Array) -> list[Mark]:
        """A mark for each entry whose `places` (n, p, 2) all lie in the picture."""
        marks = [
            Mark(
                i, kind_of(self.entries[i]), list(map(tuple, places[i].round(1).tolist())), i == self.named[0]
            )
            for i in np.flatnonzero(np.isfinite(places).all(axis=(1, 2))).tolist()
        ]
        return sorted(marks, key=lambda mark: (mark.is_best, KINDS.index(mark.kind)))

    def _marked(self, picture: Picture, points: Array) -> Picture:
        places = np.column_stack(
            [scale.at(each) for scale, each in zip(picture.scales, points.T, strict=True)]
        )
        return replace(picture, marks=self._marks(places[:, None]))

    def _parallel(self, ax: Axes, goals: Sequence[Goal], framed: Array, Y: Array) -> Picture:
        picture, scales = _picture(ax, "Each line is a design, and each axis an objective", None, None), []
        for j, goal in enumerate(goals):
            low, high = pictures.extent(goal, framed[:, j])
            (left, top), (right, bottom) = _places(ax, [(0, 0.12 - j), (1, -0.12 - j)]).tolist()
            scales.append(
                Scale(goal.name, False, False, [low, high + (high == low)], [left, right], [top, bottom])
            )
        places = [(scale.at(y), 0 * y + np.mean(scale.extent)) for scale, y in zip(scales, Y.T, strict=True)]
        return replace(picture, scales=scales, marks=self._marks(np.transpose(places, (2, 0, 1))))

    def _labels(self, picture: Picture) -> list[tuple[float, float, str]]:
        """The names of some designs beside their marks, as far as there is room."""
        found, places = (
            list[tuple[float, float, str]](),
            {mark.design: mark.points[0] for mark in picture.marks},
        )
        for i in (i for i in self.named[:MAX_LABELS] if i in places):
            (x, y), text = places[i], self.entries[i].source[-MAX_LABEL:]
            x = x + 6 if x + 8 + LETTER * len(text) < picture.size[0] else x - 6 - LETTER * len(text)
            if all(
                abs(y - 5 - b) > 9 or x > a + LETTER * len(other) or a > x + LETTER * len(text)
                for a, b, other in found
            ):
                found.append((round(x, 1), round(y - 5, 1), text))
        return found


def kind_of(entry: Entry) -> str:
    """Which of the KINDS of mark a complete `entry` gets."""
    if entry.status in (INFEASIBLE, MEETS):
        return "meets" if entry.status == MEETS else "infeasible"
    return "front" if entry.on_front else "beaten"


def _axes(height: float, width: float = 3.8) -> Axes:
    ax = Figure((width, height), POINTS, layout="constrained").subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _picture(ax: Axes, caption: str, across: str | None, up: str | None) -> Picture:
    """The picture of what is drawn on `ax`. Its axes show the names `across` and `up`, if any."""
    svg, figure = io.BytesIO(), ax.get_figure()
    assert isinstance(figure, Figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|.*does not support")  # the browser has the fonts
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    limits = np.array([ax.get_xlim(), ax.get_ylim()])
    places = _places(ax, limits.T).T.tolist()
    scales = [
        Scale(name, bool(k), kind == "log", limits[k].tolist(), places[k], places[1 - k])
        for k, (name, kind) in enumerate(((across, ax.get_xscale()), (up, ax.get_yscale())))
        if name is not None
    ]
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    return Picture(caption, source, (round(figure.bbox.width, 1), round(figure.bbox.height, 1)), scales)


def _places(ax: Axes, points: Any) -> Array:
    """Where the `points` (p, 2) of the axes lie in their picture."""
    x, y = ax.transData.transform(points).T
    return np.column_stack([x, ax.figure.bbox.height - y]).round(2)
