"""A folder or bucket in which a file is either whole or absent."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import fsspec

from skewbl.errors import InputError, SkewblError, missing_extra


class StoreError(SkewblError):
    """The store could not be read or written."""


class DamagedError(StoreError):
    """A stored file is missing, or is not what was written."""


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
        return f"{self.url}/{name}"

    def read(self, name: str) -> bytes | None:
        with self._faults("read", name):
            try:
                return self._fs.cat_file(f"{self._root}/{name}")
            except FileNotFoundError:
                return None

    def names(self, folder: str) -> list[str]:
        """What a folder holds, unfinished writes aside."""
        with self._faults("list", folder):
            try:
                paths = self._fs.ls(f"{self._root}/{folder}", detail=False)
            except FileNotFoundError:
                return []
        names = (path.rstrip("/").rsplit("/", 1)[-1] for path in paths)
        return sorted(name for name in names if not name.startswith("."))

    def write(self, name: str, data: bytes) -> None:
        with self._faults("write", name):
            if not self.is_local:
                # An object appears only once its upload is complete.
                self._fs.pipe_file(f"{self._root}/{name}", data)
                return
            path = Path(self._root, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            partial = path.with_name(f".{uuid.uuid4().hex}.partial")
            try:
                with partial.open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

    @contextmanager
    def _faults(self, verb: str, name: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # each remote file system has exceptions of its own
            raise StoreError(f"Cannot {verb} {self.address(name)}: {error}") from error
