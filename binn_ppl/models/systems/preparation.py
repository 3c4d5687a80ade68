"""From data with several states to the model's inputs."""

import numpy as np
import pandas as pd

from binn_ppl.data import limits
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import FitError, InputError, listing
from binn_ppl.models.equations.priors import Standardised
from binn_ppl.models.equations.system import System
from binn_ppl.models.inputs import Collocation, Inputs, Instrument, States
from binn_ppl.models.noise.distributions import LogNormal
from binn_ppl.models.part import required
from binn_ppl.models.preprocessing.validation import FEWEST_POINTS, FEWEST_TIMES
from binn_ppl.models.readout.likelihood import resolution
from binn_ppl.models.settings import Settings
from binn_ppl.models.systems.frames import framed
from binn_ppl.models.systems.noise import FINEST
from binn_ppl.models.systems.pulses import Forcing
from binn_ppl.models.systems.smoothing import node_times, rough_nodes, rough_pace

# The prior SD of the log of a start that the user gave no prior for.
START_SPREAD = 2.0
# A state whose lower readings lie this share of its range below zero is not a size.
_BELOW_ZERO = 0.12


def state_index(data: GrowthData, system: System) -> np.ndarray:
    """For each point, the position of its state among the system's."""
    if data.state is None:
        if len(system.states) > 1:
            raise InputError(
                f"The system has the states {listing(system.states)}, but the data name none. "
                "Give state= to GrowthData, or states= to read."
            )
        return np.zeros(len(data), int)
    codes, names = pd.factorize(data.state)
    try:
        return np.array([system.states.index(system.state_named(name)) for name in names])[codes]
    except InputError as error:
        raise InputError(
            f"The data hold the states {listing(names)}, but the equations return "
            f"{listing(system.states)}. Use the same names, as read(states={{name: column}}) can."
        ) from error


def prepare_system(data: GrowthData, settings: Settings) -> Inputs:
    """The points, and the records of the states and of the unknown functions."""
    if data.events is not None and len(data.events):
        raise InputError("A system takes no events=. Write the doses into its equations.")
    system, series = required(settings.system), data.series_index
    state, shape = state_index(data, system), (series.max() + 1, len(system.states))
    limits.enforce(len(data), limits.POINTS_PER_SYSTEM, "points for a system", "Average some.")
    limits.enforce(shape[0], limits.SERIES_PER_SYSTEM, "series for a system", "Fit fewer at once.")
    _check_enough(data, np.isin(state, state[data.value != 0]))

    time_offset, time_unit = data.time.min(), np.ptp(data.time)
    time = (data.time - time_offset) / time_unit
    ends = pd.Series(time).groupby(series).agg(["min", "max"]).to_numpy()
    seen = pd.Series(data.value != 0).groupby([series, state]).transform("any").to_numpy()
    readings = [data.value[seen & (state == k)] for k in range(shape[1])]
    unit = _units(readings, system)
    scaled = [values / own for values, own in zip(readings, unit, strict=True)]
    states = States(
        unit=unit,
        time_offset=np.asarray(time_offset),
        time_unit=np.asarray(time_unit),
        first=ends[:, 0],
        last=np.maximum(ends[:, 1], ends[:, 0] + 1e-3),
        grid=np.linspace(0, 1, 2 * settings.ode_steps + 1),
        present=np.ones(shape, bool),
        positive=np.array(
            [_is_a_size(x, name, system) for x, name in zip(scaled, system.states, strict=True)]
        ),
        start_guess=np.ones(shape),
        start_spread=np.ones(shape),
        rounding=np.ones(shape[1]),
        pace=np.ones(shape[1]),
        points=np.zeros(()),
    )
    bare = Inputs(time, data.value, series, state=state, states=states)
    present = _present(bare, settings)
    counts = present[series, state]
    _check_enough(data, counts)
    _check_positive(data.value[counts], settings)
    counted = data.value / unit[state]
    states = states._replace(
        present=present,
        rounding=np.array(
            [_rounding(counted[counts], state[counts] == k) for k in range(shape[1])]
        ),
        points=np.asarray(float(counts.sum())),
    )
    # A point that does not count gets a value at which every distribution is finite.
    value = np.where(counts, counted, 1.0)
    limit = np.asarray(getattr(settings.distribution, "limit", 0.0), float)
    bound = data.censored if data.censored.any() else None
    inputs = Inputs(time, value, series, counts, Instrument(limit), bound=bound, state=state)
    inputs = inputs._replace(states=_with_starts(inputs._replace(states=states), system))
    times = node_times(inputs, 48)
    nodes = rough_nodes(inputs, times)
    states = required(inputs.states)._replace(pace=rough_pace(times, nodes))
    inputs = inputs._replace(states=states)
    if not settings.solved:
        grids = (np.linspace(0, 1, count) for count in (settings.ode_points, settings.bio_points))
        inputs = inputs._replace(collocation=Collocation(*grids))
    inputs = framed(inputs, times, nodes, settings)
    return _with_breaks(inputs, settings) if settings.solved else inputs


def _present(inputs: Inputs, settings: Settings) -> np.ndarray:
    """Along (series, state). One that reads only zero is absent, unless the system has it there."""
    system, shape = required(settings.system), required(inputs.states).present.shape
    read, present = np.zeros((2, *shape), bool)
    series, state, nonzero = map(np.asarray, (inputs.series, inputs.state, inputs.value != 0))
    read[series, state] = present[series[nonzero], state[nonzero]] = True
    if not system.has_formula:
        return present
    present |= ~read | np.array([bool(_given_start(name, system)) for name in system.states])
    forcing, sizes = Forcing(inputs, settings, {}), np.linspace(0.9, 0.5, shape[1])
    # A state that the equations produce may produce another in turn.
    while not present.all():
        patterns, own = np.unique(present, axis=0, return_inverse=True)
        rates = forcing.rates(forcing.probe_times, patterns * sizes)
        produced = (np.abs(rates) > 0).any(axis=2)[own] & ~present
        if not produced.any():
            break
        present |= produced
    return present


def _with_breaks(inputs: Inputs, settings: Settings) -> Inputs:
    states, forcing = required(inputs.states), Forcing(inputs, settings, {})
    breaks = forcing.missed_by(np.asarray(states.grid))
    if len(breaks) > limits.SOLVER_STEPS // 2:
        raise FitError(
            f"The equations hold more pulses or jumps in time than the solver can resolve, as at "
            f"time {forcing.sharpest(breaks):.4g}. Replace frequent doses by their mean rate, or "
            "fit a shorter time."
        )
    return inputs._replace(states=states._replace(breaks=breaks if len(breaks) else None))


def _check_enough(data: GrowthData, counts: np.ndarray) -> None:
    if counts.sum() < FEWEST_POINTS or len(np.unique(data.time[counts])) < FEWEST_TIMES:
        raise InputError(
            f"Too few points: a fit needs {FEWEST_POINTS} at {FEWEST_TIMES} times or more, of "
            "states that are not all zero. Check the columns."
        )


def _check_positive(values: np.ndarray, settings: Settings) -> None:
    if isinstance(settings.distribution, LogNormal) and values.min() <= 0:
        raise InputError(
            "Log-normal noise needs positive values. Use distribution='censored' for zeros, or "
            "'normal'."
        )


def _given_start(name: str, system: System) -> float | None:
    given = system.starts.get(name)
    return float(given.value(0.0)) if isinstance(given, Standardised) else given


def _units(readings: list[np.ndarray], system: System) -> np.ndarray:
    """A state that is not measured is taken to be of its start's size, or else of the others'."""
    unit = np.array(
        [np.quantile(np.abs(x), 0.98) or np.abs(x).max() if len(x) else 0 for x in readings]
    )
    starts = np.abs([_given_start(name, system) or 0 for name in system.states])
    return np.where(
        unit > 0, unit, np.where(starts > 0, np.maximum(starts, unit.max() / 100), unit.max())
    )


def _is_a_size(values: np.ndarray, name: str, system: System) -> bool:
    if len(values):
        return bool(np.quantile(values, 0.1) > -_BELOW_ZERO) or not system.has_formula
    given = system.starts.get(name)
    lowest = given.value(-3.0) if isinstance(given, Standardised) else given
    return bool(lowest is None or lowest >= 0)


def _rounding(values: np.ndarray, own: np.ndarray) -> float:
    """A state that reads only zero is taken to be read as finely as the others."""
    if not own.any():
        return FINEST
    return max(resolution(values[own] if values[own].any() else values) / np.sqrt(12), FINEST)


def _with_starts(inputs: Inputs, system: System) -> States:
    """Near the first reading; or for a state with none, of the size of its unit."""
    states, value = required(inputs.states), np.asarray(inputs.value)
    guess, spread = np.ones(states.present.shape), np.ones(states.present.shape)
    for series, k in np.ndindex(*guess.shape):
        rows = (inputs.series == series) & (inputs.state == k) & inputs.mask
        given = _given_start(system.states[k], system)
        spread[series, k] = START_SPREAD * (given is None and states.present[series, k])
        if given is not None or not states.present[series, k]:
            guess[series, k] = (given or 0) / states.unit[k]
        elif rows.any():
            earliest = value[rows][np.argsort(inputs.time[rows], kind="stable")[:4]]
            faint = np.abs(earliest).mean() / 2 if earliest.min() <= 0 else 0.0
            least = max(faint, states.rounding[k]) if states.positive[k] else -np.inf
            guess[series, k] = max(earliest[0], least)
    return states._replace(start_guess=guess, start_spread=spread)
