"""The chain rule for a function that treats each point alone.

A fit has over a hundred directions, but such a function has about ten arguments. So it is
differentiated in those, and each direction then costs only a short sum.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binn_ppl.models.law.basis import moves

# XLA would work each term out again for every sum that reads it.
_once = jax.lax.optimization_barrier


def pointwise_change(
    function: Callable[[Array, Any, Any], Any], state: Array, given: tuple, changes: tuple
) -> tuple[Any, Any]:
    """The slopes of ``function(state, *given)`` in each row of ``state``, and its change.

    ``given`` holds the arrays that all points share, and then those with a value for each point.
    ``changes`` are their tangents.
    """
    values, structure = jax.tree.flatten(given)
    shared, rows = len(jax.tree.leaves(given[0])), len(state)
    moving = {k: x for k, x in enumerate(jax.tree.leaves(changes)) if moves(x)}
    shapes = [values[k].shape if k < shared else () for k in moving]
    ends = np.cumsum([rows, *map(np.prod, shapes)]).astype(int)

    def moved(shift: Array) -> Any:
        first, *others = jnp.split(shift, ends[:-1])
        shifts = {k: by.reshape(shape) for k, by, shape in zip(moving, others, shapes, strict=True)}
        own = [x + shifts[k] if k in shifts else x for k, x in enumerate(values)]
        return function(state + first[:, None], *jax.tree.unflatten(structure, own))

    slopes = _once(jax.jacfwd(moved)(jnp.zeros(ends[-1], state.dtype)))
    each = _once([x for k, own in moving.items() for x in (own.ravel() if k < shared else [own])])
    return (
        jax.tree.map(lambda x: x.T[:rows], slopes),
        jax.tree.map(lambda x: sum(x[:, rows + k] * by for k, by in enumerate(each)), slopes),
    )
