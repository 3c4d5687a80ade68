"""Many starts for a system whose priors are too vague for one to find its best mode."""

from contextlib import suppress

import numpy as np

from binn_ppl.errors import FitError
from binn_ppl.inference.mode.gauss_newton import FIRST_DAMPING, Descent, minimise
from binn_ppl.inference.mode.objective import Linearisation, Objective
from binn_ppl.inference.mode.sensitivity import sensitivity
from binn_ppl.inference.systems import failures
from binn_ppl.models.equations.system import System
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings
from binn_ppl.models.systems.constants import constant_site
from binn_ppl.models.systems.noise import StateNoise
from binn_ppl.models.systems.pulses import Forcing
from binn_ppl.progress import on_all_cores

# One start finds a constant that is known to within so many decades. Each more asks for these.
_SURE_DECADES, _STARTS_FOR_A_DECADE, _MOST_STARTS = 2.0, 1.0, 64
# The steps in each round, after which the worse half of the starts is dropped.
_ROUNDS, _NEAR_A_MODE = (12, 15, 25, 50), 0.1
_TRIES_FOR_A_START = 10
# Of so many starts, a second should end within this of the best one's loss.
_MANY, _AS_GOOD, _HOPS = 8, 1.0, 4


class Unsolved(FitError):
    """The equations have no solution at some sites. It may only have been too ``stiff``."""

    stiff = False


def starts_needed(inputs: Inputs, settings: Settings) -> int:
    """How many draws from the priors to set out from."""
    learned = required(settings.system).learned.values()
    stated = [4 * prior.spread / np.log(10) * prior.is_bounded for prior in learned]
    decades = np.fmax(stated, [_decades(inputs, settings, k) for k in range(len(stated))])
    return min(int(_STARTS_FOR_A_DECADE * np.sum((decades - _SURE_DECADES).clip(0))), _MOST_STARTS)


def _decades(inputs: Inputs, settings: Settings, constant: int) -> float:
    """Those that du/dt spans over 95% of a prior, which may be that of an exponent."""
    unit = np.eye(len(required(settings.system).learned))[constant]
    sizes = np.linspace(0.9, 0.5, required(inputs.states).dimension)[None]
    rates = [
        Forcing(inputs, settings, 0, z * unit).rates(np.zeros(1), sizes) for z in (-2, -1, 1, 2)
    ]
    low, _, high = np.abs(np.diff(rates, axis=0)).max(axis=(1, 2, 3))
    return abs(np.log10(high / low)) * 4 / 3 if min(low, high) > 0 and high < np.inf else 0.0


def drawn_constants(
    params: Params, system: System, generator: np.random.Generator, some: bool = False
) -> Params:
    """``params``, with all constants from about their priors; or only ``some``, up to half."""
    sites = [constant_site(name) for name in system.learned]
    if some:
        count = generator.integers(max(len(sites) // 2, 1)) + 1
        sites = generator.choice(sites, count, replace=False).tolist()
    return params | {k: np.full_like(params[k], generator.standard_normal()) for k in sites}


def solved_start(inputs: Inputs, params: Params, settings: Settings) -> Linearisation:
    """The model at these sites, with noise that reaches the data from their solution."""
    found, progress = sensitivity(params, inputs, settings)
    system, states = required(settings.system), required(inputs.states)
    if (point := failures.first_failure(np.asarray(inputs.time), progress)) is not None:
        error = Unsolved(failures.explained(progress, point, system, states))
        error.stiff = failures.ran_out_of_steps(progress, point)
        raise error
    counts, state, level = map(np.asarray, (inputs.mask, inputs.state, found.level))
    broken = ~np.isfinite(level) | (StateNoise(settings).is_on_logs & (level <= 0))
    for point in np.flatnonzero(broken & counts)[:1].tolist():
        raise Unsolved(
            f"The system gives {level[point] * states.unit[state[point]]:.3g} for "
            f"{system.outputs[state[point]]!r} at time "
            f"{states.time_offset + states.time_unit * inputs.time[point]:.4g}, which no reading "
            "can come from. Look for a division by zero; and log-normal noise needs a level above "
            "zero, so leave out any reading before the first dose."
        )
    size, residual = np.hypot(level, 1e-4)[counts], (np.asarray(inputs.value) - level)[counts]
    with np.errstate(all="ignore"):
        params = StateNoise(settings).reaching_each(params, size, residual, state[counts])
    return Objective(inputs, settings).at(params)


def drawn_starts(
    inputs: Inputs, params: Params, settings: Settings, count: int, hop: int = 0
) -> list[Linearisation]:
    """Up to ``count`` that can be solved. In a ``hop``, each keeps most constants as they are."""

    def start(number: int, _: object) -> Linearisation | None:
        generator = np.random.default_rng([settings.seed, 4, hop, number])
        for _ in range(_TRIES_FOR_A_START):
            drawn = drawn_constants(params, required(settings.system), generator, hop > 0)
            with suppress(FitError):
                return solved_start(inputs, drawn, settings)
        return None

    return list(filter(None, on_all_cores(start, range(count)))) if count else []


def best_of(starts: list[Linearisation]) -> tuple[Linearisation, dict[str, str]]:
    """Where the best of them leads, and any warning.

    A local optimum mostly has a rate or two stuck at nothing or at once. So if the starts are many,
    a few constants of the best are drawn afresh, for as long as that finds a better one.
    """
    best, *others = _raced(starts)
    if len(starts) < _MANY:
        return best, {}
    for hop in range(1, _HOPS + 1):
        around = drawn_starts(
            best.inputs, best.params, best.objective.settings, len(starts) // 2, hop
        )
        before, best = best.loss, _raced([best, *around])[0]
        if before - best.loss < _AS_GOOD:
            break
    if others[0].loss - best.loss < _AS_GOOD:
        return best, {}
    return best, {
        "local_optimum": f"Of {len(starts)} starts from the priors, at most one led straight to "
        "this fit, so a better one may exist. Narrow the priors, or compare other seeds."
    }


def _raced(starts: list[Linearisation]) -> list[Linearisation]:
    """Where the two best lead. Those that fall behind are dropped on the way."""
    runs = [Descent(start, [], FIRST_DAMPING) for start in starts]
    for steps in _ROUNDS if len(runs) > 1 else ():

        def further(run: Descent, _: object, steps: int = steps) -> Descent:
            return minimise(run.point, _NEAR_A_MODE, steps, min(run.damping, 1e3))

        runs = sorted(on_all_cores(further, runs), key=lambda run: run.point.loss)
        runs = runs[: max(len(runs) // 2, 2)]
    return [run.point for run in runs]
