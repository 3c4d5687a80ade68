"""The classical laws, fitted as the same model with all but a few skip weights switched off."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from binn_ppl.errors import FitError
from binn_ppl.inference.evidence import READOUT_SITES
from binn_ppl.inference.marquardt import Minimum, NotFinite, minimise
from binn_ppl.inference.mode import ROUGH, Mode, find_mode
from binn_ppl.inference.starting import starting_params
from binn_ppl.inference.target import Leverage, Target
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.law import opening_rates
from binn_ppl.models.multiscale import LAW_WEIGHTS, SKIP_WEIGHTS
from binn_ppl.models.part import Params, required
from binn_ppl.models.prior import SKIP_SCALE
from binn_ppl.models.settings import Settings
from binn_ppl.models.variation import SITE, SPREAD_MEAN, SPREAD_SD

# Which of the skip inputs (1, u^nu, log u) each law uses.
_SKIPS = {"exponential": (1, 0, 0), "logistic": (1, 1, 0), "gompertz": (1, 0, 1)}
# Priors this many times wider than the learned law's leave the weights to the likelihood.
_WIDER = 30.0
_NU_RANGE = (0.02, 20.0)
_STEPS = 150
# A baseline this many prior SDs below the learned law's may have run away.
_STRAYED = 2.0


class ClassicalFit(NamedTuple):
    """A law's best fit, the inputs that make the model that law, and its parameter count."""

    minimum: Minimum
    inputs: Inputs
    parameters: int


def fit_classical(learned: Mode, settings: Settings) -> dict[str, ClassicalFit]:
    """Exponential, logistic, Gompertz and Richards, on the data of ``learned``."""
    base = learned.target.inputs
    frame = required(base.frame)

    # The damping and the scoring with which any model but the plain one sets out.
    safe = () if settings.plain else (10.0, 1.0)

    def as_law(skips: tuple[int, ...], nu: float = 1.0) -> Inputs:
        scale = np.zeros(LAW_WEIGHTS)
        scale[:SKIP_WEIGHTS] = _WIDER * frame.weight_scale[0] * np.array(skips)
        return base._replace(frame=frame._replace(weight_scale=scale, power=np.asarray(nu)))

    def best_fit(starts: list[Params], inputs: Inputs, parameters: int) -> ClassicalFit:
        found = []
        for start in starts:
            with suppress(NotFinite, FitError):
                if inputs.population is None:
                    plain = Target(inputs, None, Leverage.none(inputs))
                    minimum = minimise(start, plain, ROUGH, _STEPS, settings, *safe)
                    found.append(ClassicalFit(minimum, inputs, parameters))
                else:
                    for mode in _varied_modes(start, inputs, learned, settings):
                        found.append(ClassicalFit(mode.minimum, mode.target.inputs, parameters))
        if not found:
            raise FitError("A classical law could not be fitted to these data. Look at the plot.")
        return min(found, key=_loss)

    at_low, at_high = np.divide(opening_rates(base), SKIP_SCALE * _WIDER)
    others = {name: x for name, x in learned.params.items() if name in READOUT_SITES}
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
        fits[name] = best_fit(starts, pooled, sum(skips))
        if base.population is not None:
            start = fits[name].minimum.params | {SITE: 0 * learned.params[SITE]}
            fits[name] = best_fit([start], as_law(skips), sum(skips))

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
            tried.append(best_fit([nearest.minimum.params], law, 3))
        except FitError:
            return max(map(_loss, tried)) + 1
        return _loss(tried[-1])

    tolerance = 0.01 if base.population is None else 0.1
    minimize_scalar(richards_loss, bounds=np.log(_NU_RANGE), options={"xatol": tolerance})
    return fits | {"richards": min(tried, key=_loss)._replace(parameters=3)}


def _varied_modes(
    start: Params, inputs: Inputs, learned: Mode, settings: Settings
) -> Iterator[Mode]:
    """The law's mode; and, if its baseline strays, another that keeps the learned law's.

    A lower baseline magnifies the series' effects, so their spreads shrink, and it sinks again.
    """
    yield (free := find_mode(inputs, settings, start, fixed_law=True))
    if (prior := inputs.background) is None or not prior.spread:
        return
    site = learned.params["baseline_gap"]
    if free.params["baseline_gap"] > site + _STRAYED:
        held = prior._replace(gap=prior.gap * np.exp(prior.spread * site), spread=0 * prior.spread)
        start = start | {"baseline_gap": 0 * site}
        yield find_mode(inputs._replace(background=held), settings, start, fixed_law=True)


def _loss(fit: ClassicalFit) -> float:
    return fit.minimum.point.loss + effects_volume(fit.minimum, fit.inputs)


def effects_volume(minimum: Minimum, inputs: Inputs) -> float:
    """What integrating the series' effects out adds to the loss, spreads' prior included."""
    blocks, population = minimum.point.curvature.expected.blocks, inputs.population
    if blocks is None or population is None:
        return 0.0
    prior = ((population.spreads - SPREAD_MEAN) / SPREAD_SD) ** 2 @ population.free
    return float(np.linalg.slogdet(blocks.own)[1].sum() + prior) / 2
