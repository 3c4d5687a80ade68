"""A posterior on the paper's networks: the model to first order in their weights.

Independent draws of 17,000 weights scatter off the ODE, since only a thin, curved sheet of them
obeys it. To first order about a trained member that sheet is flat, and the data and the ODE reach
only about a hundred directions across it. In those the posterior is nearly Normal, and a guide is
fitted. In all the others it is the prior.
"""

from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.compiling import compiled
from binn_ppl.errors import FitError
from binn_ppl.inference.arrow import Root
from binn_ppl.inference.dense import Local, Search, outputs
from binn_ppl.inference.descent import NotFinite
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.evidence import weigh_candidates
from binn_ppl.inference.mode import NOT_CONVERGED
from binn_ppl.inference.objective import flatten, site_positions, unflatten
from binn_ppl.inference.spare_units import banks_of, with_spare_units
from binn_ppl.inference.target import Leverage, Target
from binn_ppl.inference.whitening import Whitening
from binn_ppl.models import evaluation
from binn_ppl.models.assembly import assemble
from binn_ppl.models.coupled.states import TIME_REACH
from binn_ppl.models.inputs import Collocation, Inputs
from binn_ppl.models.mlp import SPREAD, network_of
from binn_ppl.models.observation import resolution
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings

# The ODE is held at this many times, to this share of the largest per-capita rate.
_ODE_TIMES, _TOLERANCE = 72, 0.002
# The search starts with a tolerance many times as wide, since a member obeys the ODE loosely.
_LOOSENESS = (100.0, 10.0, 1.0, 1.0, 1.0)
# A direction that moves no reading or residual by this many SDs is left at its prior.
_NEGLIGIBLE = 0.05
_PROBED_POINTS, _STEPS = 40, 20
# How far the two banks of spare units may move g, as shares of its largest value.
_GRID = list(product(np.geomspace(0.002, 2.0, 11), (0.03, 0.15, 0.5, 1.0)))
_ROUGHNESS = np.array([[amplitude, amplitude * decay] for amplitude, decay in _GRID])
_LOG_PRIOR, _OPENING = np.array([-amplitude for amplitude, _ in _GRID]), np.array([0.3, 0.15])
# The evidence gives the roughness of g as a whole, and a local feature needs more than that.
_ALLOWANCE = 1.7


class _Directions(NamedTuple):
    """Orthonormal columns over all weights; and which of them are each bank's of g's spare units.

    ``unit_sds`` are the prior SDs with which the banks would move g by its largest value.
    """

    basis: np.ndarray
    banks: list[np.ndarray]
    unit_sds: np.ndarray


@compiled()
def _reach(params: Params, inputs: Inputs, *, settings: Settings) -> Params:
    """How the readings and the ODE's residuals answer to each weight, in units of their SDs."""

    def standard(sites: Params) -> Array:
        found = outputs(sites, Target(inputs), settings)[0]
        return jnp.concatenate([found.level / jax.lax.stop_gradient(found.sd), found.misses])

    answers, backwards = jax.vjp(standard, params)
    return jax.lax.map(lambda row: backwards(row)[0], jnp.eye(len(answers)), batch_size=16)


@compiled()
def _sizes(params: Params, inputs: Inputs, *, settings: Settings) -> Array:
    return evaluation.size(params, inputs, settings)


def _expanded(member: Params, inputs: Inputs, settings: Settings) -> tuple[Params, Inputs]:
    """The member with spare units, and the model about it, whose ODE term is a Normal density."""
    if inputs.states is None:
        time = np.linspace(inputs.time.min(), inputs.time.max(), 400)
        with jax.enable_x64(True):
            size = np.asarray(_sizes(member, Inputs(time, None), settings=settings))
        log_size = np.log(np.maximum(np.abs(size), np.abs(size).max() / 300))
        rate = max(
            np.abs(log_size[20:] - log_size[:-20]).max() / (time[20] - time[0]), 1 / np.ptp(time)
        )
        # Half of the times are even, and half go to where the size changes.
        travelled = np.cumsum(np.abs(np.diff(size, prepend=size[0])))
        travelled = travelled / (travelled[-1] or 1) + np.linspace(0, 1, len(time))
        held = np.interp(np.linspace(0, travelled[-1], _ODE_TIMES), travelled, time)
        # A reading of zero, as min-max scaling makes one, would draw a power law's sigma to zero.
        rounding = np.asarray(resolution(np.asarray(inputs.value)) / np.sqrt(12))
        inputs = inputs._replace(instrument=inputs.instrument._replace(rounding=rounding))
        # The member's own noise is that of its training points, and may not reach the others.
        level = np.interp(inputs.time, time, size)
        floored = np.hypot(level, np.abs(size).max() / 300)
        member = assemble(settings).noise.reaching(
            member, floored, np.asarray(inputs.value) - level
        )
        member = with_spare_units(member, "u", time[0], time[-1], settings)
        member = with_spare_units(member, "g", size.min(), size.max(), settings)
    else:
        held, rate = np.linspace(0, 1, _ODE_TIMES), 5.0
        member = with_spare_units(member, "u", -TIME_REACH, TIME_REACH, settings)
    origin = {name: x for name, x in member.items() if network_of(name)}
    if "g_w1" in origin:
        origin["g_w1" + SPREAD] = np.ones((settings.width, 1))
    collocation = Collocation(held, held, np.asarray(_TOLERANCE * rate))
    return member, inputs._replace(origin=origin, collocation=collocation)


def _directions(params: Params, inputs: Inputs, settings: Settings) -> _Directions:
    """Those that matter of each bank and of the rest of each network, and each other site."""
    labels = [x for x in (inputs.time, inputs.series, inputs.state) if x is not None]
    distinct = np.unique(np.array(labels), axis=1, return_index=True)[1]
    count = _PROBED_POINTS * (1 if inputs.states is None else inputs.states.present.size)
    probed = inputs.rows(distinct[np.linspace(0, len(distinct) - 1, count).round().astype(int)])
    with jax.enable_x64(True):
        slopes: Any = jax.device_get(_reach(params, probed, settings=settings))
    where = site_positions(params)
    slopes = np.nan_to_num(np.hstack([slopes[k].reshape(len(slopes[k]), -1) for k in where]))
    outgoing = where["g_w1"].reshape(settings.width, -1) if "g_w1" in where else None
    banks = [] if outgoing is None else [outgoing[bank].ravel() for bank in banks_of(settings)]
    reach = np.array([np.sqrt(np.mean(np.sum(slopes[count:, at] ** 2, axis=1))) for at in banks])
    unit_sds = 1 / (_TOLERANCE * reach + 1e-100)
    groups = list(zip(banks, _ROUGHNESS.max() * unit_sds, strict=True))
    for network in dict.fromkeys(filter(None, map(network_of, where))):
        own = np.concatenate([at for name, at in where.items() if network_of(name) == network])
        groups.append((np.setdiff1d(own, np.concatenate([[], *banks])), 1.0))
    blocks = [(at, _main_axes(sd * slopes[:, at])) for at, sd in groups]
    blocks += [(at, np.eye(len(at))) for name, at in where.items() if not network_of(name)]
    ends = np.cumsum([axes.shape[1] for _, axes in blocks])
    basis, columns = np.zeros((slopes.shape[1], ends[-1])), np.split(np.arange(ends[-1]), ends[:-1])
    for (at, axes), own in zip(blocks, columns, strict=True):
        basis[np.ix_(at, own)] = axes
    return _Directions(basis, columns[: len(banks)], unit_sds)


def _main_axes(slopes: np.ndarray) -> np.ndarray:
    amounts, mixes = np.linalg.eigh(slopes @ slopes.T)
    count = int(np.sum(amounts > max(_NEGLIGIBLE**2, 1e-14 * amounts[-1])))
    # In sixteens, so that fits share compiled code.
    return np.linalg.qr(slopes.T @ mixes[:, ::-1][:, : 16 * (1 + count // 16)])[0]


def _with_roughness(inputs: Inputs, sds: np.ndarray, settings: Settings) -> Inputs:
    origin, spread = required(inputs.origin), np.ones((settings.width, 1))
    for bank, sd in zip(banks_of(settings), sds, strict=False):
        spread[bank] = sd
    return inputs._replace(origin=origin | {"g_w1" + SPREAD: spread}) if len(sds) else inputs


def _relearned(found: Local, inputs: Inputs, directions: _Directions) -> np.ndarray:
    """The banks' prior SDs, with their variances averaged over the candidates by their evidence."""
    own, sizes = np.concatenate(directions.banks), [len(bank) for bank in directions.banks]
    origin = required(inputs.origin)
    offsets = flatten({name: x - origin.get(name, x) for name, x in found.params.items()})
    near = found.quadratic(own, offsets @ directions.basis[:, own])
    candidates = _ROUGHNESS * directions.unit_sds
    ratios = np.repeat(candidates, sizes, axis=1) * np.sqrt(found.precision[own])
    belief = weigh_candidates(near, ratios, _LOG_PRIOR)[0]
    if belief is None:
        return _OPENING * directions.unit_sds
    return _ALLOWANCE * np.sqrt(belief @ candidates**2)


def expand(member: Params, inputs: Inputs, settings: Settings) -> tuple[Estimate, Whitening]:
    """The MAP of the expanded model, and the coordinates in which a guide can fit it."""
    settings = settings.for_posterior().for_compiling()
    params, inputs = _expanded(
        {k: np.asarray(x, float) for k, x in member.items()}, inputs, settings
    )
    collocation, leverage = required(inputs.collocation), Leverage.none(inputs)
    try:
        for done, looseness in enumerate(_LOOSENESS):
            # The directions are found at the member, and again once the curve has settled.
            if done in (0, 2):
                directions = _directions(params, inputs, settings)
                sds = _OPENING[: len(directions.banks)] * directions.unit_sds
            inputs = _with_roughness(inputs, sds, settings)
            loose = collocation._replace(tolerance=looseness * required(collocation.tolerance))
            target = Target(inputs._replace(collocation=loose), None, leverage)
            search = Search(inputs, settings, directions.basis)
            found = search.minimise(params, target, 0.1 * np.sqrt(looseness), _STEPS)[0]
            params, leverage = found.params, found.leverage
            if looseness == 1 and directions.banks:
                sds = _relearned(found, inputs, directions)
    except (NotFinite, np.linalg.LinAlgError) as error:
        raise FitError(
            "No posterior could be built about the trained networks: the loss is not finite "
            "there. Set scaling='minmax', or use preset='auto'."
        ) from error
    problems = {} if found.decrement < 1 else dict(NOT_CONVERGED)
    estimate = Estimate(inputs, {}, None, {}, {"leverage": np.asarray(leverage.share)}, problems)
    misses = found.found.misses, found.miss_slopes @ found.root
    return estimate, Whitening(params, Root(directions.basis @ found.root), misses)


def with_prior_elsewhere(found: Estimate, whitening: Whitening, settings: Settings) -> Estimate:
    """With draws that are also moved by the prior, where no guide was fitted."""
    like, origin, count = whitening.centre, required(found.inputs.origin), len(found.draws["u_b0"])
    moves = np.random.default_rng([settings.seed, 4]).standard_normal((count, len(flatten(like))))
    basis = np.linalg.qr(whitening.root.corner)[0]
    rest = unflatten(moves - moves @ basis @ basis.T, like)
    moved = {k: found.draws[k] + origin.get(k + SPREAD, 1) * rest[k] for k in like if k in origin}
    return found._replace(draws={**found.draws, **moved})
