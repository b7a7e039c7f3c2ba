"""The study's command: which program runs, with which arguments, among which files."""

import hashlib
import json
import os
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from pymoo_mei.campaign.variables import Variable
from pymoo_mei.studies.mistakes import StudyError, hint, refusal
from pymoo_mei.studies.settings import Settings, is_inside
from pymoo_mei.studies.solver import folders, templates

SCRIPTS = (".py", ".sh", ".bash", ".r", ".jl", ".m", ".pl", ".rb", ".js", ".jar", ".lua", ".tcl", ".ps1")
HASHED = 2**20  # bytes of each file that go into the fingerprint


@dataclass(frozen=True)
class Command:
    """`home` is the study's folder, and `runs` holds those of the designs."""

    home: Path
    settings: Settings
    runs: Path
    placeholders: templates.Placeholders

    def arguments(self, design: dict[str, Any]) -> list[str]:
        """The program first."""
        program, *rest = self._given()
        return [self._program(templates.filled(program, design, "run.command"))] + [
            str(self.home / each)
            if self._is_used_in_place(each)
            else templates.filled(each, design, "run.command")
            for each in rest
        ]

    def files(self) -> list[tuple[Path, Path]]:
        """What to copy, and where. A results file that a trial by hand has left must not pass for ours."""
        named = [
            each
            for each in self.settings.command[1:]
            if self._names_own_file(each) and not self._is_used_in_place(each)
        ]
        found = templates.files(self.home, [*self.settings.templates, *named], self.runs)
        stale = {Path(self.settings.results or "")} - set(map(Path, self.settings.templates))
        return [(source, place) for source, place in dict.fromkeys(found) if place not in stale]

    def sources(self) -> list[Path]:
        """The templates, and the other files beside the study that the command names."""
        named = [self.home / each for each in self.settings.command if self._names_own_file(each)]
        return [path for path in (*named, *(source for source, _ in self.files())) if path.is_file()]

    def fingerprint(self) -> str:
        """Changes with the command, its `sources`, the constants, and how its outputs are read."""
        settings = self.settings
        digest = hashlib.sha256(json.dumps([settings.command, settings.results, settings.patterns]).encode())
        if constants := self.placeholders.constants:
            digest.update(json.dumps(constants).encode())
        for path in self.sources():
            with path.open("rb") as file:
                digest.update(file.read(HASHED))
        return digest.hexdigest()[:16]

    def check(self, variables: Sequence[Variable]) -> None:
        """Fill in everything, with the first of each variable's values and then with each odd option."""
        first = {variable.name: variable.value(variable.low) for variable in variables}
        designs = [first] + [
            first | {variable.name: option}
            for variable in variables
            for option in {type(o) if str(o).isascii() else o: o for o in variable.options}.values()
        ]
        designs = [self.placeholders.of(design, strict=False) for design in designs]
        for argument, design in product(self._given(), designs):
            templates.filled(argument, design, "run.command")
        taken = set(map(Path, folders.RESERVED))
        for source, place in (each for each in self.files() if each[0].is_file()):
            if place in taken:
                raise refusal("run.templates", str(place), "a design's folder has that already. Rename it.")
            taken.add(place)
            for design in designs:
                templates.content(source, design)

    def check_program(self) -> None:
        """And the script that follows it, if there is one."""
        program, script, *_ = [*self._given(), ""]
        if not templates.PLACEHOLDER.search(program):
            self._program(program)
        is_copied = any(Path(script) == place for _, place in self.files()) or "{{" in script
        is_script = script.lower().endswith(SCRIPTS) and not script.startswith("-")
        if is_script and not is_copied and not os.path.exists(self.home / script):
            raise self.refused(f"there is no {self.home / script}.{self._hint(script)} Check the path.")

    def refused(self, remedy: str) -> StudyError:
        return refusal("run.command", list(self.settings.command), remedy)

    def _given(self) -> tuple[str, ...]:
        if not self.settings.command:
            raise StudyError(
                '[run] has no command. Add one, such as command = ["./solver", "input.dat"], or use '
                "`pymoo-mei suggest` with a table of results."
            )
        return self.settings.command

    def _program(self, name: str) -> str:
        """Where it is: among the design's own files, on the PATH, or beside the study."""
        if any(Path(name) == place for _, place in self.files()):
            return os.path.join(".", name)
        beside, is_bare = self.home / Path(name).expanduser(), Path(name).name == name
        if found := (shutil.which(name) if is_bare else None) or shutil.which(beside):
            return os.path.abspath(found)
        if name in ("python", "python3"):
            return sys.executable
        if os.path.isfile(beside):
            raise self.refused(
                f"{beside} may not be executed. Run chmod +x on it, or put its interpreter first."
            )
        where = f"{name} on the PATH or beside the study" if is_bare else beside
        split = " No shell is used, so make each argument an item of its own." if " " in name else ""
        raise self.refused(
            f"there is no program {where}.{split or self._hint(name)} Install it, or correct it."
        )

    def _hint(self, name: str) -> str:
        return hint(Path(name).name, os.listdir(self.home))

    def _names_own_file(self, argument: str) -> bool:
        """Whether it names a file of the study's, other than a template or one that a run makes."""
        own = [*self.settings.templates, *folders.RESERVED, self.settings.results or ""]
        if any(Path(argument).is_relative_to(name) for name in own if name) or os.path.isabs(argument):
            return False
        return os.path.isfile(self.home / argument)

    def _is_used_in_place(self, argument: str) -> bool:
        """A script is used where it is, among its modules. Data is copied, lest the solver write to it."""
        if not self._names_own_file(argument):
            return False
        with (self.home / argument).open("rb") as file:
            is_program = file.read(4).startswith((b"#!", b"\x7fELF"))
        return is_program or argument.lower().endswith(SCRIPTS) or not is_inside(argument)
