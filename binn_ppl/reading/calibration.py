"""Readings turned into true sizes, by a table of standards, for a reader that is not linear."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from binn_ppl.errors import InputError
from binn_ppl.files import PathLike
from binn_ppl.reading import blanks
from binn_ppl.reading.columns import table_in
from binn_ppl.reading.measurements import Measurements
from binn_ppl.reading.selection import steady_curves

Standards: TypeAlias = PathLike | pd.DataFrame | Mapping[Any, Any] | ArrayLike

_READING = re.compile(r"read|measured|observed|apparent|raw", re.IGNORECASE)
_SIZE = re.compile(r"true|size|actual|real|corrected|cells|cfu", re.IGNORECASE)
# As shares of the largest change: that of a sterile series, and an error that would not matter.
_STERILE, _SLIGHT = 0.05, 0.02


@dataclass(frozen=True)
class Calibration:
    """Readings that rise, and the true size at each."""

    readings: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, given: Standards, decimal: str | None) -> "Calibration":
        """From two columns. Replicates of a size are averaged."""
        table = _table(given, decimal)
        first, second = map(str, table.columns)
        swapped = [
            x
            for x, own, other in [(_SIZE, first, second), (_READING, second, first)]
            if x.search(own) and not x.search(other)
        ]
        reading, size = table.dropna().to_numpy(float).T[:: -1 if swapped else 1]
        mean = pd.Series(reading).groupby(size).mean()
        if len(mean) < 2 or not np.isfinite([*mean, *mean.index]).all():
            raise InputError("The calibration needs finite readings of two sizes or more.")
        if (flat := np.flatnonzero(np.diff(mean) <= 0)).size:
            low, high = mean.index[flat[0] : flat[0] + 2]
            raise InputError(
                f"In the calibration, size {high:g} reads no higher than size {low:g}, so a "
                "reading there has no one size. Leave out the standards at which the reader is "
                "saturated."
            )
        return cls(mean.to_numpy(), mean.index.to_numpy())

    @property
    def _slope(self) -> float:
        return float(np.diff(self.sizes[:2])[0] / np.diff(self.readings[:2])[0])

    def holds_background(self, blank: float) -> bool:
        """Whether the faintest standard is this blank, or a size of zero would read like it."""
        sizes, readings = self.sizes[:3], self.readings[:3]
        empty = np.polynomial.Polynomial.fit(sizes, readings, len(sizes) - 1)(0)
        return bool(abs(empty - blank) < abs(empty) or abs(self.readings[0] - blank) < blank / 20)

    def less_blank(
        self, found: Measurements, blank: Real | list
    ) -> tuple[Measurements, float, float]:
        """Less the blank, and calibrated: in the order in which the standards were treated."""
        less, background, spread = blanks.less_blank(found, blank)
        if not background and not isinstance(blank, Real):
            found = less
            if (medium := self._medium(found)) is not None:
                return self.less_blank(found, medium)
        if not background:
            return self.applied(less, "with no blank subtracted"), 0.0, 0.0
        if not self.holds_background(background):
            ends = self.size([0, background, spread])
            return self.applied(less, "after the blank"), ends[1] - ends[0], ends[2] - ends[0]
        own: Any = float(self.size(background)) if isinstance(blank, Real) else blank
        return blanks.less_blank(self.applied(found, "before the blank"), own)

    def _medium(self, found: Measurements) -> Any:
        """What sterile series read, if the standards lack that. None if nothing need go first."""
        curves = list(steady_curves(found).values())
        if not curves:
            return None
        lowest = min(x.min() for x in curves)
        highest = min(max(x.max() for x in curves), self.readings[-1])
        # The lowest reading may be half cells, and standards with the medium read the other half.
        if not 0 < lowest < highest or self.holds_background(lowest / 2):
            return None
        sterile = [x.median() for x in curves if np.ptp(x) < _STERILE * (highest - lowest)]
        if len(sterile := [x for x in sterile if x < 2 * lowest]):
            return float(np.median(sterile))
        kept, less = np.diff(self.size([[lowest, highest], [0, highest - lowest]]))[:, 0]
        if abs(kept / less - 1) < _SLIGHT:
            return None
        raise InputError(
            "The calibration's standards had their blank subtracted, but the readings begin at "
            f"{lowest:.3g}, and no sterile series shows whether that is medium or cells. The sizes "
            f"would differ by {abs(kept / less - 1):.0%}. Give what the medium reads, as in "
            f"blank={lowest:.2g}; or blank=0 if it was subtracted from these readings too."
        )

    def size(self, reading: ArrayLike) -> np.ndarray:
        """A straight line below the standards, and level above them."""
        from scipy.interpolate import PchipInterpolator

        within = np.clip(reading, self.readings[0], self.readings[-1])
        below = np.minimum(reading - within, 0)
        return PchipInterpolator(self.readings, self.sizes)(within) + self._slope * below

    def applied(self, found: Measurements, when: str) -> Measurements:
        """A reading above the standards says only that the size is at least theirs."""
        top, above = self.readings[-1], found.value > self.readings[-1]
        if above.any() and not (found.value <= top).any():
            raise InputError(
                f"Every reading is above the calibration's highest, {top:g}. Its first column must "
                "hold the readings, and its second the true sizes."
            )
        notes = [f"Calibration: readings became sizes, by {len(self.sizes)} standards, {when}."]
        if above.any():
            notes.append(
                f"Warning: {above.sum()} readings are above the calibration's highest, {top:g}, so "
                "they count only as lower bounds. Add a denser standard."
            )
        return found._replace(
            value=self.size(found.value),
            censored=np.where(above, 1, found.censored),
            value_name=f"calibrated {found.value_name}",
            notes=[*found.notes, *notes],
        )


def _table(given: Any, decimal: str | None) -> pd.DataFrame:
    advice = "calibration= needs two columns of numbers: a reading, and the true size"
    if isinstance(given, str | os.PathLike):
        given = table_in(given, decimal, ("",))
    elif isinstance(given, Mapping) and all(map(np.isscalar, given.values())):
        given = list(given.items())
    try:
        table = pd.DataFrame(given).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{advice} ({error}).") from error
    if table.shape[1] != 2:
        raise InputError(f"{advice}. It has {table.shape[1]}.")
    # A file with no headings has its first standard in their place.
    top = pd.to_numeric(
        pd.Series([x if isinstance(x, str) else "" for x in table]), errors="coerce"
    )
    return table if top.isna().any() else pd.DataFrame([top.to_numpy(), *table.to_numpy()])
