"""What a calibration gives back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lhdist.arrays import Floats
from lhdist.calibration.quotes import OptionQuotes
from lhdist.model.heston import LiftedHeston


@dataclass(frozen=True, eq=False)
class SmileFit:
    """The model's vols beside the quotes. Errors are vols: 0.00575 is 0.575 points.

    A vol is NaN where finer grids didn't confirm it, and `rmse` and `max_error` leave those out.
    """

    quotes: OptionQuotes
    vols: Floats

    @property
    def errors(self) -> Floats:
        """The model's vol less the market's."""
        return self.vols - self.quotes.vol

    @property
    def unpriced(self) -> int:
        """The number of quotes that have no model vol."""
        return int(np.isnan(self.vols).sum())

    @property
    def rmse(self) -> float:
        """The root mean square error, in which all quotes count alike, whatever their weights."""
        errors = self.errors[np.isfinite(self.vols)]
        return float(np.sqrt(np.mean(errors**2))) if errors.size else np.nan

    @property
    def max_error(self) -> float:
        return float(np.fmax.reduce(abs(self.errors)))

    @property
    def inside_spread(self) -> float | None:
        """The share of the quotes with a bid and an ask that the model lies between, if any has."""
        bid, ask = self.quotes.bid_vol, self.quotes.ask_vol
        count = np.isfinite(ask - bid).sum()
        return float(((bid <= self.vols) & (self.vols <= ask)).sum() / count) if count else None


@dataclass(frozen=True, eq=False)
class VixFit(SmileFit):
    """The same for VIX options, with the model's future, in index points, at each quote's expiry.

    Each side's vols are implied against its own futures, at the same strikes.
    """

    futures: Floats

    @property
    def future_errors(self) -> Floats:
        """The model's future less the market's, in index points, for each of `quotes.expiries`."""
        return self.quotes.by_expiry(self.futures - self.quotes.forward)


@dataclass(frozen=True, eq=False)
class Calibration:
    """A fitted model.

    Attributes
    ----------
    kernel
        The name of the kernel's family.
    parameters
        Every parameter of that family, fitted or fixed. A floor is given by its mean.
    free
        The names of those that were fitted.
    model
        The model itself, with its curve.
    tables
        The "model" and "market" tables of a job, and with jumps its "simulation", as plain JSON.
    fit
        The model's vols and errors at the quotes.
    vix
        The same at the VIX quotes, if there are any.
    warnings
        What the user should act on.
    evaluations
        The number of times that the optimiser priced the quotes.
    """

    kernel: str
    parameters: dict[str, float]
    free: tuple[str, ...]
    model: LiftedHeston
    tables: dict[str, dict[str, Any]]
    fit: SmileFit
    vix: VixFit | None
    warnings: tuple[str, ...]
    evaluations: int
