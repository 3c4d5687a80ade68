"""Draws with the posterior's own tails, in place of Gaussian ones.

With few points, sigma and the curve depend on each other: a small sigma goes only with a curve
that passes close to the data. Gaussian draws pair them freely. Intervals hardly notice, but
leave-one-out cross-validation is ruled by the least likely draws.
"""

from dataclasses import replace

import jax
import numpy as np

from binn_ppl.compiling import small_matrices
from binn_ppl.inference import corrections
from binn_ppl.inference.estimate import Estimate
from binn_ppl.inference.mode.objective import Objective
from binn_ppl.inference.mode.padding import with_spare_points
from binn_ppl.inference.mode.tangent import linearised
from binn_ppl.inference.posterior.laplace import ROOT
from binn_ppl.inference.posterior.nuts import fit_nuts
from binn_ppl.inference.posterior.whitening import Whitening
from binn_ppl.models.population.variation import SITE
from binn_ppl.models.settings import Settings

_CHAINS, _WARMUP, _THINNING = 2, 300, 2


def redrawn(found: Estimate, settings: Settings) -> Estimate:
    """As many draws by NUTS, with the trajectory linearised as it is for the Laplace bands."""
    centre = found.centre
    count = len(next(iter(found.draws.values())))
    each = _THINNING * max(-(-count // _CHAINS), 200)
    sampler = replace(settings, guide="nuts", chains=_CHAINS, warmup=_WARMUP, draws=each)
    with small_matrices():
        whitening = Whitening(
            centre, Objective(found.inputs, settings).at(centre).posterior_curvature.root
        )
        inputs = with_spare_points(found.inputs)
        # The onset of a decline is far from linear, so there the curves are solved for each draw.
        if linear := found.inputs.loss is None:
            inputs = inputs._replace(lag=inputs.lag and inputs.lag._replace(origin=centre["lag"]))
            with jax.enable_x64(True):
                inputs = jax.device_get(linearised(centre, inputs, settings))
        sampled = fit_nuts(whitening, inputs, sampler, progress=False)
    kept = np.linspace(0, _CHAINS * each - 1, count).astype(int)
    draws = {name: values[kept] for name, values in sampled.draws.items()}
    if (population := found.inputs.population) is not None:
        draws[SITE] = corrections.with_uncertain_spreads(
            draws[SITE], found.stats["spreads"], population
        )
    stats = {name: values for name, values in found.stats.items() if name not in ROOT}
    rival = found.rival and found.rival._replace(mode=found.rival.centre if linear else None)
    return found._replace(
        rival=rival, draws=draws, mode=centre if linear else None, stats=stats | sampled.stats
    )
