"""The evaluator's curves for profiles in space: u(x, t), g and D."""

from copy import copy
from typing import Any, Self

import jax
import numpy as np
from jax import Array

from binn_ppl.analysis.curves.evaluator import Curves, sizes
from binn_ppl.compiling import compiled, in_pieces
from binn_ppl.inference.mode.profile_tangent import elapsed, profile_tangent
from binn_ppl.models import evaluation
from binn_ppl.models.inputs import Inputs, Space
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings
from binn_ppl.models.space import replicates, traits
from binn_ppl.models.space.laws import basis, law_weights
from binn_ppl.models.space.mesh import lasting

# For the slope of the clock in the sites of the lag.
_NUDGE = 1e-5


@compiled()
def _network_laws(rows: Params, size: Array, inputs: Inputs, *, settings: Settings) -> Any:
    return jax.vmap(lambda params: evaluation.law(params, inputs, settings)(size))(rows)


class SpatialCurves(Curves):
    """A ``start`` is a series' position among the series.

    The laws are the typical series', or those of the mean of some ``series``.
    """

    series: list[int] | None = None

    def of(self, series: list[int] | None) -> Self:
        own = copy(self)
        own.series = series
        return own

    @property
    def seen(self) -> Self:
        """With the laws of the series that were seen, which are surer than the typical one's."""
        return self.of(self.series or list(range(len(self.space.first))))

    @property
    def traits(self) -> np.ndarray:
        """Along (trait, row): the factors on the laws, and any paces of the strays."""
        if self.space.has_traits is None:
            return np.ones((len(traits.FACTORS), 1))
        if self.series is None:
            return np.exp(-traits.log_factors(self.rows, self.space).mean(axis=1)).T
        return np.exp(traits.log_traits(self.rows, self.space)[:, self.series].mean(axis=1)).T

    @property
    def space(self) -> Space:
        return required(self.inputs.space)

    @property
    def has_delay(self) -> bool:
        return self.inputs.lag is not None and bool(self.inputs.lag.end > -1)

    def law(self, size: np.ndarray) -> np.ndarray:
        """Rows of g."""
        return self._laws(size)[0] / self.scaling.time_unit

    def diffusivity(self, size: np.ndarray) -> np.ndarray:
        """Rows of D."""
        return self._laws(size)[1] * self.space.unit**2 / self.scaling.time_unit

    def fastest(self, size: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Rows of the largest g among these sizes, whether or not it is well ``known`` there."""
        return self.law(size).max(axis=1)

    def _laws(self, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scaled, settings = self.scaling.value_in(size), self.settings.for_compiling()
        if settings.solved:
            growth, log_d = np.split(law_weights(self.rows, self.space), 2, axis=1)
            rate, spread, larger, *_ = self.traits[:, :, None]
            terms = basis((scaled / larger).ravel()).reshape(len(larger), len(size), -1)
            growth, log_d = ((terms @ x[:, :, None])[..., 0] for x in (growth, log_d))
            return rate * growth, spread * np.exp(log_d)
        both = in_pieces(
            lambda u: _network_laws(self.rows, u, self.inputs, settings=settings), scaled
        )
        return both[0], both[1]

    def profile(
        self, time: np.ndarray, position: np.ndarray, start: Any, wandering: bool = False
    ) -> np.ndarray:
        """Rows of u at each point: the PDE's solution, or with the series' own wander about it."""
        points = self._points_at(time, position, start)
        if not self.settings.solved:
            return self.scaling.value_out(self._of_the_network(points))
        size = self._to_first_order(points)
        for series in np.unique(start) if wandering else []:
            own = points.rows(at := points.series == series)
            waves = replicates.wander_waves(
                elapsed(self.estimate.centre, own), own.position, self.space
            )
            wander = self.rows[replicates.WANDER][:, series] @ waves.T
            size[:, at] = replicates.wandered(size[:, at], wander)
        return self.scaling.value_out(size)

    def simulated(self, time: np.ndarray, position: np.ndarray, first: np.ndarray) -> np.ndarray:
        """Rows of u from the earliest time on, when it is ``first`` at the nodes of the mesh."""
        points = self._points_at(time, position, 0)
        space = self.space._replace(
            knots=required(points.mesh).nodes, first=points.time.min()[None]
        )
        start = np.log(np.maximum(self.scaling.value_in(first), 1e-100))[None]
        return self.scaling.value_out(self._to_first_order(points._replace(space=space), start))

    def _points_at(self, time: np.ndarray, position: np.ndarray, start: Any) -> Inputs:
        placed = np.clip((position - self.space.offset) / self.space.unit, 0, 1)
        time, placed, start = np.broadcast_arrays(self.scaling.time_in(time), placed, start)
        return self.inputs._replace(time=time, position=placed, series=start)

    def _to_first_order(self, points: Inputs, start: np.ndarray | None = None) -> np.ndarray:
        """Linear in the sites; but a fall is bent, so that no size goes below zero."""
        centre, rows, series = self.estimate.centre, self.rows, np.asarray(points.series)
        points = points._replace(mesh=lasting(required(points.mesh), elapsed(centre, points).max()))
        found = profile_tangent(centre, points, starts=start)
        change = (law_weights(rows, self.space) - found.weights) @ found.weight_slopes.T
        if start is None:
            moves = replicates.log_starts(rows, self.space) - found.start
            for own in np.unique(series):
                change[:, series == own] += moves[:, own] @ found.start_slopes[series == own].T
        if points.lag is not None:
            nudged = elapsed({"lag": centre["lag"] + _NUDGE * np.eye(2)}, points)
            change += (rows["lag"] - centre["lag"]) @ (nudged - found.time) / _NUDGE * found.pace
        size = np.maximum(found.size, 1e-300)
        return np.where(change < 0, size / (1 - np.minimum(change, 0) / size), size + change)

    def _of_the_network(self, points: Inputs) -> np.ndarray:
        def piece(time: np.ndarray, position: np.ndarray, series: np.ndarray) -> Array:
            own = points._replace(time=time, position=position, series=series)
            return sizes(self.rows, own, settings=self.settings.for_compiling())

        return in_pieces(piece, *map(np.asarray, (points.time, points.position, points.series)))
