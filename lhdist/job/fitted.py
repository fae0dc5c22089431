"""What a model was fitted to, and the warnings about rows that go beyond it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from lhdist.errors import InputError
from lhdist.instruments.registry import payoff_class
from lhdist.instruments.terms import VARIANCE, VOLATILITY, Instrument
from lhdist.limits import MAX_YEARS
from lhdist.parsing.calendars import OPEN_TO_CLOSE, Timeline
from lhdist.parsing.context import display, suggestion
from lhdist.parsing.values import Range, parse_each

_TIME, _ERROR = Range(0, MAX_YEARS, above=True).number, Range(-1_000, 1_000).number
_PARSERS: dict[str, Callable[[Any], Any]] = {
    "last_expiry": _TIME,
    "variance_swap_errors": lambda value: parse_each(value, _ERROR),
    "vix_future_errors": lambda value: parse_each(value, _ERROR),
    "last_vix_expiry": _TIME,
    "leverage_steps": Range(1).whole,
}


@dataclass(frozen=True)
class Fitted:
    """The table [model.fitted], which `calibrate` writes. It changes no price.

    Attributes
    ----------
    last_expiry
        The last expiry of the options that were fitted, in years.
    variance_swap_errors
        The least and the greatest of the model's variance swap vols less those that the options
        replicate. It is empty if the strikes are too few to replicate a swap.
    vix_future_errors
        The same for the model's VIX futures less the market's, if there were VIX quotes.
    last_vix_expiry
        The last expiry of the VIX quotes, if the model matched their futures and their vols.
    leverage_steps
        The number of steps on which a leverage function was fitted, if one was.
    """

    last_expiry: float
    variance_swap_errors: tuple[float, ...] = ()
    vix_future_errors: tuple[float, ...] = ()
    last_vix_expiry: float | None = None
    leverage_steps: int | None = None

    def as_table(self) -> dict[str, Any]:
        given = ((key, value) for key, value in vars(self).items() if value)
        return {key: list(value) if isinstance(value, tuple) else value for key, value in given}

    def doubts(self, instrument: Instrument, timeline: Timeline) -> Iterator[str]:
        """Yield what the fit leaves unknown about the price of a row that is still running."""
        payoff, end = payoff_class(instrument), instrument.last_fixing - 1.001 * OPEN_TO_CLOSE
        if payoff.on_vix and end > (self.last_vix_expiry or -1.0):
            yield self._vix_doubt(timeline)
        if payoff.strike_unit in (VARIANCE, VOLATILITY):
            yield self._variance_doubt()
        if end > self.last_expiry:
            yield (
                f"the contract runs past the last expiry that was fitted, at "
                f"{timeline.describe(self.last_expiry)}, after which the curves are only extended. "
                "Fit longer options, or check the price against another source"
            )

    def _vix_doubt(self, timeline: Timeline) -> str:
        if self.last_vix_expiry:
            cause = f"matches VIX quotes only up to {timeline.describe(self.last_vix_expiry)}"
        elif self.vix_future_errors:
            cause = (
                "misses the VIX quotes that it was compared with, and its futures differ from the "
                f"market's by {_span(self.vix_future_errors)} index points"
            )
        else:
            cause = (
                "was fitted to no VIX quotes, and a fit to an index's options can put VIX futures "
                "several points too low (calibrate --vix measures that)"
            )
        return f"the model {cause}. Don't trade on this price"

    def _variance_doubt(self) -> str:
        gap = "The quotes had too few strikes in the wings to replicate a variance swap"
        if self.variance_swap_errors:
            gap = (
                "Its variance swaps differ from those that the same quotes replicate by "
                f"{_span(self.variance_swap_errors, 100)} vol points"
            )
        also = " and model.leverage" if self.leverage_steps else ""
        return (
            f"the model was fitted to options, and not to variance. {gap}. To price variance, give "
            f"the market's swap vols as model.forward_variance, and remove model.fitted{also}"
        )


def _span(errors: tuple[float, ...], scale: float = 1.0) -> str:
    return " to ".join(dict.fromkeys(f"{scale * end(errors):+.2f}" for end in (min, max)))


def parse_fitted(value: Any) -> Fitted:
    if isinstance(value, Fitted):
        return value
    if not (isinstance(value, Mapping) and "last_expiry" in value):
        raise InputError(
            f"{display(value)} is not a table with last_expiry, such as calibrate writes; correct "
            "it, or leave it out"
        )
    if unknown := [str(key) for key in value if key not in _PARSERS]:
        raise InputError(f"{display(unknown[0])} is unknown; {suggestion(unknown[0], _PARSERS)}")
    return Fitted(**{key: _PARSERS[key](given) for key, given in value.items()})
