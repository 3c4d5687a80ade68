"""The lag: a factor a(t) on the growth rate, which rises to 1 sharply or gradually.

    d log u / dt = a(t) g(u),    a(t) = 1 / (1 + exp((end - t) / width))

So the culture follows the law's own solution, on a clock that runs slow at first. With a width of
one over the rate, this is Baranyi's lag.
"""

from collections.abc import Callable
from functools import partial
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.models.inputs import Floats, Inputs, LagPrior
from binn_ppl.models.part import Clock, Params, Part, Priors, required, standard_normal

# The prior of the width: its median in e-folding times of the growth, and the SD of its log.
_WIDTH, _WIDTH_SPREAD = 0.4, 0.9


class Lag(Part):
    """The clock is right at the anchor, so that a longer lag moves only the early curve.

    In space, it is right at the first profile.
    """

    def priors(self, inputs: Inputs) -> Priors:
        return {} if inputs.lag is None else {"lag": standard_normal(2)}

    def start(self, inputs: Inputs, generator: np.random.Generator) -> Params:
        return (
            {} if inputs.lag is None else {"lag": np.array([0, inputs.lag.opening / _WIDTH_SPREAD])}
        )

    def sample(self, inputs: Inputs) -> Clock:
        if inputs.lag is None:
            return lambda time: time
        prior, site = inputs.lag, self.sites(inputs)["lag"]
        clock = partial(lagged, inputs)
        if (origin := prior.origin) is None:
            return partial(clock, site)
        return lambda time: jnp.add(
            *jax.jvp(partial(clock, time=time), (origin,), (site - origin,))
        )

    def activity(self, inputs: Inputs) -> Callable[[Floats], Array | float]:
        """a(t)."""
        if inputs.lag is None:
            return lambda time: 1.0
        end, width = _end_and_width(inputs.lag, self.sites(inputs)["lag"], jnp)
        return lambda time: jax.nn.sigmoid((time - end) / width)


def lagged(inputs: Inputs, site: Floats, time: Floats, numbers: ModuleType = jnp) -> Array:
    """The clock's reading at each point's ``time``."""
    rights = numbers.asarray(inputs.space.first if inputs.space else required(inputs.anchors).time)
    over: Floats | float = np.inf
    start = inputs.series if len(rights) > 1 else 0
    if inputs.legs is not None:
        # The lag ends with the first leg, so the clock is right at every event.
        over = numbers.asarray(inputs.legs.end)[start]
        rights = numbers.where(numbers.isfinite(inputs.legs.end), inputs.legs.end, rights)
    right, (end, width) = rights[start], _end_and_width(required(inputs.lag), site, numbers)
    now, then = (width * numbers.logaddexp((t - end) / width, 0) for t in (time, right))
    # Rounding must not carry a reading past the event at its own time.
    return numbers.where(time >= over, time, numbers.minimum(right + (now - then), over))


def _end_and_width(prior: LagPrior, site: Floats, numbers: ModuleType) -> tuple[Floats, Floats]:
    width = prior.width * numbers.exp(_WIDTH_SPREAD * site[..., 1])
    return prior.end + prior.end_sd * site[..., 0], width


def time_lost(prior: LagPrior, site: np.ndarray) -> np.ndarray:
    """The integral of 1 - a(t) from the first time on, for each row of the site."""
    end, width = _end_and_width(prior, site, np)
    return np.asarray(width * np.logaddexp(0, end / width))


def time_active(prior: LagPrior | None, site: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The integral of a(t) up to each ``time``, along (row of the site, time)."""
    if prior is None:
        return np.broadcast_to(time, (len(site), len(time)))
    end, width = (np.asarray(x)[:, None] for x in _end_and_width(prior, site, np))
    return width * np.logaddexp(0, (time - end) / width)
