"""One problem as a campaign takes it."""

from dataclasses import dataclass

from pymoo_mei.definition.goals import Goals
from pymoo_mei.definition.variables import Variables
from pymoo_mei.space.space import DesignSpace


@dataclass(frozen=True)
class Task:
    """The variables, the space of the designs that are allowed, and the goals.

    A journal records the `name`.
    """

    name: str
    variables: Variables
    space: DesignSpace
    goals: Goals
