"""The mixed model of the wells' estimates, beside the classical tests of balanced designs."""

import numpy as np
import pytest
from scipy import stats

from binn_ppl.inference.study.mixed import Observations, fit_means

FIRST, SECOND = np.array([0]), np.array([1])


def means(values, condition, batch=0, unit=0):
    values, condition, batch, unit = (
        x.ravel() for x in np.broadcast_arrays(values, condition, batch, unit)
    )
    return fit_means(Observations(values, 0 * values, 0 * unit, condition, np.array([batch, unit])))


def contrast(*arguments, **factors):
    """The ends of the 95% interval of the first condition less the second."""
    gap = means(*arguments, **factors).of(FIRST, [0, 0], SECOND)
    return np.concatenate([gap.quantile(0.025), gap.quantile(0.975)])


def assert_alike(found, test, tolerance):
    expected = np.array(test.confidence_interval())
    np.testing.assert_allclose(found, expected, atol=tolerance * np.ptp(expected))


def test_two_groups_of_wells_get_welchs_interval():
    values = np.random.default_rng(0).normal([[0], [1]], [[1], [2]], (2, 6))
    assert_alike(contrast(values, [[0], [1]]), stats.ttest_ind(*values, equal_var=False), 0.08)


def test_cultures_that_differ_get_the_t_test_of_their_means():
    draw, (strain, culture, _) = np.random.default_rng(1), np.indices((2, 4, 3))
    values = draw.normal(draw.normal(0, 1, (2, 4, 1)), 0.1, strain.shape)
    found = contrast(values, strain, unit=4 * strain + culture)
    assert_alike(found, stats.ttest_ind(*values.mean(axis=2)), 0.05)


@pytest.mark.parametrize("wells", [1, 3])
def test_days_get_the_paired_t_test(wells):
    draw, (strain, day, _) = np.random.default_rng(2), np.indices((2, 6, wells))
    cells = draw.normal(draw.normal(0, 10, (6, 1)), 1, (2, 6, 1))
    values = draw.normal(cells, 0.1, strain.shape)
    assert_alike(contrast(values, strain, batch=day), stats.ttest_rel(*values.mean(axis=2)), 0.1)


def test_controls_tie_plates_together():
    # Each plate has the control and one strain of its own. The two strains are alike.
    strain, plate = np.repeat([[2, 0, 2, 1], [0, 0, 1, 1]], 4, axis=1)
    values = np.random.default_rng(3).normal(5 * plate + (strain < 2), 0.1)
    lower, upper = contrast(values, strain, batch=plate)
    assert -0.6 < lower < 0 < upper < 0.6


def test_a_condition_that_scatters_widely_does_not_widen_the_others():
    values = np.random.default_rng(4).normal(0, [[1]] * 11 + [[30]], (12, 4))
    found = means(values, np.arange(12)[:, None]).of(np.arange(12), [0])
    widths = found.quantile(0.975) - found.quantile(0.025)
    assert np.median(widths) < 4 and widths[-1] > 15


@pytest.mark.slow
@pytest.mark.parametrize("between", [0, 1, 10])
def test_intervals_hold_the_truth_however_much_cultures_differ(between):
    draw, (strain, culture, _) = np.random.default_rng(between), np.indices((2, 3, 3))
    sets = draw.normal(draw.normal(0, between, (150, 2, 3, 1)), 1, (150, 2, 3, 3))
    ends = np.array([contrast(x, strain, unit=3 * strain + culture) for x in sets])
    assert np.mean((ends[:, 0] < 0) & (ends[:, 1] > 0)) > 0.9
    exact = 2 * stats.t.isf(0.025, 4) * np.sqrt((between**2 + 1 / 3) * 2 / 3)
    assert np.median(np.diff(ends)) < 1.3 * exact


def test_equal_values_give_their_value():
    np.testing.assert_allclose(contrast(np.full((2, 3), 7.0), [[0], [1]]), 0, atol=1e-6)
