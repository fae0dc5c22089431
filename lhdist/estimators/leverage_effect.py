"""How far a leverage function moves each price from the pure model's. It measures model risk."""

from lhdist.estimators.greeks import Bump, Greek, Weights
from lhdist.instruments.paths import PricingContext
from lhdist.variance_reduction.base import PathPricer
from lhdist.variance_reduction.sample import Sampler
from lhdist.variance_reduction.twin import LeveredExercisePricer, TwinPricer

LEVERAGE_EFFECT = "leverage_effect"

_Levered = TwinPricer | LeveredExercisePricer


class LeverageEffect(Greek):
    """The cash flows on each path less those on its twin. It is 0 for a settled trade."""

    def weights(self, pricer: PathPricer, context: PricingContext) -> Weights:
        return {Bump(): float(isinstance(pricer, _Levered))}

    def sampler(self, pricer: PathPricer) -> Sampler:
        return pricer.effect if isinstance(pricer, _Levered) else pricer.sample

    def typical_move(self, life: float, context: PricingContext) -> float:
        return 1.0
