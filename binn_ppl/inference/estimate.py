"""What inference hands on."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from binn_ppl.models.inputs import Inputs
from binn_ppl.models.part import Params


class Estimate(NamedTuple):
    """What inference hands on, in the model's units.

    Attributes
    ----------
    inputs
        The model's inputs, with any prior that was learned from the data.
    draws
        Each site, with a leading axis of draws or members. Chains follow one another.
    mode
        The MAP, if that is the point estimate and the draws are its Laplace approximation.
    history
        Named arrays along (member, step).
    stats
        Named arrays about the run, such as the sampler's.
    problems
        A sentence for each thing that went wrong, by its code.
    culture
        The posterior of a default growth fit. ``inputs`` are then only its points.
    """

    inputs: Inputs
    draws: Mapping[str, Any]
    mode: Params | None
    history: dict[str, np.ndarray]
    stats: dict[str, np.ndarray]
    problems: dict[str, str]
    culture: Any = None

    @property
    def centre(self) -> Params:
        """The mode, or else each site's median."""
        return self.mode or {name: np.median(x, axis=0) for name, x in self.draws.items()}
