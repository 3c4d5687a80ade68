"""The result of a fit."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from binn_ppl.analysis import calibration, differences, functions, tables, tidy
from binn_ppl.analysis.comparison import LawComparison
from binn_ppl.analysis.fitted import Fitted
from binn_ppl.export import arviz_export, storage
from binn_ppl.files import PathLike, write_text
from binn_ppl.inference.padding import unpad, unpad_draws
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.settings import Settings
from binn_ppl.results.showing import as_html, as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from binn_ppl.data.synthetic import Truth


class Fit:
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

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self.data, self.settings, self.scaling = fitted.data, fitted.settings, fitted.scaling
        self.flags = fitted.flags

    @property
    def warnings(self) -> list[str]:
        """Why parts of this fit should not be trusted, in plain sentences."""
        return list(self.flags.values())

    @property
    def support(self) -> tuple[float, float]:
        """The lowest and highest level at which the data constrain the growth law."""
        return self._fitted.outline.support

    @property
    def band(self) -> str:
        """What the intervals are."""
        return self._fitted.band

    def trajectory(
        self, t: ArrayLike | None = None, *, level: float = 0.95, series: Any = None
    ) -> xr.Dataset:
        """u(t) without noise. Of ``series``, or of the typical one."""
        return functions.trajectory(self._fitted, t, level, series)

    def growth_law(
        self, u: ArrayLike | None = None, *, level: float = 0.95, series: Any = None
    ) -> xr.Dataset:
        """The per-capita growth rate g(u). Of ``series``, or of the typical one."""
        return functions.growth_law(self._fitted, u, level, series)

    def noise_sd(
        self, u: ArrayLike | None = None, *, level: float = 0.95, series: Any = None
    ) -> xr.Dataset:
        """The size of the noise, sigma(u)."""
        return functions.noise_sd(self._fitted, u, level, series)

    def simulate(
        self,
        t: ArrayLike | None = None,
        u0: float | None = None,
        *,
        level: float = 0.95,
        series: Any = None,
    ) -> xr.Dataset:
        """Solve the learned ODE from the fitted start, or from ``u0`` at the earliest of ``t``."""
        return functions.simulate(self._fitted, t, u0, level, series)

    def predict(
        self, t: ArrayLike | None = None, *, level: float = 0.95, series: Any = None
    ) -> xr.Dataset:
        """New observations, noise included: of ``series``, or of a new series."""
        return functions.predict(self._fitted, t, level, series)

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Growth and noise quantities with intervals. A missing one has its reason in ``note``."""
        return tables.summary(self._fitted, level)

    def starts(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each series' level at the data's first time."""
        return tables.starts(self._fitted, level)

    def variation(self, *, level: float = 0.95) -> pd.DataFrame:
        """How much the series differ in start, rate, size and drift: SDs of logs, so 0.1 is 10%."""
        return differences.variation(self._fitted, level)

    def by_series(self, *, level: float = 0.95) -> pd.DataFrame:
        """A row for each series, with the quantity columns of `GroupFits.summary`."""
        return differences.by_series(self._fitted, level)

    def curves(self, *, level: float = 0.95) -> pd.DataFrame:
        """The trajectory, the growth law and the noise law as one long table."""
        return tidy.curves_of(self._fitted, level)

    def residuals(self) -> pd.DataFrame:
        """Each point with its fitted level, its split and its residual in units of sigma."""
        return tables.residuals(self._fitted)

    def coverage(self) -> pd.DataFrame:
        """The share of points within one and two sigma of the curve, for each split."""
        self._fitted.need_noise_model("coverage")
        return calibration.coverage(self.data, self._fitted.curves, self._fitted.outline)

    def history(self) -> pd.DataFrame:
        """The loss: for an ensemble, each term at each epoch of each member; else at each step."""
        return tables.history(self._fitted)

    def compare_laws(self) -> LawComparison:
        """Fit and rank the classical laws under the same noise model."""
        return self._fitted.comparison

    def model_args(self) -> tuple[Inputs, Settings]:
        """The arguments with which `binn_ppl.model` is this fit's model, learned prior included."""
        return unpad(
            self._fitted.estimate.inputs, len(self.data)
        ).copied(), self._fitted.curves.settings

    @property
    def params(self) -> dict[str, np.ndarray]:
        """Draws of the model's latent sites, in its own units, for NumPyro's `Predictive`."""
        return unpad_draws(self._fitted.estimate.draws, self._fitted.estimate.inputs)

    def to_arviz(self) -> Any:
        """The installed ArviZ's own object: a DataTree in 1.x, and InferenceData before."""
        return arviz_export.to_arviz(self._fitted)

    def plot(
        self, *, laws: bool = False, truth: "Truth | None" = None, figure: "Figure | None" = None
    ) -> "Figure":
        """Trajectory, growth law and noise; on request, with the classical laws or a truth."""
        from binn_ppl.views import presenting

        return presenting.plot_fit(self._fitted, laws, truth, figure)

    def plot_diagnostics(self, *, figure: "Figure | None" = None) -> "Figure":
        """Residuals by time and level, a Q-Q plot, predictive coverage and the loss history."""
        from binn_ppl.views import presenting

        return presenting.plot_diagnostics(self._fitted, figure)

    def report(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one self-contained HTML page."""
        from binn_ppl.views import pages

        write_text(path, pages.fit_page(self._fitted).html(), overwrite=overwrite)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the whole fit to one netCDF file, for `binn_ppl.load`."""
        storage.write(self._fitted, path, overwrite=overwrite)

    def __repr__(self) -> str:
        return as_text(self._heading(), self.summary(), self.warnings)

    def _repr_html_(self) -> str:
        return as_html(self._heading(), self.summary(), self.warnings)

    def _heading(self) -> str:
        differ = " that differ (the numbers are of the typical one)" * self._fitted.curves.varies
        return (
            f"Fit of {len(self.data)} points in {len(self.data.series_names)} series{differ}, "
            f"preset {self.settings.preset}; 95% intervals: {self.band}"
        )
