"""From settings to the parts of the model."""

from typing import Any, NamedTuple

import numpy as np

from binn_ppl.models.baseline import Baseline
from binn_ppl.models.coupled.field import Equations, NetworkEquations
from binn_ppl.models.coupled.noise import StateNoise
from binn_ppl.models.coupled.states import NetworkStates, SolvedStates
from binn_ppl.models.decline import Decline
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.law import MultiscaleLaw, NetworkLaw
from binn_ppl.models.observation import Noise, RoundedNoise, SquaredError
from binn_ppl.models.part import Params, Priors
from binn_ppl.models.settings import Settings
from binn_ppl.models.sketch import Sketch
from binn_ppl.models.trajectory import NetworkTrajectory, SolvedTrajectory
from binn_ppl.models.variation import Variation

_OF_SYSTEMS = {"solved": (SolvedStates, Equations), "network": (NetworkStates, NetworkEquations)}


class Parts(NamedTuple):
    """One part for each term of the equations."""

    trajectory: SolvedTrajectory | NetworkTrajectory | SolvedStates
    law: Any  # MultiscaleLaw, NetworkLaw or Equations: whichever the trajectory takes.
    variation: Variation
    decline: Decline
    baseline: Baseline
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
    # These three do nothing unless the inputs hold their records.
    variation, decline, baseline = Variation(settings), Decline(settings), Baseline(settings)
    if settings.system is not None:
        states, equations = _OF_SYSTEMS[settings.trajectory]
        noise: Noise = (StateNoise if settings.data_loss == "nll" else SquaredError)(settings)
        return Parts(states(settings), equations(settings), variation, decline, baseline, noise)
    if settings.solved:
        trajectory, law = SolvedTrajectory(settings), MultiscaleLaw(settings)
        return Parts(trajectory, law, variation, decline, baseline, RoundedNoise(settings))
    noise = (Noise if settings.data_loss == "nll" else SquaredError)(settings)
    return Parts(
        NetworkTrajectory(settings), NetworkLaw(settings), variation, decline, baseline, noise
    )
