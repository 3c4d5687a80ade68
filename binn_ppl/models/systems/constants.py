"""A system's constants: shared by all series, separate by a label, or random between series.

All of them count in the SDs of their prior, on the scale on which that is unbounded. A random one
is the typical value, plus the SD between series times a standard Normal.
"""

from typing import Any

import numpy as np

from binn_ppl.models.equations.system import System
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, Priors, required, standard_normal

# The SD between series is this in the log, within a factor of 13. A constant that has no bounds
# has no log, so it takes this share of its prior's SD.
_VARIATION, _VARIATION_SPREAD = 0.3, 1.3


def constant_site(name: str) -> str:
    return f"constant[{name}]"


def spread_site(name: str) -> str:
    return f"spread[{name}]"


def random_site(name: str) -> str:
    return f"random[{name}]"


def constant_priors(system: System, inputs: Inputs) -> Priors:
    """The user's own."""
    return {
        constant_site(name): prior.expand(required(inputs.levels)[name].shape[1:]).to_event()
        if name in system.separate
        else prior
        for name, prior in system.learned.items()
    }


def variation_priors(system: System, inputs: Inputs) -> Priors:
    """Those of the SD between series, and of each series' place."""
    each = standard_normal(len(required(inputs.states).first))
    spreads = {spread_site(name): standard_normal() for name in system.random}
    return spreads | {random_site(name): each for name in system.random}


def variation(system: System, name: str, site: Any, numbers: Any = np) -> Any:
    """The SD between series at this value of its site, on the constant's unbounded scale."""
    prior = system.learned[name]
    return _VARIATION * (1 if prior.is_bounded else prior.spread) * widening(site, numbers)


def widening(change: Any, numbers: Any = np) -> Any:
    """The factor on the SD between series, when its site changes by this much."""
    return numbers.exp(_VARIATION_SPREAD * change)


def own_constants(system: System, sites: Params, inputs: Inputs, series: Any, numbers: Any) -> Any:
    """The learned constants of one series, along a last axis. Sites may have a leading one."""
    columns = []
    for name, prior in system.learned.items():
        own = numbers.asarray(sites[constant_site(name)])
        if name in system.separate:
            own = own @ numbers.asarray(required(inputs.levels)[name], own.dtype)[series]
        if name in system.random:
            sd = variation(system, name, sites[spread_site(name)], numbers) / prior.spread
            own = own + sd * numbers.asarray(sites[random_site(name)])[..., series]
        columns.append(own)
    return numbers.stack(columns, axis=-1) if columns else numbers.zeros(0)
