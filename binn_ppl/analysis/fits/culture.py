"""A growth fit under the default preset."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from binn_ppl.analysis.checks.culture import culture_flags
from binn_ppl.analysis.curves import culture_readings
from binn_ppl.analysis.curves.culture import CultureCurves
from binn_ppl.analysis.curves.culture_events import events_of
from binn_ppl.analysis.curves.draws import NEW, Sampled, median
from binn_ppl.analysis.curves.fitted_values import FittedValues
from binn_ppl.analysis.fits.growth import FittedGrowth, Times
from binn_ppl.analysis.quantities.culture import Course, process_quantity, quantities_of
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.inference.culture.posterior import STRATA
from binn_ppl.models.culture.model import CultureInputs, sites_of
from binn_ppl.models.culture.points import TYPICAL
from binn_ppl.models.culture.priors import OWN
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings


class FittedCulture(FittedGrowth):
    """Every number is a function of the draws of `CultureCurves`."""

    _evaluator = CultureCurves
    curves: CultureCurves

    def _checked(self) -> dict[str, str]:
        return culture_flags(self.data, self.curves, self.values)

    @cached_property
    def values(self) -> FittedValues:
        return culture_readings.values_of(self.curves)

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        return self._rows(process_quantity(self.curves))

    def growth_quantities(self, start: int, span: Times = None) -> dict[str, Quantity]:
        curves = self.curves.of(start)
        return quantities_of(self.data, curves, self.values, self.flags, span or self.span(start))

    def of(self, start: int) -> "FittedCulture":
        if (curves := self.curves.of(start)) is self.curves:
            return self
        own = copy(self)
        own.curves, own.values = curves, culture_readings.values_of(curves)
        return own

    @cached_property
    def declines(self) -> bool:
        return self.quantities["max_decline_rate"].rows is not None

    @cached_property
    def counts_its_series(self) -> bool:
        return self.curves.has_replicates and bool(self.settings.effects)

    @cached_property
    def time_of_fastest_growth(self) -> float:
        course = Course.of(self.curves, self.span(0))
        # The rate of a culture too faint to see is the law's guess, so the mark is put past that.
        seen = median(course.living) >= min(self.values.living_support[0], course.living.max())
        return float(course.time[np.where(seen, median(course.rate), -np.inf).argmax()])

    def levels(self, time: np.ndarray, series: Any, state: int = 0) -> np.ndarray:
        return self.curves.level(time, self.start_of(series))

    def predicted(self, time: np.ndarray, series: Any, state: int, count: int) -> Sampled:
        start = self.start_of(series)
        levels = self.curves.level(
            time, NEW if series is None and self.curves.has_replicates else start
        )
        draws = culture_readings.new_readings(self.curves, levels, self.curves.sd(levels), count)
        return Sampled(median(self.curves.level(time, start)), draws)

    def events(self) -> Iterator[tuple[Any, ...]]:
        return events_of(self.data, self.curves)

    def spreads(self) -> dict[str, Quantity]:
        curves, found = self.curves, {}
        for name in self.settings.effects * curves.has_replicates:
            rows = curves.drift() if name == "drift" else curves.spread(name)
            shown = curves.shown["process" if name == "drift" else name]
            found[name] = Quantity(rows, bound="" if shown else "upper")
        return found

    def factors(self, start: int) -> dict[str, np.ndarray]:
        own = np.exp(self.curves.effects(start) - self.curves.effects(TYPICAL))
        return dict(zip(OWN, own.T, strict=True))

    def simulated(self, time: np.ndarray, u0: float | None, start: int) -> np.ndarray:
        size = None if u0 is None else np.maximum(u0 - self.curves.baseline, 1e-300)
        return self.curves.simulated(time, size)

    def readings(self, kind: Any, rows: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        of = culture_readings.integrated if kind == "integrated" else culture_readings.at_readings
        levels, sds = of(self.curves)
        if kind == "forecasts" and (forecast := self.values.forecast) is not None:
            levels, sds = (
                np.broadcast_to(np.asarray(x), levels.shape)
                for x in (forecast, self.values.forecast_sd)
            )
        return (levels, sds) if rows is None else (levels[:, rows], sds[:, rows])

    def new_readings(
        self, levels: np.ndarray, sds: np.ndarray, state: Any, count: int = 1
    ) -> np.ndarray:
        return culture_readings.new_readings(self.curves, levels, sds, count)

    def log_likelihood(self, levels: np.ndarray, sds: np.ndarray) -> np.ndarray:
        return culture_readings.log_likelihood(self.curves, self.curves.draws.noise, levels, sds)

    def model_args(self) -> tuple[CultureInputs, Settings]:
        """The mixture's weights are such that the posterior gives each stratum its share."""
        posterior = self.curves.posterior
        log_weights = np.log(np.diff(STRATA)) - posterior.modes.log_evidence
        inputs = CultureInputs.of(
            posterior.well, posterior.nodes, log_weights, posterior.middle.state
        )
        return inputs, self.settings

    @property
    def params(self) -> Params:
        curves, (inputs, settings) = self.curves, self.model_args()
        draws = curves.draws
        return sites_of(
            draws.coefficients, curves.steps(), draws.noise, draws.beyond, inputs, settings
        )
