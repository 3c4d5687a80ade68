"""Classical growth laws: the per-capita rate g(u), and the solution of du/dt = u g(u)."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp

from binn_ppl.errors import InputError


class GrowthLaw:
    """A known law. Subclass it and write `rate` to simulate a law of your own."""

    def rate(self, u: ArrayLike) -> np.ndarray:
        """The per-capita growth rate g(u)."""
        raise NotImplementedError

    def solution(self, t: ArrayLike, u0: float) -> np.ndarray:
        """The size at times ``t >= 0``, from ``u0`` at time 0."""
        times = np.asarray(t, float)
        solved = solve_ivp(
            lambda _, log_u: self.rate(np.exp(log_u)),
            (0.0, max(times.max(), 1e-12)),
            [np.log(u0)],
            method="DOP853",
            rtol=1e-10,
            atol=1e-12,
            dense_output=True,
        )
        return np.exp(solved.sol(times.ravel())[0]).reshape(times.shape)


@dataclass(frozen=True)
class _Saturating(GrowthLaw):
    r: float
    K: float

    def __post_init__(self) -> None:
        for field in fields(self):
            if not 0 < getattr(self, field.name) < np.inf:
                raise InputError(f"{field.name} must be a positive number in {self}.")


@dataclass(frozen=True)
class Exponential(GrowthLaw):
    """g(u) = r."""

    r: float

    def rate(self, u: ArrayLike) -> np.ndarray:
        return np.full(np.shape(u), self.r, float)

    def solution(self, t: ArrayLike, u0: float) -> np.ndarray:
        return u0 * np.exp(self.r * np.asarray(t))


@dataclass(frozen=True)
class Logistic(_Saturating):
    """g(u) = r (1 - u / K)."""

    def rate(self, u: ArrayLike) -> np.ndarray:
        return self.r * (1 - np.asarray(u) / self.K)

    def solution(self, t: ArrayLike, u0: float) -> np.ndarray:
        return self.K / (1 + (self.K / u0 - 1) * np.exp(-self.r * np.asarray(t)))


@dataclass(frozen=True)
class Gompertz(_Saturating):
    """g(u) = r log(K / u)."""

    def rate(self, u: ArrayLike) -> np.ndarray:
        return self.r * np.log(self.K / np.asarray(u))

    def solution(self, t: ArrayLike, u0: float) -> np.ndarray:
        return self.K * np.exp(np.log(u0 / self.K) * np.exp(-self.r * np.asarray(t)))


@dataclass(frozen=True)
class Richards(_Saturating):
    """g(u) = r (1 - (u / K)^nu). As nu goes to 0 with r nu fixed, it tends to Gompertz."""

    nu: float

    def rate(self, u: ArrayLike) -> np.ndarray:
        return self.r * (1 - (np.asarray(u) / self.K) ** self.nu)

    def solution(self, t: ArrayLike, u0: float) -> np.ndarray:
        decay = np.exp(-self.nu * self.r * np.asarray(t))
        return self.K * (1 + ((self.K / u0) ** self.nu - 1) * decay) ** (-1 / self.nu)
