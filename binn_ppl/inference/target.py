"""The model as an optimiser or a sampler sees it, through handlers that only they need."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.primitives import Messenger

from binn_ppl.models.binn import model
from binn_ppl.models.inputs import Floats, Inputs
from binn_ppl.models.settings import Settings
from binn_ppl.models.trajectory import SOLVE


class Tangent(NamedTuple):
    """A solved trajectory to first order: log u = log size + slopes @ (weights - origin).

    It also changes by ``pace`` with each unit that a point's time moves from ``time``.
    """

    origin: Floats
    size: Floats
    slopes: Floats
    time: Floats
    pace: Floats


class Leverage(NamedTuple):
    """For each point, the share of its own noise that the curve follows, and at what sigma."""

    share: Floats
    reference_sd: Floats

    @classmethod
    def none(cls, inputs: Inputs) -> "Leverage":
        """That of a plain MAP, in the shape that shares compiled code with the others."""
        return cls(np.zeros(len(inputs.time)), np.ones(len(inputs.time)))


class Target(NamedTuple):
    """The model's inputs, and what inference adds to them.

    Attributes
    ----------
    tangent
        If given, it stands in for the solver. At its origin, the loss and gradient are the same.
    leverage
        If given, sigma is estimated as if the weights were integrated out.
    """

    inputs: Inputs
    tangent: Tangent | None = None
    leverage: Leverage | None = None


class Linearised(Messenger):
    """Answers the model's call to the solver from a tangent, if there is one."""

    def __init__(self, tangent: Tangent | None) -> None:
        super().__init__()
        self.tangent = tangent

    def process_message(self, msg: Any) -> None:
        if msg["type"] == SOLVE and self.tangent is not None:
            (origin, size, slopes, then, pace), (weights, time) = self.tangent, msg["args"]
            msg["value"] = size * jnp.exp(slopes @ (weights - origin) + pace * (time - then))


def target_model(target: Target, settings: Settings) -> None:
    """`model` under the target's handlers."""
    with Linearised(target.tangent), handlers.trace() as trace:
        model(target.inputs, settings)
    if target.leverage is not None:
        # A curve that follows its data leaves small residuals, so the MAP of sigma is too small.
        # Restricted maximum likelihood mends that by adding share * log(sigma). This term has the
        # same slope at the reference, and falls faster below it, so that sigma cannot reach zero.
        share, reference_sd = target.leverage
        with handlers.mask(mask=target.inputs.mask):
            ratio = reference_sd / trace["sd"]["value"]
            numpyro.factor("leverage", 2 * share * (1 - jnp.sqrt(ratio)))
