"""Process noise: a culture wanders about its law, and the law draws it back.

    d log u = a(t) g(u) dt + s dW

The path is integrated out, so it adds no site. Each reading is then scored against its forecast
from the readings before it.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.tree_util import Partial

from binn_ppl.models.inputs import Floats, Inputs, LawFrame, Process
from binn_ppl.models.law.basis import multiscale_law
from binn_ppl.models.law.parts import Law, Multiscale
from binn_ppl.models.part import Part, Priors, required, standard_normal
from binn_ppl.models.process import kalman
from binn_ppl.models.readout.likelihood import Noise, Scatter

SITE = "process_noise"
# The deterministic sites that hold what the filter found.
FILTERED = kalman.Filtered(*(f"filter_{name}" for name in kalman.Filtered._fields))


class ProcessNoise(Part):
    """Each series has its own path, and all have the same s."""

    def priors(self, inputs: Inputs) -> Priors:
        return {} if inputs.process is None else {SITE: standard_normal()}

    def sample(
        self,
        law: Law,
        own_time: Floats,
        grown: Array,
        living: Array,
        noise: Scatter,
        inputs: Inputs,
    ) -> Scatter:
        """``noise``, moved and widened to each reading's forecast."""
        if inputs.process is None:
            return noise
        assert isinstance(law, Multiscale)
        sd, part = process_sd(inputs.process, self.sites(inputs)[SITE], jnp), Noise(self.settings)
        order: Any = slice(None)
        start, back = inputs.carried, order
        if start is None:
            order = jnp.lexsort((inputs.time, required(inputs.culture)))
            start, back = jnp.zeros(2, living.dtype), order.argsort()
        curve = own_time, grown, noise.level, living, noise.size
        points = intervals(part, jax.tree.map(jnp.asarray, inputs), order, sd, curve, jnp)
        if inputs.value is None:
            points = points._replace(shock=numpyro.sample("shocks", standard_normal(len(order))))
        shared = kalman.Shared(
            Partial(_law, law.weights, law.frame), noise.params, inputs.instrument
        )
        found = kalman.run(part, shared, points, start)
        found = jax.tree.map(lambda name, x: numpyro.deterministic(name, x[back]), FILTERED, found)
        return noise._replace(level=found.level, sd=found.sd)


def _law(weights: Array, frame: LawFrame, log_size: Array) -> Array:
    return multiscale_law(weights, log_size, frame)


def process_sd(prior: Process, site: Any, numbers: Any = np) -> Any:
    """s at this value of its site, per root of the model's unit of time."""
    return prior.median * numbers.exp(prior.spread * site)


def intervals(
    noise: Noise, inputs: Inputs, order: Any, sd: Any, curve: tuple, numbers: Any = np
) -> kalman.Interval:
    """The points in this ``order``, with what lies between them.

    ``curve`` is the law's time and size at each point, then the level, the living size and the
    size that the noise follows. Each may have a leading axis of draws, and ``sd`` then has two.
    """

    def before(x: Any) -> Any:
        return numbers.roll(x, 1, axis=-1)

    own_time, grown, level, living, size = (numbers.asarray(x)[..., order] for x in curve)
    time, culture = inputs.time[order], required(inputs.culture)[order]
    continues = (culture == before(culture)) & (np.arange(len(time)) > 0)
    duration = time - numbers.where(continues, before(time), required(inputs.process).origin)
    resumes = (np.arange(len(time)) == 0) & (inputs.carried is not None)
    duration = numbers.where(resumes, 0, duration)
    wide = numbers.broadcast_to(continues, grown.shape)
    log_size = numbers.log(grown)
    value, bound = (None if x is None else x[order] for x in noise.censoring(inputs, numbers))
    return kalman.Interval(
        numbers.where(wide, (log_size + before(log_size)) / 2, log_size),
        numbers.where(wide, own_time - before(own_time), duration),
        sd**2 * duration,
        continues | resumes,
        level,
        living,
        size,
        value,
        bound,
        np.ones(len(time), bool) if inputs.mask is None else inputs.mask[order],
        None if inputs.sd is None else inputs.sd[order],
    )
