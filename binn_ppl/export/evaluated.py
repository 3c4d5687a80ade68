"""A growth fit from its evaluated draws alone, as it opens once its model is no longer ours."""

from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np

from binn_ppl.analysis.curves.culture import between, bridged
from binn_ppl.analysis.curves.draws import NEW, Sampled
from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.fitted_values import FittedValues
from binn_ppl.analysis.fits.fitted import REFIT
from binn_ppl.analysis.fits.growth import FittedGrowth, Times
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import InputError
from binn_ppl.export.sections import Arrays, estimate_from, record_from, section
from binn_ppl.export.tabulating import FACTS, Table
from binn_ppl.inference.posterior.laplace import lasting_normals
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.settings import Settings

# A simulation's step in e-folding times, and the most of them.
_STEP, _MOST_STEPS = 0.1, 1000


class TabulatedCurves(Curves):
    arrays: Arrays
    series: int

    def of(self, start: int) -> "TabulatedCurves":
        own = copy(self)
        own.series = start
        return own

    def _table(self, name: str) -> Table:
        return record_from(self.arrays, Table, name)

    @property
    def own(self) -> np.ndarray:
        return self.arrays[f"series.{self.series}"].astype(float)

    @property
    def baseline(self) -> np.ndarray:
        return self.own[0]

    def law(self, size: np.ndarray) -> np.ndarray:
        faster, larger = self.own[2:4, :, None]
        return faster * self._table("law").at(np.log(np.maximum(size / larger, 1e-300)), 3)

    def rate(self, level: np.ndarray) -> np.ndarray:
        return self.law(level - self.baseline[:, None])

    def sd(self, level: np.ndarray, state: Any = 0) -> np.ndarray:
        return self._table("sd").at(level, 1)

    def level(self, time: np.ndarray, start: Any = None, state: Any = 0) -> np.ndarray:
        """After the last reading the law goes on, and so does any loss."""
        time, start = np.broadcast_arrays(time, self.series if start is None else start)
        found = np.empty((self.count, len(time)))
        for own in np.unique(start).tolist():
            at, name, scaled = start == own, f"level.{own}", self.scaling.time_in(time)
            background, size = (self._table(f"{name}.{x}") for x in ("background", "living"))
            bridge = self.arrays[f"{name}.sd"], self.settings.seed
            level = between(size.grid, background.draws, scaled[at])
            level += np.exp(bridged(size.grid, size.draws, scaled[at], *bridge))
            curves = self.of(self.series if own == NEW else own)
            ahead = time[at] - self.scaling.time_out(size.grid[-1])
            (grown, living, rate), ahead = curves.own[4:, :, None], ahead.clip(0)
            onward = (
                curves.solved(ahead, grown) / grown * np.exp((rate - curves.law(grown)) * ahead)
            )
            found[:, at] = self.scaling.value_out(level) + living * (onward - 1)
        return found

    def solved(self, elapsed: np.ndarray, size: np.ndarray) -> np.ndarray:
        """The law's solution from a column of sizes, by Heun's steps, with any process noise."""
        step = max(_STEP * self.scaling.time_unit, elapsed.max() / _MOST_STEPS)
        times, sizes = np.union1d(np.arange(0, elapsed.max(), step), np.append(elapsed, 0)), [size]
        shocks = lasting_normals([self.settings.seed, 8], (len(times), self.count, 1))
        sd = self.wanders * self.arrays["quantities.process_sd"][:, None]
        for step, shock in zip(np.diff(times), shocks, strict=False):
            rate, moved = self.law(sizes[-1]), sizes[-1] * np.exp(sd * step**0.5 * shock)
            sizes.append(moved * np.exp(step * (rate + self.law(moved * np.exp(step * rate))) / 2))
        return np.hstack(sizes)[:, np.searchsorted(times, elapsed)]


class EvaluatedGrowth(FittedGrowth):
    """What would take the model itself asks for a refit."""

    _evaluator = TabulatedCurves
    curves: TabulatedCurves

    def __init__(
        self, data: GrowthData, settings: Settings, arrays: Arrays, details: dict[str, Any]
    ) -> None:
        own, self.facts = section(arrays, "evaluated"), details["evaluated"]
        shared = {k: x for k, x in arrays.items() if not k.startswith("culture.")}
        estimate = estimate_from(shared, details["problems"], settings)
        estimate = estimate._replace(draws=section(own, "sites"))
        super().__init__(data, settings, Scaling(**details["scaling"]), estimate, details["flags"])
        values = {name: x if x.ndim else x.item() for name, x in section(own, "values").items()}
        self.values = FittedValues(**values | {"support": tuple(values["support"])})  # type: ignore[arg-type]
        self.curves.arrays, self.curves.series = own, self.values.typical_start
        self.curves.varies, self.curves.wanders = self.facts["varies"], self.facts["wanders"]
        self.quantities = self._saved("quantities")
        vars(self).update({name: self.facts[name] for name in FACTS})

    def _saved(self, kind: str) -> dict[str, Quantity]:
        rows = section(self.curves.arrays, kind)
        return {name: Quantity(rows.get(name), *words) for name, words in self.facts[kind].items()}

    def growth_quantities(self, start: int, span: Times = None) -> dict[str, Quantity]:
        raise InputError(REFIT)

    def model_args(self) -> tuple[Any, Settings]:
        raise InputError(REFIT)

    def of(self, start: int) -> "EvaluatedGrowth":
        own = copy(self)
        own.curves = self.curves.of(start)
        return own

    def events(self) -> Iterator[tuple[Any, ...]]:
        for k, (time, kind, *rest) in enumerate(self.facts["events"]):
            yield time, kind, self.curves.arrays.get(f"amount.{k}"), *rest

    def spreads(self) -> dict[str, Quantity]:
        return self._saved("spreads")

    def factors(self, start: int) -> dict[str, np.ndarray]:
        return dict(zip(["start", "rate", "size"], self.curves.of(start).own[1:4], strict=True))

    def predicted(self, time: np.ndarray, series: Any, state: int, count: int) -> Sampled:
        new = series is None and self.values.start.max() > 0
        readings = self.curves.readings(time, NEW if new else self.start_of(series))
        draws = self.new_readings(*readings, state, count)
        return Sampled(np.median(self.levels(time, series), axis=0), draws)

    def simulated(self, time: np.ndarray, u0: float | None, start: int) -> np.ndarray:
        if u0 is None:
            raise InputError(REFIT)
        baseline = self.curves.baseline[:, None]
        return baseline + self.curves.solved(time - time.min(), np.maximum(u0 - baseline, 1e-300))
