"""The mode of a system whose equations are solved: from a soft fit, and other starts if need be."""

from dataclasses import replace

import numpy as np

from binn_ppl.data import limits
from binn_ppl.errors import FitError, InputError
from binn_ppl.inference.mode.objective import Linearisation
from binn_ppl.inference.mode.search import Mode, find_mode
from binn_ppl.inference.mode.sensitivity import sensitivity
from binn_ppl.inference.systems import framing, multistart
from binn_ppl.inference.systems.collocation import SoftFit, soft_fit
from binn_ppl.inference.systems.orbits import calls_along, orbit_times, sizes_along
from binn_ppl.models.assembly import assemble
from binn_ppl.models.equations.priors import Standardised
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings
from binn_ppl.models.systems.preparation import with_solver
from binn_ppl.models.systems.pulses import check_pulses, with_breaks
from binn_ppl.models.systems.starts import start_site
from binn_ppl.models.systems.stiffness import STIFF

# A soft fit that misses by more than this, in mean squares, is tried again: with rougher functions,
# and then from other constants.
_POOR_MISFIT, _ATTEMPTS, _ROUGHER = 2.0, 6, 15.0
_REFRAMINGS = 2


def system_mode(inputs: Inputs, settings: Settings) -> tuple[Mode, dict[str, str]]:
    """Softly tied first, and then solved; with any warning about the search."""
    system = required(settings.system)
    if not assemble(settings).priors(inputs):
        raise InputError("Nothing is left to learn. Give one of the system's constants a prior.")
    check_pulses(inputs, settings)
    inputs, course = framing.surveyed(inputs, settings)
    medians = assemble(settings).start(inputs, np.random.default_rng(0))
    softs = _soft_fits(inputs, settings, medians, course)
    drawn = multistart.starts_needed(inputs, settings)
    starts = [(softs[0].inputs, _from_soft(softs[0], settings))]
    # A soft fit knows little of a state that is not measured, and takes all series to be alike.
    if softs[0].misfit >= _POOR_MISFIT or drawn or (course is not None and not system.functions):
        starts.append((inputs, medians))
    if drawn:
        starts += [(soft.inputs, _from_soft(soft, settings)) for soft in softs[1:]]
    stiff = softs[0].stiffness > STIFF or bool(drawn and required(inputs.states).stiff)
    points = _solved_starts(starts, stiff, settings, spare=bool(drawn))
    stiff = any(required(point.inputs.states).stiff for point in points) or stiff
    points += multistart.drawn_starts(with_solver(inputs, stiff), medians, settings, drawn)
    best, problems = multistart.best_of(points or _solved_starts(starts, stiff, settings))
    return _settled(find_mode(best.objective, best.params), framing.least_sizes(inputs)), problems


def _soft_fits(
    inputs: Inputs, settings: Settings, medians: Params, course: np.ndarray | None
) -> list[SoftFit]:
    """The best first."""
    system, generator = required(settings.system), np.random.default_rng([settings.seed, 3])
    series = np.asarray(inputs.series)
    times = max(len(np.unique(inputs.time[series == k])) for k in np.unique(series))
    needed = max(0.6 * times, 4 * np.max(required(inputs.states).pace))
    steps, found = next((n for n in (48, 96, 192) if n >= needed), 384), []
    # Series that differ at random are always missed.
    for attempt in range(1 if system.random else _ATTEMPTS if system.learned else 2):
        start = multistart.drawn_constants(medians, system, generator) if attempt > 1 else medians
        if attempt != 1 or system.functions:
            roughness = _ROUGHER if attempt % 2 else 1.0
            found.append(soft_fit(inputs, settings, start, course, steps, roughness))
        if found[-1].misfit < _POOR_MISFIT:
            break
    return sorted(found, key=lambda fit: fit.misfit)


def _solved_starts(
    starts: list[tuple[Inputs, Params]], stiff: bool, settings: Settings, spare: bool = False
) -> list[Linearisation]:
    """Those that can be solved. If none can, and none is to ``spare``, the first one's error."""
    points, errors = [], []
    for inputs, params in starts:
        try:
            points.append(multistart.solved_start(with_solver(inputs, stiff), params, settings))
        except FitError as error:
            errors.append(error)
    if not (points or stiff) and any(getattr(error, "stiff", False) for error in errors):
        return _solved_starts(starts, True, settings, spare)
    if not (points or spare):
        raise errors[0]
    return points


def _settled(mode: Mode, least: np.ndarray) -> Mode:
    """Fitted again while the solver, its breaks or the functions' frames do not suit the mode."""
    settings = mode.point.objective.settings
    for _ in range(1 + _REFRAMINGS):
        inputs, params, states = mode.inputs, mode.params, required(mode.inputs.states)
        # A search that came this near to the limit of steps may have been fenced in by it.
        steps = sensitivity(params, inputs, settings)[1].steps.max()
        if states.stiff is None and mode.problems and steps > limits.SOLVER_STEPS / 2:
            inputs = with_solver(inputs, True)
        inputs = with_breaks(inputs, settings, params)
        if inputs.frames is not None:
            time = orbit_times(inputs)
            along = np.arange(len(time))[:, None], time, sizes_along(params, inputs, settings, time)
            calls = calls_along(params, inputs, settings, *along)
            if framing.is_out_of_frame(inputs, calls, settings):
                inputs, params = framing.reframed(inputs, settings, params, calls, least, 1.0)
        if inputs is mode.inputs:
            break
        try:
            again = find_mode(replace(mode.point.objective, inputs=inputs), params)
        except FitError:
            break
        mode = again._replace(losses=mode.losses + again.losses)
    return mode


def _from_soft(soft: SoftFit, settings: Settings) -> Params:
    """Every site, with the starts at the first nodes."""
    states, system, params = (
        required(soft.inputs.states),
        required(settings.system),
        dict(soft.params),
    )
    for name in system.free_starts:
        k, site = system.states.index(name), np.array(params[start_site(name)])
        first = soft.nodes[:, 0, k]
        guess, spread = (x[soft.series, k] for x in (states.start_guess, states.start_spread))
        if isinstance(prior := system.starts.get(name), Standardised):
            grid = np.linspace(-4, 4, 81)
            values = prior.value(grid) / states.unit[k]
            site[soft.series] = np.interp(first, np.sort(values), grid[values.argsort()])
        else:
            with np.errstate(all="ignore"):
                change = np.log(first / guess) if states.positive[k] else first - guess
                site[soft.series] = np.nan_to_num(change / spread).clip(-5, 5) * (spread > 0)
        params[start_site(name)] = site
    return params
