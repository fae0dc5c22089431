"""The bytes of a file, and its text in whatever encoding it was saved."""

import codecs
import re
from pathlib import Path

from lhdist.errors import InputError
from lhdist.job.reading import Reading, nearest

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Bytes that are not UTF-8 are read one by one, so that a stray one spoils nothing else.
_WINDOWS_LETTERS = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        near = nearest(path.name, (other.name for other in path.parent.glob("*")), cutoff=0.8)
        remedy = f"did you mean {near}?" if near else "check the path"
        raise InputError(f"there is no file {path.absolute()}; {remedy}") from None
    except IsADirectoryError:
        raise InputError("this is a directory; name a file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"the file can't be read ({error}); check the path and rights") from None


def decode(data: bytes, name: str, reading: Reading) -> str:
    """The text of a file, with plain newlines and no byte-order marks."""
    encoding = _unicode_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise _not_text() from None
        text = data.decode(encoding, errors="surrogateescape").translate(_WINDOWS_LETTERS)
        reading.warn(name, "read as Windows-1252; if accents in ids look wrong, save it as UTF-8")
    text = text.replace("\ufeff", "").rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    if _CONTROL.search(text):
        raise _not_text()
    return re.sub(r"\r+\n|\r", "\n", text)


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows itself by a zero in every other byte of its Latin letters.
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if data[offset::2].count(0) > len(data) / 4:
            return encoding
    return "utf-8"


def _not_text() -> InputError:
    return InputError("this is not a text file, or it is damaged; save it again as UTF-8 text")
