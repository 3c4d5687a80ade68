from .names import STUDY_NAMES as STUDY_NAMES
from .run import figure as figure
from .run import reproduce as reproduce
