"""Checking each expiry's forward against its own pairs of quotes, and against its neighbours."""

from datetime import timedelta

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.calibration.chains.chain import Chain
from lhdist.calibration.chains.parity import ENOUGH_PAIRS, Pairs

# How far a log forward may lie from what its neighbours imply: a share, and more for each year to
# the nearest of them. A forward that many pairs bear out may have dropped by a dividend, so it
# gets more room than one that rests on few.
_DOUBTFUL, _SOUND_BETWEEN, _SOUND_BEYOND = 0.003, 0.01, 0.06
_PER_YEAR_BETWEEN, _PER_YEAR_BEYOND, _PER_YEAR_OF_ANY_CARRY = 0.005, 0.015, 0.08
_LEAST_SPAN = 0.1  # the years between two forwards that give a rate of growth


def checked_forwards(
    chain: Chain,
    times: Floats,
    forwards: Floats,
    discounts: Floats,
    pairs: list[Pairs],
    is_by_parity: Bools,
) -> Floats:
    """Return the forwards, with a wrong one interpolated, or NaN if its expiry is to be dropped.

    A forward that the table itself gives is the user's word, so it gets only a warning.
    """
    agreeing = [each.agreeing(f, d) for each, f, d in zip(pairs, forwards, discounts, strict=True)]
    support = np.array([mask.sum() for mask in agreeing])
    fresh = np.array(
        [(m & ~np.asarray(p.is_stale)).sum() for m, p in zip(agreeing, pairs, strict=True)]
    )
    known = np.isfinite(forwards)
    sound = known & (~is_by_parity | (fresh >= ENOUGH_PAIRS))
    if not sound.any():
        sound = known & (support >= ENOUGH_PAIRS)
    checked, logs = forwards.copy(), np.log(forwards)

    def warn(i: int, problem: str) -> None:
        chain.messages.warn(
            f"the forward at {_named(times[i], chain)}, {forwards[i]:.6g}, {problem}"
        )

    while not chain.on_vix and (i := _worst_outlier(times, logs, sound)) is not None:
        sound[i] = known[i] = False
        expected = np.exp(_expected(times[i], times[sound], logs[sound])[0])
        problem = f"is far from the {expected:.6g} that the other expiries imply"
        if is_by_parity[i]:
            checked[i] = np.nan
            warn(i, f"{problem}, so its quotes are dropped. If it is right, give a column forward.")
        else:
            warn(i, f"{problem}. It is the table's own, so it is used. Check it.")

    for i in map(int, np.flatnonzero(known & ~sound)):
        rests = f"rests on {_pairs(int(support[i]), int(fresh[i]))} of a call and a put"
        if chain.on_vix or not sound.any():
            if support[i] < ENOUGH_PAIRS:
                warn(i, f"{rests}, and no other expiry can confirm it. Add strikes near the money.")
            continue
        expected, leeway = _expected(times[i], times[sound], logs[sound])
        if abs(logs[i] - expected) <= _DOUBTFUL + leeway:
            continue
        problem = f"{rests}, and the other expiries imply {np.exp(expected):.6g}"
        is_between = times[sound][0] < times[i] < times[sound][-1]
        checked[i] = np.exp(expected) if is_between else np.nan
        action = "It is replaced, and its pairs are" if is_between else "Its quotes are"
        warn(i, f"{problem}. {action} dropped. If it is right, give a column forward.")
    return checked


def _expected(time: float, times: Floats, logs: Floats) -> tuple[float, float]:
    """Return the log forward that others imply, and the room for an uneven rate of growth."""
    nearest = abs(times - time).argmin()
    gap = time - times[nearest]
    if times[0] < time < times[-1]:
        return float(np.interp(time, times, logs)), _PER_YEAR_BETWEEN * abs(gap)
    if np.ptp(times) < _LEAST_SPAN:
        return logs[nearest], _PER_YEAR_OF_ANY_CARRY * abs(gap)
    growth = (logs[-1] - logs[0]) / np.ptp(times)
    return logs[nearest] + growth * gap, _PER_YEAR_BEYOND * abs(gap)


def _worst_outlier(times: Floats, logs: Floats, sound: Bools) -> int | None:
    """Return the forward that lies furthest off, if any does.

    A dividend makes a step in the forwards, and a bad quote makes a spike. So one that has two
    neighbours is off only by how far it lies outside both.
    """
    index = np.flatnonzero(sound)
    if index.size < 3:
        return None
    t, x = times[index], logs[index]
    growth = np.median(np.diff(x) / np.diff(t)) if index.size > 3 else 0.0
    x = x - np.clip(growth, -0.2, 0.2) * t
    gaps = np.diff(t)
    outside = np.maximum(x[1:-1] - np.maximum(x[:-2], x[2:]), np.minimum(x[:-2], x[2:]) - x[1:-1])
    spikes = outside - _SOUND_BETWEEN - 2 * _PER_YEAR_BEYOND * np.minimum(gaps[:-1], gaps[1:])
    if spikes.max() > 0:
        return int(index[1 + spikes.argmax()])
    ends = abs(np.diff(x)[[0, -1]]) - _SOUND_BEYOND - _PER_YEAR_OF_ANY_CARRY * gaps[[0, -1]]
    is_lone = np.count_nonzero(ends > 0) == 1 or index.size > 3  # Else the growth is just fast.
    return int(index[[0, -1]][ends.argmax()]) if ends.max() > 0 and is_lone else None


def _pairs(support: int, fresh: int) -> str:
    stale = " stale" * bool(support and not fresh)
    return f"{support}{stale} pair" + "s" * (support != 1)


def _named(time: float, chain: Chain) -> str:
    if chain.valuation_date is None:
        return f"expiry {time:.4g}"
    days = round(365 * time)
    return f"{chain.valuation_date + timedelta(days)} ({days:,} days)"
