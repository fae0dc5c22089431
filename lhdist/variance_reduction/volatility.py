"""Contracts on the realised variance and on the VIX, with controls from X, Z and VIX²."""

from dataclasses import replace

from lhdist.arrays import Ints
from lhdist.instruments.base import PUT
from lhdist.instruments.history import closes_at
from lhdist.instruments.paths import Paths, PricingContext
from lhdist.instruments.terms import Instrument, is_future, is_past
from lhdist.instruments.variance import Swap, VarianceOption, squared_returns, years
from lhdist.instruments.vix import VixOption, VixPayoff
from lhdist.variance_reduction.base import X_AND_Z, PathPricer
from lhdist.variance_reduction.controls import (
    Control,
    exponential_controls,
    variance_controls,
    vix_controls,
)
from lhdist.variance_reduction.expansion import PlainOptions
from lhdist.variance_reduction.hedges import squared_returns_less_x
from lhdist.variance_reduction.sample import Reliability, Sample

_MANY_FIXINGS = 8


class SwapPricer(PathPricer[Swap]):
    def reduced_needs(self) -> set[str]:
        return self.payoff.needs() | X_AND_Z

    def future_dates(self, context: PricingContext) -> list[float]:
        """Among many fixings, time that is taken from one period counts as it does in any other."""
        dates = super().future_dates(context)
        if len(dates) < _MANY_FIXINGS or is_future(self.terms.start or 0.0):
            return dates
        return dates[-1:]

    def plain(self, paths: Paths) -> Sample:
        """The flows are the floating leg."""
        return super().plain(paths).less(-self.payoff.multiple[:, 0] * self.strikes)

    def reduced(self, paths: Paths) -> Sample:
        sample = _with_variance_controls(self.plain(paths), paths, self.terms)
        # A plain swap on X uses only Z and any jumps as controls. With X too, it would return the
        # exact mean whatever the paths were, and could no longer serve as a check on them.
        if self.terms.fixings or not self.payoff.is_linear:
            return sample
        width = 3 if paths.context.model.jumps else 2  # of `variance_controls`, whose second is X
        return replace(
            sample, controls=[c for i, c in enumerate(sample.controls) if i % width != 1]
        )


class VarianceOptionPricer(PathPricer[VarianceOption]):
    def reduced_needs(self) -> set[str]:
        return self.payoff.needs() | X_AND_Z

    def choose_sides(self, context: PricingContext) -> Ints:
        mean = self._mean(context)
        return self.sides if mean is None else self.out_of_the_money(mean)

    def plain(self, paths: Paths) -> Sample:
        terms = self.terms
        accrued = squared_returns(closes_at(terms, list(filter(is_past, terms.return_times))))
        worthless = (self.sides == PUT) & (accrued / years(terms) >= self.strikes)
        return replace(super().plain(paths), reliability=Reliability(certain=worthless))

    def reduced(self, paths: Paths) -> Sample:
        sample, mean = self.plain(paths), self._mean(paths.context)
        if mean is not None:
            flows = self.option_flows(self.payoff.variance(paths))
            sample = replace(sample, flows=flows, constant=self.parity(mean - self.strikes))
        return _with_variance_controls(sample, paths, self.terms)

    def _mean(self, context: PricingContext) -> float | None:
        """Return the variance's exact mean, or None if it is not known."""
        terms = self.terms
        if terms.fixings or terms.start:
            return None
        total = context.mean("integrated_variance", terms.expiry)
        return None if total is None else total / years(terms, context.clock)


class VixPricer(PathPricer[VixPayoff]):
    def reduced_needs(self) -> set[str]:
        return {"vix", *X_AND_Z} if self.uses_price_controls else {"vix"}

    def plain(self, paths: Paths) -> Sample:
        sample = super().plain(paths)
        if not isinstance(self.payoff, VixOption):
            return sample
        vix, strikes, sides = paths.vix(self.terms.expiry), self.strikes, self.sides
        return replace(sample, flows=PlainOptions(self.option_flows(vix), vix, strikes, sides))

    def reduced(self, paths: Paths) -> Sample:
        expiry = self.terms.expiry

        def further() -> list[Control]:
            return [*variance_controls(paths, expiry), *exponential_controls(paths, expiry)]

        controls = vix_controls(paths, expiry)
        return replace(self.plain(paths), controls=controls, price_controls=further)


def _with_variance_controls(sample: Sample, paths: Paths, terms: Instrument) -> Sample:
    start, times = terms.start or 0.0, [time for time in terms.return_times if not is_past(time)]
    controls = variance_controls(paths, terms.last_fixing)
    controls += variance_controls(paths, start) if is_future(start) else []
    if len(times) < 2:
        return replace(sample, controls=controls)
    return replace(
        sample, controls=controls, price_controls=lambda: [squared_returns_less_x(paths, times)]
    )
