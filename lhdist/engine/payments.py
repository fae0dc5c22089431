"""The cash that a book is paid today. No price includes it, since it counts as paid."""

from dataclasses import replace

import numpy as np
import xarray as xr

from lhdist.engine.labels import name_rows
from lhdist.errors import InputError
from lhdist.instruments.registry import term_errors
from lhdist.instruments.settled import paid_today
from lhdist.instruments.terms import Instrument, is_future, is_today
from lhdist.job.history import Past
from lhdist.job.spec import Job


def payments_today(job: Job) -> dict[Instrument, float]:
    """Return what one unit pays today, or NaN if that is unknown, for each trade that may pay."""
    if not (due := list(filter(_may_pay_today, job.instruments))):
        return {}
    market, model = job.market.build(), job.model.build()
    past = Past(job.market.history, job.market.timeline)
    return {
        each: paid_today(terms, market, model) if (terms := _with_closes(each, past)) else np.nan
        for each in due
    }


def payment_warnings(prices: xr.Dataset) -> list[str]:
    """Return a warning if some trades end today, and what they pay can't be worked out."""
    if "paid_today" not in prices or not (rows := np.isnan(prices["paid_today"].data)).any():
        return []
    return [
        f"{name_rows(prices, rows)} are of trades that end today, and their paid_today is unknown. "
        "Give each one's start, and its closes in market.history. For a VIX contract, count the "
        "settlement yourself."
    ]


def _may_pay_today(terms: Instrument) -> bool:
    """Return whether the expiry or a fixing is paid today, if anything falls due on it."""
    return any(is_today(time + terms.payment_delay) for time in (terms.expiry, *terms.fixings))


def _with_closes(terms: Instrument, past: Past) -> Instrument | None:
    """Return a trade with the closes that its payment rests on, or None if something is unknown.

    A trade that ends today has no price, so a job need not give its start or its closes.
    """
    if is_future(terms.payment_time):
        return terms
    unpaid = replace(terms, payment_date=1.0)
    has_schedule = bool(terms.fixings or terms.monitoring)
    if term_errors(unpaid) or (has_schedule and not terms.is_seasoned):
        return None
    try:
        return replace(terms, closes=past.closes_for(unpaid))
    except InputError:
        return None
