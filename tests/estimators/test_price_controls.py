"""The further control variates of prices: their means, gains and standard errors."""

import numpy as np
import pytest

from lhdist.engine import planning
from lhdist.engine.planning import make_plan
from lhdist.estimators.control_variates import basis_sums, fit, flow_sums
from lhdist.job.load import load_job
from tests.instruments.trades import HESTON, job_of, trade
from tests.support import make_job, price_here

QUARTERS, WEEKS = (0.25, 0.5, 0.75, 1.0), tuple(np.arange(1, 33) / 32)
NOTE = {"autocall_barrier": (105.0,), "coupon": (0.02,), "barrier": 85.0}
DOWN_AND_OUT = {"barrier": 85.0, "direction": "down", "knock": "out"}
TRADES = [
    trade("put", 0.25, 90),
    trade("digital_call", strike=100),
    trade("vix_call", 0.5, 20),
    trade("asian_call", strike=100, fixings=QUARTERS),
    trade("asian_put", strike=100, fixings=(-0.25, *QUARTERS), average="geometric"),
    trade("barrier_call", strike=100, monitoring=WEEKS, **DOWN_AND_OUT),
    trade("barrier_put", strike=100, monitoring=(-0.25, 0.25, 0.5), **DOWN_AND_OUT),
    trade("barrier_put", 0.25, 100, monitoring="continuous", **DOWN_AND_OUT),
    trade("autocallable", strike=100, fixings=(-0.25, *QUARTERS), **NOTE),
    trade("variance_swap", fixings=(-0.25, *WEEKS), start=-0.5),
]
ROUGH = HESTON | {"hurst": 0.1, "factors": 10}


@pytest.mark.parametrize(
    ("scheme", "model"),
    [
        ("clp-relaxed", ROUGH | {"rho": -0.9}),
        ("clp", HESTON | {"rho": 0.4, "vol_of_vol": 0.8}),
        ("euler-implicit", ROUGH | {"rho": -1}),
    ],
)
def test_each_control_has_mean_zero_with_carry_and_with_a_past(scheme, model, monkeypatch):
    monkeypatch.setattr(planning, "SCHEMES_WITHOUT_PRICE_CONTROLS", ())
    plan = make_plan(job_of(TRADES, model, scheme=scheme, self_check=False))
    values = []
    for block in range(4):
        paths = plan.simulate(block)[1][0]
        samples = [group.pricer.evaluate(paths) for group in plan.book.groups]
        values.append([each.values for sample in samples for each in sample.price_controls()])
    values = np.hstack(values)
    assert len(values) >= 28
    assert (abs(values.mean(axis=1)) < 4 * values.std(axis=1) / values.shape[1] ** 0.5).all()


def test_they_divide_the_variance_by_at_least_three_and_keep_the_price():
    note = {"type": "autocallable", "fixings": 4, "autocall_barrier": 100, "barrier": 70}
    book = [
        {"type": "put", "strike": 85},
        {"type": "vix_call", "strike": 20, "expiry": "1M"},
        {"type": "asian_call", "strike": 100, "fixings": 12},
        {"type": "barrier_put", "strike": 100, "monitoring": 12} | DOWN_AND_OUT | {"knock": "in"},
        note | {"strike": 100, "coupon": 0.02},
        {"type": "variance_swap", "fixings": 12},
    ]
    job = make_job("rough", [{"expiry": 1} | each for each in book], paths=32_768, step="1M")
    new, old = price_here(job), price_here(job, sampling_version=1)
    assert (3 * new["stderr"] ** 2 < old["stderr"] ** 2).all()
    assert (abs(new["price"] - old["price"]) < 3 * old["stderr"]).all()
    assert (new["flag"] == "").all()


@pytest.mark.parametrize(
    ("changes", "expiry", "strikes"),
    [
        pytest.param({"vol_of_vol": 0}, 1, [60, 75, 85, 100, 110, 120, 150], id="Black-Scholes"),
        pytest.param({"v0": 0.8, "theta": 0.8}, 10, [5, 15, 40, 100, 300, 1000], id="vol of 90%"),
    ],
)
def test_intervals_cover_the_price_where_exponentials_have_heavy_tails(changes, expiry, strikes):
    book = [{"type": name, "expiry": expiry, "strike": strikes} for name in ("put", "digital_put")]
    job = make_job(HESTON | changes, book, step=expiry / 4, store={"keep_paths": False})
    plan = make_plan(load_job(job))
    blocks = [plan.book.sums(plan.simulate(block)[1]) for block in range(900)]
    truth, *runs = map(plan.book.estimate_prices, [sum(blocks), *blocks])
    scores = np.hstack([(abs(run.value - truth.value) / run.stderr)[~run.rare] for run in runs])
    assert np.mean(scores < 1.96) > 0.925
    assert np.mean(scores > 4) < 0.003


def test_a_standard_error_still_allows_for_a_knock_out_that_no_path_has_met():
    """The option is nearly a plain call, which the controls replicate. A touch would cost 300."""
    far = {"barrier": 400, "direction": "up", "knock": "out", "monitoring": 2}
    book = [{"type": "barrier_call", "expiry": 1, "strike": 100} | far]
    job = make_job(HESTON, book, paths=32_768, step=0.5)
    assert make_plan(load_job(job)).simulate(0)[1][0].spot(1.0).max() < 400
    prices = price_here(job)
    assert prices["stderr"].item() == pytest.approx(2 * 300 / 32_768)
    assert prices["total_stderr"].item() == pytest.approx(prices["stderr"].item())
    assert prices["flag"] == ""


def test_a_control_whose_event_is_missing_from_the_sample_does_not_bias_the_price():
    """The control is an event less its chance. The chance is tiny, and follows the flows."""
    x = np.random.default_rng(1).standard_normal(8192)
    flows, chance = np.maximum(x - 2, 0)[None], 1e-6 * np.maximum(x - 2.5, 0)
    basis = np.array([np.ones_like(x), -chance])
    sums = basis_sums(basis), flow_sums(flows, basis)
    guarded, naive = fit(*sums, np.ones(1)), fit(*sums)
    assert abs(naive.mean - flows.mean()) > 4 * naive.stderr
    assert guarded.mean == pytest.approx(flows.mean(), rel=1e-4)
