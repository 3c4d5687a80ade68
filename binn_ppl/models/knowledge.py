"""What a user knows beforehand: priors on quantities, and constraints on the law."""

import inspect
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from binn_ppl.errors import InputError, listing, unknown
from binn_ppl.models.equations.priors import is_of_one_real_number
from binn_ppl.models.tracing import Traced

OF_THE_NOISE = ("sigma0", "alpha")
OF_THE_CURVE = ("carrying_capacity", "initial_value", "max_growth_rate", "doubling_time")
# The paper's networks have neither.
OF_A_CULTURE = ("baseline", "lag_time")
# The length of the model's grids of sizes and of times.
SIZES = 64
# A constraint holds to about this share of the largest rate, and a prior's bound of its width.
_SLACK = 0.002
# The plateau is sought at these multiples of the largest size.
PLATEAU_REACH = 1000.0 ** (np.sinh(np.linspace(-6, 6, 2 * SIZES)) / np.sinh(6))


class Growth(NamedTuple):
    """One draw in the user's units.

    Attributes
    ----------
    law
        g at sizes above the baseline.
    faintest, least, most, pace
        Where constraints set in; about the sizes that were seen; and about the largest rate.
    quantities
        Those that may have a prior, but for what follows from the law.
    """

    law: Callable[[Any], Array]
    baseline: Any
    faintest: Any
    least: Any
    most: Any
    pace: Any
    quantities: dict[str, Any]

    @property
    def sizes(self) -> Array:
        return jnp.linspace(self.least, self.most, SIZES)

    @property
    def carrying_capacity(self) -> Array:
        """The stable zero nearest to the largest size. Without one it goes on, for its gradient."""
        size = self.most * jnp.asarray(PLATEAU_REACH.copy())
        rate = self.law(size)
        crosses = (rate[:-1] > 0) & (rate[1:] <= 0)
        at = jnp.argmin(jnp.where(crosses, np.abs(np.arange(1, len(size)) - SIZES), np.inf))
        share = rate[at] / jnp.where(crosses.any(), rate[at] - rate[at + 1], 1)
        unstopped = jnp.where(rate[-1] > 0, size[-1], size[0]) * jnp.exp(
            jnp.tanh(rate[SIZES:].mean() / self.pace)
        )
        zero = size[at] + share * (size[at + 1] - size[at])
        return self.baseline + jnp.where(crosses.any(), zero, unstopped)

    def quantity(self, name: str) -> Array:
        if name == "doubling_time":
            return np.log(2) / jnp.maximum(self.quantities["max_growth_rate"], _SLACK * self.pace)
        return self.quantities[name] if name in self.quantities else getattr(self, name)


@dataclass(frozen=True)
class Prior:
    """A user's distribution as JSON, which can be compared and saved."""

    text: str

    @classmethod
    def of(cls, name: str, given: Any) -> "Prior":
        problem = InputError(
            f"The prior of {name} must be one of NumPyro's named distributions for one real "
            f"number, such as dist.Normal(85, 8) or dist.LogNormal(0, 1). It is {given!r}."
        )
        if not is_of_one_real_number(given):
            raise problem
        try:
            prior = cls(json.dumps(_spelt(given)))
            sound = 0 < prior.width < np.inf
        except (AttributeError, TypeError, ValueError, NotImplementedError) as error:
            raise problem from error
        if not sound:
            raise problem
        return prior

    @property
    def distribution(self) -> dist.Distribution:
        return _built(json.loads(self.text))

    @property
    def normal(self) -> tuple[float, float] | None:
        """Its mean and its SD, if it is a Normal."""
        name, arguments = json.loads(self.text)
        return (arguments["loc"], arguments["scale"]) if name == "Normal" else None

    @property
    def middle(self) -> float:
        return self.normal[0] if self.normal else _sketch(self)[1]

    @property
    def width(self) -> float:
        """Like an SD."""
        return self.normal[1] if self.normal else (_sketch(self)[2] - _sketch(self)[0]) / 2

    def log_density(self, value: Array) -> Array:
        """Over that at the median. Past a bound it falls steeply, so that a search can return."""
        prior, margin = self.distribution, _SLACK * self.width
        low, high = (
            getattr(prior.support, name, way * np.inf)
            for name, way in [("lower_bound", -1), ("upper_bound", 1)]
        )
        inside = jnp.clip(value, low + margin, high - margin)
        wall = jnp.abs(value - inside) / (10 * margin)
        return prior.log_prob(inside) - prior.log_prob(self.middle) - wall**2 / 2


@cache
def _sketch(prior: Prior) -> list[float]:
    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        draws = prior.distribution.sample(jax.random.key(0), (4000,))
    return np.quantile(np.asarray(draws), [0.16, 0.5, 0.84]).tolist()


def _spelt(given: Any) -> Any:
    if not isinstance(given, dist.Distribution):
        return float(given)
    names = inspect.signature(type(given).__init__).parameters.keys() - {"self", "validate_args"}
    return type(given).__name__, {name: _spelt(getattr(given, name)) for name in sorted(names)}


def _built(spelt: Any) -> Any:
    if not isinstance(spelt, list):
        return spelt
    kind = getattr(dist, spelt[0])
    if not issubclass(kind, dist.Distribution):
        raise InputError(f"{spelt[0]} is no distribution.")
    return kind(**{name: _built(x) for name, x in spelt[1].items()}, validate_args=False)


def _rises(rate: Array) -> Array:
    return jax.nn.relu(jnp.diff(rate)).sum()


def _below_zero(rate: Array) -> Array:
    return jax.nn.relu(-rate).max()


BREACHES = {"decreasing": _rises, "positive": _below_zero}


@dataclass(frozen=True)
class Penalty:
    """A user's function of (u, g), held to what it computes now. A file holds only its name."""

    name: str
    digest: str
    traced: Traced | None = field(default=None, compare=False, repr=False)

    @classmethod
    def of(cls, function: Callable) -> "Penalty":
        name, sizes = getattr(function, "__name__", "your penalty"), np.linspace(0.1, 1, SIZES)
        try:
            traced = Traced(lambda u, g: jnp.asarray(function(u, g), float), sizes, sizes)
        except TypeError as error:
            raise InputError(
                f"The constraint {name} must take (u, g), and be written with jax.numpy: {error}"
            ) from error
        with jax.enable_x64(True):
            tried = np.array([traced(sizes, way * sizes) for way in (1, -1)])
        if tried.ndim != 1 or np.any(tried < 0):
            raise InputError(f"The constraint {name} must return one number, of at least zero.")
        return cls(name, traced.digest, traced)

    def __call__(self, level: Array, rate: Array) -> Array:
        if self.traced is None:
            raise InputError(
                f"This takes your constraint {self.name}, and a file stores no code. Fit the data "
                "again with it, as in binn_ppl.fit(fit.data, constraints=...)."
            )
        return self.traced(level, rate)


def checked_priors(given: Any, names: Iterable[str]) -> tuple[tuple[str, Prior], ...]:
    """From a dict, or from what this returned."""
    priors, names = dict(given), tuple(names)
    for name in priors.keys() - set(names):
        if name in (*OF_THE_NOISE, *OF_THE_CURVE, *OF_A_CULTURE):
            raise InputError(
                f"With these settings, {name} can have no prior. These can: "
                f"{listing(names) or 'none'}. A System takes those of its constants itself."
            )
        raise unknown("quantity", name, names)
    return tuple(
        (k, x if isinstance(x, Prior) else Prior.of(k, x)) for k, x in sorted(priors.items())
    )


def checked_constraints(given: Any) -> tuple[str | Penalty, ...]:
    each = given if isinstance(given, list | tuple) else [] if given is None else [given]
    for one in each:
        if not callable(one) and one not in tuple(BREACHES):
            raise unknown("constraint", one, BREACHES)
    return tuple(x if isinstance(x, str | Penalty) else Penalty.of(x) for x in each)


def log_priors(growth: Growth, priors: Mapping[str, Prior]) -> dict[str, Array]:
    return {name: prior.log_density(growth.quantity(name)) for name, prior in priors.items()}


def log_constraints(growth: Growth, constraints: Iterable[Any], readings: Any) -> list[Array]:
    """A user's penalty is a loss for each reading, as the paper's own is."""
    # Rates are largest where sizes are faint, and an even grid would step over those.
    faint = jnp.geomspace(growth.faintest, growth.most, SIZES)
    fine = jnp.sort(jnp.append(growth.sizes, faint))
    return [
        -((BREACHES[one](growth.law(fine)) / (_SLACK * growth.pace)) ** 2) / 2
        if isinstance(one, str)
        else -readings * one(growth.baseline + growth.sizes, growth.law(growth.sizes))
        for one in constraints
    ]
