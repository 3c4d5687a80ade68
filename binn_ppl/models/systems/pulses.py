"""Finding the pulses and jumps in time that a user wrote into the equations, such as doses.

A solver steps over a pulse that it never samples. So du/dt is scanned through time at fixed
states, and the solver is given a node wherever that changes too fast for its own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.compiling import compiled, in_pieces
from binn_ppl.data import limits
from binn_ppl.errors import FitError
from binn_ppl.models.inputs import Inputs, States
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings
from binn_ppl.models.systems.constants import own_constants
from binn_ppl.models.systems.field import field_of, flat_functions

_SCANNED, _AT_ONCE, _MOST_SAMPLES = 2**16, 2**12, 2**19
# As shares of all that the forcing adds to a state: the most that may hide between two samples,
# the most that a step of the solver should miss, and the most that it may miss without a warning.
_HIDDEN, _MISSED, _LOST, _MOST_OF_IT = 1e-7, 1e-5, 1e-3, 0.5
# A forcing that repeats more often than this is found by the scan, or not at all.
_MOST_PERIODS = 1000
# In lengths of the data.
_FARTHEST = 100
# In the SDs of the constants' priors.
_NUDGE = 0.1234


@compiled()
def _rates(
    time: Array,
    sizes: Array,
    constants: Array,
    states: States,
    series: Array,
    *,
    settings: Settings,
) -> Array:
    """du/dt along (probe, state, time), with every unknown function flat."""
    system = required(settings.system)
    functions = flat_functions(system, jnp.ones(len(system.functions)))
    field = field_of(system, states, series, constants, functions)
    return jax.vmap(lambda size: jax.vmap(field, (0, None), 1)(time, size))(sizes)


@dataclass(frozen=True, eq=False)
class Forcing:
    """du/dt of one series between two times in the model's units, at its `own_constants`."""

    inputs: Inputs
    settings: Settings
    series: int
    constants: np.ndarray
    span: tuple[float, float] = (0.0, 1.0)

    def rates(self, time: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Along (probe, state, time), for states along (probe, state)."""
        states = required(self.inputs.states)._replace(grid=None, breaks=None, stiff=None)
        given, settings = (
            (sizes, self.constants, states, self.series),
            self.settings.for_compiling(),
        )
        size = _AT_ONCE if self.varies else 1
        return in_pieces(lambda t: _rates(t, *given, settings=settings), time, size=size)

    @property
    def varies(self) -> bool:
        """Whether the equations read the time, other than through an unknown function."""
        return required(self.settings.system).traced.reads_time

    @cached_property
    def probe_times(self) -> np.ndarray:
        """An even scan; and the times that the equations hold as numbers, with their repeats."""
        (first, last), states = self.span, required(self.inputs.states)
        if not self.varies:
            return np.array([first])
        system, (offset, unit) = required(self.settings.system), map(float, states[1:3])
        held = [x for x in system.traced.program.constants if x.dtype.kind in "fi"]
        held += [np.array(x) for x in system.constants.values() if isinstance(x, float)]
        held += [x.value(z) for x, z in zip(system.learned.values(), self.constants, strict=True)]
        held += (
            [] if states.conditions is None else list(np.asarray(states.conditions)[self.series])
        )
        marks = np.unique(np.concatenate([[0.0], *(x.ravel() for x in held)]))
        marks = (np.concatenate([marks, -marks])[np.isfinite(np.tile(marks, 2))] - offset) / unit
        times = [marks]
        for period in {abs(float(x)) / unit for x in held if x.ndim == 0}:
            if 1 < (count := (last - first) / (period or np.inf)) < _MOST_PERIODS:
                phases = first + (marks - first) % period
                times.append(np.add.outer(phases, period * np.arange(count)).ravel())
        marks = np.concatenate(times)[:_SCANNED]
        # A pulse may start just after its time, or end just before.
        marks = np.add.outer(marks, (1 + abs(offset) / unit) * np.array([-1e-14, 0, 1e-14]))
        inside = marks[(marks > first) & (marks < last)]
        return np.union1d(np.linspace(first, last, _SCANNED + 1), inside)

    @cached_property
    def _samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Times that are dense wherever du/dt changes; and its parts that do, each of unit area."""
        count = required(self.inputs.states).dimension
        sizes = np.array([np.linspace(0.9, 0.5, count), np.linspace(0.03, 0.15, count)])

        def scanned(time: np.ndarray) -> np.ndarray:
            return np.nan_to_num(self.rates(time, sizes), posinf=0, neginf=0).reshape(-1, len(time))

        time = self.probe_times
        rates = scanned(time)
        moving = np.ptp(rates, axis=1) > 1e-12 * np.abs(rates).max(axis=1)
        usual = np.median(rates[moving], axis=1, keepdims=True)
        rates = rates[moving] - usual
        while True:
            shares = rates / np.trapezoid(np.abs(rates), time)[:, None]
            hidden = np.abs(np.diff(shares)).max(axis=0, initial=0) * np.diff(time)
            wide = np.diff(time) > 8 * np.spacing(1 + np.abs(time[1:]))
            at = np.flatnonzero((hidden > _HIDDEN) & wide)
            if len(at) == 0 or len(time) > _MOST_SAMPLES:
                return time, shares
            middles = (time[at] + time[at + 1]) / 2
            time = np.insert(time, at + 1, middles)
            rates = np.insert(rates, at + 1, scanned(middles)[moving] - usual, axis=1)

    def missed_by(self, nodes: np.ndarray, tolerance: float = _MISSED) -> np.ndarray:
        """The times to add to these nodes, so that a parabola follows du/dt in every step."""
        if not self.varies:
            return np.zeros(0)
        time, shares = self._samples
        added: list[int] = []
        steps = list(pairwise(np.unique(np.searchsorted(time, nodes).clip(0, len(time) - 1))))
        while steps and len(shares) and len(added) <= 3 * limits.SOLVER_STEPS:
            first, last = steps.pop()
            t, rates = time[first : last + 1], shares[:, first : last + 1]
            x = ((t - t[0]) / (t[-1] - t[0]))[None]
            off_chord = rates - (1 - x) * rates[:, :1] - x * rates[:, -1:]
            bulge = np.array([[np.interp(0.5, x[0], row)] for row in off_chord])
            missed = np.trapezoid(np.abs(off_chord - 4 * x * (1 - x) * bulge), t).max()
            if missed > tolerance:
                split = first + np.abs(off_chord).max(axis=0).argmax()
                steps += [(first, split), (split, last)]
                added += [first, split, last]
        return time[np.unique(np.array(added, int))]

    @property
    def breaks(self) -> np.ndarray:
        """The times at which a solver must stop, so that it steps over no pulse."""
        breaks = self.missed_by(self._even)
        if len(breaks) > limits.SOLVER_STEPS // 2:
            raise FitError(
                "The equations hold more pulses or jumps in time than the solver can resolve, as "
                f"at time {self.sharpest(breaks):.4g}. Give the doses as events=, replace frequent "
                "ones by their mean rate, or take a shorter time."
            )
        return breaks

    @property
    def _even(self) -> np.ndarray:
        """Times as dense as the solver's samples are at the least."""
        steps = 2 * self.settings.ode_steps * min(max(np.ptp(self.span), 1), _FARTHEST)
        return np.linspace(*self.span, int(steps) + 1)

    @property
    def unresolved(self) -> str:
        """The sentence that names a pulse or a jump which the fit's own nodes miss, or nothing."""
        missed, tied = self._missed, self.inputs.collocation
        if len(missed) == 0:
            return ""
        remedy = (
            "Its time or its length depends on a learned constant, which steps cannot follow. Fix "
            "that constant, or spread the change over a few percent of the run."
            if tied is None
            else "The paper's networks hold the equations at too few times. Use preset='auto'."
        )
        return (
            f"The equations hold a pulse or a jump near time {self.sharpest(missed):.4g} that the "
            f"solver cannot resolve, so no estimate can be trusted. {remedy}"
        )

    @property
    def hides_a_pulse(self) -> bool:
        """Whether du/dt leaves and comes back between two of the fit's own nodes."""
        if len(self._missed) == 0:
            return False
        (time, shares), nodes = self._samples, self._nodes
        seen = np.array([np.interp(time, nodes, np.interp(nodes, time, row)) for row in shares])
        return bool(np.trapezoid(np.abs(shares - seen), time).max() > _MOST_OF_IT)

    @cached_property
    def _nodes(self) -> np.ndarray:
        breaks, tied = required(self.inputs.states).breaks, self.inputs.collocation
        own = np.zeros(0) if breaks is None else np.asarray(breaks[self.series])
        return (
            np.union1d(self._even, own[np.isfinite(own)])
            if tied is None
            else np.asarray(tied.ode_time)
        )

    @cached_property
    def _missed(self) -> np.ndarray:
        return self.missed_by(self._nodes, _LOST)

    def sharpest(self, breaks: np.ndarray) -> float:
        """In the user's units, the time at which ``breaks`` lie closest together."""
        states = required(self.inputs.states)
        return float(states.time_offset + states.time_unit * breaks[np.diff(breaks).argmin()])


def forcings(inputs: Inputs, settings: Settings, params: Params | None = None) -> list[Forcing]:
    """That of each series, at these sites or else the priors' medians. Like series share one."""
    system, states = required(settings.system), required(inputs.states)
    known: dict[tuple, Forcing] = {}
    found = []
    for series in range(len(states.first)):
        constants = np.zeros(len(system.learned))
        if params is not None:
            constants = own_constants(system, params, inputs, series, np)
        conditions = () if states.conditions is None else np.asarray(states.conditions)[series]
        forcing = Forcing(inputs, settings, series, constants)
        found.append(known.setdefault((*constants, *conditions), forcing))
    return found


def with_breaks(inputs: Inputs, settings: Settings, params: Params | None = None) -> Inputs:
    """With each series' breaks, at these sites or else the priors' medians.

    They are the same inputs if their own breaks will do.
    """
    if not required(settings.system).traced.reads_time:
        return inputs
    each = forcings(inputs, settings, params)
    if params is not None and not any(forcing.unresolved for forcing in dict.fromkeys(each)):
        return inputs
    distinct = {forcing: forcing.breaks for forcing in dict.fromkeys(each)}
    breaks = np.full((len(each), max(map(len, distinct.values()))), np.inf)
    for row, forcing in zip(breaks, each, strict=True):
        row[: len(distinct[forcing])] = distinct[forcing]
    states = required(inputs.states)._replace(breaks=breaks if breaks.size else None)
    return inputs._replace(states=states)


def check_pulses(inputs: Inputs, settings: Settings) -> None:
    """Refuse a short pulse that a learned constant moves: no slope leads a fit to its place."""
    if required(inputs.states).breaks is None:
        return
    forcing = forcings(inputs, settings)[0]
    moved = replace(forcing, constants=forcing.constants + _NUDGE)
    if moved.hides_a_pulse and not forcing.hides_a_pulse:
        raise FitError(moved.unresolved)
