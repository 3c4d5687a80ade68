"""The Laplace approximation: draws from a Gaussian about the MAP, with the tails of a t."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtri, ndtri

from binn_ppl.compiling import small_matrices
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.evidence import CURVE_SITES
from binn_ppl.inference.jackknife import widening
from binn_ppl.inference.mode import Mode
from binn_ppl.inference.objective import flatten, site_positions, unflatten
from binn_ppl.models import variation
from binn_ppl.models.assembly import assemble
from binn_ppl.models.part import Params, Priors, required, unrepeated
from binn_ppl.models.settings import Settings

_FEWEST_DEGREES, _MOST_WIDENING = 2.5, 2.0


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


@lru_cache(maxsize=8)
def _lasting_draws(seed: int, count: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """`standard_draws`, and an even spread of shares. Saved fits depend on these never changing.

    NumPy promises that only of its raw bits.
    """
    bits = np.random.PCG64(seed).random_raw((count, size + 1)) >> np.uint64(12)
    shares = (np.argsort(bits[:, 0], kind="stable") + 0.5) / count
    return _evened(ndtri((bits[:, 1:] + 0.5) / 2**52)), shares


class FactoredDraws(Mapping[str, np.ndarray]):
    """The draws that a mode and the ``stats`` of `factor` stand for, made when they are needed.

    They take over ten times the memory of the factor, which adds up over many plates.
    """

    def __init__(self, mode: Params, stats: Mapping[str, np.ndarray], settings: Settings) -> None:
        self._mode, self._stats, self._settings = mode, stats, settings
        self._drawn: Params | None = None

    def __getitem__(self, name: str) -> np.ndarray:
        drawn = self._drawn = self._drawn or self._draw()
        return drawn[name]

    def __iter__(self) -> Iterator[str]:
        return iter(site_positions(self._mode))

    def __len__(self) -> int:
        return len(self._mode)

    def forget(self) -> None:
        """Let go of the draws. The same ones are made again on demand."""
        self._drawn = None

    def _draw(self) -> Params:
        stats, settings, root = self._stats, self._settings, self._stats["root"]
        with small_matrices():
            standard, shares = _lasting_draws(settings.seed, settings.draws, len(root))
            changes = standard @ root.T
        scales = _t_scales(float(stats["degrees"]), shares)
        changes[:, stats["shapes_curve"] > 0] *= scales[:, None]
        return unflatten(flatten(self._mode) + changes, self._mode)


def factor(
    mode: Params, root: np.ndarray, spare: np.ndarray, noise: Priors, curve_sites: list[str]
) -> dict[str, np.ndarray]:
    """A ``root`` of the covariance, with the doubt about the noise that ``spare`` leaves.

    ``spare`` is the share of each point's noise that the curve does not follow. A Gaussian takes
    sigma as known, and as estimated from every point. With few points, neither is so.
    """
    where, root, shapes_curve = site_positions(mode), root.copy(), np.zeros(len(root))
    for name in curve_sites:
        shapes_curve[where[name]] = 1
    for name, prior in noise.items():
        sd = np.linalg.norm(root[where[name]], axis=1)
        root[where[name]] *= _noise_widening(prior, sd, float(spare.mean()))[:, None]
    return {"root": root, "shapes_curve": shapes_curve, "degrees": _degrees(spare, noise)}


def _degrees(spare: np.ndarray, noise: Priors) -> np.ndarray:
    # The law's roughness was estimated too.
    return np.maximum(spare.sum() - len(noise) - 1, np.array(_FEWEST_DEGREES))


def _t_scales(degrees: float, shares: np.ndarray) -> np.ndarray:
    return np.sqrt(degrees / chdtri(degrees, 1 - shares))


def _noise_widening(prior: object, sd: np.ndarray, information_left: float) -> np.ndarray:
    """No further than the prior allows."""
    widest = np.sqrt(np.ravel(unrepeated(prior).variance)) / sd  # type: ignore[arg-type]
    return np.clip(widest, 1, min(information_left**-0.5, _MOST_WIDENING))


def laplace(mode: Mode, settings: Settings) -> Estimate:
    """Draws of all sites, noise parameters included, around the MAP."""
    point, params, inputs = mode.minimum.point, mode.params, mode.target.inputs
    stats = {"decrement": np.array(point.decrement), "leverage": point.curvature.leverage}
    spare = 1 - stats["leverage"][np.asarray(required(inputs.mask))]
    noise = assemble(settings).noise.priors(inputs)
    draws: Mapping[str, np.ndarray]
    if inputs.population is not None:
        draws = _with_variation(mode, settings, spare, noise)
    elif settings.plain:
        standard = standard_draws(
            np.random.default_rng(settings.seed), settings.draws, len(mode.hessian.corner)
        )
        draws = unflatten(flatten(params) + mode.hessian.root.deviations(standard), params)
    else:
        curve_sites = [name for name in CURVE_SITES if name in params]
        stats |= factor(params, mode.hessian.root.corner, spare, noise, curve_sites)
        draws = FactoredDraws(params, stats, settings)
    return Estimate(inputs, draws, params, {"loss": mode.losses[None]}, stats, mode.problems)


def _with_variation(mode: Mode, settings: Settings, spare: np.ndarray, noise: Priors) -> Params:
    params, count = mode.params, settings.draws
    generator, shared = np.random.default_rng(settings.seed), len(mode.hessian.corner)
    where = site_positions(mode.minimum.params)
    kept = np.concatenate([where[name] for name in sorted(params) if name != variation.SITE])
    wider = widening(mode.minimum.point.curvature, mode.hessian, kept, mode.target.inputs)
    standard = standard_draws(generator, count, shared) @ wider
    own = generator.standard_normal((count, len(flatten(params)) - shared))
    changes = unflatten(mode.hessian.root.deviations(np.hstack([standard, own])), params)
    shares = generator.permutation((np.arange(count) + 0.5) / count)
    scales = _t_scales(float(_degrees(spare, noise)), shares)
    for name, change in changes.items():
        if name in CURVE_SITES:
            change *= scales.reshape(-1, *[1] * (change.ndim - 1))
        elif name in noise:
            # The series' own effects take more of the information on sigma than a law does.
            sd = np.ravel(change.std(axis=0))
            change *= _noise_widening(noise[name], sd, np.mean(spare**2)).reshape(change.shape[1:])
    return {name: params[name] + change for name, change in changes.items()}
