"""The warnings of a fit."""

from collections.abc import Iterator

import numpy as np

from lhdist.arrays import Floats
from lhdist.calibration.kernels import Search
from lhdist.calibration.least_squares import Iterate, Solution
from lhdist.calibration.quotes import OptionQuotes
from lhdist.calibration.result import SmileFit, VixFit

_UNNOTICED = 1e-4  # a root mean square change in the vols that no quotes could tell
_POOR_FIT = 0.1  # the root mean square error, as a share of the mean vol
_POOR_VIX_FUTURE = 0.5  # index points


def parameter_warnings(search: Search, solution: Solution, quotes: OptionQuotes) -> Iterator[str]:
    """Warn of an unfinished fit, and of parameters at a bound or not determined by the quotes."""
    if not solution.converged:
        yield (
            f"the fit had not settled after {solution.evaluations} evaluations. Fit again from "
            "this model, or fix a parameter."
        )
    if quotes.expiries.size == 1:
        yield (
            "there is one expiry, so the curve is flat and the quotes say nothing of other dates. "
            f"Use the model only for European options at {quotes.expiries[0]:.4g} years, or add "
            "expiries."
        )
    coordinates = solution.best.point[: len(search.free)]
    values = search.values(coordinates)
    at_lower, at_upper = coordinates <= search.lower + 1e-9, coordinates >= search.upper - 1e-9
    leeway = _leeway(solution.best, len(quotes))[: coordinates.size]
    loose = leeway > search.largest_steps(coordinates) / 2
    for i, name in enumerate(search.free):
        if at_lower[i] or at_upper[i]:
            yield (
                f"{name} = {values[name]:.4g} is at the {'lower' if at_lower[i] else 'upper'} "
                "bound of the fit, so it is a limit and not an estimate. Fix it, try another "
                "kernel, or add quotes further from the money and at more expiries."
            )
        elif loose[i]:
            yield (
                f"the quotes don't determine {name} = {values[name]:.4g}: quite different values "
                "fit them as well. Fix it, or add strikes and expiries."
            )


def _leeway(best: Iterate, quotes: int) -> Floats:
    """Return how far each coordinate can move, with the others refitted, before the quotes notice.

    That is two standard errors of the regression, or if it is more, the move that changes the
    vols by 0.01 points in root mean square.
    """
    noise = max(2 * np.sqrt(best.cost / max(quotes - best.point.size, 1)), _UNNOTICED)
    scales = np.sqrt(best.curvature.diagonal()) + 1e-12
    scaled = best.curvature / np.outer(scales, scales) + 1e-12 * np.eye(scales.size)
    return noise * np.sqrt(abs(np.linalg.inv(scaled).diagonal())) / scales


def fit_warnings(fit: SmileFit) -> Iterator[str]:
    """Warn of quotes that have no model vol, and of a fit that is far from the quotes."""
    yield from _unpriced(fit, "quotes")
    if fit.rmse > _POOR_FIT * fit.quotes.vol.mean():
        worst = np.nanargmax(abs(fit.errors))
        yield (
            f"the fit is poor: its root mean square error is {100 * fit.rmse:.2f} vol points, and "
            f"the worst is {100 * fit.max_error:.2f}, at expiry {fit.quotes.expiry[worst]:.4g} and "
            f"strike {fit.quotes.strike[worst]:g}. Check the quotes, drop the far wings and the "
            "shortest expiries, or free a parameter."
        )


def misses_the_vix(vix: VixFit) -> bool:
    miss = np.fmax.reduce(abs(vix.future_errors))
    return not (miss <= _POOR_VIX_FUTURE and vix.rmse <= _POOR_FIT * vix.quotes.vol.mean())


def vix_warnings(vix: VixFit, has_jumps: bool) -> Iterator[str]:
    """Warn where the model misses the VIX market, as without jumps it does with real quotes."""
    remedy = "Without jumps it doesn't fit an index's smiles and the VIX's at once, so pass --jumps"
    if has_jumps:
        remedy = "Raise --vix-weight, or check that both chains are of the same time"
    cause = ", as it is for a put below the least VIX that the model allows" * has_jumps
    yield from _unpriced(vix, "VIX quotes", cause)
    if misses_the_vix(vix):
        miss = np.fmax.reduce(abs(vix.future_errors))
        yield (
            f"the model misses the VIX futures by up to {miss:.2f} points, and the VIX vols by "
            f"{100 * vix.rmse:.1f} points in root mean square. {remedy}. Don't rely on this "
            "model for VIX contracts."
        )


def _unpriced(fit: SmileFit, noun: str, cause: str = "") -> Iterator[str]:
    if fit.unpriced:
        first = np.isnan(fit.vols).argmax()
        yield (
            f"{fit.unpriced:,} of the {len(fit.quotes):,} {noun} have no model vol and are left "
            f"out of the errors, such as strike {fit.quotes.strike[first]:g} at expiry "
            f"{fit.quotes.expiry[first]:.4g}. The model's price there is too small to compute "
            f"accurately{cause}. Drop the far wings."
        )
