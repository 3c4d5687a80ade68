"""The spreads between series, of growth or of a system's constants, in one form."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from binn_ppl.inference.mode.objective import Linearisation
from binn_ppl.inference.sites import own_block, own_sites
from binn_ppl.models.inputs import Inputs, Population
from binn_ppl.models.part import Params, required
from binn_ppl.models.population import variation
from binn_ppl.models.systems.constants import random_site, spread_site, widening


class Spreads(NamedTuple):
    """Their present values, their Normal priors, and which of them are learned.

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
    mean: np.ndarray
    sd: np.ndarray
    free: np.ndarray
    roots: Callable[[np.ndarray], np.ndarray]
    effects: np.ndarray
    applied: Callable[[Inputs, Params, np.ndarray], tuple[Inputs, Params]]


def spreads_of(point: Linearisation) -> Spreads | None:
    """If the model has any."""
    if (population := point.inputs.population) is not None:
        return _of_growth(point, population)
    system = point.objective.settings.system
    return _of_constants(point.params, system.random) if system and system.random else None


def _of_growth(point: Linearisation, old: Population) -> Spreads:
    free = np.asarray(old.free, bool)
    roots = partial(variation.roots_of, free=free)

    def applied(inputs: Inputs, params: Params, spreads: np.ndarray) -> tuple[Inputs, Params]:
        root = roots(spreads[None])[0]
        site = params[variation.SITE] @ (variation.inverse_of(root) @ old.root).T
        # The solver's span must hold the times that the series now read.
        anchors, time = required(inputs.anchors), np.asarray(required(point.tangent).time)
        span = np.array([min(time.min(), anchors.span[0]), max(time.max(), anchors.span[1])])
        anchors = anchors._replace(span=np.clip(span, anchors.span[0] - 1, 3))
        population = old._replace(root=root, spreads=spreads)
        inputs = inputs._replace(population=population, anchors=anchors)
        return inputs, params | {variation.SITE: site}

    effects = variation.effects_of(point.params[variation.SITE], old)[:-1]
    prior = variation.SPREAD_MEAN, variation.SPREAD_SD
    return Spreads(np.asarray(old.spreads), *prior, free, roots, effects, applied)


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

    ones = np.ones(len(names))
    return Spreads(values, 0 * ones, ones, ones > 0, roots, own_block(params), applied)
