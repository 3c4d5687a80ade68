"""A culture's fit at its own readings: their levels, their likelihood, and new ones like them."""

from typing import Any

import jax
import numpy as np
from jax import Array

from binn_ppl.analysis.curves.culture import CultureCurves
from binn_ppl.analysis.curves.fitted_values import FittedValues, support_of
from binn_ppl.compiling import GRID, TINY_STEPS, compiled, in_pieces
from binn_ppl.inference.culture.posterior import STRATA
from binn_ppl.models.culture import terms
from binn_ppl.models.culture.frame import Frame
from binn_ppl.models.culture.points import Points
from binn_ppl.models.culture.readings import Readings
from binn_ppl.models.likelihood import stated_or
from binn_ppl.models.noise.distributions import implies_no_background
from binn_ppl.models.settings import Settings

# The data inform the law only where the decline changes the log of the size by less than this.
_MOST_LOST = 0.1


@compiled(TINY_STEPS)
def _new(
    noise: Array, levels: Array, sds: Array, seed: Any, frame: Frame, *, settings: Settings
) -> Array:
    def one(noise: Array, level: Array, sd: Array, key: Array) -> Array:
        return Readings(settings).about(noise, level, sd, frame).sample(key)

    return jax.vmap(one)(noise, levels, sds, jax.random.split(jax.random.key(seed), len(levels)))


@compiled(TINY_STEPS)
def log_densities(
    noise: Array,
    levels: Array,
    sds: Array,
    points: Points,
    frame: Frame,
    outliers: Any,
    *,
    settings: Settings,
) -> Array:
    """Along (draw, point), with these SDs in place of the noise law's."""

    def one(noise: Array, level: Array, sd: Array, point: Points) -> Array:
        return Readings(settings).scored(noise, level, point, frame, outliers, sd)[0]

    return jax.vmap(jax.vmap(one, (None, 0, 0, 0)), (0, 0, 0, None))(noise, levels, sds, points)


def values_of(curves: CultureCurves) -> FittedValues:
    """Each stratum's mode counts by its share, so this needs no draws."""
    posterior, scaling, share = curves.posterior, curves.scaling, np.diff(STRATA)
    at, middle = posterior.well.readings, posterior.middle
    if curves.settings.has_knowledge:
        share = np.bincount(curves.draws.stratum, minlength=len(share)) / curves.count
    fitted, sd, _, *forecast = (
        scaling.value_out(share @ x[:, at]) for x in posterior.modes.readings
    )
    series, baseline = curves.points.series[at], float(np.median(curves.baseline))
    baseline = 0.0 if abs(baseline) < curves.frame.scatter * scaling.value_unit / 2 else baseline

    path, counts = middle.state.path[at], np.asarray(curves.estimate.inputs.mask)
    grown = scaling.value_out(np.exp(path[:, terms.LOG_SIZE]))
    living = fitted - baseline - scaling.value_out(path[:, terms.WANDER])
    informs = (curves.points.bound[at] == 0) & (living > sd)
    if curves.series >= 0:
        informs &= series == curves.series
    elif path.shape[1] > terms.OWN_SIZE:
        living, grown = (x / np.exp(path[:, terms.OWN_SIZE]) for x in (living, grown))
    if curves.shown["decline"]:
        informs &= np.abs(living / grown - 1) < _MOST_LOST
    informed = living[informs] if informs.sum() > 1 else np.abs(living)
    support = support_of(informed, baseline)
    found = FittedValues(
        fitted, sd, series, 0 * series, counts, curves.series, support, baseline, living
    )
    wanders = curves.wanders or curves.shown["wander"]
    return found._replace(forecast=forecast[0], forecast_sd=forecast[1]) if wanders else found


def at_readings(curves: CultureCurves) -> tuple[np.ndarray, np.ndarray]:
    """Draws of the level and the SD of each reading, as all the others tell them."""
    levels, widening = np.empty((2, curves.count, len(curves.estimate.inputs.time)))
    for series in range(curves.points.series.max() + 1):
        paths, row = curves.paths(series), curves.points_of(series).row
        levels[:, row[row >= 0]] = paths.left_out[:, row >= 0]
        widening[:, row[row >= 0]] = paths.widening[:, row >= 0]
    levels = curves.scaling.value_out(levels)
    return levels, widening * stated_or(curves.stated_sds, curves.sd(levels))


def integrated(curves: CultureCurves) -> tuple[np.ndarray, np.ndarray]:
    """The same with the coefficients integrated out too, as in Vehtari et al. (2016)."""
    modes, at = curves.posterior.modes, curves.posterior.well.readings
    level, sd, followed = (x[:, at] for x in (*modes.readings[:2], modes.state.leverage))
    odds = followed / np.maximum(1 - followed, 1e-3)
    error = 1 / np.maximum(modes.weighed.precision[:, at], 1e-3 / sd)
    shift, doubt = -odds * error * modes.weighed.residual[:, at], error * np.sqrt(odds)
    level, shift, doubt = curves.scaling.value_out([level, shift, doubt])[:, curves.draws.stratum]
    sds = np.hypot(stated_or(curves.stated_sds, curves.sd(level)), doubt)
    if not implies_no_background(curves.settings.distribution):
        return level + shift, sds
    factor = np.exp(np.clip(shift / np.maximum(level, 1e-300), -30, 30))
    return level * factor, sds * factor


def new_readings(
    curves: CultureCurves, levels: np.ndarray, sds: np.ndarray, at_least: int = 1
) -> np.ndarray:
    """Noise added to draws of the level, which are reused up to ``at_least``."""
    picked = np.tile(np.arange(curves.count), -(-at_least // curves.count))
    seeds, noise = np.random.default_rng(curves.settings.seed), curves.draws.noise[picked]

    def piece(level: np.ndarray, sd: np.ndarray) -> Array:
        settings = curves.settings.of_the_noise
        return _new(noise, level, sd, seeds.integers(2**31), curves.frame, settings=settings)

    scaled = (curves.scaling.value_in(x[picked]) for x in (levels, sds))
    drawn = curves.scaling.value_out(in_pieces(piece, *scaled))
    return drawn.round() if curves.settings.of_counts else drawn


def log_likelihood(
    curves: CultureCurves, noise: np.ndarray, levels: np.ndarray, sds: np.ndarray
) -> np.ndarray:
    """Of each reading, per unit of the user's values."""
    points, settings = (
        curves.points.at(curves.posterior.well.readings),
        curves.settings.of_the_noise,
    )

    def piece(level: np.ndarray, sd: np.ndarray, at: np.ndarray) -> Array:
        given = points.at(at), curves.frame, curves.priors.outliers
        return log_densities(noise, level, sd, *given, settings=settings)

    scaled = (curves.scaling.value_in(x) for x in (levels, sds))
    densities = in_pieces(piece, *scaled, np.arange(len(points.time)), size=GRID)
    # A count or a censored point has a probability, not a density, and that has no unit.
    has_unit = (points.bound == 0) & (not settings.of_counts)
    return densities - has_unit * np.log(curves.scaling.value_unit)
