"""The model in coordinates where its posterior is close to a standard Normal."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import handlers

from binn_ppl.inference.mode.schur import Root
from binn_ppl.inference.sites import site_positions, unflatten
from binn_ppl.models.binn import model
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.networks import ODE_MISSES
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings
from binn_ppl.models.systems.constants import random_site, spread_site, widening

SITE = "whitened"
# Without an ODE term the networks cannot be expanded, so each weight is only put on this scale.
_NETWORK_WEIGHT_SCALE = 0.003


class Whitening(NamedTuple):
    """sites = centre + root @ whitened. A scalar ``root`` stands for that multiple of identity.

    ``misses`` are a network's ODE residuals at the centre, and their slopes in these coordinates.
    If given, they stand in for the model's own, as a tangent does for the solver.
    """

    centre: Params
    root: Any
    misses: tuple[Any, Any] | None = None

    @classmethod
    def around(cls, params: Params) -> "Whitening":
        """By one scale for all weights."""
        return cls(params, np.asarray(_NETWORK_WEIGHT_SCALE))

    @property
    def size(self) -> int:
        """The number of coordinates."""
        if isinstance(self.root, Root):
            return self.root.size
        return sum(np.size(value) for value in self.centre.values())

    def sites(self, whitened: Any) -> Params:
        """The model's latent sites, for coordinates along the last axis."""
        if isinstance(self.root, Root):
            change = self.root.deviations(whitened, np if isinstance(whitened, np.ndarray) else jnp)
        else:
            change = whitened * self.root
        leading = (None,) * (whitened.ndim - 1)
        return {
            name: self.centre[name][leading] + value
            for name, value in unflatten(change, self.centre).items()
        }


def with_spreads(root: Root, params: Params, random: tuple[str, ...], spreads: np.ndarray) -> Root:
    """With the SDs of a system's random constants as vague as these draws of them.

    A series that is well measured keeps its own value as the SD moves, so its site moves back.
    """
    corner, coupling, where = root.corner.copy(), root.coupling.copy(), site_positions(params)
    variances = np.sum(root.own**2, axis=2).ravel()
    for name, drawn in zip(random, spreads.T, strict=True):
        (at,), own = where[spread_site(name)], where[random_site(name)] - len(corner)
        corner[at, at] = drawn.std()
        coupling[own, at] = np.log(widening(1)) * (1 - variances[own]) * params[random_site(name)]
    return root._replace(corner=corner, coupling=coupling)


def without_spreads(root: Root, params: Params, random: tuple[str, ...]) -> Root:
    """With those SDs held. Their ridge bends, and a mean field would make it too short."""
    where = site_positions(params)
    held = np.concatenate([where[spread_site(name)] for name in random])
    return root._replace(corner=np.delete(root.corner, held, axis=1))


def whitened_model(whitening: Whitening, inputs: Inputs, settings: Settings) -> None:
    """`model` after a linear change of variables, which leaves its posterior as it is."""
    flat = dist.Normal().expand([whitening.size]).to_event(1).mask(False)
    whitened, linear = numpyro.sample(SITE, flat), whitening.misses
    given = {} if linear is None else {ODE_MISSES: linear[0] + linear[1] @ whitened}
    with handlers.substitute(data=given):
        handlers.condition(model, whitening.sites(whitened))(inputs, settings)
