"""The spreads between series of a system's constants, and their correlations."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from binn_ppl.inference.mode.objective import Linearisation
from binn_ppl.inference.sites import own_block, own_sites
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.systems.constants import (
    correlation_root,
    mixed,
    random_site,
    spread_site,
    widening,
)


class Spreads(NamedTuple):
    """The spreads and then the correlations, whose priors are standard Normals.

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
    return _of_constants(point, system.random) if system and system.random else None


def _of_constants(point: Linearisation, names: tuple[str, ...]) -> Spreads:
    """The effects are the series' own sites, so they count in the present covariance."""
    params, count, scores = point.params, len(names), required(point.inputs.states).correlations
    values = np.append(
        [params[spread_site(name)] for name in names], [] if scores is None else scores
    )
    own = own_sites(params)
    columns = np.array([own.index(random_site(name)) for name in names])

    def change(spreads: np.ndarray) -> np.ndarray:
        root = correlation_root(count, None if scores is None else spreads[..., count:])
        wider = widening(spreads - values)[..., :count, None]
        return np.linalg.inv(correlation_root(count, scores)) @ (wider * root)

    def roots(spreads: np.ndarray) -> np.ndarray:
        found = np.tile(np.eye(len(own)), (len(spreads), 1, 1))
        found[:, columns[:, None], columns] = change(spreads)
        return found

    def applied(inputs: Inputs, params: Params, spreads: np.ndarray) -> tuple[Inputs, Params]:
        effects = mixed(np.linalg.inv(change(spreads)), [params[random_site(x)] for x in names])
        moved = dict(zip(map(random_site, names), effects, strict=True))
        moved |= {spread_site(name): np.asarray(spreads[k]) for k, name in enumerate(names)}
        if scores is not None:
            states = required(inputs.states)._replace(correlations=spreads[count:])
            inputs = inputs._replace(states=states)
        return inputs, params | moved

    return Spreads(values, roots, own_block(params), applied)
