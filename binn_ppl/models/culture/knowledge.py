"""One draw of a culture as the user's priors and constraints see it."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from binn_ppl.models.culture import terms
from binn_ppl.models.culture.frame import Frame
from binn_ppl.models.culture.points import Points
from binn_ppl.models.knowledge import Growth

# Another baseline would put the lowest readings at sizes that are smaller by about this.
_FAINTEST = 1e-3
_laws = jax.vmap(terms.law, (None, 0, None))
_rates = jax.vmap(terms.rates, (None, 0, 0, None))


def growth_of(
    coefficients: Array, noise: dict[str, Any], path: Array, points: Points, frame: Frame
) -> Growth:
    """``path`` gives the sizes that the culture passed. Replicates' own effects are left out."""
    unit, pace = frame.value_unit, 1 / frame.time_unit
    state = jnp.zeros(terms.OWN_RATE).at[terms.LOG_SIZE].set(coefficients[terms.INOCULUM])

    def law(size: Array) -> Array:
        return pace * _laws(coefficients, jnp.log(size / unit), frame)

    rates = _rates(coefficients, path[:, : terms.OWN_RATE], points.time, frame).min(axis=1)
    typical = points.series == points.series[-1]
    quantities = {
        "initial_value": unit * terms.level(coefficients, state, jnp.zeros(()), frame),
        "max_growth_rate": pace * jnp.where(typical, rates, -jnp.inf).max(),
        "lag_time": jax.nn.relu(coefficients[terms.LAG]) / pace,
    }
    most = terms.top_size(coefficients, frame)
    least = jnp.minimum(jnp.exp(jnp.where(typical, path[:, terms.LOG_SIZE], 0).min()), most / 2)
    baseline, least = unit * coefficients[terms.BASELINE], unit * least
    return Growth(law, baseline, _FAINTEST * least, least, unit * most, pace, quantities | noise)
