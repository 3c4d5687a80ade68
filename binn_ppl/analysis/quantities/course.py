"""One curve at even times, from which the quantities are read."""

from typing import NamedTuple

import numpy as np

from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.paths import only_path
from binn_ppl.compiling import GRID
from binn_ppl.data.growth import GrowthData


class Course(NamedTuple):
    """Rows of one start's level and living size, at even times across the data, or a span.

    Moves of the reading alone are left out. ``smooth`` is False between times that an event parts.
    """

    time: np.ndarray
    level: np.ndarray
    living: np.ndarray
    start: int
    smooth: np.ndarray

    @classmethod
    def of(
        cls, data: GrowthData, curves: Curves, start: int, span: tuple[float, float] | None = None
    ) -> "Course":
        first, last = span or (data.time.min(), data.time.max())
        time = np.linspace(first, last, GRID)
        bare = curves.inputs.background is None
        level = living = (curves.level if bare else curves.living)(time, start)
        if curves.inputs.steps is not None or curves.inputs.process is not None:
            level = living + curves.baseline[:, None]
        elif not bare:
            level = curves.level(time, start)
        along = curves.inputs._replace(
            time=curves.scaling.time_in(time), series=np.full(GRID, start)
        )
        return cls(time, level, living, start, np.diff(along.stretches) == 0)

    def taken(self, curves: Curves) -> "Course":
        """With the wander of the start's own culture, which rates must not see."""
        if (path := only_path(curves, self.start)) is None:
            return self
        wander = self.living * np.expm1(path.joined(self.time))
        return self._replace(level=self.level + wander, living=self.living + wander)

    @property
    def undisturbed(self) -> np.ndarray:
        """True until the first event."""
        return np.logical_and.accumulate(np.append(True, self.smooth))

    def slope(self, rows: np.ndarray) -> np.ndarray:
        """The rate of change of ``rows``, apart from their jumps at events."""
        if self.smooth.all():
            return np.gradient(rows, self.time[1] - self.time[0], axis=1)
        between = np.pad(self.smooth * np.diff(rows) / np.diff(self.time), [(0, 0), (1, 1)])
        sides = np.convolve(self.smooth, [1, 1])
        return (between[:, 1:] + between[:, :-1]) / np.maximum(sides, 1)
