"""The posterior of a small system by sequential Monte Carlo, where it is far from Gaussian."""

from functools import partial

import jax
import numpy as np
from jax import Array
from numpyro.infer.util import log_density
from scipy.special import logsumexp
from scipy.stats import multivariate_t

from binn_ppl.compiling import LONG_RUNNING, compiled
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.mode.search import Mode
from binn_ppl.inference.posterior.particles import resampled, tempered
from binn_ppl.inference.sites import flatten, site_positions, unflatten
from binn_ppl.inference.systems.modes import without_root
from binn_ppl.models.assembly import assemble
from binn_ppl.models.binn import model
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings
from binn_ppl.progress import on_all_cores

# The sampler's steps are random, and would get nowhere among more unknowns.
_MOST_UNKNOWNS, _AT_ONCE = 24, 125
# If the solver fails for a larger share of the first particles, it would cut the posterior short.
_MOST_LOST = 0.05


def sampled(found: Estimate, modes: list[Mode], weights: np.ndarray) -> Estimate:
    """With draws of the true posterior, if the system is small and quick enough to solve."""
    point, where = modes[0].point, site_positions(modes[0].params)
    settings, free = point.objective.settings, np.ones(len(point.gradient), bool)
    system, stiff = required(settings.system), required(point.inputs.states).stiff
    # The noise of a state that is not measured keeps its draws, which are its prior's.
    for site in assemble(settings).noise.priors(point.inputs):
        free[where[site]] = point.curvature.information.diagonal()[where[site]] > 0
    if free.sum() > _MOST_UNKNOWNS or system.functions or system.random or stiff is not None:
        return found
    if (particles := _particles(modes, weights, free)) is None:
        return found
    draws = np.empty((settings.draws, len(free)))
    for site, at in where.items():
        draws[:, at] = found.draws[site].reshape(len(draws), -1)
    draws[:, free] = particles
    return found._replace(
        draws=unflatten(draws, point.params),
        stats=without_root(found.stats) | {"mode_weights": weights, "sampled": np.array(True)},
        problems={code: text for code, text in found.problems.items() if code != "not_gaussian"},
    )


@compiled(LONG_RUNNING)
def _log_densities(rows: Params, inputs: Inputs, *, settings: Settings) -> Array:
    return jax.vmap(lambda params: log_density(model, (inputs, settings), {}, params)[0])(rows)


def _particles(modes: list[Mode], weights: np.ndarray, free: np.ndarray) -> np.ndarray | None:
    """Of the ``free`` unknowns, from a Student's t about each mode; or None if that fails."""
    first, settings = modes[0], modes[0].point.objective.settings
    random, batches = np.random.default_rng([settings.seed, 7]), -(-settings.draws // _AT_ONCE)
    roots = np.array([x.point.curvature.root.deviations(np.eye(len(free)))[:, free] for x in modes])
    roots = np.linalg.qr(roots, mode="r")
    centres, inverses = np.array([flatten(x.params)[free] for x in modes]), np.linalg.inv(roots)
    standard = multivariate_t(0 * centres[0], df=4)
    heights = np.log(weights) + np.linalg.slogdet(inverses)[1]

    def log_start(points: np.ndarray) -> np.ndarray:
        each = [standard.logpdf((points - x) @ y) for x, y in zip(centres, inverses, strict=True)]
        return logsumexp(np.add(each, heights[:, None]), axis=0)

    def log_true(points: np.ndarray, _: object) -> np.ndarray:
        whole = np.tile(flatten(first.params), (len(points), 1))
        whole[:, free] = points
        with jax.enable_x64(True):
            density = partial(_log_densities, settings=settings.for_compiling())
            return np.asarray(density(unflatten(whole, first.params), first.inputs))

    def log_ratio(points: np.ndarray) -> np.ndarray:
        true = np.concatenate(on_all_cores(log_true, np.split(points, len(points) // _AT_ONCE)))
        return np.where(np.isfinite(true), true - log_start(points), -np.inf)

    own = resampled(weights, count := _AT_ONCE * max(batches, 4))
    scores = standard.rvs(count, random).reshape(count, 1, -1)
    points = centres[own] + (scores @ roots[own])[:, 0]
    if np.isinf(log_ratio(points)).mean() > _MOST_LOST:
        return None
    drawn = tempered(log_ratio, points, random, log_start, 20)
    return None if drawn is None else random.permutation(drawn)[: settings.draws]
