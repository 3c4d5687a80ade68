"""Reading the paper's loss terms off the model, and the SVI object that minimises it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpyro
from jax import Array
from numpyro.infer import SVI, init_to_value
from numpyro.infer.autoguide import AutoDelta
from numpyro.infer.svi import SVIState
from numpyro.infer.util import compute_log_probs

from binn_ppl.inference.elbo import OrderedElbo
from binn_ppl.models.assembly import assemble
from binn_ppl.models.binn import model
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings

_GUIDE_SUFFIX = "_auto_loc"
TERMS = ("data", "ode", "bio")


def loss_terms(params: Mapping[str, Array], inputs: Inputs, settings: Settings) -> Array:
    """The data, ODE and bio terms of the loss, each with its weight. Priors join the last."""
    log_probs = compute_log_probs(model, (inputs, settings), {}, dict(params))[0]
    known = log_probs["bio"] + log_probs.get("priors", 0)
    return -jnp.stack([log_probs["value"], log_probs["ode"], known])


def map_svi(
    optimiser: Any, start: Params, inputs: Inputs, settings: Settings
) -> tuple[SVI, SVIState]:
    """SVI with AutoDelta at ``start``. Call it afresh inside each compiled function.

    A guide keeps what it saw when it was initialised, so one must never outlive its trace.
    """
    missing = assemble(settings).priors(inputs).keys() - start.keys()
    assert not missing, f"init_to_value would start {missing} at random"
    bound = partial(model, settings=settings)
    guide = AutoDelta(bound, init_loc_fn=init_to_value(values=start))
    svi = SVI(bound, guide, optimiser, OrderedElbo())
    with numpyro.validation_enabled(False):
        return svi, svi.init(jax.random.key(0), inputs, init_params=to_guide(start))


def to_guide(params: Mapping[str, Any]) -> Params:
    """Site values under AutoDelta's names for them."""
    return {name + _GUIDE_SUFFIX: value for name, value in params.items()}


def from_guide(params: Mapping[str, Any]) -> Params:
    """AutoDelta's parameters under the names of their sites."""
    return {name.removesuffix(_GUIDE_SUFFIX): value for name, value in params.items()}
