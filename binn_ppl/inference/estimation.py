"""From the model's inputs to an estimate: the MAP first, then any posterior that starts there."""

import numpy as np

from binn_ppl.data.split import split
from binn_ppl.inference.ensemble import fit_ensemble
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.laplace import laplace, standard_draws
from binn_ppl.inference.mode import Mode
from binn_ppl.inference.nuts import fit_nuts
from binn_ppl.inference.spreads import Marginal, with_typical_doubt
from binn_ppl.inference.target import Target
from binn_ppl.inference.variational import fit_autonormal
from binn_ppl.inference.weighing import weigh
from binn_ppl.inference.whitening import Whitening
from binn_ppl.models.hypotheses import Hypotheses, Hypothesis
from binn_ppl.models.settings import Settings
from binn_ppl.models.variation import SITE, SPREAD_MEAN

_POSTERIORS = {"normal": fit_autonormal, "nuts": fit_nuts}


def estimate(open_to: Hypotheses, progress: bool | None) -> Estimate:
    """Fit the model with the settings' guide, under the hypotheses that the data favour."""
    settings = open_to.settings
    if not settings.solved:
        return _guided(*_by_adam(open_to, progress), settings, progress)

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


def _with_spreads(found: Estimate, marginal: Marginal, settings: Settings) -> Estimate:
    """With draws of the spreads. For pooled series, they say how large a difference could hide."""
    draws, count = found.draws, len(found.draws["anchor"])
    generator = np.random.default_rng([settings.seed, 1])
    standard = standard_draws(generator, count, len(SPREAD_MEAN))
    spreads = marginal.draws(standard, rough=found.inputs.population is None)
    if found.inputs.population is not None:
        draws = draws | {SITE: with_typical_doubt(draws[SITE], spreads, marginal.population)}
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


def _by_adam(open_to: Hypotheses, progress: bool | None) -> tuple[Estimate, Whitening]:
    settings, inputs = open_to.settings, open_to.inputs(Hypothesis(False, False))
    seed = settings.seed if settings.split_seed is None else settings.split_seed
    roles = split(open_to.data, settings.train_fraction, settings.validation_fraction, seed)
    found = fit_ensemble(inputs, roles, settings, progress)
    best = found.stats["best_loss"].argmin()
    return found, Whitening.around({name: np.asarray(x[best]) for name, x in found.draws.items()})
