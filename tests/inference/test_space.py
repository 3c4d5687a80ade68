"""Profiles in space: the solver against closed forms, reading, and fits with a known answer."""

from dataclasses import replace

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from conftest import quietly
from matplotlib.figure import Figure
from numpyro.infer.util import log_density

import binn_ppl as bp
from binn_ppl.cli import main
from binn_ppl.inference.mode.objective import linearised
from binn_ppl.models.space.mesh import mesh_of
from binn_ppl.models.space.solver import solve

ASSAY = bp.datasets.ScratchAssay()


def solved(diffusivity, growth, start, nodes, steps, geometry):
    mesh = mesh_of(nodes, steps, geometry)
    with jax.enable_x64(True):
        found = solve(lambda u: (growth(u), diffusivity(u)), jnp.asarray(start), mesh)
    return np.asarray(found), mesh.volumes


def heat_kernel(x, t, dimensions):
    return np.exp(-(x**2) / (4 * t)) / t ** (dimensions / 2)


def barenblatt(x, t, dimensions):
    """Of du/dt = div(u grad u)."""
    spread = 1 / (dimensions + 2)
    return np.maximum(1 - spread / 2 * (x / t**spread) ** 2, 0) / t ** (dimensions * spread)


@pytest.mark.slow
@pytest.mark.parametrize(("geometry", "dimensions"), [("line", 1), ("radial", 2)])
@pytest.mark.parametrize(
    ("exact", "diffusivity", "width"), [(heat_kernel, jnp.ones_like, 14), (barenblatt, abs, 4.5)]
)
def test_the_solver_matches_closed_forms(exact, diffusivity, width, geometry, dimensions):
    nodes, steps = np.linspace(0, width, 3001), np.linspace(0, 2, 3001)
    start, truth = exact(nodes, 1, dimensions), exact(nodes, 3, dimensions)
    found, _ = solved(diffusivity, jnp.zeros_like, start, nodes, steps, geometry)
    assert np.abs(found[-1] - truth).max() < 1e-3 * truth.max()


@pytest.mark.parametrize("geometry", ["line", "radial"])
def test_mass_is_kept_and_sizes_stay_positive_at_any_step(geometry):
    nodes = np.linspace(0, 1, 41)
    found, volumes = solved(abs, jnp.zeros_like, 1.0 * (nodes < 0.3), nodes, nodes[::8], geometry)
    assert found.min() > 0
    np.testing.assert_allclose(found @ volumes, found[0] @ volumes, rtol=1e-9)


def test_a_fisher_wave_travels_at_twice_the_root_of_d_times_r():
    nodes, steps = np.linspace(0, 260, 1301), np.linspace(0, 120, 4801)
    found, _ = solved(jnp.ones_like, lambda u: 1 - u, 1.0 * (nodes < 5), nodes, steps, "line")
    speed = (found[4000].sum() - found[3200].sum()) * nodes[1] / 20
    assert speed == pytest.approx(2, rel=0.02)


@pytest.fixture(scope="module")
def table():
    return bp.datasets.scratch_assay().to_frame().set_axis(["t", "cells", "well", "x"], axis=1)


def test_long_and_wide_tables_of_profiles_are_read_alike(table):
    def points(data):
        return data.to_frame().sort_values(["series", "time", "position"], ignore_index=True)

    long = points(bp.read(table, position="x"))
    np.testing.assert_array_equal(long[["time", "value", "series", "position"]], table)
    by_time = table.pivot(index=["well", "x"], columns="t", values="cells")
    by_position = table.pivot(index=["well", "t"], columns="x", values="cells")
    for wide, position in [
        (by_time, "x"),
        (by_time.rename(columns="{:g} h".format), "x"),
        (by_position, "columns"),
        (by_position.rename(columns="x={:g}".format), "columns"),
    ]:
        pd.testing.assert_frame_equal(points(bp.read(wide.reset_index(), position=position)), long)
    assert (
        "several values at one time and position"
        in bp.read(table.drop(columns="well"), position="x").notes[0]
    )


@pytest.mark.parametrize(
    ("kept", "settings", "message"),
    [
        ("x == 75", {}, "only one position"),
        ("t == 12", {}, "only one time"),
        ("t >= 0", {"geometry": "sphere"}, "'line', 'radial'"),
        ("t >= 0", {"decline": "learned"}, "does not apply to profiles"),
        ("t >= 0", {"distribution": "poisson"}, "whole numbers"),
    ],
)
def test_profiles_that_cannot_be_fitted_are_explained(table, kept, settings, message):
    rows = table.query(kept)
    with pytest.raises(bp.InputError, match=message):
        bp.fit(
            bp.GrowthData(rows["t"], rows["cells"], rows["well"], position=rows["x"]), **settings
        )


def test_a_geometry_needs_positions():
    with pytest.raises(bp.InputError, match="position="):
        bp.fit(bp.datasets.synthetic(), geometry="line")


@pytest.fixture(scope="module")
def fit():
    return bp.fit(bp.datasets.scratch_assay(seed=1))


def holds(curve, truth):
    return np.mean(((curve["lower"] <= truth) & (truth <= curve["upper"])).to_numpy())


@pytest.mark.slow
def test_the_laws_are_learned_saved_and_carried_on(fit, tmp_path):
    for name in ("diffusivity", "growth_law"):
        curve = getattr(fit, name)()
        curve = curve.sel(u=curve["supported"])
        truth = getattr(ASSAY, name)(curve["u"].to_numpy())
        assert np.ptp(curve["u"].to_numpy()) > 40
        assert np.linalg.norm(curve["estimate"] - truth) < 0.2 * np.linalg.norm(truth)
        assert holds(curve, truth) > 0.7
        assert np.linalg.norm(curve["upper"] - curve["lower"]) < 0.8 * np.linalg.norm(truth)
    assert fit.summary().at["alpha", "estimate"] == pytest.approx(0.5, abs=0.1)

    def bump(x):
        return 60 * np.exp(-(((x - 950) / 300) ** 2))

    longer = replace(ASSAY, times=np.array([0.0, 60]))
    ahead = fit.simulate(longer.times, bump).sel(t=60)
    np.testing.assert_allclose(ahead["estimate"], longer.solution(bump)[-1], rtol=0.15, atol=3)
    assert not ahead["supported"].any()
    seen = fit.data.value[fit.data.series == 2].reshape(5, -1)
    assert holds(fit.predict(series=2), seen) > 0.9
    assert fit.trajectory(24, position=[100, 900])["estimate"].dims == ("position",)
    with pytest.raises(bp.InputError, match="cannot be run backwards"):
        fit.trajectory(-1)

    fit.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").trajectory(series=3).equals(fit.trajectory(series=3))
    assert len(fit.plot(figure=Figure()).axes) == 6
    assert (
        "diffusivity" in az.summary(fit.to_arviz(), var_names=["diffusivity"], kind="stats").index
    )


@pytest.mark.slow
def test_the_laws_follow_a_real_assay_more_closely_than_the_published_ones(real_data):
    table = pd.read_csv(real_data / "scratch_assays.csv").query("initial_density == 20000")
    mean = table.query("position_um > 25").groupby(["time_h", "position_um"])["count"].mean()
    time, position, density = (mean / 0.0715).reset_index().to_numpy().T
    found = bp.fit(bp.GrowthData(time, density, position=position))
    fitted = found.trajectory()["estimate"].to_numpy().ravel()
    # The score of Lagergren et al. (2020), and that of the law which their network suggested.
    assert np.mean(((fitted - density) / np.maximum(fitted, 1) ** 0.2) ** 2) < 387


@pytest.mark.slow
@pytest.mark.thorough
def test_a_classical_law_that_suits_a_real_assay_badly_still_follows_it(real_data):
    table = pd.read_csv(real_data / "scratch_assays.csv").query("initial_density == 10000")
    early = table.query("position_um > 25 and time_h < 48")
    mean = early.groupby(["time_h", "position_um"])["count"].mean() / 0.0715
    time, position, density = mean.reset_index().to_numpy().T
    laws = quietly(bp.fit, bp.GrowthData(time, density, position=position)).compare_laws()
    for curve in laws.trajectory(36).values():
        assert curve.mean().item() == pytest.approx(mean[36].mean(), rel=0.15)


@pytest.mark.slow
@pytest.mark.thorough
def test_the_tangent_has_the_models_own_loss_and_gradient(fit):
    inputs, settings = fit.model_args()
    params = {name: draws[0] for name, draws in fit.params.items()}
    with jax.enable_x64(True):
        slope = jax.jit(
            jax.value_and_grad(lambda p, x: log_density(bp.model, (x, settings), {}, p)[0])
        )
        own, linear = slope(params, inputs), slope(params, linearised(params, inputs, settings))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-6, atol=1e-6), own, linear)


@pytest.mark.slow
@pytest.mark.thorough
def test_a_flat_profile_tells_growth_and_says_that_it_tells_no_diffusion():
    data = bp.datasets.scratch_assay()
    size = bp.laws.Logistic(0.06, 120).solution(data.time, 20)
    value = np.random.default_rng(0).normal(size, 0.6 * np.sqrt(size))
    with pytest.warns(bp.FitWarning, match="diffusivity is not determined"):
        flat = bp.fit(bp.GrowthData(data.time, value, data.series, position=data.position))
    assert not flat.diffusivity()["supported"].any()
    size = np.linspace(25, 90, 14)
    law = flat.growth_law(size)
    assert holds(law, ASSAY.growth_law(size)) > 0.8
    assert law["estimate"].mean() == pytest.approx(ASSAY.growth_law(size).mean(), rel=0.05)


@pytest.mark.slow
@pytest.mark.thorough
def test_the_command_reports_on_densities_whose_laws_differ(tmp_path):
    slower = replace(ASSAY, seeding=65, growth_law=lambda u: 0.5 * ASSAY.growth_law(u))
    each = {10: ASSAY.sample(2, seed=2), 20: slower.sample(1, seed=3)}
    table = pd.concat(data.to_frame().assign(seeded=k) for k, data in each.items())
    table.rename(columns={"series": "replicate"}).to_csv(tmp_path / "assay.csv", index=False)
    flags = ["--position", "position", "--series", "seeded", "replicate", "--value", "value"]
    assert main(["fit", str(tmp_path / "assay.csv"), *flags, "--out", str(tmp_path / "out")]) == 0
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "The diffusivity is" in page
    fit, size = bp.load(tmp_path / "out"), np.linspace(40, 80, 5)
    for series, truth in zip(fit.data.series_names[1:], (ASSAY, slower), strict=True):
        law = fit.growth_law(size, series=series)
        np.testing.assert_allclose(law["estimate"], truth.growth_law(size), rtol=0.15)
        assert holds(law, truth.growth_law(size)) >= 0.6
        assert (law["upper"] - law["lower"]).max() < 0.02
    rates = fit.by_series()["max_growth_rate"]
    assert rates.iloc[2] / rates.iloc[0] == pytest.approx(0.5, abs=0.1)


@pytest.mark.slow
def test_cells_that_settle_in_the_gap_are_not_taken_for_growth():
    summary = bp.fit(replace(ASSAY, strays=0.12).sample(seed=4)).summary()
    assert summary.at["stray_cells", "estimate"] == pytest.approx(0.12, rel=0.3)
    assert summary.at["max_growth_rate", "upper"] < 0.075
    assert summary.at["max_growth_rate", "lower"] > 0.035


@pytest.mark.slow
@pytest.mark.thorough
def test_the_true_classical_law_is_ranked_first():
    truth = replace(ASSAY, diffusivity=lambda u: 10 * u, activity=lambda t: 1 / (1 + np.exp(6 - t)))
    table = bp.fit(truth.sample()).compare_laws().table.drop("learned")
    assert table.index[0] == "porous_fisher_with_delay"
    np.testing.assert_allclose(
        table.iloc[0][["D", "r", "K", "lag_time"]], [1200, 0.06, 120, 6], rtol=0.2
    )


@pytest.mark.slow
@pytest.mark.thorough
@pytest.mark.parametrize(
    "settings",
    [
        {"distribution": "poisson"},
        {"distribution": "negative_binomial"},
        {"distribution": "student_t", "noise": "power_floor"},
        {"distribution": "censored", "noise": "neural"},
        {"guide": "normal"},
    ],
    ids=str,
)
def test_every_noise_model_and_the_variational_guide_find_the_laws(settings):
    exact = replace(ASSAY, sigma0=0.0).sample()
    counts = np.random.default_rng(0).poisson(exact.value)
    found = quietly(
        bp.fit, bp.GrowthData(exact.time, counts, exact.series, position=exact.position), **settings
    )
    assert "no_convergence" not in found.flags
    assert found.diffusivity(30)["estimate"].item() == pytest.approx(
        ASSAY.diffusivity(30), rel=0.35
    )
    assert found.growth_law(60)["estimate"].item() == pytest.approx(0.03, rel=0.15)
    assert holds(found.predict(series=1), counts[:190].reshape(5, -1)) > 0.9


@pytest.mark.slow
@pytest.mark.thorough
def test_a_disc_is_fitted_from_positions_that_are_uneven_and_differ_between_times():
    draw, time = np.random.default_rng(0), np.repeat([0, 1, 2, 4], 40)
    radius = draw.uniform(0, 10, len(time))
    size = 0.5 + 10 * heat_kernel(radius, 1 + 0.5 * time, 2)
    value = draw.lognormal(np.log(size) + 0.2 * time, 0.02)
    data = bp.GrowthData(time, value, position=radius)
    found = quietly(bp.fit, data, geometry="radial", distribution="lognormal")
    assert found.diffusivity(3)["estimate"].item() == pytest.approx(0.5, rel=0.2)
    assert found.growth_law(2)["estimate"].item() == pytest.approx(0.2, rel=0.15)


@pytest.mark.slow
def test_the_papers_form_is_three_networks_tied_by_the_equation(tmp_path):
    data = ASSAY.sample(1)
    small = {"width": 24, "members": 2, "epochs": 700, "ode_points": 64, "learning_rate": 5e-3}
    found = quietly(bp.fit, data, preset="paper", progress=False, **small)
    assert {name.split("_")[0] for name in found.params} == {"u", "d", "g", "log", "alpha"}
    assert np.abs(found.trajectory()["estimate"].to_numpy().ravel() - data.value).mean() < 7
    assert found.growth_law(60)["estimate"].item() == pytest.approx(0.03, rel=0.4)
    assert found.history()["train_ode"].min() > 0
    found.report(tmp_path / "report.html")
