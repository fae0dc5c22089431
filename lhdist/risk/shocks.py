"""The scenarios that a user asks for: a grid, a table of shocks, or the moves in a history."""

import itertools
import logging
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from typing import Any

import numpy as np

from lhdist.errors import InputError
from lhdist.job.history import CLOSE_NAMES, DATE_NAMES, OTHER_COLUMNS
from lhdist.job.tables import NOTES
from lhdist.limits import MAX_AMOUNT, MAX_SHOCKS, MAX_VOL, MAX_YEARS
from lhdist.parsing.columns import Column, TableSchema, plain_title
from lhdist.parsing.context import ParseContext, Row, display, listed
from lhdist.parsing.dates import length_in, parse_date
from lhdist.parsing.scoped import Scoped
from lhdist.parsing.table import TableSource, is_table, open_table, read_rows, table_name
from lhdist.parsing.values import Percent, Range, is_list, parse_number

MOVES = ("spot", "vol", "rate", "dividend", "days")

_TENOR_TITLE = re.compile(r"(?:atm)?(?:vol|iv)(\d+[dwmy])|(\d+[dwmy])(?:atm)?(?:vol|iv)")
_OWN_KEYS = "columns.shocks."
_USUAL_TENORS = ("1W", "2W", "1M", "2M", "3M", "6M", "9M", "1Y", "2Y", "5Y")
_LARGEST_BARE = {"spot": 1.0, "vol": 1.0, "rate": 0.25, "dividend": 0.25}
_LONGEST_GAP = 7  # days, in a daily history
_RANGES = {
    "spot": Range(-1, 100, above=True, hint="it is a relative move, such as -5%"),
    "vol": Range(-MAX_VOL, MAX_VOL),
    "rate": Range(-1, 1),
    "dividend": Range(-1, 1),
    "days": Range(0, 365 * MAX_YEARS, hint="these are calendar days"),
}
_SHOCKS = {
    "id": Column("label", ("scenario", "scenario_id", "name", "date")),
    "spot": Column("number", ("spot_move", "spot_shock", "spot_return")),
    "vol": Column("number", ("vol_shift", "vol_shock", "volatility")),
    "rate": Column("number", ("rates", "rate_shift")),
    "dividend": Column("number", ("dividends", "dividend_shift")),
    "days": Column("number"),
}
_HISTORY = {
    "date": Column("day", DATE_NAMES),
    "close": Column("number", CLOSE_NAMES),
    "vol": Column("number", ("atm_vol", "implied_vol", "iv", "volatility")),
    "rate": Column("number"),
    "dividend": Column("number", ("dividend_yield",)),
}


@dataclass(frozen=True)
class Scenario:
    """One row of shocks. `vols` pairs tenors such as "1M" with shifts, which add to `vol`."""

    id: str = ""
    spot: float = 0.0
    vol: float = 0.0
    rate: float = 0.0
    dividend: float = 0.0
    days: float = 0.0
    vols: tuple[tuple[str, float], ...] = ()

    @property
    def moves_vol(self) -> bool:
        return bool(self.vol) or any(shift for _, shift in self.vols)

    def then(self, other: "Scenario") -> "Scenario":
        """Return the scenario with another's moves on top, apart from its vols by tenor."""
        moves = {name: getattr(self, name) + getattr(other, name) for name in MOVES}
        moves["spot"] += self.spot * other.spot
        return replace(self, id=", ".join(filter(None, (self.id, other.id))), **moves)


def table_overrides(overrides: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split off the titles of the table of scenarios, which have keys like columns.shocks.spot."""
    titles = {k.removeprefix(_OWN_KEYS): v for k, v in overrides.items() if k.startswith(_OWN_KEYS)}
    return {k: v for k, v in overrides.items() if not k.startswith(_OWN_KEYS)}, titles


def read_scenarios(
    grid: Mapping[str, Any], shocks: Any, history: Any, titles: Mapping[str, Any]
) -> tuple[list[Scenario], list[str]]:
    """Return each row of any table with each point of the grid on top, and the warnings."""
    columns = {key: list(each) if is_list(each) else [each] for key, each in titles.items()}
    context = ParseContext("the table of scenarios", columns=Scoped(columns))
    axes = {name: _axis(name, values) for name, values in grid.items() if values is not None}
    if shocks is not None and history is not None:
        raise InputError("shocks and history each give a table of scenarios. Give only one.")
    if shocks is None and history is None and not axes:
        raise InputError(
            "there are no scenarios. Give a grid, as in --spot=-20%:20%:5% --vol=-5%,0,5%, a table "
            "with --shocks, or past closes and vols with --history."
        )
    rows = [Scenario()]
    if shocks is not None:
        rows = _read_shocks(shocks, context)
    elif history is not None:
        rows = _read_history(history, context)
    for key in context.columns.unused if not context.errors else ():
        context.add_error(
            f"columns.shocks.{key}", f"no column has the title {listed(columns[key])}"
        )
    context.errors = _own_remedies(context.errors)
    context.raise_errors()
    for remark in context.remarks:
        logging.getLogger("lhdist.tables").info("%s", remark)
    if (count := len(rows) * math.prod(map(len, axes.values()))) > MAX_SHOCKS:
        raise InputError(
            f"there are {count:,} scenarios, and the limit is {MAX_SHOCKS:,}. Use fewer."
        )
    points = [dict(zip(axes, each, strict=True)) for each in itertools.product(*axes.values())]
    scenarios = [row.then(Scenario(_label(point), **point)) for row in rows for point in points]
    return scenarios, _own_remedies(context.warnings)


def _own_remedies(messages: Iterable[str]) -> list[str]:
    """Return the table reader's messages with remedies that need no key of a job."""
    remedy = "list those that don't matter in ignore_columns"
    texts = (text.replace(remedy, "remove the others") for text in messages)
    return [re.sub(r"--column (\w+=TITLE), or in a job.*", r"--column shocks.\1", t) for t in texts]


def _label(point: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{move:g} day{'s' * (move != 1)}" if name == "days" else f"{name} {100 * move:+z.6g}%"
        for name, move in point.items()
    )


def _axis(name: str, given: Any) -> list[Any]:
    """Parse a grid's values: a list, or text such as "-5%,0,5%" or "-20%:20%:5%"."""
    items = given.split(",") if isinstance(given, str) else given if is_list(given) else [given]
    try:
        if not len(items):
            raise InputError("the list is empty; give at least one value")
        return list(dict.fromkeys(move for item in items for move in _range(name, item)))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _range(name: str, item: Any) -> list[float]:
    if not (isinstance(item, str) and ":" in item):
        return [_move(item, name)]
    if item.count(":") != 2:
        raise InputError(f"{display(item)} is not a range; write first:last:step, as -20%:20%:5%")
    first, last, step = (Decimal(repr(_move(part, name))) for part in item.split(":"))
    if step <= 0 or last < first:
        raise InputError(f"{display(item)} never gets from first to last; make the range rise")
    if (count := int((last - first) / step) + 1) > MAX_SHOCKS:
        raise InputError(f"{display(item)} has over {MAX_SHOCKS:,} values; take a longer step")
    return [float(first + index * step) for index in range(count)]


def _move(value: Any, name: str) -> float:
    """Parse one shock. A bare number that is only plausible as a percentage is refused."""
    if isinstance(value, str) and (in_points := re.fullmatch(r"(?i)(.*\d)\s*bps?\s*", value)):
        value = Percent.of(parse_number(in_points[1]) / 100)
    number = parse_number(value)
    if name == "days" and isinstance(number, Percent):
        raise InputError(f"{100 * number:g}% is a percentage; give a number of days")
    if not isinstance(number, Percent) and abs(number) >= _LARGEST_BARE.get(name, math.inf):
        raise InputError(
            f"{number:g} would be a move of {number:.0%}; write {number:g}% or {number / 100:g}, "
            f"or else {number:.0%} if you mean that"
        )
    return _RANGES[name].number(number)


def _rows(source: TableSource, schema: TableSchema, context: ParseContext) -> list[Row]:
    """Return a table's rows, in which each column of vols by tenor is a field such as vol_1M."""

    def with_tenors(titles: Mapping[str, tuple[str, ...]]) -> TableSchema:
        columns = {f"vol_{tenor}": Column("number", names) for tenor, names in titles.items()}
        needs = tuple((*group, *columns) if "vol" in group else group for group in schema.needs)
        return replace(schema, columns={**schema.columns, **columns}, needs=needs)

    if not is_table(source):
        raise InputError(f"{display(source)} is not a table; name a file, or give a DataFrame")
    name = table_name(source, schema.name, context)
    usual = with_tenors(dict.fromkeys(_USUAL_TENORS, ()))
    with context.at(name):
        table, titles = (
            open_table(source, name, replace(usual, other_header=_has_tenors), context),
            {},
        )
        for title in table.titles:
            if tenor := _tenor_in(title):
                titles[tenor] = (str(title),)
        if "close" not in schema.columns and "close" in map(plain_title, table.titles):
            raise InputError("it has closes, and shocks are moves; pass it as --history instead")
        if len(table.lines) > MAX_SHOCKS + 1:
            raise InputError(f"there are {len(table.lines):,} rows; give at most {MAX_SHOCKS:,}")
        if len({length_in(tenor) for tenor in titles} - {0}) < len(titles):
            raise InputError(f"the tenors {', '.join(titles)} must be different, and above 0")
        return list(read_rows(table, with_tenors(titles), context))
    return []


def _tenor_in(title: Any) -> str | None:
    match = _TENOR_TITLE.fullmatch(plain_title(title))
    return (match[1] or match[2]).upper() if match else None


def _has_tenors(titles: Iterable[Any]) -> bool:
    return any(map(_tenor_in, titles))


def _tenors(fields: Iterable[str]) -> list[str]:
    tenors = {field.removeprefix("vol_") for field in fields if field.startswith("vol_")}
    return sorted(tenors, key=lambda tenor: length_in(tenor) or 0.0)


def _read_shocks(source: TableSource, context: ParseContext) -> list[Scenario]:
    """Read a row for each scenario. A blank cell is no move."""
    rows = _rows(source, TableSchema("shocks", _SHOCKS, (MOVES,), NOTES), context)
    tenors, scenarios = _tenors(field for row in rows for field in row.values), {}
    fields = {field for row in rows for field in row.values} - {"id"}
    if any(row.values and not fields <= row.values.keys() for row in rows):
        context.remark(table_name(source, "shocks", context), "a cell with no number is no move")
    for number, row in enumerate(rows, start=1):
        if not row.values:
            row.leave_out("with no values")
            continue
        moves: dict[str, Any] = {
            field: row.take(field, _move, field.partition("_")[0])
            for field in row.values
            if field != "id"
        }
        vols = tuple((tenor, moves.pop(f"vol_{tenor}", 0.0)) for tenor in tenors)
        if (name := row.values.get("id", str(number)).removesuffix(" 00:00:00")) in scenarios:
            row.add_error("id", f"{display(name)} is also an earlier row's id; make them differ")
        scenarios[name] = Scenario(name, vols=vols, **moves)
    if not fields and not context.errors:
        context.add_error(table_name(source, "shocks", context), "no row has a move; fill them in")
    return list(scenarios.values())


def _read_history(source: TableSource, context: ParseContext) -> list[Scenario]:
    """Return the move from each date to the next, under the later date."""
    harmless = tuple(each for each in (*NOTES, *OTHER_COLUMNS, *CLOSE_NAMES) if each != "vol")
    schema = TableSchema("history", _HISTORY, (("date",), ("close",)), harmless, has_gaps=True)
    rows, name = _rows(source, schema, context), table_name(source, "history", context)
    fields = sorted({field for row in rows for field in row.values} - {"date"})
    levels: dict[date, list[Any]] = {}
    parsers = {field: _level_parser(field, rows, name, context) for field in fields}
    for row in rows:
        if blank := [field for field in fields if field not in row.values]:
            row.leave_out(f"with no {blank[0]}")
            context.warn_of_row(row.place, f"there is no {blank[0]}, so the row is left out")
            continue
        day, values = row.take("date", parse_date), [row.take(f, parsers[f]) for f in fields]
        if day and row.is_valid and levels.setdefault(day, values) != values:
            row.add_error("date", f"{day} also has other values; keep only one of its rows")
    if len(levels) < 2 and not context.errors:
        context.add_error(name, "a move needs the closes of two dates; add more rows")
    if not any(field.startswith("vol") for field in fields):
        context.warn(
            name, "there are no vols, so no scenario moves them; add vol, or vol_1M and so on"
        )
    elif "vol" in fields and _tenors(fields):
        context.add_error(name, "vol and the vols by tenor would count a move twice; keep one kind")
    days, scenarios = sorted(levels), []
    _warn_of_gaps(days, name, context)
    for before, after in itertools.pairwise(days):
        old, new = (dict(zip(fields, levels[day], strict=True)) for day in (before, after))
        moves = {field: round(new[field] - old[field], 14) for field in fields if field != "close"}
        vols = tuple((tenor, moves.pop(f"vol_{tenor}")) for tenor in _tenors(fields))
        scenarios.append(Scenario(str(after), new["close"] / old["close"] - 1, vols=vols, **moves))
    return scenarios


def _level_parser(
    field: str, rows: list[Row], name: str, context: ParseContext
) -> Callable[[Any], float]:
    """Return the parser of a history's column. Vols such as 17.2 are in points."""
    if field == "close":
        return Range(0, MAX_AMOUNT, above=True).number
    if not field.startswith("vol"):
        return lambda value: _move(value, field)
    bare: list[Any] = [cell for row in rows if type(cell := row.values.get(field)) in (int, float)]
    if not bare or np.median(bare) <= MAX_VOL:
        return Range(0, MAX_VOL, above=True).number
    context.remark(name, f"{field} is read in points, so that 20 is a vol of 20%")
    in_points = Range(0, 100 * MAX_VOL, above=True, hint="the column is read as implied vols")
    return lambda value: value if isinstance(value, Percent) else in_points.number(value) / 100


def _warn_of_gaps(days: list[date], name: str, context: ParseContext) -> None:
    gaps = [(after - before).days for before, after in itertools.pairwise(days)]
    if gaps and max(gaps) > max(_LONGEST_GAP, 3 * np.median(gaps)):
        end = days[int(np.argmax(gaps)) + 1]
        context.warn(name, f"the move to {end} spans {max(gaps):,} days; add the missing dates")
