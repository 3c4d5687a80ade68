"""One self-contained HTML page: no scripts, no links out, and every label escaped."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from binn_ppl.data.wells import plate_shape, well_position
from binn_ppl.views import miniatures
from binn_ppl.views.panels import FitView
from binn_ppl.views.style import write_figure


class Picture(NamedTuple):
    """A figure, already drawn, and what it shows."""

    png: bytes
    caption: str

    @classmethod
    def of(cls, figure: Figure, caption: str) -> "Picture":
        stream = io.BytesIO()
        write_figure(figure, stream)
        return cls(stream.getvalue(), caption)


class Table(NamedTuple):
    """Cells of text under headings. ``codes`` are the columns' names in the CSV files."""

    cells: pd.DataFrame
    codes: Sequence[str] = ()
    linked: bool = False


class Section(NamedTuple):
    """A heading, a remark, a table, and a larger table that starts folded away."""

    title: str
    remark: str
    table: Table | None = None
    folded: tuple[str, Table] | None = None
    pictures: Sequence[Picture] = ()


@dataclass(frozen=True)
class Entry:
    """One group in the report. Without a picture it is drawn small."""

    title: str
    status: str
    messages: list[str]
    points: pd.DataFrame
    view: FitView | None = None
    table: Table | None = None
    picture: Picture | None = None


@dataclass(frozen=True)
class Page:
    """A report, in the order in which it is read; but ``cautions`` of the design come first."""

    title: str
    findings: list[str]
    pictures: list[Picture]
    warnings: list[str] = field(default_factory=list)
    heat_maps: list[tuple[str, dict[str, Any]]] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    methods: str = ""

    def html(self) -> str:
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("binn_ppl.views", "."),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters |= {
            "data_url": lambda png: "data:image/png;base64," + base64.b64encode(png).decode(),
            "trajectory": _small_trajectory,
            "law": miniatures.small_law,
        }
        alerts: dict[str, list[int]] = {message: [] for message in self.warnings}
        for number, entry in enumerate(self.entries):
            for message in entry.messages:
                alerts.setdefault(message, []).append(number)
        template = environment.get_template("report.html")
        return template.render(**vars(self), alerts=alerts, plate=_plate(self.entries))


def _small_trajectory(entry: Entry) -> dict[str, str]:
    curve = entry.view.trajectory if entry.view else None
    return miniatures.drawing(entry.points, curve, *miniatures.ranges_of(entry.points))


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
    ranges = miniatures.ranges_of(pd.concat([entry.points for entry in entries]))
    rows, columns = plate_shape(*map(max, zip(*positions, strict=True)))
    cells = {}
    for position, name, points, number in wells:
        view = entries[number].view
        paths = miniatures.drawing(points, view.trajectory if view else None, *ranges)
        cells[position] = {"name": name, "entry": number, "drawing": paths}
    axes = miniatures.drawing(None, None, *ranges)
    return {"rows": rows, "columns": columns, "cells": cells, "axes": axes}
