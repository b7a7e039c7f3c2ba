"""What a run shows as it goes: a line for each result, and the table of all of them."""

import hashlib
import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pymoo_mei._text import format_values
from pymoo_mei.findings.assessment import COARSE, FEASIBLE, Assessment, Entry
from pymoo_mei.notices import Notice
from pymoo_mei.studies.algorithm import format_notices
from pymoo_mei.studies.entries import as_rows, with_costs
from pymoo_mei.studies.runs import history
from pymoo_mei.studies.spec import TABLE, StudySpec
from pymoo_mei.studies.tables.writing import encoded, save, to_csv

CHECKSUMS = ".evaluations.sha256"  # of the table as it was written last, and the time before

Say = Callable[[str], None]


@dataclass
class RunDisplay:
    """The algorithm's callback. The `watchers`, one for each kind, get new results and may stop the run."""

    study: StudySpec
    say: Say
    watchers: dict[bool, Callable[[list[Entry]], None]] = field(default_factory=dict)
    troubles: set[str] = field(default_factory=set)

    def __call__(self, algorithm: Any) -> None:
        found, budget = with_costs(self.save(algorithm)), self.study.settings.budget
        results = algorithm.campaign.evaluations
        members = [each.individual for each in results]
        places = [members.index(each) for each in algorithm.off]
        for i in places:
            entry, spent = (
                found[i].entry,
                sum(each.design.cost or 1 for each in history.own(results[: i + 1])),
            )
            text = entry.error or format_values(entry.outputs, 5)
            status = "" if entry.status == FEASIBLE else f"{entry.status}: "
            status = f"{COARSE}, " * (found[i].is_coarse and entry.status != COARSE) + status
            turn = f"{round(spent, 3):g}" + f"/{budget}" * bool(budget)
            self.say(f"[{turn}] {entry.source}  {status}{text}")
        for is_coarse, watch in self.watchers.items():
            watch([found[i].entry for i in places if found[i].is_coarse == is_coarse])

    def notify(self, notice: Notice) -> None:
        if notice.kind not in ("failure", "coarse failure"):  # each gets its own line
            for text in format_notices([notice]):
                self.say(f"Note: {text}")

    def save(self, algorithm: Any) -> Assessment:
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
        return found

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
