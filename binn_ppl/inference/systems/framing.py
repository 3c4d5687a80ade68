"""Moving the frames of the unknown functions to where the states turn out to go."""

from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from binn_ppl.compiling import compiled
from binn_ppl.inference.systems.orbits import Calls, orbit_times, sizes_along
from binn_ppl.models.assembly import assemble
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings
from binn_ppl.models.systems.basis import basis_of
from binn_ppl.models.systems.field import coordinates_of, function_site
from binn_ppl.models.systems.frames import framed, frames_for
from binn_ppl.models.systems.preparation import as_states
from binn_ppl.models.systems.smoothing import rough_nodes

# A function that starts near zero must stay free to matter, or constants would seem certain.
_LEAST_SIZE = 0.3
# As shares of a frame's width: how far the inputs may leave it, and how much they must fill.
_BEYOND, _FILLED = 0.15, 0.5


def surveyed(inputs: Inputs, settings: Settings) -> tuple[Inputs, np.ndarray | None]:
    """With units and frames that suit the states which are not measured, and the course of those.

    The data say nothing of their size. So they are solved at the priors' medians, with the unknown
    functions left out. The course is along `orbit_times`, and NaN for the other states.
    """
    system, states, frames = required(settings.system), required(inputs.states), inputs.frames
    hidden = np.isin(system.states, list(system.starts))
    hidden &= ~np.isin(range(states.dimension), np.asarray(inputs.state))
    if not hidden.any():
        return inputs, None
    params, time = assemble(settings).start(inputs, np.random.default_rng(0)), orbit_times(inputs)
    without = inputs._replace(frames=frames and frames._replace(size=0 * frames.size))
    course = sizes_along(params, without, settings, time)
    if not np.isfinite(course).all():
        return inputs, None
    peak, lowest = np.abs(course).max(axis=(0, 1)), course.min(axis=(0, 1))
    factor = np.where(hidden & (peak > 0), peak, 1)
    spare = 0, len(states.unit) - states.dimension
    states = states._replace(
        unit=states.unit * np.pad(factor, spare, constant_values=1),
        start_guess=states.start_guess / factor,
        positive=states.positive & ~np.pad(hidden & (lowest < -1e-3 * peak), spare),
    )
    inputs, course = inputs._replace(states=states), np.where(hidden, course / factor, np.nan)
    nodes = np.where(hidden, course, rough_nodes(as_states(inputs, system), time))
    return framed(inputs, time, nodes, settings), course


def least_sizes(inputs: Inputs) -> Any:
    """Below which no later frame may put the size of each function."""
    return 0.0 if inputs.frames is None else _LEAST_SIZE * np.asarray(inputs.frames.size)


def is_out_of_frame(inputs: Inputs, calls: Calls, settings: Settings) -> bool:
    """Whether any function's inputs go far beyond its frame, or keep to a small part of it."""
    for row, name in enumerate(required(settings.system).functions):
        given = calls.arguments[name].reshape(-1, calls.arguments[name].shape[-1])
        low, high = (np.asarray(x)[row, : given.shape[1]] for x in required(inputs.frames)[:2])
        least, most = ((x - low) / (high - low) for x in (given.min(axis=0), given.max(axis=0)))
        narrow = (most - least < _FILLED) & (most - least > 1e-3)
        if np.any((least < -_BEYOND) | (most > 1 + _BEYOND) | narrow):
            return True
    return False


@compiled()
def _designs(arguments: dict[str, Array], inputs: Inputs, *, settings: Settings) -> Any:
    designs = {}
    for row, (name, function) in enumerate(required(settings.system).functions.items()):
        at, factor = jax.vmap(partial(coordinates_of, function, row, inputs))(arguments[name])
        designs[name] = jax.vmap(basis_of(function).units)(at), factor
    return designs


def reframed(
    inputs: Inputs,
    settings: Settings,
    params: Params,
    found: Calls,
    least: Any,
    roughness: float,
) -> tuple[Inputs, Params]:
    """The same functions, in frames that span where the states now go and how large those are."""
    system, params = required(settings.system), dict(params)
    arguments = {name: x.reshape(-1, x.shape[-1]) for name, x in found.arguments.items()}
    if not all(np.isfinite(x).all() for x in [*arguments.values(), *found.values.values()]):
        return inputs, params
    sizes = np.array([np.sqrt(np.mean(found.values[name] ** 2)) for name in system.functions])
    frames = frames_for(system, arguments, np.maximum(sizes, least), roughness)
    with jax.enable_x64(True):
        bare = Inputs(None, None, frames=frames)  # type: ignore[arg-type]
        designs = jax.device_get(_designs(arguments, bare, settings=settings.for_compiling()))
    for row, (name, function) in enumerate(system.functions.items()):
        (units, factor), values = designs[name], found.values[name].ravel()
        weight = np.abs(values if function.sign else factor) / frames.size[row]
        wanted = np.where(weight > 0, values / np.where(weight > 0, factor, 1), 1)
        wanted, weight = (np.log(wanted), np.sqrt(weight)) if function.sign else (wanted, weight)
        design = 100 * weight[:, None] * units * frames.weight_scale[row, : units.shape[1]]
        normal = design.T @ design + np.eye(design.shape[1])
        params[function_site(name)] = np.linalg.solve(normal, design.T @ (100 * weight * wanted))
    return inputs._replace(frames=frames), params
