"""Seeded runs of any pymoo algorithm, keeping every evaluation."""

import copy
import io
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pymoo.core.mixed import MixedVariableSampling
from pymoo.core.population import Population
from pymoo.operators.sampling import lhs, rnd
from pymoo.util.misc import termination_from_tuple

from pymoo_mei._arrays import Array
from pymoo_mei.algorithms.base import TargetedAlgorithm
from pymoo_mei.algorithms.preparation import starts_small
from pymoo_mei.algorithms.termination import evaluations_left
from pymoo_mei.campaign.budget import total_cost
from pymoo_mei.campaign.evaluations import WARM, Design
from pymoo_mei.campaign.events import Step
from pymoo_mei.campaign.start import fixed_size
from pymoo_mei.definition.problem import space_of
from pymoo_mei.definition.space_options import SpaceOptions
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


@dataclass(frozen=True)
class Run:
    """One seeded run of one algorithm.

    `pop` holds every evaluation in order, the first `n_initial` from the initial design. The first `n_warm`
    of those came with their results, and cost nothing. With a coarse model, `pop` has the full evaluations,
    and `coarse_costs` says what the coarse ones had cost before each of those, and in the end.
    """

    seed: int
    pop: Population
    n_initial: int
    seconds: float
    trace: list[Step] = field(default_factory=list)
    ref_point: Array | None = None
    n_warm: int = 0
    coarse_costs: tuple[float, ...] = ()

    def cut(self, n_further: int) -> "Run":
        """The run as it stood `n_further` evaluations after its initial design."""
        end = self.n_initial + n_further
        return replace(self, pop=self.pop[:end], trace=[s for s in self.trace if s.n_eval < end])


def run_all(
    problem: Any,
    entries: Mapping[str, tuple[Any, Any]],
    seeds: range,
    n_jobs: int,
    progress: bool,
) -> dict[str, list[Run]]:
    """Run each named (algorithm, termination) once per seed."""
    from alive_progress import alive_it
    from joblib import Parallel, delayed

    jobs = [(name, seed) for name in entries for seed in seeds]
    finished = Parallel(n_jobs if works_in_subprocess((problem, entries)) else 1, return_as="generator")(
        delayed(run_once)(problem, *entries[name], seed) for name, seed in jobs
    )
    shown = alive_it(finished, len(jobs), disable=not progress, file=sys.stderr, enrich_print=False)
    runs: dict[str, list[Run]] = {name: [] for name in entries}
    for run, (name, _) in zip(shown, jobs, strict=True):
        runs[name].append(run)
    return runs


def works_in_subprocess(things: Any) -> bool:
    """Whether `things` work in another process. pymoo's runners arrive there without their pools."""
    import cloudpickle

    class Probe(cloudpickle.Pickler):
        def reducer_override(self, thing: Any) -> Any:
            if isinstance(thing, POOL_RUNNERS):
                raise TypeError
            return super().reducer_override(thing)

    try:
        Probe(io.BytesIO()).dump(things)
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
