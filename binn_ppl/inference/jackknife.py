"""Doubt that the series show by disagreeing, beyond what the model allows for.

Real series differ in more than start, rate, size and a slow drift, and one or two of them may
decide a part of the law. Leaving each out in turn shows that, whatever its cause.
"""

import numpy as np

from binn_ppl.inference.arrow import Arrow
from binn_ppl.inference.curvature import Curvature
from binn_ppl.models.inputs import Inputs

# With more series than this, no single one changes the curvature enough to matter.
_MANY = 50
# No direction is widened by more than this factor.
_MOST = 3.0
_LARGEST_RESIDUAL = 3.0


def widening(curvature: Curvature, whole: Arrow, kept: np.ndarray, inputs: Inputs) -> np.ndarray:
    """A matrix that widens standard Normal draws of the shared sites to the jackknife's spread.

    It never narrows them: with few series, the jackknife can be small by chance. ``kept`` are the
    positions among the curvature's sites of those of the Hessian ``whole``.
    """
    layout, found = curvature.layout, curvature.found
    assert whole.blocks is not None and layout.members is not None
    residual = np.clip(
        (inputs.value - found.level) / found.sd, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL
    )
    residual = residual * (1 if inputs.bound is None else inputs.bound == 0)
    rows, whitener = curvature.location_rows[:, kept] @ whole.whitener.T, whole.whitener
    moves = np.array([residual[points] @ rows[points] for points in layout.members])
    for series, points in enumerate(layout.members if len(moves) <= _MANY else []):
        edge = whole.blocks.edge[series] @ whitener.T
        own = rows[points].T @ rows[points] - edge.T @ whole.own_covariance[series] @ edge
        amounts, axes = np.linalg.eigh(own)
        moves[series] = axes @ (moves[series] @ axes / (1 - np.clip(amounts, 0, 0.9)))
    # A little wider than the plain jackknife, whose own estimate is rough with few series.
    amounts, axes = np.linalg.eigh(moves.T @ moves / (1 - 1 / len(moves)))
    return axes * np.sqrt(np.clip(amounts, 1, _MOST**2)) @ axes.T
