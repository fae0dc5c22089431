from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from lhdist.model.feasibility import carried_variance
from lhdist.model.grid import Grid, distinct_times
from lhdist.model.market import ZeroCurve
from lhdist.model.variance import QuotedVariance
from tests.reference import build_model

HESTON = {"mean_reversion": 2.0, "vol_of_vol": 0.3, "rho": 0.0}


@given(st.lists(st.tuples(st.floats(0.01, 3), st.floats(1e-4, 1)), min_size=1, max_size=8))
def test_a_swap_curve_reprices_its_quotes_and_is_the_slope_of_its_integral(pieces):
    widths, forwards = np.transpose(pieces)
    times, totals = widths.cumsum(), (widths * forwards).cumsum()
    curve = QuotedVariance.from_swap_vols(times, np.sqrt(totals / times))
    np.testing.assert_allclose(curve.integral(times), totals, rtol=1e-12)
    for start, end in pairwise([0.0, *times, times[-1] + 1]):
        end = start + 0.7 * (end - start)
        area = curve.integral(end) - curve.integral(start)
        assert quad(curve, start, end)[0] == pytest.approx(area, abs=1e-12)


def test_forward_variances_are_joined_by_lines_and_flat_outside():
    curve = QuotedVariance.from_forward_variances([1.0, 2.0], [0.04, 0.06])
    np.testing.assert_allclose(curve([0.0, 1.0, 1.5, 9.0]), [0.04, 0.04, 0.05, 0.06])
    assert curve.integral(3.0) == pytest.approx(0.15)


def test_a_zero_curve_has_flat_forwards_between_its_quotes():
    curve = ZeroCurve(np.array([1.0, 3.0]), np.array([0.02, 0.04]))
    np.testing.assert_allclose(-np.log(curve.discount([0, 0.5, 2, 5])), [0, 0.01, 0.07, 0.2])


def test_heston_carries_a_fall_no_faster_than_its_mean_reversion():
    cliff = QuotedVariance.from_forward_variances([0.5, 0.51], [0.09, 0.01])
    times, carried = carried_variance(build_model(**HESTON, forward_variance=cliff), 2.0)
    decay = 0.09 * np.exp(-2 * np.maximum(times - 0.5, 0))
    np.testing.assert_allclose(carried, np.maximum(decay, 0.01), rtol=1e-10)


@given(st.lists(st.floats(1e-4, 30), min_size=1, max_size=20), st.floats(0.01, 10))
def test_the_grid_holds_every_observed_time_and_no_long_step(times, step):
    grid = Grid.uniform(distinct_times(times), step)
    assert (grid.times[grid.marks] == grid.observed).all()
    assert grid.lengths.max() <= step * (1 + 1e-8)
    np.testing.assert_allclose(grid.lengths, np.diff(grid.times), atol=1e-11)


def test_rounding_adds_neither_a_time_nor_a_step():
    assert distinct_times([0.1 + 0.2, 0.3]).tolist() == [0.0, 0.3]
    assert Grid.uniform(np.arange(13) / 12, 1 / 12).size == 12
