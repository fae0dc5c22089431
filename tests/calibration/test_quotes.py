import numpy as np
import pytest

from lhdist.calibration.market import market_table
from lhdist.calibration.quotes import OptionQuotes
from lhdist.errors import InputError

GOOD = {
    "expiry": [1.0, 0.5, 0.5],
    "strike": [100, 90, 103],
    "forward": [102, 101, 101],
    "bid_vol": [0.19, 0.23, 0.17],
    "ask_vol": [0.21, 0.25, 0.19],
    "name": "spx.csv",
}


def test_the_mid_is_fitted_and_each_expiry_has_a_quote_nearest_the_money():
    quotes = OptionQuotes.build(**GOOD)
    np.testing.assert_allclose(quotes.vol, [0.2, 0.24, 0.18])
    assert quotes.by_expiry(quotes.strike).tolist() == [103, 100]
    assert quotes.per_quote(quotes.expiries).tolist() == GOOD["expiry"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"vol": [20, 24, 18]}, "seem to be in per cent"),
        ({"vol": [0.2, 24, 0.18]}, r"quote 2 \(expiry 0.5, strike 90\): vol = 24 is not between"),
        ({"bid_vol": np.nan}, "there are no vols"),
        ({"bid_vol": [0.19, np.nan, 0.17]}, "quote 2 .* is missing"),
        ({"bid_vol": [0.22, 0.26, 0.17]}, "and 1 more: bid_vol = 0.22 is above the ask"),
        ({"expiry": [0, 0.5, 0.5]}, "drop expired options"),
        ({"expiry": [1, 0.5, 0.5 + 1e-12]}, "by rounding alone"),
        ({"forward": [102, 101, 101.5]}, "give each expiry one forward"),
        ({"discount": [0.9, 0.95, 0.96]}, "give each expiry one discount"),
        ({"strike": [1.0, 0.9, 1.03]}, "give both in one unit"),
        ({"strike": [100, np.inf, 103]}, "strike = inf"),
        ({"strike": [100, 90]}, "expiry has 3, strike has 2"),
        ({"strike": ["a", 90, 103]}, "other than numbers"),
        ({"weight": [1, -1, 1]}, "give a positive weight"),
        ({key: [] for key in GOOD if key != "name"}, "there are 0 quotes"),
    ],
)
def test_bad_quotes_are_refused_by_name(change, message):
    with pytest.raises(InputError, match=rf"spx\.csv.*{message}"):
        OptionQuotes.build(**GOOD | change)


def test_a_forward_or_discount_that_implies_a_wild_rate_is_named():
    _, (warning,) = market_table(OptionQuotes.build(**GOOD | {"forward": [300, 101, 101]}), 100)
    assert "the forward at expiry 1 implies a dividend of -110%" in warning
    with pytest.raises(InputError, match=r"the discount factor at expiry 0\.5"):
        market_table(OptionQuotes.build(**GOOD, discount=0.04), None)
