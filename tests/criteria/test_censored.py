"""Costs with a floor, against quadrature."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from pymoo_mei.criteria.censored import log_below, log_ei

# A level, its floor and its mirror image: plain, bounded, a wide and a narrow band, and a lopsided one.
LEVELS = [(0.4, -np.inf, np.nan), (0.4, 0.1, np.nan), (0.5, 0.2, -0.1), (0.201, 0.2, 0.199), (0.3, 0.2, -0.1)]


def gain(y, level, floor, mirror):
    if np.isnan(mirror):
        return max(level - max(y, floor), 0)
    return np.interp(y, [mirror, floor, level], [0, level - floor, 0])


@pytest.mark.parametrize("mean", [-1.5, 0.15, 0.25, 2.0])
@pytest.mark.parametrize(("level", "floor", "mirror"), LEVELS)
def test_values_and_gradients(mean, level, floor, mirror):
    def found(function, mean, std):
        return np.ravel(function(np.array([[mean]]), np.array([[std]]), np.array([level]), edges))

    edges, low = (np.array([floor]), np.array([mirror])), -5 if np.isnan(mirror) else mirror
    kinks = [floor] if np.isfinite(floor) else None
    ei = quad(
        lambda y: gain(y, level, floor, mirror) * norm.pdf(y, mean, 0.3), low, level, points=kinks, epsabs=0
    )
    chance = quad(norm(mean, 0.3).pdf, low, level, epsabs=0)
    for function, (expected, _) in ((log_ei, ei), (log_below, chance)):
        value, d_mean, d_std = found(function, mean, 0.3)
        assert value == pytest.approx(np.log(expected), abs=1e-6)
        slopes = [
            (found(function, mean + a, 0.3 + b)[0] - found(function, mean - a, 0.3 - b)[0]) / 2e-4
            for a, b in 1e-4 * np.eye(2)
        ]
        assert [d_mean, d_std] == pytest.approx(slopes, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("function", [log_ei, log_below])
def test_far_from_a_band_the_way_there_is_still_shown(function):
    mean, edges = np.array([[-3.0], [3.0]]), (np.zeros(1), np.array([-1e-3]))
    value, d_mean, _ = function(mean, np.full((2, 1), 1e-5), np.array([1e-3]), edges)
    assert np.isfinite(value).all() and d_mean[0] > 0 > d_mean[1]
