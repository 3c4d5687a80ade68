"""The mixed model: value = condition + batch + unit + their products with the condition + well.

Each condition's wells have a variance of their own, shrunk to the others' as in Smyth (2004). The
effects are integrated exactly, and their variances by quadrature.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import gammaln, ndtr, ndtri

from binn_ppl.inference.posterior.particles import quadrature, resampled

# Wells are expected to scatter by at least this share of one's posterior variance.
_SCATTERED = 0.1
# The median degrees of freedom that the other conditions' scatter is worth, and its SD in the log.
_BORROWED = 3.0, 1.3
# A condition often differs by the same in every batch, so the prior of the SD of that product
# reaches this many times lower than the others do.
_ADDITIVE = 10.0
_POINTS, _MOST_FLOATS = 512, 2e7


class Observations(NamedTuple):
    """An entry for each well. ``factors`` has a row of codes for each of the batch and the unit.

    An entry may be a ``joint`` fit of so many series, whose ``variance`` counts how they differ.
    """

    value: np.ndarray
    variance: np.ndarray
    joint: np.ndarray
    condition: np.ndarray
    factors: np.ndarray


class Mixture(NamedTuple):
    """Of Normals, along (point, number)."""

    weights: np.ndarray
    mean: np.ndarray
    sd: np.ndarray

    def below(self, value: np.ndarray | float) -> np.ndarray:
        return self.weights @ ndtr((value - self.mean) / self.sd)

    def quantile(self, share: np.ndarray | float) -> np.ndarray:
        middle, unit = self.weights @ self.mean, np.exp(self.weights @ np.log(self.sd))
        score = np.zeros_like(middle)
        for step in 8 * 0.5 ** np.arange(24):
            score += step * np.sign(share - self.below(middle + unit * np.sinh(score)))
        return middle + unit * np.sinh(score)


class Means(NamedTuple):
    """The conditions' means, which are Normal at each point of the quadrature.

    Attributes
    ----------
    scores
        Along (side of a contrast, point), for the variance of that side's wells.
    mean, variance, loadings
        Along (point, condition). The loadings are on effects that several conditions share.
    scatter, vagueness
        The variance between wells; and its part in ``variance``, squared, over its degrees.
    replicated
        Whether any wells show how replicates vary.
    """

    weights: np.ndarray
    scores: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    loadings: np.ndarray
    scatter: np.ndarray
    vagueness: np.ndarray
    replicated: bool

    def of(self, own: np.ndarray, doubt: list, less: np.ndarray | None = None) -> Mixture:
        """These means, ``less`` those. ``doubt`` holds a further variance for each side."""
        sides = [(1, own)] if less is None else [(1, own), (-1, less)]
        mean, loadings = (
            np.sum([sign * x[:, at] for sign, at in sides], 0) for x in (self.mean, self.loadings)
        )
        variance = np.sum(loadings**2, axis=2)
        for (_, at), further, scores in zip(sides, doubt, self.scores, strict=False):
            variance += _drawn(
                self.variance[:, at] + further, self.vagueness[:, at], scores[:, None]
            )
        return Mixture(self.weights, mean, np.sqrt(variance))

    def draws(
        self, doubt: np.ndarray, count: int, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draws of the means, less what moves them all alike; and draws of that."""
        at = random.permutation(resampled(self.weights, count))
        own, scores = random.standard_normal((2, count, self.mean.shape[1]))
        own *= _drawn((self.variance + doubt)[at], self.vagueness[at], scores) ** 0.5
        shocks = random.standard_normal((count, self.loadings.shape[2], 1))
        shared = (self.loadings[at] @ shocks)[..., 0]
        return self.mean[at] + own + shared - shared.mean(1, keepdims=True), shared.mean(axis=1)


def _drawn(variance: np.ndarray, vagueness: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """A variance that is itself uncertain, at these Normal scores of its chi-square."""
    ninth = 2 / 9 * vagueness / variance**2  # Wilson and Hilferty's approximation.
    return variance / np.maximum(1 - ninth + scores * np.sqrt(ninth), 0.05) ** 3


def codes(*columns: np.ndarray) -> np.ndarray:
    """From 0 up, one for each combination."""
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()


def linked(condition: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """A code for each condition. Those that are tied by shared levels of the factor have one."""
    count = condition.max() + 1
    size = count + factor.max() + 1
    graph = coo_array((np.ones(len(factor)), (condition, count + factor)), (size, size))
    return connected_components(graph, directed=False)[1][:count]


def _terms(seen: Observations) -> tuple[list[np.ndarray], list[np.ndarray], int]:
    """The codes of effects within a condition, and across them; and the degrees that are left.

    An effect is left out if the design cannot tell it from the conditions or from the wells.
    """
    within: list[np.ndarray] = []
    across: list[np.ndarray] = []
    left = len(seen.value) - (count := seen.condition.max() + 1)
    for factor in map(codes, seen.factors):
        cells = codes(seen.condition, factor)
        crosses = cells.max() > factor.max()
        degrees = crosses * (factor.max() + 1 - len(set(linked(seen.condition, factor))))
        across += [factor] * bool(degrees)
        left -= degrees
        is_new = all(codes(cells, x).max() > min(cells.max(), x.max()) for x in within)
        holds_several = cells.max() + 1 < len(cells) or seen.joint.any()
        within += [cells] * bool(cells.max() + 1 > count + degrees and holds_several and is_new)
    return within, across, left


class _Model:
    """Wells that share all their effects are one cell, and a condition's cells are one block."""

    def __init__(self, seen: Observations) -> None:
        within, across, left = _terms(seen)
        self.replicated, self.terms = bool(left > 0), (len(within), len(across))
        self.spread = max(seen.value.std(), np.median(seen.variance) ** 0.5)
        self.spread += 1e-9 * (np.abs(seen.value).max() or 1)
        variance = np.maximum(seen.variance, (1e-4 * self.spread) ** 2)
        cell = codes(seen.condition, *within, *across)
        first, self.wells = np.unique(cell, return_index=True)[1], np.bincount(cell)
        value, self.condition = np.bincount(cell, seen.value) / self.wells, seen.condition[first]
        self.stated = variance[first] * (seen.joint[first] > 0) * (self.wells == 1)
        own = self.stated**2 / np.maximum(seen.joint[first], 1)
        self.vagueness = np.bincount(self.condition, own) / np.bincount(self.condition) ** 2
        self.squares = np.bincount(seen.condition, (seen.value - value[cell]) ** 2)
        self.degrees = np.bincount(self.condition, self.wells - 1)
        logs = np.bincount(seen.condition, np.log(variance))
        self.doubt = np.exp(logs / np.bincount(seen.condition))
        self.within = [x[first] for x in within]
        self.term_of = np.repeat(np.arange(len(across)), [x.max() + 1 for x in across]).astype(int)
        indicators = [np.eye(x.max() + 1)[x[first]] for x in across]
        self.columns = np.column_stack([value**0, value, *indicators])
        # An effect far below the error of the mean of its wells makes no difference.
        self.typical_wells = np.array([len(x) / (x.max() + 1) for x in (*within, *across)])
        for k, code in enumerate(within):
            if any(codes(seen.condition, x).max() == code.max() for x in across):
                self.typical_wells[k] *= _ADDITIVE**2
        self.wells_counted = np.bincount(self.condition, self.wells * (self.stated == 0))

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The conditions that have one number of cells, and those cells."""
        sizes = np.bincount(self.condition)
        for size in np.unique(sizes):
            own = np.flatnonzero(sizes == size)
            yield own, (np.cumsum(sizes) - sizes)[own, None] + np.arange(size)

    def at(self, logs: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """The log density at these logs of the borrowed degrees and the SDs; and the means."""
        borrowed, sds = (
            np.exp(logs[:, :1].clip(-1, 6)),
            self.spread * np.exp(logs[:, 1:].clip(-9, 5)),
        )
        usual = sds[:, :1] ** 2 + _SCATTERED * self.doubt
        usual = usual if self.replicated else 0 * usual + self.doubt
        degrees, squares = borrowed + self.degrees, borrowed * usual + self.squares
        density = gammaln(degrees / 2) - degrees / 2 * np.log(squares)
        density += borrowed / 2 * np.log(borrowed * usual) - gammaln(borrowed / 2)
        scatter = squares / degrees
        own = np.where(self.stated > 0, self.stated, scatter[:, self.condition] / self.wells)
        inner, outer = np.split(sds[:, 1:] ** 2, [self.terms[0]], axis=1)

        width = self.columns.shape[1]
        means, variance = np.empty((*scatter.shape, width)), np.empty(scatter.shape)
        products = np.zeros((len(logs), width, width))
        for conditions, cells in self.blocks():
            block = own[:, cells, None] * np.eye(cells.shape[1])
            for code, size in zip(self.within, inner.T, strict=True):
                block += size[:, None, None, None] * (code[cells, None] == code[cells][:, None])
            inverse, columns = np.linalg.inv(block), self.columns[cells]
            shares = inverse.sum(axis=2, keepdims=True)
            variance[:, conditions] = 1 / shares.sum(axis=(2, 3))
            means[:, conditions] = (shares @ columns)[:, :, 0] * variance[:, conditions, None]
            apart = columns - means[:, conditions, None]
            left, right = (x.reshape(len(logs), -1, width) for x in (apart, inverse @ apart))
            products += left.mT @ right
            density[:, conditions] -= np.linalg.slogdet(block)[1] / 2
        outer = outer[:, self.term_of]
        root = np.linalg.cholesky(products[:, 2:, 2:] + np.eye(width - 2) / outer[:, None])
        inverse_root = np.linalg.inv(root)
        pull, loadings = inverse_root @ products[:, 2:, 1:2], means[..., 2:] @ inverse_root.mT
        total = np.sum(density + np.log(variance) / 2, axis=1) - products[:, 1, 1] / 2
        total += np.sum(pull[..., 0] ** 2 - np.log(outer * root.diagonal(0, 1, 2) ** 2), 1) / 2
        part = scatter / np.maximum(self.wells_counted, 1) * (self.wells_counted > 0)
        vagueness = self.degrees.any() * np.minimum(part, variance) ** 2 / degrees + self.vagueness
        mean = means[..., 1] - (loadings @ pull)[..., 0]
        return total + self.log_prior(logs), (mean, variance, loadings, scatter, vagueness)

    def log_prior(self, logs: np.ndarray) -> np.ndarray:
        """Each SD is flat in the log, from where it begins to matter to well above the data's."""
        least = np.log(_SCATTERED * np.median(self.doubt) / self.spread**2)
        wells = np.logaddexp(2 * logs[:, 1:2], least) - np.log(self.typical_wells)[None]
        matters = np.column_stack([np.full(len(logs), least), wells])
        ends = np.logaddexp(0, matters - 2 * logs[:, 1:]) + np.logaddexp(0, 2 * logs[:, 1:] - 3)
        return -(ends.sum(axis=1) + ((logs[:, 0] - np.log(_BORROWED[0])) / _BORROWED[1]) ** 2) / 2


@cache
def _uniforms(count: int, dimensions: int) -> np.ndarray:
    from scipy.stats import qmc

    return qmc.Sobol(dimensions, rng=0).random(count)


def fit_means(seen: Observations) -> Means:
    """The posterior of each condition's mean, under a flat prior."""
    model = _Model(seen)
    count = _POINTS >> int(np.log2(1 + _POINTS * model.columns.size / _MOST_FLOATS).clip(0, 3))
    sds = 1 + sum(model.terms)
    uniforms = _uniforms(count, 3 + sds)
    mean, sd = np.transpose([[np.log(_BORROWED[0]), _BORROWED[1]], *[[-1.5, 1.5]] * sds])
    logs, weights = quadrature(lambda x: model.at(x)[0], mean, sd, uniforms[:, 2:])
    return Means._make([weights, ndtri(uniforms[:, :2].T), *model.at(logs)[1], model.replicated])
