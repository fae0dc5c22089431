"""Simulated prices against outside values: four standard errors, plus a bias that is stated here.

Each allowance shrinks with the step, and is checked at two steps.
"""

import numpy as np
import pytest

from lhdist.analytic.black import black_vega, implied_vol
from tests.reference import EXACT, PUBLISHED, heston_table
from tests.support import make_job, price_here


def assert_near(prices, expected, allowance):
    errors = abs(prices["price"].to_numpy() - expected)
    np.testing.assert_array_less(errors, 4 * prices["stderr"].to_numpy() + allowance)


@pytest.mark.parametrize("steps", [12, 48])
@pytest.mark.parametrize("name", EXACT)
def test_calls_on_the_reference_sets(name, steps):
    """The bias allowed is 0.15 vol points when there are 12 steps to expiry."""
    for expiry in (0.25, 1.0, 5.0):
        strikes, exact = np.transpose(
            [
                (row["strike"], row["price"])
                for row in EXACT[name]["calls"]
                if row["expiry"] == expiry
            ]
        )
        book = [{"type": "call", "expiry": expiry, "strike": strikes.tolist()}]
        prices = price_here(make_job(name, book, {"spot": 1}, paths=60_000, step=expiry / steps))
        vega = black_vega(1.0, strikes, expiry, implied_vol(exact, 1.0, strikes, expiry, 1))
        assert_near(prices, exact, 0.0015 * 12 / steps * vega + 1e-6)
        assert (prices["stderr"] < 0.002 * vega).all()


@pytest.mark.parametrize("steps", [12, 48])
@pytest.mark.parametrize("name", EXACT)
def test_the_vix_on_the_reference_sets(name, steps):
    """The bias allowed at a monthly step is 0.15 points on the future and 0.3 on an option.

    Until the step resolves the fastest factor, the VIX's bias falls only as the step's root.
    """
    (vix,) = EXACT[name]["vix"]
    book = [
        {"type": "vix_future", "expiry": 1},
        {"type": "vix_put", "expiry": 1, "strike": [put["strike"] for put in vix["puts"]]},
    ]
    prices = price_here(make_job(name, book, paths=100_000, step=1 / steps))
    allowance = np.array([0.15, 0.3, 0.3, 0.3]) * (12 / steps) ** 0.5
    assert_near(prices, [vix["future"], *(put["price"] for put in vix["puts"])], allowance)
    assert prices["stderr"].max() < 0.015


@pytest.mark.parametrize("steps", [32, 128])
@pytest.mark.parametrize(
    "name", ["lewis", "andersen_I", "broadie_kaya_1", "abi_jaber_ivi_heston", "fang_oosterlee_T1"]
)
def test_published_heston_europeans(name, steps):
    """The bias allowed is 0.1 on a spot of 100 when there are 32 steps to expiry."""
    params, rows = PUBLISHED[name]["params"], PUBLISHED[name]["values"]
    book = [{"type": row["type"], "expiry": row["T"], "strike": row["K"]} for row in rows]
    market = {"spot": params["S0"], "rate": params["r"], "dividend": params["q"]}
    job = make_job(heston_table(params), book, market, paths=60_000, step=rows[0]["T"] / steps)
    prices = price_here(job)
    assert_near(prices, [row["value"] for row in rows], 0.1 * 32 / steps)
    assert prices["stderr"].max() < 0.03


@pytest.mark.parametrize("steps", [16, 64])
@pytest.mark.parametrize("row", PUBLISHED["healy_vix_future"]["values"], ids=lambda row: row["set"])
def test_published_vix_futures(row, steps):
    """The bias allowed is 0.3 points at 16 steps. The source prints one decimal."""
    book = [{"type": "vix_future", "expiry": "30D"}]
    job = make_job(heston_table(row), book, paths=100_000, step=row["T"] / steps, vix_window="30D")
    prices = price_here(job)
    assert_near(prices, row["value"], 0.05 + 0.3 * 16 / steps)
    assert prices["stderr"].max() < 0.02


@pytest.mark.parametrize(
    "quotes", [{"vol": [0.16, 0.19, 0.185]}, {"forward_variance": [0.02, 0.05, 0.045]}]
)
def test_variance_swaps_reprice_the_curve(quotes):
    model = {
        key: value for key, value in EXACT["set2"]["model"].items() if key not in ("v0", "theta")
    }
    model["forward_variance"] = {"time": [0.3, 1.0, 2.0], **quotes}
    book = [{"type": "variance_swap", "expiry": [0.3, 1.0, 2.0]}]
    prices = price_here(make_job(model, book, paths=100_000))
    expected = np.square(quotes["vol"]) if "vol" in quotes else [0.02, 0.0305, 0.039]
    assert_near(prices, expected, 0)
    assert 0 < prices["stderr"].min() < prices["stderr"].max() < 1e-4
    np.testing.assert_allclose(prices["implied_vol"], np.sqrt(prices["price"]))
