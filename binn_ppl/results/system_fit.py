"""The result of fitting a system."""

from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from binn_ppl.analysis.fits.systems import FittedSystem
from binn_ppl.analysis.outputs import datasets, system_datasets, system_tables
from binn_ppl.errors import InputError, listing
from binn_ppl.files import PathLike, write_text
from binn_ppl.results.base import AnyFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SystemFit(AnyFit[FittedSystem]):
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
        super().__init__(fitted)
        self.system, self.states = fitted.system, fitted.system.states

    def trajectory(
        self,
        t: ArrayLike | None = None,
        *,
        state: Any = None,
        series: Any = None,
        level: float = 0.95,
    ) -> xr.Dataset:
        """One state without noise."""
        return datasets.trajectory(self._fitted, t, level, series, self._fitted.state_of(state))

    def function(self, name: str, /, *, level: float = 0.95, **inputs: ArrayLike) -> xr.Dataset:
        """An unknown function. Each input is one number, or a list; lists are taken in pairs.

        Without inputs, it is given where the data went: over its range if it has one input, and
        else through the times of the first series.
        """
        return system_datasets.function(self._fitted, name, inputs, level)

    def growth_law(
        self, state: Any = None, *, level: float = 0.95, **sizes: ArrayLike
    ) -> xr.Dataset:
        """Of a fit without a formula: one state's per-capita rate, at these sizes of all states."""
        if self.system.has_formula:
            raise InputError(
                f"Use function, for any of: {listing(self.system.functions) or 'none'}."
            )
        return system_datasets.function(
            self._fitted, self.states[self._fitted.state_of(state)], sizes, level
        )

    def interactions(self, *, level: float = 0.95) -> pd.DataFrame:
        """Of a fit without a formula: the change of each ``state``'s rate per unit of ``by``."""
        return system_tables.interactions(self._fitted, level)

    def noise_sd(
        self, u: ArrayLike | None = None, *, state: Any = None, level: float = 0.95
    ) -> xr.Dataset:
        """The size of one state's noise, sigma(u)."""
        return system_datasets.noise_sd(self._fitted, u, state, level)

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
        return system_datasets.simulate(self._fitted, t, u0, state, series, level)

    def predict(
        self,
        t: ArrayLike | None = None,
        *,
        state: Any = None,
        series: Any = None,
        level: float = 0.95,
    ) -> xr.Dataset:
        """New readings of one state, noise included."""
        return datasets.predict(self._fitted, t, level, series, self._fitted.measured_state(state))

    def starts(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each state at each series' first time."""
        return system_tables.starts(self._fitted, level)

    def curves(self, *, level: float = 0.95) -> pd.DataFrame:
        """The states and functions through time, and the noise laws, as one long table."""
        return system_tables.curves(self._fitted, level)

    def plot(self, *, figure: "Figure | None" = None) -> "Figure":
        """The states, the unknown functions and the noise laws."""
        from binn_ppl.views import systems

        return systems.plot_system(self._fitted, figure)

    def report(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one self-contained HTML page."""
        from binn_ppl.views import systems

        write_text(path, systems.system_page(self._fitted).html(), overwrite=overwrite)

    def _heading(self) -> str:
        return (
            f"Fit of {len(self.data)} points of {listing(self.states)} in "
            f"{len(self.data.series_names)} series, preset {self.settings.preset}; "
            f"95% intervals: {self.band}"
        )
