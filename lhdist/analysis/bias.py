"""Warning of simulated prices that miss their exact values by enough to act on."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from lhdist.analytic.prices import exact_prices
from lhdist.arrays import Bools, Floats
from lhdist.engine.diagnostics import name_row
from lhdist.engine.guards import EQUITY_LIMIT, FUTURE_LIMIT, VIX_LIMIT, bias_remedy
from lhdist.engine.results import scenario_labels
from lhdist.instruments.registry import payoff_class
from lhdist.job.spec import Job

_LEAST_SHARE = 0.002  # of the price: what 0.03 vol points are to an option at the money


def noise_limit(comparisons: int) -> float:
    """The standard errors that noise alone passes about once in a hundred such sets, at least 4."""
    return max(4.0, -float(ndtri(0.005 / max(comparisons, 1))))


@np.errstate(divide="ignore", invalid="ignore")
def bias_warnings(result: xr.Dataset, job: Job) -> list[str]:
    """One warning if any error is both beyond noise and large enough to act on.

    A row with an implied vol is judged in vol points, and any other by its price. A VIX option is
    judged by both, since its vol is read against the simulated future and hides that future's bias.
    """
    scenarios, count = job.scenarios(), len(job.instruments)
    error, score, vol_error, vol_stderr, exact, flag = (
        result[name].broadcast_like(result["price"]).data.reshape(len(scenarios), -1)[:, :count]
        for name in (
            *("error", "error_in_stderrs", "implied_vol_error", "implied_vol_stderr"),
            *("exact", "flag"),
        )
    )
    is_vix = np.array([payoff_class(each).on_vix for each in job.instruments], bool)
    limit = noise_limit(int((np.isfinite(score) & (flag == "")).sum()))
    vol_score = np.where(is_vix, vol_error / vol_stderr, score)
    points = 100 * vol_error
    by_vol = abs(points) / np.where(is_vix, VIX_LIMIT, EQUITY_LIMIT)
    by_vol = np.where((abs(vol_score) > limit) & (flag == ""), np.nan_to_num(by_vol), 0.0)

    by_price = np.zeros_like(by_vol)
    suspect = (abs(score) > limit) & (flag == "") & (is_vix | np.isnan(points))
    for i in np.flatnonzero(suspect.any(axis=1)):
        rows = suspect[i]
        by_price[i, rows] = abs(error[i, rows]) / _price_limits(scenarios[i], rows, exact[i, rows])

    size = np.maximum(by_vol, by_price)
    if not (size > 1).any():
        return []
    worst = np.unravel_index(size.argmax(), size.shape)
    gap, stderrs = f"{error[worst]:+.2g} in price", score[worst]
    if by_vol[worst] > 1:
        gap, stderrs = f"{points[worst]:+.2g} vol points ({gap})", vol_score[worst]
    scenario = f", with {scenario_labels(job)[worst[0]]}" if job.sweep else ""
    return [
        f"bias outweighs noise in {(size > 1).sum():,} of {result['price'].size:,} prices. The "
        f"worst ({name_row(result, worst[1])}{scenario}) is off by {gap}, which is "
        f"{abs(stderrs):.1f} standard errors. More paths won't help. {bias_remedy(job.simulation)}"
    ]


def _price_limits(job: Job, rows: Bools, exact: Floats) -> Floats:
    """The least bias of each chosen row's price that is worth a warning.

    For the VIX it is the future's limit, plus the vol limit times a bound on an option's vega.
    For any other row it is the move that the equity limit makes when it is added to every vol.
    """
    chosen = [job.instruments[row] for row in np.flatnonzero(rows)]
    limits = np.array(
        [
            FUTURE_LIMIT + VIX_LIMIT / 100 * (each.strike or 0.0) * np.sqrt(each.expiry / 2 / np.pi)
            for each in chosen
        ]
    )
    others = [row for row, each in enumerate(chosen) if not payoff_class(each).on_vix]
    if others:
        shifted = job.model.with_vols_shifted(EQUITY_LIMIT / 100).build()
        book, window = [chosen[row] for row in others], job.simulation.vix_window
        moved = exact_prices(shifted, job.market.build(), book, window).prices
        limits[others] = np.fmax(abs(moved - exact[others]), _LEAST_SHARE * abs(exact[others]))
    return limits
