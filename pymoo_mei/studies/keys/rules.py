"""Linear rules written as text. They are parsed, and never evaluated."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei._text import listed
from pymoo_mei.definition.variables import Variable
from pymoo_mei.space.rules import Rule
from pymoo_mei.studies.errors import refusal
from pymoo_mei.studies.keys import expressions
from pymoo_mei.studies.keys.expressions import BadExpression
from pymoo_mei.studies.text import hint, quoted

STRICT = 1e-8  # of its terms' size: the margin that keeps stepped variables off the edge of a < or >
FORM = 'Write a sum of variables times numbers, such as "2 * fibre <= resin".'


def linear_rules(texts: Any, variables: Sequence[Variable], constants: Mapping[str, Any]) -> list[Rule]:
    """A rule for each of the `texts` under the key `rules`."""
    if not isinstance(texts, list):
        raise refusal("rules", texts, 'give a list such as ["a + b == 1"], in square brackets.')
    return [_rule(f"rules[{i}]", text, variables, constants) for i, text in enumerate(texts)]


def _rule(key: str, text: Any, variables: Sequence[Variable], constants: Mapping[str, Any]) -> Rule:
    names = [variable.name for variable in variables]
    numbers = {name: value for name, value in constants.items() if not isinstance(value, str | bool)}

    def term(step: Any) -> Array:
        """A number or a name as the variables' coefficients, with a constant at their end."""
        if step in numbers:  # even if earlier results had it as a variable
            step = numbers[step]
        if step in names and not variables[names.index(step)].is_numeric:
            raise BadExpression(f"the options of {step} are not numbers, so leave it out.")
        if isinstance(step, str) and step not in names:
            raise BadExpression(
                f"{quoted(step)} is no variable.{hint(step, names)} They are {listed(names)}."
            )
        return np.array([*(name == step for name in names), 0 if step in names else step], float)

    try:
        sides, relations = expressions.parse(text, [*names, *numbers])
        if not relations:
            raise BadExpression("it lacks one of ==, <= and >=.")
        with np.errstate(all="ignore"):
            terms = [expressions.evaluate(steps, term, _linear) for steps in sides]
            rows = [_row(terms[i] - terms[i + 1], each, variables) for i, each in enumerate(relations)]
    except BadExpression as error:
        raise refusal(key, text, f"{error} {FORM}") from None
    A, lower, upper = map(np.array, zip(*rows, strict=True))
    return Rule(f"{key} = {quoted(text)}", lower, upper, A)


def _row(difference: Array, relation: str, variables: Sequence[Variable]) -> tuple[Array, float, float]:
    """The coefficients and the lower and upper limit that put `difference` in `relation` to 0.

    `difference` holds the coefficients and then a constant.
    """
    A, edge = difference[:-1], -difference[-1]
    if not np.isfinite(difference).all():
        raise BadExpression("it divides by 0, or holds a number that is too large.")
    if not A.any():
        raise BadExpression("no variable is left in it.")
    used = [(a, variable) for a, variable in zip(A, variables, strict=True) if a]
    if relation in ("<", ">") and all(variable.kind != "real" for _, variable in used):
        size = sum(abs(a) * np.abs(variable.value_bounds).max() for a, variable in used)
        edge += STRICT * size * (1 if relation == ">" else -1)
    return A, -np.inf if "<" in relation else edge, np.inf if ">" in relation else edge


def _linear(name: str, *terms: Array) -> Array:
    """The operation `name` applied to linear `terms`. It is refused if the result would not be linear."""
    varying = [bool(term[:-1].any()) for term in terms]
    if name in ("+", "-"):
        return np.asarray(expressions.apply(name, *terms))
    if not any(varying):
        return np.append(terms[0][:-1], expressions.apply(name, *(term[-1] for term in terms)))
    if name == "*" and not all(varying):
        return np.asarray(terms[varying.index(True)] * terms[varying.index(False)][-1])
    if name == "/" and not varying[1]:
        return np.asarray(terms[0] / terms[1][-1])
    raise BadExpression("it is not linear. Make it one of the [formulas], with a limit under [constraints].")
