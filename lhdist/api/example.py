"""The twin of `lhdist init`."""

import os
from importlib.resources import files
from pathlib import Path

from lhdist.errors import InputError


def init(path: str | os.PathLike[str] = "job.toml") -> Path:
    """Write an example job, as job.toml if `path` is a folder. Nothing is replaced."""
    target = Path(path, "job.toml") if os.path.isdir(path) else Path(path)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("xb") as file:
            file.write(files("lhdist.job").joinpath("example.toml").read_bytes())
    except OSError as error:
        raise InputError(
            f"{target} can't be written: {error.strerror}. Give another name."
        ) from None
    return target
