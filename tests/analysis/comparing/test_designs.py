"""Comparisons that allow for days, unequal spans, dropout, killing and a drug that comes late."""

from dataclasses import replace

import designs
import numpy as np
import pandas as pd
import pytest
from conftest import quietly
from cultures import HOURS, grown, table_of
from scipy import stats

import binn_ppl as bp
from binn_ppl.cli import main
from binn_ppl.results.groups import fitted_of


def by_well(table, **options):
    return quietly(bp.fit_groups, bp.read(table, **{"group": "strain"} | options), each=True)


def row(table, quantity):
    return table.set_index("quantity").loc[quantity]


@pytest.mark.parametrize("name", ["culture", "flask"])
def test_wells_of_one_culture_are_one_replicate_whatever_its_label_is_called(name, flasks):
    whole = fitted_of(flasks)
    groups = [x._replace(labels=x.labels | {name: x.key[:-1]}) for x in whole.groups]
    fits = bp.GroupFits(replace(whole, groups=groups, _kept={}))
    logs = np.log(fits.summary().groupby(name, sort=False)["max_slope"].mean()).to_numpy()
    for within in (None, []):
        table = fits.compare("wt", within=within)
        assert f"unit of replication is the {name}" in table.method
        found = row(table, "max_slope")["p_value"]
        assert found == pytest.approx(stats.ttest_ind(logs[:3], logs[3:]).pvalue, rel=0.25)
    assert row(fits.compare("wt", within=[], unit=False), "max_slope")["p_value"] < 0.05 < found
    assert fits.summary(by="strain")[["n", "series"]].to_numpy().tolist() == [[3, 6], [3, 6]]


def test_a_level_called_medium_is_a_group_and_no_blank(flasks):
    whole, levels = fitted_of(flasks), {"1": "low", "2": "medium", "3": "medium only"}
    groups = [x._replace(labels=x.labels | {"salt": levels[x.key[2]]}) for x in whole.groups]
    table = bp.GroupFits(replace(whole, groups=groups, _kept={})).summary(by="salt")
    assert table["salt"].tolist() == ["low", "medium"]


@pytest.fixture(scope="module")
def flasks():
    rates = {"wt1": 0.8, "wt2": 0.84, "wt3": 0.76, "mu1": 0.78, "mu2": 0.73, "mu3": 0.7}
    wells = {name + k: grown(rate) for name, rate in rates.items() for k in "ab"}
    labels = pd.DataFrame({"well": list(wells), "strain": [name[:2] for name in wells]})
    return by_well(table_of(wells), plate_map=labels)


@pytest.fixture(scope="module")
def days():
    lab = designs.Laboratory(1, has_background=False)
    plates = [
        lab.plate({"wt": day, "slow": 0.93 * day}, 3, 0.005, plate=f"p{k}", day=f"d{k}")
        for k, day in enumerate([0.85, 1, 1.2])
    ]
    return pd.concat(plates)


@pytest.mark.slow
def test_a_plate_is_a_batch_unless_it_is_a_label_of_the_rows(days):
    fits = by_well(days, series=["plate", "well"])
    found = row(fits.compare("wt"), "mid_growth_rate")
    assert 0.85 < found["lower"] < 0.93 < found["upper"] < 1
    assert "is the series, and each contrast is made within a plate" in fits.compare("wt").method
    assert fits.compare("wt", batch="day").equals(fits.compare("wt"))
    assert not row(fits.compare("wt", batch=False), "mid_growth_rate")["different"]
    with pytest.raises(bp.InputError, match="Did you mean 'day'"):
        fits.compare("wt", batch="days")
    whole = fitted_of(fits)
    groups = [x._replace(labels=x.labels_of(x.key)) for x in whole.groups]
    by_plate = bp.GroupFits(replace(whole, groups=groups, _kept={}))
    assert by_plate.compare("wt", within="plate")["plate"].nunique() == 3
    named = row(by_plate.compare("wt", within="plate", batch="plate"), "mid_growth_rate")
    assert named["estimate"] == pytest.approx(found["estimate"])


@pytest.mark.slow
@pytest.mark.thorough
def test_a_strain_on_its_own_day_gets_no_p_value_and_the_report_opens_with_why(
    days, tmp_path, monkeypatch
):
    apart = days.query("(strain == 'wt' and day == 'd2') or (strain == 'slow' and day == 'd0')")
    apart.drop(columns="plate").rename(columns={"day": "run"}).to_csv(
        tmp_path / "a.csv", index=False
    )
    monkeypatch.setattr("binn_ppl.cli.writing.MOST_GROUP_FIGURES", 0)
    flags = [
        "--group",
        "strain",
        "--reference",
        "wt",
        "--batch",
        "run",
        "--out",
        str(tmp_path / "o"),
    ]
    assert main(["fit", str(tmp_path / "a.csv"), *flags]) == 0
    assert pd.read_csv(tmp_path / "o/comparison.csv")["p_value"].isna().all()
    page = (tmp_path / "o/report.html").read_text(encoding="utf-8")
    assert page.index("strain cannot be told apart from the run") < page.index("What was found")
    with pytest.warns(bp.FitWarning, match="cannot be told apart"):
        found = row(bp.load(tmp_path / "o").compare("wt", batch="run"), "max_growth_rate")
    assert found["estimate"] == pytest.approx(0.93 * 0.85 / 1.2, rel=0.05)


@pytest.mark.slow
def test_like_strains_read_for_unequal_times_are_compared_over_one_span(tmp_path):
    data = designs.unequal_spans(1)
    fits = quietly(bp.fit_groups, data, each=True)
    area, end = row(fits.compare("wt"), "area_under_curve"), data.time[data.series == "twin0"].max()
    assert area["lower"] < 1 < area["upper"]
    assert f"over 0 to {end:.4g}, which all the series cover" in area["note"]
    fits.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("read for unequal times") < page.index("What was found")


@pytest.mark.slow
@pytest.mark.thorough
def test_slower_tumours_have_a_lower_area_though_their_mice_stay_longer():
    table = quietly(bp.fit_groups, designs.tumours(0, 0.625)).compare("wt")
    area, rate = row(table, "area_under_curve"), row(table, "max_growth_rate")
    assert area["upper"] < 1
    assert "from the fitted curves" in area["note"]
    assert rate["lower"] < 0.625 < rate["upper"]


@pytest.mark.slow
@pytest.mark.thorough
def test_a_response_goes_below_zero_where_the_drug_kills():
    data, half, bottom = designs.killing(0)
    summary = quietly(bp.fit_groups, data, each=True).dose_response("dose").summary()
    assert summary.at["bottom", "lower"] < bottom < summary.at["bottom", "upper"] < 0
    assert summary.at["ec50", "lower"] < half < summary.at["ec50", "upper"]


@pytest.mark.slow
@pytest.mark.parametrize("added", [0, 4])
def test_a_drug_that_is_added_late_is_noticed_with_its_time(added):
    time, draw, tables = np.linspace(0, 24, 49), np.random.default_rng(0), []
    for dose in (0, 0.3, 1, 3, 10):
        acting = np.minimum(time, added) + np.maximum(time - added, 0) / (1 + dose**1.5)
        size = 1 / (1 + 99 * np.exp(-0.6 * acting))
        value = draw.normal(0.09 + size, 0.001 + 0.01 * size)
        tables.append(pd.DataFrame({"time": time, "OD": value, "dose": dose}))
    response = quietly(by_well(pd.concat(tables), group="dose").dose_response, "dose")
    late = [sentence for sentence in response.warnings if "grow alike" in sentence]
    assert [sentence.split("min_time=")[1] for sentence in late] == ["4."] * bool(added)


@pytest.mark.parametrize("sterile", ["", "blank"])
def test_sterile_wells_with_no_dose_are_kept_and_left_off_the_curve(sterile):
    doses = {
        "A1": "0",
        "A2": "0.5",
        "A3": "1.0",
        "A4": "1",
        "A5": "4",
        "H1": sterile,
        "H2": sterile,
    }
    wells = {
        k: grown(0.8 / (1 + float(x))) if x != sterile else 0 * HOURS for k, x in doses.items()
    }
    labels = pd.DataFrame({"well": list(doses), "dose": list(doses.values()), "strain": "wt"})
    data = bp.read(table_of(wells | {"H2": grown()}), plate_map=labels)
    response = quietly(quietly(bp.fit_groups, data, each=True).dose_response, "dose")
    assert len(data.series_names) == 7
    assert response.points()["dose"].tolist() == [0, 0.5, 1, 4]
    assert response.summary().at["ec50", "estimate"] == pytest.approx(1, rel=0.3)
    assert any("'H2' grew, but had no dose" in sentence for sentence in response.warnings)
