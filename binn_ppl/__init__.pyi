from . import datasets as datasets
from . import laws as laws
from . import noise as noise
from .analysis.fits.classical import LawComparison as LawComparison
from .api.loading import load as load
from .api.many import fit_groups as fit_groups
from .api.single import fit as fit
from .api.single import initial_params as initial_params
from .api.single import model_args as model_args
from .data.growth import GrowthData as GrowthData
from .errors import FitError as FitError
from .errors import FitWarning as FitWarning
from .errors import InputError as InputError
from .models.binn import model as model
from .models.equations.system import System as System
from .models.equations.terms import Random as Random
from .models.equations.terms import Separate as Separate
from .models.equations.terms import Unknown as Unknown
from .models.settings import Settings as Settings
from .reading.read import read as read
from .results.comparison import Comparison as Comparison
from .results.doses import DoseResponse as DoseResponse
from .results.fit import Fit as Fit
from .results.groups import GroupFits as GroupFits
from .results.spatial_fit import SpatialFit as SpatialFit
from .results.system_fit import SystemFit as SystemFit

__version__: str
