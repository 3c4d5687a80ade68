"""The model's latent sites as one flat vector: the shared ones by name, then series by series."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import accumulate
from math import prod
from typing import Any, NamedTuple

import numpy as np

from binn_ppl.models.assembly import is_own_site
from binn_ppl.models.part import Params


def own_sites(params: Params) -> list[str]:
    """Those that have a row for each series."""
    return sorted(filter(is_own_site, params))


def own_block(params: Params, numbers: Any = np) -> Any:
    """Those side by side, along (series, column)."""
    return numbers.column_stack([params[name] for name in own_sites(params)])


def site_positions(params: Params) -> Mapping[str, np.ndarray]:
    """Where each site lies in the flat vector."""
    return _layout(_shapes(params)).positions


class _Layout(NamedTuple):
    """The sites' slices: of the flat vector, and then of a row of the series' block."""

    size: int
    positions: Mapping[str, np.ndarray]
    shared: list[tuple[str, slice, tuple]]
    own: list[tuple[str, slice, tuple]]


def _shapes(params: Params) -> tuple:
    return tuple([(name, getattr(x, "shape", ())) for name, x in params.items()])


@lru_cache(maxsize=256)
def _layout(shapes: tuple) -> _Layout:
    def slices(own: bool) -> list[tuple[str, slice, tuple]]:
        sites = [(name, shape) for name, shape in sorted(shapes) if is_own_site(name) == own]
        ends = list(accumulate((prod(shape[own:]) for _, shape in sites), initial=0))
        return [(name, slice(*ends[k : k + 2]), shape) for k, (name, shape) in enumerate(sites)]

    every = np.arange(sum(prod(shape) for _, shape in shapes))
    layout = _Layout(len(every), {}, slices(False), slices(True))
    return layout._replace(positions={k: at.ravel() for k, at in _split(every, layout).items()})


def flatten(params: Params, numbers: Any = np) -> Any:
    """All sites in one vector."""
    shared = [params[name] for name, *_ in _layout(_shapes(params)).shared]
    own = [own_block(params, numbers)] if len(shared) < len(params) else []
    return numbers.concatenate([np.zeros(0), *shared, *own], axis=None)


def unflatten(flat: Any, like: Params) -> Params:
    """Split the last axis of ``flat`` into sites shaped as in ``like``."""
    return _split(flat, _layout(_shapes(like)))


def _split(flat: Any, layout: _Layout) -> Params:
    batch = flat.shape[:-1]
    sites = {name: flat[..., at].reshape(batch + shape) for name, at, shape in layout.shared}
    if layout.own:
        first, series = layout.shared[-1][1].stop if layout.shared else 0, layout.own[0][2][0]
        block = flat[..., first:].reshape(*batch, series, -1)
        sites |= {name: block[..., at].reshape(batch + shape) for name, at, shape in layout.own}
    return sites
