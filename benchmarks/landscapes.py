"""The problems of the broad benchmark: COCO's bbob-biobj, and our own with steps, kinks and plateaus."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from pymoo.core.problem import Problem
from pymoo.problems import get_problem

from benchmarks.fronts import spread
from benchmarks.suite import OUTPUT, Wells
from pymoo_mei import metrics
from pymoo_mei._arrays import nondominated
from pymoo_mei.problems import P1, ZDT3, Airfoil

# bbob-biobj pairs these functions, each with itself and all later ones. The last five are not smooth.
BBOB = (
    "sphere",
    "ellipsoid",
    "sector",
    "rosenbrock",
    "ridge",
    "powers",
    "rastrigin",
    "schaffer",
    "schwefel",
    "gallagher",
)
ROUGH = {"ridge", "rastrigin", "schaffer", "schwefel", "gallagher"}
PAIRS = [(a, b) for i, a in enumerate(BBOB) for b in BBOB[i:]]
SHARE = 1e-3  # of the box that dominates the reachable target


class Coco(Problem):
    """On [-5, 5]^d, which holds both optima."""

    def __init__(self, first, second, n_var, instance):
        super().__init__(n_var=n_var, n_obj=2, xl=-5.0, xu=5.0)
        self.key = PAIRS.index((first, second)) + 1, n_var, instance

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = np.array(list(map(_coco(*self.key), x)))


@cache
def _coco(number, n_var, instance):
    import cocoex

    suite = cocoex.Suite(
        "bbob-biobj", f"instances:{instance}", f"dimensions:{n_var} function_indices:{number}"
    )
    problem = suite[0]
    return lambda x, alive=suite: problem(x)


class Marred(Wells):
    """Two wells, with one of the flaws that real simulators have."""

    def __init__(self, flaw, n_var):
        super().__init__(n_var, 2)
        self.flaw = flaw

    def _evaluate(self, x, out, *args, **kwargs):
        offsets = x[:, None] - self.centres
        F = np.sqrt(0.1 + (offsets**2).sum(axis=2))
        out["F"] = {
            "steps": lambda: np.floor(F * 25) / 25,
            "mesh": lambda: np.sqrt(0.1 + ((np.round(x * 12)[:, None] / 12 - self.centres) ** 2).sum(axis=2)),
            "kinks": lambda: np.column_stack(
                [np.abs(offsets[:, 0]).sum(axis=1), np.abs(offsets[:, 1]).max(axis=1)]
            ),
            "plateau": lambda: np.minimum(F, 0.75),
            "cliff": lambda: F + 0.3 * (x[:, :2] > self.centres.mean(axis=0)[:2] + 0.05),
            "ripples": lambda: F + 0.03 * np.sin(37 * offsets).sum(axis=2) / np.sqrt(self.n_var),
        }[self.flaw]()


class Padded(Problem):
    """`inner`, among variables that do not matter."""

    def __init__(self, inner, n_var):
        self.inner = inner()
        super().__init__(n_var=n_var, n_obj=self.inner.n_obj, xl=0.0, xu=1.0)
        self.active = np.random.default_rng(n_var).permutation(n_var)[: self.inner.n_var]

    def _evaluate(self, x, out, *args, **kwargs):
        low, high = self.inner.bounds()
        out["F"] = self.inner.evaluate(low + x[:, self.active] * (high - low))


class Moved(Problem):
    """`inner` on the unit cube, with the same front and its optima elsewhere.

    Each variable is stretched smoothly, so that the middle of its range lands between 0.27 and 0.73, and
    half of them are mirrored. No start can then count on the centre of the box, or on an exact bowl.
    """

    def __init__(self, inner, seed):
        super().__init__(
            n_var=inner.n_var, n_obj=inner.n_obj, n_ieq_constr=inner.n_ieq_constr, xl=0.0, xu=1.0
        )
        rng = np.random.default_rng([seed, inner.n_var])
        self.inner, self.odds = inner, np.exp(rng.uniform(-1, 1, inner.n_var))
        self.mirrored = rng.random(inner.n_var) < 0.5

    def inner_designs(self, x):
        u, (low, high) = np.where(self.mirrored, 1 - x, x), self.inner.bounds()
        return low + u / (u + self.odds * (1 - u)) * (high - low)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"], out["G"] = self.inner.evaluate(self.inner_designs(x), return_values_of=["F", "G"])


@dataclass(frozen=True)
class Landscape:
    make: object
    smooth: bool

    def moved(self, seed):
        return Moved(self.make(), seed)


def _catalogue():
    coco = [
        ("sphere", "sphere", 10), ("sphere", "ellipsoid", 5), ("sphere", "sector", 3),
        ("sphere", "rosenbrock", 5), ("sphere", "powers", 20), ("ellipsoid", "rosenbrock", 3),
        ("rosenbrock", "powers", 3), ("sector", "powers", 10), ("powers", "powers", 5),
        ("sphere", "ridge", 5), ("sphere", "rastrigin", 3), ("sphere", "schaffer", 10),
        ("sphere", "gallagher", 5), ("ellipsoid", "schwefel", 3), ("sector", "rastrigin", 20),
        ("rosenbrock", "gallagher", 3), ("ridge", "ridge", 10), ("ridge", "schaffer", 3),
        ("powers", "rastrigin", 5), ("rastrigin", "schaffer", 5), ("schwefel", "gallagher", 5),
    ]  # fmt: skip
    for i, (a, b, d) in enumerate(coco):
        yield f"{a}+{b}{d}", Landscape(partial(Coco, a, b, d, 6 + i % 10), not {a, b} & ROUGH)
    for flaw, d in {"steps": 4, "kinks": 4, "mesh": 5, "plateau": 4, "cliff": 3, "ripples": 6}.items():
        yield f"{flaw}{d}", Landscape(partial(Marred, flaw, d), False)
    yield "p1", Landscape(P1, True)
    yield "zdt3", Landscape(ZDT3, False)
    yield "zdt2", Landscape(partial(get_problem, "zdt2", n_var=4), True)
    yield "welded_beam", Landscape(partial(get_problem, "welded_beam"), True)
    yield "airfoil8", Landscape(partial(Airfoil, 8), False)
    yield "kursawe", Landscape(partial(get_problem, "kursawe"), False)
    yield "wells_m3", Landscape(partial(Wells, 5, 3), True)
    yield "bnh", Landscape(partial(get_problem, "bnh"), True)
    yield "dtlz2_m3", Landscape(partial(get_problem, "dtlz2", n_var=5, n_obj=3), True)
    yield "wells3in12", Landscape(partial(Padded, partial(Wells, 3, 2), 12), True)
    yield "osy", Landscape(partial(get_problem, "osy"), True)
    yield "p1in8", Landscape(partial(Padded, P1, 8), True)
    yield "zdt1_10", Landscape(partial(get_problem, "zdt1", n_var=10), True)
    yield "powers5in20", Landscape(partial(Padded, partial(Coco, "sphere", "powers", 5, 7), 20), True)
    yield "carside_m3", Landscape(partial(get_problem, "carside"), True)


LANDSCAPES = dict(_catalogue())
# Every third plays no part in choosing the defaults.
SET_ASIDE = list(LANDSCAPES)[2::3]
DEVELOPMENT = [name for name in LANDSCAPES if name not in SET_ASIDE]


def budget(problem):
    """As with no termination."""
    return 2 * problem.n_var + 44


def feasible_F(problem, U):
    F, G = problem.evaluate(problem.xl + U * (problem.xu - problem.xl), return_values_of=["F", "G"])
    return np.where((G <= 0).all(axis=1, keepdims=True), F, np.inf)


@cache
def reference(name):
    """The best front that 250,000 evaluations find, and the objectives of 20,000 random designs."""
    path = OUTPUT / f"landscape_{name}.npz"
    if not path.exists():
        problem, rng = LANDSCAPES[name].make(), np.random.default_rng(0)
        U = rng.random((20_000, problem.n_var))
        F = sample = feasible_F(problem, U)
        if isinstance(problem, Airfoil):
            front = problem.pareto_front()
        else:
            for _ in range(115):
                U, F = _evolved(problem, U, F, rng)
            front = F[nondominated(F)]
        OUTPUT.mkdir(exist_ok=True)
        np.savez(path, front=front, sample=sample)
    with np.load(path) as stored:
        return stored["front"], stored["sample"]


def _evolved(problem, U, F, rng, size=2000):
    """One generation of blends and of steps of every size, from the front and above all its ends."""
    valid = np.flatnonzero(np.isfinite(F).all(axis=1))
    kept = valid[nondominated(F[valid])]
    kept = kept[spread(F[kept], 1000)] if len(kept) > 1000 else kept
    U, F = U[kept], F[kept]
    a, b = rng.integers(len(U), size=(2, size))
    a[: size // 4] = rng.choice(F.argmin(axis=0), size // 4)
    blend = rng.random((size, 1)) * (rng.random((size, 1)) < 0.3)
    moves = rng.random((size, problem.n_var)) < rng.random((size, 1)) + 1 / problem.n_var
    steps = moves * 10 ** rng.uniform(-3.5, -0.3, (size, 1)) * rng.standard_normal(moves.shape)
    new = np.clip(U[a] + blend * (U[b] - U[a]) + steps, 0, 1)
    return np.vstack([U, new]), np.vstack([F, feasible_F(problem, new)])


def off_centre_point(front):
    """A point on the edge of what the `front` dominates, a little off its centre."""
    ideal, span = front.min(axis=0), np.ptp(front, axis=0)
    point = metrics.goal(front, ideal + 0.1 * np.linspace(0.75, 1.25, len(span)) * span)
    return point + ((front - point) / span).max(axis=1).min() * span


@cache
def target(name, kind):
    """All lie on one line along N - I through an off-centre point of the front.

    A number is the distance from that point in spans, positive behind the front. "reachable" is at least
    0.1 behind, and so far that SHARE of the box dominates it.
    """
    if kind == "none":
        return None
    front, sample = reference(name)
    point, span = off_centre_point(front), np.ptp(front, axis=0)
    if kind == "reachable":
        kind = max(np.sort(((sample - point) / span).max(axis=1))[int(SHARE * len(sample))], 0.1)
    return point + (-0.2 if kind == "unreachable" else kind) * span
