"""Several states, and equations of a user's own."""

import json
import math

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from conftest import FROZEN, covers, quiet_fit, quietly
from matplotlib.figure import Figure
from numpyro.infer import Predictive
from scipy import stats
from scipy.integrate import solve_ivp

import binn_ppl as bp
from binn_ppl.cli import main

TIMES = np.linspace(0, 30, 46)
WIDE = dist.LogNormal(0, 1)


def equations(t, u, p):
    eaten = p["predation"](u["hare"], u["lynx"])
    return {"hare": p["birth"] * u["hare"] - eaten, "lynx": p["gain"] * eaten - 0.8 * u["lynx"]}


def predators(rates=equations):
    unknown = {"predation": bp.Unknown("hare", "lynx", sign=1)}
    return bp.System(rates, constants={"birth": WIDE, "gain": WIDE}, functions=unknown)


TRUTH = {"birth": 0.55, "gain": 0.85, "predation": lambda hare, lynx: 0.028 * hare * lynx}


def solved(rates, terms, start, times):
    def flat(t, y):
        return list(rates(t, dict(zip(start, y, strict=True)), terms).values())

    levels = solve_ivp(flat, (0, times[-1]), list(start.values()), t_eval=times, rtol=1e-10).y
    return dict(zip(start, levels, strict=True))


def truth_at(times, start=None):
    return solved(equations, TRUTH, start or {"hare": 30, "lynx": 4}, times)


@pytest.fixture(scope="module")
def pelts():
    """Three cycles. Each state has its own times and its own noise law."""
    draw, hare, lynx = (
        np.random.default_rng(3),
        truth_at(TIMES)["hare"],
        truth_at(TIMES[1:] - 0.3)["lynx"],
    )
    value = [*draw.normal(hare, 0.06 * hare), *draw.normal(lynx, 0.7)]
    return bp.GrowthData([*TIMES, *TIMES[1:] - 0.3], value, state=["Hare"] * 46 + ["Lynx"] * 45)


@pytest.fixture(scope="module")
def cycles(pelts):
    return bp.fit(pelts, system=predators())


@pytest.mark.slow
def test_an_oscillation_gives_its_constants_its_function_and_each_noise_law(cycles):
    summary = cycles.summary()
    known = {"birth": 0.55, "gain": 0.85, "alpha[hare]": 1, "alpha[lynx]": 0, "sigma0[lynx]": 0.7}
    widest = {name: 2 if name.startswith("sigma0") else 0.7 for name in known}
    assert [k for k, value in known.items() if not covers(summary.loc[k], value, widest[k])] == []
    assert summary.at["birth", "estimate"] == pytest.approx(0.55, rel=0.05)
    path = truth_at(TIMES)
    found, true = cycles.function("predation", **path), TRUTH["predation"](**path)
    assert np.abs(found["estimate"] - true).max() < 0.08 * true.max()
    assert found["supported"].all()
    across = cycles.function("predation", hare=np.linspace(1, 200, 50), lynx=20.0)
    assert across["estimate"].dims == ("hare",)
    assert 0 < across["supported"].mean() < 0.3


@pytest.mark.slow
def test_the_solver_agrees_with_an_adaptive_one_and_goes_on_beyond_the_data(cycles):
    later = np.linspace(0, 40, 21)
    ours, adaptive = cycles.trajectory(later, state="lynx"), cycles.simulate(later, state="lynx")
    np.testing.assert_allclose(ours["estimate"], adaptive["estimate"], rtol=0.01)
    np.testing.assert_allclose(ours["estimate"], truth_at(later)["lynx"], rtol=0.15)
    assert ours["supported"].values.tolist() == (later <= 30).tolist()
    moved = cycles.simulate([0, 3], {"hare": 70, "lynx": 30}, state="hare")["estimate"]
    np.testing.assert_allclose(moved, truth_at([0, 3], {"hare": 70, "lynx": 30})["hare"], rtol=0.15)


@pytest.mark.slow
def test_it_is_the_one_model_and_arviz_gets_its_densities(cycles, pelts):
    with jax.enable_x64(True):
        drawn = Predictive(bp.model, cycles.params)(jax.random.key(0), *cycles.model_args())
    exported = quietly(cycles.to_arviz)
    np.testing.assert_allclose(drawn["p[birth]"], exported.posterior["birth"][0])
    level = cycles.trajectory(TIMES, state="hare")["draws"].to_numpy()
    sigma0, alpha = (exported.posterior[f"{k}[hare]"].to_numpy().T for k in ("sigma0", "alpha"))
    expected = stats.norm.logpdf(pelts.value[:46], level, sigma0 * level**alpha)
    np.testing.assert_allclose(exported.log_likelihood["value"][0, :, :46], expected, atol=1e-4)
    band = cycles.predict(TIMES, state="hare")
    assert np.mean((band["lower"] < pelts.value[:46]) & (pelts.value[:46] < band["upper"])) > 0.88


@pytest.mark.slow
def test_a_saved_fit_takes_its_system_again_and_notices_another(cycles, tmp_path):
    path = tmp_path / "fit.nc"
    cycles.save(path)
    assert bp.load(path, system=predators()).summary().equals(cycles.summary())
    with pytest.raises(bp.InputError, match="system=system"):
        bp.load(path)

    def edited(t, u, p):
        return equations(t, u, p) | {"lynx": equations(t, u, p)["lynx"] + 0.001 * (t > 20)}

    other_prior = bp.System(
        equations, {"birth": WIDE, "gain": dist.LogNormal(0, 2)}, predators().functions
    )
    for other, message in [
        (predators(edited), "equations differ"),
        (other_prior, "constants were"),
    ]:
        with pytest.raises(bp.InputError, match=message):
            bp.load(path, system=other)


def test_a_system_of_format_2_still_gives_its_numbers():
    """This file stands for every system that users have saved. Never write it again."""
    loaded = bp.load(FROZEN / "format_2_system.nc", system=predators())
    expected = json.loads((FROZEN / "format_2_system.json").read_text())
    found = {"birth": loaded.summary().loc["birth"].iloc[:3].tolist()}
    curves = {
        "lynx": loaded.trajectory(9, state="lynx"),
        "predation": loaded.function("predation", hare=60, lynx=20),
    }
    found |= {
        k: [x[end].item() for end in ("estimate", "lower", "upper")] for k, x in curves.items()
    }
    assert found == {name: pytest.approx(ends, rel=1e-6) for name, ends in expected.items()}


def decay(t, u, p):
    return {"x": -p["k"] * u["x"]}


@pytest.fixture(scope="module")
def decaying():
    time = np.linspace(0, 10, 30)
    return bp.GrowthData(
        time, 50 * np.exp(-0.3 * time + np.random.default_rng(0).normal(0, 0.1, 30))
    )


@pytest.mark.parametrize(
    "guide", ["delta", *(pytest.param(name, marks=pytest.mark.slow) for name in ("normal", "nuts"))]
)
def test_a_law_of_ones_own_gives_the_interval_of_a_regression_on_the_logs(guide, decaying):
    system = bp.System(decay, {"k": dist.TruncatedNormal(0, 5, low=0)})
    options = {"noise": "multiplicative", "distribution": "lognormal", "guide": guide}
    estimate, lower, upper, _ = bp.fit(decaying, system=system, **options).summary().loc["k"]
    line = stats.linregress(decaying.time, np.log(decaying.value))
    assert estimate == pytest.approx(-line.slope, abs=0.2 * line.stderr)
    assert (upper - lower) / 2 == pytest.approx(stats.t.ppf(0.975, 28) * line.stderr, rel=0.15)


def test_a_changed_global_changes_the_next_fit(decaying):
    scale = [1.0]
    system = bp.System(lambda t, u, p: {"x": -scale[0] * p["k"] * u["x"]}, {"k": WIDE})
    first = bp.Settings.of(system=system)
    scale[0] = 2.0
    assert bp.Settings.of(system=system) != first
    assert bp.fit(decaying, system=system).summary().at["k", "estimate"] == pytest.approx(
        0.15, rel=0.05
    )


@pytest.mark.slow
def test_what_the_data_leave_open_is_named(decaying):
    def muddled(t, u, p):
        return {"x": -p["k"] * u["x"] - p["f"](u["x"]), "unseen": p["idle"] * u["x"]}

    system = bp.System(muddled, {"k": dist.Normal(0, 0.3), "idle": WIDE}, {"f": bp.Unknown("x")})
    data = bp.GrowthData(decaying.time, decaying.value, state=["x"] * 30)
    result = quiet_fit(data, system=system)
    assert "'k' against 'f'" in result.flags["trade_off"]
    assert "'idle'" in result.flags["at_prior"]
    assert "alpha[unseen]" not in result.summary().index


@pytest.mark.slow
def test_an_unmeasured_state_is_recovered_from_its_known_start():
    def epidemic(t, u, p):
        new = p["force"](u["I"]) * u["S"]
        return {"S": -new, "I": new - 0.15 * u["I"]}

    terms = {"force": lambda i: 6e-4 * i / (1 + i / 300)}
    true = solved(epidemic, terms, {"S": 990, "I": 10}, TIMES)
    data = bp.GrowthData(TIMES, np.random.default_rng(1).poisson(true["I"]), state=["I"] * 46)
    functions = {"force": bp.Unknown("I", sign=1, zero_at_zero=True)}
    result = bp.fit(data, system=bp.System(epidemic, functions=functions, starts={"S": 990}))
    np.testing.assert_allclose(result.trajectory(TIMES, state="S")["estimate"], true["S"], atol=25)
    assert result.function("force", I=0)["draws"].max() == 0
    assert result.function("force", I=200)["estimate"].item() == pytest.approx(0.072, rel=0.1)


@pytest.mark.slow
@pytest.mark.thorough
def test_a_forcing_that_repeats_is_foretold():
    def forced(t, u, p):
        return {"N": u["N"] * (p["season"](t) - 0.01 * u["N"])}

    terms = {"season": lambda t: 0.4 + 0.3 * np.sin(2 * np.pi * t / 12)}
    true = solved(forced, terms, {"N": 10}, TIMES)["N"]
    data = bp.GrowthData(TIMES, np.random.default_rng(2).normal(true, 0.03 * true))
    result = bp.fit(
        data, system=bp.System(forced, functions={"season": bp.Unknown("t", period=12)})
    )
    ahead = result.function("season", t=TIMES + 100)
    np.testing.assert_allclose(ahead["estimate"], terms["season"](TIMES + 100), atol=0.04)
    assert ahead["supported"].all()


@pytest.mark.slow
@pytest.mark.thorough
def test_fast_spikes_through_zero_are_followed():
    def neuron(t, u, p):
        return {"v": 3 * (p["f"](u["v"]) + u["w"]), "w": -(u["v"] - p["a"] + 0.2 * u["w"]) / 3}

    time, draw = np.linspace(0, 30, 121), np.random.default_rng(0)
    true = solved(neuron, {"f": lambda v: v - v**3 / 3, "a": 0.2}, {"v": -1, "w": 1}, time)
    value = draw.normal([*true["v"], *true["w"]], 0.1)
    data = bp.GrowthData(np.tile(time, 2), value, state=np.repeat(["v", "w"], 121))
    result = bp.fit(
        data, system=bp.System(neuron, {"a": dist.Normal(0, 1)}, {"f": bp.Unknown("v")})
    )
    v = np.linspace(-1.8, 1.8, 9)
    np.testing.assert_allclose(result.function("f", v=v)["estimate"], v - v**3 / 3, atol=0.15)


@pytest.mark.slow
@pytest.mark.thorough
def test_the_command_finds_how_two_species_act_on_each_other(tmp_path):
    def rivals(t, u, p):
        return {
            "a": u["a"] * (0.8 - 0.008 * u["a"] - 0.006 * u["b"]),
            "b": u["b"] * (0.5 - 0.01 * u["b"]),
        }

    draw, tables = np.random.default_rng(0), []
    for flask, start in {"a alone": (2, 0), "b alone": (0, 2), "mixed": (2, 2)}.items():
        levels = solved(rivals, {}, dict(zip("ab", start, strict=True)), TIMES[:30])
        noisy = {name: draw.normal(x, 0.04 * x) for name, x in levels.items()}
        tables.append(pd.DataFrame({"day": TIMES[:30], "flask": flask, **noisy}))
    pd.concat(tables).to_csv(tmp_path / "two.csv", index=False)
    flags = ["--states", "b", "a", "--out", str(tmp_path / "out")]
    assert main(["fit", str(tmp_path / "two.csv"), *flags]) == 0
    result = bp.load(tmp_path / "out")
    effects = result.interactions()
    for pair, truth in {
        ("a", "a"): -0.008,
        ("a", "b"): -0.006,
        ("b", "a"): 0,
        ("b", "b"): -0.01,
    }.items():
        assert covers(effects.loc[pair], truth)
        assert effects.at[pair, "estimate"] == pytest.approx(truth, abs=0.001)
    assert "b slows the growth of a" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert result.trajectory(5, state="b", series="a alone")["estimate"].item() == 0
    assert len(result.plot(figure=Figure()).axes) == 7


def test_states_are_read_from_columns_or_from_a_column_of_names():
    wide = pd.DataFrame(
        {"t": [0, 1, 2] * 2, "tank": list("pppqqq"), "x": range(1, 7), "y": [7, None, 9, 3, 4, 5]}
    )
    long = wide.melt(["t", "tank"], var_name="species").dropna()
    frames = [
        bp.read(wide, time="t", series="tank", states=["x", "y"]).to_frame(),
        bp.read(long, time="t", series="tank", value="value", states="species").to_frame(),
    ]
    expected = sorted(long[["t", "value", "tank", "species"]].itertuples(index=False, name=None))
    for frame in frames:
        assert sorted(frame.itertuples(index=False, name=None)) == expected


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (lambda t, u, p: {"y": -u["x"]}, "Return a du/dt for 'x'"),
        (lambda t, u, p: [-u["x"]], "must return a dict"),
        (lambda t, u, p: {"x": np.exp(-u["x"])}, "jax.numpy"),
        (lambda t, u, p: {"x": math.sin(t)}, "jax.numpy"),
        (lambda t, u, p: {"x": 1 if u["x"] > 1 else 0}, "where"),
        (lambda t, u, p: {"x": p["rate"] * u["x"]}, r"p\['rate'\]"),
        (lambda t, u, p: {"z": -u["z"]}, "The data hold the states 'x'"),
        (lambda t, u, p: {"x": jnp.log(-u["x"])}, "no finite du/dt for 'x'"),
    ],
)
def test_faulty_equations_are_explained(rates, message, decaying):
    data = bp.GrowthData(decaying.time, decaying.value, state=["x"] * 30)
    with pytest.raises(bp.InputError, match=message):
        bp.fit(data, system=bp.System(rates))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "starts", "message"),
    [
        (
            lambda t, u, p: {"x": -0.3 * u["x"], "y": -(u["y"] ** 0.5) - 1},
            {"y": 1},
            "'y' at time 0.6",
        ),
        (
            lambda t, u, p: {"x": -0.3 * u["x"], "y": u["y"] ** 2},
            {"y": 1},
            "blow up: 'y' .* time 1\\.",
        ),
    ],
)
def test_equations_that_cannot_be_solved_are_explained(rates, starts, message, decaying):
    data = bp.GrowthData(decaying.time, decaying.value, state=["x"] * 30)
    with pytest.raises(bp.FitError, match=message):
        bp.fit(data, system=bp.System(rates, starts=starts))


def test_limits_and_settings_that_do_not_apply_are_refused(pelts):
    with pytest.raises(bp.InputError, match="limit is 3"):
        bp.System(equations, functions={"predation": bp.Unknown(*"abcd")})
    with pytest.raises(bp.InputError, match="does not apply to a system"):
        bp.fit(pelts, system=predators(), baseline="learned")
    with pytest.raises(bp.InputError, match="one at a time"):
        bp.fit_groups(pelts)


@pytest.mark.slow
@pytest.mark.parametrize("guide", ["delta", "normal"])
@pytest.mark.thorough
def test_the_papers_networks_fit_a_system(guide, pelts):
    one_cycle = pelts.select(pelts.time < 12)
    options = {"members": 2 if guide == "delta" else 1, "width": 32, "depth": 2, "ode_points": 64}
    options |= {"learning_rate": 0.01, "guide": guide}
    result = quiet_fit(one_cycle, system=predators(), preset="paper", **options)
    time = np.linspace(0.5, 11, 15)
    found = result.trajectory(time, state="lynx")["estimate"]
    assert np.sqrt(np.mean((found - truth_at(time)["lynx"]) ** 2)) < 0.1 * found.max()
    assert result.summary().at["birth", "estimate"] == pytest.approx(0.55, rel=0.35)
