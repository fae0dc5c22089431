"""What must be the same on the client and a worker for both to compute the same bits."""

import hashlib
from functools import cache
from pathlib import Path

import numpy as np

from lhdist import version


@cache  # a process keeps running the code it imported, whatever becomes of the files
def fingerprint() -> dict[str, str]:
    digest = source_digest(Path(version.__file__).parent)
    return {"lhdist": f"{version.__version__} (source {digest})", "NumPy": np.__version__}


def source_digest(package: Path) -> str:
    """A digest of the names and text of the modules in `package`, whatever their line ends."""
    modules = {file.relative_to(package).as_posix(): file for file in package.rglob("*.py")}
    digest = hashlib.sha256()
    for name in sorted(modules):
        if all(part.isidentifier() for part in name.removesuffix(".py").split("/")):
            text = modules[name].read_bytes().replace(b"\r\n", b"\n")
            digest.update(b"%s\0%s\0" % (name.encode(), text))
    return digest.hexdigest()[:10]
