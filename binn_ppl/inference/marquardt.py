"""Levenberg-Marquardt steps on the loss and the gradient of SVI with AutoDelta."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from binn_ppl.inference.arrow import Arrow
from binn_ppl.inference.curvature import Curvature, Layout
from binn_ppl.inference.derivatives import derivatives, other_sites
from binn_ppl.inference.descent import DAMPING_DOWN, NotFinite, descend
from binn_ppl.inference.objective import flatten, site_positions, unflatten
from binn_ppl.inference.padding import with_spare_series
from binn_ppl.inference.tangent import SOLVER_SITES, tangent_at, whole_slopes
from binn_ppl.inference.target import Target
from binn_ppl.models import variation
from binn_ppl.models.noise import LogNormal
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings

_FIRST_DAMPING, _LARGEST_FIRST_DAMPING = 1.0, 1e6


class Point(NamedTuple):
    """A position, and all that is known there.

    ``decrement`` is the squared distance to the optimum, in posterior standard deviations, by the
    ``hessian`` that a step from here uses.
    """

    position: np.ndarray
    loss: float
    gradient: np.ndarray
    curvature: Curvature
    hessian: Arrow
    decrement: float

    @property
    def uncentred_gradient(self) -> np.ndarray:
        """The gradient, were the mean not taken off the series' effects, as in the blocks."""
        layout, shared = self.curvature.layout, len(self.hessian.corner)
        if layout.root is None or layout.members is None:
            return self.gradient
        mean = self.curvature.found.common @ layout.root / len(layout.members)
        mean[variation.SINGLE :] = 0
        return self.gradient + np.pad(np.tile(mean, len(layout.members)), (shared, 0))


class Minimum(NamedTuple):
    """The end of a run, the best loss after each of its steps, and the damping to go on with."""

    params: Params
    point: Point
    losses: np.ndarray
    damping: float


def minimise(
    start: Params,
    target: Target,
    tolerance: float,
    max_steps: int,
    settings: Settings,
    damping: float = 0.0,
    scoring_above: float = np.inf,
) -> Minimum:
    """Go downhill from ``start`` until the decrement is under ``tolerance``.

    While the decrement is over ``scoring_above``, steps use the expected curvature, which is the
    safer guide far from the optimum.
    """
    with jax.enable_x64(True), np.errstate(all="ignore"):
        evaluate = _evaluator(start, target, settings)

        def step(origin: Point, damping: float, best: Point) -> Point:
            move = origin.hessian.damped(damping).solve(origin.gradient)
            return evaluate(origin.position - move, best.decrement > scoring_above)

        best, losses, damping = descend(
            evaluate(flatten(start), scoring_above < np.inf),
            step,
            tolerance,
            min(max_steps, settings.max_steps),
            float(np.clip(damping, _FIRST_DAMPING, _LARGEST_FIRST_DAMPING)) / DAMPING_DOWN,
            may_stall=not settings.plain,
        )
    return Minimum(unflatten(best.position, start), best, np.array(losses), damping)


def _evaluator(
    like: Params, target: Target, settings: Settings
) -> Callable[[np.ndarray, bool], Point]:
    layout, shared = _layout(like, target), settings.for_compiling()
    # The spread of log-normal noise is sigma over the level. The plain model's promised numbers
    # take it as sigma, which only slows the search.
    relative = isinstance(settings.distribution, LogNormal) and not settings.plain
    inputs, spare = with_spare_series(target.inputs)
    target = target._replace(inputs=inputs)

    def evaluate(position: np.ndarray, scoring: bool) -> Point:
        params = unflatten(position, like)
        if spare:
            params[variation.SITE] = np.pad(params[variation.SITE], [(0, spare), (0, 0)])
        tangent = tangent_at(params, target.inputs, settings)
        found = derivatives(params, target._replace(tangent=tangent), settings=shared)
        found = jax.tree.map(np.asarray, found)
        if relative:
            found = found._replace(spread=found.spread - found.location * found.sd / found.level)
        gradient = flatten(found.gradient)[: len(position)]
        slopes = whole_slopes(params, target.inputs, tangent, settings)[: layout.count]
        curvature = Curvature(found, slopes, np.asarray(tangent.time)[: layout.count], layout)
        try:
            hessian = curvature.expected if scoring else curvature.hessian
            decrement = float(gradient @ hessian.solve(gradient))
        except np.linalg.LinAlgError as error:
            raise NotFinite from error
        if not np.isfinite(found.loss + decrement):
            raise NotFinite
        # The spare series sit at their prior's mode, where each value adds this much.
        loss = float(found.loss) - spare * variation.COLUMNS * np.log(2 * np.pi) / 2
        return Point(position, loss, gradient, curvature, hessian, decrement)

    return evaluate


def _layout(params: Params, target: Target) -> Layout:
    inputs, where = target.inputs, site_positions(params)
    grouped = [*SOLVER_SITES, *sorted(other_sites(params))]
    order = np.argsort(np.concatenate([where[name] for name in grouped]))
    count = int(np.flatnonzero(np.asarray(inputs.mask)).max()) + 1
    if inputs.population is None:
        return Layout(count, order)
    series = np.asarray(inputs.series)[:count]
    ends = np.cumsum(np.bincount(series, minlength=len(inputs.population.present)))
    members = np.split(np.argsort(series, kind="stable"), ends[:-1])
    return Layout(count, order, members, np.asarray(inputs.population.root))
