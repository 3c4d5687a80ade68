"""Learn the growth law g in du/dt = u g(u), and the noise law, from noisy growth curves."""

from importlib.metadata import version

from binn_ppl import _import_order, datasets, laws, noise  # noqa: F401
from binn_ppl.analysis.comparison import LawComparison
from binn_ppl.api.loading import load
from binn_ppl.api.many import fit_groups
from binn_ppl.api.single import fit, initial_params, model_args
from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import FitError, FitWarning, InputError
from binn_ppl.models.binn import model
from binn_ppl.models.settings import Settings
from binn_ppl.models.system import System, Unknown
from binn_ppl.reading.read import read
from binn_ppl.results.comparison import Comparison
from binn_ppl.results.doses import DoseResponse
from binn_ppl.results.fit import Fit
from binn_ppl.results.groups import GroupFits
from binn_ppl.results.system_fit import SystemFit

__version__ = version("binn-ppl")
__all__ = [
    "Comparison",
    "DoseResponse",
    "Fit",
    "FitError",
    "FitWarning",
    "GroupFits",
    "GrowthData",
    "InputError",
    "LawComparison",
    "Settings",
    "System",
    "SystemFit",
    "Unknown",
    "datasets",
    "fit",
    "fit_groups",
    "initial_params",
    "laws",
    "load",
    "model",
    "model_args",
    "noise",
    "read",
]
