"""Public data sets, against what their sources report. These skip without BINN_PPL_DATA."""

import numpy as np
import pytest
from conftest import quiet_fit, quietly

import binn_ppl as bp


@pytest.mark.parametrize(
    ("name", "points", "series"),
    [
        ("coral_Data.xlsx", 22, 2),
        ("Soybean.csv", 412, 48),
        ("bactgrowth.txt", 2232, 72),
        ("lung_vol_data.txt", 188, 20),
        ("Tecan_210115.csv", 96 * 52, 96),
        ("Rep1.csv", 96 * 97, 96),
        ("CD2015_PM1-2.asc", 96 * 130, 96),
        ("ecoli_sample.csv", 1796, 10),
    ],
)
def test_each_file_reads_without_options(real_data, name, points, series):
    data = bp.read(real_data / name)
    assert (len(data), len(data.series_names)) == (points, series)


@pytest.mark.parametrize("site", [1, 3])
def test_coral_fits_in_its_own_units(real_data, site):
    data = bp.datasets.coral_reef(site)
    result = quiet_fit(data)
    assert np.abs(result.residuals()["residual"]).max() < 0.15 * data.value.max()
    alpha = result.summary().loc["alpha"]
    # NUTS gives intervals about 0.9 and 1.15 wide.
    assert -0.5 < alpha["lower"] < alpha["upper"] - {1: 0.7, 3: 1.0}[site] < 1.5


def test_soybean_noise_is_nearly_multiplicative(real_data):
    assert (
        0.8 < quiet_fit(bp.read(real_data / "Soybean.csv")).summary().at["alpha", "estimate"] < 1.1
    )


def test_empty_and_collapsing_wells_get_no_carrying_capacity(real_data):
    data = bp.read(real_data / "Rep1.csv", value=["A1", "D12", "B2", "F3"])
    table = quietly(bp.fit_groups, data).summary()
    assert table["status"].tolist() == ["no growth"] * 2 + ["outside the model"] * 2
    assert table["carrying_capacity"].isna().all()


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
def test_loo_of_the_coral_is_that_of_nuts(real_data):
    import arviz as az

    loo = az.loo(quiet_fit(bp.datasets.coral_reef(3)).to_arviz())
    assert (loo.elpd_loo if az.__version__ < "1" else loo.elpd) == pytest.approx(-28, abs=3)
