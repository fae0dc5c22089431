"""Finding the multiple m(t) of the spot's volatility that shifts the at-the-money implied vols.

The first guess scales the total variance up to each tenor in proportion to the implied one. It is
corrected on one block of paths, and its effect is then measured on another. Both use the ratio of
the scaled paths' vol to the unscaled ones', which has very little noise.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from lhdist.analytic.surface import surface_vols
from lhdist.arrays import Bools, Floats
from lhdist.engine.greeks import buckets
from lhdist.engine.planning import derived_seed, make_plan, prices_only
from lhdist.instruments.base import PUT
from lhdist.instruments.paths import Paths
from lhdist.instruments.terms import Instrument
from lhdist.job.spec import Job
from lhdist.model.grid import SAME_TIME
from lhdist.model.heston import LiftedHeston
from lhdist.risk.paths import MovablePaths, VolScaling
from lhdist.variance_reduction.conditional import Lognormal, log_spot_law

LEAST_MULTIPLE = 0.01
"""The floor of m, which holds wherever a shift would make the total variance fall."""

_MOST_CORRECTIONS, _SETTLED = 16, 5e-4  # The second is a relative change of the total variance.
_NOTICEABLE = 5e-4  # A floor that adds less than this to a vol goes unreported.


@dataclass(frozen=True, eq=False)
class VolShift:
    """A scaling, the shift that it gives at each tenor, and where its floor raised that shift."""

    scaling: VolScaling
    applied: Floats
    is_floored: Bools


def tenors_for(horizon: float, quoted: Iterable[tuple[str, float]] = ()) -> dict[str, float]:
    """Return the labels and times of vega's buckets and of any quoted tenors, up to the horizon."""
    tenors = dict(quoted)
    for label, time in buckets(horizon).items():
        if all(abs(time - each) > SAME_TIME for each in tenors.values()):
            tenors[label] = time
    last = min((time for time in tenors.values() if time > horizon - SAME_TIME), default=np.inf)
    return {name: time for name, time in sorted(tenors.items(), key=lambda p: p[1]) if time <= last}


def implied_vols(model: LiftedHeston, times: Floats) -> Floats:
    """Return the vols at the forward. Where one fails, the variance swap's stands in."""
    swap_vols = np.sqrt(model.swap_variance.integral(times) / times)
    vols = surface_vols(model, times, 0.0).vols if swap_vols.all() else swap_vols
    return np.where(np.isnan(vols), swap_vols, vols)


class AtmVols:
    """A job's at-the-money vols at some tenors, and the scalings that shift them."""

    def __init__(self, job: Job, times: Floats) -> None:
        self._job, self.times, model = job, times, job.model.build()
        self.vols = implied_vols(model, times)
        self._variances = model.forward_variance.integral(times)
        self._quoted_vols = cache(lambda quoted: implied_vols(model, np.array(quoted)))
        self.shifted = cache(self._shifted)

    @property
    def obstacle(self) -> str | None:
        """The kind of model that this is, if its vols can't be shifted."""
        if not self._job.model.build().is_plain:
            return "a model with jumps or a variance floor"
        return None if self.vols.all() else "a model that starts with no variance"

    def between(self, quotes: Mapping[float, float]) -> tuple[float, ...]:
        """Return the shift at each tenor, given those at some rising times.

        Between two of them, the total variance is scaled by one multiple. So it rises throughout if
        it rises from the one to the other. Outside them, the shift is flat.
        """
        times, shifts = np.array(list(quotes)), np.array(list(quotes.values()))
        vols = self._quoted_vols(tuple(quotes))
        totals = self.vols**2 * self.times
        shifted = np.interp(totals, vols**2 * times, (vols + shifts).clip(0.0) ** 2 * times)
        is_inside = (self.times > times[0]) & (self.times < times[-1])
        inside = np.sqrt(shifted / self.times) - self.vols
        return tuple(np.where(is_inside, inside, np.interp(self.times, times, shifts)).tolist())

    def _shifted(self, shifts: tuple[float, ...]) -> VolShift:
        """Return the scaling for a shift at each tenor."""
        fitting, measuring = self._pilots
        wanted = np.maximum(self.vols + shifts, 0.0) / self.vols.clip(1e-300)
        scaling, floored = self._scaling(self._variances * wanted**2)
        for _ in range(_MOST_CORRECTIONS):
            totals, before = floored * (wanted / fitting.ratios(scaling)) ** 2, floored
            scaling, floored = self._scaling(totals)
            if np.allclose(floored, before, rtol=_SETTLED, atol=0):
                break
        applied = self.vols * (measuring.ratios(scaling) - 1)
        return VolShift(scaling, applied, (floored > totals) & (applied - shifts > _NOTICEABLE))

    def _scaling(self, totals: Floats) -> tuple[VolScaling, Floats]:
        """Return the scaling for these total variances, and the totals after its floor."""
        least = LEAST_MULTIPLE**2 * self._variances
        totals = least + np.maximum.accumulate(np.maximum(totals - least, 0.0))
        after, before = (np.diff(each, prepend=0.0) for each in (totals, self._variances))
        squares = np.divide(after, before, out=np.ones_like(after), where=before > 0)
        multiples = np.sqrt(squares.clip(LEAST_MULTIPLE**2))
        return VolScaling((0.0, *self.times[:-1].tolist()), tuple(multiples.tolist())), totals

    @cached_property
    def _pilots(self) -> list["_Pilot"]:
        job = self._job
        calls = tuple(Instrument("", "call", t, job.market.spot) for t in self.times.tolist())
        settings: dict[str, Any] = {
            "seed": derived_seed(job, *b"vol shifts"),
            "variance_reduction": True,
        }
        settings |= dict.fromkeys(("observe", "horizon", "paths", "scheme", "step", "refine"))
        job = replace(prices_only(job), instruments=calls, fixed_grid=None)
        plan = make_plan(job.replace({f"simulation.{key}": settings[key] for key in settings}))
        return [_Pilot(plan.simulate(block)[1][0]) for block in range(2)]


class _Pilot:
    """A block of paths that are observed at the tenors alone."""

    def __init__(self, paths: Paths) -> None:
        self._context, self._movable = paths.context, MovablePaths(paths, vix_window=0.0)
        self._unscaled = self._total_vols(None)

    def ratios(self, scaling: VolScaling) -> Floats:
        """Return the multiple by which a scaling changes the vol at each tenor."""
        return self._total_vols(scaling) / self._unscaled

    def _total_vols(self, scaling: VolScaling | None) -> Floats:
        """Return σ√T at each tenor, from the put with X, Z and the forward as controls."""
        market, times = self._context.market, self._context.times[1:]
        paths = self._movable.moved(market, scaling, times)
        log_means, log_variances = log_spot_law(paths, times)
        log_means -= np.log(market.forward(times))[:, None]
        law = Lognormal.of(log_means.ravel(), log_variances.ravel())
        puts = law.option(np.ones(1), np.array([PUT])).reshape(times.size, 1, -1)
        mean_x = paths.context.model.forward_variance.integral(times)[:, None]
        controls = [paths.values["integrated_variance"] - mean_x, paths.values["driver"]]
        basis = np.stack([np.ones_like(log_means), *controls, np.expm1(log_means)], axis=1)
        basis /= np.sqrt(np.vecdot(basis, basis) / len(paths))[..., None].clip(1e-300)
        inverses = np.linalg.pinv(basis @ basis.mT, 1e-10, hermitian=True)
        prices = np.vecdot(inverses[:, 0], np.vecdot(basis, puts))
        return 2 * ndtri((1 + prices.clip(1e-12, 0.999)) / 2)
