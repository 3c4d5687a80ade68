"""Short formulas for a system's unknown function. Those nearest to its posterior are refitted."""

from collections import ChainMap, Counter
from dataclasses import replace
from itertools import combinations, product
from typing import Any

import numpy as np
import numpyro.distributions as dist
import pandas as pd

from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.fits.classical import Score, ranking
from binn_ppl.analysis.fits.systems import FittedSystem
from binn_ppl.analysis.questions.forms import Closed, named, ranked, sympy
from binn_ppl.errors import FitError, InputError, listing, unknown
from binn_ppl.inference.estimation import estimate
from binn_ppl.models.equations.system import System
from binn_ppl.models.part import required

_REFITTED, _POINTS = 3, 60
# The user said what the function reads, so leaving an input out costs this much AICc.
_OMITTED = 3.0
# The free function is no better known than this share of its size, in any direction.
_FINEST = 0.01


def _usual(inputs: tuple[str, ...]) -> dict[str, Closed]:
    """Products of the inputs, those that saturate in one, and sums of two; with either sign."""
    given, (a, b, h) = sympy.symbols(inputs), sympy.symbols("c_1 c_2 c_half")
    powers = [x for x in product(range(3), repeat=len(given)) if sum(x) <= 3]
    terms = [sympy.prod(x**k for x, k in zip(given, own, strict=True)) for own in powers]
    simple = [term for term, own in zip(terms, powers, strict=True) if sum(own) <= 2]
    forms = [a * term for term in terms]
    forms += [a * term / (h + x) for term in simple for x in given if term.has(x)]
    forms += [a * x + way * b * y for x, y in combinations(simple, 2) for way in (1, -1)]
    return named([way * form for form in forms for way in (1, -1)], inputs)


def system_formula(fit: FittedSystem, name: str | None, forms: Any, level: float) -> pd.DataFrame:
    """See `SystemFit.formula`."""
    bands.check_level(level)
    functions = fit.system.functions
    if name is None and len(functions) != 1:
        raise InputError(
            f"Name one of the unknown functions. There are: {listing(functions) or 'none'}."
        )
    if (name := name or next(iter(functions))) not in functions:
        raise unknown("function", name, functions)
    if not fit.settings.solved:
        raise InputError("A formula is refitted with equations that are solved. Use preset='auto'.")
    inputs = functions[name].inputs
    forms = _usual(inputs) if forms is None else named(forms, inputs)
    given = np.concatenate(fit.orbits.arguments[name])[:, 0]
    given = given[np.linspace(0, len(given) - 1, _POINTS).astype(int)].T
    centre, draws = fit.curves.sampled(fit.curves.function(name, given))
    variances, axes = np.linalg.eigh(np.cov(draws.T))
    whitener = axes / np.sqrt(variances.clip(0) + _FINEST**2 * np.sum(centre**2) / 4)
    sizes = np.abs(given).max(axis=1)
    units = [*sizes, *(np.abs(centre).max() / np.cumprod([1, *sizes, *sizes]))]
    near = {k: x.nearest(given, lambda f: (f - centre) @ whitener, units) for k, x in forms.items()}
    # As in Chen and Chen's extended BIC: among many forms of one size, some fit well by chance.
    counts = {k: len(form.constants) for k, form in forms.items()}
    alike, each = Counter(counts.values()), np.log(len(fit.data)) - 2
    charges = {
        k: each * (n - 1) + 2 * np.log(alike[n] / min(alike.values())) for k, n in counts.items()
    }
    for key, form in forms.items():
        charges[key] += _OMITTED * len(set(form.inputs) - form.expression.free_symbols)
    order = sorted(forms, key=lambda k: near[k][1] + 2 * counts[k] + charges[k])

    scores, rows = {}, {}
    for key in order[:_REFITTED]:
        system, names = _with_a_form(fit.system, name, forms[key], near[key][0])
        settings = replace(fit.settings.for_refitting(), system=system, guide="delta")
        try:
            own = FittedSystem(fit.data, settings, *estimate(fit.data, settings, False))
        except FitError:
            continue
        each = [own.curves.sampled(required(own.constants[x].rows)) for x in names]
        rows[key] = forms[key].row(
            np.array([[x.estimate, *bands.interval(x, level)] for x in each])
        )
        scores[key] = _score(own)._replace(charge=charges[key])
    if not scores:
        raise FitError(f"No form of {name!r} could be fitted. Give others, as forms=.")
    return ranked(*ranking(_score(fit), scores, len(fit.data)), rows)


def _score(fit: FittedSystem) -> Score:
    densities = fit.curves.sampled(fit.log_likelihood(*fit.readings(None))).draws
    count = np.sum(fit.estimate.stats["leverage"])
    # The draws lie below the best fit by half a unit for each unknown that the data determine.
    return Score(np.median(densities[:, fit.values.counts].sum(axis=1)) + count / 2, count)


def _with_a_form(system: System, name: str, form: Closed, logs: np.ndarray) -> tuple[System, list]:
    """And the names of its constants there. Their priors are vague, about a power of ten."""
    names, function = [f"{name}.{x}" for x in form.constants], form.function("jax")
    medians = np.log(10) * np.round(logs / np.log(10))
    priors = {
        x: dist.LogNormal(float(median), 1.1) for x, median in zip(names, medians, strict=True)
    }

    def with_it(formula: Any) -> Any:
        def given(t: Any, u: Any, p: Any) -> Any:
            own = {name: lambda *inputs: function(*inputs, [p[x] for x in names])}
            return formula(t, u, ChainMap(own, p))

        return formula and given

    return system.changed(with_it, priors, without=name), names
