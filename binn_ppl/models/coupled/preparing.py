"""From data with several states to the model's inputs."""

import numpy as np
import pandas as pd

from binn_ppl.data import limits
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import InputError, listing
from binn_ppl.models.coupled.framing import framed
from binn_ppl.models.coupled.noise import FINEST
from binn_ppl.models.coupled.rough import rough_nodes, rough_pace
from binn_ppl.models.fittable import FEWEST_POINTS, FEWEST_TIMES
from binn_ppl.models.inputs import Collocation, Inputs, Instrument, States
from binn_ppl.models.noise import LogNormal
from binn_ppl.models.observation import resolution
from binn_ppl.models.part import required
from binn_ppl.models.settings import Settings
from binn_ppl.models.standardised import Standardised
from binn_ppl.models.system import System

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
    system, series = required(settings.system), data.series_index
    state, shape = state_index(data, system), (series.max() + 1, len(system.states))
    limits.enforce(len(data), limits.POINTS_PER_SYSTEM, "points for a system", "Average some.")
    limits.enforce(shape[0], limits.SERIES_PER_SYSTEM, "series for a system", "Fit fewer at once.")
    read, seen = np.zeros((2, *shape), bool)
    read[series, state] = True
    seen[series[data.value != 0], state[data.value != 0]] = True
    # Readings that are all zero say that the state is absent, and nothing of its noise.
    present = seen | ~read & system.has_formula
    counts = present[series, state]
    _check(data, counts, settings)

    time_offset, time_unit = data.time.min(), np.ptp(data.time)
    time = (data.time - time_offset) / time_unit
    ends = pd.Series(time).groupby(series).agg(["min", "max"]).to_numpy()
    readings = [data.value[counts & (state == k)] for k in range(shape[1])]
    unit = _units(readings, system)
    scaled = [values / own for values, own in zip(readings, unit, strict=True)]
    states = States(
        unit=unit,
        time_offset=np.asarray(time_offset),
        time_unit=np.asarray(time_unit),
        first=ends[:, 0],
        last=np.maximum(ends[:, 1], ends[:, 0] + 1e-3),
        grid=np.linspace(0, 1, 2 * settings.ode_steps + 1),
        present=present,
        positive=np.array(
            [_is_a_size(x, name, system) for x, name in zip(scaled, system.states, strict=True)]
        ),
        start_guess=np.ones(shape),
        start_spread=np.ones(shape),
        rounding=np.array([_rounding(values) for values in scaled]),
        pace=np.ones(shape[1]),
        points=np.asarray(float(counts.sum())),
    )
    # A point that does not count gets a value at which every distribution is finite.
    value = np.where(counts, data.value / unit[state], 1.0)
    limit = np.asarray(getattr(settings.distribution, "limit", 0.0), float)
    bound = data.censored if data.censored.any() else None
    inputs = Inputs(time, value, series, counts, Instrument(limit), bound=bound, state=state)
    inputs = inputs._replace(states=_with_starts(inputs._replace(states=states), system))
    nodes = rough_nodes(inputs, 48)
    inputs = inputs._replace(
        states=required(inputs.states)._replace(pace=rough_pace(nodes, inputs))
    )
    if not settings.solved:
        grids = (np.linspace(0, 1, count) for count in (settings.ode_points, settings.bio_points))
        inputs = inputs._replace(collocation=Collocation(*grids))
    return framed(inputs, nodes, settings)


def _check(data: GrowthData, counts: np.ndarray, settings: Settings) -> None:
    if counts.sum() < FEWEST_POINTS or len(np.unique(data.time[counts])) < FEWEST_TIMES:
        raise InputError(
            f"Too few points: a fit needs {FEWEST_POINTS} at {FEWEST_TIMES} times or more, of "
            "states that are not all zero. Check the columns."
        )
    if isinstance(settings.distribution, LogNormal) and data.value[counts].min() <= 0:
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


def _rounding(values: np.ndarray) -> float:
    return max(resolution(values) / np.sqrt(12) if values.any() else 0.0, FINEST)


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
