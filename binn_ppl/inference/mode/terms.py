"""What one run of the model gives a search: its terms, their slopes, and its curvature."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer.util import compute_log_probs

from binn_ppl.compiling import BRIEF, TINY_STEPS, compiled
from binn_ppl.inference import corrections
from binn_ppl.inference.corrections import Leverage
from binn_ppl.inference.mode.jacobian import jacobian
from binn_ppl.inference.mode.tangent import tangent_through
from binn_ppl.inference.sites import flatten, own_block, own_sites, unflatten
from binn_ppl.models.assembly import assemble, is_spread_site
from binn_ppl.models.binn import model
from binn_ppl.models.evaluation import own_times
from binn_ppl.models.inputs import Inputs, Tangent
from binn_ppl.models.part import Params, required, unrepeated
from binn_ppl.models.population.variation import EFFECTS, SITE, effects_of
from binn_ppl.models.process import part as process
from binn_ppl.models.settings import Settings
from binn_ppl.models.trajectory.parts import ODE_MISSES
from binn_ppl.packing import Packed


class Terms(NamedTuple):
    """What the model computes, or the slopes of that along a last axis of directions.

    Attributes
    ----------
    loss, correction, point_losses
        The whole loss; the part of it that is not the model's; and each point's part.
    fisher, misses
        Functions whose squared slopes sum to the information: of the readings, as a list of
        coordinates, and of an ODE term that is a Normal density.
    level, sd, filtered
        At each point: the law's curve, sigma, and with process noise what its filter found.
    """

    loss: Any
    correction: Any
    point_losses: Any
    fisher: Any
    misses: Any
    level: Any
    sd: Any
    filtered: Any


def terms(
    params: Params, inputs: Inputs, leverage: Leverage, settings: Settings, prior: Any = 1.0
) -> Terms:
    """At ``params``, from one run of the model. The loss holds this share of the ``prior``."""
    log_probs, trace = compute_log_probs(model, (inputs, settings), {}, params, sum_log_prob=False)
    level, sd, counts = trace["level"]["value"], trace["sd"]["value"], required(inputs.mask)
    forecast, filtered, restored = (level, sd), None, 0.0
    if inputs.process is not None:
        filtered = jax.tree.map(lambda name: trace[name]["value"], process.FILTERED)
        forecast, sd = (filtered.level, filtered.sd), filtered.reading_sd
        own = process.process_sd(inputs.process, params[process.SITE], jnp)
        restored = corrections.restricted_likelihood(required(leverage.of_process), own)
    own = corrections.relative_noise(sd, level, inputs, jnp)
    correction = jnp.where(counts, -corrections.restricted_likelihood(leverage, own) - restored, 0)
    fisher = assemble(settings).noise.fisher_coordinates(*forecast, params, inputs)
    point_losses = correction - log_probs.pop("value")
    return Terms(
        point_losses.sum() - prior * sum(x.sum() for x in log_probs.values()),
        correction.sum(),
        point_losses,
        [jnp.where(counts, coordinate, 0) for coordinate in fisher],
        trace[ODE_MISSES]["value"] if ODE_MISSES in trace else jnp.zeros(0),
        level,
        sd,
        filtered,
    )


class Slopes(NamedTuple):
    """Along a last axis of directions: of the loss, and of each of `Terms.fisher` and its misses.

    In the series' own effects, ``loss`` is that of each point. ``carried`` is that of the mean and
    the variance of the wander after the last point.
    """

    loss: Any
    fisher: Any
    misses: Any
    carried: Any


class Evaluation(NamedTuple):
    """The terms; their slopes in the shared sites, and in the effects; and the priors of both."""

    terms: Terms
    by_site: Slopes
    by_effect: Slopes | None
    precision: Any
    pull: Any


def _carried(found: Terms) -> Array | None:
    return found.filtered and jnp.stack([found.filtered.wander[-1], found.filtered.variance[-1]])


def _evaluate(
    params: Params,
    basis: Any,
    inputs: Inputs,
    leverage: Leverage,
    prior: Any = 1.0,
    carried: tuple = (None, None),
    *,
    settings: Settings,
) -> Evaluation:
    """``carried`` holds the slopes of the inputs' own, in the shared sites and in the effects."""
    own = own_sites(params) if settings.solved else []
    shared = {name: x for name, x in params.items() if name not in own}
    priors = assemble(settings).priors(inputs)
    variances = {
        k: jnp.broadcast_to(unrepeated(priors[k]).variance, priors[k].shape()) for k in shared
    }
    precision = 1 / flatten(variances, jnp)
    precision = precision if basis is None else precision @ basis**2

    def moved_terms(moved: Params, slopes: Any, move: Array) -> Terms:
        own = inputs if slopes is None else inputs._replace(carried=inputs.carried + slopes @ move)
        return terms(params | moved, own, leverage, settings, prior)

    def along_sites(move: Array) -> tuple[Slopes, Terms]:
        moved = jax.tree.map(
            jnp.add, shared, unflatten(move if basis is None else basis @ move, shared)
        )
        # A joint mode is wrong for a variance, so that is learned with the effects integrated out.
        moved = {name: x for name, x in moved.items() if not is_spread_site(name)}
        found = moved_terms(moved, carried[0], move)
        return Slopes(found.loss, found.fisher, found.misses, _carried(found)), found

    # No series touches another, so one effect of all of them moves at once.
    def along_effects(move: Array) -> tuple:
        if inputs.population is None:
            one = unflatten(move, {name: params[name][:1] for name in own})
            moved = {name: params[name] + one[name] for name in own}
        else:
            moved = {EFFECTS: effects_of(params[SITE], inputs.population, jnp) + move[None]}
        found = moved_terms(moved, carried[1], move)
        return Slopes(found.point_losses, found.fisher, None, _carried(found)), None

    def own_prior(sites: Params) -> Array:
        return -sum(priors[name].log_prob(x) for name, x in sites.items())  # type: ignore[return-value]

    by_site, found = jacobian(along_sites, jnp.zeros(len(precision)))
    by_effect = pull = None
    if own:
        pull = own_block(jax.grad(own_prior)({name: params[name] for name in own}), jnp)
        by_effect = jacobian(along_effects, jnp.zeros(pull.shape[1]))[0]
    found = found._replace(point_losses=None, fisher=None)
    return Evaluation(found, by_site, by_effect, precision, pull)


evaluate = compiled()(_evaluate)


@compiled(TINY_STEPS, packed=True)
def evaluate_piece(
    params: Params, basis: Any, piece: Packed, solved: Any, carried: tuple, *, settings: Settings
) -> Evaluation:
    """``piece`` holds inputs, their leverage and their share of the prior.

    ``solved`` is their tangent, or else the solver's nodes. ``carried`` is the wander so far,
    followed by its slopes.
    """
    inputs, leverage, prior = piece.opened()
    if not isinstance(solved, Tangent):
        typical = inputs._replace(time=own_times(params, inputs, settings))
        solved = jax.lax.optimization_barrier(tangent_through(solved, params, typical, jnp))
    inputs = inputs._replace(tangent=solved, carried=carried[0])
    return _evaluate(params, basis, inputs, leverage, prior, carried[1:], settings=settings)


@compiled(BRIEF, packed=True)
def hessian(params: Params, inputs: Inputs, prior: Any, *, settings: Settings) -> Array:
    """That of the model's own loss, which holds this share of the ``prior``."""

    def loss(position: Array) -> Array:
        sites = unflatten(position, params)
        log_probs = compute_log_probs(model, (inputs, settings), {}, sites)[0]
        return -log_probs.pop("value") - prior * sum(log_probs.values())

    return jax.hessian(loss)(flatten(params, jnp))
