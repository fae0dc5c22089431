"""Control variates from hedging a contract between its dates.

A position is chosen at the start of each period, and held in something whose change over the period
has mean zero. The gains then have mean zero, whatever the position. The regression sizes each
hedge, so a position needs only the rough shape of a true delta or gamma.
"""

from collections.abc import Hashable, Sequence
from functools import cached_property, partial

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.instruments.paths import Paths, drivers
from lhdist.model.spot import Drivers
from lhdist.variance_reduction.conditional import normal_cdf
from lhdist.variance_reduction.controls import Control, control_key

_PERIODS_AT_ONCE = 16


class Hedges:
    """Hedges over the periods between consecutive `times`.

    `alive` [period, path] is the share of the contract that is left at the start of each period. It
    scales every position. The `label` must identify the contract, and a hedge's `name` the hedge.
    """

    def __init__(
        self, paths: Paths, times: Sequence[float], alive: Floats | Bools, label: Hashable
    ) -> None:
        self._paths, self._times, self._alive, self._label = paths, times, alive, label
        self._forwards = paths.context.market.forward(times)[:, None]
        self._expected_x = paths.context.model.swap_variance.integral(np.array(times))

    def digital_delta(self, level: Floats | float, to_end: bool = True) -> Floats:
        """Return a position like the delta of a digital at a level.

        The digital expires at the last time, or else at the end of each period. The position's
        tails fall as a power, so that it doesn't rest on a few paths when the level is far away.
        """
        position, std = self._moneyness(level, to_end)
        position *= position
        position += 1
        position *= position
        return np.divide(1 / std, position, out=position)

    def put_delta(self, level: Floats | float, to_end: bool = True) -> Floats:
        """Return the same for a put, apart from a constant position."""
        position, _ = self._moneyness(level, to_end)
        position /= np.sqrt(1 + position**2)
        return position

    def in_spot(self, name: Hashable, position: Floats | float = 1.0) -> Control:
        """Hold the spot over its forward. These gains are heavy-tailed if the spot is."""
        return self._gains(("spot", name), position, self._spot_changes)

    def in_returns(self, name: Hashable, position: Floats | float = 1.0) -> Control:
        """Hold the log-spot, less its drift."""
        return self._gains(("return", name), position, self._returns)

    def in_driver(self, name: Hashable, position: Floats | float = 1.0) -> Control:
        """Hold Z, which hedges the moves of the variance."""
        return self._gains(("driver", name), position, self._moves.z)

    def in_variance(self, name: Hashable, position: Floats | float = 1.0) -> Control:
        """Hold each period's squared return less its X, which hedges gamma."""
        return self._gains(("variance", name), position, self._squares)

    def in_digitals(self, name: Hashable, level: Floats | float) -> tuple[Control, Control]:
        """Hold a digital for each period, bought at its mean given X and Z.

        Return the gains in all periods but the last, and those in the last.
        """
        law, distance = self._paths.context.spot_law, self._log_spots[1:] - np.log(level)
        expected = distance - self._returns + law.log_drift(self._moves)
        variance = law.log_variance(self._moves)
        mean = law.log_mean(expected, self._moves) - variance / 2
        chance = normal_cdf(mean / np.sqrt(variance + 1e-30))
        gains = self._alive * ((distance >= 0) - chance)
        early, last = (("hedge", self._label, "digital", name, each) for each in (0, -1))
        return Control(early, gains[:-1].sum(axis=0), 1.0), Control(last, gains[-1], 1.0)

    def _gains(self, name: Hashable, position: Floats | float, changes: Floats) -> Control:
        held = self._alive * position
        return Control(("hedge", self._label, name), np.einsum("tp,tp->p", held, changes))

    def _moneyness(self, level: Floats | float, to_end: bool) -> tuple[Floats, Floats]:
        """Return the distance of the log-spot from a level, and the unit in which it is given."""
        expected = self._expected_x
        variance = expected[-1] - expected[:-1] if to_end else np.diff(expected)
        std = np.sqrt(2 * np.maximum(variance, 1e-12))[:, None]
        moneyness = self._log_spots[:-1] - np.log(level)
        moneyness /= std
        return moneyness, std

    @cached_property
    def _log_spots(self) -> Floats:
        spots = self._paths.spot(self._times)
        return np.log(spots.clip(1e-300, out=spots), out=spots)

    @cached_property
    def _spot_changes(self) -> Floats:
        return np.diff(self._paths.spot(self._times) / self._forwards, axis=0)

    @cached_property
    def _moves(self) -> Drivers:
        return drivers(self._paths, self._times).map(partial(np.diff, axis=0))

    @cached_property
    def _returns(self) -> Floats:
        """The increments of the log-spot, less their drifts."""
        returns = np.diff(self._log_spots, axis=0)
        returns -= np.diff(np.log(self._forwards), axis=0)
        returns += self._paths.context.spot_law.log_drift(self._moves)
        return returns

    @cached_property
    def _squares(self) -> Floats:
        return self._returns**2 - self._paths.context.spot_law.expected_squares(self._moves)


def squared_returns_less_x(paths: Paths, times: Sequence[float]) -> Control:
    """Return the gains of `Hedges.in_variance` for a constant position, in little memory."""
    starts, alive = range(0, len(times) - 1, _PERIODS_AT_ONCE), np.ones((1, 1))
    parts = (Hedges(paths, times[i : i + _PERIODS_AT_ONCE + 1], alive, None) for i in starts)
    gains = sum((each.in_variance(None).values for each in parts), np.zeros(len(paths)))
    return Control(control_key("squared returns less X", paths, times), gains)
