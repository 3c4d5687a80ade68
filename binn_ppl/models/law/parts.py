"""The growth law g(u): the multiscale network of the default, or the paper's perceptron."""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.models.inputs import Floats, Inputs, LawFrame
from binn_ppl.models.law.basis import LAW_WEIGHTS, SKIP_WEIGHTS, multiscale_law
from binn_ppl.models.law.roughness import (
    CANDIDATE_LOG_PRIOR,
    CANDIDATE_SCALES,
    SKIP_SCALE,
    opening_weight_scale,
    taper,
)
from binn_ppl.models.mlp import mlp, mlp_priors, mlp_start
from binn_ppl.models.part import Hyperprior, Params, Part, Priors, required, standard_normal
from binn_ppl.models.preprocessing.smoothing import Smoothed

# Flat data would otherwise squeeze the law's hidden units onto a point.
_NARROWEST_LOG_RANGE = 0.4

Law = Callable[[Floats], Array]


@dataclass(frozen=True)
class Multiscale:
    """One multiscale law. Call it on sizes for their per-capita rates."""

    weights: Array
    frame: LawFrame

    def __call__(self, size: Floats) -> Array:
        return multiscale_law(self.weights, jnp.log(jnp.maximum(size, 0)), self.frame)


class MultiscaleLaw(Part):
    """g is linear in its weights, over hidden units that are spread across the data's range."""

    # It reads log u.
    lowest_size = 0.0

    def prepare(self, inputs: Inputs, smoothed: Smoothed) -> Inputs:
        log_levels = np.log(np.concatenate([curve.level for curve in smoothed.curves]))
        slack = max(_NARROWEST_LOG_RANGE - np.ptp(log_levels), 0) / 2
        rate = float(np.median([middle.rate for middle in smoothed.middles]))
        frame = LawFrame(
            log_low=np.asarray(log_levels.min() - slack),
            log_high=np.asarray(log_levels.max() + slack),
            weight_scale=opening_weight_scale(max(rate, _NARROWEST_LOG_RANGE)),
            power=np.asarray(1.0),
        )
        return inputs._replace(frame=frame)

    def priors(self, inputs: Inputs) -> Priors:
        return {"g_weights": standard_normal(LAW_WEIGHTS)}

    def hyperpriors(self, inputs: Inputs) -> list[Hyperprior]:
        def applied(inputs: Inputs, scale: np.ndarray) -> Inputs:
            return inputs._replace(frame=required(inputs.frame)._replace(weight_scale=scale))

        scale = np.asarray(required(inputs.frame).weight_scale)
        unit = scale[0] / SKIP_SCALE * taper(required(inputs.frame))
        candidates = unit * CANDIDATE_SCALES, CANDIDATE_LOG_PRIOR
        return [Hyperprior("g_weights", scale, *candidates, applied, slice(1, SKIP_WEIGHTS))]

    def start(self, inputs: Inputs, generator: np.random.Generator) -> Params:
        """A logistic rise, or a Gompertz fall."""
        at_low, at_high = opening_rates(inputs)
        line = [at_high, at_low, 0.0] if at_high == 0 else [at_high, 0.0, -at_high]
        weights = np.divide(line, SKIP_SCALE)
        return {"g_weights": np.pad(weights, (0, LAW_WEIGHTS - SKIP_WEIGHTS))}

    def sample(self, inputs: Inputs) -> Law:
        return Multiscale(self.sites(inputs)["g_weights"], required(inputs.frame))


def opening_rates(inputs: Inputs) -> tuple[float, float]:
    """A first guess of g at the data's lowest and highest level, in units of their typical rate."""
    counted = inputs if inputs.mask is None else inputs.rows(np.asarray(inputs.mask))
    time, series = np.asarray(counted.time), counted.stretches
    own_mean_time = np.bincount(series, time) / np.maximum(np.bincount(series), 1)
    rises = counted.value is None or (time - own_mean_time[series]) @ counted.value >= 0
    return (1.5, 0.0) if rises else (0.0, -2.0)


class NetworkLaw(Part):
    """g is a multilayer perceptron of u."""

    lowest_size = -np.inf

    def priors(self, inputs: Inputs) -> Priors:
        return mlp_priors("g", self.settings, inputs.origin)

    def start(self, inputs: Inputs, generator: np.random.Generator) -> Params:
        return mlp_start("g", self.settings, generator)

    def sample(self, inputs: Inputs) -> Law:
        weights = self.sites(inputs)
        return lambda size: mlp("g", weights, size, self.settings, inputs.origin)
