"""The posterior times the user's priors and constraints, by sequential Monte Carlo.

A draw is a function of standard Normals. Those are reweighted as the factors are tempered in, and
moved by Crank-Nicolson steps about a Normal like the cloud (Del Moral, Doucet and Jasra, 2006).
So a prior need not be Normal, and every draw obeys a constraint.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import brentq
from scipy.special import softmax

from binn_ppl.compiling import TINY_STEPS, compiled
from binn_ppl.inference.culture.draws import Draws, drawn_from, members, standard_normals
from binn_ppl.inference.culture.posterior import Posterior
from binn_ppl.models.culture.frame import Frame
from binn_ppl.models.culture.knowledge import growth_of
from binn_ppl.models.culture.points import Points
from binn_ppl.models.culture.readings import Readings
from binn_ppl.models.knowledge import SIZES
from binn_ppl.models.outputs import log_knowledge, noise_quantities
from binn_ppl.models.settings import Settings

_PARTICLES, _MOVES, _MOST_STAGES = 1000, 15, 60
# Each stage keeps this share of the effective draws, and its moves aim to accept that.
_KEPT, _ACCEPTED = 0.5, 0.3


class Conditioned(NamedTuple):
    """The draws; and the least deviance of each factor among those that the data alone allow.

    ``strain`` is like a squared number of SDs: how far the data and the factors had to give way.
    """

    draws: Draws
    deviances: np.ndarray
    strain: float


@compiled(TINY_STEPS)
def _log_factors(
    coefficients: Array,
    noise: Array,
    paths: Array,
    points: Points,
    frame: Frame,
    readings: Array,
    *,
    settings: Settings,
) -> Array:
    def one(coefficients: Array, noise: Array, path: Array) -> Array:
        of_noise = noise_quantities(Readings(settings).named(noise), settings, frame.value_unit)
        growth = growth_of(coefficients, of_noise, path, points, frame)
        priors, constraints = log_knowledge(growth, settings, readings)
        return jnp.stack([*priors.values(), *constraints])

    return jax.vmap(one)(coefficients, noise, paths)


def conditioned(posterior: Posterior, settings: Settings) -> Conditioned:
    """Each draw's rate is read along the path of its stratum's mode."""
    points, frame, _ = posterior.well
    own = members(points, points.series[-1])
    own = own[np.linspace(0, len(own) - 1, SIZES).round().astype(int)]
    paths, given = posterior.modes.state.path[:, own], (points.at(own), frame, sum(points.row >= 0))

    def factors(random: np.ndarray) -> np.ndarray:
        draws = drawn_from(posterior, random)
        unknowns = draws.extended(posterior), draws.noise, paths[draws.stratum]
        with jax.enable_x64(True):
            logs = _log_factors(*unknowns, *given, settings=settings.of_the_knowledge)
        return np.nan_to_num(logs, nan=-1e30, neginf=-1e30)

    generator, count = np.random.default_rng([settings.seed, 9]), max(settings.draws, _PARTICLES)
    random = standard_normals(posterior, count, settings.seed)
    at_first = factors(random)
    logs, power, step = at_first.sum(axis=1), 0.0, 0.5
    for stage in range(_MOST_STAGES * (np.ptp(logs) > 1e-6)):
        rise = _next_rise(logs, 1 - power) if stage < _MOST_STAGES - 1 else 1 - power
        shares = np.cumsum(softmax(rise * logs))
        picked = np.searchsorted(shares[:-1], (np.arange(count) + generator.random()) / count)
        random, logs, power = random[picked], logs[picked], power + rise
        mean, root = _normal_like(random)
        for _ in range(_MOVES):
            white = np.linalg.solve(root, (random - mean).T).T
            moved = np.sqrt(1 - step**2) * white + step * generator.standard_normal(white.shape)
            tried = factors(proposed := mean + moved @ root.T).sum(axis=1)
            squares = np.sum(random**2 - proposed**2 + moved**2 - white**2, axis=1)
            taken = power * (tried - logs) + squares / 2 > -generator.exponential(size=count)
            random[taken], logs[taken] = proposed[taken], tried[taken]
            step = min(step * np.exp(taken.mean() - _ACCEPTED), 1)
        if power >= 1:
            break
    draws = drawn_from(posterior, generator.permutation(random)[: settings.draws])
    strain = np.sum(random.mean(axis=0) ** 2) - 2 * logs.max()
    return Conditioned(draws, -2 * at_first.max(axis=0), float(strain))


def _next_rise(logs: np.ndarray, left: float) -> float:
    def surplus(log_rise: float) -> float:
        return 1 / np.sum(softmax(np.exp(log_rise) * logs) ** 2) - _KEPT * len(logs)

    return left if surplus(np.log(left)) >= 0 else np.exp(brentq(surplus, -100, np.log(left)))


def _normal_like(random: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its mean and a root of its covariance. Variances that chance could give are taken for 1."""
    variances, axes = np.linalg.eigh(np.cov(random.T))
    by_chance = (1 - 2 * np.sqrt(random.shape[1] / len(random))) ** 2
    return random.mean(axis=0), axes * np.sqrt(np.clip(variances / by_chance, 1e-8, 1))
