"""The Laplace approximation: draws from a Gaussian about the MAP."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.stats import chi2

from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.evidence import CURVE_SITES
from binn_ppl.inference.jackknife import widening
from binn_ppl.inference.mode import Mode
from binn_ppl.inference.objective import flatten, site_positions, unflatten
from binn_ppl.models import variation
from binn_ppl.models.assembly import assemble
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings

_FEWEST_DEGREES, _MOST_WIDENING = 2.5, 2.0


def standard_draws(generator: np.random.Generator, count: int, size: int) -> np.ndarray:
    """Standard Normal vectors, with exactly that mean and covariance if they are many enough.

    Otherwise one seed's luck would narrow or widen the same interval in every fit.
    """
    draws = generator.standard_normal((count, size))
    if count < 3 * size:
        return draws
    draws -= draws.mean(axis=0)
    return solve_triangular(np.linalg.cholesky(draws.T @ draws / count), draws.T, lower=True).T


def laplace(mode: Mode, settings: Settings) -> Estimate:
    """Draws of all sites, noise parameters included, around the MAP."""
    point, params = mode.minimum.point, mode.params
    generator, shared = np.random.default_rng(settings.seed), len(mode.hessian.corner)
    standard = standard_draws(generator, settings.draws, shared)
    if mode.target.inputs.population is not None:
        where = site_positions(mode.minimum.params)
        kept = np.concatenate([where[name] for name in sorted(params) if name != variation.SITE])
        standard = standard @ widening(point.curvature, mode.hessian, kept, mode.target.inputs)
    own = generator.standard_normal((settings.draws, len(flatten(params)) - shared))
    changes = unflatten(mode.hessian.root.deviations(np.hstack([standard, own])), params)
    if not settings.plain:
        changes = _with_doubt_about_the_noise(changes, mode, settings, generator)
    draws = {name: params[name] + change for name, change in changes.items()}
    stats = {"decrement": np.array(point.decrement), "leverage": point.curvature.leverage}
    return Estimate(
        mode.target.inputs, draws, params, {"loss": mode.losses[None]}, stats, mode.problems
    )


def _with_doubt_about_the_noise(
    changes: Params, mode: Mode, settings: Settings, generator: np.random.Generator
) -> Params:
    """Student's t in place of the Gaussian, with the degrees of freedom that the fit leaves.

    A Gaussian takes sigma as known, and as estimated from every point. With few points, or many
    effects, neither is so.
    """
    inputs = mode.target.inputs
    spare = 1 - mode.minimum.point.curvature.leverage[np.asarray(required(inputs.mask))]
    noise_sites = assemble(settings).noise.priors(inputs)
    # The law's roughness was estimated too.
    degrees = max(spare.sum() - len(noise_sites) - 1, _FEWEST_DEGREES)
    shares = generator.permutation((np.arange(settings.draws) + 0.5) / settings.draws)
    wider = np.sqrt(degrees / chi2.ppf(shares, degrees))
    # The share of the information on sigma that is left. A series' own effects take more of it.
    kept = np.mean(spare if inputs.population is None else spare**2)
    for name, change in changes.items():
        if name in CURVE_SITES:
            change *= wider.reshape(-1, *[1] * (change.ndim - 1))
        elif name in noise_sites:
            # No further than the prior allows.
            widest = np.sqrt(np.asarray(noise_sites[name].variance)) / change.std(axis=0)
            change *= np.clip(widest, 1, min(kept**-0.5, _MOST_WIDENING))
    return changes
