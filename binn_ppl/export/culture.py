"""A culture's posterior as named arrays, and back."""

from typing import Any, get_args, get_type_hints

import numpy as np

from binn_ppl.inference.culture.estimation import Culture


def culture_arrays(record: Any, prefix: str = "") -> dict[str, np.ndarray]:
    """Each under the path of its field, such as ``posterior.well.points.time``."""
    if not isinstance(record, tuple):
        return {} if record is None else {prefix[:-1]: record}
    each = (culture_arrays(x, f"{prefix}{k}.") for k, x in record._asdict().items())  # type: ignore[attr-defined]
    return {name: array for own in each for name, array in own.items()}


def culture_from(arrays: dict[str, np.ndarray], kind: Any = Culture, prefix: str = "") -> Any:
    """None if there are none."""
    if prefix[:-1] in arrays:
        return arrays[prefix[:-1]][()]
    if not any(name.startswith(prefix) for name in arrays):
        return None
    kind = next(iter(get_args(kind)), kind)
    fields = get_type_hints(kind).items()
    return kind(*(culture_from(arrays, own, f"{prefix}{name}.") for name, own in fields))
