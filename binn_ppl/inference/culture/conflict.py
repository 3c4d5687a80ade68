"""Whether the data contradict a prior or a constraint."""

from dataclasses import replace

import numpy as np

from binn_ppl.data.growth import GrowthData
from binn_ppl.errors import listing
from binn_ppl.inference.culture.conditioning import Conditioned, conditioned
from binn_ppl.inference.culture.draws import drawn
from binn_ppl.inference.culture.posterior import posterior_of
from binn_ppl.models.culture.readings import Readings
from binn_ppl.models.options import BARE
from binn_ppl.models.settings import Settings

# In squared SDs.
_STRAINED = 12.0


def conflicts(found: Conditioned, data: GrowthData, settings: Settings) -> dict[str, str]:
    """The warning, if there is one. It names the factors that the data alone come least near."""
    names = [f"the prior on {name}" for name, _ in settings.quantity_priors]
    names += [f"the constraint {getattr(x, 'name', x)}" for x in settings.constraints]
    worst = found.deviances >= min(found.deviances.max(), _STRAINED)
    denied = list(np.array(names)[worst]) if found.strain > _STRAINED else []
    if prior := dict(settings.quantity_priors).get("alpha"):
        # This prior was in the search, where other terms may have made room for it.
        free = replace(settings, noise=type(settings.noise)(), quantity_priors=())
        noise = drawn(posterior_of(data, free), free.draws, free.seed).noise
        alpha = Readings(free).named(noise)["alpha"]
        if (alpha.mean() - prior.middle) ** 2 > _STRAINED * (prior.width**2 + alpha.var()):
            denied.append("the prior on alpha")
    sentence = (
        f"The data contradict {listing(dict.fromkeys(denied))}. The fit is a compromise that may "
        "suit neither, so check the units, and compare a fit without it."
    )
    return {"contradicted": sentence} if denied else {}


def conflicts_of_networks(data: GrowthData, settings: Settings) -> dict[str, str]:
    """An ensemble has no posterior to strain, so the bare equation's stands in for it."""
    kept = ("noise", "distribution", "quantity_priors", "constraints", "seed")
    bare = replace(Settings(**BARE), **{name: getattr(settings, name) for name in kept})
    return conflicts(conditioned(posterior_of(data, bare), bare), data, bare)
