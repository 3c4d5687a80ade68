"""What release 14c9f5f offered and computed, read through its public interface alone.

`PYTHON tests/released.py` wrote `data/released.json` and the files `data/format_1_*.nc` other than
auto and paper, under that release. Never write them again.
"""

import contextlib
import inspect
import io
import json
import re
import warnings
from dataclasses import fields, replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from numpyro import handlers
from numpyro.infer.util import log_density

import binn_ppl as bp
from binn_ppl import paper
from binn_ppl.cli import main

DATA = Path(__file__).parent / "data"
TRUTH = bp.datasets.Truth(bp.laws.Logistic(r=0.1, K=10), u0=0.1, sigma0=0.1, alpha=0.6)
ENDS = ["estimate", "lower", "upper"]
# Parts that came later, switched off.
_PLAIN = {"baseline": 0, "decline": "none", "variation": "none"}
PLAIN = {s.name: _PLAIN[s.name] for s in fields(bp.Settings) if s.name in _PLAIN}
TINY_PAPER = {"preset": "paper", "members": 2, "epochs": 30, "width": 8, "precision": "float64"}


def _staggered():
    time = np.linspace(0, 80, 12)
    parts = [replace(TRUTH, u0=0.1 * k).sample(time, replicates=1, seed=k) for k in (1, 2, 3)]
    values = np.concatenate([part.value for part in parts])
    return bp.GrowthData(np.tile(time, 3), values, np.repeat(list("abc"), 12))


_FALLING = bp.datasets.Truth(bp.laws.Logistic(0.05, 2), u0=10, sigma0=0.05, alpha=1)
FITS = {
    "gompertz": (bp.datasets.synthetic("gompertz", seed=1), {}),
    "few": (TRUTH.sample(np.linspace(0, 100, 11), replicates=1, seed=2), {}),
    "falling": (_FALLING.sample(replicates=2, seed=3), {}),
    "per_series": (_staggered(), {"start": "per_series"}),
    "censored": (bp.datasets.synthetic("logistic", seed=4), {"distribution": "censored"}),
    "normal": (TRUTH.sample(replicates=3, seed=5), {"guide": "normal", "svi_steps": 40}),
    "networks": (TRUTH.sample(replicates=3, seed=6), TINY_PAPER | {"scaling": "minmax"}),
}
SAVED = ("falling", "per_series", "censored", "normal")


def refit(name, **changes):
    data, settings = FITS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bp.FitWarning)
        return bp.fit(data, **settings | PLAIN | changes)


def numbers(fit):
    grids = {"trajectory": [5, 40, 120], "predict": [40], "growth_law": [3, 8], "noise_sd": [3, 8]}
    found = {
        name: getattr(fit, name)(grid)[ENDS].to_dataarray().to_numpy().tolist()
        for name, grid in grids.items()
    }
    rows = {name: row.tolist() for name, row in fit.summary()[ENDS].iterrows()}
    return found | rows | {"support": list(fit.support), "starts": fit.starts().to_numpy().tolist()}


def sites(preset):
    options = {"width": 8} if preset == "paper" else {}
    return sites_of(bp.model_args(FITS["gompertz"][0], preset=preset, **options))


def sites_of(arguments):
    """Each site's kind and shape, and the log density at fixed values."""

    def fixed(site):
        if site["type"] == "sample" and not site["is_observed"]:
            shape = site["fn"].shape()
            return 0.2 * np.cos(np.arange(int(np.prod(shape)))).reshape(shape)

    with jax.enable_x64(True):
        model = handlers.substitute(bp.model, substitute_fn=fixed)
        density, trace = log_density(model, arguments, {}, {})
    kinds = {name: [site["type"], list(np.shape(site["value"]))] for name, site in trace.items()}
    return {"density": float(density), "kinds": kinds}


def _parameters(function):
    return [
        [p.name, p.kind.name, repr(p.default) if p.default is not p.empty else None]
        for p in inspect.signature(function).parameters.values()
    ]


def _members(kind):
    """Without those that a table inherits, which are pandas' to keep."""
    return list(vars(kind)) if issubclass(kind, pd.DataFrame) else dir(kind)


def interface():
    """Every public name, with its parameters if it takes any."""
    owners = {"bp": bp, "noise": bp.noise, "laws": bp.laws, "datasets": bp.datasets, "paper": paper}
    found = {}
    for prefix, module in owners.items():
        for name in module.__all__:
            thing = getattr(module, name)
            # These come from functions; their constructors were never offered.
            made_for_you = name.endswith(("Fit", "GroupFits", "Comparison", "DoseResponse"))
            is_error = inspect.isclass(thing) and issubclass(thing, Exception)
            takes = callable(thing) and not (made_for_you or is_error)
            found[f"{prefix}.{name}"] = _parameters(thing) if takes else []
            for member in _members(thing) if inspect.isclass(thing) and not is_error else []:
                if not member.startswith("_") and not member.startswith("for_"):
                    value = getattr(thing, member)
                    is_method = inspect.isfunction(value) or inspect.ismethod(value)
                    found[f"{prefix}.{name}.{member}"] = _parameters(value) if is_method else []
    return found


def flags(command):
    """Each flag of a command, with its choices."""
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([command, "--help"])
    listed = re.findall(r"(--[a-z0-9-]+)(?: \{(.*?)\})?", text.getvalue().split("\n\n", 1)[1])
    return sorted({f"{flag} {choice}" for flag, choices in listed for choice in choices.split(",")})


def preset(name):
    settings = bp.Settings.of(name)
    return {setting.name: repr(getattr(settings, setting.name)) for setting in fields(settings)}


if __name__ == "__main__":
    record = {
        "interface": interface(),
        "flags": {command: flags(command) for command in ("fit", "demo", "reproduce")},
        "presets": {name: preset(name) for name in ("auto", "paper")},
        "sites": {name: sites(name) for name in ("auto", "paper")},
        "fits": {},
        "saved": {},
    }
    for name in FITS:
        fit = refit(name)
        record["fits"][name] = {"numbers": numbers(fit), "flags": list(fit.flags)}
    record["laws"] = refit("gompertz").compare_laws().table[["r", "K", "delta_aicc"]].to_dict()
    for name in SAVED:
        refit(name, draws=40).save(DATA / f"format_1_{name}.nc")
        record["saved"][name] = numbers(bp.load(DATA / f"format_1_{name}.nc"))
    (DATA / "released.json").write_text(json.dumps(record) + "\n")
