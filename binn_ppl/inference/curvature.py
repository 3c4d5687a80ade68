"""The curvature of the model's loss with the trajectory linearised, for steps and for bands."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular
from jax.scipy.stats import norm
from numpyro.infer.util import log_density

from binn_ppl.inference.objective import site_positions
from binn_ppl.inference.tangent import SOLVER_SITES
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


def curvature(params: Params, target: Target, scoring: Any, settings: Settings) -> Curvature:
    """The curvature at ``params``. ``target`` must hold the trajectory's tangent there.

    With ``scoring``, the Hessian is the expected one, as in Fisher scoring.

    The solver's many weights reach a point only through its one log size. So the model is
    differentiated in that and in the few other sites, and the tangent supplies the rest.
    """
    tangent, count = required(target.tangent), len(target.inputs.time)
    others, unravel = ravel_pytree({k: x for k, x in params.items() if k not in SOLVER_SITES})
    here = jnp.zeros(count), others
    # All log sizes move at once, as each affects its own point alone; then each other site.
    moves = jnp.eye(1 + len(others))
    directions = moves[:, :1] * jnp.ones((1, count)), moves[:, 1:]

    def at(log_size: Array, vector: Array) -> tuple[Params, Target]:
        moved = tangent._replace(size=tangent.size * jnp.exp(log_size))
        return params | unravel(vector), target._replace(tangent=moved)

    def gradient(log_size: Array, vector: Array) -> Any:
        def loss(*point: Array) -> tuple[Array, tuple[Array, Array]]:
            sites, moved = at(*point)
            density, trace = log_density(target_model, (moved, settings), {}, sites)
            return -density, (trace["level"]["value"], trace["sd"]["value"])

        return jax.grad(loss, argnums=(0, 1), has_aux=True)(log_size, vector)

    (_, (level, sd)), change = jax.linearize(gradient, *here)
    (by_size, by_others), (d_level, d_sd) = jax.vmap(change)(*directions)

    where = site_positions(params)
    grouped = [*SOLVER_SITES, *(name for name in sorted(params) if name not in SOLVER_SITES)]
    order = np.argsort(np.concatenate([where[name] for name in grouped]))
    slopes = jnp.asarray(tangent.slopes)

    def summed(own: Array, mixed: Array, among_others: Array) -> Array:
        """A matrix over all sites, from second derivatives in the log sizes and the others."""
        solver = slopes.T @ jnp.concatenate([own[:, None] * slopes, mixed.T], axis=1)
        lower = jnp.concatenate([solver[:, slopes.shape[1] :].T, among_others], axis=1)
        return jnp.concatenate([solver, lower])[order][:, order]

    per_sd = (jnp.sqrt(_informative(level, sd, target.inputs, settings)) / sd)[None]
    location, spread = d_level * per_sd, d_sd * per_sd
    products = location[:1] * location + 2 * spread[:1] * spread
    among = location[1:] @ location[1:].T + 2 * spread[1:] @ spread[1:].T
    information = summed(products[0], products[1:], among)
    priors = assemble(settings).priors(target.inputs)
    precision = 1 / ravel_pytree({name: prior.variance for name, prior in priors.items()})[0]
    expected = information + jnp.diag(precision)
    of_solver = jnp.diag(precision * (order < slopes.shape[1]))
    observed = summed(by_size[0], by_size[1:], by_others[1:]) + of_solver

    factor = jnp.linalg.cholesky(expected)
    rows = jnp.concatenate([location[:1].T * slopes, location[1:].T], axis=1)[:, order]
    whiten = solve_triangular(factor, jnp.eye(len(order)), lower=True)
    leverage = jnp.sum((rows @ whiten.T) ** 2, axis=1)
    hessian = jax.lax.cond(
        scoring, lambda: expected, lambda: _bounded(observed, expected, factor, whiten)
    )
    return Curvature(hessian, information, leverage, sd)


def _bounded(observed: Array, expected: Array, factor: Array, whiten: Array) -> Array:
    def clipped() -> Array:
        ratios, axes = jnp.linalg.eigh(whiten @ observed @ whiten.T)
        root = (factor @ axes) * jnp.sqrt(jnp.clip(ratios, *_CURVATURE_BOUNDS))[None]
        return root @ root.T

    # Two factorisations show whether there is anything to clip, at a tenth of the cost.
    low, high = _CURVATURE_BOUNDS
    margins = jnp.linalg.cholesky(
        jnp.stack([observed - low * expected, high * expected - observed])
    )
    return jax.lax.cond(jnp.isfinite(margins).all(), lambda: (observed + observed.T) / 2, clipped)


def _informative(level: Array, sd: Array, inputs: Inputs, settings: Settings) -> Array:
    """How much each point says, beside an exact reading. One far past its bound says nothing."""
    counts = jnp.asarray(required(inputs.mask), level.dtype)
    if inputs.bound is None:
        return counts
    margin = jnp.clip(assemble(settings).noise.margin(level, sd, inputs), -20, 20)
    hazard = jnp.exp(norm.logpdf(margin) - norm.logcdf(margin))
    return counts * jnp.where(inputs.bound == 0, 1, hazard * (hazard + margin))
