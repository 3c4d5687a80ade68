"""The result of fitting many groups."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from binn_ppl.data.grouping import Group
from binn_ppl.files import PathLike
from binn_ppl.results.checks import status_of
from binn_ppl.results.fit import Fit
from binn_ppl.results.quantities import GROWTH_QUANTITIES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ENDS = {"estimate": "", "lower": "_lower", "upper": "_upper"}


class GroupFits(Mapping[Any, Fit]):
    """A mapping of group to `Fit`. A key is one label, or a tuple for several group columns.

    Attributes
    ----------
    groups
        Every key, in the order of the summary's rows.
    failures
        The reason for each group that has no fit. These have rows in `summary` too.
    notes
        How the data was read.
    """

    def __init__(
        self, groups: list[Group], outcomes: list[Fit | str], notes: tuple[str, ...]
    ) -> None:
        self._groups, self.notes = groups, notes
        self._by_key = {group.key: group for group in groups}
        self.groups = list(self._by_key)
        keyed = list(zip(self._by_key, outcomes, strict=True))
        self._fits = {key: outcome for key, outcome in keyed if isinstance(outcome, Fit)}
        self.failures = {key: outcome for key, outcome in keyed if isinstance(outcome, str)}

    def __getitem__(self, key: Any) -> Fit:
        if key in self.failures:
            raise KeyError(f"{key!r} has no fit. {self.failures[key]}")
        return self._fits[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """One row per group: labels, status, each quantity with its interval, flags and reason."""
        tables = {key: fit.summary(level=level) for key, fit in self.items()}
        found = (name for table in tables.values() for name in table.index)
        quantities = list(dict.fromkeys([*GROWTH_QUANTITIES, "sigma0", "alpha", *found]))
        rows = []
        for group in self._groups:
            fit, table = self.get(group.key), tables.get(group.key)
            row = {"status": self._status(group.key), "points": len(group.data or ())}
            for name in quantities:
                for end, suffix in _ENDS.items():
                    row[name + suffix] = np.nan if table is None else table[end].get(name, np.nan)
            if fit is None or table is None:
                row |= {"flags": "", "reason": self.failures[group.key]}
            else:
                absent = table.loc[table["estimate"].isna(), "note"]
                gaps = [
                    f"No {', '.join(names)}: {note}."
                    for note, names in absent.groupby(absent).groups.items()
                ]
                row |= {"flags": " ".join(fit.flags), "reason": " ".join([*fit.warnings, *gaps])}
            rows.append({f"{k}_group" if k in row else k: v for k, v in group.labels.items()} | row)
        return pd.DataFrame(rows)

    def plot(self, *, figure: "Figure | None" = None) -> "Figure":
        """The curves and growth laws of all groups that grew, in one figure."""
        from binn_ppl.results import presenting

        return presenting.plot_groups(self, figure)

    def report(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one self-contained HTML page, with a plate view if the series are wells."""
        from binn_ppl.results import presenting

        presenting.report_groups(self, path, overwrite)

    def __repr__(self) -> str:
        shown = [
            *range(len(self._groups[0].labels) + 1),
            "carrying_capacity",
            "max_growth_rate",
            "alpha",
        ]
        table = self._readable()
        table = table[[table.columns[k] if isinstance(k, int) else k for k in shown]]
        return f"{self._heading()}\n{table.to_string(index=False, max_rows=400)}"

    def _repr_html_(self) -> str:
        return f"<p>{self._heading()}</p>{self._readable().to_html(index=False, max_rows=30)}"

    def _heading(self) -> str:
        counts = Counter(self._status(key) for key in self._by_key)
        return f"{len(self._groups)} groups: " + ", ".join(
            f"{n} {status}" for status, n in counts.items()
        )

    def _status(self, key: Any) -> str:
        return status_of(self.failures[key] if key in self.failures else self[key].flags)

    def _readable(self) -> pd.DataFrame:
        """Labels, status, and each quantity with its interval in one cell."""
        summary = self.summary()
        table = summary.loc[:, :"status"].copy()  # type: ignore[misc]
        for name in summary.columns[table.shape[1] + 1 : -2 : len(_ENDS)]:
            ends = summary[[name + suffix for suffix in _ENDS.values()]].to_numpy()
            table[name] = [
                "-" if np.isnan(e) else f"{e:.3g} ({a:.3g} to {b:.3g})" for e, a, b in ends
            ]
        return table
