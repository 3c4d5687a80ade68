"""The loss with some of the shared unknowns held where they are."""

from dataclasses import dataclass, replace

import numpy as np

from binn_ppl.inference.mode.objective import Linearisation, Objective
from binn_ppl.models.part import Params


@dataclass(frozen=True)
class Holding(Objective):
    """No step moves the unknowns at the positions ``held``."""

    held: tuple[int, ...] = ()

    def at(self, params: Params) -> Linearisation:
        point = super().at(params)
        free = ~np.isin(np.arange(len(point.gradient)), self.held)
        shared, own = free[: len(point.curvature.precision)], point.curvature
        edge = None if own.edge is None else own.edge * shared
        own = replace(own, information=own.information * np.outer(shared, shared), edge=edge)
        return replace(point, gradient=point.gradient * free, curvature=own)
