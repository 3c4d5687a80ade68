"""Every draw's curves and laws on any grid, from the model's parts, in the user's units."""

from typing import Any

import jax
import numpy as np
from jax import Array

from binn_ppl.analysis.curves.draws import DRAWS_AT_ONCE, Draws
from binn_ppl.compiling import PIECE, compiled, in_pieces
from binn_ppl.models import evaluation
from binn_ppl.models.assembly import assemble
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings


@compiled()
def sizes(rows: Params, inputs: Inputs, *, settings: Settings) -> Array:
    return jax.lax.map(
        lambda params: evaluation.size(params, inputs, settings), rows, batch_size=DRAWS_AT_ONCE
    )


@compiled()
def _laws(
    rows: Params, given: Array, inputs: Inputs, *, name: str | None, settings: Settings
) -> Array:
    def one(params: Params) -> Array:
        law = evaluation.law(params, inputs, settings)
        return law(given) if name is None else jax.vmap(law.functions[name])(*given)

    return jax.vmap(one)(rows) if name is None else jax.lax.map(one, rows, batch_size=DRAWS_AT_ONCE)


@compiled()
def _sds(rows: Params, sizes: Array, inputs: Inputs, *, settings: Settings) -> Array:
    return jax.vmap(assemble(settings).noise.sd, (0, 0, None))(rows, sizes, inputs)


class Curves(Draws):
    """Evaluates a fit's functions. In a system, ``state`` is each point's state by position."""

    def level(self, time: np.ndarray, start: Any = 0, state: Any = 0) -> np.ndarray:
        """Rows of u at ``time``, on the curve of each ``start``."""
        points = np.broadcast_arrays(self.scaling.time_in(time), start, state)
        return self.scaling.value_out(self._exactly(*points))

    def readings(
        self, time: np.ndarray, start: Any = 0, state: Any = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Rows of the level and of sigma."""
        level = self.level(time, start, state)
        return level, self.sd(level, state)

    def law(self, size: np.ndarray) -> np.ndarray:
        """Rows of g at each ``size`` above the baseline."""
        return self.scaling.rate_out(self.function(None, self.scaling.value_in(size)), size)

    def rate(self, level: np.ndarray) -> np.ndarray:
        """Rows of g at each ``level`` of the readings."""
        return self.law(level)

    def function(self, name: str | None, given: np.ndarray) -> np.ndarray:
        """Rows of a system's unknown function, along (input, point); or of g, as it was fitted."""
        shared = {"name": name, "settings": self.settings.for_compiling()}
        return in_pieces(lambda x: _laws(self.rows, x, self.inputs, **shared), given)

    def sd(self, level: np.ndarray, state: Any = 0) -> np.ndarray:
        """Rows of sigma, at one grid of levels or at a grid for each row."""
        scaling, settings = self.scaling_of(state), self.settings.for_compiling()
        level = np.broadcast_to(level, (self.count, level.shape[-1]))
        state = np.broadcast_to(state, level.shape[1:])
        sds = scaling.value_unit * in_pieces(
            lambda u, k: _sds(self.noise_rows, u, self.noise_inputs(k), settings=settings),
            scaling.value_in(level),
            state,
            size=PIECE,
        )
        for own in filter(self.has_stated_noise, np.unique(state)):
            sds[:, state == own] = self.like_the_stated(level[:, state == own], own)
        return sds

    @property
    def noise_rows(self) -> Params:
        """Those of the noise model's sites."""
        return {name: self.rows[name] for name in assemble(self.settings).noise.priors(self.inputs)}

    def noise_inputs(self, state: np.ndarray) -> Inputs:
        """All that the noise model reads, so that more fits share its compiled code."""
        records = {name: getattr(self.inputs, name) for name in ("instrument", "states")}
        return Inputs(np.zeros(0), None, state=state, **records)

    def _exactly(self, time: np.ndarray, start: np.ndarray, state: np.ndarray) -> np.ndarray:
        """In the model's units."""

        def piece(time: np.ndarray, series: np.ndarray, state: np.ndarray) -> Array:
            points = self.inputs._replace(time=time, series=series, state=state)
            return sizes(self.rows, points, settings=self.settings.for_compiling())

        return in_pieces(piece, time, start, state)
