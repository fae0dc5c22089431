"""A book's profit and loss in each scenario."""

import hashlib
from collections.abc import Sequence
from dataclasses import astuple
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from lhdist.arrays import Floats
from lhdist.engine.book_columns import with_own_columns
from lhdist.engine.greeks import curve_horizon
from lhdist.engine.results import MONEY, instrument_table, with_expiry_dates
from lhdist.engine.resume import describe_job
from lhdist.errors import InputError
from lhdist.job.spec import Job
from lhdist.limits import MAX_SCENARIO_VALUES
from lhdist.model.shock import Shock
from lhdist.parsing.context import display, listed
from lhdist.parsing.dates import length_in
from lhdist.risk.driver import RiskRun
from lhdist.risk.groups import Grouping, text_columns
from lhdist.risk.moments import Moments
from lhdist.risk.passage import Passage
from lhdist.risk.revaluation import State
from lhdist.risk.shocks import MOVES, Scenario
from lhdist.risk.states import Valuer
from lhdist.risk.value_at_risk import risk_measures, tail_count
from lhdist.risk.vol_shifts import AtmVols, VolShift, tenors_for

KIND = "scenarios"


def check_book(job: Job, command: str) -> None:
    """Refuse a job that has no single book and market."""
    if job.sweep:
        raise InputError(
            f"{job.name} has a [sweep], and {command} needs one model. Remove it, or choose a "
            f"value for each of its keys, as with --set {next(iter(job.sweep))}=VALUE."
        )
    if not job.instruments:
        raise InputError(f"{job.name} has no instruments. Add a book, as with --set book=FILE.")


def unused_target_warnings(job: Job, command: str) -> list[str]:
    if not (job.simulation.has_tolerance or job.simulation.target_stderr):
        return []
    return [
        f"{job.name}: {command} takes no tolerance or target error, and simulates "
        f"{job.simulation.paths:,} paths. For smaller errors, raise simulation.paths."
    ]


class ScenarioSet:
    """The scenarios of a job that has its seed. Totals are kept by each column of its book."""

    def __init__(
        self, job: Job, scenarios: Sequence[Scenario], warnings: Sequence[str] = ()
    ) -> None:
        check_book(job, KIND)
        if (count := len(scenarios) * len(job.instruments)) > MAX_SCENARIO_VALUES:
            raise InputError(
                f"{len(scenarios):,} scenarios of {len(job.instruments):,} trades make {count:,} "
                f"values, and the limit is {MAX_SCENARIO_VALUES:,}. Split either of them."
            )
        self.job, self._scenarios, self._on_input = job, scenarios, warnings
        self._groupings = [Grouping.of(*each) for each in text_columns(job).items()]
        self._quoted = {tenor: length_in(tenor) or 0.0 for tenor, _ in scenarios[0].vols}
        self._tenors = tenors_for(curve_horizon(job), self._quoted.items())
        self._states = [self._state(each) for each in (Scenario(), *scenarios)]
        differences = [(0, None), *((number, 0) for number in range(1, len(self._states)))]
        groups = [rows for each in self._groupings for rows in each.rows.values() if rows.size > 1]
        self.run = RiskRun([job], self._states, differences, groups)

    def describe(self) -> dict[str, Any]:
        """Return the attributes of a store. The digests say which runs may continue it."""
        groups = [[rows.tolist() for rows in each.rows.values()] for each in self._groupings]
        shocks = [astuple(each) for each in self._scenarios]
        digests = {"shocks": shocks, "groups": groups, "steps": self.run.plans[0].grid.to_steps()}
        return describe_job(self.job, KIND) | {
            "digests": {k: hashlib.sha256(repr(v).encode()).hexdigest() for k, v in digests.items()}
        }

    def result(self, moments: Moments, level: float | None, by: str | None) -> xr.Dataset:
        """Return the profits, with the value at risk at a `level` and the totals `by` a column."""
        job, rows = self.job, len(self.job.instruments)
        means, errors = self.run.means(moments), moments.stderr
        table = _estimates("", "instrument", means[:, :rows], errors[:, :rows])
        table |= _estimates("total_", None, means[:, -1], errors[:, -1])
        cash = np.array([state.cash for state in self._states[1:]])
        meaning = {"long_name": "cash received in the scenario, which the profit includes"}
        table["cash"] = xr.Variable(("scenario", "instrument"), cash, meaning)
        labels, parts = self._labels(), {"": ("instrument", means[1:, :rows])}
        if by:
            grouping, columns = self._columns_of(by)
            table |= _estimates("group_", "group", means[:, columns], errors[:, columns])
            labels["group"], parts["group_"] = grouping.labels, ("group", means[1:, columns])
        if level:
            table |= risk_measures(level, means[1:, -1], moments.total_noise[1:], parts)
        if any(each.moves_vol for each in self._scenarios):
            table |= self._vol_table()
            labels["tenor"] = xr.Variable("tenor", np.array(list(self._tenors), object))
        result = xr.Dataset(table, {**instrument_table(job.instruments).coords, **labels})
        diagnostics = {
            "scenarios": len(self._scenarios),
            "paths": moments.paths,
            "steps": self.run.plans[0].grid.size,
            "seed": job.simulation.seed,
            "cpu_seconds": moments.seconds,
            "warnings": self._warnings(level),
        }
        attrs = {key: value for key, value in describe_job(job, KIND).items() if key != "recipe"}
        result = with_own_columns(with_expiry_dates(result, job), job.own_columns)
        return result.assign_attrs(attrs, status="complete", diagnostics=diagnostics)

    def _state(self, scenario: Scenario) -> State:
        job, today = self.job, self.job.market.build()
        passage = Passage(scenario.days / 365, today.spot, today.spot * (1 + scenario.spot))
        market = Shock(rate=scenario.rate, dividend=scenario.dividend).market(passage.market(today))
        if market.forward(self._last_expiry - passage.years) <= 0:
            raise InputError(
                f"scenario {display(scenario.id)}: the cash dividends would be worth more than "
                f"the spot of {market.spot:.6g}, which leaves no forward. Use a smaller fall."
            )
        shift = self._vol_shift(scenario)
        scaling = shift.scaling if shift else None
        return Valuer(job).state(job.instruments, today, passage, market, scaling)

    @cached_property
    def _last_expiry(self) -> float:
        return max(each.expiry for each in self.job.instruments)

    @cached_property
    def _atm(self) -> AtmVols:
        atm = AtmVols(self.job, np.array(list(self._tenors.values())))
        if atm.obstacle:
            raise InputError(
                f"{self.job.name}: a vol shift can't be applied to {atm.obstacle}. Use another "
                "model, or leave the vols out of the scenarios."
            )
        return atm

    def _vol_shift(self, scenario: Scenario) -> VolShift | None:
        return self._atm.shifted(self._asked(scenario)) if scenario.moves_vol else None

    def _asked(self, scenario: Scenario) -> tuple[float, ...]:
        """Return the shift that a scenario asks for at each tenor."""
        quotes = {self._quoted[tenor]: scenario.vol + shift for tenor, shift in scenario.vols}
        return self._atm.between(quotes) if quotes else (scenario.vol,) * len(self._tenors)

    def _vol_table(self) -> dict[str, xr.Variable]:
        shifts, zeros = map(self._vol_shift, self._scenarios), np.zeros(len(self._tenors))
        applied = np.array([shift.applied if shift else zeros for shift in shifts])
        meaning = {"long_name": "shift that was applied to the at-the-money vol"}
        return {
            "atm_vol": xr.Variable("tenor", self._atm.vols, {"long_name": "vol before any shift"}),
            "vol_shift": xr.Variable(("scenario", "tenor"), applied, meaning),
        }

    def _labels(self) -> dict[str, xr.Variable]:
        scenarios = self._scenarios
        moves = {name: [getattr(each, name) for each in scenarios] for name in MOVES}
        for tenor in self._quoted:
            moves[f"vol_{tenor}"] = [dict(each.vols)[tenor] for each in scenarios]
        ids = {"scenario": np.array([each.id for each in scenarios], object)}
        return {name: xr.Variable("scenario", values) for name, values in (ids | moves).items()}

    def _columns_of(self, by: str) -> tuple[Grouping, list[int]]:
        """Return a grouping, and each group's series. A lone row's is that row's own."""
        series, found = len(self.job.instruments), {}
        for grouping in self._groupings:
            columns = []
            for rows in grouping.rows.values():
                columns.append(series if rows.size > 1 else int(rows[0]))
                series += rows.size > 1
            found[grouping.name] = grouping, columns
        return found[by]

    def _warnings(self, level: float | None) -> list[str]:
        warnings = [*self._on_input, *self.run.warnings, *unused_target_warnings(self.job, KIND)]
        floored = [
            (each.id, list(self._tenors)[int(shift.is_floored.argmax())])
            for each in self._scenarios
            if (shift := self._vol_shift(each)) and shift.is_floored.any()
        ]
        if floored:
            warnings.append(
                f"in {listed(name for name, _ in floored)}, the vol shift would make the total "
                f"variance fall with time, first at {floored[0][1]}, so it is floored. See "
                "vol_shift for what was applied."
            )
        if level and tail_count(level, count := len(self._scenarios)) < 1:
            warnings.append(
                f"a level of {100 * level:g}% needs at least {1 / (1 - level):,.0f} scenarios. "
                f"With {count:,}, both measures are just the worst loss."
            )
        return warnings


def _estimates(prefix: str, dim: str | None, means: Floats, errors: Floats) -> dict[str, Any]:
    """Return the base's value and each scenario's profit, from the differences in that order."""
    dims, table = (dim,) if dim else (), {}
    measures: dict[str, Any] = {
        "pnl": (slice(1, None), ("scenario", *dims), "profit and loss from the base"),
        "value": (0, dims, "value before any shock"),
    }
    for name, (index, along, meaning) in measures.items():
        for suffix, values, text in (
            ("", means, ""),
            ("_stderr", errors, "standard error of the "),
        ):
            attrs = {"long_name": text + meaning, "units": MONEY}
            table[prefix + name + suffix] = xr.Variable(along, values[index], attrs)
    return table
