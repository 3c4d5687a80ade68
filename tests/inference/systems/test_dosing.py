"""A system with the facts of its experiment: events, conditions, starts and observables."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from conftest import covers, quiet_fit
from matplotlib.figure import Figure
from numpyro.infer.util import log_density
from scipy import stats

import binn_ppl as bp
from binn_ppl.inference.systems.multistart import starts_needed

HOURS, WIDE = np.linspace(0, 24, 25), dist.LogNormal(0, 1)
LENGTHS = {"at once": 0, "1e-12": 1e-12, "1e-6": 1e-6, "short": 0.01, "long": 9}
slow = pytest.mark.slow


def clearance(t, u, p):
    return {"drug": -p["k"] * u["drug"]}


def infused(time, length, k=0.2, at=8.0, amount=10):
    """The closed form, from 5 at time 0."""
    during = np.clip(time - at, 0, length)
    given = -np.expm1(-k * during) / (k * length) if length > 1e-9 else 1.0 * (time > at)
    return 5 * np.exp(-k * time) + amount * given * np.exp(-k * (time - at - during).clip(0))


def dose(time=8, amount=10, **more):
    return pd.DataFrame([{"time": time, "kind": "add", "amount": amount, **more}])


@pytest.fixture(scope="module")
def infusions():
    """A series for each length of the dose. One reading falls at the dose's own time."""
    level = np.concatenate([infused(HOURS, length) for length in LENGTHS.values()])
    data = bp.GrowthData(
        np.tile(HOURS, len(LENGTHS)),
        np.random.default_rng(0).normal(level, 0.02 * level),
        np.repeat(list(LENGTHS), len(HOURS)),
        sd=0.02 * level,
        events=pd.concat([dose(series=name, duration=x) for name, x in LENGTHS.items()]),
    )
    return bp.fit(data, system=bp.System(clearance, {"k": WIDE}, starts={"drug": 5}), draws=100)


@pytest.mark.parametrize("name", LENGTHS)
def test_a_bolus_of_any_shortness_equals_the_closed_form(infusions, name):
    rate, time = infusions.summary().loc["k"], np.array([0, 7.9, 8, 8.005, 9, 20, 24, 30])
    assert covers(rate, 0.2)
    points = infusions.residuals().query("series == @name")
    fitted = infused(HOURS, LENGTHS[name], rate["estimate"])
    np.testing.assert_allclose(points["fitted"], fitted, rtol=1e-5)
    for curve in (infusions.trajectory, infusions.simulate):
        truth = infused(time, LENGTHS[name], rate["estimate"])
        np.testing.assert_allclose(curve(time, series=name)["estimate"], truth, rtol=1e-5)


@slow
def test_other_events_take_the_place_of_the_series_own(infusions):
    k, time = infusions.summary().at["k", "estimate"], np.array([1, 2, 3, 5, 12.0])
    kept = 5 * np.exp(-k * time)
    schedules = {
        "none": ([], kept),
        "two at once": (pd.concat([dose(2, 4), dose(2, 6)]), infused(time, 0, k, at=2)),
        "diluted": (dose(2, 0.1, kind="multiply"), kept * np.where(time > 2, 0.1, 1)),
        "gradually": (dose(2, 0.25, kind="multiply", duration=2), kept * [1, 1, 0.5, 0.25, 0.25]),
        "held": (dose(2, 7, kind="set", duration=3), [*kept[:2], 7, 7, 7 * np.exp(-7 * k)]),
    }
    for name, (events, truth) in schedules.items():
        found = infusions.simulate(time, events=events)["estimate"]
        np.testing.assert_allclose(found, truth, rtol=1e-5, err_msg=name)


def test_stated_sds_are_the_likelihoods_and_set_the_width_of_predictions(infusions):
    data, points = infusions.data, infusions.residuals()
    np.testing.assert_allclose(points["sd"], data.sd)
    assert list(infusions.summary().index) == ["k"]
    band = infusions.predict([1, 9])
    width = (band["upper"] - band["lower"]) / band["estimate"]
    np.testing.assert_allclose(width, 3.92 * 0.02, rtol=0.15)


def test_the_experiment_is_saved_and_drawn(infusions, tmp_path):
    infusions.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc", system=infusions.system)
    pd.testing.assert_frame_equal(loaded.data.events, infusions.data.events)
    np.testing.assert_array_equal(loaded.data.sd, infusions.data.sd)
    assert loaded.trajectory(9, series="long").equals(infusions.trajectory(9, series="long"))
    lines = loaded.plot(figure=Figure()).axes[0].lines
    assert [list(line.get_xdata()) for line in lines if line.get_label() == "event"] == [[8]]
    later = bp.System(clearance, {"k": WIDE}, starts={"drug": 5}, start_time=-1)
    with pytest.raises(bp.InputError, match="start times were none"):
        bp.load(tmp_path / "fit.nc", system=later)


@slow
def test_the_model_has_the_same_slope_in_both_modes_of_differentiation(infusions):
    arguments, site = infusions.model_args(), "constant[k]"
    params = {name: x[0] for name, x in infusions.params.items()}

    def density(value):
        return log_density(bp.model, arguments, {}, params | {site: value})[0]

    def exact(value):
        k, data = infusions.system.constants["k"].value(value), infusions.data
        level = np.concatenate([infused(HOURS, length, k) for length in LENGTHS.values()])
        return stats.norm.logpdf(data.value, level, data.sd).sum() + stats.norm.logpdf(np.log(k))

    at = params[site] + 0.01
    with jax.enable_x64(True):
        slopes = [float(jax.jit(way(density))(at)) for way in (jax.grad, jax.jacfwd)]
    assert slopes == pytest.approx([(exact(at + 1e-6) - exact(at - 1e-6)) / 2e-6] * 2, rel=1e-3)


@slow
def test_an_amount_is_learned():
    level = infused(HOURS, 0, amount=12)
    value = np.random.default_rng(1).normal(level, 0.02 * level)
    fit = bp.fit(
        bp.GrowthData(HOURS, value, events=dose(amount=None)),
        system=bp.System(clearance, {"k": WIDE}),
    )
    (row,) = fit.events().rename(columns={"amount": "estimate"}).to_dict("records")
    assert covers(row, 12) and row["upper"] - row["lower"] < 1


@slow
def test_a_start_before_the_first_reading_is_stated_or_else_named():
    time = HOURS[4:]
    data = bp.GrowthData(time, np.random.default_rng(2).normal(100 * np.exp(-0.2 * time), 0.5))
    late, stated = (
        quiet_fit(
            data, system=bp.System(clearance, {"k": WIDE}, starts={"drug": 100}, start_time=x)
        )
        for x in (None, 0)
    )
    assert "start_time=" in late.flags["start_time"]
    assert stated.flags == {} and covers(stated.summary().loc["k"], 0.2)
    assert stated.starts()["estimate"].item() == pytest.approx(100)


@slow
def test_an_unknown_function_in_an_observable_is_learned_and_its_support_is_kept_to():
    doses, names = np.array([2.0, 6, 20]), list("abc")
    level = np.outer(doses, np.exp(-0.2 * HOURS))
    data = bp.GrowthData(
        np.tile(HOURS, 3),
        np.random.default_rng(3).normal(level / (4 + level), 0.01).ravel(),
        np.repeat(names, len(HOURS)),
        conditions=pd.DataFrame({"dose": doses}, index=names),
    )
    system = bp.System(
        clearance,
        {"k": 0.2},
        {"response": bp.Unknown("drug", sign=1)},
        starts={"drug": lambda p: p["dose"]},
        observe=lambda t, u, p: {"effect": p["response"](u["drug"])},
    )
    fit, drug = bp.fit(data, system=system, noise="additive"), np.array([0.5, 3, 15])
    found = fit.function("response", drug=drug)["estimate"]
    np.testing.assert_allclose(found, drug / (4 + drug), atol=0.015)
    between = fit.predict([0, 5], conditions={"dose": 12})
    np.testing.assert_allclose(between["estimate"], [0.75, 0.525], atol=0.015)
    assert between["supported"].all()
    with pytest.warns(bp.FitWarning, match="From time 3 on, this reads 'response'"):
        beyond = fit.simulate([2, 20], events=dose(3, 60))
    assert beyond["supported"].values.tolist() == [True, False]


@slow
@pytest.mark.thorough
def test_a_stiff_solve_that_blows_up_in_some_trials_is_no_crash():
    def runaway(t, u, p):
        return {"x": p["a"] * u["x"] ** 2, "y": 1e6 * (u["x"] - u["y"])}

    data = bp.GrowthData(HOURS, 1 / (1 - 0.03 * HOURS), state=["y"] * 25, sd=0.01)
    system = bp.System(runaway, {"a": dist.LogUniform(1e-4, 1e3)}, starts={"x": 1, "y": 1})
    assert bp.fit(data, system=system).summary().at["a", "estimate"] == pytest.approx(
        0.03, rel=1e-3
    )


@slow
@pytest.mark.parametrize(
    ("rate", "prior", "many"),
    [
        (abs, WIDE, False),
        (abs, dist.LogNormal(0, 6), True),
        (lambda k: 10**k, dist.Normal(0, 3), True),
    ],
)
def test_a_vague_prior_asks_for_more_starts_however_it_is_written(rate, prior, many):
    system = bp.System(lambda t, u, p: {"drug": -rate(p["k"]) * u["drug"]}, {"k": prior})
    needed = starts_needed(*bp.model_args(bp.GrowthData(HOURS, infused(HOURS, 0)), system=system))
    assert needed >= 8 if many else needed == 0


@slow
def test_a_state_that_is_read_through_an_observable_starts_where_that_implies():
    value = np.random.default_rng(5).normal(3 * np.exp(-0.2 * HOURS), 0.02)
    system = bp.System(clearance, {"k": WIDE}, observe=lambda t, u, p: {"glow": 1e9 * u["drug"]})
    fit = bp.fit(bp.GrowthData(HOURS, value), system=system)
    assert covers(fit.starts().iloc[0], 3e-9) and covers(fit.summary().loc["k"], 0.2)


@slow
def test_a_stiff_system_is_solved_and_a_state_with_no_start_is_undetermined():
    def follower(t, u, p):
        return clearance(t, u, p) | {"bound": 1e6 * (2 * u["drug"] - u["bound"]), "lost": u["drug"]}

    value = np.random.default_rng(4).normal(10 * np.exp(-0.2 * HOURS), 0.05)
    system = bp.System(follower, {"k": WIDE}, starts={"drug": 5, "bound": 10})
    fit = quiet_fit(bp.GrowthData(HOURS, value, state=["bound"] * 25), system=system)
    k = fit.summary().loc["k"]
    assert covers(k, 0.2)
    found = fit.trajectory(HOURS, state="bound")["estimate"]
    np.testing.assert_allclose(found, 10 * np.exp(-k["estimate"] * HOURS), rtol=1e-5)
    assert list(fit.flags) == ["undetermined_state"] and "'lost'" in fit.warnings[0]
    assert fit.starts()["estimate"].isna().tolist() == [False, False, True]
    assert not fit.trajectory(state="lost")["supported"].any()


def two(t, u, p):
    return {"gut": -p["k"] * u["gut"], "drug": p["k"] * u["gut"] * jnp.sqrt(p["weight"])}


@pytest.mark.parametrize(
    ("facts", "changes", "message"),
    [
        ({"conditions": None}, {}, r"p\['weight'\].*no conditions"),
        ({"conditions": {"weight": {"a": 1}}}, {}, "no row for the series 'b'"),
        ({"conditions": {"weight": {"a": 1, "b": None}}}, {}, "'weight' is missing for .* 'b'"),
        ({"conditions": {"weight": {"a": 1, "b": "fat"}}}, {}, "'fat' for the series 'b'"),
        ({"events": dose(state="gutt")}, {}, "at time 8: Unknown state 'gutt'. Did you mean 'gut'"),
        ({"events": dose()}, {}, "'add' at time 8 names no state"),
        ({"events": dose(30, state="gut", series="b")}, {}, "30 of series 'b' comes after"),
        ({"events": dose(-1, state="gut")}, {}, "time -1 comes before the start"),
        ({"events": dose(state="gut", duration=-1)}, {}, "negative duration"),
        ({"sd": 0}, {}, "must be above zero"),
        ({"state": ["conc"] * 50}, {}, "hold the states 'conc'"),
        ({}, {"start_time": 2}, "read at time 0, before the start_time of 2"),
        ({}, {"observe": lambda t, u, p: {"x": u["blood"]}}, "observe: Unknown state 'blood'"),
        ({}, {"observe": lambda t, u, p: {"x": p["f"](t)}}, r"p\['f'\].*functions="),
        ({}, {"starts": {"gut": bp.Random(WIDE)}}, "Only a constant can be Random"),
        ({}, {"constants": {"k": bp.Separate(WIDE, by="strain")}}, "Separate by 'strain'"),
    ],
)
def test_a_fault_in_the_experiment_is_named(facts, changes, message):
    known = {"state": ["drug"] * 50, "conditions": {"weight": 1}} | facts
    with pytest.raises(bp.InputError, match=message):
        data = bp.GrowthData(np.tile(HOURS, 2), np.arange(50), np.repeat(["a", "b"], 25), **known)
        bp.model_args(data, system=bp.System(two, **{"constants": {"k": WIDE}} | changes))


def test_the_limits_are_thirty_states_and_two_hundred_series():
    with pytest.raises(bp.InputError, match="states: 31, and the limit is 30"):
        bp.System(lambda t, u, p: {f"x{k}": -u[f"x{k}"] for k in range(31)})
    data = bp.GrowthData(np.tile(HOURS[:3], 201), np.ones(603), np.repeat(range(201), 3))
    with pytest.raises(bp.InputError, match="201, and the limit is 200"):
        bp.fit(data, system=bp.System(clearance, {"k": WIDE}))


TABLE = """ID,Time,Time unit,Observable,Value,SD,Weight,Dose,Duration
1,0,d,volume,0.1,0.01,20,,
1,1,d,,,,,2.5,0.5
1,2,d,volume,0.2,,20,,
1,2,d,mass,19,1,20,,
1,9,d,,,,,2.5,
2,0,d,volume,0.3,0.03,22,,
2,1,d,,,,,3,
2,1,d,,,,,3,
2,4,d,volume,0.5,0.05,22,,
"""


def test_a_table_with_a_row_for_each_dose_is_read(tmp_path):
    (path := tmp_path / "doses.csv").write_text(TABLE)
    columns = {"value": "Value", "states": "Observable", "where": {"Observable": "volume"}}
    data = bp.read(
        path, **columns, sd="SD", conditions="Weight", events={"amount": "Dose", "state": "gut"}
    )
    assert (data.series.tolist(), data.state_names) == ([1, 1, 2, 2], ["volume"])
    np.testing.assert_array_equal(data.sd, [0.01, np.nan, 0.03, 0.05])
    assert data.conditions["Weight"].to_dict() == {1: 20, 2: 22}
    rows = [[1, "add", 2.5, 1, "gut", 0.5], *[[1, "add", 3, 2, "gut", 0]] * 2]
    assert data.events.to_numpy().tolist() == rows
    assert "Left out: 1 events after the last reading." in data.notes
    own = data.select(data.series == 2)
    assert (len(own.events), own.conditions.index.tolist(), len(own.sd)) == (2, [2], 2)
    assert any("4 rows have a 'Dose'" in note for note in bp.read(path, **columns).notes)
    with pytest.raises(bp.InputError, match="'SD' has several values"):
        bp.read(path, **columns, conditions="SD")


def test_columns_of_states_have_their_own_sds_and_second_files(tmp_path):
    table = pd.DataFrame(
        {"t": [0, 1, 2] * 2, "tank": list("pppqqq"), "x": range(1, 7), "y": range(6, 0, -1)}
    )
    table = table.assign(x_error=table["x"] / 10, y_error=table["y"] / 100)
    (tmp_path / "tanks.csv").write_text("tank;heat\nq;30,5\np;20\n")
    (tmp_path / "events.csv").write_text("time,kind,amount,state,series\n1,set,0,x,q\n")
    files = {"conditions": tmp_path / "tanks.csv", "events": tmp_path / "events.csv"}
    data = bp.read(
        table, time="t", series="tank", states=["x", "y"], sd=["x_error", "y_error"], **files
    )
    np.testing.assert_allclose(data.value / data.sd, np.where(data.state == "x", 10, 100))
    assert data.conditions["heat"].to_dict() == {"p": 20, "q": 30.5}
    assert data.events.to_numpy().tolist() == [[1, "set", 0, "q", "x", 0]]
