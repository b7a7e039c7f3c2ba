"""The supervisor of one design's steps, on its own."""

import subprocess
import sys

import pytest

from pymoo_mei.running import supervisor

BLIND_AT_FIRST = """
from pymoo_mei.running import processes, supervisor

family, looks = processes.family, iter([False, False])
processes.family = lambda leader: family(leader) if next(looks, True) else []
supervisor.main(".")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a process adopt orphans")
def test_a_daemon_that_the_first_looks_miss_is_awaited(tmp_path):
    step = {"command": ["sh", "-c", "(sleep 0.5; touch done) &"], "stdin": None, "env": {}, "exit_codes": [0]}
    job = {"steps": [step], "folder": str(tmp_path), "home": str(tmp_path), "mark": "none"}
    supervisor.write(tmp_path / supervisor.JOB, job | {"timeout": 60, "queued": False, "wait_for": None})
    subprocess.run([sys.executable, "-c", BLIND_AT_FIRST], cwd=tmp_path, check=True)
    assert (tmp_path / "done").exists()
