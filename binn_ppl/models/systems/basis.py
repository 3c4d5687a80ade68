"""An unknown function as one hidden layer that is fixed, and the priors of its weights.

The units are a constant; each input and its log; the products of two inputs; and waves. So mass
action, a power law and Lotka-Volterra need a weight or two, and the waves add what those miss.
"""

from dataclasses import dataclass
from functools import cache, cached_property, partial, reduce
from itertools import combinations, product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.models.equations.terms import TIME, Unknown

# The waves span this multiple of the inputs' range, so that they need not be flat at its ends.
_BOX = 1.5
_WAVES, _WAVES_IN_TIME, _WAVES_IN_A_PERIOD = {1: 20, 2: 56, 3: 80}, 56, 12
_MAIN_SCALE, _SWITCHED_OFF = 3.0, 1e-5
_AMPLITUDES = np.geomspace(0.002, 3.0, 9)


@dataclass(frozen=True)
class Basis:
    """The units of one function. ``of_time`` says which of its inputs is the time."""

    of_time: tuple[bool, ...]
    period: float | None
    signed: bool

    @classmethod
    @cache
    def of(cls, of_time: tuple[bool, ...], period: float | None, signed: bool) -> "Basis":
        return cls(of_time, period, signed)

    @cached_property
    def _repeats(self) -> np.ndarray:
        return np.array(self.of_time) & (self.period is not None)

    @cached_property
    def _pairs(self) -> np.ndarray:
        return np.array(list(combinations(range(len(self.of_time)), 2)), int).reshape(-1, 2).T

    @cached_property
    def _orders(self) -> np.ndarray:
        """The slowest waves, along (wave, input). Those in time may be faster."""
        count = _WAVES.get(len(self.of_time), _WAVES[3])
        if self.of_time == (True,):
            count = _WAVES_IN_A_PERIOD if self.period else _WAVES_IN_TIME
        most = count + 1 if len(self.of_time) == 1 else 24 // len(self.of_time)
        ranges = [range(most * (1 + timed)) for timed in self.of_time]
        orders = np.array(list(product(*ranges)))[1:]
        cost = np.sum((orders / np.where(self.of_time, 3, 1)) ** 1.5, axis=1)
        return orders[np.argsort(cost.round(9), kind="stable")[:count]]

    @cached_property
    def _turns(self) -> np.ndarray:
        """Within a period, the orders take turns as sines and cosines."""
        return np.where(self._repeats, (self._orders + 1) // 2, self._orders)

    @property
    def size(self) -> int:
        return 1 + 2 * len(self.of_time) + self._pairs.shape[1] + len(self._orders)

    def coordinates(self, x: Array, low: Any, high: Any, offset: Any) -> Array:
        """Each input as a position from -1 to 1, as a logarithm, and as the waves' angle."""
        position = (2 * x - low - high) / (high - low)
        logs = [jnp.log(value**2 + offset**2) / 2 for value in (x, low, high)]
        angle = np.pi * (position + _BOX) / (2 * _BOX)
        angle = jnp.where(self._repeats, 2 * np.pi * x / (self.period or 1), angle)
        return jnp.stack([position, logs[0] - (logs[1] + logs[2]) / 2, angle])

    def units(self, coordinates: Array) -> Array:
        position, logs, angle = coordinates
        phases = np.pi / 2 * (self._repeats & (self._orders % 2 == 1))
        waves = jnp.cos(self._turns * angle[None] - phases)
        waves = reduce(jnp.multiply, waves.T)
        products = position[self._pairs[0]] * position[self._pairs[1]]
        return jnp.concatenate([jnp.ones(1), position, logs, products, waves])

    def has_logs(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Which inputs are sizes, whose logarithm means something."""
        return (low > -0.01 * high) & ~np.array(self.of_time)

    def scales(self, positive: np.ndarray, side: float, amplitude: float, shape: Any) -> np.ndarray:
        """Prior SDs. A signed function is a sum on the log scale, so it mainly reads logs."""
        logs_lead = positive & self.signed
        linear = np.where(logs_lead, side, _MAIN_SCALE) * ~self._repeats
        logs = np.where(logs_lead, 1.0, side / 5) * positive
        products = (side * (1 if self.signed else 3)) * ~self._repeats[self._pairs].any(axis=0)
        waves = amplitude * shape / np.linalg.norm(shape) * np.sqrt(2)
        scales = np.concatenate([[_MAIN_SCALE], linear, logs, products, waves])
        return np.maximum(scales, _SWITCHED_OFF)

    def opening_scales(self, positive: np.ndarray, roughness: float) -> np.ndarray:
        """A moderately flexible prior, for use until the evidence has been weighed."""
        lengths = np.where(self.of_time, 0.15, 0.8)
        return self.scales(
            positive, 0.3, roughness * (0.5 if any(self.of_time) else 0.15), self._spectrum(lengths)
        )

    @cache  # noqa: B019  There are few bases, and they are kept anyway.
    def candidates(self, positive: tuple[bool, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The priors that a fit averages over, and the log of its belief in each beforehand."""
        grid = list(product((0.003, 0.1, 1.0), _AMPLITUDES, self._shapes))
        scales = np.array([self.scales(np.array(positive), *candidate) for candidate in grid])
        return scales, np.array([-amplitude for _, amplitude, _ in grid])

    @cached_property
    def _frequencies(self) -> np.ndarray:
        return self._turns * np.where(self._repeats, np.pi, np.pi / (2 * _BOX))

    def _spectrum(self, lengths: np.ndarray) -> np.ndarray:
        """Of a Matern process with these length scales, in half-widths of each input's range."""
        return (1 + np.sum((self._frequencies * lengths) ** 2, axis=1) / 7) ** -2.5

    @cached_property
    def _shapes(self) -> list[np.ndarray]:
        """Smooth or rough; in all inputs or in one; and in time, also about one frequency."""
        count, timed = len(self.of_time), np.where(self.of_time, 0.3, 1.0)
        reads = [np.ones(count), *(1 + 30 * (1 - np.eye(count)) if count > 1 else [])]
        lengths = (0.12, 0.25, 0.5, 1.0, 2.0, 4.0) if count == 1 else (0.4, 1.0, 2.5)
        shapes = [self._spectrum(length * only * timed) for length, only in product(lengths, reads)]
        if self.of_time == (True,) and not self.period:
            for centre in np.geomspace(5, 50, 10):
                apart = (self._frequencies[:, 0] - centre) / (1 + 0.12 * centre)
                shapes.append((1 + apart**2 / 7) ** -2.5)
        return shapes


def basis_of(function: Unknown) -> Basis:
    of_time = tuple(name in TIME for name in function.inputs)
    return Basis.of(of_time, function.period, bool(function.sign))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def weighted(basis: Basis, weights: Array, coordinates: Array) -> Array:
    """The sum of the units."""
    return basis.units(coordinates) @ weights


@weighted.defjvp
def _weighted_jvp(basis: Basis, primals: Any, tangents: Any) -> tuple[Array, Array]:
    # Summing over the units first spares a Jacobian from carrying a tangent for each of them.
    weights, coordinates = primals
    units, backwards = jax.vjp(basis.units, coordinates)
    return units @ weights, units @ tangents[0] + jnp.vdot(backwards(weights)[0], tangents[1])
