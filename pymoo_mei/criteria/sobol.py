"""SciPy's scrambled Sobol points. The usual sets are stored, since scipy.stats is slow to import.

sobol.npz has an array for each dimension d = 64, 96, ..., 192. It holds the points 0, 1, 2, 4, ..., 64 of
`qmc.Sobol(d, rng=0)` times 2^30, from which the first 128 follow by exclusive or.
"""

from importlib import resources

import numpy as np

from pymoo_mei._arrays import Array

N_STORED, BITS = 128, 30


def sobol(count: int, dimension: int) -> Array:
    """Points (count, dimension) in the unit cube, always the same."""
    with (resources.files(__package__) / "sobol.npz").open("rb") as file, np.load(file) as stored:
        basis = stored[str(dimension)] if count <= N_STORED and str(dimension) in stored else None
    if basis is None:
        from scipy.stats import qmc

        return np.asarray(qmc.Sobol(dimension, rng=0).random(count))
    points = basis[:1]
    for point in basis[1:]:
        points = np.vstack([points, points ^ point ^ basis[0]])
    return np.asarray(points[:count] / 2**BITS)
