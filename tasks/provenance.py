"""Which code and packages produced a result."""

import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

from storage.artifact import digest

_NUMERICAL = ("numpy", "scipy", "pandas", "pyarrow", "daqp", "scikit-learn", "great-expectations")


@cache
def package_versions() -> dict[str, str]:
    names = ("skewbl", "prefect", "yfinance", "skfolio", *_NUMERICAL)
    return {"python": platform.python_version()} | {name: version(name) for name in names}


@cache
def code_version() -> str:
    """A hash of the source and of the numerical packages' versions: stages are reused within it."""
    root = Path(__file__).parent.parent
    sources = [
        digest(path.read_bytes())
        for package in ("skewbl", "expectations", "tasks", "flows")
        for path in sorted((root / package).rglob("*.py"))
        if path.parent != root / "skewbl/report"  # no artifact depends on it
    ]
    return digest([sources, [package_versions()[name] for name in _NUMERICAL]])[:16]
