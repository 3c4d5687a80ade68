"""The loss that SVI minimises, with its terms summed in the model's own order."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array
from numpyro import handlers
from numpyro.infer import ELBO
from numpyro.infer.util import log_density


class OrderedElbo(ELBO):
    """The value of `Trace_ELBO`, which sums over a set of names.

    A set's order changes from one process to the next. So would the last digits of a fit, and
    its compiled code would never be found in a cache.
    """

    def loss(
        self,
        rng_key: Array,
        param_map: dict[str, Array],
        model: Callable,
        guide: Callable,
        *args: Any,
        **kwargs: Any,
    ) -> Array:
        def particle(key: Array) -> Array:
            model_key, guide_key = jax.random.split(key)
            log_guide, drawn = log_density(handlers.seed(guide, guide_key), args, kwargs, param_map)
            replayed = handlers.replay(handlers.seed(model, model_key), drawn)
            return log_guide - log_density(replayed, args, kwargs, param_map)[0]

        if self.num_particles == 1:
            return particle(rng_key)
        return jax.vmap(particle)(jax.random.split(rng_key, self.num_particles)).mean()
