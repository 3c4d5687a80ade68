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

    def diffusivity(self, u: ArrayLike | None = None, *, level: float = 0.95) -> xr.Dataset:
        """D(u). Its coordinate ``supported`` says where the data determine it."""
        return profiles.law(self._fitted, "diffusivity", u, level)

    def growth_law(self, u: ArrayLike | None = None, *, level: float = 0.95) -> xr.Dataset:
        """The per-capita growth rate g(u)."""
        return profiles.law(self._fitted, "growth_law", u, level)

    def noise_sd(self, u: ArrayLike | None = None, *, level: float = 0.95) -> xr.Dataset:
        """The size of the noise, sigma(u)."""
        return profiles.law(self._fitted, "noise_sd", u, level)

    def trajectory(
        self,
        t: ArrayLike | None = None,
        *,
        position: ArrayLike | None = None,
        series: Any = None,
        level: float = 0.95,
    ) -> xr.Dataset:
        """u(x, t) as the laws give it for one series; by default, the mean of all."""
        return profiles.trajectory(self._fitted, t, position, series, level)

    def predict(
        self,
        t: ArrayLike | None = None,
        *,
        position: ArrayLike | None = None,
        series: Any = None,
        level: float = 0.95,
    ) -> xr.Dataset:
        """New readings of one series, or by default of any, with its wander and the noise."""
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
        """Solve the laws from the fitted start, or from ``u0`` at the earliest of ``t``.

        ``u0`` is a size for each position, or a function of the position.
        """
        return profiles.simulate(self._fitted, t, u0, position, series, level)

    def compare_laws(self) -> spatial_laws.SpatialLawComparison:
        """Fisher-KPP and porous Fisher, with and without a delay, beside the learned laws."""
        return self._comparison

    @cached_property
    def _comparison(self) -> spatial_laws.SpatialLawComparison:
        with small_matrices():
            return spatial_laws.compare_laws(self._fitted)

    def curves(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each series' profiles, and the three laws, as one long table."""
        return profiles.table(self._fitted, level)

    def plot(self, *, figure: "Figure | None" = None) -> "Figure":
        """The profiles over their data; and D, g and the noise law."""
        from binn_ppl.views import space

        return space.plot_profiles(self._fitted, figure)

    def report(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one self-contained HTML page."""
        from binn_ppl.views import space

        write_text(path, space.profiles_page(self._fitted).html(), overwrite=overwrite)

    def _heading(self) -> str:
        return (
            f"Fit of {len(self.data)} points in {len(self.data.series_names)} series of profiles, "
            f"geometry {self.settings.geometry}, preset {self.settings.preset}; "
            f"95% intervals: {self.band}"
        )
