"""The days of a calibration: reading their quotes, and the fit of each, which is one Dask task."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np

from lhdist.arrays import Floats
from lhdist.calibration.chains.chain import Chain
from lhdist.calibration.chains.columns import CHAIN
from lhdist.calibration.chains.forwards import Fallback
from lhdist.calibration.chains.reader import Reading, read_chains
from lhdist.calibration.chains.selection import Filters, Selection, select_quotes
from lhdist.calibration.diagnostics import fit_warnings, misses_the_vix
from lhdist.calibration.fit import fit_quotes
from lhdist.calibration.kernels import FLOOR, JUMP_PARAMETERS, KERNELS
from lhdist.calibration.leverage import LeverageFit, Map, fit_leverage
from lhdist.calibration.result import Calibration, SmileFit
from lhdist.errors import InputError, RunError
from lhdist.job.fitted import Fitted
from lhdist.parsing.context import listed, suggestion
from lhdist.parsing.table import TableSource

_OF_ANY_KERNEL = ("rho", *JUMP_PARAMETERS, FLOOR)  # These mean the same under every kernel.
_FEW_INSIDE = 0.5


@dataclass(frozen=True, eq=False)
class Day:
    """The quotes to fit on one valuation date, and what came up in reading them."""

    valuation_date: date | None
    spot: float | None
    options: Selection
    vix: Selection | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def read_days(
    tables: Sequence[TableSource],
    vix_tables: Sequence[TableSource],
    reading: Reading,
    filters: Filters,
    fallback: Fallback,
) -> list[Day]:
    """Return the days that the tables hold, in order of date, each with any VIX quotes."""
    chains = _by_date(tables, "the DataFrame", reading)
    if len(chains) > 1 and fallback.spot is not None:
        raise InputError("one --spot can't serve several days; give the tables a column spot")
    only_date = next(iter(chains)) if len(chains) == 1 else None
    of_vix = replace(reading, where={}, expiry=None, on_vix=True, default_date=only_date)
    vix = _by_date(vix_tables, "the VIX DataFrame", of_vix)
    for name in reading.columns.unused[:1]:
        titles = listed(reading.columns.entries[name])
        if CHAIN.field(name) is None:
            raise InputError(f"columns: a chain has no {name}; {suggestion(name, CHAIN.columns)}")
        raise InputError(
            f"columns: {name} is to be read from {titles}, but no table has that title"
        )
    if list(chains) == [None] and len(vix) == 1:
        vix = dict(zip(chains, vix.values(), strict=True))
    if vix and (missing := [day for day in chains if day not in vix]):
        raise InputError(
            f"{chains[missing[0]].name}: the VIX quotes are dated {listed(vix)}, and these "
            f"{missing[0] or 'not at all'}. Give VIX quotes for each day, or pass --valuation-date"
        )
    return [_select(chain, vix.get(day), filters, fallback) for day, chain in chains.items()]


def _by_date(
    tables: Sequence[TableSource], frame_name: str, reading: Reading
) -> dict[date | None, Chain]:
    """Return the chain of each day. Several tables are several days, or several expiries of one."""
    chains: dict[date | None, Chain] = {}
    for number, table in enumerate(tables, 1):
        name = f"{frame_name} {number}" if len(tables) > 1 else frame_name
        name = os.fspath(table) if isinstance(table, str | os.PathLike) else name
        for chain in read_chains(table, name, reading):
            day = chain.valuation_date
            if day is None and len(tables) > 1:
                raise InputError(
                    f"{name}: of several tables, each needs a date, but this one has none. Give it "
                    "a column date, or a name such as spx-2027-01-15.csv. If they are all of one "
                    "day, pass --valuation-date"
                )
            chains[day] = chains[day].joined(chain) if day in chains else chain
    return {day: chains[day] for day in sorted(chains, key=str)}


def _select(chain: Chain, vix: Chain | None, filters: Filters, fallback: Fallback) -> Day:
    options, vix_options = select_quotes(chain, filters, fallback), None
    if chain.valuation_date is None:
        chain.messages.note("there is no date. To price a book with dates, pass --valuation-date.")
    if vix is not None:
        # VIX options are on futures, which no spot implies, and are discounted like the others.
        quotes = options.quotes
        rates = -np.log(quotes.by_expiry(quotes.discount)) / quotes.expiries
        discount = np.exp(-np.interp(vix.expiry, quotes.expiries, rates) * vix.expiry)
        discount = np.where(np.isnan(vix.discount), discount, vix.discount)
        vix_options = select_quotes(replace(vix, spot=None, discount=discount), filters, Fallback())
    messages = [each.messages for each in (chain, vix) if each]
    return Day(
        valuation_date=chain.valuation_date,
        spot=fallback.spot or chain.spot,
        options=options,
        vix=vix_options,
        notes=tuple(text for each in messages for text in each.notes),
        warnings=tuple(text for each in messages for text in each.warnings),
    )


@dataclass(frozen=True, eq=False)
class FittedDay:
    """A day with its fit. `kernel_rmse` is NaN for a kernel that was not, or can't be, fitted.

    The `calibration` is of the pure model, to which any `leverage` was then fitted.
    """

    day: Day
    calibration: Calibration
    kernel_rmse: dict[str, float]
    leverage: LeverageFit | None = None

    def with_leverage(self, map_tasks: Map) -> "FittedDay":
        """Return the day with a leverage function, and with its warnings of a poor fit."""
        pure, name = self.calibration, self.day.options.quotes.name
        leverage = fit_leverage(pure.model, pure.fit, map_tasks)
        outdated = {f"{name}: {text}" for text in fit_warnings(pure.fit)}
        warnings = [text for text in pure.warnings if text not in outdated]
        warnings += (f"{name}: {text}" for text in fit_warnings(leverage.fit))
        return replace(self, calibration=replace(pure, warnings=tuple(warnings)), leverage=leverage)

    @property
    def fit(self) -> SmileFit:
        """The vols of the job's model, with any leverage function."""
        return (self.leverage or self.calibration).fit

    @property
    def swap_vols(self) -> Floats:
        """The same model's vols of the variance swaps that the quotes replicate."""
        swaps, model = self.day.options.replication, self.calibration.model
        added = self.leverage.added_variance(swaps.expiry) if self.leverage else 0.0
        return np.sqrt(swaps.model_vol(model) ** 2 + added / swaps.expiry)

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes on reading the quotes, and one on what a leverage function could gain."""
        share, model = self.fit.inside_spread, self.calibration.model
        if share is None or share >= _FEW_INSIDE or self.leverage or not model.is_plain:
            return self.day.notes
        advice = (
            f"{self.day.options.quotes.name}: {share:.0%} of the model's vols lie between the bid "
            "and the ask. To price exotics in line with these quotes, pass --leverage."
        )
        return advice, *self.day.notes

    @property
    def job(self) -> dict[str, Any]:
        """The tables of the fitted job, as plain JSON."""
        tables, today = self.calibration.tables, self.day.valuation_date
        dated = {"valuation_date": today.isoformat()} if today else {}
        leverage = {"leverage": self.leverage.function.as_table()} if self.leverage else {}
        model = tables["model"] | leverage | {"fitted": self._fitted().as_table()}
        return tables | {"model": model, "market": dated | tables["market"]}

    def _fitted(self) -> Fitted:
        options, vix = self.day.options, self.calibration.vix
        matched = vix.quotes.expiries[-1].item() if vix and not misses_the_vix(vix) else None
        return Fitted(
            last_expiry=options.quotes.expiries[-1].item(),
            variance_swap_errors=_extremes(options.replication.errors(self.swap_vols)),
            vix_future_errors=_extremes(vix.future_errors) if vix else (),
            last_vix_expiry=matched,
            leverage_steps=self.leverage.steps if self.leverage else None,
        )


def _extremes(errors: Floats) -> tuple[float, ...]:
    known = errors[np.isfinite(errors)].round(4).tolist()
    return (min(known), max(known)) if known else ()


@dataclass(frozen=True)
class Fitter:
    """The arguments of `fit_quotes` that all days share. `compare` fits the other kernels too."""

    kernel: str
    fix: Mapping[str, float] = field(default_factory=dict)
    free: Sequence[str] = ()
    start: Mapping[str, Any] | None = None
    vix_weight: float | None = None
    compare: bool = True
    jumps: bool = False

    def __call__(self, day: Day) -> FittedDay:
        chosen = self._fit(day, self.kernel, self.fix, self.free)
        rmse = dict.fromkeys(KERNELS, np.nan) | {self.kernel: chosen.fit.rmse}
        shared = {name: value for name, value in self.fix.items() if name in _OF_ANY_KERNEL}
        for kernel in KERNELS if self.compare else ():
            if kernel != self.kernel:
                with suppress(InputError, RunError):  # it may need more quotes than there are
                    rmse[kernel] = self._fit(day, kernel, shared, ()).fit.rmse
        return FittedDay(day, chosen, rmse)

    def _fit(
        self, day: Day, kernel: str, fix: Mapping[str, float], free: Sequence[str]
    ) -> Calibration:
        needs_vix = kernel == self.kernel or self.jumps or bool(self.vix_weight)
        return fit_quotes(
            day.options.quotes,
            kernel,
            fix=fix,
            free=free,
            start=self.start,
            spot=day.spot,
            vix=day.vix.quotes if day.vix and needs_vix else None,
            vix_weight=self.vix_weight,
            jumps=self.jumps,
        )
