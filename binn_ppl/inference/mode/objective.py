"""The model's loss, with its gradient and its Fisher information, for any kind of fit."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.util import compute_log_probs, log_density

from binn_ppl.compiling import compiled
from binn_ppl.inference import corrections
from binn_ppl.inference.corrections import Leverage
from binn_ppl.inference.mode import padding
from binn_ppl.inference.mode.gauss_newton import Point
from binn_ppl.inference.mode.jacobian import jacobian
from binn_ppl.inference.mode.schur import Blocks, CentredCurvature, Curvature
from binn_ppl.inference.mode.smoother import reading_shares
from binn_ppl.inference.mode.tangent import linearised
from binn_ppl.inference.sites import flatten, own_block, own_sites, site_positions, unflatten
from binn_ppl.models.assembly import assemble, is_spread_site
from binn_ppl.models.binn import model
from binn_ppl.models.inputs import Inputs, Tangent
from binn_ppl.models.noise.distributions import Normal
from binn_ppl.models.part import Params, required, unrepeated
from binn_ppl.models.population.variation import EFFECTS, SINGLE, SITE, effects_of
from binn_ppl.models.process import part as process
from binn_ppl.models.settings import Settings
from binn_ppl.models.trajectory.parts import ODE_MISSES

# Beyond this, a gradient in reverse mode repays the time that it takes to compile.
_MANY_POINTS = 1024
# One step shrinks the noise's variance to no less than this share, and only if sigma0 rules it.
_LEAST_VARIANCE_RATIO, _LEAST_SLOPE = 0.1, 0.7


class Terms(NamedTuple):
    """What the model computes, or the slopes of that along a last axis of directions.

    Attributes
    ----------
    loss, correction, point_losses
        The whole loss; the part of it that is not the model's; and each point's part.
    fisher, misses
        Functions whose squared slopes sum to the information: of the readings, as a list of
        coordinates, and of an ODE term that is a Normal density.
    level, sd, filtered
        At each point: the law's curve, sigma, and with process noise what its filter found.
    """

    loss: Any
    correction: Any
    point_losses: Any
    fisher: Any
    misses: Any
    level: Any
    sd: Any
    filtered: Any


def terms(params: Params, inputs: Inputs, leverage: Leverage, settings: Settings) -> Terms:
    """At ``params``, from one run of the model."""
    log_probs, trace = compute_log_probs(model, (inputs, settings), {}, params, sum_log_prob=False)
    level, sd, counts = trace["level"]["value"], trace["sd"]["value"], required(inputs.mask)
    forecast, filtered, restored = (level, sd), None, 0.0
    if inputs.process is not None:
        filtered = jax.tree.map(lambda name: trace[name]["value"], process.FILTERED)
        forecast, sd = (filtered.level, filtered.sd), filtered.reading_sd
        own = process.process_sd(inputs.process, params[process.SITE], jnp)
        restored = corrections.restricted_likelihood(required(leverage.of_process), own)
    own = corrections.relative_noise(sd, level, inputs, jnp)
    correction = jnp.where(counts, -corrections.restricted_likelihood(leverage, own) - restored, 0)
    fisher = assemble(settings).noise.fisher_coordinates(*forecast, params, inputs)
    return Terms(
        correction.sum() - sum(x.sum() for x in log_probs.values()),
        correction.sum(),
        correction - log_probs["value"],
        [jnp.where(counts, coordinate, 0) for coordinate in fisher],
        trace[ODE_MISSES]["value"] if ODE_MISSES in trace else jnp.zeros(0),
        level,
        sd,
        filtered,
    )


@compiled()
def _slopes(
    params: Params, basis: Any, inputs: Inputs, leverage: Leverage, *, settings: Settings
) -> tuple[Terms, Array, tuple, tuple]:
    """The terms; the priors' precision; and slopes in the shared sites, and in the effects."""
    own = own_sites(params) if settings.solved else []
    shared = {name: x for name, x in params.items() if name not in own}
    priors = assemble(settings).priors(inputs)
    variances = {
        k: jnp.broadcast_to(unrepeated(priors[k]).variance, priors[k].shape()) for k in shared
    }
    precision = 1 / flatten(variances, jnp)
    precision = precision if basis is None else precision @ basis**2

    def along_sites(move: Array) -> tuple[tuple, Terms]:
        moved = jax.tree.map(
            jnp.add, shared, unflatten(move if basis is None else basis @ move, shared)
        )
        # A joint mode is wrong for a variance, so that is learned with the effects integrated out.
        moved = {name: x for name, x in moved.items() if not is_spread_site(name)}
        found = terms(params | moved, inputs, leverage, settings)
        return (found.loss, found.fisher, found.misses), found

    # No series touches another, so one effect of all of them moves at once.
    def along_effects(move: Array) -> tuple:
        if inputs.population is None:
            one = unflatten(move, {name: params[name][:1] for name in own})
            moved = {name: params[name] + one[name] for name in own}
        else:
            moved = {EFFECTS: effects_of(params[SITE], inputs.population, jnp) + move[None]}
        found = terms(params | moved, inputs, leverage, settings)
        return (found.point_losses, found.fisher), None

    def own_prior(sites: Params) -> Array:
        return -sum(priors[name].log_prob(x) for name, x in sites.items())  # type: ignore[return-value]

    still = jnp.zeros(len(precision))
    by_site, found = jacobian(along_sites, still)
    if inputs.tangent is not None and len(inputs.time) > _MANY_POINTS:
        by_site = jax.grad(lambda move: along_sites(move)[1].loss)(still), *by_site[1:]
    by_effect: tuple = ()
    if own:
        pull = own_block(jax.grad(own_prior)({name: params[name] for name in own}), jnp)
        by_effect = *jacobian(along_effects, jnp.zeros(pull.shape[1]))[0], pull
    return found._replace(point_losses=None, fisher=None), precision, by_site, by_effect


@compiled()
def _hessian(params: Params, inputs: Inputs, *, settings: Settings) -> Array:
    def loss(position: Array) -> Array:
        return -log_density(model, (inputs, settings), {}, unflatten(position, params))[0]

    return jax.hessian(loss)(flatten(params, jnp))


class Effects(NamedTuple):
    """The loss in each series' own effects, along (series, ...).

    Attributes
    ----------
    gradient, information, edge
        That of the readings: its slope, its curvature, and the curvature with the shared sites.
    location, members
        The slope of each point's level in its standard errors; and the points of each series.
    """

    gradient: np.ndarray
    information: np.ndarray
    edge: np.ndarray
    location: np.ndarray
    members: list[np.ndarray]


@dataclass(frozen=True)
class Linearisation(Point):
    """The model near ``params``.

    Attributes
    ----------
    location, miss_slopes
        Along (point, direction), the slope of each level and ODE residual in its standard errors.
    tangent
        That of the anchored solver, if there is one, at the padded points.
    log_sd_slopes
        Under Normal noise, the slopes of the mean log of sigma in the shared sites.
    """

    params: Params
    objective: "Objective"
    terms: Terms
    location: np.ndarray
    miss_slopes: np.ndarray
    effects: Effects | None
    tangent: Tangent | None
    log_sd_slopes: np.ndarray | None = None

    def bent(self, step: np.ndarray) -> np.ndarray:
        """Fisher scoring moves log sigma by (m - 1) / 2, where log(m) / 2 would be exact.

        Here m is the mean squared miss. So sigma would fall slowly, and rise far too much.
        """
        if (slopes := self.log_sd_slopes) is None:
            return step
        (at,) = site_positions(self.params)["log_sigma0"]
        change, bent = slopes @ step[: len(slopes)], step.copy()
        if slopes[at] > _LEAST_SLOPE and change > -1:
            exact = np.log(max(1 + 2 * change, _LEAST_VARIANCE_RATIO)) / 2
            bent[at] += exact - change
        return bent

    @property
    def inputs(self) -> Inputs:
        return self.objective.inputs

    @cached_property
    def leverage(self) -> Leverage:
        """How much of each point's own noise the fitted curve follows, and of the process noise."""
        inputs, followed = self.inputs, self.followed
        if inputs.process is None:
            return Leverage(
                followed, corrections.relative_noise(self.terms.sd, self.terms.level, inputs)
            )
        share, counts = (
            reading_shares(self._whitened, self.terms.filtered, inputs),
            required(inputs.mask),
        )
        rest = counts * (followed.sum() - share.sum()) / np.sum(counts)
        sd = np.full(len(rest), process.process_sd(inputs.process, self.params[process.SITE]))
        return Leverage(share, self.terms.sd, Leverage(rest, sd))

    @cached_property
    def followed(self) -> np.ndarray:
        """The share of each point's miss of its forecast that the fitted curve follows."""
        return np.sum(self._whitened**2, axis=1)

    @property
    def misses(self) -> np.ndarray:
        """How far each reading lies from its forecast, in SDs; 0 for a censored one."""
        forecast, inputs = self.terms.filtered or self.terms, self.inputs
        misses = (inputs.value - forecast.level) / forecast.sd
        return misses * (1 if inputs.bound is None else inputs.bound == 0)

    @cached_property
    def _whitened(self) -> np.ndarray:
        """``location``, along directions that are independent standard Normals in the posterior."""
        rows, curvature = self.location.copy(), self.curvature
        if self.effects is None:
            return rows @ curvature.whitener.T
        population, own = self.inputs.population, self.effects.location
        own = own.copy() if population is None else own @ population.root
        coupling = curvature.coupling.reshape(len(self.effects.members), own.shape[1], -1)
        roots = np.linalg.cholesky(curvature.own.inverse)
        for series, at in enumerate(self.effects.members):
            rows[at] -= own[at] @ coupling[series]
            own[at] = own[at] @ roots[series]
        return np.hstack([rows @ curvature.whitener.T, own])

    @cached_property
    def posterior_curvature(self) -> Curvature:
        """That of Laplace's approximation: the observed one where a tangent makes it cheap."""
        if self.tangent is None or self.effects is not None or self.inputs.process is not None:
            return self.curvature
        observed = self.objective.hessian(self.params, self.tangent)
        observed = corrections.bounded_curvature(observed, self.curvature.whitener)
        return replace(self.curvature, information=observed - np.diag(self.curvature.precision))

    @property
    def shared_gradient(self) -> np.ndarray:
        """That in the shared sites, if each series' effects follow them to their best."""
        shared = self.gradient[: len(self.curvature.precision)]
        if self.effects is None:
            return shared
        if self.inputs.population is None:
            return self.curvature.reduced(self.gradient)
        own = self.params[SITE] + self.effects.gradient @ self.inputs.population.root
        return self.curvature.reduced(np.concatenate([shared, own.ravel()]))


@dataclass(frozen=True)
class Objective:
    """Minus the model's log density, as AutoDelta's loss is; with ``leverage``, corrected for it.

    The search moves along the orthonormal columns of ``basis``, or else along each site.
    """

    inputs: Inputs
    settings: Settings
    leverage: Leverage | None = None
    basis: np.ndarray | None = None

    def at(self, params: Params) -> Linearisation:
        """Raises `NotFinite` where the model has no value."""
        (padded, leverage), count = self._padded, len(self.inputs.time)
        sites, settings = padding.with_spare_sites(params, padded), self.settings.for_compiling()
        with jax.enable_x64(True):
            linear = linearised(sites, padded, settings)
            found = _slopes(sites, self.basis, linear, leverage, settings=settings)
        found, precision, (gradient, rows, misses), by_effect = jax.tree.map(np.asarray, found)
        rows = [coordinate[:count] for coordinate in rows]
        level, sd, filtered = jax.tree.map(lambda x: x[:count], found[-3:])
        kept = _kept(sites, params) if len(sites) > len(params) else np.arange(len(precision))
        spare = sum(map(np.size, sites.values())) - sum(map(np.size, params.values()))
        with np.errstate(all="ignore"):
            information = sum((x.T @ x for x in rows), misses.T @ misses)[kept][:, kept]
            gradient, curvature = gradient[kept], Curvature(information, precision[kept])
            effects = None
            if by_effect:
                losses, own = by_effect[0], np.stack(by_effect[1], axis=1)
                effects = self._effects(np.stack(rows, axis=1)[..., kept], losses, own[:count])
                pull = by_effect[2][: len(effects.members)]
                gradient, curvature = self._with_effects(pull, effects, gradient, curvature)
            return Linearisation(
                float(found.loss) - spare * np.log(2 * np.pi) / 2,
                gradient,
                curvature,
                partial(self._moved, params),
                params,
                self,
                found._replace(level=level, sd=sd, filtered=filtered),
                rows[0] if len(kept) == len(precision) else rows[0].take(kept, axis=1),
                misses[:, kept],
                effects,
                linear.tangent,
                self._log_sd_slopes(params, rows, kept),
            )

    def _log_sd_slopes(self, params: Params, rows: list, kept: np.ndarray) -> np.ndarray | None:
        normal = type(self.settings.distribution) is Normal
        if not normal or self.basis is not None or "log_sigma0" not in params:
            return None
        return rows[1].sum(axis=0)[kept] / (np.sqrt(2) * np.sum(required(self.inputs.mask)))

    def hessian(self, params: Params, tangent: Tangent) -> np.ndarray:
        """That of the model's own loss, with the tangent in place of the solver."""
        padded = self._padded[0]._replace(tangent=tangent)
        sites = padding.with_spare_sites(params, padded)
        with jax.enable_x64(True):
            found = np.asarray(_hessian(sites, padded, settings=self.settings.for_compiling()))
        return found[np.ix_(*[_kept(sites, params)] * 2)]

    def _moved(self, params: Params, step: np.ndarray) -> Linearisation:
        move = step if self.basis is None else self.basis @ step
        return self.at(unflatten(flatten(params) + move, params))

    @cached_property
    def _padded(self) -> tuple[Inputs, Leverage]:
        padded = padding.with_spare_parts(padding.with_spare_points(self.inputs), self.settings)
        rows = np.minimum(np.arange(len(padded.time)), len(self.inputs.time) - 1)
        if self.leverage is None:
            none = Leverage(np.zeros(len(rows)), np.ones(len(rows)))
            return padded, none._replace(of_process=padded.process and none)
        return padded, jax.tree.map(lambda x: x[rows], self.leverage)

    @cached_property
    def _members(self) -> list[np.ndarray]:
        series = np.asarray(self.inputs.series)
        return np.split(np.argsort(series, kind="stable"), np.cumsum(np.bincount(series))[:-1])

    def _effects(self, rows: np.ndarray, losses: np.ndarray, own: np.ndarray) -> Effects:
        columns = own.shape[-1]

        def products(at: np.ndarray) -> np.ndarray:
            left = own[at].reshape(-1, columns)
            return np.hstack([left.T @ left, left.T @ rows[at].reshape(len(left), -1)])

        gradient = np.array([losses[at].sum(axis=0) for at in self._members])
        information, edge = np.split(np.array([products(at) for at in self._members]), [columns], 2)
        return Effects(gradient, information, edge, own[:, 0], self._members)

    def _with_effects(
        self, pull: np.ndarray, effects: Effects, gradient: np.ndarray, shared: Curvature
    ) -> tuple[np.ndarray, Curvature]:
        """From the effects to the series' own sites, on which their prior has this ``pull``."""
        population, identity = self.inputs.population, np.eye(pull.shape[1])
        root = identity if population is None else np.asarray(population.root)
        own = effects.gradient @ root
        if population is not None:
            # The model of growth takes the mean off its single effects.
            own[:, :SINGLE] -= own[:, :SINGLE].mean(axis=0)
        blocks = Blocks(root.T @ effects.information @ root + identity)
        edge = (root.T @ effects.edge).reshape(pull.size, -1)
        kind = Curvature if population is None else CentredCurvature
        whole = kind(shared.information, shared.precision, blocks, edge)
        return np.concatenate([gradient, np.ravel(pull + own)]), whole


def _kept(padded: Params, params: Params) -> np.ndarray:
    """The positions of the shared sites that are no padding."""
    return np.concatenate(
        [at for k, at in site_positions(padded).items() if k in params and k != SITE]
    )
