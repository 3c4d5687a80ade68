"""The laws that follow the readings themselves, as under working independence in GEE.

The wander is there to make the bands honest. But no equation is exactly true of a real dish, and
left to itself the wander also takes up what the laws should explain, chiefly at late times. So the
estimate is that of a fit without it, and the bands reach to the fit with it.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from binn_ppl.inference import corrections
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.mode.gauss_newton import NotFinite
from binn_ppl.inference.mode.objective import Linearisation
from binn_ppl.inference.mode.search import Mode, find_mode
from binn_ppl.inference.posterior.laplace import LaplaceDraws
from binn_ppl.inference.sites import flatten, site_positions, unflatten
from binn_ppl.inference.space.search import near_the_mode
from binn_ppl.models.assembly import assemble
from binn_ppl.models.part import Params, required
from binn_ppl.models.space.replicates import WANDER

_HELD, _WANDER_STEPS = 1e-6, 3
# A search that ends this many times further from the readings than it began is lost.
_LOST = 2.0


def following_the_readings(found: Estimate, mode: Mode) -> Estimate:
    """``found``, which is about the model's ``mode``, moved to those laws."""
    settings = mode.point.objective.settings
    curve = assemble(settings).curve_sites(mode.inputs)
    noise = {k: x for k, x in mode.params.items() if k not in curve and "[" not in k}
    try:
        still = _without_wander(mode)
        centre = _with_best_wander(mode.point.objective.at(still.params | noise))
    except NotFinite:  # That search is lost, and the model's own mode stands.
        return found
    shift, problems = flatten(centre) - flatten(mode.params), still.problems | found.problems
    if found.mode is None:
        moves = corrections.half_shifted(np.zeros((len(found.draws[WANDER]), 1)), shift)
        draws = {name: found.draws[name] + x for name, x in unflatten(moves, centre).items()}
        return found._replace(draws=draws, problems=problems)
    stats = found.stats | {"to_the_mode": -shift}
    lazy = LaplaceDraws(centre, stats, mode.inputs, settings)
    return found._replace(draws=lazy, mode=centre, stats=stats, problems=problems)


def _without_wander(mode: Mode) -> Mode:
    space = required(mode.inputs.space)
    inputs = mode.inputs._replace(space=space._replace(wander_scale=_HELD * space.wander_scale))
    objective = replace(mode.point.objective, inputs=inputs)
    start = mode.params | {WANDER: 0 * mode.params[WANDER]}
    search = partial(
        find_mode, objective, rounds=(), most_steps=objective.settings.max_steps // 3 + 1
    )
    found = search(start)
    # Where the wander had hidden much, the noise can swell instead, and the laws let go.
    if _misfit(found.point) > _LOST * _misfit(objective.at(start)):
        afresh = search(near_the_mode(inputs, objective.settings))
        found = min(found, afresh, key=lambda each: _misfit(each.point))
    return found


def _misfit(point: Linearisation) -> float:
    return float(np.sum((point.inputs.value - point.terms.level) ** 2))


def _with_best_wander(point: Linearisation) -> Params:
    """The sites, with each series' wander fitted to what the laws and its start leave."""
    count = point.params[WANDER].shape[1]
    at = site_positions(point.params)[WANDER]
    for _ in range(_WANDER_STEPS):
        curvature = point.curvature.own.matrices[:, -count:, -count:]
        step = np.zeros(len(point.gradient))
        step[at] = -np.linalg.solve(curvature, point.gradient[at].reshape(-1, count, 1)).ravel()
        try:
            if (trial := point.moved(step)).loss > point.loss:
                break
        except NotFinite:  # A law that is far from the data can ask for a wild wander.
            break
        point = trial
    return point.params
