import itertools

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from lhdist.analytic.black import implied_vol
from lhdist.estimators import control_variates
from lhdist.estimators.control_variates import basis_sums, fit, flow_sums
from lhdist.estimators.sum_tree import Node, SumTree


@given(st.lists(st.integers(1, 20), min_size=1, max_size=12))
def test_block_sums_are_the_same_bits_in_any_chunks(sizes):
    values = np.random.default_rng(1).lognormal(0, 8, (sum(sizes), 5))
    blocks = [Node(index, 1, row) for index, row in enumerate(values)]
    whole, merged = SumTree(), SumTree()
    whole.extend(blocks)
    for end, size in zip(np.cumsum(sizes), sizes, strict=True):
        chunk = SumTree()
        chunk.extend(blocks[end - size : end])
        merged.extend(chunk.nodes)
    assert merged.total().tolist() == whole.total().tolist()
    assert len(merged.nodes) == sum(sizes).bit_count()
    np.testing.assert_allclose(merged.total(), values.sum(axis=0))


def test_each_fold_uses_the_least_squares_slopes_of_the_other_and_no_repeated_control():
    rng = np.random.default_rng(1)
    basis = np.vstack([np.ones(500), rng.normal(size=(2, 500))])
    flows = np.exp(basis[1] + 0.3 * basis[2] + 0.1 * rng.normal(size=(1, 500)))
    residuals = []
    for fitted, used in itertools.permutations([slice(250), slice(250, None)]):
        slopes = np.linalg.lstsq(basis[:, fitted].T, flows[0, fitted])[0][1:]
        residuals.extend(flows[0, used] - slopes @ basis[1:, used])
    basis = np.vstack([basis, 3 * basis[1], np.full(500, 1e-18)])
    result = fit(basis_sums(basis), flow_sums(flows, basis))
    assert result.mean == pytest.approx(np.mean(residuals), rel=1e-12)
    assert result.stderr == pytest.approx(np.std(residuals, ddof=1) / 500**0.5, rel=1e-12)


@pytest.mark.parametrize(
    ("first", "second", "rounding"),
    [(1e-14, 1.0, 0.0), (1.0, 1e-14, 0.0), (1e-14, 1e-14, 1e-11)],
    ids=["in the first fold", "in the second fold", "in both"],
)
def test_a_control_that_is_rounding_noise_gets_no_slope(first, second, rounding):
    sizes = np.repeat([first, second], 500)
    sound, noise, rest = np.random.default_rng(1).normal(size=(3, 1000))
    basis, flows = np.array([np.ones(1000), sound, sizes * noise]), (1 + sound + rest)[None]
    result = fit(basis_sums(basis), flow_sums(flows, basis), rounding=rounding)
    assert (result.slopes[np.array([second, first]) < 1, 0, 1] == 0).all()
    assert abs(result.mean - 1) < 3 * result.stderr < 3.3 / 1000**0.5


def test_controls_that_almost_agree_in_one_fold_get_no_slope_on_their_difference():
    sound, gap, rest = np.random.default_rng(1).normal(size=(3, 1000))
    basis = np.array([np.ones(1000), sound, sound + np.repeat([1e-4, 1.0], 500) * gap])
    result = fit(basis_sums(basis), flow_sums((1 + sound + rest)[None], basis))
    assert abs(result.mean - 1) < 3 * result.stderr < 4 / 1000**0.5


@given(st.integers(0, 12), st.integers(2, 8))
def test_a_row_has_the_same_bits_alone_as_beside_others(controls, rows):
    rng = np.random.default_rng([controls, rows])
    basis = np.vstack([np.ones(500), rng.normal(size=(controls, 500))])
    flows = np.exp(rng.normal(size=(rows, controls + 1)) @ basis / 3)
    together, alone = (fit(basis_sums(basis), flow_sums(y, basis)) for y in (flows, flows[:1]))
    assert together.mean[0] == alone.mean[0]


@pytest.mark.parametrize(
    ("count", "accuracy"), [(5, 1e-12), (control_variates.MAX_EXACT_SERIES + 1, 0.125)]
)
def test_a_combination_of_correlated_series(count, accuracy):
    """Batch sums give the standard error to 3%, and four times that is allowed."""
    rng = np.random.default_rng(1)
    series = np.vstack([np.ones(5000), 1 + rng.normal(size=5000) + rng.normal(size=(count, 5000))])
    weights = np.append(0, rng.random(count))
    sums = control_variates.series_sums(series[:, :4096]) + control_variates.series_sums(
        series[:, 4096:]
    )
    expected = (weights @ series).std(ddof=1) / 5000**0.5
    assert control_variates.combined_stderr(sums, np.array([weights] * 2)) == pytest.approx(
        expected, rel=accuracy
    )
    assert sums.size <= 2 * (count + 1) * control_variates.BATCHES_PER_FOLD


@given(st.floats(0.02, 2), st.floats(1 / 365, 10), st.floats(-4, 4), st.sampled_from([1, -1]))
def test_implied_vol_inverts_quantlibs_black_formula(vol, expiry, distance, side):
    spread = vol * expiry**0.5
    strike = 100 * np.exp(distance * min(spread, 1))
    value = ql.blackFormula(side, strike, 100, spread)
    assert implied_vol(value, 100, strike, expiry, side) == pytest.approx(vol, rel=1e-6)


def test_no_implied_vol_outside_the_bounds():
    assert np.isnan(implied_vol([0.0, 9.0, 10.0, 100.0, 101.0, np.nan], 100, 90, 1, 1)).all()
