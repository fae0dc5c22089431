"""Choosing the quotes to fit, and turning them into implied vols."""

from dataclasses import dataclass

import numpy as np

from lhdist.analytic.black import black_delta, implied_vol, normalised_price
from lhdist.arrays import Bools, Floats
from lhdist.calibration.chains.arbitrage import arbitrageable
from lhdist.calibration.chains.chain import Chain
from lhdist.calibration.chains.forwards import Fallback, forwards_and_discounts
from lhdist.calibration.quotes import MAX_EXPIRIES, VOL_RANGE, OptionQuotes
from lhdist.calibration.replication import Replication
from lhdist.errors import InputError

WEIGHTS = ("equal", "spread")

REASONS = {
    "repeated": "",
    "zero weight": "",
    "expires too soon": "--min-expiry",
    "expires too late": "--max-expiry",
    "no ask": "",
    "no bid": "--keep-no-bid",
    "crossed": "",
    "no forward": "",
    "in the money": "--keep-in-the-money",
    "small delta": "--min-delta",
    "arbitrageable": "",
    "stale": "",
}
"""Why a quote may be dropped, and the option that would keep it. Each counts under one."""

_ASSUMED_HALF_SPREAD = 0.01  # in vol, to judge arbitrage among quotes that have no spread
_SUSPECT_SHARE = 0.1


@dataclass(frozen=True)
class Filters:
    """Which quotes to keep, and how to weight them. Expiries are in years."""

    min_expiry: float = 0.018
    max_expiry: float | None = None
    min_delta: float = 0.02
    keep_in_the_money: bool = False
    keep_no_bid: bool = False
    weights: str = "equal"


@dataclass(frozen=True, eq=False)
class Selection:
    """The quotes in order of expiry and strike, whether each is a call, and what was dropped.

    The `replication` also uses the quotes whose deltas are too small to be fitted.
    """

    quotes: OptionQuotes
    is_call: Bools
    dropped: dict[str, int]
    replication: Replication


class _Sieve:
    """The rows that are still kept, and the number dropped for each reason."""

    def __init__(self, chain: Chain) -> None:
        self._name = chain.name
        self.kept = np.ones(chain.expiry.size, bool)
        self.dropped = dict.fromkeys(REASONS, 0)

    def drop(self, reason: str, rows: Bools) -> None:
        self.dropped[reason] += int((rows & self.kept).sum())
        self.kept = self.kept & ~rows
        if not self.kept.any():
            options = [REASONS[each] for each, count in self.dropped.items() if count]
            remedy = f", or change {' or '.join(filter(None, options))}" if any(options) else ""
            raise InputError(
                f"{self._name}: no quotes are left to fit. {describe_dropped(self.dropped)} "
                f"Check the quotes and their date{remedy}."
            )


def describe_dropped(dropped: dict[str, int]) -> str:
    counts = ", ".join(f"{count:,} {reason}" for reason, count in dropped.items() if count)
    return f"Dropped: {counts or 'none'}."


@np.errstate(invalid="ignore", divide="ignore")
def select_quotes(chain: Chain, filters: Filters, fallback: Fallback) -> Selection:
    """Filter the quotes, and add any notes and warnings to the chain's messages."""
    sieve = _Sieve(chain)
    sieve.drop("repeated", _repeats(chain))
    sieve.drop("zero weight", chain.weight == 0)
    sieve.drop("expires too soon", (chain.expiry < filters.min_expiry) | (chain.expiry <= 0))
    if filters.max_expiry is not None:
        sieve.drop("expires too late", chain.expiry > filters.max_expiry)
    sieve.drop("no ask", ~(chain.ask > 0))
    sieve.drop("no bid", ~(chain.bid > 0) & (not filters.keep_no_bid))
    sieve.drop("crossed", chain.bid > chain.ask)
    if (count := np.unique(chain.expiry[sieve.kept]).size) > MAX_EXPIRIES:
        raise InputError(
            f"{chain.name}: {count:,} expiries are past the limit of {MAX_EXPIRIES:,}; give the "
            "options of one expiry the same time"
        )

    forward, discount, is_stale = forwards_and_discounts(chain, sieve.kept, fallback)
    sieve.drop("stale", is_stale)
    sieve.drop("no forward", np.isnan(forward))
    _check_units(chain, sieve.kept, forward)
    side = np.where(chain.side == 0, np.where(chain.strike < forward, -1, 1), chain.side)
    sieve.drop(
        "in the money", (side * (forward - chain.strike) > 0) & (not filters.keep_in_the_money)
    )

    bid, vol, ask = _vols(chain, sieve.kept, side, forward, discount)
    call_delta = black_delta(forward, chain.strike, chain.expiry, vol)
    is_far = sieve.kept & (np.minimum(call_delta, 1 - call_delta) < filters.min_delta)
    has_vol = (vol >= VOL_RANGE[0]) & (ask <= VOL_RANGE[1])
    sieve.drop("small delta", is_far)
    sieve.drop("arbitrageable", ~has_vol)
    margin = 0.0 if chain.has_spread else _ASSUMED_HALF_SPREAD
    sieve.drop("arbitrageable", _arbitrage(chain, sieve.kept, forward, bid - margin, ask + margin))

    rows = np.flatnonzero(sieve.kept)
    rows = rows[np.lexsort((side[rows], chain.strike[rows], chain.expiry[rows]))]
    quotes = OptionQuotes.build(
        chain.expiry[rows],
        chain.strike[rows],
        forward[rows],
        vol=vol[rows],
        bid_vol=bid[rows] if chain.has_spread else np.nan,
        ask_vol=ask[rows] if chain.has_spread else np.nan,
        discount=discount[rows],
        weight=chain.weight[rows] * _weights(chain, (ask - bid)[rows], filters.weights),
        name=chain.name,
    )
    strip = sieve.kept | (is_far & has_vol & (bid > 0) & np.isin(chain.expiry, quotes.expiries))
    replication = Replication.of(
        chain.expiry[strip], np.log(chain.strike / forward)[strip], vol[strip]
    )
    selection = Selection(quotes, side[rows] > 0, sieve.dropped, replication)
    _warn_of_suspect_quotes(chain, selection)
    return selection


def _repeats(chain: Chain) -> Bools:
    """Return the rows that repeat an earlier one. Different quotes of one option are all kept."""
    rows = np.nan_to_num([chain.expiry, chain.strike, chain.side, chain.bid, chain.ask]).T
    distinct, first = np.unique(rows, axis=0, return_index=True)
    same_option = (distinct[1:, :3] == distinct[:-1, :3]).all(axis=1) & (distinct[1:, 2] != 0)
    if same_option.any():
        expiry, strike = distinct[same_option.argmax(), :2]
        chain.messages.warn(
            f"{same_option.sum():,} quotes are of an option that has another quote, such as strike "
            f"{strike:g} at expiry {expiry:.4g}. Check that the table is one snapshot of one "
            "underlying, and that its symbols or am_settlement tell morning expiries apart."
        )
    return ~np.isin(np.arange(len(rows)), first)


def _check_units(chain: Chain, rows: Bools, forward: Floats) -> None:
    strike, level = np.median(chain.strike[rows]), np.median(forward[rows])
    if not 0.1 < strike / level < 10:
        raise InputError(
            f"{chain.name}: the median strike is {strike:g}, but the forward is about {level:g}; "
            "give strikes, prices, forwards and the spot in the same units"
        )


def _vols(chain: Chain, rows: Bools, side: Floats, forward: Floats, discount: Floats) -> Floats:
    """Return the bid, mid and ask vols of these rows. A bid with no time value gives 0."""
    expiry, strike, side, forward = (
        chain.expiry[rows],
        chain.strike[rows],
        side[rows],
        forward[rows],
    )
    bid, ask = np.fmax(chain.bid[rows], 0.0), chain.ask[rows]
    vols = np.full((3, rows.size), np.nan)
    if chain.in_vols:
        # Half the ask's vol would be far too low. With no bid, the mid is half the ask's price.
        moneyness, mid, unbid = np.log(strike / forward), (bid + ask) / 2, bid == 0
        half = _time_value(moneyness, ask * np.sqrt(expiry))[unbid] / 2
        k = moneyness[unbid]
        mid[unbid] = implied_vol(half, 1.0, np.exp(k), expiry[unbid], np.where(k < 0, -1, 1))
        vols[:, rows] = bid, mid, ask
    else:
        values = np.array([bid, (bid + ask) / 2, ask]) / discount[rows]
        vols[:, rows] = implied_vol(values, forward, strike, expiry, side)
        vols[0] = np.nan_to_num(vols[0])
    return vols


def _time_value(moneyness: Floats, total_vol: Floats) -> Floats:
    """Return the undiscounted out-of-the-money price, in units of the forward."""
    return np.exp(moneyness / 2) * normalised_price(moneyness, np.maximum(total_vol, 1e-6))


def _arbitrage(chain: Chain, rows: Bools, forward: Floats, bid: Floats, ask: Floats) -> Bools:
    found = np.zeros(rows.size, bool)
    for time in np.unique(chain.expiry[rows]):
        group = rows & (chain.expiry == time)
        strike = chain.strike[group] / forward[group]
        calls = (
            np.maximum(1 - strike, 0) + _time_value(np.log(strike), vols[group] * np.sqrt(time))
            for vols in (bid, ask)
        )
        found[group] = arbitrageable(strike, *calls)
    return found


def _weights(chain: Chain, spreads: Floats, choice: str) -> Floats:
    """By spread, the weight is 1 / spread². A floor keeps a locked quote from ruling the fit."""
    if choice == "equal":
        return np.ones(spreads.size)
    if (typical := np.median(spreads)) <= 0:
        raise InputError(
            f"{chain.name}: the quotes have no spreads to be weighted by; give bids and asks, or "
            "leave out --weights"
        )
    return np.maximum(spreads / typical, 0.2) ** -2


def _warn_of_suspect_quotes(chain: Chain, selection: Selection) -> None:
    quotes, dropped, warn = selection.quotes, selection.dropped, chain.messages.warn
    if (bad := dropped["crossed"] + dropped["arbitrageable"]) > _SUSPECT_SHARE * len(quotes):
        warn(
            f"{bad:,} quotes were dropped as crossed or arbitrageable, and {len(quotes):,} are "
            "left. Check that the quotes and the forwards were all taken at the same time."
        )
    if dropped["in the money"] and np.unique(selection.is_call).size == 1:
        warn(
            f"only {'calls' if selection.is_call[0] else 'puts'} are left, so the fit sees half "
            "of each smile. Add the others, or pass --keep-in-the-money."
        )
    times = quotes.expiries
    low = quotes.by_expiry(np.fmin(quotes.bid_vol, quotes.vol - _ASSUMED_HALF_SPREAD)).clip(0)
    high = quotes.by_expiry(np.fmax(quotes.ask_vol, quotes.vol + _ASSUMED_HALF_SPREAD))
    at_the_money = abs(quotes.by_expiry(quotes.moneyness)) < 0.25 * high * np.sqrt(times)
    falls = (low**2 * times)[:-1] > (high**2 * times)[1:]
    for i in np.flatnonzero(falls & at_the_money[:-1] & at_the_money[1:])[:1]:
        warn(
            f"the total variance at the money falls from expiry {times[i]:.4g} to "
            f"{times[i + 1]:.4g}, which is a calendar arbitrage that no model fits. Check both."
        )
