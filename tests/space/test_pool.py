import numpy as np
from scipy.spatial.distance import cdist

from pymoo_mei.space.box import Box
from pymoo_mei.space.pool import Pool

KINDS = np.array([False, True, False, True])
BOX = Box(np.zeros(4), np.array([1.0, 4, 100, 2]), KINDS, KINDS)
POOL = Pool(BOX, BOX.at(np.random.default_rng(0).random((70_001, 4))))


def test_the_nearest_rows_match_brute_force():
    rng = np.random.default_rng(1)
    X, weights = BOX.inputs(BOX.at(rng.random((5, 4)))), rng.uniform(0.1, 1, 10)
    orders = cdist(X, BOX.inputs(POOL.rows), "sqeuclidean", w=weights).argsort(axis=1)
    for found, order in zip(POOL.nearest(X, 20, weights).swapaxes(0, 1), orders, strict=True):
        assert np.isin(found[:, 0], POOL.rows[order[:22], 0]).all() and len(set(found[:, 0])) == 20
        np.testing.assert_array_equal(found[0], POOL.rows[order[0]])


def test_rounded_rows_lead_to_their_originals():
    rows = POOL.rows[[0, 500, 70_000]]
    for told in (rows, rows.astype(np.float32).astype(float), rows.round(4)):
        np.testing.assert_array_equal(POOL.originals(told), rows)
    assert np.isnan(POOL.originals(rows + np.array([1e-3, 0, 0, 0]))).all()
