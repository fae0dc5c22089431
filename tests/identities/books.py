"""A book with every type of contract."""

from dataclasses import replace

from lhdist.instruments.registry import PAYOFFS
from tests.instruments.trades import trade


def every_type(end, start=0.0, fixes_today=False, on_dates=False):
    """Trades that end at `end`. They began at `start`, and may have a fixing today.

    With `on_dates`, none needs the spot between its dates, so a model with jumps can price them.
    """
    known = [time for time in (-0.25, 0.0) if time > start and (time or fixes_today)]
    dates = (*known, end / 3, end / 2, end)
    begun = {"start": start} if start else {}
    fixed = {"fixings": dates} | begun
    watched = {"monitoring": dates, "direction": "down", "barrier": 85} | begun
    note = {"autocall_barrier": (105,), "coupon": (0.02,), "coupon_barrier": (95,), "barrier": 86}
    book = [
        trade("call", end, 97),
        trade("put", end, 95, payment_date=end + 0.1),
        trade("digital_call", end, 97, payout=3),
        trade("digital_put", end, 97),
        trade("asian_call", end, 98, average="arithmetic", **fixed),
        trade("asian_put", end, 99, average="geometric", **fixed),
        trade("barrier_call", end, 96, knock="out", rebate=1, **watched),
        trade("barrier_put", end, 100, knock="in", rebate=1, **watched),
        trade("forward_start_call", end, 1, start=start if fixes_today else end / 2),
        trade("forward_start_put", end, 0.98, start=end / 3),
        trade("variance_swap", end, vol_strike=0.2, cap=2.5, **fixed),
        trade("volatility_swap", end, 0.2, annualisation=4, **fixed),
        trade("variance_call", end, 0.03, **fixed),
        trade("variance_put", end, 0.05, **(fixed if on_dates else {})),
        trade("autocallable", end, 100, memory=True, monitoring=dates, **note, **fixed),
        trade("autocallable", end, 100, payment_date=end + 0.3, **note, **fixed),
        trade("cliquet", end, local_floor=-0.03, local_cap=0.04, floor=-0.05, **fixed),
        trade("vix_future", end),
        trade("vix_call", end, 18),
        trade("vix_put", end, 18),
        trade("stock", 0.0),
        trade("forward", end, 99, payment_date=end + 0.1),
        trade("future", end),
    ]
    assert {each.type for each in book} == set(PAYOFFS)
    return book


def moved(terms, move, close):
    """Return a trade with today's dates moved by a moment, and with the close that they need."""

    def nudged(time):
        return time or move

    changes = {"expiry": nudged(terms.expiry), "fixings": tuple(map(nudged, terms.fixings))}
    changes |= {"monitoring": tuple(map(nudged, terms.monitoring))}
    if terms.start == 0 or (terms.start is None and "start" in PAYOFFS[terms.type].optional):
        changes["start"] = move if terms.fixings or terms.start == 0 else None
    if terms.payment_date == 0:
        changes["payment_date"] = move
    return replace(
        terms, closes=(*terms.closes, (move, close))[: None if move < 0 else -1], **changes
    )
