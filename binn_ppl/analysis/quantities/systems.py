"""A system's constants, its states' effects on each other, and its noise laws, for every draw."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
import pandas as pd

from binn_ppl.analysis.curves.evaluator import Curves
from binn_ppl.analysis.curves.fitted_values import FittedValues
from binn_ppl.analysis.curves.orbits import Orbits
from binn_ppl.analysis.quantities.growth import note_on_alpha
from binn_ppl.analysis.quantities.quantity import Quantity
from binn_ppl.models.part import required
from binn_ppl.models.systems.constants import (
    constant_site,
    correlation_root,
    spread_site,
    variation,
)
from binn_ppl.models.systems.experiment import levels_of
from binn_ppl.models.systems.noise import StateNoise
from binn_ppl.models.systems.proxies import proxies
from binn_ppl.models.systems.starts import start_site

AT_ITS_PRIOR, TRADES_OFF = "the data leave it at its prior", "it trades off against "
# As shares of the prior's SD, on the real line: hardly narrowed, and not well determined. The
# second also counts as a share of the constant itself.
_UNMOVED, _VAGUE = 0.75, 0.45
# A function that explains this share of a constant's variance can stand in for it.
_EXPLAINED, _PROBES = 0.8, 8
# As a share of its prior's SD. Its interval then spans a factor of seven.
_OPEN_START = 0.25
_MOST_POINTS = 256


def constants(
    curves: Curves, facts: pd.DataFrame, orbits: Callable[[], Orbits]
) -> dict[str, Quantity]:
    """Each learned constant. Its note says why the data do not determine it, if they do not."""
    system, found = required(curves.settings.system), {}
    for name, prior in system.learned.items():
        rows = {name: curves.rows[constant_site(name)]}
        if name in system.separate:
            levels = levels_of(facts, system.separate[name])
            rows = {f"{name}[{level}]": x for level, x in zip(levels, rows[name].T, strict=True)}
        for row, site in rows.items():
            found[row] = Quantity(prior.value(site), _why_vague(name, site, curves, orbits))
    return found


def variations(curves: Curves) -> dict[str, Quantity]:
    """The SD between series of each random constant, and the correlation of each pair."""
    system, found = required(curves.settings.system), {}
    for name in system.random:
        prior, site = system.learned[name], curves.rows[spread_site(name)]
        note = f"an SD between series, of {prior.scale_name}"
        if len(required(curves.inputs.states).first) < 2:
            note = "it takes two series or more: this is its prior"
        found[f"variation[{name}]"] = Quantity(variation(system, name, site), note)
    if "correlations" in curves.estimate.stats:
        roots, names = correlation_roots(curves), system.random
        for j, k in combinations(range(len(names)), 2):
            rows = np.sum(roots[:, j] * roots[:, k], axis=1)
            found[f"correlation[{names[j]}, {names[k]}]"] = Quantity(rows, "between series")
    return found


def correlation_roots(curves: Curves) -> np.ndarray:
    """Rows of the Cholesky factor of the random constants' correlations."""
    count, drawn = (
        len(required(curves.settings.system).random),
        curves.estimate.stats["correlations"],
    )
    scores = np.resize(drawn, (curves.count, drawn.shape[1]))
    scores[: curves.has_mode] = required(curves.inputs.states).correlations
    return correlation_root(count, scores)


def undetermined_states(curves: Curves, values: FittedValues) -> dict[str, bool]:
    """Those with no reading and no start; and whether the other states leave that start open."""
    system, found = required(curves.settings.system), {}
    for k, name in enumerate(system.states if system.has_formula else ()):
        if name not in system.starts and not np.any(values.state == k):
            site = curves.rows.get(start_site(name))
            # A fit of format 2 keeps the numbers that it gave.
            is_open = (
                site.std(axis=0).min() > _OPEN_START
                if site is not None
                else k not in proxies(system, values.state)
            )
            if is_open or k not in proxies(system, values.state):
                found[name] = bool(is_open and required(curves.inputs.states).grid is None)
    return found


def _why_vague(name: str, site: np.ndarray, curves: Curves, orbits: Callable[[], Orbits]) -> str:
    system, draws = required(curves.settings.system), curves.sampled(site).draws
    low, middle, high = system.learned[name].value(np.quantile(draws, [0.16, 0.5, 0.84]))
    vague = draws.std() > _VAGUE or abs(high - low) / 2 > _VAGUE * abs(middle)
    if curves.settings.ensemble or not vague or "several_modes" in curves.estimate.problems:
        return ""
    for function in system.functions:
        visited = orbits().visited[function]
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
    for k, state in enumerate(required(settings.system).outputs):
        if values.is_measured(k) and not curves.has_stated_noise(k):
            own = StateNoise(settings).of_state(curves.rows, k, axis=1)
            for name, rows in settings.noise.report(
                own, float(curves.scaling_of(k).value_unit)
            ).items():
                note = note_on_alpha(rows, settings) if name == "alpha" else ""
                found[f"{name}[{state}]"] = Quantity(np.asarray(rows), note)
    shared = settings.distribution.report(curves.rows, 1.0)
    return found | {name: Quantity(np.asarray(rows)) for name, rows in shared.items()}
