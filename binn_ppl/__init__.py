"""Learn the growth law g in du/dt = u g(u), and the noise law, from noisy growth curves."""

import sys
from typing import TYPE_CHECKING

from binn_ppl.lazy import on_first_use

if TYPE_CHECKING:
    from binn_ppl import datasets as datasets
    from binn_ppl import laws as laws
    from binn_ppl import noise as noise
    from binn_ppl.analysis.fits.classical import LawComparison as LawComparison
    from binn_ppl.api.loading import load as load
    from binn_ppl.api.many import fit_groups as fit_groups
    from binn_ppl.api.single import fit as fit
    from binn_ppl.api.single import initial_params as initial_params
    from binn_ppl.api.single import model_args as model_args
    from binn_ppl.data.growth import GrowthData as GrowthData
    from binn_ppl.errors import FitError as FitError
    from binn_ppl.errors import FitWarning as FitWarning
    from binn_ppl.errors import InputError as InputError
    from binn_ppl.models.binn import model as model
    from binn_ppl.models.equations.system import System as System
    from binn_ppl.models.equations.terms import Random as Random
    from binn_ppl.models.equations.terms import Separate as Separate
    from binn_ppl.models.equations.terms import Unknown as Unknown
    from binn_ppl.models.settings import Settings as Settings
    from binn_ppl.reading.read import read as read
    from binn_ppl.results.comparison import Comparison as Comparison
    from binn_ppl.results.doses import DoseResponse as DoseResponse
    from binn_ppl.results.fit import Fit as Fit
    from binn_ppl.results.groups import GroupFits as GroupFits
    from binn_ppl.results.spatial_fit import SpatialFit as SpatialFit
    from binn_ppl.results.system_fit import SystemFit as SystemFit

if "numpyro" in sys.modules:
    from binn_ppl import _import_order  # noqa: F401

__version__ = "0.3.0"
# JAX takes seconds to import, and reading a file or showing the help needs none of it.
_HOMES = {
    "Comparison": "results.comparison",
    "DoseResponse": "results.doses",
    "Fit": "results.fit",
    "FitError": "errors",
    "FitWarning": "errors",
    "GroupFits": "results.groups",
    "GrowthData": "data.growth",
    "InputError": "errors",
    "LawComparison": "analysis.fits.classical",
    "Random": "models.equations.terms",
    "Separate": "models.equations.terms",
    "Settings": "models.settings",
    "SpatialFit": "results.spatial_fit",
    "System": "models.equations.system",
    "SystemFit": "results.system_fit",
    "Unknown": "models.equations.terms",
    "datasets": "datasets",
    "fit": "api.single",
    "fit_groups": "api.many",
    "initial_params": "api.single",
    "laws": "laws",
    "load": "api.loading",
    "model": "models.binn",
    "model_args": "api.single",
    "noise": "noise",
    "read": "reading.read",
}
__all__ = list(_HOMES)
__getattr__ = on_first_use(__name__, _HOMES)


def __dir__() -> list[str]:
    return [*globals().keys() - _HOMES.keys(), *_HOMES]
