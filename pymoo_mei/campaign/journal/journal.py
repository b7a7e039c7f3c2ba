"""Keeping a run's events safe: in its journal, or failing that in a rescue file."""

import copy
import hashlib
import json
import logging
import os
import tempfile
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pymoo.core.population import Population

from pymoo_mei.campaign.evaluations import Evaluation
from pymoo_mei.campaign.events import Event
from pymoo_mei.campaign.journal import journal_file, records
from pymoo_mei.campaign.journal.journal_file import JournalError, JournalFile, Record
from pymoo_mei.campaign.journal.lock import Lock
from pymoo_mei.campaign.ledger import Ledger

logger = logging.getLogger("pymoo_mei")


def read_journal(path: str | os.PathLike[str], *, coarse: bool = False) -> Population:
    """Every evaluation in a journal, failures included. Safe while a run is writing to it.

    The Population can be handed to ``sampling=`` as a warm start. It holds the full evaluations, or with
    `coarse` those of the coarse model.
    """
    found = read_evaluations(Path(path), named=False)
    return Population([each.individual for each in found if each.design.is_coarse == coarse])


def read_evaluations(path: Path, *, named: bool = True) -> list[Evaluation]:
    """Every evaluation in a journal, full and coarse.

    With `named`, a study's journal of version 2 gives named outputs too, unlike in `read_journal`.
    """
    found = journal_file.read(path).records
    return records.replay(path, found, named=named).results if found else []


class Journal:
    """A run's events, and the file that keeps them.

    The events that the file lacks, which without a path is all, are the backlog. A rescue file is a whole
    journal: the file's records and then the backlog. Its name follows from the journal's, so that the next
    run finds it and moves the backlog to where it belongs.
    """

    def __init__(self, path: Path | None, name: str, ledger: Ledger) -> None:
        self._file = None if path is None else JournalFile(path)
        self._lock = None if self._file is None else Lock(self._file.path)
        self._variables, self._goals = ledger.variables, ledger.goals
        self._records = [records.header(name, ledger)]
        self._unencoded: list[Event] = []  # encoding waits until there is a file to write
        self._n_written = 0
        self._rescue: Path | None = None
        self._n_rescued = 0

    @property
    def path(self) -> Path | None:
        return None if self._file is None else self._file.path

    @property
    def is_ours(self) -> bool:
        """Whether no later run has taken the file over."""
        return self._lock is None or self._lock.is_latest

    def load(self, ledger: Ledger, follows_edits: bool) -> None:
        """Take over the file, and enter all that it holds in `ledger`. Nothing is written yet."""
        if self._file is None or self._lock is None:
            return
        path = self._file.path
        if path.is_dir():
            raise JournalError(f"journal={str(path)!r} is a folder. Name a file.")
        path.parent.mkdir(parents=True, exist_ok=True)
        self._lock.acquire()
        found = self._file.read()
        if not found:
            return
        records.check_same_problem(path, [record for _, record in found], self._records[0], follows_edits)
        self._records, self._n_written = [record for _, record in found], len(found)
        self._adopt_rescue(path)
        self._append(records.revision(self._records, ledger))
        records.replay(path, found + list(enumerate(self._records, 1))[len(found) :], ledger)

    def write(self, events: Sequence[Event] = (), *, insist: bool = False) -> None:
        """Store the backlog and `events`, or raise and forget `events`.

        With `insist` they join the backlog instead of being forgotten, and that is rescued.
        """
        if self._file is None or self._lock is None:
            self._unencoded += events
            return
        size = len(self._records)
        self._encode(events)
        try:
            self._lock.acquire()
            if self._n_written < len(self._records):
                self._file.append(self._records[self._n_written :])
            else:
                self._file.check_unchanged()
        except BaseException:
            if insist:
                self.rescue()
            else:
                self._records = self._records[:size]
            raise
        self._n_written = len(self._records)
        self._drop_rescue()

    def rescue(self) -> None:
        """Write a rescue file if there is a backlog, in the first folder that takes it."""
        self._encode(self._unencoded)
        self._unencoded = []
        if len(self._records) in (self._n_written, self._n_rescued):
            return
        for folder in _rescue_folders():
            with suppress(OSError):
                handle, name = tempfile.mkstemp(".jsonl", self._rescue_prefix(), folder)
                os.close(handle)
                try:
                    JournalFile(Path(name)).append(self._records)
                except BaseException:
                    os.unlink(name)
                    raise
                self._drop_rescue()
                self._rescue, self._n_rescued = Path(name), len(self._records)
                return

    def whereabouts(self) -> str:
        """A message that says which results are in which file, and how to go on."""
        n, kept, rescued = (
            sum(record.get("event") == "result" for record in self._records[:end])
            for end in (None, self._n_written, self._n_rescued)
        )
        if self._file is not None and kept == n:
            return f"The journal {self.path} holds every result. Run again to resume."
        facts = [] if self._file is None else [f"The journal {self.path} holds {kept} of the {n} results."]
        if rescued > kept:
            facts.append(f"{'All' if rescued == n else rescued} of them are saved in {self._rescue}.")
            if self._file is not None and self._can_adopt():
                facts.append("Mend the cause and run again, which moves them into the journal.")
            elif self._file is not None:
                facts.append("To resume, use that file in place of the journal.")
            else:
                facts.append(f"To resume, pass journal={str(self._rescue)!r}.")
        if (unsaved := self._records[max(self._n_written, self._n_rescued) :]) and max(kept, rescued) < n:
            facts.append("No file took the rest. They are in the error's partial_result, and here:")
            facts += [f"\n{json.dumps(record)}" for record in unsaved if record.get("event") == "result"]
        return " ".join(facts)

    def close(self) -> None:
        """Unlock the file."""
        if self._lock is not None:
            self._lock.release()

    def __copy__(self) -> "Journal":
        other = object.__new__(Journal)
        vars(other).update({name: copy.copy(value) for name, value in vars(self).items()})
        return other

    def _encode(self, events: Sequence[Event]) -> None:
        self._append([records.to_record(event, self._variables, self._goals) for event in events])

    def _append(self, new: list[Record]) -> None:
        """Add `new` records to the backlog, after an upgrade record if they need a later format version."""
        needed = max(map(records.version_needed, new), default=1)
        if needed > self._records[0]["version"] and all(r.get("version", 0) < needed for r in self._records):
            self._records.append({"event": "upgrade", "version": needed})
        self._records += new

    def _rescue_prefix(self) -> str:
        digest = hashlib.sha256(json.dumps([str(self.path), self._records[0]], sort_keys=True).encode())
        return f"pymoo-mei-{digest.hexdigest()[:12]}-"

    def _adopt_rescue(self, path: Path) -> None:
        """Take as the backlog what a rescue file of this journal holds beyond the journal itself."""
        for folder in _rescue_folders():
            for rescue in sorted(folder.glob(f"{self._rescue_prefix()}*.jsonl")):
                try:
                    if hasattr(os, "geteuid") and rescue.stat().st_uid != os.geteuid():
                        continue  # anyone can write to the temporary folder
                    saved = [record for _, record in journal_file.read(rescue).records]
                except (OSError, JournalError):
                    continue
                if saved[: len(self._records)] == self._records:
                    logger.warning("Moving the results saved in %s into %s.", rescue, path)
                    self._records, self._rescue, self._n_rescued = saved, rescue, len(saved)
                elif any(record not in self._records for record in saved):
                    warnings.warn(
                        f"{rescue} holds results that {path} lacks, but the two have parted ways. That "
                        "file is a whole journal: read its results with read_journal, or delete it.",
                        stacklevel=2,
                    )

    def _can_adopt(self) -> bool:
        """Whether the file is unchanged, so that the next run can move the rescued records into it."""
        assert self._file is not None
        try:
            self._file.check_unchanged()
        except (OSError, JournalError):
            return False
        return True

    def _drop_rescue(self) -> None:
        """Delete the rescue file, whose records are safe elsewhere, unless someone has since added to it."""
        rescue, size, self._rescue, self._n_rescued = self._rescue, self._n_rescued, None, 0
        with suppress(OSError, JournalError):
            if rescue is not None and len(journal_file.read(rescue).records) == size:
                rescue.unlink()


def _rescue_folders() -> list[Path]:
    folders: list[Path] = []
    for find in (tempfile.gettempdir, Path.home, Path.cwd):
        with suppress(OSError, RuntimeError):
            folders.append(Path(find()).resolve())
    return list(dict.fromkeys(folders))
