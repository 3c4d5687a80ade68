"""Forward simulation of a growth law with an adaptive solver."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.analysis.curves.draws import DRAWS_AT_ONCE, Draws
from binn_ppl.compiling import compiled, in_pieces
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings

# Relative and absolute, for the log of a fold change.
_TOLERANCES, _MOST_STEPS = (1e-8, 1e-8), 20_000
# A rate from (sites, arrays, settings, time, size); the rows of those sites; and those arrays.
Field = tuple[Callable[..., Array], Params, Any]


@compiled()
def _solve(
    rows: tuple, given: Any, first: Any, time: Array, *, rate: Callable, settings: Settings
) -> Array:
    import diffrax  # Slow to import, and most fits never simulate.

    def one(row: tuple[Params, Array]) -> Array:
        own, start = partial(rate, row[0], given, settings), row[1][None]
        # In the log of the fold change, which is accurate at any size and for either sign.
        fold = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, _: own(t, start * jnp.exp(y))),
            diffrax.Tsit5(),
            t0=first,
            t1=time[-1],
            dt0=None,
            y0=0 * start,
            saveat=diffrax.SaveAt(ts=time),
            stepsize_controller=diffrax.PIDController(*_TOLERANCES),
            max_steps=_MOST_STEPS,
            adjoint=diffrax.ForwardMode(),
            throw=False,
        ).ys
        return row[1] * jnp.exp(fold[:, 0])

    return jax.lax.map(one, rows, batch_size=DRAWS_AT_ONCE)


def simulate(
    draws: Draws, time: np.ndarray, first: float, start: np.ndarray, field: Field
) -> np.ndarray:
    """Along (row, time), from each row's ``start`` at the time ``first``."""
    (rate, rows, given), scaling, settings = field, draws.scaling, draws.settings.for_compiling()
    start, scaled, origin = scaling.value_in(start), scaling.time_in(time), scaling.time_in(first)
    solve = partial(_solve, (rows, start), given, float(origin), rate=rate, settings=settings)
    levels = np.repeat(start[:, None], len(time), axis=1)
    for way in (1, -1):
        if (side := way * (scaled - origin) > 0).any():
            ahead, back = np.unique(way * scaled[side], return_inverse=True)
            levels[:, side] = in_pieces(solve, way * ahead)[:, back]
    return scaling.value_out(levels)
