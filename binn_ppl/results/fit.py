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
from binn_ppl.files import PathLike, write_text
from binn_ppl.results.base import AnyFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from binn_ppl.data.synthetic import Truth


class Fit(AnyFit[FittedGrowth]):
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
        """u(t) without the readings' noise: the path of ``series``, or of the typical one."""
        return datasets.trajectory(self._fitted, t, level, series)

    def growth_law(
        self, u: ArrayLike | None = None, *, level: float = 0.95, series: Any = None
    ) -> xr.Dataset:
        """The per-capita growth rate g(u). Of ``series``, or of the typical one."""
        return datasets.growth_law(self._fitted, u, level, series)

    def noise_sd(
        self, u: ArrayLike | None = None, *, level: float = 0.95, series: Any = None
    ) -> xr.Dataset:
        """The size of the noise, sigma(u)."""
        return datasets.noise_sd(self._fitted, u, level, series)

    def simulate(
        self,
        t: ArrayLike | None = None,
        u0: float | None = None,
        *,
        level: float = 0.95,
        series: Any = None,
    ) -> xr.Dataset:
        """Solve the learned ODE from the fitted start, or from ``u0`` at the earliest of ``t``.

        With process noise, each draw wanders afresh.
        """
        return datasets.simulate(self._fitted, t, u0, level, series)

    def predict(
        self, t: ArrayLike | None = None, *, level: float = 0.95, series: Any = None
    ) -> xr.Dataset:
        """New observations, noise included: of ``series``, or of a new series."""
        return datasets.predict(self._fitted, t, level, series)

    def starts(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each series' level at the data's first time."""
        return tables.starts(self._fitted, level)

    def events(self, *, level: float = 0.95) -> pd.DataFrame:
        """The dilutions, steps and fog that were given or found, with amounts and intervals."""
        return events.events(self._fitted, level)

    def variation(self, *, level: float = 0.95) -> pd.DataFrame:
        """How much the series differ in start, rate, size and drift: SDs of logs, so 0.1 is 10%."""
        return variation.variation(self._fitted, level)

    def by_series(self, *, level: float = 0.95) -> pd.DataFrame:
        """A row for each series, with the quantity columns of `GroupFits.summary`."""
        return variation.by_series(self._fitted, level)

    def curves(self, *, level: float = 0.95) -> pd.DataFrame:
        """The trajectory, the growth law and the noise law as one long table."""
        return curves.curves_of(self._fitted, level)

    def coverage(self) -> pd.DataFrame:
        """The share of points within one and two sigma of the curve, for each split."""
        return residuals.coverage(self._fitted)

    def compare_laws(self) -> LawComparison:
        """Fit and rank the classical laws under the same noise model."""
        found = self._fitted.comparison
        return replace(found, table=found.table.copy(), plausible=list(found.plausible))

    def plot(
        self, *, laws: bool = False, truth: "Truth | None" = None, figure: "Figure | None" = None
    ) -> "Figure":
        """Trajectory, growth law and noise; on request, with the classical laws or a truth."""
        from binn_ppl.views import presenting

        return presenting.plot_fit(self._fitted, laws, truth, figure)

    def report(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one self-contained HTML page."""
        from binn_ppl.views import pages

        write_text(path, pages.fit_page(self._fitted).html(), overwrite=overwrite)

    def _heading(self) -> str:
        differ = " that differ (the numbers are of the typical one)" * self._fitted.curves.varies
        return (
            f"Fit of {len(self.data)} points in {len(self.data.series_names)} series{differ}, "
            f"preset {self.settings.preset}; 95% intervals: {self.band}"
        )
