"""One compiled loop that finds a culture's mode and its variances, and Laplace's evidence there.

Each pass is a Gauss-Newton step for the path and the coefficients, and a Fellner-Schall step for
the variances (Wood and Fasiolo, 2017). Student's t is a Normal with a weight of its own.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from binn_ppl.compiling import TINY_STEPS, compiled
from binn_ppl.inference.culture import smoother, variances
from binn_ppl.inference.culture.linear import (
    Weighed,
    linearised,
    solved,
    volume_slopes,
    weighed,
    weighted,
)
from binn_ppl.inference.culture.pinning import missed
from binn_ppl.inference.culture.variances import Fitted
from binn_ppl.models.culture import terms
from binn_ppl.models.culture.points import TYPICAL
from binn_ppl.models.culture.priors import FIXED, POSITION, Node
from binn_ppl.models.culture.readings import Readings
from binn_ppl.models.culture.terms import (
    BASELINE,
    INOCULUM,
    KILL,
    LAG,
    LAW,
    LOG_SIZE,
    OWN_RATE,
    SHARPNESS,
)
from binn_ppl.models.culture.well import State, Well
from binn_ppl.models.settings import Settings

# A search ends when a pass changes the log evidence by less than this.
_SETTLED = 0.03
# A pass that loses more than this, and more than the last one left to gain, has failed.
_SETBACK = 10.0
# With no cells the model is linear, and only its variances take any passes.
_IDLE_PASSES = 15
# Cells show plainly from this many times the noise of the faintest readings.
_PLAIN = 10.0
# Under process noise of this SD, damping counts for at most one step. A census needs it in full,
# but on a smooth plateau it would stiffen the law until the search was lost.
_ONE_DAMPED = 0.01
# A step's slope that is this far under 1 counts in full as magnifying.
_MAGNIFYING = 0.05
# That many passes' evidence is kept, to show how the search went.
HISTORY = 100


class AtReadings(NamedTuple):
    """At each point: the level, sigma, and the belief that its reading is no outlier.

    The last two are the level and the SD as the readings before it predict them.
    """

    level: Any
    sd: Any
    trust: Any
    forecast: Any
    forecast_sd: Any


class Mode(NamedTuple):
    """Laplace's approximation about a state.

    Attributes
    ----------
    root
        Times its transpose, the coefficients' covariance.
    decrement
        Newton's: how far the state still is from the mode, as a sum of squared SDs.
    steps
        By how much the path misses the equations at each point.
    coefficients, spreads
        What the data determine of each coefficient, and of the effects of each learned SD.
    information
        Of the log SDs and the noise's parameters. The prior of the second is included.
    """

    state: State
    root: Any
    log_evidence: Any
    decrement: Any
    steps: Any
    weighed: Weighed
    readings: AtReadings
    coefficients: Fitted
    spreads: Fitted
    information: Any


def _improved(
    state: State, node: Node, well: Well, last: Array, readings: Readings
) -> tuple[Mode, State]:
    """One pass: what holds at ``state``, and the next. The ``last`` adds the information."""
    linear, priors = linearised(state, node, well), well.priors
    normal, scored, log_evidence = weighed(state, linear.level, well, readings)
    model = weighted(linear.model, normal)
    forces = jax.tree.map(lambda x: node.alive * x, volume_slopes(state, well, linear))
    pinned = priors.pin and missed(state, well, linear.effect_sd)
    solution = solved(model, linear.effects, forces, starts := well.points.starts, pinned)
    change, root, log_integral, forward, backward = solution
    at = jnp.append(1, change)

    def explained(columns: Array) -> Array:
        return jnp.sum((columns[..., 1:] @ root) ** 2, axis=-1)

    pull, effects = backward.steps @ at, linear.effects + change
    steps = model.variance * pull
    moved = smoother.propagated(model.transition, (model.forcing @ at + steps)[..., None])[..., 0]
    leverage = jnp.clip(1 - backward.reading_information + explained(backward.readings), 0, 1)
    known = jnp.clip(model.variance * (backward.step_information - explained(backward.steps)), 0, 1)
    known *= 1 - starts[:, None] / starts.sum()
    of_coefficients = Fitted(effects**2, 1 - jnp.sum(root**2, axis=1))
    of_steps = Fitted(steps * pull, known)
    of_spreads = variances.by_spread(of_coefficients, of_steps, priors)

    updates = (
        variances.next_spreads(state.spreads, of_spreads, priors),
        noise := variances.next_noise(state, linear.level, well, readings),
        variances.next_weights(state.coefficient_weights, of_coefficients, priors.coefficients),
        variances.next_weights(
            state.step_weights,
            of_steps,
            priors.steps,
            variances.jump_odds(steps, state.step_weights, priors),
        ),
    )
    shift = model.misses[:, 1:] @ change - jnp.sum(model.loading * moved, axis=1)
    decrement = jnp.sum(shift**2) + jnp.sum(change**2)
    decrement += noise.off_the_pin
    # Far from a mode the evidence means nothing, so it pays for the step that is left.
    log_evidence += log_integral + sum(update[1] for update in updates) - decrement

    def information() -> Array:
        of_noise = (backward.readings @ at)[:, None] * noise.slopes
        shown = variances.average_information(model, solution, effects, steps, of_noise, priors)
        return shown + jnp.diag(jnp.append(jnp.zeros(FIXED), noise.precision))

    # The forces belong to the search, and would bias a forecast.
    unforced = model._replace(forcing=model.forcing[..., :1], misses=model.misses[:, :1])
    surprise = smoother.filtered(unforced).innovations[:, 0]
    forecast = linear.level + (normal.residual - surprise) / normal.precision
    mode = Mode(
        state,
        linear.effect_sd[:, None] * root,
        log_evidence,
        decrement,
        steps * linear.slopes,
        normal,
        AtReadings(
            linear.level, scored.sd, scored.trust, forecast, scored.sd * forward.variance**0.5
        ),
        of_coefficients,
        of_spreads,
        jax.lax.cond(last, information, lambda: jnp.eye(FIXED + len(state.noise))),
    )
    of_rates = of_coefficients.determined[LAW.start : KILL.stop].sum() + known[:, OWN_RATE:].sum()
    stepped = _stepped(
        state, change * linear.effect_sd, moved, scored.sd, well.points.series == TYPICAL
    )
    # A law that draws a culture back damps each step, and twice over what earlier ones left open.
    direct, of_sizes = (model.variance * backward.step_information)[:, LOG_SIZE], known[:, LOG_SIZE]
    earlier = backward.narrowed.clip(direct, 1) - direct
    damped = of_sizes * (1 + 2 * earlier / (direct + 1e-300))
    damped /= 1 + damped.sum() * (_ONE_DAMPED / jnp.exp(state.spreads[POSITION["process"]])) ** 4
    if known.shape[1] > OWN_RATE:
        # A law that rises with size magnifies a replicate's start until it is read. If that cost
        # nothing, it would grow and the starts' SD would shrink, each without end.
        left = (~well.points.first / jnp.roll(forward.variance, 1))[:, None, None]
        unread = smoother.propagated(left, (starts * of_sizes)[:, None, None])[:, 0, 0]
        damped += 2 * unread * jnp.tanh(jax.nn.relu(1 - linear.slopes[:, LOG_SIZE]) / _MAGNIFYING)
    learned = *(update[0] for update in updates), leverage, of_sizes, damped, of_rates
    return mode, State(*stepped, *learned)  # type: ignore[call-arg]


def _stepped(
    state: State, change: Array, moved: Array, sd: Array, unread: Array
) -> tuple[Array, Array]:
    """A step no longer than the linear model can be trusted for."""
    shown = _shown(state, sd)
    lengths = (
        moved[:, LOG_SIZE] * (0.4 + shown) * ~unread,
        change[jnp.array([LAG, SHARPNESS, terms.DEBRIS])] * jnp.array([0.7, 2, 1]),
    )
    share = 1 / jnp.maximum(jnp.abs(jnp.append(*lengths)).max(), 1)
    change, moved = (
        share * change,
        jnp.where(unread[:, None], jnp.tanh(share * moved), share * moved),
    )
    step = jnp.maximum(moved[:, LOG_SIZE], -0.8)
    return _bent(state.coefficients + change, state.path + moved, shown * (jnp.log1p(step) - step))


def _shown(state: State, sd: Array) -> Array:
    """1 where the reading shows the size, which then moves in a line, as the baseline does."""
    return jax.nn.sigmoid(2 * (state.path[:, LOG_SIZE] - jnp.log(sd)))


def _bent(coefficients: Array, path: Array, bend: Array) -> tuple[Array, Array]:
    return coefficients.at[INOCULUM].add(bend[0]), path.at[:, LOG_SIZE].add(bend)


def _part_way(origin: Mode, goal: State, share: Array) -> State:
    """Along the same curve as the whole step. Its chord would miss the readings."""
    state = origin.state
    between = jax.tree.map(lambda x, y: x + share * (y - x), state, goal)
    step = (goal.path - state.path)[:, LOG_SIZE]
    bend = _shown(state, origin.readings.sd) * (jnp.log1p(share * jnp.expm1(step)) - share * step)
    return State(*_bent(between.coefficients, between.path, bend), *between[2:])


class _Search(NamedTuple):
    state: State
    mode: Mode
    move: Any
    share: Any
    count: Any
    left: Any
    history: Any


def _mode(
    state: State, node: Node, well: Well, passes: Any, readings: Readings
) -> tuple[Mode, Any]:
    def improve(search: _Search) -> _Search:
        mode, after = _improved(search.state, node, well, search.left == 1, readings)
        worst = search.mode.log_evidence - search.mode.decrement - _SETBACK
        sound = jnp.isfinite(mode.log_evidence + after.noise.sum()) & (mode.log_evidence > worst)
        move = jnp.nan_to_num(after.path - search.state.path)[:, LOG_SIZE]
        # Steps that go to and fro are shortened, and one that fails is mostly taken back.
        share = jnp.where(
            ~sound | (move @ search.move < 0), search.share / 2, search.share * 1.5
        ).clip(0.1, 1)
        gain = jnp.abs(mode.log_evidence - search.mode.log_evidence) / search.share
        settled = sound & (gain + mode.decrement < _SETTLED)
        kept, goal = jax.tree.map(
            partial(jnp.where, sound), (mode, after), (search.mode, search.state)
        )
        onward = _part_way(kept, goal, jnp.where(sound, share, 1 / 3))
        return _Search(
            onward,
            kept,
            move,
            share,
            search.count + 1,
            jnp.where(settled, jnp.minimum(search.left - 1, 1), search.left - 1),
            search.history.at[search.count].set(mode.log_evidence, mode="drop"),
        )

    size, count, none = len(state.coefficients), FIXED + len(state.noise), 0 * state.leverage
    unfitted = Mode(
        state,
        jnp.eye(size),
        -jnp.inf,
        jnp.inf,
        0 * state.path,
        Weighed(none, none),
        AtReadings(*[1 + none] * 5),
        Fitted(*jnp.zeros((2, size))),
        Fitted(*jnp.zeros((2, FIXED))),
        jnp.eye(count),
    )
    start = _Search(state, unfitted, none, 1.0, 0, passes, jnp.full(HISTORY, jnp.nan))
    end = jax.lax.while_loop(lambda search: search.left > 0, improve, start)
    return end.mode, end.history


def _along_the_ridge(before: State, start: State, well: Well) -> State:
    """``before`` at the ridge's next node. Where the cells show, it keeps the levels it fitted."""
    (points, frame, _), gompertz = well, POSITION["gompertz"]
    lost = jax.vmap(terms.decline, (None, 0, None))(before.coefficients, points.time, frame)
    gained = (before.coefficients - start.coefficients)[BASELINE]
    living = jnp.maximum(jnp.exp(before.path[:, LOG_SIZE] - lost) + gained, frame.scatter)
    shown = jax.nn.sigmoid(4 * jnp.log(living / frame.scatter / _PLAIN))
    log_size = lost + shown * jnp.log(living) + (1 - shown) * start.path[:, LOG_SIZE]
    ridge = slice(SHARPNESS + 1)
    return before._replace(
        coefficients=before.coefficients.at[ridge].set(start.coefficients[ridge]),
        path=before.path.at[:, LOG_SIZE].set(log_size),
        step_weights=jnp.where(start.step_weights < 0.1, start.step_weights, before.step_weights),
        spreads=before.spreads.at[gompertz].max(start.spreads[gompertz]),
    )


@compiled(TINY_STEPS)
def modes(
    starts: State, nodes: Node, follows: Array, well: Well, passes: Any, *, settings: Settings
) -> tuple[Mode, Array]:
    """The mode at each node, and the evidence at each pass there.

    A node that ``follows`` takes its variances from the one before, which spares most passes.
    """

    def one(carried: tuple[State, Array], given: tuple[State, Node, Array]) -> tuple[Any, Any]:
        (before, settled), (start, node, follows) = carried, given
        taken = _along_the_ridge(before, start, well)
        start = jax.tree.map(partial(jnp.where, follows & settled), taken, start)
        found = _mode(
            start,
            node,
            well,
            jnp.where(node.alive, passes, jnp.minimum(passes, _IDLE_PASSES)),
            Readings(settings),
        )
        return (found[0].state, found[0].decrement < _SETBACK), found

    return jax.lax.scan(
        one, (jax.tree.map(lambda x: x[0], starts), jnp.array(False)), (starts, nodes, follows)
    )[1]
