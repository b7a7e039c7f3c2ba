import numpy as np
import pytest
from scipy.stats import qmc

from pymoo_mei.criteria.sobol import sobol


@pytest.mark.parametrize("dimension", [5, 64, 96, 128, 160, 192])
def test_stored_points_are_scipys(dimension):
    np.testing.assert_array_equal(sobol(128, dimension), qmc.Sobol(dimension, rng=0).random(128))
