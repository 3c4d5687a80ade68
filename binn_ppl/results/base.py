"""What every result has, and what the fits of growth and of a system share."""

import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import jax
import numpy as np
import pandas as pd
import xarray as xr

from binn_ppl.analysis.fits.fitted import Fitted
from binn_ppl.analysis.fits.redrawing import with_draws
from binn_ppl.analysis.outputs import residuals, tables
from binn_ppl.analysis.questions import validation
from binn_ppl.errors import explains_singular_matrices
from binn_ppl.export import arviz_export, storage
from binn_ppl.files import PathLike
from binn_ppl.models.settings import Settings
from binn_ppl.results.showing import as_html, as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Kind = TypeVar("Kind", bound=Fitted)


class Result:
    """Its public methods work much out on demand, so each explains a singular matrix."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name, member in list(vars(cls).items()):
            if inspect.isfunction(member) and not name.startswith("_"):
                setattr(cls, name, explains_singular_matrices(member))


class AnyFit(Result, Generic[Kind]):
    """All that it hands out is a copy, so nothing that a user does to that can change the fit."""

    def __init__(self, fitted: Kind) -> None:
        self._fitted, self.data, self.settings = fitted, fitted.data, fitted.settings
        self.flags = dict(fitted.flags)

    @property
    def warnings(self) -> list[str]:
        """Why parts of this fit should not be trusted, in plain sentences."""
        return list(self.flags.values())

    @property
    def band(self) -> str:
        """What the intervals are."""
        return self._fitted.band

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each quantity with its interval. A missing one has its reason in ``note``.

        Parameters
        ----------
        level
            The probability that an interval holds.

        Returns
        -------
        pandas.DataFrame
            A row for each quantity, with ``estimate``, ``lower``, ``upper`` and ``note``.

        Examples
        --------
        >>> fit.summary().loc["alpha"]
        """
        return tables.summary(self._fitted, level)

    def residuals(self) -> pd.DataFrame:
        """Each point with its fitted level, its split and its residual in units of sigma.

        Returns
        -------
        pandas.DataFrame
            A row for each reading.

        Examples
        --------
        >>> fit.residuals().plot.scatter("time", "residual")
        """
        return residuals.residuals(self._fitted)

    def history(self) -> pd.DataFrame:
        """The loss: for an ensemble, each term at each epoch of each member; else at each step.

        Returns
        -------
        pandas.DataFrame
            A column for each term of the loss.

        Examples
        --------
        >>> fit.history().tail()
        """
        return tables.history(self._fitted)

    def model_args(self) -> tuple[Any, Settings]:
        """The arguments with which `binn_ppl.model` is this fit's, learned priors included.

        Returns
        -------
        tuple
            The inputs, in the model's units, and the `Settings`.

        Examples
        --------
        >>> inputs, settings = fit.model_args()
        """
        inputs, settings = self._fitted.model_args()
        return jax.tree.map(np.array, inputs), settings

    @property
    def params(self) -> dict[str, np.ndarray]:
        """Draws of the model's latent sites, in its own units, for NumPyro's `Predictive`."""
        return {name: np.array(draws) for name, draws in self._fitted.params.items()}

    def with_draws(self, samples: Mapping[str, Any]) -> Self:
        """The same fit, with draws from your own SVI or MCMC on `model_args`.

        Parameters
        ----------
        samples
            By site, as ``mcmc.get_samples()`` or a guide's ``sample_posterior`` gives them. A site
            that you held fixed needs only its one value. Other names are left out.

        Returns
        -------
        Fit, SystemFit or SpatialFit
            Its summary, curves and plots come from those draws.

        Examples
        --------
        >>> fit.with_draws({name: x[:100] for name, x in fit.params.items()})
        """
        return type(self)(with_draws(self._fitted, samples))  # type: ignore[arg-type]

    def to_arviz(self) -> Any:
        """The installed ArviZ's own object: a DataTree in 1.x, and InferenceData before.

        ``posterior`` has the summary's quantities, ``trajectory`` along ``t``, and ``growth_law``
        and ``noise_sd`` along ``u``. If series differ, it adds ``rate_variation`` and the like, and
        ``rate_factor`` and the like along ``series``. ``posterior_predictive``, ``log_likelihood``
        and ``observed_data`` have ``value`` along ``point``, whose ``time`` and ``series`` are in
        ``constant_data``. NUTS adds ``sample_stats``, and the default growth model ``prior``
        and ``prior_predictive``.

        With process noise each reading is scored given all the others, so the terms do not sum to
        the likelihood.

        Returns
        -------
        xarray.DataTree or arviz.InferenceData

        Examples
        --------
        >>> fit.to_arviz().posterior["alpha"].mean()
        """
        return arviz_export.to_arviz(self._fitted)

    def plot_diagnostics(self, *, figure: "Figure | None" = None) -> "Figure":
        """Residuals by time and level, a Q-Q plot, predictive coverage and the loss history.

        Parameters
        ----------
        figure
            A Matplotlib figure to draw in. By default, a new one.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot_diagnostics().savefig("checks.png")
        """
        from binn_ppl.views import presenting

        return presenting.plot_diagnostics(self._fitted, figure)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the fit to one netCDF file. It holds no code, so `load` takes yours again.

        Parameters
        ----------
        path
            The file to write.
        overwrite
            Whether an existing file may be replaced.

        Examples
        --------
        >>> fit.save("fit.nc", overwrite=True)
        """
        storage.write(self._fitted, path, overwrite=overwrite)

    def __repr__(self) -> str:
        return as_text(self._heading(), self.summary(), self.warnings)

    def _repr_html_(self) -> str:
        return as_html(self._heading(), self.summary(), self.warnings)

    def _heading(self) -> str:
        raise NotImplementedError


class FitThroughTime(AnyFit[Kind]):
    """Of growth, or of a system."""

    def validate(self, holdout: float = 0.3, *, level: float = 0.95) -> pd.DataFrame:
        """Fit again without the last times, and forecast their readings.

        Parameters
        ----------
        holdout
            The share of the times to leave out.
        level
            The probability that an interval holds.

        Returns
        -------
        pandas.DataFrame
            Each row has a reading, the band that `predict` gave for it, and whether that ``held``
            it.

        Examples
        --------
        >>> fit.validate(holdout=0.3)["held"].mean()
        """
        return validation.validate(self._fitted, holdout, level)

    def plot_profile(self, profile: xr.Dataset, *, figure: "Figure | None" = None) -> "Figure":
        """Draw what `profile_likelihood` gave, with its verdict.

        Parameters
        ----------
        profile
            The result of `profile_likelihood`.
        figure
            A Matplotlib figure to draw in. By default, a new one.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot_profile(fit.profile_likelihood("carrying_capacity"))
        """
        from binn_ppl.views import profiles

        return profiles.plot_profile(profile, figure)
