"""One self-contained HTML page: no scripts, no links out, and every label escaped."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from binn_ppl.data.wells import well_position
from binn_ppl.views.panels import FitView
from binn_ppl.views.style import write_png

_PLATES = ((2, 3), (3, 4), (4, 6), (6, 8), (8, 12), (16, 24))
_MOST_DOTS = 400


@dataclass(frozen=True)
class Entry:
    """One fit in the report, or one group that has none. Without a figure it is drawn small."""

    title: str
    status: str
    messages: list[str]
    points: pd.DataFrame
    view: FitView | None = None
    table: pd.DataFrame | None = None
    figures: Sequence[Figure] = ()


def render(
    title: str,
    notes: Sequence[str],
    entries: Sequence[Entry],
    summary: pd.DataFrame | None = None,
    overview: Figure | None = None,
) -> str:
    """The page."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("binn_ppl.views", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"png": _data_url, "trajectory": _small_trajectory, "law": _small_law}
    alerts: dict[str, list[int]] = {}
    for number, entry in enumerate(entries):
        for message in entry.messages:
            alerts.setdefault(message, []).append(number)
    return environment.get_template("report.html").render(
        title=title,
        notes=notes,
        entries=entries,
        summary=summary,
        overview=overview,
        alerts=alerts,
        plate=_plate(entries),
    )


def _data_url(figure: Figure) -> str:
    stream = io.BytesIO()
    write_png(figure, stream)
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()


def _drawing(
    dots: pd.DataFrame | None, curve: xr.Dataset | None, x_range: Any, y_range: Any
) -> dict[str, str]:
    """SVG path data in a box 100 wide and 60 high, and the ranges as text."""

    def pairs(x: Any, y: Any) -> list[str]:
        across = 3 + 94 * (np.asarray(x) - x_range[0]) / (np.ptp(x_range) or 1)
        up = 57 - 54 * (np.asarray(y) - y_range[0]) / (np.ptp(y_range) or 1)
        return [f"{a:.1f} {b:.1f}" for a, b in zip(across, np.clip(up, -5, 65), strict=True)]

    paths = {"dots": "", "line": "", "band": ""}
    if dots is not None:
        shown = dots.iloc[:: 1 + len(dots) // _MOST_DOTS]
        paths["dots"] = "".join(f"M{at}h0" for at in pairs(shown["time"], shown["value"]))
    if curve is not None:
        dimension = curve["estimate"].dims[0]
        curve = curve.isel({dimension: curve["supported"].to_numpy()})
        x = curve[dimension]
        paths["line"] = "M" + "L".join(pairs(x, curve["estimate"]))
        paths["band"] = "M" + "L".join(pairs(x, curve["lower"]) + pairs(x, curve["upper"])[::-1])
    return paths | {
        axis: f"{low:.3g} to {high:.3g}"
        for axis, (low, high) in {"x": x_range, "y": y_range}.items()
    }


def _ranges(points: pd.DataFrame) -> list[tuple[float, float]]:
    return [
        (points["time"].min(), points["time"].max()),
        (min(points["value"].min(), 0), points["value"].max()),
    ]


def _small_trajectory(entry: Entry) -> dict[str, str]:
    return _drawing(
        entry.points, entry.view.trajectory if entry.view else None, *_ranges(entry.points)
    )


def _small_law(view: FitView) -> dict[str, str]:
    inside = view.growth_law.isel(u=view.growth_law["supported"].to_numpy())
    size, rate = inside["u"].to_numpy(), inside["estimate"].to_numpy()
    return _drawing(None, inside, (size[0], size[-1]), (min(rate.min(), 0), max(rate.max(), 0)))


def _plate(entries: Sequence[Entry]) -> dict[str, Any] | None:
    """Each well's data under its group's curve, on shared axes, if the series are wells."""
    wells = []
    for number, entry in enumerate(entries):
        series = list(entry.points.groupby("series", sort=False)) or [(entry.title, entry.points)]
        wells += [(well_position(name), name, points, number) for name, points in series]
    wells = [well for well in wells if well[0] or len(well[2])]
    positions = [well[0] for well in wells if well[0]]
    if len(set(positions)) < max(len(wells), 2):
        return None
    ranges = _ranges(pd.concat([entry.points for entry in entries]))
    last = np.max(positions, axis=0)
    rows, columns = next(size for size in _PLATES if (last < size).all())
    cells = {}
    for position, name, points, number in wells:
        view = entries[number].view
        drawing = _drawing(points, view.trajectory if view else None, *ranges)
        cells[position] = {"name": name, "entry": number, "drawing": drawing}
    return {"rows": rows, "columns": columns, "cells": cells, "axes": _drawing(None, None, *ranges)}
