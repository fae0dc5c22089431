"""Prices under a leverage function, with each path's twin in the pure model as a control.

    price = pure price + mean(cash flows on the levered path - cash flows on its twin)

The pure price keeps all of its conditioning and controls. The difference needs only a contract's
plain cash flows, and hedges on both paths take more of its noise away.
"""

from dataclasses import replace

import numpy as np

from lhdist.arrays import Bools, Ints
from lhdist.instruments.base import Payoff
from lhdist.instruments.early_exercise import EarlyExercise
from lhdist.instruments.european import European
from lhdist.instruments.paths import Paths, PricingContext, shared
from lhdist.model.leverage import LEVERED_VARIANCE, PURE_GROWTH, STALE_GROWTH, LeveredSteps
from lhdist.variance_reduction.base import X_AND_Z, PathPricer
from lhdist.variance_reduction.controls import Control, centred_spot
from lhdist.variance_reduction.early_exercise import EarlyExercisePricer
from lhdist.variance_reduction.hedges import Hedges
from lhdist.variance_reduction.levered_hedges import delta_hedges
from lhdist.variance_reduction.sample import Flows, Reliability, Sample


def levered(paths: Paths) -> Paths:
    """Return the paths as a contract sees them, with the spot's own variance in the place of X."""
    if LEVERED_VARIANCE not in paths.values:
        return paths
    variance = paths.values[LEVERED_VARIANCE]
    return replace(paths, values={**paths.values, "integrated_variance": variance})


def twin(paths: Paths) -> Paths:
    """Return the paths that the same draws give in the pure model."""
    context = replace(paths.context, model=paths.context.model.pure)
    steps = paths.steps.twin if isinstance(paths.steps, LeveredSteps) else paths.steps
    return replace(_with_growth(paths, PURE_GROWTH), context=context, steps=steps)


def _with_growth(paths: Paths, name: str) -> Paths:
    forwards = paths.context.market.forward(paths.context.times)[:, None]
    return replace(paths, values={**paths.values, "spot": forwards * paths.values[name]})


class TwinPricer(PathPricer[Payoff]):
    """Prices a contract under a leverage function, given the class of its pure model's pricer."""

    def __init__(self, pure: type[PathPricer], payoff: Payoff, context: PricingContext) -> None:
        super().__init__(payoff, context)
        context = replace(context, model=context.model.pure)
        self._pure = pure(payoff, context)
        context = replace(context, variance_reduction=False)  # Its bumps suit unsmoothed flows.
        self._plain = self._moved = pure(payoff, context)
        if type(payoff) is European:  # By parity, the leverage moves a call and a put alike.
            payoff = payoff.rows(slice(None))
            payoff.side = self._pure.simulated_sides[:, None]
            self._moved = pure(payoff, context)

    def needs(self) -> set[str]:
        needs = {"spot", *self._plain.needs(), *self._pure.needs()} - {"vix"}
        return needs | X_AND_Z if self.variance_reduction else needs

    def plain(self, paths: Paths) -> Sample:
        return self._plain.plain(shared(levered, paths))

    def reduced(self, paths: Paths) -> Sample:
        pure = self._pure.reduced(shared(twin, paths))
        moved, difference = self._difference(paths)
        scale = moved.discount / pure.discount
        return replace(
            pure,
            flows=lambda rows: pure.flows(rows) + scale * difference(rows),
            controls=[*pure.controls, *self._spot_controls(paths)],
            reliability=self._reliability(paths, pure, moved),
            price_controls=lambda: [*pure.price_controls(), *self._hedges(paths)],
        )

    def smoothed(self, paths: Paths) -> Sample:
        return self.sample(replace(paths))  # A copy, so that no bump's twin stays in memory.

    def effect(self, paths: Paths) -> Sample:
        """Return the sample whose mean is the price less that in the pure model."""
        moved, difference = self._difference(paths)
        controls = self._spot_controls(paths) if self.variance_reduction else []
        return Sample(difference, moved.discount, controls)

    def unbounded(self) -> Bools:
        return self._pure.unbounded() | self._moved.payoff.unbounded()

    def spot_bump(self, context: PricingContext) -> float:
        return self._plain.spot_bump(context)

    def future_dates(self, context: PricingContext) -> list[float]:
        return self._plain.future_dates(context)

    def _compared(self, paths: Paths) -> tuple[Paths, Paths]:
        """Return the paths whose cash flows are added, and those whose cash flows are taken off."""
        return shared(levered, paths), shared(twin, paths)

    def _difference(self, paths: Paths) -> tuple[Sample, Flows]:
        added, taken = map(self._moved.plain, self._compared(paths))
        return added, lambda rows: added.flows(rows) - taken.flows(rows)

    def _spot_controls(self, paths: Paths) -> list[Control]:
        expiry = self.terms.expiry
        if paths.context.has_heavy_tail(expiry):
            return []
        added, taken = (centred_spot(e, expiry, e.spot(expiry)) for e in self._compared(paths))
        return [Control(("levered", added.key), added.values - taken.values)]

    def _hedges(self, paths: Paths) -> list[Control]:
        both = enumerate(self._compared(paths))
        return [hedge for label, each in both for hedge in delta_hedges(self.payoff, each, label)]

    def _reliability(self, paths: Paths, pure: Sample, moved: Sample) -> Reliability:
        """A row is rare if few levered paths pay, however well its twin is sampled."""
        known, remainder = pure.reliability, moved.flows
        if known.conditional:
            return Reliability(remainder=remainder, certain=known.certain)
        if known.remainder:
            return self._pure.reduced(shared(levered, paths)).reliability
        return known


class StepBiasPricer(TwinPricer):
    """Gives a European option's pure price, plus the step bias that the leverage function has.

    That bias is of first order. So it equals what is added to it when L sees the spot half as
    often, which the same draws measure with little noise.
    """

    def needs(self) -> set[str]:
        return {STALE_GROWTH, *super().needs()}

    def _compared(self, paths: Paths) -> tuple[Paths, Paths]:
        return shared(_with_growth, paths, STALE_GROWTH), paths

    def _hedges(self, paths: Paths) -> list[Control]:
        return []


class LeveredExercisePricer(EarlyExercisePricer):
    """Early exercise with no exact European price. Its rule is trained on levered paths."""

    def reduced(self, paths: Paths) -> Sample:
        schedule, dates = self.schedule(paths.context), self._exercise_dates(paths)
        cash = self._payments(paths, schedule, dates)
        sample = Sample(lambda _: cash[None], self.discount(paths), self._hedges(paths, dates))
        return self._held(sample, paths)

    def effect(self, paths: Paths) -> Sample:
        """The twin is exercised by the same rule, which is nearly its own best one."""
        added, taken = self.plain(paths), self.plain(twin(paths))
        return Sample(lambda rows: added.flows(rows) - taken.flows(rows), added.discount)

    def _hedges(self, paths: Paths, dates: Ints) -> list[Control]:
        """Return the gains of a delta hedge that lasts until the option is exercised."""
        if self._times.size < 2:
            return []
        alive = np.arange(self._times.size - 1)[:, None] < dates
        hedges = Hedges(levered(paths), self._times.tolist(), alive, self.terms)
        is_heavy = paths.context.has_heavy_tail(self.terms.expiry)
        hold = hedges.in_returns if is_heavy else hedges.in_spot
        delta, gamma = hedges.put_delta(self._strike), hedges.digital_delta(self._strike)
        positions = {"delta": delta, "cubed delta": delta**3, "gamma": gamma}
        return [
            hold("constant"),
            *(hold(name, position) for name, position in positions.items()),
            hedges.in_variance("gamma", gamma),
            hedges.in_driver("vega", 1 - delta**2),
        ]


def levered_pricer(pure: type[PathPricer], payoff: Payoff, context: PricingContext) -> PathPricer:
    """Return a running contract's pricer under a leverage function."""
    if isinstance(payoff, EarlyExercise):
        return LeveredExercisePricer(payoff, context)
    return (StepBiasPricer if context.measures_step_bias else TwinPricer)(pure, payoff, context)
