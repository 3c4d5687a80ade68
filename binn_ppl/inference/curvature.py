"""The curvature of the model's loss with the trajectory linearised, for steps and for bands."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from binn_ppl.inference.arrow import Arrow, Blocks
from binn_ppl.inference.derivatives import Derivatives

# The observed curvature can be negative: at an outlier, or far from the optimum. In every
# direction it is kept within these multiples of what Normal noise would give.
_CURVATURE_BOUNDS = (0.1, 10.0)


@dataclass(frozen=True)
class Layout:
    """What stays the same from step to step.

    Attributes
    ----------
    count
        The points up to the last that counts.
    order
        From the solver's weights followed by the other shared sites, to the order of their names.
    members, root
        With variation: the points of each series, and the root of the effects' covariance.
    """

    count: int
    order: np.ndarray
    members: list[np.ndarray] | None = None
    root: np.ndarray | None = None


@dataclass(frozen=True)
class Curvature:
    """Matrices over the sites, each worked out when it is first asked for.

    ``slopes`` are the solver's, at the ``time`` on its curve that each point reads.
    """

    found: Derivatives
    slopes: np.ndarray
    time: np.ndarray
    layout: Layout

    @property
    def sd(self) -> np.ndarray:
        """Sigma at each point."""
        return self.found.sd

    @cached_property
    def information(self) -> np.ndarray:
        """The Fisher information of the data alone in the shared sites, were the noise Normal."""
        location, spread = (x[: self._shared] for x in self._changes)
        products = location[:1] * location + 2 * spread[:1] * spread
        among = location[1:] @ location[1:].T + 2 * spread[1:] @ spread[1:].T
        return self._summed(products[0], products[1:], among)

    @cached_property
    def effect_information(self) -> Blocks:
        """The same in each series' effects, and between those and the shared sites."""
        assert self.layout.members is not None
        effects = [x[self._shared :].T for x in self._changes]
        location, spread = (np.hstack([own, self._rows(k)]) for k, own in enumerate(effects))
        columns = effects[0].shape[1]
        both = np.array(
            [
                effects[0][rows].T @ location[rows] + 2 * effects[1][rows].T @ spread[rows]
                for rows in self.layout.members
            ]
        )
        return Blocks(both[:, :, :columns], both[:, :, columns:])

    @cached_property
    def expected(self) -> Arrow:
        """The Hessian of Fisher scoring: the information, and the prior's precision."""
        precision = self.found.precision
        if (root := self.layout.root) is None:
            return Arrow(self.information + self._diagonal(precision))
        if self.found.by_others is not None:
            unseen = ~np.any(np.hstack(self._changes)[1 : self._shared], axis=1)
            precision = np.maximum(precision, unseen * self.found.by_others[1:].diagonal())
        own, edge = self.effect_information
        blocks = Blocks(root.T @ own @ root + np.eye(len(root)), root.T @ edge)
        return Arrow(self.information + self._diagonal(precision), blocks)

    @cached_property
    def hessian(self) -> Arrow:
        """The observed Hessian, made positive definite. With variation, the expected one."""
        if self.layout.root is not None:
            return self.expected
        by_size, by_others = self.found.by_size[:, : self.layout.count], self.found.by_others
        observed = self._summed(by_size[0], by_size[1:], by_others[1:])
        observed += self._diagonal(0 * self.found.precision)
        low, high = (bound * self.expected.corner for bound in _CURVATURE_BOUNDS)
        # Two factorisations show whether there is anything to clip, at a tenth of the cost.
        if not (lapack.dpotrf(observed - low)[1] or lapack.dpotrf(high - observed)[1]):
            return Arrow((observed + observed.T) / 2)
        whitener = self.expected.whitener
        ratios, axes = np.linalg.eigh(whitener @ observed @ whitener.T)
        root = self.expected.corner @ whitener.T @ axes * np.sqrt(ratios.clip(*_CURVATURE_BOUNDS))
        return Arrow(root @ root.T)

    @cached_property
    def leverage(self) -> np.ndarray:
        """For each point, the share of its own noise that the fitted curve follows."""
        rows, share = self._rows(0), np.zeros(len(self.sd))
        for series, points in enumerate(self.layout.members or []):
            own = self._changes[0][self._shared :, points].T @ self.layout.root
            rows[points] -= own @ self.expected.coupling[series]
            share[points] = np.sum(own @ self.expected.own_covariance[series] * own, axis=1)
        share[: len(rows)] += np.sum((rows @ self.expected.whitener.T) ** 2, axis=1)
        return share

    @property
    def location_rows(self) -> np.ndarray:
        """The change of each point's level with every shared site, in units of its sigma."""
        return self._rows(0)

    @property
    def _shared(self) -> int:
        return 1 + len(self.found.precision)

    @property
    def _changes(self) -> tuple[np.ndarray, np.ndarray]:
        return self.found.location[:, : self.layout.count], self.found.spread[
            :, : self.layout.count
        ]

    def _rows(self, which: int) -> np.ndarray:
        """The change of each point's level, or of its sigma, with every shared site."""
        change = self._changes[which]
        grouped = np.hstack([change[:1].T * self.slopes, change[1 : self._shared].T])
        return grouped[:, self.layout.order]

    def _diagonal(self, of_others: np.ndarray) -> np.ndarray:
        return np.diag(
            np.concatenate([np.ones(self.slopes.shape[1]), of_others])[self.layout.order]
        )

    def _summed(self, own: np.ndarray, mixed: np.ndarray, among_others: np.ndarray) -> np.ndarray:
        """A matrix over the shared sites, from second derivatives in log sizes and the others."""
        solver = self.slopes.T @ np.hstack([own[:, None] * self.slopes, mixed.T])
        lower = np.hstack([solver[:, self.slopes.shape[1] :].T, among_others])
        return np.vstack([solver, lower])[self.layout.order][:, self.layout.order]
