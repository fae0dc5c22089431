"""File operations on a store's folder or fsspec URL.

Every name is literal. A folder is therefore handled without fsspec, which gives "::" a meaning, and
all deleting goes through `Location.remove`, because fsspec's own `rm` expands wildcards.
"""

import errno
import glob
import os
import re
import shlex
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from fsspec import AbstractFileSystem
from fsspec.core import url_to_fs

from lhdist.errors import RunError
from lhdist.store.names import full_name

StorePath = str | os.PathLike[str]

FRESH_LISTINGS = {"use_listings_cache": False}

_ONE_PART = 2**32  # s3fs applies a condition only to a file that it sends whole
_CLIENT_LIBRARIES = {"adlfs", "aiohttp", "azure", "botocore", "gcsfs", "google", "s3fs"}


@dataclass(frozen=True)
class Location:
    """An absolute path or a URL. It holds no credentials, so it is safe to show and to send."""

    url: str

    @classmethod
    def parse(cls, store: StorePath) -> "Location":
        return cls(full_name(os.fspath(store)))

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}")

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def quoted(self) -> str:
        """The name as it must be typed in a shell."""
        return shlex.quote(self.url)

    def names(self, folder: str = "") -> list[str]:
        """List the names in a folder. A missing folder has none."""
        with suppress(FileNotFoundError, NotADirectoryError):
            if self.is_local:
                return os.listdir(Path(self.url, folder))
            with self._remote(folder) as (filesystem, path):
                entries = (entry.rstrip("/") for entry in filesystem.ls(path, detail=False))
                return [entry.rpartition("/")[2] for entry in entries if entry != path]
        return []

    def read(self, name: str) -> bytes | None:
        """Return a file's content, or None if there is no such file."""
        with suppress(FileNotFoundError, NotADirectoryError):
            if self.is_local:
                return Path(self.url, name).read_bytes()
            with self._remote(name) as (filesystem, path):
                return filesystem.cat_file(path)
        return None

    def write(self, name: str, content: bytes, *, new: bool = False) -> None:
        """Write a file atomically. With `new`, raise FileExistsError if it already exists."""
        if not self.is_local:
            with self._remote(name) as (filesystem, path):
                _write_remote(filesystem, path, content, new)
            return
        target = Path(self.url, name)
        target.parent.mkdir(parents=True, exist_ok=True)
        if new:
            target.touch(exist_ok=False)
        _write_local(target, content)

    def write_all(self, files: Mapping[str, bytes]) -> None:
        """Write each file atomically, in no fixed order. An object store gets them side by side."""
        if self.is_local:
            for name, content in files.items():
                self.write(name, content)
            return
        with self._remote("") as (filesystem, path):
            filesystem.pipe({f"{path}/{name}": content for name, content in files.items()})

    def write_guarded(self, name: str, content: bytes, guard: Callable[[], None]) -> None:
        """Write a file, but never over one that is written after `guard` has begun to raise.

        That holds however long this process stalls, and wherever. In a folder, the guard is asked
        once the content is in a temporary file, and the next writer starts by deleting those. On an
        object store, the write is conditional on what was there before the guard was asked.
        """
        if self.is_local:
            target = Path(self.url, name)
            if not target.parent.is_dir():
                guard()
                target.parent.mkdir(exist_ok=True)
            _write_local(target, content, guard)
            return
        try:
            self.write(name, content, new=True)
        except FileExistsError:
            with self._remote(name) as (filesystem, path):
                version = filesystem.info(path).get("ETag")  # only S3 gives one by this name
            guard()
            with self._remote(name) as (filesystem, path):
                condition = {"IfMatch": version, "chunksize": _ONE_PART} if version else {}
                filesystem.pipe_file(path, content, **condition)

    def copy(self, name: str, target: "Location") -> None:
        """Copy a folder, if it exists, into `target`. No content passes through this process."""
        if self.is_local:
            if (source := Path(self.url, name)).exists():
                shutil.copytree(source, Path(target.url, name), copy_function=_link_or_copy)
            return
        with self._remote(name) as (filesystem, path), target._remote(name) as (_, new_path):
            if files := _files_at(filesystem, path):
                filesystem.copy(files, [new_path + file.removeprefix(path) for file in files])

    def occupied(self, names: Iterable[str]) -> set[str]:
        """Drop the names of empty folders, which some S3 servers go on listing after a deletion."""
        if self.is_local:
            return set(names)
        with self._remote("") as (filesystem, path):
            return {name for name in names if _files_at(filesystem, f"{path}/{name}")}

    def remove(self, name: str) -> None:
        """Delete a file or a folder tree, if it exists. Raise OSError if any file remains."""
        if self.is_local:
            target = Path(self.url, name)
            if target.is_dir() and not target.is_symlink():
                shutil.rmtree(target)
            else:
                target.unlink(missing_ok=True)
            return
        with self._remote(name) as (filesystem, path):
            _remove_remote(filesystem, path)

    def prune(self, folder: str) -> None:
        """Delete a folder, and then its parents up to the store's own, while they are empty."""
        if self.is_local:
            with suppress(OSError):
                for empty in (Path(folder), *Path(folder).parents):
                    Path(self.url, empty).rmdir()

    def size(self) -> int:
        """Return the total size of the store's files in bytes."""
        if not self.is_local:
            with self._remote("") as (filesystem, path):
                return int(filesystem.du(path))
        total = 0
        for folder, _, names in os.walk(self.url):
            for name in names:
                with suppress(FileNotFoundError):  # a run may be writing
                    total += Path(folder, name).stat().st_size
        return total

    @contextmanager
    def explained(self, failure: type[Exception] = RunError) -> Iterator[None]:
        """Re-raise a file system's errors as `failure`, with a message that names a remedy."""
        try:
            with as_os_errors():
                yield
        except OSError as error:
            remedy = (
                "its space and permissions"
                if self.is_local
                else "its endpoint, your credentials and their permissions"
            )
            reason = re.sub(r"\?\w+=[^\s'\"]*", "", str(error))  # a URL's query may hold a token
            raise failure(
                f"the store {self} can't be used: {reason.rstrip('.')}. Check {remedy}."
            ) from None

    @contextmanager
    def _remote(self, name: str) -> Iterator[tuple[AbstractFileSystem, str]]:
        """Yield the file system and the name's path in it, and raise any error as OSError."""
        try:
            filesystem, path = url_to_fs(self.url, **FRESH_LISTINGS)
            yield filesystem, f"{path}/{name}".rstrip("/")
        except OSError:
            raise
        except Exception as error:  # gcsfs and adlfs raise ValueError and RuntimeError, too
            raise OSError(str(error) or type(error).__name__) from error


@contextmanager
def as_os_errors() -> Iterator[None]:
    """Re-raise the errors of a cloud's client library as OSError, which workers retry."""
    try:
        yield
    except Exception as error:
        libraries = {kind.__module__.partition(".")[0] for kind in type(error).__mro__}
        if isinstance(error, OSError) or not libraries & _CLIENT_LIBRARIES:
            raise
        raise OSError(str(error) or type(error).__name__) from error


def _write_local(target: Path, content: bytes, guard: Callable[[], None] = lambda: None) -> None:
    temporary = target.with_name(f"{target.name}.{uuid.uuid4().hex}.partial")
    try:
        temporary.write_bytes(content)
        guard()
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _write_remote(filesystem: AbstractFileSystem, path: str, content: bytes, new: bool) -> None:
    try:
        filesystem.pipe_file(path, content, mode="create" if new else "overwrite")
    except OSError as error:
        # s3fs recognises a refusal to create a file only in Amazon's own wording.
        if new and error.errno == errno.EINVAL and filesystem.isfile(path):
            raise FileExistsError(path) from error
        raise


def _link_or_copy(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:  # the file system has no hard links
        shutil.copyfile(source, target)


def _remove_remote(filesystem: AbstractFileSystem, path: str) -> None:
    if not (files := _files_at(filesystem, path)):
        return
    if any(map(glob.has_magic, files)):
        for file in files:
            with suppress(FileNotFoundError):
                filesystem.rm_file(file)
    else:
        with suppress(FileNotFoundError):
            filesystem.rm(path, recursive=True)  # deletes many files in each request
    if left := _files_at(filesystem, path):  # s3fs doesn't report a refusal
        raise PermissionError(f"{left[0]} could not be deleted")


def _files_at(filesystem: AbstractFileSystem, path: str) -> list[str]:
    """List the file at this path or all those under it, without folders or their markers."""
    entries = filesystem.find(path, detail=True).items()
    found = (name for name, entry in entries if entry["type"] != "directory")
    return [name for name in found if f"{name}/".startswith(f"{path}/") and not name.endswith("/")]
