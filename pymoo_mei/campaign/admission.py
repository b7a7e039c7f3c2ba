"""Whether a design may go out. Every design passes this one check, whoever has chosen it."""

from itertools import compress

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.knowledge import Knowledge
from pymoo_mei.space.sampling import first_occurrences, is_fresh


def may_go_out(known: Knowledge, rows: Array, is_coarse: Array, is_given: Array | bool = False) -> Array:
    """Mask (c,) of the `rows` that are allowed and new, each for the model that `is_coarse` (c,) names.

    A design is allowed within the bounds, the rules and the pool. Unless the user has given it, as a baseline
    say, it must meet the known constraints too. It is new if it is neither pending nor among the earlier
    `rows`, and that model has no result for it. With noise, only a failure counts as such a result.
    """
    space = known.space
    kept = known.proposable().offers(rows)
    if np.any(is_given):
        kept |= is_given & space.offers(rows)
    X, is_coarse = space.inputs(rows[kept]), is_coarse[kept]
    is_new = is_fresh(X, pending_inputs(known))
    for kind in set(is_coarse.tolist()):
        is_new &= (is_coarse != kind) | is_fresh(X, used_inputs(known, is_coarse=kind))
    is_new[is_new] = first_occurrences(X[is_new])
    kept[kept] = is_new
    return kept


def pending_inputs(known: Knowledge) -> Array:
    """The model inputs of the designs that are out, full or coarse."""
    return known.space.inputs(known.ledger.pending_rows())


def used_inputs(known: Knowledge, *, is_coarse: bool = False) -> Array:
    """The model inputs of the designs that the full simulator, or the coarse one, must not get again.

    A result may have come back rounded, or a little off the step or the row of the pool that it stands for.
    """
    space, ledger = known.space, known.ledger

    def inputs() -> Array:
        data = known.coarse_observations() if is_coarse else known.observations()
        results = compress(ledger.coarse if is_coarse else ledger.evaluations, data.not_repeatable())
        rows = data.rows[data.not_repeatable()]
        intended = space.intended(rows)
        parts = [rows, intended[(intended != rows).any(axis=1)]]
        if space.pool is not None:
            parts += [
                space.pool.originals(rows),
                *(e.design.asked for e in results if e.design.asked is not None),
            ]
        rows = np.vstack(parts)
        return space.inputs(rows[space.representable(rows)])

    return known.cached("used coarse inputs" if is_coarse else "used inputs", inputs)
