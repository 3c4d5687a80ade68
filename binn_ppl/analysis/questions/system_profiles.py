"""The profile of a system's constant. The other unknowns keep their priors."""

import jax
import numpy as np
import xarray as xr

from binn_ppl.analysis.fits.systems import FittedSystem
from binn_ppl.analysis.questions.profiles import FARTHEST, WIDEST, profile, walked
from binn_ppl.errors import FitError, InputError, unknown
from binn_ppl.inference.mode.gauss_newton import minimise
from binn_ppl.inference.mode.holding import Holding
from binn_ppl.inference.mode.objective import Objective
from binn_ppl.inference.sites import site_positions
from binn_ppl.models.part import Params
from binn_ppl.models.systems.constants import constant_site

# In squared SDs: a search has ended, and it is lost.
_SETTLED, _LOST, _STEPS = 0.02, 1.0, 40


def system_profile(fit: FittedSystem, name: str, level: float) -> xr.Dataset:
    """See `SystemFit.profile_likelihood`."""
    if name not in (names := fit.system.learned.keys() - fit.system.separate.keys()):
        raise unknown("constant to profile", name, sorted(names))
    if not fit.settings.solved:
        raise InputError("A profile needs equations that are solved. Fit with preset='auto'.")
    prior, site = fit.system.learned[name], constant_site(name)
    objective = Objective(fit.estimate.inputs, fit.settings)
    best = minimise(objective.at(dict(fit.estimate.centre)), _SETTLED, _STEPS).point
    (at,), whitener = site_positions(best.params)[site], best.curvature.whitener
    holding = Holding(objective.inputs, fit.settings, best.leverage, held=(at,))

    def held(place: float, before: Params) -> tuple[float, Params]:
        try:
            start = holding.at(before | {site: np.asarray(place)})
            point = minimise(start, _SETTLED, _STEPS).point
        except FitError:
            return np.nan, before
        with jax.enable_x64(True):
            deviance = 2 * (point.loss + float(prior.log_prob(place)))
        return deviance if point.decrement < _LOST else np.nan, point.params

    # A constant that may be of either sign is told apart from others of its own size.
    centre, sd = float(best.params[site]), float(np.linalg.norm(whitener[:, at]))
    unit = (1 if prior.is_bounded else abs(float(prior.value(centre)))) / prior.spread
    logit = prior.scale_name == "its logit"
    if logit:
        slope = np.diff(prior.value(centre + np.array([0, 1e-3])))[0] / 1e-3
        unit = min(abs(float(prior.value(centre)) / slope), 3 / prior.spread)
    found = walked(held, best.params, centre, sd / 2, max(FARTHEST * unit, 4 * sd), level)
    about = profile(name, *found, prior.value, WIDEST * unit, level)
    # The walk stays near one mode.
    if f" {name} = " not in fit.flags.get("several_modes", ""):
        return about
    verdict = f"{name} is not identifiable: this profile shows only one of its several modes."
    return about.assign_attrs(identifiable=False, verdict=verdict)
