"""The ``pymoo-mei`` command. Each subcommand imports only what it needs, so that `--help` is quick."""

import argparse
import io
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pymoo_mei.study import Study

STARTER = ("study.toml", "input.dat", "solver.py")
EXPERIMENTS = ("zdt3", "p1", "quadratic", "airfoil")
MAX_SUGGESTED = 256

Given = list[tuple[str, str]] | None  # names and values, as they were typed


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command that `argv` gives, by default the process's own arguments."""
    parser = _parser()
    args, rest = parser.parse_known_args(argv)
    if len(rest) == 1 and getattr(args, "table", "") is None and not rest[0].startswith("-"):
        args.table = Path(rest.pop())  # argparse misses a table that follows an option
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    try:
        if args.command == "demo":
            demo(args.seed, args.output)
        elif args.command == "reproduce":
            reproduce(args.experiment, args.runs, args.jobs, args.output)
        else:
            _study_command(vars(args))
    except (ImportError, OSError) as error:
        parser.exit(1, f"pymoo-mei: {error}\n")


def _study_command(arguments: dict[str, Any]) -> None:
    """Call a subcommand for studies. Warnings become notes, and mistakes are shown without a traceback."""
    commands: dict[str, Any] = {
        each.__name__: each for each in (init, check, run, withdraw, suggest, predict, report)
    }
    if isinstance(sys.stdout, io.TextIOWrapper):  # names may hold any letter, whatever the locale
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"Note: {message}", file=sys.stderr)
        try:
            commands[arguments.pop("command")](**arguments)
        except ValueError as error:
            print(f"pymoo-mei: {error}", file=sys.stderr)
            sys.exit(1)
        except KeyboardInterrupt:
            print("pymoo-mei: interrupted.", file=sys.stderr)
            sys.exit(130)


def init(folder: Path) -> None:
    """Copy the starter study into `folder`, unless it has one of those files already."""
    from pymoo_mei.studies.errors import StudyError

    if taken := [name for name in STARTER if (folder / name).exists()]:
        raise StudyError(f"{folder / taken[0]} exists already, and is left as it is. Name a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for name in STARTER:
        (folder / name).write_bytes((resources.files("pymoo_mei.studies.starter") / name).read_bytes())
    print(f"Made {', '.join(STARTER)} in {folder}. Next:\n  pymoo-mei run {folder / STARTER[0]}")


def check(path: Path, table: Path | None) -> None:
    """Print what was understood of the study and the `table`."""
    print(_study(path, None).check(table))


def withdraw(path: Path, folders: list[str]) -> None:
    """Take back the results of these `folders` of the study's runs."""
    _study(path, None).withdraw(*folders)


def run(
    path: Path, scheduler: str | None, seed: int | None, limit: int | None, retry: bool, given: Given
) -> None:
    """Run the study and print its summary. It is an error if every evaluation failed."""
    from pymoo_mei.findings.entries import FAILED
    from pymoo_mei.studies.errors import StudyError
    from pymoo_mei.studies.spec import TABLE

    study = _study(path, seed, given)
    is_main = threading.current_thread() is threading.main_thread()
    # As Ctrl-C does, this ends the solvers and leaves the table up to date.
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number)) if is_main else None
    try:
        res = study.run(scheduler=scheduler, limit=limit, retry=retry)
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)
    with suppress(OSError):  # the terminal may have gone
        print(f"All evaluations are in {study.folder / TABLE}.\n\n{res}", flush=True)
    own = [each for each in res.assessment.table if not each.is_free]
    judged = [each for each in own if not each.fidelity.is_coarse] or own
    if judged and all(entry.status == FAILED for entry in judged):
        kind = "full " if len(judged) < len(own) else ""
        raise StudyError(f"Every {kind}evaluation failed. The first: {judged[0].error}")


def suggest(
    path: Path, table: Path | None, count: int | None, output: Path | None, seed: int | None, given: Given
) -> None:
    """Write the next designs to the file `output`, or as CSV to standard output."""
    study = _study(path, seed, given)
    if output is not None:
        study.check_output(output, table)
    _write(study.suggested_rows(table, count), output)


def predict(path: Path, table: Path | None, designs: Path, output: Path | None, given: Given) -> None:
    """Write the `designs` with their predictions to the file `output`, or as CSV to standard output."""
    study = _study(path, None, given)
    if output is not None:
        study.check_output(output, table, designs)
    _write(study.predicted_rows(table, designs), output)


def report(
    path: Path, table: Path | None, output: Path | None, given: Given, goals: list[str] | None
) -> None:
    """Write the study's report, and print its path."""
    from pymoo_mei.studies.keys.goals import split_goal

    written = _study(path, None, given).report(table, output, goals=dict(map(split_goal, goals or [])))
    print(f"The report is {written}.")


def _write(rows: list[list[Any]], output: Path | None) -> None:
    from pymoo_mei.studies.tables.writing import save, to_csv, to_xlsx

    if output is None:
        sys.stdout.write(to_csv(rows))
    else:
        kind = output.suffix.lower()
        save(
            output,
            to_xlsx(rows) if kind == ".xlsx" else to_csv(rows, "\t" if kind == ".tsv" else ","),
            marked=True,
        )


def _study(path: Path, seed: int | None, given: Given = None) -> "Study":
    """The study in that file. Its templates are checked only if it is run."""
    from pymoo_mei.study import Study

    study = Study.read(path).with_given(dict(given) if given else None)
    return study if seed is None else replace(study, settings=replace(study.settings, seed=seed))


def demo(seed: int, picture: Path) -> None:
    """Optimise P1 towards a target, print the recommended design, and save a `picture`."""
    from pymoo.optimize import minimize

    from pymoo_mei import MEI, plotting
    from pymoo_mei.experiments.report import panels
    from pymoo_mei.problems import P1

    picture.parent.mkdir(parents=True, exist_ok=True)
    problem, target = P1(), [10, -23]
    print(f"Problem P1, target R = {target}, 20 evaluations")
    res = minimize(problem, MEI(ref_point=target), ("n_eval", 20), seed=seed, verbose=True)
    print(f"Target reached: {'yes' if res.reached else 'no'}")
    print(f"Recommended design: x = {res.best.X.round(4)}, with f = {res.best.F.round(3)}")

    figure = panels(1, 3)
    whole, close, history = figure.axes
    for ax in (whole, close):
        plotting.objective_space(res, ax, front=problem.pareto_front())
    whole.set_title("P1: all 20 evaluations")
    close.set(title="Near the target", xscale="linear", xlim=(-1, 14), ylim=(-26, -21))
    close.legend().remove()
    plotting.convergence(res, history).set_title("Convergence")
    figure.savefig(picture, dpi=100)
    print(f"Picture: {picture}")


def reproduce(experiment: str, n_runs: int, n_jobs: int, folder: Path) -> None:
    """Rerun one `experiment` of the paper, or "all", and save the tables, runs and figures in `folder`."""
    from pymoo_mei.experiments.airfoil import reproduce_airfoil
    from pymoo_mei.experiments.quadratic import reproduce_quadratic
    from pymoo_mei.experiments.report import Repetitions
    from pymoo_mei.experiments.targeted import reproduce_targeted

    folder.mkdir(parents=True, exist_ok=True)
    settings = Repetitions(n_runs, n_jobs)
    for name in EXPERIMENTS if experiment == "all" else [experiment]:
        if name == "quadratic":
            made = reproduce_quadratic()
        elif name == "airfoil":
            made = reproduce_airfoil(settings)
        else:
            made = reproduce_targeted(name, settings)
        print(*made.tables, sep="\n\n", end="\n\n", flush=True)
        made.save(folder)
    print(f"Tables, runs and figures are in {folder}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pymoo-mei", description="Bayesian multi-objective optimisation towards a target."
    )
    commands = parser.add_subparsers(dest="command", required=True)
    _add_study_commands(commands)
    shown = commands.add_parser("demo", help="target P1, print the recommended design, save a picture")
    shown.add_argument("--seed", type=_natural, default=1, help="default: %(default)s")
    shown.add_argument(
        "--output",
        type=_picture,
        default="pymoo-mei-demo.png",
        help="picture; default: %(default)s",
    )
    paper = commands.add_parser("reproduce", help="rerun the experiments of Gaudrie et al. (2020)")
    paper.add_argument("experiment", choices=[*EXPERIMENTS, "all"])
    paper.add_argument("--runs", type=_positive, default=10, help="per column; default: %(default)s")
    paper.add_argument("--jobs", type=_jobs, default=-1, help="processes; default: -1, one per core")
    paper.add_argument("--output", type=Path, default="results", help="folder; default: %(default)s")
    return parser


def _add_study_commands(commands: Any) -> None:
    init = commands.add_parser("init", help="make a small study that runs as it is")
    init.add_argument("folder", type=Path)
    check = commands.add_parser(
        "check", help="show what a study means and what its solver gets; evaluate nothing"
    )
    run = commands.add_parser("run", help="evaluate a study by its command; run it again to resume")
    withdraw = commands.add_parser("withdraw", help="take results back, which frees their budget")
    suggest = commands.add_parser("suggest", help="give the next designs for a table of results, as CSV")
    report = commands.add_parser("report", help="write one page of results")
    predict = commands.add_parser(
        "predict", help="give predictions and pass rates for your own designs, as CSV"
    )
    for each in (check, run, withdraw, suggest, predict, report):
        each.add_argument("path", type=Path, metavar="STUDY", help="the study file")
    withdraw.add_argument("folders", nargs="+", metavar="FOLDER", help='a number such as 0007, or "coarse"')
    own = "those of `run`"
    for each, default in (
        (check, own),
        (suggest, "none, for the initial design"),
        (predict, own),
        (report, own),
    ):
        each.add_argument(
            "table",
            type=Path,
            nargs="?",
            metavar="TABLE",
            help=f"results as CSV, TSV, xlsx, xls or ods; default: {default}",
        )
    for each in (run, suggest):
        each.add_argument("--seed", type=_natural, help="default: the study's")
    for each in (run, suggest, predict, report):
        each.add_argument(
            "--given",
            type=_assignment,
            action="append",
            metavar="NAME=VALUE",
            help="today's value of a given variable; once for each",
        )
    run.add_argument(
        "--scheduler", metavar="ADDRESS", help="of a Dask cluster that shares the study's folder"
    )
    run.add_argument("--limit", type=_natural, metavar="N", help="stop after N more evaluations of any kind")
    run.add_argument("--retry", action="store_true", help="evaluate the failed designs again first")
    suggest.add_argument(
        "-n",
        dest="count",
        type=_count,
        metavar="N",
        help="how many; default: the initial design, then the study's workers",
    )
    predict.add_argument(
        "--designs", type=Path, required=True, metavar="FILE", help="a table with a column for each variable"
    )
    for each in (suggest, predict):
        each.add_argument(
            "--output", "-o", type=_table, help="an .xlsx, .csv or .tsv file; default: standard output"
        )
    report.add_argument(
        "--goal",
        dest="goals",
        action="append",
        metavar="GOAL",
        help='judge as if the study had it, such as "mass < 1.4"; nothing is stored',
    )
    report.add_argument("--output", "-o", type=Path, help="default: the study's name, with .html")


def _assignment(text: str) -> tuple[str, str]:
    name, sign, value = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"must be a name and a value, such as humidity=55, got {text!r}")
    return name.strip(), value.strip()


def _count(text: str) -> int:
    if _positive(text) > MAX_SUGGESTED:
        raise argparse.ArgumentTypeError(f"must be {MAX_SUGGESTED} at most, got {text!r}")
    return int(text)


def _table(text: str) -> Path:
    if Path(text).suffix.lower() in (".xlsm", ".xls", ".ods"):
        raise argparse.ArgumentTypeError(f"must end in .xlsx, .csv or .tsv, got {text!r}")
    return Path(text)


def _natural(text: str, least: int = 0) -> int:
    if not text.isdecimal() or int(text) < least:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least {least}, got {text!r}")
    return int(text)


def _positive(text: str) -> int:
    return _natural(text, 1)


def _jobs(text: str) -> int:
    return -1 if text == "-1" else _positive(text)


def _picture(text: str) -> Path:
    if Path(text).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise argparse.ArgumentTypeError(f"must end in .png, .pdf or .svg, got {text!r}")
    return Path(text)
