"""A folder that keeps the finished runs of `compare`. docs/formats.md has the format."""

import json
import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pymoo.core.individual import Individual
from pymoo.core.population import Population

from pymoo_mei.campaign.events import Step
from pymoo_mei.campaign.other_outputs import decode, encode
from pymoo_mei.experiments import fingerprint
from pymoo_mei.experiments.run import Run

FORMAT, VERSION = "pymoo-mei-run", 1


@dataclass(frozen=True)
class Slot:
    """The place in a `folder` for one run.

    `key` is a digest of its algorithm, termination and seed. `problem` has digests of the problem's parts.
    """

    folder: Path
    key: str
    problem: Mapping[str, str]

    def load(self) -> Run | None:
        """The stored run, if there is one of this very problem. A file that cannot be read is passed over."""
        for path in sorted(self.folder.glob(f"{self.key}-*.json")):
            try:
                stored = json.loads(path.read_bytes())
                if (stored["format"], stored["version"]) != (FORMAT, VERSION):
                    raise ValueError("it is of another format or of a later release")
                if self._without(stored["changing"]) == stored["problem"]:
                    return _run(decode(stored["run"]))
            except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
                warnings.warn(f"{path} is passed over, so its run is made again: {error}", stacklevel=2)
        return None

    def save(self, name: str, run: Run, changing: list[str]) -> None:
        """Keep the `run`. Parts of the problem that were `changing`, such as counters, do not identify it."""
        problem = self._without(changing)
        path = self.folder / f"{self.key}-{fingerprint.digest(problem)}.json"
        try:
            facts = {
                "format": FORMAT,
                "version": VERSION,
                "algorithm": name,
                "problem": problem,
                "changing": changing,
            }
            partial = path.with_suffix(f".{os.getpid()}.part")
            partial.write_text(json.dumps({**facts, "run": encode(_plain(run))}), encoding="utf-8")
            partial.replace(path)
        except (OSError, TypeError) as error:
            warnings.warn(
                f"The run of {name!r} with the seed {run.seed} cannot be stored: {error}", stacklevel=2
            )

    def _without(self, changing: list[str]) -> dict[str, str]:
        return {name: digest for name, digest in self.problem.items() if name not in changing}


def _plain(run: Run) -> dict[str, Any]:
    pop = []
    for each in run.pop:
        pop.append({name: getattr(each, name) for name in ("X", "F", "G", "H", "CV")})
        for name, value in each.data.items():
            with suppress(TypeError):
                encode(value)
                pop[-1][name] = value
    return {**vars(run), "pop": pop, "trace": list(map(vars, run.trace))}


def _run(plain: dict[str, Any]) -> Run:
    pop = [Individual() for _ in plain["pop"]]
    for individual, fields in zip(pop, plain["pop"], strict=True):
        individual.set_by_dict(**fields)
    return Run(**{**plain, "pop": Population(pop), "trace": [Step(**each) for each in plain["trace"]]})
