"""The solver, as a function from a design to its outputs."""

import json
import subprocess
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from uuid import uuid4

from pymoo_mei.campaign.evaluations import OURS, DesignError, Measured, Stopped
from pymoo_mei.campaign.fidelity import UNMARKED, Fidelity
from pymoo_mei.running import slurm, supervisor
from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.solver import checks, folders, logs, templates
from pymoo_mei.studies.solver.command import Command, digest, refused
from pymoo_mei.studies.solver.folders import Attempt
from pymoo_mei.studies.solver.reading import Reading

SET_UP = OURS + "set-up"  # the other output that holds the fingerprints of how a result was made and read
GIVEN = OURS + "given formulas"  # and the one with the values that the known formulas had in its folder
SOON, SELDOM = 0.05, 2.0  # seconds between looks at a folder: a twentieth of the wait so far, within these
LAST_WORD = 60.0  # seconds to wait for SLURM to say why a job has ended
# How often in one run a design may be stopped from outside before it is given up: for any cause, and by the
# same limit of time or memory, which is likely to be met again.
MAX_STOPS, MAX_LIMITS = 10, 3
TIME_LIMITS = (slurm.STOPS["TIMEOUT"], slurm.STOPS["DEADLINE"], "was stopped by SIGXCPU")
MEMORY_LIMITS = (slurm.STOPS["OUT_OF_MEMORY"], "was stopped by SIGKILL")


class Halt(threading.Event):
    """An event that is set when the run is interrupted. A copy on another machine is never set."""

    def __reduce__(self) -> Any:
        return Halt, ()


@dataclass(frozen=True)
class Solver:
    """The study's solver, as a function that evaluates one design in a folder of its own.

    If it `resumes`, it first looks for an attempt at the design whose outcome was never passed on.

    That is one of this `run`'s own, whose worker was lost, or one of the `leftovers` of earlier runs, by
    design. New folders are numbered from after the `last` that a result names, which may have been deleted.

    An attempt of one `fidelity` is never taken for one of the other.
    """

    command: Command
    reading: Reading
    fidelity: Fidelity = UNMARKED
    resumes: bool = False
    leftovers: Mapping[str, Attempt] = field(default_factory=dict)
    last: int = 0
    run: str = field(default_factory=lambda: uuid4().hex)
    halt: Halt = field(default_factory=Halt)

    def __call__(self, design: dict[str, Any]) -> Measured:
        """Evaluate the `design`. Returns the outputs, and what is to be recorded with them."""
        try:
            attempt, child = self._unclaimed(design), None
            if is_new := attempt is None:
                attempt, child = self._start(design)
            assert attempt is not None
            attempt.take(self.run, passed_on=False)
            stop = self.watch(attempt, child, is_new=is_new)
            try:
                if stop:
                    raise self._after_stop(attempt, design, stop)
                return Measured(self.reading.read(attempt), self.record(attempt))
            except DesignError as error:
                raise DesignError(str(error), self.record(attempt), error.values) from None
            finally:
                attempt.take(self.run, passed_on=True, stop=stop)
        except OSError as error:  # a full disk, say, which is not the design's fault
            raise StudyError(
                f"A design's folder cannot be used: {error}. Mend that, and run again."
            ) from None

    @property
    def is_coarse(self) -> bool:
        return self.fidelity.is_coarse

    def for_python(self) -> "Solver":
        """The solver for a study's pymoo problem, whose folders are kept apart from those of the run."""
        return Solver(replace(self.command, runs=self.command.runs / "python"), self.reading, self.fidelity)

    def fingerprints(self) -> dict[str, str]:
        """Digests of what is run ("solver"), and of its time-out and SLURM options ("limits")."""
        settings = self.command.settings
        return {"solver": self.command.fingerprint(), "limits": digest([settings.timeout, settings.slurm])}

    def made_with(self, attempt: Attempt) -> dict[str, str]:
        """The `fingerprints` at the time of the attempt."""
        job = attempt.job()
        if "set-up" in job:
            return dict(job["set-up"])
        is_same = job.get("solver") == self.command.format_1_fingerprint()
        solver = self.command.fingerprint() if is_same else str(job.get("solver"))
        return {"solver": solver, "limits": digest([job.get("timeout"), None])}

    def record(self, attempt: Attempt) -> dict[str, Any]:
        """What is kept with an attempt's outcome. The limits are only kept if they have cut it short."""
        made, constants = self.made_with(attempt), attempt.job().get("constants")
        if "timeout" not in attempt.ending() and not attempt.stopped_by():
            del made["limits"]
        found = {"folder": Path(attempt.folder.name), SET_UP: made | self.reading.fingerprints()}
        if formulas := self.command.placeholders.formulas:
            found[GIVEN] = {name: x for name, x in attempt.given_values().items() if name in formulas}
        return found | ({"constants": constants} if constants else {})

    def watch(self, attempt: Attempt, child: "subprocess.Popen[bytes] | None", *, is_new: bool) -> str:
        """Wait until the `attempt` is over. Returns what has stopped it from outside, or an empty text."""
        job = slurm.Job.of(attempt.folder)
        try:
            state = self._wait(attempt, job, child)
        except BaseException:
            if job is None:  # a job outlives the run
                attempt.end()
            raise
        if attempt.has_succeeded() or "timeout" in attempt.ending():
            return ""
        if is_new:
            self._check_started(attempt, state)
        if cause := attempt.stopped_by():
            attempt.end()
        return slurm.STOPS.get(state) or (cause and f"was stopped by {cause}")

    def _wait(self, attempt: Attempt, job: slurm.Job | None, child: "subprocess.Popen[bytes] | None") -> str:
        """Wait for the `attempt` to end, and return the last state of its SLURM `job`, if that is needed.

        Only that state tells a failure from the effects of a cancellation.
        """
        begun, ended, was_idle = time.monotonic(), None, False
        while not self.halt.is_set():
            ended = ended or (time.monotonic() if attempt.ending() else None)
            if ended and (job is None or attempt.has_succeeded() or time.monotonic() - ended > LAST_WORD):
                if child is not None:
                    child.wait()
                return ""
            state = job.state(hurry=bool(ended)) if job else ""
            child = child if child is not None and child.poll() is None else None
            is_due = state not in slurm.ENDS if job else child is not None
            if not is_due and (attempt.give_up() or not attempt.is_running()):
                return state
            # What is left of a command whose outputs are all there is only a helper.
            if (is_idle := attempt.is_idle()) and not was_idle and self._is_complete(attempt):
                attempt.release()
            was_idle, pause = is_idle, min(max((time.monotonic() - begun) / 20, SOON), SELDOM)
            with suppress(subprocess.TimeoutExpired):
                (child or self.halt).wait(pause)
        raise Stopped("The run was interrupted.")

    def _is_complete(self, attempt: Attempt) -> bool:
        return not self.command.settings.wait_for and self.reading.has_all(attempt)

    def _check_started(self, attempt: Attempt, state: str) -> None:
        ending = attempt.ending()
        if reason := ending.get("cannot start"):
            remedy = "Check that it is a program, its #! line, and any file for its standard input."
            raise refused(self.command.steps[ending["step"]], f"it cannot be started ({reason}). {remedy}")
        is_refused = "code" in ending and not attempt.stopped_by() and self.command.settings.wait_for
        program = Path(attempt.job()["steps"][ending.get("step", 0)]["command"][0]).name if ending else ""
        if attempt.lacks_program() or (is_refused and program in checks.SUBMITTERS):
            attempt.mark_not_started()
            raise StudyError(
                f"{attempt.failure('could not be started')}\nNo design is blamed. Mend that, and run again."
            )
        if (
            state in ("FAILED", "COMPLETED")
            and not ending
            and not (attempt.folder / supervisor.STDOUT).exists()
        ):
            said = (
                " ".join(logs.last_lines(attempt.folder / slurm.LOG, folders.N_LINES))
                or "It left no message."
            )
            raise StudyError(
                f"The job for {attempt.folder} ended before its solver began. {said} The nodes need that "
                "folder, and this Python with pymoo-mei, under the same paths."
            )

    def _after_stop(self, attempt: Attempt, design: dict[str, Any], stop: str) -> Exception:
        """The exception for an attempt that was stopped from outside.

        It is `Stopped`, so that the design goes out again, unless that has been of no use too often.
        """
        stops = [stop, *(each.taken().get("stop") for each in self._own_attempts(design))]
        count, what = stops.count(stop), f"The solver in {attempt.folder} {stop}"
        if stop in MEMORY_LIMITS and count >= MAX_LIMITS:
            return attempt.failure(f"{stop} {count} times, so this design seems to need too much memory")
        if stop in TIME_LIMITS and count >= MAX_LIMITS:
            return StudyError(
                f"{what}, as that design has {count} times. Raise that limit, and run again. To have such a "
                "design count as failed, set a shorter timeout under [run]."
            )
        if sum(map(bool, stops)) >= MAX_STOPS:
            return StudyError(
                f"{what}. That design was stopped {MAX_STOPS} times. Find out why, and run again."
            )
        if stop.endswith(folders.FULL_QUEUE):
            self.halt.wait(slurm.SELDOM * count)
        return Stopped(f"{what}, so its design goes out again.")

    def _own_attempts(self, design: dict[str, Any]) -> list[Attempt]:
        jobs = ((each, each.job()) for each in folders.attempts(self.command.runs) if each.number > self.last)
        wanted = self.run, design, self.fidelity.cost
        return [
            each for each, job in jobs if (job.get("run"), job.get("design"), job.get("cost", 1)) == wanted
        ]

    def _unclaimed(self, design: dict[str, Any]) -> Attempt | None:
        """The latest attempt at the `design`, if this run has yet to pass its outcome on."""
        if not self.resumes:
            return None
        left = self.leftovers.get(folders.key(design, self.is_coarse))
        for attempt in [*([left] if left else []), *self._own_attempts(design)][-1:]:
            if attempt.taken().get("run") != self.run or not attempt.taken().get("passed on"):
                return attempt
        return None

    def _start(self, design: dict[str, Any]) -> "tuple[Attempt, subprocess.Popen[bytes] | None]":
        command, settings, mark = self.command, self.command.settings, uuid4().hex
        checks.check_programs(command)
        values = command.placeholders.of(design)
        steps, attempt = command.filled_steps(values, mark), Attempt.new(command.runs, self.last)
        for source, place in command.files():
            templates.write(source, attempt.folder / place, values)
        (attempt.folder / folders.DESIGN).write_text(json.dumps(values, indent=2) + "\n")
        job = {
            "design": design,
            "constants": command.placeholders.constants,
            **({"cost": self.fidelity.cost} if self.is_coarse else {}),
            "set-up": self.fingerprints(),
            "steps": steps,
            "timeout": settings.timeout,
            "wait_for": settings.wait_for,
            "queued": settings.slurm is not None,
            "mark": mark,
            "run": self.run,
            "home": str(command.home),
            "folder": str(attempt.folder),
        }
        supervisor.write(attempt.folder / supervisor.JOB, job)
        if settings.slurm is None:
            return attempt, supervisor.start(attempt.folder)
        slurm.submit(attempt.folder, command.slurm_options(values), self.halt)
        return attempt, None
