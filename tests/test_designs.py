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
from binn_ppl.analysis.comparing.batches import pooled
from binn_ppl.analysis.comparing.differences import Gap, banded, blended
from binn_ppl.cli import main
from binn_ppl.results.groups import fitted_of


def gap(estimate, error, degrees):
    return Gap(np.array([estimate]), np.array([error]), np.array([error]), degrees, 0.0)


def by_well(table, **options):
    return quietly(bp.fit_groups, bp.read(table, **{"group": "strain"} | options), each=True)


def row(table, quantity):
    return table.set_index("quantity").loc[quantity]


def test_batches_with_no_replicates_give_the_paired_t_test():
    contrasts = [-0.05, -0.08, -0.03, -0.06]
    found = banded(pooled([gap(x, 0.01, 0) for x in contrasts]), 0.05, 1)
    paired = stats.ttest_1samp(contrasts, 0)
    assert found.p_value == pytest.approx(paired.pvalue)
    np.testing.assert_allclose([*found.lower, *found.upper], paired.confidence_interval())


@pytest.mark.slow
@pytest.mark.parametrize("between", [3, 30])
def test_pooling_keeps_its_false_alarms_however_the_effect_varies(between):
    draw = np.random.default_rng(between)
    contrasts = draw.normal(0, np.hypot(1, between), (1000, 3))
    errors = np.sqrt(draw.chisquare(4, (1000, 3)) / 4)
    found = [
        pooled(list(map(gap, x, own, [4] * 3))) for x, own in zip(contrasts, errors, strict=True)
    ]
    assert np.mean([banded(x, 0.05, 1).p_value < 0.05 for x in found]) < 0.08


def test_a_blend_of_two_accounts_is_their_mixture():
    found = blended(gap(1, 0.1, 9), gap(0, 1, 5), 0.8, 0.05, 1)
    below = [0.8 * stats.t.cdf(x, 9, 1, 0.1) + 0.2 * stats.t.cdf(x, 5) for x in found[:3]]
    np.testing.assert_allclose(np.ravel(below), [0.5, 0.025, 0.975], atol=1e-8)
    assert found.p_value == pytest.approx(0.2, abs=1e-4)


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
    found = row(fits.compare("wt"), "max_growth_rate")
    assert found["lower"] < 0.93 < found["upper"] < 1
    assert "pooled over 3 batches" in found["note"]
    assert fits.compare("wt", batch="day").equals(fits.compare("wt"))
    assert not row(fits.compare("wt", batch=False), "max_growth_rate")["different"]
    with pytest.raises(bp.InputError, match="Did you mean 'day'"):
        fits.compare("wt", batch="days")
    whole = fitted_of(fits)
    groups = [x._replace(labels=x.labels_of(x.key)) for x in whole.groups]
    by_plate = bp.GroupFits(replace(whole, groups=groups, _kept={}))
    assert by_plate.compare("wt", within="plate")["plate"].nunique() == 3
    named = row(by_plate.compare("wt", within="plate", batch="plate"), "max_growth_rate")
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
