"""How a series of profiles departs from the shared laws, and the cells that stray into it.

A series grows as rate * g(u / size), and spreads as spread * D(u / size). Those three factors
differ between series, and between kinds of series such as seeding densities, by learned SDs.
"""

from functools import partial
from itertools import product
from typing import Any

import jax.numpy as jnp
import numpy as np

from binn_ppl.models.inputs import Inputs, Space
from binn_ppl.models.part import Hyperprior, Params, required

STRAYS, FACTORS = "profile[strays]", ("rate", "spread", "size")
# Each site of factors, and the field of `Space` that holds its prior SDs.
SCALES = {"series_factors": "series_scale", "kind_factors": "kind_scale"}
# Candidates for the SDs of the three factors' logarithms.
VARIATIONS = np.array(list(product(np.geomspace(0.01, 0.64, 7), repeat=len(FACTORS))))
# Over the data's span, each sort of stray adds this share of the densest reading; its log's SD.
_STRAYS, _STRAYS_SD = 0.01, 2.0


def strays(steady: Any, late: Any, time: Any, size: Any) -> Any:
    """The pace at which cells turn up from elsewhere. In a gap they would pass for growth.

    Some are loose from the start, and settle anywhere. More come later, where there is room.
    """
    return steady + late * 3 * jnp.minimum(time, 1) ** 2 * jnp.exp(-3 * size)


def scales(space: Space) -> dict[str, Any]:
    """The prior SDs of each site of factors that the fit has."""
    return {site: x for site, name in SCALES.items() if (x := getattr(space, name)) is not None}


def log_factors(params: Params, space: Space, numbers: Any = np) -> Any:
    """Along (..., series, factor), from those of the typical series."""
    found = numbers.zeros((*params[STRAYS].shape[:-1], len(FACTORS)))
    members = np.eye(len(space.first)), space.kinds
    for (site, scale), own in zip(scales(space).items(), members, strict=False):
        effects = params[site] * numbers.broadcast_to(scale, params[site].shape)
        effects = effects.reshape(*effects.shape[:-1], -1, len(FACTORS))
        found = found + numbers.einsum("sk,...kf->...sf", own, effects)
    return found


def log_traits(params: Params, space: Space, numbers: Any = np) -> Any:
    """Along (..., series, trait): the logs of the three factors, and of the paces of `strays`.

    The factors count from their mean. Otherwise all could grow while the laws shrank.
    """
    factors, paces = (
        log_factors(params, space, numbers),
        np.log(_STRAYS) + _STRAYS_SD * params[STRAYS],
    )
    return numbers.concatenate([factors - factors.mean(axis=-2, keepdims=True), paces], axis=-1)


def hyperpriors(inputs: Inputs) -> list[Hyperprior]:
    """The SDs are even in the logarithm, and tail off where the series would be unlike."""

    def applied(site: str, inputs: Inputs, scale: np.ndarray) -> Inputs:
        changed: dict[str, Any] = {SCALES[site]: scale}
        return inputs._replace(space=required(inputs.space)._replace(**changed))

    return [
        Hyperprior(site, scale, candidates, -3 * VARIATIONS.sum(axis=1), partial(applied, site))
        for site, scale in scales(required(inputs.space)).items()
        for candidates in [np.tile(VARIATIONS, len(scale) // len(FACTORS))]
    ]
