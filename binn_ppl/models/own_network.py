"""A user's own network for g, held to what it computes when a fit is set up."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.errors import InputError
from binn_ppl.models.tracing import Traced


@dataclass(frozen=True)
class OwnNetwork:
    """Its parameters are the sites g_param0, g_param1 and so on, in the order of their leaves."""

    digest: str
    answers: tuple[float, ...] = field(compare=False)
    given: Any = field(compare=False)
    shapes: dict[str, tuple[int, ...]] = field(compare=False, repr=False)
    traced: Traced = field(compare=False, repr=False)

    @classmethod
    def of(cls, given: Any) -> "OwnNetwork":
        if isinstance(given, OwnNetwork):
            return given
        if not all(callable(getattr(given, name, None)) for name in ("init", "apply")):
            raise InputError(
                f"network must have the methods init(key) and apply(params, u). It is {given!r}."
            )
        leaves, structure = jax.tree.flatten(given.init(jax.random.key(0)))
        leaves = [np.sin(1.0 + np.arange(np.size(x))).reshape(np.shape(x)) / 2 for x in leaves]

        def at_one_size(leaves: list[Array], size: Array) -> Array:
            rate = jnp.ravel(given.apply(jax.tree.unflatten(structure, leaves), size[None]))
            if len(rate) != 1:
                raise InputError("network.apply(params, u) must return one rate for each u.")
            return rate[0]

        traced = Traced(at_one_size, leaves, np.ones(()))
        with jax.enable_x64(True):
            answers = tuple(float(traced(leaves, x)) for x in (0.03, 0.4, 7.0))
        shapes = {f"g_param{k}": x.shape for k, x in enumerate(leaves)}
        return cls(traced.digest, answers, given, shapes, traced)

    def start(self, generator: np.random.Generator) -> dict[str, np.ndarray]:
        leaves = jax.tree.leaves(self.given.init(jax.random.key(generator.integers(2**31))))
        return {site: np.asarray(x, float) for site, x in zip(self.shapes, leaves, strict=True)}

    def __call__(self, weights: dict[str, Any], size: Any) -> Array:
        return jax.vmap(self.traced, (None, 0))([weights[site] for site in self.shapes], size)
