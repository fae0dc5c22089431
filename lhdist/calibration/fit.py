"""Fitting a curve, a correlation and a kernel to option quotes."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from lhdist.analytic.surface import SurfacePricer, surface_vols
from lhdist.analytic.vix_surface import VixPricer, vix_vols
from lhdist.arrays import Floats
from lhdist.calibration.diagnostics import fit_warnings, parameter_warnings, vix_warnings
from lhdist.calibration.kernels import Search
from lhdist.calibration.least_squares import minimise
from lhdist.calibration.market import market_table
from lhdist.calibration.objective import SMOOTHING, Objective, Target, curve_knots
from lhdist.calibration.quotes import OptionQuotes
from lhdist.calibration.result import Calibration, SmileFit, VixFit
from lhdist.errors import InputError, RunError
from lhdist.model.heston import LiftedHeston
from lhdist.model.variance import QuotedVariance

_LEVELS = 3
_GRID_ERROR = 2e-7  # the root mean square error in vol that the optimiser's grids may always have
_GRID_SHARE = 0.01  # and the share of the fit's own error that they may have
_POINTS = 100.0


@threadpool_limits.wrap(limits=1)  # the matrices are small, and more threads only cost time
def fit_quotes(
    quotes: OptionQuotes,
    kernel: str = "fractional",
    *,
    fix: Mapping[str, float] | None = None,
    free: Collection[str] = (),
    start: Mapping[str, Any] | None = None,
    spot: float | None = None,
    vix: OptionQuotes | None = None,
    vix_weight: float = 0.0,
    vix_window: float = 1 / 12,
) -> Calibration:
    """Fit the model to the quotes' vols by weighted least squares.

    Parameters
    ----------
    quotes
        The options on the spot.
    kernel
        "fractional", "heston" or "exponentials".
    fix
        Parameters to hold, with their values.
    free
        Parameters to fit that are held by default, which is only "mean_reversion".
    start
        The checked [model] table of an earlier job, from which the free parameters start. A table
        with another family of kernel gives only its rho.
    spot
        The spot for the [market] table. By default it is inferred from the forwards.
    vix
        VIX options, with their futures as the forwards, to compare the model with.
    vix_weight
        The weight in the objective of the mean squared errors of the VIX vols and of the VIX
        futures, both in points, where that of `quotes` has the weight 1.
    vix_window
        The years that the VIX looks ahead.

    Raises
    ------
    InputError
        If an argument can't be used, or there are too few quotes.
    RunError
        If the model can't be priced at the start.
    """
    search = Search(kernel, fix or {}, free, start)
    knots = curve_knots(quotes)
    _check_count(quotes, len(search.free), knots.size)
    _check_vix(vix, vix_weight, vix_window)
    market, market_warnings = market_table(quotes, spot)

    coordinates, evaluations, error = search.start, 0, np.inf
    levels = np.interp(knots, quotes.expiries, quotes.by_expiry(quotes.vol) ** 2)
    for level in range(_LEVELS):
        targets = [_surface_target(quotes, level)]
        if vix is not None and vix_weight > 0:
            targets.append(_vix_target(vix, vix_weight, vix_window, level))
        objective = Objective(search, knots, targets, min(SMOOTHING, _GRID_SHARE * error))
        first = objective.point(coordinates, levels)
        solution = minimise(objective, first, objective.bounds, objective.largest_steps)
        if not np.isfinite(solution.best.cost):
            raise RunError(
                f"{quotes.name}: the model can't be priced at the start of the fit; check the "
                "quotes, or start from other parameters"
            )
        evaluations += solution.evaluations
        point = solution.best.point
        coordinates, levels = point[: len(search.free)], objective.levels(point)
        curve = QuotedVariance.from_forward_variances(knots, levels)
        model = replace(search.family.model(search.values(coordinates)), forward_variance=curve)

        fit = SmileFit(quotes, surface_vols(model, quotes.expiry, quotes.moneyness).vols)
        error = fit.rmse
        vix_fit = None if vix is None else _compare_vix(model, vix, vix_window)
        pairs = zip(objective.vols(solution.best.residuals), (fit, vix_fit), strict=False)
        if grids_suffice := all(_agrees(vols, checked) for vols, checked in pairs if checked):
            break

    warnings = [*parameter_warnings(search, solution, quotes), *fit_warnings(fit)]
    if not grids_suffice:
        warnings.append(
            "even the optimiser's finest grids misprice some quotes. The errors reported are "
            "right, but a better fit may exist. Drop the far wings and the shortest expiries."
        )
    warnings = [*market_warnings, *(f"{quotes.name}: {text}" for text in warnings)]
    if vix_fit is not None:
        warnings += (f"{vix_fit.quotes.name}: {text}" for text in vix_warnings(vix_fit))
    values = search.family.ordered(search.values(coordinates), search.free)
    table = {
        **search.family.kernel_keys(values),
        **{key: values[key] for key in ("mean_reversion", "vol_of_vol", "rho")},
        "forward_variance": {"time": knots.tolist(), "forward_variance": levels.tolist()},
    }
    return Calibration(
        kernel=kernel,
        parameters=values,
        free=tuple(search.free),
        model=model,
        tables={"model": table, "market": market},
        fit=fit,
        vix=vix_fit,
        warnings=tuple(warnings),
        evaluations=evaluations,
    )


def _check_count(quotes: OptionQuotes, parameters: int, knots: int) -> None:
    distinct = np.unique(quotes.expiry + 1j * quotes.strike).size
    if distinct < parameters + knots:
        raise InputError(
            f"{quotes.name}: too few quotes. The number of different options is {distinct}, and "
            f"the fit needs at least {parameters + knots}: {parameters} for the parameters and "
            f"{knots} for the curve. Add strikes, or fix parameters."
        )


def _check_vix(vix: OptionQuotes | None, weight: float, window: float) -> None:
    if not 0 <= weight < np.inf:
        raise InputError(f"the VIX weight is {weight:g}; give a number from 0 up, such as 0.01")
    if not 0 < window < np.inf:
        raise InputError(f"the VIX window is {window:g}; give a positive number of years")
    if vix is None and weight > 0:
        raise InputError("there is a VIX weight but there are no VIX quotes; give both, or neither")
    if vix is not None and not 1 <= (future := np.median(vix.forward)) <= 500:
        raise InputError(
            f"{vix.name}: a forward of {future:g} is not a VIX future; give futures and strikes in "
            "index points, such as 20"
        )


def _surface_target(quotes: OptionQuotes, level: int) -> Target:
    total_vols = quotes.per_quote(quotes.by_expiry(quotes.vol) * np.sqrt(quotes.expiries))
    pricer = SurfacePricer(quotes.expiry, quotes.moneyness, total_vols, level)
    return Target(pricer, quotes.vol, quotes.weight / quotes.weight.sum())


def _vix_rows(vix: OptionQuotes) -> tuple[Floats, Floats]:
    """Return the VIX pricer's expiries and strikes for the options, and then for the futures."""
    futures = np.zeros(vix.expiries.size)
    return np.append(vix.expiry, vix.expiries), np.append(vix.strike / _POINTS, futures)


def _vix_target(vix: OptionQuotes, weight: float, window: float, level: int) -> Target:
    futures = vix.by_expiry(vix.forward) / _POINTS
    pricer = VixPricer(*_vix_rows(vix), window, float(np.mean(futures**2)), level)
    shares = np.append(vix.weight / vix.weight.sum(), np.full(futures.size, 1 / futures.size))
    return Target(pricer, np.append(vix.vol, futures), weight * shares)


def _compare_vix(model: LiftedHeston, vix: OptionQuotes, window: float) -> VixFit:
    vols, futures = np.split(vix_vols(model, *_vix_rows(vix), window).vols, [len(vix)])
    return VixFit(vix, vols, vix.per_quote(_POINTS * futures))


def _agrees(vols: Floats, checked: SmileFit) -> bool:
    """Return whether the optimiser's vols are accurate enough that finer grids won't help."""
    gaps = np.nan_to_num(vols[: checked.vols.size] - checked.vols)
    return bool(np.sqrt(np.mean(gaps**2)) <= max(_GRID_ERROR, _GRID_SHARE * checked.rmse))
