"""The store: artifacts, manifests and the index of stages. docs/store.md gives the format."""

import dataclasses
import json
import logging
import os
import re
from collections.abc import Iterable, Iterator
from typing import Any

from skewbl.errors import InputError
from storage.artifact import Artifact, Version, digest
from storage.files import DamagedError, Files
from storage.manifest import FORMAT, Manifest, Note

log = logging.getLogger("skewbl")


def default_location() -> str:
    return os.environ.get("SKEWBL_STORE") or "artifacts"


class Store:
    """Opening a store writes nothing. Every read is checked against a hash."""

    def __init__(self, location: str | os.PathLike[str] | None = None) -> None:
        self.files = Files(location or default_location())
        self.url = self.files.url
        marker = self.files.read("format.json")
        self._marked = marker is not None
        try:
            version = FORMAT if marker is None else int(json.loads(marker)["format"])
        except (ValueError, KeyError, TypeError):
            marker_file = self.files.address("format.json")
            raise DamagedError(
                f'{marker_file} is damaged: restore it. This skewbl writes {{"format": {FORMAT}}}.'
            ) from None
        if version > FORMAT:
            raise InputError(
                f"The store {self.url} has format {version}, and this skewbl reads up to format "
                f"{FORMAT}: upgrade skewbl."
            )

    def write(self, name: str, data: bytes) -> None:
        if not self._marked:
            self.files.write("format.json", json.dumps({"format": FORMAT}).encode())
            self._marked = True
        self.files.write(name, data)

    def save(self, artifact: Artifact) -> None:
        """Store an artifact. A damaged file of that version gets its true bytes back."""
        if not artifact.stored and self.files.read(artifact.entry.path) != artifact.data:
            self.write(artifact.entry.path, artifact.data)
        artifact.stored = True

    def load(self, entry: Version) -> Artifact:
        return Artifact(entry, self._checked(entry.path, entry.version), stored=True)

    def _checked(self, path: str, version: str) -> bytes:
        data = self.files.read(path)
        if data is None:
            raise DamagedError(f"{self.files.address(path)} is missing.")
        if digest(data) != version:
            raise self._damaged(path)
        return data

    def remember(self, key: str, outputs: dict[str, Artifact], notes: Iterable[Note]) -> None:
        """Store a stage's outputs, then index them under the key of its inputs."""
        for artifact in outputs.values():
            self.save(artifact)
        record = {
            "artifacts": {name: dataclasses.asdict(a.entry) for name, a in outputs.items()},
            "notes": [dataclasses.asdict(note) for note in notes],
        }
        self._write_record(f"stages/{key}.json", record)

    def recall(self, key: str) -> tuple[dict[str, Artifact], list[Note]] | None:
        """What `remember` stored, if it is all there and whole."""
        try:
            if (record := self._read_record(f"stages/{key}.json")) is None:
                return None
            outputs = {name: self.load(Version(**v)) for name, v in record["artifacts"].items()}
        except DamagedError as error:
            log.warning("%s Computing it again.", error)
            return None
        return outputs, [Note(**note) for note in record["notes"]]

    def publish(self, manifest: Manifest) -> None:
        """Make a run visible: the last write, after everything that the manifest names."""
        self._write_record(f"runs/{manifest.id}.json", dataclasses.asdict(manifest))

    def run_ids(self) -> list[str]:
        return [name[:-5] for name in self.files.names("runs") if name.endswith(".json")]

    def manifest(self, run_id: str) -> Manifest | None:
        if not re.fullmatch(r"[\w-]+", run_id):
            return None
        record = self._read_record(f"runs/{run_id}.json")
        return None if record is None else Manifest.from_record(record)

    def faults(self) -> Iterator[str]:
        """A sentence for each file that is damaged, or missing though something names it."""
        paths = {
            f"artifacts/{name}/{file}"
            for name in self.files.names("artifacts")
            for file in self.files.names(f"artifacts/{name}")
            if file.endswith(".parquet")
        }
        records = {f"{f}/{name}" for f in ("runs", "stages") for name in self.files.names(f)}
        for name in sorted(name for name in records if name.endswith(".json")):
            try:
                record = self._read_record(name) or {}
            except DamagedError as error:
                yield str(error)
                continue
            for entry in record.get("artifacts", {}).values():
                paths |= {entry["path"], *entry["parents"]}
            for month in record.get("months", {}).values():
                if f"runs/{month}.json" not in records:
                    yield f"{self.files.address(f'runs/{month}.json')} is missing."
        for path in sorted(paths):
            try:
                self._checked(path, path.rsplit("/", 1)[-1].removesuffix(".parquet"))
            except DamagedError as error:
                yield str(error)

    def _write_record(self, name: str, record: dict[str, Any]) -> None:
        self.write(name, json.dumps(record | {"checksum": digest(record)}).encode())

    def _read_record(self, name: str) -> dict[str, Any] | None:
        if (data := self.files.read(name)) is None:
            return None
        try:
            record = json.loads(data)
            if record.pop("checksum") == digest(record):
                return record
        except (ValueError, KeyError, TypeError, AttributeError):
            pass
        raise self._damaged(name)

    def _damaged(self, name: str) -> DamagedError:
        return DamagedError(f"{self.files.address(name)} is damaged: it is not what was written.")
