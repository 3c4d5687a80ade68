"""Moving a trained network to weights that compute the same, but can also bend sharply.

Training leaves every unit of the first layer broad, and most of them redundant. To first order
about such weights a network can only change smoothly, so its bands would miss a local dip in g.
Here some units hand their work to the others, and are spread across the input's range as sharp
steps. Their outgoing weights are zero, so the function stays as it was.
"""

import numpy as np

from binn_ppl.models.mlp import hidden_units
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings

_NARROWEST = 32


def banks_of(settings: Settings) -> list[np.ndarray]:
    """The positions of the broader and of the sharper spare units. A narrow layer has none."""
    if settings.width < _NARROWEST:
        return []
    broad, sharp = settings.width // 10, min(settings.width // 4, 24)
    return np.split(np.arange(broad + sharp), [broad])


def with_spare_units(
    params: Params, name: str, low: float, high: float, settings: Settings
) -> Params:
    """For the network called ``name``, whose one input runs from ``low`` to ``high``."""
    if not (banks := banks_of(settings)) or not high > low:
        return params
    gain, bias, outgoing, next_bias = (
        np.array(params[f"{name}_{site}"]) for site in ("w0", "b0", "w1", "b1")
    )
    hidden, spare = (
        hidden_units(name, params, np.linspace(low, high, 200), settings),
        banks[-1][-1] + 1,
    )
    kept = np.column_stack([hidden[:, spare:], np.ones(len(hidden))])
    normal = kept.T @ kept + 1e-6 * np.eye(kept.shape[1])
    handed = np.linalg.solve(normal, kept.T @ hidden[:, :spare] @ outgoing[:spare])
    outgoing[spare:] += handed[:-1]
    outgoing[:spare] = 0
    for bank in banks:
        # Each unit turns over in about the distance to its neighbour.
        gain[0, bank] = 0.9 * (len(bank) - 1) / (high - low)
        bias[bank] = -gain[0, bank] * np.linspace(low, high, len(bank))
    moved = {"w0": gain, "b0": bias, "w1": outgoing, "b1": next_bias + handed[-1]}
    return params | {f"{name}_{site}": x for site, x in moved.items()}
