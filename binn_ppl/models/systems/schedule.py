"""From a table of events to what they do to the states of a system."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from binn_ppl.data import limits
from binn_ppl.data.events import KINDS, described, events_of
from binn_ppl.errors import InputError, listing
from binn_ppl.models.equations.system import System
from binn_ppl.models.inputs import Schedule, States
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.systems.solver import EVERY_STATE, Interventions

SITE = "amounts"
ADD, MULTIPLY, SET, STEADY = map(KINDS.index, ("add", "multiply", "set", "steady"))
# The prior SD of the log of a learned amount.
_SPREAD = 2.0


def state_of(event: Any, system: System) -> int:
    """The position of the state that a row of the table acts on."""
    if event.kind == "step":
        raise InputError(
            f"{described(event)} changes the reading alone. In a system, write that into observe, "
            f"as jnp.where(t > {event.time:g}, p['step'], 0)."
        )
    if event.kind == "steady":
        return EVERY_STATE
    if event.state is not None:
        try:
            return system.state_index(event.state)
        except InputError as error:
            raise InputError(f"{described(event)}: {error}") from error
    if len(system.states) > 1 and event.kind != "multiply":
        raise InputError(
            f"{described(event)} names no state. Give it one of {listing(system.states)}, in a "
            "column 'state'; or when reading, as events={'amount': column, 'state': name}."
        )
    return EVERY_STATE if len(system.states) > 1 else 0


def schedule_of(
    events: pd.DataFrame | None, series: Sequence[Any], system: System, states: States
) -> Schedule | None:
    """That of these series. Each row with no amount has one to learn, whichever it befalls."""
    if events is None or events.empty:
        return None
    scaling, table = Scaling.of_states(states), events.reset_index(drop=True)
    state = np.array([state_of(event, system) for event in table.itertuples()])
    kind, free = table["kind"].map(KINDS.index).to_numpy(int), table["amount"].isna().to_numpy()
    limits.enforce(free.sum(), limits.LEARNED_AMOUNTS, "amounts to learn", "Give some of them.")
    own = [events_of(table, [name]).index.to_numpy() for name in series]
    remedy = "Replace frequent doses by one with a duration."
    limits.enforce(most := max(map(len, own)), limits.EVENTS_PER_SERIES, "events", remedy)
    rows = np.array([np.pad(x, (0, max(most, 1) - len(x)), constant_values=-1) for x in own])
    columns = [
        np.append(scaling.time_in(table["time"]), np.inf),
        np.append(scaling.time_in(table["time"] + table["duration"]), np.inf),
        np.append(kind, ADD),
        np.append(state, 0),
        np.append(table["amount"].fillna(1.0), 0.0),
        np.append(np.where(free, free.cumsum() - 1, -1), -1),
    ]
    sizes = np.where(kind == MULTIPLY, 1.0, np.asarray(states.unit)[state])[free]
    schedule = Schedule._make([*(column[rows] for column in columns), sizes, None])
    is_steady = np.asarray(schedule.kind) == STEADY
    places = np.sort(np.where(is_steady, np.arange(rows.shape[1]), rows.shape[1]), axis=1)
    most_steady = is_steady.sum(axis=1).max()
    return schedule._replace(steady=places[:, :most_steady] if most_steady else None)


def learned_amounts(kind: Any, size: Any, site: Any, numbers: Any = np) -> Any:
    """At these values of their site. What is added may be taken away, so it has either sign."""
    change = _SPREAD * site
    return size * numbers.where(kind == ADD, numbers.sinh(change), numbers.exp(change))


def interventions(schedule: Schedule | None, site: Any, states: States) -> Interventions | None:
    """In the model's units, with the amounts that are learned at ``site``.

    A steady event does nothing yet, since it takes the solver to find its states.
    """
    if schedule is None:
        return None
    time, end, kind, state, amount, learned, sizes = map(jnp.asarray, schedule[:-1])
    if len(sizes):
        found = learned_amounts(kind, sizes[learned], jnp.asarray(site)[learned], jnp)
        amount = jnp.where(learned < 0, amount, found)
    lasts, size = end > time, amount / jnp.asarray(states.unit)[state]
    adds, multiplies, sets = (kind == own for own in (ADD, MULTIPLY, SET))
    length = jnp.where(lasts, end, 1) - jnp.where(lasts, time, 0)
    return Interventions(
        time,
        end,
        state,
        factor=jnp.where(sets, 0, jnp.where(multiplies & ~lasts, amount, 1)),
        added=jnp.where(sets | (adds & ~lasts), size, 0),
        held=sets,
        growth=jnp.log(jnp.where(multiplies & lasts, amount, 1)) / length,
        inflow=jnp.where(adds & lasts, size, 0) / length,
    )
