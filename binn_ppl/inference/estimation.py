"""From the model's inputs to an estimate: the MAP first, then any posterior that starts there."""

import numpy as np

from binn_ppl.data.growth import GrowthData
from binn_ppl.data.split import split
from binn_ppl.inference.ensemble import fit_ensemble
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.laplace import find_mode, laplace
from binn_ppl.inference.nuts import fit_nuts
from binn_ppl.inference.padding import pad
from binn_ppl.inference.target import Target
from binn_ppl.inference.variational import fit_autonormal
from binn_ppl.inference.whitening import Whitening
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.settings import Settings

_POSTERIORS = {"normal": fit_autonormal, "nuts": fit_nuts}


def estimate(
    data: GrowthData, inputs: Inputs, settings: Settings, progress: bool | None
) -> Estimate:
    """Fit the model to ``inputs``, which hold ``data``, with the settings' guide."""
    find = _by_newton_steps if settings.solved else _by_adam
    found, whitening = find(data, inputs, settings, progress)
    if settings.guide == "delta":
        return found
    posterior = _POSTERIORS[settings.guide](whitening, Target(found.inputs), settings, progress)
    kept = {name: values for name, values in found.stats.items() if name == "leverage"}
    return posterior._replace(
        stats=kept | posterior.stats, problems=found.problems | posterior.problems
    )


def _by_newton_steps(
    data: GrowthData, inputs: Inputs, settings: Settings, progress: bool | None
) -> tuple[Estimate, Whitening]:
    mode = find_mode(pad(inputs), settings)
    return laplace(mode, settings), Whitening.at_mode(mode)


def _by_adam(
    data: GrowthData, inputs: Inputs, settings: Settings, progress: bool | None
) -> tuple[Estimate, Whitening]:
    seed = settings.seed if settings.split_seed is None else settings.split_seed
    roles = split(data, settings.train_fraction, settings.validation_fraction, seed)
    found = fit_ensemble(inputs, roles, settings, progress)
    best = found.stats["best_loss"].argmin()
    return found, Whitening.around({name: np.asarray(x[best]) for name, x in found.draws.items()})
