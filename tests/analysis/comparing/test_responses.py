"""Curves along a label, and interactions of two."""

import designs
import numpy as np
import pandas as pd
import pytest
from conftest import quietly
from matplotlib.figure import Figure

import binn_ppl as bp
from binn_ppl.analysis.comparing.responses import ResponseCurve, fitted
from binn_ppl.cli import main
from binn_ppl.inference.posterior.particles import tempered

DOSES = np.array([0, 0.5, 1, 2, 4, 50])


def curve(response, form="hill", levels=DOSES, error=0.02):
    points = pd.DataFrame({"dose": levels, "response": response, "error": error, "note": ""})
    empty = ResponseCurve({}, form, points.assign(grew=points["response"] > 0), knee=0.25)
    return fitted(empty, np.zeros((0, len(levels))), 1.0, np.random.default_rng(0))


def assert_holds(summary, truths, share):
    for name, truth in truths.items():
        lower, upper = summary.loc[name, ["lower", "upper"]]
        assert lower <= truth <= upper and upper - lower < share * abs(truth), name


def test_the_sampler_gives_a_known_posterior_with_two_modes():
    def log_likelihood(x):
        return -((np.abs(x[:, 0] - 0.5) - 1) ** 2 + (x[:, 1] - 1) ** 2) / 2e-4

    draws = tempered(
        log_likelihood,
        np.random.default_rng(1).standard_normal((2000, 2)),
        np.random.default_rng(0),
    )
    assert np.mean(draws[:, 0] > 0) == pytest.approx(1 / (1 + np.e), abs=0.06)
    assert draws[:, 1].std() == pytest.approx(0.01, rel=0.1)


def test_an_ec50_outside_the_doses_is_a_bound():
    for response in ([1, 1, 1.01, 0.99, 1, 1], [1, 1, 1, 1, 0.98, 0.75]):
        estimate, lower, upper, note = curve(response).summary(0.95).loc["ec50"]
        assert np.isnan(estimate) and 4 < lower <= 50 and upper == np.inf and "lower bound" in note
    estimate, lower, upper, _ = curve([1, 0, 0, 0, 0, 0]).summary(0.95).loc["ec50"]
    assert np.isnan(estimate) and (lower, upper) == (0, 0.5)


def test_a_rising_response_has_a_negative_slope_and_a_turn_is_named():
    rising = curve(DOSES**2 / (DOSES**2 + 1.5**2))
    assert_holds(rising.summary(0.95), {"ec50": 1.5, "hill": -2}, 0.5)
    assert not rising.flags
    assert "from dose 0 to 1" in curve([0.7, 0.9, 1, 0.6, 0.2, 0]).flags["not_monotone"]


def test_monods_curve_finds_what_was_in_the_medium_and_a_fall_rejects_it():
    found = curve(0.7 * (DOSES + 0.3) / (DOSES + 1.3), "monod", error=0.003)
    assert_holds(found.summary(0.95), {"top": 0.7, "half_saturation": 1, "in_medium": 0.3}, 0.5)
    assert not found.flags
    assert "reject Monod" in curve([0, 0.4, 0.6, 0.7, 0.6, 0.2], "monod").flags["rejected"]


def test_a_smooth_curve_finds_an_optimum_between_two_levels():
    levels = np.geomspace(1, 64, 7)
    found = curve(np.exp(-(np.log(levels / 11) ** 2) / 3), "smooth", levels, 0.01)
    assert_holds(found.summary(0.95), {"optimum": 11, "top": 1}, 0.6)


@pytest.mark.slow
def test_cardinal_values_come_from_the_wells():
    data, label, truth = designs.gradient(0, "cardinal")
    response = quietly(bp.fit_groups, data, each=True).response(label, form="cardinal")
    assert_holds(response.summary(level=0.99), {x: truth[x] for x in ("optimum", "maximum")}, 0.2)
    assert len(response.points()) == 8


@pytest.mark.slow
@pytest.mark.thorough
def test_the_command_finds_a_synergy_and_writes_its_figures(tmp_path, monkeypatch):
    name, out = "=a $x^$ <b>", tmp_path / "out"
    designs.two_drugs(1, 0.3).to_frame().rename(columns={"a": name}).to_csv(
        file := tmp_path / "plate.csv", index=False
    )
    monkeypatch.setattr("binn_ppl.cli.writing.MOST_GROUP_FIGURES", 0)
    command = ["fit", str(file), "--each", "--interaction", name, "b", "--out", str(out)]
    assert main([*command, "--figures", "svg"]) == 0
    table = pd.read_csv(out / "interaction.csv")
    assert table.columns[0] == f"'{name}" and len(table) == 4
    np.testing.assert_allclose(table["observed"] / table["expected"], 0.7, atol=0.1)
    assert (table["upper"] < 0).all()
    assert ">=a $x^$ &lt;b&gt;</text>" in (out / "figures/interaction.svg").read_text()
    assert (out / "figures/curves_log.svg").exists()
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "4 leave a clearly lower" in page and "$x^$ <b>" not in page
    fits = bp.load(out)
    cells = fits.interaction(name, "b").plot(figure=Figure()).axes[0].images[0].get_array()
    np.testing.assert_allclose(cells.ravel(), 100 * table["estimate"], rtol=1e-4)
    assert main(["fit", str(file), "--where", "series=w000", "--out", str(out), "--overwrite"]) == 0
    assert not (out / "figures").exists()


@pytest.mark.slow
@pytest.mark.thorough
def test_real_gradients_give_their_authors_constants(real_data):
    table = pd.read_csv(real_data / "monod_held.csv").query("ammonium_mM == 1")
    data = bp.read(
        table[~table["well"].str.endswith("6")], value="luminescence", group="glucose_mM"
    )
    found = quietly(bp.fit_groups, data, each=True).response("glucose_mM", form="monod").summary()
    assert found.at["top", "estimate"] == pytest.approx(0.662, rel=0.15)
    assert 0.5 < found.at["half_saturation", "estimate"] / 0.033 < 2
    file, where = real_data / "temperature_padfield.csv", {"phage": "nophage"}
    fits = quietly(
        bp.fit_groups, bp.read(file, value="od", group="temperature", where=where), each=True
    )
    found = quietly(fits.response, "temperature", form="cardinal").summary()
    assert 25 < found.at["optimum", "estimate"] < 30
