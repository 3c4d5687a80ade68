"""The MAP of a system whose equations are solved, and the Laplace approximation about it."""

import jax
import numpy as np
from jax import Array

from binn_ppl.compiling import compiled
from binn_ppl.data import limits
from binn_ppl.errors import FitError
from binn_ppl.inference.arrow import Root
from binn_ppl.inference.dense import Local, Search
from binn_ppl.inference.descent import NotFinite
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.evidence import weigh_candidates
from binn_ppl.inference.laplace import FactoredDraws, factor
from binn_ppl.inference.mode import CONVERGED, NOT_CONVERGED
from binn_ppl.inference.objective import site_positions
from binn_ppl.inference.soft_start import SoftFit, soft_fit
from binn_ppl.inference.target import Leverage, Target
from binn_ppl.inference.whitening import Whitening
from binn_ppl.models import evaluation
from binn_ppl.models.assembly import assemble
from binn_ppl.models.coupled.basis import basis_of
from binn_ppl.models.coupled.field import function_site
from binn_ppl.models.coupled.framing import has_logs
from binn_ppl.models.coupled.noise import StateNoise
from binn_ppl.models.coupled.rough import node_times
from binn_ppl.models.coupled.states import LARGEST_SIZE, start_site
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings
from binn_ppl.models.standardised import Standardised

# A soft fit that misses by more than this, in mean squares, is tried again: with rougher functions,
# and then from other constants.
_POOR_MISFIT, _ATTEMPTS, _ROUGHER = 2.0, 6, 15.0
# A step of Runge-Kutta 4 is stable while it is under 2.8 relaxation times.
_STABLE_STEP = 2.0
# Halving the steps may move no level by more than this share of its noise.
_SOLVER_ERROR = 0.2
_ROUNDS, _STEPS_IN_A_ROUND, _SETTLED = 8, 25, 0.15


@compiled()
def _levels(params: Params, inputs: Inputs, *, settings: Settings) -> Array:
    return evaluation.size(params, inputs, settings)


def levels(params: Params, inputs: Inputs, settings: Settings) -> np.ndarray:
    """The states at the inputs' points."""
    with jax.enable_x64(True):
        return np.asarray(_levels(params, inputs, settings=settings.for_compiling()))


def fit_system(inputs: Inputs, settings: Settings) -> tuple[Estimate, Whitening]:
    """Softly tied first, and then solved, with as many steps as the equations need."""
    soft = _best_soft_fit(inputs, settings)
    inputs = _with_steps(soft.inputs, soft.stiffness / _STABLE_STEP)
    params = _from_soft(soft, settings)
    losses: list[float] = []
    while (blown := _blown_up(params, inputs, settings)) is not None:
        steps = 4 * (len(required(inputs.states).grid) - 1)
        if steps > min(limits.SOLVER_STEPS, 8 * settings.ode_steps + 8 * soft.stiffness):
            raise blown
        inputs = _with_steps(inputs, steps)
    params = _with_noise(params, levels(params, inputs, settings), inputs, settings)
    try:
        while True:
            inputs, best = _rounds(params, inputs, settings, losses)
            finer = _with_steps(inputs, 2 * len(required(inputs.states).grid) - 2, check=False)
            error = np.abs(levels(best.params, finer, settings) - best.found.level) / best.found.sd
            if (worst := error[inputs.mask].max()) < _SOLVER_ERROR:
                if (blown := _blown_up(best.params, inputs, settings)) is not None:
                    raise blown
                return _laplace(best, inputs, settings, losses)
            more = 2 if worst < 12 * _SOLVER_ERROR else 4
            inputs = _with_steps(inputs, more * (len(required(inputs.states).grid) - 1))
            params = best.params
    except NotFinite as error:
        raise FitError(
            "The loss is not a finite number where the fit of the equations starts. Check that "
            "they can follow the data, and that the noise model suits states that reach zero."
        ) from error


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


def _with_steps(inputs: Inputs, needed: float, check: bool = True) -> Inputs:
    """With the solver's steps doubled until they are this many."""
    states = required(inputs.states)
    steps = len(states.grid) - 1
    if check and needed > max(limits.SOLVER_STEPS, steps):
        raise FitError(
            f"The equations are too stiff: they change so much faster than the data that they "
            f"would need {needed:.2g} solver steps, and the limit is {limits.SOLVER_STEPS}. Set "
            "the fastest state to its equilibrium, narrow the priors of the fastest rates, or fit "
            "a shorter time. A jump in du/dt has the same effect: smooth it."
        )
    steps <<= int(np.ceil(np.log2(max(needed / steps, 1))))
    return inputs._replace(states=states._replace(grid=np.linspace(0, 1, steps + 1)))


def _blown_up(params: Params, inputs: Inputs, settings: Settings) -> FitError | None:
    """The error, if any state leaves all bounds, be it measured or not."""
    states = required(inputs.states)
    series, node, state = np.indices((len(states.first), 40, len(states.unit))).reshape(3, -1)
    time = node_times(inputs, 40)[series, node]
    course = inputs.without_points()._replace(time=time, series=series, state=state)
    lost = np.flatnonzero(~(np.abs(levels(params, course, settings)) < LARGEST_SIZE / 10))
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


def _rounds(
    params: Params, inputs: Inputs, settings: Settings, losses: list[float]
) -> tuple[Inputs, Local]:
    """Alternate between the MAP and the evidence for the priors, until both stand still."""
    search, leverage = Search(inputs, settings), Leverage.none(inputs)
    for _ in range(_ROUNDS):
        found, run = search.minimise(params, Target(inputs, None, leverage), 0.2, _STEPS_IN_A_ROUND)
        losses += run
        before, leverage = leverage, found.leverage
        inputs, params, moved = _relearned(found, inputs, settings)
        if max(moved, np.abs(leverage.share - before.share).max()) < _SETTLED:
            break
    found, run = search.minimise(params, Target(inputs, None, leverage), 3e-3, settings.max_steps)
    losses += run
    return inputs, found


def _relearned(found: Local, inputs: Inputs, settings: Settings) -> tuple[Inputs, Params, float]:
    """Each function's prior, with its variance averaged over the candidates by their evidence."""
    if inputs.frames is None:
        return inputs, found.params, 0.0
    frames, where = inputs.frames, site_positions(found.params)
    scales, params, moved = np.array(frames.weight_scale), dict(found.params), 0.0
    for row, (name, function) in enumerate(required(settings.system).functions.items()):
        basis, site, count = basis_of(function), function_site(name), len(function.inputs)
        ranges = (np.asarray(ends)[row, :count] for ends in (frames.low, frames.high))
        candidates, log_prior = basis.candidates(has_logs(basis.of_time, *ranges))
        old = scales[row, : basis.size].copy()
        near = found.quadratic(where[site], params[site])
        belief = weigh_candidates(near, candidates / old, log_prior)[0]
        if belief is not None:
            new = scales[row, : basis.size] = np.sqrt(belief @ candidates**2)
            params[site] = params[site] * old / new
            moved = max(moved, np.abs(np.log(new / old))[new > 1e-3].max())
    return inputs._replace(frames=frames._replace(weight_scale=scales)), params, moved


def _laplace(
    best: Local, inputs: Inputs, settings: Settings, losses: list[float]
) -> tuple[Estimate, Whitening]:
    noise, root, share = (
        assemble(settings).noise.priors(inputs),
        best.root,
        np.asarray(best.leverage.share),
    )
    stats = factor(
        best.params, root, 1 - share[inputs.mask], noise, [k for k in best.params if k not in noise]
    )
    stats |= {"decrement": np.array(best.decrement), "leverage": share}
    draws = FactoredDraws(best.params, stats, settings)
    problems = {} if best.decrement <= CONVERGED else dict(NOT_CONVERGED)
    found = Estimate(inputs, draws, best.params, {"loss": np.array(losses)[None]}, stats, problems)
    return found, Whitening(best.params, Root(root))
