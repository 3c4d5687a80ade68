"""Nodes along the ridge on which a larger inoculum, a longer lag and a lower baseline fit alike."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from binn_ppl.inference.culture.mode import Mode, modes
from binn_ppl.models.culture.frame import PLAIN, Frame
from binn_ppl.models.culture.priors import Node
from binn_ppl.models.culture.start import starts_at
from binn_ppl.models.culture.well import State, Well
from binn_ppl.models.settings import Settings

NODES = 7
# The true priors are the plate's. A survey's leave the baseline free, and keep the lag from going
# far below zero, where it would stand in for a law that starts fast.
_VAGUE, LAG_SD, STRETCH = 3.0, 0.3, 2.0
# A survey's nodes only need to be weighed, and so get this share of a fit's most steps.
_SHARE_OF_THE_STEPS = 0.15


def log_inocula(frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """Each node's, and the stretch that it stands for. They crowd where the rate depends on it."""
    head_start = np.log(PLAIN * frame.rise) - frame.rises
    # Too large a blank can hide an inoculum, if the readings are as noisy as a medium's.
    hidden = min(PLAIN * frame.rise, 50 * frame.scatter)
    most = 1.3 * np.hypot(frame.first, hidden) + frame.first - frame.lowest + 20 * frame.scatter
    high = np.log(most + 3 * np.exp(head_start))
    low = min(head_start - 0.3 * frame.rises - 1, np.log(max(frame.first, frame.scatter)))
    reach = high + 1 - low
    edges = high + 1 - np.sqrt(np.geomspace(1, reach, NODES + 1) * np.linspace(1, reach, NODES + 1))
    return (edges[1:] + edges[:-1]) / 2, -np.diff(edges)


def surveyed(well: Well, settings: Settings) -> Mode:
    """The modes at nodes that span the ridge, and at a last one where the well has no cells."""
    centres, widths = (np.append(x, x[-1]) for x in log_inocula(well.frame))
    alive = np.arange(NODES + 1) < NODES
    starts = starts_at(centres, alive, well, settings)
    mean = np.column_stack([centres, np.full_like(centres, well.frame.lowest), 0 * centres])
    nodes = Node(
        mean,
        np.column_stack(
            [0.6 * widths * well.ridge_power**0.5, np.tile([_VAGUE, LAG_SD], (NODES + 1, 1))]
        ),
        1.0 * alive,
        STRETCH + 0 * centres,
    )
    follows = alive & (np.arange(NODES + 1) > 0)
    passes = 2 + int(_SHARE_OF_THE_STEPS * settings.max_steps)
    return searched(starts, nodes, follows, well, passes, settings)[0]


def searched(
    starts: Sequence[State], nodes: Node, follows: Any, well: Well, passes: int, settings: Settings
) -> tuple[Mode, np.ndarray]:
    """`modes`, on NumPy's arrays."""
    stacked = jax.tree.map(lambda *x: np.stack(x), *starts)
    with jax.enable_x64(True):
        found = modes(stacked, nodes, follows, well, passes, settings=settings.of_the_noise)
    return jax.tree.map(np.asarray, found)
