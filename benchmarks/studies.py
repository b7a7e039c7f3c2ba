"""Studies: the examples, a table as the only state, and how long `suggest` takes."""

import argparse
import io
import os
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import redirect_stderr
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import psutil
from joblib import Parallel, delayed
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize

from benchmarks.landscapes import LANDSCAPES, budget, reference, target
from pymoo_mei import MEI, Study, compare, metrics
from pymoo_mei.experiments.table import TextTable
from pymoo_mei.findings.entries import MEETS
from pymoo_mei.studies.keys.sources import OutputSource
from pymoo_mei.studies.solver.outputs import OutputReader
from tests.studies.solver.test_real_solvers import beam_theory, copied, direct_errors, solved_rate

N_RANDOM, N_TIMED = 2000, 20
BY_TABLE = ["sphere+rosenbrock5", "sphere+rastrigin3", "kinks4", "p1", "zdt3", "wells_m3"]


class Logarithms(ElementwiseProblem):
    """NSGA-II has no log scales, so this gives it the logarithms as its variables."""

    def __init__(self, problem):
        low, high = np.log([problem.xl, problem.xu])
        super().__init__(
            n_var=len(low), n_obj=problem.n_obj, n_ieq_constr=problem.n_ieq_constr, xl=low, xu=high
        )
        self.problem = problem

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"], out["G"] = self.problem.evaluate(np.exp(x))


def seeded(study, seed):
    return replace(study, settings=replace(study.settings, seed=seed))


def example(name, seeds, folder, *, logarithms=False):
    """The example as it is, and NSGA-II with the same budget. Returns the study and all our results."""

    def ours(seed):
        return seeded(Study.load(copied(name, folder / str(seed))), seed).run(verbose=False).to_frame()

    study, tables = Study.load(copied(name, folder / "others")), Parallel(-1)(map(delayed(ours), seeds))
    times = {
        "`pymoo-mei run`": [min(1 + np.flatnonzero(t["status"] == MEETS), default=np.inf) for t in tables]
    }
    R, stop, problems = study.ref_point, ("n_eval", study.settings.budget), {"NSGA-II": study.problem}
    problems |= {"NSGA-II, on logarithms": Logarithms(study.problem)} if logarithms else {}
    for label, problem in problems.items():
        options = {"ref_point": R, "n_runs": len(seeds), "seed": seeds[0], "progress": False}
        size = min(12, study.settings.budget // 4)
        runs = compare(problem, {label: NSGA2(pop_size=size)}, stop, **options).runs[label]
        times[label] = [metrics.time_to_target(metrics.objectives(each.pop), R) for each in runs]
    rows = [
        [label, f"{np.isfinite(t).sum()} of {len(t)}", f"{np.median(t):.0f}".replace("inf", "-")]
        for label, t in times.items()
    ]
    print(TextTable(["", "meet the goals", "median simulations until then"], rows).to_markdown())
    return study, pd.concat(tables)


def amplifier(seeds, folder):
    study = example("amplifier", seeds, folder, logarithms=True)[0]
    R, logs = study.ref_point, Logarithms(study.problem)
    F, G = logs.evaluate(np.random.default_rng(0).uniform(logs.xl, logs.xu, (N_RANDOM, logs.n_var)))
    print(
        f"Of {N_RANDOM} log-uniform designs, {((F <= R).all(axis=1) & (G <= 0).all(axis=1)).sum()} meet them."
    )


def cantilever(seeds, folder):
    table = example("cantilever", seeds, folder)[1]
    errors = np.abs(table[["mass", "sag", "sway"]].to_numpy(float) / beam_theory(table) - 1)
    print(
        f"Of {len(table)} results, mass, sag and sway differ from beam theory by at most "
        f"{errors.max(axis=0)}."
    )


def section(seeds, folder):
    """The XFOIL example; and the first design of each run that meets the goals, against direct runs."""
    example("section", seeds, folder)
    errors = []
    for study in (Study.load(folder / str(seed) / "section") for seed in seeds):
        table = study.result().to_frame()
        errors += [
            direct_errors(study.folder / row["folder"], row)
            for _, row in table[table["status"] == MEETS][:1].iterrows()
        ]
    print(pd.DataFrame(errors).agg(["count", "median", "max"]).round(4))


def built(seeds, folder):
    """The cantilever with tolerances and two load cases; then 100 builds of its design, solved in both."""

    def one(seed):
        study = seeded(Study.load(copied("cantilever", folder / str(seed)).with_name("built.toml")), seed)
        res = study.run(verbose=False)
        return [
            str(seed),
            res.verdict,
            *(f"{x:.3f}" for x in (*res.pass_rate(), solved_rate(study, res.best, 100))),
        ]

    titles = ["seed", "verdict", "expected pass rate", "low", "high", "solved builds that pass"]
    print(TextTable(titles, Parallel(-1)(delayed(one)(seed) for seed in seeds)).to_markdown())


def bracket(seeds, folder):
    """With and without its [coarse], one run at a time; and the CPU time of the two meshes."""
    study, rows = Study.load(copied("bracket", folder)), []
    full, coarse = mesh_seconds(study)
    print(
        f"CPU seconds for a design: {full:.2f} on the fine mesh and {coarse:.3f} on the coarse one. That is "
        f"{coarse / full:.2f} of it, and the study says {study.coarse.cost}.",
        flush=True,
    )
    plain = {name: value for name, value in study.keys.items() if name != "coarse"}
    for i, (label, keys) in enumerate({"with the coarse mesh": study.keys, "without": plain}.items()):
        costs, counts, n_dropped = [], [], 0
        for seed in seeds:
            own = Study.from_dict(keys, copied("bracket", folder / f"{i}-{seed}"))
            res = seeded(own, seed).run(verbose=False)
            table = res.to_frame()
            spent = np.cumsum(table.get("cost", np.ones(len(table))))
            costs.append(min(spent[table["status"] == MEETS], default=np.inf))
            counts.append((table["status"] == MEETS).sum())
            n_dropped += any(
                each.is_coarse and not any(o.is_used for o in each.outputs) for each in res.assessment.sources
            )
        print(f"{label}: the goals are met at a cost of {np.round(costs, 2).tolist()}", flush=True)
        reached = f"{np.isfinite(costs).sum()} of {len(costs)}"
        rows.append(
            [label, reached, f"{np.median(costs):.1f}", f"{np.median(counts):g}", str(n_dropped or "-")]
        )
    titles = [
        "meet the goals",
        "median cost until then",
        "median designs that do",
        "end ignoring the coarse mesh",
    ]
    print(TextTable([f"budget {study.settings.budget}", *titles], rows).to_markdown())


def mesh_seconds(study):
    """The mean CPU time of all the processes of one evaluation, full and coarse, taking turns."""
    problems, seconds = (study.problem, study.coarse.problem), np.zeros(2)
    for x in np.random.default_rng(0).uniform(
        study.problem.xl, study.problem.xu, (N_TIMED, len(study.names))
    ):
        for i, problem in enumerate(problems):
            before = os.times()
            problem.evaluate(x)
            after = os.times()
            seconds[i] += (
                after.children_user + after.children_system - before.children_user - before.children_system
            )
    return seconds / N_TIMED


def large_file(seeds, folder):
    """A gigabyte of rows with eight columns."""
    rows = io.StringIO()
    np.savetxt(rows, np.random.default_rng(0).random((10_000, 8)), "%.6e", "\t")
    with (folder / "out").open("w") as file:
        file.write("# t a b c d e f g\n")
        file.writelines([rows.getvalue()] * (10**9 // len(rows.getvalue())))
    process = psutil.Process()
    for keys in (
        {"column": "c", "take": "mean"},
        {"column": "c", "by": "t", "at": 0.5, "last": 0.2},
        {"pattern": r"^9.99\S+\t(\S+)"},
    ):
        start, before, most = time.perf_counter(), process.memory_info().rss, 0
        with ThreadPoolExecutor() as pool:
            reading = pool.submit(OutputReader(OutputSource("y", "out", **keys), folder).value)
            while not wait([reading], 0.05).done:
                most = max(most, process.memory_info().rss - before)
        print(
            f"{keys}: {reading.result():.4f}, in {time.perf_counter() - start:.0f} s and {most / 1e6:.0f} MB"
        )


def study_of(problem, R, folder, total):
    lines = ["[variables]"]
    lines += [f"x{i} = {{ low = {problem.xl[i]}, high = {problem.xu[i]} }}" for i in range(problem.n_var)]
    lines += [
        "[objectives]",
        *(f'f{j} = "< {goal}"' for j, goal in enumerate(R)),
        "[run]",
        f"budget = {total}",
    ]
    folder.mkdir(exist_ok=True)
    (folder / "study.toml").write_text("\n".join(lines))
    return Study.load(folder / "study.toml")


def by_table(seeds, folder):
    """The problems and budgets of benchmarks.broad, one `suggest` at a time."""

    def one(name, seed):
        warnings.simplefilter("ignore")
        problem, R = LANDSCAPES[name].moved(seed), target(name, "reachable")
        total = budget(problem)
        study, tables = seeded(study_of(problem, R, folder / f"{name}{seed}", total), seed), []
        while sum(map(len, tables)) < total:
            with redirect_stderr(io.StringIO()):
                tables.append(new := study.suggest(pd.concat(tables) if tables else None))
            new[study.goals.names] = problem.evaluate(new[study.names].to_numpy())
        table, names = pd.concat(tables).dropna(axis=1, how="all"), study.goals.names
        rows = table.dropna()
        inside = [rows[name].between(rows[f"{name} low"], rows[f"{name} high"]) for name in names]
        whole = metrics.objectives(minimize(problem, MEI(R), ("n_eval", total), seed=seed).pop)
        shares = (
            metrics.hypervolume_share(F, R, reference(name)[0]) for F in (table[names].to_numpy(), whole)
        )
        return *shares, np.mean(inside)

    found = Parallel(-1)(delayed(one)(name, seed) for name in BY_TABLE for seed in seeds)
    means = np.reshape(found, (len(BY_TABLE), -1, 3)).mean(axis=1)
    pairs = zip([*BY_TABLE, "all"], [*means, means.mean(axis=0)], strict=True)
    rows = [[name, f"{share:.3f}", f"{whole:.3f}", f"{inside:.0%}"] for name, (share, whole, inside) in pairs]
    print(
        TextTable(
            ["problem", "hypervolume share", "of a whole run", "inside the 90% interval"], rows
        ).to_markdown()
    )


def plate(seeds, folder):
    """600 results of three reals and a variable of 50 options; and 12 results in a workbook."""
    rng, options = np.random.default_rng(0), [f"ligand {i}" for i in range(50)]
    X, kind, effects = rng.random((600, 3)), rng.integers(50, size=600), rng.random((50, 2))
    table = pd.DataFrame(X, columns=list("abc")).assign(ligand=np.take(options, kind))
    table["f"], table["g"] = (
        ((X - centre) ** 2).sum(axis=1) + effects[kind, j] for j, centre in enumerate((0.3, 0.8))
    )
    table.to_csv(folder / "t.csv", index=False)
    for name in ("clean", "stray"):
        with pd.ExcelWriter(folder / f"{name}.xlsx", engine="openpyxl") as writer:
            table[:12].to_excel(writer, index=False)
            if name == "stray":
                writer.book.active["XFD1048576"] = "x"
    lines = [
        "[variables]",
        *(f"{name} = {{ low = 0, high = 1 }}" for name in "abc"),
        f"ligand = {{ options = {options} }}",
    ]
    (folder / "study.toml").write_text("\n".join([*lines, "[objectives]", 'f = "< 0.4"', 'g = "< 0.4"']))
    for runs in ([("t.csv", "4"), ("t.csv", "96")], [("clean.xlsx", "1"), ("stray.xlsx", "1")]):
        timed(
            {
                f"{name} -n {n}": ["-m", "pymoo_mei", "suggest", folder, folder / name, "-n", n]
                for name, n in runs
            },
            seeds,
        )


def speed(seeds, folder):
    """Whole processes, taking turns, on 100 results of 5 variables."""
    name = "sphere+rosenbrock5"
    problem = LANDSCAPES[name].make()
    study, X = (
        study_of(problem, target(name, "reachable"), folder, 150),
        np.random.default_rng(0).random((100, 5)),
    )
    X, titles = problem.xl + X * (problem.xu - problem.xl), ",".join(study.names + study.goals.names)
    np.savetxt(
        folder / "t.csv", np.hstack([X, problem.evaluate(X)]), delimiter=",", header=titles, comments=""
    )
    command = ["-m", "pymoo_mei", "suggest", study.path, folder / "t.csv", "-n"]
    commands = {
        "import pandas, pymoo": ["-c", "import pandas, pymoo"],
        "suggest -n 1": [*command, "1"],
        "suggest -n 4": [*command, "4"],
    }
    timed(commands, seeds)


def timed(commands, seeds):
    def seconds(arguments):
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        return time.perf_counter() - start

    medians = np.median([list(map(seconds, commands.values())) for _ in seeds], axis=0)
    rows = [[name, f"{t:.2f}", f"{t / medians[0]:.1f}"] for name, t in zip(commands, medians, strict=True)]
    print(TextTable(["", "median seconds", "ratio"], rows).to_markdown())


if __name__ == "__main__":
    parts = {"amplifier": amplifier, "cantilever": cantilever, "diffuser": partial(example, "diffuser")}
    parts |= {
        "built": built,
        "section": section,
        "bracket": bracket,
        "large": large_file,
        "table": by_table,
        "speed": speed,
        "plate": plate,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=parts)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 10), metavar=("FIRST", "END"))
    args = parser.parse_args()
    with TemporaryDirectory() as scratch:
        parts[args.what](range(*args.seeds), Path(scratch))
