"""The result of fitting many groups."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from binn_ppl.analysis.batch import Batch
from binn_ppl.files import PathLike
from binn_ppl.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._fits = {key: Fit(fitted) for key, fitted in batch.fits.items()}
        self.groups = [group.key for group in batch.groups]
        self.failures, self.notes = batch.failures, batch.notes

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
        return self._batch.summary(level)

    def plot(self, *, figure: "Figure | None" = None) -> "Figure":
        """The curves and growth laws of all groups that grew, in one figure."""
        from binn_ppl.views import presenting

        return presenting.plot_groups(self._batch, figure)

    def report(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one self-contained HTML page, with a plate view if the series are wells."""
        from binn_ppl.views import presenting

        presenting.report_groups(self._batch, path, overwrite)

    def __repr__(self) -> str:
        shown = [
            *range(len(self._batch.groups[0].labels) + 1),
            "carrying_capacity",
            "max_growth_rate",
            "alpha",
        ]
        table = self._batch.readable()
        table = table[[table.columns[k] if isinstance(k, int) else k for k in shown]]
        return f"{self._batch.heading()}\n{table.to_string(index=False, max_rows=400)}"

    def _repr_html_(self) -> str:
        table = self._batch.readable().to_html(index=False, max_rows=30)
        return f"<p>{self._batch.heading()}</p>{table}"
