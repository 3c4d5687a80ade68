"""From settings to the parts of the model, and from data to the arrays that they read."""

from typing import NamedTuple

import numpy as np

from binn_ppl.data.growth import GrowthData
from binn_ppl.models.fittable import check_fittable
from binn_ppl.models.inputs import Inputs, Instrument
from binn_ppl.models.law import MultiscaleLaw, NetworkLaw
from binn_ppl.models.observation import Noise, RoundedNoise, SquaredError
from binn_ppl.models.part import Params, Priors
from binn_ppl.models.scaling import Scaling
from binn_ppl.models.settings import Settings
from binn_ppl.models.sketch import Sketch
from binn_ppl.models.trajectory import NetworkTrajectory, SolvedTrajectory


class Parts(NamedTuple):
    """One part for each term of the equations."""

    trajectory: SolvedTrajectory | NetworkTrajectory
    law: MultiscaleLaw | NetworkLaw
    noise: Noise

    def prepare(self, inputs: Inputs, sketch: Sketch) -> Inputs:
        """``inputs`` with every part's record."""
        for part in self:
            inputs = part.prepare(inputs, sketch)
        return inputs

    def priors(self, inputs: Inputs) -> Priors:
        """The proper prior of every latent site."""
        return {name: prior for part in self for name, prior in part.priors(inputs).items()}

    def start(self, inputs: Inputs, generator: np.random.Generator) -> Params:
        """A starting value for every latent site."""
        return {name: x for part in self for name, x in part.start(inputs, generator).items()}


def assemble(settings: Settings) -> Parts:
    """The parts that ``settings`` ask for."""
    if settings.solved:
        return Parts(SolvedTrajectory(settings), MultiscaleLaw(settings), RoundedNoise(settings))
    noise = Noise if settings.data_loss == "nll" else SquaredError
    return Parts(NetworkTrajectory(settings), NetworkLaw(settings), noise(settings))


def prepare(data: GrowthData, settings: Settings) -> tuple[Inputs, Scaling]:
    """Check ``data``, and put all of it, in its own order, in the model's units."""
    check_fittable(data, settings)
    scaling = Scaling.of(data, settings.scaling)
    time, value = scaling.time_in(data.time), scaling.value_in(data.value)
    series = np.zeros(len(data), int)
    if settings.start == "per_series":
        series = np.unique(data.series, return_inverse=True)[1]
    limit = scaling.value_in(getattr(settings.distribution, "limit", 0.0))
    inputs = Inputs(time, value, series, np.ones(len(data), bool), Instrument(limit))
    return assemble(settings).prepare(inputs, Sketch(time, value, series)), scaling
