"""New observations, and the likelihood of the recorded ones, from the model's own sites."""

from typing import Any

import jax
import numpy as np
from jax import Array

from binn_ppl.analysis.curves import Curves, in_pieces
from binn_ppl.inference.compiling import compiled
from binn_ppl.models.evaluation import value_site
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.noise import CensoredNormal
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings


@compiled()
def _draw(rows: Params, levels: Array, seed: Any, inputs: Inputs, *, settings: Settings) -> Array:
    keys = jax.random.split(jax.random.key(seed), len(levels))
    return jax.vmap(lambda p, u, key: value_site(p, u, inputs, key, settings)["value"])(
        rows, levels, keys
    )


@compiled()
def _log_density(rows: Params, levels: Array, inputs: Inputs, *, settings: Settings) -> Array:
    def one(params: Params, level: Array) -> Array:
        site = value_site(params, level, inputs, jax.random.key(0), settings)
        return site["fn"].log_prob(site["value"])

    return jax.vmap(one)(rows, levels)


def new_observations(curves: Curves, levels: np.ndarray, at_least: int = 1) -> np.ndarray:
    """Add noise to the draws among the rows of ``levels``, reusing them up to ``at_least``."""
    draws = np.arange(int(curves.has_mode), len(levels))
    picked = np.tile(draws, -(-at_least // len(draws)))
    rows = {name: values[picked] for name, values in curves.rows.items()}
    settings, seeds = curves.settings.for_compiling(), np.random.default_rng(curves.settings.seed)
    scaled = in_pieces(
        lambda u: _draw(rows, u, seeds.integers(2**31), curves.inputs, settings=settings),
        curves.scaling.value_in(levels[picked]),
    )
    return curves.scaling.value_out(scaled)


def log_likelihood(curves: Curves, levels: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Rows of each point's log density, per unit of the user's values."""
    rows, settings, scaling = curves.rows, curves.settings.for_compiling(), curves.scaling
    scaled = in_pieces(
        lambda u, y: _log_density(rows, u, curves.inputs._replace(value=y), settings=settings),
        scaling.value_in(levels),
        scaling.value_in(value),
    )
    # A censored point has a probability, not a density, and that has no unit.
    shape = settings.distribution
    has_density = value > shape.limit if isinstance(shape, CensoredNormal) else True
    return scaled - np.log(scaling.value_unit) * has_density
