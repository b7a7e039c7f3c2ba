"""The solver, as a function from a design to its outputs."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pymoo_mei.campaign.evaluations import DesignError
from pymoo_mei.running import supervisor
from pymoo_mei.studies.mistakes import StudyError
from pymoo_mei.studies.solver import folders, templates
from pymoo_mei.studies.solver.command import Command
from pymoo_mei.studies.solver.folders import Attempt
from pymoo_mei.studies.solver.outputs import MissingOutput, read_outputs


@dataclass(frozen=True)
class Solver:
    """`leftovers` are attempts of earlier runs, by design. This `run` takes each once, before a new one.

    New folders are numbered from after the `last` one that a result names, which may have been deleted.
    """

    command: Command
    outputs: tuple[str, ...]
    leftovers: Mapping[str, Attempt] = field(default_factory=dict)
    run: str = ""
    last: int = 0

    def __call__(self, design: dict[str, Any]) -> tuple[dict[str, float], Path]:
        """The outputs, and the name of their folder."""
        attempt = self.leftovers.get(folders.key(design))
        try:
            if attempt is None or not self._adopts(attempt):
                attempt = self._attempt(design)
            return self.read(attempt), Path(attempt.folder.name)
        except OSError as error:  # a full disk, say, which is not the design's fault
            raise StudyError(
                f"A design's folder cannot be used: {error}. Mend that, and run again."
            ) from None

    def read(self, attempt: Attempt) -> dict[str, float]:
        """The outputs of an attempt that has ended."""
        ending, settings = attempt.ending(), self.command.settings
        if "timeout" in ending:
            raise attempt.failure(f"took over {ending['timeout']:g} seconds")
        if code := ending["code"]:
            raise attempt.failure(f"exited with code {code}" if code > 0 else f"was ended by signal {-code}")
        try:
            path = attempt.folder / (settings.results or supervisor.STDOUT)
            return read_outputs(path, self.outputs, settings.patterns)
        except MissingOutput as error:
            raise attempt.failure(str(error)) from None

    def outputs_of(self, attempt: Attempt) -> dict[str, float] | None:
        """None unless the attempt has ended, and well."""
        with suppress(DesignError, OSError):
            return self.read(attempt) if attempt.has_ended_by_itself() else None
        return None

    def _adopts(self, attempt: Attempt) -> bool:
        if not attempt.take(self.run):
            return False
        attempt.wait()
        return attempt.has_ended_by_itself()

    def _attempt(self, design: dict[str, Any]) -> Attempt:
        command = self.command
        command.check_program()
        values = command.placeholders.of(design)
        arguments, attempt = command.arguments(values), Attempt.new(command.runs, self.last)
        for source, place in command.files():
            templates.write(source, attempt.folder / place, values)
        (attempt.folder / folders.DESIGN).write_text(json.dumps(values, indent=2) + "\n")
        job = {"design": design, "command": arguments, "timeout": command.settings.timeout}
        (attempt.folder / supervisor.JOB).write_text(json.dumps({**job, "solver": command.fingerprint()}))
        supervisor.supervise(attempt.folder)
        if reason := attempt.ending().get("cannot start"):
            remedy = "Check that it is a program, and its #! line."
            raise command.refused(f"{arguments[0]} cannot be started: {reason}. {remedy}")
        if not attempt.ending():
            raise StudyError(f"The solver in {attempt.folder} was stopped from outside. Run again to resume.")
        return attempt
