"""Where a store lives: a folder, or any fsspec URL."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from fsspec import AbstractFileSystem
from fsspec.core import url_to_fs

from lhdist.errors import InputError, RunError

StorePath = str | os.PathLike[str]

FRESH_LISTINGS = {"use_listings_cache": False}


@dataclass(frozen=True)
class Location:
    """An absolute path or a URL. It holds no credentials, so it is safe to show and to send."""

    url: str

    @classmethod
    def parse(cls, store: StorePath) -> "Location":
        text = os.fspath(store)
        if not text.strip():
            raise InputError("the store's name is empty. Give a folder, such as out/run.zarr.")
        if "://" not in text or text.startswith("file://"):
            path = Path(text.removeprefix("file://")).expanduser().resolve()
            if blocker := next((p for p in (path, *path.parents) if os.path.isfile(p)), None):
                raise InputError(f"{blocker} is a file, and a store is a folder. Name a folder.")
            return cls(str(path))
        address = text.partition("://")[2]
        if "?" in address or "@" in address:
            raise InputError(
                "the store's URL holds a user name, a password or a query, which would end up in "
                "logs. Put credentials in the environment, as AWS_ACCESS_KEY_ID and "
                "AWS_SECRET_ACCESS_KEY for S3, on the workers too."
            )
        location = cls(text.rstrip("/"))
        try:
            location._filesystem("")
        except (ImportError, ValueError) as error:
            raise InputError(
                f"{text}: {error}. Install the protocol's fsspec package, which for S3 is the "
                'extra "s3" of lhdist, or name a folder.'
            ) from None
        return location

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}")

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    def names(self, folder: str = "") -> list[str]:
        """What a folder holds: nothing, if there is no such folder."""
        with suppress(FileNotFoundError, NotADirectoryError):
            if self.is_local:
                return os.listdir(Path(self.url, folder))
            filesystem, path = self._filesystem(folder)
            entries = (entry.rstrip("/") for entry in filesystem.ls(path, detail=False))
            return [entry.rpartition("/")[2] for entry in entries if entry != path]
        return []

    def read(self, name: str) -> bytes | None:
        filesystem, path = self._filesystem(name)
        with suppress(FileNotFoundError, NotADirectoryError):
            return filesystem.cat_file(path)
        return None

    def write(self, name: str, content: bytes, *, new: bool = False) -> None:
        """Write a whole file or none of it. With `new`, raise FileExistsError if there is one."""
        filesystem, path = self._filesystem(name)
        if not self.is_local:
            filesystem.pipe_file(path, content, mode="create" if new else "overwrite")
            return
        target = Path(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        if new:
            target.touch(exist_ok=False)
        draft = target.with_name(f"{target.name}.{uuid.uuid4().hex}.partial")
        try:
            draft.write_bytes(content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    def remove(self, name: str) -> None:
        """Delete a file, or a folder and all in it, if it exists."""
        filesystem, path = self._filesystem(name)
        with suppress(FileNotFoundError):
            filesystem.rm(path, recursive=True)

    def prune(self, folder: str) -> None:
        """Delete a folder, and then its parents up to the store's own, while they are empty."""
        if self.is_local:
            with suppress(OSError):
                for empty in (Path(folder), *Path(folder).parents):
                    Path(self.url, empty).rmdir()

    def size(self) -> int:
        filesystem, path = self._filesystem("")
        return int(filesystem.du(path))

    @contextmanager
    def explained(self, failure: type[Exception] = RunError) -> Iterator[None]:
        """Turn what a file system or its client library raises into one plain message."""
        try:
            yield
        except Exception as error:
            library = type(error).__module__.partition(".")[0]
            if not isinstance(error, OSError) and library not in ("botocore", "aiohttp"):
                raise
            remedy = (
                "its space and permissions" if self.is_local else "its endpoint and credentials"
            )
            raise failure(f"the store {self} can't be used: {error}. Check {remedy}.") from None

    def _filesystem(self, name: str) -> tuple[AbstractFileSystem, str]:
        filesystem, path = url_to_fs(self.url, **FRESH_LISTINGS)
        return filesystem, f"{path}/{name}".rstrip("/")
