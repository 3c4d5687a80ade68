"""Posteriors with several modes, or far from Gaussian, against sums over a grid."""

import numpy as np
import numpyro.distributions as dist
import pytest
from conftest import quiet_fit
from published import absorption
from scipy.special import softmax

import binn_ppl as bp

HOURS, SD = np.array([0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24]), 0.15
PRIORS = {"ka": (-0.7, 0.8), "ke": (-1.3, 0.8), "volume": (-0.5, 1.0)}
SYSTEM = bp.System(
    absorption,
    {name: dist.LogNormal(*own) for name, own in PRIORS.items()},
    starts={"gut": 10, "blood": 0},
    start_time=0,
    observe=lambda t, u, p: {"conc": u["blood"] / p["volume"]},
)


def amount(ka, ke):
    return 10 * ka / (ka - ke) * (np.exp(-ke * HOURS) - np.exp(-ka * HOURS))


def readings(ka, ke):
    return bp.GrowthData(HOURS, np.random.default_rng(0).normal(amount(ka, ke), SD), sd=SD)


def exact(data):
    """Draws from a grid in the logs of ka, of ke, and of the volume about its best for those."""
    grid = np.linspace(-3.2, 1.2, 400)
    ka, ke = (x.reshape(-1, 1) for x in np.meshgrid(grid, grid + 0.005))
    shape = amount(np.exp(ka), np.exp(ke))
    square, product = np.sum(shape**2, axis=1)[:, None], (shape @ data.value)[:, None]
    logs = {"ka": ka, "ke": ke, "volume": np.log(square / product) + np.linspace(-0.06, 0.06, 21)}
    inverse = np.exp(-logs["volume"])
    density = (product * inverse - square * inverse**2 / 2) / SD**2
    density -= sum(((logs[name] - mean) / sd) ** 2 / 2 for name, (mean, sd) in PRIORS.items())
    picked = np.random.default_rng(0).choice(density.size, 20_000, p=softmax(density.ravel()))
    return {k: np.exp(np.broadcast_to(x, density.shape).ravel()[picked]) for k, x in logs.items()}


@pytest.mark.slow
@pytest.mark.parametrize(("ka", "band"), [(1.2, "Laplace posterior"), (0.22, "sampled posterior")])
def test_rates_that_can_swap_get_their_true_intervals(ka, band, tmp_path):
    fit = quiet_fit(data := readings(ka, 0.2), system=SYSTEM)
    truth, summary = exact(data), fit.summary()
    assert fit.band == band
    assert ("several_modes" in fit.flags) == (ka > 1)
    for name, draws in truth.items():
        ends, found = np.quantile(draws, [0.025, 0.975]), summary.loc[name, ["lower", "upper"]]
        np.testing.assert_allclose(found.to_numpy(float), ends, atol=0.12 * np.ptp(ends))
    own = {k: SYSTEM.learned[k].value(fit.params[f"constant[{k}]"]) for k in ("ka", "ke")}
    faster = np.mean(truth["ka"] > truth["ke"])
    assert np.mean(own["ka"] > own["ke"]) == pytest.approx(faster, abs=0.07)
    assert ka < 1 or not fit.profile_likelihood("ka").identifiable
    # The readings cannot tell the modes apart, and the gut can.
    gut, conc = fit.trajectory(2, state="gut"), fit.trajectory(2, state="conc")
    ends = np.quantile(10 * np.exp(-2 * truth["ka"]), [0.025, 0.975])
    np.testing.assert_allclose([gut["lower"].item(), gut["upper"].item()], ends, rtol=0.08)
    assert (conc["upper"] - conc["lower"]).item() < 4 * SD
    fit.save(tmp_path / "fit.nc")
    again = bp.load(tmp_path / "fit.nc", system=SYSTEM)
    assert again.band == band and again.trajectory(2, state="gut").equals(gut)
