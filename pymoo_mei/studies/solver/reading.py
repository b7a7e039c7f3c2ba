"""Judging an attempt that has ended, and reading its outputs, by today's study."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pymoo_mei.campaign.evaluations import DesignError
from pymoo_mei.definition.outputs import Outputs
from pymoo_mei.running.supervisor import STDERR, STDOUT
from pymoo_mei.studies.errors import refusal
from pymoo_mei.studies.keys.settings import RunSettings
from pymoo_mei.studies.keys.sources import SOURCE_KEYS, OutputSource
from pymoo_mei.studies.solver import logs
from pymoo_mei.studies.solver.command import digest
from pymoo_mei.studies.solver.folders import Attempt
from pymoo_mei.studies.solver.logs import AmbiguousOutput, MissingOutput
from pymoo_mei.studies.solver.outputs import OutputReader
from pymoo_mei.studies.text import quoted

SUBMITTED = re.compile(r"Submitted batch job|Your job .* has been submitted|Job <\d+> is submitted")


@dataclass(frozen=True)
class Reading:
    """How an attempt is judged and its outputs are read. `sources` has one for each measured output."""

    sources: Mapping[str, OutputSource]
    settings: RunSettings

    @classmethod
    def of(cls, listings: Mapping[str, Any], known: Outputs, settings: RunSettings) -> "Reading":
        """The reading that the study's [outputs], given as `listings`, and its [run] describe."""
        for name, entry in listings.items():
            if name not in known.measured and entry.keys() & SOURCE_KEYS:
                remedy = "it is a variable or a formula, so it is not read from a file. Rename one."
                raise refusal(f"outputs.{name}", entry, remedy)
        return cls(
            {name: OutputSource.of(name, listings.get(name, {}), settings) for name in known.measured},
            settings,
        )

    @property
    def files(self) -> tuple[str, ...]:
        """The names of the files from which outputs are read. They may hold wildcards."""
        return tuple(dict.fromkeys(source.file for source in self.sources.values()))

    def fingerprints(self) -> dict[str, Any]:
        """Digests of what makes an attempt a failure ("judging"), and of each output's source ("reading")."""
        settings, codes = self.settings, {step.exit_codes for step in self.settings.steps} - {(0,)}
        rules = [
            settings.fail_on,
            settings.require,
            [step.exit_codes for step in settings.steps] if codes else [],
        ]
        return {
            "judging": digest(rules) if any(rules) else "",
            "reading": {name: digest(source.identity()) for name, source in self.sources.items()},
        }

    def read(self, attempt: Attempt) -> dict[str, float]:
        """The outputs of an attempt that has ended.

        Raises DesignError if it has failed. If it only lacks some outputs, that holds the others.
        """
        self.judge(attempt)
        values, errors = dict.fromkeys(self.sources, math.nan), []
        for name in self.sources:
            try:
                values[name] = self.value(attempt, name)
            except MissingOutput as error:
                errors.append(error)
        if not errors:
            return values
        if "timeout" in attempt.ending():
            raise _out_of_time(attempt)
        was_submitted = any(map(SUBMITTED.search, logs.last_lines(attempt.folder / STDOUT, 6)))
        remedy = ""
        if was_submitted and not self.settings.wait_for:
            remedy = " (if the command only submits a job, see wait_for, under [run])"
        cause = max(errors, key=lambda error: isinstance(error, AmbiguousOutput))
        raise DesignError(str(attempt.failure(f"{cause}{remedy}")), values=values)

    def reader(self, attempt: Attempt, name: str) -> OutputReader:
        return OutputReader(self.sources[name], attempt.folder, self.sources)

    def value(self, attempt: Attempt, name: str) -> float:
        """One output of the attempt, which is not judged. Raises MissingOutput if it is not there."""
        return self.reader(attempt, name).value()

    def is_ambiguous(self, attempt: Attempt) -> bool:
        """Whether some output can be read in two ways."""
        for name in self.sources:
            try:
                self.value(attempt, name)
            except (MissingOutput, OSError) as error:
                if isinstance(error, AmbiguousOutput):
                    return True
        return False

    def outputs_of(self, attempt: Attempt) -> dict[str, float] | None:
        """The attempt's outputs, or None unless it has ended well."""
        with suppress(DesignError, OSError):
            return None if attempt.stopped_by() else self.read(attempt)
        return None

    def has_all(self, attempt: Attempt) -> bool:
        """Whether the outputs are there, though the attempt may not have ended."""
        with suppress(MissingOutput, OSError):
            return all(self.value(attempt, name) is not None for name in self.sources)
        return False

    def judge(self, attempt: Attempt) -> None:
        """Raise DesignError if the time-out, the exit code, `fail_on` or `require` makes it a failure."""
        ending, job, settings = attempt.ending(), attempt.job(), self.settings
        if "timeout" in ending and not ending.get("idle"):
            raise _out_of_time(attempt)
        code, step, steps = ending["code"], ending.get("step", 0), job.get("steps", [job])
        # The codes that are allowed today can only redeem an attempt that had no more steps to run.
        is_last = step == len(steps) - 1 and settings.steps
        if code not in (settings.steps[-1].exit_codes if is_last else attempt.allowed_codes()):
            what = f"exited with code {code}" if code >= 0 else f"was ended by signal {-code}"
            program = re.split(r"[/\\]", steps[step]["command"][0])[-1]
            raise attempt.failure(f"{what} at step {step + 1}, {program}" if len(steps) > 1 else what)
        names = dict.fromkeys([STDOUT, STDERR, *self.files]) if settings.fail_on or settings.require else {}
        paths = [path for name in names for path in logs.matching(attempt.folder, name)]
        for pattern in settings.fail_on:
            if line := logs.line_with(pattern, paths):
                raise attempt.failure(f"printed {line}, which matches fail_on")
        for pattern in settings.require:
            if not logs.line_with(pattern, paths):
                raise attempt.failure(f"did not print {quoted(pattern)}, which is required")


def _out_of_time(attempt: Attempt) -> DesignError:
    return attempt.failure(f"took over {attempt.ending()['timeout']:g} seconds")
