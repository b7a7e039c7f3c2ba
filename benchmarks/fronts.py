"""Reference fronts by brute force. As a script, remakes the airfoil fronts that the package ships.

NSGA-II finds the front's outline, SLSQP moves a spread of its members onto the front, and designs
blended from neighbours fill the gaps. The result is the best front found, not a proven one.
"""

from pathlib import Path

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from scipy import optimize
from scipy.spatial import KDTree

from pymoo_mei import problems
from pymoo_mei._arrays import Array, nondominated

POPULATION, GENERATIONS, N_POLISHED, N_KEPT = 200, 200, 100, 2000


def evaluate(problem, U: Array) -> tuple[Array, Array]:
    X = problem.xl + np.clip(U, 0, 1) * (problem.xu - problem.xl)
    return problem.evaluate(X, return_values_of=["F", "G"])


def polish(problem, start: Array, span: Array, slack: Array) -> Array:
    """Lower all objectives alike from `start`; those with `slack` (in spans) are let go."""
    origin = evaluate(problem, start[None])[0][0] + slack * span

    def margins(Z: Array) -> Array:
        F, G = evaluate(problem, Z[:, :-1])
        return np.hstack([Z[:, -1:] - (F - origin) / span, -G - 1e-9])

    def jacobian(z: Array) -> Array:
        steps = np.where(z > 0.5, -1e-7, 1e-7)
        values = margins(np.vstack([z, z + np.diag(steps)]))
        return (values[1:] - values[0]).T / steps

    last = np.eye(len(start) + 1)[-1]
    found = optimize.minimize(
        lambda z: (z[-1], last),
        np.append(start, 0.0),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(start) + [(None, None)],
        constraints={"type": "ineq", "fun": lambda z: margins(z[None])[0], "jac": jacobian},
        options={"maxiter": 60, "ftol": 1e-8},
    )
    return np.clip(found.x[:-1], 0, 1)


def survivors(problem, U: Array) -> tuple[Array, Array]:
    F, G = evaluate(problem, U)
    valid = np.isfinite(F).all(axis=1) & (G <= 0).all(axis=1)
    keep = nondominated(F[valid])
    return U[valid][keep], F[valid][keep]


def spread(F: Array, count: int) -> list[int]:
    """Rows of the extremes of `F`, then always of the point furthest from those taken."""
    scaled = F / np.ptp(F, axis=0)
    taken = list({*scaled.argmin(axis=0), *scaled.argmax(axis=0)})
    distance = KDTree(scaled[taken]).query(scaled)[0]
    while len(taken) < min(count, len(F)):
        taken.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(scaled - scaled[taken[-1]], axis=1))
    return taken


def reference_front(problem) -> Array:
    rng, m = np.random.default_rng(0), problem.n_obj
    X = minimize(problem, NSGA2(POPULATION), ("n_gen", GENERATIONS), seed=0).X
    U, F = survivors(problem, (X - problem.xl) / (problem.xu - problem.xl))
    for _ in range(2):
        span = np.ptp(F, axis=0)
        found = [polish(problem, U[i], span, np.zeros(m)) for i in spread(F, N_POLISHED)]
        found += [polish(problem, U[F[:, j].argmin()], span, 9 - 9 * np.eye(m)[j]) for j in range(m)]
        U, F = survivors(problem, np.vstack([U, found]))
        for _ in range(2):
            near = KDTree(F / span).query(F / span, k=3 * m)[1]
            a = rng.integers(len(U), size=10_000)
            b = near[a, rng.integers(1, 3 * m, size=len(a))]
            blends = U[a] + rng.random((len(a), 1)) * (U[b] - U[a])
            U, F = survivors(problem, np.vstack([U, blends]))
            kept = spread(F, N_KEPT)
            U, F = U[kept], F[kept]
    return F[np.argsort(F[:, 0])]


if __name__ == "__main__":
    for n_obj in (2, 4):
        for n_var in (3, 8, 22):
            path = Path(problems.__file__).parent / "fronts" / f"airfoil_d{n_var}_m{n_obj}.csv"
            front = reference_front(problems.Airfoil(n_var, n_obj))
            header = "-C_L, C_D at each angle, from NeuralFoil; made by benchmarks/fronts.py"
            np.savetxt(path, front, fmt="%.7g", delimiter=",", header=header)
            print(path.name, len(front), front.min(axis=0), front.max(axis=0), flush=True)
