"""The sum of the spot's returns over consecutive periods, with floors and caps."""

from collections.abc import Sequence
from math import inf
from types import MappingProxyType

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.instruments.base import CALL, NO_SIDE, PUT, Payoff, Sample, Status, missing_start
from lhdist.instruments.conditional import Lognormal, log_spot_law
from lhdist.instruments.controls import Control, spot_controls
from lhdist.instruments.history import closes_at
from lhdist.instruments.paths import Paths
from lhdist.instruments.terms import Instrument, is_past


class Cliquet(Payoff):
    """Pays the sum of the returns S(t) / S(previous t) - 1 at expiry, on a notional of 1.

    The periods run from the start, or from today, through the fixings. Each return is held between
    the local floor and the local cap, and their sum between the floor and the cap.
    """

    types = MappingProxyType({"cliquet": NO_SIDE})
    required = ("fixings",)
    optional = ("local_floor", "local_cap", "floor", "cap", "start")

    @classmethod
    def term_errors(cls, terms: Instrument) -> dict[str, str]:
        errors, count = missing_start(terms), len(terms.return_times) - 1
        (local_floor, local_cap), (floor, cap) = _local_limits(terms), _global_limits(terms)
        in_units = 'a return of 5 percent is 0.05 or "5%"'
        if local_cap < local_floor:
            errors["local_cap"] = (
                f"{local_cap:g} is under the least that a return can be, {local_floor:g}; "
                "raise it, or lower local_floor"
            )
        elif cap < floor:
            errors["cap"] = f"{cap:g} is under the floor, {floor:g}; raise it, or lower the floor"
        elif count and floor > count * local_cap:
            errors["floor"] = (
                f"{floor:g} is more than {count} returns capped at {local_cap:g} can add up to; "
                f"lower it ({in_units})"
            )
        elif count and cap < count * local_floor:
            errors["cap"] = (
                f"{cap:g} is less than {count} returns of at least {local_floor:g} add up to; "
                f"raise it ({in_units})"
            )
        return errors

    @classmethod
    def spot_times(cls, terms: Instrument, trading_days: Sequence[float]) -> tuple[float, ...]:
        return terms.return_times

    @classmethod
    def progress(cls, terms: Instrument, spot: float) -> Status:
        least, most = _attainable(terms)
        if terms.is_seasoned and least == most:
            return Status("fixed", is_settled=True)
        return super().progress(terms, spot)

    def needs(self) -> set[str]:
        return {"spot", "integrated_variance", "driver"} if self.variance_reduction else {"spot"}

    def unbounded(self) -> Bools:
        return np.full(self.sides.size, _attainable(self.terms)[1] == inf)

    def sample(self, paths: Paths) -> Sample:
        terms, ones = self.terms, np.ones((self.sides.size, 1))
        total = _limited_returns(paths.spot(terms.return_times), terms).sum(axis=0)
        paid, (least, most) = total.clip(*_global_limits(terms)), _attainable(terms)
        discount = float(paths.context.market.discount(terms.expiry))

        # The flows leave out the least payment, so that a row is flagged if few paths exceed it.
        def flows(rows: slice) -> Floats:
            return ones[rows] * (paid - least)

        if least == most or not self.variance_reduction:
            return Sample(flows, discount, constant=least, certain=least == most)

        # Without local limits the controls replicate the sum, and only the effect of the global
        # limits is left. With them, a row can still be at its highest payment on nearly every path.
        unexplained = None
        if terms.local_floor is None and terms.local_cap is None:
            unexplained = None if terms.floor is None and terms.cap is None else paid - total
        elif most < inf:
            unexplained = most - paid
        remainder = None if unexplained is None else lambda rows: ones[rows] * unexplained
        return Sample(flows, discount, self._controls(paths, total), least, remainder=remainder)

    def _controls(self, paths: Paths, total: Floats) -> list[Control]:
        """Return the sum of the limited returns less its mean given X and Z, and the usual others.

        Given X and Z, each return is lognormal, and its floor and cap are a put and a call.
        """
        terms, times = self.terms, self.terms.return_times
        log_means, log_variances = (np.diff(each, axis=0) for each in log_spot_law(paths, times))
        law = Lognormal.of(log_means.ravel(), log_variances.ravel())
        floor, cap = _local_limits(terms)
        mean = law.forward - 1.0
        for limit, side in ((floor, PUT), (cap, CALL)):
            if -1 < limit < inf:
                mean = mean - side * law.option(np.array([1 + limit]), np.array([side]))[0]
        limited = Control(
            ("limited returns", terms),
            total - mean.reshape(log_means.shape).sum(axis=0),
        )
        expected_growth = np.exp(np.diff(np.log(paths.context.market.forward(times))))
        growth = Control(
            ("conditional returns", times, terms.closes),
            law.forward.reshape(log_means.shape).sum(axis=0) - expected_growth.sum(),
        )
        return spot_controls(paths, times[-1], limited, growth)


def _local_limits(terms: Instrument) -> tuple[float, float]:
    """Return the least and the greatest return that counts. No return is below -1."""
    floor = -1.0 if terms.local_floor is None else max(terms.local_floor, -1.0)
    return floor, inf if terms.local_cap is None else terms.local_cap


def _global_limits(terms: Instrument) -> tuple[float, float]:
    return -inf if terms.floor is None else terms.floor, inf if terms.cap is None else terms.cap


def _limited_returns(spots: Floats, terms: Instrument) -> Floats:
    return (spots[1:] / spots[:-1] - 1.0).clip(*_local_limits(terms))


def _attainable(terms: Instrument) -> tuple[float, float]:
    """Return the least and the most that the cliquet can pay, given the periods before today."""
    closes = closes_at(terms, list(filter(is_past, terms.return_times)))
    accrued = _limited_returns(closes, terms)
    remaining = len(terms.return_times) - 1 - accrued.size
    to_come = remaining * np.array(_local_limits(terms)) if remaining else np.zeros(2)
    least, most = (accrued.sum() + to_come).clip(*_global_limits(terms)).tolist()
    return least, most
