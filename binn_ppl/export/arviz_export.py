"""A fit as ArviZ's own object. This is the one place that knows ArviZ's two interfaces."""

from typing import Any

import numpy as np
import xarray as xr

from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.curves.culture_readings import new_readings
from binn_ppl.analysis.fits.culture import FittedCulture
from binn_ppl.analysis.fits.fitted import Fitted
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.fits.redrawing import from_the_prior
from binn_ppl.analysis.fits.space import FittedProfiles
from binn_ppl.analysis.fits.systems import FittedSystem
from binn_ppl.analysis.outputs import datasets, loo, profiles, variation
from binn_ppl.analysis.quantities.growth import CURVE_QUANTITIES
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.errors import warn
from binn_ppl.inference.posterior.nuts import SAMPLE_STATS
from binn_ppl.models.part import required
from binn_ppl.models.systems.constants import own_constants

_GRID = 50
_NOT_A_POSTERIOR = (
    "These draws are the members of an ensemble, not a posterior, so there is no log_likelihood "
    "or posterior_predictive. Use guide='normal' for those."
)
# For each name, its dimensions and its draws.
Variables = dict[str, tuple[list[str], np.ndarray]]


def to_arviz(fit: Fitted) -> Any:
    """The groups posterior, posterior_predictive, log_likelihood, observed_data and more.

    Only NUTS has chains. Independent draws are one chain, for which ArviZ gives no R-hat.
    """
    settings, data, draws_are = fit.settings, fit.data, fit.band
    size = bands.spanning(*fit.values.support, _GRID)
    if settings.ensemble:
        warn(_NOT_A_POSTERIOR)
    curves, values, points = fit.curves, fit.values, {"point": np.arange(len(data))}
    labels = {"time": data.time, "series": data.series}
    if isinstance(fit, FittedSystem):
        posterior, coords = _of_a_system(fit)
        labels["state"] = coords["state"][values.state]
    elif isinstance(fit, FittedProfiles):
        posterior, coords = _of_profiles(fit, size)
        labels["position"] = required(data.position)
    else:
        assert isinstance(fit, FittedGrowth)
        posterior, coords = _of_growth(fit, size)

    def group(variables: Variables) -> xr.Dataset:
        chains = settings.chains if "diverging" in fit.estimate.stats else 1
        shaped = {
            name: (["chain", "draw", *dims], np.array(x).reshape(chains, -1, *x.shape[1:]))
            for name, (dims, x) in variables.items()
        }
        dataset = xr.Dataset(
            shaped, attrs={"inference_library": "binn_ppl", "draws_are": draws_are}
        )
        return dataset.assign_coords(
            {d: coords.get(str(d), np.arange(n)) for d, n in dataset.sizes.items()}
        )

    numbers: Variables = {
        name: ([], curves.sampled(quantity.rows).draws)
        for name, quantity in fit.quantities.items()
        if quantity.rows is not None and _is_drawn(name, quantity)
    }
    groups = {
        "posterior": group(numbers | posterior),
        "observed_data": xr.Dataset({"value": ("point", data.value.copy())}, points),
        "constant_data": xr.Dataset({k: ("point", x.copy()) for k, x in labels.items()}, points),
    }
    if settings.system is not None:
        groups["posterior"] = groups["posterior"].assign_coords(t=coords["t"])
    if not settings.ensemble:
        readings, densities = loo.scored(fit)
        groups["log_likelihood"] = group({"value": (["point"], densities)})
        groups["log_likelihood"].attrs["left_out"] = "one reading; the rest of its series stays in"
        new = fit.new_readings(*readings, values.state)
        # A state that is absent from its series reads zero.
        new = new if settings.system is None else np.where(values.counts, new, 0)
        groups["posterior_predictive"] = group({"value": (["point"], new)})
    if isinstance(fit, FittedCulture):
        groups["prior"], groups["prior_predictive"] = map(group, _of_the_prior(fit, coords))
    if "diverging" in fit.estimate.stats:
        stats = fit.estimate.stats
        groups["sample_stats"] = group({name: ([], stats[name].ravel()) for name in SAMPLE_STATS})
    return _native(groups)


def _of_growth(fit: FittedGrowth, size: np.ndarray) -> tuple[Variables, dict[str, Any]]:
    """The three curves, and how the series differ; and their coordinates."""
    curves, time, names = fit.curves, np.linspace(*fit.span(0), _GRID), fit.data.series_names
    found: Variables = {
        "trajectory": (["t"], datasets.trajectory(fit, time)["draws"].to_numpy()),
        "growth_law": (["u"], datasets.growth_law(fit, size)["draws"].to_numpy()),
    }
    if fit.settings.noise_parts:
        found["noise_sd"] = ["u"], datasets.noise_sd(fit, size)["draws"].to_numpy()
    if curves.varies:
        for name, spread in fit.spreads().items():
            found[f"{name}_variation"] = [], curves.sampled(spread.rows).draws
        found |= {f"{k}_factor": (["series"], x) for k, x in variation.factors(fit).items()}
    return found, {"t": time, "u": size, "series": np.array(names)}


def _of_the_prior(fit: FittedCulture, coords: dict[str, Any]) -> tuple[Variables, Variables]:
    """Its curves and its noise; and readings at the data's times."""
    curves, count = from_the_prior(fit), len(coords["t"])
    levels = curves.simulated(np.append(coords["t"], fit.data.time), None)
    noise = curves.settings.noise.report(curves.rows, fit.scaling.value_unit)
    found: Variables = {name: ([], x) for name, x in noise.items()}
    found |= {
        "trajectory": (["t"], levels[:, :count]),
        "growth_law": (["u"], curves.rate(coords["u"])),
        "noise_sd": (["u"], curves.sd(coords["u"])),
    }
    new = new_readings(curves, levels[:, count:], curves.sd(levels[:, count:]))
    return found, {"value": (["point"], new)}


def _of_profiles(fit: FittedProfiles, size: np.ndarray) -> tuple[Variables, dict[str, Any]]:
    """The laws and the mean profile; and their coordinates."""
    mean = profiles.trajectory(fit, None, None, None, 0.95)
    found: Variables = {"trajectory": (["t", "position"], mean["draws"].to_numpy())}
    names = {"diffusivity": "diffusivity_law", "growth_law": "growth_law"}
    for name, key in (
        names | ({"noise_sd": "noise_sd"} if fit.settings.noise_parts else {})
    ).items():
        found[key] = ["u"], profiles.law(fit, name, size, 0.95)["draws"].to_numpy()
    return found, {"u": size, "t": mean["t"].to_numpy(), "position": mean["position"].to_numpy()}


def _of_a_system(fit: FittedSystem) -> tuple[Variables, dict[str, Any]]:
    """The states and the functions through each series' times; and their coordinates."""
    curves, orbits, along = fit.curves, fit.orbits, ["series", "step"]
    steps = np.linspace(0, orbits.time.shape[1] - 1, _GRID).astype(int)
    times = orbits.time[:, steps]
    outputs = np.arange(len(fit.system.outputs))
    state, series, time = np.broadcast_arrays(
        outputs[:, None, None], np.arange(len(times))[:, None], times
    )
    levels = curves.level(time.ravel(), series.ravel(), state.ravel()).reshape(-1, *state.shape)
    found: Variables = {"trajectory": (["state", *along], curves.sampled(levels).draws)}
    for name in fit.system.random:
        own = [
            own_constants(fit.system, curves.rows, curves.inputs, k, np) for k in range(len(times))
        ]
        sites = np.stack(own, axis=1)[..., list(fit.system.learned).index(name)]
        found[f"series_{name}"] = (
            ["series"],
            curves.sampled(fit.system.learned[name].value(sites)).draws,
        )
    for name, given in orbits.arguments.items():
        given = np.concatenate(given[:, steps])
        drawn = curves.sampled(curves.function(name, given[:, 0].T)).draws
        found[f"function[{name}]"] = along, drawn.reshape(-1, *times.shape)
    names = {"series": np.array(fit.data.series_names), "state": np.array(fit.system.outputs)}
    return found, names | {"t": (along, times)}


def _is_drawn(name: str, quantity: Quantity) -> bool:
    """A bound is no draw of the quantity, and ArviZ cannot summarise a constant."""
    rows = np.asarray(quantity.rows)
    return not quantity.bound and np.mean(rows == rows[0]) < (
        0.5 if name in (*CURVE_QUANTITIES, "process_sd") else 1
    )


def _native(groups: dict[str, xr.Dataset]) -> Any:
    """As the installed ArviZ holds them."""
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)  # type: ignore[attr-defined, unused-ignore]
    return xr.DataTree.from_dict(groups)
