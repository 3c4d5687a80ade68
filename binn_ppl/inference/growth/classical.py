"""The classical laws, fitted as the same model with all but a few skip weights switched off."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from binn_ppl.errors import FitError
from binn_ppl.inference.mode.evidence import Relearned
from binn_ppl.inference.mode.gauss_newton import minimise
from binn_ppl.inference.mode.objective import Linearisation, Objective
from binn_ppl.inference.mode.search import TIGHT, Mode, find_mode
from binn_ppl.inference.mode.start import starting_params
from binn_ppl.inference.mode.tangent import SOLVER_SITES
from binn_ppl.inference.mode.variance_components import relearn_spreads
from binn_ppl.models.assembly import assemble
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.law.basis import LAW_WEIGHTS, SKIP_WEIGHTS
from binn_ppl.models.law.parts import opening_rates
from binn_ppl.models.law.roughness import SKIP_SCALE
from binn_ppl.models.part import Params, required
from binn_ppl.models.population.variation import SITE, SPREAD_MEAN, SPREAD_SD

# Which of the skip inputs (1, u^nu, log u) each law uses.
_SKIPS = {"exponential": (1, 0, 0), "logistic": (1, 1, 0), "gompertz": (1, 0, 1)}
PARAMETERS = {name: sum(skips) for name, skips in _SKIPS.items()} | {"richards": 3}
# Priors this many times wider than the learned law's leave the weights to the likelihood.
_WIDER = 30.0
_NU_RANGE = (0.02, 20.0)
_STEPS = 150
# A baseline this many prior SDs below the learned law's may have run away.
_STRAYED = 2.0


def fit_classical(learned: Mode) -> dict[str, Linearisation]:
    """Exponential, logistic, Gompertz and Richards at their best, on the data of ``learned``."""
    base, settings = learned.inputs, learned.point.objective.settings
    frame = required(base.frame)._replace(offset=None)

    def as_law(skips: tuple[int, ...], nu: float = 1.0) -> Inputs:
        scale = np.zeros(LAW_WEIGHTS)
        scale[:SKIP_WEIGHTS] = _WIDER * frame.weight_scale[0] * np.array(skips)
        return base._replace(frame=frame._replace(weight_scale=scale, power=np.asarray(nu)))

    def best_fit(starts: list[Params], inputs: Inputs) -> Linearisation:
        found, objective = [], Objective(inputs, settings)
        for start in starts:
            with suppress(FitError, np.linalg.LinAlgError):
                if inputs.population is None:
                    found.append(minimise(objective.at(start), TIGHT / 3, _STEPS).point)
                else:
                    found.extend(mode.point for mode in _varied_modes(objective, start, learned))
        if not found:
            raise FitError("A classical law could not be fitted to these data. Look at the plot.")
        return min(found, key=_loss)

    at_low, at_high = np.divide(opening_rates(base), SKIP_SCALE * _WIDER)
    others = {
        k: learned.params[k] for k in assemble(settings).curve_sites(base) if k not in SOLVER_SITES
    }
    fits = {}
    for name, skips in _SKIPS.items():
        line = [
            (at_low + at_high) / 2 if name == "exponential" else at_high,
            *[at_low - at_high] * 2,
        ]
        # A law that is wrong for the data has several optima, so each gets a fast and a slow start.
        weights = np.pad(np.multiply(line, skips), (0, LAW_WEIGHTS - SKIP_WEIGHTS))
        pooled = as_law(skips)._replace(population=None)
        starts = [
            starting_params(pooled, settings, g_weights=pace * weights, **others)
            for pace in (1, 0.2)
        ]
        fits[name] = best_fit(starts, pooled)
        if base.population is not None:
            start = fits[name].params | {SITE: 0 * learned.params[SITE]}
            fits[name] = best_fit([start], as_law(skips))

    tried = [fits["logistic"]]

    def richards_loss(log_nu: float) -> float:
        nearest = min(
            tried, key=lambda known: abs(np.log(required(known.inputs.frame).power) - log_nu)
        )
        law = as_law(_SKIPS["logistic"], np.exp(log_nu))
        try:
            law = law._replace(
                population=nearest.inputs.population, background=nearest.inputs.background
            )
            tried.append(best_fit([nearest.params], law))
        except FitError:
            return max(map(_loss, tried)) + 1
        return _loss(tried[-1])

    tolerance = 0.01 if base.population is None else 0.1
    minimize_scalar(richards_loss, bounds=np.log(_NU_RANGE), options={"xatol": tolerance})
    return fits | {"richards": min(tried, key=_loss)}


def _varied_modes(objective: Objective, start: Params, learned: Mode) -> Iterator[Mode]:
    """The law's mode; and, if its baseline strays, another that keeps the learned law's.

    A lower baseline magnifies the series' effects, so their spreads shrink, and it sinks again.
    """

    def relearn(point: Linearisation) -> Relearned:
        return relearn_spreads(point, Relearned(point.inputs, point.params))

    yield (free := find_mode(objective, start, relearn))
    if (prior := objective.inputs.background) is None or not prior.spread:
        return
    site = learned.params["baseline_gap"]
    if free.params["baseline_gap"] > site + _STRAYED:
        held = prior._replace(gap=prior.gap * np.exp(prior.spread * site), spread=0 * prior.spread)
        start = start | {"baseline_gap": 0 * site}
        yield find_mode(
            replace(objective, inputs=objective.inputs._replace(background=held)), start, relearn
        )


def _loss(point: Linearisation) -> float:
    return point.loss + effects_volume(point)


def effects_volume(point: Linearisation) -> float:
    """What integrating the series' effects out adds to the loss, spreads' prior included."""
    if (population := point.inputs.population) is None:
        return 0.0
    prior = ((population.spreads - SPREAD_MEAN) / SPREAD_SD) ** 2 @ population.free
    return float(point.curvature.own.log_determinant + prior) / 2
