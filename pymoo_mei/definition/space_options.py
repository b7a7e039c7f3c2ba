"""From the user's `repair`, `log_scale`, `rules` and `candidates` to a checked design space."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.population import Population

from pymoo_mei._arrays import Array
from pymoo_mei.definition.repair import RowRepair
from pymoo_mei.definition.variables import Variables
from pymoo_mei.notices import Notice
from pymoo_mei.space.box import SAME, Box
from pymoo_mei.space.exclusions import counted, reasons
from pymoo_mei.space.polytope import Polytope
from pymoo_mei.space.pool import Pool
from pymoo_mei.space.rounding import tidied
from pymoo_mei.space.rules import OneAtATime, Rule
from pymoo_mei.space.sampling import MAX_LISTED
from pymoo_mei.space.space import DesignSpace

MAX_CANDIDATES, MAX_INPUTS = 1_000_000, 250
WIDE = 1e4 * (1 - 1e-9)  # positive bounds this many times apart call for a log scale
N_TRIED = 200  # random designs. If under two of them obey the rules, many more are tried
ENOUGH = 0.2  # of the designs that obey the rules, the share that must still do so once rounded
SCARCE = 0.01  # a smaller share getting through is worth a warning


class SpaceOptions(NamedTuple):
    """The options that shape the design space, as the algorithms take them.

    A rule may also be a `Rule`, which has its own name. `roundings` and `tolerance` are a study's, as
    `DesignSpace` has them.
    """

    log_scale: Any = None
    rules: Any = None
    candidates: Any = None
    repair: Any = None
    roundings: Any = None
    tolerance: Any = None


def design_space(
    variables: Variables, problem: Any, options: SpaceOptions
) -> tuple[DesignSpace, list[Notice]]:
    """The space of the `variables` under these `options`, and notices about it. Bad options raise."""
    rng, space = np.random.default_rng(0), variables.space()
    _check_size(variables, space)
    space = replace(space, log=_log_scale(variables, options.log_scale), tolerance=options.tolerance or 0.0)
    ready, nonlinear_rules = _linear_and_other(options.rules)
    rules = tuple(rule if isinstance(rule, Rule) else _linear(name, rule, variables) for name, rule in ready)
    rows = None if options.candidates is None else _candidates(variables, space, options.candidates)
    if (linear := tuple(rule for rule in rules if rule.matrix is not None)) and rows is None:
        space = replace(space, rules=rules, polytope=_polytope(space, linear))
    if nonlinear_rules:
        probes = space.values(space.sample(MAX_LISTED, rng) if rows is None else rows[space.contains(rows)])
        rules += tuple(_nonlinear(name, rule, probes) for name, rule in nonlinear_rules)
    repair = None if options.repair is None else RowRepair(variables, problem, options.repair)
    space = replace(space, rules=rules, repair=repair)
    if rows is None:
        space, notices = _with_roundings(space, options.roundings or {}, rng)
        notices += [*_wide_bounds(variables, space), *_narrow_ranges(variables, space)]
        return space, [*notices, *scarcity(space, rng)]
    pooled, notices = _pooled(space, rows, rng)
    return pooled, [*_wide_bounds(variables, space), *notices]


def _with_roundings(
    space: DesignSpace, roundings: Any, rng: np.random.Generator
) -> tuple[DesignSpace, list[Notice]]:
    """`space` with its `roundings`. If most rounded designs break a rule, that is allowed, with a notice."""
    rounded = replace(space, roundings=roundings)
    if not roundings or space.polytope is None:
        return rounded, []
    rows = space.sample(N_TRIED, rng)
    if rounded.obeys(rounded.repaired(rows, rng)).sum() >= ENOUGH * space.obeys(rows).sum():
        return rounded, []
    return replace(rounded, forgives_rounding=True), [Notice.of("rounded rules")]


def _narrow_ranges(variables: Variables, space: DesignSpace) -> list[Notice]:
    """A notice for each variable of whose range the linear rules leave only a sliver.

    On an even scale, the models cannot tell apart the few values that are left of a huge range.
    """
    if space.polytope is None:
        return []
    return [
        Notice.of("cramped", name=variables.labels[i], low=low, high=high)
        for i, (low, high) in zip(space.polytope.columns, space.polytope.bounds.T, strict=True)
        if high - low < np.ptp(space.value_bounds[:, i]) and i not in space.log
    ]


def _check_size(variables: Variables, box: Box) -> None:
    counts = np.bincount(box.owners.astype(int), minlength=len(variables.each))
    if counts.sum() > MAX_INPUTS:
        raise ValueError(
            f"There are {counts.sum()} variables, counting each option that is no number "
            f"({variables.labels[counts.argmax()]} has {counts.max()}), which is above the limit of "
            f"{MAX_INPUTS}. Fix or leave out those that matter least, or use a "
            "genetic algorithm such as NSGA2."
        )
    if not counts.sum():
        raise ValueError("Every variable is fixed by its bounds. Free at least one.")


def _log_scale(variables: Variables, given: Any) -> tuple[int, ...]:
    """The sorted indices of the variables that `log_scale=` names."""
    if given is None:
        return ()
    found = set()
    for key in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        i = variables.index("log_scale", key)
        variable = variables.each[i]
        if variable.kind == "choice" and variable.levels is None:
            raise ValueError(f"log_scale holds {key!r}, whose options are not all numbers. Leave it out.")
        least = variable.low if variable.levels is None else variable.levels.min()
        if least <= 0:
            raise ValueError(
                f"log_scale holds {key!r}, which goes down to {least:g}. Give it a positive lower bound."
            )
        found.add(i)
    return tuple(sorted(found))


def _wide_bounds(variables: Variables, box: Box) -> list[Notice]:
    """A notice, if any variable spans so many powers of ten that it should be on a log scale."""
    wide = [
        v.name
        for i, v in enumerate(variables.each)
        if v.low > 0 and v.high >= WIDE * v.low and i not in box.log
    ]
    scaled = [variables.each[i].name for i in box.log] + wide
    return [Notice.of("wide bounds", names=wide, scaled=scaled)] if wide else []


def _linear_and_other(rules: Any) -> tuple[list[tuple[str, Any]], list[tuple[str, Any]]]:
    """The rules that are linear or already a `Rule`, and SciPy's nonlinear ones, each with its name."""
    if isinstance(rules, list | tuple):
        named = [(f"rules[{i}]", rule) for i, rule in enumerate(rules)]
    else:
        named = [] if rules is None else [("rules", rules)]
    ready: list[tuple[str, Any]] = []
    nonlinear_rules: list[tuple[str, Any]] = []
    for name, rule in named:
        if isinstance(rule, Rule):
            ready.append((name, rule))
            continue
        from scipy.optimize import LinearConstraint, NonlinearConstraint  # slow to import

        if not isinstance(rule, LinearConstraint | NonlinearConstraint):
            raise TypeError(
                f"{name} must be one of SciPy's LinearConstraint and NonlinearConstraint, got {rule!r}."
            )
        (ready if isinstance(rule, LinearConstraint) else nonlinear_rules).append((name, rule))
    return ready, nonlinear_rules


def _linear(name: str, rule: Any, variables: Variables) -> Rule:
    A = np.array(rule.A.toarray() if hasattr(rule.A, "toarray") else rule.A, dtype=float, ndmin=2)
    if A.shape[1] != len(variables.each) or not np.isfinite(A).all():
        raise ValueError(
            f"{name} needs a finite coefficient for each of the {len(variables.each)} variables, in the "
            f"order {[v.name for v in variables.each]}, got {A.tolist()}."
        )
    return Rule(name, *_edges(name, rule, len(A)), A)


def _nonlinear(name: str, rule: Any, probes: Array) -> Rule:
    """A NonlinearConstraint as a `Rule`. The first of the `probes` that it takes shows its size."""
    failure, size = None, max(np.size(rule.lb), np.size(rule.ub))
    for x in probes[:MAX_LISTED]:
        try:
            with np.errstate(all="ignore"):
                size, failure = np.size(np.asarray(rule.fun(x.copy()), dtype=float)), None
            break
        except Exception as error:
            failure = error
    if failure is not None:
        raise ValueError(
            f"{name} raised {failure!r} for every design that was tried. It gets one array of numbers, in "
            "the order of the variables."
        ) from failure
    lower, upper = _edges(name, rule, size)
    if (lower == upper).any():
        raise ValueError(
            f"{name} is a nonlinear equality, which no drawn design would meet. Make it one of the "
            "problem's H, solve it for a variable, enforce it with repair=, or set lb and ub apart."
        )
    return Rule(name, lower, upper, OneAtATime(rule.fun, size))


def _edges(name: str, rule: Any, size: int) -> tuple[Array, Array]:
    """The `rule`'s lower and upper bounds, each (size,)."""
    try:
        lower, upper = (np.broadcast_to(np.array(edge, dtype=float), size) for edge in (rule.lb, rule.ub))
    except (TypeError, ValueError):
        lower = upper = np.full(size, np.nan)
    if not (size and (lower <= upper).all()):
        raise ValueError(
            f"Nothing satisfies {name}: it needs lb <= ub for each of its {size} values, got lb={rule.lb} "
            f"and ub={rule.ub}."
        )
    return lower, upper


def _polytope(box: Box, rules: tuple[Rule, ...]) -> Polytope:
    """The region that the linear `rules` leave. If it is empty, the error names the rules that clash."""
    if (found := Polytope.of(box, rules)) is not None:
        return found
    clash = list(rules)
    for rule in rules:
        rest = [other for other in clash if other is not rule]
        clash = rest if rest and Polytope.of(box, rest) is None else clash
    raise ValueError(
        f"No design within the bounds satisfies {' and '.join(rule.name for rule in clash)}. Check the "
        "coefficients, or loosen a rule or a bound."
    )


def scarcity(space: DesignSpace, rng: np.random.Generator) -> list[Notice]:
    """Refuse a repair or a rule that lets nothing through, and warn of one that lets little."""
    if (space.repair is None and not space.rules) or space.obeys(space.sample(N_TRIED, rng)).sum() >= 2:
        return []
    listed = space.size <= MAX_LISTED
    rows = space.everything(rng) if listed else space.sample(MAX_LISTED, rng)
    kept, why = space.obeys(rows), reasons(space, rows)
    blame = {"are spoilt by the repair, or put outside the bounds": ~space.contains(rows)}
    after = "" if space.repair is None else " after the repair"
    blame |= {text + after: mask for text, mask in why.items() if text.startswith("break")}
    tally = f"Of {len(rows)} designs that were tried, {counted(blame)}.{_repair_error(space)}"
    if not kept.any():
        raise ValueError(
            f"No design was found that may be proposed. {tally} Loosen that, or narrow the bounds."
        )
    is_linear = space.repair is None and all(rule.matrix is not None for rule in space.rules)
    kind = "scarce by linear rules" if is_linear else "scarce"
    kind = kind if all(rule.is_smooth for rule in space.rules) else "scarce combinations"
    return [Notice.of(kind, tally=tally)] if kept.mean() < SCARCE and not listed else []


def _candidates(variables: Variables, box: Box, given: Any) -> Array:
    if isinstance(given, str | bytes) or not hasattr(given, "__len__") or getattr(given, "ndim", 1) == 0:
        raise TypeError(f"candidates must be an array, a list of dicts or a DataFrame, got {given!r}.")
    if not 0 < len(given) <= MAX_CANDIDATES:
        raise ValueError(f"candidates must hold from 1 to {MAX_CANDIDATES:,} designs, got {len(given):,}.")
    try:
        rows = variables.table(given.get("X") if isinstance(given, Population) else given)
        return tidied(box, rows, rounded=False)
    except ValueError as error:
        raise ValueError(f"candidates: {error}") from None


def _pooled(space: DesignSpace, rows: Array, rng: np.random.Generator) -> tuple[DesignSpace, list[Notice]]:
    """`space` with the usable `rows` as its pool, and a notice if any are left out.

    A pool is never altered, so a row that the repair would change is set aside.
    """
    why = reasons(space, rows)
    why["repeat an earlier one"] = _repeats(rows)
    with np.errstate(all="ignore"):
        cells = np.where(space.discrete | ~space.free, rows, (space.quantiles(rows) / SAME).round())
    why[f"differ from an earlier one by under {SAME:g} of the ranges (try a log scale)"] = _repeats(cells)
    kept = ~np.any(list(why.values()), axis=0)
    if space.repair is not None:
        why["would be changed by the repair"] = changed = np.zeros(len(rows), dtype=bool)
        for some in np.array_split(np.flatnonzero(kept), 1 + len(rows) // MAX_LISTED):
            shift = np.abs(space.repaired(rows[some], rng) - rows[some]) / space.ranges(rows[some])
            changed[some] = ~(shift <= 1e-9).all(axis=1)
        kept &= ~changed
    if not kept.any():
        raise ValueError(
            f"None of the {len(rows)} candidates may be proposed: {counted(why)}.{_repair_error(space)}"
        )
    notice = Notice.of(
        "unusable candidates",
        count=int((~kept).sum()),
        total=len(rows),
        why=f"{counted(why)}.{_repair_error(space)}",
    )
    box = replace(space, repair=None, rules=())
    return replace(space, repair=None, pool=Pool(box, rows[kept])), [] if kept.all() else [notice]


def _repeats(rows: Array) -> Array:
    """Mask (c,) of the `rows` that equal an earlier one."""
    rows, repeats = np.ascontiguousarray(rows + 0.0), np.ones(len(rows), dtype=bool)
    repeats[np.unique(rows.view(f"V{rows.strides[0]}"), return_index=True)[1]] = False
    return repeats


def _repair_error(space: DesignSpace) -> str:
    errors = getattr(space.repair, "errors", None)
    return f" The repair raised {errors[-1]}." if errors else ""
