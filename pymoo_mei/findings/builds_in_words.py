"""What the summary and the report say of the best design's builds."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei._text import format_values, listed
from pymoo_mei.definition.goals import Goal
from pymoo_mei.findings.assessment import Assessment
from pymoo_mei.findings.pass_rates import FAILURE, PassRate
from pymoo_mei.findings.robustness import Robustness


class OutputSpread(NamedTuple):
    """A goal's predicted `values` (l, s) in each case of each build, and the share of builds that miss it."""

    goal: Goal
    values: Array
    failing: float

    @property
    def span(self) -> tuple[float, float]:
        """The values between which 90% of the builds lie in every case."""
        low, high = np.quantile(self.values, [0.05, 0.95], axis=1)
        return float(low.min()), float(high.max())


def spreads(found: Assessment) -> list[OutputSpread]:
    """Each goal's spread over the builds of the best design. Empty without a scatter."""
    if found.robustness is None:
        return []
    builds = found.robustness.builds
    return [
        OutputSpread(goal, goal.output(builds.signed[..., j]), float(builds.failing()[j]))
        for j, goal in enumerate(found.goals.each)
    ]


def percent(share: float, rounding: Callable[[float], int] = round) -> str:
    """A `share` as a percentage with one decimal, or with two if it is all but whole."""
    scale = 100 if 0.999 < share < 0.99995 else 10
    return f"{rounding(round(100 * scale * share, 6)) / scale:g}%"


def basis(found: Assessment) -> str:
    """The words that follow a value which stands for a design under the scatter, such as " at worst"."""
    scatter = found.scatter
    if not (scatter and found.has_models):
        return ""
    return " in its worse builds" if scatter.laws else " at worst" if scatter.listed else " today"


def design(found: Assessment, values: dict[str, Any]) -> str:
    """The `values` of an evaluation's variables, with those that are no part of the design set apart."""
    names = {found.variables.labels[i] for i in found.scatter.surroundings}
    own, others = ({k: x for k, x in values.items() if (k in names) == apart} for apart in (False, True))
    return format_values(own) + (f" (evaluated at {format_values(others)})" if others else "")


def lines(found: Assessment) -> list[str]:
    """Sentences on the pass rate of the best design, and on what lowers it. None without a scatter."""
    if (robust := found.robustness) is None:
        return []
    scatter, labels = found.scatter, found.variables.labels
    today = {labels[i]: found.variables.each[i].value(entry) for i, entry in scatter.given.items()}
    where = f" at every {listed(labels[i] for i in scatter.listed)}" if scatter.listed else ""
    where += f" with today's {format_values(today)}" if today else ""
    what = "all goals and constraints at once" if found.verdict else "the constraints"
    if scatter.laws:
        said = [
            f"Of its builds, {_rate(robust.rate)} are expected to meet {what}{where}. "
            f"The lower end {'meets' if found.holds else 'is short of'} the {percent(scatter.rate)} that is "
            "asked."
        ]
        if found.verdict and robust.rate.expected < scatter.rate and robust.constrained != robust.rate:
            said.append(f"{_rate(robust.constrained)} are expected to meet the constraints.")
    else:
        said = [f"The chance that it meets {what}{where} is {percent(robust.rate.expected)}."]
    said[0] += " This rests on the models."
    return [*said, *filter(None, [_causes(found, robust), _beyond_bounds(found)])]


def _beyond_bounds(found: Assessment) -> str:
    """A sentence on the variables whose builds often lie where nothing can be solved, if there are any."""
    scatter, space = found.scatter, found.planner.space
    values = scatter.values(space, row := found.data.rows[found.best], scatter.draws)
    shares = ((values < space.value_bounds[0]) | (values > space.value_bounds[1])).mean(axis=(0, 1))
    shares[space.idle(row[None])[0]] = 0.0
    names = listed(
        found.variables.labels[law.variable]
        for law in scatter.laws
        if shares[law.variable] > 1 - scatter.rate
    )
    return (
        f"Some builds lie beyond the bounds of {names}, where the models can only extrapolate."
        if names
        else ""
    )


def _rate(rate: PassRate) -> str:
    low, high = percent(rate.low, math.floor), percent(rate.high, math.ceil)
    return f"{percent(rate.expected)} (90% interval: {low} to {high})"


def _causes(found: Assessment, robust: Robustness) -> str:
    """The requirement that fails most often, and the tolerance that costs most."""
    if robust.weakest is None:
        return ""
    names = [*(f"{goal.label} {goal.text}" for goal in found.goals.each), *robust.builds.others]
    name, share = names[robust.weakest], float(robust.builds.failing()[robust.weakest])
    name = "The simulator" if name == FAILURE else name
    if not found.scatter.laws:
        return (
            f"{name} is the likeliest to fail, with a chance of {percent(share)}." if round(share, 3) else ""
        )
    text = (
        f"{name} fails most often: in {percent(share)} of builds."
        if round(share, 3)
        else f"{name} comes nearest to failing."
    )
    if robust.costliest is None:
        return text
    variable, without = found.variables.labels[robust.costliest.variable], percent(robust.rate_without)
    gain = "" if without == percent(robust.rate.expected) else f": without it, {without} would pass"
    return f"{text} The tolerance on {variable} costs most{gain}."
