"""Arithmetic written as text, for formulas and rules. It is parsed into steps, and never run as code.

Python's own parser would not do: a name may hold spaces or signs, or be a keyword such as `yield`.
"""

import re
from collections.abc import Callable, Collection
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from pymoo_mei._text import listed
from pymoo_mei.studies import numerals
from pymoo_mei.studies.text import hint, quoted

MAX_LENGTH, MAX_DEPTH = 20_000, 20  # characters; brackets, signs and powers within each other
RELATIONS = {"==": "=", "=": "=", "<=": "<=", "≤": "<=", "<": "<", ">=": ">=", "≥": ">=", ">": ">"}
OPERATORS: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in "sqrt exp log log10 log2 abs floor ceil hypot".split()},  # noqa: SIM905
    **{
        name: getattr(np, name)
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "radians", "degrees")
    },
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2")},
    **{"ln": np.log, "round": np.rint, "pow": np.power, "min": np.minimum, "max": np.maximum},
}
ANY_NUMBER = ("min", "max", "hypot")  # the functions that take two arguments or more


class BadExpression(ValueError):
    """An expression that cannot be used. Its message says why, to follow the quoted key."""


class Operation(NamedTuple):
    name: str
    n_arguments: int


Steps = list[float | str | Operation]  # numbers, names and operations, in postfix order


def apply(name: str, *arguments: Any) -> Any:
    """The result of the operator or function `name` for these `arguments`."""
    function = OPERATORS.get(name) or FUNCTIONS[name]
    return function(*arguments) if len(arguments) == 1 else reduce(function, arguments)


def evaluate(steps: Steps, value: Callable[[Any], Any], apply: Callable[..., Any] = apply) -> Any:
    """The value of the postfix `steps`. `value` turns a number or a name into what `apply` works on."""
    stack: list[Any] = []
    for step in steps:
        if isinstance(step, Operation):
            stack[-step.n_arguments :] = [apply(step.name, *stack[-step.n_arguments :])]
        else:
            stack.append(value(step))
    return stack[0]


def parse(text: Any, names: Collection[str]) -> tuple[list[Steps], list[str]]:
    """The expressions in `text`, and the relations between them. Only `names` may be more than one word."""
    if not isinstance(text, str) or len(text) > MAX_LENGTH:
        raise BadExpression(
            f"it is over {MAX_LENGTH:,} characters long." if isinstance(text, str) else "it is not text."
        )
    parser = _Parser(text, names)
    sides, relations = [parser.sum(0)], []
    while relation := parser.take(*RELATIONS):
        relations.append(RELATIONS[relation])
        sides.append(parser.sum(0))
    if parser.tokens:
        raise parser.unexpected()
    return sides, relations


class _Parser:
    """A recursive-descent parser, from text to postfix steps."""

    def __init__(self, text: str, names: Collection[str]) -> None:
        present = sorted((name for name in names if name in text), key=len, reverse=True)
        known = "".join(rf"{re.escape(name)}(?![\w.])|" for name in present)
        tokens = re.findall(rf"{known}{numerals.UNSIGNED}|[<>=]=|\*\*|\w+|\S", text)[::-1]
        self.names = set(present)
        self.tokens = [t if t in self.names else t.translate(numerals.DASHES) for t in tokens]

    def sum(self, depth: int) -> Steps:
        steps = self.product(depth)
        while sign := self.take("+", "-"):
            steps += [*self.product(depth), Operation(sign, 2)]
        return steps

    def product(self, depth: int) -> Steps:
        steps = self.factor(depth)
        while operator := self.take("*", "/"):
            steps += [*self.factor(depth), Operation(operator, 2)]
        return steps

    def factor(self, depth: int) -> Steps:
        if depth > MAX_DEPTH:
            raise BadExpression("it is nested too deeply.")
        if sign := self.take("+", "-"):
            return [1.0 if sign == "+" else -1.0, *self.factor(depth + 1), Operation("*", 2)]
        steps = self.atom(depth)
        return [*steps, *self.factor(depth + 1), Operation("^", 2)] if self.take("^", "**") else steps

    def atom(self, depth: int) -> Steps:
        if self.take("("):
            return self.closed(self.sum(depth + 1))
        token = self.tokens[-1] if self.tokens else ""
        number = None if token in self.names else numerals.parse(token)
        if number is None and token not in self.names and not token.isidentifier():
            raise self.unexpected()
        if number == np.inf:
            raise BadExpression(f"{quoted(token)} is too large a number.")
        self.tokens.pop()
        if number is None and self.take("("):
            return self.call(token, depth + 1)
        return [np.pi if token == "pi" and token not in self.names else token if number is None else number]

    def call(self, name: str, depth: int) -> Steps:
        if name not in FUNCTIONS:
            close = hint(name, FUNCTIONS) or f" They are {listed(FUNCTIONS, 99)}."
            raise BadExpression(f"{quoted(name)} is no function.{close} To multiply, write *.")
        steps, count, needed = self.sum(depth), 1, FUNCTIONS[name].nin
        while self.take(","):
            steps, count = steps + self.sum(depth), count + 1
        if count < needed or (count > needed and name not in ANY_NUMBER):
            or_more = " or more" if name in ANY_NUMBER else ""
            raise BadExpression(f"{name} takes {needed}{or_more}, not {count}, in its brackets.")
        return self.closed([*steps, Operation(name, count)])

    def closed(self, steps: Steps) -> Steps:
        if not self.take(")"):
            raise self.unexpected()
        return steps

    def take(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in wanted else None

    def unexpected(self) -> BadExpression:
        return BadExpression(
            f"{quoted(self.tokens[-1])} is out of place." if self.tokens else "it ends too soon."
        )
