"""The report's small drawings, as SVG data: curves in a box, a plate of them, and heat maps."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import to_hex

from binn_ppl.data.wells import plate_shape

_MOST_DOTS = 150
Range = tuple[float, float]


def drawing(
    dots: pd.DataFrame | None, curve: xr.Dataset | None, x_range: Range, y_range: Range
) -> dict[str, str]:
    """Path data in a box 1000 wide and 600 high, and the ranges as text."""

    def pairs(x: np.ndarray, y: np.ndarray) -> list[str]:
        across = 30 + 940 * (x - x_range[0]) / (x_range[1] - x_range[0] or 1)
        up = np.clip(570 - 540 * (y - y_range[0]) / (y_range[1] - y_range[0] or 1), -50, 650)
        return [f"{a:.0f} {b:.0f}" for a, b in zip(across.tolist(), up.tolist(), strict=True)]

    paths = {"dots": "", "line": "", "band": ""}
    if dots is not None:
        shown = slice(None, None, 1 + len(dots) // _MOST_DOTS)
        time, value = (dots[name].to_numpy()[shown] for name in ("time", "value"))
        paths["dots"] = "".join(f"M{at}h0" for at in pairs(time, value))
    if curve is not None:
        x, estimate, lower, upper = supported(curve)
        paths["line"] = "M" + "L".join(pairs(x, estimate))
        paths["band"] = "M" + "L".join(pairs(x, lower) + pairs(x, upper)[::-1])
    ranges = {"x": x_range, "y": y_range}
    return paths | {axis: f"{low:.3g} to {high:.3g}" for axis, (low, high) in ranges.items()}


def supported(curve: xr.Dataset) -> list[np.ndarray]:
    """The grid, the estimate and the ends of the band, where the data support them."""
    variables = curve.variables
    names = [variables["estimate"].dims[0], "estimate", "lower", "upper"]
    return [variables[name].values[variables["supported"].values] for name in names]


def ranges_of(points: pd.DataFrame) -> tuple[Range, Range]:
    """Of the times, and of the values with zero."""
    time, value = points["time"].to_numpy(), points["value"].to_numpy()
    return (time.min(), time.max()), (min(value.min(), 0), value.max())


def small_law(law: xr.Dataset) -> dict[str, str]:
    size, rate, *_ = supported(law)
    return drawing(None, law, (size[0], size[-1]), (min(rate.min(), 0), max(rate.max(), 0)))


def heat_map(wells: pd.DataFrame, quantity: str) -> dict[str, Any] | None:
    """A colour for each well. The scale spans the middle 90%, so that one well cannot take it."""
    values = wells[quantity].to_numpy(float)
    if np.isfinite(values).sum() < 2:
        return None
    low, high = np.nanquantile(values, [0.05, 0.95])
    colours = colormaps["viridis"]
    shares = np.clip((values - low) / (high - low or 1), 0, 1)
    rows, columns = plate_shape(wells["row"].max(), wells["column"].max())
    cells = [
        {
            "row": well["row"],
            "column": well["column"],
            "colour": "#ddd" if np.isnan(share) else to_hex(colours(share)),
            "text": f"{well['well']}: {well['status'] if np.isnan(value) else f'{value:.3g}'}",
        }
        for well, value, share in zip(wells.to_dict("records"), values, shares, strict=True)
    ]
    scale = [to_hex(colours(share)) for share in np.linspace(0, 1, 20)]
    ends = {"low": f"{low:.3g}", "high": f"{high:.3g}"}
    return {"rows": rows, "columns": columns, "cells": cells, "scale": scale} | ends
