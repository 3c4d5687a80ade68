"""Further channels: reading them, and their light per cell."""

import numpy as np
import pandas as pd
import pytest
from conftest import quietly
from cultures import HOURS, grown, read_out
from matplotlib.figure import Figure

import binn_ppl as bp

STRENGTHS = {"untagged": 0, "dark": 0, "weak": 500, "<b>$strong": 2000}


@pytest.fixture(scope="module")
def table():
    """Each strain keeps one level per cell, so it makes that times its growth rate."""
    draw, wells = np.random.default_rng(0), []
    for k, name in enumerate([*np.repeat(list(STRENGTHS), 2), "blank", "blank"]):
        size = grown(0.8 if name == "untagged" else 0.6) * (name != "blank")
        light = 400 - 2 * HOURS + size * (STRENGTHS.get(name, 0) + 300 * (1 + size))
        columns = {"OD": read_out(size, seed=k), "GFP": draw.normal(light, 0.02 * light**0.7)}
        wells.append(pd.DataFrame({"time": HOURS, "well": f"A{k + 1}", "strain": name} | columns))
    return pd.concat(wells, ignore_index=True)


@pytest.fixture(scope="module")
def fits(table):
    return quietly(bp.fit_groups, bp.read(table, reporter="GFP", group="strain"), each=True)


def in_channels(table, later=0.0, every=1):
    light = table.assign(OD=table["GFP"], time=table["time"] + later, channel="GFP")
    light = light[light.groupby("well").cumcount() % every == 0]
    both = pd.concat([table.assign(channel="OD600"), light]).drop(columns="GFP")
    return both.rename(columns={"OD": "value"})


def test_a_column_and_a_channel_give_one_reporter_which_a_saved_fit_keeps(table, fits, tmp_path):
    data = bp.read(in_channels(table), channel="OD600", reporter="GFP")
    np.testing.assert_allclose(data.reporters["GFP"], table["GFP"])
    fits["A5"].save(tmp_path / "fit.nc")
    saved = bp.load(tmp_path / "fit.nc").data.reporters
    np.testing.assert_allclose(saved["GFP"], table.query("well == 'A5'")["GFP"])
    blanked = bp.read(table, reporter="GFP", blank=["A9", "A10"])
    medium = table["GFP"][: len(blanked)] - blanked.reporters["GFP"]
    np.testing.assert_allclose(medium, 400 - 2 * blanked.time, atol=4)


def test_a_channel_with_other_times_is_interpolated_or_refused_by_name(table):
    line = table.assign(GFP=100 + 10 * (table["time"] + 0.1))
    data = bp.read(in_channels(line, 0.1, 2), channel="OD600", reporter="GFP")
    inside = np.isfinite(light := data.reporters["GFP"]) & (data.time > 0)
    np.testing.assert_allclose(light[inside], 100 + 10 * data.time[inside])
    assert inside.sum() == 10 * 48
    assert any("'GFP' was read at other times" in note for note in data.notes)
    with pytest.raises(bp.InputError, match=r"'GFP'.*other times, 30 to 54"):
        bp.read(in_channels(table, 30), channel="OD600", reporter="GFP")
    for source, options in [(table, {"value": "OD"}), (in_channels(table), {"channel": "OD600"})]:
        with pytest.raises(bp.InputError, match="reporter 'GPF'"):
            bp.read(source, reporter="GPF", **options)


def test_the_light_of_the_medium_and_of_the_cells_is_removed(fits):
    found = fits.expression(control="untagged")
    table = found.summary(level=0.99).set_index("strain")
    assert list(table.index) == list(STRENGTHS)
    for name, strength in list(STRENGTHS.items())[1:]:
        truths = {"per_cell": strength, "production": strength * 0.6 * np.log(2) / np.log(3)}
        for quantity, truth in truths.items():
            lower, upper = table.loc[name, [f"{quantity}_lower", f"{quantity}_upper"]]
            assert lower < truth < upper and upper - lower < 150 + truth / 5, (name, quantity)
    assert found.noise().at["GFP", "alpha"] == pytest.approx(0.7, abs=0.15)
    curve = found.curves().query("strain == 'weak' and quantity == 'per_cell' and 5 < t < 10")
    np.testing.assert_allclose(curve["estimate"], 500, rtol=0.05)
    axes = found.plot(ax=Figure().subplots()).axes[0]
    assert axes.get_ylabel() == "Reporter per cell (GFP per OD)"
    axes.figure.draw_without_rendering()


def test_reporters_are_compared_and_a_missing_control_is_named(fits):
    table = fits.compare("weak", control="untagged").set_index(["strain", "quantity"])
    lower, upper = table.loc[("<b>$strong", "per_cell"), ["lower", "upper"]]
    assert 3 < lower < 4 < upper < 5
    with pytest.raises(bp.InputError, match="Did you mean 'untagged'"):
        fits.expression(control="untaged")
    with pytest.raises(bp.InputError, match="control blank cannot serve: no growth"):
        fits.expression(control="blank")
    with pytest.warns(bp.FitWarning, match="includes the cells' own light"):
        found = fits.expression().summary().set_index("strain")
    assert found.at["dark", "per_cell"] == pytest.approx(300 * 1.37, rel=0.05)


@pytest.mark.slow
@pytest.mark.thorough
def test_real_promoters_rank_as_they_are_listed(real_data):
    listed = {114: 0, 108: 0.01, 373: 0.06, 128: 0.1, 130: 0.16, 110: 0.24, 113: 0.33, 105: 1}
    strengths, folder = pd.Series(listed).rename("BB{}".format), real_data / "burden_exp057"
    data = bp.read(
        folder,
        plate_map=folder / "exp057.metadata.csv",
        channel="OD660",
        reporter="RFP",
        where={"strain": [*strengths.index, "BB0", "JEB1203", "blank"]},
    )
    table = quietly(bp.fit_groups, data, each=True).expression("JEB1203").summary()
    table = table.set_index("strain")
    assert table["per_cell"].corr(strengths, "spearman") > 0.95
    assert -20 < table.at["BB0", "per_cell_lower"] < 0 < table.at["BB0", "per_cell_upper"] < 20
