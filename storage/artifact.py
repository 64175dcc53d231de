"""A table as Parquet, named by the hash of its bytes."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq


def digest(content: object) -> str:
    """SHA-256 of bytes, or of plain data as canonical JSON."""
    if not isinstance(content, bytes):
        content = json.dumps(content, sort_keys=True, allow_nan=False, default=str).encode()
    return hashlib.sha256(content).hexdigest()


@dataclass(frozen=True)
class Version:
    """What a manifest says of an artifact. `parents` are the paths it was computed from."""

    path: str
    version: str
    rows: int
    parents: list[str]


class Artifact:
    def __init__(self, entry: Version, data: bytes, *, stored: bool) -> None:
        self.entry, self.data, self.stored = entry, data, stored

    @classmethod
    def of(cls, name: str, frame: pd.DataFrame, parents: Iterable["Artifact"] = ()) -> "Artifact":
        # Plain types and no pandas metadata: any reader opens it, and equal tables hash alike.
        columns = {str(label): _plain(column) for label, column in frame.items()}
        table, sink = pa.table(columns), pa.BufferOutputStream()
        texts = [field.name for field in table.schema if field.type != pa.float64()]
        # Setting zstd up costs more than a small table's whole write.
        packing = "zstd" if table.nbytes > 1_000_000 else "snappy"
        pq.write_table(table, sink, compression=packing, use_dictionary=texts, store_schema=False)
        data = sink.getvalue().to_pybytes()
        version = digest(data)
        paths = sorted({parent.entry.path for parent in parents})
        entry = Version(f"artifacts/{name}/{version}.parquet", version, len(frame), paths)
        return cls(entry, data, stored=False)

    @cached_property
    def frame(self) -> pd.DataFrame:
        """Always read from the bytes, so a fresh stage and a reused one hand on the same table."""
        file = pq.ParquetFile(pa.BufferReader(self.data))
        return file.read(use_threads=False).to_pandas(use_threads=False)


def _plain(column: pd.Series) -> pa.Array:
    # Arrow takes a bare array several times faster than a Series.
    is_numpy = isinstance(column.dtype, np.dtype)
    array = pa.array(column.to_numpy() if is_numpy else column.array, from_pandas=True)
    if pa.types.is_dictionary(array.type):
        array = array.cast(array.type.value_type)
    if pa.types.is_temporal(array.type):
        return array.cast(pa.timestamp("us"))
    if pa.types.is_large_string(array.type) or pa.types.is_null(array.type):
        return array.cast(pa.string())
    return array
