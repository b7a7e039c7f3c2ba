"""`compare`, and its result."""

import csv
import io
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymoo.core.algorithm import Algorithm
from pymoo.termination.default import DefaultMultiObjectiveTermination, DefaultSingleObjectiveTermination

from pymoo_mei import metrics
from pymoo_mei._arrays import Array
from pymoo_mei._text import escape_formula
from pymoo_mei.algorithms import checks
from pymoo_mei.algorithms.base import TargetedAlgorithm
from pymoo_mei.algorithms.termination import checked_termination, evaluations_left
from pymoo_mei.experiments.run import Crash, Run
from pymoo_mei.experiments.runner import run_what_works
from pymoo_mei.experiments.significance import LEVEL, Difference, corrected_tests, paired_leads
from pymoo_mei.experiments.table import TextTable
from pymoo_mei.metrics import LABELS

TIMES = ("total_to_target", "time_to_target", "first_feasible")
HIGHER = ("hypervolume", "n_dominating")  # is better in these metrics, and lower in all others
FEASIBILITY = ("first_feasible", "least_violation")  # shown only if some evaluation is not feasible
COUNTING = "Time to target leaves out the initial design, as the paper does, so it flatters a large one."
EXPECTED_RUNTIME = "ERT: some runs missed R, so this is the expected runtime."
CHARGING = "Outside Time to target, that charges a miss all that it spent."
SIGNIFICANCE = (
    f"*: significantly better than another, by Wilcoxon's signed-rank test on runs of one seed, "
    f"at {LEVEL:.0%} for "
    "the whole table."
)
UNAVAILABLE = "n/a: needs the true set or front, a part of it that dominates R, and a feasible run."

Scores = dict[str, float | None]


@dataclass(frozen=True, repr=False)
class Comparison:
    """The scored runs that `compare` returns. It prints as a table of mean (deviation) over the runs.

    Attributes
    ----------
    runs : dict of str to list of Run
        Each has `seed`, `pop` (every evaluation), `n_initial`, `seconds` and `trace`.
    scores : dict of str to list of dict
        Each run's `pymoo_mei.metrics.score`.
    ref_point : (m,) array
    crashes : list of Crash
        The runs that raised and are not in `runs`: `algorithm`, `seed`, `error` and `traceback`.
    """

    runs: dict[str, list[Run]]
    scores: dict[str, list[Scores]]
    ref_point: Array
    crashes: list[Crash] = field(default_factory=list)

    def values(self, name: str, metric: str) -> Array:
        """One algorithm's metric by run, with NaN where it is unavailable."""
        checks.one_of("metric", metric, LABELS)
        return np.array([scores[metric] for scores in self.scores[name]], dtype=float)

    def spent(self, name: str) -> Array:
        """What each run of one algorithm has cost, in full evaluations."""
        return np.array([run.spent for run in self.runs[name]])

    def cell(self, name: str, metric: str) -> str:
        """One algorithm's metric over its runs, as the table shows it but for any mark."""
        values = self.values(name, metric)
        is_known = np.isfinite(values)
        if metric in ("igd_plus", "least_violation") and is_known.any() and not is_known.all():
            return f"{summary(values[is_known])} in {is_known.sum()} of {len(values)}"
        if metric in TIMES and metric != "time_to_target" and is_known.any() and not is_known.all():
            return f"{np.where(is_known, values, self.spent(name)).sum() / is_known.sum():.1f} ERT"
        return summary(values, is_time=metric in TIMES, is_count=metric == "n_dominating")

    def differences(self) -> list[Difference]:
        """The significant differences in the table, each with its `metric`, `better`, `worse` and `p`."""
        found, pairs = [], list(combinations(self.runs, 2))
        for a, b in pairs:
            seeds = [[run.seed for run in self.runs[name]] for name in (a, b)]
            _, own, other = np.intersect1d(seeds[0], seeds[1], return_indices=True)
            if not len(own):
                continue
            leads = np.array([self._leads(metric, (a, own), (b, other)) for metric in self._metrics])
            tests = zip(self._metrics, *corrected_tests(leads, len(pairs)), strict=True)
            found += [
                Difference(metric, *((a, b) if sign > 0 else (b, a)), float(p))
                for metric, sign, p in tests
                if p <= LEVEL
            ]
        return found

    def table(self) -> TextTable:
        """The table with a row for each metric and a column for each algorithm."""
        differences = self.differences()
        marks = {(each.metric, each.better): " *" for each in differences}
        rows = [
            [LABELS[metric], *(self.cell(name, metric) + marks.get((metric, name), "") for name in self.runs)]
            for metric in self._metrics
        ]
        reached = (np.isfinite(self.values(name, "time_to_target")) for name in self.runs)
        rows.insert(0, ["Runs that reach R", *(f"{runs.sum()} of {len(runs)}" for runs in reached)])
        notes = [
            COUNTING,
            *(f"{note} {CHARGING}" if note == EXPECTED_RUNTIME else note for note in footnotes(rows)),
        ]
        notes += _in_words(differences, len(self.runs))
        notes += [
            f"{each.algorithm} crashed with the seed {each.seed}, which is left out. {each.error}"
            for each in self.crashes
        ]
        return TextTable(["mean (deviation)", *self.runs], rows, notes=notes)

    @property
    def _metrics(self) -> list[str]:
        """Those of the table's rows."""
        is_feasible = all(
            not len(run.pop) or np.isfinite(metrics.objectives(run.pop)).all()
            for runs in self.runs.values()
            for run in runs
        )
        return [
            each for each in dict.fromkeys([*TIMES[:2], *LABELS]) if not (is_feasible and each in FEASIBILITY)
        ]

    def _leads(self, metric: str, *sides: tuple[str, Array]) -> Array:
        """The leads in a `metric` of the first of two `sides`, each an algorithm and its runs' indices."""
        a, b = (self.values(name, metric)[runs] * (-1 if metric in HIGHER else 1) for name, runs in sides)
        if metric not in TIMES:
            return paired_leads(a, b)
        # A miss that ended before its partner's hit might still have come first.
        ends = [self.spent(name)[runs] for name, runs in sides]
        return paired_leads(a, b) * ~((np.isinf(a) & (ends[0] < b)) | (np.isinf(b) & (ends[1] < a)))

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table().to_html()

    def to_markdown(self, path: str | os.PathLike[str] | None = None) -> str:
        """The table as Markdown, also written to `path` if given."""
        return _saved(self.table().to_markdown(), path)

    def to_latex(self, path: str | os.PathLike[str] | None = None) -> str:
        """The table as a LaTeX tabular, also written to `path` if given."""
        return _saved(self.table().to_latex(), path)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """One row per run, also written to `path` if given. An unavailable metric is left empty.

        "better_than" has the significant differences of the run's algorithm, and "error" why a run crashed.
        """
        text, differences = io.StringIO(), self.differences()
        writer = csv.writer(text)
        writer.writerow(
            ["algorithm", "seed", "n_initial", "n_eval", "seconds", *LABELS, "better_than", "error"]
        )
        for name, runs in self.runs.items():
            better = "; ".join(f"{each.metric}: {each.worse}" for each in differences if each.better == name)
            for run, scores in zip(runs, self.scores[name], strict=True):
                n_eval = len(run.pop) + sum(run.coarse_costs[-1:])
                facts = [escape_formula(name), run.seed, run.n_initial, n_eval, round(run.seconds, 4)]
                writer.writerow([*facts, *(scores[metric] for metric in LABELS), better, ""])
        for name, seed, error, _ in self.crashes:
            writer.writerow([escape_formula(name), seed, *[""] * (len(LABELS) + 4), escape_formula(error)])
        return _saved(text.getvalue(), path)


def compare(
    problem: Any,
    algorithms: Mapping[str, Any],
    termination: Any = None,
    *,
    ref_point: ArrayLike | None = None,
    n_runs: int = 10,
    seed: int = 0,
    n_jobs: int = -1,
    progress: bool = True,
    pareto_front: ArrayLike | None = None,
    pareto_set: ArrayLike | None = None,
    store: str | os.PathLike[str] | None = None,
) -> Comparison:
    """Run any pymoo algorithms repeatedly, and score all their evaluations.

    Algorithms whose initial designs have the same size start from the same one, unless they were
    given a `sampling` other than pymoo's random or Latin hypercube ones. The default strategy keeps its own
    small start unless it is given `n_initial` or a `sampling`.

    Parameters
    ----------
    problem : pymoo Problem
    algorithms : dict of str to Algorithm
    termination : Termination or tuple, or a dict of them by name
        An algorithm's own is used if there is none here, and failing that ``("n_eval", 60)``.
    ref_point : (m,) array, optional
        The target to score against. By default R_0.1, just behind the centre of the true front.
    n_runs, seed : int
        The runs use the seeds from `seed` on.
    n_jobs : int
        Processes to use; -1 means one per core. A problem with a pool of its own, or one that cannot be
        pickled, is run in this process.
    progress : bool
    pareto_front, pareto_set : arrays, optional
        By default the problem's own. Scoring evaluates the set that the problem gives; a set given
        here is never evaluated, so its rows must match those of `pareto_front`.
    store : path, optional
        A folder in which finished runs are kept. Those of the same problem, algorithm, termination and seed
        are not made again.
    """
    if not isinstance(algorithms, Mapping) or not algorithms:
        raise TypeError(f"algorithms must be a dict such as {{'mEI': MEI(R)}}, got {algorithms!r}.")
    seeds = range(seed, seed + checks.count("n_runs", n_runs))
    if isinstance(termination, Mapping) and not set(termination) <= set(algorithms):
        raise ValueError(f"termination names {list(termination)}, not all among {list(algorithms)}.")
    entries = {str(name): _entry(problem, name, each, termination) for name, each in algorithms.items()}
    front = _reference(pareto_front, problem.pareto_front, problem.n_obj, "pareto_front")
    designs = _reference(pareto_set, problem.pareto_set, problem.n_var, "pareto_set")
    target = checks.ref_point(ref_point)
    if target is None:
        if front is None:
            raise ValueError("The problem's front is unknown, so give ref_point to score against.")
        target = metrics.central_ref_point(front, 0.1)
    if len(target) != problem.n_obj:
        raise ValueError(f"ref_point must hold {problem.n_obj} numbers, got {ref_point!r}.")
    folder = None if store is None else Path(store).expanduser()
    runs, crashes = run_what_works(problem, entries, seeds, n_jobs, progress, folder)
    if not any(runs.values()):
        raise RuntimeError(
            f"Every run has crashed. The first, of {crashes[0].algorithm}:\n{crashes[0].traceback}"
        )
    for each in crashes:
        warnings.warn(f"{each.algorithm} crashed with the seed {each.seed}. {each.error}", stacklevel=2)
    return replace(
        scored(runs, target, front, designs, problem if pareto_set is None else None), crashes=crashes
    )


def scored(
    runs: dict[str, list[Run]],
    ref_point: Array,
    front: Array | None,
    designs: Array | None = None,
    problem: Any = None,
) -> Comparison:
    """The comparison of finished `runs` against `ref_point`, the true `front` and its `designs`.

    A `problem` is used to evaluate those designs. Without one, they are taken to match the rows of `front`.
    """
    designs_F = front if front is not None and designs is not None and len(front) == len(designs) else None
    if problem is not None and designs is not None:
        designs_F = problem.evaluate(designs, return_values_of=["F"])
    reference = {"pareto_front": front, "pareto_set": designs, "pareto_set_F": designs_F}

    def score(run: Run) -> Scores:
        found = metrics.score(run.pop, ref_point, n_initial=run.n_initial, n_warm=run.n_warm, **reference)
        for count, names in (("total_to_target", TIMES[:2]), ("first_feasible", TIMES[2:])):
            if run.coarse_costs and 0 < (n := found[count] or 0) < np.inf:
                extra = run.coarse_costs[run.n_warm + int(n) - 1]
                found |= {name: (found[name] or 0) + extra for name in names}
        return found

    return Comparison(runs, {name: list(map(score, each)) for name, each in runs.items()}, ref_point)


def summary(values: Array, *, is_time: bool = False, is_count: bool = False) -> str:
    """`values` as "mean (deviation)" or "n/a"; as an expected runtime or "never" if a time is infinite."""
    if not len(values):
        return "-"
    if is_time and np.isinf(values).any():
        return "never" if np.isinf(values).all() else f"{metrics.expected_runtime(values):.1f} ERT"
    if not np.isfinite(values).all():
        return "n/a"
    digits = 1 if is_time or is_count else 3
    deviation = f"{values.std(ddof=1):.{digits}f}" if len(values) > 1 else "-"
    return f"{round(values.mean(), digits) + 0.0:.{digits}f} ({deviation})"


def footnotes(rows: list[list[str]]) -> list[str]:
    """The notes that explain any "ERT" and "n/a" in the cells of `rows`."""
    text = " ".join(cell for row in rows for cell in row[1:])
    return [note for note in (EXPECTED_RUNTIME, UNAVAILABLE) if note[:3] in text]


def _in_words(differences: list[Difference], n_algorithms: int) -> list[str]:
    """The notes that explain the marks. With over two algorithms, they say which beats which."""
    if not differences:
        return (
            [f"No difference is significant at {LEVEL:.0%}, which takes six runs at least."]
            if n_algorithms > 1
            else []
        )
    pairs: dict[tuple[str, str], list[str]] = {}
    for each in differences if n_algorithms > 2 else []:
        pairs.setdefault((each.better, each.worse), []).append(LABELS[each.metric])
    return [
        SIGNIFICANCE,
        *(f"{a} is better than {b} in: {'; '.join(labels)}." for (a, b), labels in pairs.items()),
    ]


def _entry(problem: Any, name: str, algorithm: Any, termination: Any) -> tuple[Any, Any]:
    """The checked pair of an algorithm and the termination that its runs get."""
    if not isinstance(algorithm, Algorithm) or algorithm.problem is not None:
        raise TypeError(f"algorithms[{name!r}] must be a pymoo Algorithm that has not been set up.")
    if isinstance(termination, Mapping):
        termination = termination.get(name)
    own = algorithm.termination
    if termination is None and not isinstance(algorithm, TargetedAlgorithm) and _is_pymoo_default(own):
        own = None
        warnings.warn(
            f"{name!r} has pymoo's default termination, so it gets 60 evaluations. Pass termination= to "
            "compare: NSGA2 and some others ignore the one given to their constructor.",
            stacklevel=3,
        )
    termination = checked_termination(termination or own or ("n_eval", 60))
    if (getattr(algorithm, "pop_size", None) or 0) > evaluations_left(termination, 0):
        warnings.warn(f"The pop_size of {name!r} exceeds its budget, so it only samples.", stacklevel=3)
    if isinstance(algorithm, TargetedAlgorithm):
        if algorithm.journal is not None:
            raise ValueError(f"algorithms[{name!r}] has a journal, which its runs cannot share.")
        checks.problem(problem, algorithm.ref_point, checks.noise(algorithm.noise))
    return algorithm, termination


def _is_pymoo_default(termination: Any) -> bool:
    """Whether `termination` is a default that pymoo put there, which allows 100,000 evaluations."""
    import joblib

    kinds = (DefaultMultiObjectiveTermination, DefaultSingleObjectiveTermination)
    return type(termination) in kinds and joblib.hash(termination) == joblib.hash(type(termination)())


def _reference(given: ArrayLike | None, from_problem: Any, width: int, name: str) -> Array | None:
    """The true front or set (p, width): the `given` one, else the problem's, else None."""
    if given is None:
        try:
            found = from_problem()
            return None if found is None else np.array(found, dtype=float)
        except Exception as error:  # pymoo downloads some fronts, and needs arguments for others
            warnings.warn(f"problem.{name}() failed ({error}). Pass {name}= instead.", stacklevel=3)
            return None
    points = np.asarray_chkfinite(given, dtype=float)
    if points.ndim != 2 or points.shape[1] != width or not len(points):
        raise ValueError(f"{name} must have shape (p, {width}), got {points.shape}.")
    return points


def _saved(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        Path(path).write_text(text, encoding="utf-8", newline="")
    return text
