"""From the model's inputs to an estimate: the MAP first, then any posterior that starts there."""

from dataclasses import replace

import numpy as np

from binn_ppl.data.growth import GrowthData
from binn_ppl.data.split import split
from binn_ppl.inference.ensemble import fit_ensemble
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.expansion import expand, with_prior_elsewhere
from binn_ppl.inference.laplace import laplace, standard_draws
from binn_ppl.inference.mode import Mode
from binn_ppl.inference.nuts import fit_nuts
from binn_ppl.inference.spreads import Marginal, with_typical_doubt
from binn_ppl.inference.system_mode import fit_system
from binn_ppl.inference.target import Target
from binn_ppl.inference.variational import fit_autonormal
from binn_ppl.inference.weighing import weigh
from binn_ppl.inference.whitening import Whitening
from binn_ppl.models.hypotheses import Hypotheses, Hypothesis
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.settings import Settings
from binn_ppl.models.variation import SITE, SPREAD_MEAN

_UNCALIBRATED = (
    "This posterior is not calibrated: with w_ode=0 nothing ties g to the data, and the noise "
    "intervals are too narrow. Leave w_ode as it is for intervals to rely on."
)
_POSTERIORS = {"normal": fit_autonormal, "nuts": fit_nuts}


def estimate(open_to: Hypotheses, progress: bool | None) -> Estimate:
    """Fit the model with the settings' guide, under the hypotheses that the data favour."""
    settings = open_to.settings
    if not settings.solved:
        return _of_networks(
            open_to.data, open_to.inputs(Hypothesis(False, False)), settings, progress
        )

    def from_mode(mode: Mode) -> Estimate:
        found = _guided(laplace(mode, settings), Whitening.at_mode(mode), settings, progress)
        population = mode.target.inputs.population
        marginal = Marginal(mode.minimum, population) if population else unseen
        return found if marginal is None else _with_spreads(found, marginal, settings)

    leader, rival, belief, unseen = weigh(open_to)
    if rival is None:
        return from_mode(leader)
    other = from_mode(rival)
    return from_mode(leader)._replace(
        rival=other._replace(stats=other.stats | {"belief": np.array(belief)})
    )


def estimate_system(
    data: GrowthData, inputs: Inputs, settings: Settings, progress: bool | None
) -> Estimate:
    """The same for a system, which has no hypotheses to weigh."""
    if not settings.solved:
        return _of_networks(data, inputs, settings, progress)
    return _guided(*fit_system(inputs, settings), settings, progress)


def _with_spreads(found: Estimate, marginal: Marginal, settings: Settings) -> Estimate:
    """With draws of the spreads. For pooled series, they say how large a difference could hide."""
    draws, count = found.draws, len(found.draws["anchor"])
    generator = np.random.default_rng([settings.seed, 1])
    standard = standard_draws(generator, count, len(SPREAD_MEAN))
    spreads = marginal.draws(standard, rough=found.inputs.population is None)
    if found.inputs.population is not None:
        draws = {**draws, SITE: with_typical_doubt(draws[SITE], spreads, marginal.population)}
    return found._replace(draws=draws, stats=found.stats | {"spreads": spreads})


def _guided(
    found: Estimate, whitening: Whitening, settings: Settings, progress: bool | None
) -> Estimate:
    if settings.guide == "delta":
        return found
    posterior = _POSTERIORS[settings.guide](whitening, Target(found.inputs), settings, progress)
    kept = {name: values for name, values in found.stats.items() if name == "leverage"}
    return posterior._replace(
        stats=kept | posterior.stats, problems=found.problems | posterior.problems
    )


def _of_networks(
    data: GrowthData, inputs: Inputs, settings: Settings, progress: bool | None
) -> Estimate:
    """The ensemble, or a posterior about its best member."""
    seed = settings.seed if settings.split_seed is None else settings.split_seed
    roles = split(data, settings.train_fraction, settings.validation_fraction, seed)
    found = fit_ensemble(inputs, roles, settings, progress)
    if settings.guide == "delta":
        return found
    member = {
        name: np.asarray(x[found.stats["best_loss"].argmin()]) for name, x in found.draws.items()
    }
    if settings.w_ode == 0:
        found = found._replace(problems=found.problems | {"uncalibrated": _UNCALIBRATED})
        return _guided(found, Whitening.around(member), settings, progress)
    # The expansion is a small difference of large numbers, which float32 would lose.
    kept, settings = settings.precision, replace(settings, precision="float64")
    mode, whitening = expand(member, inputs, settings)
    found = _guided(
        mode._replace(problems=found.problems | mode.problems), whitening, settings, progress
    )
    draws = with_prior_elsewhere(found, whitening, settings).draws
    return found._replace(draws={name: values.astype(kept) for name, values in draws.items()})
