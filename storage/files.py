"""A folder or bucket in which a file is either whole or absent."""

import functools
import os
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import fsspec

from skewbl.errors import InputError, SkewblError, missing_extra

T = TypeVar("T")
_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0)
_WRITERS = 12


class StoreError(SkewblError):
    """The store could not be read or written."""


class DamagedError(StoreError):
    """A stored file is missing, or is not what was written."""


def _when_free(action: Callable[[], T]) -> T:
    """Windows lets no one replace a file that is open, or open one that is being replaced.

    Another run or a virus scanner lets go in a moment. A spreadsheet does not.
    """
    for pause in _PAUSES:
        with suppress(PermissionError):
            return action()
        time.sleep(pause)
    try:
        return action()
    except PermissionError as error:
        raise OSError(f"{error.strerror}. If another program has it open, close it.") from error


class Files:
    def __init__(self, location: str | os.PathLike[str]) -> None:
        text = os.fspath(location).removeprefix("file://")
        self.is_local = "://" not in text
        self.url = str(Path(text).expanduser().resolve()) if self.is_local else text.rstrip("/")
        if self.is_local:
            if Path(self.url).is_file():
                raise InputError(f"The store {self.url} is a file: name a folder with --store.")
            self._fs, self._root = fsspec.filesystem("file"), self.url
            return
        try:
            # Other machines write here too, so a listing is never taken from memory.
            self._fs, self._root = fsspec.url_to_fs(self.url, use_listings_cache=False)
        except ImportError as error:
            if text.startswith("s3"):
                raise missing_extra("An S3 store", "s3") from None
            raise InputError(f"The store {text} needs another package: {error}") from None
        except ValueError as error:
            raise InputError(f"The store {text} is no folder or s3:// address: {error}") from None

    def address(self, name: str) -> str:
        return str(Path(self.url, name)) if self.is_local else f"{self.url}/{name}"

    def read(self, name: str) -> bytes | None:
        with self.faults("read", name):
            try:
                fetch = functools.partial(self._fs.cat_file, f"{self._root}/{name}")
                return _when_free(fetch) if self.is_local else fetch()
            except FileNotFoundError:
                return None

    def names(self, folder: str) -> list[str]:
        """What a folder holds, unfinished writes aside."""
        with self.faults("list", folder):
            try:
                paths = self._fs.ls(f"{self._root}/{folder}", detail=False)
            except FileNotFoundError:
                return []
        names = (path.rstrip("/").rsplit("/", 1)[-1] for path in paths)
        return sorted(name for name in names if not name.startswith("."))

    def sizes(self, folder: str) -> dict[str, int]:
        """The bytes of every file below a folder, by its name in the store."""
        with self.faults("list", folder):
            found = self._fs.find(f"{self._root}/{folder}", detail=True)
        start = len(self._fs._strip_protocol(self._root)) + 1
        return {path[start:]: about["size"] for path, about in found.items()}

    def exists(self, name: str) -> bool:
        with self.faults("read", name):
            return self._fs.exists(f"{self._root}/{name}")

    def modified(self, name: str) -> float | None:
        """When a file was last written, in seconds by the store's own clock. None if it is gone."""
        with self.faults("read", name):
            try:
                return self._fs.modified(f"{self._root}/{name}").timestamp()
            except FileNotFoundError:
                return None

    def delete(self, name: str) -> None:
        with self.faults("delete", name), suppress(FileNotFoundError):
            self._fs.rm_file(f"{self._root}/{name}")
        if self.is_local and name.startswith("reports/"):
            with suppress(OSError):  # it holds more
                Path(self._root, name).parent.rmdir()

    def write(self, name: str, data: bytes) -> None:
        with self.faults("write", name):
            if not self.is_local:
                # An object appears only once its upload is complete.
                self._fs.pipe_file(f"{self._root}/{name}", data)
                return
            path = Path(self._root, name)
            if not path.parent.is_dir():
                path.parent.mkdir(parents=True, exist_ok=True)
            partial = path.with_name(f".{uuid.uuid4().hex}.partial")
            try:
                with partial.open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                _when_free(lambda: partial.replace(path))
            except BaseException:
                partial.unlink(missing_ok=True)
                raise

    def write_all(self, files: Mapping[str, bytes]) -> None:
        """In no order. A disk or a bucket confirms many writes at once as quickly as one."""
        with ThreadPoolExecutor(_WRITERS) as writers:
            list(writers.map(self.write, files, files.values()))

    @contextmanager
    def faults(self, verb: str, name: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # each remote file system has exceptions of its own
            raise StoreError(f"Cannot {verb} {self.address(name)}: {error}") from error
