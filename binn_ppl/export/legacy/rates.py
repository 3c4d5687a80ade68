"""The fastest growth, as formats 1 to 3 defined it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from binn_ppl.analysis.quantities.networks import CurveQuantities, Fastest
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.compiling import GRID
from binn_ppl.export.legacy.curves import OldCurves
from binn_ppl.export.legacy.draws import largest
from binn_ppl.export.legacy.equations import RATE, START, leg_of
from binn_ppl.export.legacy.paths import Path
from binn_ppl.export.legacy.values import CLEAR, FAINT, clear_size
from binn_ppl.models.culture.points import TYPICAL

# A start that is this many SDs above the baseline, and not faint, hides no lag.
VISIBLE = 3.0
# From this share of the largest size on, growth is not the wander of a background.
_CLEAR_OF_WANDER = 0.007


def moved(rows: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """Two thirds of the rows, by ``ratios``: one for each likely inoculum."""
    group = np.arange(len(rows)) // 4
    return rows * np.where(group % 3, ratios[(group - group // 3 - 1) % len(ratios)], 1)


@dataclass
class OldRates(CurveQuantities):
    """``path`` is that of the start's own culture, if it has just one."""

    curves: OldCurves
    path: Path | None = None

    @cached_property
    def living(self) -> np.ndarray:
        return self.curves.living(self.time, self.start)

    @cached_property
    def level(self) -> np.ndarray:
        """Moves of the reading alone are left out."""
        if self.curves.terms.keys() & {"steps", "process"}:
            return self.living + self.curves.baseline[:, None]
        return self.curves.level(self.time, self.start)

    @cached_property
    def smooth(self) -> np.ndarray:
        """False between times that an event parts."""
        if (legs := self.curves.terms.get("legs")) is None:
            return np.ones(GRID - 1, bool)
        return np.diff(leg_of(legs, self.curves.scaling.time_in(self.time), self.start)) == 0

    @property
    def undisturbed(self) -> np.ndarray:
        return np.logical_and.accumulate(np.append(True, self.smooth))

    def slope(self, rows: np.ndarray) -> np.ndarray:
        between = np.pad(self.smooth * np.diff(rows) / np.diff(self.time), [(0, 0), (1, 1)])
        return (between[:, 1:] + between[:, :-1]) / np.maximum(np.convolve(self.smooth, [1, 1]), 1)

    def largest(self, rates: np.ndarray, supported: Any, reached: Any) -> tuple[np.ndarray, int]:
        estimate, draws = self.curves.sampled(rates)
        return largest(rates, estimate, draws.std(axis=0), supported, reached)

    @property
    def of_unlike_starts(self) -> bool:
        """Whether this is the typical one of series so unlike that its own start means little."""
        return self.curves.series == TYPICAL and self.curves.typical_is_vague

    @property
    def least_noise(self) -> float:
        return np.asarray(self.values.sd)[self.values.fitted.argmin()]

    @property
    def start_is_uncertain(self) -> bool:
        """Whether the baseline was learned, or the start is so faint that a small one matters."""
        settings, first = self.curves.settings, self.estimate(self.living)[0]
        may_have_one = not settings.plain and settings.baseline == "auto"
        learned = np.ptp(self.curves.baseline) > 0
        return bool(learned or (may_have_one and first < self.least_noise / VISIBLE))

    @property
    def other_inocula(self) -> np.ndarray:
        """Those that the data allow, for the typical curve."""
        inocula = self.curves.estimate.stats.get("inocula", np.zeros(0))
        typical = self.curves.series == TYPICAL and not self.of_unlike_starts
        return self.curves.scaling.value_unit * inocula[: None if typical else 0]

    @cached_property
    def fastest(self) -> Fastest:
        curves, (low, high) = self.curves, self.values.living_support
        if "lag" in curves.terms:
            return self._after_a_lag()
        if curves.settings.plain:
            return super().fastest
        starts, bound = self.living.min(axis=1), curves.estimate.inputs.bound
        low = min(max(low, float(self.estimate(starts))), high) if curves.varies else low
        clear, faintest = self._clear_of_baseline(low)
        # Below a detection limit the rate may be larger than at any size that was seen.
        if hidden := bound is not None and bound.min() < 0:
            faintest = min(faintest, max(float(self.estimate(starts)), low / 20))
        size = np.geomspace(min(faintest, low), high, GRID)
        size[np.abs(size - low).argmin()] = low
        estimate = self.estimate(rates := curves.law(size))
        # Smaller sizes count for as long as g rises no more than a logistic law's would.
        steepest = estimate[size >= min(max(clear, low), high)].max() / (1 - CLEAR)
        level_below = np.maximum.accumulate(estimate[::-1])[::-1] <= abs(steepest)
        own = (hidden or curves.varies or np.ptp(curves.baseline) > 0) and not self.of_unlike_starts
        first = np.clip(starts[:, None], faintest, high) if own else max(low, faintest)
        rows, at = self.largest(rates, (size >= low) & level_below, size[None] >= first)
        if curves.is_revised and low < clear < high:
            rows[2::4] = self.largest(rates, size >= clear, size[None] >= first)[0][2::4]
        return Fastest(rows, self.passing(size[at]), rates[:, at].copy())

    def _clear_of_baseline(self, low: float) -> tuple[float, float]:
        """The least size at which the rate is estimated, and the least at which it may lie."""
        curves, values, noise = self.curves, self.values, self.least_noise
        faintest = low / 2 if curves.varies else low
        if not self.start_is_uncertain:
            return low, faintest
        clear = clear_size(curves, values.baseline, noise, values.living_support[1])
        first = self.estimate(curves.grown(self.time, self.start))[0]
        seen = first > max(VISIBLE * noise, FAINT * clear)
        return (low, min(faintest, noise)) if seen else (clear, FAINT * clear)

    def _after_a_lag(self) -> Fastest:
        """The largest a(t) g(u). Where it is read serves the lag, and so lies before any event."""
        curves, low = self.curves, self.values.living_support[0]
        if self.of_unlike_starts:
            count = len(curves.terms["population"]["present"])
            faintest = int(np.argmin([curves.effects(k)[0, START] for k in range(count)]))
            rows, _, there = replace(self, curves=curves.of(faintest), start=faintest).fastest
            faster = np.exp((curves.effects(TYPICAL) - curves.effects(faintest))[:, RATE])
            return Fastest(rows * faster, self.passing(low), there * faster)
        size = self.estimate(grown := curves.grown(self.time, self.start))
        rates = self.slope(np.log(np.maximum(grown, 1e-300)))
        seen = size >= min(low, size.max()) * (1 - 1e-9)
        least = _CLEAR_OF_WANDER * size.max() * (np.ptp(curves.baseline) > 0)
        allowed = "process" in curves.terms and curves.terms["process"]["background_scale"].any()
        rows, at = self.largest(rates, seen & (size >= (0 if allowed else least)), seen[None])
        rows[2::4] = self.largest(rates, seen & (size >= 2 * least), seen[None])[0][2::4]
        if not self.smooth.all():
            at = self.largest(rates, seen & self.undisturbed, seen[None])[1]
        return Fastest(rows, at, rates[:, at].copy())

    def max_growth_rate(self) -> Quantity:
        curves, (rows, at, _), size = self.curves, self.fastest, self.estimate(self.living)
        if not self.rising:
            return super().max_growth_rate()
        dense = not curves.settings.plain and curves.is_revised and size[0] >= 0.04 * size.max()
        lower, there = self.estimate(curves.law(size[at] * np.array([0.5, 1.0])))
        note = "the culture started dense, so its strain may grow faster"
        found = Quantity(rows, note * bool(dense and lower > 1.03 * there), own_rows=rows)
        if not len(inocula := self.other_inocula):
            return found
        size = self.estimate(curves.grown(self.time, self.start))
        seen = size >= size[0] + _CLEAR_OF_WANDER * (size.max() - size[0])
        slope, others = self.slope(size[None])[0, seen], size[seen] - size[0] + inocula[:, None]
        rates = slope / np.maximum(others, FAINT * size[seen])
        return found._replace(rows=moved(rows, rates.max(axis=1) / np.max(slope / size[seen])))
