"""Whether the loss bears out the ends of each constant's interval, and where they truly lie."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from binn_ppl.errors import FitError, listing
from binn_ppl.inference import corrections
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.mode.gauss_newton import minimise
from binn_ppl.inference.mode.holding import Holding
from binn_ppl.inference.mode.search import Mode
from binn_ppl.inference.posterior.laplace import LaplaceDraws
from binn_ppl.inference.sites import flatten, site_positions, unflatten
from binn_ppl.models.assembly import assemble
from binn_ppl.models.part import required
from binn_ppl.models.systems.constants import constant_site
from binn_ppl.models.systems.preparation import with_solver

# As shares of an interval's width: an end that is off by more is moved; and the fit warns.
_TOLERANCE, _FAR = 0.125, 0.25


def with_true_ends(found: Estimate, mode: Mode) -> Estimate:
    """``found``, marked as ``stretched`` if any interval is off. Laplace's draws are mended."""
    settings, where = mode.point.objective.settings, site_positions(mode.params)
    stretches = {
        (name, at): stretch
        for name, prior in required(settings.system).learned.items()
        for at in where[constant_site(name)]
        if (stretch := _stretch(mode, prior, at)) is not None
    }
    if far := dict.fromkeys(name for (name, _), (miss, _) in stretches.items() if miss > _FAR):
        sentence = (
            f"The posterior of {listing(far)} is far from Gaussian, so intervals and forecasts are "
            "only rough. Use guide='nuts'."
        )
        found = found._replace(problems=found.problems | {"not_gaussian": sentence})
    if not stretches or "quantiles" not in found.stats:
        return found
    quantiles = found.stats["quantiles"].copy()
    for (_, at), (_, (below, above)) in stretches.items():
        own = found.stats["constants"] == at
        quantiles[own] *= np.where(quantiles[own] < 0, below, above)
    stats = found.stats | {"quantiles": quantiles, "stretched": np.array(True)}
    draws = LaplaceDraws(mode.params, stats, mode.inputs, settings)
    return found._replace(stats=stats, draws=draws)


def _stretch(mode: Mode, prior: Any, at: int) -> tuple[float, np.ndarray] | None:
    """How far the ends are off, and a factor on each one's distance from the mode; or None.

    The constant is held at the end, and all else but the noise is fitted again.
    """
    point, where, centre = mode.point, site_positions(mode.params), flatten(mode.params)
    (inputs, settings), root = (point.inputs, point.objective.settings), point.curvature.root
    noise = [k for site in assemble(settings).noise.priors(inputs) for k in where[site]]
    holding = Holding(inputs, settings, point.objective.leverage, held=(at, *noise))
    sd = float(np.linalg.norm(root.corner[at]))
    way = root.deviations(np.pad(root.corner[at] / sd, (0, root.size - len(root.corner))))
    way[noise] = 0
    scores, logs = corrections.with_its_prior(prior, centre[at], sd, point.curvature.precision[at])
    ends = corrections.quantiles_of(scores, logs, np.array([-2, 2]))

    def steepness(end: float, factor: float) -> float:
        """The root of the loss's rise at this multiple of an end, over that expected at the end."""
        start, rise = unflatten(centre + factor * end * way, mode.params), np.inf
        # The equations may be stiff there, though they are not at the mode.
        for own in (holding, replace(holding, inputs=with_solver(inputs, True))):
            with suppress(FitError):
                rise = minimise(own.at(start), 0.05, 10).point.loss - point.loss
                break
        expected = logs.max() - np.interp(end, scores, logs)
        return float(np.sqrt(np.clip(rise / expected, 1 / 9, 9)))

    first = np.array([steepness(end, 1) for end in ends])
    both = centre[at] + sd * np.stack([ends, ends / first])
    miss = max(np.abs(x - true).max() / np.ptp(true) for x, true in (both, prior.value(both)))
    if miss < _TOLERANCE:
        return None
    factors = 1 / first
    for side, end in enumerate(ends):
        tried = {0.0: 0.0, 1.0: first[side]}
        for _ in range(3):
            tried[factors[side]] = steepness(end, factors[side])
            known, heights = np.transpose(sorted(tried.items()))
            factors[side] = np.interp(1, np.maximum.accumulate(heights), known)
    return miss, factors
