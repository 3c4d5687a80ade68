"""Curves of a response."""

from typing import TYPE_CHECKING

import pandas as pd

from binn_ppl.analysis.comparing.responses import ResponseCurves
from binn_ppl.results.showing import as_html, as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DoseResponse:
    """A curve for each level of the other labels. `GroupFits.response` makes it.

    Attributes
    ----------
    label, quantity, form
        What holds the levels, what responds to them, and the kind of curve.
    warnings
        Why a curve should not be trusted, in plain sentences.
    """

    def __init__(self, doses: ResponseCurves) -> None:
        self._doses, self.form = doses, doses.form
        self.label, self.quantity, self.warnings = doses.label, doses.quantity, doses.warnings

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """A row for each of the form's constants.

        Parameters
        ----------
        level
            The probability that an interval holds.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``lower``, ``upper`` and ``note``. If there are several curves, their
            labels come first in the index.

        Examples
        --------
        >>> response.summary().loc["top"]
        """
        return self._joined([curve.summary(level) for curve in self._doses.curves])

    def points(self) -> pd.DataFrame:
        """The response at each level (``dose``), its standard error, and whether anything grew.

        Returns
        -------
        pandas.DataFrame
            A row for each level of each curve.

        Examples
        --------
        >>> response.points()
        """
        tables = [curve.points.set_index("dose") for curve in self._doses.curves]
        return self._joined(tables).reset_index(allow_duplicates=True)

    def plot(self, *, figure: "Figure | None" = None) -> "Figure":
        """Draw each curve over its points.

        Parameters
        ----------
        figure
            A Matplotlib figure to draw in. By default, a new one.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> response.plot().savefig("response.png")
        """
        from binn_ppl.views.responses import plot_responses

        return plot_responses(self._doses, figure)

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
