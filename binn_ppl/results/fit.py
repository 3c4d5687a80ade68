"""The result of a fit."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from binn_ppl.analysis.fits.classical import LawComparison
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.outputs import datasets, events, residuals, tables, variation
from binn_ppl.analysis.plates import curves
from binn_ppl.analysis.questions import design, growth_profiles
from binn_ppl.files import PathLike, write_text
from binn_ppl.results.base import FitThroughTime

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from binn_ppl.data.synthetic import Truth


class Fit(FitThroughTime[FittedGrowth]):
    """A learned growth law and noise law. `binn_ppl.fit` and `binn_ppl.load` make one.

    Each curve method returns an `xarray.Dataset` in the data's units: ``estimate``, ``lower`` and
    ``upper`` along the grid, ``draws`` along (draw, grid), and a coordinate ``supported`` that is
    False where the data say nothing.

    Attributes
    ----------
    data, settings
        What was fitted, and how.
    scaling
        The map between the data's units and those of `model_args` and `params`.
    flags
        The sentences of `warnings`, by a short code such as ``"no_growth"``.
    """

    def __init__(self, fitted: FittedGrowth) -> None:
        super().__init__(fitted)
        self.scaling = fitted.scaling

    @property
    def support(self) -> tuple[float, float]:
        """The lowest and highest level at which the data constrain the growth law."""
        return self._fitted.values.support

    def trajectory(
        self, t: ArrayLike | None = None, *, level: float = 0.95, series: Any = None
    ) -> xr.Dataset:
        """The curve u(t), without the noise of the readings.

        Parameters
        ----------
        t
            The times. By default they span the data.
        level
            The probability that an interval holds.
        series
            The name of one series. By default, the typical one.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``lower``, ``upper`` and ``draws`` along the grid.

        Examples
        --------
        >>> fit.trajectory([10, 20])["estimate"]
        """
        return datasets.trajectory(self._fitted, t, level, series)

    def growth_law(
        self, u: ArrayLike | None = None, *, level: float = 0.95, series: Any = None
    ) -> xr.Dataset:
        """The per-capita growth rate g(u).

        Parameters
        ----------
        u
            The sizes. By default they span those that the data support.
        level
            The probability that an interval holds.
        series
            The name of one series. By default, the typical one.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``lower``, ``upper`` and ``draws`` along the grid.

        Examples
        --------
        >>> fit.growth_law()["estimate"].plot()
        """
        return datasets.growth_law(self._fitted, u, level, series)

    def noise_sd(
        self, u: ArrayLike | None = None, *, level: float = 0.95, series: Any = None
    ) -> xr.Dataset:
        """The size of the noise, sigma(u).

        Parameters
        ----------
        u
            The sizes. By default they span those that the data support.
        level
            The probability that an interval holds.
        series
            The name of one series. By default, the typical one.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``lower``, ``upper`` and ``draws`` along the grid.

        Examples
        --------
        >>> fit.noise_sd([1, 5])["estimate"]
        """
        return datasets.noise_sd(self._fitted, u, level, series)

    def simulate(
        self,
        t: ArrayLike | None = None,
        u0: float | None = None,
        *,
        level: float = 0.95,
        series: Any = None,
    ) -> xr.Dataset:
        """Solve the learned equation. With process noise, each draw wanders afresh.

        Parameters
        ----------
        t
            The times. By default they span the data.
        u0
            The level at the earliest of ``t``. By default the curve sets out from the fitted start.
        level
            The probability that an interval holds.
        series
            The name of one series. By default, the typical one.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``lower``, ``upper`` and ``draws`` along the grid.

        Examples
        --------
        >>> fit.simulate(range(100), u0=1)
        """
        return datasets.simulate(self._fitted, t, u0, level, series)

    def predict(
        self, t: ArrayLike | None = None, *, level: float = 0.95, series: Any = None
    ) -> xr.Dataset:
        """New readings, with their noise.

        Parameters
        ----------
        t
            The times. By default they span the data.
        level
            The probability that an interval holds.
        series
            The name of one series. By default, a new one.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``lower``, ``upper`` and ``draws`` along the grid.

        Examples
        --------
        >>> fit.predict([110, 120])
        """
        return datasets.predict(self._fitted, t, level, series)

    def starts(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each series' level at the data's first time.

        Parameters
        ----------
        level
            The probability that an interval holds.

        Returns
        -------
        pandas.DataFrame
            A row for each series, with ``estimate``, ``lower`` and ``upper``.

        Examples
        --------
        >>> fit.starts()
        """
        return tables.starts(self._fitted, level)

    def events(self, *, level: float = 0.95) -> pd.DataFrame:
        """The dilutions, steps and fog that were given or found, with amounts and intervals.

        Parameters
        ----------
        level
            The probability that an interval holds.

        Returns
        -------
        pandas.DataFrame
            A row for each event.

        Examples
        --------
        >>> fit.events()
        """
        return events.events(self._fitted, level)

    def variation(self, *, level: float = 0.95) -> pd.DataFrame:
        """How much the series differ in start, rate, size and drift: SDs of logs, so 0.1 is 10%.

        Parameters
        ----------
        level
            The probability that an interval holds.

        Returns
        -------
        pandas.DataFrame
            A row for each of the four, with ``estimate``, ``lower`` and ``upper``.

        Examples
        --------
        >>> fit.variation().loc["rate"]
        """
        return variation.variation(self._fitted, level)

    def by_series(self, *, level: float = 0.95) -> pd.DataFrame:
        """A row for each series, with its own growth quantities.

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
        >>> fit.by_series()["max_growth_rate"]
        """
        return variation.by_series(self._fitted, level)

    def curves(self, *, level: float = 0.95) -> pd.DataFrame:
        """The trajectory, the growth law and the noise law as one long table.

        Parameters
        ----------
        level
            The probability that an interval holds.

        Returns
        -------
        pandas.DataFrame
            A row for each point of each ``curve``.

        Examples
        --------
        >>> fit.curves().to_csv("curves.csv")
        """
        return curves.curves_of(self._fitted, level)

    def coverage(self) -> pd.DataFrame:
        """The share of points within one and two sigma of the curve, for each split.

        Returns
        -------
        pandas.DataFrame
            A row for each split of the data.

        Examples
        --------
        >>> fit.coverage()
        """
        return residuals.coverage(self._fitted)

    def compare_laws(self) -> LawComparison:
        """Fit and rank the classical laws under the same noise model.

        Returns
        -------
        LawComparison

        References
        ----------
        Hurvich and Tsai (1989), Biometrika 76, 297.

        Examples
        --------
        >>> fit.compare_laws().verdict
        """
        found = self._fitted.comparison
        return replace(found, table=found.table.copy(), plausible=list(found.plausible))

    def profile_likelihood(
        self, quantity: str, *, u: float | None = None, level: float = 0.95
    ) -> xr.Dataset:
        """Hold a quantity at a range of values, and fit all else again at each.

        Parameters
        ----------
        quantity
            ``"carrying_capacity"``, ``"max_growth_rate"``, ``"doubling_time"``,
            ``"initial_value"``, ``"sigma0"``, ``"alpha"`` or ``"growth_law"``.
        u
            The size at which the growth law is profiled.
        level
            The probability that an interval holds.

        Returns
        -------
        xarray.Dataset
            ``deviance`` along ``value``. Its attrs hold ``estimate``, ``lower``, ``upper``,
            ``identifiable`` and a ``verdict``. `plot_profile` draws it.

        References
        ----------
        Raue et al. (2009), Bioinformatics 25, 1923.

        Examples
        --------
        >>> fit.profile_likelihood("carrying_capacity").verdict
        """
        return growth_profiles.growth_profile(self._fitted, quantity, u, level)

    def formula(self, forms: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """Short closed forms for g, each fitted to the data, best first. It needs SymPy.

        Parameters
        ----------
        forms
            SymPy expressions in ``u``, as a list or by name. Their other symbols are constants
            above zero. By default there are twelve from the literature.
        level
            The probability that an interval holds.

        Returns
        -------
        pandas.DataFrame
            ``formula`` has its constants filled in, and ``form`` has not. ``constants`` gives each
            one's estimate and interval. ``plausible``, ``delta_aicc`` and ``p_value`` are as in
            `compare_laws`, and ``attrs["verdict"]`` is a sentence.

        Examples
        --------
        >>> fit.formula().query("plausible")["formula"]
        """
        from binn_ppl.analysis.questions import growth_formula

        return growth_formula.growth_formula(self._fitted, forms, level)

    def next_measurements(
        self,
        quantity: str = "growth_law",
        times: ArrayLike | None = None,
        count: int = 3,
        *,
        starts: ArrayLike | None = None,
        series: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The further readings that would narrow an interval most, the most useful first.

        Parameters
        ----------
        quantity
            A row of the summary, or ``"growth_law"`` for the mean width of its band.
        times
            Those to choose among; by default up to twice the data's span. One may be chosen twice.
        count
            How many readings to choose.
        starts
            Sizes at which a new culture could be started, at the data's first time.
        series
            The one to measure. Without it, and where series differ, it is a new one.
        level
            The probability that an interval holds.

        Returns
        -------
        pandas.DataFrame
            Each ``time``, any ``start``, and the ``width`` that is expected after it and those
            above it.

        Examples
        --------
        >>> fit.next_measurements("carrying_capacity", times=range(200))
        """
        return design.next_measurements(
            self._fitted, quantity, times, starts, count, level, series=series, state=0
        )

    def plot(
        self, *, laws: bool = False, truth: "Truth | None" = None, figure: "Figure | None" = None
    ) -> "Figure":
        """Draw the trajectory over the data, the growth law and the noise law.

        Parameters
        ----------
        laws
            Whether to add the classical laws.
        truth
            A `datasets.Truth` to add.
        figure
            A Matplotlib figure to draw in. By default, a new one.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot(laws=True).savefig("fit.png")
        """
        from binn_ppl.views import presenting

        return presenting.plot_fit(self._fitted, laws, truth, figure)

    def report(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one self-contained HTML page.

        Parameters
        ----------
        path
            The file to write.
        overwrite
            Whether an existing file may be replaced.

        Examples
        --------
        >>> fit.report("report.html", overwrite=True)
        """
        from binn_ppl.views import pages

        write_text(path, pages.fit_page(self._fitted).html(), overwrite=overwrite)

    def _heading(self) -> str:
        differ = " that differ (the numbers are of the typical one)" * self._fitted.curves.varies
        return (
            f"Fit of {len(self.data)} points in {len(self.data.series_names)} series{differ}, "
            f"preset {self.settings.preset}; 95% intervals: {self.band}"
        )
