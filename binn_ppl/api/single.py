"""Fitting one data set."""

from dataclasses import replace
from typing import Any

import numpy as np

from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.fits.refitting import fit_growth
from binn_ppl.analysis.fits.space import FittedProfiles
from binn_ppl.analysis.fits.systems import FittedSystem
from binn_ppl.api.checkpoints import keep, restore
from binn_ppl.compiling import small_matrices
from binn_ppl.data.growth import GrowthData, require_growth_data
from binn_ppl.errors import InputError, explains_singular_matrices, warn
from binn_ppl.files import PathLike
from binn_ppl.inference.estimation import estimate
from binn_ppl.inference.mode.start import starting_params
from binn_ppl.models.culture.model import CultureInputs
from binn_ppl.models.equations.system import System
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.preparation import prepare
from binn_ppl.models.settings import Settings
from binn_ppl.results.fit import Fit
from binn_ppl.results.spatial_fit import SpatialFit
from binn_ppl.results.system_fit import SystemFit


def fit(
    data: GrowthData,
    *,
    preset: str = "auto",
    guide: str = "delta",
    seed: int = 0,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
    **settings: Any,
) -> Any:
    """Learn the growth law and the noise law of ``data``.

    Parameters
    ----------
    data
        From `read`, or built with `GrowthData`.
    preset
        ``"auto"`` needs no tuning. ``"paper"`` is Crossley & Baker's protocol, exactly.
    guide
        ``"delta"`` for Laplace's approximation, or under ``paper`` the MAP; ``"normal"`` for
        AutoNormal; or ``"nuts"``.
    seed
        One seed gives one result.
    progress
        Whether long fits show a bar. By default they do in a terminal or a notebook.
    checkpoint
        A folder in which the fit is kept, and from which the same call later takes it.
    **settings
        Any field of `Settings`, such as ``noise="additive"`` or ``start="per_series"``. ``system=``
        takes equations of your own.

    Returns
    -------
    Fit, SystemFit or SpatialFit
        The second if there is a ``system``, or if the data have several states. The third if they
        have positions.

    Warns
    -----
    FitWarning
        For each of `Fit.warnings`.

    References
    ----------
    Crossley and Baker, A likelihood-based framework for simultaneously learning both noise and
    growth dynamics using biologically-informed neural networks.
    Lagergren et al. (2020), PLoS Computational Biology 16, e1008462.

    Examples
    --------
    >>> data = binn_ppl.datasets.synthetic("logistic")
    >>> binn_ppl.fit(data).summary()
    """
    chosen = settings_for(data, preset, guide=guide, seed=seed, **settings)
    result = face_of(fit_quietly(data, chosen, progress, checkpoint))
    for sentence in result.warnings:
        warn(sentence)
    return result


def model_args(data: GrowthData, *, preset: str = "auto", **settings: Any) -> tuple[Any, Settings]:
    """The arguments of `model` for ``data``, without fitting. See also `Fit.model_args`.

    Parameters
    ----------
    data, preset, **settings
        As for `fit`.

    Returns
    -------
    tuple
        The inputs, in the model's units, and the `Settings`.

    Examples
    --------
    >>> inputs, settings = binn_ppl.model_args(data, preset="paper")
    """
    chosen = settings_for(data, preset, **settings)
    return prepare(data, chosen), chosen


def initial_params(inputs: Any, settings: Settings, seed: int = 0) -> dict[str, np.ndarray]:
    """A value for every latent site of `model`, from which to start your own SVI or MCMC.

    Give it to NumPyro's ``init_to_value``. It is where `fit` sets out from: under ``paper``, the
    first member's Glorot weights for this ``seed``; under ``auto``, a logistic curve, for any seed.

    Parameters
    ----------
    inputs, settings
        From `model_args`.
    seed
        One seed gives one result.

    Returns
    -------
    dict
        An array for each site.

    Examples
    --------
    >>> binn_ppl.initial_params(*binn_ppl.model_args(data))
    """
    if not (isinstance(inputs, Inputs | CultureInputs) and isinstance(settings, Settings)):
        raise InputError("Give the model's two arguments: initial_params(*model_args(data)).")
    (member,) = np.random.SeedSequence(replace(settings, seed=seed).seed).spawn(1)
    return starting_params(inputs, settings, np.random.default_rng(member))


def settings_for(data: GrowthData, preset: str, **given: Any) -> Settings:
    """The settings, with log-normal noise by default for values that were read as logarithms."""
    if isinstance(data, GrowthData) and data.position is not None:
        given["geometry"] = given.get("geometry") or "line"
    elif isinstance(data, GrowthData) and len(data.state_names) > 1 and given.get("system") is None:
        given["system"] = System.without_formula(data.state_names)
    chosen = Settings.of(preset, **given)
    require_growth_data(data)
    if data.source.from_logs and chosen.solved and "distribution" not in given:
        return replace(chosen, distribution="lognormal") if data.value.min() > 0 else chosen
    return chosen


@explains_singular_matrices
def fit_quietly(
    data: GrowthData,
    settings: Settings,
    progress: bool | None,
    checkpoint: PathLike | None,
    survey: Any = None,
) -> Any:
    """`fit`, with settled settings and without raising the warnings."""
    if checkpoint is not None and (kept := restore(checkpoint, data, settings)) is not None:
        return kept
    with small_matrices():
        if settings.geometry or settings.system:
            kind = FittedProfiles if settings.geometry else FittedSystem
            result: Any = kind(data, settings, *estimate(data, settings, progress))
        else:
            result = fit_growth(data, settings, progress, survey)
    if checkpoint is not None:
        keep(checkpoint, result)
    return result


def face_of(fitted: Any) -> Fit | SystemFit | SpatialFit:
    """The public object for each kind of fit."""
    if isinstance(fitted, FittedProfiles):
        return SpatialFit(fitted)
    return Fit(fitted) if isinstance(fitted, FittedGrowth) else SystemFit(fitted)
