"""The model's latent sites as one flat vector: the shared ones by name, then series by series."""

from typing import Any

import numpy as np

from binn_ppl.models.assembly import is_own_site
from binn_ppl.models.part import Params


def own_sites(params: Params) -> list[str]:
    """Those that have a row for each series."""
    return sorted(filter(is_own_site, params))


def own_block(params: Params, numbers: Any = np) -> Any:
    """Those side by side, along (series, column)."""
    return numbers.column_stack([params[name] for name in own_sites(params)])


def site_positions(params: Params) -> dict[str, np.ndarray]:
    """Where each site lies in the flat vector."""
    every = np.arange(sum(map(np.size, params.values())))
    return {name: at.ravel() for name, at in unflatten(every, params).items()}


def flatten(params: Params, numbers: Any = np) -> Any:
    """All sites in one vector."""
    shared = [params[name] for name in sorted(params) if not is_own_site(name)]
    own = [own_block(params, numbers)] if len(shared) < len(params) else []
    return numbers.concatenate([np.zeros(0), *map(numbers.ravel, shared + own)])


def unflatten(flat: Any, like: Params) -> Params:
    """Split the last axis of ``flat`` into sites shaped as in ``like``."""
    sites, first, batch, own = {}, 0, flat.shape[:-1], own_sites(like)
    for name in sorted(like.keys() - set(own)):
        last = first + np.size(like[name])
        sites[name], first = flat[..., first:last].reshape(batch + np.shape(like[name])), last
    if own:
        block, first = flat[..., first:].reshape(*batch, len(like[own[0]]), -1), 0
    for name in own:
        last = first + np.size(like[name]) // len(like[name])
        sites[name], first = block[..., first:last].reshape(batch + np.shape(like[name])), last
    return sites
