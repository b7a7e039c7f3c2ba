"""Tables in which one recipe stands several times, and the intervals that they give."""

import numpy as np
import pytest
from pymoo.core.population import Population

from pymoo_mei import MEI
from pymoo_mei.surrogate import repeats
from pymoo_mei.surrogate.calibration import validated_inflation
from tests.helpers import Custom

AGES = [0.1, 0.3, 0.6, 1.0]


def series(n_recipes, seed):
    """Recipes of five parts, each at four ages. The cost ignores the age, and is too wavy to learn well."""
    recipes = np.random.default_rng(seed).random((n_recipes, 5))
    X = np.column_stack([recipes.repeat(len(AGES), axis=0), np.tile(AGES, n_recipes)])
    cost = X[:, :5] @ [3, 1, 0.5, 2, 0.2] + 0.5 * np.sin(9 * X[:, 1] * X[:, 2] + 7 * X[:, 4])
    return X, np.column_stack([cost, -X[:, 0] * np.sqrt(X[:, 5]) + 0.3 * np.cos(6 * X[:, 3])])


def given(X, F):
    return MEI(sampling=Population.new(X=X, F=F)).setup(Custom(n_var=X.shape[1]), seed=1).result()


def test_an_output_that_ignores_a_variable_counts_once_for_each_recipe():
    X, F = series(6, 0)
    idle = repeats.idle_inputs(X, F, np.arange(6))
    assert np.argwhere(idle).tolist() == [[0, 5]]
    assert repeats.duplicate_results(X, F, idle).tolist() == [[age != AGES[0], False] for age in X[:, 5]]


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_constant_or_missing_output_ignores_nothing(value):
    X, F = series(6, 0)
    assert not repeats.idle_inputs(X, np.full(F.shape, value), np.arange(6)).any()


def test_groups_are_the_series_and_the_near_repeats_in_any_order():
    X, order = series(6, 0)[0], np.random.default_rng(1).permutation(24)
    labels = repeats.groups(X, np.arange(6), np.ones(6))
    assert (labels.reshape(6, 4) == labels[::4, None]).all() and len(set(labels)) == 6
    np.testing.assert_array_equal(repeats.groups(X[order], np.arange(6), np.ones(6)), labels[order])
    twins = np.vstack([X[::4, :5], X[::4, :5] + 1e-3])
    labels = repeats.groups(twins, np.arange(5), np.ones(5))
    assert labels[:6].tolist() == labels[6:].tolist() and len(set(labels)) == 6


def test_repeating_every_error_makes_nobody_surer():
    errors, groups = np.random.default_rng(0).normal(0, 2, (5, 1)), np.arange(5)[:, None]
    once = validated_inflation(errors, groups)
    assert validated_inflation(errors.repeat(4, axis=0), groups.repeat(4, axis=0)) == pytest.approx(once)
    assert validated_inflation(errors.repeat(4, axis=0), np.arange(20)[:, None]) < once


def test_intervals_from_a_table_hold_for_new_recipes():
    X, F = series(100, 99)
    bounds = [given(*series(n, seed)).predict(X)[1:] for n in (4, 8, 16) for seed in range(3)]
    inside = np.mean([(low <= F) & (high >= F) for low, high in bounds], axis=(0, 1))
    assert (inside > 0.8).all() and (inside < 0.99).all()


def test_the_validated_error_is_that_of_a_new_recipe():
    res, (X, F) = given(*series(12, 0)), series(100, 99)
    observed, predicted = res.assessment.planner.left_out(0, 0.9)[:2]
    ratio = np.abs(observed - predicted).mean() / np.abs(res.predict(X).median - F)[:, 0].mean()
    assert 0.5 < ratio < 2
