"""Many small arrays as one vector: handing JAX an array takes longer than a small fit's sums."""

from functools import lru_cache
from itertools import accumulate
from math import prod
from typing import Any, NamedTuple

import jax
import numpy as np

# An array of more values than this is not worth copying, and travels alone.
_LARGE = 4096


class Layout(NamedTuple):
    """A tree's structure, and the shape and type of each of its leaves."""

    structure: Any
    kinds: tuple[tuple[tuple[int, ...], Any], ...]


@jax.tree_util.register_pytree_node_class
class Packed:
    """A tree of arrays. ``arrays`` is a float64 vector of the small ones, then each large one."""

    def __init__(self, layout: Layout, arrays: tuple) -> None:
        self.layout, self.arrays = layout, arrays

    @classmethod
    def of(cls, tree: Any, numbers: Any = np) -> "Packed":
        leaves, structure = jax.tree.flatten(tree)
        leaves = [x if hasattr(x, "dtype") else np.asarray(x) for x in leaves]
        small = [x for x in leaves if x.size <= _LARGE]
        vector = numbers.concatenate([np.zeros(0), *small], axis=None, dtype=float)
        layout = Layout(structure, tuple([(x.shape, x.dtype) for x in leaves]))
        return cls(layout, (vector, *[x for x in leaves if x.size > _LARGE]))

    def opened(self) -> Any:
        """The tree again."""
        (vector, *large), (structure, kinds) = self.arrays, self.layout
        alone = iter(large)
        leaves = [
            vector[at].reshape(shape).astype(dtype, copy=False) if at else next(alone)
            for at, (shape, dtype) in zip(_places(kinds), kinds, strict=True)
        ]
        return jax.tree.unflatten(structure, leaves)

    def tree_flatten(self) -> tuple[tuple, Layout]:
        return self.arrays, self.layout

    @classmethod
    def tree_unflatten(cls, layout: Layout, arrays: tuple) -> "Packed":
        return cls(layout, tuple(arrays))


@lru_cache(maxsize=256)
def _places(kinds: tuple) -> list[slice | None]:
    """Where each leaf lies in the vector, if it does."""
    sizes = [prod(shape) for shape, _ in kinds]
    ends = accumulate(size * (size <= _LARGE) for size in sizes)
    return [slice(b - n, b) if n <= _LARGE else None for n, b in zip(sizes, ends, strict=True)]
