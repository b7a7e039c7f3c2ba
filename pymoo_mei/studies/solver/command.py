"""The study's command, as a function from a design to its outputs."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from pymoo_mei.campaign.variables import Variables
from pymoo_mei.running import processes
from pymoo_mei.studies.mistakes import StudyError, hint, refusal
from pymoo_mei.studies.settings import Settings, is_inside
from pymoo_mei.studies.solver import folders, supervisor, templates
from pymoo_mei.studies.solver.folders import Attempt, SolverError
from pymoo_mei.studies.solver.outputs import MissingOutput, read_outputs

POLL = 0.1  # seconds between looks at a solver that an earlier run started
SCRIPTS = {
    ".py",
    ".sh",
    ".bash",
    ".r",
    ".jl",
    ".m",
    ".pl",
    ".rb",
    ".js",
    ".jar",
    ".lua",
    ".tcl",
    ".ps1",
    ".bat",
}
HASHED = 2**20  # bytes of each file that go into the fingerprint


@dataclass(frozen=True)
class Solver:
    """`home` is the study's folder, and `runs` holds those of the designs.

    `leftovers` are attempts of earlier runs, by design. This `run` takes each once, in place of a new one.
    """

    home: Path
    settings: Settings
    variables: Variables
    outputs: tuple[str, ...]
    runs: Path
    leftovers: Mapping[str, Attempt] = field(default_factory=dict)
    run: str = ""

    def __call__(self, design: dict[str, Any]) -> tuple[dict[str, float], Path]:
        attempt = self.leftovers.get(folders.key(design))
        try:
            if attempt is None or not self._adopts(attempt):
                attempt = self._attempt(design)
            return self.read(attempt), attempt.folder.relative_to(self.runs)
        except OSError as error:  # a full disk, say, which is not the design's fault
            raise StudyError(
                f"A design's folder cannot be used: {error}. Mend that, and run again."
            ) from None

    def read(self, attempt: Attempt) -> dict[str, float]:
        """The outputs of an attempt that has ended."""
        ending = attempt.ending()
        if "timeout" in ending:
            raise attempt.failure(f"took over {ending['timeout']:g} seconds")
        if code := ending["code"]:
            raise attempt.failure(f"exited with code {code}" if code > 0 else f"was ended by signal {-code}")
        try:
            path = attempt.folder / (self.settings.results or supervisor.STDOUT)
            return read_outputs(path, self.outputs, self.settings.patterns)
        except MissingOutput as error:
            raise attempt.failure(str(error)) from None

    def outputs_of(self, attempt: Attempt) -> dict[str, float] | None:
        """None unless the attempt has ended, and well."""
        with suppress(SolverError, OSError):
            return self.read(attempt) if attempt.has_ended_by_itself() else None
        return None

    def check_templates(self) -> None:
        """Fill in everything, with the first of each variable's values and then with each odd option."""
        if not self.settings.command:
            raise StudyError(
                '[run] has no command. Add one, such as command = ["./solver", "input.dat"], or use '
                "`pymoo-mei suggest` with a table of results."
            )
        taken = {Path(name) for name in folders.RESERVED}
        first = {variable.name: variable.value(variable.low) for variable in self.variables.each}
        others = [
            {variable.name: option}
            for variable in self.variables.each
            for option in {type(o) if str(o).isascii() else o: o for o in variable.options}.values()
        ]
        for source, place in dict.fromkeys(self._files()):
            if place in taken:
                raise refusal(
                    "run.templates", str(place), "a design's folder has such a file already. Rename it."
                )
            taken |= {place} if source.is_file() else set()
            for change in ({}, *others):
                try:
                    templates.content(source, first | change)
                except OSError as error:
                    raise refusal(
                        "run.templates", str(place), f"{error.strerror}. Make it readable."
                    ) from None
        for argument, change in product(self.settings.command, ({}, *others)):
            templates.filled(argument, first | change, "run.command")
        for script in map(Path, self.settings.command[1:2]):
            is_lost = script not in taken and "{{" not in str(script) and not (self.home / script).exists()
            if script.suffix.lower() in SCRIPTS and is_lost and not script.is_absolute():
                remedy = f"there is no {self.home / script}.{hint(script.name, os.listdir(self.home))}"
                raise refusal("run.command", list(self.settings.command), f"{remedy} Check the path.")

    def program(self, name: str) -> str:
        """Where it is: among the design's own files, beside the study, or on the PATH."""
        if any(Path(name) == place for _, place in self._files()):
            return os.path.join(".", name)
        beside, is_bare = self.home / Path(name).expanduser(), Path(name).name == name
        if found := (shutil.which(name) if is_bare else None) or shutil.which(beside):
            return os.path.abspath(found)
        if name in ("python", "python3"):
            return sys.executable
        remedy = (
            f"there is no program {beside if not is_bare else name + ' on the PATH or beside the study'}."
        )
        if beside.is_file():
            remedy = f"{beside} may not be executed. Run chmod +x on it, or put its interpreter first."
        elif " " in name:
            remedy += " No shell is used, so make each argument an item of its own."
        else:
            remedy += f"{hint(Path(name).name, os.listdir(self.home))} Install it, or correct the path."
        raise refusal("run.command", list(self.settings.command), remedy)

    def sources(self) -> list[Path]:
        """The templates, and the other files beside the study that the command names."""
        named = [self.home / each for each in self.settings.command if self._is_beside(each)]
        return [path for path in (*named, *(source for source, _ in self._files())) if path.is_file()]

    def fingerprint(self) -> str:
        """Changes with the command and its `sources`."""
        digest = hashlib.sha256(json.dumps(self.settings.command).encode())
        for path in self.sources():
            with path.open("rb") as file:
                digest.update(file.read(HASHED))
        return digest.hexdigest()[:16]

    def _files(self) -> list[tuple[Path, Path]]:
        """What to copy, and where. A results file that a trial by hand has left must not pass for ours."""
        named = [
            each for each in self.settings.command[1:] if self._is_beside(each) and not self._stays(each)
        ]
        found = templates.files(self.home, [*self.settings.templates, *named], self.runs)
        stale = {Path(self.settings.results or "")} - set(map(Path, self.settings.templates))
        return [(source, place) for source, place in found if place not in stale]

    def _is_beside(self, argument: str) -> bool:
        """Whether it names a file of the study's, other than a template or one that a run makes."""
        own = [*self.settings.templates, *folders.RESERVED, self.settings.results or ""]
        if any(Path(argument).is_relative_to(name) for name in own if name) or os.path.isabs(argument):
            return False
        return os.path.isfile(self.home / argument)

    def _stays(self, argument: str) -> bool:
        """A script is used where it is, among its modules. Data is copied, lest the solver write to it."""
        if not self._is_beside(argument):
            return False
        with (self.home / argument).open("rb") as file:
            is_program = file.read(4).startswith((b"#!", b"\x7fELF"))
        return is_program or Path(argument).suffix.lower() in SCRIPTS or not is_inside(argument)

    def _adopts(self, attempt: Attempt) -> bool:
        if not attempt.take(self.run):
            return False
        while attempt.is_running():
            time.sleep(POLL)
        return attempt.has_ended_by_itself()

    def _attempt(self, design: dict[str, Any]) -> Attempt:
        if not self.settings.command:
            self.check_templates()
        name, *arguments = self.settings.command
        command = [self.program(templates.filled(name, design, "run.command"))] + [
            str(self.home / each) if self._stays(each) else templates.filled(each, design, "run.command")
            for each in arguments
        ]
        attempt = Attempt.new(self.runs)
        for source, place in self._files():
            templates.write(source, attempt.folder / place, design)
        (attempt.folder / folders.DESIGN).write_text(json.dumps(design, indent=2) + "\n")
        job = {
            "design": design,
            "command": command,
            "timeout": self.settings.timeout,
            "solver": self.fingerprint(),
        }
        (attempt.folder / supervisor.JOB).write_text(json.dumps(job))
        _supervise(attempt.folder)
        if reason := attempt.ending().get("cannot start"):
            remedy = f"{command[0]} cannot be started: {reason}. Check that it is a program, and its #! line."
            raise refusal("run.command", list(self.settings.command), remedy)
        if not attempt.ending():
            raise StudyError(f"The solver in {attempt.folder} was stopped from outside. Run again to resume.")
        return attempt


def _supervise(folder: Path) -> None:
    quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    child = subprocess.Popen(
        [sys.executable, supervisor.__file__, str(folder)], start_new_session=True, **quiet
    )
    processes.OUTLIVING.add(child.pid)
    try:
        child.wait()
    except BaseException:
        child.terminate()
        raise
    finally:
        processes.OUTLIVING.discard(child.pid)
