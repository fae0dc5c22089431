"""The exact pricer against values from outside lhdist."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lhdist.analytic.base import Strip
from lhdist.analytic.volatility import vix_contracts
from tests.analytic.oracles import rough_variance_put
from tests.analytic.pricing import flat_market, rows, solve
from tests.reference import EXACT, PUBLISHED, build_model, heston_table

# As far as each source is good: its last digit, or two for Fang and Oosterlee.
HESTON_TOLERANCES = {
    "lewis": 1e-10,
    "andersen_I": 1e-8,
    "broadie_kaya_1": 1e-8,
    "fang_oosterlee_T1": 1e-7,
    "abi_jaber_ivi_heston": 1e-4,
}


@pytest.mark.parametrize("name", EXACT)
def test_lifted_calls(name):
    calls = EXACT[name]["calls"]
    book = [row for call in calls for row in rows("call", call["expiry"], [call["strike"]])]
    prices = solve(build_model(**EXACT[name]["model"]), book).prices
    assert_allclose(prices, [call["price"] for call in calls], rtol=0, atol=1e-7)


@pytest.mark.parametrize("name", EXACT)
def test_lifted_vix(name):
    (vix,) = EXACT[name]["vix"]
    strikes = [put["strike"] for put in vix["puts"]]
    book = rows("vix_future", vix["expiry"]) + rows("vix_put", vix["expiry"], strikes)
    result = solve(build_model(**EXACT[name]["model"]), book)
    assert_allclose([result.prices[0], *result.vix_futures], vix["future"], rtol=0, atol=1e-4)
    assert_allclose(result.prices[1:], [put["price"] for put in vix["puts"]], rtol=0, atol=2e-3)


@pytest.mark.parametrize(("name", "tolerance"), HESTON_TOLERANCES.items())
def test_published_heston_europeans(name, tolerance):
    params, values = PUBLISHED[name]["params"], PUBLISHED[name]["values"]
    book = [row for value in values for row in rows(value["type"], value["T"], [value["K"]])]
    market = flat_market(params["S0"], params["r"], params["q"])
    prices = solve(build_model(**heston_table(params)), book, market).prices
    assert_allclose(prices, [value["value"] for value in values], rtol=0, atol=tolerance)


@pytest.mark.parametrize("case", PUBLISHED["healy_vix_future"]["values"], ids=lambda c: c["set"])
def test_healy_vix_futures(case):
    result = solve(
        build_model(**heston_table(case)), rows("vix_future", case["T"]), window=30 / 365
    )
    assert result.prices[0] == pytest.approx(case["value"], abs=0.05)


def test_fan_spot_vix():
    params, values = (PUBLISHED["fan_lifted_spot_vix"][key] for key in ("params", "values"))
    lift = {"hurst": params["H"], "factors": params["N"], "ratio": params["r_N"]}
    model = build_model(**heston_table(params) | lift)
    # In a book, a future that expires today has been paid, so this calls its pricer directly.
    future = *rows("vix_future", 0.0), *np.zeros((3, 1))
    strips = [Strip(model, flat_market(), value["window"], *future) for value in values]
    found = [vix_contracts(strip).values[0] for strip in strips]
    assert_allclose(found, [value["value"] for value in values], rtol=0, atol=1e-7)


def test_rough_heston_is_the_limit_of_many_factors():
    """The published variance call is 5e-5 below what the fractional equation itself gives."""
    params, values = (PUBLISHED["richard_tan_yang"][key] for key in ("params", "values"))
    call, mean, variance_call = values
    book = rows("call", 1.0, [call["K"]]) + rows("variance_swap", 1.0)
    book += rows("variance_call", 1.0, [variance_call["K"]])
    strike = variance_call["K"]
    by_parity = rough_variance_put(params, 1.0, strike) + mean["value"] - strike
    assert by_parity == pytest.approx(variance_call["value"], abs=1e-4)
    gaps = []
    for factors, ratio in [(20, 2.5), (100, 1.5), (500, 1.15)]:
        lift = {"hurst": params["H"], "factors": factors, "ratio": ratio}
        prices = solve(build_model(**heston_table(params) | lift), book).prices
        gaps.append(abs(prices - [call["value"], mean["value"], by_parity]))
    assert (np.diff(gaps, axis=0) < 0).all()
    assert gaps[-1].max() < 1e-5


def test_short_expiry_that_defeats_a_fixed_fourier_range():
    model = build_model(v0=0.04, theta=0.04, mean_reversion=1.5, vol_of_vol=0.3, rho=-0.7)
    price = solve(model, rows("call", 0.02, [100.0]), flat_market(100.0, 0.05)).prices[0]
    assert price == pytest.approx(1.1775, abs=5e-5)
