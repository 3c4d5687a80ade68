"""How much the series differ from each other, and each series' own quantities."""

from functools import partial

import numpy as np
import pandas as pd

from binn_ppl.analysis.curves import bands
from binn_ppl.analysis.curves.draws import NEW, Sampled
from binn_ppl.analysis.curves.paths import gained, wandered
from binn_ppl.analysis.fits.culture import FittedCulture
from binn_ppl.analysis.fits.growth import FittedGrowth
from binn_ppl.analysis.outputs import tables
from binn_ppl.models.culture.priors import OWN
from binn_ppl.models.part import required
from binn_ppl.models.population.variation import DRIFT, NAMED, RATE, SIZE, START, TYPICAL, roots_of

_TIMES, _OF_DRIFT = 60, "what the process noise adds up to"
_ALIKE = "the series differ by no more than noise"


def variation(fit: FittedGrowth, level: float) -> pd.DataFrame:
    """The SD between series of the log of each effect, with its interval."""
    spreads, population = fit.estimate.stats.get("spreads"), fit.curves.inputs.population
    rows = {}
    for name in NAMED:
        if name not in fit.settings.effects:
            rows[name] = [np.nan] * 3 + ["not in the model"]
        elif isinstance(fit, FittedCulture) and fit.curves.has_replicates:
            estimate, lower, upper = tables.with_interval(fit, spread_rows(fit)[name], level)
            shown = fit.curves.shown["process" if name == "drift" else name]
            note = _OF_DRIFT * (name == "drift") if shown else _ALIKE
            rows[name] = [estimate, lower * shown, upper, note]
        elif spreads is None:
            rows[name] = [np.nan] * 3 + ["it takes two series or more, with several points each"]
        elif name == "drift" and not _drifts_in_waves(fit):
            rows[name] = [*tables.with_interval(fit, _drift(fit), level), _OF_DRIFT]
        elif population is None:
            most = bands.interval(Sampled(np.zeros(()), np.exp(spreads[:, NAMED[name]])), level)[1]
            rows[name] = [0.0, 0.0, float(most), _ALIKE]
        else:
            sds = spread_rows(fit)[name]
            sampled = Sampled(np.median(sds), sds)
            rows[name] = [*map(float, (sampled.estimate, *bands.interval(sampled, level))), ""]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=[*tables.ENDS, "note"])
    return table.rename_axis("effect")


def spread_rows(fit: FittedGrowth) -> dict[str, np.ndarray]:
    """Draws of the SD of each named effect that is in the model."""
    if isinstance(fit, FittedCulture):
        own = {name: fit.curves.spread(name) for name in fit.settings.effects if name != "drift"}
        return own | ({"drift": fit.curves.drift()} if "drift" in fit.settings.effects else {})
    curves, spreads = fit.curves, fit.estimate.stats["spreads"]
    population = curves.inputs.population
    assert population is not None
    roots = roots_of(spreads, np.asarray(population.free))
    # The model turns a start into a shift in time at a typical rate, not at the first one.
    first = curves.sampled(curves.grown(fit.data.time.min(keepdims=True), curves.series)).estimate
    share = curves.sampled(curves.law(first)).estimate[0] * fit.scaling.time_unit / population.pace
    mixes = {
        "start": share * roots[:, START] + (1 - share) * roots[:, SIZE],
        "rate": roots[:, RATE],
        "size": roots[:, SIZE],
    }
    sds = {name: np.linalg.norm(mix, axis=1) for name, mix in mixes.items()}
    if _drifts_in_waves(fit):
        sds["drift"] = np.exp(spreads[:, DRIFT])
    elif curves.inputs.process is not None:
        sds["drift"] = curves.sampled(_drift(fit)).draws
    return {name: sds[name] for name in fit.settings.effects if name in sds}


def factors(fit: FittedGrowth) -> dict[str, np.ndarray]:
    """Draws of each series' start, rate and size over the typical one's, along (draw, series)."""
    curves, starts = fit.curves, [fit.start_of(name) for name in fit.data.series_names]
    effects = curves.sampled(
        np.stack([curves.effects(x) - curves.effects(TYPICAL) for x in starts], 1)
    ).draws
    columns = {name: OWN.index(name) for name in OWN} if isinstance(fit, FittedCulture) else NAMED
    return {x: np.exp(effects[:, :, columns[x]]) for x in fit.settings.effects if x != "drift"}


def _drifts_in_waves(fit: FittedGrowth) -> bool:
    """As a fit from before process noise does."""
    return bool(fit.estimate.stats.get("revision", 0) < 2)


def _drift(fit: FittedGrowth) -> np.ndarray:
    """Rows of how far the process noise takes a series from its law: an SD of logs, over time."""
    curves, time = fit.curves, np.linspace(*fit.span(0), _TIMES)
    grown, slight = partial(curves.grown, start=fit.values.typical_start), 1e-3
    wander = wandered(curves, time, grown, time[0], sds=np.full(curves.count, slight))
    typical = np.sqrt(np.median(np.mean(wander**2, axis=1)) / slight**2 * fit.scaling.time_unit)
    return typical * required(fit.quantities["process_sd"].rows)


def by_series(fit: FittedGrowth, level: float) -> pd.DataFrame:
    """A row for each series. The noise law is common to all."""
    names, points = fit.data.series_names, np.bincount(fit.data.series_index)
    starts, rows = [fit.start_of(name) for name in names], {}
    for start in dict.fromkeys(starts):
        quantities = fit.own_quantities(start)
        rows[start] = tables.quantity_columns(
            tables.table_of(fit, quantities, level), list(quantities)
        )
    table = pd.DataFrame([rows[start] for start in starts])
    return pd.concat([pd.DataFrame({"series": names, "points": points}), table], axis=1)


def scatter_between(fit: FittedGrowth) -> tuple[np.ndarray, np.ndarray]:
    """The typical level through time, and the SD of the series' true levels about it."""
    time = np.linspace(fit.data.time.min(), fit.data.time.max(), _TIMES)
    typical, new = (fit.curves.level(time, start) for start in (TYPICAL, NEW))
    new = new + gained(fit.curves, time, NEW, NEW)
    spread = np.ptp(np.quantile(new - typical, [0.16, 0.84], axis=0), axis=0) / 2
    return fit.curves.sampled(typical).estimate, spread
