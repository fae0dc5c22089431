"""The causes of a book's change in value between two days.

The first day's book is moved to the second in stages, and each cause is the difference that its
stage makes. So the causes add up to the whole. The vol is moved by scaling the first model's paths,
which needs nothing of the second model but its at-the-money vols.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from lhdist.arrays import Floats
from lhdist.engine.book_columns import with_own_columns
from lhdist.engine.driver import Progress
from lhdist.engine.greeks import curve_horizon
from lhdist.engine.results import MONEY, column, instrument_table
from lhdist.engine.resume import describe_job
from lhdist.errors import InputError
from lhdist.instruments.registry import payoff_class
from lhdist.instruments.terms import Instrument, is_future
from lhdist.job.spec import Job
from lhdist.parsing.context import listed
from lhdist.risk.driver import RiskRun
from lhdist.risk.groups import Grouping, chosen_column, text_columns
from lhdist.risk.passage import Passage
from lhdist.risk.paths import VolScaling
from lhdist.risk.prediction import predicted_changes
from lhdist.risk.revaluation import State
from lhdist.risk.scenarios import check_book, unused_target_warnings
from lhdist.risk.states import Valuer
from lhdist.risk.vol_shifts import AtmVols, implied_vols, tenors_for
from lhdist.runtime.connect import ClusterSpec

KIND = "explain"

_STAGES = {
    "time": "the passage of time, with the spot unmoved",
    "spot": "the spot's move, and what fixed on the way",
    "rates": "the rates and the dividends",
    "vol": "the at-the-money vols",
    "model": "the model's other parameters",
    "trades": "new, amended and ended trades",
}
_LAST = len(_STAGES)
_DIFFERENCES = {
    "value_before": (0, None),
    **{name: (number + 1, number) for number, name in enumerate(_STAGES)},
    "pnl": (_LAST, 0),
    "value_after": (_LAST, None),
}
_MEANINGS = _STAGES | {
    "value_before": "value on the first day",
    "value_after": "value on the second day",
    "cash_paid": "value that left as cash, which is negative if the holder received it",
    "change": "change in value, which is the sum of cash_paid and the causes",
    "pnl": "change in value plus the cash received",
}
_UNSCALED = (
    "{}: the vols of {} can't be shifted alone, so vol is 0, and model includes their "
    "effect. Use predicted_vol as an estimate of it."
)

Pair = tuple[int | None, int | None]
"""A trade's row in each day's book, or None."""


def explain(
    before: Job, after: Job, by: str | None, where: ClusterSpec, progress: Progress | None
) -> xr.Dataset:
    """Return each trade's change in value by cause. The first job gives the seed and the paths."""
    check_book(before, KIND)
    check_book(replace(after, instruments=before.instruments), KIND)
    passage = _passage(before, after)
    aged = [passage.aged(each) for each in before.instruments]
    pairs = _pairs(before.instruments, after.instruments, passage.years)
    old = [None if row is None else before.instruments[row] for row, _ in pairs]
    new = [None if row is None else after.instruments[row] for _, row in pairs]
    columns = _merged_columns(pairs, before, after)
    grouping = Grouping.of(name := chosen_column(by, columns), columns[name]) if by else None

    atm = AtmVols(before, np.array(list(tenors_for(curve_horizon(before)).values())))
    shifts = implied_vols(after.model.build(), atm.times) - atm.vols
    is_scaled = shifts.any() and not atm.obstacle
    scaling = atm.shifted(tuple(shifts.tolist())).scaling if is_scaled else None
    states = _states(before, after, passage, old, new, scaling)
    groups = list(grouping.rows.values()) if grouping else []
    run = RiskRun([before, after], states, list(_DIFFERENCES.values()), groups)
    moments = run.compute(where, progress)
    means, errors = (
        dict(zip(_DIFFERENCES, each, strict=True)) for each in (run.means(moments), moments.stderr)
    )
    cash = run.with_totals(states[_LAST].cash)
    means |= {"cash_paid": 0.0 - cash, "change": means["pnl"] - cash}
    means["value_after"] = means["value_after"] - cash
    errors |= {"cash_paid": np.zeros(cash.size), "change": errors["pnl"]}
    names = ("value_before", "value_after", "cash_paid", *_STAGES, "change", "pnl")
    series = {n + s: each[n] for n in names for s, each in (("", means), ("_stderr", errors))}

    predicted, on_greeks = predicted_changes(before, after, passage, (atm.times, shifts), where)
    for name, values in predicted.items():
        series[name] = run.with_totals(np.pad(values, (0, len(pairs) - values.size)))
    series["unexplained"] = series["pnl"] - series["trades"] - series["predicted"]

    book = [first or second for first, second in zip(old, new, strict=True)]
    result = _tabulated(series, list(filter(None, book)), grouping)
    result["note"] = column(_notes(pairs, aged, after.instruments), "what became of the trade")
    warnings = [
        *run.warnings,
        *unused_target_warnings(before, KIND),
        *_amendment_warnings(result),
        *_missing_close_warnings(filter(None, old), passage, after),
        *([_UNSCALED.format(before.name, atm.obstacle)] if atm.obstacle else []),
        *on_greeks,
    ]
    diagnostics = {"days": round(365 * passage.years), "paths": moments.paths, "warnings": warnings}
    attrs = {"kind": KIND, "job": before.resolved(), "second_job": after.resolved()}
    attrs["versions"] = describe_job(before, KIND)["versions"]
    del columns["type"]
    result = with_own_columns(result, {name: tuple(each) for name, each in columns.items()})
    return result.assign_attrs(attrs, diagnostics=diagnostics | {"seed": before.simulation.seed})


def _passage(before: Job, after: Job) -> Passage:
    """Return the days between two jobs, with the closes that the second one's history has."""
    first, second = before.market.valuation_date, after.market.valuation_date
    if first is None and second is None:
        return Passage(0.0, before.market.spot, after.market.spot)
    if first is None or second is None:
        name = (before if first is None else after).name
        raise InputError(f"{name} has no market.valuation_date, and the other job has. Set it.")
    if second < first:
        raise InputError(
            f"{after.name} is dated {second}, which is before the {first} of {before.name}. Give "
            "the earlier job first."
        )
    history = after.market.history
    quotes = zip(history.dates, history.closes, strict=True) if history else ()
    closes = tuple(
        ((day - first).days / 365, close) for day, close in quotes if first < day < second
    )
    return Passage((second - first).days / 365, before.market.spot, after.market.spot, closes)


def _states(
    before: Job,
    after: Job,
    passage: Passage,
    old: Sequence[Instrument | None],
    new: Sequence[Instrument | None],
    scaling: VolScaling | None,
) -> list[State]:
    """Return the first day's state, and the state after each of the `_STAGES`."""
    first, second = Valuer(before), Valuer(after, 1)
    today, later = before.market.build(), after.market.build()
    none = Passage(0.0, today.spot, today.spot)
    still = replace(none, years=passage.years)
    states = [first.state(old, today, each, each.market(today)) for each in (none, still)]
    states.append(
        first.state(old, today, passage, replace(passage.market(today), close=later.spot))
    )
    states.append(first.state(old, today, passage, later))
    states.append(replace(first.state(old, today, passage, later, scaling), anchor=3))
    states.append(replace(second.state(old, today, passage, later), anchor=5))
    last, cash = second.state(new, later, none, later), states[-1].cash
    return [*states, replace(last, cash=cash, known=last.known + cash, anchor=6)]


def _pairs(old: Sequence[Instrument], new: Sequence[Instrument], years: float) -> list[Pair]:
    """Pair rows that have the same id, type, strike and expiry, and then just an id and type."""

    def whole(terms: Instrument, ahead: float) -> Hashable:
        expiry = (terms.expiry - ahead) * payoff_class(terms).expires
        return terms.id, terms.type, terms.strike, round(365 * expiry, 3)

    def named(terms: Instrument, ahead: float) -> Hashable:
        return terms.id, terms.type, terms.strike if terms.id == terms.type else None

    matched: dict[int, int] = {}
    keys: tuple[Callable[[Instrument, float], Hashable], ...] = (whole, named)
    for key in keys:
        free: dict[Hashable, deque[int]] = defaultdict(deque)
        taken = set(matched.values())
        for row, terms in enumerate(new):
            if row not in taken:
                free[key(terms, 0.0)].append(row)
        for row, terms in enumerate(old):
            if row not in matched and (rows := free[key(terms, years)]):
                matched[row] = rows.popleft()
    added = sorted(set(range(len(new))).difference(matched.values()))
    return [*((row, matched.get(row)) for row in range(len(old))), *((None, row) for row in added)]


def _merged_columns(pairs: Sequence[Pair], before: Job, after: Job) -> dict[str, Sequence[str]]:
    """Return the text columns of both books. The second day's value comes first."""
    first, second = text_columns(before), text_columns(after)

    def cell(columns: dict[str, Sequence[str]], name: str, row: int | None) -> str:
        return columns[name][row] if name in columns and row is not None else ""

    return {
        name: [cell(second, name, new) or cell(first, name, old) for old, new in pairs]
        for name in first | second
    }


def _notes(
    pairs: Sequence[Pair], aged: Sequence[Instrument | None], new: Sequence[Instrument]
) -> np.ndarray:
    def essence(terms: Instrument) -> Instrument:
        start = terms.start if is_future(terms.start or 0.0) else None
        bare = replace(terms, quantity=1.0, closes=(), start=start)
        return bare.with_times(lambda time: round(365 * time, 3))

    def note(first: int | None, second: int | None) -> str:
        if first is None:
            return "new"
        if (terms := aged[first]) is None:
            return "expired"
        if second is None:
            return "ended"
        if essence(terms) != essence(new[second]):
            return "amended"
        return "" if terms.quantity == new[second].quantity else "quantity changed"

    return np.array([note(*pair) for pair in pairs], object)


def _tabulated(
    series: dict[str, Floats], book: Sequence[Instrument], grouping: Grouping | None
) -> xr.Dataset:
    """Split each series into those of the rows, of any groups and of the whole book."""
    result, rows = instrument_table(book), len(book)
    if grouping:
        result.coords["group"] = grouping.labels
    table = {}
    for name, values in series.items():
        attrs = {"long_name": _MEANINGS.get(name, name.replace("_", " ")), "units": MONEY}
        table[name] = xr.Variable("instrument", values[:rows], attrs)
        table[f"total_{name}"] = xr.Variable((), values[-1], attrs)
        if grouping:
            table[f"group_{name}"] = xr.Variable("group", values[rows:-1], attrs)
    return result.assign(table)


def _amendment_warnings(result: xr.Dataset) -> list[str]:
    amended = result["id"].data[result["note"].data == "amended"]
    warning = (
        f"the terms of {listed(amended)} differ between the days, which counts under trades. If "
        "they should not, give both jobs a valuation date, and each trade its start and expiry as "
        "dates."
    )
    return [warning] if amended.size else []


def _missing_close_warnings(book: Iterable[Instrument], passage: Passage, after: Job) -> list[str]:
    """Warn of the trades that fixed between the two days on a close or a VIX that isn't known."""
    known = {round(365 * time) for time, _ in passage.closes}
    days = set(range(1, round(365 * passage.years))) - known
    on_spot, on_vix = [], []
    for terms in book:
        payoff = payoff_class(terms)
        if payoff.on_vix and is_future(terms.expiry) and is_future(passage.years - terms.expiry):
            on_vix.append(terms.id)
        elif not payoff.on_vix and any(
            round(365 * t) in days for t in payoff.spot_times(terms, ())
        ):
            on_spot.append(terms.id)
    warnings = {
        f"{listed(on_spot)} fixed between the two days, and the next known close stands in for "
        f"that day's. Add the close to market.history in {after.name}.": on_spot,
        f"{listed(on_vix)} settled on a VIX that isn't known, and the second day's stands in for "
        "it. Take the cash from the settlement.": on_vix,
    }
    return [text for text, trades in warnings.items() if trades]
