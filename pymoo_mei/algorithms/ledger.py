"""The books of one run: what was asked for and what came back, kept in step with the journal."""

import copy
import os
import tempfile
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from pymoo_mei._arrays import Array
from pymoo_mei.algorithms import journal
from pymoo_mei.algorithms.evaluations import WARM, Design, Evaluation, read_outputs
from pymoo_mei.algorithms.journal_file import JournalFile, Record
from pymoo_mei.algorithms.result import Step
from pymoo_mei.algorithms.variables import Variables
from pymoo_mei.search.iteration import SearchState

# A result this close to a pending design, as a share of each range, is that design's: X is often
# rounded on its way through a file.
MATCH = 1e-4


class Ledger:
    """Every change is written to the journal, if there is one, before the call returns.

    Attributes
    ----------
    evaluations : list of Evaluation
        The warm start's, then the run's own.
    pending : dict
        Designs that are out, by the Individual that stands for each.
    unfinished : list of Design
        Designs that an interrupted run left without a result. They go out again first.
    """

    def __init__(self, problem: Any, variables: Variables, entropy: int) -> None:
        self.variables, self.entropy = variables, entropy
        self.sizes = (problem.n_obj, problem.n_ieq_constr)
        self.evaluations: list[Evaluation] = []
        self.pending: dict[Individual, Design] = {}
        self.unfinished: list[Design] = []
        self.trace: list[Step] = []
        self.state = SearchState()
        self.n_warm = self.next_id = self.iteration = 0
        self.file: JournalFile | None = None
        self._log = [journal.header(problem, variables, entropy)]  # of a run without a journal
        self._space = space = variables.space()
        self._slack = MATCH * np.where(space.free, space.width, np.abs(space.low)) * ~space.discrete

    @property
    def n_eval(self) -> int:
        return len(self.evaluations) - self.n_warm

    def rows(self) -> Array:
        return self._stack(evaluation.design for evaluation in self.evaluations)

    def outputs(self) -> Array:
        return np.array([e.outputs for e in self.evaluations]).reshape(-1, sum(self.sizes))

    def pending_rows(self) -> Array:
        return self._stack(self.pending.values())

    def population(self) -> Population:
        return Population([evaluation.individual for evaluation in self.evaluations])

    def resume(self, path: Path, ref_point: Array | None, *, seeded: bool) -> None:
        """Take over the journal at `path`, with all that it holds. Nothing is written yet."""
        self.file = JournalFile(path)
        records = self.file.open()
        if not records:
            return
        journal.check_same_problem(path, records[0][1], self._log.pop())
        past = journal.replay(path, records, self.variables)
        # A batch is journalled in the order in which it finishes, which is a matter of chance.
        for _, batch in groupby(past.evaluations, key=lambda e: e.design.iteration):
            self.evaluations += sorted(batch, key=lambda e: e.design.id)
        self.trace, self.state, self.unfinished = (
            past.trace,
            past.state,
            [*past.unfinished.values()],
        )
        self.next_id, self.iteration = past.next_id, past.iteration
        if not seeded:
            self.entropy = past.entropy
        if not np.array_equal(np.array(past.ref_point), np.array(ref_point)):
            self.state = SearchState(past.state.outputs, past.state.failure)
            stale = [design for design in self.unfinished if design.phase != "initial"]
            self.unfinished = [design for design in self.unfinished if design.phase == "initial"]
            self._log += [journal.abandon_record(design) for design in stale]

    def start(self) -> None:
        """Write what `resume` held back, now that the whole set-up is known to be good."""
        if self.file is not None:
            self.file.append(self._log)
            self._log = []

    def add_warm(self, individuals: list[Individual]) -> None:
        """Put earlier results first, except those that the journal holds already."""
        known = {_key(evaluation) for evaluation in self.evaluations}
        warm = []
        try:
            results = self._read(individuals)
        except ValueError as error:
            raise ValueError(f"sampling: {error}") from None
        for individual, row, F, G in results:
            design, own = Design(-1, row, phase=WARM), copy.deepcopy(individual)
            if np.isfinite(row).all():  # options in place of a journal's labels
                own.X = design.individual(self.variables).X
            warm.append(Evaluation.of(design, own, F, G))
        warm = [evaluation for evaluation in warm if _key(evaluation) not in known]
        self.evaluations, self.n_warm = warm + self.evaluations, len(warm)

    def reissue(self, count: int) -> list[Individual]:
        designs, self.unfinished = self.unfinished[:count], self.unfinished[count:]
        return self._hand_out(designs)

    def issue(
        self,
        rows: Array,
        phases: list[str],
        iteration: int,
        ref_point: Array | None,
        step: Step | None = None,
    ) -> list[Individual]:
        designs = [
            Design(self.next_id + i, row, iteration, phase)
            for i, (row, phase) in enumerate(zip(rows, phases, strict=True))
        ]
        if designs:
            self._write(journal.ask_record(designs, self.variables, ref_point, step, self.state))
            self.next_id += len(designs)
            self.trace += [step] if step else []
        return self._hand_out(designs)

    def record(self, individuals: Iterable[Individual], error: str | None = None) -> None:
        """Enter results, all or none. An Individual in the books counts again only with a new result."""
        places = {evaluation.individual: i for i, evaluation in enumerate(self.evaluations)}
        first = len(self.evaluations)
        for individual, row, F, G in self._read(list(dict.fromkeys(individuals))):
            if individual in places:
                old = self.evaluations[places[individual]]
                if np.array_equal(old.outputs, np.concatenate([F, G]), equal_nan=True):
                    continue
                stand_in = old.design.individual(self.variables)
                old_F, old_G = np.split(old.outputs, [len(F)])
                self.evaluations[places[individual]] = Evaluation.of(
                    old.design, stand_in, old_F, old_G, old.error
                )
                individual.data.pop("error", None)
            design = self._claim(individual, row)
            if design is None:
                design, self.next_id = Design(self.next_id, row), self.next_id + 1
            else:  # rounding must not carry a design that we asked for out of its bounds
                inside = np.clip(row, self._space.low, self._space.high)
                design = design.at(np.where(np.abs(inside - row) <= self._slack, inside, row))
            self.evaluations.append(Evaluation.of(design, individual, F, G, error))
        self._write(*(journal.result_record(e, self.variables) for e in self.evaluations[first:]))

    def sort_batch(self) -> None:
        """Put the results of the latest batch in the order in which they were asked for."""
        start, last = len(self.evaluations), self.evaluations[-1].design.iteration
        while start > self.n_warm and self.evaluations[start - 1].design.iteration == last:
            start -= 1
        self.evaluations[start:] = sorted(self.evaluations[start:], key=lambda e: e.design.id)

    def abandon(self, individuals: list[Individual]) -> None:
        rows = self.variables.rows(individual.X for individual in individuals)
        for individual, row in zip(individuals, rows, strict=True):
            design = self._claim(individual, row)
            if design is None:
                raise ValueError(f"The design {individual.X} is not pending, so cannot be abandoned.")
            self._write(journal.abandon_record(design))

    def take_back(self) -> None:
        """The pending designs will get no result from this run: hand them out again."""
        self.unfinished = [*self.pending.values(), *self.unfinished]
        self.pending = {}

    def rescue(self) -> Path:
        """The journal. A run without one gets one now, in the temporary folder."""
        if self.file is not None:
            return self.file.path
        handle, name = tempfile.mkstemp(prefix="pymoo-mei-", suffix=".jsonl")
        os.close(handle)
        file = JournalFile(Path(name))
        file.append(self._log)
        file.close()
        return file.path

    def close(self) -> None:
        if self.file is not None:
            self.file.close()

    def snapshot(self) -> "Ledger":
        """A copy that shares the evaluations themselves, which never change."""
        other = copy.copy(self)
        for name in ("evaluations", "pending", "unfinished", "trace", "file", "_log"):
            setattr(other, name, copy.copy(getattr(self, name)))
        return other

    def _read(self, individuals: list[Individual]) -> list[tuple[Individual, Array, Array, Array]]:
        rows = self.variables.rows(individual.X for individual in individuals)
        pairs = zip(individuals, rows, strict=True)
        return [(each, row, *read_outputs(each, *self.sizes)) for each, row in pairs]

    def _hand_out(self, designs: list[Design]) -> list[Individual]:
        out = {design.individual(self.variables): design for design in designs}
        self.pending |= out
        return list(out)

    def _claim(self, individual: Individual, row: Array) -> Design | None:
        """Take the pending or unfinished design that `individual` stands for, if any."""
        if individual in self.pending:
            return self.pending.pop(individual)
        waiting = [*self.pending.values(), *self.unfinished]
        offsets = np.abs(self._stack(waiting) - row)
        close = np.flatnonzero((offsets <= self._slack).all(axis=1))
        if not len(close):
            return None
        index = close[offsets[close].sum(axis=1).argmin()]
        if index < len(self.pending):
            return self.pending.pop(list(self.pending)[index])
        return self.unfinished.pop(index - len(self.pending))

    def _stack(self, designs: Iterable[Design]) -> Array:
        return np.array([design.row for design in designs]).reshape(-1, len(self.variables.each))

    def _write(self, *records: Record) -> None:
        if self.file is None:
            self._log += records
        elif records:
            self.file.append(records)


def _key(evaluation: Evaluation) -> bytes:
    values = np.concatenate([evaluation.design.row, evaluation.outputs])
    return np.nan_to_num(values).tobytes()
