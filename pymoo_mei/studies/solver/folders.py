"""One attempt at one design: its folder, and what the files there say of how it went."""

import json
import os
import signal
import socket
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pymoo_mei.campaign.evaluations import DesignError
from pymoo_mei.running.supervisor import EXIT, JOB, RUNNING, STDERR, STDOUT
from pymoo_mei.studies.solver.outputs import last_lines

DESIGN, TAKEN = "design.json", ".taken"
RESERVED = (DESIGN, TAKEN, EXIT, JOB, RUNNING, STDERR, STDOUT)
SILENCE = 120.0  # seconds without a sign of life, after which a solver on another machine is given up
POLL = 0.1  # seconds between looks at a solver that an earlier run started
N_LINES = 6
# A solver that died of one of these while no run was watching was stopped by someone, and not by its design.
STOPS = [
    -getattr(signal, name) for name in ("SIGTERM", "SIGINT", "SIGHUP", "SIGKILL") if hasattr(signal, name)
]


@dataclass(frozen=True)
class Attempt:
    folder: Path

    @classmethod
    def new(cls, runs: Path, after: int) -> "Attempt":
        """Making a folder is atomic, so workers on any number of machines get different numbers."""
        runs.mkdir(parents=True, exist_ok=True)
        number = max([after, *(int(each.folder.name) for each in attempts(runs))])
        while True:
            number += 1
            with suppress(FileExistsError):
                (runs / f"{number:04d}").mkdir()
                return cls(runs / f"{number:04d}")

    def job(self) -> dict[str, Any]:
        """The design, the command and the solver's fingerprint. Empty if it was never started."""
        return self._read(JOB)

    def ending(self) -> dict[str, Any]:
        """Has the key "code", "timeout" or "cannot start". Empty if it is still running, or was stopped."""
        return self._read(EXIT)

    def has_ended_by_itself(self) -> bool:
        ending = self.ending()
        return "timeout" in ending or ending.get("code", STOPS[0]) not in STOPS

    def is_running(self) -> bool:
        import psutil

        owner = self._read(RUNNING)
        with suppress(OSError, psutil.Error):
            if owner and not self.ending() and owner["host"] != socket.gethostname():
                return time.time() - (self.folder / RUNNING).stat().st_mtime < SILENCE
            if owner and not self.ending():
                return bool(psutil.Process(owner["pid"]).cmdline()[-1:] == [owner["argument"]])
        return False

    def wait(self) -> None:
        while self.is_running():
            time.sleep(POLL)

    def take(self, run: str) -> bool:
        """Whether this `run` has not used the attempt before, as it has if it is now trying again."""
        is_first = self._read(TAKEN).get("run") != run
        (self.folder / TAKEN).write_text(json.dumps({"run": run}))
        return is_first

    def failure(self, what: str) -> DesignError:
        lines = [line for name in (STDOUT, STDERR) for line in last_lines(self.folder / name, N_LINES)]
        said = "Its last lines:\n  " + "\n  ".join(lines) if lines else "It printed nothing."
        return DesignError(f"The solver {what}, in {self.folder}. {said}", {"folder": Path(self.folder.name)})

    def _read(self, name: str) -> dict[str, Any]:
        with suppress(OSError, ValueError):
            if isinstance(found := json.loads((self.folder / name).read_bytes()), dict):
                return found
        return {}


def attempts(runs: Path) -> list[Attempt]:
    """In the order in which they were made."""
    names = (
        [name for name in os.listdir(runs) if name.isascii() and name.isdecimal()] if runs.is_dir() else []
    )
    return [Attempt(runs / name) for name in sorted(names, key=int)]


def key(design: dict[str, Any]) -> str:
    return json.dumps(design, sort_keys=True)


def by_design(runs: Path) -> dict[str, Attempt]:
    """The latest attempt at each design."""
    return {key(job["design"]): attempt for attempt in attempts(runs) if "design" in (job := attempt.job())}
