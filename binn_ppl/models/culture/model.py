"""The culture as a NumPyro model. Its sites are the path's steps, from which the path is solved."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpyro import handlers

from binn_ppl.data.growth import GrowthData
from binn_ppl.models.culture import terms
from binn_ppl.models.culture.knowledge import growth_of
from binn_ppl.models.culture.path import path_of
from binn_ppl.models.culture.points import KNOWN_TO, Points
from binn_ppl.models.culture.priors import Node
from binn_ppl.models.culture.readings import SHIFT, Readings
from binn_ppl.models.culture.start import starts_at
from binn_ppl.models.culture.well import State, Well, coefficient_prior, edge_of, well_of
from binn_ppl.models.knowledge import SIZES
from binn_ppl.models.options import BARE
from binn_ppl.models.outputs import log_knowledge, noise_quantities, shown
from binn_ppl.models.part import Params, standard_normal
from binn_ppl.models.settings import Settings

RIDGE, STEPS, BEYOND = "ridge", "path_steps", "g_beyond"
# The standard Normal sites of the other coefficients.
WEIGHTS = {
    "lag_sharpness": slice(terms.SHARPNESS, terms.LAW.start),
    "g_weights": terms.LAW,
    "decline_weights": terms.DECLINE,
    "kill_weights": terms.KILL,
    "drift_weights": terms.DRIFT,
    "debris": slice(terms.DEBRIS, terms.COEFFICIENTS),
}


class CultureInputs(NamedTuple):
    """The arguments of a growth fit's model, in scaled units.

    Attributes
    ----------
    time, value, series, mask, point
        Of each reading; the last is its place on the path. With ``value=None`` they are drawn, at
        any ``time`` within the data's, and for any ``series``. A ``mask`` leaves readings out.
    nodes, log_weights
        The prior of the log inoculum, the baseline and the lag, which is a mixture.
    state
        A fit's mode, whose variances and leverages the model takes as known.
    free
        The positions, in the flattened path, of the steps that are not held at zero.
    """

    time: Any
    value: Any
    series: Any
    mask: Any
    point: Any
    well: Well
    nodes: Node
    log_weights: Any
    state: State
    free: Any

    @classmethod
    def of(cls, well: Well, nodes: Node, log_weights: np.ndarray, state: State) -> "CultureInputs":
        point, free = well.readings, np.flatnonzero(well.priors.steps.scale)
        time, value = well.points.time[point], well.points.value[point]
        return cls(
            time,
            value,
            well.points.series[point],
            None,
            point,
            well,
            nodes,
            log_weights,
            state,
            free,
        )

    @property
    def node(self) -> Node:
        """The middle one."""
        return jax.tree.map(lambda x: x[len(x) // 2], self.nodes)

    @property
    def step_sd(self) -> Array:
        return self.well.priors.steps.sd(self.state.spreads, self.state.step_weights).ravel()


def unfitted_inputs(data: GrowthData, settings: Settings) -> CultureInputs:
    """With only the terms that are asked for, and their SDs as a search would open them."""
    unasked: dict[str, Any] = {k: x for k, x in BARE.items() if getattr(settings, k) == "auto"}
    if "drift" in settings.variation:
        unasked.pop("process_noise", None)
    well = well_of(data, replace(settings, **unasked))
    (state,) = starts_at(
        [np.log(max(well.frame.first, well.frame.scatter))], [True], well, settings
    )
    node = Node(
        state.coefficients[None, : terms.SHARPNESS],
        np.array([[2, 0.1, 2]]),
        np.ones(1),
        np.zeros(1),
    )
    return CultureInputs.of(well, node, np.zeros(1), state)


def sites_of(
    coefficients: np.ndarray,
    steps: np.ndarray,
    noise: np.ndarray,
    beyond: np.ndarray,
    inputs: CultureInputs,
    settings: Settings,
) -> Params:
    """The model's sites for these unknowns, which may have a leading axis of draws."""
    priors = inputs.well.priors
    with jax.enable_x64(True):
        mean, sd = map(np.asarray, coefficient_prior(inputs.state, inputs.node, priors))
        step_sd = np.asarray(inputs.step_sd)
    standard = (coefficients - mean) / sd * (priors.coefficients.scale > 0)
    flat = steps.reshape(*steps.shape[:-2], -1)[..., inputs.free] / step_sd[inputs.free]
    ridge = (coefficients * (priors.coefficients.scale > 0))[..., : terms.SHARPNESS]
    sites = {RIDGE: ridge, BEYOND: beyond} | {
        name: standard[..., at] for name, at in WEIGHTS.items()
    }
    return sites | ({STEPS: flat} if len(inputs.free) else {}) | Readings(settings).named(noise)


def starting_sites(inputs: CultureInputs, settings: Settings) -> Params:
    """Those of the inputs' own state, with no step."""
    state = inputs.state
    return sites_of(state.coefficients, 0 * state.path, state.noise, np.zeros(2), inputs, settings)


def culture(inputs: CultureInputs, settings: Settings) -> dict[str, Array]:
    """See `binn_ppl.model`."""
    inputs, readings = jax.tree.map(jnp.asarray, inputs), Readings(settings)
    (points, frame, priors), nodes, state = inputs.well, inputs.nodes, inputs.state
    free = priors.coefficients.scale[None, : terms.SHARPNESS] > 0
    strata = dist.Normal(nodes.mean * free, jnp.where(free, nodes.sd, 1)).to_event(1)
    ridge = numpyro.sample(
        RIDGE, dist.MixtureSameFamily(dist.Categorical(logits=inputs.log_weights), strata)
    )
    weights = [numpyro.sample(k, standard_normal(at.stop - at.start)) for k, at in WEIGHTS.items()]
    mean, sd = coefficient_prior(state, inputs.node, priors)
    coefficients = mean + sd * jnp.concatenate([0 * ridge, *weights])
    coefficients = coefficients.at[: terms.SHARPNESS].set(
        jnp.where(free[0], ridge, mean[: len(ridge)])
    )
    numpyro.deterministic("coefficients", coefficients)
    beyond = numpyro.sample(BEYOND, standard_normal(2))
    coefficients = terms.extended(coefficients, beyond, edge_of(state, points))

    steps = jnp.zeros(state.path.size)
    if len(inputs.free):
        steps = steps.at[inputs.free].set(numpyro.sample(STEPS, standard_normal(len(inputs.free))))
    steps, starts = (steps * inputs.step_sd).reshape(state.path.shape), points.starts
    steps = numpyro.deterministic(
        "ode_misses", steps - jnp.outer(starts, starts @ steps / starts.sum())
    )
    steps += priors.steps.mean
    path = numpyro.deterministic("path", path_of(coefficients, steps, state.path, points, frame))
    # The path obeys the equation and is positive, so only a known start is left to hold it to.
    off = (path[:, terms.LOG_SIZE] - jnp.log(points.known + (points.known == 0))) / KNOWN_TO
    numpyro.factor("ode", -jnp.sum((points.known > 0) * off**2) / 2)

    each = jax.vmap(terms.level, (None, 0, 0, None, None))
    levels = each(coefficients, path, points.time, frame, inputs.node.alive)
    at, level = _located(inputs, levels) if inputs.value is None else (inputs.point, None)
    read = points.at(at)
    level = numpyro.deterministic("level", levels[at] if level is None else level)
    noise_priors = readings.priors | {SHIFT: readings.shift_prior(priors.shifts)}
    noise = jnp.concatenate([numpyro.sample(*site) for site in noise_priors.items()], axis=None)
    learned = jax.vmap(readings.sd, (None, 0, None))(noise, level, frame)
    sd = numpyro.deterministic("sd", jnp.where(read.sd > 0, read.sd, learned))
    mask = jnp.ones(len(level), bool) if inputs.mask is None else inputs.mask
    with numpyro.plate("point", len(level)), handlers.mask(mask=mask):
        shape = _Scattered(readings, (noise, level, sd, read, frame, priors.outliers))
        numpyro.sample("value", shape, obs=inputs.value)
    # A curve that follows its readings leaves small residuals. This is the restricted likelihood.
    numpyro.factor("restricted", (mask * state.leverage[at]) @ jnp.log(sd))

    of_noise = noise_quantities(readings.named(noise), settings, frame.value_unit)
    growth = growth_of(coefficients, of_noise, path, points, frame)
    known, constraints = log_knowledge(growth, settings, jnp.sum(points.row >= 0))
    numpyro.factor("priors", sum(known.values(), 0.0))
    numpyro.factor("bio", sum(constraints, 0.0))
    time, typical = jnp.linspace(0, frame.span, SIZES), points.series == points.series[-1]
    curve = jnp.interp(time, jnp.where(typical, points.time, -1), levels)
    return shown(growth, frame.first_time + frame.time_unit * time, frame.value_unit * curve)


def _located(inputs: CultureInputs, levels: Array) -> tuple[Array, Array]:
    """The point that follows each time, and the level then. Beyond the path it is no number."""
    points, span = inputs.well.points, inputs.well.frame.span
    known = (jnp.cumsum(points.first) - 1) * (span + 1) + points.time
    wanted = jnp.minimum(inputs.series, points.series.max()) * (span + 1) + inputs.time
    at = jnp.searchsorted(known, wanted - 1e-6)
    back = (known[at] - wanted) / jnp.maximum(points.step[at], 1e-6) * (points.step[at] > 0)
    level = levels[at] + back * (levels[at - 1] - levels[at])
    return at, jnp.where(jnp.abs(inputs.time - span / 2) < span / 2 + 1e-6, level, jnp.nan)


class _Scattered(dist.Distribution):
    """The density of `Readings`. Its draws hold no outliers."""

    support = dist.constraints.real
    pytree_data_fields, pytree_aux_fields = ("given",), ("readings",)

    def __init__(self, readings: Readings, given: tuple) -> None:
        self.readings, self.given = readings, given
        super().__init__(given[1].shape)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        noise, level, sd, _, frame, _ = self.given
        return self.readings.about(noise, level, sd, frame).sample(key, sample_shape)

    def log_prob(self, value: Any, intermediates: object = None) -> Array:
        noise, level, _, points, frame, outliers = self.given

        def one(level: Array, point: Points) -> Array:
            return self.readings.scored(noise, level, point, frame, outliers)[0]

        return jax.vmap(one)(level, points._replace(value=jnp.asarray(value)))
