"""Hedges for any contract. They need only that the spot is a martingale, and not its law."""

from collections.abc import Hashable

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.instruments.asian import Asian
from lhdist.instruments.autocallable import Autocallable, schedule
from lhdist.instruments.barrier import Barrier
from lhdist.instruments.base import Payoff
from lhdist.instruments.paths import Paths
from lhdist.instruments.terms import is_future
from lhdist.model.grid import distinct_times
from lhdist.variance_reduction.barrier import few_dates, survival_on_few_dates
from lhdist.variance_reduction.controls import Control
from lhdist.variance_reduction.hedges import Hedges


def delta_hedges(payoff: Payoff, paths: Paths, label: Hashable) -> list[Control]:
    """Return the gains of hedges that change on a few of the contract's dates, while it is alive.

    The `label` identifies the paths.
    """
    terms, context = payoff.terms, paths.context
    times, alive, levels = _life(payoff, paths)
    is_held = len(times) == 2  # Then the gains are the same for any contract with these dates.
    hedges = Hedges(paths, times, alive, ("twin", label, tuple(times) if is_held else terms))
    hold = hedges.in_returns if context.has_heavy_tail(terms.expiry) else hedges.in_spot
    found = [hold("constant"), hedges.in_variance("constant")]
    if is_held:
        return found
    if isinstance(payoff, Asian):
        return [*found, *(hold(*each) for each in enumerate(_asian_deltas(payoff, paths, times)))]
    for name, level in levels.items():
        digital = hedges.digital_delta(level, to_end=name != "call")
        found += [hold((name, "digital"), digital), hedges.in_variance(name, digital)]
        found.append(hold((name, "put"), hedges.put_delta(level)))
    return found


def _life(
    payoff: Payoff, paths: Paths
) -> tuple[list[float], Floats | Bools, dict[str, Floats | float]]:
    """Return the hedge's dates, who is alive at each but the last, and the levels that matter."""
    terms = payoff.terms
    levels: dict[str, Floats | float] = {"barrier": terms.barrier} if terms.barrier else {}
    if isinstance(payoff, Barrier):
        levels["strike"] = max(float(np.median(payoff.strike)), 1e-300)
        return *survival_on_few_dates(paths, terms), levels
    if isinstance(payoff, Autocallable):
        fixings = [each for each in schedule(terms) if is_future(each.time)]
        times = [0.0, *(each.time for each in fixings)]
        levels["call"] = calls = np.array([[each.autocall_barrier] for each in fixings])
        outlives = np.logical_and.accumulate(paths.spot(times[1:]) < calls)
        return times, np.vstack([np.ones(len(paths)), outlives[:-1]]), levels
    dates = distinct_times(filter(is_future, terms.dates))
    return dates[few_dates(dates.size)].tolist(), np.ones((1, 1)), levels


def _asian_deltas(asian: Asian, paths: Paths, times: list[float]) -> list[Floats]:
    """Return the share of the average that is still open, and two deltas in proportion to it."""
    fixings, starts = np.array(asian.terms.fixings), np.array(times[:-1])
    is_fixed = fixings <= starts[:, None] + 1e-9
    share = 1 - is_fixed.mean(axis=1, keepdims=True)
    expected = is_fixed @ paths.spot(fixings) / fixings.size + share * paths.spot(starts)
    left = np.diff(paths.context.model.swap_variance.integral([starts, 0 * starts + times[-1]]).T)
    strike = max(float(np.median(asian.strike)), 1e-300)
    distance = (expected / strike - 1) / (share * np.sqrt(left.clip(0) / 3) + 1e-9)
    delta = distance / np.sqrt(1 + distance**2)
    return [share + 0 * delta, share * delta, share * (1 - delta**2)]
