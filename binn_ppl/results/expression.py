"""Reporters per cell, as `GroupFits.expression` gives them."""

from typing import TYPE_CHECKING

import pandas as pd

from binn_ppl.analysis.comparing import summaries
from binn_ppl.analysis.comparing.expression import channels_of, expressed
from binn_ppl.analysis.comparing.study import Study
from binn_ppl.errors import unknown
from binn_ppl.results.showing import as_html, as_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HEADING = "Expression at mid-growth, with 95% intervals"


class Expression:
    """Each group's reporter ``per_cell``, and its ``production`` per cell and unit of time.

    A "cell" is one unit of size above the background, such as an OD of 1. If there are several
    reporters, each name ends in its channel, as in ``per_cell_GFP``.

    Attributes
    ----------
    quantities
        Those names.
    warnings
        What could not be removed from the light, in plain sentences.
    """

    def __init__(self, study: Study) -> None:
        self._study, groups = study, study.experiment.groups
        self._reporters = {name: study.reporter(name) for name in channels_of(groups)}
        self.quantities = list(expressed(groups))
        self.warnings = [text for x in self._reporters.values() for text in x.warnings]

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """A row for each group, with its means over mid-growth.

        Parameters
        ----------
        level
            The probability that an interval holds.

        Returns
        -------
        pandas.DataFrame
            Each quantity, and the ``_lower`` and ``_upper`` end of its interval.

        Examples
        --------
        >>> expression.summary()["per_cell"]
        """
        return summaries.summary(self._study, self.quantities, level)

    def curves(self, *, level: float = 0.95) -> pd.DataFrame:
        """The same through time.

        Parameters
        ----------
        level
            The probability that an interval holds.

        Returns
        -------
        pandas.DataFrame
            A row for each group, quantity and time ``t``. Times of faint cultures are left out.

        Examples
        --------
        >>> expression.curves().to_csv("expression.csv")
        """
        return summaries.expression_curves(self._study, level)

    def noise(self) -> pd.DataFrame:
        """Each channel's noise law: an SD of hypot(floor, sigma0 reading^alpha).

        Returns
        -------
        pandas.DataFrame
            A row for each channel.

        Examples
        --------
        >>> expression.noise()["alpha"]
        """
        laws = {name: x.noise for name, x in self._reporters.items() if x.signals}
        return pd.DataFrame(list(laws.values()), pd.Index(list(laws), name="reporter"))

    def plot(self, quantity: str | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw each group's curve through time.

        Parameters
        ----------
        quantity
            One of `quantities`. By default, the first.
        ax
            Matplotlib axes to draw in. By default, new ones.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> expression.plot("production")
        """
        from binn_ppl.views import groups

        if quantity is not None and quantity not in self.quantities:
            raise unknown("quantity", quantity, self.quantities)
        return groups.plot_expression(self._study, quantity or self.quantities[0], ax, None)

    def __repr__(self) -> str:
        return as_text(_HEADING, self.summary(), self.warnings)

    def _repr_html_(self) -> str:
        return as_html(_HEADING, self.summary(), self.warnings)
