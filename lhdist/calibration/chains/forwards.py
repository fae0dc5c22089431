"""Each expiry's forward and discount factor: from the table, by parity, or from the user."""

from dataclasses import dataclass

import numpy as np

from lhdist.arrays import Bools, Floats
from lhdist.calibration.chains.chain import Chain
from lhdist.calibration.chains.neighbours import checked_forwards
from lhdist.calibration.chains.parity import Pairs
from lhdist.errors import InputError

_RATE_ERROR = 0.002  # the largest standard error of a rate that one expiry's parity may give
_POOLED_RATE_ERROR = 0.01  # and of one rate from all expiries together
_SAME_VALUE = 0.005  # the share by which the rows of an expiry may differ from their median


@dataclass(frozen=True)
class Fallback:
    """The user's spot, and continuous rates, for what the quotes don't determine."""

    spot: float | None = None
    rate: float | None = None
    dividend: float | None = None


def forwards_and_discounts(
    chain: Chain, rows: Bools, fallback: Fallback
) -> tuple[Floats, Floats, Bools]:
    """Return each option's forward and discount factor, or NaN outside `rows` or if unknown.

    With them comes whether the option is stale: one of those that gave a forward that was refused.
    """
    times = np.unique(chain.expiry[rows])
    groups = [rows & (chain.expiry == time) for time in times]
    pairs = [Pairs.of(chain, group) for group in groups]

    def own(field: str) -> Floats:
        return np.array([_common_value(chain, field, group) for group in groups])

    discounts = np.exp(-_rates(chain, times, own("discount"), pairs, fallback.rate) * times)
    by_parity = np.array([each.forward(d) for each, d in zip(pairs, discounts, strict=True)])
    sources = {"the table": own("forward"), "put-call parity": by_parity}
    if chain.vendor_forwards:
        sources = dict(reversed(sources.items()))
    forwards = np.full(times.size, np.nan)
    found, is_by_parity = [], np.zeros(times.size, bool)
    for source, values in sources.items():
        if (new := np.isnan(forwards) & (values > 0)).any():
            forwards[new], is_by_parity[new] = values[new], values is by_parity
            found.append(f"{source} at {_expiries(new)}")
    if found:
        chain.messages.note(f"the forwards are from {', and from '.join(found)}.")
    checked = checked_forwards(chain, times, forwards, discounts, pairs, is_by_parity)
    is_refused = np.isfinite(forwards) & (checked != forwards)
    if np.isnan(forwards).any():
        forwards = _from_spot(chain, times, forwards, discounts, own("dividend"), fallback)
    elif fallback.dividend is not None:
        chain.messages.note("--dividend is not used, since the quotes give every forward.")

    forwards[is_refused] = checked[is_refused]
    is_stale = np.zeros(rows.size, bool)
    for i in np.flatnonzero(is_refused):
        wrong = pairs[i].strike[~pairs[i].agreeing(forwards[i], discounts[i])]
        is_stale |= groups[i] & (np.isin(chain.strike, wrong) | np.isnan(forwards[i]))
    per_option = np.full((2, rows.size), np.nan)
    per_option[:, rows] = np.array([forwards, discounts])[:, times.searchsorted(chain.expiry[rows])]
    return per_option[0], per_option[1], is_stale


def _common_value(chain: Chain, field: str, group: Bools) -> float:
    """Return the value that the rows of one expiry share, or NaN if they have none."""
    values = getattr(chain, field)[group]
    values = values[np.isfinite(values)]
    if not values.size:
        return np.nan
    middle = float(np.median(values))
    if abs(values - middle).max() > _SAME_VALUE * (1 if field == "dividend" else middle):
        raise InputError(
            f"{chain.name}: at expiry {chain.expiry[group][0]:.4g}, the {field} runs from "
            f"{values.min():g} to {values.max():g}; give each expiry one {field}"
        )
    return middle


def _rates(
    chain: Chain, times: Floats, discounts: Floats, pairs: list[Pairs], given: float | None
) -> Floats:
    """Return each expiry's zero rate, interpolating those that are not known well."""
    slopes, slope_errors = np.array([each.discount() for each in pairs]).T
    by_parity, errors = -np.log(slopes) / times, slope_errors / slopes / times
    rates = -np.log(discounts) / times
    reliable = np.isnan(rates) & (errors <= _RATE_ERROR)
    rates[reliable] = by_parity[reliable]
    known, say = np.isfinite(rates), chain.messages
    if reliable.any():
        rest = "" if known.all() else ", and are interpolated at the others"
        say.note(f"the rates are from put-call parity at {_expiries(reliable)}{rest}.")
    if known.any():
        if given is not None:
            say.note("--rate is not used, since the quotes give the rates.")
        return np.interp(times, times[known], rates[known])
    if given is not None:
        return np.full(times.size, given)

    precisions = np.nan_to_num(errors**-2.0)
    if precisions.sum() >= _POOLED_RATE_ERROR**-2:
        rate = np.nansum(precisions * by_parity) / precisions.sum()
        say.note(
            f"put-call parity gives only a rough rate, {rate:.2%} ± {precisions.sum() ** -0.5:.2%}"
            ". For a better one, pass --rate."
        )
        return np.full(times.size, rate)
    tell = say.note if chain.in_vols else say.warn  # only the vols of prices depend on the rate
    tell("the quotes give no interest rate, so it is 0 and nothing is discounted. Pass --rate.")
    return np.zeros(times.size)


def _from_spot(
    chain: Chain,
    times: Floats,
    forwards: Floats,
    discounts: Floats,
    dividends: Floats,
    fallback: Fallback,
) -> Floats:
    """Fill in the missing forwards from the spot, unless that would contradict the others."""
    missing, spot = np.isnan(forwards), fallback.spot or chain.spot
    if spot is None and missing.all():
        raise InputError(
            f"{chain.name}: there are no forwards, and no calls and puts with bids at the same "
            "strike to infer them from. Add a column forward or, for options on the spot, pass "
            "--spot, --rate and --dividend"
        )
    if fallback.dividend is not None:
        dividends = np.where(np.isnan(dividends), fallback.dividend, dividends)
    if missing.all() and np.isnan(dividends).all():
        tell = chain.messages.warn if fallback.rate is None else chain.messages.note
        tell("the forwards assume a dividend yield of 0. For another, pass --dividend.")
        dividends = np.zeros(times.size)
    forwards = np.where(
        missing, (spot or np.nan) * np.exp(-dividends * times) / discounts, forwards
    )
    if (filled := missing & np.isfinite(forwards)).any():
        chain.messages.note(f"the forwards are from the spot of {spot:g} at {_expiries(filled)}.")
    if (left := np.isnan(forwards)).any():
        chain.messages.warn(
            f"there is no forward at {_expiries(left)}, the first at {times[left][0]:.4g} years, "
            "so those quotes are dropped. To keep them, add their forwards, or pass --spot and "
            "--dividend."
        )
    return forwards


def _expiries(which: Bools) -> str:
    return "1 expiry" if which.sum() == 1 else f"{which.sum():,} expiries"
