"""Forward simulation of the learned ODE with an adaptive solver."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.analysis.curves import Curves, in_pieces
from binn_ppl.compiling import compiled
from binn_ppl.data.growth import GrowthData
from binn_ppl.models import evaluation
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings

_TOLERANCE, _MOST_STEPS = 1e-8, 20_000


@compiled()
def _solve(
    rows: Params,
    starts: Array,
    elapsed: Array,
    speeds: Array,
    inputs: Inputs,
    *,
    settings: Settings,
) -> Array:
    import diffrax  # Slow to import, and most fits never simulate.

    def one(row: tuple[Params, Array, Array]) -> Array:
        params, start, speed = row

        # In the log of the fold change, which is accurate at any size and for either sign.
        def rate(_: Any, log_fold: Any, __: Any) -> Array:
            level = (start * jnp.exp(log_fold))[None]
            return speed * evaluation.growth_law(params, level, inputs, settings)[0]

        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(rate),
            diffrax.Tsit5(),
            t0=0.0,
            t1=elapsed[-1],
            dt0=None,
            y0=jnp.zeros(()),
            saveat=diffrax.SaveAt(ts=elapsed),
            stepsize_controller=diffrax.PIDController(rtol=_TOLERANCE, atol=_TOLERANCE),
            max_steps=_MOST_STEPS,
            adjoint=diffrax.ForwardMode(),
            throw=False,
        )
        return start * jnp.exp(solution.ys)

    return jax.lax.map(one, (rows, starts, speeds))


def simulate(curves: Curves, time: np.ndarray, start_time: float, start: Any) -> np.ndarray:
    """Rows of the solution through ``start`` (one, or one per row) at ``start_time``."""
    rows, scaling, settings = curves.rows, curves.scaling, curves.settings.for_compiling()
    faster, larger = curves.stretch
    starts = scaling.value_in(start) / larger
    elapsed = (time - start_time) / scaling.time_unit
    levels = np.repeat(starts[:, None], len(time), axis=1)
    for direction in (1.0, -1.0):
        side = direction * elapsed > 0
        if side.any():
            distinct, back = np.unique(np.abs(elapsed[side]), return_inverse=True)
            levels[:, side] = in_pieces(
                lambda t, way=direction: _solve(
                    rows, starts, t, way * faster, curves.shared_inputs, settings=settings
                ),
                distinct,
            )[:, back]
    return scaling.value_out(levels * larger[:, None])


def fitted_start(curves: Curves, data: GrowthData, start: int) -> tuple[float, Any]:
    """The time and level, or rows of levels, from which a simulation sets out by default."""
    if (anchors := curves.inputs.anchors) is None:
        # As in the paper, all members set out from their mean.
        levels = curves.level(np.array([data.time.min()]))[:, 0]
        return data.time.min(), levels.mean() if curves.settings.ensemble else levels
    # The same solution as from the first time, but well conditioned even after a long lag.
    scaling = curves.scaling
    time = scaling.time_offset + scaling.time_unit * float(
        anchors.time[0 if curves.varies else start]
    )
    return time, curves.grown(np.array([time]), start)[:, 0]
