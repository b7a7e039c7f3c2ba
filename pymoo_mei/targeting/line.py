"""The line Ideal - target - Nadir, and the paper's adaptation of the target along it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymoo_mei._arrays import Array, dominates

# Least rise of any objective along a segment, as a share of its span. A line that rises
# everywhere enters a dominated region once and never leaves it.
MIN_RISE = 1e-6
# An objective without a goal gets one this many spans beyond its Nadir.
NO_GOAL_MARGIN = 0.1
REMOTE = 1e3  # spans from the Nadir


@dataclass(frozen=True)
class Line:
    """A rising polyline from the Ideal I to the Nadir N, through the target R if there is one.

    A position on it is its share of the arc length: 0 at I and 1 at N.

    Attributes
    ----------
    vertices : (2, m) or (3, m) array
        I and N, or I, R and N. Where R lies outside the box I-N, the box is stretched to hold it.
    knots : (2,) or (3,) array
        Positions of the vertices.
    span : (m,) array
        N - I before stretching.
    unit : (m,) array
        The unit of all distances: the span, or ones for the objectives' raw units.
    """

    vertices: Array
    knots: Array
    span: Array
    unit: Array

    @classmethod
    def through(
        cls, ideal: Array, nadir: Array, ref_point: Array | None = None, *, raw: bool = False
    ) -> "Line":
        """The line from `ideal` through `ref_point`, if any, to `nadir`."""
        # The floor keeps a rise of MIN_RISE spans representable beside a large offset.
        span = np.maximum(nadir - ideal, 1e-9 * np.abs(ideal))
        span = np.where(span > 0, span, 1.0)
        nadir, unit = ideal + span, np.ones_like(span) if raw else span
        if ref_point is None or not np.isfinite(ref_point).any():
            return cls(np.array([ideal, nadir]), np.array([0.0, 1.0]), span, unit)
        ref = np.where(np.isfinite(ref_point), ref_point, nadir + NO_GOAL_MARGIN * span)
        rise = np.maximum(MIN_RISE * span, 1e-14 * np.abs(ref))
        vertices = np.array([np.minimum(ideal, ref - rise), ref, np.maximum(nadir, ref + rise)])
        below, above = np.sqrt((((vertices[1:] - vertices[:-1]) / unit) ** 2).sum(axis=1))
        knot = min(max(below / (below + above), 1e-12), 1 - 1e-12)
        return cls(vertices, np.array([0.0, knot, 1.0]), span, unit)

    @property
    def has_target(self) -> bool:
        return len(self.knots) == 3

    @cached_property
    def stretch(self) -> float:
        """How many times longer the line is than any that stays within the box I-N; at least 1."""
        length = np.linalg.norm(np.diff(self.vertices, axis=0) / self.span, axis=1).sum()
        return max(float(length) / len(self.span), 1.0)

    def at(self, position: float) -> Array:
        """The point (m,) at a position. The end segments go on beyond I and N."""
        i = int(self.has_target and position > self.knots[1])
        share = (position - self.knots[i]) / (self.knots[i + 1] - self.knots[i])
        return self.vertices[i] + share * (self.vertices[i + 1] - self.vertices[i])

    def entry(self, F: Array) -> Array:
        """The least position (...) from which each point of `F` (..., m) weakly dominates the line."""
        slopes = (self.knots[1:] - self.knots[:-1])[:, None] / (self.vertices[1:] - self.vertices[:-1])
        offset = F - self.vertices[1]
        return (self.knots[1] + offset * np.where(offset > 0, slopes[-1], slopes[0])).max(axis=-1)

    def levers(self, position: float) -> Array:
        """How far (2,) the point at a `position` moves with the Ideal and with the Nadir. R is a pivot."""
        if not self.has_target:
            return np.array([1 - position, position])
        pivot = self.knots[1]
        return np.maximum([1 - position / pivot, (position - pivot) / (1 - pivot)], 0)

    def closest(self, F: Array, segments: range) -> float:
        """Position of the point of `segments` that is closest to any point of `F` (n, m)."""
        options = []
        for i in segments:
            along = (self.vertices[i + 1] - self.vertices[i]) / self.unit
            offset = (F - self.vertices[i]) / self.unit
            share = np.clip(offset @ along / (along @ along), 0.0, 1.0)
            distance = ((offset - share[:, None] * along) ** 2).sum(axis=1)
            nearest = int(distance.argmin())
            position = self.knots[i] + share[nearest] * (self.knots[i + 1] - self.knots[i])
            options.append((distance[nearest], position))
        return float(min(options)[1])


def finite_target(ref_point: Array | None, ideal: Array, nadir: Array, front: Array) -> Array | None:
    """The target to draw the line through.

    A remote one is brought in along its line, where positions keep their digits. An objective without
    a goal gets one so loose that `front` meets it if it meets the rest.
    """
    if ref_point is None or not np.isfinite(ref_point).any():
        return None
    span, goals = nadir - ideal, np.isfinite(ref_point)
    meeting, beyond = front[(front <= ref_point).all(axis=1)], nadir
    if len(meeting):
        beyond = np.maximum(nadir, meeting[((meeting - nadir) / span).max(axis=1).argmin()])
    target = np.minimum(np.where(goals, ref_point, beyond + NO_GOAL_MARGIN * span), beyond + REMOTE * span)
    depth = ((nadir - target) / span).max() / REMOTE
    return target if depth <= 1 else np.where(target < nadir, nadir - (nadir - target) / depth, target)


def adapted_target(line: Line, front: Array) -> Array:
    """The adapted target R^ (m,) of Algorithm 1 for the empirical `front` (p, m); without R, the centre."""
    segments = range(len(line.knots) - 1)
    if line.has_target:
        if dominates(line.vertices[1], front).any():
            segments = range(1, 2)
        elif dominates(front, line.vertices[1]).any():
            segments = range(1)
    # Sliding towards I ends just short of where the front starts to dominate the line.
    undominated = float(line.entry(front).min()) - 1e-9
    return line.at(min(line.closest(front, segments), undominated))


def line_uncertainty(crossings: Array) -> float:
    """Integral of p(1 - p) along the line, given where each simulated front crosses it (s,).

    p, the share of fronts that dominate a point of the line, steps up by 1/s at each crossing.
    """
    positions = np.sort(np.clip(crossings, 0.0, 1.0))
    p = np.arange(1, len(positions)) / len(positions)
    return float(np.diff(positions) @ (p * (1 - p)))
