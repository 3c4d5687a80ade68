"""The result of fitting profiles in space."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from binn_ppl.analysis.fits.space import FittedProfiles
from binn_ppl.analysis.outputs import profiles, spatial_laws
from binn_ppl.compiling import small_matrices
from binn_ppl.files import PathLike, write_text
from binn_ppl.results.base import AnyFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SpatialFit(AnyFit[FittedProfiles]):
    """A diffusivity, a growth law and a noise law. `binn_ppl.fit` and `binn_ppl.load` make one.

    The curve methods return datasets as those of `Fit` do. Profiles lie along ``t`` and
    ``position``, by default those of the data. One that is given as a number is no dimension.

    Attributes
    ----------
    data, settings
        What was fitted, and how.
    flags
        The sentences of `warnings`, by a short code.
    """

    @property
    def support(self) -> tuple[float, float]:
        """The range of the sizes that the profiles have."""
        return self._fitted.values.support

    def diffusivity(
        self, u: ArrayLike | None = None, *, level: float = 0.95, series: Any = None
    ) -> xr.Dataset:
        """D(u). Its coordinate ``supported`` says where the data determine it.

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
        >>> fit.diffusivity([20, 60])
        """
        return profiles.law(self._fitted, "diffusivity", u, level, series)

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
        >>> fit.growth_law([20, 60], series=1)
        """
        return profiles.law(self._fitted, "growth_law", u, level, series)

    def noise_sd(self, u: ArrayLike | None = None, *, level: float = 0.95) -> xr.Dataset:
        """The size of the noise, sigma(u).

        Parameters
        ----------
        u
            The sizes. By default they span those that the data support.
        level
            The probability that an interval holds.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``lower``, ``upper`` and ``draws`` along the grid.

        Examples
        --------
        >>> fit.noise_sd([20, 60])
        """
        return profiles.law(self._fitted, "noise_sd", u, level)

    def trajectory(
        self,
        t: ArrayLike | None = None,
        *,
        position: ArrayLike | None = None,
        series: Any = None,
        level: float = 0.95,
    ) -> xr.Dataset:
        """The profiles u(x, t), as the laws give them.

        Parameters
        ----------
        t
            The times. By default they span the data.
        position
            The positions. By default, those of the data.
        series
            The name of one series. By default, the mean of all.
        level
            The probability that an interval holds.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``lower``, ``upper`` and ``draws`` along the grid.

        Examples
        --------
        >>> fit.trajectory(24, series=1)["estimate"].plot()
        """
        return profiles.trajectory(self._fitted, t, position, series, level)

    def predict(
        self,
        t: ArrayLike | None = None,
        *,
        position: ArrayLike | None = None,
        series: Any = None,
        level: float = 0.95,
    ) -> xr.Dataset:
        """New readings, with the noise and the lasting patches that a series has.

        Parameters
        ----------
        t
            The times. By default they span the data.
        position
            The positions. By default, those of the data.
        series
            The name of one series. By default, any of them.
        level
            The probability that an interval holds.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``lower``, ``upper`` and ``draws`` along the grid.

        Examples
        --------
        >>> fit.predict(36, position=[500, 950], series=1)
        """
        return profiles.predict(self._fitted, t, position, series, level)

    def simulate(
        self,
        t: ArrayLike | None = None,
        u0: profiles.Profile = None,
        *,
        position: ArrayLike | None = None,
        series: Any = None,
        level: float = 0.95,
    ) -> xr.Dataset:
        """Solve the learned laws.

        Parameters
        ----------
        t
            The times. By default they span the data.
        u0
            A size for each position, or a function of the position, at the earliest of ``t``. It
            follows the series' mean laws, with no stray cells. By default the profile sets out
            from the fitted start.
        position
            The positions. By default, those of the data.
        series
            The name of one series. By default, the mean of all.
        level
            The probability that an interval holds.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``lower``, ``upper`` and ``draws`` along the grid.

        Examples
        --------
        >>> fit.simulate([0, 24], lambda x: 50 * (x < 900))
        """
        return profiles.simulate(self._fitted, t, u0, position, series, level)

    def by_series(self, *, level: float = 0.95) -> pd.DataFrame:
        """A row for each series, with the quantities of its own laws.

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
        return profiles.by_series(self._fitted, level)

    def compare_laws(self) -> spatial_laws.SpatialLawComparison:
        """Fisher-KPP and porous Fisher, with and without a delay, beside the learned laws.

        Returns
        -------
        LawComparison
            Its ``table`` has each law's constants and log evidence.

        References
        ----------
        Kass and Raftery (1995), Journal of the American Statistical Association 90, 773.

        Examples
        --------
        >>> fit.compare_laws().verdict
        """
        return self._comparison

    @cached_property
    def _comparison(self) -> spatial_laws.SpatialLawComparison:
        with small_matrices():
            return spatial_laws.compare_laws(self._fitted)

    def curves(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each series' profiles, and the three laws, as one long table.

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
        return profiles.table(self._fitted, level)

    def plot(self, *, figure: "Figure | None" = None) -> "Figure":
        """The profiles over their data; and D, g and the noise law.

        Parameters
        ----------
        figure
            A Matplotlib figure to draw in. By default, a new one.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot().savefig("fit.png")
        """
        from binn_ppl.views import space

        return space.plot_profiles(self._fitted, figure)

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
        from binn_ppl.views import space

        write_text(path, space.profiles_page(self._fitted).html(), overwrite=overwrite)

    def _heading(self) -> str:
        return (
            f"Fit of {len(self.data)} points in {len(self.data.series_names)} series of profiles, "
            f"geometry {self.settings.geometry}, preset {self.settings.preset}; "
            f"95% intervals: {self.band}"
        )
