import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from lhdist.analysis.statistics import PROBABILITIES, Quantiles, order_statistics
from lhdist.instruments.paths import Paths
from lhdist.schemes.simulator import BLOCK


@given(st.integers(1, BLOCK), st.integers(0, 1000))
def test_the_quantiles_of_one_block_are_numpys(count, seed):
    sample, quantiles = np.random.default_rng(seed).lognormal(size=(2, count)), Quantiles("spot")
    found, stderr = quantiles.estimate(quantiles.sums([Paths(None, {"spot": sample})]), count)
    expected = np.quantile(sample, PROBABILITIES, axis=1, method="hazen").T
    np.testing.assert_allclose(found, expected, rtol=1e-10)
    assert (stderr >= 0).all()


@given(arrays(float, st.integers(1, 300), elements=st.floats(-1e300, 1e300)))
def test_order_statistics_are_exact_among_ties_outliers_and_negative_values(values):
    ranks = np.arange(values.size)[::-7]
    np.testing.assert_array_equal(order_statistics(values, ranks), np.sort(values)[ranks])
