"""The study's steps: which programs run, with which arguments, among which files."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import Path
from typing import Any

from pymoo_mei.running import supervisor
from pymoo_mei.running.processes import MARK
from pymoo_mei.studies.errors import StudyError, refusal
from pymoo_mei.studies.keys.settings import CommandStep, RunSettings, is_inside
from pymoo_mei.studies.solver import folders, programs, templates
from pymoo_mei.studies.solver.templates import Use
from pymoo_mei.studies.text import is_slip

# A solver gets these as the run itself has them, since a cluster's workers set them for their own sake.
INHERITED = (
    *("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMEXPR_NUM_THREADS"),
    *(
        "VECLIB_MAXIMUM_THREADS",
        "BLIS_NUM_THREADS",
        "NUMBA_NUM_THREADS",
        "MALLOC_TRIM_THRESHOLD_",
        "PYTHONHASHSEED",
    ),
)


@dataclass(frozen=True)
class Command:
    """How the study's solver is run: its steps, and the files that they need.

    `home` is the study's folder, and `runs` holds those of the designs. The names of the files that the
    solver has `written` may hold wildcards. `inherited` has the values of INHERITED.
    """

    home: Path
    settings: RunSettings
    runs: Path
    placeholders: templates.Placeholders
    written: tuple[str, ...]
    inherited: Mapping[str, str | None]

    @classmethod
    def of(
        cls, path: Path, settings: RunSettings, placeholders: templates.Placeholders, results: tuple[str, ...]
    ) -> "Command":
        """The command of the study file at `path`, whose outputs are read from the files `results`."""
        written = (*results, *filter(None, [settings.results, settings.wait_for]))
        inherited = {name: os.environ.get(name) for name in INHERITED}
        return cls(
            path.absolute().parent, settings, runs_of(path.absolute()), placeholders, written, inherited
        )

    @property
    def steps(self) -> tuple[CommandStep, ...]:
        if not self.settings.steps:
            raise StudyError(
                '[run] has no command. Add one, such as command = ["./solver", "input.dat"], or use '
                "`pymoo-mei suggest` with a table of results."
            )
        return self.settings.steps

    def filled_steps(self, values: Mapping[str, Any], mark: str) -> list[dict[str, Any]]:
        """The steps with these `values` filled in, as the supervisor takes them.

        Every process that they start will have the `mark` in its environment.
        """
        found = []
        for step in self.steps:
            env, key = self.environment(step, values), f"{step.key}.command"
            program = self.program(step, templates.filled(step.command[0], values, key), env)
            rest = [
                str(self.home / each) if self._is_used_in_place(each) else templates.filled(each, values, key)
                for each in step.command[1:]
            ]
            found.append(
                {
                    "command": [program, *rest],
                    "stdin": step.stdin and str(templates.place_of(self.home, step.stdin)),
                    "env": {**self.inherited, **env, MARK: mark},
                    "exit_codes": step.exit_codes,
                }
            )
        return found

    def environment(self, step: CommandStep, values: Mapping[str, Any]) -> dict[str, str]:
        """The environment variables of a `step`, with these `values` filled in.

        Each $NAME is left for the supervisor to expand, which may be on another machine. A $ within a value
        is escaped, and so stays.
        """
        plain = {name: x.replace("$", "$$") if isinstance(x, str) else x for name, x in values.items()}
        return {
            name.upper() if programs.IS_WINDOWS else name: templates.filled(text, plain, f"{step.key}.env")
            for name, text in step.env.items()
        }

    def may_be_made(self, step: CommandStep, name: str) -> bool:
        """Whether a file that is not there may be the work of an earlier step, and is no slip."""
        is_later = step is not self.steps[0] and is_inside(name)
        return is_later and not any(is_slip(Path(name).name, each) for each in os.listdir(self.home))

    def program(self, step: CommandStep, name: str, env: Mapping[str, str]) -> str:
        """The path by which to start the program `name`. It is refused if it cannot be found.

        Under SLURM an absolute path is not checked, since the nodes may have programs that this machine
        lacks.
        """
        if self.settings.slurm is not None and os.path.isabs(name):
            return name
        own, path = [place for _, place in self.files()], supervisor.expanded(env.get("PATH", "$PATH"))
        try:
            return programs.find(name, own, self.home, path)
        except programs.NotFound as error:
            if os.path.dirname(name) and self.may_be_made(step, name):
                return name
            raise refused(step, str(error)) from None

    def slurm_options(self, values: Mapping[str, Any]) -> list[str]:
        return [templates.filled(option, values, "run.slurm") for option in self.settings.slurm or ()]

    def files(self) -> list[tuple[Path, Path]]:
        """The files to copy into a design's folder, each with its place there.

        A file that the solver writes is left out unless it is listed as a template: a result that a trial by
        hand has left must not pass for ours.
        """
        names = list(self.settings.templates)
        for i, step in enumerate(self.settings.steps):
            names += [
                x for x in step.command[1:] if self._names_own_file(x) and not self._is_used_in_place(x)
            ]
            # A later step may read what an earlier one has written.
            names += [step.stdin] if step.stdin and (not i or (self.home / step.stdin).exists()) else []
        listed = set(map(Path, self.settings.templates))
        found = dict.fromkeys(templates.files(self.home, names, self.runs))
        return [(source, place) for source, place in found if place in listed or not self._is_written(place)]

    def sources(self) -> list[Path]:
        """The templates, and the other files beside the study that the steps name."""
        arguments = (each for step in self.settings.steps for each in step.command)
        named = [self.home / each for each in arguments if self._names_own_file(each)]
        return [path for path in (*named, *(source for source, _ in self.files())) if path.is_file()]

    def scripts(self) -> list[Path]:
        """The programs that are used where they are, and so are not filled in."""
        return [
            self.home / x for step in self.settings.steps for x in step.command if self._is_used_in_place(x)
        ]

    def texts(self) -> Iterator[tuple[str, str]]:
        """Every text that may hold placeholders, each with its key or its file."""
        for step in self.settings.steps:
            yield from ((argument, f"{step.key}.command") for argument in step.command)
            yield from ((text, f"{step.key}.env") for text in step.env.values())
        yield from ((option, "run.slurm") for option in self.settings.slurm or ())
        values = self.placeholders.of(self.placeholders.first_design(), strict=False)
        for source, place in self.files():
            if found := templates.decoded(source, values):
                yield found[0], place.as_posix()

    def uses(self) -> list[Use]:
        """The distinct placeholders in all the `texts`."""
        names = self.placeholders.of(self.placeholders.first_design(), strict=False)
        return list(
            dict.fromkeys(use for text, where in self.texts() for use in templates.uses(text, names, where))
        )

    def given_formulas(self) -> list[str]:
        """The known formulas whose values the solver gets, by a placeholder or from design.json."""
        formulas = self.placeholders.formulas
        used = {use.name for use in self.uses()} if formulas else set()
        return (
            list(formulas)
            if formulas and self._reads_design_file(used)
            else [x for x in formulas if x in used]
        )

    def _reads_design_file(self, used: set[str]) -> bool:
        """Whether an argument or a file names design.json, or a variable is not among those `used`."""
        free = {v.name for v in self.placeholders.variables.each if v.low < v.high}
        if free - used or any(folders.DESIGN in text for text, _ in self.texts()):
            return True
        return any(folders.DESIGN.encode() in _head(path) for path in self.sources())

    def fingerprint(self) -> str:
        """A digest of the steps, their `sources`, and the constants and formulas that they may be given."""
        steps = [(step.command, step.stdin, step.env) for step in self.settings.steps]
        used, given = {use.name for use in self.uses()}, self.placeholders
        formulas = given.formulas if used & given.formulas.keys() else {}
        files = [_digest_of(path, path.stat().st_size, path.stat().st_mtime_ns) for path in self.sources()]
        return digest([steps, self.settings.wait_for, given.constants, formulas, files])

    def format_1_fingerprint(self) -> str:
        """The fingerprint as folder format 1 has it. It covers the patterns, and each file's first MB."""
        settings = self.settings
        command = [argument for step in settings.steps for argument in step.command]
        found = hashlib.sha256(json.dumps([command, settings.results, settings.patterns]).encode())
        for path in self.sources():
            found.update(_head(path))
        return found.hexdigest()[:16]

    def _is_written(self, place: Path) -> bool:
        return any(
            place == Path(name) or (len(place.parts) == len(Path(name).parts) and place.match(name))
            if "**" not in name
            else fnmatchcase(place.as_posix(), name.replace("**/", "*"))
            for name in self.written
        )

    def _names_own_file(self, argument: str) -> bool:
        """Whether it names a file of the study's, other than a template or one that a run makes."""
        own = [*self.settings.templates, *folders.RESERVED]
        if any(Path(argument).is_relative_to(name) for name in own if name) or os.path.isabs(argument):
            return False
        return os.path.isfile(self.home / argument) and Path(argument) not in map(Path, self.written)

    def _is_used_in_place(self, argument: str) -> bool:
        """Whether the `argument` names a file of the study's that is not copied to the design's folder.

        A program is used where it is, among its libraries. Data is copied, lest the solver write to it.
        """
        return self._names_own_file(argument) and (
            programs.is_program(self.home / argument) or not is_inside(argument)
        )


def runs_of(study: Path) -> Path:
    """The folder that holds the runs of the study file at this path."""
    return study.with_name(f"{study.stem}-runs")


def refused(step: CommandStep, remedy: str) -> StudyError:
    """The error for a `step` whose command cannot be run."""
    return refusal(f"{step.key}.command", list(step.command), remedy)


def digest(value: Any) -> str:
    """A short hash of a `value` that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]


@lru_cache(4096)
def _digest_of(path: Path, size: int, changed: int) -> str:
    found = hashlib.sha256()
    with path.open("rb") as file:
        while chunk := file.read(templates.CHUNK):
            found.update(chunk)
    return found.hexdigest()


def _head(path: Path) -> bytes:
    """The first megabyte of a file."""
    with path.open("rb") as file:
        return file.read(2**20)
