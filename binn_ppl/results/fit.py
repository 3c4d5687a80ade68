"""The result of a fit."""

from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import InputError, unknown
from binn_ppl.files import PathLike
from binn_ppl.inference.objective import Estimate
from binn_ppl.model.inputs import Inputs, unpad
from binn_ppl.model.scaling import Scaling
from binn_ppl.model.settings import Settings
from binn_ppl.results import bands, calibration, predictive, simulation, storage
from binn_ppl.results.checks import run_checks
from binn_ppl.results.comparison import LawComparison, compare_laws
from binn_ppl.results.curves import Curves, Sampled
from binn_ppl.results.outline import Outline, outline
from binn_ppl.results.quantities import Quantity, growth_quantities, noise_quantities

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from binn_ppl.data.synthetic import Truth

_DEFAULT_GRID = 200
# Fewer new observations would make the ends of a 95% interval jitter.
_PREDICTIVE_DRAWS = 2000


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

    def __init__(
        self,
        data: GrowthData,
        settings: Settings,
        scaling: Scaling,
        estimate: Estimate,
        flags: dict[str, str] | None = None,
    ) -> None:
        self.data, self.settings, self.scaling = data, settings, scaling
        self._estimate = estimate
        self._curves = Curves(estimate, settings, scaling)
        self.flags = run_checks(data, self._curves, self._outline) if flags is None else flags

    @property
    def warnings(self) -> list[str]:
        """Why parts of this fit should not be trusted, in plain sentences."""
        return list(self.flags.values())

    @property
    def support(self) -> tuple[float, float]:
        """The lowest and highest level at which the data constrain the growth law."""
        return self._outline.support

    @property
    def band(self) -> str:
        """What the intervals are."""
        if self.settings.ensemble:
            return "spread of the members"
        method = {"delta": "Laplace", "normal": "AutoNormal", "nuts": "NUTS"}[self.settings.guide]
        return f"{method} posterior"

    def trajectory(
        self, t: ArrayLike | None = None, *, level: float = 0.95, series: Any = None
    ) -> xr.Dataset:
        """u(t) without noise. With a start per series: of ``series``, or of the median one."""
        time = self._times(t)
        rows = self._curves.level(time, self._start(series))
        return self._along_time("trajectory", time, self._curves.sampled(rows), level)

    def growth_law(self, u: ArrayLike | None = None, *, level: float = 0.95) -> xr.Dataset:
        """The per-capita growth rate g(u)."""
        size = self._sizes(u)
        if self.settings.solved and size.min() < 0:
            raise InputError("The growth law has no value at a negative u. Give u >= 0.")
        return self._along_size("growth_law", size, self._curves.rate(size), level)

    def noise_sd(self, u: ArrayLike | None = None, *, level: float = 0.95) -> xr.Dataset:
        """The size of the noise, sigma(u)."""
        self._need_noise_model("noise_sd")
        size = self._sizes(u)
        return self._along_size("noise_sd", size, self._curves.sd(size), level)

    def simulate(
        self,
        t: ArrayLike | None = None,
        u0: float | None = None,
        *,
        level: float = 0.95,
        series: Any = None,
    ) -> xr.Dataset:
        """Solve the learned ODE from the fitted start, or from ``u0`` at the earliest of ``t``."""
        time = self._times(t)
        if u0 is None:
            start = simulation.fitted_start(self._curves, self.data, self._start(series))
        elif np.size(u0) == 1 and self.scaling.value_offset < bands.grid("u0", u0)[0]:
            start = time.min(), bands.grid("u0", u0)[0]
        else:
            raise InputError(f"u0 must be one number above {self.scaling.value_offset:g}.")
        rows = simulation.simulate(self._curves, time, *start)
        sampled = self._curves.sampled(rows)
        low, high = self.support
        inside = (sampled.estimate >= 0.99 * low) & (sampled.estimate <= 1.01 * high)
        return bands.dataset("simulation", "t", time, sampled, inside, level, self.band)

    def predict(
        self, t: ArrayLike | None = None, *, level: float = 0.95, series: Any = None
    ) -> xr.Dataset:
        """New observations: the trajectory's uncertainty and the noise together."""
        self._need_noise_model("predict")
        time = self._times(t)
        rows = self._curves.level(time, self._start(series))
        draws = predictive.new_observations(self._curves, rows, _PREDICTIVE_DRAWS)
        sampled = Sampled(self._curves.sampled(rows).estimate, draws)
        return self._along_time("prediction", time, sampled, level).assign_attrs(band="predictive")

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Growth and noise quantities with intervals. A missing one has its reason in ``note``."""
        rows = {
            name: [*self._interval(quantity.rows, level), quantity.note]
            for name, quantity in self._quantities.items()
        }
        columns = ["estimate", "lower", "upper", "note"]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
        table.attrs = {"band": self.band, "level": level}
        return table.rename_axis("quantity")

    def starts(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each series' level at the data's first time."""
        names = self.data.series_names
        start = np.array([self._start(name) for name in names])
        rows = self._curves.level(np.full(len(names), self.data.time.min()), start)
        values = [self._interval(column, level) for column in rows.T]
        return pd.DataFrame(values, pd.Index(names, name="series"), ["estimate", "lower", "upper"])

    def residuals(self) -> pd.DataFrame:
        """Each point with its fitted level, its split and its residual in units of sigma."""
        return calibration.residuals(self.data, self._curves, self._outline)

    def coverage(self) -> pd.DataFrame:
        """The share of points within one and two sigma of the curve, for each split."""
        self._need_noise_model("coverage")
        return calibration.coverage(self.data, self._curves, self._outline)

    def history(self) -> pd.DataFrame:
        """The loss: for an ensemble, each term at each epoch of each member; else at each step."""
        history = self._estimate.history
        shape = next(iter(history.values())).shape
        names = ["member", "epoch"] if self.settings.ensemble else ["chain", "step"]
        index = pd.MultiIndex.from_product([range(n) for n in shape], names=names)
        table = pd.DataFrame({name: values.ravel() for name, values in history.items()}, index)
        return table if self.settings.ensemble or shape[0] > 1 else table.droplevel("chain")

    def compare_laws(self) -> LawComparison:
        """Fit and rank the classical laws under the same noise model."""
        self._need_noise_model("compare_laws")
        return self._comparison

    def model_args(self) -> tuple[Inputs, Settings]:
        """The arguments with which `binn_ppl.model` is this fit's model, learned prior included."""
        return unpad(self._estimate.inputs)._replace(
            leverage=None, reference_sd=None
        ), self._curves.settings

    @property
    def params(self) -> dict[str, np.ndarray]:
        """Draws of the model's latent sites, in its own units, for NumPyro's `Predictive`."""
        draws = dict(self._estimate.draws)
        if "anchor" in draws:
            draws["anchor"] = draws["anchor"][:, : self._outline.start.max() + 1]
        return draws

    def to_arviz(self) -> Any:
        """The installed ArviZ's own object: a DataTree in 1.x, and InferenceData before."""
        from binn_ppl.results.arviz_export import to_arviz

        return to_arviz(self)

    def plot(
        self, *, laws: bool = False, truth: "Truth | None" = None, figure: "Figure | None" = None
    ) -> "Figure":
        """Trajectory, growth law and noise; on request, with the classical laws or a truth."""
        from binn_ppl.results import presenting

        return presenting.plot_fit(self, laws, truth, figure)

    def plot_diagnostics(self, *, figure: "Figure | None" = None) -> "Figure":
        """Residuals by time and level, a Q-Q plot, predictive coverage and the loss history."""
        from binn_ppl.results import presenting

        self._need_noise_model("plot_diagnostics")
        return presenting.plot_diagnostics(self, figure)

    def report(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one self-contained HTML page."""
        from binn_ppl.results import presenting

        presenting.report_fit(self, path, overwrite)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the whole fit to one netCDF file, for `binn_ppl.load`."""
        record = storage.Record(self.data, self.settings, self.scaling, self._estimate, self.flags)
        storage.write(record, path, overwrite=overwrite)

    def __repr__(self) -> str:
        table = bands.readable(self.summary()).to_string(justify="left")
        lines = [self._heading(), table, *(f"Warning: {text}" for text in self.warnings)]
        return "\n".join(line.rstrip() for line in "\n".join(lines).splitlines())

    def _repr_html_(self) -> str:
        notes = "".join(f"<p><b>Warning:</b> {escape(text)}</p>" for text in self.warnings)
        return f"<p>{escape(self._heading())}</p>{bands.readable(self.summary()).to_html()}{notes}"

    def _heading(self) -> str:
        return (
            f"Fit of {len(self.data)} points in {len(self.data.series_names)} series, "
            f"preset {self.settings.preset}; 95% intervals: {self.band}"
        )

    @cached_property
    def _outline(self) -> Outline:
        return outline(self.data, self._curves)

    @cached_property
    def _quantities(self) -> dict[str, Quantity]:
        growth = growth_quantities(self.data, self._curves, self._outline, self.flags)
        return growth | noise_quantities(self.data, self._curves)

    @cached_property
    def _comparison(self) -> LawComparison:
        return compare_laws(self.data, self.settings)

    def _interval(self, rows: np.ndarray | None, level: float) -> list[float]:
        if rows is None:
            return [np.nan] * 3
        sampled = self._curves.sampled(rows)
        return [float(x) for x in (sampled.estimate, *bands.interval(sampled, level))]

    def _start(self, series: Any) -> int:
        if series is None:
            return self._outline.typical_start
        names = self.data.series_names
        if series not in names:
            raise unknown("series", series, names, most=12)
        return int(self._outline.start[np.argmax(self.data.series == series)])

    def _times(self, t: ArrayLike | None) -> np.ndarray:
        if t is None:
            return np.linspace(self.data.time.min(), self.data.time.max(), _DEFAULT_GRID)
        return bands.grid("t", t)

    def _sizes(self, u: ArrayLike | None) -> np.ndarray:
        return bands.spanning(*self.support, _DEFAULT_GRID) if u is None else bands.grid("u", u)

    def _along_time(
        self, name: str, time: np.ndarray, sampled: Sampled, level: float
    ) -> xr.Dataset:
        inside = (time >= self.data.time.min()) & (time <= self.data.time.max())
        return bands.dataset(name, "t", time, sampled, inside, level, self.band)

    def _along_size(
        self, name: str, size: np.ndarray, rows: np.ndarray, level: float
    ) -> xr.Dataset:
        inside = (size >= self.support[0]) & (size <= self.support[1])
        return bands.dataset(name, "u", size, self._curves.sampled(rows), inside, level, self.band)

    def _need_noise_model(self, method: str) -> None:
        if not self.settings.noise_parts:
            raise InputError(f"{method} needs a noise model. Refit with data_loss='nll'.")
