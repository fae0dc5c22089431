"""A run's diagnostics: what the guards counted, and the warnings that its numbers call for.

How often a guard fires says little of the error in prices. So where the counts are more than
negligible, the warnings measure what the guards did to the first block of paths.
"""

from itertools import compress
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from lhdist.analytic.prices import has_exact_price
from lhdist.arrays import Bools, Floats, Ints
from lhdist.engine.accumulator import Accumulator
from lhdist.engine.labels import name_row, name_rows
from lhdist.engine.payments import payment_warnings
from lhdist.engine.results import BIASED, HEAVY_TAIL, NOISY, RARE
from lhdist.engine.step_bias import EQUITY_LIMIT, FUTURE_LIMIT, bias_remedy
from lhdist.engine.variance_check import variance_bias
from lhdist.job.simulation import GREEKS
from lhdist.job.spec import Job
from lhdist.model.grid import locate
from lhdist.schemes.base import GUARDS
from lhdist.schemes.simulator import BLOCK, Simulator, block_stream

_NEGLIGIBLE = 1e-3  # firings for each path


def guard_warnings(
    job: Job,
    simulator: Simulator,
    times: Floats,
    counts: Ints,
    paths: int,
    reads_vix: Bools,
    excess: Floats | None = None,
) -> list[str]:
    """Return a warning for each guard whose effect on prices can matter.

    `counts` [time, event] are the firings on `paths` paths, and `reads_vix` marks the times at
    which the VIX is priced or kept. `variance_bias` measures what the floor on V does.
    The first block's `excess`, if it is known, usually saves simulating that block again.
    """
    fired = dict(zip(GUARDS, counts.T, strict=True))
    total = (
        fired["degenerate_steps"] + fired["martingale_breaks"] + fired["floored_vix"] * reads_vix
    )
    if total.sum() <= _NEGLIGIBLE * paths:
        return []
    lost_mean, floored_share = np.zeros(times.size), fired["floored_vix"] / paths
    if excess is None or fired["martingale_breaks"].any():
        with threadpool_limits(1), np.errstate(all="ignore"):
            block = simulator.simulate(block_stream(job.simulation.seed or 0, 0))
        excess, lost_mean = block.excess, block.lost_mean
        floored_share = block.events[:, GUARDS.index("floored_vix")] / BLOCK
    mean = job.model.build().swap_variance.integral(times)
    years = np.maximum(times, times[1])
    effects = (
        (
            100 * (np.sqrt(mean + excess[0]) - np.sqrt(mean)) / np.sqrt(years),
            EQUITY_LIMIT,
            "some of the steps had a negative variance ahead. Flooring it raises implied vols by "
            "about {:.2g} vol points",
        ),
        (
            100 * lost_mean * np.sqrt(np.pi / (2 * years)),  # a delta of 1/2, over the vega
            EQUITY_LIMIT,
            "some steps had ρβ > 1, where the spot is no martingale. That moves at-the-money "
            "prices by about {:.2g} vol points",
        ),
        (
            100 * np.sqrt(floored_share * excess[1]) * reads_vix,  # if VIX² were reflected at 0
            FUTURE_LIMIT,
            "VIX² was negative on some paths, and was floored at 0. That may move VIX prices by "
            "{:.2g} points",
        ),
    )
    return [
        f"{text.format(effect.max())} at time {times[effect.argmax()]:.4g}. "
        + bias_remedy(job.simulation)
        for effect, limit, text in effects
        if effect.max() > limit
    ]


_FLAGS = {
    RARE: "rest on too few paths (in the money, their time value does), so their "
    "standard errors can't be trusted. Raise simulation.paths.",
    HEAVY_TAIL: "grow with a spot that has no third moment by their expiry, so their prices tend "
    "to be too low and their standard errors too small. Price the put instead, as "
    "variance_reduction does wherever parity allows.",
}
_GREEK_FLAGS = {
    RARE: "Their errors rest on too few paths, so their standard errors can't be trusted. Raise "
    "simulation.paths.",
    NOISY: "Their standard errors are over a quarter of their values, so don't hedge with them. "
    "Four times simulation.paths halves those errors.",
    BIASED: "The spot is at the edge of early exercise, where Greeks change abruptly, so they may "
    "be off by more than their standard errors. More paths don't help: use the Greeks at a spot "
    "a little to either side as their range.",
}


def diagnose(
    job: Job, totals: Accumulator, prices: xr.Dataset, on_paths: list[str]
) -> dict[str, Any]:
    """Return the run's counts and warnings. Those about the book precede those `on_paths`."""
    warnings = [*job.warnings, *flag_warnings(prices, job)]
    target = job.simulation.target_stderr
    if target is not None and totals.worst_stderr() > target:
        warnings.append(
            f"simulation.target_stderr = {target:g} was not met: after all {totals.paths:,} paths "
            f"the largest standard error is {totals.worst_stderr():.3g}. Raise simulation.paths."
        )
    return {
        "paths": totals.paths,
        "steps": totals.plan.grid.size,
        "seed": totals.plan.seed,
        "chunks": totals.chunks,
        "cpu_seconds": totals.cpu_seconds,
        **dict(zip(GUARDS, totals.events.sum(axis=0).tolist(), strict=True)),
        "warnings": [*warnings, *on_paths],
    }


def flag_warnings(prices: xr.Dataset, job: Job | None = None) -> list[str]:
    """Return a warning for each flag on the prices, and on the Greeks of unflagged prices.

    Given the `job` whose book the rows are, they point to exact values where those exist.
    """
    found = []
    for flag, meaning in _FLAGS.items():
        if (rows := prices["flag"].data == flag).any():
            exact = _exact_advice(rows, job, "lhdist exact")
            found.append(f"{name_rows(prices, rows)} are flagged {flag!r}: they {meaning}{exact}")
    for flag, meaning in _GREEK_FLAGS.items():
        if flagged := _flagged_greeks(prices, flag):
            counts = ", ".join(f"{name} for {rows.sum():,}" for name, rows in flagged.items())
            rows = np.any(list(flagged.values()), axis=0)
            first = name_row(prices, next(iter(flagged.values())).argmax())
            found.append(
                f"some Greeks are flagged {flag!r}: {counts} of {rows.size:,} rows (first: "
                f"{first}). {meaning}{_exact_advice(rows, job, 'lhdist exact --greeks')}"
            )
    return [*found, *payment_warnings(prices)]


def _flagged_greeks(prices: xr.Dataset, flag: str) -> dict[str, Bools]:
    """Return, for each Greek that has the flag, the rows with an unflagged price where it does."""
    flags = {name: prices[f"{name}_flag"].data for name in GREEKS if f"{name}_flag" in prices}
    return {
        name: rows
        for name, words in flags.items()
        if (rows := _any_in_row(words == flag) & (prices["flag"].data == "")).any()
    }


def _any_in_row(marked: Bools) -> Bools:
    return np.asarray(marked.any(axis=tuple(range(1, marked.ndim))))


def _exact_advice(rows: Bools, job: Job | None, command: str) -> str:
    """Return a sentence that names the command, if it gives the value of any of the rows."""
    if job is None:
        return ""
    spot, model = job.market.spot, job.model.build()
    count = sum(has_exact_price(each, spot, model) for each in compress(job.instruments, rows))
    which = "their exact values" if count == rows.sum() else f"exact values for {count:,} of them"
    return f" `{command}` gives {which}." if count else ""


def path_warnings(job: Job, totals: Accumulator) -> list[str]:
    """Return the warnings that hold for any price from these paths."""
    plan, times = totals.plan, totals.plan.grid.observed
    asked = () if job.model.leverage else job.vix_times(plan.custom_times)
    reads_vix = np.isin(np.arange(times.size), locate(times, list(asked))) | job.stores_vix
    guards = guard_warnings(
        job, plan.variants[0][0], times, totals.events, totals.paths, reads_vix, totals.first_excess
    )
    if found := variance_bias(job, plan):
        guards.append(
            f"the steps bias the variance V that is kept or read: the mean of √V is off by "
            f"{found[0]:+.2g} vol points at time {found[1]:.4g}. " + bias_remedy(job.simulation)
        )
    return [*plan.warnings, *guards]
