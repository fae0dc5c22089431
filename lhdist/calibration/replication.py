"""The variance swaps that an option chain replicates, with no model."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lhdist.analytic.black import normalised_price
from lhdist.arrays import Floats
from lhdist.model.heston import LiftedHeston

_NODES = 1_001  # on each side of the forward
_WIDTH = 8.0  # the standard deviations, at the highest vol, over which the options are summed
_MOST_EXTRAPOLATED = 0.05


@dataclass(frozen=True, eq=False)
class Replication:
    """The fair vol of a variance swap at each expiry, from a strip of options out of the money.

    The fair variance is 2/T ∫ Q(K) / K² dK, for the undiscounted prices Q. Vols are interpolated
    between the quoted strikes, and are flat beyond them. `extrapolated` is the share of the
    variance that comes from there. Real wings rise, so a large share means that `vol` is too low.
    """

    expiry: Floats
    vol: Floats
    extrapolated: Floats

    @classmethod
    def of(cls, expiry: Floats, moneyness: Floats, vol: Floats) -> Self:
        """Replicate from each quote's expiry, log(strike / forward) and implied vol."""
        times = np.unique(expiry)
        strips = [_strip(moneyness[expiry == t], vol[expiry == t] * np.sqrt(t)) for t in times]
        variance, extrapolated = np.array(strips).T
        return cls(times, np.sqrt(variance / times), extrapolated)

    def model_vol(self, model: LiftedHeston) -> Floats:
        """Return what the same strip is worth in the model. With jumps, a true swap is dearer."""
        return np.sqrt(model.log_contract_variance.integral(self.expiry) / self.expiry)

    def errors(self, model_vols: Floats) -> Floats:
        """Return the model's vols less the replicated ones, where the strikes suffice to tell."""
        return (model_vols - self.vol)[self.extrapolated <= _MOST_EXTRAPOLATED]


def _strip(moneyness: Floats, total_vol: Floats) -> tuple[float, float]:
    """Return the total variance, and the share of it that lies beyond the quoted strikes."""
    order, highest = np.argsort(moneyness), total_vol.max()
    half = (_WIDTH * highest + highest**2 / 2) * np.linspace(0, 1, _NODES) ** 2
    k = np.concatenate([-half[:0:-1], half])
    prices = normalised_price(k, np.interp(k, moneyness[order], total_vol[order]))
    parts = 2 * np.exp(-k / 2) * prices * np.gradient(k)
    beyond = (k < moneyness.min()) | (k > moneyness.max())
    return float(parts.sum()), float(parts[beyond].sum() / parts.sum())
