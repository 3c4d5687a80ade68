"""Forward simulation of the learned law with an adaptive solver."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.analysis.curves.draws import DRAWS_AT_ONCE, Draws
from binn_ppl.compiling import compiled, in_pieces
from binn_ppl.models import evaluation
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings

# Relative and absolute, for the log of a fold change.
_TOLERANCES, _MOST_STEPS = (1e-8, 1e-8), 20_000


@compiled()
def _solve(rows: tuple, first: Any, inputs: Inputs, time: Array, *, settings: Settings) -> Array:
    import diffrax  # Slow to import, and most fits never simulate.

    def one(row: tuple[Params, Array, Array]) -> Array:
        law, start, speed = evaluation.law(row[0], inputs, settings), *row[1:]
        # In the log of the fold change, which is accurate at any size and for either sign.
        active = evaluation.activity(row[0], inputs, settings)
        fold = diffrax.diffeqsolve(
            diffrax.ODETerm(
                lambda t, y, _: active(jnp.asarray(t)) * speed * law(start * jnp.exp(y))
            ),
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
        ).ys.T
        return start[:, None] * jnp.exp(fold)

    return jax.lax.map(one, rows, batch_size=DRAWS_AT_ONCE)


def simulate(
    draws: Draws, time: np.ndarray, first: float, start: np.ndarray, lagging: bool = False
) -> np.ndarray:
    """Along (row, state, time), from ``start`` along (row, state) at the time ``first``."""
    inputs = draws.shared_inputs if lagging else draws.shared_inputs._replace(lag=None)
    (faster, larger), scaling = draws.stretch, draws.scaling_of(slice(None))
    start, scaled = scaling.value_in(start) / larger[:, None], scaling.time_in(time)
    levels, origin = np.repeat(start[:, :, None], len(time), axis=2), float(scaling.time_in(first))
    for way in (1, -1):
        if (side := way * (scaled - origin) > 0).any():
            ahead, back = np.unique(way * scaled[side], return_inverse=True)
            given = (draws.rows, start, faster), origin
            solve = partial(_solve, *given, inputs, settings=draws.settings.for_compiling())
            levels[:, :, side] = in_pieces(solve, way * ahead)[:, :, back]
    return scaling.value_out((levels * larger[:, None, None]).swapaxes(1, 2)).swapaxes(1, 2)
