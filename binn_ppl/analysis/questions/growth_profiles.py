"""The profile of a growth fit's quantity. The path and the learned SDs are integrated out."""

from typing import Any

import numpy as np
import xarray as xr

from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.curves.culture import CultureCurves, laws
from binn_ppl.analysis.curves.draws import median, quantiles
from binn_ppl.analysis.fits.classical import culture_of
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.quantities.culture import Course, far_capacity
from binn_ppl.analysis.quantities.growth import VAGUE_ALPHA
from binn_ppl.analysis.questions.profiles import FARTHEST, WIDEST, profile, walked
from binn_ppl.compiling import PIECE, in_pieces
from binn_ppl.errors import InputError, unknown
from binn_ppl.inference.culture.classical import across_the_ridge
from binn_ppl.inference.culture.mode import Mode
from binn_ppl.inference.culture.pinning import PINNED
from binn_ppl.inference.culture.posterior import LOST, stratum
from binn_ppl.inference.culture.survey import searched
from binn_ppl.models.culture import terms
from binn_ppl.models.culture.priors import Pin
from binn_ppl.models.culture.readings import Readings
from binn_ppl.models.culture.well import edge_of
from binn_ppl.models.knowledge import OF_THE_CURVE, OF_THE_NOISE


def growth_profile(fit: FittedGrowth, name: str, u: Any, level: float) -> xr.Dataset:
    """See `Fit.profile_likelihood`."""
    if name not in (names := (*OF_THE_CURVE, *OF_THE_NOISE, "growth_law")):
        raise unknown("quantity to profile", name, names)
    if (u is None) == (name == "growth_law") or (u is not None and len(bands.grid("u", u)) > 1):
        raise InputError("Give one size as u= for 'growth_law', and for nothing else.")
    fit.need_noise_model("profile_likelihood")
    if "no_growth" in fit.flags:
        raise InputError("These data show no growth, so there is nothing to profile.")
    curves = culture_of(fit.data, fit.curves)
    posterior, settings = curves.posterior, curves.settings
    rows, positive = _draws(curves, name, u), name not in ("alpha", "growth_law")
    positive &= bool(np.quantile(rows, 0.001) > 0) or name != "initial_value"
    value_at = np.exp if positive else np.asarray
    low, centre, high = quantiles(np.log(rows[rows > 0]) if positive else rows, [0.2, 0.5, 0.8])
    scale = {"alpha": VAGUE_ALPHA, "growth_law": 1 / curves.frame.time_unit}
    widest = WIDEST if positive else scale.get(name, curves.frame.value_unit)
    node = across_the_ridge(posterior, 1)

    def held(place: float, state: Any) -> tuple[float, Any]:
        pin = _pin(curves, name, float(value_at(place)), u)
        well = posterior.well._replace(priors=curves.priors._replace(pin=pin))
        found = searched(
            [state], node, np.zeros(1, bool), well, 2 + settings.max_steps // 8, settings
        )[0]
        deviance = -2 * found.log_evidence[0] if found.decrement[0] < LOST else np.nan
        if name == "alpha":
            deviance += 2 * float(Readings(settings).priors[name].log_prob(place))
        if name == "carrying_capacity":
            deviance += 2 * _log_looseness(stratum(found, 0), curves, float(np.exp(place)))
        return deviance, stratum(found.state, 0)

    step, farthest = min((high - low) / 4, widest / 20), FARTHEST * widest / WIDEST
    places, deviance = walked(held, posterior.middle.state, centre, step, farthest, level)
    if name == "carrying_capacity":
        places, deviance = _with_the_law_beyond(curves, places, deviance)
    title = f"g({float(np.ravel(u)[0]):.3g})" if name == "growth_law" else name
    return profile(title, places, deviance, value_at, widest, level)


def _draws(curves: CultureCurves, name: str, u: Any) -> np.ndarray:
    """They only say where to set out, and with what steps."""
    if name in OF_THE_NOISE:
        noise = curves.settings.noise.report(curves.rows, curves.scaling.value_unit)
        if name not in noise or np.ptp(noise[name]) == 0 or curves.has_stated_noise():
            raise InputError(f"This noise model does not learn {name}, so it has no profile.")
        return noise[name]
    if name == "growth_law":
        return curves.rate(bands.grid("u", u))[:, 0]
    if name == "carrying_capacity":
        return far_capacity(curves)
    course = Course.of(curves, tuple(curves.scaling.time_out([0, curves.frame.span])))
    rate = course.rate.max(axis=1)
    return {"max_growth_rate": rate, "doubling_time": np.log(2) / rate}.get(
        name, course.level[:, 0]
    )


def _pin(curves: CultureCurves, name: str, value: float, u: Any) -> Pin:
    weights, level = np.zeros_like(curves.posterior.middle.state.noise), 0.0
    at = Readings(curves.settings).named(np.arange(len(weights)))
    if name == "alpha":
        name, weights[at["alpha"]] = "noise", 1
    elif name == "sigma0":
        log_unit, fixed = (
            np.log(curves.frame.value_unit),
            getattr(curves.settings.noise, "alpha", 0),
        )
        weights[at["log_sigma0"]], weights[at.get("alpha", [])] = 1, -log_unit
        name, value = "noise", np.log(value) - (1 - fixed) * log_unit
    elif name == "carrying_capacity":
        name, level, value = "growth_law", value, 0.0
    elif name == "doubling_time":
        name, value = "max_growth_rate", np.log(2) / value
    elif name == "growth_law":
        level = bands.grid("u", u)[0]
    return Pin(np.int64(PINNED.index(name)), np.float64(value), np.float64(level), weights)


def _log_looseness(mode: Mode, curves: CultureCurves, level: float) -> float:
    """The log SD of the log of the law's zero there: Tierney and Kadane's term for a marginal.

    Without it, any K would fit a curve that has levelled off, by a law that lies just above zero.
    """
    nudged = mode.state.coefficients + 1e-4 * np.vstack([0 * mode.root[0], mode.root.T])
    sizes = level / curves.frame.value_unit * np.array([1, 1 + 1e-4]) - nudged[:, [terms.BASELINE]]
    logs = np.log(np.maximum(sizes, 1e-300))
    rates = in_pieces(lambda x: laws(nudged, x, curves.frame), logs, size=PIECE)
    by_doubt, by_size = np.linalg.norm(rates[:, 0] - rates[0, 0]), abs(rates[0, 1] - rates[0, 0])
    return float(np.log(by_doubt + 1e-300) - np.log(by_size + 1e-300))


def _with_the_law_beyond(
    curves: CultureCurves, places: np.ndarray, deviance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Past the data the law may bend, stop sooner or go on, at no cost but its prior's."""
    baseline = median(curves.baseline)
    edge = edge_of(curves.posterior.middle.state, curves.points, np) * curves.frame.value_unit
    wider = np.linspace(np.log(edge), max(places[-1], np.log(edge) + FARTHEST), 60)[1:]
    wider = np.union1d(wider, places[places > np.log(edge)])
    past = (np.exp(wider) - edge) / (edge - baseline)
    score = np.linspace(-4, 4, 161)[:, None]
    followed = np.log(edge + (edge - baseline) * terms.warped(past, terms.BEND_SD * score))
    # Beyond its ends the profile is flat if it was open there, and else goes on as a parabola.
    roots, best = np.sqrt(deviance), deviance.argmin()
    onward = roots[-1] * (followed - places[best]) / max(places[-1] - places[best], 1e-9)
    open_ended = places[-1] - places[0] > FARTHEST
    at = np.interp(followed, places, roots)
    bent = np.where((followed > places[-1]) & ~open_ended, onward, at) ** 2 + score**2
    later = np.interp(wider, places, np.minimum.accumulate(deviance[::-1])[::-1], right=np.inf)
    stopped = later + (np.log(past / terms.ROOM[0]) / terms.ROOM[1]) ** 2
    within = places <= np.log(edge)
    places = np.append(places[within], wider)
    deviance = np.append(deviance[within], np.minimum(bent.min(axis=0), stopped))
    before = places - curves.after_a_pause(score)
    deviance = np.min(np.interp(before, places, deviance, left=np.inf) + score**2, axis=0)
    kept = np.append(True, np.minimum.accumulate(deviance[::-1])[::-1][:-1] < roots.max() ** 2)
    return places[kept], deviance[kept]
