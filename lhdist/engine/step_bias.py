"""The one measure of step bias: simulated implied vols against exact ones.

The self-check, `--check` and a tolerance's pilots all use it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from lhdist.arrays import Bools, Floats
from lhdist.instruments.registry import payoff_class
from lhdist.instruments.terms import Instrument
from lhdist.job.simulation import AUTO, SimulationSpec

EQUITY_LIMIT, VIX_LIMIT = 0.03, 0.3
"""The least bias of an implied vol that is worth a warning, in vol points."""

FUTURE_LIMIT = 0.02
"""The same for a VIX future, in index points."""

SIGNIFICANT = 4.0
"""An error within this many standard errors may be noise."""


@dataclass(frozen=True, eq=False)
class VolErrors:
    """Each row's simulated vol less the exact one, and its standard error, in vol points.

    The error is NaN if the row is flagged or lacks either vol. A sweep has leading dimensions.
    """

    error: Floats
    stderr: Floats

    @classmethod
    def of(cls, prices: xr.Dataset, exact_vols: Floats) -> "VolErrors":
        error = 100 * (prices["implied_vol"].data - exact_vols)
        stderr = 100 * prices["implied_vol_stderr"].data
        return cls(np.where(prices["flag"].data == "", error, np.nan), stderr)

    def in_limits(self, is_vix: Bools, stderrs: float = SIGNIFICANT) -> Floats:
        """Return each error over its accuracy limit, or 0 if it is within so many `stderrs`."""
        size = abs(self.error)
        limits = np.where(is_vix, VIX_LIMIT, EQUITY_LIMIT)
        return np.where(size > stderrs * self.stderr, size / limits, 0.0)


def on_vix(instruments: Sequence[Instrument]) -> Bools:
    return np.array([payoff_class(each).on_vix for each in instruments], bool)


def bias_remedy(simulation: SimulationSpec) -> str:
    """Return advice on what to change in the job for less bias."""
    default = SimulationSpec()
    if simulation.step == AUTO and simulation.scheme == default.scheme:
        refine = f"{2 * simulation.refine:g}"
        return f"Set simulation.refine = {refine} or more; `lhdist converge` tells how much."
    return (
        f'Use simulation.step = "{AUTO}" and simulation.scheme = "{default.scheme}", or shorten '
        "simulation.step; `lhdist converge` tells by how much."
    )
