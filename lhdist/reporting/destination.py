"""The file that a report goes to."""

import os
import tempfile
from pathlib import Path

from lhdist.errors import InputError, RunError
from lhdist.store.location import Location

MARK = '<meta name="generator" content="lhdist report">'


def claim(out: str | os.PathLike[str], overwrite: bool) -> Path:
    """Refuse a path that can't be written, or whose file isn't a report and wasn't to go."""
    if "://" in os.fspath(out):
        raise InputError("a report goes to a local file. Give a name such as report.html.")
    try:
        path = Path(out).expanduser().resolve()
        if os.fspath(out).endswith("/") or (path.exists() and not path.is_file()):
            raise InputError(f"{path} is not a plain file. Give a name such as report.html.")
        if path.exists() and not overwrite and not _is_report(path):
            raise InputError(
                f"{path} exists, and is not an lhdist report. Give another name, or pass "
                "--overwrite to replace it."
            )
        tempfile.TemporaryFile(dir=next(filter(Path.exists, path.parents))).close()
    except OSError as error:
        raise InputError(f"{out} can't be written: {error.strerror}. Give another name.") from None
    return path


def deliver(page: str, path: Path) -> None:
    """Write the whole page or none of it."""
    try:
        Location(str(path.parent)).write(path.name, page.encode(errors="backslashreplace"))
    except OSError as error:
        raise RunError(f"{path} can't be written: {error.strerror}. Give another name.") from None


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return MARK.encode() in file.read(256)
