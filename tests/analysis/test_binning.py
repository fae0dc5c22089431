import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from lhdist.analysis.binning import bin_paths
from lhdist.analysis.source import PathSource
from lhdist.analysis.surface import plan_skew, plan_surface
from lhdist.analysis.task import SumTask
from lhdist.engine.planning import make_plan
from lhdist.job.load import load_job
from lhdist.model.spot import SpotLaw
from tests.support import make_job

HESTON = {"v0": 0.04, "theta": 0.05, "mean_reversion": 2, "vol_of_vol": 0.6, "rho": -0.7}
HESTON |= {"hurst": 0.5}
CHUNK = 65_536


def sample(seed, mean, spread, count=CHUNK):
    """A lognormal X, and a Z that is correlated with it."""
    first, second = np.random.default_rng(seed).standard_normal((2, count))
    x = mean * np.exp(spread * first)
    return x, np.sqrt(x) * (0.8 * first + 0.6 * second)


def black(x, z, rho, strike):
    """The option that is out of the money, given X and Z, on a forward of 1."""
    forward, std = np.exp(rho * z - rho**2 * x / 2), np.sqrt((1 - rho**2) * x)
    side, d2 = 1 if strike >= 1 else -1, np.log(forward / strike) / std - std / 2
    return side * (forward * ndtr(side * (d2 + std)) - strike * ndtr(side * d2))


@settings(max_examples=15)
@given(st.integers(0, 1000), st.floats(1e-5, 0.5), st.floats(0, 0.8), st.floats(-0.99, 0.99))
def test_the_points_have_the_moments_and_the_prices_of_the_paths(seed, mean, spread, rho):
    x, z = sample(seed, mean, spread)
    *points, weights = bin_paths(x, z, SpotLaw(rho))
    basis, binned = np.array([np.ones(x.size), x, z]), np.array([np.ones(weights.size), *points])
    np.testing.assert_allclose(binned * weights @ binned.T, basis @ basis.T, rtol=1e-8)
    for strike in np.exp(np.sqrt(mean) * np.array([-4, -1, 0, 1, 4])):
        found = np.average(black(*points, rho, strike), weights=weights)
        assert found == pytest.approx(black(x, z, rho, strike).mean(), rel=1e-3, abs=1e-15)
        assert found == pytest.approx(black(x, z, rho, strike).mean(), abs=1e-7)


def test_ordinary_paths_need_far_fewer_points():
    assert bin_paths(*sample(1, 0.04, 0.5), SpotLaw(-0.7))[0].size < CHUNK / 3


@pytest.mark.parametrize(("rho", "least"), [(-1.0, 0.01), (-0.9999, 0.01), (-0.7, 0.0)])
def test_paths_whose_prices_have_a_kink_are_left_as_they_are(rho, least):
    x, z = sample(1, 0.04, 0.5)
    x[0] = least
    np.testing.assert_array_equal(bin_paths(x, z, SpotLaw(rho)), [x, z, np.ones(CHUNK)])


@pytest.mark.parametrize(
    ("model", "expiry", "simulation"),
    [
        pytest.param("rough", 2 / 365, {}, id="two days"),
        pytest.param(HESTON, 1, {"scheme": "euler"}, id="floored variance"),
        pytest.param(HESTON | {"vol_of_vol": 0.01, "rho": 0}, 1, {}, id="nearly constant"),
        pytest.param(HESTON | {"rho": 0}, 1, {}, id="no correlation"),
        pytest.param(HESTON | {"vol_of_vol": 1.5, "rho": 0.5}, 10, {}, id="heavy tail"),
        pytest.param(HESTON | {"rho": -1}, 1, {}, id="no smoothing"),
    ],
)
def test_a_surface_and_a_skew_agree_with_pricing_each_path(model, expiry, simulation):
    call = {"type": "call", "expiry": expiry, "strike": 100}
    grid = {"step": expiry / 4, "observe": [expiry / 4]}
    paths = {"paths": CHUNK + 1, "chunk_paths": CHUNK}  # The last chunk leaves one fold empty.
    job = load_job(make_job(model, [call], **grid, **paths, **simulation))
    source = PathSource.from_seed(job, make_plan(job), {}, None)
    for plan in (plan_surface, plan_skew):
        (binned,) = plan(source, binned=True).statistics
        times = source.positions(binned.book.context.times)
        both = [(binned, times), (binned.book, times)]
        task = SumTask(source.reader, source.layout, source.context, both)
        found, expected = (
            binned.book.estimate_prices(sum(node.sums for node in first + second))
            for first, second in zip(task(0), task(1), strict=True)
        )
        assert (abs(found.value - expected.value) <= 0.01 * expected.stderr + 1e-12).all()
        np.testing.assert_allclose(found.stderr, expected.stderr, rtol=0.01, atol=1e-12)
        np.testing.assert_array_equal(found.rare, expected.rare)
