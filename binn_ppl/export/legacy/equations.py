"""The growth model of formats 1 to 3, for one draw of its sites.

    level = baseline + steps + wander + k U(r clock(t) + shift) survival(t) + doomed(t)

U solves d log U / dt = g(U) outwards from an anchor, and anew after each event.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.models.inputs import LagPrior
from binn_ppl.models.part import Params
from binn_ppl.models.space.lag import end_and_width

# The arrays that the file holds for each term of the model. A term that was not in it is absent.
Terms = dict[str, dict[str, Any]]
TERMS = ("frame", "anchors", "background", "lag", "legs", "steps", "loss", "population", "process")
# The site with a row for each series. Its columns are five single effects, and then waves.
SERIES = "series"
START, RATE, SIZE, BASELINE, LOSS = range(SINGLE := 5)
DRIFT_WAVES, WANDER_WAVES, COLUMNS = np.arange(1, 11), np.arange(1, 4), 18
LOG_SIZE_BOUND = 60.0
# This far outside the data, in log u, the law levels off.
REACH = np.array([-4.0, 1.5])
_BANKS = (4, 9, 20)
_CENTRES = np.concatenate([np.linspace(-0.05, 1.05, n) for n in _BANKS])
_GAINS = 0.9 * (np.repeat(_BANKS, _BANKS) - 1)
_FIRST_STEP, _CROWDING, _MARGIN = 0.3, 4.0, 1e-4


def features(log_size: Any, frame: dict[str, Any], numbers: Any = jnp) -> Any:
    """Along a new last axis: three skip inputs, and tanh units in u and in log u."""
    low, high = frame["log_low"], frame["log_high"]
    below_top = numbers.clip(log_size, low + REACH[0], high + REACH[1])[..., None] - high
    in_logs = 1 + below_top / (high - low)
    if "offset" in frame:
        offset = frame["offset"] * numbers.exp(-high)
        width = numbers.log((1 + offset) / (numbers.exp(low - high) + offset))
        in_logs = 1 + numbers.log((numbers.exp(below_top) + offset) / (1 + offset)) / width
    in_size, in_power = (
        1 - numbers.expm1(x * below_top) / numbers.expm1(x * (low - high))
        for x in (1.0, frame["power"])
    )
    wide = (None,) * numbers.ndim(log_size)
    units = (numbers.tanh(_GAINS[wide] * (x - _CENTRES[wide])) for x in (in_size, in_logs))
    inputs = numbers.concatenate([1 + 0 * in_logs, 1 - in_power, 1 - in_logs, *units], axis=-1)
    return inputs * frame["weight_scale"][wide]


def law(sites: Params, terms: Terms, log_size: Any) -> Array:
    return features(log_size, terms["frame"]) @ sites["g_weights"]


def _graded(even: Any) -> Any:
    return even * (_FIRST_STEP + (1 - _FIRST_STEP) * even)


def _solved(rate: Any, anchor: Any, guess: Any, span: Any, time: Any, steps: int) -> Array:
    """log U by Runge-Kutta's steps to each side, joined by cubics, and straight beyond ``span``."""

    def advance(node: Array, size: Array) -> tuple[Array, tuple[Array, Array]]:
        first, stiffness = jax.jvp(rate, (node,), (jnp.ones(2),))
        size /= jnp.sqrt(jnp.sqrt(jnp.sqrt(1 + (size * stiffness / 2) ** 8)))
        second = rate(node + size * first / 2)
        third = rate(node + size * second / 2)
        mean = (first + 2 * second + 2 * third + rate(node + size * third)) / 6
        return node + size * mean, (node, first)

    sizes = jnp.outer(np.diff(_graded(np.arange(steps + 2) / steps)), span - anchor)
    levels, rates = jax.lax.scan(advance, jnp.full(2, guess), sizes)[1]
    within = jnp.where(time > span[1], span[1], jnp.where(time < span[0], span[0], time))
    side = (within > anchor).astype(int)
    reach = span[side] - anchor
    share = (within - anchor) / reach
    root = jnp.sqrt(_FIRST_STEP**2 + 4 * (1 - _FIRST_STEP) * share)
    node = jnp.clip((steps * 2 * share / (_FIRST_STEP + root)).astype(int), 0, steps - 1)
    begin, end = _graded(node / steps), _graded((node + 1) / steps)
    x, step = (share - begin) / (end - begin), (end - begin) * reach
    risen, bend = x * x * (3 - 2 * x), step * x * (1 - x)
    line = (1 - risen) * levels[node, side] + risen * levels[node + 1, side]
    right = (time - within - bend * x) * rates[node + 1, side]
    return line + bend * (1 - x) * rates[node, side] + right


def leg_of(legs: dict[str, Any], time: Any, start: Any, numbers: Any = np) -> Any:
    """A reading at an event's time is taken before it."""
    within = (time[:, None] > legs["begin"][None]) & (time[:, None] <= legs["end"][None])
    return numbers.argmax(within & (start == legs["start"])[None], axis=1)


def _log_size(sites: Params, terms: Terms, time: Array, start: Any, steps: int) -> Array:
    anchors, rate = terms["anchors"], partial(law, sites, terms)
    guesses, span = anchors["guess"] + anchors.get("spread", 1) * sites["anchor"], anchors["span"]
    if (legs := terms.get("legs")) is None:
        own = start * (len(guesses) > 1)
        return _solved(rate, anchors["time"][own], guesses[own], span, time, steps)

    def advance(last_sizes: Array, leg: Array) -> tuple[Array, Array]:
        this = {name: column[leg] for name, column in legs.items()}
        after = this["factor"] * jnp.exp(last_sizes[this["before"]]) + this["added"]
        guess = jnp.where(this["given"], jnp.log(jnp.maximum(after, 1e-30)), guesses[leg])
        at = jnp.where(this["given"], this["begin"], anchors["time"][leg])
        begin, end = jnp.maximum(this["begin"], span[0]), jnp.minimum(this["end"], span[1])
        own = jnp.stack([jnp.minimum(begin, at) - _MARGIN, jnp.maximum(end, at) + _MARGIN])
        found = _solved(rate, at, guess, own, jnp.append(time, end), steps)
        return last_sizes.at[leg].set(found[-1]), found[:-1]

    each = jax.lax.scan(advance, 0 * guesses, jnp.arange(len(guesses)))[1]
    return each[leg_of(legs, time, start, jnp), np.arange(len(time))]


def lag_of(terms: Terms) -> Any:
    """Its prior, or None."""
    return LagPrior._make(map(terms["lag"].get, LagPrior._fields)) if "lag" in terms else None


def _clock(sites: Params, terms: Terms, start: Any, time: Array) -> Array:
    """It is right at the anchor, or else at the first event."""
    if (lag := terms.get("lag")) is None:
        return time
    rights, over = terms["anchors"]["time"], np.inf
    own = start * (len(rights) > 1)
    if (legs := terms.get("legs")) is not None:
        over, rights = legs["end"][own], jnp.where(jnp.isfinite(legs["end"]), legs["end"], rights)

    def lagged(site: Array) -> Array:
        end, width = end_and_width(lag_of(terms), site, jnp)
        now, then = (width * jax.nn.softplus((t - end) / width) for t in (time, rights[own]))
        return jnp.where(time >= over, time, jnp.minimum(rights[own] + (now - then), over))

    if "origin" not in lag:
        return lagged(sites["lag"])
    return jnp.add(*jax.jvp(lagged, (lag["origin"],), (sites["lag"] - lag["origin"],)))


def _shift(sites: Params, terms: Terms, own: Array) -> Array:
    """The time that the typical curve takes from its start to that of one series."""
    pace, start = terms["population"]["pace"], terms["population"].get("common_start")
    if start is None:
        return (own[START] - own[SIZE]) / pace
    rates = law(sites, terms, jnp.log(start) - own[SIZE] * np.array([0, 0.5, 1]))
    return -own[SIZE] * (1 / jnp.maximum(rates, 0.05 * pace)) @ (np.array([1, 4, 1]) / 6)


def _crowded(share: Array) -> Array:
    return np.pi * jnp.log1p(_CROWDING * share) / np.log1p(_CROWDING)


def _lost(sites: Params, loss: dict[str, Any], time: Array) -> Array:
    onset = loss["onset"] + loss["onset_sd"] * sites["loss_onset"][0]
    width = loss["width"] * jnp.exp(0.7 * sites["loss_onset"][1])
    since = width * jax.nn.softplus((time - onset) / width)
    weights, waves = loss["weight_scale"] * sites["loss_weights"], jnp.arange(1, 24)
    heights = jnp.sin(jnp.outer(_crowded(since / loss["reach"]), waves))
    return since * weights[0] + loss["reach"] * heights @ (weights[1:] / waves / np.pi)


def baseline(sites: Params, terms: Terms, numbers: Any = jnp) -> Any:
    if (prior := terms.get("background")) is None:
        return 0.0
    return prior["top"] - prior["gap"] * numbers.exp(prior["spread"] * sites["baseline_gap"])


def readout(sites: Params, own: Array, terms: Terms, time: Array, start: Any, steps: int) -> Array:
    """The size that growth alone gives, the living size and the level, with ``own`` effects."""
    clock, background = partial(_clock, sites, terms, start), baseline(sites, terms)
    larger: Any = 0.0
    own_time = clock(time)
    if (population := terms.get("population")) is not None:
        pivot, waves = clock(population["pivot"]), jnp.append(DRIFT_WAVES, WANDER_WAVES)
        own_time = pivot + _shift(sites, terms, own) + jnp.exp(own[RATE]) * (own_time - pivot)
        waves = np.sqrt(2) * jnp.cos(np.pi * jnp.outer(time, waves)) * own[None, SINGLE:]
        drift, wander = (x.sum(axis=1) for x in jnp.split(waves, [len(DRIFT_WAVES)], axis=1))
        larger = own[SIZE] + drift
        background += population["baseline_unit"] * (own[BASELINE] + wander)
    log_size = _log_size(sites, terms, own_time, start, steps)
    grown = living = jnp.exp(larger + log_size.clip(-LOG_SIZE_BOUND, LOG_SIZE_BOUND))
    if (loss := terms.get("loss")) is not None:
        lost = jnp.exp(own[LOSS]) * _lost(sites, loss, own_time)
        size, lifetime, shoulder = loss["doomed"] * jnp.exp(np.array([1, 1, 1.5]) * sites["doomed"])
        doomed = size * jnp.exp(own[START] - jnp.maximum(time / lifetime, 1e-9) ** (1 + shoulder))
        living = grown * jnp.exp(-lost.clip(-LOG_SIZE_BOUND, LOG_SIZE_BOUND)) + doomed
    if (jumps := terms.get("steps")) is not None:
        counts = (jumps["start"] < 0) | (jumps["start"] == start)
        amounts = counts * (jumps["mean"] + jumps["sd"] * sites["steps"])
        background += (time[:, None] > jumps["time"][None]) @ amounts
    if (process := terms.get("process")) is not None:
        waves = jnp.cos(jnp.outer(_crowded(time.clip(0, 1)), jnp.arange(1, 15)))
        background += waves @ (process["background_scale"] * sites["background_wander"])
    return jnp.stack([grown, living, background + living])
