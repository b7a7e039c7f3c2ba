"""Do the 90% intervals hold on real measurements, given as a table all at once?

    python -m benchmarks.intervals FOLDER

FOLDER holds the published tables that docs/results.md lists. Each is split by recipe: rows that differ only
in the column named `within` stay on one side. Nothing is said about noise, as by a user who does not know.
"""

import argparse
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.variable import Choice, Real

from pymoo_mei import MEI
from pymoo_mei.experiments.table import TextTable

LEVEL, SIZES, MAX_TESTED = 0.9, (12, 30, 70), 200


@dataclass(frozen=True)
class Source:
    """`outputs` holds -1 for what the laboratory maximised, and 1 for what it minimised."""

    file: str
    variables: str
    outputs: dict[str, int]
    within: str = ""
    options: dict = field(default_factory=dict)


SOURCES = {
    "concrete": Source(
        "concrete_2023.csv",
        "Cement,Fly Ash1,Slag,Water,HRWR,Fine Aggregate,Curing Temp (°C),Time",
        {"Strength (Mean)": -1, "GWP": 1},
        "Time",
    ),
    "arylation": Source(
        "edbo_arylation_yield_cost.csv",
        "base,ligand,solvent,concentration,temperature",
        {"yield": -1, "cost": 1},
    ),
    "suzuki": Source(
        "summit_reizman_suzuki_1.csv",
        "catalyst,t_res,temperature,catalyst_loading",
        {"ton": -1, "yld": -1},
        options={"skiprows": [1]},
    ),
    "photoredox": Source(
        "edbo_photoredox_round7.csv",
        "Ligand,Additive,Ni source,Solvent,Concentration,Photosource",
        {"yield": -1, "ee": -1},
        options={"na_values": "PENDING"},
    ),
    "perovskite": Source(
        "mobo_kit_r0_r1.csv",
        "speed_inorg,speed_org,inkfl_inorg,inkfl_org,conc_inorg,conc_org,temperature_c,absolute_humidity",
        {"PCE": -1, "Stability": -1, "Repeatability": 1},
    ),
}


def load(folder, source):
    """The problem, and for each measured row its design, its objectives and the number of its recipe."""
    frame, names = pd.read_csv(folder / source.file, **source.options), source.variables.split(",")
    frame = frame.dropna(subset=list(source.outputs)).fillna(dict.fromkeys(names, 0))
    variables = {
        name: Real(bounds=(frame[name].min(), frame[name].max()))
        if pd.api.types.is_numeric_dtype(frame[name])
        else Choice(options=sorted(set(frame[name])))
        for name in names
    }
    F = frame[list(source.outputs)].to_numpy(float) * list(source.outputs.values())
    recipes = frame.groupby([name for name in names if name != source.within]).ngroup().to_numpy()
    return Problem(vars=variables, n_obj=F.shape[1]), np.array(frame[names].to_dict("records")), F, recipes


def split(problem, X, F, recipes, size, seed):
    """For each output (2, m): the share of unseen rows inside the interval, and the mean interval score.

    The score is the width plus 20 times any miss (Gneiting and Raftery, 2007), in the table's deviations.
    """
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    given = rng.permutation(recipes.max() + 1)[recipes].argsort(kind="stable")[:size]
    unseen = rng.permutation(np.flatnonzero(~np.isin(recipes, recipes[given])))[:MAX_TESTED]
    algorithm = MEI(sampling=Population.new(X=X[given], F=F[given])).setup(problem, seed=seed)
    _, low, high = algorithm.result().predict(X[unseen], LEVEL)
    miss = np.maximum(low - F[unseen], 0) + np.maximum(F[unseen] - high, 0)
    return (miss == 0).mean(axis=0), (high - low + 2 / (1 - LEVEL) * miss).mean(axis=0) / F.std(axis=0)


def measure(folder, seeds, n_jobs=-1):
    """By table, output and size. A table too short for any size gives all but two of its rows."""
    found = {}
    for name, source in SOURCES.items():
        table = load(folder, source)
        for size in [size for size in SIZES if size < len(table[1])] or [len(table[1]) - 2]:
            means = np.mean(Parallel(n_jobs)(delayed(split)(*table, size, seed) for seed in seeds), axis=0)
            found |= {(name, output, size): means[:, j] for j, output in enumerate(source.outputs)}
    return found


def main(folder, seeds):
    found = measure(folder, seeds)
    found["all", "", ""] = np.mean(list(found.values()), axis=0)
    rows = [[*map(str, key), f"{inside:.0%}", f"{score:.2f}"] for key, (inside, score) in found.items()]
    print(TextTable(["table", "output", "rows given", "inside", "interval score"], rows).to_markdown())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 40), metavar=("FIRST", "END"))
    args = parser.parse_args()
    main(args.folder, range(*args.seeds))
