import json
import os
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest

from pymoo_mei import QMEI, read_journal
from tests.helpers import R_BOWLS, Custom, bowls, run
from tests.running.faults import BUDGET, FAULTS, MODES, lines

SCHEDULES = [range(first, first + 100) for first in (0, 100, 200)]


@pytest.mark.parametrize("seeds", SCHEDULES, ids=str)
@pytest.mark.long
def test_every_finished_evaluation_is_stored_once_whatever_happens(seeds, tmp_path):
    command = [sys.executable, "-m", "tests.running.faults", tmp_path, str(seeds[0]), str(seeds[-1])]
    subprocess.run(command, check=True, env={**os.environ, "OPENBLAS_NUM_THREADS": "1"})
    unbroken = run(Custom(), QMEI(R_BOWLS, batch_size=3), BUDGET).pop.get("X").tolist()
    suffered = set()
    for seed in seeds:
        folder = tmp_path / str(seed)
        assert lines(folder / "complaints") == [], seed
        stored = read_journal(folder / "run.jsonl")
        X, result = stored.get("X").tolist(), lines(folder / "result")[-1]
        assert len(X) == BUDGET and sorted(X) == sorted(result), seed
        np.testing.assert_array_equal(stored.get("F"), [bowls(x) for x in stored.get("X")])
        finished, window = (Counter(map(json.dumps, lines(folder / name))) for name in ("finished", "window"))
        assert set(finished) == set(map(json.dumps, X)) and len(finished) == BUDGET, seed
        assert all(count <= 1 + window[x] for x, count in finished.items()), seed
        if seed % 4 and MODES[seed % 3] != "asynchronous":
            assert result == unbroken, seed
        suffered.update(lines(folder / "faults"))
    every = {f"{place}: {fault}" for place, faults in FAULTS.items() for fault in faults}
    assert suffered == every
