"""What a run shows as it goes: a line for each result, and the table of all of them."""

import hashlib
import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pymoo_mei._text import format_values
from pymoo_mei.campaign.assessment import FEASIBLE, Entry
from pymoo_mei.findings.notices import Notice
from pymoo_mei.studies import history
from pymoo_mei.studies.algorithm import format_notices
from pymoo_mei.studies.entries import as_rows
from pymoo_mei.studies.spec import TABLE, StudySpec
from pymoo_mei.studies.tables.writing import encoded, save, to_csv

CHECKSUMS = ".evaluations.sha256"  # of the table as it was written last, and the time before

Say = Callable[[str], None]


@dataclass
class Progress:
    """The algorithm's callback. `watch` gets the results that are new, and may stop the run."""

    study: StudySpec
    say: Say
    watch: Callable[[list[Entry]], None] = lambda new: None
    troubles: set[str] = field(default_factory=set)

    def __call__(self, algorithm: Any) -> None:
        found, budget = self.save(algorithm), self.study.settings.budget
        members, n_given = list(algorithm.pop), algorithm.campaign.ledger.n_warm
        places = [members.index(each) for each in algorithm.off]
        for i in places:
            entry, count = found[i], i + 1 - n_given
            text = entry.error or format_values(entry.outputs, 5)
            status = "" if entry.status == FEASIBLE else f"{entry.status}: "
            turn = f"{count}/{budget}" if budget else count
            self.say(f"[{turn}] {entry.source}  {status}{text}")
        self.watch([found[i] for i in places])

    def notify(self, notice: Notice) -> None:
        if notice.kind != "failure":  # it gets its own line
            for text in format_notices([notice]):
                self.say(f"Note: {text}")

    def save(self, algorithm: Any) -> list[Entry]:
        """The journal has the results, so a table that a spreadsheet holds open does not stop the run."""
        algorithm.refresh()
        found = history.assess(self.study, algorithm.campaign)
        try:
            self._write(self.study.folder / TABLE, to_csv(as_rows(found)))
        except OSError as error:
            if str(error.strerror) not in self.troubles:
                self.troubles.add(str(error.strerror))
                self.say(
                    f"Note: {TABLE} cannot be written ({error.strerror}). The journal holds every result."
                )
        return found.entries

    def _write(self, path: Path, text: str) -> None:
        """A table that is not as we left it is the user's now, and is kept."""
        ours, old = [hashlib.sha256(encoded(text, marked=True)).hexdigest()], ""
        with suppress(FileNotFoundError):
            old = hashlib.sha256(path.read_bytes()).hexdigest()
            ours += path.with_name(CHECKSUMS).read_text(errors="replace").split()
        if old and old not in ours:
            names = (path.with_stem(f"{path.stem}-kept-{i}") for i in itertools.count(1))
            kept = path.rename(next(name for name in names if not name.exists()))
            self.say(
                f"Note: {TABLE} may have been edited, so it is kept as {kept.name}. Results that you have "
                "added "
                'count once they are in a table of your own, named by data = "…" at the top of the study.'
            )
        save(path.with_name(CHECKSUMS), f"{ours[0]} {old * (old in ours)}\n")
        save(path, text, marked=True)
