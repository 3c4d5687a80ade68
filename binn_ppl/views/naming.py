"""Quantities in words, with their units."""

import re

from binn_ppl.data.growth import Source

_RATE, _TIME, _LEVEL = "per {time}", "{time}", "{value}"
_NAMES = {
    "max_growth_rate": ("largest growth rate", _RATE),
    "mid_growth_rate": ("rate in mid-growth", _RATE),
    "doubling_time": ("doubling time", _TIME),
    "lag_time": ("lag", _TIME),
    "carrying_capacity": ("carrying capacity", _LEVEL),
    "inflection_time": ("time of steepest change", _TIME),
    "initial_value": ("first value", _LEVEL),
    "baseline": ("baseline", _LEVEL),
    "max_slope": ("steepest rise", "{value} per {time}"),
    "peak_value": ("peak", _LEVEL),
    "peak_time": ("time of the peak", _TIME),
    "max_decline_rate": ("largest decline rate", _RATE),
    "area_under_curve": ("area under the curve", "{value} \N{MULTIPLICATION SIGN} {time}"),
    "growth_law": ("growth law", _RATE),
    "diffusivity": ("diffusivity", "{position}\N{SUPERSCRIPT TWO} per {time}"),
    "diffusivity_ratio": ("rise of the diffusivity with the size", "times"),
    "stray_cells": ("pace at which stray cells settle", "{value} per {time}"),
    "sigma0": ("noise at a level of 1, sigma0", _LEVEL),
    "alpha": ("noise exponent, alpha", ""),
    "sigma_floor": ("noise floor", _LEVEL),
    "process_sd": ("process noise", "per root {time}"),
    "ec50": ("EC50", ""),
    "hill": ("Hill slope", ""),
    "in_medium": ("amount already in the medium", ""),
    "top": ("top", ""),
}


def _named(quantity: str) -> tuple[str, str]:
    if not (found := re.fullmatch(r"(per_cell|production)(?:_(.+))?", quantity)):
        return _NAMES.get(quantity, (quantity.replace("_", " "), ""))
    name, its_unit = (
        (found[2], "a.u. per {value}") if found[2] else ("reporter", "{light} per {value}")
    )
    if found[1] == "per_cell":
        return f"{name} per cell", its_unit
    return f"{name} production", its_unit + " per {time}"


def words(quantity: str) -> str:
    """Its name within a sentence."""
    return _named(quantity)[0]


def unit(quantity: str, source: Source) -> str:
    """Its unit, as far as the data name one."""
    pattern = _named(quantity)[1]
    time = source.time_unit or ("unit of time" if "per" in pattern else "units of time")
    stated = re.search(r"[(\[_ ]([\u00b5\u03bcumcn]?m|px)[)\]]?$", source.position_name)
    position = stated[1] if stated else f"({source.position_name})"
    return pattern.format(
        time=time, value=source.value_name, position=position, light=source.reporter_name
    )


def heading(quantity: str, source: Source) -> str:
    """Its name above a column or beside an axis."""
    name, its_unit = capitalised(words(quantity)), unit(quantity, source)
    return f"{name} ({its_unit})" if its_unit else name


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
