"""How a result with a summary and warnings shows itself, in a terminal and in a notebook."""

from html import escape

import pandas as pd

from binn_ppl.analysis.curves import bands


def as_text(heading: str, summary: pd.DataFrame, warnings: list[str]) -> str:
    table = bands.readable(summary).to_string(justify="left")
    lines = [heading, *table.splitlines(), *(f"Warning: {text}" for text in warnings)]
    return "\n".join(line.rstrip() for line in lines)


def as_html(heading: str, summary: pd.DataFrame, warnings: list[str]) -> str:
    notes = "".join(f"<p><b>Warning:</b> {escape(text)}</p>" for text in warnings)
    return f"<p>{escape(heading)}</p>{bands.readable(summary).to_html()}{notes}"
