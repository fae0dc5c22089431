"""Swaps and options on the annualised variance, which is 0.04 for a volatility of 0.2."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from math import inf
from types import MappingProxyType
from typing import ClassVar

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.instruments.base import CALL, NO_SIDE, PUT, Payoff, Sample, VolQuote, missing_start
from lhdist.instruments.controls import Control, variance_controls
from lhdist.instruments.hedges import squared_returns_less_x
from lhdist.instruments.history import closes_at
from lhdist.instruments.paths import Clock, Paths, PricingContext
from lhdist.instruments.terms import VARIANCE, VOLATILITY, Instrument, is_future, is_past

_SAMPLING_TERMS = ("fixings", "start", "annualisation")
_VOL_POINT = 0.01


class VariancePayoff(Payoff):
    """A payoff on the variance from the start, or from today.

    Without fixings, that is the increment of X to the expiry, for each year. With fixings, it is
    the sum of the squared log-returns through the fixings, with no mean subtracted. The sum is
    divided by the time to the last fixing or, with an annualisation, by the number of returns over
    the annualisation.
    """

    strike_unit = VARIANCE

    @classmethod
    def term_errors(cls, terms: Instrument) -> dict[str, str]:
        errors = missing_start(terms)
        if not terms.fixings and terms.annualisation is not None:
            errors["annualisation"] = (
                "there are no returns to count; give fixings, or leave this out"
            )
        has_accrued = terms.is_seasoned or not is_future(terms.expiry)
        if not terms.fixings and has_accrued and is_future(terms.payment_time):
            errors["fixings"] = (
                "the variance so far can only be measured on closes; give the fixings"
            )
        return errors

    @classmethod
    def spot_times(cls, terms: Instrument, trading_days: Sequence[float]) -> tuple[float, ...]:
        return terms.return_times

    def needs(self) -> set[str]:
        for_controls = {"integrated_variance", "driver"} if self.variance_reduction else set()
        return {"spot" if self.terms.fixings else "integrated_variance", *for_controls}

    def sample(self, paths: Paths) -> Sample:
        terms = self.terms
        start, end = terms.start or 0.0, terms.last_fixing
        if terms.fixings:
            total = _squared_returns(paths.spot(terms.return_times))
        else:
            total = paths.integrated_variance(end)
            total = total - paths.integrated_variance(start) if start else total
        controls = []
        if self.variance_reduction:
            controls = variance_controls(paths, end)
            controls += variance_controls(paths, start) if is_future(start) else []
        discount = float(paths.context.market.discount(terms.expiry))
        sample = self.settle(total / _years(terms, paths.context.clock), discount, controls)
        times = [time for time in terms.return_times if not is_past(time)]
        if len(times) < 2:
            return sample
        return replace(sample, price_controls=lambda: [squared_returns_less_x(paths, times)])

    @abstractmethod
    def settle(self, variance: Floats, discount: float, controls: list[Control]) -> Sample:
        """Return the contract's cash flows, given the variance on each path."""


class Swap(VariancePayoff):
    """Pays notional · (min(σ, cap · K)^power - K^power) at expiry.

    Here σ is the realised volatility and K is the vol strike. The `strike` is K^power. A vega
    notional sets the notional so that, at σ = K, one vol point is worth that amount.
    """

    required = ()
    optional = ("strike", *_SAMPLING_TERMS, "vol_strike", "vega_notional", "cap")
    power: ClassVar[int]

    def __init__(self, instruments: Sequence[Instrument], context: PricingContext) -> None:
        super().__init__(instruments, context)
        self._notionals = np.array([self.notional(instrument) for instrument in instruments])

    @classmethod
    def term_errors(cls, terms: Instrument) -> dict[str, str]:
        errors, vol, cap = super().term_errors(terms), terms.vol_strike, terms.cap
        if vol is not None and terms.strike:
            errors["vol_strike"] = f"the swap also has the strike {terms.strike:g}; give only one"
        elif vol is not None and vol > VOLATILITY.high:
            errors["vol_strike"] = (
                f'{vol:g} means {vol:.0%}; write {vol:g} points as {vol / 100:g} or "{vol:g}%"'
            )
        if cap is not None and cap <= 1:
            errors["cap"] = (
                f"{cap:g} is not above 1; give a multiple of the vol strike, such as 2.5"
            )
        if terms.vega_notional == 0:
            errors["vega_notional"] = "0 leaves nothing to pay; give an amount, or leave this out"
        if not cls.strike_of(terms):
            needing = ("cap", "vega_notional") if cls.power > 1 else ("cap",)
            for name in terms.used_terms.intersection(needing):
                errors[name] = "this needs a vol strike above 0; give vol_strike"
        return errors

    @classmethod
    def strike_of(cls, terms: Instrument) -> float:
        return terms.vol_strike**cls.power if terms.vol_strike else terms.strike or 0.0

    @classmethod
    def notional(cls, terms: Instrument) -> float:
        if terms.vega_notional is None:
            return 1.0
        vol = cls.strike_of(terms) ** (1 / cls.power)
        return float(terms.vega_notional / (_VOL_POINT * cls.power * vol ** (cls.power - 1)))

    def swap(self, floating_leg: Floats, discount: float, controls: list[Control]) -> Sample:
        """Return the cash flows of a swap of the floating leg against each strike."""
        cap, notionals = self.terms.cap, self._notionals
        limits = np.full(notionals.size, inf) if cap is None else cap**self.power * self.strikes

        def flows(rows: slice) -> Floats:
            return notionals[rows, None] * np.minimum(floating_leg, limits[rows, None])

        return Sample(flows, discount, controls, -notionals * self.strikes)


class VarianceSwap(Swap):
    """Pays variance - strike at expiry."""

    types = MappingProxyType({"variance_swap": NO_SIDE})
    vol_quote = VolQuote.ROOT_OF_FAIR_STRIKE
    power = 2

    def settle(self, variance: Floats, discount: float, controls: list[Control]) -> Sample:
        # A plain swap on X uses only Z as a control. With X too, it would return the exact mean
        # whatever the paths were, and could no longer serve as a check on them.
        is_plain = not self.terms.fixings and self.terms.cap is None
        return self.swap(variance, discount, controls[::2] if is_plain else controls)


class VolatilitySwap(Swap):
    """Pays √variance - strike at expiry."""

    types = MappingProxyType({"volatility_swap": NO_SIDE})
    strike_unit = VOLATILITY
    vol_quote = VolQuote.FAIR_STRIKE
    power = 1

    def settle(self, variance: Floats, discount: float, controls: list[Control]) -> Sample:
        return self.swap(np.sqrt(variance), discount, controls)


class VarianceOption(VariancePayoff):
    """Pays (±(variance - strike))⁺ at expiry."""

    types = MappingProxyType({"variance_call": CALL, "variance_put": PUT})
    optional = _SAMPLING_TERMS

    def choose_sides(self, context: PricingContext) -> Ints:
        mean = self._mean(context)
        return self.sides if mean is None else self.out_of_the_money(mean)

    def sample(self, paths: Paths) -> Sample:
        mean = self._mean(paths.context) or 0.0
        return replace(super().sample(paths), constant=self.parity(mean - self.strikes))

    def settle(self, variance: Floats, discount: float, controls: list[Control]) -> Sample:
        terms = self.terms
        closes = closes_at(terms, list(filter(is_past, terms.return_times)))
        worthless = (self.sides == PUT) & (_squared_returns(closes) / _years(terms) >= self.strikes)
        return Sample(self.option_flows(variance), discount, controls, certain=worthless)

    def _mean(self, context: PricingContext) -> float | None:
        """Return the variance's exact mean, or None if put-call parity is not to be used."""
        terms = self.terms
        if terms.fixings or terms.start or not self.variance_reduction:
            return None
        total = context.mean("integrated_variance", terms.expiry)
        return None if total is None else total / _years(terms, context.clock)


def _squared_returns(spots: Floats) -> Floats:
    return np.square(np.diff(np.log(spots), axis=0)).sum(axis=0)


def _years(terms: Instrument, clock: Clock | None = None) -> float:
    """Return the time by which the total variance is divided."""
    if terms.annualisation is not None:
        return (len(terms.return_times) - 1) / terms.annualisation
    if clock and not terms.start:  # Only a period that starts today shortens as time passes.
        return float(clock(terms.last_fixing))
    return terms.last_fixing - (terms.start or 0.0)
