"""The probability of a touch within one inverse Gaussian step."""

import numpy as np
import pytest
from scipy.special import ive

from lhdist.model.bridge import no_touch


def by_bessel_series(exponent, ratio, correlation):
    """A wedge's exit density as its eigenfunction expansion, over that of a half plane."""
    opening = np.arccos(-correlation)
    start, n = np.arctan2(np.sin(opening), ratio - correlation), np.arange(1, 400)
    z = exponent / (2 * np.sin(opening) * np.sin(opening - start))
    series = n * np.sin(n * np.pi * start / opening) @ ive(n * np.pi / opening, z)
    return 2 * (np.pi / opening) ** 2 * np.exp(z * (1 - np.cos(start))) * series / z / np.sin(start)


@pytest.mark.parametrize("correlation", [-0.7, 0.0, 0.7])
def test_against_the_bessel_series(correlation):
    exponent, ratio = np.meshgrid([1e-3, 0.05, 0.4, 1.3, 3], [0.6, 1.1, 4, 50])
    a, ones = np.full(ratio.shape, 0.5), np.ones(ratio.shape)
    expected = np.vectorize(by_bessel_series)(exponent, ratio, correlation)
    found = no_touch(a, exponent, ones, 2 * ratio, correlation)
    np.testing.assert_allclose(found, expected, rtol=3e-3, atol=1e-7)


@pytest.mark.parametrize("correlation", [-0.7, 0.7])
def test_a_gaussian_step_has_the_brownian_bridge(correlation):
    a, b, x = np.array([[0.01, 0.2, 0.05, -0.1], [0.03, 0.01, 0.4, 0.1], [0.01, 0.002, 1e-3, 1]])
    expected = -np.expm1(-2 * a * b / x) * (a > 0)
    np.testing.assert_allclose(no_touch(a, b, x, 0 * x, correlation), expected, atol=2e-5)


@pytest.mark.parametrize("rho", [-1, -0.7])
@pytest.mark.parametrize("side", [1, -1])
def test_the_spot_that_is_stopped_at_a_barrier_is_a_martingale_over_one_long_step(rho, side):
    rng, alpha, beta, a, count = np.random.default_rng(1), 0.01, 0.3, 0.05, 400_000
    x = rng.wald(alpha, (alpha / beta) ** 2, count)
    move = rho * (x - alpha) / beta - x / 2 + np.sqrt((1 - rho**2) * x) * rng.standard_normal(count)
    missed = no_touch(a + 0 * x, a - side * move, x, beta / alpha + 0 * x, -side * rho)
    gain = (np.exp(side * a) - np.exp(move)) * (1 - missed)
    of_table = 1e-4 * a  # At ρ = -1 the gain has almost no noise, and interpolation shows.
    assert abs(gain.mean()) < 4 * gain.std() / np.sqrt(count) + of_table < 0.012 * a
