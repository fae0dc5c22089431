"""Option quotes as arrays, checked and ready to fit."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from lhdist.arrays import Bools, Floats
from lhdist.errors import InputError

MAX_QUOTES = 1_000_000
MAX_EXPIRIES = 1_000
MAX_TYPICAL_VOL = 3.0  # a median above this is in per cent
VOL_RANGE = (1e-4, 10.0)

_PERCENT = "write 20 percent as 0.2"
_RANGES = {
    "expiry": (1e-6, 100.0, "give the time to expiry in years, and drop expired options"),
    "strike": (1e-15, 1e15, "give a positive strike"),
    "forward": (1e-15, 1e15, "give a positive forward"),
    "discount": (1e-6, 2.0, "give a discount factor, such as 0.97"),
    "weight": (1e-15, 1e15, "give a positive weight, or drop the quote"),
    "bid_vol": (0.0, 10.0, _PERCENT),
    "ask_vol": (*VOL_RANGE, _PERCENT),
    "vol": (*VOL_RANGE, _PERCENT),
}


@dataclass(frozen=True, eq=False)
class OptionQuotes:
    """Implied vols of European options, with one entry of each array for each quote.

    `vol` is what the model is fitted to, and `weight` multiplies its squared error. `bid_vol` and
    `ask_vol` are NaN where no spread is known. For VIX options, `strike` and `forward`, which is
    the future, are in index points. `name` is for messages. Make these with `build`.
    """

    expiry: Floats
    strike: Floats
    forward: Floats
    discount: Floats
    vol: Floats
    bid_vol: Floats
    ask_vol: Floats
    weight: Floats
    name: str

    @classmethod
    def build(
        cls,
        expiry: ArrayLike,
        strike: ArrayLike,
        forward: ArrayLike,
        *,
        vol: ArrayLike | None = None,
        bid_vol: ArrayLike = np.nan,
        ask_vol: ArrayLike = np.nan,
        discount: ArrayLike = 1.0,
        weight: ArrayLike = 1.0,
        name: str = "the quotes",
    ) -> Self:
        """Check the quotes, and raise InputError if they can't be fitted. None is dropped.

        The arguments broadcast. Without `vol`, the middle of the bid and the ask is fitted.
        """
        given = {"expiry": expiry, "strike": strike, "forward": forward, "discount": discount}
        given |= {"weight": weight, "bid_vol": bid_vol, "ask_vol": ask_vol}
        columns = _columns(given if vol is None else given | {"vol": vol}, name)
        columns.setdefault("vol", (columns["bid_vol"] + columns["ask_vol"]) / 2)
        quotes = cls(**columns, name=name)
        quotes._check_values()
        quotes._check_expiries()
        return quotes

    def __len__(self) -> int:
        return self.expiry.size

    @property
    def expiries(self) -> Floats:
        """The distinct expiries, in rising order."""
        return np.unique(self.expiry)

    @property
    def moneyness(self) -> Floats:
        """log(strike / forward)."""
        return np.log(self.strike / self.forward)

    def by_expiry(self, column: Floats) -> Floats:
        """Return the value of a column at each expiry's quote that is nearest to the money."""
        order = np.lexsort((abs(self.moneyness), self.expiry))
        return column[order[np.unique(self.expiry[order], return_index=True)[1]]]

    def per_quote(self, values: Floats) -> Floats:
        """Return one value for each expiry, repeated for each of its quotes."""
        return values[np.searchsorted(self.expiries, self.expiry)]

    def _check_values(self) -> None:
        if np.isnan(self.vol).all():
            raise InputError(f"{self.name}: there are no vols; give vol, or bid_vol and ask_vol")
        if (typical := np.nanmedian(self.vol)) > MAX_TYPICAL_VOL:
            raise InputError(
                f"{self.name}: the median vol is {typical:g}, so the vols seem to be in per cent; "
                f"{_PERCENT}"
            )
        self._refuse(np.isnan(self.vol), "vol", "is missing; give one, or both a bid and an ask")
        for field, (low, high, remedy) in _RANGES.items():
            values = getattr(self, field)
            allowed = (low <= values) & (values <= high)
            if field in ("bid_vol", "ask_vol"):
                allowed |= np.isnan(values)
            self._refuse(~allowed, field, f"is not between {low:g} and {high:g}; {remedy}")
        self._refuse(self.bid_vol > self.ask_vol, "bid_vol", "is above the ask; drop the quote")

    def _check_expiries(self) -> None:
        if self.expiries.size > MAX_EXPIRIES:
            raise InputError(
                f"{self.name}: {self.expiries.size:,} expiries are past the limit of "
                f"{MAX_EXPIRIES:,}; give the options of one expiry the same time"
            )
        close = np.append(False, np.diff(self.expiries) < 1e-7)
        problem = "differs from another by rounding alone; write the two alike"
        self._refuse(np.isin(self.expiry, self.expiries[close]), "expiry", problem)
        for field in ("forward", "discount"):
            values = getattr(self, field)
            differs = abs(values / self.per_quote(self.by_expiry(values)) - 1) > 1e-8
            problem = f"differs from that of other quotes; give each expiry one {field}"
            self._refuse(differs, field, problem)
        far = abs(self.by_expiry(self.moneyness)) > np.log(10)
        problem = "and all others of its expiry are far from the forward; give both in one unit"
        self._refuse(np.isin(self.expiry, self.expiries[far]), "strike", problem)

    def _refuse(self, bad: Bools, field: str, problem: str) -> None:
        if not bad.any():
            return
        row, others = int(bad.argmax()), int(bad.sum()) - 1
        more = f" and {others:,} more" if others else ""
        raise InputError(
            f"{self.name}, quote {row + 1} (expiry {self.expiry[row]:g}, strike "
            f"{self.strike[row]:g}){more}: {field} = {getattr(self, field)[row]:.10g} {problem}"
        )


def _columns(given: dict[str, ArrayLike], name: str) -> dict[str, Floats]:
    """Return the arguments as flat arrays of one length."""
    arrays = {}
    for field, values in given.items():
        try:
            arrays[field] = np.asarray(values, float)
        except (TypeError, ValueError):
            raise InputError(f"{name}: {field} holds something other than numbers") from None
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        sizes = ", ".join(f"{key} has {each.size:,}" for key, each in arrays.items() if each.ndim)
        raise InputError(f"{name}: {sizes} values; give one of each for each quote") from None
    if not 0 < (count := int(np.prod(shape))) <= MAX_QUOTES:
        raise InputError(f"{name}: there are {count:,} quotes; give from 1 to {MAX_QUOTES:,}")
    return {field: np.broadcast_to(array, shape).flatten() for field, array in arrays.items()}
