"""The results so far, sorted by what each is good for."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import bdtrc

from pymoo_mei._arrays import Array, nondominated
from pymoo_mei.search.known import KnownOutputs
from pymoo_mei.space.matching import first_of_each
from pymoo_mei.space.sampling import first_occurrences
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.surrogate.costs import Costs
from pymoo_mei.surrogate.warp import penalised

UNLIKELY = 0.01  # a count of failures less likely than this is not put down to chance
LEAST_ERROR = 3e-4  # of an output's range: with less noise, the fitted nugget would reach its lower bound
PILE = 1e-3  # of each variable's range: designs this close count once in telling penalties from results


@dataclass(frozen=True)
class Observations:
    """Every evaluation as a row, with masks that say what each may be used for.

    Attributes
    ----------
    rows : (n, v) array
    signed, outputs : (n, k) arrays
        For the m objectives and then the constraints: what the models learn, and the `costs` of that.
    noise : (k,) array
        Standard deviations: 0 for none, NaN if unknown.
    penalties : (n, k) bool array
    allowed : (n,) bool array
        Within today's bounds and rules. Other rows may inform the models, but are never recommended.
    modelled : (n,) bool array
        The rows that have something to teach the models.
    complete : (n,) bool array
        Those of them that have every output, and no penalty.
    partial : (n,) bool array
        Those that lack some for a reason: a constraint was violated, or they are not the run's own.
    avoided : (n,) bool array
        The failures, penalties included, except those that retries put down to chance.
    chosen : (n,) bool array
        The designs that the models chose.
    external : (n,) bool array
        Those that the run never asked for: a warm start, say.
    excused : (n,) bool array
        Failures whose cause may have been removed since. They are not avoided, and may be proposed again.
    designs : (n,) int array
        The index of each row's first replicate, which is its own if it has none.
    weights : (n, k) array
        Each result's noise variance, over that of its output.
    has_errors : (k,) bool array
        The outputs whose `noise` and `weights` come from errors that the results state.
    known : KnownOutputs or None
        The outputs that need no model.
    """

    rows: Array
    signed: Array
    outputs: Array
    costs: Costs
    n_obj: int
    noise: Array
    penalties: Array
    allowed: Array
    modelled: Array
    complete: Array
    partial: Array
    avoided: Array
    chosen: Array
    external: Array
    excused: Array
    designs: Array
    weights: Array
    has_errors: Array
    known: KnownOutputs | None = None

    @classmethod
    def of(
        cls,
        space: DesignSpace,
        rows: Array,
        signed: Array,
        costs: Costs,
        n_obj: int,
        noise: Array,
        phases: Array,
        attempts: Array,
        ref_point: Array | None,
        excused: Array,
    ) -> "Observations":
        """The results `signed` (n, k) at `rows` (n, v), with the masks worked out."""
        outputs = costs.of(signed)
        representable, finite = space.representable(rows), np.isfinite(outputs)
        penalties = penalised(np.where(representable[:, None], outputs, np.nan))
        if penalties.any():  # many results near a minimum of 0 would make ordinary ones look like penalties
            apart = first_occurrences(space.inputs(rows[representable]), PILE)
            penalties &= penalised(outputs[representable][apart]).any(axis=0)
        if ref_point is not None:  # what meets a goal is a result, however large
            penalties[:, :n_obj] &= (outputs[:, :n_obj] > ref_point) | np.isinf(ref_point)
        measured = (
            finite & (representable & ~penalties.any(axis=1))[:, None]
        )  # a penalty's row holds no real result
        modelled, complete = np.asarray(measured.any(axis=1)), np.asarray(measured.all(axis=1))
        violated = (measured & (outputs > 0))[:, n_obj:].any(axis=1)
        external = (phases == "warm") | (phases == "given")
        unmeasured = external & measured[:, :n_obj].any(axis=1) & (measured | np.isnan(outputs)).all(axis=1)
        partial = ~complete & (violated | unmeasured)
        avoided = representable & ~complete & ~partial & ~_by_chance(np.asarray(finite.all(axis=1)), attempts)
        allowed, chosen = space.obeys(rows, rounded=True), ~external & (phases != "initial")
        if space.tolerance:
            allowed[phases == "warm"] = space.tolerates(rows[phases == "warm"])
        masks = allowed, modelled, complete, partial, avoided & ~excused, chosen, external, excused
        designs, places = np.arange(len(rows)), np.flatnonzero(modelled)
        designs[places] = places[first_of_each(space, rows[places])]
        even = np.ones(signed.shape), np.zeros(len(noise), dtype=bool)
        return cls(rows, signed, outputs, costs, n_obj, noise, penalties, *masks, designs, *even)

    def with_errors(self, errors: Array) -> "Observations":
        """A copy whose noise follows the `errors` (n, k) that the results state, with NaN for none.

        A result without one is taken to have the median. Replicates that differ by more than their errors
        explain add the rest to every result.
        """
        errors = np.where(np.isfinite(self.measured()), errors, np.nan)
        if not (has_errors := np.asarray((errors > 0).any(axis=0))).any():
            return self
        noise, weights, scatter = self.noise.copy(), self.weights.copy(), self.scatter()
        is_repeated = (np.bincount(self.designs, minlength=1) > 1)[self.designs]
        for j in np.flatnonzero(has_errors):
            variances = np.nan_to_num(errors[:, j], nan=np.nanmedian(errors[:, j])) ** 2
            if np.isfinite(scatter[j]):
                variances += max(scatter[j] ** 2 - variances[is_repeated].mean(), 0)
            span = np.ptp(self.signed[np.isfinite(self.measured()[:, j]), j])
            variances = np.maximum(variances, (LEAST_ERROR * (span or np.sqrt(variances.max()))) ** 2)
            noise[j], weights[:, j] = np.sqrt(np.median(variances)), variances / np.median(variances)
        return replace(self, noise=noise, weights=weights, has_errors=has_errors)

    def with_known_outputs(self, known: KnownOutputs | None) -> "Observations":
        """A copy that has the `known` outputs, which have no noise."""
        if known is None:
            return self
        is_known = known.mask(len(self.noise))
        return replace(
            self,
            known=known,
            noise=np.where(is_known, 0.0, self.noise),
            has_errors=self.has_errors & ~is_known,
        )

    @property
    def all_finite(self) -> Array:
        """Mask (n,) of the rows whose outputs are all finite."""
        return np.asarray(np.isfinite(self.outputs).all(axis=1))

    @property
    def missing_or_penalised(self) -> Array:
        """Mask (n,) of the rows that lack an output or hold a penalty."""
        return np.asarray(~self.all_finite | self.penalties.any(axis=1))

    @property
    def ran_normally(self) -> Array:
        """Mask (n,) of the rows at which the simulator did what it was asked to."""
        return self.complete | self.partial

    def violation(self, outputs: Array) -> Array:
        """Summed violations (n,), judged by `outputs` (n, k); infinite for rows never to recommend."""
        excess = np.maximum(outputs[:, self.n_obj :], 0).sum(axis=1)
        return np.where(self.complete & self.allowed, excess, np.inf)

    def feasible(self, outputs: Array) -> Array:
        """Mask (n,) of the rows that may be on the front."""
        return np.asarray(self.violation(outputs) == 0)

    def on_front(self, outputs: Array, *, keep_ties: bool = False) -> Array:
        """Mask (n,) of the feasible rows that no other dominates."""
        found = self.feasible(outputs)
        found[found] = nondominated(outputs[found, : self.n_obj], keep_ties=keep_ties)
        return found

    def optimum(self, outputs: Array) -> Array:
        """The indices of the front; failing that of the least infeasible row, or else of a failed one."""
        violation, front = self.violation(outputs), np.flatnonzero(self.on_front(outputs))
        if len(front) or not np.isfinite(violation).any():
            return front if len(front) else np.flatnonzero(~self.all_finite)[:1]
        return np.asarray(violation.argmin(axis=0, keepdims=True))

    def measured(self) -> Array:
        """The outputs (n, k), with NaN in place of whatever is no measurement."""
        return np.where(np.isfinite(self.outputs) & self.modelled[:, None], self.outputs, np.nan)

    def training(self, space: DesignSpace) -> tuple[Array, Array, Array]:
        """Inputs (n, d), outputs (n, k) and their `weights` to fit. Without noise, repeats are merged."""
        X, Y = space.inputs(self.rows[self.modelled]), self.signed[self.modelled]
        Y = np.where(np.isfinite(Y), Y, np.nan)
        places: dict[bytes, int] = {}
        group = np.array([places.setdefault(x.tobytes(), len(places)) for x in X], dtype=int)
        if len(places) == len(X) or self.noise.any():
            return X, Y, self.weights[self.modelled]
        sums, counts = np.zeros((2, len(places), Y.shape[1]))
        np.add.at(sums, group, np.nan_to_num(Y))
        np.add.at(counts, group, ~np.isnan(Y))
        return (
            X[np.unique(group, return_index=True)[1]],
            sums / np.where(counts, counts, np.nan),
            np.ones(sums.shape),
        )

    def replicates(self, i: int) -> Array:
        """The signed outputs (r, k) of all results of the row `i`'s design, with NaN for what one lacks."""
        own = self.signed[self.designs == self.designs[i]]
        return np.where(np.isfinite(own), own, np.nan)

    def pooled(self) -> Array:
        """The signed outputs (n, k), with each design's means in place of its complete replicates."""
        found = self.signed.copy()
        for i in np.flatnonzero(self.complete & (np.bincount(self.designs, minlength=1) > 1)[self.designs]):
            own = self.replicates(int(i))
            found[i] = np.clip(np.nanmean(own, axis=0), np.nanmin(own, axis=0), np.nanmax(own, axis=0))
        return found

    def scatter(self) -> Array:
        """The standard deviation (k,) of replicates about their means. NaN if there are none."""
        squares, n_free = np.zeros((2, self.signed.shape[1]))
        for own in map(self.replicates, np.flatnonzero(np.bincount(self.designs, minlength=1) > 1).tolist()):
            counts = np.isfinite(own).sum(axis=0)
            squares += np.nansum((own - np.nansum(own, axis=0) / counts.clip(1)) ** 2, axis=0)
            n_free += (counts - 1).clip(0)
        return np.sqrt(squares / np.where(n_free, n_free, np.nan))

    def not_repeatable(self) -> Array:
        """Mask (n,) of the rows that must not be proposed again. With noise, a repeat is worth having."""
        return ~self.unmeasured() & ~self.excused & ~(self.complete & self.noise.any())

    def unmeasured(self) -> Array:
        """Mask (n,) of the partial rows that break no constraint, and so may be worth a whole evaluation."""
        return self.partial & ~(self.measured()[:, self.n_obj :] > 0).any(axis=1)

    def counts(self) -> Array:
        """The number of results (k,) that each output has."""
        return np.asarray(np.isfinite(self.measured()).sum(axis=0))

    def flatness(self) -> Array:
        """For each objective (m,), the share of its results that tie for the worst; 0 with under two."""
        F = self.measured()[:, : self.n_obj]
        worst, counts = np.fmax.reduce(F, initial=-np.inf), np.isfinite(F).sum(axis=0)
        ties = (worst - F <= 1e-13 * np.abs(worst)).sum(axis=0)
        return np.where(counts > 1, ties / np.maximum(counts, 1), 0)


def _by_chance(worked: Array, attempts: Array) -> Array:
    """Mask (n,) of the failures after retries, if there are no more of them than bad luck explains.

    Retries that worked show how often an attempt fails at a design that can work.
    """
    exhausted = ~worked & (attempts > 1)
    if not exhausted.any() or not worked.any():
        return np.zeros_like(worked)
    chance = ((attempts[worked] > 1).mean() ** attempts[exhausted]).mean()
    count = int(exhausted.sum())
    return exhausted & (bdtrc(count - 1, count + int(worked.sum()), chance) > UNLIKELY)
