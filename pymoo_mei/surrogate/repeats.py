"""Finding results that repeat each other: one recipe at several ages, or a cost that ignores temperature.

A fit that counts each of them is far too sure, and so is a validation that leaves out only one of them.
`owners` (d,) gives the variable that each input belongs to, since a choice has several inputs.
"""

import numpy as np

from pymoo_mei._arrays import Array

# Repeats matter once they are this share of the rows. Fewer may be chance, as when two yields are both 0.
SHARE = 0.25
MIN_GROUPS = 3  # with fewer, leaving one out leaves nothing to fit to
NEAR = 0.1  # of the typical distance between two designs: closer ones are one design to a model


def idle_inputs(X: Array, Y: Array, owners: Array) -> Array:
    """Mask (k, d) of the inputs that an output of `Y` (n, k) is seen to ignore.

    That is so if changing their variable alone has left it exactly as it was, every time and at several
    of its values.
    """
    idle = np.zeros((Y.shape[1], X.shape[1]), dtype=bool)
    for j in np.flatnonzero(_has_repeats(Y)):
        seen = np.isfinite(Y[:, j])
        inputs, y = X[seen], Y[seen, j]
        replicates = _first_equal(inputs)
        for variable in np.unique(owners):
            firsts = _first_equal(inputs[:, owners != variable])
            changed = firsts != replicates
            if changed.mean() >= SHARE and (y == y[firsts]).all() and np.ptp(y[changed]) > 0:
                idle[j, owners == variable] = True
    return idle


def duplicate_results(X: Array, Y: Array, idle: Array) -> Array:
    """Mask (n, k) of the results that repeat an earlier one, in its value and all inputs but the `idle`."""
    found = np.zeros(Y.shape, dtype=bool)
    for j in np.flatnonzero(_has_repeats(Y)):
        firsts = _first_equal(np.column_stack([X[:, ~idle[j]], Y[:, j]]))
        found[:, j] = (firsts != np.arange(len(Y))) & np.isfinite(Y[:, j])
    return found


def groups(X: Array, owners: Array, weights: Array) -> Array:
    """Labels (n,) from 0, shared by the designs that cross-validation must leave out together.

    Those are the ones that a model can hardly tell apart, by its `weights` (d,) on squared differences. If
    the table is made of series along one variable, it is also the members of a series, since a new design has
    none of them to lean on. The labels do not depend on the order of the rows.
    """
    counts = {
        owner: len(np.unique(_first_equal(X[:, owners != owner]))) for owner in np.unique(owners).tolist()
    }
    most = (1 - SHARE) * len(np.unique(_first_equal(X)))
    along = [owner for owner in sorted(counts, key=counts.__getitem__) if MIN_GROUPS <= counts[owner] <= most]
    scaled = X * np.sqrt(weights) * ~np.isin(owners, along[:1])
    reach, labels = NEAR**2 * 2 * scaled.var(axis=0).sum(), np.full(len(X), -1)
    for i in np.lexsort(X.T):
        if labels[i] < 0:
            labels[(labels < 0) & (((scaled - scaled[i]) ** 2).sum(axis=1) <= reach)] = labels.max() + 1
    return labels if labels.max() + 1 >= MIN_GROUPS else np.unique(X, axis=0, return_inverse=True)[1]


def _has_repeats(Y: Array) -> Array:
    """Mask (k,) of the outputs with many equal results."""
    ordered = np.sort(Y, axis=0)
    n_pairs = np.maximum(np.isfinite(Y).sum(axis=0) - 1, 0)
    return np.asarray((ordered[1:] == ordered[:-1]).sum(axis=0) > SHARE * n_pairs)


def _first_equal(rows: Array) -> Array:
    """For each row, the index (n,) of the first that equals it."""
    places: dict[bytes, int] = {}
    return np.array([places.setdefault(row.tobytes(), i) for i, row in enumerate(rows + 0.0)], dtype=int)
