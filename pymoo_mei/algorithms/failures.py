"""What a run does when the simulator raises, keeps failing, or is interrupted."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.individual import Individual

from pymoo_mei.algorithms.evaluations import OutputError
from pymoo_mei.algorithms.ledger import Ledger
from pymoo_mei.algorithms.simulation import Outcome

# A run stops after this many failures in a row, or twice the initial design if that is more.
MIN_PATIENCE = 20

logger = logging.getLogger("pymoo_mei")


@dataclass
class Intake:
    """Enters the simulator's outcomes in the ledger, and knows when the run must stop."""

    ledger: Ledger
    skip: bool
    patience: int
    streak: int = 0
    first_error: BaseException | None = None  # of the streak
    fatal: BaseException | None = None

    def settle(self, individual: Individual, outcome: Outcome) -> bool:
        """Returns whether the run may go on."""
        if isinstance(outcome, dict):
            individual.set_by_dict(**outcome)
            self.ledger.record([individual])
        elif not self.skip or isinstance(outcome, OutputError) or not isinstance(outcome, Exception):
            self.fatal = self.fatal or outcome
            return False
        else:
            text = f"{type(outcome).__name__}: {outcome}"
            individual.set_by_dict(F=np.nan, G=np.nan)
            self.ledger.record([individual], text)
            self.first_error = self.first_error or outcome
            warnings.warn(f"Skipping the design {individual.X}, which raised {text}", stacklevel=2)
        if individual.get("failed"):
            self.streak += 1
        else:
            self.streak, self.first_error = 0, None
        return not self.must_stop

    @property
    def must_stop(self) -> bool:
        return self.fatal is not None or self.streak >= self.patience

    def raise_if_stopped(self) -> None:
        if not self.must_stop:
            return
        fatal, streak, first = self.fatal, self.streak, self.first_error
        self.fatal, self.streak, self.first_error = None, 0, None
        if fatal is not None:
            raise fatal
        cause = f"{type(first).__name__}: {first}" if first else "F or G held NaN, infinity or None"
        raise RuntimeError(f"The last {streak} evaluations all failed. The first: {cause}") from first

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "first_error": None, "fatal": None}  # not all exceptions pickle


@contextmanager
def nothing_lost(algorithm: Any) -> Iterator[None]:
    """If a run dies, save its evaluations, and hand them to the caller as `error.partial_result`."""
    ledger: Ledger = algorithm._planner.ledger
    try:
        yield
    except BaseException as error:
        ledger.take_back()
        try:
            algorithm._refresh()
            error.__dict__["partial_result"] = algorithm.result()
            if ledger.n_eval:
                logger.warning(
                    "The run stopped after %d evaluations. To resume, pass journal=%r.",
                    ledger.n_eval,
                    str(ledger.rescue()),
                )
        except Exception:  # the first error is the one to show
            logger.exception("The evaluations could not be saved.")
        algorithm.display.finalize()
        raise
    finally:
        ledger.close()
