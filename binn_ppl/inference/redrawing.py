"""Draws with the posterior's own tails, in place of Gaussian ones.

With few points, sigma and the curve depend on each other: a small sigma goes only with a curve
that passes close to the data. Gaussian draws pair them freely. Intervals hardly notice, but
leave-one-out cross-validation is ruled by the least likely draws.
"""

from dataclasses import replace

import jax
import numpy as np

from binn_ppl.compiling import small_matrices
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.mode import plain_point
from binn_ppl.inference.nuts import fit_nuts
from binn_ppl.inference.spreads import with_typical_doubt
from binn_ppl.inference.tangent import tangent_at
from binn_ppl.inference.target import Target
from binn_ppl.inference.whitening import Whitening
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings
from binn_ppl.models.variation import SITE

_CHAINS, _WARMUP, _THINNING = 2, 300, 2


def redrawn(found: Estimate, settings: Settings) -> Estimate:
    """As many draws by NUTS, with the trajectory linearised as it is for the Laplace bands."""
    centre = _centre(found)
    count = len(next(iter(found.draws.values())))
    each = _THINNING * max(-(-count // _CHAINS), 200)
    sampler = replace(settings, guide="nuts", chains=_CHAINS, warmup=_WARMUP, draws=each)
    with small_matrices():
        hessian = plain_point(centre, found.inputs, settings).hessian
        whitening = Whitening(centre, hessian.root)
        tangent = None
        # The onset of a decline is far from linear, so there the curves are solved for each draw.
        if linear := found.inputs.loss is None:
            with jax.enable_x64(True):
                tangent = jax.device_get(tangent_at(centre, found.inputs, settings))
        sampled = fit_nuts(whitening, Target(found.inputs, tangent), sampler, progress=False)
    kept = np.linspace(0, _CHAINS * each - 1, count).astype(int)
    draws = {name: values[kept] for name, values in sampled.draws.items()}
    if (population := found.inputs.population) is not None:
        draws[SITE] = with_typical_doubt(draws[SITE], found.stats["spreads"], population)
    stats = {name: values for name, values in found.stats.items() if name != "root"}
    rival = found.rival and found.rival._replace(mode=_centre(found.rival) if linear else None)
    return found._replace(
        rival=rival, draws=draws, mode=centre if linear else None, stats=stats | sampled.stats
    )


def _centre(found: Estimate) -> Params:
    return found.mode or {name: np.median(draws, axis=0) for name, draws in found.draws.items()}
