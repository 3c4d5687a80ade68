"""A fit as ArviZ's own object. This is the one place that knows ArviZ's two interfaces."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from binn_ppl.errors import FitWarning
from binn_ppl.inference.nuts import SAMPLE_STATS
from binn_ppl.model.noise import Additive, Multiplicative
from binn_ppl.results import bands, predictive

if TYPE_CHECKING:
    from binn_ppl.results.fit import Fit

_GRID = 50


def to_arviz(fit: "Fit") -> Any:
    """The groups posterior, posterior_predictive, log_likelihood, observed_data and more.

    Only NUTS has chains. Independent draws are one chain, for which ArviZ gives no R-hat.
    """
    settings, data, curves = fit.settings, fit.data, fit._curves
    chains = settings.chains if settings.guide == "nuts" else 1
    time = np.linspace(data.time.min(), data.time.max(), _GRID)
    size = bands.spanning(*fit.support, _GRID)
    coords = {"t": time, "u": size, "point": np.arange(len(data))}

    def group(variables: dict[str, tuple[list[str], np.ndarray]]) -> xr.Dataset:
        shaped = {
            name: (["chain", "draw", *dims], draws.reshape(chains, -1, *draws.shape[1:]))
            for name, (dims, draws) in variables.items()
        }
        dataset = xr.Dataset(shaped, attrs={"inference_library": "binn_ppl", "draws_are": fit.band})
        return dataset.assign_coords(
            {d: coords.get(str(d), np.arange(n)) for d, n in dataset.sizes.items()}
        )

    fixed = ["alpha"] if isinstance(settings.noise, Additive | Multiplicative) else []
    posterior: dict[str, tuple[list[str], np.ndarray]] = {
        name: ([], curves.sampled(quantity.rows).draws)
        for name, quantity in fit._quantities.items()
        if quantity.rows is not None and name not in fixed
    }
    posterior["trajectory"] = ["t"], fit.trajectory(time)["draws"].to_numpy()
    posterior["growth_law"] = ["u"], fit.growth_law(size)["draws"].to_numpy()
    if settings.noise_parts:
        posterior["noise_sd"] = ["u"], fit.noise_sd(size)["draws"].to_numpy()
    points = {"point": coords["point"]}
    groups = {
        "posterior": group(posterior),
        "observed_data": xr.Dataset({"value": ("point", data.value.copy())}, points),
        "constant_data": xr.Dataset(
            {"time": ("point", data.time.copy()), "series": ("point", data.series.copy())}, points
        ),
    }
    if settings.ensemble:
        warnings.warn(
            "These draws are the members of an ensemble, not a posterior, so there is no "
            "log_likelihood or posterior_predictive. Use preset='auto' for those.",
            FitWarning,
            stacklevel=3,
        )
    else:
        levels = curves.level(data.time, fit._outline.start)
        pointwise = curves.sampled(predictive.log_likelihood(curves, levels, data.value)).draws
        groups["log_likelihood"] = group({"value": (["point"], pointwise)})
        replicated = predictive.new_observations(curves, levels)
        groups["posterior_predictive"] = group({"value": (["point"], replicated)})
    if settings.guide == "nuts":
        stats = curves.fitted.stats
        groups["sample_stats"] = group({name: ([], stats[name].ravel()) for name in SAMPLE_STATS})
    return _native(groups)


def _native(groups: dict[str, xr.Dataset]) -> Any:
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)  # type: ignore[attr-defined, unused-ignore]
    return xr.DataTree.from_dict(groups)
