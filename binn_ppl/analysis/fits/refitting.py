"""A fit of growth of the right kind, and fits of some of another's series."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from binn_ppl.analysis.fits.culture import FittedCulture
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.fits.networks import FittedNetworks
from binn_ppl.compiling import small_matrices
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import FitError, InputError
from binn_ppl.inference.culture.estimation import estimate_culture
from binn_ppl.inference.culture.posterior import Survey
from binn_ppl.inference.estimation import estimate
from binn_ppl.models.settings import Settings

# Up to this many series, with this many readings each, can be fitted alone.
_MOST_ALONE, _ENOUGH = 100, 20


def fit_growth(
    data: GrowthData, settings: Settings, progress: bool | None, survey: Survey | None = None
) -> FittedGrowth:
    """Under either preset."""
    if settings.solved:
        return FittedCulture(data, settings, *estimate_culture(data, settings, progress, survey))
    return FittedNetworks(data, settings, *estimate(data, settings, progress))


def replicates(fit: FittedGrowth) -> list[FittedGrowth]:
    """A fit of each series alone, if each has enough readings; or else the fit itself.

    Real wells differ in more ways than a joint fit lets them, and a test must count them all.
    """
    lengths = np.bincount(fit.data.series_index)
    can_part = 1 < len(lengths) <= _MOST_ALONE and lengths.min() >= _ENOUGH
    if not can_part or not fit.settings.solved or "no_growth" in fit.flags:
        return [fit]
    fit.alone = fit.alone or parted(fit, [[name] for name in fit.data.series_names])
    return fit.alone or [fit]


def parted(fit: FittedGrowth, parts: Iterable[list[Any]]) -> list[FittedGrowth]:
    """A fit of each of these lists of its series, if that can be fitted."""
    settings, data, found = replace(fit.settings, guide="delta"), fit.data, []
    if isinstance(fit, FittedCulture) and len(strata := np.array(data.source.strata)):
        # The plate spoke of the typical series, and each one has a start and a background about it.
        start, background = (np.median(fit.curves.spread(x)) for x in ("start", "background"))
        strata[:, 3:5] = np.hypot(strata[:, 3:5], [start, fit.scaling.value_out(background)])
        data = data.described(replace(data.source, strata=tuple(map(tuple, strata.tolist()))))
    for names in parts:
        with suppress(InputError, FitError, np.linalg.LinAlgError), small_matrices():
            found.append(fit_growth(data.select(np.isin(data.series, names)), settings, False))
    return found
