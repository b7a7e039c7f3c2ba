"""One attempt at one design: its folder, and what the files there say of how it went."""

import json
import os
import re
import signal
import socket
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from pymoo_mei.campaign.evaluations import DesignError
from pymoo_mei.campaign.fidelity import Fidelity
from pymoo_mei.running import processes, slurm, supervisor
from pymoo_mei.running.supervisor import EXIT, IDLE, JOB, RELEASED, RUNNING, STDERR, STDOUT
from pymoo_mei.studies.solver.logs import last_lines

DESIGN, TAKEN = "design.json", ".taken"
RESERVED = (DESIGN, TAKEN, EXIT, JOB, RUNNING, STDERR, STDOUT, IDLE, RELEASED, slurm.ID)
SILENCE = 120.0  # seconds without a sign of life, after which a solver on another machine is given up
N_LINES = 6
# A solver that dies of one of these was stopped by someone. One that crashes gets others.
OUTSIDE = {
    int(getattr(signal, name)): name
    for name in ("SIGTERM", "SIGINT", "SIGHUP", "SIGKILL", "SIGUSR1", "SIGUSR2", "SIGXCPU")
    if hasattr(signal, name)
}
SHELLS = re.compile(r"not found|No such file|Permission denied|cannot execute|shared librar")
LAUNCHERS = re.compile(r"error: execve\(\)|unable to find the specified executable|execvp error on file")
QUEUE_LIMIT = re.compile(
    r"(?i)exceed.*limit|(max|grp)submit|maximum number of jobs|jobs are allowed|threshold reached"
)
FULL_QUEUE = "a queue that takes no more jobs"
WINDOWS_STOPS = {0xC000013A: "Ctrl-C", 0x40010004: "a log-off"}


@dataclass(frozen=True)
class Attempt:
    """One start of the solver for one design, known by the files in its `folder`."""

    folder: Path

    @classmethod
    def new(cls, runs: Path, after: int) -> "Attempt":
        """Make the next folder in `runs`, with a number above `after`.

        Making a folder is atomic, so workers on any number of machines get different numbers.
        """
        runs.mkdir(parents=True, exist_ok=True)
        number = max([after, *(each.number for each in attempts(runs))])
        while True:
            number += 1
            with suppress(FileExistsError):
                (runs / f"{number:04d}").mkdir()
                return cls(runs / f"{number:04d}")

    @property
    def number(self) -> int:
        return int(self.folder.name)

    def job(self) -> dict[str, Any]:
        """The design, the steps and the set-up's fingerprints. Empty if it was never started."""
        return self._read(JOB)

    def given_values(self) -> dict[str, Any]:
        """All that its solver could be told, by name: the design, the constants and the known formulas."""
        return self._read(DESIGN)

    @property
    def fidelity(self) -> Fidelity:
        return Fidelity.of(self.job().get("cost"))

    @property
    def is_coarse(self) -> bool:
        return self.fidelity.is_coarse

    def ending(self) -> dict[str, Any]:
        """How it ended, with the key "code", "timeout", "cannot start" or "stopped".

        It is empty while the solver runs, or if the attempt was lost.
        """
        found = self._read(EXIT)
        if "awaited until" in found and not supervisor.has_appeared(self.folder, self.job()["wait_for"]):
            return {"timeout": self.job()["timeout"]} if time.time() > found["awaited until"] else {}
        return found

    def allowed_codes(self) -> list[int]:
        """The exit codes that were allowed, at the time, for the step with which it ended."""
        return list(
            self.job().get("steps", [{"exit_codes": [0]}])[self.ending().get("step", 0)]["exit_codes"]
        )

    def has_succeeded(self) -> bool:
        return self.ending().get("code", "") in self.allowed_codes()

    def stopped_by(self) -> str:
        """What ended it from outside, if anything did. A script passes a signal on as 128 and its number."""
        ending = self.ending()
        if "timeout" in ending or self.has_succeeded():
            return ""
        if "code" not in ending:
            return str(ending.get("by") or OUTSIDE.get(ending.get("stopped", 0), "an unknown cause"))
        code = ending["code"]
        if self.lacks_program():
            return "a program that could not start"
        if self.job().get("wait_for") and QUEUE_LIMIT.search(self.last_words()):
            return FULL_QUEUE
        return OUTSIDE.get(-code) or OUTSIDE.get(code - 128) or WINDOWS_STOPS.get(code, "")

    def lacks_program(self) -> bool:
        """Whether a script or a launcher has said that it cannot start its own program."""
        code = self.ending().get("code")
        if code is None or self.has_succeeded():
            return False
        return bool(
            LAUNCHERS.search(self.last_words()) or (code in (126, 127) and SHELLS.search(self.last_words()))
        )

    def last_words(self) -> str:
        """The solver's last lines."""
        return "\n  ".join(
            line for name in (STDOUT, STDERR) for line in last_lines(self.folder / name, N_LINES)
        )

    def is_running(self) -> bool:
        """Whether its supervisor is alive, or the file that it awaits may yet come."""
        if self._read(EXIT):
            return not self.ending()
        owner = self._read(RUNNING)
        with suppress(OSError, psutil.Error):
            if owner.get("host") == socket.gethostname():
                return bool(psutil.Process(owner["pid"]).cmdline()[-1:] == [owner["argument"]])
            return "given up" not in owner and time.time() - (self.folder / RUNNING).stat().st_mtime < SILENCE
        return False

    def is_under_way(self) -> bool:
        """Whether it is running, or may still be in a queue."""
        job = slurm.Job.of(self.folder)
        return self.is_running() or (job is not None and not self.ending() and job.state() not in slurm.ENDS)

    def give_up(self) -> bool:
        """Keep an attempt that has not begun from ever beginning. Returns whether it was such a one."""
        with suppress(FileNotFoundError):
            return not self._read(EXIT) and supervisor.claim(self.folder, {"given up": True})
        return False

    def mark_not_started(self) -> None:
        """Record that it could not start, so that no later run takes its ending for the design's failure."""
        supervisor.write(self.folder / EXIT, {"cannot start": "its program is lacking or has refused"})

    def end(self) -> None:
        """End what is left of it on this machine."""
        owner = self._read(RUNNING)
        with suppress(psutil.Error):
            if owner.get("host") == socket.gethostname() and not self._read(EXIT) and self.is_running():
                processes.end([psutil.Process(owner["pid"])])
        if mark := self.job().get("mark"):
            processes.end(processes.marked(mark))

    def is_idle(self) -> bool:
        """Whether its command has returned, and the processes that it left behind are idle."""
        return (self.folder / IDLE).exists()

    def release(self) -> None:
        """Tell the supervisor not to wait for the processes that the command has left."""
        (self.folder / RELEASED).touch()

    def taken(self) -> dict[str, Any]:
        """The "run" that last watched it, whether it has "passed on" the outcome, and any "stop"."""
        return self._read(TAKEN)

    def take(self, run: str, *, passed_on: bool, stop: str = "") -> None:
        """Record that this `run` watches it, whether the outcome is `passed_on`, and what stopped it."""
        with suppress(FileNotFoundError):  # the user may have deleted the folder
            (self.folder / TAKEN).write_text(json.dumps({"run": run, "passed on": passed_on, "stop": stop}))

    def failure(self, what: str) -> DesignError:
        """The design's error, which says `what` the solver did and quotes its last lines."""
        said = f"Its last lines:\n  {lines}" if (lines := self.last_words()) else "It printed nothing."
        return DesignError(f"The solver {what}, in {self.folder}. {said}")

    def _read(self, name: str) -> dict[str, Any]:
        with suppress(OSError, ValueError):
            if isinstance(found := json.loads((self.folder / name).read_bytes()), dict):
                return found
        return {}


def attempts(runs: Path) -> list[Attempt]:
    """The attempts in the folder `runs`, in the order in which they were made."""
    names = (
        [name for name in os.listdir(runs) if name.isascii() and name.isdecimal()] if runs.is_dir() else []
    )
    return [Attempt(runs / name) for name in sorted(names, key=int)]


def key(design: dict[str, Any], is_coarse: bool) -> str:
    """A text that identifies a design together with its kind of evaluation."""
    return json.dumps([design, is_coarse], sort_keys=True)


def by_design(runs: Path) -> dict[str, Attempt]:
    """The latest attempt of each kind at each design."""
    return {
        key(job["design"], "cost" in job): each for each in attempts(runs) if "design" in (job := each.job())
    }
