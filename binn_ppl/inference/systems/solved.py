"""The mode of a system whose equations are solved, with as many steps as they need."""

import numpy as np

from binn_ppl.data import limits
from binn_ppl.errors import FitError
from binn_ppl.inference.mode.objective import Objective
from binn_ppl.inference.mode.search import Mode, find_mode
from binn_ppl.inference.systems.collocation import SoftFit, soft_fit
from binn_ppl.models.assembly import assemble
from binn_ppl.models.equations.priors import Standardised
from binn_ppl.models.evaluation import sizes
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings
from binn_ppl.models.systems.noise import StateNoise
from binn_ppl.models.systems.pulses import Forcing
from binn_ppl.models.systems.states import LARGEST_SIZE, start_site

# A soft fit that misses by more than this, in mean squares, is tried again: with rougher functions,
# and then from other constants.
_POOR_MISFIT, _ATTEMPTS, _ROUGHER = 2.0, 6, 15.0
# A step of Runge-Kutta 4 is stable while it is under 2.8 relaxation times.
_STABLE_STEP = 2.0
# Halving the steps may move no level by more than this share of its noise.
_SOLVER_ERROR = 0.2


def system_mode(inputs: Inputs, settings: Settings) -> Mode:
    """Softly tied first, and then solved."""
    soft = _best_soft_fit(inputs, settings)
    inputs = _with_steps(soft.inputs, soft.stiffness / _STABLE_STEP, settings)
    params = _from_soft(soft, settings)
    losses: list[float] = []
    while (blown := _blown_up(params, inputs, settings)) is not None:
        if 4 * _steps(inputs) > min(
            limits.SOLVER_STEPS, 8 * settings.ode_steps + 8 * soft.stiffness
        ):
            raise blown
        inputs = _halved(_halved(inputs))
    params = _with_noise(params, sizes(params, inputs, settings), inputs, settings)
    while True:
        mode = find_mode(Objective(inputs, settings), params)
        params, inputs, losses, terms = (
            mode.params,
            mode.inputs,
            losses + mode.losses,
            mode.point.terms,
        )
        error = np.abs(sizes(params, _halved(inputs), settings) - terms.level) / terms.sd
        if (worst := error[inputs.mask].max()) < _SOLVER_ERROR:
            if (blown := _blown_up(params, inputs, settings)) is not None:
                raise blown
            return mode._replace(losses=losses)
        more = 2 if worst < 12 * _SOLVER_ERROR else 4
        inputs = _with_steps(inputs, more * _steps(inputs), settings, params)


def _best_soft_fit(inputs: Inputs, settings: Settings) -> SoftFit:
    law, generator = assemble(settings).law, np.random.default_rng([settings.seed, 3])
    series = np.asarray(inputs.series)
    times = max(len(np.unique(inputs.time[series == k])) for k in np.unique(series))
    needed = max(0.6 * times, 4 * np.max(required(inputs.states).pace))
    steps, found = next((n for n in (48, 96, 192) if n >= needed), 384), []
    for attempt in range(_ATTEMPTS if required(settings.system).learned else 2):
        start = {
            name: x + (attempt > 1) * (x.ndim == 0) * generator.standard_normal()
            for name, x in law.start(inputs, generator).items()
        }
        found.append(soft_fit(inputs, settings, start, steps, _ROUGHER if attempt % 2 else 1.0))
        best = min(found, key=lambda fit: fit.misfit)
        if best.misfit < _POOR_MISFIT:
            break
    return best


def _steps(inputs: Inputs) -> int:
    return len(required(inputs.states).grid) - 1


def _halved(inputs: Inputs) -> Inputs:
    """With each of the solver's steps cut in two."""
    states = required(inputs.states)
    if (breaks := states.breaks) is not None:
        breaks = np.sort(np.concatenate([breaks, (breaks[1:] + breaks[:-1]) / 2]))
    grid = np.linspace(0, 1, 2 * _steps(inputs) + 1)
    return inputs._replace(states=states._replace(grid=grid, breaks=breaks))


def _with_steps(
    inputs: Inputs, needed: float, settings: Settings, params: Params | None = None
) -> Inputs:
    """With the solver's steps halved until they are this many."""
    if needed > max(limits.SOLVER_STEPS, _steps(inputs)):
        raise FitError(
            Forcing(inputs, settings, params or {}).unresolved
            or f"The equations are too stiff: they change so much faster than the data that they "
            f"would need {needed:.2g} solver steps, and the limit is {limits.SOLVER_STEPS}. Set "
            "the fastest state to its equilibrium, narrow the priors of the fastest rates, or fit "
            "a shorter time. A jump in du/dt at some size has the same effect: smooth it."
        )
    while _steps(inputs) < needed:
        inputs = _halved(inputs)
    return inputs


def _blown_up(params: Params, inputs: Inputs, settings: Settings) -> FitError | None:
    """The error, if any state leaves all bounds, be it measured or not."""
    states = required(inputs.states)
    series, node, state = np.indices((len(states.first), 40, len(states.unit))).reshape(3, -1)
    time = np.linspace(states.first, states.last, 40)[node, series]
    course = inputs.without_points()._replace(time=time, series=series, state=state)
    lost = np.flatnonzero(~(np.abs(sizes(params, course, settings)) < LARGEST_SIZE / 10))
    if len(lost) == 0:
        return None
    first = lost[np.argmin(time[lost])]
    name = required(settings.system).states[state[first]]
    return FitError(
        f"The equations blow up: {name!r} is no longer finite by time "
        f"{states.time_offset + states.time_unit * time[first]:.4g}, even with the constants that "
        "suit the data best. Check the signs of their terms, and that something limits its growth."
    )


def _from_soft(soft: SoftFit, settings: Settings) -> Params:
    """Every site, with the starts at the first nodes."""
    states, system = required(soft.inputs.states), required(settings.system)
    params = assemble(settings).start(soft.inputs, np.random.default_rng(0)) | soft.params
    for k, name in enumerate(system.states):
        first, guess, spread = (
            soft.nodes[:, 0, k],
            states.start_guess[:, k],
            states.start_spread[:, k],
        )
        if isinstance(prior := system.starts.get(name), Standardised):
            grid = np.linspace(-4, 4, 81)
            values = prior.value(grid) / states.unit[k]
            params[start_site(name)] = np.interp(first, np.sort(values), grid[values.argsort()])
        elif prior is None:
            with np.errstate(all="ignore"):
                change = np.log(first / guess) if states.positive[k] else first - guess
                params[start_site(name)] = np.nan_to_num(change / spread).clip(-5, 5) * (spread > 0)
    return params


def _with_noise(params: Params, level: np.ndarray, inputs: Inputs, settings: Settings) -> Params:
    counts, state = np.asarray(inputs.mask), np.asarray(inputs.state)
    size = np.hypot(level, 1e-4)[counts]
    residual = np.asarray(inputs.value - level)[counts]
    return StateNoise(settings).reaching_each(params, size, residual, state[counts])
