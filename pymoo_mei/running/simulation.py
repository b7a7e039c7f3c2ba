"""Calling the user's simulator, and telling a design's failure from the machinery's."""

import os
import pickle
import traceback
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.problem import LoopedElementwiseEvaluation
from pymoo.parallelization import DaskParallelization, StarmapParallelization

from pymoo_mei.campaign.evaluations import Failure, Measured, Outcome, OutputError, SetupError, as_numbers
from pymoo_mei.definition.variables import DesignValues
from pymoo_mei.running.overlay import overlay, with_runner

# These leave their pool behind when they are copied or pickled.
POOL_RUNNERS = (StarmapParallelization, DaskParallelization)
MACHINERY = (SetupError, CancelledError, BrokenExecutor, pickle.PicklingError)
# How multiprocessing and concurrent.futures refuse work, inside a problem that wraps a parallel one.
CLOSED = ("Pool not running", "cannot schedule new futures")


@dataclass(frozen=True)
class Simulation:
    """Evaluates designs, here or in a worker. What goes wrong is returned, so it spoils no other design.

    Attributes
    ----------
    problem, evaluator
        Overlays without callbacks. The evaluator is None unless it is of the user's own class.
    names : list of str
        The outputs to ask for.
    kwargs : dict
        For `_evaluate` or the evaluator.
    token : str
        Differs for each job, or Dask would answer a retry from its cache.
    """

    problem: Any
    evaluator: Any
    names: list[str]
    kwargs: dict[str, Any] = field(default_factory=dict)
    token: str = ""
    home: int = field(default_factory=os.getpid)

    @classmethod
    def of(cls, problem: Any, evaluator: Any, *, own_runner: bool = False) -> "Simulation":
        """The simulation of a `problem`. A design is one plain call, unless it keeps its `own_runner`."""
        view = with_runner(problem, _Guarded.of if own_runner else _ForgivingLoop.of)
        own = evaluator if is_custom(evaluator) else None
        if own is not None and own.callback:
            own = overlay(own, callback=None)
        names = [*"FGH", *(name for name in evaluator.evaluate_values_of if name not in "FGH")]
        return cls(view, own, names if own is None else [])

    @property
    def needs_algorithm(self) -> bool:
        return self.evaluator is not None or bool(self.problem.requires_kwargs)

    def with_algorithm(self, algorithm: Callable[[], Any]) -> "Simulation":
        """A copy with a new token, which passes on `algorithm()` if the problem or the evaluator needs it."""
        kwargs = {"algorithm": algorithm()} if self.needs_algorithm else {}
        return Simulation(self.problem, self.evaluator, self.names, kwargs, uuid.uuid4().hex)

    def __call__(self, x: Any) -> Outcome:
        outcome = self.together([x])[0]
        return outcome if os.getpid() == self.home else portable(outcome)

    def together(self, X: list[Any]) -> list[Outcome]:
        """The outcomes of one call for all of `X`. If it raises, all have the same outcome."""
        # Copies, since a simulator may write to its argument.
        designs = Population.new(X=[dict(x) if isinstance(x, dict) else x.copy() for x in X])
        try:
            if self.evaluator is not None:
                given = [each.X for each in designs]
                self.evaluator.eval(self.problem, designs, **self.kwargs)
                return [_outputs_set_on(each, x) for each, x in zip(designs, given, strict=True)]
            out = self.problem.evaluate(
                designs.get("X"), return_values_of=self.names, return_as_dictionary=True, **self.kwargs
            )
        except Exception as error:
            return [_classed(error)] * len(X)
        for name in "FGH":
            if name in out and np.shape(out[name])[:1] != (len(X),):
                return [OutputError(f"{name} must have a row for each design, got {out[name]!r}.")] * len(X)
        return [{name: _share(values, i, len(X)) for name, values in out.items()} for i in range(len(X))]


@dataclass(frozen=True)
class NamedSimulation:
    """As `Simulation`, for a `function` from one design to its outputs by name."""

    function: Callable[[DesignValues], Measured]
    home: int = field(default_factory=os.getpid)

    def __call__(self, x: DesignValues) -> Outcome:
        try:
            return self.function(dict(x))
        except Exception as error:
            return _classed(error) if os.getpid() == self.home else portable(_classed(error))


def is_custom(evaluator: Any) -> bool:
    """Whether the `evaluator` is of another class than pymoo's plain one."""
    return type(evaluator) is not Evaluator


def portable(outcome: Outcome) -> Outcome:
    """`outcome` in a form that survives the trip from a worker. An error takes its traceback as text."""
    if isinstance(outcome, Failure):
        return Failure(_portable_error(outcome.error), outcome.timed_out)
    if isinstance(outcome, BaseException):
        return _portable_error(outcome)
    if isinstance(outcome, Measured):
        return outcome
    return {name: _packed(value, repr) for name, value in outcome.items()}


class _RunnerError(Exception):
    """Carries the failure of a runner out through the problem's own code."""


def _classed(error: Exception) -> Failure | BaseException:
    """A design's `Failure` for the simulator's own `error`, or a bare exception for the machinery's."""
    if isinstance(error, _RunnerError):
        return _lost_pool(error.args[0]) or error.args[0]
    machinery = isinstance(error, MACHINERY) or str(error).startswith(CLOSED)
    return _lost_pool(error) or (error if machinery else Failure(error))


def _lost_pool(error: Exception) -> TypeError | None:
    if not isinstance(error, AttributeError) or not isinstance(error.obj, POOL_RUNNERS):
        return None
    return pool_is_gone(error.obj)


def pool_is_gone(runner: Any) -> TypeError:
    """The error to raise for a `runner` that has lost its pool."""
    return TypeError(
        f"The problem's {type(runner).__name__} lost its pool when it was copied or pickled. After "
        "loading a checkpoint, set elementwise_runner again. With minimize_async or timeout=, build "
        "the problems inside yours without a runner."
    )


def _outputs_set_on(individual: Any, given: Any) -> dict[str, Any]:
    """The outputs that an evaluator has set on `individual`, and its X.

    X is left out if it is still the `given` dict: writing to that is taken for the simulator's scratch work.
    """
    moved = {} if isinstance(given, dict) and individual.X is given else {"X": individual.X}
    return {"F": individual.F, "G": individual.G, "H": individual.H, **moved, **individual.data}


def _share(values: Any, i: int, count: int) -> Any:
    """A design's part of an output. One that is not split by design belongs to all."""
    return values[i] if np.shape(values)[:1] == (count,) else values


@dataclass(frozen=True)
class _ForgivingLoop:
    """pymoo's plain loop, except that a lone None or NaN may stand for all of F, G or H."""

    sizes: dict[str, int]

    @classmethod
    def of(cls, problem: Any) -> "_ForgivingLoop":
        return cls({"F": problem.n_obj, "G": problem.n_ieq_constr, "H": problem.n_eq_constr})

    def __call__(self, function: Callable[[Any], dict[str, Any]], X: Any) -> list[dict[str, Any]]:
        return [self.mended(function(x)) for x in X]

    def mended(self, out: dict[str, Any]) -> dict[str, Any]:
        for name, size in self.sizes.items():
            if name in out:
                out[name] = as_numbers(name, out[name], size)
        return out


@dataclass(frozen=True)
class _Guarded:
    """The problem's own runner, with its failures kept apart from the simulator's."""

    runner: Any
    loop: _ForgivingLoop

    @classmethod
    def of(cls, problem: Any) -> Any:
        runner, loop = problem.elementwise_runner, _ForgivingLoop.of(problem)
        return loop if type(runner) is LoopedElementwiseEvaluation else cls(runner, loop)

    def __call__(self, function: Callable[[Any], dict[str, Any]], X: Any) -> list[dict[str, Any]]:
        try:
            outs = list(self.runner(_Catching(function), X))
        except Exception as error:
            raise _RunnerError(error) from error
        for out in outs:
            if isinstance(out, Exception):
                raise out
        return [self.loop.mended(out) for out in outs]


@dataclass(frozen=True)
class _Catching:
    """A `function` that returns its exception in place of raising it."""

    function: Callable[[Any], dict[str, Any]]
    home: int = field(default_factory=os.getpid)

    def __call__(self, x: Any) -> Any:
        try:
            return self.function(x)
        except Exception as error:
            return error if os.getpid() == self.home else _portable_error(error)


@dataclass(frozen=True)
class _Parcel:
    """A value in pickled form. Pickling and loading the parcel gives the value itself."""

    content: bytes

    def __reduce__(self) -> Any:
        return pickle.loads, (self.content,)


def _packed(value: Any, fallback: Callable[[Any], Any]) -> Any:
    """`value` ready for plain pickle, even if its class is from a notebook; or else its `fallback`."""
    import cloudpickle

    for dumps in (pickle.dumps, cloudpickle.dumps):
        with suppress(Exception):
            content = dumps(value)
            pickle.loads(content)
            return value if dumps is pickle.dumps else _Parcel(content)
    return fallback(value)


def _portable_error(error: BaseException) -> Any:
    def plain(error: BaseException) -> RuntimeError:
        stand_in = RuntimeError(f"{type(error).__name__}: {error}")
        stand_in.__dict__["__notes__"] = notes
        return stand_in

    notes = error.__dict__.setdefault("__notes__", [])
    if error.__traceback__ is not None:
        notes.append("In the worker:\n" + "".join(traceback.format_exception(error)))
    return _packed(error, plain)
