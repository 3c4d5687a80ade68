"""Groups against a reference."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from binn_ppl.analysis.comparing.contrasts import Contrasts
from binn_ppl.analysis.comparing.design import picked_labels
from binn_ppl.analysis.comparing.study import quantities_of
from binn_ppl.data.grouping import Group
from binn_ppl.errors import InputError, listing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(pd.DataFrame):
    """The table of `GroupFits.compare`, with a row for each group and ``quantity``.

    ``contrast`` says whether ``estimate``, ``lower`` and ``upper`` are a ratio to the reference
    or a difference from it. ``different`` says whether the interval excludes no change, and
    ``p_value`` allows for the number of groups. ``q_value`` is the false discovery rate. The row
    ``growth_law`` gives the difference of the two laws at the size where it is clearest. Any part
    of the table is a plain DataFrame.
    """

    _metadata = ["_contrasts"]  # noqa: RUF012

    @classmethod
    def of(cls, contrasts: Contrasts) -> "Comparison":
        table = cls(contrasts.table.copy())
        table._contrasts = contrasts
        return table

    @property
    def method(self) -> str:
        """What the intervals are, and how they allow for many comparisons."""
        return self._contrasts.method

    @property
    def warnings(self) -> list[str]:
        """Why some groups could not be tested, in plain sentences."""
        return list(self._contrasts.warnings)

    @property
    def findings(self) -> list[str]:
        """The clear differences in the main quantities, in plain sentences."""
        from binn_ppl.views.findings import of_contrasts

        return of_contrasts(self._contrasts)

    def summary(self) -> pd.DataFrame:
        """The same as a plain DataFrame.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> comparison.summary().query("different")
        """
        return pd.DataFrame(self)

    def ranked(self, quantity: str = "max_growth_rate") -> pd.DataFrame:
        """The rows of one ``quantity``, in the order of their false discovery rates.

        Parameters
        ----------
        quantity
            The name of a quantity.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> comparison.ranked("mid_growth_rate").head()
        """
        quantities_of(self._contrasts.study.experiment.groups, quantity)
        return self._contrasts.ranked(quantity)

    def law_difference(self, group: Any = None) -> xr.Dataset:
        """A group's g less the reference's, along the size ``u`` above the baseline.

        Parameters
        ----------
        group
            A group, named as you would a reference. If there is only one, it needs no name.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``lower`` and ``upper`` along ``u``. The band holds at all sizes at once,
            and the coordinate ``different`` says where it excludes zero.

        Examples
        --------
        >>> comparison.law_difference()["estimate"].plot()
        """
        names, laws = self._contrasts.labels, self._contrasts.laws
        if not laws:
            raise InputError("No laws could be compared. The rows 'growth_law' say why.")
        groups = [Group(key, dict(zip(names, key, strict=True)), None) for key in laws]
        wanted = {} if group is None else picked_labels(groups, group)
        keys = [g.key for g in groups if wanted.items() <= g.labels.items()]
        if len(keys) != 1:
            raise InputError(f"Name one group by its {listing(names)}: {listing(laws)}.")
        return laws[keys[0]].copy(deep=True)

    def law_differences(self) -> pd.DataFrame:
        """Every group's `law_difference`, as one long table.

        Returns
        -------
        pandas.DataFrame
            A row for each group and size.

        Examples
        --------
        >>> comparison.law_differences().query("different")
        """
        names, columns = self._contrasts.labels, ["u", "estimate", "lower", "upper", "different"]
        rows = [
            [*key, *row]
            for key, law in self._contrasts.laws.items()
            for row in zip(*(law[name].to_numpy() for name in columns), strict=True)
        ]
        return pd.DataFrame(rows, columns=[*names, *columns])

    def plot(  # type: ignore[override, unused-ignore]
        self, quantities: str | Sequence[str] | None = None, *, figure: "Figure | None" = None
    ) -> "Figure":
        """Draw a forest plot, above the differences between the laws.

        Parameters
        ----------
        quantities
            One name or several. By default, the main ones.
        figure
            A Matplotlib figure to draw in. By default, a new one.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> comparison.plot("max_growth_rate")
        """
        from binn_ppl.views.forest import plot_contrasts

        names = [quantities] if isinstance(quantities, str) else list(quantities or [])
        for name in names:
            quantities_of(self._contrasts.study.experiment.groups, name)
        return plot_contrasts(self._contrasts, names, figure)
