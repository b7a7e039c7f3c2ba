"""Many seeds of one kind: `python -m tests.combinations python|table|solver FIRST END`."""

import sys
import traceback
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

from joblib import Parallel, delayed

from tests.combinations.kinds import check


def failure(kind, seed):
    warnings.simplefilter("error", RuntimeWarning)
    with TemporaryDirectory() as folder:
        try:
            check(kind, seed, Path(folder))
        except Exception:
            return f"--- {kind} {seed}\n{traceback.format_exc(-3)}"
    return None


kind, seeds = sys.argv[1], range(*map(int, sys.argv[2:]))
failures = list(filter(None, Parallel(-1)(delayed(failure)(kind, seed) for seed in seeds)))
print(*failures, f"{len(failures)} of {len(seeds)} seeds broke a promise.", sep="\n")
sys.exit(bool(failures))
