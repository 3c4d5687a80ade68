"""The names of the flags, and how a message spells them."""

import re
from dataclasses import fields
from typing import Any

from binn_ppl.models.options import Options


def word_or_false(text: str) -> str | bool:
    """What a flag means by a word, if one of them turns it off."""
    return False if text.lower() in ("false", "no", "none") else text


_COLUMNS = {"nargs": "+", "action": "extend", "metavar": "COLUMN"}
READING: dict[str, dict[str, Any]] = {
    "time": {**_COLUMNS, "help": "the time column, or a date and a time of day"},
    "value": {**_COLUMNS, "help": "the value column, or one for each series"},
    "states": {**_COLUMNS, "help": "a column for each species or compartment, to fit together"},
    "position": {
        "metavar": "COLUMN",
        "help": "where each reading was made; columns, if in headings",
    },
    "series": {**_COLUMNS, "help": "what tells replicates, wells or animals apart"},
    "group": {**_COLUMNS, "help": "fit each combination of these labels"},
    "where": {**_COLUMNS, "metavar": "COLUMN=LABEL", "help": "keep only these rows"},
    "blank": {**_COLUMNS, "metavar": "BLANK", "help": "subtract a number, or these series' mean"},
    "plate_map": {"metavar": "FILE", "help": "labels for the series, as a table or a plate grid"},
    "events": {"metavar": "FILE", "help": "dilutions and steps, as a table of time, kind, amount"},
    "conditions": {**_COLUMNS, "help": "what is known of each series, to keep with the fit"},
    "sd": {**_COLUMNS, "help": "the known SD of each reading, for each column of values"},
    "calibration": {"metavar": "FILE", "help": "readings and their true sizes, as two columns"},
    "dilution": {
        "type": word_or_false,
        "metavar": "COLUMN",
        "help": "what to multiply colony counts by; false if that is done",
    },
    "min_time": {"type": float, "help": "leave out earlier times"},
    "max_time": {"type": float, "help": "leave out later times"},
    "until_peak": {"action": "store_true", "help": "keep each series only up to its peak"},
    "time_unit": {"help": "s, min, h, d or wk"},
    "sheet": {
        "action": "append",
        "help": "which sheet of a workbook; repeat it for several plates",
    },
    "channel": {"help": "what was measured, by name or by number from 1"},
    "reporter": {**_COLUMNS, "metavar": "CHANNEL", "help": "further channels, such as GFP"},
    "interval": {"type": float, "help": "the time between readings that are only numbered"},
    "block": {"type": int, "help": "which table of the sheet, from 1"},
    "layout": {"help": "long, wide, rows (a series in each) or grids (a plate for each reading)"},
    "encoding": {"help": "such as cp1251"},
    "separator": {"help": "one character, tab or space"},
    "decimal": {"help": ". or ,"},
    "time_format": {"help": "h:mm, mm:ss, or a date format such as %%d/%%m/%%Y"},
    "missing": {**_COLUMNS, "metavar": "TEXT", "help": "more cell contents that mean no value"},
    "log": {
        "type": word_or_false,
        "metavar": "BASE",
        "help": "the values are logarithms to base 10, 2 or e; false if they are not",
    },
}
_LEVEL, _ROLE = {"nargs": "+", "metavar": "LEVEL"}, {"type": word_or_false, "metavar": "LABEL"}
QUESTIONS: dict[str, dict[str, Any]] = {
    "by": {**_COLUMNS, "metavar": "LABEL", "help": "the labels of the table and figures by group"},
    "reference": {**_LEVEL, "help": "compare with this level, or LABEL=LEVEL"},
    "batch": {**_ROLE, "help": "compare within each day or plate; false to ignore them"},
    "unit": {**_ROLE, "help": "the unit of replication, such as the culture; false for the well"},
    "dose": {"metavar": "LABEL", "help": "fit a curve along this label's numbers"},
    "form": {"choices": ("hill", "monod", "cardinal", "smooth"), "help": "by default hill"},
    "interaction": {"nargs": 2, "metavar": "LABEL", "help": "test two treatments for synergy"},
    "response": {"metavar": "QUANTITY", "help": "what responds; by default max_growth_rate"},
    "control": {**_LEVEL, "help": "the strain with no reporter, or LABEL=LEVEL"},
    "figures": {"nargs": "+", "choices": ("pdf", "svg", "png"), "help": "write each as a file"},
}


def flag(name: str) -> str:
    """The flag for a keyword."""
    return "--" + name.replace("_", "-")


def as_flags(message: str) -> str:
    """A message with its Python keywords, such as ``time=``, spelt as flags."""
    names = "|".join(
        [
            *READING,
            "batch",
            "unit",
            "control",
            "form",
            *(setting.name for setting in fields(Options)),
        ]
    )
    message = re.sub(rf"\b({names})=(?=['\d]|False)", lambda match: flag(match[1]) + " ", message)
    return re.sub(rf"\b({names})=(True|(?!\w))", lambda match: flag(match[1]), message)
