"""Dilutions, steps and fog: given, and found."""

import numpy as np
import pandas as pd
import pytest
from conftest import quiet_fit
from cultures import HOURS, grown, holds, read_out
from matplotlib.figure import Figure

import binn_ppl as bp
from binn_ppl.api.checkpoints import checkpoint_file

DAYS = np.linspace(0, 48, 97)
DILUTION = {"time": 24, "kind": "multiply", "amount": 0.01}
FOG = 0.2 * HOURS / 0.7 * np.exp(-HOURS / 0.7)


def after_an_event(size):
    return np.where(DAYS <= 24, grown(0.6, time=DAYS), grown(0.6, size, lag=24, time=DAYS))


def transfers(events=None):
    return bp.GrowthData(DAYS, read_out(after_an_event(0.01), 0), events=events)


def found(values, time=HOURS):
    return quiet_fit(bp.GrowthData(time, values), draws=100).events()["kind"].tolist()


@pytest.fixture(scope="module")
def diluted():
    return quiet_fit(transfers())


def test_a_dilution_is_found_and_the_law_is_that_of_every_day(diluted):
    (event,) = diluted.events(level=0.99).itertuples()
    assert (event.time, event.kind, event.found) == (24.25, "multiply", True)
    assert event.lower < 0.01 < event.upper < 0.016
    assert holds(diluted, "max_growth_rate", 0.594, 0.03)
    assert holds(diluted, "carrying_capacity", 1, 0.01)
    assert holds(diluted, "max_slope", 0.15, 0.005)
    assert list(diluted.flags) == ["events"] and "24.25" in diluted.flags["events"]


def test_a_given_dilution_is_exact_and_comes_after_the_reading_at_its_time(tmp_path):
    fit = bp.fit(transfers([DILUTION]), baseline=0)
    before, after = fit.trajectory([24, 24 + 1e-6])["estimate"].to_numpy()
    assert before == pytest.approx(1, abs=0.01) and after / before == pytest.approx(0.01, rel=0.01)
    assert fit.events().loc[0, ["time", "amount", "lower", "found"]].tolist() == [
        24,
        0.01,
        0.01,
        False,
    ]
    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert loaded.data.events.equals(fit.data.events) and loaded.events().equals(fit.events())


@pytest.mark.parametrize(("kind", "amount"), [("set", 0.2), ("add", -0.8), ("multiply", 0.2)])
@pytest.mark.slow
def test_an_amount_is_learned_or_given_in_the_terms_of_its_kind(kind, amount):
    values = read_out(after_an_event(0.2), 0)
    learned, given = (
        bp.fit(bp.GrowthData(DAYS, values, events={"time": 24, "kind": kind, "amount": x}))
        for x in (None, amount)
    )
    assert learned.events().at[0, "amount"] == pytest.approx(amount, abs=0.01)
    assert given.trajectory([24.001])["estimate"].item() == pytest.approx(0.2, abs=0.01)


def test_a_step_is_named_and_does_not_move_the_rate():
    fit = quiet_fit(bp.GrowthData(HOURS, read_out(grown(0.6, 0.005) + 0.03 * (HOURS > 3))))
    (event,) = fit.events().itertuples()
    assert (event.time, event.kind) == (3.125, "step") and event.lower < 0.03 < event.upper
    assert holds(fit, "max_growth_rate", 0.597, 0.07)
    assert list(fit.flags) == ["events"]


def test_fog_is_named_and_left_out():
    fit = quiet_fit(bp.GrowthData(HOURS, read_out(grown(0.6, 0.005) + FOG)))
    (event,) = fit.events().itertuples()
    assert event.kind == "fog" and 1 < event.duration < 6
    assert holds(fit, "max_growth_rate", 0.597, 0.1)
    assert holds(fit, "carrying_capacity", 1.09, 0.01)
    assert "fogged lid" in fit.flags["events"]


@pytest.mark.slow
def test_a_turbidostat_has_a_rate_and_no_plateau():
    time = np.arange(0, 12, 0.1)
    folds = 0.4 * time + np.log(0.05 / 0.5)
    living = 0.5 * np.exp(np.where(folds < 0, folds, folds % 0.5 - 0.5))
    fit = quiet_fit(bp.GrowthData(time, read_out(living, 0)))
    assert fit.events()["amount"].tolist() == pytest.approx([np.exp(-0.5)] * 5, rel=0.05)
    assert holds(fit, "max_growth_rate", 0.4, 0.03, widest=0.33)
    assert np.isnan(fit.summary().at["carrying_capacity", "estimate"])


@pytest.mark.slow
@pytest.mark.thorough
def test_everything_that_a_fit_gives_works_across_events():
    wells = {"a": after_an_event(0.01), "b": after_an_event(0.1) + 0.02 * (DAYS > 10)}
    values = np.concatenate([read_out(x, seed=k) for k, x in enumerate(wells.values())])
    events = [
        DILUTION | {"series": "a"},
        {"time": 24, "kind": "multiply", "series": "b"},
        {"time": 10, "kind": "step", "series": "b"},
    ]
    data = bp.GrowthData(np.tile(DAYS, 2), values, np.repeat(list(wells), 97), events=events)
    fit = quiet_fit(data, baseline=0.09)
    assert fit.events()["amount"].tolist() == pytest.approx([0.02, 0.01, 0.1], rel=0.25)
    assert holds(fit, "max_growth_rate", 0.594, 0.04)
    assert fit.residuals()["residual"].abs().max() < 0.05
    assert "logistic" in fit.compare_laws().plausible
    assert fit.predict([30.0], series="b")["estimate"].item() == pytest.approx(0.91, abs=0.03)
    assert np.isfinite(fit.to_arviz()["log_likelihood"]["value"]).all()
    assert len(fit.plot(figure=Figure()).axes) >= 3


@pytest.mark.slow
@pytest.mark.thorough
def test_clean_curves_have_no_events():
    draw, claimed = np.random.default_rng(0), 0
    for seed in range(60):
        time = np.linspace(0, 24, draw.integers(20, 60))
        rate, inoculum, lag = draw.uniform(0.3, 2), 10 ** draw.uniform(-4, -1), draw.uniform(0, 6)
        values = read_out(grown(rate, inoculum, lag, time=time), seed=seed).round(3)
        claimed += bool(found(values, time))
    assert claimed == 0


def test_with_an_empty_list_of_events_no_others_are_named():
    assert quiet_fit(transfers([])).events().empty


def test_events_are_read_from_a_file_and_follow_their_series(tmp_path):
    (tmp_path / "events.csv").write_text("Time;Kind;Amount;Series\n3,5;step;;A2\n2;multiply;0,1;\n")
    table = pd.DataFrame({"time": HOURS, "A1": grown(), "A2": grown()})
    data = bp.read(table, events=tmp_path / "events.csv")
    assert data.events["time"].tolist() == [2, 3.5]
    assert data.select(data.series == "A1").events["amount"].tolist() == [0.1]


def test_a_checkpoint_knows_the_events(tmp_path):
    given = None, [], [DILUTION], [DILUTION | {"amount": 0.1}]
    assert len({checkpoint_file(tmp_path, transfers(x), bp.Settings()) for x in given}) == 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "dilute"}, "multiply"),
        ({"amount": 0}, "multiply by 0.01"),
        ({"amount": "a lot"}, "must be a number"),
        ({"time": None}, "has no time"),
        ({"series": "B7"}, "B7"),
        ({"duration": 2}, "no duration"),
        ({"amuont": 2}, "amount"),
    ],
)
def test_a_bad_event_is_refused_with_its_cause(change, message):
    with pytest.raises(bp.InputError, match=message):
        bp.fit(transfers([DILUTION | change]))


@pytest.mark.parametrize("settings", [{"preset": "paper"}, {"known_start": (0, 0.01)}])
def test_a_model_that_cannot_take_events_refuses_them(settings):
    with pytest.raises(bp.InputError, match="vents"):
        bp.fit(transfers([DILUTION]), **settings)
