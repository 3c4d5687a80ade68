"""From the contents of an old file to a fit of growth or of profiles."""

from typing import Any

from binn_ppl.data.growth import GrowthData
from binn_ppl.export.legacy.curves import OldCurves
from binn_ppl.export.legacy.draws import laplace_draws
from binn_ppl.export.legacy.equations import TERMS
from binn_ppl.export.legacy.fit import OldGrowth
from binn_ppl.export.legacy.profiles import OldProfiles
from binn_ppl.export.sections import Arrays, estimate_from, section
from binn_ppl.models.preprocessing.scaling import Scaling
from binn_ppl.models.settings import Settings

_RIVAL, _GONE = "rival_", ("lag.", "inputs.culture", "instrument.alpha")


def old_growth(
    data: GrowthData, settings: Settings, arrays: Arrays, details: dict[str, Any]
) -> OldGrowth:
    terms = {name: own for name in TERMS if (own := section(arrays, name))}
    if "process" in terms:
        terms["process"]["culture"] = arrays["inputs.culture"]
    shared = {k: x for k, x in arrays.items() if not k.startswith(_GONE)}
    estimate = estimate_from(shared, details["problems"], settings)
    if estimate.mode and "root" in estimate.stats:
        draws = laplace_draws(estimate.mode, estimate.stats, terms.get("population"), settings)
        estimate = estimate._replace(draws=draws)
    other = {k.removeprefix(_RIVAL): x for k, x in arrays.items() if k.startswith(_RIVAL)}
    rival = old_growth(data, settings, other, details) if other else None
    curves = OldCurves(estimate, settings, Scaling(**details["scaling"]), terms)
    return OldGrowth(data, curves, details["flags"], rival)


def old_profiles(
    data: GrowthData, settings: Settings, arrays: Arrays, details: dict[str, Any]
) -> OldProfiles:
    estimate = estimate_from(arrays, details["problems"], settings)
    return OldProfiles(data, settings, Scaling(**details["scaling"]), estimate, details["flags"])
