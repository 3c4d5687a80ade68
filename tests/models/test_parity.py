"""The paper's objective, against numbers computed independently in PyTorch."""

import json

import jax
import numpy as np
import optax
import parity_full
import pytest
from conftest import FROZEN

import binn_ppl as bp
from binn_ppl.inference.paper import ensemble
from binn_ppl.inference.paper.svi import from_guide, loss_terms, map_svi
from binn_ppl.models.inputs import Collocation, Inputs, Instrument

PARITY = json.loads((FROZEN / "parity.json").read_text())
FULL = json.loads((FROZEN / "parity_full.json").read_text())
FULL |= parity_full.problem()
both_sizes = pytest.mark.parametrize(
    ("parity", "record"), [(PARITY, np.asarray), (FULL, parity_full.digest)], ids=["small", "full"]
)
CLOSE = {"rtol": 1e-9, "atol": 1e-12}


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True):
        yield


def sites(params, settings):
    weights = {
        f"{net}_{kind}{layer}": np.array(values[kind])
        for net in "ug"
        for layer, values in enumerate(params[net])
        for kind in "wb"
    }
    noise = ("log_sigma0", "alpha") if settings.data_loss == "nll" else ()
    return weights | {name: np.array(params[name]) for name in noise}


def settings_of(case, parity=PARITY):
    chosen = dict(case["settings"])
    weights = dict(zip(("w_data", "w_ode", "w_bio"), chosen.pop("weights"), strict=True))
    width = len(parity["params"]["u"][0]["b"])
    return bp.Settings.of("paper", width=width, precision="float64", **chosen, **weights)


def inputs_of(batch):
    t, y, ode, bio = (np.array(batch[name]) for name in ("t", "y", "t_ode", "t_bio"))
    return Inputs(t, y, instrument=Instrument(np.zeros(())), collocation=Collocation(ode, bio))


@both_sizes
@pytest.mark.parametrize("number", range(len(PARITY["cases"])))
def test_loss_terms_and_gradient(number, parity, record):
    case = parity["cases"][number]
    settings, inputs = settings_of(case, parity), inputs_of(parity["batches"][0])
    params = sites(parity["params"], settings)

    @jax.jit
    def evaluate(params):
        # One step of plain gradient descent at rate 1 moves each parameter by its gradient.
        svi, state = map_svi(optax.sgd(1.0), params, inputs, settings)
        state, loss = svi.update(state, inputs)
        return loss_terms(params, inputs, settings), loss, from_guide(svi.get_params(state))

    terms, loss, moved = evaluate(params)
    expected = [case["loss"][term] for term in ("data", "ode", "bio")]
    np.testing.assert_allclose(terms, np.multiply(expected, case["settings"]["weights"]), **CLOSE)
    np.testing.assert_allclose(loss, case["loss"]["total"], **CLOSE)
    for name, gradient in sites(case["gradient"], settings).items():
        np.testing.assert_allclose(record(params[name] - moved[name]), gradient, **CLOSE)


@both_sizes
def test_twenty_adam_steps_through_the_training_loop(parity, record):
    settings = settings_of(parity["adam"], parity)
    batches = [inputs_of(batch) for batch in parity["batches"]]
    one_step_epochs = jax.tree.map(lambda *rows: np.stack(rows)[:, None], *batches)
    training = ensemble.init(sites(parity["params"], settings), batches[0], settings=settings)
    training, losses = ensemble.run_epochs(
        training, one_step_epochs, batches[0], 20, settings=settings
    )
    np.testing.assert_allclose(losses[:, 0].sum(axis=1), parity["adam"]["losses"], **CLOSE)
    final = from_guide(training.svi.optim_state[1][0])
    for name, expected in sites(parity["adam"]["params"], settings).items():
        np.testing.assert_allclose(record(final[name]), expected, **CLOSE)


def test_a_padded_batch_has_the_loss_of_the_short_one():
    case = PARITY["cases"][0]
    settings, short = settings_of(case), inputs_of(PARITY["batches"][0])
    time, value = (np.pad(x, (0, 3), "edge") for x in (short.time, short.value))
    padded = short._replace(time=time, value=value, mask=np.arange(12) < 9)
    terms = loss_terms(sites(PARITY["params"], settings), padded, settings)
    np.testing.assert_allclose(terms.sum(), case["loss"]["total"], **CLOSE)
