"""The versions that a worker must share with the client to compute identical results."""

import hashlib
from functools import cache
from pathlib import Path

import numpy as np

from lhdist import version


@cache  # a process keeps running the code that it imported, even if the files change
def fingerprint() -> dict[str, str]:
    """Return this process's versions of lhdist, with a hash of its source, and of NumPy."""
    digest = source_digest(Path(version.__file__).parent)
    return {"lhdist": f"{version.__version__} (source {digest})", "NumPy": np.__version__}


def source_digest(package: Path) -> str:
    """Hash the names and the text of the modules in `package`, ignoring their line endings."""
    modules = {file.relative_to(package).as_posix(): file for file in package.rglob("*.py")}
    digest = hashlib.sha256()
    for name in sorted(modules):
        if all(part.isidentifier() for part in name.removesuffix(".py").split("/")):
            text = modules[name].read_bytes().replace(b"\r\n", b"\n")
            digest.update(b"%s\0%s\0" % (name.encode(), text))
    return digest.hexdigest()[:10]
