"""A system solved through its series, and the slopes of that in all that it depends on.

No series touches another. So one direction moves an unknown in all of them at once, and the
slopes cost the same for each series however many there are.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.data import limits
from binn_ppl.models.equations.system import System
from binn_ppl.models.inputs import Inputs, Sensitivity, States
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings
from binn_ppl.models.systems import schedule
from binn_ppl.models.systems.basis import basis_of
from binn_ppl.models.systems.constants import own_constants
from binn_ppl.models.systems.field import Equations, Field, field_of, function_site
from binn_ppl.models.systems.solver import Problem, Progress, solve
from binn_ppl.models.systems.starts import start_site, starts_of
from binn_ppl.models.systems.steady import with_steady_states

# The steps that each event and each break may add to a series' allowance.
_STEPS_FOR_A_STOP = 100


class Unknowns(NamedTuple):
    """Each series' constants and then its starts; and the functions' weights, then any amounts."""

    own: Any
    shared: Any


def own_unknowns(system: System, sites: Params, inputs: Inputs, series: Any, numbers: Any) -> Any:
    """One series' row of `Unknowns.own`. The sites may have a leading axis of draws."""
    constants = own_constants(system, sites, inputs, series, numbers)
    starts = [numbers.asarray(sites[start_site(x)])[..., series, None] for x in system.free_starts]
    return _joined([constants] * bool(system.learned) + starts, numbers)


def shared_unknowns(system: System, sites: Params, numbers: Any) -> Any:
    """`Unknowns.shared`, likewise."""
    names = [*map(function_site, system.functions), schedule.SITE]
    return _joined([sites[name] for name in names if name in sites], numbers)


def _joined(parts: list[Any], numbers: Any) -> Any:
    return numbers.concatenate(parts, axis=-1) if parts else numbers.zeros(0)


def unknowns_of(system: System, sites: Params, inputs: Inputs, numbers: Any) -> Unknowns:
    """At these values of the model's sites."""
    of_series = partial(own_unknowns, system, sites, inputs, numbers=numbers)
    series = np.arange(len(required(inputs.states).first))
    own = jax.vmap(of_series)(series) if numbers is jnp else np.array([*map(of_series, series)])
    return Unknowns(own, shared_unknowns(system, sites, numbers))


class Course(NamedTuple):
    """A system at these unknowns, in the model's units."""

    unknowns: Unknowns
    inputs: Inputs
    settings: Settings

    def field(self, series: Any) -> Field:
        """The equations of one series."""
        system, states = required(self.settings.system), required(self.inputs.states)
        functions = Equations(self.settings).functions(self._shared[0], self.inputs)
        return field_of(system, states, series, self.unknowns.own[series], functions)

    @property
    def problem(self) -> Problem:
        """What the solver is given."""
        count, states = len(required(self.settings.system).learned), required(self.inputs.states)

        def start(series: Any) -> Array:
            return starts_of(self.field(series), series, self.unknowns.own[series, count:])

        starts = jax.vmap(start)(np.arange(len(states.first)))
        return problem_of(self.field, starts, self._shared[1], self.inputs, self.settings)

    def at_points(self) -> tuple[Array, Progress]:
        """The level of each of the inputs' points."""
        inputs, state = self.inputs, jnp.asarray(self.inputs.state)

        def read(point: Array, series: Array, time: Array, size: Array) -> Array:
            return self.field(series).outputs(time, size)[state[point]]

        method = method_of(required(inputs.states))
        return solve(
            self.problem, jnp.asarray(inputs.series), jnp.asarray(inputs.time), read, method
        )

    @property
    def _shared(self) -> tuple[Params, Array]:
        """The functions' weights by their sites, and the site of the amounts."""
        functions = required(self.settings.system).functions
        ends = np.cumsum([basis_of(own).size for own in functions.values()], dtype=int)
        *weights, amounts = jnp.split(self.unknowns.shared, ends)
        return dict(zip(map(function_site, functions), weights, strict=True)), amounts


def problem_of(
    rate: Callable, starts: Array, amounts: Any, inputs: Inputs, settings: Settings
) -> Problem:
    """With the inputs' events, whose learned ``amounts`` are at these values of their site."""
    states = required(inputs.states)
    stops = jnp.zeros((len(starts), 0)) if states.breaks is None else states.breaks
    # From a state at rest, a long step would pass over a change in time unseen.
    longest = 1 / settings.ode_steps if required(settings.system).traced.reads_time else np.inf
    if states.grid is not None:
        stops = states.first[:, None] + (states.last - states.first)[:, None] * states.grid[None]
        longest = np.inf
    events = schedule.interventions(inputs.schedule, amounts, states)
    most = limits.SOLVER_STEPS * max(settings.ode_steps / Settings.ode_steps, 1)
    most += _STEPS_FOR_A_STOP * (stops.shape[1] + (0 if events is None else events.time.shape[1]))
    problem = Problem(rate, states.first, starts, stops, events, longest, most)
    if inputs.schedule is None or inputs.schedule.steady is None:
        return problem
    return with_steady_states(problem, inputs.schedule, states.time_unit, method_of(states))


def method_of(states: States) -> str:
    """The solver's."""
    return "fixed" if states.grid is not None else "explicit" if states.stiff is None else "stiff"


def sensitivity(
    unknowns: Unknowns, inputs: Inputs, settings: Settings
) -> tuple[Sensitivity, Progress]:
    """The levels of the points with their slopes, and how the solver fared."""
    count = unknowns.own.shape[1]

    def level(move: Array) -> tuple[Array, tuple[Array, Progress]]:
        moved = Unknowns(unknowns.own + move[None, :count], unknowns.shared + move[count:])
        found = Course(moved, inputs, settings).at_points()
        return found[0], found

    still = jnp.zeros(count + len(unknowns.shared))
    slopes, (levels, progress) = jax.jacfwd(level, has_aux=True)(still)
    return Sensitivity(*unknowns, levels, slopes[:, :count], slopes[:, count:]), progress


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def solved_levels(unknowns: Unknowns, inputs: Inputs, settings: Settings) -> Array:
    """Those of the points. A loop of unknown length has no reverse mode, but its slopes do."""
    return Course(unknowns, inputs, settings).at_points()[0]


@solved_levels.defjvp
def _solved_levels_jvp(settings: Settings, primals: Any, tangents: Any) -> tuple[Any, Array]:
    found = sensitivity(primals[0], primals[1], settings)[0]
    return found.level, _change(found, tangents[0], primals[1].series)


def linear_levels(unknowns: Unknowns, inputs: Inputs) -> Any:
    """The same from the inputs' sensitivity, with no solver."""
    found = required(inputs.sensitivity)
    moves = Unknowns(unknowns.own - found.own, unknowns.shared - found.shared)
    return found.level + _change(found, moves, inputs.series)


def _change(found: Sensitivity, moves: Unknowns, series: Any) -> Array:
    return (
        jnp.sum(found.own_slopes * moves.own[series], axis=1) + found.shared_slopes @ moves.shared
    )
