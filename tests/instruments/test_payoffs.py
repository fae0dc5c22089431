"""Each payoff against something independent, with and without variance reduction."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.special import ndtr
from scipy.stats import ncx2

import lhdist
from lhdist.variance_reduction.conditional import normal_cdf
from tests.analytic.oracles import TODAY, quantlib_curve
from tests.reference import PUBLISHED, heston_table
from tests.support import make_job, price_here

HESTON = {
    "v0": 0.04,
    "theta": 0.06,
    "mean_reversion": 2.0,
    "vol_of_vol": 0.3,
    "rho": -0.6,
    "hurst": 0.5,
}
BLACK = HESTON | {"theta": 0.04, "vol_of_vol": 0.0}
MARKET = {"spot": 100, "rate": 0.04, "dividend": 0.01}
DAYS = [73, 146, 219, 292, 365]

both_ways = pytest.mark.parametrize("reduce", [True, False], ids=["reduced", "plain"])


def simulate(book, reduce, model=HESTON, market=MARKET, **simulation):
    options = {"paths": 100_000, "step": "1/60", "variance_reduction": reduce} | simulation
    return price_here(make_job(model, book, market, **options))


def assert_near(prices, expected, slack=1e-3):
    """The slack, as a share of the price, is for the step's bias."""
    errors, stderr = abs(prices["price"].to_numpy() - expected), prices["stderr"].to_numpy()
    np.testing.assert_array_less(errors, 4 * stderr + slack * np.abs(expected))
    np.testing.assert_array_less(stderr, 0.02 * np.abs(expected))


def quantlib_market():
    rate, dividend = (quantlib_curve(MARKET[key]) for key in ("rate", "dividend"))
    return rate, dividend, ql.QuoteHandle(ql.SimpleQuote(100))


def quantlib_heston():
    return ql.HestonProcess(*quantlib_market(), 0.04, 2.0, 0.06, 0.3, -0.6)


def quantlib_terms(kind, strike):
    side = ql.Option.Call if kind.endswith("call") else ql.Option.Put
    return ql.PlainVanillaPayoff(side, strike), ql.EuropeanExercise(TODAY + 365)


def value(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


@both_ways
def test_against_the_exact_engine(reduce):
    strikes = {"": [90, 110], "digital_": [90, 110], "vix_": [21, 25], "variance_": [0.04, 0.06]}
    book = [
        {"type": family + side, "expiry": 1, "strike": strike}
        for family, strike in strikes.items()
        for side in ("call", "put")
    ]
    book += [
        {"type": "vix_future", "expiry": 1},
        {"type": "variance_swap", "expiry": 1, "strike": 0.03},
        {"type": "volatility_swap", "expiry": 1, "strike": 0.15},
    ]
    exact = lhdist.exact(make_job(HESTON, book, MARKET))["price"].to_numpy()
    assert_near(simulate(book, reduce, step="1/200"), exact, slack=5e-3)


@both_ways
@pytest.mark.parametrize("kind", ["forward_start_call", "forward_start_put"])
def test_forward_starts_against_quantlib(kind, reduce):
    engine = ql.AnalyticHestonForwardEuropeanEngine(quantlib_heston())
    expected = [
        value(ql.ForwardVanillaOption(strike, TODAY + 146, *quantlib_terms(kind, 0.0)), engine)
        for strike in (0.95, 1.1)
    ]
    book = [{"type": kind, "expiry": 1, "start": 0.4, "strike": [0.95, 1.1]}]
    assert_near(simulate(book, reduce), expected)


@both_ways
@pytest.mark.parametrize("kind", ["asian_call", "asian_put"])
def test_geometric_asians_against_quantlib(kind, reduce):
    engine = ql.AnalyticDiscreteGeometricAveragePriceAsianHestonEngine(quantlib_heston())
    terms = ql.Average.Geometric, 1.0, 0, [TODAY + day for day in DAYS]
    expected = [
        value(ql.DiscreteAveragingAsianOption(*terms, *quantlib_terms(kind, strike)), engine)
        for strike in (95, 105)
    ]
    book = [{"type": kind, "expiry": 1, "strike": [95, 105], "fixings": 5, "average": "geometric"}]
    assert_near(simulate(book, reduce), expected)


@both_ways
def test_an_arithmetic_asian_against_its_published_bounds_and_parity(reduce):
    params = PUBLISHED["ballestra_arith_asian"]["params"]
    book = [{"type": "asian_call", "expiry": 1, "strike": [100, 125], "fixings": 12}]
    book += [{"type": "asian_put", "expiry": 1, "strike": 125, "fixings": 12}]
    prices = simulate(book, reduce, heston_table(params), {"spot": 120, "rate": 0.05})
    (deep, call, put), stderr = prices["price"].to_numpy(), prices["stderr"].to_numpy()
    assert abs(deep - 22.5) < 0.02 + 4 * stderr[0]
    forward = 120 * np.exp(0.05 * np.arange(1, 13) / 12).mean()
    assert abs(call - put - np.exp(-0.05) * (forward - 125)) < 4 * stderr[1:].sum()


def test_an_arithmetic_asian_against_quantlib_in_black_scholes():
    rate, dividend, spot = quantlib_market()
    vol = ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, ql.Actual365Fixed())
    process = ql.BlackScholesMertonProcess(
        spot, dividend, rate, ql.BlackVolTermStructureHandle(vol)
    )
    terms = ql.Average.Arithmetic, 0.0, 0, [TODAY + day for day in DAYS]
    option = ql.DiscreteAveragingAsianOption(*terms, *quantlib_terms("call", 103))
    book = [{"type": "asian_call", "expiry": 1, "strike": 103, "fixings": 5}]
    assert_near(
        simulate(book, True, BLACK, step=1), value(option, ql.ChoiAsianEngine(process)), 1e-5
    )


@both_ways
@pytest.mark.parametrize(
    ("kind", "direction", "barrier"), [("call", "up", 125), ("put", "down", 85)]
)
def test_barriers_against_quadrature_in_black_scholes(kind, direction, barrier, reduce):
    cell, side = 0.002, 1 if kind == "call" else -1
    logs = np.log(barrier / 100) + cell * (np.arange(-900, 900) + 0.5)
    drift, spread = (0.03 - 0.02) / 5, 0.2 / 5**0.5

    def moves(start):
        return ndtr((logs + cell / 2 - start - drift) / spread) - ndtr(
            (logs - cell / 2 - start - drift) / spread
        )

    alive, transition = side * (100 * np.exp(logs) - barrier) < 0, moves(logs[:, None])
    surviving, every = moves(0.0) * alive, moves(0.0)
    for _ in range(4):
        surviving, every = surviving @ transition * alive, every @ transition
    payoff = np.exp(-0.04) * np.maximum(side * (100 * np.exp(logs) - 100), 0)
    terms = {"type": f"barrier_{kind}", "expiry": 1, "strike": 100, "barrier": barrier}
    book = [
        terms | {"direction": direction, "knock": knock, "monitoring": 5} for knock in ("out", "in")
    ]
    expected = [surviving @ payoff, (every - surviving) @ payoff]
    assert_near(simulate(book, reduce, BLACK, step=1), expected, slack=2e-4)


@both_ways
def test_realised_variance_is_chi_square_in_black_scholes(reduce):
    law = ncx2(12, (0.01 / 0.2) ** 2, scale=0.04 / 12)
    book = [
        {"type": "variance_swap", "expiry": 1, "fixings": 12},
        {"type": "volatility_swap", "expiry": 1, "fixings": 12},
        {"type": "variance_call", "expiry": 1, "fixings": 12, "strike": 0.05},
        {"type": "variance_put", "expiry": 1, "fixings": 12, "strike": 0.05},
    ]
    call, put = law.expect(lambda v: v - 0.05, lb=0.05), law.expect(lambda v: 0.05 - v, ub=0.05)
    expected = np.exp(-0.04) * np.array([law.mean(), law.expect(np.sqrt), call, put])
    assert_near(simulate(book, reduce, BLACK, step=1), expected, slack=0)


def test_rate_and_dividend_curves_set_the_forward_and_the_discount():
    market = {
        "rate": {"time": [1, 2], "rate": [0.02, 0.05]},
        "dividend": {"time": [2], "rate": [0.01]},
    }
    book = [{"type": "call", "expiry": 1.5, "strike": 100}]
    discount, forward = np.exp(-0.06), 100 * np.exp(0.06 - 0.015)
    expected = ql.blackFormula(ql.Option.Call, 100, forward, 0.2 * 1.5**0.5, discount)
    prices = simulate(book, True, BLACK, market, step=1)
    assert_near(prices, expected, slack=0)
    assert abs(prices["implied_vol"] - 0.2) < 4 * prices["implied_vol_stderr"]


@pytest.mark.parametrize("rho", [-1.0, 0.0, 1.0])
@pytest.mark.parametrize("vol_of_vol", [0.0, 1e-8])
def test_constant_controls_and_no_noise_to_condition_on(rho, vol_of_vol):
    book = [{"type": "call", "expiry": 1, "strike": 110}, {"type": "vix_future", "expiry": 1}]
    prices = simulate(book, True, BLACK | {"rho": rho, "vol_of_vol": vol_of_vol}, {}, step=0.25)
    assert_near(prices, [ql.blackFormula(ql.Option.Call, 110, 100, 0.2), 20.0], slack=1e-8)


def test_the_tabled_normal_distribution():
    x = np.linspace(-8.999, 12, 200_001)
    np.testing.assert_allclose(normal_cdf(x.copy()), ndtr(x), rtol=0, atol=2e-11)
    np.testing.assert_allclose(normal_cdf(x.copy()), ndtr(x), rtol=1e-7)
    assert normal_cdf(np.array([-np.inf, -9.01, 1e300])).tolist() == [0, 0, 1]
