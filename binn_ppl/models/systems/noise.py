"""A noise law for each measured state."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.models.inputs import Inputs, Instrument
from binn_ppl.models.likelihood import Noise
from binn_ppl.models.part import Params, Priors, required

# No state is read more precisely than this share of its range, even where it passes zero.
FINEST = 1e-7


class StateNoise(Noise):
    """Each site of the noise scale has a row for each state. The distribution's are shared."""

    def priors(self, inputs: Inputs) -> Priors:
        count = len(required(inputs.states).unit)
        own = {
            name: prior.expand([count]).to_event(1)
            for name, prior in self.settings.noise.priors().items()
        }
        return own | self.settings.distribution.priors()

    def of_state(self, params: Params, state: int, axis: int = 0) -> Params:
        """The sites as one state's noise scale reads them."""
        own = self.settings.noise.priors()
        return params | {name: params[name][(slice(None),) * axis + (state,)] for name in own}

    def sd(self, params: Params, level: Any, inputs: Inputs) -> Array:
        states, sd = required(inputs.states), jnp.zeros_like(level)
        for state in range(len(states.unit)):
            rounding = states.rounding[state]
            unit = states.unit[state] if self.settings.of_counts else None
            own = inputs._replace(instrument=Instrument(0.0, rounding, unit=unit))
            # Smooth at zero, where a power of the level has no slope.
            size = jnp.hypot(level, rounding)
            sd = jnp.where(
                inputs.state == state, super().sd(self.of_state(params, state), size, own), sd
            )
        return sd

    def limit(self, inputs: Inputs) -> Any:
        return inputs.instrument.limit / self.unit(inputs)

    def unit(self, inputs: Inputs) -> Any:
        return jnp.asarray(required(inputs.states).unit)[inputs.state]

    def reaching_each(
        self, start: Params, level: np.ndarray, residual: np.ndarray, state: np.ndarray
    ) -> Params:
        """`reaching`, for each state that has points."""
        own = {name: np.array(start[name]) for name in self.settings.noise.priors()}
        for k in np.unique(state):
            found = self.reaching(self.of_state(start, k), level[state == k], residual[state == k])
            for name in own:
                own[name][k] = found[name]
        return start | own
