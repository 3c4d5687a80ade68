"""The delay before cells move and divide: a(t) = 1 / (1 + exp((end - t) / width))."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from binn_ppl.models.inputs import Floats, Inputs, LagPrior
from binn_ppl.models.part import Part, Priors, required, standard_normal

# The prior SD of the logarithm of the width.
_WIDTH_SPREAD = 0.9


class Lag(Part):
    """Profiles follow their equation on a clock that runs slow at first."""

    def priors(self, inputs: Inputs) -> Priors:
        return {} if inputs.lag is None else {"lag": standard_normal(2)}

    def sample(self, inputs: Inputs) -> Floats:
        """The clock's reading at each point. It is right at each series' first profile."""
        if inputs.lag is None:
            return inputs.time
        first = jnp.asarray(required(inputs.space).first)[inputs.series]
        site = self.sites(inputs)["lag"][None]
        now, then = (time_active(inputs.lag, site, t, jnp)[0] for t in (inputs.time, first))
        return first + (now - then)


def end_and_width(prior: LagPrior, site: Floats, numbers: Any = np) -> tuple[Any, Any]:
    width = prior.width * numbers.exp(_WIDTH_SPREAD * site[..., 1])
    return prior.end + prior.end_sd * site[..., 0], width


def time_lost(prior: LagPrior, site: np.ndarray) -> np.ndarray:
    """The integral of 1 - a(t) from the first time on, for each row of the site."""
    end, width = end_and_width(prior, site)
    return width * np.logaddexp(0, end / width)


def time_active(prior: LagPrior | None, site: Floats, time: Floats, numbers: Any = np) -> Any:
    """The integral of a(t) up to each ``time``, along (row of the site, time)."""
    if prior is None:
        return np.broadcast_to(time, (len(site), len(time)))
    end, width = end_and_width(prior, site[:, None], numbers)
    return width * numbers.logaddexp(0, (time[None] - end) / width)
