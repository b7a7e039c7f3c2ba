import numpy as np
import pytest

from pymoo_mei.criteria import mei, mqei, qmei
from pymoo_mei.experiments.quadratic import CRITERIA, GRID, Example, best_batch

R, MEAN, STD = np.array([1.0, 2.0]), np.array([0.8, 2.1]), np.array([0.3, 0.5])
SINGLE = mei([MEAN], [STD], R)[0]
Y1, Y2 = [0.5, 2.5], [1.5, 1.2]


@pytest.mark.parametrize("criterion", [qmei, mqei])
def test_property_2_a_repeated_point_adds_nothing(criterion):
    cov = STD[:, None, None] ** 2 * np.ones((2, 2))
    assert criterion([MEAN, MEAN], cov, R) == pytest.approx(SINGLE, rel=2e-3)


def test_property_3_evaluated_points_add_nothing_to_qmei():
    assert qmei([Y1, Y2], np.zeros((2, 2, 2)), R) == 0
    cov = STD[:, None, None] ** 2 * np.diag([0, 1])
    assert qmei([Y1, MEAN], cov, R) == pytest.approx(SINGLE, rel=2e-3)


def test_property_4_mqei_rewards_evaluated_points():
    assert mqei([Y1, Y2], np.zeros((2, 2, 2)), R) == pytest.approx((1 - 0.5) * (2 - 1.2))


def test_against_plain_monte_carlo():
    rng = np.random.default_rng(0)
    mean, root = rng.normal(0, 0.5, (4, 3)), rng.normal(0, 0.4, (3, 4, 4))
    gains = np.maximum(0.5 - mean.T[:, :, None] - root @ rng.normal(size=(3, 4, 500_000)), 0)
    arguments = mean, root @ root.transpose(0, 2, 1), np.full(3, 0.5)
    assert qmei(*arguments) == pytest.approx(gains.prod(axis=0).max(axis=0).mean(), rel=0.01)
    assert mqei(*arguments) == pytest.approx(gains.max(axis=1).mean(axis=1).prod(), rel=0.01)


def test_the_one_dimensional_example_and_property_5():
    example = Example.fitted()
    assert GRID[example.mei().argmax()] == pytest.approx(0.48, abs=0.05)
    pairs = {name: example.pairs(criterion) for name, criterion in CRITERIA.items()}
    published = {"q-mEI": [0.49, 0.53, 0.43, 0.51], "mq-EI": [0.86, 0.83, 0.26, 0.87]}
    for name, values in pairs.items():
        found = [x for held in (0.2, 0.46, None) for x in best_batch(values, held)]
        np.testing.assert_allclose(found, published[name], atol=0.0501)

    std = np.abs(example.cov.diagonal(axis1=1, axis2=2)).T ** 0.5
    best_ei = [mei(example.mean[:, [j]], std[:, [j]], [r]).max() for j, r in enumerate([0.15, 0.42])]
    assert pairs["q-mEI"].max() >= example.mei().max()
    assert pairs["mq-EI"].max() >= np.prod(best_ei) * 0.999 >= example.mei().max()
