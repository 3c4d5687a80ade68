"""Many fits side by side: what became of each group, and one table of them all."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import pandas as pd

from binn_ppl.analysis.checks.growth import status_of
from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.outputs import tables
from binn_ppl.analysis.quantities.growth import CURVE_QUANTITIES, GROWTH_QUANTITIES
from binn_ppl.data.grouping import Group
from binn_ppl.data.growth import Source

Kept = TypeVar("Kept")
_OF_A_MEDIUM = (
    "background",
    "background_lower",
    "background_upper",
    "sd_between_wells",
    "alpha",
    "alpha_sd",
    "process_sd",
    "wells",
    "sterile_wells",
)


@dataclass(frozen=True)
class FittedGroups:
    """Each group with its fit or the reason that it has none, by key, the reading notes, and a
    row for each medium that groups share.
    """

    groups: list[Group]
    fits: dict[Any, FittedGrowth]
    failures: dict[Any, str]
    notes: tuple[str, ...]
    shared: tuple[dict[str, Any], ...] = ()
    _kept: dict[Any, Any] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def of(
        cls,
        groups: list[Group],
        outcomes: list[FittedGrowth | str],
        notes: tuple[str, ...],
        shared: Iterable[dict[str, Any]],
    ) -> "FittedGroups":
        """From one outcome for each group."""
        keyed = [(group.key, outcome) for group, outcome in zip(groups, outcomes, strict=True)]
        fits = {key: outcome for key, outcome in keyed if isinstance(outcome, FittedGrowth)}
        failures = {key: outcome for key, outcome in keyed if isinstance(outcome, str)}
        return cls(groups, fits, failures, notes, tuple(shared))

    def remembered(self, key: Any, work: Callable[[], Kept]) -> Kept:
        """The result of ``work``, which is done once for each key. The command asks twice."""
        if key not in self._kept:
            self._kept[key] = work()
        return self._kept[key]

    @property
    def source(self) -> Source:
        """The names and units of the data."""
        return next((group.data.source for group in self.groups if group.data), Source())

    @property
    def grown(self) -> list[FittedGrowth]:
        """The fits that show growth."""
        return [fit for fit in self.fits.values() if "no_growth" not in fit.flags]

    def media(self) -> pd.DataFrame:
        """A row for each medium: its labels, its background, and its wells."""
        table = pd.DataFrame(list(self.shared))
        labels = [name for name in table if name not in _OF_A_MEDIUM]
        return table.reindex(columns=[*labels, *_OF_A_MEDIUM])

    def status(self, key: Any) -> str:
        """What became of a group, in a word or three."""
        return status_of(self.failures[key] if key in self.failures else self.fits[key].flags)

    def heading(self) -> str:
        """How many groups have each status."""
        counts = Counter(self.status(group.key) for group in self.groups)
        tally = ", ".join(f"{count} {status}" for status, count in counts.items())
        return f"{len(self.groups)} groups: {tally}"

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """One row per group: labels, status, each quantity with its interval, flags and reason."""
        bands.check_level(level)
        return self.remembered(("summary", level), lambda: self._summary(level)).copy()

    def _summary(self, level: float) -> pd.DataFrame:
        summaries = {}
        for key, fitted in self.fits.items():
            summaries[key] = tables.summary(fitted, level)
            fitted.forget()
        found = (name for table in summaries.values() for name in table.index)
        quantities = list(
            dict.fromkeys([*GROWTH_QUANTITIES, "sigma0", "alpha", *found, *CURVE_QUANTITIES])
        )
        rows = []
        for group in self.groups:
            fit, table = self.fits.get(group.key), summaries.get(group.key)
            row = {
                "status": self.status(group.key),
                "points": len(group.data or ()) or group.points,
            }
            row |= tables.quantity_columns(table, quantities)
            if fit is None or table is None:
                row |= {"flags": "", "reason": self.failures[group.key]}
            else:
                reasons = [*fit.flags.values(), *_gaps(table)]
                row |= {"flags": " ".join(fit.flags), "reason": " ".join(reasons)}
            rows.append(tables.labelled(group.labels, row))
        return pd.DataFrame(rows)

    def readable(self) -> pd.DataFrame:
        """Labels, status, and each quantity with its interval in one cell."""
        summary = self.summary()
        table = summary.loc[:, :"status"].copy()  # type: ignore[misc]
        for name in summary.columns[table.shape[1] + 1 : -2 : len(tables.SUFFIXES)]:
            ends = summary[[name + suffix for suffix in tables.SUFFIXES.values()]].to_numpy()
            table[name] = [bands.amount(row) for row in ends]
        return table


def _gaps(summary: pd.DataFrame) -> list[str]:
    absent = summary.loc[summary["estimate"].isna(), "note"]
    absent = absent[absent != "no decline"]
    return [
        f"No {', '.join(names)}: {note}." for note, names in absent.groupby(absent).groups.items()
    ]
