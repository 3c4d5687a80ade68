"""Where an optimiser or a sampler sets out from."""

from typing import Any

import numpy as np

from binn_ppl.models.assembly import assemble
from binn_ppl.models.culture.model import CultureInputs, starting_sites
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings


def starting_params(
    inputs: Any, settings: Settings, generator: np.random.Generator | None = None
) -> Params:
    """Each part's own start."""
    if isinstance(inputs, CultureInputs):
        return starting_sites(inputs, settings)
    return assemble(settings).start(inputs, generator or np.random.default_rng(0))
