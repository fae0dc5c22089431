"""The rival schemes, against plain transcriptions and against the exact prices."""

import numpy as np
import pytest

import lhdist
from lhdist.model.grid import Grid
from lhdist.schemes.base import Diverged
from lhdist.schemes.registry import SCHEMES
from lhdist.schemes.simulator import BLOCK, Simulator, block_stream
from tests.reference import EXACT, build_model
from tests.schemes.paper_algorithm import PaperAlgorithm, takes_larger_root
from tests.support import make_job, price_here

MODEL = EXACT["set2"]["model"]
PAPER = PaperAlgorithm(**MODEL)


def walk(scheme, steps, h, model=MODEL):
    grid = Grid.uniform(np.array([0, steps * h]), h)
    simulator = Simulator(SCHEMES[scheme], build_model(**model), grid, 1 / 12)
    return simulator.simulate(block_stream(1, 0), factors=True).values


def test_euler_is_the_explicit_scheme_in_the_papers_factors():
    rng, h, u, total = block_stream(1, 0), 0.005, np.zeros((10, BLOCK)), 0
    for step in range(40):
        v = PAPER.g0(step * h) + PAPER.omega @ u
        x = np.maximum(v, 0) * h
        u += -(PAPER.x[:, None] * u + PAPER.lam * v) * h + PAPER.nu * x**0.5 * rng.normal(
            size=BLOCK
        )
        total += x
    values = walk("euler", 40, h)
    np.testing.assert_allclose(values["integrated_variance"][1], total, atol=1e-7)
    np.testing.assert_allclose(values["factors"][1], u, atol=1e-6)


def test_ivi_is_the_volterra_scheme_with_its_whole_history():
    rng, h, pushes, total = block_stream(1, 0), 0.1, [], 0
    k = -np.diff(np.exp(-np.outer(h * np.arange(11), PAPER.x)), axis=0) @ (PAPER.omega / PAPER.x)
    for step in range(10):
        a = PAPER.moments(step * h, step * h + h)[2][0, -1]
        a += sum(k[step - j] * push for j, push in enumerate(pushes))
        mean, shape = a / (1 + PAPER.lam * k[0]), (a / (PAPER.nu * k[0])) ** 2
        normal = rng.standard_normal(BLOCK)
        w = normal**2 * mean / (2 * shape)
        r = 1 + w + np.sqrt(w * (w + 2))
        x = np.where(takes_larger_root(normal, rng.random(BLOCK), r), mean * r, mean / r)
        pushes.append(-PAPER.lam * x + ((1 + PAPER.lam * k[0]) * x - a) / k[0])
        total += x
    np.testing.assert_allclose(walk("ivi", 10, h)["integrated_variance"][1], total, atol=1e-7)


def test_euler_names_the_step_that_it_needs():
    with pytest.raises(Diverged, match=r'diverges.*needs step = "1/\d+"') as caught:
        walk("euler", 12, 1 / 12)
    assert caught.value.needed_step == pytest.approx(2 / -np.linalg.eigvals(PAPER.A).min())
    assert np.isfinite(walk("euler", 200, 0.99 * caught.value.needed_step)["vix"]).all()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_scheme_converges_to_the_exact_prices(scheme):
    """Sixteen times the steps must leave a quarter of the error: order 1/2 at least."""
    model = {"v0": 0.04, "theta": 0.09, "mean_reversion": 1.0, "vol_of_vol": 0.3, "rho": -0.7}
    model |= {"weights": [0.6, 0.7], "speeds": [0.2, 3.0]}
    book = [
        {"type": "call", "expiry": 1, "strike": [80, 100, 120]},
        {"type": "vix_future", "expiry": 1},
        {"type": "volatility_swap", "expiry": 1},
    ]
    exact = lhdist.exact(make_job(model, book))["price"]
    coarse, fine = (
        price_here(make_job(model, book, scheme=scheme, step=1 / steps, paths=200_000))
        for steps in (3, 48)
    )
    worst = float(abs(coarse["price"] / exact - 1).max())
    assert (abs(coarse["price"] - exact) > 8 * coarse["stderr"]).any()
    assert (abs(fine["price"] - exact) < worst / 4 * exact + 4 * fine["stderr"]).all()
    assert (fine["stderr"] < 0.002 * exact).all()
