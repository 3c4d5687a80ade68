"""The other growth quantities, as formats 1 to 3 defined them."""

from functools import cached_property

import numpy as np

from binn_ppl.analysis.quantities.networks import first_zero
from binn_ppl.analysis.quantities.quantity import NEARLY_ALL, Quantity
from binn_ppl.compiling import GRID
from binn_ppl.export.legacy.equations import lag_of
from binn_ppl.export.legacy.rates import VISIBLE, OldRates, moved
from binn_ppl.export.legacy.values import are_counts
from binn_ppl.models.space.lag import time_lost


class OldQuantities(OldRates):
    @cached_property
    def taken(self) -> np.ndarray:
        wander = 0 if self.path is None else self.living * np.expm1(self.path.joined(self.time))
        return self.level + wander

    @property
    def has_loss(self) -> bool:
        return "loss" in self.curves.terms and bool(self.curves.terms["loss"]["weight_scale"].any())

    @property
    def may_fall(self) -> bool:
        return "legs" in self.curves.terms or self.has_loss or self.curves.wanders

    @cached_property
    def rising(self) -> bool:
        """Overall; or if parts of it die, by a tenth at some stage."""
        curve = self.estimate(self.level)
        if "legs" in self.curves.terms:
            return bool(np.mean(np.diff(curve) > 0) > 0.25 or np.median(np.diff(curve)) >= 0)
        if "loss" in self.curves.terms:
            return bool(np.any(curve - np.minimum.accumulate(curve) > 0.1 * np.abs(curve)))
        return super().rising

    def baseline(self) -> Quantity:
        found, rows = super().baseline(), self.curves.baseline
        if isinstance(self.curves.settings.baseline, str) and not rows.any():
            return Quantity(rows, "none found")
        if "lag" in self.curves.terms:
            return found
        return Quantity(rows, found.note.replace("the background", "a background or a lag"))

    def carrying_capacity(self) -> Quantity:
        curves, note = self.curves, "of growth alone, before the decline" * self.has_loss
        if not self.rising and "loss" in curves.terms:
            return Quantity(None, "the values decline")
        if "process" in curves.terms and (found := self._wandered_about(note)):
            return found
        if not self.rising:
            return super().carrying_capacity()
        # A curve that has all but stopped has a plateau, even if its level is vague.
        ahead, push = self.ahead(3 if self.speed_left < 0.1 and not curves.settings.plain else 1)
        root = first_zero(ahead, push)
        if self.speed_left > 0.5 or np.isfinite(root).mean() < NEARLY_ALL:
            return Quantity(None, "no plateau in sight")
        if curves.is_revised and curves.has_mode and self.speed_left < 0.03 and root[0] < np.inf:
            before, there = curves.law(root[0] * np.array([0.97, 1.0])).T
            error = 0.03 * there.std() / max(before[0] - there[0], 1e-300)
            root = np.minimum(root, root[0] * (1 + 3.5 * error))
        return Quantity(curves.baseline + np.where(root < np.inf, root, ahead[-1]), note)

    def _wandered_about(self, note: str) -> Quantity | None:
        """If the path has been on both sides of a zero of g: each draw's that is nearest to it."""
        (low, high), half = self.values.living_support, GRID // 2
        size = np.union1d(np.geomspace(low / 4, 4 * high, half), np.linspace(low, high, half))
        estimate = self.estimate(rates := self.curves.law(size))
        stable = (estimate[:-1] > 0) & (estimate[1:] <= 0) & (size[:-1] >= low) & (size[1:] <= high)
        if not stable.any():
            return None
        centre, crosses = np.flatnonzero(stable)[-1], (rates[:, :-1] > 0) & (rates[:, 1:] <= 0)
        at = np.where(crosses, np.abs(np.log(size[1:] / size[centre])), np.inf).argmin(axis=1)
        before, after = (rates[np.arange(len(at)), at + k] for k in (0, 1))
        share = np.clip(before / np.maximum(before - after, 1e-100), 0, 1)
        beyond = np.where(rates[:, centre] > 0, size[-1], 0)
        root = np.where(crosses.any(axis=1), size[at] + np.diff(size)[at] * share, beyond)
        if np.mean(root < size[-1]) < NEARLY_ALL:
            return Quantity(self.curves.baseline + root, "the data set it no upper limit", "lower")
        return Quantity(self.curves.baseline + root, note)

    def max_decline_rate(self) -> Quantity:
        curves, time, loss = self.curves, self.time, self.curves.terms.get("loss")
        within, note = np.ones(GRID, bool), ""
        if self.rising and loss and self.has_loss:
            within = curves.scaling.time_in(time) > loss["onset"] - 3 * loss["onset_sd"]
        elif self.rising:
            before = self.estimate(self.level)[: self.estimate(self.living).argmax() + 1]
            if loss is None or before.min() > before[0] / 2:
                return Quantity(None, "no decline")
            within, note = time <= time[before.argmin()], "before the growth"
        if not (within := within & self.above_the_noise).any():
            return Quantity(None, "the decline is lost in the noise")
        rates = -self.slope(np.log(np.maximum(self.living, 1e-300)))
        rows, at = self.largest(rates, within, within[None])
        if curves.is_revised and not self.rising and loss is not None:
            fast = within & (rates[0] >= rates[0, at] / 2)
            rows[2::4] = rates[2::4][:, fast | (np.arange(GRID) == at)].mean(axis=1)
        return Quantity(rows, note) if self.estimate(rows) > 0 else Quantity(None, "no decline")

    def lag_time(self) -> Quantity:
        curves, prior = self.curves, lag_of(self.curves.terms)
        inoculum, bound = self._lagging_inoculum() if prior else self._inoculum()
        if prior is None or bound:
            why = "the inoculum is too faint to tell from the background"
            why = why if prior else "without a blank, a lag looks like a background"
            return Quantity(self.tangent(inoculum), f"an upper bound: {why}" * bool(bound), bound)
        lost = curves.scaling.time_unit * time_lost(prior, curves.rows["lag"])
        lag, there = lost.round(6 - int(np.log10(np.ptp(self.time)))), self.fastest.there
        others = self.other_inocula / self.estimate(inoculum)
        larger = np.log(moved(np.ones(len(lag)), others)) if len(others) else 0
        longer = larger / np.maximum(there, there[there > 0].min())
        return Quantity(np.maximum(lag + longer, 0), own_rows=lag)

    def _standard(self) -> np.ndarray:
        rows = np.random.default_rng(self.curves.settings.seed).standard_normal(self.curves.count)
        rows[: self.curves.has_mode] = 0
        return rows

    def _inoculum(self) -> tuple[np.ndarray, str]:
        """Rows of the first size. Cells that wait are in the baseline, with any background."""
        level, living, values = self.level[:, 0], self.living[:, 0], self.values
        most, blank_error = np.maximum(level, living), self.data.source.blank_error
        if not self.start_is_uncertain:
            return living, ""
        if are_counts(self.curves, values.baseline, self.least_noise, values.living_support[1]):
            return most, ""
        if blank_error and self.estimate(self.curves.baseline) > -2 * blank_error:
            return np.maximum(level - blank_error * self._standard(), living), ""
        most[1::2] += 0.03 * np.ptp(self.estimate(self.level))
        return most, "upper"

    def _lagging_inoculum(self) -> tuple[np.ndarray, str]:
        """One that cannot be seen may be as large as the doubt about the background allows."""
        living, prior = self.living[:, 0], self.curves.terms.get("background")
        if np.log(np.maximum(living, 1e-300)).std() < 1 / VISIBLE:
            return living, ""
        if prior is None:
            return living, "upper"
        background = prior["top"] - prior["gap"] * np.exp(prior["spread"] * self._standard())
        above = self.level[:, 0] - self.curves.scaling.value_unit * background
        return np.maximum(above, living), "upper"
