import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymoo_mei._arrays import dominates
from pymoo_mei.targeting.extremes import settled_extremes
from pymoo_mei.targeting.line import Line, adapted_target, line_uncertainty

T = np.linspace(0, 1, 2001)
CONVEX = np.column_stack([T, 1 - np.sqrt(T)])


def adapted(front, R=None):
    line = Line.through(np.zeros(2), np.ones(2), None if R is None else np.array(R))
    return adapted_target(line, np.array(front))


@pytest.mark.parametrize(
    ("front", "R", "expected"),
    [
        ([[0.6, 0.4]], [0.2, 0.2], [0.5, 0.5]),  # too ambitious: onto R-N
        ([[0.4, 0.1]], [0.8, 0.4], [0.36, 0.18]),  # attained: onto I-R
        ([[0.1, 0.7]], [0.5, 0.5], [0.4, 0.4]),  # neither, and I-R is closer
        ([[0.4, 0.9]], [0.5, 0.5], [0.65, 0.65]),  # neither, and R-N is closer
        ([[0.62, 0.58], [0.1, 0.55]], [0.2, 0.2], [0.55, 0.55]),  # dominated, so it slides
        ([[0.1, 0.9], [0.5, 0.3]], None, [0.4, 0.4]),  # the centre
    ],
)
def test_each_case_of_the_adaptation(front, R, expected):
    np.testing.assert_allclose(adapted(front, R), expected, atol=1e-7)


@pytest.mark.parametrize(
    ("front", "centre"),
    [
        (CONVEX, (3 - np.sqrt(5)) / 2),
        (np.column_stack([T, np.sqrt(1 - T**2)]), np.sqrt(0.5)),
        (np.column_stack([T, 1 - T])[(T <= 0.4) | (T >= 0.8)], 0.5),
    ],
    ids=["convex", "concave", "disconnected"],
)
def test_centres_of_known_fronts_in_any_units(front, centre):
    scale, shift = np.array([1e6, 1e-3]), np.array([-5, 7])
    found = adapted_target(Line.through(shift, shift + scale), front * scale + shift)
    np.testing.assert_allclose((found - shift) / scale, centre, atol=1e-3)


@given(st.integers(0, 10_000), st.integers(2, 5))
def test_the_adapted_target_is_never_dominated_wherever_the_target_lies(seed, m):
    rng = np.random.default_rng(seed)
    front, line = rng.random((8, m)), Line.through(np.zeros(m), np.ones(m), rng.uniform(-1, 2, m))
    assert not dominates(front, adapted_target(line, front)).any()
    entry = line.entry(front[0])
    assert (front[0] <= line.at(entry + 1e-7)).all() and not (front[0] <= line.at(entry - 1e-7)).all()


def test_line_uncertainty_is_the_integral():
    crossings = np.random.default_rng(0).normal(0.8, 0.2, 30)
    p = (crossings[:, None] <= T).mean(axis=0)
    assert line_uncertainty(crossings) == pytest.approx(np.mean(p * (1 - p)), abs=2e-4)


@pytest.mark.parametrize("m", [2, 3])
def test_a_barely_undominated_point_does_not_drag_the_nadir(m):
    front = np.vstack([np.eye(m), np.full(m, 1 / m), [*[-1e-4] * (m - 1), 5]])
    np.testing.assert_allclose(settled_extremes(front, np.ones(m))[1], 1)
