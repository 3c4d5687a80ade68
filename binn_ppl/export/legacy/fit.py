"""A growth fit of formats 1 to 3."""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.analysis.curves import simulation
from binn_ppl.analysis.curves.draws import NEW, Sampled
from binn_ppl.analysis.curves.fitted_values import FittedValues
from binn_ppl.analysis.fits.fitted import REFIT
from binn_ppl.analysis.fits.growth import Times
from binn_ppl.analysis.fits.networks import FittedNetworks
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import InputError
from binn_ppl.export.legacy import equations, outputs
from binn_ppl.export.legacy.curves import OldCurves
from binn_ppl.export.legacy.equations import Terms
from binn_ppl.export.legacy.paths import Path, process_sds, wandered
from binn_ppl.export.legacy.quantities import OldQuantities
from binn_ppl.export.legacy.values import of_series, values_of
from binn_ppl.inference.corrections import model_average
from binn_ppl.models.culture.points import TYPICAL
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings
from binn_ppl.models.space.lag import end_and_width


def _rate(sites: Params, terms: Terms, _: Settings, time: Array, size: Array) -> Array:
    rate = sites["faster"] * equations.law(sites, terms, jnp.log(size))
    if "lag" not in terms:
        return rate
    end, width = end_and_width(equations.lag_of(terms), sites["lag"], jnp)
    return rate * jax.nn.sigmoid((time - end) / width)


class OldGrowth(FittedNetworks):
    """A ``rival`` has the other hypothesis about the baseline, and supplies a share of the rows."""

    curves: OldCurves

    def __init__(
        self, data: GrowthData, curves: OldCurves, flags: dict[str, str], rival: Any = None
    ) -> None:
        super().__init__(data, curves.given, curves.scaling, curves.estimate, flags)
        self.curves, self.rival, self.terms = curves, rival, curves.terms
        self._path: Path | None = None

    def forget(self) -> None:
        for fit in filter(None, (self, self.rival)):
            fit.curves.forget()
            fit._path = None  # noqa: SLF001

    def rows(self, of: Callable[[Any], np.ndarray]) -> np.ndarray:
        return self._of_both(lambda fit: of(fit.curves))

    def _of_both(self, of: Callable[["OldGrowth"], np.ndarray]) -> np.ndarray:
        return of(self) if self.rival is None else self._averaged(of(self), of(self.rival))

    def _averaged(self, rows: Any, others: Any) -> np.ndarray:
        return model_average(rows, others, float(self.rival.estimate.stats["belief"]))

    def path(self, culture: int) -> Path:
        if (path := self._path) is None or path.culture != culture:
            path = self._path = Path.of(self.curves, culture)
        return path

    def paths(self) -> Iterator[Path]:
        return map(self.path, np.unique(self.terms.get("process", {}).get("culture", [])))

    @cached_property
    def values(self) -> FittedValues:
        return values_of(self.data, self.curves, self.paths()) if self.terms else super().values

    def of(self, start: int) -> "OldGrowth":
        if (curves := self.curves.of(start)) is self.curves:
            return self
        own = copy(self)
        own.curves, own.values = curves, of_series(self.values, curves)
        own.rival = self.rival and self.rival.of(start)
        return own

    def along(self, start: int, span: Times = None) -> OldQuantities:
        cultures = self.terms.get("process", {}).get("culture")
        own = np.unique([] if cultures is None else cultures[self.estimate.inputs.series == start])
        path = self.path(int(own[0])) if len(own) == 1 else None
        return OldQuantities(self.data, self.curves, self.values, start, span, path)

    def growth_quantities(self, start: int, span: Times = None) -> dict[str, Quantity]:
        found = super().growth_quantities(start, span)
        for name, other in self.rival.growth_quantities(start, span).items() if self.rival else ():
            if (own := found[name]).rows is not None and other.rows is not None:
                found[name] = own._replace(
                    rows=self._averaged(own.rows, other.rows),
                    own_rows=self._averaged(own.compared, other.compared),
                )
        return found

    @property
    def process_sd(self) -> Quantity:
        curves, unit = self.curves, np.sqrt(self.scaling.time_unit)
        if curves.wanders:
            note = "of the log of the size, per root unit of time"
            return Quantity(process_sds(curves) / unit, note)
        if (hidden := self.estimate.stats.get("hidden_process")) is None:
            return super().process_sd
        # Just over half are zero, and so are the estimate and the lower end.
        rows = np.quantile(hidden, np.linspace(0, 1, (curves.count - 1) // 2)) / unit
        note = "none found; this much could go unseen"
        return Quantity(np.pad(rows, (curves.count - len(rows), 0)), note)

    @cached_property
    def declines(self) -> bool:
        return "loss" in self.terms

    @cached_property
    def counts_its_series(self) -> bool:
        return "spreads" in self.estimate.stats

    def events(self) -> Iterator[tuple[Any, ...]]:
        return outputs.events(self.data, self.curves)

    def spreads(self) -> dict[str, Quantity]:
        if not self.counts_its_series:
            return {}
        curves, found = self.curves, {}
        for name, draws in outputs.spreads(self.data, curves).items():
            rows = np.append([np.median(draws) * curves.varies] * curves.has_mode, draws)
            found[name] = Quantity(rows, bound="" if curves.varies else "upper")
        if self.estimate.stats.get("revision", 0) >= 2:
            factor = outputs.drift_factor(self.data, curves, self.values.typical_start)
            found["drift"] = Quantity(factor * required(self.process_sd.rows))
        return {name: found[name] for name in self.settings.effects}

    def factors(self, start: int) -> dict[str, np.ndarray]:
        own = np.exp(self.curves.effects(start) - self.curves.effects(TYPICAL))
        return dict(zip(outputs.NAMED, own.T[:3], strict=False))

    def _culture(self, series: Any) -> int | None:
        """None stands for the only one, or else for no path at all."""
        names = np.unique(self.data.series).tolist()
        return names.index(series) if series is not None else 0 if len(names) == 1 else None

    def _gained(self, time: np.ndarray, start: int, culture: int | None) -> np.ndarray | float:
        """Rows of what the wander of ``culture`` adds. A `NEW` one wanders afresh in every draw."""
        if (process := self.terms.get("process")) is None or culture is None:
            return 0.0
        if culture == NEW:
            grown, since = partial(self.curves.grown, start=start), process["origin"]
            wander = wandered(self.curves.of(start), time, grown, self.scaling.time_out([since])[0])
        else:
            wander = self.path(culture).wander(time)
        return self.curves.living(time, start) * np.expm1(wander)

    def _level(self, time: np.ndarray, start: int, culture: int | None) -> np.ndarray:
        return self.curves.level(time, start) + self._gained(time, start, culture)

    def levels(self, time: np.ndarray, series: Any, state: int = 0) -> np.ndarray:
        given = time, self.start_of(series), self._culture(series)
        return self._of_both(lambda fit: fit._level(*given))  # noqa: SLF001

    def first_level(self, series: Any) -> np.ndarray:
        first = self.data.time.min(keepdims=True)
        return self._level(first, self.start_of(series), self._culture(series))[:, 0]

    def newcomers(self, time: np.ndarray) -> np.ndarray:
        return self._level(time, NEW, NEW)

    def predicted(self, time: np.ndarray, series: Any, state: int, count: int) -> Sampled:
        curves, culture = self.curves, self._culture(series)
        start = NEW if series is None and curves.varies else self.start_of(series)
        rows, sds = curves.readings(time, start)
        if "process" in self.terms:
            wander = self._gained(time, start, NEW if culture is None else culture)
            rows, sds = rows + wander, curves.noise(curves.living(time, start) + wander)
        return Sampled(curves.sampled(rows).estimate, self.new_readings(rows, sds, state, count))

    def readings(self, kind: Any, rows: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        if "process" not in self.terms:
            return super().readings(kind, rows)
        both = np.empty((2, self.curves.count, len(self.data)))
        for path in self.paths():
            both[..., path.members] = getattr(path, kind)
        return tuple(both if rows is None else both[..., rows])

    def simulated(self, time: np.ndarray, u0: float | None, start: int) -> np.ndarray:
        if not self.terms:
            return super().simulated(time, u0, start)
        return self.rows(partial(self._simulated, time, u0, start))

    def _simulated(self, time: np.ndarray, u0: Any, start: int, curves: OldCurves) -> np.ndarray:
        terms, (faster, larger) = curves.terms, curves.stretch
        since = self.data.time.min() if u0 is None else time.min()
        if u0 is None:
            # From the anchor; or after much wandering, from the first time if that is surer.
            anchor = self.scaling.time_out(
                [terms["anchors"]["time"][0 if curves.varies else start]]
            )
            times = np.append(anchor, [since] * ("process" in terms))
            sizes = curves.grown(times, start)
            surer = int(np.log(np.maximum(sizes, 1e-300)).std(axis=0).argmin())
            first, living = times[surer], sizes[:, surer]
        else:
            first, living = since, np.maximum(u0 - curves.baseline, 1e-300)
        kept = {name: terms[name] for name in ("frame", *["lag"] * (u0 is None)) if name in terms}
        field = _rate, curves.rows | {"faster": faster}, kept

        def grown(at: np.ndarray) -> np.ndarray:
            return larger[:, None] * simulation.simulate(curves, at, first, living / larger, field)

        wander = 0 * time
        if "process" in terms:
            wander = wandered(curves, time, grown, since, lagging=u0 is None)
        return curves.baseline[:, None] + grown(time) * np.exp(wander)

    def model_args(self) -> tuple[Any, Settings]:
        if self.terms:
            raise InputError(REFIT)
        return super().model_args()

    @property
    def params(self) -> Mapping[str, Any]:
        draws = dict(self.estimate.draws)
        if "anchor" in draws:  # A file may hold more anchors than series.
            draws["anchor"] = draws["anchor"][:, : np.max(self.values.start) + 1]
        return draws
