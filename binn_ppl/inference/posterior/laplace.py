"""The Laplace approximation: draws from a Gaussian about the MAP, with the tails of a t."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtri

from binn_ppl.compiling import small_matrices
from binn_ppl.inference import corrections
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.mode.schur import Root
from binn_ppl.inference.mode.search import Mode
from binn_ppl.inference.mode.spreads import spreads_of
from binn_ppl.inference.sites import flatten, site_positions, unflatten
from binn_ppl.models.assembly import assemble
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.likelihood import known_noise
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings
from binn_ppl.models.systems.constants import constant_site

# The statistics that hold the members of a `Root`.
ROOT = ("root", "root_own", "root_coupling")


def standard_draws(generator: np.random.Generator, count: int, size: int) -> np.ndarray:
    """Standard Normal vectors, with exactly that mean and covariance if they are many enough.

    Otherwise one seed's luck would narrow or widen the same interval in every fit.
    """
    return _evened(generator.standard_normal((count, size)))


def _evened(draws: np.ndarray) -> np.ndarray:
    count, size = draws.shape
    if count < 3 * size:
        return draws
    draws -= draws.mean(axis=0)
    return solve_triangular(np.linalg.cholesky(draws.T @ draws / count), draws.T, lower=True).T


def lasting_normals(seed: list[int], shape: tuple[int, ...]) -> np.ndarray:
    """Standard Normal draws that are the same in every version of NumPy."""
    return _normals_of(np.random.PCG64(seed).random_raw(shape))


def _normals_of(bits: np.ndarray) -> np.ndarray:
    """Saved fits depend on their draws never changing. NumPy promises that only of raw bits."""
    return ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52)


@lru_cache(maxsize=8)
def _lasting_draws(seed: int, count: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """`standard_draws`, and an even spread of shares."""
    bits = np.random.PCG64(seed).random_raw((count, size + 1))
    shares = (np.argsort(bits[:, 0] >> np.uint64(12), kind="stable") + 0.5) / count
    return _evened(_normals_of(bits[:, 1:])), shares


def standard_rows(root: Root, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """The standard Normal vectors of a fit's draws, and an even spread of shares."""
    standard, shares = _lasting_draws(settings.seed, settings.draws, len(root.corner))
    own = lasting_normals([settings.seed, 5], (settings.draws, root.size - len(root.corner)))
    return np.hstack([standard, own]), shares


class LaplaceDraws(Mapping[str, np.ndarray]):
    """The draws that a mode and the ``stats`` of `laplace` stand for, made when they are needed."""

    def __init__(
        self, mode: Params, stats: Mapping[str, np.ndarray], inputs: Inputs, settings: Settings
    ) -> None:
        self._mode, self._stats, self._inputs, self._settings = mode, stats, inputs, settings
        self._drawn: Params | None = None

    def __getitem__(self, name: str) -> np.ndarray:
        drawn = self._drawn = self._drawn or self._draw()
        return drawn[name]

    def __contains__(self, name: object) -> bool:
        return name in self._mode

    def __iter__(self) -> Iterator[str]:
        return iter(site_positions(self._mode))

    def __len__(self) -> int:
        return len(self._mode)

    def _draw(self) -> Params:
        stats, root = self._stats, Root(*map(self._stats.get, ROOT))
        with small_matrices():
            standard, shares = standard_rows(root, self._settings)
            # All other sites keep pace with a constant that moves to its true quantile.
            for at, true in zip(
                stats.get("constants", ()), stats.get("quantiles", ()), strict=True
            ):
                way = root.corner[at] / np.linalg.norm(root.corner[at])
                score = standard[:, : len(way)] @ way
                rank = ndtri((score.argsort().argsort() + 0.5) / len(score))
                move = np.interp(rank, corrections.SCORES, true) - score
                standard[:, : len(way)] += np.outer(move, way)
            changes = root.deviations(standard)
        scales = corrections.t_scales(float(stats["degrees"]), shares)
        at, stretched = np.flatnonzero(stats["shapes_curve"]), changes * scales[:, None]
        if (share := stats.get("prior_share")) is not None:
            shared = corrections.under_other_noise(standard[:, : len(share)], scales, share)
            own = standard[:, len(share) :] * scales[:, None]
            stretched = root.deviations(np.hstack([shared, own]))
        changes[:, at] = stretched[:, at]
        if "to_the_mode" in stats:
            changes = corrections.half_shifted(changes, stats["to_the_mode"])
        draws = unflatten(flatten(self._mode) + changes, self._mode)
        if (system := self._settings.system) is not None and system.random:
            given = self._mode, stats["spreads"], self._inputs, system
            draws = corrections.with_uncertain_variation(draws, *given)
        return draws


def laplace(mode: Mode, stats: Mapping[str, np.ndarray]) -> Estimate:
    """Draws of all sites around the mode. With variation, ``stats`` hold draws of the spreads."""
    point, settings = mode.point, mode.point.objective.settings
    parts, where, root = (
        assemble(settings),
        site_positions(mode.params),
        point.curvature.root,
    )
    corner = root.corner.copy()
    shapes_curve = np.zeros(len(corner))
    spare = 1 - point.followed[np.asarray(required(mode.inputs.mask))]
    degrees = corrections.degrees_of_freedom(spare, len(noise := parts.noise.priors(mode.inputs)))
    degrees = np.inf if known_noise(mode.inputs, settings).all() else degrees
    for name in parts.curve_sites(mode.inputs):
        shapes_curve[where[name]] = 1
    if settings.system is not None:
        stats = {**stats, **_of_the_priors(mode, corner, shapes_curve)}
        shapes_curve = np.pad(shapes_curve, (0, root.size - len(corner)), constant_values=1)
    # The series' own effects take more of the information on sigma than a law does.
    left = spare**2 if spreads_of(point) else spare
    for rows in (where[name] for name in noise):
        sds = np.linalg.norm(corner[rows], axis=1), point.curvature.precision[rows] ** -0.5
        corner[rows] *= corrections.noise_widening(left, *sds)[:, None]
    stats = {
        **stats,
        **{name: x for name, x in zip(ROOT, (corner, *root[1:]), strict=True) if x is not None},
        "shapes_curve": shapes_curve,
        "degrees": np.array(degrees),
        "decrement": np.array(point.decrement),
        "leverage": point.followed,
    }
    draws, history = (
        LaplaceDraws(mode.params, stats, mode.inputs, settings),
        np.array([mode.losses]),
    )
    return Estimate(mode.inputs, draws, mode.params, {"loss": history}, stats, mode.problems)


def _of_the_priors(mode: Mode, corner: np.ndarray, shapes_curve: np.ndarray) -> Params:
    """What a system's draws need to keep to its priors, where the data say little."""
    where, precision = site_positions(mode.params), mode.point.curvature.precision
    weighed, centre = corner * np.sqrt(shapes_curve * precision)[:, None], flatten(mode.params)
    quantiles = {
        at: corrections.quantiles_of(
            *corrections.with_its_prior(
                prior, centre[at], np.linalg.norm(corner[at]), precision[at]
            )
        )
        for name, prior in required(mode.point.objective.settings.system).learned.items()
        for at in where[constant_site(name)]
    }
    own = {"constants": np.array(list(quantiles)), "quantiles": np.array(list(quantiles.values()))}
    return {"prior_share": weighed.T @ weighed} | (own if quantiles else {})
