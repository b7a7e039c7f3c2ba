"""The three ways in which a drawn problem is put to the package."""

import tempfile
import warnings
from unittest.mock import patch

from tests.combinations import python_runs, studies
from tests.combinations.world import World

KINDS = {"python": python_runs.check, "table": studies.check_table, "solver": studies.check_solver}


def check(kind, seed, folder):
    """Raises if the combination of this `seed` breaks a promise."""
    with warnings.catch_warnings(), patch.object(tempfile, "tempdir", str(folder)):
        warnings.simplefilter("ignore", UserWarning)
        KINDS[kind](World(f"{kind} {seed}"), folder)
