"""Values that are allowed, but are more likely a slip of units than meant."""

from collections.abc import Iterator, Sequence

from lhdist.instruments.terms import Instrument
from lhdist.job.curves import Quotes
from lhdist.job.market import MarketSpec
from lhdist.job.model import ModelSpec
from lhdist.job.simulation import SimulationSpec
from lhdist.job.sweep import Sweep

_VARIANCE = (4.0, "is very high for a variance; a vol of 20% is a variance of 0.04")
_VOL = (2.0, "is very high for a vol; write 20 percent as 0.2 or 20%")
_RATE = (0.5, "is very large for a rate; write 5 percent as 0.05 or 5%")


def setting_doubts(model: ModelSpec, market: MarketSpec, sweep: Sweep) -> Iterator[str]:
    curve = model.forward_variance
    for key, value, (threshold, doubt) in (
        ("model.v0", model.v0, _VARIANCE),
        ("model.theta", model.theta, _VARIANCE),
        ("model.forward_variance", curve, _VOL if curve and curve.column == "vol" else _VARIANCE),
        ("market.rate", market.rate, _RATE),
        ("market.dividend", market.dividend, _RATE),
    ):
        values = value.values if isinstance(value, Quotes) else sweep.get(key, (value or 0.0,))
        if abs(largest := max(values, key=abs)) >= threshold:
            yield f"{key}: {largest:g} {doubt}"


def grid_doubts(simulation: SimulationSpec, horizon: float) -> Iterator[str]:
    """A count, such as 52, given where a length of time is meant."""
    remedy = 'years is longer than the whole simulation; for 12 a year, write "1/12"'
    if isinstance(simulation.step, float) and simulation.step > max(horizon, 10):
        yield f"simulation.step: {simulation.step:g} {remedy}"
    if isinstance(simulation.observe, float) and simulation.observe > horizon:
        yield f"simulation.observe: a spacing of {simulation.observe:g} {remedy}"


def instrument_doubts(instruments: Sequence[Instrument], spots: Sequence[float]) -> Iterator[str]:
    """Each kind of doubt once, with the first instrument that raises it."""
    low, high = min(spots), max(spots)
    raised: dict[str, list[tuple[int, str]]] = {}
    for i, instrument in enumerate(instruments):
        if doubt := _strike_doubt(instrument, low, high):
            raised.setdefault(doubt, []).append((i, f"strike {instrument.strike:g}"))
        if _has_crossed(instrument, low, high):
            doubt = "is already crossed by the spot; check its direction and market.spot"
            raised.setdefault(doubt, []).append((i, f"barrier {instrument.barrier:g}"))
    for doubt, ((i, term), *others) in raised.items():
        more = f" and {len(others):,} more" if others else ""
        yield f"instrument {i + 1} ({instruments[i].id}){more}: the {term} {doubt}"


def _strike_doubt(instrument: Instrument, low: float, high: float) -> str | None:
    kind, strike = instrument.type, instrument.strike
    if strike is None:
        return None
    if kind.startswith("vix"):
        return "is below 1; VIX strikes are in points: 20, not 0.2" if strike < 1 else None
    if kind.startswith(("variance", "volatility")):
        return "is above 3; a vol of 20% is 0.2, and its variance 0.04" if strike > 3 else None
    if kind.startswith("forward_start"):
        return "is above 5; it is a fraction of the spot at the start" if strike > 5 else None
    if not low / 50 <= strike <= high * 20:
        return "is very far from the spot; check market.spot, and give strikes in its units"
    return None


def _has_crossed(instrument: Instrument, low: float, high: float) -> bool:
    if instrument.barrier is None:
        return False
    return high >= instrument.barrier if instrument.direction == "up" else low <= instrument.barrier
