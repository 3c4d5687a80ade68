"""Fitting one data set, and loading a saved fit."""

import warnings
from typing import Any

import numpy as np

from binn_ppl.api.checkpoints import keep, restore
from binn_ppl.data.growth import GrowthData
from binn_ppl.data.split import split
from binn_ppl.errors import FitWarning
from binn_ppl.files import PathLike
from binn_ppl.inference.compiling import small_matrices
from binn_ppl.inference.ensemble import fit_ensemble
from binn_ppl.inference.laplace import find_mode, laplace
from binn_ppl.inference.nuts import fit_nuts
from binn_ppl.inference.objective import Estimate
from binn_ppl.inference.variational import fit_autonormal
from binn_ppl.inference.whitening import Whitening
from binn_ppl.model.binn import prepare
from binn_ppl.model.inputs import Inputs, check_fittable, pad
from binn_ppl.model.noise import NoiseDistribution, NoiseScale
from binn_ppl.model.settings import Settings
from binn_ppl.results import storage
from binn_ppl.results.fit import Fit


def fit(
    data: GrowthData,
    *,
    preset: str = "auto",
    guide: str = "delta",
    seed: int = 0,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
    **settings: Any,
) -> Fit:
    """Learn the growth law and the noise law of ``data``.

    Parameters
    ----------
    data
        From `read`, or built with `GrowthData`.
    preset
        ``"auto"`` needs no tuning. ``"paper"`` is Crossley & Baker's protocol, exactly.
    guide
        ``"delta"`` for the MAP, ``"normal"`` for AutoNormal, or ``"nuts"``.
    seed
        One seed gives one result.
    progress
        Whether long fits show a bar. By default they do in a terminal or a notebook.
    checkpoint
        A folder in which the fit is kept, and from which the same call later takes it.
    **settings
        Any field of `Settings`, such as ``noise="additive"`` or ``start="per_series"``.

    Warns
    -----
    FitWarning
        For each of `Fit.warnings`.
    """
    chosen = Settings.of(preset, guide=guide, seed=seed, **settings)
    result = fit_quietly(data, chosen, progress, checkpoint)
    for sentence in result.warnings:
        warnings.warn(sentence, FitWarning, stacklevel=2)
    return result


def load(
    path: PathLike,
    *,
    noise: NoiseScale | None = None,
    distribution: NoiseDistribution | None = None,
) -> Fit:
    """Open a fit written by `Fit.save`. A noise model of your own must be given again."""
    return Fit(*storage.read(path, {"noise": noise, "distribution": distribution}))


def model_args(
    data: GrowthData, *, preset: str = "auto", **settings: Any
) -> tuple[Inputs, Settings]:
    """The arguments of `model` for ``data``, without fitting. See also `Fit.model_args`."""
    chosen = Settings.of(preset, **settings)
    return prepare(data, chosen)[0], chosen


def fit_quietly(
    data: GrowthData, settings: Settings, progress: bool | None, checkpoint: PathLike | None
) -> Fit:
    """`fit`, with settled settings and without raising the warnings."""
    check_fittable(data, settings)
    if checkpoint is not None and (kept := restore(checkpoint, data, settings)) is not None:
        return kept
    inputs, scaling = prepare(data, settings)
    with small_matrices():
        result = Fit(data, settings, scaling, _infer(data, inputs, settings, progress))
    if checkpoint is not None:
        keep(checkpoint, result)
    return result


def _infer(data: GrowthData, inputs: Inputs, settings: Settings, progress: bool | None) -> Estimate:
    if settings.solved:
        mode = find_mode(pad(inputs), settings)
        found = laplace(mode, settings)
    else:
        seed = settings.seed if settings.split_seed is None else settings.split_seed
        roles = split(data, settings.train_fraction, settings.validation_fraction, seed)
        found = fit_ensemble(inputs, roles, settings, progress)
    if settings.guide == "delta":
        return found

    if settings.solved:
        whitening = Whitening.at_mode(mode)
    else:
        best = found.stats["best_loss"].argmin()
        whitening = Whitening.around({name: np.asarray(v[best]) for name, v in found.draws.items()})
    sample = fit_autonormal if settings.guide == "normal" else fit_nuts
    # A posterior integrates over the weights itself, and needs no leverage to stand in for that.
    posterior = sample(
        whitening, found.inputs._replace(leverage=None, reference_sd=None), settings, progress
    )
    kept = {"leverage": found.stats["leverage"]} if settings.solved else {}
    return posterior._replace(
        stats=kept | posterior.stats, problems=found.problems | posterior.problems
    )
