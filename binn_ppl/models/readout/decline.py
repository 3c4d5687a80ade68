"""Death: a loss that sets in near the peak, and a part of the inoculum that dies before growth.

    living(t) = U(t) S(t) + D(t)

The surviving share S is 1 until its onset, so the rise determines the law g. After the onset,
the loss rate -d(log S)/dt is a constant plus waves, whose size is learned as the law's roughness
is. The doomed part D dies by a Weibull curve.
"""

from itertools import product
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.models.inputs import Floats, Inputs, Loss
from binn_ppl.models.part import Hyperprior, Params, Part, Priors, required, standard_normal
from binn_ppl.models.population.variation import Own
from binn_ppl.models.preprocessing.phases import Phases
from binn_ppl.models.preprocessing.smoothing import medians_by_time
from binn_ppl.models.readout.baseline import baseline_at
from binn_ppl.models.trajectory.parts import LOG_SIZE_BOUND

_WAVES = np.arange(1, 24)
# The waves are shortest just after the onset, where a collapse is sharpest.
_CROWDING = 4.0
# Prior SDs of the logs of the doomed part's size, its lifetime and its shoulder. The Weibull
# exponent is 1 plus the shoulder: the killing is steady or speeds up, and any tail belongs to U.
_DOOMED_SPREAD = np.array([1.0, 1.0, 1.5])
_LEAST_SHOULDER = 0.05
_STEADY_SCALE = 3.0


def _scales(amplitude: float, cutoff: float) -> np.ndarray:
    return np.concatenate([[_STEADY_SCALE], amplitude / (1 + (_WAVES / cutoff) ** 2)])


# Candidate priors of the loss weights, as multiples of the mean loss rate.
_GRID = list(product(np.geomspace(0.003, 10, 12), (1.5, 4.0, 12.0)))
_LOSS_SCALES = np.array([_scales(*candidate) for candidate in _GRID])
_LOSS_LOG_PRIOR = np.array([-amplitude / 3 for amplitude, _ in _GRID])


class Decline(Part):
    """From the size that growth alone would give to the living size."""

    def priors(self, inputs: Inputs) -> Priors:
        if inputs.loss is None:
            return {}
        return {
            "loss_weights": standard_normal(1 + len(_WAVES)),
            "loss_onset": standard_normal(2),
            "doomed": standard_normal(3),
        }

    def hyperpriors(self, inputs: Inputs) -> list[Hyperprior]:
        def applied(inputs: Inputs, scale: np.ndarray) -> Inputs:
            return inputs._replace(loss=required(inputs.loss)._replace(weight_scale=scale))

        if inputs.loss is None or not (scale := np.asarray(inputs.loss.weight_scale)).any():
            return []
        candidates = scale[0] / _STEADY_SCALE * _LOSS_SCALES
        return [Hyperprior("loss_weights", scale, candidates, _LOSS_LOG_PRIOR, applied)]

    def start(self, inputs: Inputs, generator: np.random.Generator) -> Params:
        """The loss that takes the peak to the later readings."""
        start = super().start(inputs, generator)
        if (loss := inputs.loss) is None or inputs.value is None or not loss.weight_scale.any():
            return start
        counted = inputs if inputs.mask is None else inputs.rows(np.asarray(inputs.mask))
        time, level, _ = medians_by_time(np.asarray(counted.time), np.asarray(counted.value))
        living = (level - baseline_at(inputs.background))[time >= loss.onset]
        if len(living) == 0:
            return start
        peak = living[:3].max()
        living = np.maximum(living, np.abs(living).min())
        design = (
            _exposures(time[time >= loss.onset] - loss.onset, loss.reach) * loss.weight_scale[None]
        )
        normal = design.T @ design + 0.05**2 * np.eye(design.shape[1])
        lost = np.log(np.maximum(peak, 1e-12) / np.maximum(living, 1e-12))
        return start | {"loss_weights": np.linalg.solve(normal, design.T @ lost)}

    def sample(self, grown: Array, own: Own, inputs: Inputs) -> Array:
        if (loss := inputs.loss) is None:
            return grown
        sites = self.sites(inputs)
        onset = loss.onset + loss.onset_sd * sites["loss_onset"][0]
        width = loss.width * jnp.exp(0.7 * sites["loss_onset"][1])
        since = width * jax.nn.softplus((own.time - onset) / width)
        lost = _lost(since, loss.reach, loss.weight_scale * sites["loss_weights"])
        size, lifetime, shoulder = loss.doomed * jnp.exp(_DOOMED_SPREAD * sites["doomed"])
        age = jnp.maximum(inputs.time / lifetime, 1e-9)
        surviving = jnp.exp(-jnp.clip(own.loss * lost, -LOG_SIZE_BOUND, LOG_SIZE_BOUND))
        return grown * surviving + own.start * size * jnp.exp(-(age ** (1 + shoulder)))


def _position(since: Floats, reach: Floats, numbers: ModuleType) -> Array:
    return numbers.log1p(_CROWDING * since / reach) / np.log1p(_CROWDING)


def _exposures(since: np.ndarray, reach: Floats) -> np.ndarray:
    """The loss that each weight has caused by a time ``since`` the onset."""
    turns = np.pi * _WAVES[None]
    waves = np.sin(_position(since, reach, np)[:, None] * turns) / turns
    return np.column_stack([since, reach * waves])


def _lost(since: Array, reach: Floats, weights: Array) -> Array:
    """`_exposures` times the weights, with exact first and second derivatives.

    Each wave is expanded about where it is, so that no derivative is taken wave by wave.
    """
    turns, position = np.pi * _WAVES, _position(since, reach, jnp)
    here = jax.lax.stop_gradient(position)
    angle, step, waves = here[:, None] * turns[None], position - here, weights[1:]
    height, slope = jnp.sin(angle) @ (waves / turns), jnp.cos(angle) @ waves
    bend = -jnp.sin(angle) @ (waves * turns)
    return since * weights[0] + reach * (height + step * (slope + step * bend / 2))


def loss_prior(phases: Phases, baseline: float, early: bool, late: bool) -> Loss:
    """The prior for a fall before the rise, after it, or both."""
    time, living = phases.time, np.maximum(phases.level - baseline, phases.noise)
    trough, peak = phases.trough, phases.peak
    halfway = trough + np.argmax(living[trough : peak + 1] >= living[peak] / 2)
    slowing = max(time[peak] - time[halfway], 0.02)
    onset = min(time[peak], time[-2])
    fall = max(np.log(living[peak] / living[peak:].min()), 0.02) / (time[-1] - onset)
    scalars = np.array([onset, 0.3 * slowing, 0.1 * slowing, 1.15 * (time[-1] - onset)])
    doomed = _doomed(phases, baseline) if early else np.array([0.0, 1.0, 1.0])
    return Loss._make([*scalars, late * fall * _scales(0.3, 4.0), doomed])


def _doomed(phases: Phases, baseline: float) -> np.ndarray:
    """The size, lifetime and shoulder of a Weibull curve through the first fall."""
    end = max(phases.trough if phases.rises else len(phases.time) - 1, 2)
    time, level = phases.time[: end + 1], phases.level[: end + 1]
    left = level.min() - (max(level.min(), 0) / 2 if baseline == 0 else 0)
    excess = np.minimum.accumulate(np.maximum(level - left, 1e-12 * np.ptp(level)))
    size = float(np.max(level) - left)
    excess = np.maximum(excess, min(phases.noise[end], size / 5))
    killed = np.log(size / excess) + 1e-9 * np.arange(len(time))
    most = max(killed[-1], 0.1)
    some, much = np.maximum(np.interp(np.array([0.2, 0.7]) * most, killed, time), [1e-3, 2e-3])
    power = np.clip(np.log(0.7 / 0.2) / np.log(max(much / some, 1.2)), 1 + _LEAST_SHOULDER, 5)
    return np.array([size, much / (0.7 * most) ** (1 / power), power - 1])
