"""A stored run, as the report sees it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Record:
    """`about` is the manifest as plain data, and `tables` are the artifacts by name."""

    about: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame]

    def told(self, level: str) -> list[str]:
        """The texts of the manifest's notes of one level, `warning` or `note`, each once."""
        return list(dict.fromkeys(n["text"] for n in self.about["notes"] if n["level"] == level))
