"""Learning how much the series differ, from the likelihood with every effect integrated out.

Near a fit the model is linear in the effects and the curve's sites, so that integral is Gaussian,
as in Lindstrom and Bates's method for nonlinear mixed models.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from binn_ppl.inference.mode.evidence import NEGLIGIBLE, Relearned
from binn_ppl.inference.mode.objective import Linearisation
from binn_ppl.inference.mode.spreads import Spreads, spreads_of
from binn_ppl.inference.sites import site_positions
from binn_ppl.models.assembly import assemble
from binn_ppl.models.part import required

_SCORING_STEPS, _LONGEST_STEP, _SETTLED = 12, 1.5, 0.02
# Where each spread's posterior is tabulated, in its own SDs from the mode.
_GRID = np.array([-6, -4, -2.7, -1.7, -0.8, 0, 0.8, 1.7, 2.7, 4, 6.5])
_REACH = 2.5
# In the SDs of their priors.
_FARTHEST = -6, 3.5
_BLOCKS_AT_ONCE = 2000


@dataclass(frozen=True)
class Marginal:
    """The log posterior of the spreads, from the curvature at ``point``."""

    point: Linearisation

    @cached_property
    def spreads(self) -> Spreads:
        return required(spreads_of(self.point))

    def log_evidences(self, roots: np.ndarray) -> np.ndarray:
        """For each root of the effects' covariance, up to one constant."""
        each = max(_BLOCKS_AT_ONCE // len(self.spreads.effects), 1)
        pieces = [self._log_evidences(roots[k : k + each]) for k in range(0, len(roots), each)]
        return np.concatenate(pieces)

    def log_posteriors(self, spreads: np.ndarray) -> np.ndarray:
        """For each row of ``spreads``."""
        return self.log_evidences(self.spreads.roots(spreads)) - (spreads**2).sum(axis=1) / 2

    @cached_property
    def peak(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The best spreads by Fisher scoring, their precision, and the log posterior there."""
        spreads = np.array(self.spreads.values)
        height = self.log_posteriors(spreads[None])[0]
        for _ in range(_SCORING_STEPS):
            slope, precision = self._score(spreads)
            step = np.linalg.solve(precision, slope)
            if step @ slope < _SETTLED:
                break
            step *= min(1, _LONGEST_STEP / np.abs(step).max())
            trials = spreads + np.outer([1, 0.5, 0.15], step)
            # The curvature holds only near the effects at which it was taken.
            trials = np.clip(trials, *np.add.outer([-_REACH, _REACH], self.spreads.values))
            trials = np.clip(trials, *_FARTHEST)
            heights = self.log_posteriors(trials)
            if not heights.max() > height:
                break
            spreads, height = trials[heights.argmax()], heights.max()
        return spreads, precision, float(height)

    @property
    def log_total(self) -> float:
        """The log evidence summed over all spreads, on the scale of `log_evidences`."""
        _, precision, height = self.peak
        return height - np.linalg.slogdet(precision)[1] / 2

    @property
    def present_root(self) -> np.ndarray:
        """That of the spreads at ``point``, as the only row of roots."""
        return self.spreads.roots(self.spreads.values[None])

    def draws(self, standard: np.ndarray) -> np.ndarray:
        """Spreads from their posterior, one for each row of standard Normals.

        With few series it is skewed. So each spread follows its own tabulated
        density, taken along the line on which the others keep pace with it.
        """
        spreads, precision, _ = self.peak
        covariance = np.linalg.inv(precision)
        sds = np.sqrt(covariance.diagonal())
        scores = standard @ np.linalg.cholesky(covariance).T / sds
        for column in range(len(sds)):
            trials = spreads + np.outer(_GRID, covariance[column] / sds[column])
            fine = np.linspace(_GRID[0], _GRID[-1], 200)
            # The departure from a Normal is smooth, and so the thing to interpolate.
            departure = self.log_posteriors(trials) + _GRID**2 / 2
            density = np.interp(fine, _GRID, departure) - fine**2 / 2
            shares = np.cumsum(np.exp(density - density.max()))
            scores[:, column] = np.interp(ndtr(scores[:, column]), shares / shares[-1], fine)
        return spreads + scores * sds

    @cached_property
    def _system(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The loss as a quadratic in each series' effects and in a few shared directions.

        The last column of the edges and of the corner is the linear term.
        """
        point, where = self.point, site_positions(self.point.params)
        names = assemble(point.objective.settings).curve_sites(point.inputs)
        rows = np.concatenate([where[name] for name in names])
        amounts, axes = np.linalg.eigh(point.curvature.information[np.ix_(rows, rows)])
        amounts, axes = amounts[told := amounts > NEGLIGIBLE], axes[:, told]
        gradient, own, edge, _, _ = required(point.effects)
        edge = edge[:, :, rows] @ axes
        effects = self.spreads.effects
        linear = np.einsum("nab,nb->na", own, effects) - gradient
        shared = np.einsum("nap,na->p", edge, effects) - point.gradient[rows] @ axes
        corner = np.column_stack([np.diag(amounts + 1), shared])
        return own, np.concatenate([edge, linear[:, :, None]], axis=2), corner

    def _log_evidences(self, roots: np.ndarray) -> np.ndarray:
        own, edges, corner = self._system
        turned = roots.transpose(0, 2, 1)[:, None]
        factors = np.linalg.cholesky(turned @ own @ roots[:, None] + np.eye(own.shape[1]))
        white = _forward_solve(factors, turned @ edges).reshape(len(roots), -1, edges.shape[2])
        taken = white.transpose(0, 2, 1) @ white
        left = corner - taken[:, :-1]
        fit = np.einsum(
            "kp,kp->k", left[:, :, -1], np.linalg.solve(left[:, :, :-1], left[:, :, -1:])[..., 0]
        )
        volume = 2 * np.log(factors.diagonal(axis1=2, axis2=3)).sum(axis=(1, 2))
        return (taken[:, -1, -1] + fit - volume - np.linalg.slogdet(left[:, :, :-1])[1]) / 2

    def _score(self, spreads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of the log posterior in the spreads, and its Fisher information."""
        (own, edges, corner), nudge, prior = self._system, 1e-5, np.eye(len(spreads))
        roots = self.spreads.roots(np.vstack([spreads, spreads + nudge * prior]))
        covariances = roots @ roots.transpose(0, 2, 1)
        changes, root = (covariances[1:] - covariances[0]) / nudge, roots[0]

        posterior = root @ np.linalg.solve(root.T @ own @ root + np.eye(len(root)), root.T[None])
        explained = posterior @ edges
        left = corner - edges.reshape(-1, edges.shape[2]).T[:-1] @ explained.reshape(
            -1, edges.shape[2]
        )
        shared_covariance = np.linalg.inv(left[:, :-1])
        residual = edges - own @ explained
        links = residual[:, :, :-1]
        scores = residual[:, :, -1] - links @ (shared_covariance @ left[:, -1])
        weights = own - own @ posterior @ own - links @ shared_covariance @ links.transpose(0, 2, 1)

        slope = np.einsum("kab,ab->k", changes, scores.T @ scores - weights.sum(axis=0)) / 2
        products = weights[None] @ changes[:, None]
        flat = [x.reshape(len(changes), -1) for x in (products, products.transpose(0, 1, 3, 2))]
        # Rounding can leave the information of very precise data slightly indefinite.
        amounts, axes = np.linalg.eigh(flat[0] @ flat[1].T / 2)
        return slope - spreads, axes * np.maximum(amounts, 0) @ axes.T + prior


def relearn_spreads(point: Linearisation, so_far: Relearned) -> Relearned:
    """``so_far``, with the best spreads for the curvature at ``point``."""
    if (old := spreads_of(point)) is None:
        return so_far
    spreads, precision, _ = (marginal := Marginal(point)).peak
    # A spread that the data hardly know may move by a share of its error, and change nothing.
    change = (spreads - old.values) * np.minimum(np.sqrt(precision.diagonal()) / 4, 1)
    return Relearned(
        *old.applied(so_far.inputs, so_far.params, spreads),
        max(so_far.moved, np.abs(change).max()),
        so_far.log_gain + marginal.log_total - marginal.log_evidences(marginal.present_root)[0],
    )


def _forward_solve(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Many small triangular systems at once, which NumPy has no routine for."""
    solved = np.empty_like(right)
    for row in range(lower.shape[-1]):
        known = lower[..., row : row + 1, :row] @ solved[..., :row, :]
        solved[..., row, :] = (right[..., row, :] - known[..., 0, :]) / lower[..., row, row, None]
    return solved
