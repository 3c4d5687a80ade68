"""New observations, and the likelihood of the recorded ones, from the model's own noise."""

from typing import Any

import jax
import numpy as np
from jax import Array

from binn_ppl.analysis.curves.draws import Draws
from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.compiling import compiled, in_pieces
from binn_ppl.models.assembly import assemble
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.noise.distributions import CensoredNormal
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings


@compiled()
def _draw(
    rows: Params,
    levels: Array,
    sds: Array,
    seed: Any,
    skipped: Any,
    inputs: Inputs,
    *,
    settings: Settings,
) -> Array:
    def one(params: Params, level: Array, sd: Array, key: Array) -> Array:
        # Growth fits use the key that NumPyro's seed handler would, after their latent sites.
        key = jax.lax.fori_loop(0, skipped, lambda _, key: jax.random.split(key)[0], key)
        key = jax.random.split(key)[1] if inputs.states is None else key
        return assemble(settings).noise.about(level, sd, params, inputs).sample(key)

    return jax.vmap(one)(rows, levels, sds, jax.random.split(jax.random.key(seed), len(levels)))


@compiled()
def _log_density(
    rows: Params, levels: Array, sds: Array, inputs: Inputs, *, settings: Settings
) -> Array:
    def one(params: Params, level: Array, sd: Array) -> Array:
        return assemble(settings).noise.about(level, sd, params, inputs).log_prob(inputs.value)

    return jax.vmap(one)(rows, levels, sds)


def new_observations(
    curves: Curves, levels: np.ndarray, sds: np.ndarray, state: Any = 0, at_least: int = 1
) -> np.ndarray:
    """Add noise to the draws among the rows of ``levels``, reusing them up to ``at_least``."""
    draws, scaling = np.arange(int(curves.has_mode), len(levels)), curves.scaling_of(state)
    picked = np.tile(draws, -(-at_least // len(draws)))
    rows = {name: values[picked] for name, values in curves.noise_rows.items()}
    settings, seeds = curves.settings.for_compiling(), np.random.default_rng(curves.settings.seed)
    skipped = len(curves.rows) * (curves.inputs.states is None)

    def piece(level: np.ndarray, sd: np.ndarray, k: np.ndarray) -> Array:
        return _draw(
            rows,
            level,
            sd,
            seeds.integers(2**31),
            skipped,
            curves.noise_inputs(k),
            settings=settings,
        )

    scaled = scaling.value_in(levels[picked]), sds[picked] / scaling.value_unit
    drawn = scaling.value_out(in_pieces(piece, *scaled, np.broadcast_to(state, levels.shape[1:])))
    return drawn.round() if settings.of_counts else drawn


def log_likelihood(curves: Curves, levels: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """Rows of each point's log density, per unit of the user's values; 0 if it does not count."""
    points, settings, state = (
        curves.estimate.inputs,
        curves.settings.for_compiling(),
        curves.point_states,
    )
    scaling = curves.scaling_of(state)

    def piece(level: np.ndarray, sd: np.ndarray, at: np.ndarray) -> Array:
        own = points.rows(at)
        inputs = curves.noise_inputs(state[at])._replace(value=own.value, bound=own.bound)
        return _log_density(curves.noise_rows, level, sd, inputs, settings=settings)

    scaled = in_pieces(
        piece, scaling.value_in(levels), sds / scaling.value_unit, np.arange(len(state))
    )
    # A count or a censored point has a probability, not a density, and that has no unit.
    has_unit = exact_points(curves) & (not settings.of_counts)
    return np.where(np.asarray(points.mask), scaled - np.log(scaling.value_unit) * has_unit, 0)


def exact_points(curves: Draws) -> np.ndarray:
    """Which points are neither censored nor left out."""
    points = curves.estimate.inputs
    exact = np.array(points.mask) & (True if points.bound is None else points.bound == 0)
    if isinstance(shape := curves.settings.distribution, CensoredNormal):
        exact &= np.asarray(points.value) > curves.scaling_of(curves.point_states).value_in(
            shape.limit
        )
    return exact
