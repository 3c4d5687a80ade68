"""The model in a NumPyro user's hands."""

import re
from copy import deepcopy
from pathlib import Path

import jax
import numpy as np
import optax
import pytest
from conftest import TRUTH
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.infer import SVI, Predictive, Trace_ELBO, init_to_median, init_to_value
from numpyro.infer.autoguide import AutoDelta
from numpyro.infer.util import initialize_model, log_density

import binn_ppl as bp


@pytest.mark.parametrize("options", [{"preset": "paper", "width": 16}, {}], ids=["paper", "auto"])
@pytest.mark.slow
@pytest.mark.thorough
def test_plain_svi_recovers_the_noise_law_from_initial_params(options):
    arguments = bp.model_args(bp.datasets.synthetic("richards"), **options)
    with jax.enable_x64(not options):
        start = init_to_value(values=bp.initial_params(*arguments))
        guide = AutoDelta(bp.model, init_loc_fn=start)
        svi = SVI(bp.model, guide, optax.adam(3e-3), Trace_ELBO())
        result = svi.run(jax.random.key(0), 3000, *arguments, progress_bar=False)
        found = guide.median(result.params)
    assert float(found["alpha"]) == pytest.approx(1, abs=0.15)
    assert np.exp(found["log_sigma0"]) == pytest.approx(0.2, rel=0.2)


def test_initial_params_follow_the_seed_and_check_their_arguments(data):
    arguments = bp.model_args(data, preset="paper")
    first, again, other = (bp.initial_params(*arguments, seed=k)["u_w1"] for k in (0, 0, 1))
    assert (first == again).all() and (first != other).all()
    assert first.std() == pytest.approx(np.sqrt(2 / 128), rel=0.05)
    with pytest.raises(bp.InputError, match="model_args"):
        bp.initial_params(data, arguments[1])


@pytest.mark.slow
@pytest.mark.thorough
def test_every_array_of_the_inputs_has_its_true_gradient(fit):
    inputs, settings = fit.model_args()
    params = {name: draws[0] for name, draws in fit.params.items()}
    with jax.enable_x64(True):
        records = {"value": inputs.value, "frame": inputs.well.frame, "means": inputs.nodes.mean}
        flat, unravel = ravel_pytree(records)

        @jax.jit
        def density(vector):
            own = unravel(vector)
            moved = inputs._replace(
                value=own["value"],
                well=inputs.well._replace(frame=own["frame"]),
                nodes=inputs.nodes._replace(mean=own["means"]),
            )
            return log_density(bp.model, (moved, settings), {}, params)[0]

        gradient = unravel(jax.grad(density)(flat))
        leaves, structure = jax.tree.flatten(records)
        for index, slope in enumerate(jax.tree.leaves(gradient)):
            way = [np.asarray(leaf + 0.01) * (k == index) for k, leaf in enumerate(leaves)]
            step = 1e-6 * ravel_pytree(jax.tree.unflatten(structure, way))[0]
            expected = float(density(flat + step) - density(flat - step)) / 2e-6
            assert np.sum(slope * way[index]) == pytest.approx(expected, rel=1e-3, abs=1e-4)


@pytest.mark.slow
@pytest.mark.thorough
def test_prior_draws_under_flat_priors_name_the_remedy(data):
    def prior_draws(**options):
        inputs, settings = bp.model_args(data, preset="paper", width=8, **options)
        predictive = Predictive(bp.model, num_samples=5)
        return predictive(jax.random.key(0), inputs._replace(value=None), settings)["value"]

    with pytest.raises(bp.InputError, match="priors='gaussian'"):
        prior_draws()
    assert np.isfinite(prior_draws(priors="gaussian")).all()
    # NumPyro's own strategies, which try a prior draw first, still start.
    arguments = bp.model_args(data, preset="paper", width=8)
    info = initialize_model(
        jax.random.key(0), bp.model, model_args=arguments, init_strategy=init_to_median
    )
    assert np.isfinite(info.param_info.potential_energy)


def test_a_handler_may_read_the_name_of_every_message(fit):
    hidden = handlers.block(
        handlers.seed(bp.model, 0), hide_fn=lambda site: site["name"] == "alpha"
    )
    sites = set()
    jax.eval_shape(lambda: sites.update(handlers.trace(hidden).get_trace(*fit.model_args())))
    assert "alpha" not in sites and {"g_weights", "log_sigma0", "value"} <= sites


@pytest.mark.slow
def test_writing_into_what_a_fit_hands_out_leaves_it_as_it_was(data):
    def handed_out():
        tables = [
            fit.summary(),
            fit.summary(level=0.5),
            fit.residuals(),
            fit.history(),
            fit.compare_laws().table,
        ]
        sets = [fit.trajectory(), fit.growth_law(), fit.noise_sd(), fit.to_arviz().posterior]
        arrays = [x.to_numpy() for dataset in sets for x in dataset.data_vars.values()]
        return tables, [*arrays, *fit.params.values(), *jax.tree.leaves(fit.model_args()[0])]

    fit = bp.fit(data)
    tables, arrays = handed_out()
    before = deepcopy((tables, arrays))
    for table in tables:
        table.iloc[:, 0] = -1.0
    for array in arrays:
        array[...] = 0
    tables, arrays = handed_out()
    assert all(now.equals(then) for now, then in zip(tables, before[0], strict=True))
    for now, then in zip(arrays, before[1], strict=True):
        np.testing.assert_array_equal(now, then)


def test_the_package_uses_no_private_interface_of_jax_or_numpyro():
    source = "".join(path.read_text() for path in Path(bp.__file__).parent.rglob("*.py"))
    assert re.findall(r"config\.read|optim_state|jax\._src|apply_stack", source) == []


def test_the_model_nests_and_shows_the_fits_curves_in_the_users_units(fit):
    arguments, sites = fit.model_args(), {k: np.median(x, axis=0) for k, x in fit.params.items()}

    def larger():
        return {name: handlers.scope(bp.model, name)(*arguments) for name in ("north", "south")}

    given = {f"{name}/{site}": x for name in ("north", "south") for site, x in sites.items()}
    with jax.enable_x64(True):
        shown = jax.device_get(jax.jit(lambda x: handlers.substitute(larger, x)())(given))["south"]
    assert shown["carrying_capacity"] == pytest.approx(10, rel=0.03)
    np.testing.assert_allclose(shown["growth_law"][2:], 0.1 - shown["u"][2:] / 100, atol=0.006)
    np.testing.assert_allclose(shown["trajectory"], TRUTH.trajectory(shown["t"]), atol=0.3)


@pytest.mark.slow
def test_a_fit_takes_the_users_draws(fit, ensemble, tmp_path):
    own = fit.with_draws(
        {k: x.reshape(4, -1, *x.shape[1:]) for k, x in fit.params.items()} | {"alpha": 0.25}
    )
    assert own.band == "your own draws" and own.summary().loc["alpha", "upper"] == 0.25
    np.testing.assert_allclose(
        own.growth_law([2, 8])["upper"], fit.growth_law([2, 8])["upper"], 0.02
    )
    own.save(tmp_path / "own.nc")
    assert bp.load(tmp_path / "own.nc").summary().equals(own.summary())
    last = ensemble.with_draws({name: x[-1] for name, x in ensemble.params.items()})
    np.testing.assert_allclose(
        last.growth_law([2])["estimate"], ensemble.growth_law([2])["draws"][-1]
    )
    with pytest.raises(bp.InputError, match="lack the sites 'alpha'"):
        fit.with_draws({name: x for name, x in fit.params.items() if name != "alpha"})


def test_the_prior_gives_possible_curves_and_knows_nothing_of_the_noise(fit):
    exported = fit.to_arviz()
    highest = exported.prior["trajectory"].max("t").to_numpy()
    assert np.mean(highest > 100 * fit.data.value.max()) < 0.05 and np.mean(highest > 5) > 0.2
    assert float(exported.prior["alpha"].std()) == pytest.approx(0.6, rel=0.1)
    assert exported.prior_predictive["value"].shape == (1, 1000, len(fit.data))


@pytest.mark.filterwarnings("ignore:overflow encountered in cast")
def test_a_users_float32_program_does_not_spoil_one_in_float64(fit):
    arguments, sites = fit.model_args(), {name: x[0] for name, x in fit.params.items()}

    def lowered():
        return jax.jit(lambda x: log_density(bp.model, arguments, {}, x)[0]).lower(sites)

    single = lowered()
    with jax.enable_x64(True):
        assert lowered().out_info.dtype == np.float64
    assert single.out_info.dtype == np.float32
