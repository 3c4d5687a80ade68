"""How readings scatter about the level: a noise model, or plain squared error."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import log_ndtr
from jax.scipy.stats import norm

from binn_ppl.models.inputs import Inputs
from binn_ppl.models.noise.counts import FEWEST, Poisson
from binn_ppl.models.noise.distributions import CensoredNormal, LogNormal
from binn_ppl.models.part import Params, Part, Priors
from binn_ppl.models.settings import Settings

# No instrument is more precise than this share of the level; without it, exact data has no MAP.
FINEST = 1e-5


class Noise(Part):
    """The settings' noise scale and noise distribution."""

    def priors(self, inputs: Inputs) -> Priors:
        return self.settings.noise.priors() | self.settings.distribution.priors()

    def start(self, inputs: Inputs, generator: np.random.Generator) -> Params:
        known = {"log_sigma0": self.settings.init_log_sigma0, "alpha": self.settings.init_alpha}
        return _overridden(super().start(inputs, generator), known)

    def reaching(self, start: Params, level: np.ndarray, residual: np.ndarray) -> Params:
        """``start`` with noise that is wide enough to reach each ``residual`` at its ``level``."""
        misses = residual**2 + (0.05 * level) ** 2
        fixed = getattr(self.settings.noise, "alpha", None)
        log_sigma0 = {
            alpha: np.log(np.mean(misses / level ** (2 * alpha))) / 2
            for alpha in ((0.0, 0.5, 1.0) if fixed is None else (fixed,))
        }
        alpha = min(log_sigma0, key=lambda alpha: log_sigma0[alpha] + alpha * np.log(level).mean())
        known = {"log_sigma0": log_sigma0[alpha], "alpha": alpha, "noise_slope": alpha}
        return _overridden(start, known)

    @property
    def is_on_logs(self) -> bool:
        """Whether it is the log of a reading that is Normal."""
        return isinstance(self.settings.distribution, LogNormal)

    def sample(self, level: Array, params: Params, inputs: Inputs) -> dist.Distribution:
        """Readings about ``level``, given the values of its `sites`."""
        sd = stated_or(inputs.sd, self.sd(params, self._seen(level, inputs), inputs), jnp)
        return self.about(level, numpyro.deterministic("sd", sd), params, inputs)

    def about(self, level: Array, sd: Array, params: Params, inputs: Inputs) -> dist.Distribution:
        """The distribution of readings with this level and this noise scale."""
        readings = self.settings.distribution.distribution(level, sd, self._given(params, inputs))
        if inputs.bound is None or inputs.value is None:
            return readings
        margin = self._margin(level, sd, inputs.value, inputs.bound)
        return _PartlyCensored(readings, inputs.bound, margin)

    def fisher_coordinates(self, level: Array, sd: Array, params: Params, inputs: Inputs) -> Array:
        """See `NoiseDistribution`. A censored reading says less, the further past its bound."""
        shape = self.settings.distribution
        exact = shape.fisher_coordinates(level, sd, self._given(params, inputs))
        value, bound = self.censoring(inputs)
        if bound is None:
            return exact
        margin = self._margin(level, sd, value, bound)
        weight = past_a_bound(jax.lax.stop_gradient(margin))[1]
        censored = jnp.zeros_like(exact).at[0].set(jnp.sqrt(weight) * margin)
        return jnp.where((bound == 0)[None], exact, censored)

    def censoring(self, inputs: Inputs, numbers: Any = jnp) -> tuple[Any, Any]:
        """Each value, and its `Inputs.bound`, with the detection limit among the bounds."""
        value, bound = inputs.value, inputs.bound
        if value is None or not isinstance(self.settings.distribution, CensoredNormal):
            return value, bound
        below = value <= (limit := self.limit(inputs))
        return numbers.maximum(value, limit), numbers.where(
            below, -1, 0 if bound is None else bound
        )

    def limit(self, inputs: Inputs) -> Any:
        """The detection limit of censored noise."""
        return inputs.instrument.limit

    def unit(self, inputs: Inputs) -> Any:
        """How many counts a value of 1 stands for."""
        return inputs.instrument.unit

    def _given(self, params: Params, inputs: Inputs) -> Params:
        counts = {"unit": self.unit(inputs)} if self.settings.of_counts else {}
        return {**params, "limit": self.limit(inputs), **counts}

    def _margin(self, level: Array, sd: Array, value: Any, bound: Any) -> Array:
        """By how many sigmas each level is on the allowed side of a censored reading."""
        beyond = level - value
        if self.is_on_logs:
            beyond = level * jnp.log(level / value)
        return bound * beyond / sd

    def sd(self, params: Params, level: Any, inputs: Inputs) -> Array:
        """The noise scale sigma at each level."""
        size = jnp.maximum(jnp.abs(level), self.settings.level_floor)
        if (unit := inputs.instrument.unit) is not None:
            return self.settings.noise.sd(jnp.hypot(size, FEWEST / unit), params | {"unit": unit})
        sd = self.settings.noise.sd(size, params)
        rounding = inputs.instrument.rounding
        if rounding is None:
            return sd
        return jnp.sqrt(sd**2 + rounding**2 + (FINEST * level) ** 2)

    def _seen(self, level: Array, inputs: Inputs) -> Any:
        if self.settings.noise_at == "observed" and inputs.value is not None:
            return inputs.value
        return jax.lax.stop_gradient(level) if self.settings.noise_at == "detached" else level


class SquaredError(Noise):
    """The paper's comparison: a loss of (value - level)^2, and no noise law."""

    def priors(self, inputs: Inputs) -> Priors:
        return {}

    def sample(self, level: Array, params: Params, inputs: Inputs) -> dist.Distribution:
        return _SquaredDistance(level)


class _PartlyCensored(dist.Distribution):
    """``readings``, but a censored one has the probability of a Normal tail."""

    support = dist.constraints.real
    pytree_data_fields = ("readings", "bound", "margin")

    def __init__(self, readings: dist.Distribution, bound: Any, margin: Array) -> None:
        self.readings, self.bound, self.margin = readings, bound, margin
        super().__init__(jnp.shape(margin))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        return self.readings.sample(key, sample_shape)

    def log_prob(self, value: Any, intermediates: object = None) -> Array:
        return jnp.where(self.bound == 0, self.readings.log_prob(value), log_ndtr(self.margin))


class _SquaredDistance(dist.Distribution):
    support = dist.constraints.real
    pytree_data_fields = ("loc",)

    def __init__(self, loc: Array) -> None:
        self.loc = loc
        super().__init__(jnp.shape(loc))

    def log_prob(self, value: Any, intermediates: object = None) -> Array:
        return -((value - self.loc) ** 2)


def known_noise(inputs: Inputs, settings: Settings) -> np.ndarray:
    """For each point, whether its noise is a fact and is not learned."""
    stated = np.zeros(len(inputs.time)) if inputs.sd is None else np.asarray(inputs.sd)
    return (stated > 0) | isinstance(settings.distribution, Poisson)


def stated_or(stated: Any, learned: Any, numbers: Any = np) -> Any:
    """The SD of each reading: the one that was given for it, or else the noise law's."""
    if stated is None:
        return learned
    return numbers.where(*numbers.broadcast_arrays(stated > 0, stated, learned))


def past_a_bound(margin: Array) -> tuple[Array, Array]:
    """The slope of the log of a Normal tail, and minus its curvature."""
    margin = jnp.clip(margin, -20, 20)
    hazard = jnp.exp(norm.logpdf(margin) - log_ndtr(margin))
    return hazard, hazard * (hazard + margin)


def _overridden(start: Params, known: dict[str, float]) -> Params:
    return {
        name: np.full(np.shape(value), float(known[name])) if name in known else value
        for name, value in start.items()
    }


def resolution(value: np.ndarray) -> float:
    """The step to which the values were evidently rounded, or zero."""
    ordered = np.sort(value[value != 0])
    gaps = np.diff(ordered)
    distinct = gaps > 1e-9 * np.abs(ordered[1:])
    # Ties show rounding. Only small gaps are steps: large ones may lie between two plateaus.
    step = gaps[distinct].min() if distinct.any() and np.mean(~distinct) > 0.1 else 0.0
    step = step if step < 0.05 * np.abs(ordered).max() else 0.0
    # A zero says only that the value was below the smallest one recorded.
    return float(np.abs(ordered).min() if (value == 0).any() else min(step, np.abs(ordered).min()))
