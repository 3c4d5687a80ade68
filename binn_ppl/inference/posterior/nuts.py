"""The reference posterior: NUTS on the whitened model, one chain to a core."""

import threading
from typing import Any

import jax
import numpy as np
from jax import Array
from numpyro.diagnostics import split_gelman_rubin
from numpyro.infer import NUTS
from numpyro.infer.util import log_density

from binn_ppl.compiling import LONG_RUNNING, compiled
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.posterior.whitening import SITE, Whitening, whitened_model
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.settings import Settings
from binn_ppl.progress import on_all_cores, progress_bar

_STEPS_PER_CALL = 10
_LARGEST_R_HAT, _MOST_DIVERGENT = 1.02, 0.01
SAMPLE_STATS = ("diverging", "energy", "lp", "n_steps", "acceptance_rate", "step_size")


def _kernel(
    start: Array, seed: Any, whitening: Whitening, inputs: Inputs, settings: Settings
) -> tuple[NUTS, Any]:
    def potential(whitened: Array) -> Array:
        return -log_density(whitened_model, (whitening, inputs, settings), {}, {SITE: whitened})[0]

    kernel = NUTS(potential_fn=potential, step_size=0.2, target_accept_prob=settings.target_accept)
    return kernel, kernel.init(jax.random.key(seed), settings.warmup, start)


@compiled()
def _init(
    start: Array, seed: Any, whitening: Whitening, inputs: Inputs, *, settings: Settings
) -> Any:
    return _kernel(start, seed, whitening, inputs, settings)[1]


@compiled(LONG_RUNNING)
def _advance(state: Any, whitening: Whitening, inputs: Inputs, *, settings: Settings) -> Any:
    kernel = _kernel(state.z, 0, whitening, inputs, settings)[0]

    def step(state: Any, _: None) -> tuple[Any, tuple[Array, ...]]:
        s = kernel.sample(state, (), {})
        stats = s.diverging, s.energy, -s.potential_energy, s.num_steps, s.accept_prob
        return s, (s.z, *stats, s.adapt_state.step_size)

    return jax.lax.scan(step, state, length=_STEPS_PER_CALL)


def fit_nuts(
    whitening: Whitening, inputs: Inputs, settings: Settings, progress: bool | None
) -> Estimate:
    """Sample ``chains`` chains from scattered starts, and say if they did not mix."""
    shared, total = settings.for_posterior().for_compiling(), settings.warmup + settings.draws

    def run_chain(seed: np.random.SeedSequence, stop: threading.Event) -> list[np.ndarray]:
        generator, chunks = np.random.default_rng(seed), []
        with jax.enable_x64(settings.precision == "float64"):
            start = generator.standard_normal(whitening.size)
            state = _init(start, generator.integers(2**31), whitening, inputs, settings=shared)
            for done in range(0, total, _STEPS_PER_CALL):
                state, recent = _advance(state, whitening, inputs, settings=shared)
                chunks.append(jax.device_get(recent))
                bar.update(min(_STEPS_PER_CALL, total - done))
                if stop.is_set():
                    break
        return [
            np.concatenate(field)[settings.warmup : total] for field in zip(*chunks, strict=True)
        ]

    seeds = np.random.SeedSequence(settings.seed).spawn(settings.chains)
    with progress_bar(settings.chains * total, "NUTS", "step", progress) as bar:
        chains = on_all_cores(run_chain, seeds)
    positions, *recorded = (np.stack(field) for field in zip(*chains, strict=True))
    stats = dict(zip(SAMPLE_STATS, recorded, strict=True))
    stats, problems = judged(positions, stats)
    draws = whitening.sites(positions.reshape(-1, whitening.size))
    return Estimate(inputs, draws, None, {"negative_log_density": -stats["lp"]}, stats, problems)


def judged(positions: np.ndarray, stats: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """The statistics with the largest R-hat; and what is wrong with chains of these positions."""
    with np.errstate(invalid="ignore", divide="ignore"):
        r_hat = np.nan_to_num(split_gelman_rubin(positions), nan=np.inf, posinf=np.inf)
    stats = stats | {"r_hat": r_hat.max()}
    problems = {}
    if stats["r_hat"] > _LARGEST_R_HAT:
        problems["no_convergence"] = (
            f"No convergence: the chains disagree (R-hat {stats['r_hat']:.3f}). "
            "Raise warmup and draws."
        )
    if (share := stats["diverging"].mean()) > _MOST_DIVERGENT:
        problems["divergences"] = (
            f"{share:.0%} of NUTS transitions diverged, so it may miss part of the posterior. "
            "Raise target_accept."
        )
    return stats, problems
