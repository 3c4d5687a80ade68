"""Steps: jumps in the reading alone, as when a lid is moved or a bubble bursts."""

import jax.numpy as jnp

from binn_ppl.models.inputs import Floats, Inputs
from binn_ppl.models.part import Part, Priors, required, standard_normal


class Step(Part):
    """A reading at a step's time is taken before it."""

    def priors(self, inputs: Inputs) -> Priors:
        return {} if inputs.steps is None else {"steps": standard_normal(len(inputs.steps.time))}

    def sample(self, inputs: Inputs) -> Floats | float:
        if inputs.steps is None:
            return 0.0
        time, start, mean, sd = (x[None] for x in inputs.steps)
        own = (start < 0) | (start == required(inputs.series)[:, None])
        amounts = mean + sd * self.sites(inputs)["steps"][None]
        return jnp.sum(jnp.where(own & (inputs.time[:, None] > time), amounts, 0), axis=1)
