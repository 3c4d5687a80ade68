"""A posterior on the paper's networks: the model to first order in their weights.

Independent draws of 17,000 weights scatter off the ODE, since only a thin, curved sheet of them
obeys it. To first order about a trained member that sheet is flat, and the data and the ODE reach
only about a hundred directions across it. In those the posterior is nearly Normal, and a guide is
fitted. In all the others it is the prior.
"""

from functools import partial
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.compiling import compiled
from binn_ppl.errors import FitError
from binn_ppl.inference.corrections import Leverage
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.mode.evidence import Quadratic, Relearned
from binn_ppl.inference.mode.gauss_newton import minimise
from binn_ppl.inference.mode.objective import Linearisation, Objective
from binn_ppl.inference.mode.schur import Root
from binn_ppl.inference.mode.search import CONVERGED, Mode, find_mode
from binn_ppl.inference.mode.terms import terms
from binn_ppl.inference.paper.spare_units import banks_of, with_spare_units
from binn_ppl.inference.posterior.whitening import Whitening
from binn_ppl.inference.sites import flatten, site_positions, unflatten
from binn_ppl.models import evaluation
from binn_ppl.models.assembly import assemble
from binn_ppl.models.inputs import Collocation, Inputs
from binn_ppl.models.likelihood import resolution
from binn_ppl.models.mlp import SPREAD, network_of
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings
from binn_ppl.models.systems.states import TIME_REACH

# The ODE is held at this many times, to this share of the largest per-capita rate.
_ODE_TIMES, _TOLERANCE = 72, 0.002
# The search starts with a tolerance many times as wide, since a member obeys the ODE loosely.
_LOOSENESS = (100.0, 10.0)
# A direction that moves no reading or residual by this many SDs is left at its prior.
_NEGLIGIBLE = 0.05
_PROBED_POINTS, _STEPS = 40, 20
# How far the two banks of spare units may move g, as shares of its largest value.
_GRID = list(product(np.geomspace(0.002, 2.0, 11), (0.03, 0.15, 0.5, 1.0)))
_ROUGHNESS = np.array([[amplitude, amplitude * decay] for amplitude, decay in _GRID])
_LOG_PRIOR, _OPENING = np.array([-amplitude for amplitude, _ in _GRID]), np.array([0.3, 0.15])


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
        found = terms(sites, inputs, Leverage(0.0, 1.0), settings)
        return jnp.concatenate([found.level / jax.lax.stop_gradient(found.sd), found.misses])

    answers, backwards = jax.vjp(standard, params)
    return jax.lax.map(lambda row: backwards(row)[0], jnp.eye(len(answers)), batch_size=16)


def _expanded(member: Params, inputs: Inputs, settings: Settings) -> tuple[Params, Inputs]:
    """The member with spare units, and the model about it, whose ODE term is a Normal density."""
    if inputs.states is None:
        time = np.linspace(inputs.time.min(), inputs.time.max(), 400)
        size = evaluation.sizes(member, Inputs(time, None), settings)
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
        if settings.network is None:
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
    slopes = slopes[:, np.concatenate(list(where.values())).argsort()]
    outgoing = where["g_w1"].reshape(settings.width, -1) if "g_w1" in where else None
    banks = [] if outgoing is None else [outgoing[bank].ravel() for bank in banks_of(settings)]
    reach = np.array(
        [np.sqrt(np.mean(np.sum(slopes[count:][:_ODE_TIMES, at] ** 2, axis=1))) for at in banks]
    )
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


def _relearned(directions: _Directions, point: Linearisation) -> Relearned:
    """The banks' prior SDs, with their variances averaged over the candidates by their evidence."""
    if not directions.banks:
        return Relearned(point.inputs, point.params)
    own, sizes = np.concatenate(directions.banks), [len(bank) for bank in directions.banks]
    origin, precision = required(point.inputs.origin), point.curvature.precision[own]
    offsets = flatten({name: x - origin.get(name, x) for name, x in point.params.items()})
    near = Quadratic.about(
        point, own, offsets @ directions.basis[:, own], np.arange(len(point.gradient))
    )
    candidates = _ROUGHNESS * directions.unit_sds
    belief = near.beliefs(np.repeat(candidates, sizes, axis=1) * np.sqrt(precision), _LOG_PRIOR)[0]
    sds = np.sqrt(belief @ candidates**2)
    moved = np.abs(np.log(np.repeat(sds, sizes) ** 2 * precision)).max() / 2
    return Relearned(
        _with_roughness(point.inputs, sds, point.objective.settings), point.params, moved
    )


def expand(member: Params, inputs: Inputs, settings: Settings) -> tuple[Mode, Whitening]:
    """The mode of the expanded model, and the coordinates in which a guide can fit it."""
    settings = settings.for_posterior().for_compiling()
    params, inputs = _expanded(
        {k: np.asarray(x, float) for k, x in member.items()}, inputs, settings
    )
    collocation, leverage = required(inputs.collocation), None

    def opened(directions: _Directions) -> Inputs:
        sds = _OPENING[: len(directions.banks)] * directions.unit_sds
        return _with_roughness(inputs, sds, settings)

    try:
        # The directions are found at the member, and again once the curve has settled.
        directions = _directions(params, inputs, settings)
        for looseness in _LOOSENESS:
            loose = collocation._replace(tolerance=looseness * required(collocation.tolerance))
            objective = Objective(
                opened(directions)._replace(collocation=loose), settings, leverage, directions.basis
            )
            point = minimise(objective.at(params), 0.1 * np.sqrt(looseness), _STEPS).point
            params, leverage = point.params, point.leverage
        directions = _directions(params, inputs, settings)
        objective = Objective(opened(directions), settings, leverage, directions.basis)
        mode = find_mode(
            objective, params, partial(_relearned, directions), (_STEPS,) * 2, CONVERGED
        )
    except (FitError, np.linalg.LinAlgError) as error:
        raise FitError(
            "No posterior could be built about the trained networks: the loss is not finite "
            "there. Set scaling='minmax', or use preset='auto'."
        ) from error
    root = mode.point.curvature.root.corner
    of_the_ode = slice(_ODE_TIMES if inputs.states is None else None)
    misses = mode.point.terms.misses[of_the_ode], mode.point.miss_slopes[of_the_ode] @ root
    return mode, Whitening(mode.params, Root(directions.basis @ root), misses)


def with_prior_elsewhere(found: Estimate, whitening: Whitening, settings: Settings) -> Params:
    """The draws, also moved by the prior, where no guide was fitted."""
    like, origin, count = whitening.centre, required(found.inputs.origin), len(found.draws["u_b0"])
    moves = np.random.default_rng([settings.seed, 4]).standard_normal((count, len(flatten(like))))
    basis = np.linalg.qr(whitening.root.corner)[0]
    rest = unflatten(moves - moves @ basis @ basis.T, like)
    moved = {k: found.draws[k] + origin.get(k + SPREAD, 1) * rest[k] for k in like if k in origin}
    return {**found.draws, **moved}
