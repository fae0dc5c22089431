"""Fitting a curve, a correlation and a kernel to option quotes."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from lhdist.analytic.surface import surface_vols
from lhdist.analytic.vix_surface import VIX_TOLERANCE
from lhdist.arrays import Floats
from lhdist.calibration.diagnostics import fit_warnings, parameter_warnings, vix_warnings
from lhdist.calibration.kernels import FLOOR, JUMP_PARAMETERS, Search
from lhdist.calibration.least_squares import minimise
from lhdist.calibration.market import market_table
from lhdist.calibration.objective import SMOOTHING, Objective, curve_knots
from lhdist.calibration.quotes import OptionQuotes
from lhdist.calibration.result import Calibration, SmileFit
from lhdist.calibration.targets import VixTarget, surface_target
from lhdist.errors import InputError, RunError
from lhdist.model.variance import QuotedVariance

_LEVELS = 3
_GRID_ERROR = 2e-7  # the root mean square error in vol that the optimiser's grids may always have
_GRID_SHARE = 0.01  # and the share of the fit's own error that they may have
_LEVERAGE = "jump_leverage"
_FIRST_FLOOR = 0.2  # as a share of the least variance at the money

JOINT_VIX_WEIGHT = 1 / 16
"""With jumps, 2 points of VIX vol count by default as much as half a point of the index's vol."""

CBOE_WINDOW = 30 / 365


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
    vix_weight: float | None = None,
    vix_window: float | None = None,
    jumps: bool = False,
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
        Parameters to fit that are held by default, such as "mean_reversion".
    start
        The checked [model] table of an earlier job, from which the free parameters start. A table
        with another family of kernel gives only its rho.
    spot
        The spot for the [market] table. By default it is inferred from the forwards.
    vix
        VIX options, with their futures as the forwards, to compare the model with.
    vix_weight
        The weight in the objective of the mean squared errors of the VIX vols and of the VIX
        futures, both in points, where that of `quotes` has the weight 1. With jumps, the futures
        count 100 times as much. The default is 0, or with jumps `JOINT_VIX_WEIGHT`.
    vix_window
        The years that the VIX looks ahead. The default is a job's, or with jumps 30 days.
    jumps
        Whether to fit jumps and a floor too. The floor is a curve if the VIX is fitted. If it
        isn't, "jump_leverage" is held by default.

    Raises
    ------
    InputError
        If an argument can't be used, or there are too few quotes.
    RunError
        If the model can't be priced at the start.
    """
    if vix_weight is None:
        vix_weight = JOINT_VIX_WEIGHT if jumps and vix is not None else 0.0
    if vix_window is None:
        vix_window = CBOE_WINDOW if jumps else 1 / 12
    if jumps and not vix_weight and _LEVERAGE not in free:
        # The spot's options show how far it jumps, but hardly how far the variance does.
        usual = (start or {}).get(_LEVERAGE, JUMP_PARAMETERS[_LEVERAGE].default)
        fix = {_LEVERAGE: usual, **(fix or {})}
    search = Search(kernel, fix or {}, free, start, jumps)
    knots, fits_floor = curve_knots(quotes), search.fixed_floor is None
    floor_knots = knots if fits_floor and vix_weight > 0 else knots[:1]
    _check_count(quotes, len(search.free) + fits_floor, knots.size)
    _check_vix(vix, vix_weight, vix_window)
    market, market_warnings = market_table(quotes, spot)

    coordinates, evaluations, error = search.start, 0, np.inf
    levels = np.interp(knots, quotes.expiries, quotes.by_expiry(quotes.vol) ** 2)
    variance = float(levels.mean())
    floor = np.full(floor_knots.size, _FIRST_FLOOR * levels.min())
    levels = np.maximum(levels - (search.fixed_floor or fits_floor * floor[0]), levels / 10)
    on_vix = None if vix is None else VixTarget(vix, vix_weight, vix_window, jumps)
    for level in range(_LEVELS):
        targets = [surface_target(quotes, level, jumps)]
        if on_vix and vix_weight > 0:
            targets.append(on_vix.at(level))
        smoothing = min(SMOOTHING, _GRID_SHARE * error)
        objective = Objective(search, knots, targets, smoothing, floor_knots, variance)
        first = objective.point(coordinates, levels, floor)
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
        if (floor := objective.floor(point)).any():
            model = replace(model, floor=QuotedVariance.from_forward_variances(floor_knots, floor))

        fit = SmileFit(quotes, surface_vols(model, quotes.expiry, quotes.moneyness).vols)
        error = fit.rmse
        vix_fit, checks = None, [(fit.vols, fit.rmse, _GRID_ERROR * (10 if jumps else 1))]
        if on_vix:
            vix_fit = on_vix.compare(model)
            checks.append(
                (on_vix.as_fitted(vix_fit), vix_fit.rmse, VIX_TOLERANCE if jumps else _GRID_ERROR)
            )
        pairs = zip(objective.vols(solution.best.residuals), checks, strict=False)
        if grids_suffice := all(_agrees(vols, *checked) for vols, checked in pairs):
            break

    warnings = [*parameter_warnings(search, solution, quotes), *fit_warnings(fit)]
    if not grids_suffice:
        warnings.append(
            "even the optimiser's finest grids misprice some quotes. The errors reported are "
            "right, but a better fit may exist. Drop the far wings and the shortest expiries."
        )
    warnings = [*market_warnings, *(f"{quotes.name}: {text}" for text in warnings)]
    if vix_fit is not None:
        warnings += (f"{vix_fit.quotes.name}: {text}" for text in vix_warnings(vix_fit, jumps))
    values = search.family.ordered(search.values(coordinates), search.free)
    swaps = model.swap_multiple * levels + np.interp(knots, floor_knots, floor)
    table = {
        **search.family.kernel_keys(values),
        **{key: values[key] for key in ("mean_reversion", "vol_of_vol", "rho")},
        "forward_variance": {"time": knots.tolist(), "forward_variance": swaps.tolist()},
    }
    tables, fitted = {"model": table, "market": market}, tuple(search.free)
    if jumps:
        table |= {name: values[name] for name in JUMP_PARAMETERS}
        table[FLOOR] = _floor_key(floor_knots, floor)
        tables["simulation"] = {"vix_window": vix_window}
        last = quotes.expiries[-1]
        values[FLOOR] = float(model.floor_integral(last) / last)
        fitted += (FLOOR,) * fits_floor
    return Calibration(
        kernel=kernel,
        parameters=values,
        free=fitted,
        model=model,
        tables=tables,
        fit=fit,
        vix=vix_fit,
        warnings=tuple(warnings),
        evaluations=evaluations,
    )


def _floor_key(knots: Floats, floor: Floats) -> float | dict[str, list[float]]:
    """Return the floor as a job gives it."""
    return floor.item() if floor.size == 1 else {"time": knots.tolist(), FLOOR: floor.tolist()}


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


def _agrees(vols: Floats, checked: Floats, rmse: float, least: float) -> bool:
    """Return whether the optimiser's vols are accurate enough that finer grids won't help."""
    gaps = np.nan_to_num(vols[: checked.size] - checked)
    return bool(np.sqrt(np.mean(gaps**2)) <= max(least, _GRID_SHARE * rmse))
