"""From a fit without process noise: whether to try one with it, where from, and a bound on s."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import softmax

from binn_ppl.inference.mode.objective import Linearisation, Objective
from binn_ppl.inference.sites import flatten, site_positions
from binn_ppl.models.assembly import assemble
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.law.basis import SKIP_WEIGHTS, law_and_slope
from binn_ppl.models.part import Params, required
from binn_ppl.models.population.variation import SITE
from binn_ppl.models.process.background import SCALES, waves
from binn_ppl.models.process.kalman import decay
from binn_ppl.models.process.linear import Linear
from binn_ppl.models.process.part import SITE as PROCESS
from binn_ppl.models.process.part import intervals, process_sd
from binn_ppl.models.readout.baseline import baseline_at

# Where the ratio of s to sigma is tried, in SDs of the prior of s.
_SITES = np.linspace(-2.4, 3.6, 11)
# Tilts, each with a factor on the law's slope. The fit's sigma may hold none of the process
# noise. Or it may hold about three steps' worth, which a steeper law than the fit's keeps small.
_TILTS, _STEEPER = (0.0, 3.0, 3.0), (1.0, 1.0, 3.0)
# A rough law can follow some of the wander, so its hidden units are also tried on these scales.
_ROUGHNESS = np.array([1, 0.1])
# The prior log odds on a background that wanders. Its waves can also take the first growth.
_BACKGROUND = -4.0
# A site that moves the readings by less than this changes no evidence.
_NEGLIGIBLE = 0.05
# Process noise matters from this share of the variance on.
_MUCH = 0.2
_LARGEST_MISS, _QUANTILES = 4.0, 50


class _Tried(NamedTuple):
    """Values of s, along (tilt, site).

    Attributes
    ----------
    log_ratio, log_prior
        The evidence for each over that for none, and the belief in it beforehand.
    share
        The process noise's part of the variance from one reading to the next, where it is largest.
    """

    sd: np.ndarray
    log_ratio: np.ndarray
    log_prior: np.ndarray
    share: np.ndarray


class _Readings(NamedTuple):
    """In the order of series and time, and in units of their noise.

    Attributes
    ----------
    linears
        Their wander, for each tilt.
    columns
        The misses, and then their slopes in the curve's sites.
    own, firsts
        Their slopes in their series' effects, and where each series begins.
    drifts
        Their slopes in the waves of the background.
    """

    linears: list[Linear]
    columns: np.ndarray
    own: np.ndarray
    firsts: np.ndarray
    drifts: np.ndarray


@dataclass(frozen=True)
class Screen:
    """The evidence for each s, to first order about ``point``. ``wandering`` holds its prior."""

    point: Linearisation
    wandering: Inputs

    @property
    def log_bayes_factor(self) -> float:
        """For a culture that wanders, or else a background that does, against neither."""
        culture = np.logaddexp.reduce(self._tried.log_ratio + self._tried.log_prior, axis=None)
        return float(np.fmax(culture, self._of_the_background))

    @property
    def belief_that_it_matters(self) -> float:
        """That much of what the fit takes for sigma is process noise, at even odds on any."""
        joint = self._tried.log_ratio + self._tried.log_prior
        belief = np.exp(joint - np.logaddexp(0, np.logaddexp.reduce(joint, axis=None)))
        return float(belief[self._tried.share > _MUCH].sum())

    @property
    def quantiles(self) -> np.ndarray:
        """Equally likely values of s under a flat prior, which does not flatter a bound."""
        fine = np.linspace(_SITES[0], _SITES[-1], 100)
        log_sd, log_ratio = (
            np.concatenate([np.interp(fine, _SITES, row) for row in rows])
            for rows in (np.log(self._tried.sd), self._tried.log_ratio)
        )
        order = log_sd.argsort()
        shares = np.cumsum(softmax(log_ratio + log_sd)[order])
        return np.exp(np.interp((np.arange(_QUANTILES) + 0.5) / _QUANTILES, shares, log_sd[order]))

    def resumed(self) -> tuple[Objective, Params] | None:
        """A start for the fit with process noise, unless that places its law otherwise."""
        point, tried, prior = self.point, self._tried, required(self.wandering.process)
        if np.any(required(self.wandering.anchors).time != required(point.inputs.anchors).time):
            return None
        # A wander of the background that the data do not ask for would only blur the first rates.
        prior = prior._replace(
            background_scale=prior.background_scale * (self._of_the_background > 0)
        )
        inputs = point.inputs._replace(process=prior, culture=self.wandering.culture)
        params = assemble(point.objective.settings).start(inputs, np.random.default_rng(0))
        best = np.argmax(tried.log_ratio + tried.log_prior)
        # From too small an s, the way up is flat.
        site = np.maximum(np.log(tried.sd.flat[best] / prior.median) / prior.spread, -1.5)
        return Objective(inputs, point.objective.settings), params | point.params | {PROCESS: site}

    @cached_property
    def _tried(self) -> _Tried:
        prior, linear = required(self.wandering.process), self._readings.linears[0]
        sds = process_sd(prior, _SITES)
        with np.errstate(all="ignore"):
            found = np.array(
                [[self._evidence(sd, way) for sd in sds] for way in range(len(_TILTS))]
            )
            ratios = np.nan_to_num(found[..., 1] - self._none, nan=-1e3, neginf=-1e3, posinf=-1e3)
        step = sds**2 * np.quantile(linear.slope**2 * linear.added, 0.75)
        share = step / (step + 1 / (1 + np.outer(_TILTS, step)))
        scaled = sds * np.clip(np.nan_to_num(found[..., 0], nan=1.0), 1e-6, None)
        log_prior = -((np.log(scaled / prior.median) / prior.spread) ** 2) / 2
        log_prior -= np.logaddexp.reduce(-(_SITES**2) / 2) + np.log(len(_TILTS))
        return _Tried(scaled, ratios, log_prior, share)

    @cached_property
    def _of_the_background(self) -> float:
        """The log odds on its wander alone."""
        if self.point.inputs.background is None:
            return -np.inf
        with np.errstate(all="ignore"):
            ratios = [self._evidence(0, 0, scale)[1] - self._none for scale in SCALES[1::3]]
        return float(np.logaddexp.reduce(ratios) - np.log(len(ratios)) + _BACKGROUND)

    @cached_property
    def _none(self) -> float:
        return self._evidence(0, 0)[1]

    def _evidence(
        self, sd: float, way: int, background: np.ndarray | None = None
    ) -> tuple[float, float]:
        """The best factor on all the noises, and the log evidence with that integrated out.

        ``way`` is the position of a tilt.
        """
        (linears, columns, own, firsts, drifts), (sites, hidden) = self._readings, self._sites
        linear, tilt = linears[way], _TILTS[way]
        if background is not None:
            columns = np.hstack([columns, drifts * background])
            sites, hidden = (np.pad(x, (0, len(background))) for x in (sites, hidden))
        weight = np.sqrt(1 + tilt * (sd * linear.slope) ** 2 * linear.added)[:, None]
        columns, own = weight * columns, weight * own
        linear = linear._replace(slope=weight[:, 0] * linear.slope)
        solved, volume = linear.solve(sd, np.hstack([columns, own]))
        products = columns.T @ solved[:, : columns.shape[1]]
        volume -= 2 * np.log(weight).sum()
        if own.size:
            blocks = np.add.reduceat(own[:, :, None] * solved[:, None], firsts)
            edges, corner = np.split(blocks, [columns.shape[1]], axis=2)
            corner = corner + np.eye(own.shape[1])
            products -= np.tensordot(edges, np.linalg.solve(corner, edges), ([0, 1], [0, 1]))
            volume += np.linalg.slogdet(corner)[1].sum()
        count, found = np.count_nonzero(linear.slope), []
        for precision in np.where(hidden, _ROUGHNESS[:, None] ** -2.0, 1):
            factor, failed = lapack.dpotrf(products[1:, 1:] + np.diag(precision), lower=True)
            pull = lapack.dtrtrs(factor, products[0, 1:] - precision * sites, lower=True)[0]
            left = np.nan if failed else products[0, 0] + precision @ sites**2 - pull @ pull
            spread = volume + np.log(factor.diagonal() ** 2 / precision).sum()
            found.append((-(spread + count * np.log(left)) / 2, np.sqrt(left / count)))
        return max(found)[1], float(np.logaddexp.reduce([height for height, _ in found]))

    @cached_property
    def _rows(self) -> np.ndarray:
        names = assemble(self.point.objective.settings).curve_sites(self.point.inputs)
        where = site_positions(self.point.params)
        rows = np.concatenate([where[name] for name in names])
        return rows[np.linalg.norm(self.point.location[:, rows], axis=0) > _NEGLIGIBLE]

    @cached_property
    def _sites(self) -> tuple[np.ndarray, np.ndarray]:
        """The curve's standard Normal sites, and which of them are the law's hidden units."""
        hidden = site_positions(self.point.params)["g_weights"][SKIP_WEIGHTS:]
        return flatten(self.point.params)[self._rows], np.isin(self._rows, hidden)

    @cached_property
    def _readings(self) -> _Readings:
        point, inputs = self.point, self.point.inputs
        inputs = inputs._replace(process=self.wandering.process, culture=self.wandering.culture)
        tangent, level, sd = required(point.tangent), point.terms.level, point.terms.sd
        order = np.lexsort((inputs.time, required(inputs.culture)))
        living = level - baseline_at(inputs.background, point.params.get("baseline_gap", 0.0))
        noise = assemble(point.objective.settings).noise
        between = intervals(noise, inputs, order, 1.0, (tangent.time, tangent.size, *[living] * 3))
        weights, frame = point.params["g_weights"], required(inputs.frame)
        slopes = law_and_slope(weights, between.log_size, frame, np)[1]
        exact = between.counts & (True if between.bound is None else between.bound == 0)
        slope = exact * np.maximum(living / sd, 1e-9)[order]
        linears = [
            Linear(slope, lasts * between.continues, between.diffusion * kept)
            for lasts, kept in (decay(x * slopes * between.elapsed, np) for x in _STEEPER)
        ]
        misses = np.clip(point.misses, -_LARGEST_MISS, _LARGEST_MISS)
        own = np.zeros((len(order), 0))
        if point.effects is not None:
            root = np.asarray(required(inputs.population).root)
            free = root.diagonal() > 0
            own = (point.effects.location @ root)[:, free]
            misses = misses + np.sum(own * point.params[SITE][inputs.series][:, free], axis=1)
        columns = np.column_stack([misses, point.location[:, self._rows]])
        drifts = waves(inputs.time) / sd[:, None]
        columns, own, drifts = (exact[:, None] * x[order] for x in (columns, own, drifts))
        return _Readings(linears, columns, own, np.flatnonzero(~between.continues), drifts)
