"""A paragraph for the methods of a paper, which says what was done in this fit and no more."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from binn_ppl.analysis.fits.fitted import Fitted
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.plates.groups import FittedGroups
from binn_ppl.export.container import package_version
from binn_ppl.export.storage import describe
from binn_ppl.models.settings import Settings

_NOISES = {
    "power": "a power of the level",
    "additive": "constant",
    "multiplicative": "proportional to the level",
    "power_floor": "a power of the level above a floor",
    "neural": "a free function of the level",
}
_INTERVALS = {
    "delta": "Laplace's approximation to the posterior",
    "normal": "a variational approximation to the posterior",
    "sampled": "posterior samples drawn by sequential Monte Carlo",
    "nuts": "posterior samples drawn by the No-U-Turn sampler",
}


def of_fit(fit: Fitted) -> str:
    """For one fit of any kind."""
    return _paragraph([fit], [])


def of_groups(experiment: FittedGroups) -> str:
    """For many fits, or nothing if all failed."""
    if not (fits := experiment.grown or list(experiment.fits.values())):
        return ""
    alone = all(len(fit.data.series_names) == 1 for fit in fits)
    design = ["Each curve was fitted alone." if alone else "Replicates were fitted together."]
    if experiment.shared:
        wells = sum(medium["wells"] for medium in experiment.shared)
        design.append(f"The background was estimated jointly from {wells} wells.")
    return _paragraph(fits, design)


def _paragraph(fits: Sequence[Fitted], design: list[str]) -> str:
    settings = fits[0].settings
    version = fits[0].version or package_version()
    method = "sampled" if "sampled" in fits[0].estimate.stats else settings.guide
    sentences = [
        f"Data were analysed with binn_ppl {version} ({_choices(settings)}), which builds on the "
        "likelihood-based biologically-informed neural network of Crossley and Baker.",
        _equation(settings),
        *design,
        *_noise(settings),
        *_parts(fits),
        "Intervals show the spread of the ensemble's members, and are not confidence intervals."
        if settings.ensemble
        else f"Intervals hold 95% of {_INTERVALS[method]}.",
    ]
    return " ".join(sentences)


def _choices(settings: Settings) -> str:
    """The preset, the seed, and whatever differs from the preset."""
    given = {"system": settings.system, "geometry": settings.geometry}
    own, usual = describe(settings), describe(Settings.of(settings.preset, **given))
    names = [x.name for x in fields(settings) if own[x.name] != usual[x.name]]
    shown = dict.fromkeys(["preset", "seed", *names])
    known = {"quantity_priors": own["quantity_priors"], "network": "of the user's own"}
    known["constraints"] = " and ".join(getattr(x, "name", x) for x in settings.constraints)
    return ", ".join(f"{name} {known.get(name, getattr(settings, name))}" for name in shown)


def _equation(settings: Settings) -> str:
    if settings.system is not None:
        return "The stated differential equations were fitted to all readings together."
    if settings.geometry is not None:
        return (
            "Diffusivity and per-capita growth rate were estimated as smooth functions of density, "
            f"in a reaction-diffusion equation with {settings.geometry} geometry and no flux at "
            "the ends."
        )
    return (
        "The per-capita growth rate was estimated as a smooth function of population size, with no "
        "formula assumed."
    )


def _noise(settings: Settings) -> list[str]:
    if not settings.noise_parts:
        return ["The fit minimised the mean squared error."]
    if settings.of_counts:
        return ["Readings were modelled as counts."]
    form = _NOISES.get(describe(settings)["noise"].get("name"), "a function that we supplied")
    return [f"The size of the measurement noise was taken to be {form}, and was estimated too."]


def _parts(fits: Sequence[Any]) -> list[str]:
    if not (isinstance(fits[0], FittedGrowth) and fits[0].settings.solved):
        return []
    counts = {
        "a decline": sum(fit.declines for fit in fits),
        "differences between replicates": sum(fit.curves.varies for fit in fits),
        "random fluctuation of the culture": sum(fit.curves.wanders for fit in fits),
    }
    included = [
        part + f" in {count} of {len(fits)} fits" * (len(fits) > 1)
        for part, count in counts.items()
        if count
    ]
    rate = "The largest growth rate is that of the population above any background."
    return [f"The model included {', and '.join(included)}."] * bool(included) + [rate]
