"""Curvature matrices: a dense corner for the shared sites, and a small block for each series.

No series touches another, so every operation here costs time in proportion to their number.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack

from binn_ppl.models.variation import SINGLE


class Blocks(NamedTuple):
    """Each series' own block along (series, column, column), and its edge to the shared sites."""

    own: np.ndarray
    edge: np.ndarray


class Root(NamedTuple):
    """A linear map from standard Normal vectors to deviations with an `Arrow`'s covariance."""

    corner: Any
    own: Any = None
    coupling: Any = None
    centring: Any = None

    def deviations(self, standard: Any, numbers: Any = np) -> Any:
        """Of vectors along the last axis."""
        count = self.corner.shape[1]
        shared = standard[..., :count] @ self.corner.T
        if self.own is None:
            return shared
        batch, (series, columns, _) = standard.shape[:-1], self.own.shape
        rows = standard[..., count:].reshape(-1, series, columns).transpose(1, 0, 2)
        own = (rows @ self.own.transpose(0, 2, 1)).transpose(1, 0, 2).reshape(*batch, -1)
        own = own - shared @ self.coupling.reshape(-1, count).T
        totals = own.reshape(*batch, series, columns)[..., :SINGLE].sum(axis=-2)
        return numbers.concatenate([shared, own], axis=-1) + totals @ self.centring.T


@dataclass(frozen=True)
class Arrow:
    """A positive definite Hessian. Vectors hold the shared sites, and then each series' row.

    The model takes the mean off the series' single effects. The blocks are those without that
    step. So along the mean, the true Hessian is the prior's identity; across it, it is the blocks'.
    """

    corner: np.ndarray
    blocks: Blocks | None = None

    def damped(self, damping: float) -> "Arrow":
        """With this multiple of the identity added, apart from along the series' mean."""
        blocks = self.blocks and self.blocks._replace(
            own=self.blocks.own + damping * np.eye(self.blocks.own.shape[1])
        )
        return Arrow(self.corner + damping * np.eye(len(self.corner)), blocks)

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """The inverse of the Hessian, times ``vector``."""
        if self.blocks is None:
            return cho_solve((self._factor, True), vector, check_finite=False)
        mean = self._totals @ (self._totals.T @ vector) / len(self.blocks.own)
        free = self._solve_freely((vector - mean)[:, None])[:, 0]
        pulled, variance = self._total_covariances
        return free - pulled @ np.linalg.solve(variance, self._totals.T @ free) + mean

    @cached_property
    def reduced(self) -> np.ndarray:
        """The corner, once the series' own sites are integrated out."""
        if self.blocks is None:
            return self.corner
        count = len(self.corner)
        return self.corner - self.blocks.edge.reshape(-1, count).T @ self.coupling.reshape(
            -1, count
        )

    @cached_property
    def own_covariance(self) -> np.ndarray:
        """The inverse of each series' block."""
        assert self.blocks is not None
        return np.linalg.inv(self.blocks.own)

    @cached_property
    def coupling(self) -> np.ndarray:
        """How each series' best sites move against the shared ones."""
        assert self.blocks is not None
        return self.own_covariance @ self.blocks.edge

    @cached_property
    def whitener(self) -> np.ndarray:
        """W, such that W'W is the inverse of `reduced`."""
        return lapack.dtrtri(self._factor, lower=True)[0]

    @property
    def log_determinant(self) -> float:
        shared = 2 * np.log(self._factor.diagonal()).sum()
        if self.blocks is None:
            return float(shared)
        mean = np.linalg.slogdet(self._total_covariances[1] / len(self.blocks.own))[1]
        return float(shared + np.linalg.slogdet(self.blocks.own)[1].sum() + mean)

    @property
    def root(self) -> Root:
        """Turns standard Normal vectors into deviations from the MAP."""
        if self.blocks is None:
            return Root(self.whitener.T)
        # The totals are taken out of a free draw, and put back with the prior's variance.
        pulled, variance = self._total_covariances
        standardise = np.linalg.inv(np.linalg.cholesky(variance)) / np.sqrt(len(self.blocks.own))
        centring = self._totals @ standardise - pulled @ np.linalg.inv(variance)
        own = np.linalg.inv(np.linalg.cholesky(self.blocks.own)).transpose(0, 2, 1)
        return Root(self.whitener.T, own, self.coupling, centring)

    @cached_property
    def _factor(self) -> np.ndarray:
        factor, failed = lapack.dpotrf(self.reduced, lower=True)
        if failed:
            raise np.linalg.LinAlgError("The curvature is not positive definite.")
        return factor

    @cached_property
    def _totals(self) -> np.ndarray:
        """Columns that sum each single effect over the series."""
        assert self.blocks is not None
        series, columns, _ = self.blocks.own.shape
        return np.vstack(
            [np.zeros((len(self.corner), SINGLE)), np.tile(np.eye(columns, SINGLE), (series, 1))]
        )

    @cached_property
    def _total_covariances(self) -> tuple[np.ndarray, np.ndarray]:
        pulled = self._solve_freely(self._totals)
        return pulled, self._totals.T @ pulled

    def _solve_freely(self, columns: np.ndarray) -> np.ndarray:
        count = len(self.corner)
        coupling = self.coupling.reshape(-1, count)
        shared = cho_solve(
            (self._factor, True), columns[:count] - coupling.T @ columns[count:], check_finite=False
        )
        own = self.own_covariance @ columns[count:].reshape(*self.coupling.shape[:2], -1)
        return np.vstack([shared, own.reshape(len(coupling), -1) - coupling @ shared])
