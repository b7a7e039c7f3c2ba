"""Seeded runs of any pymoo algorithm, keeping every evaluation."""

import copy
import io
import sys
import time
import traceback
from collections.abc import Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pymoo.core.mixed import MixedVariableSampling
from pymoo.core.population import Population
from pymoo.operators.sampling import lhs, rnd
from pymoo.util.misc import termination_from_tuple

from pymoo_mei.algorithms.base import TargetedAlgorithm
from pymoo_mei.algorithms.preparation import starts_small
from pymoo_mei.algorithms.termination import evaluations_left
from pymoo_mei.campaign.budget import total_cost
from pymoo_mei.campaign.evaluations import WARM, Design
from pymoo_mei.campaign.start import fixed_size
from pymoo_mei.definition.problem import space_of
from pymoo_mei.definition.space_options import SpaceOptions
from pymoo_mei.experiments import fingerprint
from pymoo_mei.experiments.run import Crash, Run
from pymoo_mei.experiments.store import Slot
from pymoo_mei.running.simulation import POOL_RUNNERS
from pymoo_mei.space.sampling import even_design

# Samplings that only fill the box, and so can be swapped for the shared design.
STOCK_SAMPLINGS = (
    rnd.FloatRandomSampling,
    rnd.IntegerRandomSampling,
    rnd.BinaryRandomSampling,
    lhs.LatinHypercubeSampling,
    lhs.LHS,
    MixedVariableSampling,
    type(None),
)


def run_all(
    problem: Any, entries: Mapping[str, tuple[Any, Any]], seeds: range, n_jobs: int, progress: bool
) -> dict[str, list[Run]]:
    """Run each named (algorithm, termination) once per seed. It raises if any run does."""
    runs, crashes = run_what_works(problem, entries, seeds, n_jobs, progress, None)
    for crash in crashes:
        raise RuntimeError(f"{crash.algorithm} has crashed with the seed {crash.seed}:\n{crash.traceback}")
    return runs


def run_what_works(
    problem: Any,
    entries: Mapping[str, tuple[Any, Any]],
    seeds: range,
    n_jobs: int,
    progress: bool,
    store: Path | None,
) -> tuple[dict[str, list[Run]], list[Crash]]:
    """As `run_all`, but with the runs that crash apart. Those in the folder `store` are not made again."""
    from alive_progress import alive_it

    jobs, slots = (
        [_Job(problem, name, *entries[name], seed, store is not None) for seed in seeds for name in entries],
        {},
    )
    if store is not None:
        store.mkdir(parents=True, exist_ok=True)
        own, keys = (
            fingerprint.parts(problem),
            {name: fingerprint.digest(entry) for name, entry in entries.items()},
        )
        slots = {job.key: Slot(store, fingerprint.digest([keys[job.name], job.seed]), own) for job in jobs}
    found: dict[tuple[str, int], Run | Crash | None] = {key: slot.load() for key, slot in slots.items()}
    left = [job for job in jobs if found.get(job.key) is None]
    finished: Any = _finished(left, n_jobs if works_in_subprocess((problem, entries)) else 1)
    shown: Iterator[_Finished] = iter(
        alive_it(finished, len(left), disable=not (progress and left), file=sys.stderr, enrich_print=False)
    )
    for key, outcome, changing in shown:
        found[key] = outcome
        if slots and isinstance(outcome, Run):
            slots[key].save(key[0], outcome, changing)
    runs = {name: [run for seed in seeds if isinstance(run := found[name, seed], Run)] for name in entries}
    return runs, [crash for job in jobs if isinstance(crash := found[job.key], Crash)]


# A job's key, what came of it, and the parts of the problem that changed meanwhile.
_Finished = tuple[tuple[str, int], Run | Crash, list[str]]


@dataclass(frozen=True)
class _Job:
    """One run to make. If it `is_stored`, it also finds which parts of the problem a run changes."""

    problem: Any
    name: str
    algorithm: Any
    termination: Any
    seed: int
    is_stored: bool

    @property
    def key(self) -> tuple[str, int]:
        return self.name, self.seed

    def __call__(self) -> _Finished:
        before = fingerprint.parts(self.problem) if self.is_stored else {}
        try:
            run = run_once(self.problem, self.algorithm, self.termination, self.seed)
        except Exception as error:
            return self.crashed(error)
        after = fingerprint.parts(self.problem) if self.is_stored else {}
        return self.key, run, sorted(name for name in before | after if before.get(name) != after.get(name))

    def crashed(self, error: BaseException) -> _Finished:
        line = f"{type(error).__name__}: {error}".splitlines()[0]
        return self.key, Crash(*self.key, line, "".join(traceback.format_exception(error))), []


def _finished(jobs: list[_Job], n_jobs: int) -> Iterator[_Finished]:
    """What comes of each job, as it ends. If a process dies, the rest run singly, to find the culprit."""
    from joblib import Parallel, delayed

    left = {job.key: job for job in jobs}
    with suppress(BrokenExecutor):
        for each in Parallel(n_jobs, return_as="generator_unordered")(delayed(job)() for job in jobs):
            del left[each[0]]
            yield each
    for job in left.values():
        try:
            yield from Parallel(2)([delayed(job)()])
        except BrokenExecutor as error:
            yield job.crashed(error)


def works_in_subprocess(things: Any) -> bool:
    """Whether `things` work in another process. pymoo's runners arrive there without their pools."""
    import cloudpickle

    class Trial(cloudpickle.Pickler):
        def reducer_override(self, thing: Any) -> Any:
            if isinstance(thing, POOL_RUNNERS):
                raise TypeError
            return super().reducer_override(thing)

    try:
        Trial(io.BytesIO()).dump(things)
    except Exception:
        return False
    return True


def run_once(problem: Any, algorithm: Any, termination: Any, seed: int) -> Run:
    """Run a copy of `algorithm` with one `seed`, and keep every evaluation."""
    algorithm = copy.deepcopy(algorithm)
    termination = copy.deepcopy(termination_from_tuple(termination))
    budget = evaluations_left(termination, 0)
    _share_initial_design(problem, algorithm, budget, seed)
    start = time.perf_counter()
    algorithm.setup(problem, termination=termination, seed=seed)
    if isinstance(algorithm, TargetedAlgorithm):
        res = algorithm.run()
        n_initial = int(np.isin(res.pop.get("phase"), [WARM, "initial"]).sum())
        seconds, ledger = time.perf_counter() - start, algorithm.campaign.ledger
        costs = _coarse_costs([each.design for each in ledger.results]) if ledger.coarse else ()
        return Run(seed, res.pop, n_initial, seconds, res.trace, res.ref_point, ledger.n_warm, costs)

    # Results in a warm start cost nothing, but belong to the history and to the initial design.
    given = getattr(getattr(algorithm, "initialization", None), "sampling", None)
    warm = [i.copy() for i in given if {*"FGH"} <= i.evaluated] if isinstance(given, Population) else []
    batches: list[Population] = []
    evaluator, evaluate = algorithm.evaluator, algorithm.evaluator.eval

    def recording(problem: Any, pop: Any, *args: Any, **kwargs: Any) -> Any:
        members, before = Population(pop), evaluator.n_eval
        new = members[[not {*evaluator.evaluate_values_of} <= each.evaluated for each in members]]
        evaluated = evaluate(problem, pop, *args, **kwargs)
        new = members if evaluator.n_eval - before == len(members) else new
        if len(new):  # copies, since some algorithms move their individuals in place
            batches.append(Population.new(**{name: new.get(name) for name in "XFGH"}))
        return evaluated

    evaluator.eval = recording
    algorithm.run()
    pop = Population([individual for batch in (warm, *batches) for individual in batch])
    n_initial = len(given) if isinstance(given, Population) else len(batches[0])
    # A generational algorithm overshoots its budget, and must get no credit for that.
    pop = pop[: int(min(len(pop), len(warm) + budget))]
    return Run(seed, pop, n_initial, time.perf_counter() - start, n_warm=len(warm))


def _coarse_costs(designs: list[Design]) -> tuple[float, ...]:
    """What the coarse ones among `designs` had cost before each full one, and in the end."""
    ends = [*(i for i, each in enumerate(designs) if not each.is_coarse), len(designs)]
    return tuple(total_cost(each for each in designs[:end] if each.is_coarse) for end in ends)


def _share_initial_design(problem: Any, algorithm: Any, budget: float, seed: int) -> None:
    """Start from a design that depends on nothing but the space, the seed and its size."""
    ours = isinstance(algorithm, TargetedAlgorithm)
    holder = algorithm if ours else getattr(algorithm, "initialization", None)
    size = getattr(algorithm, "n_initial" if ours else "pop_size", None)
    if holder is None or type(holder.sampling) not in STOCK_SAMPLINGS or not (size or ours):
        return
    if ours and starts_small(algorithm):
        return
    variables, space, _ = space_of(problem, algorithm.space_options if ours else SpaceOptions())
    size = size or fixed_size(space, budget)
    rows = even_design(space, size, np.random.default_rng([seed, size]))
    on_arrays = variables.named and not ours and type(holder.sampling) is not MixedVariableSampling
    holder.sampling = Population.new(X=space.values(rows) if on_arrays else variables.designs(rows))
