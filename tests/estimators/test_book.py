from dataclasses import replace

import numpy as np
import pytest

import lhdist
from lhdist.engine.planning import make_plan
from lhdist.job.load import load_job
from tests.reference import EXACT, PAPER_SETS
from tests.support import make_job, price_here, price_seeds

CALL = {"type": "call", "expiry": 1, "strike": 100}
FUTURE = {"type": "vix_future", "expiry": 1}


def both_ways(model, book, **simulation):
    jobs = (make_job(model, book, variance_reduction=flag, **simulation) for flag in (True, False))
    return map(price_here, jobs)


@pytest.mark.parametrize("name", EXACT)
def test_variance_reduction_meets_its_factors(name):
    reduced, plain = both_ways(name, [CALL, FUTURE], paths=100_000)
    call, future = (plain["stderr"] / reduced["stderr"]).to_numpy() ** 2
    assert call >= 50
    assert future >= 10 or name not in PAPER_SETS
    assert (abs(reduced["price"] - plain["price"]) < 4 * plain["stderr"]).all()


@pytest.mark.parametrize(("scheme", "step"), [("clp", 1), ("euler-implicit", 0.25), ("ivi", 0.5)])
def test_controls_keep_their_mean_when_floors_fire_and_the_scheme_is_biased(scheme, step):
    book = [CALL | {"expiry": 2}, FUTURE, {"type": "volatility_swap", "expiry": 2}]
    reduced, plain = both_ways("rough", book, paths=400_000, step=step, scheme=scheme)
    assert (abs(reduced["price"] - plain["price"]) < 4 * plain["stderr"]).all()


@pytest.mark.parametrize(("name", "expiry"), [("rough", 1), ("set3", 1), ("set3", 5)])
def test_95_percent_intervals_cover_about_95_percent(name, expiry):
    """500 seeds give a coverage to ±1 point. The truth is the scheme's, from all their paths."""
    book = [
        {"type": "call", "expiry": expiry, "strike": [80, 100, 115]},
        {"type": "vix_future", "expiry": expiry, "quantity": -2},
        {"type": "digital_put", "expiry": expiry, "strike": 90, "quantity": 30},
        {"type": "asian_call", "expiry": expiry, "strike": 100, "fixings": 4},
    ]

    plan = make_plan(load_job(make_job(name, book, step=expiry / 4, store={"keep_paths": False})))

    def estimate(sums):
        found = plan.book.estimate(sums)["price"]
        return np.append(found.value, found.total), np.append(found.stderr, found.total_stderr)

    blocks = [plan.book.sums(replace(plan, seed=seed).simulate(0)[1]) for seed in range(1, 501)]
    truth = estimate(sum(blocks))[0]
    values, errors = np.swapaxes([estimate(sums) for sums in blocks], 0, 1)
    coverage = (abs(values - truth) < 1.96 * errors).mean(axis=0)
    assert coverage.min() > 0.89
    assert 0.925 < coverage.mean() < 0.975


def test_the_total_knows_that_its_instruments_share_their_paths():
    for prices in both_ways("set2", [CALL | {"quantity": 3}, CALL | {"quantity": -1}]):
        assert prices["total"] == pytest.approx(2 * prices["price"][0])
        assert prices["total_stderr"] == pytest.approx(2 * prices["stderr"][0].item(), rel=1e-6)


def test_a_payoff_that_no_path_reaches_is_flagged_and_has_no_standard_error():
    book = [{"type": "call", "expiry": 0.1, "strike": [100, 125, 10_000]}]
    book += [{"type": "digital_put", "expiry": 0.1, "strike": 10_000}]
    reduced, plain = both_ways("rough", book)
    assert plain["flag"].to_numpy().tolist() == ["", "rare", "rare", "rare"]
    assert reduced["stderr"][1] < 0.1 * reduced["price"][1]  # conditioning lets every path pay
    for prices in (reduced, plain):
        assert (prices["flag"][2:] == "rare").all()
        assert prices["price"][2:].to_numpy().tolist() == [0, 1]
        assert prices["stderr"][2:].isnull().all()


def test_a_call_with_too_heavy_a_tail_is_flagged_unless_parity_avoids_it():
    book = [
        {"type": "call", "expiry": [0.25, 5], "strike": 100},
        CALL | {"type": "put", "expiry": 5},
    ]
    reduced, plain = both_ways("set3", book)
    assert plain["flag"].to_numpy().tolist() == ["", "heavy_tail", ""]
    assert (reduced["flag"] == "").all()


def test_a_vix_smile_is_read_against_the_simulated_future():
    book = [{"type": kind, "expiry": 1, "strike": 28} for kind in ("vix_call", "vix_put")]
    job = make_job("set1", book, {"rate": 0.05}, paths=100_000, step="1/96")
    prices, exact = price_here(job), lhdist.exact(job)
    assert prices["implied_vol"][0] == pytest.approx(prices["implied_vol"][1].item(), rel=1e-9)
    np.testing.assert_allclose(prices["implied_vol"], exact["implied_vol"], atol=0.002)


def test_the_noise_of_a_vix_vol_allows_for_the_noise_of_its_future():
    """The scatter of 100 seeds is known to 7%."""
    book = [{"type": "vix_call", "expiry": 0.25, "strike": [10, 20]}]
    runs = list(price_seeds(make_job("rough", book, paths=8192), range(100)))
    scatter = np.std([run["implied_vol"] for run in runs], axis=0, ddof=1)
    stated = np.mean([run["implied_vol_stderr"] for run in runs], axis=0)
    np.testing.assert_allclose(stated, scatter, rtol=0.25)


def test_greeks_against_bumps_of_the_exact_engine():
    """The step's bias may be 2% of a Greek."""
    book = [
        CALL | {"strike": [90, 110]},
        FUTURE,
        {"type": "digital_call", "expiry": 1, "strike": 100},
    ]
    job = make_job("rough", book, {"rate": 0.03}, paths=40_000, step="auto", greeks=True)
    prices, model = price_here(job), job["model"]

    def exact(**changes):
        table = "market" if "spot" in changes else "model"
        overrides = {f"{table}.{key}": value for key, value in changes.items()}
        overrides["simulation.greeks"] = False
        return lhdist.exact(job, overrides=overrides)["price"].to_numpy()

    def shifted(h):
        return exact(**{key: (model[key] ** 0.5 + h) ** 2 for key in ("v0", "theta")})

    up, down = exact(spot=101), exact(spot=99)
    expected = {"delta": (up - down) / 2, "gamma": up - 2 * exact() + down}
    expected["vega"] = (shifted(0.002) - shifted(-0.002)) / 0.004
    for key in ("v0", "theta", "mean_reversion", "vol_of_vol", "rho", "hurst"):
        h = 0.01 * abs(model[key])
        expected[f"d_{key}"] = (exact(**{key: model[key] + h}) - exact(**{key: model[key] - h})) / (
            2 * h
        )
    for name, values in expected.items():
        error, stderr = abs(prices[name].to_numpy() - values), prices[f"{name}_stderr"].to_numpy()
        assert (error < 4 * stderr + 0.02 * abs(values) + 1e-6).all(), (name, error, stderr, values)
        assert stderr.max() < 0.1 * abs(values).max(), name
        assert prices[f"total_{name}"] == pytest.approx(prices[name].sum().item())


def test_greeks_at_the_edge_of_a_range_are_one_sided():
    model = {
        "v0": 0.04,
        "theta": 0.0,
        "mean_reversion": 0.0,
        "vol_of_vol": 0.0,
        "rho": -1.0,
        "hurst": 0.5,
    }
    prices = price_here(make_job(model, [{"type": "variance_swap", "expiry": 1}], greeks=True))
    assert prices["vega"].item() == pytest.approx(0.4)
    assert prices["d_mean_reversion"].item() == pytest.approx(-0.02, rel=1e-3)
    assert "d_hurst" not in prices
