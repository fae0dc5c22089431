"""What one large jump would do to a sample, under a model with jumps.

Much of the jumps' variance comes from a few large ones, which a run with a short expiry may meet
only a few times, or never. A regression would then trust its controls too much, and a standard
error would be too small. So each sample is first evaluated on a few invented paths that have such
a jump, and the estimator allows for what they show.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.instruments.paths import JUMPS, Paths, PricingContext
from lhdist.model.integrals import phi
from lhdist.variance_reduction.sample import Sample

# The first path has no jump. The others have one, in the first period or in the last.
_SIZES = np.array([0.0, 0.5, 0.5, 1.0, 1.0, 2.0, 2.0])  # as multiples of m
_IS_LATE = np.arange(_SIZES.size) % 2 == 0

# Controls are judged on a jump of m, and flows on one of m/2. A move that grows faster than the
# jump, as a variance does, shows on the largest one, which is scaled back to m/2.
_ON_CONTROLS = _SIZES == 1
_ON_FLOWS = (_SIZES == 0.5) + (_SIZES == 2) / 4


@dataclass(frozen=True)
class WithLargeJumps(Sequence[Paths]):
    """The invented paths of each variant. They are built when asked for, as a Greek reads few."""

    variants: Sequence[Paths]
    expiry: float

    def __len__(self) -> int:
        return len(self.variants)

    def __getitem__(self, variant: Any) -> Any:
        return _invented(self.variants[variant].context, self.expiry)


@lru_cache(maxsize=8)
def _invented(context: PricingContext, expiry: float) -> Paths:
    """Return paths that follow their means, apart from one jump before the expiry."""
    model, times = context.model, context.times
    assert model.jumps is not None
    last = int(times.searchsorted(expiry).clip(1, times.size - 1))
    arrivals = np.where(_IS_LATE, times[last - 1 : last + 1].mean(), times[:2].mean())
    lags = (times[:, None] - arrivals).clip(0.0)
    sizes, modes = model.jumps.size * _SIZES * (lags > 0), model.modes
    added_x = sizes * (phi(modes.rates, lags[..., None]) @ modes.weights)
    added_variance = sizes * (np.exp(-modes.rates * lags[..., None]) @ modes.weights)
    # The VIX is taken to rise as the variance does over the month that follows the jump.
    month = np.exp(-modes.rates * lags[..., None]) @ (modes.weights * phi(modes.rates, 1 / 12) * 12)
    squares = context.means.get("vix_squared", model.mean_vix_squared(times, 1 / 12))[:, None]
    drops = -model.jumps.leverage * sizes
    values = {
        "spot": context.market.forward(times)[:, None] * np.exp(drops.clip(-30)),
        "variance": model.forward_variance(times)[:, None] + added_variance,
        "integrated_variance": model.forward_variance.integral(times)[:, None] + added_x,
        "driver": np.zeros_like(sizes),
        "vix": 100 * np.sqrt(squares.clip(0.0) + model.vix_multiple * sizes * month),
        JUMPS: drops,
    }
    return Paths(context, values)


def allowing_for(sample: Sample, jumped: Sample, with_flows: bool) -> Sample:
    """Return a sample that knows its jumps, given the same on the paths `WithLargeJumps`."""
    pairs = zip(sample.all_controls(), jumped.all_controls(), strict=True)
    controls = [
        replace(control, jump=max(control.jump, _move(other.values, _ON_CONTROLS).item()))
        for control, other in pairs
    ]
    reliability, basic = sample.reliability, len(sample.controls)
    if with_flows:
        moves = _move(jumped.flows(slice(None)), _ON_FLOWS)
        reliability = replace(reliability, jump=np.maximum(reliability.jump, moves))
    return replace(
        sample,
        controls=controls[:basic],
        price_controls=lambda: controls[basic:],
        reliability=reliability,
    )


def _move(values: Floats, weights: Floats | Bools) -> Floats:
    """Return the largest weighted distance from the first path's value."""
    return np.asarray((abs(values - values[..., :1]) * weights).max(axis=-1))
