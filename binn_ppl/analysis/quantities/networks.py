"""The growth quantities of the paper's networks, read along one curve at even times."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.fitted_values import FittedValues
from binn_ppl.analysis.quantities import growth
from binn_ppl.analysis.quantities.quantity import NEARLY_ALL, Quantity
from binn_ppl.compiling import GRID
from binn_ppl.data.growth import GrowthData

_MISFITS = {"rise_and_fall": "outside the model", "flat_fit": "the fit missed the growth"}


class Fastest(NamedTuple):
    """Rows of the largest growth rate; at which of the times it is read; and rows of g there."""

    rows: np.ndarray
    at: int
    there: np.ndarray


@dataclass
class CurveQuantities:
    """Those of one ``start``, across the data or a ``span`` of times."""

    data: GrowthData
    curves: Curves
    values: FittedValues
    start: int
    span: tuple[float, float] | None

    def found(self, flags: Mapping[str, str]) -> dict[str, Quantity]:
        """Each quantity, or the reason that it is missing."""
        for code in _MISFITS.keys() & flags.keys():
            return growth.missing(_MISFITS[code])
        curves, time = self.curves, self.time
        note = "of the median series" * bool(self.values.start.max() > 0 and not curves.varies)
        always = {"initial_value": Quantity(self.taken[:, 0].copy(), note)}
        if "no_growth" in flags:
            return growth.missing("no growth") | always
        speed, rate = self.slope(self.level), self.max_growth_rate()
        area = np.trapezoid(self.taken - curves.baseline[:, None], time, axis=1)
        found = growth.missing("the values decline") | always | self._peak(note)
        found |= {
            "carrying_capacity": self.carrying_capacity(),
            "max_growth_rate": rate,
            "inflection_time": growth.inflection_time(
                time, speed * self.undisturbed * (1 if self.rising else -1), note
            ),
            "baseline": self.baseline(),
            "max_decline_rate": self.max_decline_rate(),
            "area_under_curve": Quantity(area, note),
        }
        if self.rising:
            found["max_slope"] = Quantity(speed.max(axis=1), note)
            found["doubling_time"] = found["lag_time"] = growth.UNCLEAR
        if self.rising and np.mean(self.fastest.there > 0) >= NEARLY_ALL:
            doubling, own = map(growth.doubling_time, (rate.rows, rate.compared))
            found |= {
                "doubling_time": Quantity(doubling, own_rows=own),
                "lag_time": self.lag_time(),
            }
        return growth.bounded(found, flags, self.data, curves, self.values, self)

    def estimate(self, rows: np.ndarray) -> np.ndarray:
        return self.curves.sampled(rows).estimate

    @cached_property
    def time(self) -> np.ndarray:
        first, last = self.span or (self.data.time.min(), self.data.time.max())
        return np.linspace(first, last, GRID)

    @cached_property
    def level(self) -> np.ndarray:
        return self.curves.level(self.time, self.start)

    @cached_property
    def living(self) -> np.ndarray:
        return self.level

    @cached_property
    def taken(self) -> np.ndarray:
        """The level with any wander, which rates must not see."""
        return self.level

    @property
    def undisturbed(self) -> Any:
        """True until the first event."""
        return True

    @property
    def may_fall(self) -> bool:
        return False

    @cached_property
    def rising(self) -> bool:
        return bool(np.diff(self.estimate(self.level)[[0, -1]]) >= 0)

    def slope(self, rows: np.ndarray) -> np.ndarray:
        return np.gradient(rows, self.time[1] - self.time[0], axis=1)

    def passing(self, size: float) -> int:
        """At which of the times the growth first passes ``size``."""
        curve = self.estimate(self.living)
        trough = int(np.argmax(np.diff(curve) > 0))
        return trough + int(np.argmax(curve[trough:] >= min(size, curve[trough:].max())))

    @cached_property
    def fastest(self) -> Fastest:
        """At the estimate's peak. Each draw's own would ride on its wiggles, and be too high."""
        size = np.geomspace(*self.values.living_support, GRID)
        at = int(self.estimate(rates := self.curves.law(size)).argmax())
        return Fastest(rates[:, at].copy(), self.passing(size[at]), rates[:, at].copy())

    def max_growth_rate(self) -> Quantity:
        return Quantity(self.fastest.rows, "" if self.rising else "the values decline")

    def baseline(self) -> Quantity:
        return growth.baseline(self.curves.baseline)

    def lag_time(self) -> Quantity:
        return Quantity(self.tangent(self.living[:, 0]))

    def tangent(self, inoculum: np.ndarray) -> np.ndarray:
        """When the tangent of the fastest growth, on a log scale, meets the ``inoculum``."""
        _, at, there = self.fastest
        taken = np.log(self.living[:, at] / inoculum) / np.maximum(there, there[there > 0].min())
        return np.maximum(self.time[at] - self.time[0] - taken, 0)

    @cached_property
    def speed_left(self) -> float:
        """The rate of change at the end of the support, as a share of the fastest."""
        passed = np.linspace(*self.values.living_support, GRID)
        speed = np.abs(passed * self.estimate(self.curves.law(passed)))
        return speed[-1 if self.rising else 0] / (speed.max() or 1)

    def ahead(self, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """Sizes on the curve's way, to ``reach`` supports beyond; and how g pushes it on there."""
        low, high = self.values.living_support
        size = np.geomspace(low + 0.4 * (high - low), low / 2, GRID)
        if self.rising:
            size = np.linspace(low + 0.6 * (high - low), high + reach * (high - low), GRID)
        push = self.curves.law(size) * (1 if self.rising else -1)
        # Past the data a law may bend back on its prior's word alone. If so, it goes on as a chord.
        edge = max(int(np.abs(size - (high if self.rising else low)).argmin()), 1)
        share = (size - size[0]) / (size[edge] - size[0])
        chord = push[:, :1] + (push[:, [edge]] - push[:, :1]) * share
        return size, np.where((push <= 0).any(axis=1, keepdims=True), push, chord)

    def carrying_capacity(self) -> Quantity:
        size, push = self.ahead(1)
        root = first_zero(size, push)
        if self.speed_left > growth.SLOWED or np.isfinite(root).mean() < NEARLY_ALL:
            return Quantity(None, "no plateau in sight")
        # The few draws that never stop lie beyond the interval. They are put at the search's end.
        rows = self.curves.baseline + np.where(np.isfinite(root), root, size[-1])
        return Quantity(rows, "" if self.rising else "approached from above")

    @property
    def above_the_noise(self) -> np.ndarray:
        values, curve = self.values, self.estimate(self.living)
        order, sd = np.argsort(values.fitted), 0 * values.fitted if values.sd is None else values.sd
        noise = np.interp(curve + values.baseline, values.fitted[order], sd[order])
        return (curve > noise) & (curve.min() > 0)

    def max_decline_rate(self) -> Quantity:
        if self.rising:
            return Quantity(None, "no decline")
        if not (seen := self.above_the_noise).any():
            return Quantity(None, "the decline is lost in the noise")
        rates = -self.slope(np.log(np.maximum(self.living, 1e-300)))[:, seen]
        return Quantity(rates[:, self.estimate(rates).argmax()].copy())

    def _peak(self, note: str) -> dict[str, Quantity]:
        at, level = int(self.estimate(self.taken).argmax()), self.taken
        if self.may_fall and 0 < at < len(self.time) - 1:
            return growth.peak(self.time, level, note)
        return growth.peak_at_an_end(self.time, level, last=self.rising and at > 0)


def first_zero(size: np.ndarray, push: np.ndarray) -> np.ndarray:
    """For each row, where ``push`` first falls to zero, or infinity."""
    after = np.maximum((push <= 0).argmax(axis=1), 1)
    before_push, after_push = (push[np.arange(len(push)), at] for at in (after - 1, after))
    share = np.clip(before_push / np.maximum(before_push - after_push, 1e-100), 0, 1)
    root = size[after - 1] + share * (size[after] - size[after - 1])
    return np.where((push <= 0).any(axis=1), root, np.inf)
