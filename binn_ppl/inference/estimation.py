"""From the model's inputs to an estimate: the mode first, then any posterior that starts there."""

from dataclasses import replace

import numpy as np

from binn_ppl.data.growth import GrowthData
from binn_ppl.data.split import split
from binn_ppl.inference import corrections
from binn_ppl.inference.culture.conflict import conflicts_of_networks
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.mode.search import Mode
from binn_ppl.inference.mode.spreads import spreads_of
from binn_ppl.inference.mode.variance_components import Marginal
from binn_ppl.inference.paper.ensemble import fit_ensemble
from binn_ppl.inference.paper.linearised import expand, with_prior_elsewhere
from binn_ppl.inference.posterior.autonormal import fit_autonormal
from binn_ppl.inference.posterior.laplace import laplace, standard_draws
from binn_ppl.inference.posterior.nuts import fit_nuts
from binn_ppl.inference.posterior.whitening import Whitening, with_spreads, without_spreads
from binn_ppl.inference.space.independence import following_the_readings
from binn_ppl.inference.space.search import spatial_mode
from binn_ppl.inference.systems.interval_ends import with_true_ends
from binn_ppl.inference.systems.modes import every_mode, mixture
from binn_ppl.inference.systems.sampling import sampled
from binn_ppl.inference.systems.solved import system_mode
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import required
from binn_ppl.models.preparation import prepare
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.settings import Settings
from binn_ppl.models.space.preparation import scaling_of

_UNCALIBRATED = (
    "This posterior is not calibrated: with w_ode=0 nothing ties g to the data, and the noise "
    "intervals are too narrow. Leave w_ode as it is for intervals to rely on."
)
_POSTERIORS = {"normal": fit_autonormal, "nuts": fit_nuts}


def estimate(
    data: GrowthData, settings: Settings, progress: bool | None
) -> tuple[Scaling, Estimate]:
    """Fit a system, profiles or the paper's networks, with the settings' guide."""
    if settings.geometry is not None:
        inputs = prepare(data, settings)
        if settings.solved:
            return scaling_of(data), _of_profiles(inputs, settings, progress)
        return scaling_of(data), _of_networks(data, inputs, settings, progress)
    inputs = prepare(data, settings)
    if settings.system is None:
        scaling = Scaling.of(data.time, data.value, settings.scaling)
    else:
        scaling = Scaling.of_states(inputs.states)
    if settings.solved:
        return scaling, _of_a_system(inputs, settings, progress)
    return scaling, _of_networks(data, inputs, settings, progress)


def _of_a_system(inputs: Inputs, settings: Settings, progress: bool | None) -> Estimate:
    mode, problems = system_mode(inputs, settings)
    modes, weights = every_mode(mode)
    each = [_about(mode, progress) for mode in modes]
    if settings.guide != "nuts":
        each = list(map(with_true_ends, each, modes))
    found = mixture(each, modes, weights)
    if any("stretched" in own.stats for own in each):
        found = sampled(found, modes, weights)
    return found._replace(problems=problems | found.problems)


def _of_profiles(inputs: Inputs, settings: Settings, progress: bool | None) -> Estimate:
    mode, problems = spatial_mode(inputs, settings)
    found = following_the_readings(_about(mode, progress), mode)
    return found._replace(problems=problems | found.problems)


def _about(mode: Mode, progress: bool | None) -> Estimate:
    settings, stats = mode.point.objective.settings, {}
    if spreads_of(mode.point):
        marginal = Marginal(mode.point)
        count = settings.draws * (settings.chains if settings.guide == "nuts" else 1)
        generator = np.random.default_rng([settings.seed, 1])
        standard = standard_draws(generator, count, len(marginal.spreads.values))
        drawn, count = marginal.draws(standard), len(required(settings.system).random)
        stats = {
            "spreads": drawn[:, :count],
        } | ({"correlations": drawn[:, count:]} if count > 1 else {})
    if settings.guide == "delta":
        return laplace(mode, stats)
    root, system = mode.point.curvature.root, settings.system
    if random := system.random if system else ():
        if settings.guide == "nuts":
            root = with_spreads(root, mode.params, random, stats.pop("spreads"))
        else:
            root = without_spreads(root, mode.params, random)
    found = _guided(mode, Whitening(mode.params, root), settings, progress)
    draws = dict(found.draws)
    if system is not None and "spreads" in stats:
        given = mode.params, stats["spreads"], mode.inputs, system
        draws = corrections.with_uncertain_variation(draws, *given)
    return found._replace(draws=draws, stats=found.stats | stats)


def _guided(
    mode: Mode, whitening: Whitening, settings: Settings, progress: bool | None
) -> Estimate:
    found = _POSTERIORS[settings.guide](whitening, mode.inputs, settings, progress)
    stats = found.stats | {"leverage": mode.point.followed}
    return found._replace(stats=stats, problems=mode.problems | found.problems)


def _of_networks(
    data: GrowthData, inputs: Inputs, settings: Settings, progress: bool | None
) -> Estimate:
    """The ensemble, or a posterior about its best member."""
    seed = settings.seed if settings.split_seed is None else settings.split_seed
    roles = split(data, settings.train_fraction, settings.validation_fraction, seed)
    trained = fit_ensemble(inputs, roles, settings, progress)
    if settings.has_knowledge and inputs.extent is not None:
        trained.problems.update(conflicts_of_networks(data, settings))
    if settings.guide == "delta":
        return trained
    member = {name: x[trained.stats["best_loss"].argmin()] for name, x in trained.draws.items()}
    if settings.w_ode == 0:
        found = _POSTERIORS[settings.guide](Whitening.around(member), inputs, settings, progress)
        problems = trained.problems | {"uncalibrated": _UNCALIBRATED} | found.problems
        return found._replace(problems=problems)
    # The expansion is a small difference of large numbers, which float32 would lose.
    double = replace(settings, precision="float64")
    mode, whitening = expand(member, inputs, double)
    found = _guided(mode, whitening, double, progress)
    draws = with_prior_elsewhere(found, whitening, double)
    draws = {name: values.astype(settings.precision) for name, values in draws.items()}
    return found._replace(draws=draws, problems=trained.problems | found.problems)
