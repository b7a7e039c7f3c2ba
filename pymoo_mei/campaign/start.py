"""How a run starts: the designs that go out before the models lead, and how many they are."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.individual import Individual

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.evaluations import GivenResult
from pymoo_mei.campaign.knowledge import INITIAL, MIN_MODELLED, SEARCH, Knowledge
from pymoo_mei.campaign.known import narrowed
from pymoo_mei.search.observations import Observations
from pymoo_mei.search.screening import allowance
from pymoo_mei.space.exclusions import first_reason
from pymoo_mei.space.rounding import tidied
from pymoo_mei.space.sampling import (
    N_COMPARED,
    centred_design,
    even_design,
    first_occurrences,
    is_fresh,
    space_filling,
    topped_up,
)
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.surrogate.sources import MIN_SOURCE
from pymoo_mei.targeting.strategies import N_FIRST

# With no budget, a run may spend this much beyond a fixed initial design: whichever of the two is more.
DEFAULT_EVALUATIONS, DEFAULT_BATCHES = 40, 5


class Sampler(NamedTuple):
    """A user's function to `draw` a given number of rows.

    One that only `fills_box` is of no use with scales, rules or a pool.
    """

    draw: Callable[[int, np.random.Generator], Array]
    fills_box: bool


@dataclass(frozen=True)
class StartOptions:
    """What the user brings to a run, and asks of its start.

    Attributes
    ----------
    results, related : a sequence of Individual or GivenResult, and a dict of such by source
        Of this problem, and of a similar one.
    designs : sequence
        To evaluate first. Without `results` they are the whole start, unless it `tops_up`.
    n_initial : int or None
        The size of a start that fills the space.
    sampler : Sampler or None
        Draws such a start in place of our own design, at the usual size unless `n_initial` is given.
    batch_size, n_workers : int
        The designs of one iteration, and those that the caller wants at once.
    """

    results: Sequence[Individual | GivenResult] = ()
    related: Mapping[str, Sequence[Individual | GivenResult]] = field(default_factory=dict)
    designs: Sequence[Any] = ()
    tops_up: bool = False
    n_initial: int | None = None
    sampler: Sampler | None = None
    batch_size: int = 1
    n_workers: int = 1


class StartSize(NamedTuple):
    """How large a start is.

    `fixed` is its size, or None for a small start. `n_new` counts the designs that it must evaluate, and
    `default_budget` is for a run that was given none.
    """

    fixed: int | None
    n_new: int
    default_budget: int


def start_size(known: Knowledge, options: StartOptions, budget: float) -> StartSize:
    """The size of the start of a run that may spend this `budget` on designs of its own."""
    ledger, q = known.ledger, options.batch_size
    n_given = len(np.unique(_given_rows(known, options), axis=0))
    is_whole = n_given and not ledger.n_warm and not options.tops_up
    usual = options.n_initial or (n_given if is_whole else fixed_size(known.space, budget, ledger.n_warm))
    is_sized = is_whole or options.n_initial or options.sampler or ledger.small_start == 0
    fixed = usual if is_sized or not known.settings.strategy.starts_small else None
    n_new = max((fixed or small_size(q, ledger.n_warm)) - ledger.n_warm, n_given)
    # What a small start saves is the search's to spend.
    further = max(DEFAULT_EVALUATIONS, DEFAULT_BATCHES * q)
    return StartSize(fixed, n_new, max(n_new, usual - ledger.n_warm) + further)


def small_size(batch_size: int, n_warm: int) -> int:
    """The size of a small start with `n_warm` results: enough for the models, but never part of a batch."""
    if batch_size == 1:
        return N_FIRST
    return MIN_MODELLED if n_warm >= MIN_MODELLED else n_warm + batch_size


def fixed_size(space: DesignSpace, budget: float, n_warm: int = 0) -> int:
    """The size of a design that fills the space: 2d + 4, but no more than half of the budget."""
    return max(int(min(space.n_enough, n_warm + budget / 2)), MIN_MODELLED)


@dataclass(frozen=True)
class InitialDesign:
    """One model's start: `given` rows, and `filling` ones that are used until `size` designs are known."""

    given: Array
    filling: Array
    size: int

    def left(self, known: Knowledge, tried: Array, n_known: int) -> Array:
        """The rows still to go out. `tried` are out or done, and `n_known` designs count towards `size`.

        They have today's values of the given variables, and one that was tried on another day is done.
        """
        space, today = known.space, known.settings.scatter.today
        taken = space.inputs(today(tried[space.representable(tried)]))
        given, filling = (
            rows[is_fresh(space.inputs(rows), taken)] for rows in map(today, (self.given, self.filling))
        )
        return np.vstack([given, filling[: max(self.size - n_known - len(given), 0)]])


@dataclass(frozen=True)
class Start:
    """The initial designs of the `full` model and of any `coarse` one.

    A small start is the default strategy's own. Any other is fixed in advance to fill the space.
    """

    full: InitialDesign
    coarse: InitialDesign | None
    is_small: bool

    @classmethod
    def of(cls, known: Knowledge, options: StartOptions, fixed: int | None) -> "Start":
        """Draw the start. Without a `fixed` size it is small: one batch, or as the journal began it."""
        ledger, is_small, cost = known.ledger, fixed is None, known.settings.coarse_cost

        def drawn(data: Observations, n_warm: int, size: int | None, pairs: Array | None) -> InitialDesign:
            """One model's start, away from the first `n_warm` rows of the `data`, failures too."""
            rng, warm, outputs = known.random(INITIAL), data.rows[:n_warm], data.signed[:n_warm]
            is_known = known.space.representable(warm) & ~data.unmeasured()[:n_warm]
            # Failures count towards a small start, as the run's own do.
            n_useful = int((is_known & (is_small | np.isfinite(outputs).all(axis=1))).sum())
            given = _exact_rows(known, options, rng) if pairs is None else pairs
            size = size or small_size(max(options.batch_size, options.n_workers), n_useful)
            space = _small_start_space(known, rng) if is_small else known.proposable()
            if options.sampler and not (options.sampler.fills_box and (space.log or space.is_narrowed)):
                filling = _allowed(space, options.sampler.draw(size, rng), size, rng)
            elif len(taken := space.inputs(np.vstack([warm[is_known], given]))):
                filling = space_filling(space, size - n_useful - len(given), taken, rng)
            else:
                filling = (centred_design if is_small else even_design)(space, size, rng)
            return InitialDesign(given, filling, size)

        full = drawn(known.observations(), ledger.n_warm, fixed or ledger.small_start, None)
        if cost is None:
            return cls(full, None, is_small)
        n_warm = sum(not each.is_own for each in ledger.coarse)
        # Its size follows from the full start's, since only that is in the journal.
        size = max(full.size, N_FIRST, len(pairs := _rows_to_pair(known, cost)))
        return cls(full, drawn(known.coarse_observations(), n_warm, size, pairs), is_small)

    def left(self, known: Knowledge, *, with_coarse: bool = True) -> tuple[Array, Array]:
        """The full rows that are still to go out, the user's own first, and the coarse ones.

        Without a source, the start is not topped up once the models have taken over. With one, the full start
        is the fall-back for whenever the source does not lead, and the designs that it led to count towards
        it.
        """
        ledger, data, start = known.ledger, known.observations(), self.full
        has_source = bool(ledger.related) or self.coarse is not None
        is_over = bool(ledger.trace) and not has_source
        if is_over and not len(start.given):
            return start.given, start.given
        n_own = sum(not design.is_coarse for design in ledger.designs)
        n_known = start.size if is_over else int(data.complete[: ledger.n_warm].sum()) + n_own
        tried = _tried(known, data.rows[~data.unmeasured()], is_coarse=False)
        rows = start.left(known, tried, n_known)
        coarse = self.coarse_left(known) if with_coarse else rows[:0]
        may_wait = len(rows) and has_source and (self.is_small or self.coarse is not None)
        if may_wait and (len(coarse) or self.awaits_coarse(known) or known.source_leads()):
            rows = start.left(known, tried, start.size)
        return rows, coarse

    def is_given(self, known: Knowledge, rows: Array) -> Array:
        """Mask (c,) of the `rows` that are the user's own designs."""
        space = known.space
        return ~is_fresh(space.inputs(rows), space.inputs(known.settings.scatter.today(self.full.given)))

    def coarse_left(self, known: Knowledge) -> Array:
        """The rows of the coarse start that are still to go out. One that has failed is replaced."""
        ledger, start, space = known.ledger, self.coarse, known.space
        if start is None or (self.is_small and ledger.related and known.source_leads()):
            return self.full.given[:0]
        n_pending = sum(design.is_coarse for design in ledger.pending.values())
        tried = _tried(known, ledger.rows(ledger.coarse), is_coarse=True)
        rows = start.left(known, tried, len(ledger.coarse) + n_pending)
        n_lacking = MIN_SOURCE - int(known.coarse_observations().complete.sum()) - n_pending
        if len(rows) or n_lacking <= 0 or not start.size <= len(ledger.coarse) + n_pending < 2 * start.size:
            return rows
        taken = space.inputs(tried[space.representable(tried)])
        return space_filling(known.proposable(), 1, taken, known.random(SEARCH))

    def awaits_coarse(self, known: Knowledge) -> bool:
        """Whether results of the coarse start are still to come."""
        is_out = any(each.is_coarse and each.phase == "initial" for each in known.ledger.pending.values())
        return is_out and self.coarse is not None and len(known.ledger.coarse) < self.coarse.size


def _given_rows(known: Knowledge, options: StartOptions) -> Array:
    try:
        return known.ledger.variables.rows(options.designs)
    except ValueError as error:
        raise ValueError(f"sampling: {error}") from None


def _exact_rows(known: Knowledge, options: StartOptions, rng: np.random.Generator) -> Array:
    """The user's designs as they can be proposed, each once. One that cannot be is refused."""
    space = known.space
    given = tidied(space, _given_rows(known, options))
    rows = space.made_exact(given, rng)
    for i in np.flatnonzero(np.isnan(rows).any(axis=1))[:1]:
        other = "is spoilt by the repair" if space.pool is None else "is not among the candidates"
        raise ValueError(
            f"sampling: the design {options.designs[i]} {first_reason(space, given[[i]]) or other}. Leave it "
            "out, or hand it in with its result."
        )
    return rows[first_occurrences(space.inputs(rows))]


def _allowed(space: DesignSpace, drawn: Array, size: int, rng: np.random.Generator) -> Array:
    """`size` designs of the `space`, as near as can be to the rows that the user's operator has `drawn`."""
    rows = space.nearest(space.values(drawn[np.isfinite(drawn).all(axis=1)]))
    rows = (
        space.projected_and_repaired(rows, rng)
        if space.pool is None
        else space.pool.nearest(space.inputs(rows), 1)[0]
    )
    return topped_up(space, rows, size, rng)


def _small_start_space(known: Knowledge, rng: np.random.Generator) -> DesignSpace:
    """The space of a small start.

    It keeps to the goals of known objectives, unless hardly any design does.
    """
    space, goals = known.proposable(), known.ledger.goals
    if limiting := [
        goal for goal in goals.objectives if goal.name in known.known_output_names() and goal.edges
    ]:
        with suppress(ValueError):  # no row of the pool meets them
            within = narrowed(space, goals, limiting)
            if within.obeys(space.sample(N_COMPARED, rng)).sum() >= N_FIRST:
                return within
    return space


def _rows_to_pair(known: Knowledge, cost: float) -> Array:
    """Designs that had full results before there was a coarse model. They show how the two agree."""
    data = known.observations()
    is_old = [not (each.is_own and each.design.fidelity.is_marked) for each in known.ledger.evaluations]
    rows = data.rows[data.complete & np.array(is_old, dtype=bool)]
    rows = rows[known.proposable().offers(rows)]
    rows = rows[first_occurrences(known.space.inputs(rows))]
    count = min(len(rows), max(int(allowance(cost)), N_FIRST))
    return rows[np.linspace(len(rows) - 1, 0, count).astype(int)]


def _tried(known: Knowledge, rows: Array, *, is_coarse: bool) -> Array:
    """The `rows` of one model's results, with the designs that they stand for and those that are pending."""
    ledger, space = known.ledger, known.space
    results = ledger.coarse if is_coarse else ledger.evaluations
    asked = [each.design.asked for each in results if each.design.asked is not None]
    pending = [each.row for each in ledger.pending.values() if each.is_coarse == is_coarse]
    rows = np.vstack([rows, space.intended(rows), *pending, *asked])
    return rows if space.pool is None else np.vstack([rows, space.pool.originals(rows)])
