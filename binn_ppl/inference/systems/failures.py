"""Why a system could not be solved, in words that name the state and the time."""

import numpy as np

from binn_ppl.models.equations.system import System
from binn_ppl.models.inputs import States
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.systems.solver import Progress

# In units of a state's range.
_BLOWN_UP = 1e8


def ran_out_of_steps(progress: Progress, point: int) -> bool:
    """Whether the solve of this point failed for that alone, with every state in bounds."""
    return bool(progress.size[point] < _BLOWN_UP and progress.exhausted[point])


def explained(progress: Progress, point: int, system: System, states: States) -> str:
    """The failure before this point, with what to do about it."""
    name = system.states[progress.state[point]]
    time = float(Scaling.of_states(states).time_out(progress.time[point]))
    if progress.size[point] >= _BLOWN_UP:
        return (
            f"The equations blow up: {name!r} is no longer finite by time {time:.4g}. Check the "
            "signs of their terms, and that something limits its growth."
        )
    if not progress.exhausted[point]:
        return (
            f"The equations give no finite du/dt for {name!r} at time {time:.4g}. Look for a "
            "division by zero, or a root or a log of a negative number."
        )
    return (
        f"The solver used up its {progress.steps[point]:,} steps by time {time:.4g}, held back by "
        f"{name!r}. If its du/dt jumps at some size, smooth that. If it oscillates fast, take a "
        "shorter time or raise ode_steps."
    )


def first_failure(time: np.ndarray, progress: Progress) -> int | None:
    """The point, among those at ``time``, whose solve failed earliest."""
    failed = np.flatnonzero(progress.time < time)
    return int(failed[progress.time[failed].argmin()]) if len(failed) else None
