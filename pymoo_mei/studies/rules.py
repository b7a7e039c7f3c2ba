"""Linear rules written as text. They are parsed, and never evaluated."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei._text import listed
from pymoo_mei.campaign.variables import Variable
from pymoo_mei.search.rules import Rule
from pymoo_mei.studies import inputs, numerals
from pymoo_mei.studies.mistakes import hint, quoted, refusal

RELATIONS = {"==": "=", "=": "=", "<=": "<=", "≤": "<=", "<": "<", ">=": ">=", "≥": ">=", ">": ">"}
MAX_DEPTH = 20  # of brackets and signs
STRICT = 1e-8  # of its terms' size: the margin that keeps stepped variables off the edge of a < or >
FORM = 'Write a sum of variables times numbers, such as "2 * fibre <= resin".'


class _Unreadable(ValueError):
    pass


def linear_rules(texts: Any, variables: Sequence[Variable]) -> list[Rule]:
    if not isinstance(texts, list):
        raise refusal("rules", texts, 'give a list such as ["a + b == 1"], in square brackets.')
    return [_rule(f"rules[{i}]", text, variables) for i, text in enumerate(texts)]


def _rule(key: str, text: Any, variables: Sequence[Variable]) -> Rule:
    try:
        if not isinstance(text, str):
            raise _Unreadable(f"it is not text. {FORM}")
        with np.errstate(all="ignore"):
            rows = [_row(*each, variables) for each in _Parser(text, variables).comparisons()]
    except _Unreadable as error:
        raise refusal(key, text, str(error)) from None
    A, lower, upper = map(np.array, zip(*rows, strict=True))
    return Rule(f"{key} = {quoted(text)}", lower, upper, A)


def _row(difference: Array, relation: str, variables: Sequence[Variable]) -> tuple[Array, float, float]:
    """From `difference`, which is the coefficients and then a constant, in `relation` to 0."""
    A, edge = difference[:-1], -difference[-1]
    if not np.isfinite(difference).all():
        raise _Unreadable("it divides by 0, or holds a number that is too large.")
    if not A.any():
        raise _Unreadable(f"no variable is left in it. {FORM}")
    used = [(a, variable) for a, variable in zip(A, variables, strict=True) if a]
    if relation in ("<", ">") and all(variable.kind != "real" for _, variable in used):
        size = sum(abs(a) * np.abs(inputs.bounds(variable)).max() for a, variable in used)
        edge += STRICT * size * (1 if relation == ">" else -1)
    return A, -np.inf if "<" in relation else edge, np.inf if ">" in relation else edge


class _Parser:
    """Recursive descent. Each value is an array of coefficients, with a constant at its end."""

    def __init__(self, text: str, variables: Sequence[Variable]) -> None:
        self.variables, self.names = variables, [variable.name for variable in variables]
        known = "|".join(rf"{re.escape(name)}(?![\w.])" for name in sorted(self.names, key=len, reverse=True))
        self.tokens = re.findall(rf"{known}|{numerals.UNSIGNED}|[<>=]=|\w+|\S", text)[::-1]
        self.tokens = [t if t in self.names else t.translate(numerals.DASHES) for t in self.tokens]

    def comparisons(self) -> list[tuple[Array, str]]:
        found, left = [], self.sum(0)
        while relation := self.take(*RELATIONS):
            right = self.sum(0)
            found.append((left - right, RELATIONS[relation]))
            left = right
        if self.tokens:
            raise self.unexpected()
        if not found:
            raise _Unreadable(f"it lacks one of ==, <= and >=. {FORM}")
        return found

    def sum(self, depth: int) -> Array:
        total = self.product(depth)
        while sign := self.take("+", "-"):
            total = total + (1 if sign == "+" else -1) * self.product(depth)
        return total

    def product(self, depth: int) -> Array:
        left = self.factor(depth)
        while operator := self.take("*", "/"):
            right = self.factor(depth)
            if right[:-1].any() and (operator == "/" or left[:-1].any()):
                raise _Unreadable(f"it is not linear. {FORM} Or make it an output, under [constraints].")
            left, right = (right, left) if right[:-1].any() else (left, right)
            left = left * right[-1] if operator == "*" else left / right[-1]
        return left

    def factor(self, depth: int) -> Array:
        if depth > MAX_DEPTH:
            raise _Unreadable(f"it is nested too deeply. {FORM}")
        if sign := self.take("+", "-"):
            return (1 if sign == "+" else -1) * self.factor(depth + 1)
        if self.take("("):
            inside = self.sum(depth + 1)
            if not self.take(")"):
                raise self.unexpected()
            return inside
        value = np.zeros(len(self.names) + 1)
        if name := self.take(*self.names):
            if not inputs.is_numeric(self.variables[self.names.index(name)]):
                raise _Unreadable(f"the options of {name} are not numbers, so leave it out.")
            value[self.names.index(name)] = 1
        elif self.tokens and (number := numerals.parse(self.tokens[-1])) is not None:
            self.tokens.pop()
            value[-1] = number
        else:
            raise self.unexpected()
        return value

    def take(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in wanted else None

    def unexpected(self) -> _Unreadable:
        if not self.tokens:
            return _Unreadable(f"it ends too soon. {FORM}")
        token = self.tokens[-1]
        if token.isidentifier() and token not in self.names:
            return _Unreadable(
                f"{quoted(token)} is no variable.{hint(token, self.names)} They are {listed(self.names)}."
            )
        return _Unreadable(f"{quoted(token)} is out of place in a linear rule. {FORM}")
