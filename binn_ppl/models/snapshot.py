"""Holding a user's own noise object still, and telling when its formula has changed.

Its code, its attributes or a global that it reads may all change between two fits. So it is known
by what it computes: its answers at fixed levels and parameters.
"""

import copy
import hashlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from binn_ppl.errors import InputError
from binn_ppl.models.noise import DISTRIBUTIONS, SCALES, NoisePart, NoiseScale

_LEVELS = np.concatenate([np.geomspace(1e-9, 1e9, 37), np.linspace(0.02, 1.5, 75)])
_ANSWERS = "_binn_ppl_answers"


def is_built_in(part: NoisePart) -> bool:
    """Whether this package defines the part, so that its options say all about it."""
    return type(part) in (*SCALES.values(), *DISTRIBUTIONS.values())


def snapshot(part: NoisePart) -> NoisePart:
    """A copy that later changes to ``part`` leave alone, and that remembers its answers."""
    if is_built_in(part):
        return part
    held = copy.deepcopy(part)
    object.__setattr__(held, _ANSWERS, _probe(held))
    return held


def answers(part: NoisePart) -> np.ndarray:
    """What the part computed when its snapshot was taken; or, if it is none, computes now."""
    return getattr(part, _ANSWERS) if hasattr(part, _ANSWERS) else _probe(part)


def options(part: NoisePart) -> dict[str, str]:
    """The part's attributes, as text."""
    return {
        name: repr(value)
        for name, value in getattr(part, "__dict__", {}).items()
        if name != _ANSWERS
    }


def identity(part: NoisePart) -> Any:
    """A hashable value that two parts share only if they compute the same."""
    if is_built_in(part):
        return part
    return type(part).__name__, hashlib.sha256(answers(part).tobytes()).hexdigest()


def _probe(part: Any) -> np.ndarray:
    generator, found = np.random.default_rng(0), []
    try:
        with jax.enable_x64(True):
            level, priors = jnp.asarray(_LEVELS), dict(sorted(part.priors().items()))
            for reach in (0.0, 0.5, 2.0):
                params = {
                    name: prior.mean + reach * jnp.asarray(generator.normal(size=prior.shape()))
                    for name, prior in priors.items()
                }
                found += [prior.log_prob(params[name]) for name, prior in priors.items()]
                if isinstance(part, NoiseScale):
                    found.append(part.sd(level, params))
                else:
                    shape = part.distribution(level, 0.2 * level, {**params, "limit": 0.0})
                    found += [shape.log_prob(level * ratio) for ratio in (0.3, 1.1, 4.0)]
    except NotImplementedError as error:
        method = "sd" if isinstance(part, NoiseScale) else "distribution"
        raise InputError(
            f"{type(part).__name__} needs a method {method}, and priors that have a mean."
        ) from error
    return np.concatenate([np.ravel(np.asarray(values, float)) for values in found])
