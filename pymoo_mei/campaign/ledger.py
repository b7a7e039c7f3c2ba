"""The books of one run: the sum of its events."""

import copy
from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import groupby

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.budget import total_cost
from pymoo_mei.campaign.evaluations import FORMULAS, WARM, Design, Evaluation
from pymoo_mei.campaign.events import Abandoned, Asked, Corrected, Event, Retracted, Revised, Step
from pymoo_mei.definition.goals import Goals
from pymoo_mei.definition.variables import Variables
from pymoo_mei.search.iteration import SearchState


class Ledger:
    """The sum of a run's events. Anyone may read it. Only its campaign, or a journal's replay, changes it.

    Attributes
    ----------
    results : list of Evaluation
        The warm start's, then the run's own. `evaluations` are the full ones, and `coarse` the others.
    related : dict of lists of Evaluation
        Those of a similar problem. No event holds them.
    replaced : list of Evaluation
        Those that were corrected or retracted, as they were before.
    past_goals : list
        Each set of named goals that the journal holds, after the number of results that came before it.
    excused : set
        The Individuals of failures whose cause may have been removed since. No event holds this.
    waiting : dict
        By id, the designs that were asked for and have no result.
    pending : dict
        The waiting designs that are out, by the Individual that stands for each.
    small_start : int or None
        The size of the run's small start; 0 if it began with a fixed design, and None if it has not begun.
    revision : int
        Goes up whenever the evaluations change.
    """

    def __init__(self, variables: Variables, goals: Goals, entropy: int) -> None:
        self.variables, self.goals, self.entropy = variables, goals, entropy
        self.results: list[Evaluation] = []
        self.related: dict[str, list[Evaluation]] = {}
        self._by_kind: tuple[list[Evaluation], list[Evaluation]] | None = None
        self.waiting: dict[int, Design] = {}
        self.pending: dict[Individual, Design] = {}
        self.trace: list[Step] = []
        self.state = SearchState()
        self.ref_point: Array | None = None  # of the latest designs
        self.small_start: int | None = None
        self.n_warm = self.next_id = self.iteration = self.revision = 0
        self._places: dict[Individual, int] = {}
        self._finished: set[int] = set()
        self.replaced: list[Evaluation] = []
        self.past_goals: list[tuple[int, Goals]] = []
        self.excused: set[Individual] = set()

    @property
    def evaluations(self) -> list[Evaluation]:
        """The full results."""
        return self._full_and_coarse()[0]

    @property
    def coarse(self) -> list[Evaluation]:
        """The coarse results."""
        return self._full_and_coarse()[1]

    @property
    def n_eval(self) -> int:
        """The number of the run's own full evaluations."""
        return len(self.evaluations) - self.n_warm

    @property
    def own(self) -> list[Evaluation]:
        """The run's own results, full and coarse."""
        return [each for each in self.results if each.is_own]

    @property
    def designs(self) -> list[Design]:
        """The designs of the run's own results, and the pending ones."""
        return [*(each.design for each in self.own), *self.pending.values()]

    def cost(self, *, pending: bool = False) -> float:
        """The cost of the results in full evaluations, and if wanted that of the `pending` designs too."""
        return total_cost(
            [*(each.design for each in self.results), *(self.pending.values() if pending else ())]
        )

    @property
    def unfinished(self) -> list[Design]:
        """The designs that an interrupted run left without a result. They go out again first."""
        out = {design.id for design in self.pending.values()}
        return [design for design in self.waiting.values() if design.id not in out]

    def rows(self, among: list[Evaluation] | None = None) -> Array:
        """The rows (n, v) of the evaluations `among`, by default of the full ones."""
        return self.stack(each.design for each in (self.evaluations if among is None else among))

    def signed(self, among: list[Evaluation] | None = None) -> Array:
        """The signed outputs (n, k) of the same evaluations as `rows`. A pymoo problem's are its F and G."""
        among = self.evaluations if among is None else among
        found = [self.goals.signed(e.values) if self.goals.named else e.outputs for e in among]
        return np.array(found).reshape(-1, len(self.goals.each))

    def pending_rows(self) -> Array:
        return self.stack(self.pending.values())

    def stack(self, designs: Iterable[Design]) -> Array:
        """The rows (c, v) of the `designs`."""
        return np.array([design.row for design in designs]).reshape(-1, len(self.variables.each))

    def population(self) -> Population:
        """The Individuals of the full results."""
        return Population([evaluation.individual for evaluation in self.evaluations])

    def result_of(self, individual: Individual) -> Evaluation | None:
        """The result that this very `individual` shows, or None."""
        place = self._places.get(individual)
        return None if place is None else self.results[place]

    def completed(self, evaluation: Evaluation) -> Evaluation:
        """`evaluation` with `values` and `outputs` by today's formulas and goals, set on its Individual."""
        goals, measured = self.goals, evaluation.measured
        if not goals.outputs.measured:  # only the journal is at hand
            measured = {**measured, **evaluation.others.get(FORMULAS, {})}
        values, causes = goals.outputs.completed(evaluation.design.row, measured)
        values = {**values, **{name: np.nan for name in causes if name not in goals.names}}
        error = evaluation.error or goals.first_cause(causes)
        evaluation = replace(evaluation, values=values, outputs=goals.columns(values), error=error)
        evaluation.show(self.goals)
        return evaluation

    def apply(self, event: Event) -> None:
        """Bring the ledger up to date with one more `event`."""
        if isinstance(event, Asked):
            self._ask(event)
        elif isinstance(event, Abandoned):
            self._stop_waiting(event.id)
        elif isinstance(event, Evaluation):
            self._enter(event)
        elif isinstance(event, Revised):
            self.trace, self.state, self.ref_point = [], SearchState(), None
        else:
            self._amend(event)

    def sort_batches(self, *, only_last: bool = False) -> None:
        """Put each batch's results in the order in which they were asked for, however they arrived."""
        own = self.own
        batches = [list(batch) for _, batch in groupby(own, key=lambda e: e.design.iteration)]
        for batch in batches[-1:] if only_last else batches:
            batch.sort(key=lambda e: e.design.id)
        ordered = [evaluation for batch in batches for evaluation in batch]
        if ordered != own:
            self._rearrange(self.results[: -len(own)] + ordered)

    def drop_warm(self, repeats: Collection[Evaluation]) -> None:
        """Leave these results out of the warm start."""
        self._rearrange([each for each in self.results if each not in repeats])

    def __copy__(self) -> "Ledger":
        """A copy with lists, dicts and sets of its own. It shares the evaluations themselves."""
        other = object.__new__(Ledger)
        for name, value in vars(self).items():
            setattr(other, name, copy.copy(value) if isinstance(value, list | dict | set) else value)
        return other

    def _ask(self, event: Asked) -> None:
        for design in event.designs:
            self.waiting[design.id] = design
            self.next_id, self.iteration = max(self.next_id, design.id + 1), design.iteration
        self.ref_point = event.ref_point
        if self.small_start is None and event.step is None:
            self.small_start = event.small_start or 0
        if event.step is not None:
            self.trace.append(event.step)
            self.state = event.state or SearchState()

    def _stop_waiting(self, identity: int) -> None:
        if self.waiting.pop(identity, None) is not None:
            self.pending = {each: design for each, design in self.pending.items() if design.id != identity}

    def _enter(self, evaluation: Evaluation) -> None:
        design, individual = evaluation.design, evaluation.individual
        if design.phase == WARM:
            self.n_warm += not design.is_coarse
        elif design.id in self._finished:
            raise ValueError(f"design {design.id} already has a result")
        self._finished.add(design.id)
        self._stop_waiting(design.id)
        if individual in self._places:  # told again with other values, so the old result gets a new one
            place = self._places[individual]
            old = self.results[place]
            self._put(place, replace(old, individual=old.design.individual(self.variables)))
        self.next_id = max(self.next_id, design.id + 1)
        self.results.append(evaluation)
        self._put(len(self.results) - 1, evaluation)

    def _amend(self, event: Corrected | Retracted) -> None:
        place = next((i for i, e in enumerate(self.results) if e.key == event.key), None)
        if place is None:
            if isinstance(event.key, str):  # of a warm start that was not handed in this time
                return
            raise ValueError(f"design {event.key} has no result to change")
        old = self.results[place]
        self.replaced.append(old)
        if self.state.outputs is not None:  # errors against a wrong result must not widen the intervals
            without_errors = replace(self.state.outputs, errors=np.empty(0), n_judged=0)
            self.state = replace(self.state, outputs=without_errors)
        if isinstance(event, Corrected):
            self._put(
                place,
                replace(
                    old, measured=event.measured, error=event.error, others={**old.others, **event.others}
                ),
            )
        else:
            self._rearrange(self.results[:place] + self.results[place + 1 :])

    def _put(self, place: int, evaluation: Evaluation) -> None:
        self.results[place], self._places[evaluation.individual] = self.completed(evaluation), place
        self.revision, self._by_kind = self.revision + 1, None

    def _rearrange(self, results: list[Evaluation]) -> None:
        self.results, self._places = results, {each.individual: i for i, each in enumerate(results)}
        self.revision, self._by_kind = self.revision + 1, None
        self.n_warm = sum(evaluation.design.phase == WARM for evaluation in self.evaluations)

    def _full_and_coarse(self) -> tuple[list[Evaluation], list[Evaluation]]:
        if self._by_kind is None:
            self._by_kind = [], []
            for each in self.results:
                self._by_kind[each.design.is_coarse].append(each)
        return self._by_kind
