"""Sums by an expansion, against the payoff on every path."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lhdist.estimators.control_variates import flow_sums
from lhdist.estimators.expansion_sums import expansion_sums
from lhdist.variance_reduction.conditional import Lognormal
from lhdist.variance_reduction.expansion import PlainOptions
from lhdist.variance_reduction.gram_charlier import LognormalOptions
from tests.instruments.test_strip import SPOT, black, mixture
from tests.reference import EXACT
from tests.support import make_job, price_here


def smile(law, std):
    strikes = SPOT * np.exp(std * np.linspace(-30, 30, 140))
    return LognormalOptions(law, strikes, np.where(strikes < SPOT, -1, 1))


@settings(max_examples=15)
@given(st.floats(-3, 0.3), st.integers(8000, 8192), st.booleans())
def test_the_sums_are_those_of_blacks_formula(log10_std, paths, only_puts):
    options = smile(law := mixture(std := 10**log10_std, paths), std)
    options.sides[:] = -1 if only_puts else options.sides
    basis, amounts = np.array([np.ones(paths), law.log_std]), np.cos(np.arange(140))
    sums, converged, total = expansion_sums(options.expand(), basis, amounts)
    flows = black(law, options.strikes, options.sides)
    reached = sums.any(axis=(1, 2))
    rows = converged & reached
    assert rows[60:80].all()
    expected = flow_sums(flows[rows], basis)
    assert (abs(sums[rows] - expected) < 3e-7 * expected.sum(axis=1, keepdims=True)).all()
    assert (flows[~reached] < 1e-18 * options.strikes[~reached, None]).all()
    error = total - amounts[converged] @ flows[converged]
    assert np.linalg.norm(error) < 1e-7 * np.linalg.norm(flows[converged].sum(axis=0))


@given(st.floats(0, 1), st.integers(5000, 5003), st.sampled_from([0, 8]))
def test_the_sums_of_plain_options_are_exact(vol, paths, decimals):
    """Rounded values fall on the strikes, and a vol of 0 puts all the paths in one cell."""
    vix = np.round(20 * np.exp(vol * np.random.default_rng(1).standard_normal(paths)), decimals)
    strikes, sides = np.repeat([1e-3, *range(35, 5, -1), 1e4], 2), np.tile([1, -1], 32)
    flows = np.maximum(sides[:, None] * (vix - strikes[:, None]), 0.0)
    basis, amounts = np.array([np.ones(paths), vix**2]), np.arange(64.0)
    expansion = PlainOptions(flows.__getitem__, vix, strikes, sides).expand()
    sums, converged, total = expansion_sums(expansion, basis, amounts)
    assert converged.all()
    np.testing.assert_allclose(sums, flow_sums(flows, basis), rtol=1e-10)
    np.testing.assert_allclose(total, amounts @ flows, rtol=1e-12)


def test_a_row_whose_series_is_inaccurate_is_reported():
    options = smile(law := mixture(0.05, 8192), 0.05)
    sums, converged, _ = expansion_sums(options.expand(), np.ones((1, 8192)), np.ones(140))
    exact = black(law, options.strikes, options.sides).sum(axis=1)
    is_off = sums.any(axis=(1, 2)) & (abs(sums[..., 0].sum(axis=1) / exact - 1) > 1e-7)
    assert is_off.any()
    assert not converged[is_off].any()


@pytest.mark.parametrize("variance", [0.0, 1e-6])
def test_laws_that_are_unlike_each_other_are_not_expanded(variance):
    law = Lognormal.of(mixture(0.2, 8192).log_mean, np.full(8192, variance))
    assert smile(law, 0.2).expand() is None


@pytest.mark.parametrize(
    ("expiry", "change"),
    [
        *((expiry, {}) for expiry in (1 / 365, 1)),
        *((0.25, {"rho": rho}) for rho in (-1, -0.97, 0, 0.5, 1)),
        (0.25, {"rho": 0, "vol_of_vol": 0.003}),
    ],
)
def test_a_book_gets_the_prices_errors_and_flags_of_each_path_in_turn(expiry, change, monkeypatch):
    strikes = 100 * np.exp(0.15 * expiry**0.5 * np.linspace(-12, 8, 48))
    book = [
        {"type": "put", "expiry": expiry, "strike": strike, "quantity": row % 3 - 0.5}
        for row, strike in enumerate(strikes.tolist())
    ]
    job = make_job(EXACT["rough"]["model"] | change, book, paths=12_001)
    found = price_here(job)
    monkeypatch.setattr(LognormalOptions, "expand", lambda self: None)
    assert (found["flag"] == price_here(job)["flag"]).all()
    monkeypatch.setattr(
        LognormalOptions,
        "__call__",
        lambda self, at: black(self.law, self.strikes[at], self.sides[at]),
    )
    expected = price_here(job)
    rows = {"instrument": (found["flag"] == "").data}
    found, expected = found.isel(rows), expected.isel(rows)
    for value, stderr in (("price", "stderr"), ("total", "total_stderr")):
        assert (abs(found[value] - expected[value]) <= 1e-3 * expected[stderr] + 1e-13).all()
    np.testing.assert_allclose(found["stderr"], expected["stderr"], rtol=1e-3, atol=1e-13)
    # The total's variance is a difference of sums of squares. Its rounding alone is about 1e-18.
    variances = found["total_stderr"] ** 2, expected["total_stderr"] ** 2
    np.testing.assert_allclose(*variances, rtol=2e-3, atol=1e-17)
