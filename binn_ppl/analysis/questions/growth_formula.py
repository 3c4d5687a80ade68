"""Short formulas for g, each refitted with the fit's other terms."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.curves.draws import median
from binn_ppl.analysis.fits.classical import culture_of, scored
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.quantities.quantity import NEARLY_ALL
from binn_ppl.analysis.questions.forms import Closed, named, ranked, sympy
from binn_ppl.errors import InputError
from binn_ppl.inference.culture.classical import fit_forms
from binn_ppl.inference.culture.draws import degrees_of_freedom
from binn_ppl.models.culture import terms

_SIZES = 40


@cache
def _usual() -> dict[str, Closed]:
    u, r, capacity, a, h, nu, p = sympy.symbols("u r K a h nu p")
    logistic = r * (1 - u / capacity)
    forms = {
        "exponential": r,
        "logistic": logistic,
        "gompertz": r * sympy.log(capacity / u),
        "richards": r * (1 - (u / capacity) ** nu),
        "bertalanffy": r * (sympy.cbrt(capacity / u) - 1),
        "power": r / u**p,
        "smith": logistic / (1 + u / h),
        "monod": r * (capacity - u) / (h + sympy.Abs(capacity - u)),
        "weak allee": logistic * (1 + u / a),
        "strong allee": logistic * (u / a - 1),
        "blumberg": logistic * (u / capacity) ** p,
        "two phases": (1 - u / capacity) * (r + a / (1 + (u / h) ** nu)),
    }
    return named(forms, "u")


def growth_formula(fit: FittedGrowth, forms: Any, level: float) -> pd.DataFrame:
    """See `Fit.formula`."""
    bands.check_level(level)
    fit.need_noise_model("formula")
    if "no_growth" in fit.flags:
        raise InputError("These data show no growth, so there is no law to give a formula for.")
    forms, curves = (
        _usual() if forms is None else named(forms, "u"),
        culture_of(fit.data, fit.curves),
    )
    low, high = fit.values.living_support
    size = np.union1d(np.linspace(low, high, _SIZES), np.geomspace(low, high, _SIZES // 4))
    free = curves.law(size)
    centre, sd = median(free), free.std(axis=0) + 1e-300
    units = [np.abs(centre).max(), high, 1.0]
    starts = [x.nearest(size[None], lambda g: (g - centre) / sd, units)[0] for x in forms.values()]
    formulas = tuple(form.function("jax") for form in forms.values())
    learned, laws = fit_forms(curves.posterior, curves.settings, formulas, starts)

    fits, rows = dict(zip(forms, laws, strict=True)), {}
    has_baseline = max(np.mean(way * curves.baseline > 0) for way in (1, -1)) >= NEARLY_ALL
    for (name, form), law in zip(forms.items(), laws, strict=True):
        coefficients, count = law.mode.state.coefficients, len(form.constants)
        reach = stdtrit(degrees_of_freedom(law.mode, curves.points), (1 + level) / 2)
        errors = reach * np.linalg.norm(law.mode.root[terms.LAW][:count], axis=1)
        ends = np.exp(coefficients[terms.LAW][:count, None] + np.outer(errors, [0, -1, 1]))
        baseline = coefficients[terms.BASELINE] * curves.frame.value_unit
        rows[name] = form.row(ends, u=has_baseline * baseline)
    counts = {name: len(form.constants) for name, form in forms.items()}
    return ranked(*scored(learned, fits, counts, curves), rows)
