"""The result of fitting a system."""

from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from binn_ppl.analysis.fits.systems import FittedSystem
from binn_ppl.analysis.outputs import system_datasets, system_tables, what_if
from binn_ppl.analysis.questions import design, system_profiles
from binn_ppl.data.conditions import Conditions
from binn_ppl.data.events import Events
from binn_ppl.errors import InputError, listing
from binn_ppl.files import PathLike, write_text
from binn_ppl.results.base import FitThroughTime

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SystemFit(FitThroughTime[FittedSystem]):
    """Learned constants, functions and noise laws. `binn_ppl.fit` and `binn_ppl.load` make one.

    The curve methods return datasets as those of `Fit` do. ``state`` names a state or an
    observable, unless there is only one. ``series`` is the first unless it is named.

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
        """One state or observable, without noise.

        Parameters
        ----------
        t
            The times. By default they span the data.
        state
            The name of a state or an observable, unless there is only one.
        series
            The name of one series. By default, the first.
        level
            The probability that an interval holds.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``lower``, ``upper`` and ``draws`` along the grid.

        Examples
        --------
        >>> fit.trajectory(state="hare")["estimate"].plot()
        """
        fitted = self._fitted
        return system_datasets.trajectory(fitted, t, fitted.state_of(state), series, level)

    def function(self, name: str, /, *, level: float = 0.95, **inputs: ArrayLike) -> xr.Dataset:
        """An unknown function, as it was learned.

        Parameters
        ----------
        name
            Its name in the system.
        level
            The probability that an interval holds.
        **inputs
            Each input as one number, or as a list; lists are taken in pairs. Without any, the
            function is given where the data went: over its range if it has one input, and else
            through the times of the first series.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``lower``, ``upper`` and ``draws`` along the grid.

        Examples
        --------
        >>> fit.function("predation", hare=[10, 30], lynx=20)
        """
        return system_datasets.function(self._fitted, name, inputs, level)

    def growth_law(
        self, state: Any = None, *, level: float = 0.95, **sizes: ArrayLike
    ) -> xr.Dataset:
        """One state's per-capita rate, in a fit without a formula.

        Parameters
        ----------
        state
            The name of a state or an observable, unless there is only one.
        level
            The probability that an interval holds.
        **sizes
            The size of each state, as for `function`.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``lower``, ``upper`` and ``draws`` along the grid.

        Examples
        --------
        >>> fit.growth_law("hare", hare=[10, 30], lynx=20)
        """
        if self.system.has_formula:
            raise InputError(
                f"Use function, for any of: {listing(self.system.functions) or 'none'}."
            )
        return system_datasets.function(
            self._fitted, self.states[self._fitted.state_of(state)], sizes, level
        )

    def interactions(self, *, level: float = 0.95) -> pd.DataFrame:
        """The states' effects on each other, in a fit without a formula.

        Parameters
        ----------
        level
            The probability that an interval holds.

        Returns
        -------
        pandas.DataFrame
            The change of each ``state``'s rate per unit of the state ``by``, with its interval.

        Examples
        --------
        >>> fit.interactions()
        """
        return system_tables.interactions(self._fitted, level)

    def noise_sd(
        self, u: ArrayLike | None = None, *, state: Any = None, level: float = 0.95
    ) -> xr.Dataset:
        """The size of one state's noise, sigma(u).

        Parameters
        ----------
        u
            The sizes. By default they span those that the data support.
        state
            The name of a state or an observable, unless there is only one.
        level
            The probability that an interval holds.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``lower``, ``upper`` and ``draws`` along the grid.

        Examples
        --------
        >>> fit.noise_sd([10, 30], state="hare")
        """
        return system_datasets.noise_sd(self._fitted, u, state, level)

    def simulate(
        self,
        t: ArrayLike | None = None,
        u0: Any = None,
        *,
        state: Any = None,
        series: Any = None,
        events: Events | None = None,
        conditions: Conditions | None = None,
        level: float = 0.95,
    ) -> xr.Dataset:
        """Solve the equations from the fitted start, or from ``u0`` at the earliest of ``t``.

        Parameters
        ----------
        t
            The times. By default they span the data.
        u0
            A dict by state. A state that it leaves out starts as it was fitted.
        state
            The name of a state or an observable, unless there is only one.
        series
            The name of one series. Without it, a fit with `Random` constants gives a new subject,
            under the first series' conditions and events.
        events, conditions
            A table of events in place of the series' own, and a dict of conditions to change.
        level
            The probability that an interval holds.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``lower``, ``upper`` and ``draws`` along the grid.

        Examples
        --------
        >>> fit.simulate(range(20), {"hare": 10, "lynx": 5}, state="lynx")
        """
        changes = what_if.Changes(series, u0, events, conditions)
        return what_if.simulate(self._fitted, t, state, changes, level)

    def predict(
        self,
        t: ArrayLike | None = None,
        *,
        state: Any = None,
        series: Any = None,
        events: Events | None = None,
        conditions: Conditions | None = None,
        level: float = 0.95,
    ) -> xr.Dataset:
        """New readings of one state, with their noise.

        Parameters
        ----------
        t
            The times. By default they span the data.
        state
            The name of a state or an observable, unless there is only one.
        series
            The name of one series. Without it, a fit with `Random` constants gives a new subject,
            under the first series' conditions and events.
        events, conditions
            A table of events in place of the series' own, and a dict of conditions to change.
        level
            The probability that an interval holds.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``lower``, ``upper`` and ``draws`` along the grid.

        Examples
        --------
        >>> fit.predict([25, 26], state="hare")
        """
        changes = what_if.Changes(series, None, events, conditions)
        return what_if.predict(self._fitted, t, state, changes, level)

    def starts(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each state at each series' start.

        Parameters
        ----------
        level
            The probability that an interval holds.

        Returns
        -------
        pandas.DataFrame
            A row for each series and state, with an interval.

        Examples
        --------
        >>> fit.starts()
        """
        return system_tables.starts(self._fitted, level)

    def by_series(self, *, level: float = 0.95) -> pd.DataFrame:
        """A row for each series, with its own value of each constant.

        Parameters
        ----------
        level
            The probability that an interval holds.

        Returns
        -------
        pandas.DataFrame
            Each constant, and the ``_lower`` and ``_upper`` end of its interval.

        Examples
        --------
        >>> fit.by_series()
        """
        return system_tables.by_series(self._fitted, level)

    def events(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each event, with an interval for an amount that was learned.

        Parameters
        ----------
        level
            The probability that an interval holds.

        Returns
        -------
        pandas.DataFrame
            A row for each event of each series.

        Examples
        --------
        >>> fit.events()
        """
        return system_tables.events(self._fitted, level)

    def curves(self, *, level: float = 0.95) -> pd.DataFrame:
        """The states and functions through time, and the noise laws, as one long table.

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
        return system_tables.curves(self._fitted, level)

    def profile_likelihood(self, constant: str, *, level: float = 0.95) -> xr.Dataset:
        """Hold a constant at a range of values, and fit all else again at each.

        Parameters
        ----------
        constant
            Its name. The other constants keep their priors.
        level
            The probability that an interval holds.

        Returns
        -------
        xarray.Dataset
            As from `Fit.profile_likelihood`.

        References
        ----------
        Raue et al. (2009), Bioinformatics 25, 1923.

        Examples
        --------
        >>> fit.profile_likelihood("birth").verdict
        """
        return system_profiles.system_profile(self._fitted, constant, level)

    def formula(
        self, function: str | None = None, forms: Any = None, *, level: float = 0.95
    ) -> pd.DataFrame:
        """Short closed forms for an unknown function, best first. It needs SymPy.

        Parameters
        ----------
        function
            Its name, unless there is only one.
        forms
            SymPy expressions in the names of its inputs. By default they are products of the
            inputs, those that saturate in one, and sums of two; the three that lie nearest to the
            function are fitted to the data.
        level
            The probability that an interval holds.

        Returns
        -------
        pandas.DataFrame
            As from `Fit.formula`.

        Examples
        --------
        >>> fit.formula("predation")["formula"]
        """
        from binn_ppl.analysis.questions import system_formula

        return system_formula.system_formula(self._fitted, function, forms, level)

    def next_measurements(
        self,
        quantity: str,
        times: ArrayLike | None = None,
        count: int = 3,
        *,
        state: Any = None,
        series: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The further readings of one state that would narrow an interval most.

        Parameters
        ----------
        quantity
            A row of the summary.
        times
            Those to choose among; by default up to twice the data's span.
        count
            How many readings to choose.
        state
            The name of a state or an observable, unless there is only one.
        series
            The name of the series to measure.
        level
            The probability that an interval holds.

        Returns
        -------
        pandas.DataFrame
            Each ``time``, and the ``width`` that is expected after it and those above it.

        Examples
        --------
        >>> fit.next_measurements("birth", range(30), state="hare")
        """
        measured = {"series": series, "state": self._fitted.measured_state(state)}
        return design.next_measurements(
            self._fitted, quantity, times, None, count, level, **measured
        )

    def plot(self, *, figure: "Figure | None" = None) -> "Figure":
        """The states, the unknown functions and the noise laws.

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
        from binn_ppl.views import systems

        return systems.plot_system(self._fitted, figure)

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
        from binn_ppl.views import systems

        write_text(path, systems.system_page(self._fitted).html(), overwrite=overwrite)

    def _heading(self) -> str:
        read = self.data.state_names or self.system.observables or self.states
        return (
            f"Fit of {len(self.data)} points of {listing(read)} in "
            f"{len(self.data.series_names)} series, preset {self.settings.preset}; "
            f"95% intervals: {self.band}"
        )
