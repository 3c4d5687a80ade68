import multiprocessing
import os
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from conftest import TIMES, TRUTH, covers, quietly
from matplotlib.figure import Figure

import binn_ppl as bp
from binn_ppl.api import many
from binn_ppl.files import safe_name, write_csv
from binn_ppl.views.style import save_figure

HOSTILE = '<script>alert(1)</script> $\\frac{$ "x"'


@pytest.fixture(scope="module")
def plate():
    wells = {
        f"A{k + 1}": replace(TRUTH, law=bp.laws.Logistic(0.1, size))
        .sample(replicates=1, seed=k)
        .value
        for k, size in enumerate([10, 10, 5])
    }
    wells["B1"] = np.random.default_rng(0).normal(0.1, 0.002, 26)
    wells["B2"] = np.full(26, np.nan)
    wells["B3"] = np.where(TIMES < 5, 1.0, np.nan)
    strains = {"A1": "wt", "A2": "wt", "A3": HOSTILE, "B1": "blank", "B2": "blank", "B3": "lost"}
    return bp.read(pd.DataFrame({"time": TIMES, **wells}), plate_map=strains)


@pytest.fixture(scope="module")
def fits(plate):
    with pytest.warns(bp.FitWarning, match="of 6 groups"):
        return bp.fit_groups(plate, each=True)


def test_every_well_gets_its_row_and_its_reason(fits):
    table = fits.summary().set_index("series")
    assert table.loc[["B1", "B2", "B3"], "status"].tolist() == ["no growth", "failed", "failed"]
    assert "empty" in table.at["B2", "reason"]
    assert "two times" in table.at["B3", "reason"]
    assert table.at["A3", "carrying_capacity"] == pytest.approx(5, rel=0.1)
    assert list(fits) == ["A1", "A2", "A3", "B1"]


def test_conditions_pool_their_series_as_a_single_fit_would(plate):
    by_strain = quietly(bp.fit_groups, plate, share=False)
    assert covers(by_strain["wt"].summary().loc["carrying_capacity"], 10)
    alone = quietly(bp.fit, plate.select(plate.groups["label"] == "wt"))
    assert by_strain["wt"].summary().equals(alone.summary())


def test_a_fit_among_many_lets_go_of_its_draws_and_makes_the_same_again():
    clean = TRUTH.sample(replicates=1, seed=0)
    data = bp.GrowthData(clean.time, clean.value + 1)
    (fit,), alone = quietly(bp.fit_groups, data).values(), quietly(bp.fit, data)
    assert len(pickle.dumps(fit)) < sum(draws.nbytes for draws in alone.params.values())
    np.testing.assert_equal(fit.params, alone.params)
    assert fit.trajectory()["estimate"].to_numpy().flags.owndata


def test_a_rerun_redoes_only_what_is_missing_or_damaged(plate, fits, tmp_path, monkeypatch):
    quietly(bp.fit_groups, plate, each=True, checkpoint=tmp_path)
    kept = sorted(tmp_path.iterdir())
    kept[0].unlink()
    kept[1].write_bytes(b"cut short")
    redone, honest = [], many.fit_quietly
    monkeypatch.setattr(
        many, "fit_quietly", lambda *a, **k: redone.append(honest(*a, **k)) or redone[-1]
    )
    assert (
        quietly(bp.fit_groups, plate, each=True, checkpoint=tmp_path)
        .summary()
        .equals(fits.summary())
    )
    assert len(redone) == 2
    quietly(bp.fit_groups, plate, each=True, checkpoint=tmp_path, seed=1)
    assert len(redone) == 2 + 4


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_table(plate, usual_padding):
    distributed = pytest.importorskip("distributed")
    fits = quietly(bp.fit_groups, plate, each=True)
    options = {
        "n_workers": 1,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        remote = quietly(bp.fit_groups, plate, each=True, executor=client.get_executor())
    pd.testing.assert_frame_equal(remote.summary(), fits.summary(), rtol=1e-6)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.text += text


@pytest.mark.slow
def test_the_report_is_self_contained_and_labels_stay_text(fits, tmp_path):
    fits.report(tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert "script" not in page.tags
    assert HOSTILE in page.text
    assert all(address.startswith(("data:image/png", "#")) for address in page.addresses)
    assert page.tags.count("svg") >= 6
    for said in ("Plate", "No growth", "every cell of this group is empty"):
        assert said in page.text
    with pytest.raises(bp.InputError, match="overwrite=True"):
        fits.report(tmp_path / "report.html")


def test_plots_mark_support_overlay_laws_and_take_any_label(tmp_path):
    frame = (
        TRUTH.sample(replicates=1).to_frame()[["time", "value"]].rename(columns={"value": HOSTILE})
    )
    result = quietly(bp.fit, bp.read(frame))
    figure = result.plot(laws=True, figure=Figure())
    save_figure(figure, tmp_path / "fit.png")
    assert {"no data", "gompertz", "learned"} <= set(figure.axes[1].get_legend_handles_labels()[1])
    assert len(result.plot_diagnostics(figure=Figure()).axes) == 5
    assert "<table" in result._repr_html_()


def test_labels_are_inert_in_csv_and_file_names(tmp_path):
    write_csv(tmp_path / "t.csv", pd.DataFrame({"=h": ["=1+1", "@x", "-a", "ok"], "n": [-1.0] * 4}))
    assert (tmp_path / "t.csv").read_text().split() == [
        "'=h,n",
        "'=1+1,-1.0",
        "'@x,-1.0",
        "'-a,-1.0",
        "ok,-1.0",
    ]
    names = [safe_name(label).lower() for label in ["../a", "a", "A", "CON", "", "細胞", "x" * 999]]
    assert len(set(names)) == len(names)
    assert all(name.replace("-", "").isalnum() and len(name) < 60 for name in names)


def test_a_forking_pool_is_refused(plate):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        pool.submit = None  # So that a missing refusal fails, and does not hang.
        with pytest.raises(bp.InputError, match="spawn"):
            bp.fit_groups(plate, executor=pool)


def test_a_broken_pool_is_one_error(plate):
    spawn = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(1, spawn, initializer=os._exit, initargs=(1,))
    with pool, pytest.raises(bp.FitError, match="executor broke"):
        quietly(bp.fit_groups, plate, each=True, executor=pool)


def test_fit_says_that_it_pools_groups(data):
    grouped = bp.GrowthData(data.time, data.value, data.series, group={"strain": data.series % 2})
    with pytest.warns(bp.FitWarning, match="2 groups, by 'strain'.*fit_groups"):
        bp.fit(grouped)
    assert bp.fit(grouped.select(data.series % 2 == 0)).flags == {}


def test_the_report_has_a_methods_paragraph_with_the_version_and_the_settings(tmp_path):
    data = TRUTH.sample(replicates=2)
    quietly(bp.fit_groups, data, seed=4, decline="none").report(tmp_path / "many.html")
    page = (tmp_path / "many.html").read_text(encoding="utf-8")
    assert f"binn_ppl {bp.__version__} (preset auto, seed 4, decline none)" in page
    assert "Each curve was fitted alone" in page
    assert "a decline in" not in page
