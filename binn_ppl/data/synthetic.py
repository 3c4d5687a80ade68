"""Synthetic growth curves with power-law noise, and the paper's three examples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from binn_ppl.data.growth import GrowthData
from binn_ppl.data.laws import Gompertz, GrowthLaw, Logistic, Richards
from binn_ppl.errors import InputError


@dataclass(frozen=True)
class Truth:
    """A known growth law, start and noise law, from which to draw data.

    Examples
    --------
    >>> law = binn_ppl.laws.Logistic(r=0.08, K=10)
    >>> truth = binn_ppl.datasets.Truth(law, u0=0.1, sigma0=0.2, alpha=1)
    """

    law: GrowthLaw
    u0: float = 0.1
    sigma0: float = 0.1
    alpha: float = 0.0

    def __post_init__(self) -> None:
        if not (self.u0 > 0 and self.sigma0 >= 0):
            raise InputError("u0 must be positive, and sigma0 must not be negative.")

    def trajectory(self, t: ArrayLike) -> np.ndarray:
        """The size without noise, from ``u0`` at time 0.

        Parameters
        ----------
        t
            The times.

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        >>> truth.trajectory([10, 20])
        """
        return self.law.solution(t, self.u0)

    def growth_law(self, u: ArrayLike) -> np.ndarray:
        """The per-capita growth rate.

        Parameters
        ----------
        u
            The sizes.

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        >>> truth.growth_law([1, 5])
        """
        return self.law.rate(u)

    def noise_sd(self, u: ArrayLike) -> np.ndarray:
        """sigma0 |u|^alpha.

        Parameters
        ----------
        u
            The sizes.

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        >>> truth.noise_sd([1, 5])
        """
        return self.sigma0 * np.abs(np.asarray(u, float)) ** self.alpha

    def sample(
        self,
        time: ArrayLike | None = None,
        *,
        replicates: int = 10,
        clip: bool = True,
        seed: int = 0,
    ) -> GrowthData:
        """Draw noisy replicates.

        Parameters
        ----------
        time
            The times. By default, the paper's 26 from 0 to 100.
        replicates
            How many series.
        clip
            Whether negative values become zero, as in the paper.
        seed
            One seed gives one result.

        Returns
        -------
        GrowthData

        Examples
        --------
        >>> truth.sample(range(0, 100, 10), replicates=3)
        """
        if replicates < 1:
            raise InputError(f"replicates must be at least 1, not {replicates}.")
        times = np.linspace(0, 100, 26) if time is None else np.asarray(time, float)
        level = np.tile(self.trajectory(times), replicates)
        value = np.random.default_rng(seed).normal(level, self.noise_sd(level))
        return GrowthData(
            np.tile(times, replicates),
            np.maximum(value, 0) if clip else value,
            np.repeat(np.arange(replicates), len(times)),
        )


PAPER_EXAMPLES = {
    "logistic": Truth(Logistic(r=0.08, K=10), sigma0=0.1, alpha=0.0),
    "gompertz": Truth(Gompertz(r=0.05, K=10), sigma0=0.05, alpha=0.5),
    "richards": Truth(Richards(r=0.06, K=10, nu=2), sigma0=0.2, alpha=1.0),
}
