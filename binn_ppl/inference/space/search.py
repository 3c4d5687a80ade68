"""The mode of a fit of profiles: with a delay or without, and on a mesh that is fine enough."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from binn_ppl.inference.mode.evidence import Relearned, relearn_scales
from binn_ppl.inference.mode.gauss_newton import minimise
from binn_ppl.inference.mode.objective import Linearisation, Objective
from binn_ppl.inference.mode.profile_tangent import profile_tangent
from binn_ppl.inference.mode.search import NEAR, Mode, find_mode
from binn_ppl.inference.space.replicates import relearn_replicates
from binn_ppl.models.assembly import assemble
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings
from binn_ppl.models.space.laws import CONSTANT, WEIGHTS
from binn_ppl.models.space.mesh import refined
from binn_ppl.models.space.preparation import DELAY, NO_DELAY, roughness_of, with_noise_floor

Relearn = Callable[[Linearisation], Relearned]

# The solver's error, in SDs of the noise: its root mean square, and its 99th percentile.
_USUAL_ERROR, _LARGEST_ERROR, _MOST_REFINEMENTS = 0.15, 0.5, 3
# The decrement at which a model can be weighed, and the most steps to get there.
_ROUGH, _ROUGH_STEPS = 1.0, 12
# A delay that ends this many standard errors after the start is certain.
_PLAIN_SCORE = 5.0
_ROUNDS = (6, 8, 8, 8, 8)


def _relearn_all(point: Linearisation) -> Relearned:
    return relearn_replicates(point, relearn_scales(point))


def spatial_mode(inputs: Inputs, settings: Settings) -> tuple[Mode, dict[str, str]]:
    """With any warning about the mesh."""
    delayed = inputs._replace(lag=None if settings.lag == "none" else DELAY)
    mode = _roughly(Objective(delayed, settings), near_the_mode(delayed, settings))
    if settings.lag == "auto" and not _is_plainly_delayed(mode):
        # No delay is one that is long over, which needs no new code.
        prompt = replace(mode.point.objective, inputs=mode.inputs._replace(lag=NO_DELAY))
        other = _roughly(prompt, mode.params | {"lag": np.zeros(2)})
        mode = max(mode, other, key=lambda each: each.log_evidence)
    mode, problems = _on_a_fine_mesh(mode)
    last = settled(mode.point.objective, mode.params, _relearn_all)
    return last._replace(losses=mode.losses + last.losses), problems


def _is_plainly_delayed(mode: Mode) -> bool:
    """Whether a fit without the delay would be wasted."""
    end = DELAY.end + DELAY.end_sd * mode.params["lag"][0]
    return bool(end > _PLAIN_SCORE * DELAY.end_sd * mode.standard_errors("lag")[0])


def settled(objective: Objective, params: Params, relearn: Relearn | None) -> Mode:
    """The mode itself, with or without learning the priors again."""
    most, rounds = objective.settings.max_steps // 8 + 1, _ROUNDS if relearn else ()
    return find_mode(objective, params, relearn or _relearn_all, rounds, most_steps=most)


def _roughly(objective: Objective, params: Params) -> Mode:
    """Near enough to weigh a model, or to judge its mesh."""
    return find_mode(objective, params, _relearn_all, _ROUNDS, _ROUGH, _ROUGH_STEPS)


def near_the_mode(inputs: Inputs, settings: Settings) -> Params:
    """By way of noise that has a high floor, or the faint tip of a front would steer the search."""
    params, least = _opening(inputs, settings), float(required(inputs.instrument.rounding))
    for share in (1.0, 0.2):
        floor = max(share * roughness_of(inputs), least)
        start = Objective(with_noise_floor(inputs, floor), settings).at(params)
        params = minimise(start, NEAR, min(_ROUGH_STEPS, settings.max_steps)).point.params
    return params


def _opening(inputs: Inputs, settings: Settings) -> Params:
    """The best of a few constant diffusivities and rates, with noise that reaches the data."""
    parts, value = assemble(settings), np.asarray(inputs.value)
    usual, tried = parts.start(inputs, np.random.default_rng(0)), []
    for faster in (1.0, 0.0):
        for spread in np.linspace(-2, 1.2, 5):
            weights = {"d_weights": spread * np.eye(WEIGHTS)[CONSTANT]}
            params = usual | weights | {"g_weights": faster * usual["g_weights"]}
            size = profile_tangent(params, inputs, slopes=False).size
            tried.append((np.sum((value - size) ** 2), params, size))
    _, params, size = min(tried, key=lambda each: each[0])
    return parts.noise.reaching(params, np.maximum(size, 1e-3), value - size)


def _on_a_fine_mesh(mode: Mode) -> tuple[Mode, dict[str, str]]:
    geometry = str(mode.point.objective.settings.geometry)
    for done in range(_MOST_REFINEMENTS + 1):
        meshes = refined(required(mode.inputs.mesh), geometry)
        finer = [mode.inputs._replace(mesh=mesh) for mesh in meshes]
        rough, *fine = (profile_tangent(mode.params, x, False).size for x in (mode.inputs, *finer))
        # At second order, halving the cells or the steps removes three quarters of their error.
        sd = np.maximum(mode.point.terms.sd, np.median(mode.point.terms.sd) / 3)
        parts = (np.array(fine) - rough) / sd * 4 / 3
        error = np.abs(parts.sum(axis=0))
        if np.sqrt(np.mean(error**2)) < _USUAL_ERROR and np.quantile(error, 0.99) < _LARGEST_ERROR:
            return mode, {}
        if done < _MOST_REFINEMENTS:
            objective = replace(
                mode.point.objective, inputs=finer[np.sum(parts**4, axis=1).argmax()]
            )
            again = _roughly(objective, mode.params)
            mode = again._replace(losses=mode.losses + again.losses)
    return mode, {
        "solver_error": f"Even on its finest mesh, the solver errs by up to {error.max():.2g} SDs "
        "of the noise, so the intervals are too narrow. Data with so little noise need "
        "noise='additive', or a floor under it from sd=."
    }
