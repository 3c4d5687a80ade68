"""From settings to the parts of the model."""

from typing import Any, NamedTuple

import numpy as np

from binn_ppl.models.inputs import Inputs
from binn_ppl.models.likelihood import Noise, SquaredError
from binn_ppl.models.networks import NetworkLaw, NetworkTrajectory, OwnLaw
from binn_ppl.models.part import Hyperprior, Params, Priors
from binn_ppl.models.settings import Settings
from binn_ppl.models.space.lag import Lag
from binn_ppl.models.space.laws import NetworkLaws, SpatialLaws
from binn_ppl.models.space.profiles import NetworkProfiles, SolvedProfiles
from binn_ppl.models.systems.field import Equations, NetworkEquations
from binn_ppl.models.systems.noise import StateNoise
from binn_ppl.models.systems.states import NetworkStates, SolvedStates

_OF_SYSTEMS = {"solved": (SolvedStates, Equations), "network": (NetworkStates, NetworkEquations)}
_IN_SPACE: dict[str, Any] = {
    "solved": (SolvedProfiles, SpatialLaws),
    "network": (NetworkProfiles, NetworkLaws),
}


class Parts(NamedTuple):
    """One part for each term of the equations."""

    trajectory: NetworkTrajectory | SolvedStates | SolvedProfiles
    law: Any  # Whichever kind the trajectory takes.
    lag: Lag
    noise: Noise

    def priors(self, inputs: Inputs) -> Priors:
        """The proper prior of every latent site."""
        return {name: prior for part in self for name, prior in part.priors(inputs).items()}

    def hyperpriors(self, inputs: Inputs) -> list[Hyperprior]:
        """The priors that a fit learns from the data."""
        return [prior for part in self for prior in part.hyperpriors(inputs)]

    def curve_sites(self, inputs: Inputs) -> list[str]:
        """The shared sites that shape the curve, and not the noise about it."""
        others = self.noise.priors(inputs)
        shared = (k for k in self.priors(inputs) if not (is_own_site(k) or is_spread_site(k)))
        return [name for name in shared if name not in others]

    def start(self, inputs: Inputs, generator: np.random.Generator) -> Params:
        """A starting value for every latent site."""
        return {name: x for part in self for name, x in part.start(inputs, generator).items()}


def is_own_site(name: str) -> bool:
    """Whether a site has a row for each series, which touches no other series."""
    return name.startswith(("start[", "random[", "profile["))


def is_spread_site(name: str) -> bool:
    """Whether a site is the SD of a random constant."""
    return name.startswith("spread[")


def assemble(settings: Settings) -> Parts:
    """The parts that ``settings`` ask for."""
    noise = Noise if settings.system is None else StateNoise
    trajectory: type = NetworkTrajectory
    law: type = OwnLaw if settings.network else NetworkLaw
    if settings.system is not None or settings.geometry is not None:
        trajectory, law = (_OF_SYSTEMS if settings.system else _IN_SPACE)[settings.trajectory]
    kinds = trajectory, law, Lag, noise if settings.data_loss == "nll" else SquaredError
    return Parts(*(kind(settings) for kind in kinds))  # type: ignore[arg-type]
