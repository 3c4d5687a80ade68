"""From data with several states to the model's inputs."""

from math import comb
from typing import Any

import jax
import numpy as np
import pandas as pd

from binn_ppl.data import limits
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import InputError, listing
from binn_ppl.models.equations.priors import Standardised
from binn_ppl.models.equations.system import System
from binn_ppl.models.inputs import Collocation, Inputs, Instrument, States
from binn_ppl.models.likelihood import resolution
from binn_ppl.models.noise.counts import FEWEST
from binn_ppl.models.part import required
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.preprocessing.validation import FEWEST_POINTS, FEWEST_TIMES, check_readings
from binn_ppl.models.settings import Settings
from binn_ppl.models.systems import experiment
from binn_ppl.models.systems.frames import framed
from binn_ppl.models.systems.noise import FINEST
from binn_ppl.models.systems.proxies import implied_readings
from binn_ppl.models.systems.pulses import forcings, with_breaks
from binn_ppl.models.systems.schedule import ADD, SET, schedule_of, state_of
from binn_ppl.models.systems.smoothing import nodes_of, rough_nodes, rough_pace
from binn_ppl.models.systems.stiffness import may_be_stiff

# The prior SD of the log of a start that the user gave no prior for.
START_SPREAD = 2.0
# A state whose lower readings lie this share of its range below zero is not a size.
_BELOW_ZERO = 0.12


def prepare_system(data: GrowthData, settings: Settings) -> Inputs:
    """The points, and the records of the states, the events and the unknown functions."""
    system, series = required(settings.system), data.series_index
    limits.enforce(len(data), limits.POINTS_PER_SYSTEM, "points for a system", "Average some.")
    remedy = "Fit fewer at once."
    limits.enforce(series.max() + 1, limits.SERIES_PER_SYSTEM, "series for a system", remedy)
    if not settings.solved and (system.random or (data.events is not None and len(data.events))):
        raise InputError("The paper's networks take no events and no Random. Use preset='auto'.")
    state, facts = experiment.output_index(data, system), experiment.facts_of(data, system)
    _check_enough(data, np.isin(state, state[data.value != 0]))

    conditions = experiment.numeric_conditions(facts, system)
    states = _states(data, state, conditions, system)
    inputs = Inputs(
        Scaling.of_states(states).time_in(data.time),
        data.value,
        series,
        state=state,
        states=states,
        schedule=schedule_of(data.events, data.series_names, system, states),
        levels=experiment.memberships(facts, system),
    )
    inputs = _with_readings(inputs, data, settings)
    implied = as_states(inputs, system)
    inputs = inputs._replace(states=_with_starts(implied, settings))
    times = nodes_of(inputs._replace(schedule=None), 48).time
    nodes = rough_nodes(implied._replace(states=inputs.states), times)
    inputs = inputs._replace(states=required(inputs.states)._replace(pace=rough_pace(times, nodes)))
    inputs = framed(inputs, times, nodes, settings)
    if not settings.solved:
        grids = (np.linspace(0, 1, count) for count in (settings.ode_points, settings.bio_points))
        return inputs._replace(collocation=Collocation(*grids))
    return with_solver(with_breaks(inputs, settings), may_be_stiff(inputs, times, nodes, settings))


def as_states(inputs: Inputs, system: System) -> Inputs:
    """With the readings of each proxy as those that they imply of its state."""
    states, state = required(inputs.states), np.asarray(inputs.state)
    time, value = Scaling.of_states(states).time_out(inputs.time), np.asarray(inputs.value)
    unit = np.asarray(states.unit)
    sizes, whose = implied_readings(system, time, value * unit[state], state, states.conditions)
    return inputs._replace(value=np.where(whose == state, value, sizes / unit[whose]), state=whose)


def with_solver(inputs: Inputs, stiff: bool) -> Inputs:
    """With the implicit solver, or the explicit one."""
    flag = np.array(True) if stiff else None
    return inputs._replace(states=required(inputs.states)._replace(stiff=flag))


def _states(
    data: GrowthData, state: np.ndarray, conditions: np.ndarray | None, system: System
) -> States:
    """With their times and units. The rest is filled in as it becomes known."""
    first, series = experiment.first_times(data, system), data.series_index
    scaling = Scaling(first.min(), data.time.max() - first.min())
    first, last = map(scaling.time_in, (first, pd.Series(data.time).groupby(series).max()))
    seen = pd.Series(data.value != 0).groupby([series, state]).transform("any").to_numpy()
    sizes, whose = implied_readings(system, data.time, data.value, state, conditions)
    readings = [
        data.value[seen & (state == k)] if k in state else sizes[seen & (whose == k)]
        for k in range(len(system.outputs))
    ]
    given = _given_starts(system, conditions, len(first))
    unit = _units(readings, given, data.events, system)
    positive = [_is_a_size(readings[k] / unit[k], k, given, system) for k in range(len(unit))]
    return States(
        unit=unit,
        time_offset=np.asarray(scaling.time_offset),
        time_unit=np.asarray(scaling.time_unit),
        first=first,
        last=np.maximum(last, first + 1e-3),
        present=np.ones(given.shape, bool),
        positive=np.array(positive),
        start_guess=given / unit[None, : given.shape[1]],
        start_spread=np.ones(given.shape),
        rounding=np.ones(len(unit)),
        pace=np.ones(given.shape[1]),
        points=np.zeros(()),
        conditions=conditions,
        correlations=np.zeros(pairs) if (pairs := comb(len(system.random), 2)) else None,
    )


def _with_readings(inputs: Inputs, data: GrowthData, settings: Settings) -> Inputs:
    """In the model's units, and without those of states that are absent."""
    states, state = required(inputs.states), np.asarray(inputs.state)
    present, unit = _present(inputs, settings), np.asarray(states.unit)
    spare = len(unit) - states.dimension
    counts = np.pad(present, [(0, 0), (0, spare)], constant_values=True)[inputs.series, state]
    _check_enough(data, counts)
    check_readings(data.select(counts), settings)
    value = data.value / unit[state]
    rounding = np.array([_rounding(value[counts], state[counts] == k) for k in range(len(unit))])
    return inputs._replace(
        # A point that does not count gets a value at which every distribution is finite.
        value=np.where(counts, value, 1.0),
        mask=counts,
        sd=None if data.sd is None else np.nan_to_num(data.sd) / unit[state],
        bound=data.censored if data.censored.any() else None,
        instrument=Instrument(np.asarray(getattr(settings.distribution, "limit", 0.0), float)),
        states=states._replace(
            present=present,
            rounding=FEWEST / unit if settings.of_counts else rounding,
            points=np.asarray(float(counts.sum())),
        ),
    )


def _present(inputs: Inputs, settings: Settings) -> np.ndarray:
    """Along (series, state). One that reads only zero is absent, unless the system has it there."""
    system, states = required(settings.system), required(inputs.states)
    read, present = np.zeros((2, len(states.first), len(states.unit)), bool)
    series, state, nonzero = map(np.asarray, (inputs.series, inputs.state, inputs.value != 0))
    read[series, state] = present[series[nonzero], state[nonzero]] = True
    read, present = read[:, : states.dimension], present[:, : states.dimension]
    if (schedule := inputs.schedule) is not None:
        own, event = np.nonzero(np.isin(schedule.kind, (ADD, SET)) & (schedule.amount != 0))
        present[own, schedule.state[own, event]] = True
    if not system.has_formula:
        return present
    present |= ~read | (np.nan_to_num(states.start_guess) != 0)
    sizes = np.linspace(0.9, 0.5, states.dimension)
    for row, forcing in zip(present, forcings(inputs, settings), strict=True):
        # A state that the equations produce may produce another in turn.
        while not row.all():
            rates = forcing.rates(forcing.probe_times, (row * sizes)[None])[0]
            if not (produced := (np.abs(rates) > 0).any(axis=1) & ~row).any():
                break
            row[produced] = True
    return present


def _check_enough(data: GrowthData, counts: np.ndarray) -> None:
    if counts.sum() < FEWEST_POINTS or len(np.unique(data.time[counts])) < FEWEST_TIMES:
        raise InputError(
            f"Too few points: a fit needs {FEWEST_POINTS} at {FEWEST_TIMES} times or more, of "
            "states that are not all zero. Check the columns."
        )


def _given_starts(system: System, conditions: np.ndarray | None, count: int) -> np.ndarray:
    """Along (series, state), at the priors' medians, in the user's units; NaN if none is given."""
    starts = {
        k: x.value(0.0) if isinstance(x, Standardised) else x for k, x in system.starts.items()
    }
    if (formulas := system.traced_starts) is not None:
        terms = system.medians

        def of_series(own: np.ndarray) -> Any:
            return formulas(0.0, (), terms | dict(zip(system.conditions, own, strict=True)))[0]

        with jax.enable_x64(True):
            found = jax.vmap(of_series)(np.zeros((count, 0)) if conditions is None else conditions)
        starts |= dict(zip(formulas.results, np.asarray(found).T, strict=True))
    if broken := [name for name, x in starts.items() if not np.isfinite(x).all()]:
        raise InputError(f"The start of {listing(broken)} is not finite. Check its formula.")
    return np.column_stack([np.full(count, starts.get(name, np.nan)) for name in system.states])


def _units(
    readings: list[np.ndarray], starts: np.ndarray, events: pd.DataFrame | None, system: System
) -> np.ndarray:
    """A state that is not measured is of the size of its start or its doses, or of the others."""
    unit = np.array(
        [np.quantile(np.abs(x), 0.98) or np.abs(x).max() if len(x) else 0 for x in readings]
    )
    given = np.pad(np.abs(np.nan_to_num(starts)).max(axis=0), (0, len(system.observables)))
    for event in () if events is None else events.itertuples():
        if event.kind not in ("multiply", "steady"):
            k = state_of(event, system)
            given[k] = np.fmax(given[k], abs(event.amount))
    return np.where(
        unit > 0, unit, np.where(given > 0, np.maximum(given, unit.max() / 100), unit.max())
    )


def _is_a_size(values: np.ndarray, k: int, starts: np.ndarray, system: System) -> bool:
    if len(values):
        return bool(np.quantile(values, 0.1) > -_BELOW_ZERO) or not system.has_formula
    if k >= len(system.states):
        return False
    given = system.starts.get(system.states[k])
    return not np.any((given.value(-3.0) if isinstance(given, Standardised) else starts[:, k]) < 0)


def _rounding(values: np.ndarray, own: np.ndarray) -> float:
    """A state that reads only zero is taken to be read as finely as the others."""
    if not own.any():
        return FINEST
    return max(resolution(values[own] if values[own].any() else values) / np.sqrt(12), FINEST)


def _with_starts(inputs: Inputs, settings: Settings) -> States:
    """Near the first reading; or for a state with none, of the size of its unit."""
    states, value = required(inputs.states), np.asarray(inputs.value)
    # A count of zero says little more than that the mean is under one.
    system, one = required(settings.system), 0.3 * settings.of_counts
    guess, spread = np.ones(states.present.shape), np.ones(states.present.shape)
    for series, k in np.ndindex(*guess.shape):
        rows = (inputs.series == series) & (inputs.state == k) & inputs.mask
        given = system.states[k] in system.starts
        spread[series, k] = START_SPREAD * (not given and states.present[series, k])
        if given or not states.present[series, k]:
            guess[series, k] = np.nan_to_num(states.start_guess[series, k])
        elif rows.any():
            earliest = value[rows][np.argsort(inputs.time[rows], kind="stable")[:4]]
            faint = np.abs(earliest).mean() / 2 if earliest.min() <= 0 else 0.0
            least = (
                max(faint, states.rounding[k], one / states.unit[k])
                if states.positive[k]
                else -np.inf
            )
            guess[series, k] = max(earliest[0], least)
    return states._replace(start_guess=guess, start_spread=spread)
