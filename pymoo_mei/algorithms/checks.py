"""Checks of the options and the problem. All run before any evaluation."""

import math
import os
from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.core.sampling import Sampling

from pymoo_mei._arrays import Array
from pymoo_mei.definition import labelled, limits
from pymoo_mei.definition.limits import MAX_CONSTRAINTS, MAX_OBJECTIVES, checked_count
from pymoo_mei.definition.problem import NamedProblem
from pymoo_mei.definition.variables import Variables

PYMOO_OPTIONS = (
    "termination",
    "output",
    "display",
    "callback",
    "archive",
    "evaluator",
    "seed",
    "return_least_infeasible",
    "save_history",
    "verbose",
)
OWN_OPTIONS = (
    "ref_point",
    "n_initial",
    "sampling",
    "strategy",
    "batch_size",
    "criterion",
    "repair",
    "log_scale",
    "rules",
    "candidates",
    "known",
    "output_bounds",
    "tolerances",
    "conditions",
    "given",
    "pass_rate",
    "related",
    "coarse",
    "coarse_cost",
    "surrogate",
    "noise",
    "on_error",
    "timeout",
    "retries",
    "journal",
)
USE_GA = "Use pymoo's NSGA2, or its RNSGA2 if you have a target."


def keywords(caller: str, given: Iterable[str], allowed: Collection[str]) -> None:
    """Refuse any `given` keyword that is not `allowed`, with a hint at the one that was meant."""
    for name in given:
        if name not in allowed:
            close = get_close_matches(name, [o for o in (*OWN_OPTIONS, *allowed) if o != name], 1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            if name in OWN_OPTIONS:
                hint = " It belongs to the constructor of MEI, QMEI or EHI: see their signatures."
            raise TypeError(f"{caller} got an unexpected keyword argument {name!r}.{hint}")


def one_of(name: str, value: Any, options: Collection[str]) -> str:
    """`value`, which must be among the `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}.")
    return value


def count(name: str, value: Any, most: float = math.inf, *, least: int = 1) -> int:
    """`value` as an int from `least` to `most`."""
    return checked_count(name, value, most, least=least, remedy=USE_GA)


def ref_point(value: Any) -> Array | None:
    """The target, with +inf wherever there is no goal."""
    if value is None:
        return None
    target = np.atleast_1d(_floats(value))
    if target.ndim != 1 or not target.size or np.isnan(target).any():
        raise ValueError(
            f"ref_point must hold one number per objective, got {value!r}. "
            "Write inf for an objective that has no goal."
        )
    return np.where(np.isinf(target), np.inf, target)


def targets(value: Any) -> list[Array]:
    """The rows of a `ref_point` that may hold several targets. There are none for None."""
    if _floats(value).ndim != 2:
        return [] if (target := ref_point(value)) is None else [target]
    rows = [target for row in _floats(value) if (target := ref_point(row)) is not None]
    if not 0 < len(rows) <= limits.MAX_TARGETS:
        raise ValueError(
            f"ref_point must hold from 1 to {limits.MAX_TARGETS} targets, got {len(rows)}. "
            "For the whole front, use EHI."
        )
    return rows


def several_targets(algorithm: Any, rows: list[Array]) -> None:
    """Refuse several targets for the paper's strategy."""
    if len(rows) > 1 and getattr(algorithm, "strategy", "") == "paper":
        raise ValueError(
            "strategy='paper' is the paper's algorithm, which takes one ref_point. Leave one of them out."
        )


def noise(value: Any) -> Array:
    """Standard deviations: a scalar or one per objective, with NaN for "estimate" and 0 for "reported"."""
    if is_reported(value):
        return np.array(0.0)
    if isinstance(value, str) and value == "estimate":
        return np.array(np.nan)
    levels = _floats(0.0 if value is None else value)
    if isinstance(value, bool | str) or levels.ndim > 1 or not (np.isfinite(levels) & (levels >= 0)).all():
        raise ValueError(
            "noise must be None, 'estimate', 'reported', or a non-negative standard deviation for each "
            f"objective, got {value!r}."
        )
    return levels


def is_reported(value: Any) -> bool:
    """Whether `noise=` says that each result brings its own standard deviations."""
    return isinstance(value, str) and value == "reported"


def known(value: Any) -> dict[str, Any]:
    """The functions of `known=`, by output."""
    if value is not None and not (isinstance(value, Mapping) and all(map(callable, value.values()))):
        raise TypeError(
            f'known must be a dict of functions of one design, such as {{"F0": mass}}, got {value!r}.'
        )
    return dict(value or {})


def output_bounds(value: Any) -> dict[str, tuple[float, float]]:
    """The (low, high) of each output in `output_bounds=`, with infinity for an open end."""
    try:
        found = {
            name: (-math.inf if low is None else float(low), math.inf if high is None else float(high))
            for name, (low, high) in ({} if value is None else value).items()
        }
        if all(low < high for low, high in found.values()):
            return found
    except (AttributeError, TypeError, ValueError):
        pass
    raise ValueError(
        f'output_bounds must be a dict such as {{"F1": (0, None)}}, with each low below its high, '
        f"got {value!r}."
    )


def by_source(related: Any) -> dict[str, Any]:
    """The `related` results of each source, by its name in messages. A single source has none."""
    is_list = isinstance(related, list | tuple)
    if is_list and all(isinstance(each, Population) or labelled.is_frame(each) for each in related):
        return {f"related[{i}]": each for i, each in enumerate(related)}
    return {} if related is None else {"": related}


def related(value: Any) -> Any:
    """`value`, which must be None, or results that keep within the limit on evaluations."""
    if not (isinstance(value, np.ndarray | list | tuple | None) or labelled.is_frame(value)):
        raise TypeError(
            "related must hold the results of a similar problem: a Population, such as res.pop or "
            f"read_journal(...), or a DataFrame. Got {value!r}."
        )
    if len(sources := by_source(value)) > limits.MAX_RELATED:
        raise ValueError(f"related holds {len(sources)} sources, above the limit of {limits.MAX_RELATED}.")
    if (count := sum(map(len, sources.values()))) > limits.MAX_EVALUATIONS:
        raise ValueError(
            f"related holds {count} results, above the limit of {limits.MAX_EVALUATIONS}. "
            "Pass a few hundred of them, with those nearest to the goal."
        )
    return value


def coarse_cost(coarse: Any, value: Any) -> float | None:
    """The cost of a `coarse` evaluation as a share of a full one, or None without a coarse model."""
    if coarse is None and value is None:
        return None
    if not isinstance(coarse, Problem):
        raise (ValueError if coarse is None else TypeError)(
            f"coarse must be an instance of pymoo's Problem, to go with coarse_cost, got {coarse!r}."
        )
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(
            "coarse_cost must lie between 0 and 1: the cost of a coarse evaluation as a share of a full one, "
            f"such as 0.1. Got {value!r}."
        )
    return float(value)


def coarse_problem(coarse: Any, full: Any) -> None:
    """Refuse a `coarse` problem whose variables or numbers of outputs are not those of the `full` one."""

    def traits(problem: Any) -> dict[str, Any]:
        variables = problem.variables if isinstance(problem, NamedProblem) else Variables.of(problem)
        domains = ({k: v for k, v in each.describe().items() if k != "name"} for each in variables.each)
        return {
            **{name: getattr(problem, name) for name in ("n_obj", "n_ieq_constr", "n_eq_constr")},
            "the variables": sorted(variables.labels, key=lambda label: (len(label), label)),
            **dict(zip(variables.labels, domains, strict=True)),
        }

    try:
        found = traits(coarse)
    except ValueError as error:
        raise ValueError(f"coarse: {error}") from None
    for name, wanted in traits(full).items():
        if found[name] != wanted:
            raise ValueError(
                f"coarse has {name} = {found[name]}, but the problem has {wanted}. Both must have the same "
                "variables and outputs."
            )


def output_names(option: str, given: Iterable[Any], names: list[str]) -> None:
    """Refuse any name `given` in an `option` that is not among the outputs' `names`."""
    for name in (name for name in given if name not in names):
        raise ValueError(f"{option} holds {name!r}, which is no output. They are {', '.join(names)}.")


def timeout(value: Any) -> float | None:
    """The time-out in seconds, or None if there is none."""
    if value is not None and (isinstance(value, bool) or not isinstance(value, Real) or not float(value) > 0):
        raise ValueError(f"timeout must be a positive number of seconds, or None, got {value!r}.")
    return None if value in (None, math.inf) else float(value)


def parts(sampling: Any, repair: Any, surrogate: Any, journal: Any) -> None:
    """Refuse any of these options that is of the wrong type, and a `sampling` that is too long."""
    kinds = Sampling | np.ndarray | list | tuple | None
    if not (isinstance(sampling, kinds) or labelled.is_frame(sampling)) or getattr(sampling, "ndim", 1) == 0:
        raise TypeError(
            "sampling must be a pymoo Sampling, an array with one design per row, a DataFrame or a "
            f"Population, got {sampling!r}."
        )
    if sampling is not None and not isinstance(sampling, Sampling):
        budget(len(sampling))
    if repair is not None and not isinstance(repair, Repair):
        raise TypeError(f"repair must be an instance of pymoo's Repair, got {repair!r}.")
    if journal is not None and not isinstance(journal, str | os.PathLike):
        raise TypeError(f"journal must be the path of a file, got {journal!r}.")
    if surrogate is not None:
        from pymoo_mei.surrogate.adapter import check_estimator_type

        check_estimator_type(surrogate)


def problem(given: Any, target: Array | None, levels: Array) -> None:
    """Refuse a problem that is beyond the limits, or that the `target` or the noise `levels` do not fit."""
    if not isinstance(given, Problem):
        raise TypeError(f"problem must be an instance of pymoo's Problem, got {given!r}.")
    m = given.n_obj
    if m < 1:
        raise ValueError(f"The problem has n_obj={m}. Give it an objective.")
    if m > MAX_OBJECTIVES:
        raise ValueError(f"n_obj={m} is above the limit of {MAX_OBJECTIVES}. Use pymoo's RNSGA3.")
    if given.n_ieq_constr + given.n_eq_constr > MAX_CONSTRAINTS:
        raise ValueError(
            f"n_ieq_constr={given.n_ieq_constr} with n_eq_constr={given.n_eq_constr} is above the limit of "
            f"{MAX_CONSTRAINTS} constraints. Merge related ones into their maximum. Otherwise: {USE_GA}"
        )
    for name, values in (("ref_point", target), ("noise", levels)):
        length(name, values, m)


def length(name: str, values: Array | None, m: int) -> None:
    """Refuse `values` that do not have one number for each of `m` objectives."""
    if values is not None and values.shape[-1:] not in ((), (m,)):
        raise ValueError(
            f"{name}={values.tolist()} has length {values.shape[-1]}, but the problem has {m} objectives. "
            "Give "
            "one number for each."
        )


def budget(total: float) -> None:
    """Refuse a run that would hold a finite `total` of evaluations above the limit."""
    if limits.MAX_EVALUATIONS < total < math.inf:
        raise ValueError(
            f"This run would hold {total:.0f} evaluations, above the limit of {limits.MAX_EVALUATIONS}. The "
            "method is made for tens to hundreds: try ('n_eval', 60). If you can afford thousands: " + USE_GA
        )


def _floats(value: Any) -> Array:
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError):
        return np.array(np.nan)
