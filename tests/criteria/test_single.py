import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from pymoo_mei import criteria
from pymoo_mei.criteria import boxes, plain
from pymoo_mei.criteria.normal import log_ei
from pymoo_mei.criteria.single import log_all_below, log_ehi, log_mei
from tests.helpers import differences


def case(m, p=6, seed=0):
    rng = np.random.default_rng(seed)
    front = rng.dirichlet(np.full(m, 3), p) * m / 2.5
    return rng.uniform(0.1, 0.7, (3, m)), rng.uniform(0.05, 0.3, (3, m)), front, np.ones(m)


@pytest.mark.parametrize("z", [-5, -1, 0, 0.3, 6])
def test_mei_against_quadrature(z):
    expected = integrate.quad(lambda y: (z - y) * stats.norm.pdf(y), -np.inf, z, epsabs=0)[0]
    assert criteria.mei([[0, 1]], [[1, 0]], [z, 4])[0] == pytest.approx(3 * expected, rel=1e-7)


@pytest.mark.parametrize("a", [40.0, 999.0, 1001.0, 1e9])
def test_log_ei_follows_its_asymptote(a):
    value, d_mean, _ = log_ei(np.array(a), np.array(1.0), np.array(0.0))
    assert value == pytest.approx(stats.norm.logpdf(a) + np.log(a**-2 - 3 * a**-4), rel=1e-8)
    assert d_mean == pytest.approx(-a - 2 / a, rel=1e-5)


@pytest.mark.parametrize("m", [2, 3, 4])
@pytest.mark.parametrize("shift", [0, 12])  # the second is at least 40 deviations from R
def test_log_criteria_are_finite_and_match_finite_differences(m, shift):
    mean, std, front, R = case(m)
    mean, region = mean + 1.1 * shift, boxes.decompose(front, R, 1000)
    for function, last in ((log_mei, R), (log_all_below, R), (log_ehi, region)):

        def total(both, function=function, last=last):
            return function(*both, last)[0].sum()

        value, *gradient = function(mean, std, last)
        assert np.isfinite(value).all()
        np.testing.assert_allclose(gradient, differences(total, np.array([mean, std])), 1e-5, 1e-5)


@pytest.mark.parametrize("m", [2, 3, 4])
def test_ehi_against_monte_carlo(m):
    mean, std, front, R = case(m)
    draws = np.random.default_rng(1).normal(mean[0], std[0], (20_000, m))
    volume = moocore.Hypervolume(ref=R)
    gains = np.array([volume(np.vstack([front, y])) for y in draws]) - volume(front)
    assert criteria.ehi(mean, std, front, R)[0] == pytest.approx(gains.mean(), abs=4 * stats.sem(gains))


@given(st.integers(2, 6), st.integers(0, 10_000))
def test_ehi_of_a_sure_point_is_its_hypervolume_gain_even_with_ties(m, seed):
    points = np.random.default_rng(seed).integers(0, 6, (12, m)).astype(float)
    volume = moocore.Hypervolume(ref=np.full(m, 5))
    found = criteria.ehi(points[:1], np.zeros((1, m)), points[1:], np.full(m, 5))[0]
    assert found == pytest.approx(volume(points) - volume(points[1:]), abs=1e-9)


@pytest.mark.parametrize("front", [[], [[0.2, 1.5], [1.2, 0.1]]])
def test_property_1_ehi_is_mei_while_the_target_is_not_dominated(front):
    mean, std, _, R = case(2)
    np.testing.assert_allclose(criteria.ehi(mean, std, front, R), criteria.mei(mean, std, R))


@pytest.mark.parametrize(("module", "limit"), [(plain, "MAX_BOXES"), (boxes, "MAX_DENSE")])
def test_the_paths_for_large_fronts_give_the_same_ehi(monkeypatch, module, limit):
    expected = criteria.ehi(*case(5, 15))
    monkeypatch.setattr(module, limit, 3)
    np.testing.assert_allclose(criteria.ehi(*case(5, 15)), expected, rtol=1e-8)


def test_the_bounded_decomposition_picks_a_design_that_the_exact_one_rates():
    _, _, front, R = case(6, 25)
    mean = case(6, 200, seed=1)[2]
    few, every = (boxes.decompose(front, R, limit) for limit in (150, 10**5))
    assert every.exact and not few.exact and few.sides.shape[1] == 150
    values = [log_ehi(mean, np.full_like(mean, 0.03), region)[0] for region in (few, every)]
    assert values[1][values[0].argmax()] > np.quantile(values[1], 0.95)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: criteria.mei([[0, 0]], [[1, 1]], [1]), "ref_point"),
        (lambda: criteria.mei([[0, 0]], [[1, -1]], [1, 1]), "std"),
        (lambda: criteria.mei([[0, np.nan]], [[1, 1]], [1, 1]), "mean"),
        (lambda: criteria.ehi([[0, 0]], [[1, 1]], [[0, 0, 0]], [1, 1]), "front"),
        (lambda: criteria.qmei([[0, 0]], np.eye(2), [1, 1]), "cov"),
    ],
)
def test_bad_arrays(call, message):
    with pytest.raises(ValueError, match=message):
        call()
