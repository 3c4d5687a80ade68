"""A growth fit whose curves come from the model's parts: the paper's, or one of formats 1 to 3."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from binn_ppl.analysis.checks.growth import network_flags
from binn_ppl.analysis.curves import simulation
from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.fitted_values import of_series
from binn_ppl.analysis.curves.paths import gained, wandered
from binn_ppl.analysis.fits.growth import FittedGrowth, Times
from binn_ppl.analysis.quantities.course import Course
from binn_ppl.analysis.quantities.growth import growth_quantities, process_quantity
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.analysis.quantities.rates import fastest_growth
from binn_ppl.models.part import required


class FittedNetworks(FittedGrowth):
    def _checked(self) -> dict[str, str]:
        return network_flags(self.data, self.curves, self.values)

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        return self._rows(process_quantity(self.curves))

    @property
    def declines(self) -> bool:
        return self.curves.inputs.loss is not None

    @property
    def counts_its_series(self) -> bool:
        return "spreads" in self.estimate.stats

    @property
    def is_undisturbed(self) -> bool:
        return self.curves.inputs.legs is None and self.curves.inputs.steps is None

    def growth_quantities(self, start: int, span: Times = None) -> dict[str, Quantity]:
        """The quantities of one start's curve, with any rival's share of the draws."""
        found = growth_quantities(self.data, self.curves, self.values, self.flags, start, span)
        if self.rival is None:
            return found
        for name, other in self.rival.growth_quantities(start, span).items():
            if (rows := found[name].rows) is not None and other.rows is not None:
                own = self._averaged(required(found[name].compared), required(other.compared))
                found[name] = found[name]._replace(
                    rows=self._averaged(rows, other.rows), own_rows=own
                )
        return found

    @property
    def time_of_fastest_growth(self) -> float:
        """When the typical curve has the size at which its largest rate is read."""
        course = Course.of(self.data, self.curves, self.values.typical_start)
        return float(course.time[fastest_growth(self.curves, self.values, course).at])

    def of(self, start: int) -> "FittedNetworks":
        """The same fit, with the law, the baseline and the support of one series."""
        if (curves := self.curves.of(start)) is self.curves:
            return self
        own = copy(self)
        own.curves, own.values = curves, of_series(self.values, curves)
        own.rival = self.rival and self.rival.of(start)
        return own

    def first_level(self, series: Any) -> np.ndarray:
        first, start = self.data.time.min(keepdims=True), self.start_of(series)
        wander = gained(self.curves, first, start, self.culture_of(series))
        return (self.curves.level(first, start) + wander)[:, 0]

    def simulated(self, time: np.ndarray, u0: float | None, start: int) -> np.ndarray:
        def solved(curves: Curves) -> np.ndarray:
            if u0 is None:
                first, living = _fitted_start(curves, self.data.time.min(), start)
            else:
                first, living = time.min(), u0 - curves.baseline
                living = living if curves.inputs.background is None else living.clip(1e-300)

            def grown(at: np.ndarray) -> np.ndarray:
                return simulation.simulate(curves, at, first, living[:, None], u0 is None)[:, 0]

            wander: Any = 0.0
            if curves.inputs.process is not None:
                since = self.data.time.min() if u0 is None else first
                wander = wandered(curves, time, grown, since, lagging=u0 is None)
            return curves.baseline[:, None] + grown(time) * np.exp(wander)

        return self.rows(solved)


def _fitted_start(curves: Curves, first: float, start: int) -> tuple[float, np.ndarray]:
    """The time, and rows of the size, from which a simulation sets out by default."""
    if (anchors := curves.inputs.anchors) is None:
        levels = curves.level(np.array([first]))[:, 0]
        # As in the paper, all members set out from their mean.
        return first, np.full_like(levels, levels.mean()) if curves.settings.ensemble else levels
    # The same solution as from the first time, but well conditioned even after a long lag.
    time = curves.scaling.time_out([anchors.time[0 if curves.varies else start]])
    sizes = curves.grown(np.append(time, first) if curves.inputs.process else time, start)
    # After much wandering, a draw's anchor may lie past its plateau. The first size is then surer.
    surer = int(np.log(np.maximum(sizes, 1e-300)).std(axis=0).argmin())
    return (time[0], first)[surer], sizes[:, surer]
