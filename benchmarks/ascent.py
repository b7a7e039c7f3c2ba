"""Our lockstep BFGS against SciPy's L-BFGS-B on the sum of the same starts, on real criteria."""

import time

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

from benchmarks.workloads import midway
from pymoo_mei._ascent import ascend
from pymoo_mei.search.acquisition import Acquisition, ehi_criterion
from pymoo_mei.search.maximise import N_STARTS
from pymoo_mei.targeting.adaptive import ESTIMATION

MAX_STEPS, TOLERANCE = ESTIMATION.max_steps, ESTIMATION.tolerance


def ours(function, X):
    options = {"first_step": 0.05, "tolerance": TOLERANCE, "max_steps": MAX_STEPS, "rivals": True}
    return ascend(function, X, 0.0, 1.0, **options)[0]


def lbfgsb(function, X):
    def total(flat):
        value, gradient = function(flat.reshape(X.shape))
        return -value.sum(), -gradient.ravel()

    options = {"ftol": TOLERANCE / abs(total(X)[0])}  # the same absolute tolerance
    found = optimize.minimize(total, X.ravel(), jac=True, bounds=[(0, 1)] * X.size, options=options)
    return found.x.reshape(X.shape)


def main():
    results = {ours: [], lbfgsb: []}
    for n, d, m in [(n, d, m) for n in (20, 40, 100) for d in (2, 4, 8, 22) for m in (2, 3)]:
        planner = midway(n, d, m).campaign.planner
        known = planner.survey()
        front, R = map(known.models.objective_warp.forward, (known.front, planner.ref_point))
        criterion, X = (
            Acquisition(known.models, ehi_criterion(known.models, front, R)),
            planner.space.inputs(known.candidates.rows),
        )
        starts = X[np.argsort(-criterion.values(X))[:N_STARTS]]
        for climb, rows in results.items():
            begin = time.perf_counter()
            found = climb(criterion, starts)
            rows.append((1000 * (time.perf_counter() - begin), criterion.values(found).max()))
    for climb, rows in results.items():
        milliseconds, value = np.mean(rows, axis=0)
        print(f"{climb.__name__}: {milliseconds:.1f} ms, mean best log EHI {value:.3f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
