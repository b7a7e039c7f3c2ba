"""Cholesky factors of stacks of covariance matrices that may be singular to rounding."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from pymoo_mei._arrays import Array


def cholesky(K: Array) -> Array:
    """Lower factors of `K` (k, n, n), with as little added to a diagonal as makes it work."""
    L = np.empty_like(K)
    for i, matrix in enumerate(K):
        L[i] = _factor(matrix)
    return L


def inverse_cholesky(K: Array, gaps: Array | None = None) -> Array:
    """Inverses of `cholesky(K)`. With them, prediction is one stacked matrix product.

    Rows and columns in `gaps` (k, n) are left out, and get zeros, so outputs may lack different results.
    """
    inverse = np.empty_like(K) if gaps is None else np.zeros_like(K)
    for i, matrix in enumerate(K):
        kept: Any = ... if gaps is None else np.ix_(~gaps[i], ~gaps[i])
        if matrix[kept].size:
            inverse[i][kept] = lapack.dtrtri(_factor(matrix[kept]), lower=1, overwrite_c=1)[0]
    return inverse


def cholesky_pullback(L: Array, d_L: Array) -> Array:
    """Symmetric gradient (k, n, n) in K = L L', from the gradient `d_L` in its factor."""
    inner = np.tril(L.transpose(0, 2, 1) @ np.tril(d_L))
    inner *= 1 - np.eye(L.shape[1]) / 2
    inverse = np.linalg.inv(L)
    d_K = inverse.transpose(0, 2, 1) @ inner @ inverse
    return (d_K + d_K.transpose(0, 2, 1)) / 2


def _factor(matrix: Array) -> Array:
    """The lower Cholesky factor of one matrix, with ever more jitter until it succeeds."""
    factor, failed = lapack.dpotrf(matrix.T, lower=1)  # symmetric: .T spares a reordering
    if not failed:
        return factor
    size = max(np.abs(matrix).max(), 1e-200)
    for jitter in (1e-10, 1e-8, 1e-6, 1e-4, 1e-2, 1.0, len(matrix)):
        factor, failed = lapack.dpotrf(matrix + jitter * size * np.eye(len(matrix)), lower=1)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("a covariance matrix is not finite")
