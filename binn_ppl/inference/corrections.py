"""What a fit of a system or of profiles adds to `binn_ppl.model`, and what older growth fits added.

AutoNormal and NUTS need no Student's t, and no widening for the noise. The restricted likelihood
and the switches reach those two only through the learned priors.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.special import chdtri

from binn_ppl.models.equations.system import System
from binn_ppl.models.inputs import Inputs, Population
from binn_ppl.models.part import Params
from binn_ppl.models.population.variation import COLUMNS, SINGLE, inverse_of, roots_of
from binn_ppl.models.space.replicates import wander_reach
from binn_ppl.models.systems.constants import (
    constant_site,
    random_site,
    spread_site,
    variation,
    widening,
)

# Keeps a weight that is switched off within reach of the next round's evidence.
_LEAST_BELIEF = 1e-3
_FEWEST_DEGREES, _MOST_NOISE_WIDENING = 2.5, 2.0
# A largest rate is read where the estimate less this many standard errors is largest.
# The second is for the lower end of its interval, which must allow for that choice.
_CAUTION = 2.0, 4.0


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


def switch_shrinkage(on: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """A factor on the prior SD of weights that are on with this belief, and this ``variance``.

    Any share of a wide prior would leave such a weight fully on. This prior shrinks it by the
    belief that it is off, as averaging the two fits would.
    """
    on, variance = np.clip(on, _LEAST_BELIEF, 1), np.clip(variance, 1e-12, 1)
    return np.sqrt(on * variance / (on * variance + 1 - on))


def degrees_of_freedom(spare: np.ndarray, noise_sites: int) -> float:
    """Of Student's t for the curve's draws. A Gaussian takes sigma as known, and it is not.

    ``spare`` is the share of each point's noise that the curve does not follow.
    """
    # The law's roughness was estimated too.
    return max(float(spare.sum()) - noise_sites - 1, _FEWEST_DEGREES)


def t_scales(degrees: float, shares: np.ndarray) -> np.ndarray:
    """Factors that turn Normal draws into Student's, at these shares of their distribution."""
    return np.sqrt(degrees / chdtri(degrees, 1 - shares)) if degrees < np.inf else 1 + 0 * shares


def noise_widening(spare: np.ndarray, sd: np.ndarray, prior_sd: np.ndarray) -> np.ndarray:
    """A factor on the noise sites' SDs, up to the prior's. Not every point is left to tell them."""
    return np.clip(prior_sd / sd, 1, min(np.mean(spare) ** -0.5, _MOST_NOISE_WIDENING))


def half_shifted(draws: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Flat draws, half of them moved by ``shift``, so that the bands span two fits of profiles."""
    return model_average(draws, draws + shift, 0.5)


def with_uncertain_spreads(
    site: np.ndarray, spreads: np.ndarray, population: Population
) -> np.ndarray:
    """Draws of the series' site, in which the typical series' offset has each draw's own spreads.

    The model takes the spreads as known. The data leave that offset at its prior, so this
    integrates over them exactly. With few series it gives the heavy tails of Student's t.
    """
    roots = inverse_of(np.asarray(population.root)) @ roots_of(spreads, np.asarray(population.free))
    mean = site.mean(axis=1) * (np.arange(COLUMNS) < SINGLE)
    return site + (np.einsum("dab,db->da", roots, mean) - mean)[:, None]


def with_uncertain_variation(
    draws: Params, mode: Params, spreads: np.ndarray, inputs: Inputs, system: System
) -> Params:
    """The same for a system's random constants, whose SDs become the draws of ``spreads``.

    Each series keeps its values, and the typical one moves off their mean by that draw's SD.
    """
    draws = dict(draws)
    for name, drawn in zip(system.random, spreads.T, strict=True):
        typical, own, spread = (site(name) for site in (constant_site, random_site, spread_site))
        levels = np.asarray((inputs.levels or {}).get(name, np.ones((len(mode[own]), 1))))
        wider = widening(drawn - mode[spread])[:, None]
        extra = (wider - 1) * ((draws[own] - mode[own]) @ (levels / levels.sum(axis=0)))
        sd = variation(system, name, mode[spread]) / system.learned[name].spread
        draws[typical] = draws[typical] - sd * extra.reshape(draws[typical].shape)
        draws[own], draws[spread] = (draws[own] + extra @ levels.T) / wider, drawn
    return draws


def model_average(rows: np.ndarray, others: np.ndarray, belief: float) -> np.ndarray:
    """``rows``, with a rival model's for its share of them. One model alone would be too sure."""
    # In pairs, evenly spread, so that every chain and both readings of a rate get their share.
    pair = np.arange(len(rows)) // 2
    theirs = np.floor((pair + 1) * belief) > np.floor(pair * belief)
    return np.where(theirs.reshape(-1, *[1] * (rows.ndim - 1)), others, rows)


def largest(
    rates: np.ndarray, estimate: np.ndarray, error: np.ndarray, supported: np.ndarray, reached: Any
) -> tuple[np.ndarray, int]:
    """Rows of the largest of ``rates``, and the position at which its estimate is read.

    Reading it where it is well known errs low, since it may be larger where it is vague. Each
    draw's own peak errs high, since it rides on wiggles. Half of the draws are read each way.
    """
    at, safe = (int(np.where(supported, estimate - k * error, -np.inf).argmax()) for k in _CAUTION)
    rows = rates[:, at].copy()
    rows[2::4] = rates[2::4, safe]
    own = np.where(reached, rates, -np.inf)[1::2].max(axis=1)
    rows[1::2] = np.where(np.isfinite(own), own, rows[1::2])
    return rows, at


def with_other_inocula(rows: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """Rows of a rate, two thirds of which are moved by ``ratios``, one for each likely inoculum.

    A longer lag from a larger inoculum gives much the same curve. That ridge bends, so a fit sees
    only the stretch of it that lies near its mode.
    """
    # In fours, so that each reading of the largest rate gets its share.
    group = np.arange(len(rows)) // 4
    return rows * np.where(group % 3, ratios[(group - group // 3 - 1) % len(ratios)], 1)


def continued(rates: np.ndarray, size: np.ndarray, edge: int) -> np.ndarray:
    """Rows of g, in which each draw that never reaches zero goes on in a straight line.

    Past the data, which end at the position ``edge``, it may bend back on the prior's word alone.
    """
    line = rates[:, :1] + (rates[:, [edge]] - rates[:, :1]) * (size - size[0]) / (
        size[edge] - size[0]
    )
    return np.where((rates <= 0).any(axis=1, keepdims=True), rates, line)
