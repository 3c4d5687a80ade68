"""The spreads between series of a system's constants."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from binn_ppl.inference.mode.objective import Linearisation
from binn_ppl.inference.sites import own_block, own_sites
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params
from binn_ppl.models.systems.constants import random_site, spread_site, widening


class Spreads(NamedTuple):
    """Their present values, whose priors are standard Normals.

    Attributes
    ----------
    roots
        From rows of spreads, a root of the covariance of a series' effects for each.
    effects
        The present ones, along (series, column).
    applied
        From inputs, sites and other spreads: the inputs and sites that have those, and the same
        effects.
    """

    values: np.ndarray
    roots: Callable[[np.ndarray], np.ndarray]
    effects: np.ndarray
    applied: Callable[[Inputs, Params, np.ndarray], tuple[Inputs, Params]]


def spreads_of(point: Linearisation) -> Spreads | None:
    """If the model has any."""
    system = point.objective.settings.system
    return _of_constants(point.params, system.random) if system and system.random else None


def _of_constants(params: Params, names: tuple[str, ...]) -> Spreads:
    """The effects are the series' own sites, so they count in the present SDs."""
    values, own = np.array([params[spread_site(name)] for name in names]), own_sites(params)
    columns = [own.index(random_site(name)) for name in names]

    def roots(spreads: np.ndarray) -> np.ndarray:
        found = np.tile(np.eye(len(own)), (len(spreads), 1, 1))
        found[:, columns, columns] = widening(spreads - values)
        return found

    def applied(inputs: Inputs, params: Params, spreads: np.ndarray) -> tuple[Inputs, Params]:
        moved = dict(params)
        for name, new, old in zip(names, spreads, values, strict=True):
            moved[spread_site(name)] = np.asarray(new)
            moved[random_site(name)] = params[random_site(name)] / widening(new - old)
        return inputs, moved

    return Spreads(values, roots, own_block(params), applied)
