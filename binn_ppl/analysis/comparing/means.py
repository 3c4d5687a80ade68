"""From the draws of each fit to the mean of each condition, by the mixed model."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from binn_ppl.analysis.comparing.conditions import Condition
from binn_ppl.analysis.comparing.design import Design
from binn_ppl.analysis.comparing.measures import Measure
from binn_ppl.analysis.curves.draws import quantiles
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.compiling import small_matrices
from binn_ppl.inference.study.mixed import Means, Mixture, Observations, codes, fit_means
from binn_ppl.progress import on_all_cores

ALONE = "one replicate shows nothing of how replicates vary, so no test is possible"
POOLED = "the series were pooled, so no test is possible: refit with variation='auto' or each=True"
_ENDS = [0.1, 0.9]


class Scale(NamedTuple):
    """That on which effects add up, and the way back."""

    to: Callable[[Any], Any]
    back: Callable[[Any], Any]


LINEAR = Scale(np.asarray, np.asarray)
# An end of an interval that is not above zero counts as a thousandth of the estimate.
LOG = Scale(lambda x: np.log(np.maximum(x, x[:, :1] / 1e3)), lambda x: np.exp(np.minimum(x, 700)))


def signed_log(height: float) -> Scale:
    """The logarithm for values like ``height``, and linear through zero."""
    knee = height / 10 or 1.0
    return Scale(lambda x: np.arcsinh(x / knee), lambda x: knee * np.sinh(np.clip(x, -700, 700)))


class Wells(NamedTuple):
    """A row for each fit: ``condition``, ``batch``, ``unit``, ``joint``, ``reason``.

    ``numbers`` are, along (fit, grid), its estimate and two quantiles; and then those quantiles
    without the doubt that like wells share. They are missing where there is a reason.
    """

    table: pd.DataFrame
    numbers: np.ndarray


def measured(conditions: Sequence[Condition], measure: Measure, width: int = 1) -> Wells:
    """Every fit, under a measure with this many columns."""

    def of(fit: FittedGrowth, _: Any) -> tuple[str, np.ndarray]:
        found = measure(fit)
        fit.forget()
        if isinstance(found, str):
            return found, np.full((width, 5), np.nan)
        whole, own = (np.reshape(x, (-1, width)) for x in (found.rows, found.compared))  # type: ignore[arg-type]
        ends = [*quantiles(whole, _ENDS), *quantiles(own, _ENDS)]
        return "", np.column_stack([fit.curves.sampled(whole).estimate, *ends])

    with small_matrices():
        found = on_all_cores(of, [fit for one in conditions for fit in one.fits])
    rows = [
        (at, *place, len(fit.data.series_names) * _counts_its_series(fit))
        for at, one in enumerate(conditions)
        for fit, place in zip(one.fits, one.places, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["condition", "batch", "unit", "joint"])
    numbers = np.reshape([x for _, x in found], (-1, width, 5))
    return Wells(table.assign(reason=[reason for reason, _ in found]), numbers)


def _counts_its_series(fit: FittedGrowth) -> bool:
    """If each series is a reading or two, as in destructive sampling, the noise counts them."""
    brief = len(fit.data) < 2 * len(fit.data.series_names)
    return fit.counts_its_series or (brief and not fit.settings.ensemble)


@dataclass
class Estimates:
    """Each condition's mean of one ``column`` of the wells' numbers."""

    design: Design
    conditions: Sequence[Condition]
    wells: Wells
    scale: Scale
    column: int = 0

    @cached_property
    def _used(self) -> np.ndarray:
        numbers = self.wells.numbers[:, self.column]
        return np.isfinite(numbers).all(axis=1) & (numbers[:, 0] > 0 if self.scale is LOG else True)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The wells that count, with their ``value``, and their ``whole`` and ``own`` variances."""
        numbers = self.scale.to(self.wells.numbers[self._used, self.column])
        whole, own = ((numbers[:, 2::2] - numbers[:, 1::2]).T / np.ptp(ndtri(_ENDS))) ** 2
        return self.wells.table[self._used].assign(value=numbers[:, 0], whole=whole, own=own)

    @cached_property
    def known(self) -> np.ndarray:
        """The conditions that have a mean."""
        return np.unique(self.table["condition"].to_numpy(int))

    @cached_property
    def _means(self) -> Means:
        table = self.table
        factors = np.array([pd.factorize(table[name])[0] for name in ("batch", "unit")])
        columns = (table[name].to_numpy() for name in ("value", "own", "joint"))
        with small_matrices():
            return fit_means(Observations(*columns, codes(table["condition"].to_numpy()), factors))  # type: ignore[call-arg]

    @cached_property
    def _each(self) -> pd.DataFrame:
        return self.table.groupby("condition")[["whole", "own", "joint"]].median()

    @cached_property
    def _doubts(self) -> tuple[np.ndarray, np.ndarray]:
        """Variances that do not average out: in a condition's mean, and in one batch's contrast.

        What a well's posterior doubts, and like wells do not scatter by, is an error of them all,
        since those of a plate learn their inoculum and lag together.
        """
        whole, own, joint = self._each.to_numpy(float).T
        unseen = np.maximum(own - self._means.scatter, 0) * (joint == 0)
        return np.maximum(whole - own, 0) + unseen, unseen

    @cached_property
    def _batches(self) -> np.ndarray:
        return self.table.groupby("condition")["batch"].nunique().to_numpy()

    def of(self, own: Sequence[int], less: Sequence[int] | None = None) -> Mixture:
        """The means of these known conditions, or their differences from those."""
        first = np.searchsorted(self.known, own)
        if less is None:
            return self._means.of(first, [self._doubts[0][:, first]])
        # A control on every plate tells a strain on one of them only what that plate does.
        second = np.searchsorted(self.known, less)
        batches = np.minimum(self._batches[first], self._batches[second])
        return self._means.of(
            first, [self._doubts[1][:, x] / batches for x in (first, second)], second
        )

    def intervals(self, level: float) -> np.ndarray:
        """Each condition's estimate and the ends of its interval, in the user's units."""
        found = np.full((len(self.conditions), 3), np.nan)
        if len(self.known):
            means = self.of(self.known.tolist())
            shares = 0.5, (1 - level) / 2, (1 + level) / 2
            found[self.known] = self.scale.back(np.transpose([means.quantile(x) for x in shares]))
        return found

    def draws(self, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draws of each condition's mean, and of a factor by which they may all be off together."""
        found, factor = np.full((count, len(self.conditions)), np.nan), np.ones(count)
        if len(self.known):
            own, shared = self._means.draws(self._doubts[1] / self._batches, count, random)
            doubt = (self._means.weights @ self._doubts[0])[own.mean(axis=0).argmax()]
            found[:, self.known] = self.scale.back(own)
            factor = LOG.back(shared + doubt**0.5 * random.standard_normal(count))
        return found, factor

    def replicates(self) -> pd.Series:
        """The value of each unit of replication, by its condition."""
        table = self.table.assign(well=0 if self.design.unit else self.table.index)
        means = table.groupby(["condition", "batch", "unit", "well"], sort=False)["value"].mean()
        return pd.Series(self.scale.back(means.to_numpy()), means.index.get_level_values(0))

    @cached_property
    def _is_replicated(self) -> bool:
        units = len(self.table[["condition", "batch", "unit"]].drop_duplicates())
        return units > len(self.known) if self.design.unit else self._means.replicated

    def untested(self, at: int) -> str:
        """Why nothing says how this known condition's replicates vary, or nothing."""
        if self._is_replicated or (self._each.at[at, "joint"] and not self.design.unit):
            return ""
        return POOLED if self.conditions[at].series > 1 and not self.design.unit else ALONE

    @cached_property
    def notes(self) -> list[str]:
        """For each condition: why it has no mean, or what was left out of it."""
        reasons = [Counter(one.failures) for one in self.conditions]
        for at, reason in self.wells.table[~self._used][["condition", "reason"]].to_numpy():
            reasons[at][reason or "it is not above zero"] += 1
        return [
            "; ".join(f"{count} left out ({reason})" for reason, count in own.items())
            if at in self.known
            else max(own, key=own.__getitem__, default="no fit")
            for at, own in enumerate(reasons)
        ]
