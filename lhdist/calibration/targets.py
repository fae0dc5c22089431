"""What a fit aims at: the vols of options on the spot, and the VIX's vols and futures."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lhdist.analytic.black import implied_total_vol, normalised_price
from lhdist.analytic.surface import SurfacePricer
from lhdist.analytic.vix_surface import VixPricer, vix_vols
from lhdist.arrays import Floats
from lhdist.calibration.objective import Target
from lhdist.calibration.quotes import OptionQuotes
from lhdist.calibration.result import VixFit
from lhdist.model.heston import LiftedHeston

_POINTS = 100.0
_USUAL_DROP = 0.7  # Λm, for the grids. Finer ones take over if a fit's own jumps are much larger.
_CUSHION = 0.05  # as a share of the market's price
_FUTURES_WEIGHT = 100.0  # With jumps, 0.2 points of a future count as much as 2 vol points.


def surface_target(quotes: OptionQuotes, level: int, jumps: bool = False) -> Target:
    total_vols = quotes.per_quote(quotes.by_expiry(quotes.vol) * np.sqrt(quotes.expiries))
    pricer = SurfacePricer(quotes.expiry, quotes.moneyness, total_vols, level, _USUAL_DROP * jumps)
    return Target(pricer, quotes.vol, quotes.weight / quotes.weight.sum())


@dataclass(frozen=True, eq=False)
class VixTarget:
    """VIX options and their futures.

    With `jumps` and a floor, the model can give a low put no value at all, and so no slope. A small
    share of the market's price is then added to both sides' prices before their vols are compared.
    """

    quotes: OptionQuotes
    weight: float
    window: float
    jumps: bool

    def at(self, level: int) -> Target:
        """Return the target at a level of refinement. A fit with jumps starts one level coarser."""
        vix = self.quotes
        futures = vix.by_expiry(vix.forward) / _POINTS
        variance = float(np.mean(futures**2))
        pricer = VixPricer(*self._rows, self.window, variance, level - self.jumps, self._cushion)
        of_future = (_FUTURES_WEIGHT if self.jumps else 1) / futures.size
        shares = np.append(vix.weight / vix.weight.sum(), np.full(futures.size, of_future))
        vols = self._cushioned(vix.vol, vix.forward)
        return Target(pricer, np.append(vols, futures), self.weight * shares)

    def compare(self, model: LiftedHeston) -> VixFit:
        """Return the model's vols and futures, checked on finer grids."""
        vix = self.quotes
        vols, futures = np.split(vix_vols(model, *self._rows, self.window).vols, [len(vix)])
        return VixFit(vix, vols, vix.per_quote(_POINTS * futures))

    def as_fitted(self, fit: VixFit) -> Floats:
        """Return the checked vols as the optimiser would see them."""
        return self._cushioned(fit.vols, fit.futures)

    @cached_property
    def _rows(self) -> tuple[Floats, Floats]:
        """The pricer's expiries and strikes for the options, and then for the futures."""
        vix, futures = self.quotes, np.zeros(self.quotes.expiries.size)
        return np.append(vix.expiry, vix.expiries), np.append(vix.strike / _POINTS, futures)

    @cached_property
    def _cushion(self) -> Floats:
        vix = self.quotes
        return _CUSHION * self.jumps * normalised_price(vix.moneyness, vix.vol * vix.expiry**0.5)

    def _cushioned(self, vols: Floats, futures: Floats) -> Floats:
        if not self.jumps:
            return vols
        moneyness, root = np.log(self.quotes.strike / futures), np.sqrt(self.quotes.expiry)
        prices = normalised_price(moneyness, vols * root) + self._cushion
        return implied_total_vol(moneyness, prices, vols * root) / root
