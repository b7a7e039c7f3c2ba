"""All that can happen in a run. The journal stores these events, and the ledger adds them up."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.evaluations import Design, Evaluation
from pymoo_mei.definition.outputs import Values
from pymoo_mei.search.iteration import SearchState
from pymoo_mei.targeting.strategies import DETOURS, Aim
from pymoo_mei.targeting.survey import Survey


@dataclass(frozen=True)
class Step:
    """One iteration in which the models chose designs. A batch is described by its first design.

    Attributes
    ----------
    n_eval : int
        Evaluations made before it.
    phase : {"reach", "converge", "widen"}
    ref_point : (m,) array
        The adapted target R^ that the criterion was given.
    ideal, nadir : (m,) arrays
        The estimates.
    line_uncertainty : float
    seconds : float
        Spent on fitting and searching.
    scouting : bool
        The design was a detour, so `ref_point` may be off the line.
    purpose : {"reach", "converge", "widen", "elsewhere", "fill"}
        The last two are detours from the phase: to another valley, or to fill the space. Journals of earlier
        releases say only "detour".
    """

    n_eval: int
    phase: str
    ref_point: Array
    ideal: Array
    nadir: Array
    line_uncertainty: float
    seconds: float
    scouting: bool
    purpose: str

    @classmethod
    def of(cls, n_eval: int, aim: Aim, survey: Survey, seconds: float) -> "Step":
        """The step that took this `aim` from this `survey`."""
        ideal, nadir, uncertainty = survey.ideal, survey.nadir, survey.line_uncertainty
        is_detour = aim.purpose in DETOURS
        return cls(
            n_eval,
            aim.phase(survey),
            aim.ref_point,
            ideal,
            nadir,
            uncertainty,
            seconds,
            is_detour,
            aim.purpose,
        )


@dataclass(frozen=True)
class Asked:
    """New designs. If the models chose them, `step` and `state` tell how.

    `small_start` is the size of the small start that they belong to, if they do.
    """

    designs: list[Design]
    ref_point: Array | None
    step: Step | None = None
    state: SearchState | None = None
    small_start: int | None = None


@dataclass(frozen=True)
class Abandoned:
    """The design of this `id` is given up, and waits for no result any more."""

    id: int


@dataclass(frozen=True)
class Corrected:
    """The evaluation of this `key` gets what is `measured` as its values, and `others` besides its own.

    With an `error` it becomes a failure.
    """

    key: int | str
    measured: Values
    others: Mapping[str, Any] = field(default_factory=dict)
    error: str | None = None


@dataclass(frozen=True)
class Revised:
    """The goals mean something else from here on, or the variables do. The results stay."""


@dataclass(frozen=True)
class Retracted:
    """The evaluation of this `key` is withdrawn."""

    key: int | str


Event = Asked | Evaluation | Abandoned | Corrected | Retracted | Revised
