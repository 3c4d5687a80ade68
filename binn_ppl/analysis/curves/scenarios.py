"""A system solved afresh for every draw: from other starts, with other events or conditions."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.analysis.curves.draws import DRAWS_AT_ONCE, Draws
from binn_ppl.compiling import compiled
from binn_ppl.errors import warn
from binn_ppl.inference.mode.padding import padded_size
from binn_ppl.inference.systems import failures
from binn_ppl.models import evaluation
from binn_ppl.models.assembly import is_own_site
from binn_ppl.models.inputs import Inputs, Schedule
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings
from binn_ppl.models.systems import course
from binn_ppl.models.systems.constants import own_constants
from binn_ppl.models.systems.preparation import with_solver
from binn_ppl.models.systems.pulses import Forcing
from binn_ppl.models.systems.schedule import SITE
from binn_ppl.models.systems.solver import Progress, solve
from binn_ppl.models.systems.starts import start_site, starts_of

_MOST_TIMES = 512
# A simulation may take this many times the steps of a fit.
_LONGER = 6
_OF_SERIES = "first", "last", "present", "start_guess", "start_spread", "conditions"


class Scenario(NamedTuple):
    """One series in the model's units: ``inputs`` that hold it alone, and rows of its sites.

    Attributes
    ----------
    first, start
        When it sets out, and rows of its states then. Those that are NaN start as the system says.
    """

    inputs: Inputs
    rows: Params
    first: float
    start: np.ndarray

    @classmethod
    def of(cls, draws: Draws, series: int) -> "Scenario":
        """This series, as it was fitted."""
        whole, own = draws.inputs, slice(series, series + 1)
        states = required(whole.states)
        alone = {k: x[own] for k in _OF_SERIES if (x := getattr(states, k)) is not None}
        events = whole.schedule
        inputs = Inputs(
            np.zeros(0),
            None,
            states=states._replace(**alone, breaks=None, grid=None),
            frames=whole.frames,
            schedule=events and Schedule(*(x[own] for x in events[:-1]), events.sizes),  # type: ignore[call-arg]
            levels=whole.levels and {name: x[own] for name, x in whole.levels.items()},
        )
        rows = {k: x[:, own] if is_own_site(k) else x for k, x in draws.rows.items()}
        unset = np.full((draws.count, states.dimension), np.nan)
        return cls(inputs, rows, float(states.first[series]), unset)


@compiled()
def _solved(
    rows: tuple, first: Any, way: Any, time: Array, inputs: Inputs, *, settings: Settings
) -> tuple[Array, Progress]:
    """Every output along (row, time, output). With ``way`` -1, the times are minus the true ones."""
    system, states = required(settings.system), required(inputs.states)

    def one(row: tuple[Params, Array]) -> tuple[Array, Progress]:
        sites, given = row
        law = evaluation.law(sites, inputs, settings).of(0)
        own = [sites.get(start_site(name), jnp.zeros(1))[0] for name in system.free_starts]
        start = jnp.where(jnp.isnan(given), starts_of(law, 0, own), given)
        problem = course.problem_of(
            lambda _: lambda t, size: way * law(way * t, size),
            start[None],
            sites.get(SITE),
            inputs,
            settings,
        )
        problem = problem._replace(
            first=jnp.array([way * first]), most_steps=_LONGER * problem.most_steps
        )
        return solve(
            problem,
            jnp.zeros(len(time), int),
            time,
            lambda _, __, t, size: law.outputs(way * t, size),
            course.method_of(states),
        )

    return jax.lax.map(one, rows, batch_size=DRAWS_AT_ONCE)


def simulated(scenario: Scenario, draws: Draws, time: np.ndarray) -> np.ndarray:
    """Every output in the user's units, along (row, output, time). A failure is NaN, and warns."""
    scaled, states = draws.scaling.time_in(time), required(scenario.inputs.states)
    found = np.empty((len(scenario.start), len(time), len(states.unit)))
    for way, side in [(1, scaled >= scenario.first), (-1, scaled < scenario.first)]:
        if side.any():
            ahead, back = np.unique(way * scaled[side], return_inverse=True)
            found[:, side] = _one_way(scenario, draws, way, ahead)[:, back]
    return (found * states.unit).swapaxes(1, 2)


def _one_way(scenario: Scenario, draws: Draws, way: int, time: np.ndarray) -> np.ndarray:
    inputs, settings = _with_stops(scenario, draws.settings, way, time[-1]), draws.settings
    size, pieces = min(padded_size(len(time), 0), _MOST_TIMES), []
    given = (scenario.rows, scenario.start), scenario.first, float(way)
    solver = partial(_solved, *given, settings=settings.for_compiling())
    for first in range(0, len(time), size):
        piece = time[np.minimum(first + np.arange(size), len(time) - 1)]
        with jax.enable_x64(True):
            levels, progress = jax.device_get(solver(piece, inputs))
            if required(inputs.states).stiff is None and progress.exhausted[:, -1].mean() > 0.01:
                levels, progress = jax.device_get(
                    solver(piece, inputs := with_solver(inputs, True))
                )
        pieces.append(levels)
    last = Progress(*(x[:, -1] for x in progress))
    if (row := failures.first_failure(piece[-1], last)) is not None:
        cause = failures.explained(
            last._replace(time=way * last.time),
            row,
            required(settings.system),
            required(inputs.states),
        )
        warn(f"{np.sum(last.time < piece[-1])} of {len(levels)} draws have no solution. {cause}")
    return np.concatenate(pieces, axis=1)[:, : len(time)]


def _with_stops(scenario: Scenario, settings: Settings, way: int, end: float) -> Inputs:
    """With breaks as far as ``end``, so that the solver steps over no pulse in the equations."""
    system, inputs = required(settings.system), scenario.inputs
    inputs = inputs if way > 0 else inputs._replace(schedule=None)
    if not system.traced.reads_time or way * end == scenario.first:
        return inputs
    centre = {name: np.median(x, axis=0) for name, x in scenario.rows.items()}
    span = min(scenario.first, way * end), max(scenario.first, way * end)
    breaks = Forcing(inputs, settings, 0, own_constants(system, centre, inputs, 0, np), span).breaks
    padded = np.pad(way * breaks, (0, -(len(breaks) + 1) % 128 + 1), constant_values=np.inf)
    return inputs._replace(states=required(inputs.states)._replace(breaks=padded[None]))
