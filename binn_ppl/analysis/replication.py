"""The typical value of a condition, with an error that counts its series and not its readings.

A condition is one fit of several series, whose posterior already counts them; several fits, whose
scatter gives the error as in a t test; or one series, which must borrow the scatter of others.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, stdtrit

from binn_ppl.analysis.conditions import Condition
from binn_ppl.analysis.fitted import Fitted
from binn_ppl.analysis.measures import Measure

ALONE = "one series shows nothing of how replicates vary, so no test is possible"
POOLED = "the series were pooled, so no test is possible: refit with variation='auto' or each=True"
# The scatter of other conditions counts for this many degrees of freedom beside a condition's own.
_BORROWED_DEGREES = 2
# Replicates that agree better than this share of one fit's standard error do so by chance.
_LEAST_SCATTER = 0.5
# For an error that rests on many readings.
_MANY_DEGREES = 30


class Typical(NamedTuple):
    """A condition's value along a grid, which for a quantity has one entry.

    Attributes
    ----------
    below, above
        Standard errors on each side.
    degrees
        Their degrees of freedom. With none, they leave out how replicates vary.
    shapes
        Errors along (draw, grid), with the correlation of the true one.
    """

    estimate: np.ndarray
    below: np.ndarray
    above: np.ndarray
    degrees: float
    shapes: np.ndarray
    note: str = ""


@dataclass
class Replicates:
    """One condition, under one measure."""

    condition: Condition
    measure: Measure

    @cached_property
    def _outcomes(self) -> list[np.ndarray | str]:
        return [self.measure(fit, None) for fit in self.condition.fits]

    @property
    def found(self) -> list[tuple[Fitted, np.ndarray]]:
        """The fits that have a value, each with its rows."""
        pairs = zip(self.condition.fits, self._outcomes, strict=True)
        return [(fit, rows) for fit, rows in pairs if not isinstance(rows, str)]

    @property
    def reasons(self) -> Counter[str]:
        """Why the other fits have none."""
        return Counter(
            [*(x for x in self._outcomes if isinstance(x, str)), *self.condition.failures]
        )

    @cached_property
    def deviations(self) -> np.ndarray:
        """Of each replicate from their mean, along (replicate, grid)."""
        found = self.found
        if len(found) == 1 and "spreads" in found[0][0].estimate.stats:
            fit = found[0][0]
            each = [self.measure(fit, fit.start_of(name)) for name in fit.data.series_names]
            found = [(fit, rows) for rows in each if not isinstance(rows, str)]
        values = np.array([fit.curves.sampled(rows).estimate for fit, rows in found])
        return values - values.mean(axis=0) if len(values) else values

    @property
    def degrees(self) -> int:
        """Of the scatter between its replicates."""
        return max(len(self.deviations) - 1, 0)

    def typical(self, others: Sequence["Replicates"]) -> Typical | str:
        """The value, or the reason that there is none. ``others`` may lend their scatter."""
        if not self.found:
            return self.reasons.most_common(1)[0][0]
        lenders = [other for other in others if other is not self]
        if len(self.found) > 1:
            typical = self._from_scatter(lenders)
        else:
            typical = _from_posterior(*self.found[0])
            if typical.note == ALONE:
                typical = _with_borrowed_scatter(typical, lenders)
        left_out = [f"{count} left out ({reason})" for reason, count in self.reasons.items()]
        return typical._replace(note="; ".join(filter(None, [typical.note, *left_out])))

    def _from_scatter(self, lenders: Sequence["Replicates"]) -> Typical:
        sampled = [fit.curves.sampled(rows) for fit, rows in self.found]
        lent, lent_degrees = _pooled_variance(lenders)
        borrowed = min(lent_degrees, _BORROWED_DEGREES)
        degrees = self.degrees + borrowed
        variance = (np.sum(self.deviations**2, axis=0) + borrowed * lent) / degrees
        own = np.median([np.ptp(np.quantile(s.draws, [0.16, 0.84], 0), 0) / 2 for s in sampled], 0)
        error = np.sqrt(np.maximum(variance, (_LEAST_SCATTER * own) ** 2) / len(sampled))
        estimate = np.mean([s.estimate for s in sampled], axis=0)
        return Typical(estimate, error, error, degrees, self.deviations)


def _from_posterior(fit: Fitted, rows: np.ndarray) -> Typical:
    (estimate, draws), series = fit.curves.sampled(rows), len(fit.data.series_names)
    note = ALONE if series == 1 else "" if _counts_its_series(fit) else POOLED
    # The prior on how much series differ is worth about one more of them.
    degrees = min(series, _MANY_DEGREES) if fit.curves.varies else _MANY_DEGREES
    ends = np.quantile(draws, [0.025, 0.975], axis=0)
    below, above = np.abs(ends - estimate) / stdtrit(degrees, 0.975)
    return Typical(estimate, below, above, 0 if note else degrees, draws - estimate, note)


def _counts_its_series(fit: Fitted) -> bool:
    """If each series is a reading or two, as in destructive sampling, the noise counts them."""
    brief = len(fit.data) < 2 * len(fit.data.series_names)
    return "spreads" in fit.estimate.stats or (brief and not fit.settings.ensemble)


def _with_borrowed_scatter(alone: Typical, lenders: Sequence[Replicates]) -> Typical:
    lent, degrees = _pooled_variance(lenders)
    if degrees == 0:
        return alone
    below, above = (np.sqrt(error**2 + lent) for error in (alone.below, alone.above))
    note = "one series: its scatter is borrowed from the other groups"
    return alone._replace(below=below, above=above, degrees=degrees, note=note)


def _pooled_variance(lenders: Sequence[Replicates]) -> tuple[np.ndarray | float, int]:
    """The variance between replicates, and its degrees of freedom."""
    lenders = [lender for lender in lenders if lender.degrees]
    if not lenders:
        return 0.0, 0
    squares = np.array([np.sum(lender.deviations**2, axis=0) for lender in lenders])
    degrees = np.array([lender.degrees for lender in lenders])
    if len(lenders) < 5:
        return squares.sum(axis=0) / degrees.sum(), int(degrees.sum())
    # A median, since cultures that barely grow scatter far more than the rest.
    return np.median(squares / chdtri(degrees, 0.5)[:, None], axis=0), int(degrees.sum()) // 2
