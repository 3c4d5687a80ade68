"""The curvature of the model's loss with the trajectory linearised, for steps and for bands."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular
from jax.scipy.stats import norm
from numpyro.infer.util import log_density

from binn_ppl.inference.objective import deterministic_sites
from binn_ppl.inference.target import Target, target_model
from binn_ppl.models.assembly import assemble
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings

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
    leverage, sd
        For each point, the share of its own noise that the fitted curve follows, and sigma.
    """

    hessian: Any
    information: Any
    leverage: Any
    sd: Any


def curvature(params: Params, target: Target, settings: Settings) -> Curvature:
    """The curvature at ``params``. ``target`` must hold the trajectory's tangent there."""
    flat, unravel = ravel_pytree(params)

    def level_and_sd(vector: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        sites = deterministic_sites(unravel(vector), target, settings)
        return ((sites["level"], sites["sd"]),) * 2

    def loss(vector: Array) -> Array:
        return -log_density(target_model, (target, settings), {}, unravel(vector))[0]

    (d_level, d_sd), (level, sd) = jax.jacfwd(level_and_sd, has_aux=True)(flat)
    per_sd = (jnp.sqrt(_informative(level, sd, target.inputs, settings)) / sd)[:, None]
    location, spread = d_level * per_sd, d_sd * per_sd
    information = location.T @ location + 2 * spread.T @ spread
    priors = assemble(settings).priors(target.inputs)
    variances = {name: prior.variance for name, prior in priors.items()}
    factor = jnp.linalg.cholesky(information + jnp.diag(1 / ravel_pytree(variances)[0]))
    whiten = solve_triangular(factor, jnp.eye(len(flat)), lower=True)

    ratios, axes = jnp.linalg.eigh(whiten @ jax.hessian(loss)(flat) @ whiten.T)
    root = (factor @ axes) * jnp.sqrt(jnp.clip(ratios, *_CURVATURE_BOUNDS))[None]
    return Curvature(root @ root.T, information, jnp.sum((location @ whiten.T) ** 2, axis=1), sd)


def _informative(level: Array, sd: Array, inputs: Inputs, settings: Settings) -> Array:
    """How much each point says, beside an exact reading. One far past its bound says nothing."""
    counts = jnp.asarray(required(inputs.mask), level.dtype)
    if inputs.bound is None:
        return counts
    margin = jnp.clip(assemble(settings).noise.margin(level, sd, inputs), -20, 20)
    hazard = jnp.exp(norm.logpdf(margin) - norm.logcdf(margin))
    return counts * jnp.where(inputs.bound == 0, 1, hazard * (hazard + margin))
