"""Warnings about values that are allowed, but are probably in the wrong unit or out of reach."""

import math
from collections.abc import Iterator, Sequence
from functools import cache

from lhdist.instruments.registry import payoff_class, status_of
from lhdist.instruments.terms import SPOT_LEVEL, VARIANCE, VOLATILITY, Instrument, is_future
from lhdist.job.curves import LARGEST_BARE_RATE, Quotes
from lhdist.job.market import MarketSpec
from lhdist.job.model import ModelSpec
from lhdist.job.settings import Sweep
from lhdist.job.simulation import SimulationSpec
from lhdist.parsing.calendars import is_morning
from lhdist.parsing.values import Percent

_HIGH_VARIANCE = (4.0, "is very high for a variance; a vol of 20% is a variance of 0.04")
_HIGH_VOL = (2.0, "is very high for a vol; write 20 percent as 0.2 or 20%")
_LARGE_DAILY_MOVE, _LARGE_MOVE = 0.05, 0.25
_LONGEST_BETWEEN_DIVIDENDS = 1.1  # in years
_LOW_LEVEL = "is very far below the spot; give levels in its units, not as fractions of it"


def setting_warnings(model: ModelSpec, market: MarketSpec, sweep: Sweep) -> Iterator[str]:
    """Warn of variances, vols and rates that are implausibly large."""
    curve = model.forward_variance
    is_vol = curve is not None and curve.column == "vol"
    for key, value, (threshold, warning) in (
        ("model.v0", model.v0, _HIGH_VARIANCE),
        ("model.theta", model.theta, _HIGH_VARIANCE),
        ("model.forward_variance", curve, _HIGH_VOL if is_vol else _HIGH_VARIANCE),
    ):
        if (largest := max(_values(key, value, sweep))) >= threshold:
            yield f"{key}: {largest:g} {warning}"
    yield from _rate_warnings("market.rate", market.rate, sweep)
    if not market.cash_dividends:
        for warning in _rate_warnings("market.dividend", market.dividend, sweep):
            yield f"{warning}. For cash dividends, give a table with the columns date and amount"


def history_warnings(market: MarketSpec, spots: Sequence[float]) -> Iterator[str]:
    """Warn if the spot is far from the last close, as when one is stale or of another asset."""
    if not (market.history and market.valuation_date):
        return
    day, close = market.history.dates[-1], market.history.closes[-1]
    spot = min(spots, key=lambda spot: abs(math.log(spot / close)))
    days = max((market.valuation_date - day).days, 1)
    if abs(spot / close - 1) > min(_LARGE_DAILY_MOVE * days**0.5, _LARGE_MOVE):
        yield (
            f"market.spot: {spot:g} is {spot / close - 1:+.1%} from the last close in "
            f"market.history, {close:g} on {day}; check that both are up to date, and in one unit"
        )


def dividend_warnings(market: MarketSpec, instruments: Sequence[Instrument]) -> Iterator[str]:
    """Warn if the cash dividends stop more than a year before the last expiry.

    Also warn of one that goes ex on the day of a morning settlement, which then precedes its drop.
    """
    if not market.cash_dividends:
        return
    ex_days = {round(365 * time): amount for time, amount in market.cash_dividends if amount}
    mornings = [
        (i, round(365 * e.expiry)) for i, e in enumerate(instruments) if is_morning(e.expiry)
    ]
    if found := [(i, f"{ex_days[day]:g}") for i, day in mornings if day in ex_days]:
        yield (
            f"{_first_of(instruments, found)}: the contract fixes at the open of an ex-date, but "
            f"dividends are paid at the close here, so its forward is {found[0][1]} too high; "
            "date that dividend a day earlier"
        )
    last, expiry = market.cash_dividends[-1][0], max((i.expiry for i in instruments), default=0.0)
    if expiry > last + _LONGEST_BETWEEN_DIVIDENDS:
        shown = market.timeline.describe
        yield (
            f"market.dividend: the last dividend is at {shown(last)}, and none is priced from then "
            f"to the expiry at {shown(expiry)}; add those that you expect, or an amount of 0 there"
        )


def _rate_warnings(key: str, value: Quotes | float, sweep: Sweep) -> Iterator[str]:
    rates = _values(key, value, sweep)
    bare = max((rate for rate in rates if not isinstance(rate, Percent)), key=abs, default=0.0)
    if abs(bare) > LARGEST_BARE_RATE:
        yield (
            f"{key}: {bare:g} is read as {100 * bare:g}% a year. If you mean {bare:g}%, write "
            f'"{bare:g}%" or {bare / 100:g}; if you mean {100 * bare:g}%, write "{100 * bare:g}%"'
        )
    elif abs(largest := max(rates, key=abs)) >= 1:
        yield f'{key}: {100 * largest:g}% a year is very large; write 450 basis points as "4.5%"'


def _values(key: str, value: Quotes | float | None, sweep: Sweep) -> Sequence[float]:
    return value.values if isinstance(value, Quotes) else sweep.get(key, (value or 0.0,))


def grid_warnings(simulation: SimulationSpec, horizon: float) -> Iterator[str]:
    """Warn of a count, such as 52, given for a length of time, and of vol points for a vol."""
    remedy = 'years is longer than the whole simulation; for 12 a year, write "1/12"'
    if isinstance(simulation.step, float) and simulation.step > max(horizon, 10):
        yield f"simulation.step: {simulation.step:g} {remedy}"
    if isinstance(simulation.observe, float) and simulation.observe > horizon:
        yield f"simulation.observe: a spacing of {simulation.observe:g} {remedy}"
    vol = simulation.vol_tolerance or 0.0
    if vol >= 0.01 and not isinstance(vol, Percent):
        yield (
            f"simulation.vol_tolerance: {vol:g} is read as {100 * vol:g} vol points. If you mean "
            f'{vol:g} vol points, write "{vol:g}%"; otherwise write "{100 * vol:g}%"'
        )


def instrument_warnings(instruments: Sequence[Instrument], spots: Sequence[float]) -> Iterator[str]:
    """Warn of implausible strikes and crossed barriers, once for each kind of warning."""
    low, high = min(spots), max(spots)
    by_warning: dict[str, list[tuple[int, str]]] = {}
    levels = [name for name, term in Instrument.declared_terms().items() if term.is_level]
    for i, instrument in enumerate(instruments):
        if warning := _strike_warning(instrument, low, high):
            by_warning.setdefault(warning, []).append((i, f"strike {instrument.strike:g}"))
        if _has_crossed(instrument, low, high):
            warning = "is already crossed by the spot; check its direction and market.spot"
            by_warning.setdefault(warning, []).append((i, f"barrier {instrument.barrier:g}"))
        for level in _low_levels(instrument, levels, low):
            by_warning.setdefault(_LOW_LEVEL, []).append((i, level))
    for warning, found in by_warning.items():
        yield f"{_first_of(instruments, found)}: the {found[0][1]} {warning}"


def _strike_warning(instrument: Instrument, low: float, high: float) -> str | None:
    strike, unit = instrument.strike, payoff_class(instrument).strike_unit
    if strike is None or unit.is_plausible(strike, low, high):
        return None
    if unit == SPOT_LEVEL and strike > high * 200:
        return f"{unit.warning} (OptionMetrics multiplies them by 1,000)"
    return unit.warning


def _low_levels(instrument: Instrument, levels: list[str], spot: float) -> Iterator[str]:
    """Yield the name and value of each level that looks like a fraction of the spot."""
    for name in levels:
        if value := getattr(instrument, name):
            least = min(value) if isinstance(value, tuple) else value
            if least < SPOT_LEVEL.low * spot:
                yield f"{name} {least:g}"


def _has_crossed(instrument: Instrument, low: float, high: float) -> bool:
    if instrument.barrier is None or instrument.direction is None or _has_begun(instrument):
        return False
    return high >= instrument.barrier if instrument.direction == "up" else low <= instrument.barrier


def _has_begun(instrument: Instrument) -> bool:
    """Return whether a trade's terms were set in another market than today's."""
    return instrument.is_seasoned or not is_future(instrument.expiry)


def variance_strike_warnings(
    instruments: Sequence[Instrument], model: ModelSpec, sweep: Sweep
) -> Iterator[str]:
    """Warn of variance strikes that look like vols, and vol strikes that look like variances.

    A strike is suspect if its other meaning is nearer, as a ratio, to the model's fair variance F.
    The two meanings are equally near at F^(2/3).
    """
    for unit, extreme in ((VARIANCE, max), (VOLATILITY, min)):
        struck = [
            (i, each.strike, each.expiry)
            for i, each in enumerate(instruments)
            if each.strike and each.strike <= unit.high and payoff_class(each).strike_unit == unit
            if not _has_begun(each)
        ]
        if not struck:
            continue
        # In a sweep, judge by the scenario in which the strike is the most plausible.
        swept = {k: extreme(sweep[f"model.{k}"]) for k in ("v0", "theta") if f"model.{k}" in sweep}
        curve = model.model_copy(update=swept).build().swap_variance
        fair = cache(lambda time, curve=curve: max(float(curve.integral(time)) / time, 0.0))
        check = _vol_for_variance if unit == VARIANCE else _variance_for_vol
        found = [(i, text) for i, strike, time in struck if (text := check(strike, fair(time)))]
        if found:
            yield f"{_first_of(instruments, found)}: {found[0][1]}"


def _vol_for_variance(strike: float, fair: float) -> str | None:
    if strike <= max(fair ** (2 / 3), 1.5 * fair) or fair >= 1:
        return None
    return (
        f"the strike {strike:g} looks like a vol, but it is read as a variance, and the model's "
        f"fair variance is {fair:.4g}. For a vol of {100 * strike:g}%, write its square, "
        f"{strike**2:.6g}; a strike of {strike:g} means a vol of {strike**0.5:.1%}"
    )


def _variance_for_vol(strike: float, fair: float) -> str | None:
    if strike >= min(fair ** (2 / 3), fair**0.5 / 1.5) or fair >= 1:
        return None
    return (
        f"the strike {strike:g} looks like a variance, but it is read as a vol, and the model's "
        f"fair vol is about {fair**0.5:.1%}. For a variance of {strike:g}, write its square root, "
        f"{strike**0.5:.6g}; a strike of {strike:g} means a vol of {100 * strike:g}%"
    )


def fit_warnings(
    instruments: Sequence[Instrument], model: ModelSpec, market: MarketSpec
) -> Iterator[str]:
    """Warn of the running rows that go beyond what a fitted model was fitted to."""
    if model.fitted is None:
        return
    by_doubt: dict[str, list[tuple[int, str]]] = {}
    timeline = market.timeline
    for i, instrument in enumerate(instruments):
        for doubt in model.fitted.doubts(instrument, timeline):
            if not status_of(instrument, market.spot).is_settled:
                by_doubt.setdefault(doubt, []).append((i, doubt))
    for doubt, found in by_doubt.items():
        yield f"{_first_of(instruments, found)}: {doubt}"


def _first_of(instruments: Sequence[Instrument], found: Sequence[tuple[int, str]]) -> str:
    first = found[0][0]
    more = f" and {len(found) - 1:,} more" if len(found) > 1 else ""
    return f"instrument {first + 1} ({instruments[first].id}){more}"
