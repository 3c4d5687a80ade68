"""The classical laws, as the same model with all but two of the law's coefficients held at zero."""

from typing import NamedTuple

import jax
import numpy as np
from scipy.optimize import minimize_scalar

from binn_ppl.inference.culture.mode import Mode
from binn_ppl.inference.culture.posterior import MIDDLE, Posterior, stratum
from binn_ppl.inference.culture.survey import searched
from binn_ppl.models.culture import terms
from binn_ppl.models.culture.priors import FIXED, LINE_SD, NORMAL, POSITION, Effects
from binn_ppl.models.culture.well import Well
from binn_ppl.models.settings import Settings

# Which of the constant, the line and the logarithm each law uses.
_TERMS = {"exponential": [0], "logistic": [0, 1], "gompertz": [0, 3], "richards": [0, 1]}
_NU_RANGE = (0.02, 20.0)
# Priors this many times wider than the learned law's leave the law to the likelihood.
_WIDER = 100.0
OF_THE_LAW = [POSITION[name] for name in ("parabola", "gompertz", "spline")]


class Law(NamedTuple):
    well: Well
    mode: Mode


def fit_classical(posterior: Posterior, settings: Settings) -> tuple[Law, dict[str, Law]]:
    """The learned law, and the classical ones. All take the other terms' SDs as it left them."""
    (points, frame, priors), learned = posterior.well, posterior.middle.state
    nodes = stratum(posterior.nodes, np.full(len(posterior.nodes.mean), MIDDLE))
    # Each law may lie anywhere on the ridge that the fit left open.
    nodes.sd[:] = np.hypot(nodes.sd, np.ptp(posterior.nodes.mean, axis=0) / 2)
    nodes.sd[:, terms.INOCULUM] = _WIDER

    def held(effects: Effects, weights: np.ndarray) -> Effects:
        return effects._replace(
            scale=effects.scale / np.sqrt(weights), degrees=0 * weights + NORMAL
        )

    priors = priors._replace(
        coefficients=held(priors.coefficients, learned.coefficient_weights),
        steps=held(priors.steps, learned.step_weights),
        spread_mean=learned.spreads,
        spread_sd=np.full(FIXED, 1 / _WIDER),
    )
    weights = {
        name: np.ones_like(getattr(learned, name)) for name in learned._fields if "weights" in name
    }
    start = learned._replace(**weights)

    def best(well: Well, law: np.ndarray) -> Law:
        # A law that is wrong for the data has several optima, so it sets out fast and slow.
        starts = jax.tree.map(np.copy, [start] * len(nodes.mean))
        for own, pace in zip(starts, [1, 0.3] * len(starts), strict=False):
            own.coefficients[terms.LAW] = pace * law
        found, _ = searched(starts, nodes, np.zeros(len(starts), bool), well, 100, settings)
        return Law(well, stratum(found, found.log_evidence.argmax()))

    def classical(name: str, power: float = 1.0) -> Law:
        own = jax.tree.map(np.copy, priors.coefficients)
        own.scale[terms.LAW], own.spread[terms.LAW] = 0, FIXED
        own.scale[terms.LAW][_TERMS[name]] = _WIDER * LINE_SD
        law = np.zeros_like(own.scale[terms.LAW])
        law[_TERMS[name][-1]] = 1 / min(power, 1) if name in ("logistic", "richards") else 0.3
        exact = frame._replace(power=np.float64(power), unseen=np.float64(0))
        return best(Well(points, exact, priors._replace(coefficients=own)), law)

    laws = {name: classical(name) for name in _TERMS if name != "richards"}
    tried = [laws["logistic"]]

    def loss(log_power: float) -> float:
        tried.append(classical("richards", np.exp(log_power)))
        return _misfit(tried[-1])

    minimize_scalar(loss, bounds=np.log(_NU_RANGE), options={"xatol": 0.03})
    free = best(Well(points, frame, priors), learned.coefficients[terms.LAW])
    return free, laws | {"richards": min(tried, key=_misfit)}


def _misfit(law: Law) -> float:
    """Minus the evidence, without the volume that the law's own coefficients take."""
    own = law.mode.root[terms.LAW][law.well.priors.coefficients.scale[terms.LAW] > 0]
    return float(np.linalg.slogdet(own @ own.T)[1] / 2 - law.mode.log_evidence.clip(-1e12))
