"""The ``pymoo-mei`` command."""

import argparse
from collections.abc import Sequence
from pathlib import Path

EXPERIMENTS = ("zdt3", "p1", "quadratic", "airfoil")


def main(argv: Sequence[str] | None = None) -> None:
    parser = _parser()
    args = parser.parse_args(argv)
    try:
        if args.command == "demo":
            demo(args.seed, args.output)
        else:
            reproduce(args.experiment, args.runs, args.jobs, args.output)
    except (ImportError, OSError) as error:
        parser.exit(1, f"pymoo-mei: {error}\n")


def demo(seed: int, picture: Path) -> None:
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
    close.set(title="Near the target", xlim=(-1, 14), ylim=(-26, -21))
    close.legend().remove()
    plotting.convergence(res, history).set_title("Convergence")
    figure.savefig(picture, dpi=100)
    print(f"Picture: {picture}")


def reproduce(experiment: str, n_runs: int, n_jobs: int, folder: Path) -> None:
    from pymoo_mei.experiments.airfoil import reproduce_airfoil
    from pymoo_mei.experiments.quadratic import reproduce_quadratic
    from pymoo_mei.experiments.report import Settings
    from pymoo_mei.experiments.targeted import reproduce_targeted

    folder.mkdir(parents=True, exist_ok=True)
    settings = Settings(n_runs, n_jobs)
    for name in EXPERIMENTS if experiment == "all" else [experiment]:
        if name == "quadratic":
            report = reproduce_quadratic()
        elif name == "airfoil":
            report = reproduce_airfoil(settings)
        else:
            report = reproduce_targeted(name, settings)
        print(*report.tables, sep="\n\n", end="\n\n", flush=True)
        report.save(folder)
    print(f"Tables, runs and figures are in {folder}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pymoo-mei", description="Bayesian multi-objective optimisation towards a target."
    )
    commands = parser.add_subparsers(dest="command", required=True)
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
