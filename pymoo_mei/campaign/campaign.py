"""One run: hand out designs, take results, give up or take back designs, correct a result."""

import copy
import math
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.individual import Individual

from pymoo_mei._arrays import Array
from pymoo_mei._signals import uninterrupted
from pymoo_mei.campaign import other_outputs, results
from pymoo_mei.campaign.admission import may_go_out
from pymoo_mei.campaign.budget import Budget
from pymoo_mei.campaign.evaluations import Design, Evaluation, Measured, Outcome, read_values, told_outputs
from pymoo_mei.campaign.events import Abandoned, Asked, Event, Retracted
from pymoo_mei.campaign.fidelity import Fidelity
from pymoo_mei.campaign.journal.journal import Journal
from pymoo_mei.campaign.knowledge import Settings
from pymoo_mei.campaign.ledger import Ledger
from pymoo_mei.campaign.planner import Planner
from pymoo_mei.campaign.start import Start, StartOptions, StartSize, fixed_size, start_size
from pymoo_mei.definition import limits
from pymoo_mei.definition.outputs import Values
from pymoo_mei.definition.space_options import scarcity
from pymoo_mei.definition.task import Task
from pymoo_mei.notices import Notice
from pymoo_mei.space.matching import first_of_each, same_designs
from pymoo_mei.space.rounding import tidied
from pymoo_mei.space.sampling import space_filling
from pymoo_mei.space.scatter import Scatter
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.targeting.strategies import Progress


class Retry(NamedTuple):
    """A design (v,) that may be evaluated again, and the failures that its result would replace."""

    row: Array
    failures: list[Evaluation]


class Campaign:
    """One run. Every change is in the journal before it is in the ledger.

    `deliver` may be called from any thread. It makes a result durable and leaves it in an inbox, which
    the run's own thread empties, so the ledger never changes under the planner or a callback.

    Parameters
    ----------
    task, settings, start
    journal : Path or None
        What it holds is taken over. It is not written to until `begin`.
    seed
        Anything that NumPy takes. If None, a journal supplies the random numbers.
    notify : callable or None
        Gets each `Notice`. By default they are warnings.
    follows_edits : bool
        The journal is a study's own, so it is taken over even if its variables or outputs were others.
    """

    def __init__(
        self,
        task: Task,
        settings: Settings,
        start: StartOptions,
        *,
        journal: Path | None = None,
        seed: Any = None,
        notify: Callable[[Notice], Any] | None = None,
        follows_edits: bool = False,
    ) -> None:
        entropy, space = int(np.random.default_rng(seed).integers(2**63)), task.space
        self.ledger = ledger = Ledger(task.variables, task.goals, entropy)
        self.planner = Planner(ledger, space, settings)
        self.journal = Journal(journal, task.name, ledger)
        self.write_errors: list[BaseException] = []  # those that writing the journal has raised
        self._mutex = threading.RLock()
        self._inbox: list[Event] = []
        self._handed: dict[Individual, Design] = {}
        self._running: set[Individual] = set()
        self._notify = notify
        self._notices: dict[Any, Notice] = {}  # by subject
        self._notified: set[Any] = set()  # subjects
        self._stragglers, self._closed = 0, False
        with _naming_option("sampling"):
            for each in start.results:
                ledger.apply(
                    self._with_notices(*results.warm_start(ledger, space, each, settings.coarse_cost))
                )
        with _naming_option("related"):
            ledger.related = {
                name: [ledger.completed(results.warm_start(ledger, space, each, None)[0]) for each in own]
                for name, own in start.related.items()
                if len(own)
            }
        try:
            self.journal.load(ledger, follows_edits)
        except BaseException:
            self.close()
            raise
        ledger.sort_batches()
        ledger.drop_warm(results.repeated_warm(ledger, space))
        if seed is not None:
            ledger.entropy = entropy

    def begin(self, start: StartOptions, size: StartSize) -> None:
        """Draw the initial design, and start the journal.

        Unfinished designs are dropped if they were for another target, or may no longer go out.
        """
        ledger, planner, unfinished = self.ledger, self.planner, self.ledger.unfinished
        if self.proposable is not self.space and self.space.pool is None:
            self.queue_notices(scarcity(self.proposable, np.random.default_rng(0)))
        planner.start = Start.of(planner, start, size.fixed)
        is_coarse = np.array([each.is_coarse for each in unfinished], dtype=bool)
        kept = may_go_out(planner, ledger.stack(unfinished), is_coarse)
        kept &= ~is_coarse | (planner.settings.coarse_cost is not None)
        if self._note_new_target():
            kept &= np.array([design.phase == "initial" for design in unfinished], dtype=bool)
        stale = [Abandoned(design.id) for design in compress(unfinished, ~kept)]
        with self._exclusive():
            self._commit(stale)

    def start_size(self, start: StartOptions, budget: float) -> StartSize:
        """The size of the start, if the run may spend this `budget` on designs of its own."""
        return start_size(self.planner, start, budget)

    @property
    def space(self) -> DesignSpace:
        """The designs that are allowed."""
        return self.planner.space

    @property
    def proposable(self) -> DesignSpace:
        """The allowed designs that also meet the known constraints."""
        return self.planner.proposable()

    @property
    def evaluations(self) -> list[Evaluation]:
        """All results, full and coarse: those that were given, and then the run's own."""
        return list(self.ledger.results)

    @property
    def own(self) -> list[Evaluation]:
        """The results that the run itself has made."""
        return self.ledger.own

    @property
    def replaced(self) -> list[Evaluation]:
        """The run's own results that were corrected or retracted, as they were before."""
        return [each for each in self.ledger.replaced if each.is_own]

    @property
    def n_related(self) -> int:
        return sum(map(len, self.ledger.related.values()))

    @property
    def pending(self) -> list[Individual]:
        """The designs that are out."""
        return list(self.ledger.pending)

    @property
    def unfinished(self) -> list[Design]:
        """The designs that an interrupted run left without a result. They go out again first."""
        return self.ledger.unfinished

    @property
    def n_initial(self) -> int:
        """The size of the full model's start, with the results that were given."""
        return self.planner.start.full.size

    @property
    def n_exploring(self) -> int:
        """The size of an initial design that fills the space. A small start has fewer designs than this."""
        return fixed_size(self.space, math.inf) if self.planner.start.is_small else self.n_initial

    def has_result(self, row: Array) -> bool:
        """Whether some full result stands for the design `row` (v,)."""
        return bool(same_designs(self.space, row[None], self.ledger.rows())[0])

    def is_pending(self, row: Array) -> bool:
        """Whether the design `row` (v,) is out."""
        return bool(same_designs(self.space, row[None], self.ledger.pending_rows())[0])

    def n_left_of_start(self, budget: Budget) -> tuple[int, int]:
        """How many designs of the start are still to go out: the user's own, which come first, and ours."""
        rows = np.vstack(self.planner.start_left(budget.remaining(self.cost(pending=True))))
        n_given = int(self.planner.start.is_given(self.planner, rows).sum())
        return n_given, len(rows) - n_given

    def cost(self, *, pending: bool = False) -> float:
        """What the results have cost in full evaluations, and if wanted the `pending` designs too."""
        return self.ledger.cost(pending=pending)

    def n_affordable(self, budget: Budget) -> int:
        """How many more designs may go out, if all are full ones."""
        room = limits.MAX_EVALUATIONS - len(self.ledger.results) - len(self.ledger.pending)
        return max(int(min(budget.n_left(self.cost(pending=True)), room)), 0)

    def hand_out(self, count: int, budget: Budget, iteration: int) -> list[Individual]:
        """Up to `count` designs: unfinished ones, the rest of the initial design, the models' choices."""
        self.apply_delivered()
        if not (count := min(count, self.n_affordable(budget))):
            return []
        self._closed, out = False, []
        try:
            if self.ledger.unfinished:
                with self._exclusive():
                    self._commit([])  # no evaluation starts unless the journal is ours and up to date
                    out += self._make_pending(self.ledger.unfinished[:count])
            for propose in (self.planner.initial_designs, self.planner.chosen_designs):
                remaining = budget.remaining(self.cost(pending=True))
                asked = propose(count - len(out), remaining, iteration) if len(out) < count else None
                if asked is not None:
                    out += self._record_asked(asked)
        except BaseException:
            self.take_back(out)
            raise
        return out

    def mark_pending(self, rows: Array, iteration: int) -> None:
        """Record the full designs `rows` (c, v) as pending. They went out some other way than `hand_out`."""
        fidelity = self.planner.settings.fidelity(is_coarse=False)
        if designs := [Design(-1, row, iteration, "initial", fidelity=fidelity) for row in rows]:
            self._record_asked(Asked(designs, self.planner.ref_point))

    def plan_retries(self, failures: Sequence[Evaluation]) -> list[Retry]:
        """The designs of these `failures` that could go out again in their place, the coarse ones first."""
        without = self.planner.with_ledger(copy.copy(self.ledger))
        for each in failures:
            without.ledger.apply(Retracted(each.key))
        found = []
        for is_coarse in (True, False):
            alike = [each for each in failures if each.design.is_coarse == is_coarse]
            rows = self.proposable.made_exact(self.ledger.rows(alike), np.random.default_rng(0))
            firsts = first_of_each(self.space, rows)
            for i in np.flatnonzero(may_go_out(without, rows, np.full(len(rows), is_coarse))).tolist():
                if self._waiting_for(rows[i], alike[i].design.fidelity) is None:
                    found.append(Retry(rows[i], list(compress(alike, firsts == firsts[i]))))
        return found

    def retry(self, planned: Retry, iteration: int) -> Individual:
        """Hand out a design again, and retract its failures in the same write. It takes over their cost."""
        fidelity = planned.failures[0].design.fidelity
        fidelity = fidelity if fidelity.is_coarse else self.planner.settings.fidelity(is_coarse=False)
        asked = Asked(
            [Design(-1, planned.row, iteration, "initial", fidelity=fidelity)], self.ledger.ref_point
        )
        self._closed = False
        return self._record_asked(asked, [Retracted(each.key) for each in planned.failures])[0]

    def aim_at(self, targets: Sequence[Array]) -> None:
        """Pursue these `targets` from now on, or none. Pending designs stay as they are."""
        with self._exclusive():
            ledger, planner = self.ledger, self.planner
            ledger.goals = ledger.goals.aiming_at(next(iter(targets), None))
            planner.settings = replace(planner.settings, further_targets=tuple(targets[1:]))
            ledger.revision += 1
            self._note_new_target()

    def set_scatter(self, scatter: Scatter) -> None:
        """Choose and judge designs under this `scatter` from now on. Pending ones stay as they are."""
        self.planner.set_scatter(scatter)

    def fix_variables(self, design: Any, variables: Sequence[int]) -> None:
        """Keep these `variables` at their values in `design`, in all designs that are chosen from now on."""
        self.planner.batch = self._with_fixed(design, variables)

    def n_designs_left(self, design: Any, variables: Sequence[int], most: int) -> int:
        """How many more designs there are, up to `most`, in which these `variables` are as in `design`."""
        space = self._with_fixed(design, variables)
        return len(space_filling(space, most, self.planner.taken(), np.random.default_rng(0)))

    def is_coarse(self, individual: Individual) -> bool:
        """Whether a design that was handed out is for the coarse model."""
        return self._handed[individual].is_coarse

    def mark_running(self, individuals: Iterable[Individual]) -> None:
        """Note that these pending designs are with this process's workers: no checkpoint waits for them."""
        self._running.update(individuals)

    def record_told(self, individuals: Iterable[Individual]) -> list[Individual]:
        """Record the results that the user has set, all or none. Returns those of no waiting design."""
        told = {each: told_outputs(each) for each in individuals}
        if all(self._is_recorded(each, outputs) for each, outputs in told.items()):
            return []
        with self._exclusive():
            ledger, space = self.ledger, self.planner.space
            fresh = [each for each, outputs in told.items() if not self._is_recorded(each, outputs)]
            owners = results.owners(ledger, space, fresh)
            unmatched = [each for each, owner in zip(fresh, owners, strict=True) if owner is None]
            cost = self.planner.settings.coarse_cost
            rows = tidied(space, ledger.variables.rows(each.X for each in unmatched))
            unasked = (
                self._new_design(row, Fidelity.told(each, cost), i)
                for i, (row, each) in enumerate(zip(rows, unmatched, strict=True))
            )
            reports = [
                (results.as_told(owner or next(unasked), each, cost), each, told[each], 1)
                for each, owner in zip(fresh, owners, strict=True)
            ]
            self._enter(reports, insist=False)
        return unmatched

    def deliver(self, individual: Individual, outcome: Outcome, attempts: int, *, late: bool = False) -> None:
        """Record what came back for a design that was handed out. The next `count` moves it into the ledger.

        If the journal fails, the result is rescued and counts all the same, and the error is raised.
        A `late` one is of an interrupted run, and is dropped if another run is evaluating the design.
        """
        with uninterrupted(), self._mutex:
            ledger, design = self.ledger, self._handed[individual]
            if late and (design.id not in {d.id for d in ledger.unfinished} or not self.journal.is_ours):
                return
            if design.id not in ledger.waiting:  # told by a callback meanwhile
                design = self._new_design(design.row, design.fidelity)
            self._enter([(design, individual, outcome, attempts)], insist=True)

    def apply_delivered(self) -> list[Individual]:
        """Move the results that have been delivered into the ledger, and return them."""
        if not self._inbox:
            return []
        with uninterrupted(), self._mutex:
            return self._empty_inbox()

    def sort_last_batch(self) -> None:
        """Put the last batch's results in the order asked for, so that timing cannot change a seeded run."""
        self.ledger.sort_batches(only_last=True)

    def take_back(self, individuals: Iterable[Individual]) -> None:
        """Make these pending designs unfinished, so that they go out again. No result will come for them."""
        with self._exclusive():
            for individual in individuals:
                self.ledger.pending.pop(individual, None)
                self._running.discard(individual)

    def abandon(self, individuals: list[Individual]) -> None:
        """Give up waiting designs for good. One that is being evaluated, or has a result, is refused."""
        with self._exclusive():
            individuals = list(dict.fromkeys(individuals))
            owners = results.owners(self.ledger, self.planner.space, individuals)
            for individual, owner in zip(individuals, owners, strict=True):
                if owner is None or self.ledger.result_of(individual):
                    raise ValueError(f"The design {individual.X} is not pending, so cannot be abandoned.")
                if owner.id in {self._handed[each].id for each in self._running}:
                    raise ValueError(
                        f"The design {individual.X} is being evaluated. Retract its result later."
                    )
            self._commit([Abandoned(owner.id) for owner in owners if owner])

    def correct(self, design: Any, F: Any, G: Any, H: Any) -> None:
        """Replace any of the F, G and H of a result; None keeps the old values."""
        with self._exclusive():
            ledger = self.ledger
            old = results.lookup(ledger, self.planner.space, design)
            values = results.corrected(old, {"F": F, "G": G, "H": H}, ledger.goals)
            self._commit([results.correction(ledger.goals, old, values, {})])

    def amend(
        self, individual: Individual, values: Values, others: Mapping[str, Any], error: str | None
    ) -> None:
        """Replace the named outputs and the `error` of a result or a failure, and add to its other ones."""
        with self._exclusive():
            old = results.lookup(self.ledger, self.planner.space, individual)
            self._commit([replace(results.correction(self.ledger.goals, old, values, others), error=error)])

    def excuse(self, failures: Iterable[Evaluation]) -> None:
        """Stop the search from avoiding these `failures`, whose cause may have been removed."""
        with self._exclusive():
            self.ledger.excused = {each.individual for each in failures}
            self.ledger.revision += 1

    def mark_unfinished(self, row: Array, fidelity: Fidelity) -> None:
        """Record the design `row` (v,) as unfinished, unless it is waiting. Its evaluation is under way."""
        with self._exclusive():
            ledger = self.ledger
            if self._waiting_for(row, fidelity) is None:
                design = replace(self._new_design(row, fidelity), iteration=max(ledger.iteration, 1))
                self._commit([Asked([replace(design, phase="initial")], ledger.ref_point)])

    def adopt(self, evaluations: Iterable[Evaluation]) -> None:
        """Make results of another journal the run's own, whatever variables their designs `X` had."""
        for each in evaluations:
            with self._exclusive():
                design = self._design_of(self.ledger.variables.row_of(each.X), each.design.fidelity)
                individual = design.individual(self.ledger.variables)
                self._commit([replace(each, design=design, individual=individual)])

    def add_result(self, row: Array, fidelity: Fidelity, measured: Measured) -> None:
        """Record a result for the design `row` (v,) that no run took in. It settles an unfinished design."""
        with self._exclusive():
            design = self._design_of(row, fidelity)
            self._enter([(design, design.individual(self.ledger.variables), measured, 1)], insist=False)

    def accept_edits(self, individuals: Iterable[Individual]) -> None:
        """Record as corrections any changes that a callback has made to the F, G or H of these results.

        pymoo lets callbacks rewrite those, but here a result is stored before its callbacks run.
        """
        for each in individuals:
            if self.ledger.result_of(each) and not self._is_recorded(each, told_outputs(each)):
                self.correct(each, each.F, each.G, each.H)

    def retract(self, design: Any) -> None:
        """Withdraw the result of a `design`, which is an Individual or its X."""
        with self._exclusive():
            self._commit([Retracted(results.lookup(self.ledger, self.planner.space, design).key)])

    def queue_notices(self, notices: Iterable[Notice]) -> None:
        """Keep the `notices` until `give_notices`. A later one replaces an earlier one on its subject."""
        self._notices |= {notice.subject: notice for notice in notices}

    def give_notices(self, doubts: Iterable[Notice] = ()) -> None:
        """Pass on the `doubts` and all that was noted, each once.

        Call it when the results are safe: it may raise.
        """
        self.queue_notices([*doubts, *self.planner.troubles])
        for subject in [subject for subject in self._notices if subject not in self._notified]:
            self._notified.add(subject)
            self.notify(self._notices[subject])

    def notify(self, notice: Notice) -> None:
        """Pass on a `notice` at once: to the caller's `notify`, or else as a warning."""
        if self._notify is None:
            warnings.warn(notice, stacklevel=5)
        else:
            self._notify(notice)

    def rescue(self) -> str:
        """Save the results that are in no file yet, and say which are where."""
        with uninterrupted(), self._mutex:
            if self.write_errors:
                with suppress(Exception, KeyboardInterrupt):  # the trouble may have passed
                    self.journal.write()
            self.journal.rescue()
            return self.journal.whereabouts()

    def expect_stragglers(self, change: int) -> None:
        """Add `change` to the count of evaluations that outlast their run. They keep the journal locked."""
        with self._mutex:
            self._stragglers += change
            if self._closed:
                self.close()

    def close(self) -> None:
        """Unlock the journal. Any later change locks it again."""
        with self._mutex:
            self._closed = True
            if not self._stragglers:
                self.journal.close()

    def snapshot(self) -> "Campaign":
        """A copy of the campaign as it stands. It shares the evaluations, and holds no lock."""
        other = object.__new__(Campaign)
        with self._mutex:
            vars(other).update(vars(self), _mutex=threading.RLock(), write_errors=[], _stragglers=0)
            for name in ("ledger", "journal", "_inbox", "_running", "_notices", "_notified"):
                setattr(other, name, copy.copy(getattr(self, name)))
            other._handed = dict(self.ledger.pending)
        other.planner = self.planner.with_ledger(other.ledger)
        return other

    def __getstate__(self) -> dict[str, Any]:
        """The state for a checkpoint. Running designs become unfinished, since they will not report to it."""
        other = self.snapshot()
        for individual in other._running:
            other.ledger.pending.pop(individual, None)
        return {**vars(other), "_mutex": None, "_running": set()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _mutex=threading.RLock())

    def _note_new_target(self) -> bool:
        """Whether the latest designs were for another target. The search's progress then starts afresh."""
        ledger = self.ledger
        is_new = not np.array_equal(np.array(ledger.ref_point), np.array(self.planner.ref_point))
        ledger.state = replace(ledger.state, progress=Progress()) if is_new else ledger.state
        return is_new

    def _with_fixed(self, design: Any, variables: Sequence[int]) -> DesignSpace:
        return self.planner.proposable().with_fixed(self.ledger.variables.rows([design])[0], variables)

    def _enter(self, reports: Sequence[tuple[Design, Individual, Outcome, int]], *, insist: bool) -> None:
        """Turn outcomes into evaluations, and write those to the journal and the inbox."""
        evaluations = []
        for design, individual, outcome, attempts in reports:
            if isinstance(outcome, BaseException):
                raise outcome  # the machinery's failure says nothing about the design
            found = results.evaluation(self.ledger, self.planner.space, design, individual, outcome, attempts)
            evaluations.append(self._with_notices(*found))
        if evaluations:
            self._commit(results.with_warm_copies(self.ledger, self.space, evaluations), insist=insist)

    def _commit(self, events: Sequence[Event], *, insist: bool = False) -> None:
        """Write `events` to the journal and then the inbox. With `insist` they count even if that fails."""
        try:
            self.journal.write(events, insist=insist)
        except BaseException as error:
            self.write_errors.append(error)
            self._inbox += events if insist else []
            raise
        self._inbox += events

    @contextmanager
    def _exclusive(self) -> Iterator[None]:
        """Hold the mutex, with the ledger up to date before the block and after it. For the run's thread."""
        with uninterrupted(), self._mutex:
            self._empty_inbox()
            yield
            self._empty_inbox()

    def _empty_inbox(self) -> list[Individual]:
        events, self._inbox = self._inbox, []
        for event in events:
            self.ledger.apply(event)
        self._running &= self.ledger.pending.keys()
        return [event.individual for event in events if isinstance(event, Evaluation)]

    def _record_asked(self, asked: Asked, retracted: Sequence[Retracted] = ()) -> list[Individual]:
        """Give the `asked` designs their ids, store them with the `retracted`, and make them pending."""
        with self._exclusive():
            first = self.ledger.next_id
            designs = [replace(design, id=first + i) for i, design in enumerate(asked.designs)]
            self._commit([replace(asked, designs=designs), *retracted])
            return self._make_pending(designs)

    def _make_pending(self, designs: list[Design]) -> list[Individual]:
        out = {design.individual(self.ledger.variables): design for design in designs}
        self.ledger.pending |= out
        self._handed |= out
        return list(out)

    def _new_design(self, row: Array, fidelity: Fidelity, offset: int = 0) -> Design:
        """A design that was never asked for, with the next free id, or with one that is `offset` further."""
        inbox = (event.design.id + 1 for event in self._inbox if isinstance(event, Evaluation))
        return Design(max([self.ledger.next_id, *inbox]) + offset, row, fidelity=fidelity)

    def _waiting_for(self, row: Array, fidelity: Fidelity) -> Design | None:
        """The waiting design that is the same as `row` (v,), and like `fidelity` full or coarse; or None."""
        alike = [each for each in self.ledger.waiting.values() if each.is_coarse == fidelity.is_coarse]
        (same,) = same_designs(self.space, row[None], self.ledger.stack(alike))
        return alike[same[0]] if same else None

    def _design_of(self, row: Array, fidelity: Fidelity) -> Design:
        """The design to which a result at `row` belongs: one that waits for it, or else a new one."""
        waiting = self._waiting_for(row, fidelity)
        return self._new_design(row, fidelity) if waiting is None else waiting.at(row)

    def _is_recorded(self, individual: Individual, told: Mapping[str, Any]) -> bool:
        """Whether the ledger has this very result, told through this Individual or a copy of it."""
        ledger, handed = self.ledger, self._handed.get(individual)
        known = ledger.result_of(individual)
        if known is None and handed is not None and handed.id not in ledger.waiting:
            known = next((each for each in ledger.results if each.key == handed.id), None)
        values = read_values(told, ledger.goals)
        if known is None:
            return False
        values = dict(ledger.goals.outputs.completed(known.design.row, values)[0])
        return np.array_equal(known.outputs, ledger.goals.columns(values), equal_nan=True)

    def _with_notices(self, evaluation: Evaluation, clashes: list[Notice]) -> Evaluation:
        """The `evaluation`, after noting its `clashes` and any outputs that the journal cannot store."""
        unstorable = other_outputs.unstorable(evaluation.others) if self.journal.path else []
        self.queue_notices([*clashes, *unstorable])
        return evaluation


@contextmanager
def _naming_option(option: str) -> Iterator[None]:
    """Put the `option`'s name before the message of a ValueError from the block."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{option}: {error}") from None
