"""Running the user's simulator so that each result is in hand as soon as it exists."""

import os
import pickle
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from multiprocessing.pool import Pool
from typing import Any

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import LoopedElementwiseEvaluation
from pymoo.parallelization import (
    DaskParallelization,
    JoblibParallelization,
    StarmapParallelization,
)

from pymoo_mei.algorithms.evaluations import as_numbers

# The problem's outputs by name, or what it raised.
Outcome = dict[str, Any] | BaseException


@dataclass(frozen=True)
class Simulation:
    """Evaluates one design, here or in a worker. An exception is returned, so it spoils no other."""

    problem: Any
    kwargs: dict[str, Any]
    home: int = field(default_factory=os.getpid)

    def __call__(self, x: Any) -> Outcome:
        X = Population.new(X=[x]).get("X")  # a copy: a simulator may write to its argument
        try:
            out = self.problem.evaluate(
                X.copy() if X.dtype != object else np.array([dict(x)]),
                return_values_of=["F", "G", "H"],
                return_as_dictionary=True,
                **self.kwargs,
            )
        except Exception as error:
            return error if os.getpid() == self.home else _portable(error)
        return {name: values[0] for name, values in out.items()}

    def numbered(self, task: tuple[int, Any]) -> tuple[int, Outcome]:
        return task[0], self(task[1])


@contextmanager
def design_by_design(problem: Any) -> Iterator[Callable[[Any, Outcome], None]]:
    """Set aside the problem's runner and callback, so that a `Simulation` is one plain call.

    Gives a function that runs the callback for a design and its outcome, in this process.
    """
    runner, callback = problem.elementwise_runner, problem.callback

    def notify(x: Any, outcome: Outcome) -> None:
        if callback is not None and isinstance(outcome, dict):
            callback(np.array([x]), {name: np.array([value]) for name, value in outcome.items()})

    problem.elementwise_runner = _ForgivingLoop({"F": problem.n_obj, "G": problem.n_ieq_constr, "H": 0})
    problem.callback = None
    try:
        yield notify
    finally:
        problem.elementwise_runner, problem.callback = runner, callback


def simulate(algorithm: Any, batch: Population, settle: Callable[[Individual, Outcome], bool]) -> None:
    """Evaluate `batch`, calling `settle` with each design and its outcome as it arrives.

    Once `settle` returns False, nothing more is started. What is running is always awaited.
    """
    problem, X = algorithm.problem, [individual.X for individual in batch]
    if not problem.elementwise or type(algorithm.evaluator) is not Evaluator:
        _simulate_together(algorithm, batch, settle)
        return
    runner = problem.elementwise_runner
    simulation = Simulation(problem, {"algorithm": algorithm} if problem.requires_kwargs else {})
    with design_by_design(problem) as notify:
        for i, outcome in _stream(runner, simulation, X):
            go_on = settle(batch[i], outcome)
            notify(X[i], outcome)
            if not go_on and type(runner) is LoopedElementwiseEvaluation:
                return
    if algorithm.evaluator.callback:
        algorithm.evaluator.callback(batch)


def _simulate_together(
    algorithm: Any, batch: Population, settle: Callable[[Individual, Outcome], bool]
) -> bool:
    """One call for the whole batch. If it raises and errors are to be skipped, find the culprits."""
    fresh = Population.new(X=[individual.X for individual in batch])
    try:
        algorithm.evaluator.eval(algorithm.problem, fresh, algorithm=algorithm)
    except Exception as error:
        if len(batch) == 1 or algorithm.on_error == "raise":
            return settle(batch[0], error)
        return all(_simulate_together(algorithm, batch[[i]], settle) for i in range(len(batch)))
    go_on = [settle(own, {"F": new.F, "G": new.G, **new.data}) for own, new in zip(batch, fresh, strict=True)]
    return go_on[-1]


def _stream(runner: Any, simulation: Simulation, X: list[Any]) -> Iterator[tuple[int, Outcome]]:
    """pymoo's runners return only whole batches, so use the pools inside those that we know."""
    pool = getattr(getattr(runner, "starmap", None), "__self__", None)
    if type(runner) is LoopedElementwiseEvaluation:
        yield from map(simulation.numbered, enumerate(X))
    elif type(runner) is StarmapParallelization and isinstance(pool, Pool):
        yield from pool.imap_unordered(simulation.numbered, enumerate(X))
    elif type(runner) is JoblibParallelization and runner.kwargs.get("backend") != "multiprocessing":
        options = {"batch_size": 1, **runner.kwargs, "return_as": "generator_unordered"}
        task = runner.joblib.delayed(simulation.numbered)
        yield from runner.joblib.Parallel(runner.n_jobs, **options)(map(task, enumerate(X)))
    elif type(runner) is DaskParallelization:
        from distributed import as_completed

        jobs = {runner.client.submit(simulation, x, pure=False): i for i, x in enumerate(X)}
        for job in as_completed(jobs, loop=runner.client.loop):
            yield jobs[job], job.exception() or job.result()
    else:
        yield from enumerate(runner(simulation, np.array(X)))


@dataclass(frozen=True)
class _ForgivingLoop:
    """pymoo's plain loop, except that a lone None or NaN may stand for all of F or G."""

    sizes: dict[str, int]

    def __call__(self, function: Callable[[Any], dict[str, Any]], X: Any) -> list[dict[str, Any]]:
        outs = [function(x) for x in X]
        for out in outs:
            for name, size in self.sizes.items():
                if name in out:
                    out[name] = as_numbers(name, out[name], size)
        return outs


def _portable(error: Exception) -> Exception:
    """`error` in a form that survives the trip from a worker, with its traceback as text."""
    where = "".join(traceback.format_exception(error))
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.__dict__.setdefault("__notes__", []).append(f"In the worker:\n{where}")
    return error
