"""A system's constants: shared by all series, separate by a label, or random between series.

All of them count in the SDs of their prior, on the scale on which that is unbounded. A random one
is the typical value, plus the SD between series times a standard Normal. Those Normals are
correlated, as the data show.
"""

from typing import Any

import numpy as np

from binn_ppl.models.equations.system import System
from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params, Priors, required, standard_normal

# The SD between series is this in the log, within a factor of 13. A constant that has no bounds
# has no log, so it takes this share of its prior's SD.
_VARIATION, _VARIATION_SPREAD = 0.3, 1.3
# The prior's SD of Fisher's z of a correlation. Two in three then lie within 0.66 of none.
_CORRELATION_SPREAD = 0.8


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


def correlation_root(count: int, scores: Any, numbers: Any = np) -> Any:
    """The Cholesky factor of so many constants' correlations, from each pair's score or None."""
    if scores is None:
        return np.eye(count)
    pairs = np.zeros((scores.shape[-1], count, count))
    pairs[range(len(pairs)), *np.tril_indices(count, -1)] = 1
    lower = numbers.tensordot(numbers.sinh(_CORRELATION_SPREAD * scores), pairs, 1)
    root = lower + np.broadcast_to(np.eye(count), lower.shape)
    return root / numbers.linalg.norm(root, axis=-1, keepdims=True)


def mixed(root: Any, effects: list[Any]) -> list[Any]:
    """A matrix times a vector, whose entries are arrays."""
    return [sum(weight * x for weight, x in zip(row, effects, strict=True)) for row in root]


def own_constants(system: System, sites: Params, inputs: Inputs, series: Any, numbers: Any) -> Any:
    """The learned constants of one series, along a last axis. Sites may have a leading one."""
    columns, scores = [], required(inputs.states).correlations
    effects = [numbers.asarray(sites[random_site(name)])[..., series] for name in system.random]
    effects = mixed(correlation_root(len(effects), scores, numbers), effects)
    for name, prior in system.learned.items():
        own = numbers.asarray(sites[constant_site(name)])
        if name in system.separate:
            own = own @ numbers.asarray(required(inputs.levels)[name], own.dtype)[series]
        if name in system.random:
            sd = variation(system, name, sites[spread_site(name)], numbers) / prior.spread
            own = own + sd * effects[system.random.index(name)].astype(own.dtype)
        columns.append(own)
    return numbers.stack(columns, axis=-1) if columns else numbers.zeros(0)
