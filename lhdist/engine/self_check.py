"""The check that every run makes of its own step bias.

A few sentinel options at the book's own expiries are priced on some of the run's paths, and
compared with their exact implied vols. They draw no random numbers, and are no part of the book.

Under a leverage function, they are priced in the pure model, and the step bias of the leverage
itself is measured on the same paths and added. See `StepBiasPricer`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from lhdist.analytic.surface import surface_vols
from lhdist.analytic.vix_surface import vix_vols
from lhdist.arrays import Floats
from lhdist.engine.results import price_table
from lhdist.engine.step_bias import VolErrors, bias_remedy, on_vix
from lhdist.estimators.book import BookEstimator
from lhdist.instruments.paths import PricingContext
from lhdist.instruments.registry import payoff_class
from lhdist.instruments.terms import Instrument
from lhdist.job.spec import Job
from lhdist.model.grid import SAME_TIME, locate

_DEVIATIONS = (-1.0, 0.0, 0.5)  # The strikes, in standard deviations of the log-spot.
_VIX_STRIKE = 1.1  # The strike of a VIX sentinel, over √E[VIX²].


@dataclass(frozen=True)
class StepBias:
    """The check's result: one line of text, and a warning for each bias that matters.

    The `bound` is the largest error of any sentinel plus two standard errors, as a vol.
    """

    summary: str
    bound: float
    warnings: list[str]


def sentinels(job: Job, book: Sequence[Instrument], context: PricingContext) -> BookEstimator:
    """Return calls at up to three of the book's expiries, and VIX calls at up to two.

    Records hold their sums, so a release that changes them must give those sums another name.
    """
    is_observed = locate(context.times, [each.expiry for each in book]) > 0
    live = [each for each in compress(book, is_observed) if each.expiry > SAME_TIME]
    vix_dates = {each.expiry for each in live if payoff_class(each).on_vix}
    others = {each.expiry for each in live if not payoff_class(each).on_vix}
    model, window = job.model.build(), job.simulation.vix_window
    options = vanillas(job, _spread(others or {float(context.times[-1])}, 3))
    for expiry in _spread(vix_dates, 2):
        if (square := float(model.mean_vix_squared(expiry, window))) > 0:
            options.append(Instrument("", "vix_call", expiry, 100 * _VIX_STRIKE * square**0.5))
    context = replace(context, variance_reduction=True, measures_step_bias=True)
    return BookEstimator(options, [context])


def vanillas(job: Job, expiries: Sequence[float]) -> list[Instrument]:
    """Return three calls near the money at each expiry."""
    curve, market = job.model.build().swap_variance, job.market.build()
    calls = []
    for expiry in expiries:
        forward, deviation = market.forward(expiry), np.sqrt(curve.integral(expiry))
        strikes = forward * np.exp(deviation * np.array(_DEVIATIONS))
        calls += [Instrument("", "call", expiry, strike) for strike in strikes.tolist()]
    return calls


def exact_vols(job: Job, options: Sequence[Instrument]) -> Floats:
    """Return the exact implied vols of calls and VIX calls in the pure model, or else NaN.

    These are calibration's pricers, which take a third of the time of `exact_prices`.
    """
    model, market = job.model.build().pure, job.market.build()
    expiry = np.array([each.expiry for each in options])
    strike = np.array([each.strike for each in options], float)
    is_vix, vols = on_vix(options), np.full(len(options), np.nan)
    moneyness = np.log(strike / market.forward(expiry))
    vols[~is_vix] = surface_vols(model, expiry[~is_vix], moneyness[~is_vix], levels=3).vols
    if is_vix.any():
        window = job.simulation.vix_window
        vols[is_vix] = vix_vols(model, expiry[is_vix], strike[is_vix] / 100, window, levels=2).vols
    return vols


def step_bias(job: Job, book: BookEstimator, sums: Floats, exact: Floats) -> StepBias | None:
    """Compare the sentinels with their `exact` vols. Return None if none can be compared."""
    found = VolErrors.of(price_table(book, book.estimate(sums)), exact)
    is_vix = on_vix(book.instruments)
    error, stderr, parts, warnings = found.error, found.stderr, [], []
    for name, chosen in (("vanillas", ~is_vix), ("VIX options", is_vix)):
        rows = np.flatnonzero(chosen & np.isfinite(error + stderr))
        if rows.size == 0:
            continue
        size, matters = abs(error[rows]), found.in_limits(is_vix)[rows] > 1
        if not matters.any():
            parts.append(
                f"on {name}: under {_round_up((size + 2 * stderr[rows]).max())} vol points"
            )
            continue
        worst = rows[(size * matters).argmax()]
        parts.append(f"on {name}: about {abs(error[worst]):.2g} vol points")
        if _is_fitted_on_its_steps(job):
            parts[-1] += ", which the fit of the leverage has allowed for"
            continue
        warnings.append(
            f"the steps bias the implied vols of {name} by {error[worst]:+.2g} vol points at "
            f"expiry {book.instruments[worst].expiry:.4g}, which no standard error shows. "
            + bias_remedy(job.simulation)
        )
    if not parts:
        return None
    bound = float(np.nanmax(abs(error) + 2 * stderr)) / 100
    return StepBias("step bias " + "; ".join(parts), bound, warnings)


def _is_fitted_on_its_steps(job: Job) -> bool:
    """Return whether the job's leverage function matches its quotes with this very bias."""
    model, simulation = job.model, job.simulation
    is_fitted = model.leverage and model.fitted and model.fitted.leverage_steps
    return bool(is_fitted) and simulation.has_default_steps and simulation.refine == 1


def _spread(times: set[float], count: int) -> list[float]:
    """Return at most `count` of the times, evenly by rank, with the first and the last."""
    ranks = np.linspace(0, len(times) - 1, min(count, len(times))).astype(int)
    return np.sort(list(times))[ranks].tolist()


def _round_up(bound: float) -> str:
    """Return the bound rounded up to one significant digit, and to at least 0.001."""
    unit = 10.0 ** math.floor(math.log10(max(bound, 1e-3)))
    return f"{max(math.ceil(bound / unit), 1) * unit:.1g}" if bound < 9 else f"{math.ceil(bound)}"
