"""Numbers as spreadsheets display them, with either decimal mark."""

import re

from lhdist.errors import InputError
from lhdist.job.reading import shown
from lhdist.job.values import number_in

_TIDY = str.maketrans("−–\xa0\u202f\u2009’", "--   '", "$€£¥")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_NEGATIVE = re.compile(r"\((.*)\)|(.*)-")


def _form(mark: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{grouping} '])(?:\d{{3}}(?P=gap))*\d{{3}}"
    return re.compile(rf"[+-]? ?(?:{grouped}|\d*)(?:[{mark}]\d*)?(?:[eE][+-]?\d+)? ?%?")


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}


def meanings(text: str) -> dict[str, float]:
    """What `text` comes to with each decimal mark under which it is a number."""
    text = text.translate(_FULL_WIDTH).translate(_TIDY).strip()
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2] or "").strip()
    found = {}
    for mark, form in _FORMS.items():
        if form.fullmatch(text):
            number = number_in(re.sub(rf"[^\d{mark}eE%+-]", "", text).replace(mark, "."))
            if number is not None:
                found[mark] = number
    return found


def marks_shown_by(text: str) -> set[str]:
    """The decimal mark that a number proves, if it proves one: 0,25 does and 1,250 doesn't."""
    found = meanings(text) if not text.isdecimal() else {}
    return set(found) if len(found) == 1 else set()


def figure_in(text: str, mark: str | None) -> float | None:
    """The number that `text` spells, if any. The decimal `mark` settles one such as 1,250."""
    if text.isdecimal():
        return float(text)
    found = meanings(text)
    if mark in found:
        return found[mark]
    if len(set(found.values())) > 1:
        small, large = sorted(found.values(), key=abs)
        raise InputError(
            f"{shown(text)} may be {shown(small)} or {shown(large)}, and the file's other numbers "
            "don't settle which; write it without a thousands separator, or with a fourth decimal"
        )
    return next(iter(found.values()), None)
