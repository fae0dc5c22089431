"""Reading a file, and decoding its text from whichever encoding it was saved in."""

import codecs
import os
import re
from pathlib import Path

from lhdist.errors import InputError
from lhdist.limits import MAX_TOML_BYTES
from lhdist.parsing.context import ParseContext, nearest

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Only the bytes that are not UTF-8 are read as Windows-1252, so a stray one spoils nothing else.
_WINDOWS_LETTERS = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_bytes(path: Path, limit: int = MAX_TOML_BYTES) -> bytes:
    """Return the bytes of a file. A file larger than `limit` is refused without being read."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe reports a size of 0, so it is read up to the limit.
            data = b"" if size > limit else file.read(size or limit + 1)
    except FileNotFoundError:
        near = nearest(path.name, (other.name for other in path.parent.glob("*")), cutoff=0.8)
        remedy = f"did you mean {near}?" if near else "check the path"
        raise InputError(f"there is no file {path.absolute()}; {remedy}") from None
    except IsADirectoryError:
        raise InputError("this is a directory; name a file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"the file can't be read ({error}); check its permissions") from None
    if max(size, len(data)) > limit:
        raise InputError(
            f"the file is larger than the limit of {limit / 1e6:g} MB; check that it is the right "
            "file, or split it"
        )
    return data


def decode(data: bytes, name: str, context: ParseContext) -> str:
    """Return the text of a file, with plain newlines and no byte-order marks."""
    encoding = _unicode_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise _not_text_error() from None
        text = data.decode(encoding, errors="surrogateescape").translate(_WINDOWS_LETTERS)
        context.warn(name, "read as Windows-1252; if letters in ids look wrong, save it as UTF-8")
        context.notes.append(
            f"{name} is not UTF-8, and was read as Windows-1252. If its encoding is another, such "
            "as Shift-JIS, that may be the cause; save it as UTF-8"
        )
    text = text.replace("\ufeff", "").rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    if _CONTROL.search(text):
        raise _not_text_error()
    if "\r\r" in text:
        text = re.sub(r"(?<!\r)\r++\n", "\n", text)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a byte-order mark, UTF-16 is known by a zero in every other byte of Latin letters.
    start = data[:100_000]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) / 4:
            return encoding
    return "utf-8"


def _not_text_error() -> InputError:
    return InputError("this is not a text file, or it is damaged; save it again as UTF-8 text")
