"""Argument checks and warnings that the public functions share."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar, cast

from lhdist.errors import AccuracyWarning, InputError
from lhdist.instruments.custom import CustomPayoff
from lhdist.runtime.connect import ClusterSpec

if TYPE_CHECKING:
    from distributed import Client

Value = TypeVar("Value")

_OTHER_FORMATS = (
    ".xlsx",
    ".xls",
    ".csv",
    ".tsv",
    ".json",
    ".nc",
    ".parquet",
    ".h5",
    ".html",
    ".pdf",
)


class ClusterOptions(TypedDict, total=False):
    """Where to compute. At most one may be given. By default, it is on this machine."""

    client: "Client | None"
    workers: int | None
    scheduler: str | None
    cluster: str | os.PathLike[str] | None


def where(options: ClusterOptions) -> ClusterSpec:
    """Check the keywords that say where to compute."""
    if unknown := sorted(set(options) - set(ClusterOptions.__annotations__)):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    return ClusterSpec(**options)


def parse_argument(name: str, value: Any, parse: Callable[[Any], Value]) -> Value:
    try:
        return parse(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def custom_payoffs(payoffs: Iterable[CustomPayoff]) -> Sequence[CustomPayoff]:
    """Check the `payoffs` argument, and return it as a list."""
    listed = list(payoffs) if isinstance(payoffs, list | tuple) else [payoffs]
    for payoff in listed:
        if not isinstance(payoff, CustomPayoff):
            raise InputError(
                f"payoffs holds {payoff!r}. Give a list of lhdist.CustomPayoff objects."
            )
    return cast(list[CustomPayoff], listed)


def misleading_name(out: object, written: str, remedy: str) -> list[str]:
    """Return a warning if the name of an output promises a format that it won't have."""
    suffix = os.path.splitext(str(out).rstrip("/"))[1].lower()
    if suffix not in _OTHER_FORMATS:
        return []
    return [f"{out} will be {written}, and not a {suffix} file. For a table, {remedy}."]


def warn(messages: Iterable[str]) -> None:
    """Issue each message as an AccuracyWarning, attributed to the user's own line of code."""
    level = 1
    while sys._getframe(level - 1).f_globals.get("__package__") == __package__:
        level += 1
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=level)
