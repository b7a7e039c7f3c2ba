"""A study's keys, read and checked."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.fidelity import Fidelity
from pymoo_mei.definition import labelled
from pymoo_mei.definition.goals import Goals
from pymoo_mei.definition.limits import MAX_RELATED
from pymoo_mei.definition.scatter_options import scatter_of, with_given
from pymoo_mei.definition.space_options import SpaceOptions
from pymoo_mei.definition.variables import DesignValues, Variable, Variables
from pymoo_mei.space.scatter import Scatter
from pymoo_mei.studies.encodings import read_bytes
from pymoo_mei.studies.errors import StudyError, flag, refusal, section
from pymoo_mei.studies.keys import document, inputs, labels
from pymoo_mei.studies.keys.combinations import at_most, forbidden, with_dependences
from pymoo_mei.studies.keys.formulas import read_constants, read_outputs
from pymoo_mei.studies.keys.goals import read_goals
from pymoo_mei.studies.keys.pools import PoolFile, read_pool
from pymoo_mei.studies.keys.rules import linear_rules
from pymoo_mei.studies.keys.scatter import read_scatter, todays_values, worded_as_keys
from pymoo_mei.studies.keys.settings import RunSettings
from pymoo_mei.studies.keys.start import read_start
from pymoo_mei.studies.problem import Coarse, StudyProblem
from pymoo_mei.studies.solver import checks
from pymoo_mei.studies.solver.calling import Solver
from pymoo_mei.studies.solver.command import Command, runs_of
from pymoo_mei.studies.solver.reading import Reading
from pymoo_mei.studies.solver.templates import Placeholders
from pymoo_mei.studies.text import folded

Spec = TypeVar("Spec", bound="StudySpec")


TOLERANCE = 0.02  # a table's row that is within this share of what is allowed may be recommended
TABLE = "evaluations.csv"  # in the folder of the runs

# A design as it was evaluated, and the constants of its time if they are known.
Earlier = tuple[Mapping[str, Any], Any]


@dataclass(frozen=True, repr=False)
class StudySpec:
    """A study's keys, read and checked.

    `keys` are as they were given. `notes` are what the user should know about how its files were read.
    `solver` works in the `folder` of the runs, and the `problem`'s own solver in a subfolder. `data` is
    a table or None, and `related` may also be a list of them. `earlier` are the past designs whose values the
    variables can hold. `today` has the values of the given variables.
    """

    path: Path
    problem: StudyProblem
    ref_point: Array | None
    settings: RunSettings
    pool: PoolFile | None
    notes: list[str]
    solver: Solver
    start: list[DesignValues]
    data: Any
    related: Any
    coarse: Coarse | None
    keys: dict[str, Any]
    earlier: tuple[Earlier, ...]
    today: Mapping[str, Any]

    @classmethod
    def read(cls: type[Spec], path: Path) -> Spec:
        """Read the study file at `path`, or the study.toml in that folder."""
        path = path.expanduser()
        path = path / "study.toml" if path.is_dir() else path
        content = read_bytes(path, document.MAX_MEGABYTES)
        with prefixed_errors(path):
            return cls.of(document.parse(content), path)

    @classmethod
    def of(
        cls: type[Spec],
        given: dict[str, Any],
        path: Path,
        earlier: tuple[Earlier, ...] = (),
        pool: PoolFile | None = None,
        today: Mapping[str, Any] | None = None,
    ) -> Spec:
        """The study with the `given` keys, as if the file at `path` held them.

        Its variables can also hold the values of the `earlier` designs. A `pool` that is passed is not read
        again.
        """
        goals = read_goals(given.get("objectives", {}), given.get("constraints", {}))
        declared = inputs.declared(given.get("variables", {}), "candidates" in given)
        sheets = _sheets(given)
        today, measured = today or {}, [one.variable for one in declared if one.given and one.variable]
        if "candidates" in given and pool is None:
            outputs = [name for key in ("outputs", "formulas") for name in section(key, given.get(key, {}))]
            others = [*goals.names, *outputs, *(v.name for v in measured)]
            chosen = [one for one in declared if not one.given]
            pool = read_pool(_table(path, "candidates", given), chosen, others, sheets)
        defaults, logs = (
            {one.name: one.default for one in declared},
            [one.name for one in declared if one.log],
        )
        each = pool.variables + measured if pool else [one.variable for one in declared if one.variable]
        each = [inputs.with_default(variable, defaults.get(variable.name)) for variable in each]
        own = _variables(with_dependences(each, given.get("variables", {})))
        for variable in (v for v in each if v.name in logs):
            inputs.check_log(variable)
        constants = read_constants(given.get("constants", {}))
        variables = _with_past_values(own, constants, logs, earlier)
        plain = {
            name: x for name, x in constants.items() if name in own.labels or name not in variables.labels
        }
        goals = replace(goals, outputs=read_outputs(given, variables, plain, goals.names))
        labels.check_labels(given)
        settings = RunSettings.of(given.get("run", {}), goals.outputs.measured)
        reading = Reading.of(given.get("outputs", {}), goals.outputs, settings)
        known = {
            name: text for name, text in given.get("formulas", {}).items() if name in goals.outputs.known
        }
        placeholders = Placeholders(variables, constants, goals.outputs, known)
        solver = Solver(Command.of(path, settings, placeholders, reading.files), reading)

        rules = linear_rules(given.get("rules", []), variables.each, constants)
        rules += forbidden(given.get("forbid", []), variables.each) + at_most(
            given.get("at_most", []), variables.each
        )
        candidates = pool.table(variables.each, today) if pool else None
        options = SpaceOptions(logs, rules, candidates, None, checks.roundings(solver.command), TOLERANCE)
        noise = "estimate" if flag("noise", given.get("noise", False)) else None
        problem = StudyProblem(variables, goals, options, noise, settings.retries)
        problem.solver = solver.for_python()
        problem.scatter = read_scatter(given, variables, today)
        with worded_as_keys(given):
            _scatter(problem)  # building it and the space checks them
        shared = [one.name for one in declared if one.per_batch or one.given or one.condition]
        if not any(v.low < v.high and v.name not in shared for v in each):
            raise StudyError(
                "Every variable is per_batch or fixed, so a batch would be one design. Free one."
            )
        start = read_start(given.get("start", []), variables)
        data, related = _results(path, "data", given), _related(path, given)
        coarse = Coarse.of(given["coarse"], problem, solver) if "coarse" in given else None
        notes = pool.notes if pool else []
        return cls(
            path,
            problem,
            goals.ref_point,
            settings,
            pool,
            notes,
            solver,
            start,
            data,
            related,
            coarse,
            given,
            earlier,
            today,
        )

    def with_past_designs(self: Spec, designs: Iterable[Earlier]) -> Spec:
        """The same study, whose models can also learn from `designs` with values that are not on offer."""
        earlier, given = (*self.earlier, *designs), self.solver.command.placeholders
        if (
            _with_past_values(self.variables, given.constants, self.problem.options.log_scale, earlier)
            == self.variables
        ):
            return self
        return replace(self.of(self.keys, self.path, earlier, self.pool, self.today), settings=self.settings)

    def with_given(self: Spec, given: Any) -> Spec:
        """The same study, with these values of its given variables. None leaves it as it is."""
        if given is None:
            return self
        today = {**self.today, **todays_values(self.problem.scatter, self.variables, given)}
        with worded_as_keys(self.keys):
            with_given(Scatter(), self.variables, self.variables.space(), today)
        return replace(self.of(self.keys, self.path, self.earlier, self.pool, today), settings=self.settings)

    @property
    def scatter(self) -> Scatter:
        """How builds and their surroundings scatter.

        A given variable with no value today is as it was measured.
        """
        return _scatter(self.problem)

    @property
    def solvers(self) -> dict[bool, Solver]:
        """The full solver under False, and the coarse one, if there is any, under True."""
        return {False: self.solver} | ({True: self.coarse.solver} if self.coarse else {})

    def fidelity(self, *, is_coarse: bool) -> Fidelity:
        """The fidelity of the study's new coarse designs, or of its new full ones."""
        return Fidelity.in_run(self.coarse.cost if self.coarse else None, is_coarse=is_coarse)

    @property
    def related_tables(self) -> dict[str, Any]:
        """The related tables, by their names in messages. A single one has none."""
        if not isinstance(self.related, list):
            return {} if self.related is None else {"": self.related}
        names = zip(self.keys["related"], self.related, strict=True)
        return {x if isinstance(x, str) else f"related[{i}]": table for i, (x, table) in enumerate(names)}

    @property
    def goals(self) -> Goals:
        return self.problem.goals

    @property
    def variables(self) -> Variables:
        return self.problem.variables

    @property
    def names(self) -> list[str]:
        return self.variables.labels

    @property
    def per_batch(self) -> list[str]:
        """The variables that the designs of one `suggest` share."""
        return [name for name, entry in self.keys.get("variables", {}).items() if entry.get("per_batch")]

    @property
    def title(self) -> str:
        """The key `title`, or else the name of the file, or of its folder if that is study.toml."""
        name = self.path.resolve().parent.name if self.path.stem == "study" else self.path.stem
        return str(self.keys.get("title") or name)

    @property
    def units(self) -> dict[str, str]:
        """The units of the variables and the outputs that have one, by name."""
        return labels.units(self.keys)

    @property
    def seeks_front(self) -> bool:
        """Whether the search is for the whole front, whatever the goals."""
        return self.keys.get("search") == "front"

    @property
    def sheets(self) -> list[str]:
        """The titles of the workbook's sheets that the key `sheet` names."""
        return _sheets(self.keys)

    @property
    def folder(self) -> Path:
        """Where `pymoo-mei run` keeps everything."""
        return runs_of(self.path)


@contextmanager
def prefixed_errors(path: Path) -> Iterator[None]:
    """Within the block, turn a ValueError into a StudyError that begins with the study file's `path`."""
    try:
        yield
    except ValueError as error:
        raise StudyError(f"{path}: {error}") from None


def _scatter(problem: StudyProblem) -> Scatter:
    given = {name: value for name, value in problem.scatter.given.items() if value is not None}
    return scatter_of(problem.variables, problem.space, replace(problem.scatter, given=given))


def _table(path: Path, key: str, given: dict[str, Any]) -> Any:
    """The DataFrame or the path that `key` gives."""
    table = given[key]
    if labelled.is_frame(table):
        return table
    example = {"candidates": "pool.csv", "data": "earlier.csv", "related": "last_year.csv"}[key]
    if not isinstance(table, str) or "\0" in table:
        raise refusal(key, table, f'give the name of one file in quotes, such as "{example}".')
    if not (file := path.parent / Path(table).expanduser()).is_file():
        cause = "it is a folder" if file.is_dir() else "there is no such file"
        raise refusal(key, table, f'{cause}. Name a file beside the study, such as "{example}".')
    return file


def _related(path: Path, given: dict[str, Any]) -> Any:
    """The table that the key `related` gives, or the list of them."""
    if not isinstance(names := given.get("related"), list):
        return _results(path, "related", given)
    if not 0 < len(names) <= MAX_RELATED:
        raise refusal("related", names, f"list from 1 to {MAX_RELATED} tables.")
    tables = [_results(path, "related", {"related": name}) for name in names]
    files = [each.resolve() for each in tables if isinstance(each, Path)]
    if len(set(files)) < len(files):
        raise refusal("related", names, "one is there twice. Remove it.")
    return tables


def _sheets(given: dict[str, Any]) -> list[str]:
    names = given.get("sheet", [])
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list) or not all(isinstance(name, str) and name.strip() for name in names):
        raise refusal(
            "sheet", given["sheet"], 'give a name in quotes, or a list such as ["Round 1", "Round 2"].'
        )
    if len(set(map(folded, names))) < len(names):
        raise refusal("sheet", names, "one is there twice. Remove it.")
    return names


def _results(path: Path, key: str, given: dict[str, Any]) -> Any:
    table = _table(path, key, given) if key in given else None
    if isinstance(table, Path) and table.resolve() == (runs_of(path) / TABLE).resolve():
        raise refusal(
            key, given[key], "the run rewrites this file, and has its results. Name one of your own."
        )
    return table


def _with_past_values(
    variables: Variables, constants: Mapping[str, Any], logs: list[str], earlier: tuple[Earlier, ...]
) -> Variables:
    """The `variables`, extended so that they can hold each value of the `earlier` designs.

    A constant that such a design has a value of becomes a fixed variable.
    """
    pinned = [
        replace(inputs.choice(name, [value]), default=value)
        for name, value in constants.items()
        if name not in variables.labels and any(name in design for design, _ in earlier)
    ]
    variables = replace(variables, each=(*variables.each, *pinned))
    designs = [variables.completed(*each) for each in earlier]

    each = (
        replace(v, former=()).with_past_values(
            [x[v.name] for x in designs if v.name in x] + [v.default] * bool(v.only_if), is_log=v.name in logs
        )
        for v in variables.each
    )
    return replace(variables, each=tuple(each))


def _variables(each: list[Variable]) -> Variables:
    if not any(variable.high > variable.low for variable in each):
        raise StudyError(
            f"[variables] holds {'only fixed ones' if each else 'nothing'}: give one that may vary, on a "
            "line such as width = { low = 1, high = 5 }."
        )
    return Variables(tuple(each), named=True)
