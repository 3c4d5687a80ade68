"""Noise models: how large the noise is at each level, and what shape it has.

Both kinds see the model's scaled units, in which the default preset puts the largest level near 1.
"""

from collections.abc import Mapping
from numbers import Real

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.flatten_util import ravel_pytree

from binn_ppl import _import_order  # noqa: F401
from binn_ppl.errors import InputError

Params = Mapping[str, Array]
# Readings at these many sigmas from the level, out to 200, stand for all in an expectation.
_NODES = np.sinh(np.linspace(-6, 6, 48))


class NoisePart:
    """What a noise scale and a noise distribution share: parameters of their own."""

    def priors(self) -> dict[str, dist.Distribution]:
        """A prior on the whole real line for each parameter. The fit starts at their means."""
        return {}

    def report(self, params: Mapping[str, np.ndarray], unit: float) -> dict[str, np.ndarray]:
        """Rows for `Fit.summary`, from draws. A scaled value of 1 is ``unit`` to the user."""
        return {name: params[name] for name in self.priors() if params[name].ndim == 1}


class NoiseScale(NoisePart):
    """How the noise's size depends on the level. Subclass it to add your own."""

    def sd(self, level: Array, params: Params) -> Array:
        """sigma(u) at positive levels."""
        raise NotImplementedError


class NoiseDistribution(NoisePart):
    """The shape of the noise. Subclass it to add your own."""

    def distribution(self, level: Array, sd: Array, params: Params) -> dist.Distribution:
        """The distribution of observations. It must hold in any unit of ``level`` and ``sd``."""
        raise NotImplementedError

    def excess(self, miss: Array, params: Params) -> Array | float:
        """The factor on the variance of a reading that misses by this many SDs.

        With process noise, heavy tails use it to keep an outlier from moving the path.
        """
        return 1.0

    def fisher_coordinates(self, level: Array, sd: Array, params: Params) -> Array:
        """Along (coordinate, point): functions whose Fisher information is the identity, here.

        Their slopes give a fit its curvature. The first is the level, in units of its standard
        error. By default the information is found by quadrature.
        """
        shape, unravel = ravel_pytree({name: params[name] for name in self.priors()})
        unit = jax.lax.stop_gradient(sd)
        shapes = jnp.broadcast_to(shape[:, None], (len(shape), len(sd)))
        natural = jnp.vstack([level / unit, jnp.log(sd), shapes])
        centre, held, start = jax.lax.stop_gradient((level, dict(params), shape))

        def log_density(change: Array) -> tuple[Array, Array]:
            moved = centre + change[0] * unit, unit * jnp.exp(change[1])
            readings = self.distribution(*moved, held | unravel(start + change[2:]))
            return (jax.vmap(lambda z: readings.log_prob(centre + z * unit))(_NODES),) * 2

        scores, logs = jax.jacfwd(log_density, has_aux=True)(jnp.zeros(len(natural)))
        possible = jnp.isfinite(logs + scores.sum(axis=2))
        logs = jnp.where(possible, logs + np.log(np.hypot(1, _NODES))[:, None], -1e30)
        scores, weights = jnp.where(possible[..., None], scores, 0), jax.nn.softmax(logs, axis=0)
        information = jnp.einsum("qn,qna,qnb->nab", weights, scores, scores)
        root = jnp.linalg.cholesky(information + 1e-9 * np.eye(len(natural))[None])
        return jnp.einsum("nab,an->bn", root, natural)


def require_number(name: str, value: object, above: float = -np.inf) -> None:
    if isinstance(value, bool) or not (isinstance(value, Real) and above < float(value) < np.inf):
        raise InputError(f"{name} must be a finite number above {above:g}, not {value!r}.")
