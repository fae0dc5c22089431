"""The two samplers' laws, against SciPy's and against the exact moments."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, stats

from lhdist.schemes.inverse_gaussian import Inversion, TwoRoots
from lhdist.schemes.quantiles import log_quantile

SHAPES = [0.0, 1e-9, 0.002, 0.26, 1.01, 31.0, 300.0, 6e4, 7e4, 1e9]  # s = β / (2√α)


def draw(sampler, size, alpha, beta, rng):
    x, z = np.empty((2, size))
    sampler = sampler(x, z)
    sampler.half_beta[:] = beta / 2
    sampler.sample(np.full(size, alpha), rng)
    return x, z


def quantiles(uniforms, s):
    """Return X and Z for α = 1."""
    given = SimpleNamespace(random=lambda out: np.add(uniforms, 0, out))
    return draw(Inversion, uniforms.size, 1.0, 2 * s, given)


@pytest.mark.parametrize("sampler", [Inversion, TwoRoots])
@pytest.mark.parametrize("beta", [0.0, 1e-9, 0.05, 0.5, 3.0, 1e4, 1e7])
def test_a_sample_has_the_law_at_any_shape(sampler, beta):
    alpha = 0.04
    x, z = draw(sampler, 50_000, alpha, beta, np.random.default_rng(1))
    assert x.min() > 0
    np.testing.assert_allclose(x, alpha + beta * z, rtol=1e-12, atol=1e-15)
    if beta < 1e-6:
        assert stats.kstest(z / alpha**0.5, "norm").pvalue > 1e-3
    else:
        shape = (alpha / beta) ** 2
        assert stats.kstest(x, stats.invgauss(alpha / shape, scale=shape).cdf).pvalue > 1e-3


def scipy_tail(x, s, upper):
    """Integrate SciPy's density, since its own upper tail cancels at a large s."""
    law = stats.invgauss(4 * s * s, scale=1 / (4 * s * s))
    if not upper:
        return law.cdf(x)
    logs = np.linspace(np.log(x), np.log(x + 400 * s * s + 20 * s), 4001)
    return integrate.simpson(law.pdf(np.exp(logs)) * np.exp(logs), x=logs)


@pytest.mark.parametrize("s", SHAPES[2:])
@pytest.mark.parametrize("upper", [False, True])
def test_both_tails_are_scipys(s, upper):
    tails = 2.0 ** -np.array([1.01, 1.7, 3.3, 7.1, 13.9, 23.5, 24.5, 40, 52])
    uniforms = 1 - tails if upper else tails
    tails = 1 - uniforms if upper else tails
    exact = np.exp(2 * s * log_quantile(uniforms / (1 - uniforms), np.array(s)))
    np.testing.assert_allclose([scipy_tail(x, s, upper) for x in exact], tails, rtol=1e-6)
    tabulated, _ = quantiles(uniforms, s)
    np.testing.assert_allclose(tabulated, exact, rtol=0.01)
    np.testing.assert_allclose([scipy_tail(x, s, upper) for x in tabulated], tails, rtol=0.03)


@pytest.mark.parametrize("s", SHAPES[:7])
def test_the_table_keeps_the_means_that_controls_rely_on(s):
    odds = np.ravel(2.0 ** np.arange(-45, 45)[:, None] * (1 + np.arange(16) / 16))
    edges, (nodes, weights) = odds / (1 + odds), np.polynomial.legendre.leggauss(4)
    widths = np.diff(edges)[:, None] / 2
    x, z = quantiles(np.ravel(edges[:-1, None] + widths * (1 + nodes)), s)
    weights = np.ravel(widths * weights)
    assert abs(weights @ z) < 2e-8
    assert weights @ z**2 == pytest.approx(1, abs=1e-4)
    for rate in (0.1, 1.0):
        assert weights @ np.exp(-rate * z - rate**2 * x / 2) == pytest.approx(1, abs=3e-5 * rate**2)


def test_a_draw_never_jumps_as_the_shape_moves():
    s = np.geomspace(1e-4, 1e6, 100_001)
    for uniform in (0.0, 1e-5, 0.3, 0.9, 1 - 1e-5, 1 - 2.0**-53):
        x, _ = quantiles(np.full(s.size, uniform), s)
        assert abs(np.diff(np.log(x))).max() < 5 * np.log(s[1] / s[0])


def test_a_process_draws_the_same_bits_whatever_it_drew_before():
    script = (
        "import numpy as np; from tests.schemes.test_inverse_gaussian import quantiles;"
        "print(quantiles(np.linspace(0, 0.99, 50), 0.7)[1].tobytes().hex())"
    )
    fresh = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parents[2])
    quantiles(np.array([0.5]), 1e4)
    assert quantiles(np.linspace(0, 0.99, 50), 0.7)[1].tobytes().hex() == fresh.decode().strip()
