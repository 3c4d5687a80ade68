"""A user's own noise object, held to what it computes when a fit is set up."""

import copy
import json
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from binn_ppl.errors import InputError
from binn_ppl.models.noise.base import NoisePart, NoiseScale, Params
from binn_ppl.models.noise.distributions import DISTRIBUTIONS
from binn_ppl.models.noise.scales import BUILT_IN_SCALES
from binn_ppl.models.tracing import Traced

_TEST_LEVELS = np.concatenate([np.geomspace(1e-9, 1e9, 37), np.linspace(0.02, 1.5, 75)])
# Readings are drawn this many at a time. The predictions of saved fits depend on it.
_AT_ONCE = 256
_FORMULA = "_binn_ppl_formula"


def is_built_in(part: NoisePart) -> bool:
    """Whether this package defines the part, so that its options say all about it."""
    return type(part) in (*BUILT_IN_SCALES.values(), *DISTRIBUTIONS.values())


def held(part: NoisePart) -> NoisePart:
    """A copy whose methods keep to what they compute now, whatever changes later."""
    if is_built_in(part) or hasattr(part, _FORMULA):
        return part
    formula, own = _Formula(copy.deepcopy(part)), copy.deepcopy(part)
    method = "sd" if isinstance(part, NoiseScale) else "distribution"
    vars(own).update({_FORMULA: formula, "priors": formula.priors.copy})
    vars(own)[method] = getattr(formula, method)
    return own


def identity(part: NoisePart) -> Any:
    """A hashable value that two parts share only if they compute the same."""
    return part if is_built_in(part) else (type(part).__name__, described(part)["program"])


def described(part: NoisePart) -> dict[str, Any]:
    """A part of the user's own, as plain JSON values."""
    return getattr(held(part), _FORMULA).described


class _Formula:
    """A part's priors, and its traced methods for one point."""

    def __init__(self, part: Any) -> None:
        self.part, self.priors, one = part, part.priors(), np.ones(())
        params: Any = {name: np.zeros(prior.shape()) for name, prior in self.priors.items()}
        try:
            if isinstance(part, NoiseScale):
                self.formula = Traced(partial(_sd, part), one, params)
            else:
                self.formula = Traced(partial(_log_prob, part), one, one, one, one, params)
                self.sampler = _sampler(part, params)
            _ = self.described
        except NotImplementedError as error:
            method = "sd" if isinstance(part, NoiseScale) else "distribution"
            raise InputError(
                f"{type(part).__name__} needs a method {method}, and priors that have a mean."
            ) from error

    def sd(self, level: Array, params: Params) -> Array:
        return jax.vmap(self.formula, (0, None))(level, self._own(params))

    def distribution(self, level: Array, sd: Array, params: Params) -> dist.Distribution:
        points = tuple(jnp.broadcast_arrays(level, sd, params["limit"]))
        return _TracedReadings(self, points, self._own(params))

    def _own(self, params: Params) -> Params:
        return {name: params[name] for name in self.priors}

    @cached_property
    def described(self) -> dict[str, Any]:
        """Its answers at test points tell it across versions of JAX, so they must not change."""
        generator, priors, answers = np.random.default_rng(0), [], []
        with jax.enable_x64(True):
            level, ordered = jnp.asarray(_TEST_LEVELS), dict(sorted(self.priors.items()))
            for reach in (0.0, 0.5, 2.0):
                params = {
                    name: prior.mean + reach * jnp.asarray(generator.normal(size=prior.shape()))
                    for name, prior in ordered.items()
                }
                logs = [float(prior.log_prob(params[k]).sum()) for k, prior in ordered.items()]
                priors += logs
                answers += [prior.log_prob(params[name]) for name, prior in ordered.items()]
                if isinstance(self.part, NoiseScale):
                    answers.append(self.sd(level, params))
                else:
                    shape = self.distribution(level, 0.2 * level, {**params, "limit": 0 * level})
                    answers += [shape.log_prob(level * ratio) for ratio in (0.3, 1.1, 4.0)]
        return {
            "class": type(self.part).__name__,
            "options": {name: repr(x) for name, x in getattr(self.part, "__dict__", {}).items()},
            "answers": np.concatenate([np.ravel(x) for x in answers]).tolist(),
            "program": self.formula.digest + json.dumps(priors),
        }


def _sd(part: Any, level: Array, params: Params) -> Array:
    return jnp.ravel(part.sd(level[None], params))[0]


def _log_prob(part: Any, value: Array, level: Array, sd: Array, limit: Array, params: Any) -> Array:
    readings = part.distribution(level[None], sd[None], params | {"limit": limit})
    return readings.log_prob(value[None])[0]


def _sample(part: Any, key: Array, level: Array, sd: Array, limit: Array, params: Any) -> Array:
    readings = part.distribution(level, sd, params | {"limit": limit})
    return readings.sample(jax.random.wrap_key_data(key))


def _sampler(part: Any, params: Params) -> Traced | None:
    try:
        return Traced(
            partial(_sample, part), np.zeros(2, np.uint32), *np.ones((3, _AT_ONCE)), params
        )
    except NotImplementedError:  # A fit needs only the density.
        return None


class _TracedReadings(dist.Distribution):
    """``points`` are the level, sigma and detection limit of each."""

    support = dist.constraints.real
    pytree_data_fields, pytree_aux_fields = ("points", "params"), ("formula",)

    def __init__(self, formula: _Formula, points: tuple[Array, ...], params: Params) -> None:
        self.formula, self.points, self.params = formula, points, params
        super().__init__(points[0].shape)

    def log_prob(self, value: Any, intermediates: object = None) -> Array:
        one = jnp.vectorize(lambda *point: self.formula.formula(*point, self.params))
        return one(*jnp.broadcast_arrays(value, *self.points))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        if self.formula.sampler is None:
            raise InputError("Your distribution has no method sample, so it cannot predict.")
        shape = self.shape(sample_shape)
        count = int(np.prod(shape))
        runs = -(-count // _AT_ONCE)
        keys = [jax.random.key_data(x) for x in (key, jax.random.split(key, runs + 1))]
        points = (jnp.resize(jnp.broadcast_to(x, shape), (runs, _AT_ONCE)) for x in self.points)
        drawn = jax.vmap(self.formula.sampler, (0, 0, 0, 0, None))(
            jnp.vstack([keys[0], keys[1][2:]]), *points, self.params
        )
        return drawn.ravel()[:count].reshape(shape)
