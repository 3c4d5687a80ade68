"""Curvature matrices: a dense corner for the shared unknowns, and a sparse block for the series'.

No series touches another, so with a Schur complement every operation here costs time in proportion
to their number.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, lapack


@dataclass(frozen=True)
class Blocks:
    """A block-diagonal matrix, along (series, column, column)."""

    matrices: np.ndarray

    def damped(self, damping: float) -> "Blocks":
        return Blocks(self.matrices + damping * np.eye(self.matrices.shape[1]))

    def solve(self, columns: np.ndarray) -> np.ndarray:
        return (self.inverse @ columns.reshape(*self.inverse.shape[:2], -1)).reshape(columns.shape)

    @property
    def unit(self) -> np.ndarray:
        return np.ones(self.matrices[..., 0].size)

    @cached_property
    def inverse(self) -> np.ndarray:
        return np.linalg.inv(self.matrices)

    @property
    def log_determinant(self) -> float:
        return float(np.linalg.slogdet(self.matrices)[1].sum())


@dataclass(frozen=True)
class Band:
    """A banded matrix by its lower diagonals, and the unit in which each unknown is damped."""

    diagonals: np.ndarray
    unit: np.ndarray

    def damped(self, damping: float) -> "Band":
        return Band(
            np.vstack([self.diagonals[0] + damping * self.unit, self.diagonals[1:]]), self.unit
        )

    def solve(self, columns: np.ndarray) -> np.ndarray:
        return cho_solve_banded((self._factor, True), columns, check_finite=False)

    @cached_property
    def _factor(self) -> np.ndarray:
        return cholesky_banded(self.diagonals, lower=True, check_finite=False)


class Root(NamedTuple):
    """A linear map from standard Normal vectors to deviations with a `Curvature`'s covariance."""

    corner: Any
    own: Any = None
    coupling: Any = None

    @property
    def size(self) -> int:
        """The length of those vectors."""
        return self.corner.shape[1] + (0 if self.own is None else len(self.coupling))

    def deviations(self, standard: Any, numbers: Any = np) -> Any:
        """Of vectors along the last axis."""
        count = self.corner.shape[1]
        shared = standard[..., :count] @ self.corner.T
        if self.own is None:
            return shared
        batch, (series, columns, _) = standard.shape[:-1], self.own.shape
        rows = standard[..., count:].reshape(-1, series, columns).transpose(1, 0, 2)
        own = (rows @ self.own.transpose(0, 2, 1)).transpose(1, 0, 2).reshape(*batch, -1)
        own = own - shared @ self.coupling.T
        return numbers.concatenate([shared, own], axis=-1)


@dataclass(frozen=True)
class Curvature:
    """A positive definite matrix. Vectors hold the shared unknowns, and then the series' own.

    Attributes
    ----------
    information, precision
        In the shared unknowns: the curvature from the data, and the diagonal one from the priors.
    own, edge
        The curvature in the series' own unknowns, and between those and the shared ones.
    """

    information: np.ndarray
    precision: np.ndarray
    own: Any = None
    edge: Any = None

    def damped(self, damping: float) -> Self:
        """With this multiple of the priors' precision added."""
        own = self.own and self.own.damped(damping)
        return replace(self, precision=self.precision * (1 + damping), own=own)

    @property
    def damping_unit(self) -> np.ndarray:
        """The diagonal that a damping of 1 adds."""
        return (
            self.precision if self.own is None else np.concatenate([self.precision, self.own.unit])
        )

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """The inverse of the matrix, times a vector or several."""
        shared = self.reduced(columns)
        shared = lapack.dpotrs(self._factor, shared, lower=True)[0] if shared.size else shared
        if self.own is None:
            return shared
        own = self.own.solve(columns[len(shared) :]) - self.coupling @ shared
        return np.concatenate([shared, own])

    def reduced(self, gradient: np.ndarray) -> np.ndarray:
        """The gradient in the shared unknowns, if the series' own follow them to their best."""
        count = len(self.precision)
        return (
            gradient if self.own is None else gradient[:count] - self.coupling.T @ gradient[count:]
        )

    @cached_property
    def coupling(self) -> np.ndarray:
        """How the series' best unknowns move against the shared ones."""
        return self.own.solve(self.edge)

    @cached_property
    def complement(self) -> np.ndarray:
        """The information in the shared unknowns, once the series' own are integrated out."""
        return (
            self.information if self.own is None else self.information - self.edge.T @ self.coupling
        )

    @cached_property
    def whitener(self) -> np.ndarray:
        """W, such that W'W is the covariance of the shared unknowns."""
        return lapack.dtrtri(self._factor, lower=True)[0] if self._factor.size else self._factor

    @property
    def log_determinant(self) -> float:
        own = 0.0 if self.own is None else self.own.log_determinant
        return own + 2 * float(np.log(self._factor.diagonal()).sum())

    @property
    def root(self) -> Root:
        """Turns standard Normal vectors into deviations from the mode."""
        if self.own is None:
            return Root(self.whitener.T)
        own = np.linalg.inv(np.linalg.cholesky(self.own.matrices)).transpose(0, 2, 1)
        return Root(self.whitener.T, own, self.coupling)

    @cached_property
    def _factor(self) -> np.ndarray:
        # It is symmetric, and LAPACK takes its transpose without a copy.
        whole = (self.complement + np.diag(self.precision)).T
        factor, failed = lapack.dpotrf(whole, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("The curvature is not positive definite.")
        return factor
