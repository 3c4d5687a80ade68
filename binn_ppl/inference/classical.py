"""The classical laws, fitted as the same model with all but a few skip weights switched off."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from binn_ppl.inference.laplace import ROUGH, Mode, opening_params
from binn_ppl.inference.marquardt import Minimum, minimise
from binn_ppl.inference.objective import Params
from binn_ppl.model.inputs import Inputs
from binn_ppl.model.networks import LAW_WEIGHTS, SKIP_WEIGHTS
from binn_ppl.model.settings import Settings

# Which of the skip inputs (1, u^nu, log u) each law uses.
_SKIPS = {"exponential": (1, 0, 0), "logistic": (1, 1, 0), "gompertz": (1, 0, 1)}
# Priors this many times wider than the learned law's leave the weights to the likelihood.
_WIDER = 30.0
_NU_RANGE = (0.02, 20.0)
_STEPS = 150


class ClassicalFit(NamedTuple):
    """A law's best fit, the inputs that make the model that law, and its parameter count."""

    minimum: Minimum
    inputs: Inputs
    parameters: int


def fit_classical(learned: Mode, settings: Settings) -> dict[str, ClassicalFit]:
    """Exponential, logistic, Gompertz and Richards, on the data of ``learned``."""
    base = learned.inputs._replace(leverage=np.zeros(len(learned.inputs.time)))
    opening = opening_params(base, settings)

    def fit(skips: tuple[int, ...], nu: float, start: Params) -> ClassicalFit:
        scale = np.zeros(LAW_WEIGHTS)
        scale[:SKIP_WEIGHTS] = _WIDER * base.frame.weight_scale[:SKIP_WEIGHTS] * skips
        inputs = base._replace(frame=base.frame._replace(weight_scale=scale, power=np.asarray(nu)))
        return ClassicalFit(
            minimise(start, inputs, ROUGH / 100, _STEPS, settings), inputs, sum(skips)
        )

    # Each law starts as the straight line through the opening law's rates at the data's two ends.
    at_high, at_low = opening["g_weights"][0] / _WIDER, opening["g_weights"].sum() / _WIDER
    fits = {}
    for name, skips in _SKIPS.items():
        weights = np.zeros(LAW_WEIGHTS)
        weights[:SKIP_WEIGHTS] = np.multiply(skips, [at_high, at_low - at_high, at_low - at_high])
        if name == "exponential":
            weights[0] = (at_low + at_high) / 4
        fits[name] = fit(skips, 1.0, {**opening, "g_weights": weights})

    tried = [fits["logistic"]]

    def richards_loss(log_nu: float) -> float:
        nearest = min(tried, key=lambda known: abs(np.log(known.inputs.frame.power) - log_nu))
        tried.append(fit(_SKIPS["logistic"], np.exp(log_nu), nearest.minimum.params))
        return float(tried[-1].minimum.point.loss)

    minimize_scalar(richards_loss, bounds=np.log(_NU_RANGE), options={"xatol": 0.01})
    best = min(tried, key=lambda known: known.minimum.point.loss)
    return fits | {"richards": best._replace(parameters=3)}
