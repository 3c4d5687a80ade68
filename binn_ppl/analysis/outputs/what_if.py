"""What a fitted system would do: from other starts, with other events, or in a new subject."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from binn_ppl.analysis.curves import bands, predictive
from binn_ppl.analysis.curves.draws import Sampled
from binn_ppl.analysis.curves.scenarios import START, Scenario, simulated
from binn_ppl.analysis.fits.systems import FittedSystem
from binn_ppl.analysis.outputs import datasets
from binn_ppl.analysis.quantities.systems import correlation_roots
from binn_ppl.data.conditions import Conditions
from binn_ppl.data.events import Events, checked_events, described, events_of
from binn_ppl.errors import InputError, listing, unknown, warn
from binn_ppl.inference.posterior.laplace import lasting_normals
from binn_ppl.inference.systems.orbits import calls_along, dense_times
from binn_ppl.models.part import Params, required
from binn_ppl.models.systems.constants import constant_site, correlation_root, random_site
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
    return bands.dataset("simulation", "t", time, sampled, inside, level, fit.band)


def predict(
    fit: FittedSystem, t: ArrayLike | None, state: Any, changes: Changes, level: float
) -> xr.Dataset:
    """New readings."""
    fit.need_noise_model("predict")
    curves, k = fit.curves, fit.measured_state(state)
    if not changes.alter_the_experiment and not _is_new(fit, changes):
        return datasets.predict(fit, t, level, changes.series, k)
    time, rows, inside = _solved(fit, t, k, changes)
    sds = curves.sd(rows, k)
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
    dense = dense_times(
        ends[0], ends[1], None if events is None else np.hstack([events.time, events.end])
    )
    return np.concatenate([time, fit.scaling.time_out(np.unique(dense))])


def _outside(
    fit: FittedSystem, scenario: Scenario, time: np.ndarray, rows: np.ndarray
) -> dict[str, np.ndarray]:
    if not fit.system.functions:
        return {}
    curves, states = fit.curves, required(scenario.inputs.states)
    centre = {
        name: curves.sampled(x).estimate for name, x in scenario.rows.items() if name != START
    }
    sizes = (curves.sampled(rows).estimate.T / states.unit)[:, : states.dimension]
    along = 0, fit.scaling.time_in(time), sizes
    return fit.orbits.outside(calls_along(centre, scenario.inputs, fit.settings, *along).arguments)


def _scenario(fit: FittedSystem, own: int, time: np.ndarray, changes: Changes) -> Scenario:
    curves, system, facts = fit.curves, fit.system, _facts(fit, own, changes.conditions)
    sites = _of_levels(fit, facts) | (_of_a_newcomer(fit) if _is_new(fit, changes) else {})
    scenario = Scenario.of(curves, own, sites)
    states = required(scenario.inputs.states)._replace(conditions=numeric_conditions(facts, system))
    inputs = scenario.inputs._replace(states=states)
    if changes.u0 is not None:
        scenario = scenario._replace(first=float(fit.scaling.time_in(time.min())))
    if changes.events is not None:
        inputs = inputs._replace(schedule=_schedule(fit, scenario, own, changes.events))
    scenario = scenario._replace(inputs=inputs).starting(_starts(fit, own, changes))
    is_novel = changes.alter_the_experiment or system.random or inputs.schedule is not None
    if not (is_novel and system.functions and curves.has_mode):
        return scenario
    # Doses tell little more of a function than its sum over a course. Gaussian draws of its
    # logarithm keep to that sum only to first order, so the solution is taken to that order too.
    centres = {name: x[:1] for name, x in scenario.rows.items()}
    if _is_new(fit, changes):
        alike = {random_site(name): 0 * sites[random_site(name)] for name in system.random}
        typical = Scenario.of(curves, own, sites | alike).rows
        centres = {name: x - typical[name] + typical[name][:1] for name, x in scenario.rows.items()}
        centres[START] = scenario.rows[START]
    return scenario._replace(centres=centres)


def _facts(fit: FittedSystem, own: int, conditions: Conditions | None) -> pd.DataFrame:
    """The series' row, with any changes."""
    system, facts = fit.system, fit.facts.iloc[[own]].astype(object)
    read = [*system.conditions, *system.separate.values()]
    for name, value in ({} if conditions is None else _one_row(conditions, facts.index[0])).items():
        if name in read:
            facts[name] = value
        elif fit.data.conditions is None or name not in fit.data.conditions:
            raise unknown("condition", name, read or ["(the system reads none)"])
    return facts


def _of_levels(fit: FittedSystem, facts: pd.DataFrame) -> Params:
    """Each separate constant, with the value of the level in ``facts`` in the place of all."""
    sites = {}
    for name, label in fit.system.separate.items():
        if (level := facts[label].iloc[0]) not in (known := levels_of(fit.facts, label)):
            raise unknown(f"level of {label}", level, known)
        site = constant_site(name)
        sites[site] = fit.curves.rows[site][:, [known.index(level)] * len(known)]
    return sites


def _of_a_newcomer(fit: FittedSystem) -> Params:
    """Another subject in every draw, as the first series. With a MAP, the first row is typical."""
    curves, random = fit.curves, fit.system.random
    drawn = lasting_normals([fit.settings.seed, 7], (len(random), curves.count, 1))
    drawn[:, : curves.has_mode] = 0
    if "correlations" in curves.estimate.stats:
        # The model holds the best correlations, and each draw has its own.
        held = correlation_root(len(random), required(curves.inputs.states).correlations)
        drawn = (np.linalg.inv(held) @ correlation_roots(curves) @ drawn.swapaxes(0, 1)).swapaxes(
            0, 1
        )
    return dict(zip(map(random_site, random), drawn, strict=True))


def _starts(fit: FittedSystem, own: int, changes: Changes) -> np.ndarray:
    """Rows of the states that do not simply start as the system says, and NaN for the others."""
    curves, system, states = fit.curves, fit.system, required(fit.curves.inputs.states)
    start = np.full((curves.count, states.dimension), np.nan)
    if not fit.settings.solved or states.grid is not None:
        start = curves.states_at(own, float(states.first[own]))
    if changes.conditions is not None and system.traced_starts:
        start[:, np.isin(system.states, system.traced_starts.results)] = np.nan
    # A new subject starts as one of the fitted ones did, and the typical one as their median.
    series, rows = np.arange(len(states.first)), np.arange(curves.count)
    for k in map(system.states.index, system.free_starts if _is_new(fit, changes) else ()):
        each = curves.level(fit.scaling.time_out(states.first), series, k) / states.unit[k]
        start[:, k] = each[rows, rows % len(series)]
        start[: curves.has_mode, k] = np.median(each[0])
    u0: Any = {} if changes.u0 is None else changes.u0
    if not hasattr(u0, "items") and len(system.states) > 1:
        raise InputError(f"u0 must be a dict of starts, for any of {listing(system.states)}.")
    for name, value in u0.items() if hasattr(u0, "items") else [(system.states[0], u0)]:
        if np.size(value) != 1:
            raise InputError(f"u0 takes one number for each state, not {value!r}.")
        k = system.state_index(name)
        start[:, k] = bands.grid("u0", value)[0] / states.unit[k]
    return start


def _one_row(conditions: Any, series: Any) -> dict[str, Any]:
    if isinstance(conditions, pd.DataFrame) and (
        len(conditions) == 1 or series in conditions.index
    ):
        conditions = conditions.iloc[0] if len(conditions) == 1 else conditions.loc[series]
    if hasattr(conditions, "items") and all(np.size(x) == 1 for _, x in conditions.items()):
        return {str(name): np.ravel(x).item() for name, x in conditions.items()}
    raise InputError("conditions must give one value for each name, such as {'Dose': 8}.")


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
