"""Dose-response curves."""

from typing import TYPE_CHECKING

import pandas as pd

from binn_ppl.analysis.comparing.doses import DoseCurves
from binn_ppl.data.growth import Source
from binn_ppl.results.showing import as_html, as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DoseResponse:
    """A log-logistic curve for each level of the other labels. `GroupFits.dose_response` makes it.

    The response is ``bottom + (top - bottom) / (1 + (dose / ec50) ** hill)``. So ``hill`` is
    positive if it falls with the dose, and negative if it rises.

    Attributes
    ----------
    label, quantity
        What holds the doses, and what responds to them.
    warnings
        Why a curve should not be trusted, in plain sentences.
    """

    def __init__(self, doses: DoseCurves, source: Source) -> None:
        self._doses, self._source = doses, source
        self.label, self.quantity, self.warnings = doses.label, doses.quantity, doses.warnings

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Rows ``ec50``, ``hill``, ``top``, ``bottom`` and ``lowest_dose_without_growth``.

        If there are several curves, their labels come first in the index.
        """
        return self._joined([curve.summary(level) for curve in self._doses.curves])

    def points(self) -> pd.DataFrame:
        """The response at each dose, its standard error, and whether anything grew."""
        tables = [curve.points.set_index("dose") for curve in self._doses.curves]
        return self._joined(tables).reset_index(allow_duplicates=True)

    def plot(self, *, figure: "Figure | None" = None) -> "Figure":
        """Each curve over its points, with its EC50."""
        from binn_ppl.views import doses, naming

        return doses.plot_doses(self._doses, naming.heading(self.quantity, self._source), figure)

    def _joined(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        labels = [curve.labels for curve in self._doses.curves]
        if len(tables) == 1:
            return tables[0]
        return pd.concat(tables, keys=[tuple(x.values()) for x in labels], names=list(labels[0]))

    def __repr__(self) -> str:
        return as_text(self._heading(), self.summary(), self.warnings)

    def _repr_html_(self) -> str:
        return as_html(self._heading(), self.summary(), self.warnings)

    def _heading(self) -> str:
        return f"Response of {self.quantity} to {self.label}, with 95% intervals"
