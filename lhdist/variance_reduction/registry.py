"""The path pricer of each contract, and those of settled trades and of users' own functions."""

from dataclasses import replace

import numpy as np

from lhdist.arrays import Bools
from lhdist.instruments.asian import Asian
from lhdist.instruments.autocallable import Autocallable
from lhdist.instruments.barrier import Barrier
from lhdist.instruments.base import Payoff
from lhdist.instruments.cliquet import Cliquet
from lhdist.instruments.custom import Custom
from lhdist.instruments.digital import Digital
from lhdist.instruments.early_exercise import EarlyExercise
from lhdist.instruments.european import European
from lhdist.instruments.forward_start import ForwardStart
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.instruments.settled import known_values
from lhdist.instruments.variance import VarianceOption, VarianceSwap, VolatilitySwap
from lhdist.instruments.vix import VixFuture, VixOption
from lhdist.variance_reduction.asian import AsianPricer
from lhdist.variance_reduction.autocallable import AutocallablePricer
from lhdist.variance_reduction.barrier import BarrierPricer
from lhdist.variance_reduction.base import PathPricer
from lhdist.variance_reduction.cliquet import CliquetPricer
from lhdist.variance_reduction.controls import centred_spot, spot_controls
from lhdist.variance_reduction.early_exercise import EarlyExercisePricer
from lhdist.variance_reduction.sample import Reliability, Sample, Sampler
from lhdist.variance_reduction.vanilla import DigitalPricer, EuropeanPricer, ForwardStartPricer
from lhdist.variance_reduction.volatility import SwapPricer, VarianceOptionPricer, VixPricer


class CustomPricer(PathPricer[Custom]):
    """A user's function, with the controls that suit any payoff."""

    priced_alone = True

    def reduced(self, paths: Paths) -> Sample:
        expiry = self.terms.expiry
        controls = spot_controls(paths, expiry, centred_spot(paths, expiry, paths.spot(expiry)))
        return replace(self.plain(paths), controls=controls)


class SettledPricer(PathPricer[Payoff]):
    """A settled trade is worth the known payments still to come, which is usually nothing.

    A share or a forward is priced here too, since it needs no paths either.
    """

    def needs(self) -> set[str]:
        return set()

    def unbounded(self) -> Bools:
        return np.zeros(self.sides.size, bool)

    def future_dates(self, context: PricingContext) -> list[float]:
        return []

    def spot_bump(self, context: PricingContext) -> float:
        return 1e-3

    def evaluate(self, paths: Paths, sampler: Sampler | None = None) -> Sample:
        values = known_values(self.payoff, paths.context.market, paths.context.model)
        zeros = np.broadcast_to(0.0, (values.size, len(paths)))
        return Sample(lambda rows: zeros[rows], 1.0, (), values, Reliability(certain=True))


PRICERS: dict[type[Payoff], type[PathPricer]] = {
    European: EuropeanPricer,
    EarlyExercise: EarlyExercisePricer,
    Digital: DigitalPricer,
    ForwardStart: ForwardStartPricer,
    Asian: AsianPricer,
    Barrier: BarrierPricer,
    Autocallable: AutocallablePricer,
    Cliquet: CliquetPricer,
    VarianceSwap: SwapPricer,
    VolatilitySwap: SwapPricer,
    VarianceOption: VarianceOptionPricer,
    VixFuture: VixPricer,
    VixOption: VixPricer,
    Custom: CustomPricer,
}


def pricer_class(payoff: type[Payoff]) -> type[PathPricer]:
    """Return a contract's pricer. A subclass pays something else, so it doesn't inherit one."""
    return PRICERS.get(payoff, PathPricer)
