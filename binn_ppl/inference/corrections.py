"""What a fit of a system or of profiles adds to `binn_ppl.model`.

AutoNormal and NUTS need no Student's t, and no widening for the noise. The restricted likelihood
reaches those two only through the learned priors.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import chdtri, ndtr

from binn_ppl.models.equations.system import System
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.space.replicates import wander_reach
from binn_ppl.models.systems.constants import (
    constant_site,
    correlation_root,
    mixed,
    random_site,
    spread_site,
    variation,
    widening,
)

_FEWEST_DEGREES, _MOST_NOISE_WIDENING = 2.5, 2.0
SCORES = np.linspace(-4, 4, 33)


class Leverage(NamedTuple):
    """For each point, the share of its own noise that the curve follows, and at what sigma."""

    share: Any
    reference_sd: Any


def relative_noise(sd: Any, level: Any, inputs: Inputs, numbers: Any = np) -> Any:
    """Sigma, beside how far the unknowns can move each point. That ratio sets the leverage.

    A profile's start and wander move it in proportion to its size. Without this, the restricted
    likelihood would reward a fuller front, and g would come out too high where cells are few.
    """
    return sd if inputs.space is None else sd / wander_reach(level, numbers)


def restricted_likelihood(leverage: Leverage, sd: Any) -> Any:
    """What each point adds to the log density, as if the weights were integrated out.

    A curve that follows its data leaves small residuals, so the mode of sigma is too small.
    Restricted maximum likelihood mends that by adding share * log(sigma). This term has the same
    slope at the reference, and falls faster below it, so that sigma cannot reach zero.
    """
    return 2 * leverage.share * (1 - jnp.sqrt(leverage.reference_sd / sd))


def degrees_of_freedom(spare: np.ndarray, noise_sites: int) -> float:
    """Of Student's t for the curve's draws. A Gaussian takes sigma as known, and it is not.

    ``spare`` is the share of each point's noise that the curve does not follow.
    """
    # The law's roughness was estimated too.
    return max(float(spare.sum()) - noise_sites - 1, _FEWEST_DEGREES)


def t_scales(degrees: float, shares: np.ndarray) -> np.ndarray:
    """Factors that turn Normal draws into Student's, at these shares of their distribution."""
    return np.sqrt(degrees / chdtri(degrees, 1 - shares)) if degrees < np.inf else 1 + 0 * shares


def under_other_noise(standard: np.ndarray, scales: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Standard Normal vectors, stretched as the posterior is by ``scales`` times the noise.

    ``share`` is the prior's part of the precision in these coordinates. What the data leave to the
    prior stays as it is.
    """
    amounts, axes = np.linalg.eigh(share)
    factors = scales[:, None] / np.sqrt(1 + amounts.clip(0, 1) * (scales[:, None] ** 2 - 1))
    return (standard @ axes * factors) @ axes.T


def with_its_prior(
    prior: Any, mode: float, sd: float, precision: float
) -> tuple[np.ndarray, np.ndarray]:
    """A grid of a constant's values, in SDs from its mode; and its log density there.

    Laplace's method takes the prior as a Normal of this ``precision``. One that is bounded is far
    from that, so here it has its own shape, beside a Normal likelihood.
    """
    away = sd * (scores := np.linspace(-12, 12, 961))
    with jax.enable_x64(True):
        logs = np.nan_to_num(prior.log_prob(mode + away), nan=-np.inf)
    slope = np.gradient(logs[479:482], away[479:482])[1]
    return scores, logs + (precision * away**2 - scores**2) / 2 - slope * away


def quantiles_of(grid: np.ndarray, logs: np.ndarray, scores: np.ndarray = SCORES) -> np.ndarray:
    """Of a log density on an even grid, at these scores of a standard Normal."""
    density = np.exp(logs - logs.max())
    return np.interp(ndtr(scores), (np.cumsum(density) - density / 2) / density.sum(), grid)


def noise_widening(spare: np.ndarray, sd: np.ndarray, prior_sd: np.ndarray) -> np.ndarray:
    """A factor on the noise sites' SDs, up to the prior's. Not every point is left to tell them."""
    return np.clip(prior_sd / sd, 1, min(np.mean(spare) ** -0.5, _MOST_NOISE_WIDENING))


def half_shifted(draws: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Flat draws, half of them moved by ``shift``, so that the bands span two fits of profiles."""
    return model_average(draws, draws + shift, 0.5)


def with_uncertain_variation(
    draws: Params, mode: Params, spreads: np.ndarray, inputs: Inputs, system: System
) -> Params:
    """Draws of a system's random constants, whose SDs become the draws of ``spreads``.

    Each series keeps its values, and the typical one moves off their mean by that draw's SD.
    """
    draws, sites = dict(draws), list(map(random_site, system.random))
    root = correlation_root(len(sites), required(inputs.states).correlations)
    effects, centres = (mixed(root, [x[site] for site in sites]) for x in (draws, mode))
    for k, (name, drawn) in enumerate(zip(system.random, spreads.T, strict=True)):
        typical, spread = constant_site(name), spread_site(name)
        levels = np.asarray((inputs.levels or {}).get(name, np.ones((len(centres[k]), 1))))
        wider = widening(drawn - mode[spread])[:, None]
        extra = (wider - 1) * ((effects[k] - centres[k]) @ (levels / levels.sum(axis=0)))
        sd = variation(system, name, mode[spread]) / system.learned[name].spread
        draws[typical] = draws[typical] - sd * extra.reshape(draws[typical].shape)
        effects[k], draws[spread] = (effects[k] + extra @ levels.T) / wider, drawn
    return draws | dict(zip(sites, mixed(np.linalg.inv(root), effects), strict=True))


def model_average(rows: np.ndarray, others: np.ndarray, belief: float) -> np.ndarray:
    """``rows``, with a rival model's for its share of them. One model alone would be too sure."""
    # In pairs, evenly spread, so that every chain and both readings of a rate get their share.
    pair = np.arange(len(rows)) // 2
    theirs = np.floor((pair + 1) * belief) > np.floor(pair * belief)
    return np.where(theirs.reshape(-1, *[1] * (rows.ndim - 1)), others, rows)
