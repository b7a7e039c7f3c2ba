"""A pymoo problem's variables: checked, described as plain data, and turned to and from rows."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property, lru_cache
from numbers import Integral
from numbers import Real as Number
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.variable import Binary, Choice, Integer, Real

from pymoo_mei._arrays import Array
from pymoo_mei.definition import labelled
from pymoo_mei.space.box import Dependence
from pymoo_mei.space.rounding import rounding
from pymoo_mei.space.space import DesignSpace

DesignValues = dict[str, Any]  # a design whose variables have names
TYPES = {"real": float, "integer": int, "binary": bool}


class AmbiguousOption(ValueError):
    """A value is a copy of several options of a choice, so which one is meant cannot be told."""


@dataclass(frozen=True)
class Variable:
    """One variable, whose values are held in rows as numbers.

    `kind` is "real", "integer", "binary" or "choice". A choice's number is its option's index. `former` are
    values that results have but that are not on offer, as `Box` describes them. `default` is its value in a
    result that lacks it, and unless each variable that `only_if` names has one of the values beside it.
    """

    name: Any
    kind: str
    low: float
    high: float
    options: tuple[Any, ...] = ()
    former: tuple[Any, ...] = ()
    default: Any = None
    only_if: tuple[tuple[Any, tuple[Any, ...]], ...] = ()

    def value(self, number: float) -> Any:
        """The value that a row's `number` stands for."""
        if self.kind != "choice":
            return TYPES[self.kind](number)
        return self.options[int(number)] if number <= self.high else self.former[int(number - self.high) - 1]

    def number(self, value: Any) -> float:
        """The number that stands for `value` in a row. NaN if it is missing or not on offer.

        A choice is found by its option, its label or a copy.
        """
        if labelled.is_missing(value):
            blanks = [i for i, option in enumerate(self.options) if labelled.is_missing(option)]
            return next((i for i in blanks if self.options[i] is value), blanks[0] if blanks else np.nan)
        if self.kind != "choice":
            return float(value)
        for i, other in enumerate(self.former):
            if other == value and isinstance(other, bool) == isinstance(value, bool):
                return self.high + 1 + i
        if self.levels is not None and isinstance(value, Number):
            apart = np.abs(self.levels - float(value))
            i = int(apart.argmin())
            is_it = not apart[i] or apart[i] <= rounding(np.array(float(value)), np.abs(2 * self.levels[i]))
            return i if is_it and (not apart[i] or (apart < 10 * apart[i]).sum() == 1) else np.nan
        for known in (self.options, self.labels):
            equal = [i for i, option in enumerate(known) if _equal(option, value)]
            alike = [i for i in equal if type(known[i]) is type(value)]  # True == 1
            if equal:
                return (alike or equal)[0]
        copies = [i for i, option in enumerate(self.options) if _is_copy(value, option)]
        if len(copies) > 1:
            raise AmbiguousOption(
                f"{value!r} is a copy of an option of {self.name!r}, but of which one cannot be told. "
                "Give the options names or an __eq__, or use the problem's own objects."
            )
        return copies[0] if copies else np.nan

    def with_past_values(self, values: Iterable[Any], *, is_log: bool = False) -> "Variable":
        """A copy whose `former` are those of the results' `values` that the models cannot place otherwise."""
        if self.kind != "choice" and self.low < self.high:
            not_positive = {x for x in values if is_log and isinstance(x, int | float) and x <= 0}
            return replace(self, former=tuple(sorted(not_positive)))
        others = {
            (value, isinstance(value, bool))
            for value in values
            if not labelled.is_missing(value)
            and not (self.is_numeric and isinstance(value, str | bool))
            and not self.low <= self.number(value) <= self.high
        }
        return replace(self, former=tuple(value for value, _ in sorted(others, key=repr)))

    def numbers(self, column: Any) -> Array:
        """`number` of each entry of a long column."""
        if self.kind != "choice":
            return np.asarray(labelled.floats(column))
        values = column.tolist() if hasattr(column, "tolist") else column
        try:
            return np.fromiter(map(lru_cache(None, typed=True)(self.number), values), float, len(values))
        except TypeError:  # options that cannot be hashed
            return np.fromiter(map(self.number, values), float, len(values))

    @cached_property
    def levels(self) -> Array | None:
        """The options, if they are all different numbers."""
        if not self.options or not all(
            isinstance(x, Number) and not isinstance(x, bool) for x in self.options
        ):
            return None
        levels = np.array(self.options, dtype=float)
        return levels if np.isfinite(levels).all() and len(np.unique(levels)) == len(levels) else None

    @property
    def is_numeric(self) -> bool:
        """Whether all its values are numbers."""
        return self.kind != "choice" or self.levels is not None

    @property
    def value_bounds(self) -> tuple[float, float]:
        """The least and the greatest value of a numeric variable."""
        if self.levels is None:
            return self.low, self.high
        return float(self.levels.min()), float(self.levels.max())

    @cached_property
    def labels(self) -> list[Any]:
        """The options as JSON values that stay the same from one process to the next."""
        return [_label(option, i) for i, option in enumerate((*self.options, *self.former))]

    def describe(self) -> dict[str, Any]:
        """The variable as plain data, as a journal stores it."""
        domain: dict[str, Any] = {"low": self.low, "high": self.high}
        if self.kind == "choice":
            domain = {"options": self.labels[: len(self.options)]}
        domain |= {"former": list(self.former)} if self.former else {}
        return {"name": _label(self.name, 0), "type": self.kind, **domain}


@dataclass(frozen=True)
class Variables:
    """A problem's variables. `named` tells whether a design is a dict, as with `vars=`, or an array."""

    each: tuple[Variable, ...]
    named: bool

    @classmethod
    def of(cls, problem: Any) -> "Variables":
        """The checked variables of a pymoo problem."""
        declared = getattr(problem, "vars", None)
        if declared is not None:
            return cls(tuple(_declared(*item) for item in declared.items()), named=True)
        if problem.n_var < 1:
            raise ValueError(f"The problem has n_var={problem.n_var}. Give it n_var, or vars.")
        code = "f" if problem.vtype is None else np.dtype(problem.vtype).kind
        kind = {"i": "integer", "u": "integer", "b": "binary"}.get(code, "real")
        if kind == "binary" and not problem.has_bounds():
            return cls(tuple(Variable(i, kind, 0.0, 1.0) for i in range(problem.n_var)), named=False)
        low, high = (_bounds(problem, name) for name in ("xl", "xu"))
        each = (_bounded(i, kind, low[i], high[i]) for i in range(problem.n_var))
        return cls(tuple(each), named=False)

    @classmethod
    def described(cls, descriptions: Sequence[dict[str, Any]], named: bool) -> "Variables":
        """The inverse of `Variable.describe`, with labels in place of options."""
        each = (
            _choice(d["name"], d["options"])
            if d["type"] == "choice"
            else _bounded(d["name"], d["type"], d["low"], d["high"])
            for d in descriptions
        )
        return cls(tuple(each), named)

    def space(self) -> DesignSpace:
        """The design space of the bounds alone, with no scales, rules or pool."""
        low, high, kinds = zip(*((v.low, v.high, v.kind) for v in self.each), strict=True)
        return DesignSpace(
            np.array(low),
            np.array(high),
            discrete=np.array(kinds) != "real",
            choice=np.array(kinds) == "choice",
            levels={i: v.levels for i, v in enumerate(self.each) if v.levels is not None},
            former={
                i: np.full(len(v.former), np.nan)
                if v.options and v.levels is None
                else np.array(v.former, float)
                for i, v in enumerate(self.each)
                if v.former
            },
            only_if={i: self._dependence(v) for i, v in enumerate(self.each) if v.only_if},
        )

    def _dependence(self, variable: Variable) -> Dependence:
        parents = {self.index("only_if", name): values for name, values in variable.only_if}
        entries = {j: tuple(map(self.each[j].number, values)) for j, values in parents.items()}
        return Dependence(entries, variable.number(variable.default))

    def _with_defaults(self, rows: Array) -> Array:
        return self.space().with_defaults(rows) if any(v.only_if for v in self.each) else rows

    def designs(self, rows: Array) -> Any:
        """The `X` that the problem expects, one per row."""
        if not self.named:
            return rows.astype(TYPES[self.each[0].kind])
        return [{v.name: v.value(x) for v, x in zip(self.each, row, strict=True)} for row in rows]

    def columns(self, rows: Array) -> dict[str, list[Any]]:
        """The `rows` (c, v) as the columns of a table, keyed by the variables' `labels`."""
        return {
            label: list(map(v.value, column))
            for label, v, column in zip(self.labels, self.each, rows.T, strict=True)
        }

    def entries(self, x: Any) -> list[Any]:
        """The entries of a design, or the columns of a labelled table, in the variables' order."""
        return labelled.in_order(x, [v.name for v in self.each], self.named)

    def rows(self, designs: Iterable[Any], *, gaps: bool = False) -> Array:
        """Rows (c, v) of designs given by the user. An unknown option is NaN, as are any allowed `gaps`."""
        rows = np.array([self._row(x, gaps) for x in designs], dtype=float)
        return self._with_defaults(rows.reshape(-1, len(self.each)))

    def rows_of(self, X: Any) -> Array:
        """Rows (c, v) of one design or many, in the problem's own form, a DataFrame or a Population."""
        if labelled.is_frame(X):
            return self.table(X)
        if isinstance(X, Individual | np.void) or hasattr(X, "keys"):
            X = [X]
        if not isinstance(X, Iterable):
            raise TypeError(f"X must be a design, several, or a Population, got {X!r}.")
        X = list(X) if isinstance(X, Iterator) else X
        are_many = all(isinstance(x, Iterable | Individual | np.void) for x in X)
        return self.rows(x.X if isinstance(x, Individual) else x for x in (X if are_many else [X]))

    def filled(self, designs: Any, usual: Mapping[Any, Any]) -> Any:
        """The `designs`, with the `usual` value of each variable that a dict or a DataFrame leaves out."""
        keys = {
            v.name: v.name if self.named else label for v, label in zip(self.each, self.labels, strict=True)
        }

        def lacking(design: Any) -> dict[Any, Any]:
            if (labels := set(design.keys())).isdisjoint(keys.values()):  # they go by position
                return {}
            return {keys[name]: value for name, value in usual.items() if keys[name] not in labels}

        if not usual:
            return designs
        if labelled.is_frame(designs):
            designs = designs.copy()
            for key, value in lacking(designs).items():
                designs[key] = [value] * len(designs)
            return designs
        designs = [designs] if hasattr(designs, "keys") else designs
        if isinstance(designs, list | tuple):
            return [{**x, **lacking(x)} if hasattr(x, "keys") and lacking(x) else x for x in designs]
        return designs

    def completed(self, design: Mapping[Any, Any], constants: Any = None) -> dict[Any, Any]:
        """`design` with each variable that it lacks, from the `constants` of its time or else by default."""
        recorded = constants if isinstance(constants, Mapping) else {}
        found = {v.name: recorded.get(v.name, v.default) for v in self.each}
        return {name: value for name, value in found.items() if value is not None} | dict(design)

    def row_of(self, design: Mapping[Any, Any], constants: Any = None) -> Array:
        """The row (v,) of a design from an earlier set of variables. All NaN unless it can be `completed`."""
        design = self.completed(design, constants)
        numeric = [v.name for v in self.each if v.is_numeric]
        if design.keys() != {v.name for v in self.each} or any(isinstance(design[n], str) for n in numeric):
            return np.full(len(self.each), np.nan)
        return np.asarray(self.rows([design], gaps=True)[0])

    @property
    def labels(self) -> list[str]:
        """The variables' names in tables and messages."""
        return [str(v.name) if self.named else f"X{v.name}" for v in self.each]

    def index(self, option: str, key: Any) -> int:
        """The place of the variable that `key` names, by its name or its index.

        The error names the `option`.
        """
        names, is_flag = [variable.name for variable in self.each], isinstance(key, bool | np.bool_)
        if not is_flag and isinstance(key, str | Integral | tuple) and key in names:
            return names.index(key)
        if not is_flag and isinstance(key, Integral) and -len(names) <= int(key) < len(names):
            return int(key) % len(names)
        close = get_close_matches(str(key), [name for name in names if isinstance(name, str)], 1)
        offer = (f"names among {names}, or " if self.named else "") + f"indices from 0 to {len(names) - 1}"
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise ValueError(f"{option} holds {key!r}, which is no variable. Give {offer}.{hint}")

    def labelled(self, x: Any) -> dict[str, Any]:
        """The design `x` as a dict, keyed by the variables' `labels`."""
        return dict(x) if isinstance(x, dict) else dict(zip(self.labels, np.asarray(x).tolist(), strict=True))

    def table(self, designs: Any) -> Array:
        """Rows (c, v) as `rows` gives them with gaps, but read by column, for up to millions of designs."""
        try:
            if labelled.labels_of(designs) is not None and not isinstance(designs, tuple):
                columns = self.entries(designs)
            elif isinstance(designs, np.ndarray) and designs.ndim == 2:
                columns = list(designs.T)
            else:
                columns = [list(column) for column in zip(*map(self.entries, designs), strict=True)]
        except LookupError as error:
            raise ValueError(str(error)) from None
        except (TypeError, ValueError):
            columns = []
        if len(columns) != len(self.each):
            raise ValueError(f"Each design must hold {len(self.each)} values, one for each variable.")
        numbers = []
        for v, column in zip(self.each, columns, strict=True):
            try:
                numbers.append(v.numbers(column).reshape(len(column)))
            except (TypeError, ValueError) as error:
                raise ValueError(f"The column of the variable {v.name!r} cannot be read: {error}") from None
        rows = np.column_stack(numbers)
        return self._with_defaults(np.where(np.isfinite(rows), rows, np.nan))

    def plain(self, row: Array) -> list[Any]:
        """A row as JSON values, which `rows` reads back. An unknown option is None."""
        return [
            (v.labels[int(x)] if np.isfinite(x) else None)
            if v.kind == "choice"
            else (int(x) if v.kind != "real" and x.is_integer() else x)
            for v, x in zip(self.each, row.tolist(), strict=True)
        ]

    def _row(self, x: Any, gaps: bool) -> list[float]:
        try:
            row = [v.number(value) for v, value in zip(self.each, self.entries(x), strict=True)]
            if gaps or all(math.isfinite(n) or v.options for v, n in zip(self.each, row, strict=True)):
                return [n if math.isfinite(n) else np.nan for n in row]
        except AmbiguousOption:
            raise
        except (LookupError, TypeError, ValueError, OverflowError):
            pass
        names = f" named {[v.name for v in self.each]}" if self.named else ""
        raise ValueError(f"A design needs {len(self.each)} finite values{names}, got {x!r}.")


def _declared(name: Any, variable: Any) -> Variable:
    if isinstance(variable, Choice):
        return _choice(name, () if variable.options is None else variable.options)
    if isinstance(variable, Binary):
        return Variable(name, "binary", 0.0, 1.0)
    if isinstance(variable, Real | Integer):
        return _bounded(name, "real" if isinstance(variable, Real) else "integer", *variable.bounds)
    raise TypeError(f"Variable {name!r} is {variable!r}. Use Real, Integer, Binary or Choice.")


def _choice(name: Any, options: Iterable[Any]) -> Variable:
    distinct: list[Any] = []
    alike: dict[Any, list[Any]] = {}  # spares a long list of numbers or names most of the comparisons
    for option in options:
        others = alike.setdefault((type(option), option if isinstance(option, str | Number) else None), [])
        if not any(_equal(seen, option) for seen in others):
            others.append(option)
            distinct.append(option)
    if not distinct:
        raise ValueError(f"Choice {name!r} has no options. Give it options=[...].")
    return Variable(name, "choice", 0.0, len(distinct) - 1.0, tuple(distinct))


def _bounded(name: Any, kind: str, low: Any, high: Any) -> Variable:
    if kind not in TYPES:
        raise ValueError(f"Variable {name!r} has the unknown type {kind!r}.")
    given = f"Variable {name!r} has bounds ({low}, {high})."
    if low is None or high is None or not math.isfinite(float(high) - float(low)):
        raise ValueError(f"{given} Give it finite lower and upper bounds.")
    if kind != "real":
        low, high = math.ceil(low), math.floor(high)
    if low > high:
        raise ValueError(f"{given} No value lies between them: put the lower bound first.")
    return Variable(name, kind, float(low), float(high))


def _bounds(problem: Any, name: str) -> Array:
    bounds = getattr(problem, name)
    if bounds is None:
        raise ValueError(f"The problem has {name}=None. Give it finite bounds xl and xu.")
    if np.shape(bounds) not in ((), (1,), (problem.n_var,)):
        raise ValueError(f"The bounds {name}={bounds!r} must hold n_var={problem.n_var} values.")
    return np.broadcast_to(np.asarray(bounds, dtype=float), problem.n_var)


def _equal(a: Any, b: Any) -> bool:
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(a, b)
    return a is b or bool(a == b)


def _is_copy(value: Any, option: Any) -> bool:
    """Whether `value` is a copy of `option`.

    Objects without an __eq__ differ from their own copies, which pymoo and pickle make freely.
    """
    if type(value) is not type(option) or isinstance(value, str | Number):
        return False
    import joblib

    try:
        return bool(joblib.hash(value) == joblib.hash(option))
    except Exception:  # it cannot be pickled, so it was not copied either
        return False


def _label(option: Any, index: int) -> Any:
    """The `option` as a JSON value, or "#index" if its text would change from one process to the next."""
    option = option.item() if isinstance(option, np.generic) else option
    if option is None or type(option) in (str, bool, int):
        return option
    if isinstance(option, Number) and math.isfinite(option):
        return float(option)
    text = repr(option)
    return f"#{index}" if " at 0x" in text or isinstance(option, set | frozenset) else text
