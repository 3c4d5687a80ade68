"""AutoNormal or NUTS on the culture's model: a run in each stratum, whitened at its mode."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from numpyro import handlers
from numpyro.infer.util import log_density

from binn_ppl.compiling import compiled
from binn_ppl.data import limits
from binn_ppl.inference.culture.draws import Draws, drawn
from binn_ppl.inference.culture.posterior import STRATA, Posterior, stratum
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.mode.schur import Root
from binn_ppl.inference.posterior.autonormal import fit_autonormal
from binn_ppl.inference.posterior.nuts import SAMPLE_STATS, fit_nuts, judged
from binn_ppl.inference.posterior.whitening import Whitening
from binn_ppl.inference.sites import flatten, unflatten
from binn_ppl.models.culture.model import BEYOND, CultureInputs, culture, sites_of
from binn_ppl.models.culture.readings import SHIFT, Readings
from binn_ppl.models.culture.terms import INOCULUM
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings
from binn_ppl.progress import progress_bar

# A stratum is whitened already, so it needs only this share of the warm-up.
_SHARE_OF_THE_WARMUP = 0.3
# No direction is taken to be flatter than this, in the sites' own units.
_LEAST_CURVATURE = 0.01


class Guided(NamedTuple):
    """Draws, with their paths and those paths' steps along (draw, point, column)."""

    draws: Draws
    states: np.ndarray
    steps: np.ndarray


@compiled()
def _curvature(sites: Params, inputs: CultureInputs, *, settings: Settings) -> Array:
    def loss(flat: Array) -> Array:
        return -log_density(culture, (inputs, settings), {}, unflatten(flat, sites))[0]

    flat = flatten(sites, jax.numpy)
    column = jax.linearize(jax.grad(loss), flat)[1]
    return jax.lax.map(column, jax.numpy.eye(len(flat)), batch_size=32)


@compiled()
def _solved(draws: Params, inputs: CultureInputs, *, settings: Settings) -> list[Array]:
    def one(sites: Params) -> list[Array]:
        trace = handlers.trace(handlers.substitute(culture, sites)).get_trace(inputs, settings)
        return [trace[name]["value"] for name in ("coefficients", "path", "ode_misses")]

    return jax.vmap(one)(draws)


def given(posterior: Posterior, sites: Params, inputs: CultureInputs, settings: Settings) -> Guided:
    """From a user's own draws of the model's sites."""
    with jax.enable_x64(True):
        found = _solved(sites, inputs, settings=settings.of_the_noise)
    coefficients, states, steps = map(np.asarray, found)
    inocula = posterior.modes.state.coefficients[:, INOCULUM]
    draws = drawn(posterior, len(coefficients), settings.seed)._replace(
        stratum=np.abs(coefficients[:, [INOCULUM]] - inocula).argmin(axis=1),
        coefficients=coefficients,
        noise=np.column_stack([sites[name] for name in (*Readings(settings).priors, SHIFT)]),
        beyond=sites[BEYOND],
    )
    return Guided(draws, states.astype(np.float32), steps.astype(np.float32))


def guided(
    posterior: Posterior, conditioned: Draws | None, settings: Settings, progress: bool | None
) -> tuple[Guided, Estimate]:
    """Also the runs' history, statistics and problems, as one.

    Any ``conditioned`` draws give the strata's shares, and where each run sets out.
    """
    # Steps of which the data determine less than one in all would only slow a guide down.
    prior, determined = posterior.well.priors.steps, posterior.middle.spreads.determined
    first = posterior.well.points.first[:, None]
    free = np.flatnonzero(prior.scale * (first | (np.append(determined, 1)[prior.spread] >= 1)))
    remedy = "Use guide='delta', process_noise='none', or fewer series."
    limits.enforce(len(free), limits.STEPS_OF_A_GUIDE, "steps of the path for this guide", remedy)
    chains = settings.chains if settings.guide == "nuts" else 1
    order = (conditioned or drawn(posterior, settings.draws, settings.seed)).stratum
    counts = np.maximum(np.bincount(order, minlength=len(STRATA) - 1), 20)
    warmup = max(int(_SHARE_OF_THE_WARMUP * settings.warmup), min(settings.warmup, 20))
    runs, parts = [], []

    def padded(draws: np.ndarray) -> np.ndarray:
        """Each chain is given as many as the largest stratum's, so that they share one program."""
        each = draws.reshape(chains, -1, *draws.shape[1:])
        return np.concatenate(each[:, np.arange(counts.max()) % each.shape[1]])

    with progress_bar(len(STRATA) - 1, settings.band, "stratum", progress) as bar:
        for k in range(len(STRATA) - 1):
            own = replace(settings, draws=int(counts[k]), warmup=warmup, seed=settings.seed + k)
            runs.append(run := in_a_stratum(posterior, conditioned, k, free, own))
            sites = {name: padded(x) for name, x in run.draws.items()}
            with jax.enable_x64(True):
                solved = _solved(sites, run.inputs, settings=settings.of_the_knowledge)
            names = [*Readings(settings).priors, SHIFT]
            parts.append((*solved, np.column_stack([sites[name] for name in names]), sites[BEYOND]))
            bar.update()

    # Within a stratum a chain keeps its order, so that it can still be judged by it.
    place = np.argsort(np.argsort(order, kind="stable")) - np.searchsorted(np.sort(order), order)

    def merged(each: Any) -> np.ndarray:
        each = np.stack([np.reshape(x, (chains, -1, *np.shape(x)[1:])) for x in each], axis=1)
        return np.concatenate(each[:, order, place])

    coefficients, states, steps, noise, beyond = map(merged, zip(*parts, strict=True))
    draws = drawn(posterior, chains * settings.draws, settings.seed)._replace(
        stratum=np.tile(order, chains), coefficients=coefficients, noise=noise, beyond=beyond
    )
    middle = runs[len(runs) // 2]
    middle = middle._replace(problems={k: x for run in runs for k, x in run.problems.items()})
    stats = dict(middle.stats)
    if settings.guide == "nuts":
        stats = {
            k: merged([padded(x.stats[k].ravel()) for x in runs]).reshape(chains, -1)
            for k in SAMPLE_STATS
        }
        unknowns = np.hstack([coefficients[:, posterior.well.priors.coefficients.scale > 0], noise])
        stats, problems = judged(unknowns.reshape(chains, settings.draws, -1), stats)
        middle = middle._replace(history={"negative_log_density": -stats["lp"]}, problems=problems)
    return Guided(draws, states.astype(np.float32), steps.astype(np.float32)), middle._replace(
        stats=stats
    )


def in_a_stratum(
    posterior: Posterior, conditioned: Draws | None, at: int, free: np.ndarray, settings: Settings
) -> Estimate:
    mode, nodes = stratum(posterior.modes, at), stratum(posterior.nodes, [at])
    # A guide integrates over the curve, which is what the restricted likelihood stands in for.
    state = mode.state._replace(leverage=0 * mode.state.leverage)
    inputs: Any = CultureInputs.of(posterior.well, nodes, np.zeros(1), state)
    inputs = inputs._replace(free=free)
    coefficients, noise, beyond = mode.state.coefficients, mode.state.noise, np.zeros(2)
    if conditioned is not None and (own := conditioned.stratum == at).any():
        unknowns = conditioned.coefficients, conditioned.noise, conditioned.beyond
        coefficients, noise, beyond = (x[own].mean(axis=0) for x in unknowns)
    sites = sites_of(coefficients, mode.steps, noise, beyond, inputs, settings)
    with jax.enable_x64(True):
        curvature = np.asarray(_curvature(sites, inputs, settings=settings.of_the_knowledge))
    scale = np.sqrt(np.maximum(np.abs(curvature.diagonal()), 1))
    amounts, axes = np.linalg.eigh(curvature / np.outer(scale, scale))
    least = _LEAST_CURVATURE * np.sum((axes / scale[:, None]) ** 2, axis=0)
    root = axes / scale[:, None] / np.sqrt(np.maximum(np.abs(amounts), least))
    guide = fit_nuts if settings.guide == "nuts" else fit_autonormal
    return guide(Whitening(sites, Root(root)), inputs, settings, False)
