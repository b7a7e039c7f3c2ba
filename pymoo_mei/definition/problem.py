"""A pymoo problem with named outputs and goals, and the design space of any pymoo problem."""

from functools import cached_property
from typing import Any

from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Choice, Integer, Real

from pymoo_mei.definition.goals import Goals
from pymoo_mei.definition.scatter_options import ScatterOptions
from pymoo_mei.definition.space_options import SpaceOptions, design_space
from pymoo_mei.definition.variables import Variable, Variables
from pymoo_mei.notices import Notice
from pymoo_mei.space.space import DesignSpace


class NamedProblem(ElementwiseProblem):
    """A pymoo problem with named outputs, their `goals`, and defaults for the options of our algorithms.

    A design is a dict, as `vars` says. But `xl` and `xu` are arrays, so that a plain NSGA-II runs too.
    """

    scatter = ScatterOptions()

    def __init__(
        self, variables: Variables, goals: Goals, options: SpaceOptions, noise: str | None, retries: int
    ) -> None:
        low, high = variables.space().value_bounds
        declared = {variable.name: _declared(variable) for variable in variables.each}
        super().__init__(vars=declared, xl=low, xu=high, n_obj=goals.n_obj, n_ieq_constr=goals.n_constr)
        self.variables, self.goals, self.options = variables, goals, options
        self.noise, self.retries = noise, retries

    @cached_property
    def space_and_notices(self) -> tuple[DesignSpace, list[Notice]]:
        return design_space(self.variables, self, self.options)

    @property
    def space(self) -> DesignSpace:
        return self.space_and_notices[0]

    def for_campaign(self) -> "NamedProblem":
        """The problem as our algorithms evaluate it. They propose only valid designs, and expect failures."""
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "space_and_notices"}


def space_of(problem: Any, options: SpaceOptions) -> tuple[Variables, DesignSpace, list[Notice]]:
    """The variables of any pymoo problem, and the space that it has under these `options`."""
    if not isinstance(problem, NamedProblem):
        variables = Variables.of(problem)
    elif all(value is None for value in options):
        return problem.variables, *problem.space_and_notices
    else:
        variables, pairs = problem.variables, zip(options, problem.options, strict=True)
        options = SpaceOptions(*(own if given is None else given for given, own in pairs))
    return variables, *design_space(variables, problem, options)


def _declared(variable: Variable) -> Any:
    if variable.kind == "choice":
        return Choice(options=list(variable.options))
    if variable.kind == "integer":
        return Integer(bounds=(int(variable.low), int(variable.high)))
    return Real(bounds=(variable.low, variable.high))
