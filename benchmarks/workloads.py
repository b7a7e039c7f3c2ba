"""Synthetic states of a run, for timing its parts at any size."""

import tracemalloc

import numpy as np
from pymoo.core.population import Population

from benchmarks.suite import Wells
from pymoo_mei import QMEI


def midway(n=100, d=8, m=2, q=1, phase="widen", seed=0, **options):
    """An algorithm that holds `n` results and has not fitted anything yet.

    A fifth of them, up to 40, lie near the front. To "widen" those dominate R; else R is out of reach.
    """
    problem, rng = Wells(d, m), np.random.default_rng(0)
    X, near = rng.random((n, d)), min(n // 5, 40)
    X[:near] = rng.dirichlet(np.ones(m), near) @ problem.centres + rng.normal(0, 0.02, (near, d))
    X = X.clip(0, 1)
    F = problem.evaluate(X)
    R = F[:near].max(axis=0) + 0.01 if phase == "widen" else F.min(axis=0) - 0.05
    algorithm = QMEI(R, batch_size=q, sampling=Population.new(X=X, F=F), n_initial=n, **options)
    return algorithm.setup(problem, termination=("n_eval", 6 * q + 30), seed=seed)


def step(algorithm):
    """One whole iteration; the simulator's time is negligible."""
    algorithm.next()
    return algorithm.off


def peak_megabytes(function):
    """Peak of the memory that Python and NumPy allocate during a call."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
