"""Reading a sheet of cells from a file, which may be compressed, or from a pandas DataFrame."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

from lhdist.errors import InputError
from lhdist.limits import MAX_TABLE_BYTES
from lhdist.parsing.context import ParseContext, listed
from lhdist.parsing.csv_file import Fit, Sheet, check_shape, read_csv, trimmed
from lhdist.parsing.encoding import decode, read_bytes
from lhdist.parsing.values import is_list
from lhdist.parsing.xlsx_file import read_workbook

_ZIP, _GZIP, _OLD_OFFICE = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")


def read_file(path: Path, fit: Callable[[Sheet], Fit], context: ParseContext) -> Sheet:
    """Return the cells of a file. `fit` says how well a sheet holds the wanted header."""
    data, suffix = read_bytes(path, MAX_TABLE_BYTES), path.suffix.lower()
    if suffix != ".xlsx":
        data = _unpacked(data)
    if data.startswith(_ZIP):
        return read_workbook(data, fit)
    if data.startswith(_OLD_OFFICE) or suffix == ".xls":
        raise InputError(
            "an .xls or password-protected workbook can't be read; save it as plain xlsx or CSV"
        )
    if suffix == ".xlsx":
        return read_workbook(data, fit)
    return read_csv(decode(data, str(path), context), fit)


def _unpacked(data: bytes) -> bytes:
    """Return the one file in a gzip or zip archive. Any other data is returned as it is."""
    try:
        if data.startswith(_GZIP):
            with gzip.open(io.BytesIO(data)) as file:
                return _within_limit(file)
        if data.startswith(_ZIP):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if "[Content_Types].xml" not in archive.namelist():  # as a workbook has
                    with archive.open(_only_table(archive)) as member:
                        return _within_limit(member)
    except (OSError, EOFError, RuntimeError, UnicodeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"the archive can't be unpacked ({error}); download it again, or unpack it yourself"
        ) from None
    return data


def _only_table(archive: zipfile.ZipFile) -> str:
    paths = [PurePosixPath(each.filename) for each in archive.infolist() if not each.is_dir()]
    files = [str(path) for path in paths if not path.name.startswith(".")]  # as macOS adds
    tables = [name for name in files if name.lower().endswith(_TABLE_SUFFIXES)] or files
    if len(tables) != 1:
        raise InputError(
            f"the archive holds {listed(tables) or 'no file'}, and not one table; unpack it, and "
            "name the file to read"
        )
    return next(name for name in archive.namelist() if str(PurePosixPath(name)) == tables[0])


def _within_limit(file: IO[bytes] | gzip.GzipFile) -> bytes:
    """Read in pieces, since the size that an archive declares may be false."""
    data = bytearray()
    while piece := file.read(2**20):
        data += piece
        if len(data) > MAX_TABLE_BYTES:
            raise InputError(
                f"unpacked, the file is larger than the limit of {MAX_TABLE_BYTES / 1e6:g} MB; "
                "check that it is the right file, or split it"
            )
    return bytes(data)


def read_frame(frame: Any, keeps_levels: bool) -> Sheet:
    """Return the titles and then the rows, numbered from 0 as `iloc` numbers them.

    An index counts as a column, unless it has no name and only numbers the rows. Two levels of
    titles are joined, or with `keeps_levels` they make a line each.
    """
    check_shape(*frame.shape)
    index = frame.index
    if any(index.names) or index.dtype.kind not in "iu":
        unnamed = "date" if index.inferred_type.startswith("date") else ""
        names = [name or unnamed for name in index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    levels: Any = [[" ".join(map(str, t)) if is_list(t) else t for t in frame.columns] or [""]]
    if keeps_levels and frame.columns.nlevels == 2:
        first, second = zip(*frame.columns, strict=True)
        levels = first, (second[0] or "Ticker", *second[1:])
    header = [(-1, [trimmed(str(title)) for title in level]) for level in levels]
    values = frame.astype(object).where(frame.notna(), "").to_numpy()
    rows = enumerate([_frame_cell(value) for value in row] for row in values)
    return Sheet([*header, *(row for row in rows if any(cell != "" for cell in row[1]))])


def _frame_cell(value: Any) -> Any:
    if is_list(value):
        return list(value) or ""
    return trimmed(value) if isinstance(value, str) else value
