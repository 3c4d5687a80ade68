"""A fit as ArviZ's own object. This is the one place that knows ArviZ's two interfaces."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from binn_ppl.analysis import bands, differences, functions, predictive, tails
from binn_ppl.analysis.fitted import Fitted
from binn_ppl.analysis.quantities import CURVE_QUANTITIES
from binn_ppl.analysis.quantity import Quantity
from binn_ppl.errors import FitWarning
from binn_ppl.inference.nuts import SAMPLE_STATS
from binn_ppl.models.noise import Additive, Multiplicative
from binn_ppl.models.settings import Settings
from binn_ppl.models.variation import NAMED, TYPICAL

_GRID = 50
NOT_A_POSTERIOR = (
    "These draws are the members of an ensemble, not a posterior, so there is no log_likelihood "
    "or posterior_predictive. Use guide='normal' for those."
)
# For each name, its dimensions and its draws.
Variables = dict[str, tuple[list[str], np.ndarray]]


def to_arviz(fit: Fitted) -> Any:
    """The groups posterior, posterior_predictive, log_likelihood, observed_data and more.

    Only NUTS has chains. Independent draws are one chain, for which ArviZ gives no R-hat.
    """
    size, draws_are = bands.spanning(*fit.outline.support, _GRID), fit.band
    if not fit.settings.ensemble:
        better, sound = tails.with_sound_tails(fit)
        if better is not fit:
            linearised = ", with the trajectory linearised" * better.curves.has_mode
            fit, draws_are = better, f"NUTS posterior{linearised}"
        if not sound:
            warnings.warn(tails.UNSOUND, FitWarning, stacklevel=3)
    settings, data, curves = fit.settings, fit.data, fit.curves
    time = np.linspace(data.time.min(), data.time.max(), _GRID)
    coords = {"t": time, "u": size, "point": np.arange(len(data))}

    def group(variables: Variables) -> xr.Dataset:
        return group_of(variables, settings, coords, draws_are)

    fixed = ["alpha"] if isinstance(settings.noise, Additive | Multiplicative) else []
    posterior: Variables = {
        name: ([], curves.sampled(quantity.rows).draws)
        for name, quantity in fit.quantities.items()
        if quantity.rows is not None and name not in fixed and _is_drawn(name, quantity)
    }
    posterior["trajectory"] = ["t"], functions.trajectory(fit, time)["draws"].to_numpy()
    posterior["growth_law"] = ["u"], functions.growth_law(fit, size)["draws"].to_numpy()
    if settings.noise_parts:
        posterior["noise_sd"] = ["u"], functions.noise_sd(fit, size)["draws"].to_numpy()
    if curves.varies:
        coords["series"] = np.array(data.series_names)
        starts = [fit.start_of(name) for name in data.series_names]
        effects = np.stack(
            [curves.sampled(curves.effects(k) - curves.effects(TYPICAL)).draws for k in starts],
            axis=1,
        )
        for name, sds in differences.spread_rows(fit).items():
            posterior[f"{name}_variation"] = [], sds
            if name != "drift":
                posterior[f"{name}_factor"] = ["series"], np.exp(effects[:, :, NAMED[name]])
    points = {"point": coords["point"]}
    groups = {
        "posterior": group(posterior),
        "observed_data": xr.Dataset({"value": ("point", data.value.copy())}, points),
        "constant_data": xr.Dataset(
            {"time": ("point", data.time.copy()), "series": ("point", data.series.copy())}, points
        ),
    }
    if settings.ensemble:
        warnings.warn(NOT_A_POSTERIOR, FitWarning, stacklevel=3)
    else:
        readings = curves.readings(data.time, fit.outline.start)
        groups["log_likelihood"] = group({"value": (["point"], tails.log_likelihood(fit))})
        groups["log_likelihood"].attrs["left_out"] = "one reading; the rest of its series stays in"
        replicated = predictive.new_observations(curves, *readings)
        groups["posterior_predictive"] = group({"value": (["point"], replicated)})
    if settings.guide == "nuts":
        stats = curves.estimate.stats
        groups["sample_stats"] = group({name: ([], stats[name].ravel()) for name in SAMPLE_STATS})
    return native(groups)


def group_of(
    variables: Variables, settings: Settings, coords: dict[str, Any], draws_are: str
) -> xr.Dataset:
    """One of ArviZ's groups, with the draws divided into their chains."""
    chains = settings.chains if settings.guide == "nuts" else 1
    shaped = {
        name: (["chain", "draw", *dims], draws.reshape(chains, -1, *draws.shape[1:]))
        for name, (dims, draws) in variables.items()
    }
    dataset = xr.Dataset(shaped, attrs={"inference_library": "binn_ppl", "draws_are": draws_are})
    return dataset.assign_coords(
        {d: coords.get(str(d), np.arange(n)) for d, n in dataset.sizes.items()}
    )


def _is_drawn(name: str, quantity: Quantity) -> bool:
    """A bound is no draw of the quantity, and ArviZ cannot summarise a constant."""
    if name not in CURVE_QUANTITIES:
        return not quantity.bound
    rows = np.asarray(quantity.rows)
    return not quantity.bound and np.mean(rows == rows[0]) < 0.5


def native(groups: dict[str, xr.Dataset]) -> Any:
    """As the installed ArviZ holds them."""
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)  # type: ignore[attr-defined, unused-ignore]
    return xr.DataTree.from_dict(groups)
