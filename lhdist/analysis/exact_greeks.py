"""Greeks without simulation: extrapolated differences of exact prices.

`lhdist.engine.greeks` defines each Greek by bumped jobs. This module only chooses the bumps' sizes.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import xarray as xr

from lhdist.analytic.base import ValueWithError
from lhdist.analytic.prices import exact_prices, expiry_bands
from lhdist.arrays import Bools, Floats, Ints
from lhdist.engine.greeks import BY_BUCKET, BumpSizes, bucket_name, buckets, bump, curve_horizon
from lhdist.engine.results import column, stack_buckets
from lhdist.instruments.terms import Instrument, is_future
from lhdist.job.market import MarketSpec
from lhdist.job.model import ModelSpec
from lhdist.job.spec import Job

TOLERANCE = 1e-4
"""The largest relative error of a Greek that is given out, beyond the prices' own errors."""

_HALVINGS = 6  # the most times that a bump is halved
_ROUNDING = 1e-13  # prices that differ by a smaller share of themselves count as equal


def exact_greeks(job: Job, names: Sequence[str], priced: Bools) -> tuple[xr.Dataset, list[str]]:
    """Return each named Greek with its error and its total, and a warning for any that failed.

    Only the rows that are `priced` have an exact price. The others get NaN.
    """
    table, warnings = {}, []
    quantities = np.array([each.quantity for each in job.instruments], float)
    for name in names:
        failed = np.zeros_like(priced)
        for part, (values, errors) in _whole_book(job, name, priced).items():
            table[part] = column(values, f"exact {part} of one unit")
            table[f"{part}_numerical_error"] = column(errors, f"estimated error of the {part}")
            table[f"total_{part}"] = column(values @ quantities, f"{part} of the whole book")
            failed |= priced & np.isnan(values)
        warnings += _warnings(job, name, failed)
    return stack_buckets(xr.Dataset(table)), warnings


def _whole_book(job: Job, name: str, priced: Bools) -> dict[str, Floats]:
    """Return the values and the errors of a Greek, or of each of its buckets.

    The bumps follow a book's first date, so rows whose first dates are far apart go separately.
    A bucket beyond a row's last date is 0.
    """
    parts = map(bucket_name, buckets(curve_horizon(job))) if name == BY_BUCKET else [name]
    found = {part: np.where([priced, priced], 0.0, np.nan) for part in parts}
    firsts = {row: _first_date(each) for row, each in enumerate(job.instruments) if priced[row]}
    for rows in expiry_bands(firsts):
        for part, greek in _extrapolate(_with_rows(job, rows), name).items():
            found[part][:, rows] = greek.values, greek.errors
    return found


def _extrapolate(job: Job, name: str) -> dict[str, ValueWithError]:
    """Return a Greek, or each of its buckets, by Richardson extrapolation in the size of the bump.

    The bump is halved for those rows whose error is not yet within the tolerance. The error is the
    distance from the last extrapolation, or at first from the difference with the smaller bump.
    """
    rows = np.arange(len(job.instruments))
    parts, differences, _ = _differences(job, name, rows, 0)
    values, errors = np.full((2, *differences.shape), np.nan)
    previous = None
    for halvings in range(1, _HALVINGS + 1):
        _, finer, noise = _differences(job, name, rows, halvings)
        extrapolated = finer + (finer - differences) / 3
        gaps = abs(extrapolated - (finer if previous is None else previous))
        # The buckets of a vega are judged against the largest of them. The first gap overstates
        # the error, so it isn't put down to noise until a second extrapolation has been tried.
        allowed = TOLERANCE * abs(extrapolated).max(axis=0) + (previous is not None) * noise
        done = (gaps <= allowed).all(axis=0)
        values[:, rows[done]], errors[:, rows[done]] = extrapolated[:, done], gaps[:, done]
        rows, differences, previous = rows[~done], finer[:, ~done], extrapolated[:, ~done]
        if rows.size == 0:
            break
    return dict(zip(parts, map(ValueWithError, values, errors), strict=True))


def _differences(
    job: Job, name: str, rows: Ints, halvings: int
) -> tuple[list[str], Floats, Floats]:
    """Return the names of a Greek's stencils, and their values and noise as [stencil, row].

    The noise is the most that the errors of the prices could add.
    """
    scale = 0.5**halvings
    sizes = BumpSizes(spot=scale / 100, vol=scale / 4000, parameters=scale / 4, time=scale / 200)
    bumps = bump(job, [name], sizes)
    weights = np.zeros((len(bumps.stencils), len(bumps.jobs)))
    for row, stencil in zip(weights, bumps.stencils.values(), strict=True):
        row[list(stencil)] = list(stencil.values())
    prices, errors = np.zeros((2, len(bumps.jobs), rows.size))
    for i in np.flatnonzero(weights.any(axis=0)):
        bumped = _with_rows(bumps.jobs[i], rows.tolist())
        terms = bumped.model, bumped.market, bumped.instruments, job.simulation.vix_window
        prices[i], errors[i] = _prices(*terms)
    values = weights @ prices
    values[abs(values) <= _ROUNDING * abs(weights) @ abs(prices)] = 0.0
    return list(bumps.stencils), values, abs(weights) @ errors


@lru_cache(maxsize=64)  # Greeks share bumped jobs, as delta and gamma do.
def _prices(
    model: ModelSpec, market: MarketSpec, book: tuple[Instrument, ...], window: float
) -> tuple[Floats, Floats]:
    exact = exact_prices(model.build(), market.build(), book, window)
    return exact.prices, exact.errors


def _with_rows(job: Job, rows: Sequence[int]) -> Job:
    return replace(job, instruments=tuple(job.instruments[row] for row in rows))


def _first_date(instrument: Instrument) -> float:
    return min(filter(is_future, (*instrument.dates, instrument.payment_time)), default=0.0)


def _warnings(job: Job, name: str, failed: Bools) -> list[str]:
    counts = Counter(job.instruments[row].type for row in np.flatnonzero(failed))
    return [
        f"The exact {name} of {count} {kind} row{'s' * (count > 1)} did not converge and is left "
        "out. The price may have no derivative there, as at the end of a parameter's range: "
        "compare exact prices at two values of the input instead."
        for kind, count in counts.items()
    ]
