"""Reading TOML, with a limit on nesting and a remedy for each common syntax error."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from lhdist.errors import InputError
from lhdist.limits import MAX_NESTING
from lhdist.parsing.context import ParseContext, display

_REMEDIES = {
    re.compile(r"(?i)[=\[,]\s*\d+(?:/\d|[dwmy]\b)"): 'put times in quotes: "1/12", "3M"',
    re.compile(r"[“”‘’]"): "use straight quotes",
    re.compile(r"\\"): "write paths with forward slashes",
    re.compile(r"=\s*-?\d+,\d"): "write numbers with a decimal point and no commas",
    re.compile(r"=\s*(?:True|False|TRUE|FALSE)\b"): "write true and false in lower case",
    re.compile(r"=\s*(?:[A-Za-z]|[\d.]+\s*%)"): "put text and percentages in quotes",
}
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\[^\n])*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[ \t\xa0]*+[\w-]++[ \t\xa0]*+){{{MAX_NESTING}}}")


def parse_toml(text: str, context: ParseContext) -> dict[str, Any]:
    """Return the tables of a TOML text, or raise an InputError that says how to correct it."""
    check_nesting(text)
    try:
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(text)
        # Text pasted from a web page or an email is often laid out with non-breaking spaces.
        return tomllib.loads(text.replace("\xa0", " "))
    except ValueError as error:
        raise InputError("\n  ".join([_syntax_error(str(error), text), *context.notes])) from None


def flattened(table: Mapping[Any, Any]) -> list[tuple[str, Any]]:
    """Return the entries of a table and of the tables in it, under dotted keys."""
    entries: list[tuple[str, Any]] = []
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            entries += [(f"{key}.{inner}", item) for inner, item in value.items()]
        else:
            entries.append((str(key), value))
    return entries


def check_nesting(text: str) -> None:
    """Refuse TOML that is nested too deeply, which would cost the parser much time and memory."""
    code = _STRING_OR_COMMENT.sub(lambda match: "_" + "\n" * match[0].count("\n"), text)
    found, depth = _LONG_KEY.search(code), 0
    for bracket in () if found else re.finditer(r"[\[\]{}]", code):
        depth = depth + 1 if bracket[0] in "[{" else max(depth - 1, 0)
        if depth > MAX_NESTING:
            found = bracket
            break
    if found:
        line = code.count("\n", 0, found.start()) + 1
        raise InputError(
            f"line {line} nests keys or brackets past the limit of {MAX_NESTING} levels; "
            "check that its keys are short and that brackets are closed"
        )


def _syntax_error(error: str, text: str) -> str:
    number = re.search(r"at line (\d+)", error)
    if not number and "end of document" not in error:  # Python refuses to read a huge integer
        return f"this is not valid TOML: {error.partition(';')[0]}; write an ordinary number"
    line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
    remedies = (remedy for sign, remedy in _REMEDIES.items() if sign.search(line))
    remedy = next(remedies, "TOML holds [tables] of key = value lines, each key once")
    return f"this is not valid TOML: {error} in {display(line.strip())}; {remedy}"
