"""The result of fitting a system."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from binn_ppl.analysis import tables as growth_tables
from binn_ppl.analysis.coupled import functions, tables
from binn_ppl.analysis.coupled.fitted import FittedSystem
from binn_ppl.errors import InputError, listing
from binn_ppl.export import arviz_system, storage
from binn_ppl.files import PathLike, write_text
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.settings import Settings
from binn_ppl.results.showing import as_html, as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SystemFit:
    """Learned constants, functions and noise laws. `binn_ppl.fit` and `binn_ppl.load` make one.

    The curve methods return datasets as those of `Fit` do. ``state`` needs no name if there is
    only one, and ``series`` is the first unless it is named.

    Attributes
    ----------
    data, settings, system
        What was fitted, and how.
    states
        Their names.
    flags
        The sentences of `warnings`, by a short code.
    """

    def __init__(self, fitted: FittedSystem) -> None:
        self._fitted, self.data, self.settings = fitted, fitted.data, fitted.settings
        self.system, self.states, self.flags = fitted.system, fitted.system.states, fitted.flags

    @property
    def warnings(self) -> list[str]:
        """Why parts of this fit should not be trusted, in plain sentences."""
        return list(self.flags.values())

    @property
    def band(self) -> str:
        """What the intervals are."""
        return self._fitted.band

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """The constants and each state's noise; without a formula, also the states' effects."""
        return tables.summary(self._fitted, level)

    def trajectory(
        self,
        t: ArrayLike | None = None,
        *,
        state: Any = None,
        series: Any = None,
        level: float = 0.95,
    ) -> xr.Dataset:
        """One state without noise."""
        return functions.trajectory(self._fitted, t, state, series, level)

    def function(self, name: str, /, *, level: float = 0.95, **inputs: ArrayLike) -> xr.Dataset:
        """An unknown function. Each input is one number, or a list; lists are taken in pairs.

        Without inputs, it is given where the data went: over its range if it has one input, and
        else through the times of the first series.
        """
        return functions.function(self._fitted, name, inputs, level)

    def growth_law(
        self, state: Any = None, *, level: float = 0.95, **sizes: ArrayLike
    ) -> xr.Dataset:
        """Of a fit without a formula: one state's per-capita rate, at these sizes of all states."""
        if self.system.has_formula:
            raise InputError(
                f"Use function, for any of: {listing(self.system.functions) or 'none'}."
            )
        return functions.function(
            self._fitted, self.states[self._fitted.state_of(state)], sizes, level
        )

    def interactions(self, *, level: float = 0.95) -> pd.DataFrame:
        """Of a fit without a formula: the change of each ``state``'s rate per unit of ``by``."""
        return tables.interactions(self._fitted, level)

    def noise_sd(
        self, u: ArrayLike | None = None, *, state: Any = None, level: float = 0.95
    ) -> xr.Dataset:
        """The size of one state's noise, sigma(u)."""
        return functions.noise_sd(self._fitted, u, state, level)

    def simulate(
        self,
        t: ArrayLike | None = None,
        u0: Any = None,
        *,
        state: Any = None,
        series: Any = None,
        level: float = 0.95,
    ) -> xr.Dataset:
        """Solve the equations from the fitted start, or from ``u0`` at the earliest of ``t``.

        ``u0`` is a dict by state. A state that it leaves out starts as it was fitted.
        """
        return functions.simulate(self._fitted, t, u0, state, series, level)

    def predict(
        self,
        t: ArrayLike | None = None,
        *,
        state: Any = None,
        series: Any = None,
        level: float = 0.95,
    ) -> xr.Dataset:
        """New readings of one state, noise included."""
        return functions.predict(self._fitted, t, state, series, level)

    def starts(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each state at each series' first time."""
        return tables.starts(self._fitted, level)

    def curves(self, *, level: float = 0.95) -> pd.DataFrame:
        """The states and functions through time, and the noise laws, as one long table."""
        return tables.curves(self._fitted, level)

    def residuals(self) -> pd.DataFrame:
        """Each point with its fitted level, and its residual in units of sigma."""
        return tables.residuals(self._fitted)

    def history(self) -> pd.DataFrame:
        """The loss at each step or epoch."""
        return growth_tables.history(self._fitted)

    def model_args(self) -> tuple[Inputs, Settings]:
        """The arguments with which `binn_ppl.model` is this fit's, learned priors included."""
        return self._fitted.estimate.inputs.copied(), self._fitted.curves.settings

    @property
    def params(self) -> dict[str, np.ndarray]:
        """Draws of the model's latent sites, in its own units, for NumPyro's `Predictive`."""
        return dict(self._fitted.estimate.draws)

    def to_arviz(self) -> Any:
        """The installed ArviZ's own object: a DataTree in 1.x, and InferenceData before."""
        return arviz_system.to_arviz(self._fitted)

    def plot(self, *, figure: "Figure | None" = None) -> "Figure":
        """The states, the unknown functions and the noise laws."""
        from binn_ppl.views import systems

        return systems.plot_system(self._fitted, figure)

    def plot_diagnostics(self, *, figure: "Figure | None" = None) -> "Figure":
        """Residuals by time and level, a Q-Q plot, predictive coverage and the loss history."""
        from binn_ppl.views import systems

        return systems.plot_diagnostics(self._fitted, figure)

    def report(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one self-contained HTML page."""
        from binn_ppl.views import systems

        write_text(path, systems.system_page(self._fitted).html(), overwrite=overwrite)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the fit to one netCDF file. It holds no code, so `load` takes the system again."""
        storage.write(self._fitted, path, overwrite=overwrite)

    def __repr__(self) -> str:
        return as_text(self._heading(), self.summary(), self.warnings)

    def _repr_html_(self) -> str:
        return as_html(self._heading(), self.summary(), self.warnings)

    def _heading(self) -> str:
        return (
            f"Fit of {len(self.data)} points of {listing(self.states)} in "
            f"{len(self.data.series_names)} series, preset {self.settings.preset}; "
            f"95% intervals: {self.band}"
        )
