"""The largest rate, the lag and the decline, on curves with a background, a lag and death."""

from itertools import product

import numpy as np
import pandas as pd
from harness import main, show, table

import binn_ppl as bp
from binn_ppl.laws import Gompertz, GrowthLaw, Logistic, Richards

TIMES = np.linspace(0, 24, 97)
START, LAG, LOSS = 0.01, 4.0, 0.03
DATA_SETS = 3


class WeakAllee(GrowthLaw):
    def rate(self, u: np.ndarray) -> np.ndarray:
        return 1.85 * (1 - u) * (u + 0.25)


LAWS = {
    "logistic": Logistic(0.8, 1.0),
    "Gompertz": Gompertz(0.3, 1.0),
    "Richards": Richards(0.6, 1.0, 2.0),
    "weak Allee": WeakAllee(),
}
OFFSETS = (-0.1, -0.012, 0.0, 0.09, 0.3)


def curve(law: GrowthLaw, lag: float, loss: float, times: np.ndarray = TIMES) -> np.ndarray:
    """The living size, with Baranyi's lag, and a steady loss from when growth is 97% done."""
    rate, time = float(law.rate(START)), times
    if lag:
        time = np.log(np.exp(rate * (times - lag)) + 1 - np.exp(-rate * lag)) / rate
    grown = law.solution(np.maximum(time, 0), START)
    return grown * np.exp(-loss * np.maximum(times - times[np.argmax(grown > 0.97)], 0))


def true_rate(law: GrowthLaw, lag: float) -> float:
    """The largest that the culture reached."""
    fine = np.linspace(0, 24, 2401)
    return float(np.gradient(np.log(curve(law, lag, 0, fine)), fine).max())


def measure(task: tuple) -> dict:
    name, offset, lag, loss, seed = task
    living = curve(LAWS[name], lag, loss)
    draw = np.random.default_rng(
        [seed, list(LAWS).index(name), OFFSETS.index(offset), int(lag), loss > 0]
    )
    fit = bp.fit(bp.GrowthData(TIMES, draw.normal(offset + living, 0.002 + 0.01 * living)))
    summary, rate = fit.summary(), true_rate(LAWS[name], lag)

    def holds(quantity: str, truth: float) -> float:
        return float(summary.at[quantity, "lower"] <= truth <= summary.at[quantity, "upper"])

    found = summary["estimate"]
    return {
        "law": name,
        "offset": offset,
        "lag": lag,
        "loss": loss,
        "rate_error": abs(found["max_growth_rate"] / rate - 1),
        "rate_bias": found["max_growth_rate"] / rate - 1,
        "rate_width": np.ptp(summary.loc["max_growth_rate", ["lower", "upper"]]) / rate,
        "loss_error": abs(found["max_decline_rate"] / loss - 1) if loss else np.nan,
        "rate_held": holds("max_growth_rate", rate),
        "lag_held": holds("lag_time", lag),
        "loss_held": holds("max_decline_rate", loss) if loss else np.nan,
        "loss_claimed": np.nan if loss else float(np.isfinite(found["max_decline_rate"])),
        "warned": float(bool(set(fit.flags) - {"below_zero"})),
    }


def by(rows: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Medians of the errors and widths, and means of the rest."""
    measures = rows.columns[4:]
    how = {
        name: "median" if name.endswith(("error", "bias", "width")) else "mean" for name in measures
    }
    return rows.groupby(columns, sort=False).agg(how)


def offsets(first_seed: int) -> None:
    """four laws, five offsets, with and without a lag and a decline"""
    seeds = range(first_seed, first_seed + DATA_SETS)
    rows = table(measure, product(LAWS, OFFSETS, (0.0, LAG), (0.0, LOSS), seeds))
    for columns in (["offset"], ["law"], ["lag", "loss"], ["law", "lag"]):
        show(by(rows, columns))


if __name__ == "__main__":
    main(offsets)
