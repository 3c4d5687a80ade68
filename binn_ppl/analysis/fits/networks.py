"""A growth fit under the paper's preset."""

from functools import cached_property

import numpy as np
from jax import Array

from binn_ppl.analysis.checks.growth import network_flags
from binn_ppl.analysis.curves import simulation
from binn_ppl.analysis.fits.growth import FittedGrowth, Times
from binn_ppl.analysis.quantities.networks import CurveQuantities
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.models import evaluation
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings


def _rate(sites: Params, inputs: Inputs, settings: Settings, _: Array, size: Array) -> Array:
    return evaluation.law(sites, inputs, settings)(size)


class FittedNetworks(FittedGrowth):
    def _checked(self) -> dict[str, str]:
        return network_flags(self.data, self.curves, self.values)

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        return self._rows(self.process_sd)

    @property
    def process_sd(self) -> Quantity:
        return Quantity(np.zeros(self.curves.count), "taken to be zero")

    def along(self, start: int, span: Times = None) -> CurveQuantities:
        return CurveQuantities(self.data, self.curves, self.values, start, span)

    def growth_quantities(self, start: int, span: Times = None) -> dict[str, Quantity]:
        return self.along(start, span).found(self.flags)

    @cached_property
    def time_of_fastest_growth(self) -> float:
        along = self.along(self.values.typical_start)
        return float(along.time[along.fastest.at])

    def simulated(self, time: np.ndarray, u0: float | None, start: int) -> np.ndarray:
        curves, first = self.curves, self.data.time.min() if u0 is None else time.min()
        levels = self.first_level(None) if u0 is None else np.full(curves.count, u0)
        # As in the paper, all members set out from their mean.
        levels = np.full_like(levels, levels.mean()) if curves.settings.ensemble else levels
        return simulation.simulate(curves, time, first, levels, (_rate, curves.rows, curves.inputs))
