"""A well's likelihood along the ridge, pieced together from its nodes, in the user's units."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp, softmax

from binn_ppl.inference.culture.mode import Mode
from binn_ppl.inference.culture.survey import LAG_SD, NODES, STRETCH, log_inocula
from binn_ppl.models.culture.terms import BASELINE, INOCULUM, LAG
from binn_ppl.models.culture.well import Well

_CELLS, _FINE = 64, 2000
# In e-folding times.
_WIDE_LAG = 10.0


class Profile(NamedTuple):
    """Cells of the log inoculum, with the mean and the error of what else each implies.

    Attributes
    ----------
    idle, level
        The log evidence that nothing grows; and the mean and the error of the reading, if so.
    """

    log_inoculum: np.ndarray
    width: np.ndarray
    log_likelihood: np.ndarray
    baseline: np.ndarray
    lag: np.ndarray
    idle: float
    level: np.ndarray
    rise: float
    medium: float
    time_unit: float

    def background(self, idle: float) -> tuple[float, float]:
        """A rough mean and SD of the baseline, given the chance that the well is idle."""
        mass = softmax(self.log_likelihood / 4) * self.width
        weights = np.append((1 - idle) * mass / mass.sum(), idle)
        mean, error = np.column_stack([self.baseline, self.level])
        centre = weights @ mean
        return centre, np.sqrt(weights @ (error**2 + (mean - centre) ** 2))


def _without_the_lags_prior(surveyed: Mode) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each node's Gaussian and its evidence, had the lag's prior been wide."""
    mean, root = surveyed.state.coefficients[:NODES, :3], surveyed.root[:NODES, :3]
    covariance, lag = root @ root.transpose(0, 2, 1), mean[:, LAG]
    used = (LAG_SD + STRETCH * np.maximum(lag, 0)) ** 2
    removed, own = np.maximum(1 / used - 1 / _WIDE_LAG**2, 0), covariance[:, LAG]
    left = np.maximum(1 - removed * own[:, LAG], used / _WIDE_LAG**2)
    gain = removed / left
    wider = covariance + gain[:, None, None] * own[:, :, None] * own[:, None]
    gained = np.log(used / left) / 2 + gain * lag**2 / 2
    log_evidence = surveyed.log_evidence[:NODES].clip(-1e12) + gained * (own[:, LAG] > 1e-20)
    return mean + (gain * lag)[:, None] * own, wider, log_evidence


def profile_of(surveyed: Mode, well: Well) -> Profile:
    """The nodes' windows add up to a flat prior, so their Gaussians add up to the likelihood."""
    mean, covariance, log_evidence = _without_the_lags_prior(surveyed)
    centre, sd = mean[:, INOCULUM, None], np.sqrt(covariance[:, INOCULUM, INOCULUM, None])
    frame, power, slopes = well.frame, well.ridge_power, covariance[:, :, INOCULUM] / sd**2
    left = covariance.diagonal(axis1=1, axis2=2) - (slopes * sd) ** 2
    # Laplace's method again, for the likelihood and the window to that power.
    widths = log_inocula(frame)[1][:, None]
    evidence = power * log_evidence[:, None] + (1 - power) * np.log(sd / widths) + np.log(widths)
    sd = sd / power**0.5

    # The cells are finest where the likelihood is, and reach well into its tails.
    fine = np.sort(centre + sd * np.linspace(-4, 4, _FINE // NODES), axis=None)
    shares = softmax(evidence / 8)[:, 0] @ expit((fine - centre) / sd)
    edges = np.interp(np.linspace(shares[0], shares[-1], _CELLS + 1), shares, fine)
    cells, width = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    logs = evidence - ((cells - centre) / sd) ** 2 / 2 - np.log(sd)
    weights = softmax(logs, axis=0)

    def implied(name: int, change: np.ndarray, slope: np.ndarray) -> np.ndarray:
        regression = slopes[:, [name]]
        own = mean[:, name, None] + regression * change
        overall = np.sum(weights * own, axis=0)
        variance = (
            left[:, [name]].clip(0) + (own - overall) ** 2 + (regression * slope * width / 2) ** 2
        )
        return np.array([overall, np.sqrt(np.sum(weights * variance, axis=0))])

    # The baseline falls as the inoculum itself rises, and the lag follows its logarithm.
    change = np.minimum(cells - centre, 20)
    baseline = implied(BASELINE, np.expm1(change), np.exp(change))
    lag = implied(LAG, change, np.ones_like(change))
    level = (
        surveyed.state.coefficients[NODES, BASELINE],
        np.linalg.norm(surveyed.root[NODES, BASELINE]),
    )
    grows = logsumexp(evidence) - np.log(width.sum())
    return Profile(
        cells + np.log(frame.value_unit),
        width,
        logsumexp(logs, axis=0),
        frame.value_unit * baseline,
        frame.time_unit * lag,
        float(np.nan_to_num(power * surveyed.log_evidence[NODES] - grows, neginf=-1e9)),
        frame.value_unit * np.array(level),
        frame.value_unit * frame.rise,
        frame.value_unit * frame.medium,
        frame.time_unit,
    )
