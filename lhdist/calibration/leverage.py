"""Fitting a leverage function to the quotes that the pure model has been fitted to.

The function is fitted to the quotes themselves, one expiry after another, so it needs no Dupire
surface. A few groups of paths each give a function, in a task of its own, and L² is their mean.
The errors are then measured on fresh paths. Both stages take the steps of a job's automatic grid.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from lhdist.analytic.black import black_vega, implied_vol, normalised_price
from lhdist.arrays import Floats, Ints
from lhdist.calibration.leverage_paths import KNOTS, Simulation, Smile
from lhdist.calibration.quotes import OptionQuotes
from lhdist.calibration.result import SmileFit
from lhdist.errors import InputError
from lhdist.job.auto_grid import Dates, auto_grid
from lhdist.job.leverage import MONEYNESS
from lhdist.job.simulation import SimulationSpec
from lhdist.model.heston import LiftedHeston
from lhdist.model.leverage import Leverage
from lhdist.schemes.registry import SCHEMES
from lhdist.schemes.simulator import Simulator

Map = Callable[[Callable[[int], Any], Iterable[int]], Iterable[Any]]

FIT_TASKS, CHECK_TASKS = 4, 6

_MOST_STEPS = 2_000  # A task holds 0.3 MB for each.
_WIDEST = np.log(MONEYNESS.high) / KNOTS[-1] / 1.01  # of the standard deviations that place knots
_LEAST_NOISE = 0.01  # in vol points, of the mean of an expiry's quotes


@dataclass(frozen=True, eq=False)
class LeverageFit:
    """A fitted function, with its vols at the quotes and the number of steps behind them.

    `variances` are what it adds to the total variance of the log contract at each expiry.
    """

    function: Leverage
    fit: SmileFit
    variances: Floats
    steps: int

    def added_variance(self, times: Floats) -> Floats:
        return np.interp(
            times, np.append(0.0, self.fit.quotes.expiries), np.append(0.0, self.variances)
        )


def fit_leverage(model: LiftedHeston, pure: SmileFit, map_tasks: Map = map) -> LeverageFit:
    """Fit the function that closes the gaps of the `pure` fit. No bit depends on `map_tasks`."""
    quotes, expiries = pure.quotes, pure.quotes.expiries
    order = np.lexsort((quotes.strike, quotes.expiry))
    order = order[np.isfinite(pure.vols[order])]
    deviations = np.minimum(quotes.by_expiry(quotes.vol) * np.sqrt(expiries), _WIDEST)
    moneyness = _rounded(np.exp(np.outer(deviations, KNOTS)), 10)
    smiles = [
        _smile(pure, order[quotes.expiry[order] == expiry], knots)
        for expiry, knots in zip(expiries, np.log(moneyness), strict=True)
    ]
    flat = _function(expiries, moneyness, np.ones_like(moneyness))
    simulation = _simulation(replace(model, leverage=flat), smiles, quotes)

    logs = np.array(list(map_tasks(simulation.fit, range(FIT_TASKS))))
    values = _rounded(np.sqrt(np.exp(2 * logs).mean(axis=0)), 5)
    checks = list(map_tasks(partial(simulation.check, np.log(values)), range(CHECK_TASKS)))
    effects, variances = (np.mean(each, axis=0) for each in zip(*checks, strict=True))

    prices = _prices(quotes, pure.vols)
    prices[order] += effects
    strikes = np.exp(quotes.moneyness)
    vols = implied_vol(prices, 1.0, strikes, quotes.expiry, np.where(strikes >= 1, 1, -1))
    function = _function(expiries, moneyness, values)
    return LeverageFit(function, SmileFit(quotes, vols), variances, simulation.marks[-1])


@threadpool_limits.wrap(limits=1)
def _simulation(model: LiftedHeston, smiles: list[Smile], quotes: OptionQuotes) -> Simulation:
    defaults = SimulationSpec()
    grid = auto_grid(Dates(np.append(0.0, quotes.expiries)), [model], defaults.vix_window)
    if grid.size > _MOST_STEPS:
        raise InputError(
            f"{quotes.name}: a leverage function to {quotes.expiries[-1]:.3g} years takes "
            f"{grid.size:,} steps, and the limit is {_MOST_STEPS:,}. Pass --max-expiry."
        )
    simulator = Simulator(SCHEMES[defaults.scheme], model.pure, grid, defaults.vix_window)
    return Simulation(simulator, model.rho, grid.marks.tolist(), smiles)


def _smile(pure: SmileFit, rows: Ints, knots: Floats) -> Smile:
    """Return one expiry's quotes. Few or noisy ones count less, and get a stiffer slice."""
    quotes = pure.quotes
    strikes, weights = np.exp(quotes.moneyness[rows]), quotes.weight[rows]
    gaps = (_prices(quotes, quotes.vol) - _prices(quotes, pure.vols))[rows]
    vols = np.maximum(quotes.vol[rows], pure.vols[rows])
    vegas = black_vega(np.ones(rows.size), strikes, quotes.expiry[rows], vols)
    trust = _LEAST_NOISE / max(_noise(pure, rows), _LEAST_NOISE)
    scales = 100 * trust * np.sqrt(weights / weights.sum()) / np.maximum(vegas, 1e-6)
    return Smile(knots, strikes, gaps, scales, stiffness=trust**-0.5)


def _noise(pure: SmileFit, rows: Ints) -> float:
    """Return the standard error of the mean of some neighbouring quotes, in vol points.

    A quote's own error is the scatter about its neighbours, or a share of the spread if that is
    more. Too few quotes to show their scatter are taken to be as noisy as the pure fit's errors.
    """
    errors, spreads = pure.errors[rows], (pure.quotes.ask_vol - pure.quotes.bid_vol)[rows]
    scatter = np.sqrt(np.mean(np.diff(errors, 3) ** 2) / 20) if rows.size > 4 else pure.rmse
    spread = np.median(spreads[np.isfinite(spreads)]) if np.isfinite(spreads).any() else 0.0
    return float(100 * max(scatter, spread / 4) / np.sqrt(max(rows.size, 1)))


def _prices(quotes: OptionQuotes, vols: Floats) -> Floats:
    """Return the prices of the options out of the money, on a forward of 1."""
    moneyness = quotes.moneyness
    return np.exp(moneyness / 2) * normalised_price(moneyness, vols * np.sqrt(quotes.expiry))


def _rounded(values: Floats, digits: int) -> Floats:
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values)


def _function(expiries: Floats, moneyness: Floats, values: Floats) -> Leverage:
    columns = expiries.repeat(KNOTS.size), moneyness.ravel(), values.ravel()
    return Leverage(*(tuple(column.tolist()) for column in columns))
