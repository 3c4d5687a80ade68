"""The baseline b: the part of a reading that does not grow, such as the medium's background."""

from typing import NamedTuple

import jax.numpy as jnp

from binn_ppl.models.inputs import Floats, Inputs
from binn_ppl.models.noise.scales import PowerLaw
from binn_ppl.models.part import Part, Priors, standard_normal
from binn_ppl.models.settings import Settings

# The prior SD of the log of the noise's shift.
SHIFT_SPREAD = 1.5


class Offsets(NamedTuple):
    """What is added to the living size to give the level, and the level that the noise follows."""

    baseline: Floats | float = 0.0
    noise_shift: Floats | float = 0.0


class Baseline(Part):
    """b lies a log-normal gap below the lowest readings, in which its posterior is near Normal.

    The noise follows u - b + c, with a learned shift c. So it stays above zero at the baseline,
    and may follow the living part (c = 0), the whole reading (c = b), or anything between.
    """

    def priors(self, inputs: Inputs) -> Priors:
        if inputs.background is None:
            return {}
        return {"baseline_gap": standard_normal(), "noise_shift": standard_normal()}

    def sample(self, inputs: Inputs) -> Offsets:
        if (prior := inputs.background) is None:
            return Offsets()
        sites = self.sites(inputs)
        baseline = prior.top - prior.gap * jnp.exp(prior.spread * sites["baseline_gap"])
        if not learns_shift(self.settings):
            return Offsets(baseline, jnp.abs(baseline))
        return Offsets(baseline, prior.shift * jnp.exp(SHIFT_SPREAD * sites["noise_shift"]))


def learns_shift(settings: Settings) -> bool:
    """Only the default noise law does. One that was chosen follows u - b + |b|, as it stands."""
    return type(settings.noise) is PowerLaw
