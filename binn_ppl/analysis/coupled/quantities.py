"""A system's constants, its states' effects on each other, and its noise laws, for every draw."""

import numpy as np

from binn_ppl.analysis.coupled.curves import SystemCurves
from binn_ppl.analysis.coupled.outline import Outline
from binn_ppl.analysis.quantity import Quantity
from binn_ppl.models.coupled.field import constant_site
from binn_ppl.models.coupled.noise import StateNoise
from binn_ppl.models.noise import Additive, Multiplicative

AT_ITS_PRIOR, TRADES_OFF = "the data leave it at its prior", "it trades off against "
# As shares of the prior's SD, on the real line: hardly narrowed, and not well determined. The
# second also counts as a share of the constant itself.
_UNMOVED, _VAGUE = 0.75, 0.45
# A function that explains this share of a constant's variance can stand in for it.
_EXPLAINED, _PROBES = 0.8, 8
_VAGUE_ALPHA, _MOST_POINTS = 1.2, 256


def quantities(curves: SystemCurves, outline: Outline) -> dict[str, Quantity]:
    """The rows of the summary."""
    found = {
        name: Quantity(prior.value(curves.rows[constant_site(name)]), doubt(name, curves, outline))
        for name, prior in curves.system.learned.items()
    }
    if not curves.system.has_formula:
        for (state, other), quantity in effects(curves, outline).items():
            found[f"rate[{state}]" if other is None else f"effect[{other} on {state}]"] = quantity
    return found | _noise(curves, outline)


def doubt(name: str, curves: SystemCurves, outline: Outline) -> str:
    """Why the data do not determine this constant, or nothing."""
    draws = curves.sampled(curves.rows[constant_site(name)]).draws
    low, middle, high = curves.system.learned[name].value(np.quantile(draws, [0.16, 0.5, 0.84]))
    vague = draws.std() > _VAGUE or abs(high - low) / 2 > _VAGUE * abs(middle)
    if curves.settings.ensemble or not vague:
        return ""
    for function, visited in outline.visited.items():
        probes = visited[np.linspace(0, len(visited) - 1, _PROBES).astype(int)]
        values = curves.sampled(curves.function(function, probes.T)).draws
        if curves.system.functions[function].sign:
            values = np.log(np.abs(values) + 1e-300)
        design = np.column_stack([np.ones(len(draws)), values])
        left = draws - design @ np.linalg.lstsq(design, draws)[0]
        if len(draws) > 10 * _PROBES and left.var() < (1 - _EXPLAINED) * draws.var():
            return f"{TRADES_OFF}{function}"
    return AT_ITS_PRIOR if draws.std() > _UNMOVED else ""


def effects(curves: SystemCurves, outline: Outline) -> dict[tuple[str, str | None], Quantity]:
    """The plane that is nearest to each state's g where the data went: Lotka-Volterra's constants.

    A key is the state, and the one that acts on it; or None, for its rate with all at zero.
    """
    found: dict[tuple[str, str | None], Quantity] = {}
    states = curves.system.states
    for state in states:
        visited = outline.visited[state]
        visited = visited[:: -(-len(visited) // _MOST_POINTS)]
        varies = np.ptp(visited, axis=0) > 0
        design = np.column_stack([np.ones(len(visited)), visited[:, varies] / curves.unit[varies]])
        rates = curves.function(state, visited.T)
        # Where a rate is vague, as it is while the state is faint, it counts for less.
        weight = 1 / np.hypot(rates.std(axis=0), np.median(rates.std(axis=0)) + 1e-300)
        plane = np.linalg.lstsq(design * weight[:, None], (rates * weight).T)[0]
        found[state, None] = Quantity(plane[0])
        slopes = iter(plane[1:])
        for other, unit, told in zip(states, curves.unit, varies, strict=True):
            unseen = Quantity(None, f"{other} never varies beside {state}")
            found[state, other] = Quantity(next(slopes) / unit) if told else unseen
    return found


def _noise(curves: SystemCurves, outline: Outline) -> dict[str, Quantity]:
    settings, found = curves.settings, {}
    if not settings.noise_parts:
        return {}
    for k, state in enumerate(curves.system.states):
        if outline.is_measured(k):
            own = StateNoise(settings).of_state(curves.rows, k, axis=1)
            for name, rows in settings.noise.report(own, float(curves.unit[k])).items():
                note = _of_alpha(rows, curves) if name == "alpha" else ""
                found[f"{name}[{state}]"] = Quantity(np.asarray(rows), note)
    shared = settings.distribution.report(curves.rows, 1.0)
    return found | {name: Quantity(np.asarray(rows)) for name, rows in shared.items()}


def _of_alpha(rows: np.ndarray, curves: SystemCurves) -> str:
    if isinstance(curves.settings.noise, Additive | Multiplicative):
        return "fixed by the noise model"
    vague = np.ptp(np.quantile(rows, [0.025, 0.975])) > _VAGUE_ALPHA
    return "vague: the points are too few, or their levels too alike" if vague else ""
