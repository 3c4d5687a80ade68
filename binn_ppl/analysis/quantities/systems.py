"""A system's constants, its states' effects on each other, and its noise laws, for every draw."""

import numpy as np

from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.fitted_values import FittedValues
from binn_ppl.analysis.curves.orbits import Orbits
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.models.noise.scales import Additive, Multiplicative
from binn_ppl.models.part import required
from binn_ppl.models.systems.field import constant_site
from binn_ppl.models.systems.noise import StateNoise

AT_ITS_PRIOR, TRADES_OFF = "the data leave it at its prior", "it trades off against "
# As shares of the prior's SD, on the real line: hardly narrowed, and not well determined. The
# second also counts as a share of the constant itself.
_UNMOVED, _VAGUE = 0.75, 0.45
# A function that explains this share of a constant's variance can stand in for it.
_EXPLAINED, _PROBES = 0.8, 8
_VAGUE_ALPHA, _MOST_POINTS = 1.2, 256


def constants(curves: Curves, orbits: Orbits) -> dict[str, Quantity]:
    """Each learned constant. Its note says why the data do not determine it, if they do not."""
    return {
        name: Quantity(
            prior.value(curves.rows[constant_site(name)]), _why_vague(name, curves, orbits)
        )
        for name, prior in required(curves.settings.system).learned.items()
    }


def _why_vague(name: str, curves: Curves, orbits: Orbits) -> str:
    system = required(curves.settings.system)
    draws = curves.sampled(curves.rows[constant_site(name)]).draws
    low, middle, high = system.learned[name].value(np.quantile(draws, [0.16, 0.5, 0.84]))
    vague = draws.std() > _VAGUE or abs(high - low) / 2 > _VAGUE * abs(middle)
    if curves.settings.ensemble or not vague:
        return ""
    for function, visited in orbits.visited.items():
        probes = visited[np.linspace(0, len(visited) - 1, _PROBES).astype(int)]
        values = curves.sampled(curves.function(function, probes.T)).draws
        if system.functions[function].sign:
            values = np.log(np.abs(values) + 1e-300)
        design = np.column_stack([np.ones(len(draws)), values])
        left = draws - design @ np.linalg.lstsq(design, draws)[0]
        if len(draws) > 10 * _PROBES and left.var() < (1 - _EXPLAINED) * draws.var():
            return f"{TRADES_OFF}{function}"
    return AT_ITS_PRIOR if draws.std() > _UNMOVED else ""


def effects(curves: Curves, orbits: Orbits) -> dict[tuple[str, str | None], Quantity]:
    """The plane that is nearest to each state's g where the data went: Lotka-Volterra's constants.

    A key is the state, and the one that acts on it; or None, for its rate with all at zero.
    """
    found: dict[tuple[str, str | None], Quantity] = {}
    states, units = (
        required(curves.settings.system).states,
        np.asarray(required(curves.inputs.states).unit),
    )
    for state in states:
        visited = orbits.visited[state]
        visited = visited[:: -(-len(visited) // _MOST_POINTS)]
        varies = np.ptp(visited, axis=0) > 0
        design = np.column_stack([np.ones(len(visited)), visited[:, varies] / units[varies]])
        rates = curves.function(state, visited.T)
        # Where a rate is vague, as it is while the state is faint, it counts for less.
        weight = 1 / np.hypot(rates.std(axis=0), np.median(rates.std(axis=0)) + 1e-300)
        plane = np.linalg.lstsq(design * weight[:, None], (rates * weight).T)[0]
        found[state, None] = Quantity(plane[0])
        slopes = iter(plane[1:])
        for other, unit, seen in zip(states, units, varies, strict=True):
            unseen = Quantity(None, f"{other} never varies beside {state}")
            found[state, other] = Quantity(next(slopes) / unit) if seen else unseen
    return found


def noise_quantities(curves: Curves, values: FittedValues) -> dict[str, Quantity]:
    """The noise law of each measured state, and the shape that they share."""
    settings, found = curves.settings, {}
    if not settings.noise_parts:
        return {}
    for k, state in enumerate(required(settings.system).states):
        if values.is_measured(k):
            own = StateNoise(settings).of_state(curves.rows, k, axis=1)
            for name, rows in settings.noise.report(
                own, float(curves.scaling_of(k).value_unit)
            ).items():
                note = _of_alpha(rows, curves) if name == "alpha" else ""
                found[f"{name}[{state}]"] = Quantity(np.asarray(rows), note)
    shared = settings.distribution.report(curves.rows, 1.0)
    return found | {name: Quantity(np.asarray(rows)) for name, rows in shared.items()}


def _of_alpha(rows: np.ndarray, curves: Curves) -> str:
    if isinstance(curves.settings.noise, Additive | Multiplicative):
        return "fixed by the noise model"
    vague = np.ptp(np.quantile(rows, [0.025, 0.975])) > _VAGUE_ALPHA
    return "vague: the points are too few, or their levels too alike" if vague else ""
