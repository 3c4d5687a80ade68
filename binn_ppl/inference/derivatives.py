"""The one compiled step of a fit: SVI's loss and gradient, and how each point answers to change.

The solver's many weights reach a point only through its one log size. So the model is
differentiated in that and in the few other sites, and the solver's tangent supplies the rest.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.stats import norm
from numpyro.infer.util import log_density

from binn_ppl.compiling import compiled
from binn_ppl.inference.objective import from_guide, map_svi
from binn_ppl.inference.tangent import SOLVER_SITES
from binn_ppl.inference.target import Target, target_model
from binn_ppl.models import variation
from binn_ppl.models.assembly import assemble
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings


class Derivatives(NamedTuple):
    """All that a step needs. The directions are: every log size at once; each of the other shared
    sites; and with variation, each effect of every series at once.

    Attributes
    ----------
    precision
        The prior precision of the other shared sites.
    common
        The slope of the loss in each effect of every series at once.
    location, spread
        Along (direction, point), the change of the level and of sigma, in units of sigma.
    by_size, by_others
        Second derivatives of the loss: along (direction, point) in each log size, and along
        (direction, site) in the other sites. With variation they are not needed, and are None.
    """

    loss: Any
    gradient: Params
    precision: Any
    level: Any
    sd: Any
    common: Any
    location: Any
    spread: Any
    by_size: Any = None
    by_others: Any = None


def other_sites(params: Params) -> Params:
    """The shared sites that the solver does not read."""
    return {k: x for k, x in params.items() if k not in (*SOLVER_SITES, variation.SITE)}


@compiled()
def derivatives(params: Params, target: Target, *, settings: Settings) -> Derivatives:
    """At ``params``. ``target`` must hold the trajectory's tangent there."""
    svi, state = map_svi(_RECORDER, params, target, settings)
    state, loss = svi.update(state, target)
    gradient = from_guide(state.optim_state[1][1])

    inputs, tangent = target.inputs, required(target.tangent)
    others, unravel = ravel_pytree(other_sites(params))
    columns = 0 if inputs.population is None else variation.COLUMNS
    here = jnp.zeros(len(inputs.time)), others, jnp.zeros(columns)
    each = jnp.eye(1 + len(others) + columns)
    directions = jnp.split(each, [1, 1 + len(others)], axis=1)
    directions[0] = directions[0] * jnp.ones((1, len(inputs.time)))

    def at(log_size: Array, vector: Array, effect: Array) -> tuple[Array, tuple[Array, ...]]:
        sites = params | unravel(vector)
        if inputs.population is not None:
            effects = variation.effects_of(params[variation.SITE], inputs.population, jnp)
            sites[variation.EFFECTS] = effects + effect[None]
        moved = target._replace(tangent=tangent._replace(size=tangent.size * jnp.exp(log_size)))
        density, trace = log_density(target_model, (moved, settings), {}, sites)
        return -density, (trace["level"]["value"], trace["sd"]["value"], -density)

    def first_order(*point: Array) -> Any:
        return (None, None), at(*point)[1]

    second_order = jax.grad(at, argnums=(0, 1), has_aux=True)
    # A noise distribution's own parameters show in neither the level nor sigma.
    is_bent = inputs.population is None or settings.distribution.priors()
    (_, (level, sd, _)), change = jax.linearize(second_order if is_bent else first_order, *here)
    bends, (d_level, d_sd, d_loss) = jax.vmap(change)(*directions)
    per_sd = (jnp.sqrt(informative(level, sd, inputs, settings)) / sd)[None]
    priors = other_sites(assemble(settings).priors(inputs))
    precision = 1 / ravel_pytree({name: prior.variance for name, prior in priors.items()})[0]
    changes = d_loss[1 + len(others) :], d_level * per_sd, d_sd * per_sd
    return Derivatives(loss, gradient, precision, level, sd, *changes, *bends)


# An optimiser that only keeps the gradient. `marquardt` chooses the step.
_RECORDER = optax.GradientTransformation(
    lambda params: params,
    lambda gradient, state, params=None: (jax.tree.map(jnp.zeros_like, gradient), gradient),  # type: ignore[arg-type, misc]
)


def informative(level: Array, sd: Array, inputs: Inputs, settings: Settings) -> Array:
    """How much each point says, beside an exact reading. One far past its bound says nothing."""
    counts = jnp.asarray(required(inputs.mask), level.dtype)
    if inputs.bound is None:
        return counts
    margin = jnp.clip(assemble(settings).noise.margin(level, sd, inputs), -20, 20)
    hazard = jnp.exp(norm.logpdf(margin) - norm.logcdf(margin))
    return counts * jnp.where(inputs.bound == 0, 1, hazard * (hazard + margin))
