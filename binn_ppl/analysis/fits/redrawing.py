"""The same fit with other draws: the user's own, or the prior's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from binn_ppl.analysis.curves.culture import CultureCurves
from binn_ppl.analysis.fits.culture import FittedCulture
from binn_ppl.analysis.fits.fitted import Fitted
from binn_ppl.errors import InputError, listing
from binn_ppl.inference.culture.draws import normals
from binn_ppl.inference.culture.estimation import Culture
from binn_ppl.inference.culture.guides import given
from binn_ppl.models.culture import terms
from binn_ppl.models.culture.readings import Readings
from binn_ppl.models.part import Params, unrepeated

_FEWEST_DRAWS = 20


def with_draws(fit: Fitted, samples: Mapping[str, Any]) -> Fitted:
    """See `AnyFit.with_draws`."""
    inputs, _ = fit.model_args()
    sites = _latent(samples, {name: np.shape(x)[1:] for name, x in fit.params.items()})
    count = len(next(iter(sites.values())))
    settings = replace(fit.settings, guide="normal", own_draws=True, draws=count)
    stats = {name: x for name, x in fit.estimate.stats.items() if name == "leverage"}
    estimate = fit.estimate._replace(mode=None, stats=stats, problems={})
    if isinstance(fit, FittedCulture):
        posterior = fit.curves.posterior
        estimate = estimate._replace(
            culture=Culture(posterior, given(posterior, sites, inputs, settings))
        )
    else:
        estimate = estimate._replace(draws=sites)
    return type(fit)(fit.data, settings, fit.scaling, estimate)


def _latent(samples: Mapping[str, Any], shapes: dict[str, tuple[int, ...]]) -> Params:
    """With one leading axis. A site that has none, as one that was held fixed, is repeated."""
    if not isinstance(samples, Mapping):
        raise InputError("Give the draws as a dict by site, as mcmc.get_samples() returns them.")
    if absent := shapes.keys() - samples.keys():
        raise InputError(
            f"The draws lack the sites {listing(sorted(absent))}. Draw from bp.model with this "
            "fit's model_args(), add any site that you held fixed, and take off any scope's prefix."
        )
    sites = {name: np.asarray(samples[name], float) for name in shapes}
    for name, shape in shapes.items():
        if sites[name].shape[sites[name].ndim - len(shape) :] != shape:
            raise InputError(
                f"Each draw of {name!r} must have the shape {shape}, and they are "
                f"{sites[name].shape} in all. Were they drawn with this fit's model_args()?"
            )
        if not np.isfinite(sites[name]).all():
            raise InputError(f"Some draws of {name!r} are not finite numbers.")
    sites = {name: x.reshape(-1, *shapes[name]) for name, x in sites.items()}
    if len(counts := {len(x) for x in sites.values()} - {1}) > 1:
        raise InputError(f"The sites have unlike numbers of draws: {listing(sorted(counts))}.")
    count = max(counts, default=1)
    count *= -(-_FEWEST_DRAWS // count)
    return {name: np.resize(x, (count, *shapes[name])) for name, x in sites.items()}


def from_the_prior(fit: FittedCulture) -> CultureCurves:
    """With the SDs that the fit learned, and on the ridge where it lies. It has no paths."""
    curves, posterior, seed = fit.curves, fit.curves.posterior, fit.settings.seed
    draws, own, state = curves.draws, curves.priors.coefficients, posterior.middle.state
    sd = (
        own.scale * np.exp(np.append(state.spreads, 0))[own.spread] / state.coefficient_weights**0.5
    )
    coefficients = own.mean + sd * normals(seed, 11_000, curves.count, terms.COEFFICIENTS)
    coefficients[:, : terms.SHARPNESS] = draws.coefficients[:, : terms.SHARPNESS]
    noise, readings = draws.noise.copy(), Readings(curves.settings)
    at, standard = readings.named(np.arange(noise.shape[1])), normals(seed, 11_001, *noise.shape)
    for name, prior in readings.priors.items():
        one = unrepeated(prior)
        noise[:, at[name]] = float(one.mean) + float(one.variance) ** 0.5 * standard[:, at[name]]
    prior = draws._replace(
        coefficients=coefficients, noise=noise, beyond=normals(seed, 11_002, curves.count, 2)
    )
    return _Unread(
        fit.estimate._replace(culture=Culture(posterior, None, prior)), curves.given, fit.scaling
    )


class _Unread(CultureCurves):
    def effects(self, start: int) -> np.ndarray:
        return np.pad(self.draws.coefficients[:, :1], [(0, 0), (0, terms.OWN_SIZE)])
