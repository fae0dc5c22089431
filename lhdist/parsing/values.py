"""Parsing single values: numbers in any usual notation, flags, words and lists."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from lhdist.errors import InputError
from lhdist.limits import MAX_LIST
from lhdist.parsing.context import display, suggestion

T = TypeVar("T")

_NUMBER = re.compile(r"([+-]?(?:\d++(?:_\d++)*\.?\d*|\.\d+)(?:[eE][+-]?\d{1,4})?)\s*(%?)")
_NEGATIVE = re.compile(r"\((.*)\)|(.*)-")
_MORNING, _AFTERNOON = ("am", "true", "yes", "y", "1"), ("pm", "false", "no", "n", "0")
_PLAIN_SIGNS = str.maketrans("−–\xa0\u202f\u2009’", "--   '", "$€£¥")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


class Percent(float):
    """A number that was written with a percent sign, already divided by 100."""

    @classmethod
    def of(cls, hundredths: float) -> "Percent":
        """Move the decimal point, so that 4.1% is exactly the same float as 0.041."""
        return cls(Decimal(repr(hundredths)).scaleb(-2))

    def __reduce__(self) -> tuple[Any, ...]:
        return float, (float(self),)  # No pickled result may depend on this class.


@dataclass(frozen=True)
class Range:
    """A parser of numbers from `low` to `high`. With `above`, `low` itself is refused."""

    low: float
    high: float = math.inf
    above: bool = False
    hint: str = ""

    def number(self, value: Any) -> float:
        return float(self.number_or_percent(value))

    def number_or_percent(self, value: Any) -> float:
        """Parse a number, and return a Percent if it was written as one."""
        number = parse_number(value)
        self._check(number)
        return number

    def whole(self, value: Any) -> int:
        """Parse an integer of any size, which may be written as 1e7."""
        if isinstance(value, str) and re.fullmatch(r"\d{1,4000}", value):
            value = int(value)
        exact = isinstance(value, Integral) and not isinstance(value, bool)
        if not exact and not parse_number(value).is_integer():
            raise InputError(f"{display(value)} is not a whole number; round it")
        whole = int(value if exact else parse_number(value))
        self._check(whole)
        return whole

    def _check(self, number: float) -> None:
        if self.low <= number <= self.high and not (self.above and number == self.low):
            return
        limits = [f"{'above' if self.above else 'at least'} {self.low:,g}"] * (self.low > -math.inf)
        limits += [f"at most {self.high:,g}"] * (self.high < math.inf)
        bounds = " and ".join(limits)
        hint = f" ({self.hint})" if self.hint else ""
        raise InputError(f"{display(number)} is out of range; it must be {bounds}{hint}")


def parse_number(value: Any) -> float:
    """Parse a finite number. One written with a percent sign is returned as a Percent."""
    number = number_in(value) if isinstance(value, str) else value
    if isinstance(number, bool) or not isinstance(number, float | Real | Decimal):
        raise InputError(f"{display(value)} is not a number; write one such as 0.25 or 1e6")
    try:
        if math.isfinite(number):
            return number if isinstance(number, Percent) else float(number)
    except OverflowError:
        pass
    raise InputError(f"{display(value)} is not finite; write an ordinary number")


def number_in(text: str) -> float | None:
    """Return the number in a text such as "0.25", "1e7" or "5%", or else None."""
    match = _NUMBER.fullmatch(text.strip())
    if match is None:
        return None
    return Percent.of(float(match[1])) if match[2] else float(match[1])


def figure_in(text: str, mark: str | None) -> float | None:
    """Return the number in a cell such as "1.234,5", "$90" or "(25)", or else None.

    `mark` is the table's decimal mark. If it is unknown, a text such as 1,250 is refused.
    """
    if text.isdecimal():
        return float(text)
    found = meanings(text)
    if mark in found:
        return found[mark]
    if len(set(found.values())) > 1:
        small, large = sorted(found.values(), key=abs)
        raise InputError(
            f"{display(text)} may be {display(small)} or {display(large)}, and the file's other "
            "numbers don't settle which; write it without a thousands separator, or with a fourth "
            "decimal"
        )
    return next(iter(found.values()), None)


def decimal_marks_in(text: str) -> set[str]:
    """Return the decimal mark that a number proves, if any: 0,25 does and 1,250 doesn't."""
    found = meanings(text) if not text.isdecimal() else {}
    return set(found) if len(found) == 1 else set()


def meanings(text: str) -> dict[str, float]:
    """Return the value of `text` under each decimal mark with which it is a number."""
    text = text.translate(_FULL_WIDTH).translate(_PLAIN_SIGNS).strip()
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2] or "").strip()
    found = {}
    for mark, pattern in _PATTERNS.items():
        if pattern.fullmatch(text):
            number = number_in(re.sub(rf"[^\d{mark}eE%+-]", "", text).replace(mark, "."))
            if number is not None:
                found[mark] = number
    return found


def _number_pattern(mark: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{grouping} '])(?:\d{{3}}(?P=gap))*\d{{3}}"
    return re.compile(rf"[+-]? ?(?:{grouped}|\d*)(?:[{mark}]\d*)?(?:[eE][+-]?\d+)? ?%?")


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def parse_flag(value: Any) -> bool:
    word = str(value).strip().lower() if isinstance(value, bool | np.bool_ | str) else None
    if word not in ("true", "false"):
        raise InputError(f"{display(value)} is not a flag; write true or false")
    return word == "true"


def parse_morning(value: Any) -> bool:
    """Parse whether an option is settled in the morning: a flag, or AM or PM."""
    word = squashed(display(value)).strip("'").replace(".0", "").replace(".", "")
    if word not in (*_MORNING, *_AFTERNOON):
        raise InputError(
            f"{display(value)} is not a flag; write true, 1 or AM for the morning, and false, 0 or "
            "PM for the close"
        )
    return word in _MORNING


def parse_choice(value: Any, choices: Collection[str]) -> str:
    """Return the choice that `value` names, in any letter case."""
    word = value if isinstance(value, str) else display(value)
    if word in choices:
        return word
    wanted = squashed(word)
    for choice in choices:
        if squashed(choice) == wanted:
            return choice
    raise InputError(f"{display(value)} is unknown; {suggestion(word, choices)}")


def squashed(word: str) -> str:
    """Remove case, spaces, hyphens and underscores, so that "VIX Call" equals "vix_call"."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", word)).lower()


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )


def parse_list(value: Any, parse: Callable[[Any], T]) -> tuple[T, ...]:
    """Parse each item of a list, which must not be empty."""
    if not is_list(value):
        raise InputError(f"{display(value)} is not a list; put the values in square brackets")
    if len(value) == 0:
        raise InputError("the list is empty; give at least one value")
    if len(value) > MAX_LIST:
        raise InputError(f"the list is past the limit of {MAX_LIST:,} values; shorten it")
    return tuple(parse(item) for item in value)


def parse_each(value: Any, parse: Callable[[Any], T]) -> tuple[T, ...]:
    """Parse one value or a list of values."""
    return parse_list(value, parse) if is_list(value) else (parse(value),)
