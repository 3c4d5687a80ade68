"""Death: a loss that sets in near the peak, and a part of the inoculum that dies before growth.

    living(t) = U(t) S(t) + D(t)

The surviving share S is 1 until its onset, so the rise determines the law g. After the onset,
the loss rate -d(log S)/dt is a constant plus waves, whose size is learned as the law's roughness
is. The doomed part D dies by a Weibull curve.
"""

from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.models.inputs import Floats, Inputs
from binn_ppl.models.part import Part, Priors, standard_normal
from binn_ppl.models.population.variation import Own
from binn_ppl.models.trajectory.parts import LOG_SIZE_BOUND

_WAVES = np.arange(1, 24)
# The waves are shortest just after the onset, where a collapse is sharpest.
_CROWDING = 4.0
# Prior SDs of the logs of the doomed part's size, its lifetime and its shoulder. The Weibull
# exponent is 1 plus the shoulder: the killing is steady or speeds up, and any tail belongs to U.
_DOOMED_SPREAD = np.array([1.0, 1.0, 1.5])


class Decline(Part):
    """From the size that growth alone would give to the living size."""

    def priors(self, inputs: Inputs) -> Priors:
        if inputs.loss is None:
            return {}
        return {
            "loss_weights": standard_normal(1 + len(_WAVES)),
            "loss_onset": standard_normal(2),
            "doomed": standard_normal(3),
        }

    def sample(self, grown: Array, own: Own, inputs: Inputs) -> Array:
        if (loss := inputs.loss) is None:
            return grown
        sites = self.sites(inputs)
        onset = loss.onset + loss.onset_sd * sites["loss_onset"][0]
        width = loss.width * jnp.exp(0.7 * sites["loss_onset"][1])
        since = width * jax.nn.softplus((own.time - onset) / width)
        lost = _lost(since, loss.reach, loss.weight_scale * sites["loss_weights"])
        size, lifetime, shoulder = loss.doomed * jnp.exp(_DOOMED_SPREAD * sites["doomed"])
        age = jnp.maximum(inputs.time / lifetime, 1e-9)
        surviving = jnp.exp(-jnp.clip(own.loss * lost, -LOG_SIZE_BOUND, LOG_SIZE_BOUND))
        return grown * surviving + own.start * size * jnp.exp(-(age ** (1 + shoulder)))


def _position(since: Floats, reach: Floats, numbers: ModuleType) -> Array:
    return numbers.log1p(_CROWDING * since / reach) / np.log1p(_CROWDING)


def _lost(since: Array, reach: Floats, weights: Array) -> Array:
    """The loss by a time ``since`` the onset, with exact first and second derivatives.

    Each wave is expanded about where it is, so that no derivative is taken wave by wave.
    """
    turns, position = np.pi * _WAVES, _position(since, reach, jnp)
    here = jax.lax.stop_gradient(position)
    angle, step, waves = here[:, None] * turns[None], position - here, weights[1:]
    height, slope = jnp.sin(angle) @ (waves / turns), jnp.cos(angle) @ waves
    bend = -jnp.sin(angle) @ (waves * turns)
    return since * weights[0] + reach * (height + step * (slope + step * bend / 2))
