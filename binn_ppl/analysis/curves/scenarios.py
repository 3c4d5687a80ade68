"""A system solved afresh for every draw: from other starts, with other events or conditions."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.analysis.curves.draws import DRAWS_AT_ONCE, Draws
from binn_ppl.compiling import compiled, padded_size
from binn_ppl.errors import warn
from binn_ppl.inference.systems import failures
from binn_ppl.models import evaluation
from binn_ppl.models.assembly import is_own_site
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings
from binn_ppl.models.systems import course
from binn_ppl.models.systems.constants import constant_site, own_constants, random_site, spread_site
from binn_ppl.models.systems.preparation import with_solver
from binn_ppl.models.systems.pulses import Forcing
from binn_ppl.models.systems.schedule import SITE
from binn_ppl.models.systems.solver import Progress, solve
from binn_ppl.models.systems.starts import start_site, starts_of

_MOST_TIMES = 512
# Up to this share of the draws, others stand in for those that have no solution.
_FEW = 0.025
# A simulation may take this many times the steps of a fit.
_LONGER = 6
# To first order, no size moves by more than this in its log.
_MOST_LOG_CHANGE = 15.0
_OF_SERIES = "first", "last", "present", "start_guess", "start_spread", "conditions"
# Beside the sites: the states at the first time. Those that are NaN start as the system says.
START = "states"


class Scenario(NamedTuple):
    """One series in the model's units: ``inputs`` that hold it alone, and rows of its sites.

    Attributes
    ----------
    rows
        Each constant is the series' own, whether or not it is random or separate.
    first
        When it sets out.
    centres
        If given, the solution is taken to first order about these rows, or this one row.
    """

    inputs: Inputs
    rows: Params
    first: float
    centres: Params | None = None

    @classmethod
    def of(cls, draws: Draws, series: int, sites: Params | None = None) -> "Scenario":
        """This series as it was fitted, or with some other rows of ``sites``."""
        system, whole = required(draws.settings.system), draws.inputs
        states, events, own = required(whole.states), whole.schedule, slice(series, series + 1)
        alone = {k: x[own] for k in _OF_SERIES if (x := getattr(states, k)) is not None}
        inputs = Inputs(
            np.zeros(0),
            None,
            states=states._replace(**alone, breaks=None, grid=None),
            frames=whole.frames,
            schedule=events and events.of(own),
            levels={name: np.ones((1, 1)) for name in system.separate} or None,
        )
        sites = draws.rows | (sites or {})
        rows = {k: x[:, own] if is_own_site(k) else x for k, x in sites.items()}
        for name, x in zip(
            system.learned, own_constants(system, sites, whole, series, np).T, strict=True
        ):
            rows[constant_site(name)] = x[:, None] if name in system.separate else x
        rows |= {
            k: 0 * rows[k] for name in system.random for k in (random_site(name), spread_site(name))
        }
        rows[START] = np.full((draws.count, states.dimension), np.nan)
        return cls(inputs, rows, float(states.first[series]))

    def starting(self, start: np.ndarray) -> "Scenario":
        """From these rows of states."""
        return self._replace(rows=self.rows | {START: start})


@compiled()
def _solved(
    rows: Params, moves: Params | None, ends: tuple, inputs: Inputs, *, settings: Settings
) -> tuple[Array, Array | None, Progress]:
    """Every output along (row, time, output), and its change along each row of ``moves``.

    ``ends`` are the first time, the way, and the times. Backwards, those are minus the true ones.
    """
    system, states, (first, way, time) = required(settings.system), required(inputs.states), ends

    def outputs(sites: Params) -> tuple[Array, Progress]:
        field = evaluation.law(sites, inputs, settings).of(0)
        own = [sites.get(start_site(name), jnp.zeros(1))[0] for name in system.free_starts]
        start = jnp.where(jnp.isnan(sites[START]), starts_of(field, 0, own), sites[START])

        def rate(time: Array, size: Array) -> Array:
            return way * field(way * time, size)

        def read(_: Array, __: Array, time: Array, size: Array) -> Array:
            return field.outputs(way * time, size)

        problem = course.problem_of(lambda _: rate, start[None], sites.get(SITE), inputs, settings)
        problem = problem._replace(first=way * first[None], most_steps=_LONGER * problem.most_steps)
        return solve(problem, jnp.zeros(len(time), int), time, read, course.method_of(states))

    def one(row: tuple[Params, Params | None]) -> tuple[Array, Array | None, Progress]:
        if row[1] is not None:
            return jax.jvp(outputs, row[:1], row[1:], has_aux=True)
        levels, progress = outputs(row[0])
        return levels, None, progress

    return jax.lax.map(one, (rows, moves), batch_size=DRAWS_AT_ONCE)


def simulated(scenario: Scenario, draws: Draws, time: np.ndarray) -> np.ndarray:
    """Every output in the user's units, along (row, output, time). Many failures give NaN."""
    scaled, states = draws.scaling.time_in(time), required(scenario.inputs.states)
    found = np.empty((draws.count, len(time), len(states.unit)))
    for way, side in [(1, scaled >= scenario.first), (-1, scaled < scenario.first)]:
        if side.any():
            ahead, back = np.unique(way * scaled[side], return_inverse=True)
            inputs = _with_stops(scenario, draws.settings, way, ahead[-1])
            pieces = np.split(ahead, range(_MOST_TIMES, len(ahead), _MOST_TIMES))
            own = scenario._replace(inputs=inputs)
            each = [_one_way(own, draws.settings, way, piece) for piece in pieces]
            found[:, side] = np.concatenate(each, axis=1)[:, back]
    lost = ~np.isfinite(found).all(axis=(1, 2))
    if lost.mean() <= _FEW and not lost[: draws.has_mode].any():
        found[lost] = found[~lost][len(found) - 2 * lost.sum() :]
    return (found * states.unit).swapaxes(1, 2)


def _one_way(scenario: Scenario, settings: Settings, way: int, time: np.ndarray) -> np.ndarray:
    (inputs, rows, first, centres), count = scenario, len(time)
    states, moves, weights = required(inputs.states), None, None
    if centres is not None:
        moves = {name: np.nan_to_num(rows[name] - centres[name]) for name in rows}
        if len(centres[START]) == 1:
            weights, moves = _directions(moves)
        rows = {name: np.broadcast_to(centres[name], x.shape) for name, x in moves.items()}
    padded = np.pad(time, (0, padded_size(count) - count), "edge")
    ends = np.asarray(first), np.asarray(way, float), padded
    solver = partial(_solved, rows, moves, ends, settings=settings.for_compiling())
    with jax.enable_x64(True):
        levels, change, progress = jax.device_get(solver(inputs))
        if states.stiff is None and progress.exhausted[:, -1].mean() > 0.01:
            levels, change, progress = jax.device_get(solver(with_solver(inputs, True)))
    last = Progress(*(x[:, -1] for x in progress))
    if (row := failures.first_failure(time[-1:], last)) is not None:
        share, last = float(np.mean(last.time < time[-1])), last._replace(time=way * last.time)
        cause = failures.explained(last, row, required(settings.system), states)
        lost = f"{round(share * len(last.time))} of {len(last.time)}"
        warn(f"{lost} draws have no solution{', and are left out' * (share <= _FEW)}. {cause}")
    if change is None:
        return levels[:, :count]
    levels, change = levels[:, :count], change[:, :count]
    if weights is not None:
        levels, change = levels[:1], np.tensordot(weights, change, 1)
    sizes = states.positive & (levels > 0)
    log_change = (change / np.where(sizes, levels, 1)).clip(None, _MOST_LOG_CHANGE)
    return np.where(sizes, levels * np.exp(log_change), levels + change)


def _directions(moves: Params) -> tuple[np.ndarray, Params]:
    """About one centre, a move of each number alone tells them all. Each row's weights on those."""
    flat = np.hstack([x.reshape(len(x), -1) for x in moves.values()])
    units = np.split(np.eye(flat.shape[1]), np.cumsum([x[0].size for x in moves.values()])[:-1], 1)
    return flat, {k: x.reshape(-1, *moves[k].shape[1:]) for k, x in zip(moves, units, strict=True)}


def _with_stops(scenario: Scenario, settings: Settings, way: int, end: float) -> Inputs:
    """With breaks as far as ``end``, so that the solver steps over no pulse in the equations."""
    system, inputs = required(settings.system), scenario.inputs
    inputs = inputs if way > 0 else inputs._replace(schedule=None)
    if not system.traced.reads_time or way * end == scenario.first:
        return inputs
    centre = {name: np.median(x, axis=0) for name, x in scenario.rows.items() if name != START}
    span = min(scenario.first, way * end), max(scenario.first, way * end)
    breaks = Forcing(inputs, settings, 0, own_constants(system, centre, inputs, 0, np), span).breaks
    padded = np.pad(way * breaks, (0, -(len(breaks) + 1) % 128 + 1), constant_values=np.inf)
    return inputs._replace(states=required(inputs.states)._replace(breaks=padded[None]))
