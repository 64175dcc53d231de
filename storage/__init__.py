"""The versioned Parquet store. `open_run` is its public name, loaded on first use."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from storage.runs import open_run

__all__ = ["open_run"]


def __getattr__(name: str) -> Any:
    if name != "open_run":
        raise AttributeError(f"module 'storage' has no attribute {name!r}")
    from storage.runs import open_run

    return open_run
