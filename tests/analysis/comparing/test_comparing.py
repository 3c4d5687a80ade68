"""Groups against a reference, dose-response curves, and what the command makes of them."""

import numpy as np
import pandas as pd
import pytest
from conftest import quietly
from matplotlib.figure import Figure
from scipy import stats

import binn_ppl as bp
from binn_ppl.analysis.plates import wells
from binn_ppl.cli import main

HOURS = np.linspace(0, 24, 41)


def well(rate, size=1.0, seed=0, background=0.0):
    draw = np.random.default_rng(seed)
    rate, size = np.array([rate, size]) * np.exp(draw.normal(0, 0.02, 2))
    living = bp.laws.Logistic(rate, size).solution(HOURS, 0.01) if rate else 0.01 + 0 * HOURS
    return draw.normal(background + living, 0.0005 + 0.005 * living)


def plate(rows, **options):
    """From one (labels, rate, size) for each well."""
    values = [well(rate, size, seed, **options) for seed, (_, rate, size) in enumerate(rows)]
    names = [f"{'ABCDEFGH'[k // 12]}{k % 12 + 1}" for k in range(len(rows))]
    labels = pd.DataFrame([row[0] for row in rows]).loc[np.repeat(range(len(rows)), len(HOURS))]
    series = np.repeat(names, len(HOURS))
    return bp.GrowthData(np.tile(HOURS, len(rows)), np.concatenate(values), series, group=labels)


@pytest.fixture(scope="module")
def strains():
    kinds = {"wt": (0.8, 1), "twin": (0.8, 1), "slow": (0.56, 1), "small": (0.8, 0.5)}
    rows = [({"strain": name}, *kind) for name, kind in kinds.items() for _ in range(3)]
    rows += [({"strain": "lone"}, 0.56, 1), ({"strain": "dead"}, 0, 1), ({"strain": "blank"}, 0, 1)]
    return plate(rows, background=0.1)


@pytest.fixture(scope="module")
def by_well(strains):
    return quietly(bp.fit_groups, strains, each=True)


def row(table, strain, quantity):
    return table.set_index(["strain", "quantity"]).loc[strain, quantity]


def test_true_changes_are_found_and_held_and_a_twin_is_not_called_different(by_well):
    table = by_well.compare("wt")
    # The size is halved above the background, though not as it is read.
    for *where, truth in [("slow", "max_growth_rate", 0.7), ("small", "carrying_capacity", 0.5)]:
        found = row(table, *where)
        assert found["contrast"] == "ratio"
        assert found["lower"] < truth < found["upper"] < 1
        assert found["estimate"] == pytest.approx(truth, rel=0.07)
    later = row(table, "slow", "inflection_time")
    assert later["contrast"] == "difference"
    assert later["lower"] < np.log(99) * (1 / 0.56 - 1 / 0.8) < later["upper"]
    assert not table.query("strain == 'twin'")["different"].any()
    assert row(table, "dead", "max_growth_rate")["note"] == "no growth"
    lone = row(table, "lone", "inflection_time")
    assert "borrowed" in lone["note"]
    assert lone["lower"] < np.log(99) * (1 / 0.56 - 1 / 0.8) < lone["upper"]
    law = table.law_difference("small")
    truth = 0.8 * (1 - law["u"] / 0.5) - 0.8 * (1 - law["u"])
    assert ((law["lower"] < truth) & (truth < law["upper"])).all()
    assert law["different"][-1] and not law["different"][0]


@pytest.mark.slow
def test_joint_fits_are_tested_well_by_well_or_if_sparse_by_their_posteriors(strains):
    two = strains.select(np.isin(strains.groups["strain"], ["wt", "small"]))
    together, apart = (
        quietly(bp.fit_groups, two, each=each).compare("wt") for each in (False, True)
    )
    for name in ("max_growth_rate", "carrying_capacity", "area_under_curve"):
        joint, alone = (row(table, "small", name) for table in (together, apart))
        assert joint["estimate"] == pytest.approx(alone["estimate"], rel=0.03)
        assert joint["different"] == alone["different"]
    sparse = quietly(bp.fit_groups, two.select(np.isin(two.time, HOURS[::3]))).compare("wt")
    found = row(sparse, "small", "carrying_capacity")
    assert 0.4 < found["lower"] < 0.5 < found["upper"] < 0.6


def test_single_series_give_estimates_and_say_that_no_test_is_possible(strains):
    fits = bp.fit_groups(strains.select(np.isin(strains.series, ["A1", "A7"])))
    with pytest.warns(bp.FitWarning, match="no test is possible"):
        found = row(fits.compare("wt"), "slow", "max_growth_rate")
    rates = fits.summary().set_index("strain")["max_growth_rate"]
    assert found["estimate"] == pytest.approx(rates["slow"] / rates["wt"])
    assert np.isnan(found["lower"]) and not found["different"]


@pytest.mark.slow
def test_pairs_of_wells_borrow_the_scatter_of_their_rates_from_the_other_strains():
    rows = [({"strain": f"s{k}"}, 0.56 if k == 1 else 0.8, 1) for k in range(10) for _ in "ab"]
    found = quietly(bp.fit_groups, plate(rows, background=0.1), each=True).compare("s0")
    found = found.query("quantity == 'max_growth_rate'").set_index("strain")
    assert list(found.index[found["different"]]) == ["s1"]
    # Student's interval for the true scatter, nine tests and three degrees of freedom.
    widest = np.exp(2 * 0.02 * stats.t.isf(0.025 / 9, 3))
    assert (found["upper"] / found["lower"]).median() < widest


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fits: fits.compare("w"), "Did you mean 'wt'"),
        (lambda fits: fits.compare({"stain": "wt"}), "Did you mean 'strain'"),
        (lambda fits: fits.compare("wt", level=95), "between 0 and 1"),
        (lambda fits: fits.dose_response("strain"), "doses as numbers"),
        (lambda fits: fits.compare("wt", unit="cultre"), "Unknown unit label 'cultre'"),
        (lambda fits: fits.summary(by="stain"), "Did you mean 'strain'"),
        (lambda fits: fits.plot_quantity("lagtime"), "Did you mean 'lag_time'"),
        (lambda fits: fits.response("strain", form="mono"), "Did you mean 'monod'"),
        (lambda fits: fits.interaction("strain", "dose"), "Unknown label 'dose'"),
        (lambda fits: fits.expression("wt"), "no reporter"),
        (lambda fits: fits.compare("wt").law_difference(), "Name one group"),
    ],
)
def test_wrong_questions_are_explained(by_well, call, message):
    with pytest.raises(bp.InputError, match=message):
        call(by_well)


def test_an_edge_effect_is_told_from_the_layout():
    row, column = np.indices((8, 12)).reshape(2, -1)
    outer = (row % 7 == 0) | (column % 11 == 0)
    rate = np.exp(np.random.default_rng(0).normal(0, 0.03, 96))
    table = pd.DataFrame({"row": row, "column": column, "condition": "", "peak_value": rate})
    (found,) = wells.edge_effects(table.assign(max_growth_rate=rate * np.where(outer, 0.9, 1)))
    assert found == ("max_growth_rate", pytest.approx(0.9, abs=0.02))
    laid_out = table.assign(condition=row == 0, max_growth_rate=rate * np.where(row == 0, 0.5, 1))
    assert wells.edge_effects(laid_out) == []


@pytest.mark.slow
@pytest.mark.thorough
def test_one_command_answers_both_questions_and_its_folder_opens_again(tmp_path, monkeypatch):
    halves = {"wt": 1.0, "tough": 3.0}
    rows = [
        ({"strain": name, "dose": dose}, 0.8 / (1 + (dose / half) ** 2) * (dose < 50), 1)
        for name, half in halves.items()
        for dose in [0, 1, 2, 4, 50]
        for _ in range(2)
    ]
    plate(rows).to_frame().to_csv(tmp_path / "plate.csv", index=False)
    out, flags = tmp_path / "out", ["--each", "--dose", "dose", "--reference", "strain=wt"]
    monkeypatch.setattr("binn_ppl.cli.writing.MOST_GROUP_FIGURES", 0)
    assert main(["fit", str(tmp_path / "plate.csv"), *flags, "--out", str(out)]) == 0
    response = pd.read_csv(out / "dose_response.csv").set_index(["strain", "quantity"])
    for name, half in halves.items():
        assert response.at[(name, "ec50"), "lower"] < half < response.at[(name, "ec50"), "upper"]
        assert response.at[(name, "ec50"), "estimate"] == pytest.approx(half, rel=0.2)
    assert response.at[("tough", "lowest_dose_without_growth"), "estimate"] == 50
    written = pd.read_csv(out / "comparison.csv")
    rates = written.query("quantity == 'max_growth_rate'").set_index("dose")
    assert rates.at[1, "estimate"] == pytest.approx(0.9 / 0.5, rel=0.1)
    assert not rates.at[0, "different"]

    page = (out / "report.html").read_text(encoding="utf-8")
    order = ["What was found", "EC50 of the largest growth rate", "<img", "Across the plate"]
    order += ["Largest growth rate (per", "How the data were read"]
    assert sorted(order, key=page.index) == order

    monkeypatch.setattr("binn_ppl.api.many.fit_quietly", None)
    loaded = bp.load(out)
    saved = pd.read_csv(out / "summary.csv")
    assert loaded.summary()["status"].tolist() == saved["status"].tolist()
    np.testing.assert_allclose(loaded.compare("wt")["upper"], written["upper"], rtol=1e-5)
    tidy = pd.read_csv(out / "fitted_curves.csv").query("series == 'A1' and curve == 'growth_law'")
    np.testing.assert_allclose(tidy["estimate"], 0.8 * (1 - tidy["u"]), atol=0.06)
    # A folder of version 0.1 has only its summary to go by.
    (out / "fit_groups.json").unlink()
    assert bp.load(out).compare("wt").equals(loaded.compare("wt"))


def test_a_wrong_reference_is_refused_before_any_fit(strains, tmp_path, capsys, monkeypatch):
    strains.to_frame().to_csv(tmp_path / "plate.csv", index=False)
    monkeypatch.setattr("binn_ppl.api.many.fit_quietly", None)
    flags = ["--reference", "strain=WT", "--out", str(tmp_path / "out")]
    assert main(["fit", str(tmp_path / "plate.csv"), *flags]) == 2
    assert "'wt'" in capsys.readouterr().err


def test_the_forest_plot_has_a_row_for_each_group_and_the_laws(by_well):
    axes = by_well.compare("wt").plot("max_slope", figure=Figure()).axes
    names = [label.get_text() for label in axes[0].get_yticklabels()]
    assert (names, len(axes)) == (["twin", "slow", "small", "lone", "dead"], 2)


def test_the_table_by_group_holds_the_truth_and_the_figures_show_its_numbers(by_well):
    table = by_well.summary(by="strain").set_index("strain")
    assert table["n"].to_dict() == {"wt": 3, "twin": 3, "slow": 3, "small": 3, "lone": 1, "dead": 1}
    assert table.at["dead", "note"] == "no growth"
    # From a quarter to half of its rise, a logistic culture doubles in log(3) / r.
    truths = {"max_growth_rate": 0.56, "mid_growth_rate": 0.56 * np.log(2) / np.log(3)}
    for name, truth in (truths | {"carrying_capacity": 1.1}).items():
        lower, upper = table.loc["slow", [f"{name}_lower", f"{name}_upper"]]
        assert 0.7 * truth < lower < truth < upper < 1.3 * truth
    dots, curves = Figure().subplots(2)
    by_well.plot_quantity(by="strain", ax=dots)
    by_well.plot(by="strain", ax=curves)
    own, mean = dots.lines[4:6]
    assert len(own.get_xdata()) == 3
    assert mean.get_xdata()[0] == table.at["slow", "max_growth_rate"]
    (line,) = (x for x in curves.lines if x.get_label() == " slow")
    truth = 0.1 + bp.laws.Logistic(0.56, 1).solution(np.asarray(line.get_xdata()), 0.01)
    np.testing.assert_allclose(line.get_ydata(), truth, atol=0.04)
    others = by_well.plot(figure=Figure()).legends[0].legend_handles[2]
    (law,) = (
        x
        for x in by_well.compare("wt").plot(figure=Figure()).axes[-1].lines
        if x.get_label() == " slow"
    )
    assert {x.get_color() for x in (own, line, others, law)} == {line.get_color()}


def test_the_ranking_puts_the_twin_last_with_benjamini_and_hochbergs_rates(by_well):
    ranked = by_well.compare("wt").ranked("max_slope").dropna(subset="p_value")
    assert ranked["strain"].tolist()[-1] == "twin"
    clear = ranked[:-1]
    raw = np.append(clear["p_value"] / len(ranked), 1)
    np.testing.assert_allclose(clear["q_value"], stats.false_discovery_control(raw)[:-1])
