"""A posterior by SVI with AutoNormal, started at the MAP."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from numpyro.infer import SVI, init_to_value
from numpyro.infer.autoguide import AutoNormal

from binn_ppl.compiling import LONG_RUNNING, compiled
from binn_ppl.errors import FitError
from binn_ppl.inference.elbo import OrderedElbo
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.posterior.laplace import standard_draws
from binn_ppl.inference.posterior.whitening import SITE, Whitening, whitened_model
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.settings import Settings
from binn_ppl.progress import progress_bar

_PARTICLES, _STEPS_PER_CALL = 4, 100
# In posterior standard deviations. The rate decays, so that the last steps only average noise.
_FIRST_RATE, _LAST_SHARE = 0.04, 0.02


def _svi(whitening: Whitening, inputs: Inputs, seed: Any, settings: Settings) -> tuple[SVI, Any]:
    whitened = partial(whitened_model, whitening, inputs, settings)
    at_map = init_to_value(values={SITE: jnp.zeros(whitening.size)})
    guide = AutoNormal(whitened, init_loc_fn=at_map, init_scale=1.0)
    rate = optax.cosine_decay_schedule(_FIRST_RATE, settings.svi_steps, _LAST_SHARE)
    # A rare draw far out in a tail must not throw the guide off.
    optimiser = optax.chain(optax.clip(10.0), optax.adam(rate))
    svi = SVI(whitened, guide, optimiser, OrderedElbo(_PARTICLES))
    return svi, svi.init(jax.random.key(seed))


@compiled()
def _init(whitening: Whitening, inputs: Inputs, seed: Any, *, settings: Settings) -> Any:
    return jax.tree.map(_strongly_typed, _svi(whitening, inputs, seed, settings)[1])


def _strongly_typed(array: Array) -> Array:
    return array.astype(array.dtype) if jnp.issubdtype(array.dtype, jnp.number) else array


@compiled(LONG_RUNNING)
def _advance(
    state: Any, whitening: Whitening, inputs: Inputs, steps: Any, *, settings: Settings
) -> tuple[Any, Array, dict[str, Array]]:
    svi = _svi(whitening, inputs, 0, settings)[0]

    def step(index: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
        state, loss = svi.stable_update(carry[0])
        return state, carry[1].at[index].set(loss)

    state, losses = jax.lax.fori_loop(0, steps, step, (state, jnp.zeros(_STEPS_PER_CALL)))
    return state, losses, svi.get_params(state)


def fit_autonormal(
    whitening: Whitening, inputs: Inputs, settings: Settings, progress: bool | None
) -> Estimate:
    """Fit the mean-field guide in whitened coordinates, and draw from it."""
    shared, chunks = settings.for_posterior().for_compiling(), []
    generator = np.random.default_rng(settings.seed)
    bar = progress_bar(settings.svi_steps, "AutoNormal", "step", progress)
    with bar, jax.enable_x64(settings.precision == "float64"):
        state = _init(whitening, inputs, generator.integers(2**31), settings=shared)
        for done in range(0, settings.svi_steps, _STEPS_PER_CALL):
            steps = min(_STEPS_PER_CALL, settings.svi_steps - done)
            state, recent, guide = _advance(state, whitening, inputs, steps, settings=shared)
            chunks.append(np.asarray(recent)[:steps])
            bar.update(steps)
    losses = np.concatenate(chunks)
    if np.isfinite(losses).mean() < 0.5:
        raise FitError(
            "AutoNormal's loss was not a finite number at most steps. Use guide='delta'."
        )
    loc, scale = (np.asarray(guide[f"{SITE}_auto_{name}"]) for name in ("loc", "scale"))
    draws = whitening.sites(loc + scale * standard_draws(generator, settings.draws, whitening.size))
    draws = {name: values.astype(settings.precision) for name, values in draws.items()}
    stats = {"guide_loc": loc, "guide_scale": scale}
    return Estimate(
        inputs,
        draws,
        None,
        {"negative_elbo": losses[None]},
        stats,
        _problems(losses, scale),
    )


def _problems(losses: np.ndarray, scale: np.ndarray) -> dict[str, str]:
    problems = {}
    earlier, later = (part[np.isfinite(part)] for part in np.array_split(losses, 4)[2:])
    if np.median(earlier) - np.median(later) > 1 + 5 * later.std() / np.sqrt(len(later)):
        problems["no_convergence"] = "No convergence: the ELBO was still rising. Raise svi_steps."
    if scale.min() < 0.4:
        problems["not_gaussian"] = (
            "The posterior is far from Gaussian, so AutoNormal's intervals may be too narrow. "
            "Use guide='nuts'."
        )
    return problems
