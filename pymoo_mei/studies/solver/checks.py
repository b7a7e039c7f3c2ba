"""The mistakes in a solver's set-up that show before it has run."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei._text import exact, listed, short
from pymoo_mei.definition.variables import Variable
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.studies.errors import StudyError, refusal
from pymoo_mei.studies.keys.formulas import with_constants
from pymoo_mei.studies.keys.settings import CommandStep
from pymoo_mei.studies.solver import folders, formats, programs, templates
from pymoo_mei.studies.solver.command import Command, refused
from pymoo_mei.studies.solver.formats import Rounding
from pymoo_mei.studies.solver.templates import Use
from pymoo_mei.studies.text import hint, quoted

N_TRIED, FEW = 1000, 100  # values of a variable that are tried; fewer different texts than this get a note
UNCHANGED = 1e-5  # a format that moves a value by less than this share of it makes no other design
# What only a shell understands, and what to write instead.
SIGNS = {
    r"0?<[\w./-]*": 'Name that file as stdin = "…", under [run].',
    r"[12&]?>>?(&[12]|[\w./-]*[A-Za-z][\w./-]*)?": "Leave it out: the output goes to stdout.txt.",
    r"&&|;": "Give each program as one of the steps.",
    r"\||\|\||&": 'If you need one, write ["sh", "-c", "the whole line"].',
}
# Programs that take such signs as arguments of their own.
TAKE_SIGNS = ("cmd", "powershell", "pwsh", "wsl", "ssh", "find", "expr", "test", "tr", "cut", "tmux", "watch")
# Programs that return once a job is queued, with the options that make them wait for it.
SUBMITTERS = {"sbatch": ("--wait", "-W"), "qsub": ("-sync", "block=true"), "bsub": ("-K", "-I")}


def roundings(command: Command) -> dict[int, Callable[[Array], Array]]:
    """By index, the function that rounds each real variable as its placeholders do.

    A mistake in the templates is not raised here, but when they are checked.
    """
    found: dict[int, Callable[[Array], Array]] = {}
    with suppress(ValueError, OSError):
        uses = command.uses()
        for i, variable in enumerate(command.placeholders.variables.each):
            if rounding := _rounding(variable, uses):
                found[i] = rounding
    return found


def check_templates(command: Command) -> None:
    """Refuse templates, arguments and settings whose placeholders cannot be filled in.

    They are tried with each variable's first value, and then with an option of each type and each one that is
    not ASCII.
    """
    first = command.placeholders.first_design()
    designs = [first] + [
        first | {variable.name: option}
        for variable in command.placeholders.variables.each
        for option in {type(o) if str(o).isascii() else o: o for o in variable.options}.values()
    ]
    taken = set(map(Path, folders.RESERVED))
    for step in command.steps[:1]:
        if step.stdin and not os.path.isfile(command.home / step.stdin):
            remedy = f"there is no such file beside the study.{hint(step.stdin, os.listdir(command.home))}"
            raise refusal(f"{step.key}.stdin", step.stdin, remedy)
    files = [each for each in command.files() if each[0].is_file()]
    for _, place in files:
        if place in taken:
            raise refusal("run.templates", str(place), "a design's folder has that already. Rename it.")
        taken.add(place)
    for values in (command.placeholders.of(design, strict=False) for design in designs):
        command.slurm_options(values)
        for step in command.steps:
            command.environment(step, values)
            for argument in step.command:
                templates.filled(argument, values, f"{step.key}.command")
        for source, _ in files:
            templates.content(source, values)


def check_programs(command: Command) -> None:
    """Refuse a step whose program cannot be run, or whose first argument is a script that is missing."""
    values = command.placeholders.of(command.placeholders.first_design(), strict=False)
    own = {place: source for source, place in command.files()}
    for step in command.steps:
        program, script, *_ = [*step.command, ""]
        if not templates.PLACEHOLDER.search(program):
            found = command.program(step, program, command.environment(step, values))
            if Path(found) in own and not programs.IS_WINDOWS and not os.access(own[Path(found)], os.X_OK):
                raise refused(step, f"{own[Path(found)]} may not be executed. Run chmod +x on it.")
            if programs.IS_WINDOWS and found.lower().endswith(programs.BATCH):
                _check_batch_arguments(command, step)
        is_script = script.lower().endswith(programs.SCRIPTS) and not script.startswith("-")
        if (
            is_script
            and Path(script) not in own
            and "{{" not in script
            and not command.may_be_made(step, script)
            and not os.path.exists(command.home / script)
        ):
            close = hint(Path(script).name, os.listdir(command.home))
            raise refused(step, f"there is no {command.home / script}.{close} Check the path.")


def check_steps(command: Command) -> None:
    """Refuse a step that needs a shell, or that submits a job and does not wait for it."""
    for step in command.steps:
        program, rest = Path(step.command[0]).stem.lower(), step.command[1:]
        for argument in rest if program not in TAKE_SIGNS else ():
            for remedy in (remedy for sign, remedy in SIGNS.items() if re.fullmatch(sign, argument)):
                raise refused(step, f"{quoted(argument)} is a shell's sign, and no shell is used. {remedy}")
        waits = SUBMITTERS.get(program)
        if waits and not command.settings.wait_for and not any(wait in x for wait in waits for x in rest):
            remedy = "Use [run.slurm], or name" if program == "sbatch" else "Name"
            raise refused(
                step,
                f"{program} does not wait for its job. {remedy} a file that the job writes last as wait_for.",
            )


def check_formats(command: Command, space: DesignSpace) -> list[str]:
    """Refuse a placeholder that cannot give the recorded design. Returns notes on the doubtful ones."""
    given, uses, notes = command.placeholders, command.uses(), []
    rows = space.at(np.linspace(0, 1, N_TRIED)[:, None].repeat(len(space.low), axis=1))
    for i, variable in enumerate(given.variables.each):
        own = [use for use in uses if use.name == variable.name]
        column = rows[:, i] if space.pool is None else space.pool.rows[:, i]
        if i in space.roundings:
            column = space.roundings[i](column)
        elif own and variable.kind == "real" and variable.low < variable.high and space.pool is None:
            raise StudyError(
                f"{_coarsest(own, column)} leaves {variable.name} one value at most. Give it more digits."
            )
        values = [variable.value(x) for x in np.unique(column)]
        for use in own:
            _check_width(use, values)
            for value in (value for value in values if _is_changed(value, use)):
                raise StudyError(f"{_misquoted(use, value)}. Give it more digits, or no format.")
        if i in space.roundings and len(values) < FEW:
            notes.append(
                f"{_coarsest(own, rows[:, i])} leaves {variable.name} only {len(values)} values. Only those "
                "are proposed. For others, give it more digits."
            )
    rows = space.sample(FEW, np.random.default_rng(0))
    samples = [given.of(design, strict=False) for design in given.variables.designs(rows[space.admits(rows)])]
    for use in (use for use in uses if use.name not in given.variables.labels):
        values = [x for each in samples if (x := each[use.name]) not in (np.inf, -np.inf)]
        _check_width(use, values)
        notes += [f"{_misquoted(use, x)}." for x in values if _is_changed(x, use, 1e-3)][:1]
    return [*notes, *_unused(command, uses), *_unfilled(command)]


def notes_on_coarse_constants(command: Command, constants: Mapping[str, Any]) -> list[str]:
    """A note if none of the coarse `constants` reaches a solver that is told its design by placeholders."""
    given, used = command.placeholders, {use.name for use in command.uses()}
    changed = with_constants(given.outputs, constants).derived
    passed_on = [
        *constants,
        *(name for name in given.formulas if changed[name] != given.outputs.derived[name]),
    ]
    if not used or used.intersection(passed_on):
        return []
    return [
        f"No placeholder gives {listed(constants)} to the solver. Unless it reads design.json, a coarse "
        "evaluation is the same as a full one."
    ]


def _rounding(variable: Variable, uses: Iterable[Use]) -> Rounding | None:
    forms = tuple(dict.fromkeys(use.form for use in uses if use.name == variable.name))
    return Rounding.within(forms, variable.low, variable.high) if forms and variable.kind == "real" else None


def _coarsest(uses: list[Use], values: Array) -> Use:
    return min(uses, key=lambda use: len({formats.text(x, use.form) for x in values.tolist()}))


def _is_changed(value: Any, use: Use, share: float = UNCHANGED) -> bool:
    if isinstance(value, str | bool):
        return not isinstance(value, bool) and formats.text(value, use.form).strip() != value.strip()
    return bool(abs(formats.read_back(value, use.form) - value) > share * abs(value))


def _misquoted(use: Use, value: Any) -> str:
    return f"{use} gives the solver {formats.text(value, use.form).strip()} for {short(value, 12)}"


def _check_width(use: Use, values: list[Any]) -> None:
    for value in values if formats.width(use.form) else ():
        if len(formats.text(value, use.form)) > formats.width(use.form):
            raise StudyError(
                f"{use} is too narrow for {exact(value)}, which would push the next field aside. Widen it, "
                "or leave the width out."
            )


def _unused(command: Command, uses: list[Use]) -> Iterator[str]:
    """A note on the variables that no placeholder gives, if others are given that way.

    Such a solver is unlikely to seek the rest in design.json.
    """
    given, used = command.placeholders, {use.name for use in uses}
    text = " ".join(given.formulas.values()) if used & given.formulas.keys() else ""
    free = [v.name for v in given.variables.each if v.low < v.high]
    if used & set(free) and (lacking := [name for name in free if name not in used and name not in text]):
        yield f"No placeholder gives {listed(lacking)} to the solver, which finds that only in design.json."


def _unfilled(command: Command) -> Iterator[str]:
    """A note for each script that holds a placeholder but is no template."""
    values = command.placeholders.of(command.placeholders.first_design(), strict=False)
    for script in command.scripts():
        for use in templates.uses((templates.decoded(script, values) or [""])[0], values, script.name):
            if use.name in values:
                yield f"{use} is not filled in. If it should be, list that file under templates."
                break


def _check_batch_arguments(command: Command, step: CommandStep) -> None:
    """Refuse an option that holds a shell's sign and is passed to a batch file.

    Windows runs a batch file by its shell, whatever the caller asks for.
    """
    names = {use.name for use in command.uses() if use.where == f"{step.key}.command"}
    for variable in (v for v in command.placeholders.variables.each if v.name in names):
        for option in (option for option in variable.options if re.search(r'[&|<>^%"!]', str(option))):
            raise refused(
                step, f"a batch file would take {quoted(option)} for a command. Pass it in a template."
            )
