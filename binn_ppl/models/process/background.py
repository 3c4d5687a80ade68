"""The wander of the background, which comes with that of the culture.

A well's medium drifts by a few parts in a thousand. While the cells are faint, that is more than
the instrument's noise, and would be taken for it. It is a sum of waves with a random walk's
spectrum, whose size is learned as the law's roughness is.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from binn_ppl.models.inputs import Floats, Inputs
from binn_ppl.models.part import Part, Priors, standard_normal

SITE, _WAVES = "background_wander", np.arange(1, 15)
# The waves are shortest at first, when the plate settles and the background is all that is read.
_CROWDING = 4.0


class BackgroundWander(Part):
    """Its scale is zero where there is no background."""

    def priors(self, inputs: Inputs) -> Priors:
        return {} if inputs.process is None else {SITE: standard_normal(len(_WAVES))}

    def sample(self, inputs: Inputs) -> Floats | float:
        if inputs.process is None:
            return 0.0
        return waves(inputs.time, jnp) @ (
            inputs.process.background_scale * self.sites(inputs)[SITE]
        )


def waves(time: Floats, numbers: Any = np) -> Any:
    """Along (time, wave). Beyond the measured times they stay level."""
    position = numbers.log1p(_CROWDING * numbers.clip(time, 0, 1)) / np.log1p(_CROWDING)
    return numbers.cos(np.pi * position[:, None] * _WAVES[None])
