"""An estimate as named arrays, and back."""

from collections.abc import Mapping
from typing import Any, get_args, get_type_hints

import numpy as np

from binn_ppl.inference.culture.estimation import Culture
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.posterior.laplace import LaplaceDraws
from binn_ppl.models.inputs import RECORDS, Inputs
from binn_ppl.models.settings import Settings

Arrays = dict[str, np.ndarray]


def section(arrays: Arrays, name: str) -> dict[str, Any]:
    """Those whose names begin with this one, by the rest of their names."""
    return {k.removeprefix(f"{name}."): x for k, x in arrays.items() if k.startswith(f"{name}.")}


def named(tree: Any, prefix: str = "") -> Arrays:
    """Each array of nested records under its path, such as ``culture.posterior.nodes.mean``."""
    tree = tree._asdict() if isinstance(tree, tuple) else tree  # type: ignore[attr-defined]
    if not isinstance(tree, Mapping):
        return {} if tree is None else {prefix[:-1]: np.asarray(tree)}
    return {k: x for name, own in tree.items() for k, x in named(own, f"{prefix}{name}.").items()}


def record_from(arrays: Arrays, kind: Any, name: str) -> Any:
    """The same again, or None if there are none."""
    if name in arrays or not section(arrays, name):
        return arrays[name][()] if name in arrays else None
    kind = next(iter(get_args(kind)), kind)
    return kind(
        *(record_from(arrays, own, f"{name}.{k}") for k, own in get_type_hints(kind).items())
    )


def estimate_arrays(estimate: Estimate) -> Arrays:
    inputs = estimate.inputs._asdict()
    sections = {name: inputs.pop(name) for name in ("origin", "levels", *RECORDS)}
    sections |= {name: getattr(estimate, name) for name in ("mode", "history", "stats", "culture")}
    # A mode and a factor say all that their draws would, in a tenth of the space.
    factored = bool(estimate.mode) and "root" in estimate.stats
    return named(sections | {"inputs": inputs, "draws": None if factored else estimate.draws})


def estimate_from(arrays: Arrays, problems: dict[str, str], settings: Settings) -> Estimate:
    records = {
        name: kind(**own) for name, kind in RECORDS.items() if (own := section(arrays, name))
    }
    records |= {name: section(arrays, name) or None for name in ("origin", "levels")}
    inputs = Inputs(**section(arrays, "inputs"), **records)
    mode, history, stats, saved = (
        section(arrays, x) for x in ("mode", "history", "stats", "draws")
    )
    draws = LaplaceDraws(mode, stats, inputs, settings) if mode and "root" in stats else saved
    culture = record_from(arrays, Culture, "culture")
    return Estimate(inputs, draws, mode or None, history, stats, problems, culture)
