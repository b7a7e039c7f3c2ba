"""What knowledge of the outputs saves: a known objective, a narrow band, and bounds."""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed
from pymoo.optimize import minimize
from scipy.stats import gmean

from benchmarks import bill
from benchmarks.landscapes import DEVELOPMENT, LANDSCAPES, SET_ASIDE, Moved, budget, target
from benchmarks.peers import OURS
from benchmarks.single import Function, hartmann
from benchmarks.suite import Wells
from pymoo_mei import MEI, QMEI, Study, metrics
from pymoo_mei.experiments.table import TextTable

WIDTH, SHARE = 0.003, 0.1  # of its output's range, the band; of the designs in it, those that meet the goal
WITHIN, CUT = 16, 40  # evaluations


def known_bill(name, seed, is_known):
    """The seeds take turns in which objective is known."""
    problem = LANDSCAPES[name].moved(seed)
    j, limit = seed % problem.n_obj, min(bill.CUT, budget(problem))
    known = {f"F{j}": lambda x: problem.evaluate(x, return_values_of=["F"])[j]} if is_known else None
    return bill.spend(OURS, problem, target(name, "reachable"), budget(problem), limit, seed, known=known)


def known(seeds, development):
    rows = []
    for label, names in [("development", DEVELOPMENT), ("set aside", SET_ASIDE)][: 2 - development]:
        keys = [(name, seed, is_known) for is_known in (False, True) for name in names for seed in seeds]
        runs = np.reshape(Parallel(-1)(delayed(known_bill)(*key) for key in keys), (2, len(names), -1, 2))
        bills = np.array([[bill.expected(each) for each in half] for half in runs])
        learnt, used = gmean(bills, axis=1)
        cells = [f"{learnt:.1f}", f"{used:.1f}", f"{used / learnt:.2f}", f"{(bills[1] > bills[0]).sum()}"]
        rows.append([f"{len(names)} {label}", *cells])
    print(
        TextTable(["problems", "all learnt", "one known", "ratio", "problems that lose"], rows).to_markdown()
    )


def beam(u):
    """A hollow cantilever: its first frequency, and its mass."""
    length, width, height, wall = (np.array([0.5, 20, 20, 1]) + u * [1, 60, 100, 5]).T
    area = width * height - (width - 2 * wall) * (height - 2 * wall)
    inertia = (width * height**3 - (width - 2 * wall) * (height - 2 * wall) ** 3) / 12
    return np.column_stack([2.9 * np.sqrt(inertia / area) / length**2, 7.85e-3 * area * length])


def spring(u):
    """A coil spring: its rate, which spans decades, and its stress."""
    wire, diameter, turns, load = (np.array([1, 15, 4, 50]) + u * [3, 25, 12, 50]).T
    return np.column_stack(
        [1e4 * wire**4 / (diameter**3 * turns), 2.55 * load * diameter / wire**3 + 20 * turns]
    )


def reactor(u):
    """Two reactions in series: the middle product's yield, which has a ridge, and the cost."""
    heat, time, catalyst, excess = u.T
    first, second, t = (
        np.exp(3 * heat - 1) * (0.5 + catalyst),
        np.exp(4 * heat - 3.5) * (1.5 - excess),
        0.2 + 3 * time,
    )
    product = 100 * first / (first - second) * (np.exp(-second * t) - np.exp(-first * t))
    return np.column_stack([product, 2 * heat**2 + time + 3 * catalyst + excess])


BANDED = {
    "beam": beam,
    "wells": lambda u: Wells(4, 2).evaluate(u),
    "spring": spring,
    "reactor": reactor,
    "hartmann": lambda u: np.column_stack([hartmann(u[:, :3]) * (1 + u[:, 3]), ((u - 0.7) ** 2).sum(axis=1)]),
}
N_DEVELOPMENT = 2  # the first ones; the defaults were chosen on no others


def banded_goals(name):
    """The band lies at the median of its output."""
    Y = BANDED[name](np.random.default_rng(0).random((1_000_000, 4)))
    middle, half = np.median(Y[:, 0]), WIDTH * np.ptp(Y[:, 0]) / 2
    return f"{middle} +- {half}", f"< {np.quantile(Y[np.abs(Y[:, 0] - middle) <= half, 1], SHARE)}"


def band_bill(name, band, goal, seed, section):
    """Evaluations until both goals are met, with the band in that `section` of the study."""
    warnings.simplefilter("ignore")
    moved = Moved(Function(None, 4, 0, 1), seed)
    keys = {"variables": {name: {"low": 0, "high": 1} for name in "abcd"}, "objectives": {"second": goal}}
    study = Study.from_dict(keys | {section: keys.get(section, {}) | {"banded": band}})
    algorithm = MEI(study.ref_point).setup(study.problem, termination=("n_eval", CUT), seed=seed)
    for count in range(1, CUT + 1):
        design = algorithm.ask(1)[0].X
        values = BANDED[name](moved.inner_designs(np.array([list(design.values())])))[0]
        result = study.problem.result(design, dict(zip(("banded", "second"), values.tolist(), strict=True)))
        if (study.ref_point >= result.F).all() and (result.G <= 0).all():
            return count
        algorithm.tell(result)
    return np.inf


def band(seeds, development):
    rows = []
    for name in list(BANDED)[: N_DEVELOPMENT if development else None]:
        rows.append([name])
        goals = banded_goals(name)
        for section in ("objectives", "constraints"):
            times = np.array(Parallel(-1)(delayed(band_bill)(name, *goals, seed, section) for seed in seeds))
            rows[-1] += [f"{(times <= WITHIN).sum()} of {len(times)}", f"{np.median(times):.0f}"]
    header = ["problem", f"as an objective: met within {WITHIN}", "median", "as a constraint", "median"]
    print(TextTable(header, rows).to_markdown())


class Saturating(Wells):
    """The first objective is a yield, negated, that reaches 100 in a small region."""

    def _evaluate(self, x, out, *args, **kwargs):
        super()._evaluate(x, out)
        out["F"][:, 0] = -np.clip(190 - 200 * out["F"][:, 0], 0, 100)


def bounds(seeds, development):
    def one(seed, q, given):
        warnings.simplefilter("ignore")
        algorithm = QMEI(R, batch_size=q, output_bounds=given)
        res = minimize(Moved(Saturating(4, 2), seed), algorithm, ("n_eval", 24), seed=seed)
        F = res.pop.get("F")
        return metrics.hypervolume_share(F, R, front), min(metrics.time_to_target(F, R), 25)

    front, rows = Saturating(4, 2).pareto_front(), []
    R = np.array([-95, front[front[:, 0] <= -99.99, 1].min() + 0.03])
    for q in (1, 4):
        for label, given in (("not given", None), ("given", {"F0": (-100, 0)})):
            share, time = np.mean(Parallel(-1)(delayed(one)(seed, q, given) for seed in seeds), axis=0)
            rows.append([str(q), label, f"{share:.3f}", f"{time:.1f}"])
    print(TextTable(["batch", "bounds", "hypervolume share", "evaluations to R"], rows).to_markdown())


if __name__ == "__main__":
    parts = {"known": known, "band": band, "bounds": bounds}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=parts)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 20), metavar=("FIRST", "END"))
    parser.add_argument(
        "--development", action="store_true", help="leave out the problems that are set aside"
    )
    args = parser.parse_args()
    parts[args.what](range(*args.seeds), args.development)
