"""Where each unknown function sits: the range of its inputs, and the size of its values."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.compiling import compiled
from binn_ppl.errors import InputError, listing
from binn_ppl.models.equations.system import System
from binn_ppl.models.inputs import Frames, Inputs, States
from binn_ppl.models.part import required
from binn_ppl.models.settings import Settings
from binn_ppl.models.systems.basis import basis_of
from binn_ppl.models.systems.field import Field, field_of, flat_functions


@compiled()
def _leverages(
    series: Array, time: Array, size: Array, states: States, *, settings: Settings
) -> Any:
    """With the constants at their medians: du/dt and the observables, their slopes in each
    function, and the functions' inputs.
    """
    system = required(settings.system)

    def at(own: Array, t: Array, x: Array) -> Any:
        def field(values: Array) -> Field:
            medians = np.zeros(len(system.learned))
            return field_of(system, states, own, medians, flat_functions(system, values))

        def results(values: Array) -> Array:
            return jnp.concatenate([field(values)(t, x), field(values).outputs(t, x)[len(x) :]])

        ones = jnp.ones(len(system.functions))
        return results(ones), jax.jacfwd(results)(ones), field(ones).arguments(t, x)

    return jax.vmap(at)(series, time, size)


def framed(inputs: Inputs, times: np.ndarray, nodes: np.ndarray, settings: Settings) -> Inputs:
    """With frames that suit these states. A function is about as large as would matter to them."""
    system, states = required(settings.system), required(inputs.states)
    points = np.indices(times.shape)[0].ravel(), times.ravel(), nodes.reshape(-1, nodes.shape[2])
    with jax.enable_x64(True):
        found = _leverages(*points, states._replace(breaks=None), settings=settings.for_compiling())
    rates, slopes, arguments = jax.device_get(found)
    # An observable may have no value at these rough states, as a ratio of two zeros has none.
    observed = np.arange(rates.shape[1]) >= states.dimension
    rates, slopes = (
        np.where(own & ~np.isfinite(x), 0, x)
        for x, own in [(rates, observed), (slopes, observed[:, None])]
    )
    finite = np.isfinite(rates).all(axis=1) & np.isfinite(slopes).all(axis=(1, 2))
    if finite.mean() < 0.9:
        broken = np.array(system.outputs)[~np.isfinite(rates).all(axis=0)]
        raise InputError(
            f"The equations give no finite du/dt for {listing(broken)} at the measured values, "
            "with the constants at their priors' medians. Look for a division by zero, an "
            "overflow, or a root or a log of a negative number."
        )
    if not system.functions:
        return inputs
    known = _rms((rates - slopes.sum(axis=2))[finite])
    matters = np.ones(len(known))
    matters[~observed] = np.clip(known[~observed], states.pace, 5 * states.pace)
    with np.errstate(divide="ignore"):
        sizes = np.min(matters[:, None] / _rms(slopes[finite]), axis=0)
    given = {name: x[finite].reshape(-1, x.shape[-1]) for name, x in arguments.items()}
    return inputs._replace(frames=frames_for(system, given, np.nan_to_num(sizes, posinf=1.0)))


def _rms(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(values**2, axis=0))


def frames_for(
    system: System, arguments: dict[str, np.ndarray], sizes: np.ndarray, roughness: float = 1.0
) -> Frames:
    """Frames that span each function's ``arguments``, with the opening priors."""
    bases = [basis_of(function) for function in system.functions.values()]
    low, high, offset = np.zeros((3, len(bases), max(len(basis.of_time) for basis in bases)))
    scales, sizes = np.zeros((len(bases), max(basis.size for basis in bases))), sizes.copy()
    for row, ((name, function), basis) in enumerate(
        zip(system.functions.items(), bases, strict=True)
    ):
        least, most, count = (
            arguments[name].min(axis=0),
            arguments[name].max(axis=0),
            len(basis.of_time),
        )
        reach = np.maximum(np.abs(least), np.abs(most))
        reach = np.where(reach > 0, reach, 1.0)
        # An input that stands still so far, as one that is not measured does, may yet go anywhere.
        still = most - least < 1e-3 * reach * ~np.array(basis.of_time)
        least, most = (
            np.where(still, least - 0.9 * reach, least),
            np.where(still, most + reach / 2, most),
        )
        low[row, :count], high[row, :count] = least, most
        offset[row, :count] = np.clip(least / 3, 1e-4 * reach, 0.01 * reach)
        offset[row, :count] = np.where(least > 0, offset[row, :count], 0.02 * reach)
        zeros = np.isin(function.inputs, function.zeros)
        sizes[row] /= _rms(np.prod((arguments[name] / reach)[:, zeros], axis=1)) or 1
        scales[row, : basis.size] = basis.opening_scales(basis.has_logs(least, most), roughness)
    return Frames(low, high, offset, sizes, scales)
