"""Synthetic scratch assays with a known answer. SciPy solves them, and not the model's solver."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from binn_ppl.data.growth import GrowthData, Source

_FINE_CELLS = 380


@dataclass(frozen=True)
class ScratchAssay:
    """Cells in strips of 50 micrometres, counted every 12 hours as they close a scratch.

    Attributes
    ----------
    diffusivity, growth_law, activity
        D(u) in square micrometres an hour, g(u) per hour, and a(t).
    seeding
        The count in a strip at the start, away from the scratch.
    sigma0, alpha
        The noise law.
    patchiness
        By what share the counts of a replicate wander about the equation, in patches that last.
    strays
        How many loose cells settle in a strip in an hour.
    """

    diffusivity: Callable[[np.ndarray], np.ndarray] = lambda u: 200 + 1200 * (u / 120) ** 2
    growth_law: Callable[[np.ndarray], np.ndarray] = lambda u: 0.06 * (1 - u / 120)
    activity: Callable[[float], float] = lambda t: 1.0
    seeding: float = 45.0
    sigma0: float = 0.6
    alpha: float = 0.5
    patchiness: float = 0.0
    times: np.ndarray = field(default_factory=lambda: np.arange(0.0, 49, 12))
    positions: np.ndarray = field(default_factory=lambda: np.arange(25.0, 1900, 50))
    strays: float = 0.0

    def solution(self, start: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The counts without noise.

        Parameters
        ----------
        start
            The first profile, as a function of the position.

        Returns
        -------
        numpy.ndarray
            Along (time, position).

        Examples
        --------
        >>> binn_ppl.datasets.ScratchAssay().solution(lambda x: 50.0 * (x < 900))
        """
        from scipy.integrate import solve_ivp

        width = (self.positions[0] + self.positions[-1]) / _FINE_CELLS
        cells = width * (np.arange(_FINE_CELLS) + 0.5)

        def change(time: float, size: np.ndarray) -> np.ndarray:
            size = np.maximum(size, 0)
            flux = self.diffusivity((size[1:] + size[:-1]) / 2) * np.diff(size) / width**2
            spread = np.diff(flux, prepend=0, append=0)
            return self.activity(time) * (spread + size * self.growth_law(size)) + self.strays

        span, options = self.times[[0, -1]], {"lband": 1, "uband": 1, "rtol": 1e-6, "atol": 1e-6}
        solved = solve_ivp(change, span, start(cells), "LSODA", self.times, **options)
        return np.array([np.interp(self.positions, cells, row) for row in solved.y.T.clip(0)])

    def sample(self, replicates: int = 3, *, seed: int = 0) -> GrowthData:
        """Each replicate has a scratch of its own width and place, in a lawn that is not even.

        Parameters
        ----------
        replicates
            How many series.
        seed
            One seed gives one result.

        Returns
        -------
        GrowthData

        Examples
        --------
        >>> binn_ppl.datasets.ScratchAssay(seeding=60, strays=0.1).sample(2)
        """
        draw, values = np.random.default_rng(seed), []
        for _ in range(replicates):
            size = self.solution(self._scratch(draw))
            steps = np.array([_patches(draw)(self.positions) for _ in self.times[1:]])
            wander = np.cumsum([0 * steps[0], *steps], axis=0) / np.sqrt(len(steps))
            size *= np.exp(self.patchiness * wander)
            values.append(draw.normal(size, self.sigma0 * np.maximum(size, 0.1) ** self.alpha))
        series, time, position = np.meshgrid(
            1 + np.arange(replicates), self.times, self.positions, indexing="ij"
        )
        source = Source("time", "cells", "h", position_name="position (um)")
        return GrowthData(
            time.ravel(), np.ravel(values), series.ravel(), position=position.ravel(), source=source
        )

    def _scratch(self, draw: np.random.Generator) -> Callable[[np.ndarray], np.ndarray]:
        middle, half, edge = draw.normal([950, 230, 30], [30, 20, 4])
        lawn, patches = self.seeding * draw.lognormal(0, 0.08), _patches(draw)
        return lambda x: (
            lawn * np.exp(0.08 * patches(x)) * (1 + np.tanh((np.abs(x - middle) - half) / edge)) / 2
        )


def _patches(draw: np.random.Generator) -> Callable[[np.ndarray], np.ndarray]:
    """A random function with an SD of 1, which changes over about 150 micrometres."""
    waves, phases = draw.normal(0, 1 / 150, 30), draw.uniform(0, 2 * np.pi, 30)
    return lambda x: np.sqrt(2 / 30) * np.cos(x[:, None] * waves + phases).sum(axis=1)
