"""The Pareto tail past a pilot's peak, against quadrature."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from fkhybrid.summation import ParetoTails


def tails(peaks, index, exceedance):
    return ParetoTails(np.array(peaks), np.full(len(peaks), index), np.full(len(peaks), exceedance))


@pytest.mark.parametrize("gamma", [0.2, 0.5, 0.8])
def test_the_bias_and_the_mean_square_are_those_of_a_pareto_law(gamma):
    found, law, bound = tails([2.0], gamma, 0.01), stats.pareto(1 / gamma, scale=2.0), 5.0
    excess = integrate.quad(law.sf, bound, math.inf)[0]
    square = law.expect(np.square, ub=bound) + bound**2 * law.sf(bound)
    assert found.clipping_bias(np.array([bound])) == pytest.approx(0.01 * excess)
    assert found.mean_square(np.array([bound])) == pytest.approx(0.01 * square)


def test_bounds_pass_the_peaks_and_leave_clipping_a_small_share_of_the_tolerance():
    found = tails([1.0, 0.1, 0.0], 0.3, 1e-3)
    loose, tight = (found.bounds(tolerance, by_rms=False) for tolerance in (1.0, 3e-4))
    assert (found.peak[:2] < loose[:2]).all() and (loose[:2] < tight[:2]).all() and not tight[2]
    assert 0.1 < found.clipping_bias(tight).sum() / 3e-4 < 0.2


def test_only_bands_can_follow_a_tail_far_out():
    found = tails([1.0], 0.4, 1e-3)
    near, far = (found.clipping_bias(found.bounds(1e-7, by_rms=flag)) for flag in (False, True))
    assert far < 0.2e-7 < 1e-5 < near
