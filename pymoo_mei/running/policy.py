"""What a run does when the simulator raises, runs out of time, or keeps failing."""

from dataclasses import dataclass
from typing import Any

from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.campaign.evaluations import NO_VALUE, Failure, Outcome, Stopped

# A run stops after this many failures in a row, or twice a fixed initial design if that is more.
MIN_PATIENCE = 20


class SetupFailure(RuntimeError):
    """So many designs have failed in a row that the cause must lie elsewhere."""


@dataclass
class Policy:
    """The user's `timeout`, `retries` and `on_error`, and the failures in a row so far."""

    timeout: float | None
    retries: int
    skip: bool
    patience: int
    streak: int = 0
    first_error: BaseException | None = None  # of the streak

    @classmethod
    def of(cls, campaign: Campaign, timeout: float | None, retries: int, *, skip: bool) -> "Policy":
        """The policy whose patience suits the `campaign`'s start."""
        return cls(timeout, retries, skip, max(MIN_PATIENCE, 2 * campaign.n_exploring))

    def wants_retry(self, outcome: Outcome, attempt: int) -> bool:
        """Whether the design is to be tried again, after this `outcome` of its `attempt`, counted from 1."""
        if isinstance(outcome, Stopped):
            return True
        return isinstance(outcome, Failure) and not outcome.retried and attempt <= self.retries

    def failure_or_error(self, outcome: Outcome) -> Outcome:
        """The `outcome`, or the bare exception of a failure that is to stop the run.

        A failure stops the run unless errors are skipped or it is an expected one.
        """
        if isinstance(outcome, Failure) and not (self.skip or outcome.is_expected):
            return outcome.error
        return outcome

    def count_result(self, failed: bool, cause: BaseException | None) -> RuntimeError | None:
        """Count an evaluation. Returns the error to stop with, if too many have failed."""
        self.streak, self.first_error = (self.streak + 1, self.first_error or cause) if failed else (0, None)
        if self.streak < self.patience:
            return None
        first = self.first_error
        text = NO_VALUE if first is None else Failure(first)
        error = SetupFailure(f"The last {self.streak} evaluations all failed. The first: {text}")
        error.__cause__, self.streak, self.first_error = first, 0, None
        return error

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "first_error": None}  # not all exceptions pickle
