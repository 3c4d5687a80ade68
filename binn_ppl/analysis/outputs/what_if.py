"""What a fitted system would do: from other starts, with other events, or in a new subject."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from binn_ppl.analysis.curves import bands, predictive
from binn_ppl.analysis.curves.draws import Sampled
from binn_ppl.analysis.curves.scenarios import Scenario, simulated
from binn_ppl.analysis.fits.systems import FittedSystem
from binn_ppl.analysis.outputs import datasets
from binn_ppl.data.conditions import Conditions
from binn_ppl.data.events import Events, checked_events, described, events_of
from binn_ppl.errors import InputError, listing, unknown, warn
from binn_ppl.inference.posterior.laplace import lasting_normals
from binn_ppl.inference.systems.orbits import calls_along, dense_times
from binn_ppl.models.part import required
from binn_ppl.models.systems.constants import random_site
from binn_ppl.models.systems.experiment import levels_of, numeric_conditions
from binn_ppl.models.systems.schedule import schedule_of


class Changes(NamedTuple):
    """Whom to simulate, and what is to differ from the data."""

    series: Any = None
    u0: Any = None
    events: Events | None = None
    conditions: Conditions | None = None

    @property
    def alter_the_experiment(self) -> bool:
        return self.events is not None or self.conditions is not None


def simulate(
    fit: FittedSystem, t: ArrayLike | None, state: Any, changes: Changes, level: float
) -> xr.Dataset:
    """The equations, solved for every draw."""
    time, rows, inside = _solved(fit, t, k := fit.state_of(state), changes)
    sampled = fit.curves.sampled(rows)
    inside &= not fit.is_open(k)
    return bands.dataset("simulation", "t", time, sampled, inside, level, fit.settings.band)


def predict(
    fit: FittedSystem, t: ArrayLike | None, state: Any, changes: Changes, level: float
) -> xr.Dataset:
    """New readings."""
    fit.need_noise_model("predict")
    curves, k = fit.curves, fit.measured_state(state)
    if not changes.alter_the_experiment and not _is_new(fit, changes):
        return datasets.predict(fit, t, level, changes.series, k)
    time, rows, inside = _solved(fit, t, k, changes)
    sds = curves.noise(rows, k)
    draws = predictive.new_observations(curves, rows, sds, k, datasets.PREDICTIVE_DRAWS)
    sampled = Sampled(curves.sampled(rows).estimate, draws)
    return bands.dataset("prediction", "t", time, sampled, inside, level, "predictive")


def _is_new(fit: FittedSystem, changes: Changes) -> bool:
    return changes.series is None and bool(fit.system.random)


def _solved(
    fit: FittedSystem, t: ArrayLike | None, output: int, changes: Changes
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times, the rows of one output, and where that rests on what the data support."""
    own = fit.start_of(changes.series)
    time = datasets.times(fit, t, own)[0]
    if t is None and _is_new(fit, changes):
        time = np.linspace(time[0], fit.data.time.max(), len(time))
    scenario = _scenario(fit, own, time, changes)
    scanned = _scanned_times(fit, scenario, time) if changes.alter_the_experiment else time
    rows = simulated(scenario, fit.curves, scanned)
    inside = np.ones(len(scanned), bool)
    for name, outside in _outside(fit, scenario, scanned, rows).items():
        if changes.alter_the_experiment and outside.any():
            # All that comes later builds on it.
            outside = scanned >= (since := scanned[outside].min())
            warn(
                f"From time {since:.4g} on, this reads {name!r} where the data never went, so it "
                "rests on the prior alone. `supported` is False there."
            )
        inside &= ~outside
    return time, rows[:, output, : len(time)], inside[: len(time)]


def _scanned_times(fit: FittedSystem, scenario: Scenario, time: np.ndarray) -> np.ndarray:
    """``time``, and then those between at which an unknown function may leave its support."""
    if not fit.system.functions:
        return time
    ends = np.array([scenario.first, max(scenario.first, fit.scaling.time_in(time.max()))])[:, None]
    events = scenario.inputs.schedule
    dense = dense_times(*ends, None if events is None else np.hstack([events.time, events.end]))
    return np.concatenate([time, fit.scaling.time_out(np.unique(dense))])


def _outside(
    fit: FittedSystem, scenario: Scenario, time: np.ndarray, rows: np.ndarray
) -> dict[str, np.ndarray]:
    if not fit.system.functions:
        return {}
    curves, states = fit.curves, required(scenario.inputs.states)
    centre = {name: curves.sampled(x).estimate for name, x in scenario.rows.items()}
    sizes = (curves.sampled(rows).estimate.T / states.unit)[:, : states.dimension]
    along = 0, fit.scaling.time_in(time), sizes
    return fit.orbits.outside(calls_along(centre, scenario.inputs, fit.settings, *along).arguments)


def _scenario(fit: FittedSystem, own: int, time: np.ndarray, changes: Changes) -> Scenario:
    scenario = fit.curves.as_fitted(own)
    if _is_new(fit, changes):
        scenario = _newcomer(fit, scenario)
    if changes.conditions is not None:
        scenario = _under(fit, scenario, own, changes.conditions)
    if changes.u0 is not None:
        scenario = _from(fit, scenario, changes.u0)
        scenario = scenario._replace(first=float(fit.scaling.time_in(time.min())))
    if changes.events is not None:
        schedule = _schedule(fit, scenario, own, changes.events)
        scenario = scenario._replace(inputs=scenario.inputs._replace(schedule=schedule))
    return scenario


def _newcomer(fit: FittedSystem, scenario: Scenario) -> Scenario:
    """Another subject in every draw, whose learned starts are those of one of the fitted series.

    With a MAP, the first row is the typical subject, with the median starts.
    """
    curves, system, rows = fit.curves, fit.system, dict(scenario.rows)
    drawn = lasting_normals([fit.settings.seed, 7], (len(system.random), curves.count, 1))
    drawn[:, : curves.has_mode] = 0
    rows |= dict(zip(map(random_site, system.random), drawn, strict=True))
    start, count = scenario.start.copy(), len(fit.data.series_names)
    states, whose = required(curves.inputs.states), np.arange(curves.count) % count
    for k in map(system.states.index, system.free_starts):
        each = (
            curves.level(fit.scaling.time_out(states.first), np.arange(count), k) / states.unit[k]
        )
        start[:, k] = each[np.arange(curves.count), whose]
        start[: curves.has_mode, k] = np.median(each[0])
    return scenario._replace(rows=rows, start=start)


def _under(fit: FittedSystem, scenario: Scenario, own: int, conditions: Conditions) -> Scenario:
    system, facts = fit.system, fit.facts.iloc[[own]].astype(object)
    for name, value in _one_row(conditions, facts.index[0]).items():
        if name not in (read := [*system.conditions, *system.separate.values()]):
            if fit.data.conditions is not None and name in fit.data.conditions:
                continue
            raise unknown("condition", name, read or ["(the system reads none)"])
        facts[name] = value
    levels = {}
    for name, label in system.separate.items():
        if (level := facts[label].iloc[0]) not in (known := levels_of(fit.facts, label)):
            raise unknown(f"level of {label}", level, known)
        levels[name] = np.eye(len(known))[[known.index(level)]]
    states = required(scenario.inputs.states)._replace(conditions=numeric_conditions(facts, system))
    # A start that is a formula follows the new conditions.
    start, formulas = scenario.start.copy(), system.traced_starts
    start[:, np.isin(system.states, formulas.results if formulas else ())] = np.nan
    inputs = scenario.inputs._replace(states=states, levels=levels or None)
    return scenario._replace(inputs=inputs, start=start)


def _one_row(conditions: Any, series: Any) -> dict[str, Any]:
    if isinstance(conditions, pd.DataFrame) and (
        len(conditions) == 1 or series in conditions.index
    ):
        conditions = conditions.iloc[0] if len(conditions) == 1 else conditions.loc[series]
    if hasattr(conditions, "items") and all(np.size(x) == 1 for _, x in conditions.items()):
        return {str(name): np.ravel(x)[0] for name, x in conditions.items()}
    raise InputError("conditions must give one value for each name, such as {'Dose': 8}.")


def _from(fit: FittedSystem, scenario: Scenario, u0: Any) -> Scenario:
    names, start = fit.system.states, scenario.start.copy()
    if not hasattr(u0, "items") and len(names) > 1:
        raise InputError(f"u0 must be a dict of starts, for any of {listing(names)}.")
    for name, value in u0.items() if hasattr(u0, "items") else [(names[0], u0)]:
        if np.size(value) != 1:
            raise InputError(f"u0 takes one number for each state, not {value!r}.")
        k = fit.system.state_index(name)
        start[:, k] = bands.grid("u0", value)[0] / required(scenario.inputs.states).unit[k]
    return scenario._replace(start=start)


def _schedule(fit: FittedSystem, scenario: Scenario, own: int, events: Events) -> Any:
    """These events, in place of the series' own."""
    names = fit.data.series_names
    table = events_of(checked_events(events, names), [names[own]])
    for event in table.itertuples():
        if np.isnan(event.amount):
            raise InputError(
                f"{described(event)} has no amount, and a simulation cannot learn one."
            )
        if fit.scaling.time_in(event.time) < scenario.first:
            first = fit.scaling.time_out(scenario.first)
            raise InputError(f"{described(event)} comes before the start, at time {first:g}.")
    return schedule_of(table, [names[own]], fit.system, required(scenario.inputs.states))
