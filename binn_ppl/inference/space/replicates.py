"""How rough the starts are, and how far the series wander: both are learned by their evidence."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.special import softmax

from binn_ppl.inference.mode.evidence import Quadratic, Relearned
from binn_ppl.inference.mode.objective import Linearisation
from binn_ppl.inference.sites import own_block
from binn_ppl.models.part import required
from binn_ppl.models.space.replicates import COARSE, FINE, WANDER, fine_scales, wander_scales

_ROUGHNESSES = np.geomspace(0.003, 0.3, 8)
_WANDERS = np.array([wander_scales(*x) for x in product(np.geomspace(0.003, 0.3, 12), (2, 5, 12))])


def _near(point: Linearisation) -> Iterator[Quadratic]:
    """For each series, with the laws integrated out as the other series leave them."""
    effects, curvature = required(point.effects), point.curvature
    whole = curvature.complement + np.diag(curvature.precision)
    each = own_block(point.params), effects.gradient, effects.information, effects.edge
    for weights, gradient, information, edge, inverse in zip(
        *each, curvature.own.inverse, strict=True
    ):
        shared = np.linalg.solve(whole + edge.T @ inverse @ edge, edge.T)
        yield Quadratic(weights, gradient, information - edge @ shared)


def relearn_replicates(point: Linearisation, so_far: Relearned) -> Relearned:
    """Each variance, averaged over its candidates."""
    inputs, params, moved, log_gain = so_far
    space, coarse = required(inputs.space), params[COARSE].shape[1]
    fine, wander = fine_scales(space), np.asarray(space.wander_scale)
    rougher = np.stack(
        [fine_scales(space._replace(roughness=np.asarray(x))) / fine for x in _ROUGHNESSES], 1
    )
    count, evidence = len(_ROUGHNESSES), np.zeros(len(_ROUGHNESSES) + len(_WANDERS))
    for near, own in zip(_near(point), rougher, strict=True):
        ratios = np.ones((count + len(_WANDERS), len(near.weights)))
        ratios[:count, coarse : coarse + fine.shape[1]], ratios[count:, -len(wander) :] = (
            own,
            _WANDERS / wander,
        )
        evidence = evidence + near.log_evidences(ratios)
    of_start, of_wander = map(softmax, np.split(np.maximum(evidence, -1e300), [count]))
    new = space._replace(
        roughness=np.sqrt(of_start @ _ROUGHNESSES**2), wander_scale=np.sqrt(of_wander @ _WANDERS**2)
    )
    params = params | {
        FINE: params[FINE] * fine / fine_scales(new),
        WANDER: params[WANDER] * wander / new.wander_scale,
    }
    changes = np.log(
        [new.roughness / space.roughness, np.linalg.norm(new.wander_scale) / np.linalg.norm(wander)]
    )
    return Relearned(inputs._replace(space=new), params, max(moved, *np.abs(changes)), log_gain)
