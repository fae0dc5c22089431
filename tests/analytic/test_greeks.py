"""Exact Greeks against Black's formulas, QuantLib's Heston prices and identities."""

import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import lhdist
from lhdist.analysis.exact_comparison import with_exact
from lhdist.job.load import load_job
from tests.analytic import oracles
from tests.analytic.pricing import DAY, rows
from tests.reference import EXACT
from tests.support import make_job, price_here

MARKET = {"spot": 100.0, "rate": 0.03, "dividend": 0.01}
HESTON = {"v0": 0.01, "theta": 0.04, "mean_reversion": 0.8, "vol_of_vol": 0.6, "rho": -0.7}
ROUGH = EXACT["rough"]["model"] | {"factors": 5}


def greeks(model, book, names=True, market=MARKET):
    result = lhdist.exact(make_job({"hurst": 0.5} | model, book, market), greeks=names)
    assert result.attrs["diagnostics"]["warnings"] == []
    return result


def slope(function, h):
    """The derivative at 0, to fourth order."""
    return (8 * (function(h) - function(-h)) - function(2 * h) + function(-2 * h)) / (12 * h)


@pytest.mark.parametrize("expiry", [DAY, 10.0], ids=["1D", "10Y"])
def test_without_vol_of_vol_the_greeks_are_blacks(expiry):
    vol, forward, discount = 0.1, 100 * np.exp(0.02 * expiry), np.exp(-0.03 * expiry)
    strikes = (forward * np.exp(vol * expiry**0.5 * np.array([-4, -0.5, 0.3, 3]))).tolist()
    kinds = ("put", "digital_call")
    book = [{"type": kind, "expiry": expiry, "strike": k} for kind in kinds for k in strikes]
    payoffs = [ql.PlainVanillaPayoff(ql.Option.Put, k) for k in strikes]
    payoffs += [ql.CashOrNothingPayoff(ql.Option.Call, k, 1.0) for k in strikes]

    def black(method, *arguments, shift=0.0):
        terms = forward, (vol + shift) * expiry**0.5, discount
        return np.array(
            [getattr(ql.BlackCalculator(p, *terms), method)(*arguments) for p in payoffs]
        )

    wanted = {
        "delta": black("delta", 100.0),
        "gamma": black("gamma", 100.0),
        "vega": black("vega", expiry),
        "vanna": slope(lambda shift: black("delta", 100.0, shift=shift), 1e-4),
        "time_decay": black("theta", 100.0, expiry),
        "rate_rho": black("rho", expiry),
        "dividend_rho": black("dividendRho", expiry),
    }
    found = greeks(HESTON | {"theta": vol**2, "vol_of_vol": 0.0}, book, list(wanted))
    for name, values in wanted.items():
        assert_allclose(found[name], values, rtol=1e-5, err_msg=name)


@pytest.mark.parametrize(("expiry", "spread"), [(DAY, 0.005), (10.0, 0.3)], ids=["1D", "10Y"])
def test_heston_greeks_are_the_slopes_of_quantlibs_prices(expiry, spread):
    strikes = 100 * np.exp(spread * np.array([-2, -0.4, 1.5]))
    inputs = HESTON | MARKET

    def calls(moved=strikes, **changes):
        at = inputs | changes
        process = oracles.quantlib_process(at, at["spot"], at["rate"], at["dividend"])
        return oracles.quantlib_europeans(process, rows("call", expiry, moved))

    def prices(**changes):
        digitals = -slope(lambda h: calls(strikes * (1 + h), **changes), spread / 30) / strikes
        return np.append(calls(**changes), digitals)

    def along(name, h):
        return slope(lambda move: prices(**{name: inputs[name] + move}), h)

    def shifted(move):
        return prices(**{name: (inputs[name] ** 0.5 + move) ** 2 for name in ("v0", "theta")})

    def nearer(move):  # QuantLib's dates are whole days, so this slows the clock instead.
        per_year = set(inputs) - {"spot", "rho"}
        return prices(**{name: inputs[name] * (1 - move / expiry) for name in per_year})

    h = 100 * spread / 40
    wanted = {
        "delta": along("spot", h),
        "gamma": slope(lambda a: slope(lambda b: prices(spot=100 + a + b), h), h),
        "vega": slope(shifted, 1e-3),
        "time_decay": slope(nearer, expiry / 100),
        "rate_rho": along("rate", spread / expiry / 40),
        "dividend_rho": along("dividend", spread / expiry / 40),
    } | {f"d_{name}": along(name, abs(value) / 100) for name, value in HESTON.items()}
    kinds = ("call", "digital_call")
    found = greeks(HESTON, [{"type": t, "expiry": expiry, "strike": list(strikes)} for t in kinds])
    for name, values in wanted.items():
        assert_allclose(found[name], values, rtol=1e-4, err_msg=name)


@pytest.mark.parametrize("expiry", [DAY, 10.0], ids=["1D", "10Y"])
def test_vix_greeks_are_the_slopes_of_the_chi_square_law(expiry):
    def prices(time=expiry, **changes):
        future, call = (oracles.heston_vix_call(HESTON | changes, time, 1 / 12, k) for k in (0, 11))
        return np.array([future, np.exp(-0.03 * time) * call])

    book = [{"type": "vix_future", "expiry": expiry}]
    book += [{"type": "vix_call", "expiry": expiry, "strike": 11}]
    found = greeks(HESTON, book, ["delta", "time_decay", "d_vol_of_vol"])
    assert_allclose(found["time_decay"], slope(lambda h: prices(expiry - h), expiry / 200), 1e-4)
    assert_allclose(found["d_vol_of_vol"], slope(lambda h: prices(vol_of_vol=0.6 + h), 0.005), 1e-4)
    assert (found["delta"] == 0).all()


def test_the_buckets_add_up_to_vega_and_end_with_each_trade():
    book = [
        {"type": "put", "expiry": "3M", "strike": 95, "quantity": -2},
        {"type": "variance_swap", "expiry": "1Y"},
        {"type": "digital_call", "expiry": "1D", "strike": 100.5},
    ]
    found = greeks(ROUGH | {"theta": 0.05}, book, ["vega", "vega_by_bucket"])
    by_bucket = found["vega_by_bucket"]
    assert by_bucket["bucket"].values.tolist() == ["1W", "1M", "3M", "6M", "1Y"]
    assert_allclose(by_bucket.sum("bucket"), found["vega"], rtol=1e-4)
    assert (abs(by_bucket) > 1e-6).sum("bucket").values.tolist() == [3, 5, 1]
    assert_allclose(found["total_vega_by_bucket"], [-2, 1, 1] @ by_bucket.values)


def test_each_row_has_a_greek_if_and_only_if_it_has_a_price():
    asian = {"type": "asian_call", "expiry": 1, "strike": 100, "fixings": 2}
    knocked_in = {"barrier": 100, "direction": "down", "knock": "in", "monitoring": "continuous"}
    book = [
        {"type": "put", "expiry": 1, "strike": 90},
        {"type": "barrier_put", "expiry": 1, "strike": 90} | knocked_in,
        {"type": "forward_start_call", "start": "1D", "expiry": 1, "strike": 1},
        asian | {"average": "geometric"},
        {"type": "volatility_swap", "expiry": 1},
        asian | {"average": "arithmetic"},
    ]
    with pytest.warns(UserWarning, match="already crossed by the spot"):
        found = lhdist.exact(
            make_job(HESTON | {"hurst": 0.5}, book, MARKET), greeks=["delta", "dividend_rho"]
        )
    price, delta, rho = (found[name].values for name in ("price", "delta", "dividend_rho"))
    assert delta[1] == pytest.approx(delta[0])  # It stays knocked in when the spot is bumped up.
    assert delta[2] == pytest.approx(price[2] / 100)
    assert rho[3] == pytest.approx(-0.75 * 100 * delta[3], rel=1e-6)  # The mean fixing is at 0.75.
    assert delta[4] == 0
    assert np.isnan([price[5], delta[5], found["total_delta"]]).all()


def test_a_greek_that_does_not_exist_is_left_out_with_a_warning():
    book = [{"type": "digital_call", "expiry": 1, "strike": [90, 100]}]
    job = make_job(HESTON | {"v0": 0.0, "theta": 0.0, "hurst": 0.5}, book)
    with pytest.warns(UserWarning, match="exact delta of 1 digital_call row did not converge"):
        found = lhdist.exact(job, greeks=["delta"])
    assert_allclose(found["delta"], [0, np.nan])


def test_a_check_puts_exact_greeks_beside_simulated_ones():
    book = [{"type": "call", "expiry": 0.25, "strike": [95, 105]}]
    job = make_job(HESTON | {"hurst": 0.5}, book, step="1/52", greeks=["delta", "vega"])
    found, _ = with_exact(price_here(job).assign_attrs(diagnostics={"warnings": []}), load_job(job))
    for name in ("delta", "vega"):
        assert (abs(found[name] - found[f"exact_{name}"]) < 4 * found[f"{name}_stderr"]).all()
        assert (found[f"{name}_stderr"] < 0.05 * found[f"exact_{name}"]).all()
    assert "exact_gamma" not in found
