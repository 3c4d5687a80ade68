"""du/dt = div(D(u) grad u) + u g(u) + strays, with no flux at the ends.

Finite volumes in space, and in time Burchard, Deleersnijder and Meister's modified Patankar scheme
of second order. Whatever leaves a node is in proportion to what that node holds at the end of the
step. So at any step size, diffusion conserves mass and u stays positive, also where D is zero.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from binn_ppl.models.inputs import Floats, Mesh

# From sizes to g and D there.
Laws = Callable[[Array], tuple[Array, Array]]
# Keeps the ratio of two empty nodes, and its slope, finite.
_EMPTY = 1e-100
# XLA would work each term out again for every neighbour that reads it.
_once = jax.lax.optimization_barrier


def solve(laws: Laws, start: Floats, mesh: Mesh, strays: Callable = lambda t, u: 0.0) -> Array:
    """u along (step, node), from ``start`` at the nodes. ``strays`` is a source of cells."""
    volumes, faces, steps = map(jnp.asarray, (mesh.volumes, mesh.faces, mesh.steps))

    def rates(size: Array, step: Array) -> tuple[Array, Array, Array]:
        """Over one step, per unit of u: what is born, what dies, and what crosses a face."""
        growth, diffusivity = _once(laws(size))
        crosses = step * faces * (diffusivity[1:] + diffusivity[:-1]) / 2
        born = jnp.where(growth > 0, step * growth, 0)
        return born, born - step * growth, crosses

    def implicit(gained: Array, dies: Array, rightward: Array, leftward: Array) -> Array:
        gained, dies, rightward, leftward = _once((gained, dies, rightward, leftward))
        below, above = jnp.pad(rightward, (1, 0)), jnp.pad(leftward, (0, 1))
        leaves = jnp.pad(rightward, (0, 1)) + jnp.pad(leftward, (1, 0))
        diagonals = _once((-below, volumes * (1 + dies) + leaves, -above))
        return jnp.maximum(_tridiagonal(diagonals, volumes * gained), _EMPTY)

    def advance(size: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        born, dies, crosses = rates(size, step := ends[1] - ends[0])
        settled = step * strays(ends[0], size)
        rough = implicit(size * (1 + born) + settled, dies, crosses, crosses)
        born_later, dies_later, crosses_later = rates(rough, step)
        was = size / rough
        size = implicit(
            size + (born * size + born_later * rough + settled + step * strays(ends[1], rough)) / 2,
            (dies * was + dies_later) / 2,
            (crosses * was[:-1] + crosses_later) / 2,
            (crosses * was[1:] + crosses_later) / 2,
        )
        return size, size

    start = jnp.maximum(start, _EMPTY)
    return jnp.vstack([start[None], jax.lax.scan(advance, start, (steps[:-1], steps[1:]))[1]])


def _tridiagonal(diagonals: tuple[Array, Array, Array], right: Array) -> Array:
    """By Thomas's algorithm. Every slope shares one elimination."""
    below, middle, above = diagonals

    def times(x: Array) -> Array:
        return below * jnp.roll(x, 1) + middle * x + above * jnp.roll(x, -1)

    def solver(below: Array, above: Array) -> Callable[[object, Array], Array]:
        return lambda _, b: jax.lax.linalg.tridiagonal_solve(below, middle, above, b[:, None])[:, 0]

    transposed = solver(jnp.roll(above, 1), jnp.roll(below, -1))
    return jax.lax.custom_linear_solve(times, right, solver(below, above), transposed)
