"""The curvature of the model's loss with the trajectory linearised, for steps and for bands."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular
from numpyro.infer.util import log_density

from binn_ppl.inference.objective import Params, deterministic_sites
from binn_ppl.model.binn import model, priors
from binn_ppl.model.inputs import Inputs
from binn_ppl.model.settings import Settings

WEIGHT_SITES = ("anchor", "g_weights")

# The observed curvature can be negative: at an outlier, or far from the optimum. In every
# direction it is kept within these multiples of what Normal noise would give.
_CURVATURE_BOUNDS = (0.1, 10.0)


class Curvature(NamedTuple):
    """Matrices over all sites, flattened in the order of their names.

    Attributes
    ----------
    hessian
        Of the loss, positive definite.
    information
        The Fisher information of the data alone, were the noise Normal.
    leverage
        For each point, the share of its own noise that the fitted curve follows.
    """

    hessian: Any
    information: Any
    leverage: Any


def curvature(params: Params, inputs: Inputs, settings: Settings) -> Curvature:
    """The curvature at ``params``."""
    flat, unravel = ravel_pytree(params)

    def level_and_sd(vector: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        sites = deterministic_sites(unravel(vector), inputs, settings)
        return ((sites["level"], sites["sd"]),) * 2

    (d_level, d_sd), (level, sd) = jax.jacfwd(level_and_sd, has_aux=True)(flat)
    per_sd = (inputs.mask / sd)[:, None]
    location, spread = d_level * per_sd, d_sd * per_sd
    information = location.T @ location + 2 * spread.T @ spread
    variances = {name: prior.variance for name, prior in priors(inputs, settings).items()}
    prior_precision = 1 / ravel_pytree(variances)[0]
    factor = jnp.linalg.cholesky(information + jnp.diag(prior_precision))
    whiten = solve_triangular(factor, jnp.eye(len(flat)), lower=True)

    observed = _observed(params, level, d_level, prior_precision, inputs, settings)
    ratios, axes = jnp.linalg.eigh(whiten @ observed @ whiten.T)
    root = (factor @ axes) * jnp.sqrt(jnp.clip(ratios, *_CURVATURE_BOUNDS))[None]
    return Curvature(root @ root.T, information, jnp.sum((location @ whiten.T) ** 2, axis=1))


def _observed(
    params: Params,
    level: Array,
    d_level: Array,
    prior_precision: Array,
    inputs: Inputs,
    settings: Settings,
) -> Array:
    """The Hessian of the loss when the level is a linear function of the weights."""
    noise, unravel_noise = ravel_pytree({k: v for k, v in params.items() if k not in WEIGHT_SITES})
    marks = {name: jnp.full(v.shape, name not in WEIGHT_SITES) for name, v in params.items()}
    is_noise = ravel_pytree(marks)[0]
    embed = jnp.eye(len(is_noise))[jnp.flatnonzero(is_noise, size=len(noise))]

    def loss(level: Array, noise: Array) -> Array:
        sites = {**params, **unravel_noise(noise), "level": level}
        return -log_density(model, (inputs, settings), {}, sites)[0]

    def second(direction: Array) -> tuple[Array, Array]:
        tangent = jnp.full_like(level, direction[0]), direction[1:]
        return jax.jvp(jax.grad(loss, (0, 1)), (level, noise), tangent)[1]

    # Points are independent, so one direction that moves all levels gives their whole diagonal.
    by_level, by_noise = jax.vmap(second)(jnp.eye(1 + len(noise)))
    cross = embed.T @ by_level[1:] @ d_level
    weights = d_level.T @ (by_level[0][:, None] * d_level) + jnp.diag(prior_precision * ~is_noise)
    return weights + cross + cross.T + embed.T @ by_noise[1:] @ embed
