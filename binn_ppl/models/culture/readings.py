"""The density of a culture's readings: the user's noise model, censoring, and rare outliers."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import log_ndtr

from binn_ppl.models.culture.frame import Frame
from binn_ppl.models.culture.points import Points
from binn_ppl.models.likelihood import FINEST
from binn_ppl.models.noise.base import NoiseDistribution, NoiseScale
from binn_ppl.models.noise.counts import FEWEST, Counts
from binn_ppl.models.noise.distributions import LogNormal
from binn_ppl.models.part import unrepeated
from binn_ppl.models.settings import Settings

SHIFT, _SHIFT_SCALE = "noise_shift", 0.7
# An outlier is Cauchy's, with a scale of this many sigmas.
_OUTLIER_SCALE = 10.0


class Scored(NamedTuple):
    """Of one reading: sigma; its weight, as a share of 1 / sigma^2; and that it is no outlier."""

    sd: Array
    weight: Array
    trust: Array


@dataclass(frozen=True)
class Readings:
    """Its parameters are one vector: the sites of both parts, and the noise law's shift."""

    settings: Settings

    @property
    def scale(self) -> NoiseScale:
        return self.settings.noise

    @property
    def shape(self) -> NoiseDistribution:
        return self.settings.distribution

    @property
    def priors(self) -> dict[str, dist.Distribution]:
        """Those of both parts."""
        return self.scale.priors() | self.shape.priors()

    def shift_prior(self, shifts: Array) -> dist.Distribution:
        """Mostly the law is the paper's, but an instrument's own noise may set any floor to it."""
        return dist.StudentT(1 + 1e3 * (1 - shifts), 0, _SHIFT_SCALE * shifts + 1e-3)

    def prior_sd(self, noise: Array, shifts: Array) -> Array:
        """That of a Normal like each parameter's prior."""
        sds = []
        for prior in self.priors.values():
            one = unrepeated(prior)
            drop = (
                2 * one.log_prob(one.mean) - one.log_prob(one.mean - 1) - one.log_prob(one.mean + 1)
            )
            sds.append(jnp.broadcast_to(drop**-0.5, prior.shape()))
        return jnp.concatenate(
            [*sds, jnp.hypot(_SHIFT_SCALE, noise[-1]) / 2**0.5 * shifts + 1e-3], axis=None
        )

    def log_prior(self, noise: Array, shifts: Array) -> Array:
        sites = self.named(noise)
        own = sum(prior.log_prob(sites[name]).sum() for name, prior in self.priors.items())
        return own + self.shift_prior(shifts).log_prob(sites[SHIFT])

    def named(self, noise: Any) -> dict[str, Any]:
        """The last axis of ``noise``, by site."""
        sites, first = {}, 0
        for name, prior in self.priors.items():
            last = first + int(np.prod(prior.shape()))
            sites[name] = noise[..., first:last].reshape(noise.shape[:-1] + prior.shape())
            first = last
        return sites | {SHIFT: noise[..., -1]}

    def _params(self, noise: Array, frame: Frame) -> dict[str, Any]:
        limit = getattr(self.shape, "limit", 0.0) / frame.value_unit
        return self.named(noise) | {"limit": limit, "unit": frame.value_unit}

    def sd(self, noise: Array, level: Array, frame: Frame) -> Array:
        """Sigma at one level. With no shift it is the paper's, a function of the reading itself."""
        params = self._params(noise, frame)
        if isinstance(self.shape, Counts):
            return self.scale.sd(jnp.hypot(level, FEWEST / frame.value_unit)[None], params)[0]
        # Under the lowest level the size falls ever more slowly, so that sigma stays above zero.
        least, above = self.least(noise[-1], frame), level - frame.lowest
        size = jnp.where(above > 0, least + above, least**2 / (least - jnp.minimum(above, 0)))
        size = jnp.abs(level) if isinstance(self.shape, LogNormal) else size
        sd = self.scale.sd(size[None], params)[0]
        return jnp.sqrt(sd**2 + frame.rounding**2 + (FINEST * size) ** 2)

    def least(self, shift: Any, frame: Frame) -> Any:
        """The size that the noise law sees at the lowest level."""
        # A reading that is lost in its noise has had a medium subtracted, whose noise remains.
        lowest = frame.lowest + frame.blank
        lost = 1 / (1 + ((lowest + abs(lowest)) / 2 / frame.scatter) ** 4)
        usual = (lowest**2 + (lost * frame.medium) ** 2) ** 0.5
        return ((usual * np.e**shift) ** 2 + (frame.scatter / 2) ** 2) ** 0.5

    def about(self, noise: Array, level: Array, sd: Array, frame: Frame) -> dist.Distribution:
        """The distribution of readings that are no outliers."""
        return self.shape.distribution(level, sd, self._params(noise, frame))

    def scored(
        self,
        noise: Array,
        level: Array,
        point: Points,
        frame: Frame,
        outliers: Array,
        sd: Any = None,
    ) -> tuple[Array, Scored]:
        """One reading's log density, and what a Gauss-Newton step needs of it."""
        read, censored = point.row >= 0, point.bound != 0
        value = jnp.where(read, point.value, jax.lax.stop_gradient(level))
        if sd is None:
            sd = jnp.where(point.sd > 0, point.sd, self.sd(noise, level, frame))
        on_logs = isinstance(self.shape, LogNormal)
        miss = (level * jnp.log(value / level) if on_logs else value - level) / sd
        beyond = jnp.clip(-point.bound * miss, -1e3, 8)
        exact = self.about(noise, level[None], sd[None], frame).log_prob(value[None])[0]
        sound = jnp.log1p(-outliers) + jnp.where(censored, log_ndtr(beyond), exact)
        wild = -jnp.log(np.pi * _OUTLIER_SCALE * sd * (1 + (miss / _OUTLIER_SCALE) ** 2))
        wild += jnp.log(level / value) if on_logs else 0
        may_be_wild = (outliers > 0) & ~censored & (point.sd == 0)
        wild = jnp.where(may_be_wild, jnp.log(outliers + 1e-300) + wild, -1e300)
        density = jnp.logaddexp(sound, wild)

        trust = jnp.exp(sound - density)
        hazard = jnp.exp(-(beyond**2) / 2 - log_ndtr(beyond)) / np.sqrt(2 * np.pi)
        excess = self.shape.excess(miss, self._params(noise, frame))
        weight = jnp.where(censored, jnp.clip(hazard * (hazard + beyond), 0, 1), 1 / excess)
        weight = trust * weight + (1 - trust) * 2 / (_OUTLIER_SCALE**2 + miss**2)
        return jnp.where(read, density, 0), Scored(sd, read * weight, read * trust)
