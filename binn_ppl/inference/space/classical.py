"""Fisher-KPP and porous Fisher, as the default's laws with most of their weights held at zero."""

import numpy as np

from binn_ppl.inference.mode.evidence import Relearned
from binn_ppl.inference.mode.objective import Linearisation, Objective
from binn_ppl.inference.mode.search import Mode
from binn_ppl.inference.space.replicates import relearn_replicates
from binn_ppl.inference.space.search import near_the_mode, settled
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import required
from binn_ppl.models.settings import Settings
from binn_ppl.models.space.laws import CONSTANT, LINEAR, POWER, WEIGHTS
from binn_ppl.models.space.preparation import DELAY, NO_DELAY

# The power of u in D, and whether there is a delay.
LAWS = {
    "fisher_kpp": (0, False),
    "porous_fisher": (1, False),
    "fisher_kpp_with_delay": (0, True),
    "porous_fisher_with_delay": (1, True),
}
_HELD = 1e-6


def _relearn(point: Linearisation) -> Relearned:
    return relearn_replicates(point, Relearned(point.inputs, point.params))


def fit_classical(name: str, inputs: Inputs, settings: Settings) -> Mode:
    """From a start of its own: the learned laws' may hold no cells where this one needs some."""
    (power, delayed), space, each = LAWS[name], required(inputs.space), np.arange(WEIGHTS)
    classical = space._replace(
        g_scale=np.where(each <= LINEAR, space.g_scale, _HELD),
        d_scale=np.where(each == CONSTANT, space.d_scale, _HELD),
        d_mean=np.where(each == POWER, power, space.d_mean),
    )
    inputs = inputs._replace(space=classical, lag=DELAY if delayed else NO_DELAY)
    return settled(Objective(inputs, settings), near_the_mode(inputs, settings), _relearn)
