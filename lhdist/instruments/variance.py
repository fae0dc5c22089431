"""Swaps and options on the annualised variance, which is 0.04 for a volatility of 0.2."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import ClassVar

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.instruments.base import CALL, NO_SIDE, PUT, CashFlow, Payoff, VolQuote, missing_start
from lhdist.instruments.paths import Paths, floor_integral
from lhdist.instruments.terms import VARIANCE, VOLATILITY, Instrument, is_future
from lhdist.model.shock import Clock

_SAMPLING_TERMS = ("fixings", "start", "annualisation")
_VOL_POINT = 0.01


class VariancePayoff(Payoff):
    """A payoff on the variance from the start, or from today.

    Without fixings, that is the increment of X to the expiry, for each year. With fixings, it is
    the sum of the squared log-returns through the fixings, with no mean subtracted. The sum is
    divided by the time to the last fixing or, with an annualisation, by the number of returns over
    the annualisation.

    A model with jumps gives the continuous variance only in the mean, which serves a payoff that
    `is_linear` in it.
    """

    strike_unit = VARIANCE

    def variance(self, paths: Paths) -> Floats:
        """Return the annualised variance on each path."""
        terms = self.terms
        if terms.fixings:
            total = squared_returns(paths.spot(terms.return_times))
        else:
            period, context = [terms.start or 0.0, terms.expiry], paths.context
            at_start, at_expiry = paths.integrated_variance(period)
            total = context.model.swap_multiple * (at_expiry - at_start)
            total += np.diff(floor_integral(context, period))
        return total / years(terms, paths.context.clock)

    @property
    def is_linear(self) -> bool:
        return False

    def needs(self) -> set[str]:
        return {"spot" if self.terms.fixings else "integrated_variance"}

    def unbounded(self) -> Bools:
        return np.zeros(self.side.size, bool)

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


class Swap(VariancePayoff):
    """Pays notional · (min(σ, cap · K)^power - K^power) at expiry.

    Here σ is the realised volatility and K is the vol strike. The `strike` is K^power. A vega
    notional sets the notional so that, at σ = K, one vol point is worth that amount.
    """

    required = ()
    optional = ("strike", *_SAMPLING_TERMS, "vol_strike", "vega_notional", "cap")
    power: ClassVar[int]

    def cash_flows(self, paths: Paths) -> list[CashFlow]:
        floating = self.variance(paths) ** (self.power / 2)
        if self.terms.cap is not None:
            floating = np.minimum(floating, self.terms.cap**self.power * self.strike)
        return [CashFlow(self.terms.expiry, self.multiple * (floating - self.strike))]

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


class VarianceSwap(Swap):
    """Pays variance - strike at expiry."""

    types = MappingProxyType({"variance_swap": NO_SIDE})
    vol_quote = VolQuote.ROOT_OF_FAIR_STRIKE
    power = 2

    @property
    def is_linear(self) -> bool:
        return self.terms.cap is None


class VolatilitySwap(Swap):
    """Pays √variance - strike at expiry."""

    types = MappingProxyType({"volatility_swap": NO_SIDE})
    strike_unit = VOLATILITY
    vol_quote = VolQuote.FAIR_STRIKE
    power = 1


class VarianceOption(VariancePayoff):
    """Pays (±(variance - strike))⁺ at expiry."""

    types = MappingProxyType({"variance_call": CALL, "variance_put": PUT})
    optional = _SAMPLING_TERMS

    def cash_flows(self, paths: Paths) -> list[CashFlow]:
        return [CashFlow(self.terms.expiry, self.option(self.variance(paths)))]


def squared_returns(spots: Floats) -> Floats:
    return np.square(np.diff(np.log(spots), axis=0)).sum(axis=0)


def years(terms: Instrument, clock: Clock | None = None) -> float:
    """Return the time by which the total variance is divided."""
    if terms.annualisation is not None:
        return (len(terms.return_times) - 1) / terms.annualisation
    if clock and not terms.start:  # Only a period that starts today shortens as time passes.
        return float(clock(terms.last_fixing))
    return terms.last_fixing - (terms.start or 0.0)
