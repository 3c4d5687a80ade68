"""Two treatments together."""

from typing import TYPE_CHECKING

import pandas as pd

from binn_ppl.analysis.comparing.interactions import Departures

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Interaction(pd.DataFrame):
    """The table of `GroupFits.interaction`, with a row for each pair of levels.

    ``observed`` is the quantity as a share of the untreated one, and ``expected`` is the product
    of the shares that each treatment leaves alone. ``estimate``, ``lower`` and ``upper`` are the
    first less the second, so synergy is negative. ``different`` says whether the interval excludes
    zero. Any part of the table is a plain DataFrame.
    """

    _metadata = ["_departures"]  # noqa: RUF012

    @classmethod
    def of(cls, departures: Departures) -> "Interaction":
        table = cls(departures.table.copy())
        table._departures = departures
        return table

    @property
    def method(self) -> str:
        """Which levels count as untreated, and what the intervals are."""
        return self._departures.method

    def summary(self) -> pd.DataFrame:
        """The same as a plain DataFrame.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> interaction.summary().query("different")
        """
        return pd.DataFrame(self)

    def plot(self, *, figure: "Figure | None" = None) -> "Figure":  # type: ignore[override, unused-ignore]
        """Draw a heat map of the departures.

        Parameters
        ----------
        figure
            A Matplotlib figure to draw in. By default, a new one.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> interaction.plot().savefig("synergy.png")
        """
        from binn_ppl.views.groups import plot_departures

        return plot_departures(self._departures, figure)
