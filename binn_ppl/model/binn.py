"""The NLL-BINN as one NumPyro model. Every fit, score and diagnostic gets its objective here."""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpyro import handlers

from binn_ppl.data.growth import GrowthData
from binn_ppl.model.inputs import Inputs, check_fittable, make_inputs
from binn_ppl.model.networks import LAW_WEIGHTS, Weights, mlp, mlp_shapes, multiscale_law
from binn_ppl.model.scaling import Scaling
from binn_ppl.model.settings import Settings
from binn_ppl.model.solver import solve

# No instrument is more precise than this share of the level; without it, exact data has no MAP.
_FINEST_PRECISION = 1e-5
# Keeps exp(log u) and its square finite, however wild a trial step is.
LOG_LEVEL_BOUND = 60.0


def model(inputs: Inputs | GrowthData, settings: Settings | None = None) -> None:
    """du/dt = u g(u), observed with noise of size sigma(u).

    Parameters
    ----------
    inputs
        `GrowthData`, or the scaled arrays from `model_args` or `Fit.model_args`.
    settings
        By default, the ``auto`` preset.
    """
    settings = settings or Settings()
    if isinstance(inputs, GrowthData):
        inputs = prepare(inputs, settings)[0]
    params = {name: numpyro.sample(name, prior) for name, prior in priors(inputs, settings).items()}
    mask = jnp.ones(len(inputs.time), bool) if inputs.mask is None else inputs.mask
    total = jnp.sum(mask) if settings.reduction == "sum" else 1
    point_weight = settings.w_data * total / jnp.sum(mask)

    level = numpyro.deterministic("level", trajectory(params, inputs, settings))
    with handlers.mask(mask=mask), handlers.scale(scale=point_weight):
        if settings.data_loss == "mse":
            numpyro.factor("value", -((inputs.value - level) ** 2))
        else:
            at = _noise_level(level, inputs, settings)
            sd = numpyro.deterministic("sd", noise_sd(params, at, inputs, settings))
            shape = settings.distribution.distribution(level, sd, {**params, "limit": inputs.limit})
            with numpyro.plate("point", len(inputs.time)):
                numpyro.sample("value", shape, obs=inputs.value)
            if inputs.leverage is not None:
                numpyro.factor("leverage", _integrated_weights(sd, inputs))

    # A solved trajectory obeys the ODE and is positive, so both penalties are zero for it.
    ode, bio = (0.0, 0.0) if settings.solved else _penalties(params, inputs, settings)
    numpyro.factor("ode", -settings.w_ode * total * ode)
    numpyro.factor("bio", -settings.w_bio * total * bio)


def prepare(data: GrowthData, settings: Settings) -> tuple[Inputs, Scaling]:
    """Check ``data``, and put it in the model's units."""
    check_fittable(data, settings)
    scaling = Scaling.of(data, settings.scaling)
    return make_inputs(data, settings, scaling), scaling


def priors(inputs: Inputs, settings: Settings) -> dict[str, dist.Distribution]:
    """The prior of each latent site."""
    if settings.solved:
        shapes = {"g_weights": (LAW_WEIGHTS,), "anchor": jnp.shape(inputs.anchor_guess)}
    else:
        shapes = {**mlp_shapes("u", settings), **mlp_shapes("g", settings)}
    sites = {name: dist.Normal().expand(shape).to_event() for name, shape in shapes.items()}
    for part in settings.noise_parts:
        sites |= part.priors()
    if settings.priors == "flat":
        real = dist.constraints.real
        return {name: dist.ImproperUniform(real, (), p.shape()) for name, p in sites.items()}
    return sites


def trajectory(params: Weights, inputs: Inputs, settings: Settings) -> Array:
    """u at the inputs' times."""
    if not settings.solved:
        return _network_level(params, inputs.time, settings)
    if inputs.tangent is not None:
        origin, level, slopes = inputs.tangent
        return level * jnp.exp(slopes @ (trajectory_weights(params) - origin))
    inputs = jax.tree.map(jnp.asarray, inputs)
    log_level = solve(
        params["g_weights"],
        inputs.frame,
        inputs.anchor_time,
        inputs.anchor_guess + params["anchor"],
        inputs.span,
        inputs.time,
        inputs.series,
        settings.ode_steps,
    )
    return jnp.exp(jnp.clip(log_level, -LOG_LEVEL_BOUND, LOG_LEVEL_BOUND))


def trajectory_weights(params: Weights) -> Array:
    """All that a solved trajectory depends on, as one vector."""
    return jnp.concatenate([params["anchor"], params["g_weights"]])


def growth_law(params: Weights, level: Array, inputs: Inputs, settings: Settings) -> Array:
    """The per-capita rate g at each level."""
    if settings.solved:
        return multiscale_law(params["g_weights"], jnp.log(jnp.maximum(level, 0)), inputs.frame)
    return mlp("g", params, level, settings)


def noise_sd(params: Weights, level: Array, inputs: Inputs, settings: Settings) -> Array:
    """The noise scale sigma at each level."""
    sd = settings.noise.sd(jnp.maximum(jnp.abs(level), settings.level_floor), params)
    if settings.solved:
        return jnp.sqrt(sd**2 + inputs.noise_floor**2 + (_FINEST_PRECISION * level) ** 2)
    return sd


def _noise_level(level: Array, inputs: Inputs, settings: Settings) -> Array:
    if settings.noise_at == "observed" and inputs.value is not None:
        return inputs.value
    return jax.lax.stop_gradient(level) if settings.noise_at == "detached" else level


def _integrated_weights(sd: Array, inputs: Inputs) -> Array:
    """What integrating the weights out does for sigma, whose MAP would otherwise be too small.

    At the reference its slope is that of leverage * log(sd), as in restricted maximum likelihood.
    Below it this falls faster, so that a curve through every point cannot take sigma to zero.
    """
    return 2 * inputs.leverage * (1 - jnp.sqrt(inputs.reference_sd / sd))


def _network_level(params: Weights, time: Array, settings: Settings) -> Array:
    raw = mlp("u", params, time, settings)
    return jax.nn.softplus(raw) if settings.output == "softplus" else raw


def _penalties(params: Weights, inputs: Inputs, settings: Settings) -> tuple[Array, Array | float]:
    """The mean squares of the ODE residual and of the trajectory's negative part."""
    time = jnp.asarray(inputs.ode_time)
    level, slope = jax.jvp(
        lambda t: _network_level(params, t, settings), (time,), (jnp.ones_like(time),)
    )
    ode = jnp.mean((slope - level * growth_law(params, level, inputs, settings)) ** 2)
    if settings.output == "softplus":
        return ode, 0.0
    return ode, jnp.mean(jax.nn.relu(-_network_level(params, inputs.bio_time, settings)) ** 2)
