"""The payoff class of each type that a job may name."""

from pkgutil import resolve_name

from lhdist.instruments.base import Payoff, Status, date_errors
from lhdist.instruments.custom import Custom
from lhdist.instruments.early_exercise import EarlyExercise
from lhdist.instruments.european import European
from lhdist.instruments.terms import Instrument, is_future

_CONTRACTS = (
    "european:European",
    "vix:VixFuture",
    "vix:VixOption",
    "digital:Digital",
    "asian:Asian",
    "barrier:Barrier",
    "forward_start:ForwardStart",
    "variance:VarianceSwap",
    "variance:VolatilitySwap",
    "variance:VarianceOption",
    "autocallable:Autocallable",
    "cliquet:Cliquet",
    "linear:Stock",
    "linear:Forward",
    "linear:Future",
)
"""Each contract's module in this package, and its class."""

PAYOFFS: dict[str, type[Payoff]] = {}


def register(*payoffs: type[Payoff]) -> None:
    """Make each payoff available under the types that it declares."""
    for payoff in payoffs:
        if taken := [name for name in payoff.types if name in PAYOFFS]:
            raise ValueError(
                f"{payoff.__name__} declares the type {taken[0]!r}, which belongs to "
                f"{PAYOFFS[taken[0]].__name__}. Give it `types` of its own."
            )
        PAYOFFS.update(dict.fromkeys(payoff.types, payoff))


def payoff_class(instrument: Instrument) -> type[Payoff]:
    """Return the class that prices a row, which may be that of a user's own function."""
    payoff = Custom if instrument.type in Custom.types else PAYOFFS[instrument.type]
    is_early = payoff is European and instrument.exercise and is_future(instrument.expiry)
    return EarlyExercise if is_early else payoff


def side_of(instrument: Instrument) -> int:
    """Return 1 for a call, -1 for a put, and 0 for a contract that has no side."""
    return payoff_class(instrument).types[instrument.type]


def term_errors(instrument: Instrument) -> dict[str, str]:
    """Return, by field, what is wrong with a row's combination of terms, and the remedy."""
    return payoff_class(instrument).term_errors(instrument) | date_errors(instrument)


def status_of(instrument: Instrument, close: float) -> Status:
    """Return what has happened to a trade up to and including today's close."""
    return payoff_class(instrument).status(instrument, close)


register(*(resolve_name(f"{__package__}.{name}") for name in _CONTRACTS))
