"""The result that an error carries when it ends a run."""

import copy
import logging
import pickle
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pymoo_mei.algorithms.result import TargetResult
from pymoo_mei.running.rescue import keeping_results

logger = logging.getLogger("pymoo_mei")


@contextmanager
def nothing_lost(algorithm: Any) -> Iterator[None]:
    """If a run dies, save its evaluations, and hand them over as `error.partial_result`."""
    try:
        with keeping_results(algorithm.campaign):
            yield
    except BaseException as error:
        try:
            vars(error)["partial_result"] = PartialResult.copy_of(algorithm.result())
        except Exception:  # the first error is the one to show
            logger.exception("The run stopped, and its result could not be put together.")
        algorithm.display.finalize()
        raise


class PartialResult(TargetResult):
    """The result of a run that an error has ended.

    It is pickled along with its error, which must arrive even if the algorithm cannot.
    """

    @classmethod
    def copy_of(cls, res: TargetResult) -> "PartialResult":
        other = cls()
        other.__dict__.update(vars(res))
        return other

    def __reduce__(self) -> Any:
        import cloudpickle

        light: dict[str, Any] = {
            **vars(self),
            "algorithm": None,
            "problem": None,
            "history": [],
            "data": {},
        }
        versions = []
        for fields in (vars(self), light, {**light, "frozen": None}):
            with suppress(Exception):
                versions.append(cloudpickle.dumps(fields))
        return _first_that_loads, (versions,)

    def __deepcopy__(self, memo: dict[int, Any]) -> "PartialResult":
        other = PartialResult()
        other.__dict__.update(copy.deepcopy(vars(self), memo))
        return other


def _first_that_loads(versions: list[bytes]) -> PartialResult | None:
    for version in versions:
        with suppress(Exception):
            res = PartialResult()
            res.__dict__.update(pickle.loads(version))
            return res
    return None
