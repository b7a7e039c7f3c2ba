"""Models that also learn from a related source: a coarse model, or the results of a similar problem.

This is co-kriging (Kennedy and O'Hagan, 2000). The source's results are the first rows of the posterior, and
`agreement.py` finds for each output how they bear on the rest. An output that does not follow the source
keeps the model that it has without one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import moocore
import numpy as np
from scipy.special import logsumexp

from pymoo_mei._arrays import Array
from pymoo_mei.surrogate.agreement import (
    OFFSET,
    UNRELATED_SIZE,
    Agreement,
    Alignments,
    agreement,
    log_evidence,
    trust,
)
from pymoo_mei.surrogate.kernel import Kernel, Linked, Matern
from pymoo_mei.surrogate.models import Link, Models
from pymoo_mei.surrogate.posterior import Posterior
from pymoo_mei.surrogate.warp import Warp

MAX_COMPARED = 64  # the latest results, by which a source is judged
MAX_HINTS = 256  # results of a source round which candidates may be drawn. Each costs a prediction
MIN_SOURCE = 3  # results below which a source says nothing of an output
# A discrepancy holds at least this share of the source's own process. Results that lie close together make
# it look tiny, and show nothing of it elsewhere.
MIN_ALIKE = 0.01
MIN_SCALE = 0.1  # a source that matters less than this is ignored
# The smooth discrepancy: its length scale over sqrt(d), a variance at which it varies by about 1 over the
# box, and the weight of its rough term.
SMOOTH_LENGTH, SMOOTH_VARIANCE, SMOOTH_ROUGHNESS = 0.6, 3.0, 3e-3
# The white noise that a discrepancy may hold, as a share of its variance: if there is none, and if unknown.
EXACT, NOISY = (1e-7,), (1e-2, 0.2, 4.0, 80.0)
# The priors of the three alignments of the results: as they are, shifted, and also stretched.
ALIGNMENTS = np.log([0.6, 0.35, 0.05])
SHIFT = 0.3  # the typical one of a related source, in its spreads
# From this many results on, their own model is a rival. Its prior is small, since it was fitted to them.
RIVAL_FROM, RIVAL_PRIOR = 4, 0.05


@dataclass(frozen=True)
class Source:
    """A related source: its results `Y` (n, k), with NaN where unknown, and the `models` of those.

    One of several has a `name`, and `mixed` gives the source that has each output from the one named for it.
    """

    models: Models
    Y: Array
    is_coarse: bool
    name: str = ""
    mixed: "Callable[[tuple[str, ...]], Source] | None" = None

    @cached_property
    def centre_and_spread(self) -> tuple[Array, Array]:
        """The mean and a third of the range (k,) of the predictions at its designs, on the warp's scale."""
        posterior = self.models.posterior
        Z = posterior.predict(posterior.X[:: len(posterior.X) // 256 + 1]).mean
        return Z.mean(axis=0), np.ptp(Z, axis=0) / 3

    @cached_property
    def best_designs(self) -> Array:
        """The inputs of its results and of its own source's; only those nearest the front, if many."""
        models, X = self.models, self.models.posterior.X
        if len(X) <= MAX_HINTS:
            return X
        theirs = X[:0] if models.link is None else models.link.designs
        costs, m = np.nan_to_num(models.costs.of(self.Y), nan=0.0), models.n_obj
        F = np.where(np.isnan(self.Y[:, :m]), 1e300, costs[:, :m])
        ranks = moocore.pareto_rank(F) if m > 1 else F[:, 0]
        order = np.lexsort((ranks, (costs[:, m:] > 0).any(axis=1)))
        return np.vstack([theirs, X[models.posterior.n_source :][order[:MAX_HINTS]]])

    @property
    def has_data(self) -> Array:
        """Mask (k,) of the outputs that it says something about."""
        enough, own = np.isfinite(self.Y).sum(axis=0) >= MIN_SOURCE, self.models.link
        enough = enough if own is None else enough | own.trusted
        if self.models.posterior.known is not None:
            enough[self.models.posterior.known.columns] = False
        return np.asarray(enough & (self.centre_and_spread[1] > 1e-9))


def with_best_source(
    plain: Models, sources: Sequence[Source], X: Array, Y: Array, noise: Array, weights: Array
) -> Models:
    """The `plain` models of `Y` (n, k) at `X`, joined with the source that the most outputs follow.

    Of several related ones, each output has the one that it follows most clearly. A coarse model wins a tie.
    If no output follows any, the models only gain their `links`.
    """
    if not sources:
        return plain
    found = [_compare_with_source(plain, source, X, Y, noise, weights) for source in sources]
    links = [link for link, *_ in found]
    if rivals := [i for i, each in enumerate(sources) if each.mixed and links[i].trusted.any()]:
        evidence = [np.where(links[i].trusted, [x.evidence for x in found[i][2]], -np.inf) for i in rivals]
        best, is_followed = np.take(rivals, np.argmax(evidence, axis=0)), np.isfinite(evidence).any(axis=0)
        best = np.where(is_followed, best, best[is_followed][0])
        for i in rivals:
            links[i] = replace(links[i], trusted=links[i].trusted & (best == i))
        if np.ptp(best) and (mixed := sources[rivals[0]].mixed):
            sources = [*sources, mixed(tuple(sources[i].name for i in best))]
            found.append(_compare_with_source(plain, sources[-1], X, Y, noise, weights))
    i = int(np.argmax([link.trusted.sum() for link in (*links, *(each[0] for each in found[len(links) :]))]))
    if not found[i][0].trusted.any():
        return replace(plain, links=tuple(links))
    models = _cokriging_models(plain, sources[i], X, Y, noise, weights, *found[i])
    return replace(models, links=tuple(links), link=found[i][0])


def _compare_with_source(
    plain: Models, source: Source, X: Array, Y: Array, noise: Array, weights: Array
) -> tuple[Link, Warp, list[Agreement]]:
    """For each output: how far it follows the source, the warp on which it does, and in what way."""
    rows, theirs = _indices_to_compare(source, X), source.models
    X, Y, weights = X[rows], Y[rows], weights[rows]
    (centre, spread), k = source.centre_and_spread, Y.shape[1]
    mean, known = theirs.posterior.joint(X)
    alike = _prior_covariance(theirs.posterior, X)
    smooth = _smooth_discrepancy(X.shape[1], np.ones(1)).against(X)(X)[0][0]
    own, predicted = _prior_covariance(plain.posterior, X), theirs.warp.inverse(mean)
    found, fields = [Agreement()] * k, np.array(list(vars(theirs.warp).values()))
    for j in np.flatnonzero(source.has_data & np.isfinite(Y).any(axis=0)).tolist():
        seen, unit = np.isfinite(Y[:, j]), spread[j]
        y, block = Y[seen, j], np.ix_(seen, seen)
        warps, alignments = _alignments(source, j, y, predicted[seen, j], may_stretch=not noise[j] > 0)
        white = np.multiply.outer(NOISY if np.isnan(noise[j]) else EXACT, np.eye(len(y)))
        shapes = np.concatenate([smooth[block] + white, alike[j][block] / unit**2 + white])
        variance = np.nan_to_num(noise[j] / warps.unit[0] / unit) ** 2 * weights[seen, j]
        rival = _own_evidence(
            plain, j, y, own[j][block] + np.diag(plain.posterior.noise[j] * weights[seen, j])
        )
        found[j] = agreement(
            alignments, (mean[seen, j] - centre[j]) / unit, known[j][block] / unit**2, variance, shapes, rival
        )
        fields[:, j] = np.array(list(vars(warps).values()))[:, found[j].alignment]
    evidence, scale = np.array([(each.evidence, each.scale) for each in found]).T
    chance = trust(evidence) * source.has_data * (scale > MIN_SCALE)
    return (
        Link(source.is_coarse, source.has_data, chance, chance > 0.5, source.best_designs, source.name),
        Warp(*fields),
        found,
    )


def _indices_to_compare(source: Source, X: Array) -> Array:
    """The indices of the inputs `X` by which a source is judged.

    A coarse model is judged only where its posterior is surest: errors far from its results are not its own.
    """
    if not source.is_coarse or source.models.link is not None or len(X) <= len(source.Y):
        return np.arange(len(X))[-MAX_COMPARED:]
    doubt = source.models.posterior.predict(X).std.prod(axis=1)
    return np.sort(doubt.argsort(kind="stable")[: min(len(source.Y), MAX_COMPARED)])


def _alignments(
    source: Source, j: int, y: Array, predicted: Array, *, may_stretch: bool
) -> tuple[Warp, Alignments]:
    """Three warps that may put the results `y` of output `j` on the source's scale, and `y` on each.

    They are the source's warp as it is; shifted to fit the result at which it is steepest; and also
    stretched. A bent warp magnifies an offset near its origin, so the offset on its scale cannot make up for
    one.
    """
    warp = source.models.warp.taking(np.array([j] * len(ALIGNMENTS)))
    centre, spread = (each[j] for each in source.centre_and_spread)
    low, middle, high = warp.inverse(centre + spread * np.array([-1, 0, 1]))
    i, stretch = int((y / warp.unit[0]).argmin()), np.ones(len(ALIGNMENTS))
    if may_stretch and len(y) > 2 and np.ptp(predicted) > 0 and np.ptp(y) > 0:
        stretch[-1] = y.std() / predicted.std()
    origin = y[i] + stretch * (warp.origin - predicted[i])
    warps = Warp(np.append(warp.origin[0], origin[1:]), stretch * warp.unit, warp.bend)
    # Cauchy densities for the shift. Like the normal ones they are counted without their 1 / sqrt(2 pi).
    widths = (high - low) / 2 * np.array([SHIFT, 1.0])
    shifts = np.log(np.sqrt(2 / np.pi) / widths) - 2 * np.log(
        np.hypot(1, (y[i] - [predicted[i], middle]) / widths)
    )
    log_priors = ALIGNMENTS + np.outer(shifts, np.arange(len(ALIGNMENTS)) > 0)
    Z = (warps.forward(y[:, None]).T - centre) / spread
    slopes = warps.log_slope(y[:, None]).T - np.log(spread)
    return warps, Alignments(Z, slopes, i, log_priors)


def _own_evidence(plain: Models, j: int, y: Array, cov: Array) -> float:
    """The log evidence for the results `y` of the output `j` under their own model's covariance `cov`."""
    warp = plain.warp.taking(np.array([j]))
    z = warp.forward(y[:, None])[:, 0]
    if len(y) < RIVAL_FROM or not np.ptp(z) > 0:
        return -np.inf
    unit = z.std()
    shape = cov / unit**2
    density = log_evidence((z[None] - z.mean()) / unit, 0 * cov, shape[None], UNRELATED_SIZE, z)[0]
    return float(logsumexp(density) + (warp.log_slope(y[:, None]) - np.log(unit)).sum() + np.log(RIVAL_PRIOR))


def _prior_covariance(posterior: Posterior, X: Array) -> Array:
    """The prior covariance (k, c, c) at `X`. A kernel's first columns are those of its own source, if any."""
    n = posterior.n_source
    return posterior.kernel.against(np.vstack([posterior.X[:n], X]))(X)[0][:, :, n:]


def _smooth_discrepancy(d: int, variance: Array) -> Matern:
    """The kernel of a smooth discrepancy in d inputs, whose variance over the box is about `variance`."""
    k = len(variance)
    lengths = np.full((k, d), SMOOTH_LENGTH * np.sqrt(d))
    return Matern(lengths, SMOOTH_VARIANCE * variance, np.zeros((k, 2)), np.full(k, SMOOTH_ROUGHNESS))


def _cokriging_models(
    plain: Models,
    source: Source,
    X: Array,
    Y: Array,
    noise: Array,
    weights: Array,
    link: Link,
    warp: Warp,
    found: list[Agreement],
) -> Models:
    """The co-kriging models of the `source` and `Y`. Outputs that do not follow it keep the `plain` ones."""
    theirs, (centre, spread), trusted = source.models.posterior, source.centre_and_spread, link.trusted
    warp = Warp(*np.where(trusted, list(vars(warp).values()), list(vars(plain.warp).values())))
    scale, size = trusted * np.array([(each.scale, each.size) for each in found]).T
    whites = [NOISY if np.isnan(each) else EXACT for each in noise]
    is_alike, white = np.array(
        [(each.shape >= len(w), w[each.shape % len(w)]) for each, w in zip(found, whites, strict=True)]
    ).T
    variance = (size * spread) ** 2
    smooth = (1 - is_alike) * variance
    others: list[Kernel] = []
    if smooth.any():
        others.append(_smooth_discrepancy(X.shape[1], smooth))
    if not trusted.all():
        others.append(plain.posterior.kernel.scaled(1.0 - trusted))
    kernel = Linked(
        theirs.kernel,
        len(theirs.X),
        scale,
        is_alike * size**2 + trusted * MIN_ALIKE,
        OFFSET * variance,
        tuple(others),
        theirs.noise,
        np.ones(len(scale)),
    )
    noise = np.where(trusted, white * variance + np.nan_to_num(noise / warp.unit) ** 2, plain.posterior.noise)
    offset = np.where(trusted, centre + scale * (theirs.offset - centre), plain.posterior.offset)
    prior = Posterior(
        kernel, theirs.X, noise, offset, theirs.whitener, theirs.innovations, len(theirs.X), len(theirs.X)
    )
    return Models.of(prior.given(X, warp.forward(Y), weights), warp, plain.n_obj)
