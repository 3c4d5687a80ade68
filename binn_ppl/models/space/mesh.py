"""The grid on which profiles are solved, and reading a solution between its nodes."""

from typing import Any

import numpy as np

from binn_ppl.models.inputs import Mesh

_FEWEST_CELLS, _STEPS = 64, 32
# Early steps are shorter, since a sharp start changes fastest.
_STEP_POWER = 1.5


def mesh_of(nodes: np.ndarray, steps: np.ndarray, geometry: str) -> Mesh:
    """Finite volumes about these nodes, on a line or a disc."""
    middles, power = (nodes[1:] + nodes[:-1]) / 2, int(geometry == "radial")
    volumes = np.diff(np.concatenate([nodes[:1], middles, nodes[-1:]]) ** (power + 1)) / (power + 1)
    return Mesh(nodes, volumes, middles**power / np.diff(nodes), steps, np.array(True))


def _divided(points: Any, parts: int) -> np.ndarray:
    count = len(points)
    return np.interp(np.arange(parts * (count - 1) + 1) / parts, np.arange(count), points)


def first_mesh(knots: np.ndarray, geometry: str) -> Mesh:
    """One with a node at each knot."""
    nodes = _divided(knots, max(2, -(-_FEWEST_CELLS // (len(knots) - 1))))
    return mesh_of(nodes, np.linspace(0, 1, _STEPS + 1) ** _STEP_POWER, geometry)


def refined(mesh: Mesh, geometry: str) -> tuple[Mesh, Mesh]:
    """With each cell halved; and with each step halved."""
    narrower = mesh_of(_divided(mesh.nodes, 2), np.asarray(mesh.steps), geometry)
    return narrower, mesh._replace(steps=_divided(mesh.steps, 2))


def lasting(mesh: Mesh, time: float) -> Mesh:
    """With more steps like its last, in doublings of its span, until it reaches this time."""
    steps = np.asarray(mesh.steps)
    if time <= steps[-1] * (1 + 1e-9):
        return mesh
    span, last = 2 ** np.ceil(np.log2(time / steps[-1])) * steps[-1], steps[-1] - steps[-2]
    more = steps[-1] + last * np.arange(1, np.ceil((span - steps[-1]) / last) + 1)
    return mesh._replace(steps=np.concatenate([steps, more]))


def _between(grid: Any, at: Any, numbers: Any) -> tuple[Any, Any, Any]:
    left = numbers.clip(numbers.searchsorted(grid, at, side="right") - 1, 0, len(grid) - 2)
    width = grid[left + 1] - grid[left]
    return left, (at - grid[left]) / width, width


def read_off(
    solution: Any, mesh: Mesh, time: Any, position: Any, numbers: Any = np, series: Any = None
) -> tuple[Any, Any]:
    """A solution along ([series,] step, node, ...) at each point, and its rate of change there.

    It is straight between steps, with its corners rounded. A corner would put a kink in the loss
    wherever the delay moves a reading past a step, and the search could not converge there.
    """
    steps, own = numbers.asarray(mesh.steps), () if series is None else (series,)
    step, later, _ = _between(steps, time, numbers)
    node, further, _ = _between(numbers.asarray(mesh.nodes), position, numbers)
    shape = (-1, *[1] * (solution.ndim - len(own) - 2))
    corner, further = numbers.clip(step + (later > 0.5), 1, len(steps) - 2), further.reshape(shape)
    before, middle, after = (
        (1 - further) * solution[(*own, at, node)] + further * solution[(*own, at, node + 1)]
        for at in (corner - 1, corner, corner + 1)
    )
    back, ahead, since = (
        (x - steps[corner]).reshape(shape) for x in (steps[corner - 1], steps[corner + 1], time)
    )
    left, right = (before - middle) / back, (after - middle) / ahead
    reach = numbers.minimum(-back, ahead) / 2
    near = (mesh.is_rounded is not None) * numbers.maximum(reach - numbers.abs(since), 0)
    pace, turn = numbers.where(since < 0, left, right), (right - left) * near / (2 * reach)
    return middle + pace * since + turn * near / 2, pace + numbers.where(since < 0, turn, -turn)
