"""The draws that an old growth fit's mode and factor stand for."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from binn_ppl.export.legacy.equations import COLUMNS, DRIFT_WAVES, SERIES, SINGLE, WANDER_WAVES
from binn_ppl.inference import corrections
from binn_ppl.inference.mode.schur import Root
from binn_ppl.inference.posterior.laplace import ROOT, standard_rows
from binn_ppl.inference.sites import flatten, unflatten
from binn_ppl.models.part import Params
from binn_ppl.models.settings import Settings

# After the logs of five SDs: those of the drift's two and of its fastest wave; then correlations.
DRIFT, _WANDER, _CUTOFF, _CORRELATIONS = 5, 6, 7, slice(8, 11)
# The scores at which the ridge between process noise and the instrument's was kept.
_SCORES = np.linspace(-3, 3, 25)
# Sites that are named so lie last in the flat vector, series by series.
_OWN = "start[series]"


def laplace_draws(
    mode: Params, stats: Mapping[str, Any], population: Any, settings: Settings
) -> Params:
    root, mode = (
        Root(*map(stats.get, ROOT)),
        {_OWN if k == SERIES else k: x for k, x in mode.items()},
    )

    def deviations(standard: np.ndarray) -> np.ndarray:
        found = root.deviations(standard)
        if "root_centring" not in stats:
            return found
        own = found[:, len(root.corner) :].reshape(len(found), -1, COLUMNS)
        return found + own[..., :SINGLE].sum(axis=1) @ stats["root_centring"].T

    standard, shares = standard_rows(root, settings)
    scales, centres = corrections.t_scales(float(stats["degrees"]), shares), flatten(mode)
    if "ridge" in stats:
        direction = stats["ridge_direction"]
        scores = standard[:, : len(direction)] @ direction
        along = np.column_stack([np.interp(scores, _SCORES, x) for x in stats["ridge"].T])
        rest = [(0, 0), (0, standard.shape[1] - len(direction))]
        standard = standard - np.pad(np.outer(scores, direction), rest)
        scales = scales * np.exp(along[:, -1])
        centres = centres + deviations(np.pad(along[:, :-1], rest))
    changes = deviations(standard)
    changes[:, np.flatnonzero(stats["shapes_curve"])] *= scales[:, None]
    draws = unflatten(centres + changes, mode)
    if population is not None:
        # The typical series' offset has each draw's own spreads.
        site, off = draws.pop(_OWN), np.diag(population["root"].diagonal() == 0)
        inverse = np.linalg.inv(population["root"] + off) - off
        roots = inverse @ roots_of(stats["spreads"], population["free"])
        mean = site.mean(axis=1) * (np.arange(COLUMNS) < SINGLE)
        draws[SERIES] = site + (np.einsum("dab,db->da", roots, mean) - mean)[:, None]
    return draws


def roots_of(spreads: np.ndarray, free: np.ndarray) -> np.ndarray:
    """For each row of ``spreads``, a root of the covariance of the effects that are ``free``."""
    sd = np.exp(spreads[:, :_CUTOFF]) * free[:_CUTOFF]
    a, b, c = (np.tanh(spreads[:, _CORRELATIONS]) * free[_CORRELATIONS]).T
    scales = [sd[:, :SINGLE]]
    for column, waves in [(DRIFT, DRIFT_WAVES), (_WANDER, WANDER_WAVES)]:
        heights = 1 / (1 + (waves / np.exp(spreads[:, _CUTOFF, None])) ** 2)
        scales.append(sd[:, [column]] * heights / np.linalg.norm(heights, axis=1, keepdims=True))
    correlation, rest = np.tile(np.eye(COLUMNS), (len(spreads), 1, 1)), np.sqrt(1 - b**2)
    correlation[:, 1, :2] = np.column_stack([a, np.sqrt(1 - a**2)])
    correlation[:, 2, :3] = np.column_stack([b, c * rest, np.sqrt(1 - c**2) * rest])
    return np.hstack(scales)[:, :, None] * correlation


def largest(
    rates: np.ndarray, estimate: np.ndarray, error: np.ndarray, supported: Any, reached: Any
) -> tuple[np.ndarray, int]:
    """Rows of the largest of ``rates``, and the position at which its estimate is read.

    Reading it where it is well known errs low, since it may be larger where it is vague. Each
    draw's own peak errs high, since it rides on wiggles. Half of the draws are read each way.
    """
    cautious = (estimate - k * error for k in (2, 4))
    at, safe = (int(np.where(supported, x, -np.inf).argmax()) for x in cautious)
    rows, own = rates[:, at].copy(), np.where(reached, rates, -np.inf)[1::2].max(axis=1)
    rows[2::4], rows[1::2] = rates[2::4, safe], np.where(np.isfinite(own), own, rows[1::2])
    return rows, at
