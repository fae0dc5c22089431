import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from lhdist.calibration.chains.arbitrage import arbitrageable
from lhdist.calibration.chains.parity import Pairs
from lhdist.errors import InputError
from tests.calibration import chains
from tests.calibration.chains import DIVIDEND, RATE, SPOT, TIMES, black, dropped, read, says

pytestmark = pytest.mark.filterwarnings("error")


def out_of_the_money(table):
    is_above = table["strike"] > chains.true_forward(table["expiry"])
    return table[is_above == (table["type"] == "call")]


def assert_true_market(quotes, tolerance=1e-6):
    np.testing.assert_allclose(quotes.forward, chains.true_forward(quotes.expiry), tolerance)
    np.testing.assert_allclose(quotes.discount, np.exp(-RATE * quotes.expiry), tolerance)


def flawed():
    """The chain, and a put for each reason to drop a quote."""
    time, fair = TIMES[2], black(-1, TIMES[2], 3750, chains.true_vol(TIMES[2], 3750))
    flaws = [
        (0.01, 3990, 20.0, 21.0),
        (time, 3710, 150.0, np.nan),
        (time, 3000, 0.0, 100.0),
        (time, 3730, 170.0, 160.0),
        (time, 1500, 0.2, 0.4),
        (time, 3750, fair + 10, fair + 11),
        (time, 3950, 5.0 + fair, 6.0 + fair),
        (time, 3850, 5000.0, 5001.0),
    ]
    puts = pd.DataFrame(flaws, columns=["expiry", "strike", "bid", "ask"]).assign(type="put")
    return pd.concat([chains.prices(), chains.prices()[:1], puts], ignore_index=True)


def test_each_dropped_quote_is_counted_once_and_the_sound_ones_stay():
    day = read(flawed())
    reasons = ("repeated", "expires too soon", "no ask", "no bid", "crossed", "small delta")
    assert dropped(day) == dict.fromkeys(reasons, 1) | {"in the money": 33, "arbitrageable": 3}
    assert day.options.quotes.strike.tolist() == 3 * chains.STRIKES.tolist()
    assert says(day.warnings, "4 quotes were dropped as crossed or arbitrageable")


@pytest.mark.parametrize(
    ("option", "reason", "more"),
    [
        ({"keep_in_the_money": True}, "in the money", 33),
        ({"keep_no_bid": True}, "no bid", 1),
        ({"min_delta": 0}, "small delta", 1),
        ({"min_expiry": 0, "spot": SPOT, "dividend": DIVIDEND}, "expires too soon", 1),
    ],
)
def test_an_option_lifts_its_filter(option, reason, more):
    day = read(flawed(), **option)
    assert reason not in dropped(day)
    assert len(day.options.quotes) == 33 + more


def test_the_limits_on_expiry_and_delta():
    day = read(chains.vols(), max_expiry=1, min_delta=0.25)
    assert dropped(day) == {"expires too late": 11, "small delta": 10}
    assert set(day.options.quotes.strike) == {3800, 3900, 4000, 4100, 4200, 4300}


def test_a_vol_without_a_bid_is_fitted_at_half_the_price_of_its_ask():
    table = chains.vols()
    table.loc[0, "bid_vol"] = np.nan
    vol = read(table, keep_no_bid=True).options.quotes.vol[0]
    half = black(-1, TIMES[0], 3500, table["ask_vol"][0]) / 2
    assert black(-1, TIMES[0], 3500, vol) == pytest.approx(half)


def test_weights_are_the_tables_own_times_those_of_the_spread():
    table = chains.vols().assign(weight=1.0)
    table.loc[0, "ask_vol"] += 0.004
    table.loc[[1, 2], "weight"] = 3.0, 0.0
    assert read(table).options.quotes.weight[:3].tolist() == [1, 3, 1]
    day = read(table, weights="spread")
    assert day.options.quotes.weight[:3] == pytest.approx([0.25, 3, 1])
    assert dropped(day) == {"zero weight": 1}
    with pytest.raises(InputError, match="no spreads"):
        read(table.drop(columns="bid_vol").rename(columns={"ask_vol": "iv"}), weights="spread")


def test_without_pairs_the_forwards_come_from_the_options():
    table = out_of_the_money(chains.prices())
    day = read(table, spot=SPOT, rate=RATE, dividend=DIVIDEND)
    assert_true_market(day.options.quotes)
    assert day.warnings == ()
    warnings = read(table, spot=SPOT).warnings
    assert says(warnings, "no interest rate")
    assert says(warnings, "dividend yield of 0")


def test_parity_comes_before_the_options_which_are_then_said_to_be_unused():
    day = read(chains.prices(), rate=0.1, dividend=0.1)
    assert_true_market(day.options.quotes)
    assert says(day.notes, "--rate is not used")
    assert says(day.notes, "--dividend is not used")


def test_an_expiry_without_pairs_borrows_a_rate_and_needs_a_dividend():
    table = chains.prices()
    table = pd.concat([table.query("expiry < 1"), out_of_the_money(table.query("expiry > 1"))])
    day = read(table, spot=SPOT)
    assert dropped(day)["no forward"] == 11
    assert says(day.warnings, "no forward at 1 expiry", "--dividend")
    quotes = read(table, spot=SPOT, dividend=DIVIDEND).options.quotes
    assert quotes.expiries.size == 3
    assert_true_market(quotes, 1e-5)


def test_a_short_expiry_takes_its_rate_from_the_longer_ones():
    strike = np.repeat([3980.0, 4000.0, 4020.0], 2)
    mid = black(np.tile([1, -1], 3), 0.02, strike, 0.2) + np.array([0.1, 0, 0, 0, -0.1, 0])
    week = {"expiry": 0.02, "type": ["call", "put"] * 3, "strike": strike}
    week = pd.DataFrame(week | {"bid": mid - 0.5, "ask": mid + 0.5})
    assert_true_market(read(pd.concat([chains.prices(), week])).options.quotes)


def test_stale_quotes_move_neither_the_discount_factor_nor_the_forward():
    strike, scores = np.linspace(3000, 5000, 81), []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        spread = rng.uniform(1, 3, strike.size)
        gap = 0.95 * (4100 - strike) + 0.2 * spread * rng.standard_normal(strike.size)
        gap[[0, 1, 2, 3, 4, 5, 43]] += 80
        pairs = Pairs(strike, gap, spread)
        discount, error = pairs.discount()
        scores.append((discount - 0.95) / error)
        assert pairs.forward(discount) == pytest.approx(4100, abs=0.7)
    assert abs(np.mean(scores)) < 0.4  # four standard errors
    assert 0.7 < np.std(scores) < 1.4


def test_suspect_chains_get_a_warning():
    calls = chains.prices().query("type == 'call'")
    day = read(calls, spot=SPOT, rate=RATE, dividend=DIVIDEND)
    assert says(day.warnings, "only calls are left", "--keep-in-the-money")

    table = chains.vols()
    table.loc[table["expiry"] > 1, ["bid_vol", "ask_vol"]] /= 3
    assert says(read(table).warnings, "falls from expiry 0.2493 to 1.036", "calendar arbitrage")

    later = chains.prices().assign(ask=lambda table: table["ask"] + 0.1)
    assert says(read(pd.concat([chains.prices(), later])).warnings, "66 quotes", "one snapshot")

    in_days = chains.vols().query("expiry > 1").assign(expiry=30)
    assert says(read(in_days).warnings, "If they are days")


def admits_no_arbitrage(strike, bid, ask):
    """Whether some distribution prices the forward at 1, and each call within its quotes."""
    levels = np.array([0, *strike, 1e6])
    payoffs = np.maximum(levels - strike[:, None], 0)
    bounds = np.vstack([payoffs, -payoffs, levels]), np.concatenate([ask, -bid, [1]]) + 1e-5
    return linprog(0 * levels, *bounds, [np.ones(levels.size)], [1]).success


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 8), st.floats(0.5, 2)), max_size=4))
def test_what_is_kept_admits_no_arbitrage_and_nothing_sound_is_dropped(shocks):
    strike = np.linspace(0.8, 1.2, 9)
    intrinsic = np.maximum(1 - strike, 0)
    forward = chains.true_forward(1)
    time_value = np.exp(RATE) * black(1, 1, forward * strike, 0.2) / forward - intrinsic
    for row, factor in shocks:
        time_value[row] *= factor
    bid, ask = intrinsic + 0.99 * time_value, intrinsic + 1.01 * time_value
    kept = ~arbitrageable(strike, bid, ask)
    assert admits_no_arbitrage(strike[kept], bid[kept], ask[kept])
    assert kept.all() == admits_no_arbitrage(strike, bid, ask)
