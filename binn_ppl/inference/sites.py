"""The model's latent sites as one flat vector."""

from typing import Any

import numpy as np

from binn_ppl.models.part import Params
from binn_ppl.models.population import variation


def site_positions(params: Params) -> dict[str, np.ndarray]:
    """Where each site lies in the flat vector that holds them all, in the order of their names.

    The series' own site comes last.
    """
    names = _ordered(params)
    ends = np.cumsum([np.size(params[name]) for name in names])
    return {
        name: np.arange(end - np.size(params[name]), end)
        for name, end in zip(names, ends, strict=True)
    }


def _ordered(params: Params) -> list[str]:
    return sorted(params, key=lambda name: (name == variation.SITE, name))


def flatten(params: Params, numbers: Any = np) -> Any:
    """All sites in one vector."""
    return numbers.concatenate([np.zeros(0), *(numbers.ravel(params[k]) for k in _ordered(params))])


def unflatten(flat: Any, like: Params) -> Params:
    """Split the last axis of ``flat`` into sites shaped as in ``like``."""
    sites, first = {}, 0
    for name in _ordered(like):
        last = first + np.size(like[name])
        sites[name], first = (
            flat[..., first:last].reshape(flat.shape[:-1] + np.shape(like[name])),
            last,
        )
    return sites
