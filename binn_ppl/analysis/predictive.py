"""New observations, and the likelihood of the recorded ones, from the model's own sites."""

from typing import Any

import jax
import numpy as np
from jax import Array

from binn_ppl.analysis.curves import Curves, in_pieces
from binn_ppl.compiling import compiled
from binn_ppl.models.evaluation import value_site
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.noise import CensoredNormal
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings


@compiled()
def _draw(
    rows: Params, levels: Array, sds: Array, seed: Any, inputs: Inputs, *, settings: Settings
) -> Array:
    keys = jax.random.split(jax.random.key(seed), len(levels))
    return jax.vmap(lambda p, u, sd, key: value_site(p, u, sd, inputs, key, settings)["value"])(
        rows, levels, sds, keys
    )


@compiled()
def _log_density(
    rows: Params, levels: Array, sds: Array, inputs: Inputs, *, settings: Settings
) -> Array:
    def one(params: Params, level: Array, sd: Array) -> Array:
        site = value_site(params, level, sd, inputs, jax.random.key(0), settings)
        return site["fn"].log_prob(site["value"])

    return jax.vmap(one)(rows, levels, sds)


def new_observations(
    curves: Curves, levels: np.ndarray, sds: np.ndarray, at_least: int = 1
) -> np.ndarray:
    """Add noise to the draws among the rows of ``levels``, reusing them up to ``at_least``."""
    draws = np.arange(int(curves.has_mode), len(levels))
    picked = np.tile(draws, -(-at_least // len(draws)))
    rows = {name: values[picked] for name, values in curves.rows.items()}
    settings, seeds = curves.settings.for_compiling(), np.random.default_rng(curves.settings.seed)
    scaled = in_pieces(
        lambda u, sd: _draw(
            rows, u, sd, seeds.integers(2**31), curves.shared_inputs, settings=settings
        ),
        curves.scaling.value_in(levels[picked]),
        sds[picked] / curves.scaling.value_unit,
    )
    return curves.scaling.value_out(scaled)


def log_likelihood(curves: Curves, levels: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """Rows of each point's log density, per unit of the user's values; 0 if it does not count."""
    rows, settings, scaling = curves.rows, curves.settings.for_compiling(), curves.scaling
    points = curves.estimate.inputs.rows(np.arange(levels.shape[1]))
    value = np.asarray(points.value)
    bound = np.zeros(len(value), int) if points.bound is None else np.asarray(points.bound)

    def piece(level: np.ndarray, sd: np.ndarray, y: np.ndarray, side: np.ndarray) -> Array:
        inputs = curves.shared_inputs._replace(
            value=y, bound=None if points.bound is None else side
        )
        return _log_density(rows, level, sd, inputs, settings=settings)

    scaled = in_pieces(piece, scaling.value_in(levels), sds / scaling.value_unit, value, bound)
    # A censored point has a probability, not a density, and that has no unit.
    return (scaled - np.log(scaling.value_unit) * exact_points(curves, len(value))) * points.mask


def exact_points(curves: Curves, count: int) -> np.ndarray:
    """Which of the ``count`` points are neither censored nor left out."""
    points = curves.estimate.inputs.rows(np.arange(count))
    exact = np.array(points.mask) & (True if points.bound is None else points.bound == 0)
    if isinstance(curves.settings.distribution, CensoredNormal):
        exact &= np.asarray(points.value) > points.instrument.limit
    return exact
