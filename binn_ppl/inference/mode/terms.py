"""What one run of the model gives a search: its terms, their slopes, and its curvature."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer.util import compute_log_probs

from binn_ppl.compiling import compiled
from binn_ppl.inference import corrections
from binn_ppl.inference.corrections import Leverage
from binn_ppl.inference.mode.jacobian import jacobian
from binn_ppl.inference.sites import flatten, own_block, own_sites, unflatten
from binn_ppl.models.assembly import assemble, is_spread_site
from binn_ppl.models.binn import model
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.networks import ODE_MISSES
from binn_ppl.models.part import Params, required, unrepeated
from binn_ppl.models.settings import Settings


class Terms(NamedTuple):
    """What the model computes, or the slopes of that along a last axis of directions.

    Attributes
    ----------
    loss, correction, point_losses
        The whole loss; the part of it that is not the model's; and each point's part.
    fisher, misses
        Functions whose squared slopes sum to the information: of the readings, as a list of
        coordinates, of an ODE term that is a Normal density, and then of what the user knows.
    level, sd
        At each point: the curve, and sigma.
    """

    loss: Any
    correction: Any
    point_losses: Any
    fisher: Any
    misses: Any
    level: Any
    sd: Any


def terms(params: Params, inputs: Inputs, leverage: Leverage, settings: Settings) -> Terms:
    """At ``params``, from one run of the model."""
    log_probs, trace = compute_log_probs(model, (inputs, settings), {}, params, sum_log_prob=False)
    level, sd, counts = trace["level"]["value"], trace["sd"]["value"], required(inputs.mask)
    own = corrections.relative_noise(sd, level, inputs, jnp)
    correction = jnp.where(counts, -corrections.restricted_likelihood(leverage, own), 0)
    fisher = assemble(settings).noise.fisher_coordinates(level, sd, params, inputs)
    point_losses = correction - log_probs.pop("value")
    misses = trace[ODE_MISSES]["value"] if ODE_MISSES in trace else jnp.zeros(0)
    if settings.has_knowledge and "priors" in log_probs:
        known = -2 * jnp.stack([log_probs["priors"], log_probs["bio"]])
        misses = jnp.append(misses, jnp.sqrt(jax.nn.relu(known) + 1e-12))
    return Terms(
        point_losses.sum() - sum(x.sum() for x in log_probs.values()),
        correction.sum(),
        point_losses,
        [jnp.where(counts, coordinate, 0) for coordinate in fisher],
        misses,
        level,
        sd,
    )


class Slopes(NamedTuple):
    """Along a last axis of directions: of the loss, and of each of `Terms.fisher` and its misses.

    In the series' own effects, ``loss`` is that of each point.
    """

    loss: Any
    fisher: Any
    misses: Any


class Evaluation(NamedTuple):
    """The terms; their slopes in the shared sites, and in the effects; and the priors of both."""

    terms: Terms
    by_site: Slopes
    by_effect: Slopes | None
    precision: Any
    pull: Any


@compiled()
def evaluate(
    params: Params,
    basis: Any,
    inputs: Inputs,
    leverage: Leverage,
    *,
    settings: Settings,
) -> Evaluation:
    own = own_sites(params) if settings.solved else []
    shared = {name: x for name, x in params.items() if name not in own}
    priors = assemble(settings).priors(inputs)
    variances = {
        k: jnp.broadcast_to(unrepeated(priors[k]).variance, priors[k].shape()) for k in shared
    }
    precision = 1 / flatten(variances, jnp)
    precision = precision if basis is None else precision @ basis**2

    def along_sites(move: Array) -> tuple[Slopes, Terms]:
        moved = jax.tree.map(
            jnp.add, shared, unflatten(move if basis is None else basis @ move, shared)
        )
        # A joint mode is wrong for a variance, so that is learned with the effects integrated out.
        moved = {name: x for name, x in moved.items() if not is_spread_site(name)}
        found = terms(params | moved, inputs, leverage, settings)
        return Slopes(found.loss, found.fisher, found.misses), found

    # No series touches another, so one effect of all of them moves at once.
    def along_effects(move: Array) -> tuple:
        one = unflatten(move, {name: params[name][:1] for name in own})
        found = terms(params | {k: params[k] + one[k] for k in own}, inputs, leverage, settings)
        return Slopes(found.point_losses, found.fisher, None), None

    def own_prior(sites: Params) -> Array:
        return -sum(priors[name].log_prob(x) for name, x in sites.items())  # type: ignore[return-value]

    by_site, found = jacobian(along_sites, jnp.zeros(len(precision)))
    by_effect = pull = None
    if own:
        pull = own_block(jax.grad(own_prior)({name: params[name] for name in own}), jnp)
        by_effect = jacobian(along_effects, jnp.zeros(pull.shape[1]))[0]
    found = found._replace(point_losses=None, fisher=None)
    return Evaluation(found, by_site, by_effect, precision, pull)
