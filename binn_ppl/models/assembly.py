"""From settings to the parts of the model."""

from typing import Any, NamedTuple

import numpy as np

from binn_ppl.models.inputs import Inputs
from binn_ppl.models.law.parts import MultiscaleLaw, NetworkLaw
from binn_ppl.models.part import Hyperprior, Params, Priors
from binn_ppl.models.population.variation import SITE, Variation
from binn_ppl.models.process.background import BackgroundWander
from binn_ppl.models.process.part import ProcessNoise
from binn_ppl.models.readout.baseline import Baseline
from binn_ppl.models.readout.decline import Decline
from binn_ppl.models.readout.lag import Lag
from binn_ppl.models.readout.likelihood import Noise, SquaredError
from binn_ppl.models.readout.steps import Step
from binn_ppl.models.settings import Settings
from binn_ppl.models.space.laws import NetworkLaws, SpatialLaws
from binn_ppl.models.space.profiles import NetworkProfiles, SolvedProfiles
from binn_ppl.models.systems.field import Equations, NetworkEquations
from binn_ppl.models.systems.noise import StateNoise
from binn_ppl.models.systems.states import NetworkStates, SolvedStates
from binn_ppl.models.trajectory.parts import NetworkTrajectory, SolvedTrajectory

_OF_SYSTEMS = {"solved": (SolvedStates, Equations), "network": (NetworkStates, NetworkEquations)}
_IN_SPACE: dict[str, Any] = {
    "solved": (SolvedProfiles, SpatialLaws),
    "network": (NetworkProfiles, NetworkLaws),
}


class Parts(NamedTuple):
    """One part for each term of the equations."""

    trajectory: SolvedTrajectory | NetworkTrajectory | SolvedStates | SolvedProfiles
    law: Any  # Whichever kind the trajectory takes.
    lag: Lag
    variation: Variation
    decline: Decline
    baseline: Baseline
    steps: Step
    background: BackgroundWander
    process: ProcessNoise
    noise: Noise

    def priors(self, inputs: Inputs) -> Priors:
        """The proper prior of every latent site."""
        return {name: prior for part in self for name, prior in part.priors(inputs).items()}

    def hyperpriors(self, inputs: Inputs) -> list[Hyperprior]:
        """The priors that a fit learns from the data."""
        return [prior for part in self for prior in part.hyperpriors(inputs)]

    def curve_sites(self, inputs: Inputs) -> list[str]:
        """The shared sites that shape the curve, and not the noise about it."""
        others = {*self.noise.priors(inputs), *self.process.priors(inputs), "noise_shift"}
        shared = (k for k in self.priors(inputs) if not (is_own_site(k) or is_spread_site(k)))
        return [name for name in shared if name not in others]

    def start(self, inputs: Inputs, generator: np.random.Generator) -> Params:
        """A starting value for every latent site."""
        return {name: x for part in self for name, x in part.start(inputs, generator).items()}


def is_own_site(name: str) -> bool:
    """Whether a site has a row for each series, which touches no other series."""
    return name == SITE or name.startswith(("start[", "random[", "profile["))


def is_spread_site(name: str) -> bool:
    """Whether a site is the SD of a random constant."""
    return name.startswith("spread[")


def assemble(settings: Settings) -> Parts:
    """The parts that ``settings`` ask for."""
    # These do nothing unless the inputs hold their records.
    optional = (
        Lag(settings),
        Variation(settings),
        Decline(settings),
        Baseline(settings),
        Step(settings),
        BackgroundWander(settings),
        ProcessNoise(settings),
    )
    if settings.system is not None:
        states, equations = _OF_SYSTEMS[settings.trajectory]
        noise: Noise = (StateNoise if settings.data_loss == "nll" else SquaredError)(settings)
        return Parts(states(settings), equations(settings), *optional, noise)
    noise = (Noise if settings.data_loss == "nll" else SquaredError)(settings)
    if settings.geometry is not None:
        profiles, laws = _IN_SPACE[settings.trajectory]
        return Parts(profiles(settings), laws(settings), *optional, noise)
    if settings.solved:
        trajectory, law = SolvedTrajectory(settings), MultiscaleLaw(settings)
        return Parts(trajectory, law, *optional, noise)
    return Parts(NetworkTrajectory(settings), NetworkLaw(settings), *optional, noise)
