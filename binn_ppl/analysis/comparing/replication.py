"""The typical value of a condition, with an error that counts its series and not its readings.

For separate fits, the error comes from their scatter, as in a t test. The posterior of a joint fit
counts its series already. A single series must borrow the scatter of others.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, digamma, polygamma, stdtrit

from binn_ppl.analysis.comparing.conditions import Condition
from binn_ppl.analysis.comparing.measures import Measure
from binn_ppl.analysis.fits.growth import FittedGrowth

ALONE = "one series shows nothing of how replicates vary, so no test is possible"
POOLED = "the series were pooled, so no test is possible: refit with variation='auto' or each=True"
# The scatter of other conditions counts for between these degrees of freedom.
_BORROWED_DEGREES, _MANY_LENDERS = (2, 8), 5
# Replicates that agree better than this share of one fit's standard error do so by chance.
_LEAST_SCATTER = 0.5
# For an error that rests on many readings.
_MANY_DEGREES = 30
_MIDDLE = (0.16, 0.5, 0.84)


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
    """One condition, under one measure.

    Its scatter is at ``least`` this share of one fit's error. That error is ``common`` to all its
    fits, and does not average out, if it comes of where their data end.
    """

    condition: Condition
    measure: Measure
    least: float = _LEAST_SCATTER
    common: bool = False

    @cached_property
    def _outcomes(self) -> list[np.ndarray | str]:
        return [self.measure(fit, None) for fit in self.condition.fits]

    @property
    def found(self) -> list[tuple[FittedGrowth, np.ndarray]]:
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
    def _series(self) -> np.ndarray:
        """Of one joint fit: its series' own rows, along (series, row, grid). Else it is empty."""
        fit = self.found[0][0] if len(self.found) == 1 else None
        if fit is None or not fit.counts_its_series:
            return np.zeros((0, 0, 0))
        names = fit.data.series_names
        # This many are enough to show their scatter.
        each = [self.measure(fit, fit.start_of(name)) for name in names[:_MANY_DEGREES]]
        return np.array([rows for rows in each if not isinstance(rows, str)])

    @cached_property
    def _values(self) -> np.ndarray:
        """Each replicate's value, along (replicate, grid). Three quantiles steady it."""
        each = self._series if len(self._series) else [rows for _, rows in self.found]
        return np.array([np.quantile(rows, _MIDDLE, axis=0).mean(axis=0) for rows in each])

    @property
    def degrees(self) -> int:
        """Of the scatter between its replicates."""
        return max(len(self._values) - 1, 0)

    @cached_property
    def squares(self) -> np.ndarray:
        """Of its replicates about their mean. A joint fit shrinks them, so its draws count."""
        if len(self._series):
            squares = np.sum((self._series - self._series.mean(axis=0)) ** 2, axis=0)
            return np.quantile(squares, _MIDDLE, axis=0).mean(axis=0)
        return np.sum((self._values - self._values.mean(axis=0)) ** 2, axis=0)

    def typical(self, others: Sequence["Replicates"]) -> Typical | str:
        """The value, or the reason that there is none. ``others`` may lend their scatter."""
        if not self.found:
            return self.reasons.most_common(1)[0][0]
        lenders = [other for other in others if other is not self and other.condition.lends]
        if len(self.found) > 1:
            typical = self._of_separate_fits(lenders)
        else:
            typical = _from_posterior(*self.found[0])
            if typical.note == ALONE:
                typical = _with_borrowed_scatter(typical, lenders)
        left_out = [f"{count} left out ({reason})" for reason, count in self.reasons.items()]
        return typical._replace(note="; ".join(filter(None, [typical.note, *left_out])))

    def _scatter(self, lenders: Sequence["Replicates"]) -> tuple[np.ndarray, float]:
        """The variance between its replicates, and the degrees of freedom of that."""
        lent, lent_degrees = _pooled_variance(lenders)
        borrowed = min(lent_degrees, _worth(lenders))
        variance = (self.squares + borrowed * lent) / (self.degrees + borrowed)
        # Two conditions that lend to each other must not count it twice.
        return variance, self.degrees + np.clip((lent_degrees - self.degrees) / 2, 0, borrowed)

    def _of_separate_fits(self, lenders: Sequence["Replicates"]) -> Typical:
        variance, degrees = self._scatter(lenders)
        own = [np.ptp(np.quantile(rows, _MIDDLE, axis=0), axis=0) / 2 for _, rows in self.found]
        least = self.least * np.median(own, axis=0)
        error, mean = np.sqrt(np.maximum(variance, least**2) / len(own)), self._values.mean(axis=0)
        error = np.hypot(error, self.common * np.median(own, axis=0))
        return Typical(mean, error, error, degrees, self._values - mean)


def _from_posterior(fit: FittedGrowth, rows: np.ndarray) -> Typical:
    (estimate, draws), series = fit.curves.sampled(rows), len(fit.data.series_names)
    note = ALONE if series == 1 else "" if _counts_its_series(fit) else POOLED
    # The prior on how much series differ is worth about one more of them.
    degrees = min(series, _MANY_DEGREES) if fit.curves.varies else _MANY_DEGREES
    ends = np.quantile(draws, [0.025, 0.975], axis=0)
    below, above = np.abs(ends - estimate) / stdtrit(degrees, 0.975)
    return Typical(estimate, below, above, 0 if note else degrees, draws - estimate, note)


def _counts_its_series(fit: FittedGrowth) -> bool:
    """If each series is a reading or two, as in destructive sampling, the noise counts them."""
    brief = len(fit.data) < 2 * len(fit.data.series_names)
    return fit.counts_its_series or (brief and not fit.settings.ensemble)


def _with_borrowed_scatter(alone: Typical, lenders: Sequence[Replicates]) -> Typical:
    lent, degrees = _pooled_variance(lenders)
    if degrees == 0:
        return alone
    below, above = (np.sqrt(error**2 + lent) for error in (alone.below, alone.above))
    note = "one series: its scatter is borrowed from the other groups"
    return alone._replace(below=below, above=above, degrees=degrees, note=note)


def _worth(lenders: Sequence[Replicates]) -> float:
    """The more alike the others' variances, the more they say of this one's, after Smyth."""
    lenders = [lender for lender in lenders if lender.degrees and lender.squares.min() > 0]
    if len(lenders) < _MANY_LENDERS:
        return _BORROWED_DEGREES[0]
    halves = np.array([lender.degrees / 2 for lender in lenders])
    logs = np.array([np.log(lender.squares).mean() for lender in lenders]) - digamma(halves)
    beyond_chance = max(logs.var(ddof=1) - polygamma(1, halves).mean(), 1e-9)
    return float(np.clip(1 + 2 / beyond_chance, *_BORROWED_DEGREES))


def _pooled_variance(lenders: Sequence[Replicates]) -> tuple[np.ndarray | float, int]:
    """The variance between replicates, and its degrees of freedom."""
    lenders = [lender for lender in lenders if lender.degrees]
    if not lenders:
        return 0.0, 0
    squares = np.array([lender.squares for lender in lenders])
    degrees = np.array([lender.degrees for lender in lenders])
    if len(lenders) < _MANY_LENDERS:
        return squares.sum(axis=0) / degrees.sum(), int(degrees.sum())
    # A median, since cultures that barely grow scatter far more than the rest.
    return np.median(squares / chdtri(degrees, 0.5)[:, None], axis=0), int(degrees.sum()) // 2
