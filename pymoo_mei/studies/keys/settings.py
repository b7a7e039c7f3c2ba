"""The study file's [run]."""

import datetime
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

from pymoo_mei._text import exact, listed
from pymoo_mei.definition.limits import MAX_BATCH, MAX_EVALUATIONS
from pymoo_mei.running import slurm
from pymoo_mei.studies.errors import number, refusal, section, whole
from pymoo_mei.studies.text import hint

COUNTS = {
    "budget": (1, MAX_EVALUATIONS),
    "n_initial": (1, MAX_EVALUATIONS),
    "workers": (1, MAX_BATCH),
    "retries": (0,),
    "seed": (0,),
}
STEP_KEYS = ("command", "stdin", "env", "exit_codes")
READING_KEYS = ("results", "patterns", "fail_on", "require")
KEYS = (*STEP_KEYS, "steps", "templates", *READING_KEYS, "wait_for", "timeout", *COUNTS, "slurm")


@dataclass(frozen=True)
class CommandStep:
    """One program to run. `key` is where it stands in the file."""

    key: str
    command: tuple[str, ...]
    stdin: str | None
    env: dict[str, str]
    exit_codes: tuple[int, ...]

    @classmethod
    def of(cls, key: str, own: dict[str, Any], common: dict[str, Any]) -> "CommandStep":
        """The step with its `own` keys. Those that it lacks are taken from the `common` ones of [run]."""

        def found(name: str, default: Any) -> tuple[str, Any]:
            return (f"{key}.{name}", own[name]) if name in own else (f"run.{name}", common.get(name, default))

        command = _texts(f"{key}.command", own.get("command"), '["./solver", "input.dat"]')
        if not any(command[:1]):
            raise refusal(f"{key}.command", own["command"], 'name the program, as in ["./solver"].')
        where, stdin = found("stdin", None)
        if stdin is not None and (not isinstance(stdin, str) or not stdin.isprintable() or not stdin):
            raise refusal(where, stdin, 'name a file beside the study, such as "commands.txt".')
        env = _environment("run.env", common.get("env", {})) | _environment(*found("env", {}))
        return cls(key, command, stdin, env, _exit_codes(*found("exit_codes", [0])))


@dataclass(frozen=True)
class RunSettings:
    """The keys of [run]. `slurm` holds sbatch's options, or None if the solver runs where the run does."""

    steps: tuple[CommandStep, ...] = ()
    templates: tuple[str, ...] = ()
    results: str | None = None
    patterns: dict[str, str] = field(default_factory=dict)
    fail_on: tuple[str, ...] = ()
    require: tuple[str, ...] = ()
    wait_for: str | None = None
    timeout: float | None = None
    budget: int | None = None
    n_initial: int | None = None
    workers: int = 1
    retries: int = 0
    seed: int = 0
    slurm: tuple[str, ...] | None = None

    @classmethod
    def of(cls, table: Any, outputs: Collection[str]) -> "RunSettings":
        """Read and check the study's [run]. `outputs` are the names of the measured ones."""
        given = {key: value for key, value in section("run", table, KEYS).items() if key not in STEP_KEYS}
        given["steps"] = _steps(table)
        for key in given.keys() & COUNTS:
            given[key] = whole(f"run.{key}", given[key], *COUNTS[key])
        if "templates" in given:
            given["templates"] = _texts("run.templates", given["templates"], '["input.dat"]')
        if "timeout" in given and number("run.timeout", given["timeout"]) <= 0:
            raise refusal("run.timeout", given["timeout"], "give seconds above 0, or leave it out.")
        for key in given.keys() & {"results", "wait_for"}:
            check_written_file(f"run.{key}", given[key])
        for name, pattern in section("run.patterns", given.get("patterns", {})).items():
            if name not in outputs:
                remedy = f"there is no such output.{hint(name, outputs)} They are {listed(outputs)}."
                raise refusal(f"run.patterns.{name}", pattern, remedy)
            check_pattern(f"run.patterns.{name}", pattern)
        for key in given.keys() & {"fail_on", "require"}:
            given[key] = _log_patterns(f"run.{key}", given[key])
        if "slurm" in given:
            given["slurm"] = _slurm_options(given["slurm"])
        return cls(**given)


def is_inside(path: Any) -> bool:
    """Whether it is a path that stays within the folder that it starts from."""
    if not isinstance(path, str) or "\0" in path:
        return False
    return bool(PurePath(path).parts) and not PurePath(path).anchor and ".." not in PurePath(path).parts


def check_written_file(key: str, path: Any) -> None:
    """Refuse a `path` that leaves the solver's folder, or holds a placeholder."""
    if not is_inside(path):
        raise refusal(key, path, 'name a file that the solver writes in its own folder, such as "out.json".')
    if "{{" in path:
        raise refusal(key, path, "placeholders are not filled in here. Write * in their place.")


def check_pattern(key: str, pattern: Any) -> None:
    """Refuse a `pattern` that is not a regular expression with exactly one group."""
    form = r"a regular expression with one group in brackets round the number, as in 'Gain: (\S+)'."
    if _compiled(key, pattern, f"Give {form}").groups != 1:
        raise refusal(key, pattern, f"give {form}")


def _compiled(key: str, pattern: Any, remedy: str) -> re.Pattern[str]:
    try:
        return re.compile(pattern)
    except (re.error, TypeError, OverflowError, RecursionError) as error:
        raise refusal(key, pattern, f"{error}. {remedy}") from None


def _log_patterns(key: str, value: Any) -> tuple[str, ...]:
    patterns = _texts(key, [value] if isinstance(value, str) else value, "['FATAL ERROR']")
    for pattern in patterns:
        remedy = (
            r"Each is a regular expression, so put \ before a sign that is meant as it is, as in '\*ERROR'."
        )
        if _compiled(key, pattern, remedy).search(""):
            raise refusal(key, pattern, f"this is found in any output. {remedy}")
    return patterns


def _steps(table: dict[str, Any]) -> tuple[CommandStep, ...]:
    if "steps" not in table:
        return (CommandStep.of("run", table, table),) if "command" in table else ()
    steps = table["steps"]
    if "command" in table:
        raise refusal("run.command", table["command"], "there are steps too. Make it one of them.")
    if not isinstance(steps, list) or not steps or not all(isinstance(step, dict) for step in steps):
        raise refusal("run.steps", steps, 'write [{ command = ["mesher"] }, { command = ["solver"] }].')
    keys = [f"run.steps[{i}]" for i in range(len(steps))]
    return tuple(
        CommandStep.of(key, section(key, own, STEP_KEYS), table) for key, own in zip(keys, steps, strict=True)
    )


def _texts(key: str, value: Any, example: str) -> tuple[str, ...]:
    if not isinstance(value, list) or not all(isinstance(each, str) and "\0" not in each for each in value):
        shell = " No shell is used, so each argument is one item." if key.endswith("command") else ""
        raise refusal(key, value, f"give a list of texts, each in quotes, such as {example}.{shell}")
    return tuple(value)


def _environment(key: str, table: Any) -> dict[str, str]:
    for name, value in section(key, table).items():
        if not isinstance(value, str | int | float) or not name or "=" in name or "\0" in f"{name}{value}":
            raise refusal(f"{key}.{name}", value, 'give a name and a text, as in { OMP_NUM_THREADS = "4" }.')
    return {name: exact(value) for name, value in table.items()}


def _exit_codes(key: str, codes: Any) -> tuple[int, ...]:
    if not isinstance(codes, list) or not codes or not all(type(code) is int and code >= 0 for code in codes):
        raise refusal(key, codes, "list the codes with which the program ends well, such as [0, 1].")
    return tuple(codes)


def _slurm_options(table: Any) -> tuple[str, ...]:
    options = []
    for key, value in section("run.slurm", table).items():
        name, where = key.lstrip("-").replace("_", "-"), f"run.slurm.{key}"
        if name in KEYS or key in KEYS:
            raise refusal(where, value, "move this line up, above the heading [run.slurm].")
        if not re.fullmatch(r"[a-z][a-z0-9-]+", name):
            raise refusal(where, value, "name one of sbatch's long options, such as time or ntasks.")
        if name in slurm.OURS:
            raise refusal(where, value, "pymoo-mei itself sees to that. Leave it out.")
        if not isinstance(value, str | int | datetime.time) or not str(value).isprintable():
            raise refusal(where, value, "give a text or a whole number, or true for an option with no value.")
        if value is not False:
            options.append(f"--{name}" if value is True else f"--{name}={value}")
    return tuple(options)
