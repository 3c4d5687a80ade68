"""A growth fit's points, a piece at a time, so that data of any length share compiled code."""

from typing import Any, NamedTuple

import jax
import numpy as np

from binn_ppl.compiling import PIECE
from binn_ppl.inference.corrections import Leverage
from binn_ppl.inference.mode.terms import Evaluation, Slopes, evaluate_piece, hessian
from binn_ppl.inference.sites import own_block, own_sites, size_of
from binn_ppl.models.inputs import Inputs, Tangent
from binn_ppl.models.part import Params, required
from binn_ppl.models.settings import Settings
from binn_ppl.packing import Packed

# So many points repay code of their own, for longer pieces.
_MANY_POINTS, _LONG_PIECE = 4096, 512


class _Piece(NamedTuple):
    """``rows`` are the points that it holds. Only those at ``own`` count."""

    rows: np.ndarray
    own: slice
    inputs: Inputs
    packed: Packed

    def part_of(self, tangent: Tangent) -> Tangent:
        return Tangent(tangent.origin, *(x[self.rows] for x in tangent[1:]))


class Pieces:
    """With process noise, each piece begins with the last point of the one before it."""

    def __init__(self, inputs: Inputs, leverage: Leverage) -> None:
        count, overlap = len(inputs.time), int(inputs.process is not None)
        size = PIECE if count <= _MANY_POINTS else _LONG_PIECE
        order = np.lexsort((inputs.time, required(inputs.culture))) if overlap else np.arange(count)
        self._back = order.argsort() if overlap else slice(None)
        self._pieces: list[_Piece] = []
        for first in range(-overlap, count - overlap, size - overlap):
            places = np.arange(first, first + size)
            rows = order[np.clip(places, 0, count - 1)]
            own, piece = slice(overlap, min(size, count - first)), inputs.rows(rows)
            counts = required(piece.mask) & (places >= first + overlap) & (places < count)
            if overlap:
                piece = piece._replace(culture=np.where(places < 0, -1, required(piece.culture)))
            shares = jax.tree.map(lambda x, rows=rows: x[rows], leverage)
            piece, prior = piece._replace(mask=counts), float(not self._pieces)
            self._pieces.append(_Piece(rows, own, piece, Packed.of((piece, shares, prior))))

    def evaluate(self, params: Params, basis: Any, solved: Any, settings: Settings) -> Evaluation:
        """As if all the points were taken at once. ``solved`` is a tangent, or the nodes."""
        each: list[Evaluation] = []
        state, slopes = None, (None, None)
        if self._pieces[0].inputs.process is not None:
            state, slopes = np.zeros(2), _no_slopes(params, basis)
        for piece in self._pieces:
            own = piece.part_of(solved) if isinstance(solved, Tangent) else solved
            given = params, basis, piece.packed, own, (state, *slopes)
            each.append(found := evaluate_piece(*given, settings=settings))
            if (filtered := found.terms.filtered) is not None:
                state = np.array([filtered.wander[-1], filtered.variance[-1]])
                slopes = found.by_site.carried, found.by_effect and found.by_effect.carried
        return self._whole(each)

    def hessian(self, params: Params, tangent: Tangent, settings: Settings) -> Any:
        """That of the model's own loss. It takes no process noise."""
        each = (piece.inputs._replace(tangent=piece.part_of(tangent)) for piece in self._pieces)
        return sum(hessian(params, x, float(k == 0), settings=settings) for k, x in enumerate(each))

    def _whole(self, each: list[Evaluation]) -> Evaluation:
        def joined(*parts: np.ndarray) -> np.ndarray:
            own = [x[piece.own] for x, piece in zip(parts, self._pieces, strict=True)]
            return (np.concatenate(own) if len(own) > 1 else own[0])[self._back]

        terms, by_site, by_effect, precision, pull = each[0]
        level, sd, filtered, fisher, own = jax.tree.map(
            joined,
            *[(*x.terms[-3:], x.by_site.fisher, x.by_effect and x.by_effect[:2]) for x in each],
        )
        loss, correction = (sum(x.terms[k] for x in each) for k in (0, 1))
        return Evaluation(
            terms._replace(loss=loss, correction=correction, level=level, sd=sd, filtered=filtered),
            Slopes(sum(x.by_site.loss for x in each), fisher, by_site.misses, None),
            by_effect and Slopes(own[0], own[1], None, None),
            precision,
            pull,
        )


def _no_slopes(params: Params, basis: Any) -> tuple[Any, Any]:
    effects = own_block(params) if own_sites(params) else np.zeros((0, 0))
    shared = size_of(params) - effects.size if basis is None else basis.shape[1]
    return np.zeros((2, shared)), np.zeros((2, effects.shape[1])) if effects.size else None
