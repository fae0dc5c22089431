"""American and Bermudan calls and puts, and the dates on which they may be exercised."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from lhdist.arrays import Floats
from lhdist.instruments.base import CashFlow, Payoff, Status
from lhdist.instruments.european import European
from lhdist.instruments.paths import Paths, on_dates
from lhdist.instruments.terms import AMERICAN, Instrument
from lhdist.model.grid import SAME_TIME
from lhdist.model.market import Market

LOWER_BOUND = "lower bound"
"""The note on a simulated price."""


class EarlyExercise(Payoff):
    """Pays (±(S - strike))⁺ on the date that the holder chooses, and at the latest at expiry.

    That choice depends on the model, so it is the path pricer that makes it.
    """

    types = European.types
    optional = ("exercise",)

    def cash_flows(self, paths: Paths) -> list[CashFlow]:
        """Return what a holder who never exercises early is paid."""
        expiry = self.terms.expiry
        return [CashFlow(expiry, self.on_exercise(paths, np.full(len(paths), expiry)))]

    def on_exercise(self, paths: Paths, times: Floats) -> Floats:
        """Return what each path is paid if it is exercised at its own time."""
        return self.option(*on_dates(paths, times, "spot"))

    @classmethod
    def term_errors(cls, terms: Instrument) -> dict[str, str]:
        others = terms.used_terms.difference(cls.required, cls.optional)
        return dict.fromkeys(sorted(others), "this applies only to European exercise; leave it out")

    @classmethod
    def progress(cls, terms: Instrument, close: float) -> Status:
        return Status(LOWER_BOUND)


def european_of(terms: Instrument) -> Instrument:
    """Return the same option with European exercise, as a key of `european_prices`."""
    return replace(terms, id="", quantity=1.0, exercise=())


def exercise_times(terms: Instrument, observed: Floats, market: Market) -> Floats:
    """Return the times at which an option may be exercised, ending with its expiry.

    An American option starts at time 0, and then takes the observed time nearest to each of its
    dates and to each of its `dividend_times`. A run observes those very times, but stored paths
    may have others.
    """
    dates = np.array([time for time in terms.dates if time < terms.expiry - SAME_TIME])
    if terms.exercise == AMERICAN:
        wanted = np.append(dates, dividend_times([terms], market))
        before = observed[observed < terms.expiry - SAME_TIME]
        nearest = np.searchsorted((before[1:] + before[:-1]) / 2, wanted)
        dates = np.union1d(0.0, before[nearest])
    return np.append(dates, terms.expiry)


def dividend_times(instruments: Iterable[Instrument], market: Market) -> list[float]:
    """Return the times just before and after each discrete dividend in an American option's life.

    A call is exercised just before such a dividend, and a put just after it. It is either a cash
    dividend, or a short piece of the dividend curve with a very high yield.
    """
    last = max((each.expiry for each in instruments if each.exercise == AMERICAN), default=0.0)
    knots, is_discrete = np.append(0.0, market.dividend.times), market.dividend.sudden_pieces() > 0
    times = np.union1d(knots[:-1][is_discrete], knots[1:][is_discrete])
    return [*times[times < last - SAME_TIME].tolist(), *market.jump_times(0.0, last)]
