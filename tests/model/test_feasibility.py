from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls

from lhdist.model.feasibility import (
    NEGLIGIBLE_GAP,
    carried_variance,
    headroom_matrix,
    repair_curve,
    swap_vols,
    thinned,
)
from lhdist.model.integrals import phi, phi_integral
from lhdist.model.variance import QuotedVariance
from tests.reference import build_model

HURSTS, REVERSIONS = st.sampled_from([0.02, 0.1, 0.45, 0.5]), st.sampled_from([0.0, 0.3, 8.0])


def model_with(curve, hurst=0.1, mean_reversion=0.3):
    return build_model(
        hurst, 20, mean_reversion=mean_reversion, vol_of_vol=0.3, rho=-0.7, forward_variance=curve
    )


def gap(model, curve):
    """How far the curve lies below what the model can carry, in forward vol."""
    times, carried = carried_variance(replace(model, forward_variance=curve), curve.knots[-1] + 1)
    return (np.sqrt(carried) - np.sqrt(curve(times))).max()


def test_hestons_headroom_is_the_rise_over_an_implicit_step_of_its_decay():
    matrix = headroom_matrix(model_with(None, 0.5, 2.0).modes, np.array([0.1, 0.6, 0.85]))
    np.testing.assert_allclose(matrix, [[1, 0, 0], [-1 / 2, 1, 0], [0, -2 / 3, 1]], atol=1e-14)


@pytest.mark.parametrize("mean_reversion", [0.0, 1.5])
def test_a_curve_without_headroom_decays_as_the_kernel_does(mean_reversion):
    modes = model_with(None, 0.1, mean_reversion).modes
    knots = np.append(0.0, np.geomspace(1e-5, 2, 1000))  # the error is first order in the step
    levels = np.linalg.solve(headroom_matrix(modes, knots), knots == 0)
    kernel = np.exp(-np.outer(knots, modes.rates)) @ modes.weights
    np.testing.assert_allclose(levels, kernel / kernel[0], rtol=0.02)


@settings(max_examples=20)
@given(
    st.lists(st.tuples(st.floats(0.002, 1), st.sampled_from([0, 0, 0.002, 0.05])), max_size=6),
    HURSTS,
    REVERSIONS,
)
def test_the_model_carries_any_curve_with_headroom(pieces, hurst, mean_reversion):
    widths, headroom = np.transpose([(0.01, 0.04), *pieces])
    model, knots = model_with(None, hurst, mean_reversion), widths.cumsum()
    levels = np.linalg.solve(headroom_matrix(model.modes, knots), headroom)
    assert gap(model, QuotedVariance.from_forward_variances(knots, levels)) < NEGLIGIBLE_GAP


@settings(max_examples=12)
@given(st.lists(st.tuples(st.floats(0.002, 1), st.floats(0, 1)), min_size=1, max_size=5), HURSTS)
def test_a_repaired_curve_is_carried_and_needs_no_second_repair(pieces, hurst):
    widths, levels = np.transpose(pieces)
    model = model_with(QuotedVariance.from_forward_variances(widths.cumsum(), levels), hurst)
    repaired = repair_curve(model)
    assert gap(model, repaired) <= NEGLIGIBLE_GAP
    assert repair_curve(replace(model, forward_variance=repaired)) is repaired


def test_a_repair_is_about_as_near_as_the_best_measure_of_all():
    """The rival is the kernel convolved with any masses at 600 times, by least squares."""
    times, vols = np.array([1, 2, 6, 7, 30]) / 365, np.array([19.14, 17.83, 14.08, 14.72, 18.25])
    model = model_with(QuotedVariance.from_swap_vols(times, vols / 100))
    shifts = 100 * swap_vols(repair_curve(model, times), times) - vols

    c, d = model.modes.weights, model.modes.rates
    lags = np.maximum(times[:, None] - np.linspace(0, times[-1], 601), 0)
    totals = np.column_stack(
        [phi(d, times[:, None]), *np.diff(-phi_integral(d, lags.T[..., None]), axis=0)]
    )
    swaps = totals.reshape(times.size, -1, c.size) @ c / times[:, None]
    masses, _ = nnls(swaps / vols[:, None], vols)
    least = np.linalg.norm(np.sqrt(swaps @ masses) - vols)
    assert 0.99 * least <= np.linalg.norm(shifts) <= 1.05 * least


def test_thinning_keeps_the_early_times_and_the_last():
    times = np.arange(1.0, 100_001)
    kept = thinned(times, 400)
    assert kept.size == 400
    assert (np.diff(kept) > 0).all()
    assert [*kept[:10], kept[-1]] == [*times[:10], times[-1]]
