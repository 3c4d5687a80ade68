"""The model's loss, with its gradient and its Fisher information, for any kind of fit."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import jax
import numpy as np

from binn_ppl.inference import corrections
from binn_ppl.inference.corrections import Leverage
from binn_ppl.inference.mode.gauss_newton import Point
from binn_ppl.inference.mode.profile_tangent import profile_tangent
from binn_ppl.inference.mode.schur import Blocks, Curvature
from binn_ppl.inference.mode.sensitivity import sensitivity
from binn_ppl.inference.mode.terms import Terms, evaluate
from binn_ppl.inference.sites import (
    flatten,
    site_positions,
    unflatten,
)
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.noise.distributions import Normal
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings

# One step shrinks the noise's variance to no less than this share, and only if sigma0 rules it.
_LEAST_VARIANCE_RATIO, _LEAST_SLOPE = 0.1, 0.7


def linearised(params: Params, inputs: Inputs, settings: Settings) -> Inputs:
    """``inputs`` with the trajectory's tangent at ``params``, if it is solved."""
    if settings.system is not None and settings.solved:
        return inputs._replace(sensitivity=sensitivity(params, inputs, settings)[0])
    if inputs.mesh is not None:
        # Without the mesh, so that a finer one needs no new code.
        return inputs._replace(profile_tangent=profile_tangent(params, inputs), mesh=None)
    return inputs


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
    log_sd_slopes
        Under Normal noise of one scale, the slopes of the mean log of sigma in the shared sites.
    """

    params: Params
    objective: "Objective"
    terms: Terms
    location: np.ndarray
    miss_slopes: np.ndarray
    effects: Effects | None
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
            if change < 0 and self.objective.leverage is None:
                # With no restricted likelihood yet, a curve through a few points would send sigma
                # to zero. So the misses count as if only the spare degrees of freedom made them.
                spare = 1 - self.followed.sum() / np.sum(required(self.inputs.mask))
                exact = min(exact - np.log(max(spare, 1e-9)) / 2, change)
            bent[at] += exact - change
        return bent

    @property
    def inputs(self) -> Inputs:
        return self.objective.inputs

    @cached_property
    def leverage(self) -> Leverage:
        """How much of each point's own noise the fitted curve follows."""
        noise = corrections.relative_noise(self.terms.sd, self.terms.level, self.inputs)
        return Leverage(self.followed, noise)

    @cached_property
    def followed(self) -> np.ndarray:
        """The share of each point's miss of its forecast that the fitted curve follows."""
        return np.sum(self._whitened**2, axis=1)

    @cached_property
    def _whitened(self) -> np.ndarray:
        """``location``, along directions that are independent standard Normals in the posterior."""
        rows, curvature = self.location.copy(), self.curvature
        if self.effects is None:
            return rows @ curvature.whitener.T
        own = self.effects.location.copy()
        coupling = curvature.coupling.reshape(len(self.effects.members), own.shape[1], -1)
        roots = np.linalg.cholesky(curvature.own.inverse)
        for series, at in enumerate(self.effects.members):
            rows[at] -= own[at] @ coupling[series]
            own[at] = own[at] @ roots[series]
        return np.hstack([rows @ curvature.whitener.T, own])

    @property
    def shared_gradient(self) -> np.ndarray:
        """That in the shared sites, if each series' effects follow them to their best."""
        shared = self.gradient[: len(self.curvature.precision)]
        if self.effects is None:
            return shared
        return self.curvature.reduced(self.gradient)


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
        settings = self.settings.for_compiling()
        with jax.enable_x64(True):
            linear = linearised(params, self.inputs, settings)
            whole = evaluate(params, self.basis, linear, self._leverage, settings=settings)
        found, by_site, by_effect, precision, pull = jax.tree.map(np.asarray, whole)
        rows, misses = by_site.fisher, by_site.misses
        with np.errstate(all="ignore"):
            stacked, effects = np.concatenate([*rows, misses]), None
            gradient, curvature = (
                by_site.loss,
                Curvature(stacked.T @ stacked, precision),
            )
            if by_effect is not None:
                own = np.stack(by_effect.fisher, axis=1)
                effects = self._effects(np.stack(rows, axis=1), by_effect.loss, own)
                pull = pull[: len(effects.members)]
                gradient, curvature = self._with_effects(pull, effects, gradient, curvature)
            return Linearisation(
                float(found.loss),
                gradient,
                curvature,
                partial(self._moved, params),
                params,
                self,
                found,
                rows[0],
                misses,
                effects,
                self._log_sd_slopes(params, rows),
            )

    def _log_sd_slopes(self, params: Params, rows: list) -> np.ndarray | None:
        normal = type(self.settings.distribution) is Normal
        one_scale = self.settings.system is None and "log_sigma0" in params
        if not (normal and one_scale) or self.basis is not None:
            return None
        return rows[1].sum(axis=0) / (np.sqrt(2) * np.sum(required(self.inputs.mask)))

    def _moved(self, params: Params, step: np.ndarray) -> Linearisation:
        move = step if self.basis is None else self.basis @ step
        return self.at(unflatten(flatten(params) + move, params))

    @cached_property
    def _leverage(self) -> Leverage:
        return self.leverage or Leverage(
            np.zeros(len(self.inputs.time)), np.ones(len(self.inputs.time))
        )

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
        blocks = Blocks(effects.information + np.eye(pull.shape[1]))
        whole = Curvature(
            shared.information, shared.precision, blocks, effects.edge.reshape(pull.size, -1)
        )
        return np.concatenate([gradient, np.ravel(pull + effects.gradient)]), whole
