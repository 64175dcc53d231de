"""What the store says of one run."""

import datetime as dt
from dataclasses import dataclass, field
from typing import Any, Literal

from storage.artifact import Version

FORMAT = 1


@dataclass(frozen=True)
class Note:
    """Something that a stage tells the user."""

    stage: str
    level: Literal["note", "warning"]
    text: str


@dataclass(frozen=True)
class Manifest:
    id: str
    kind: Literal["run", "month", "backfill"]
    name: str
    as_of: str
    # A backfill is "partial" where some of its months were refused or failed.
    status: Literal["done", "partial", "refused", "failed"]
    settings: dict[str, Any]
    seed: int
    code: str
    packages: dict[str, str]
    artifacts: dict[str, Version]
    notes: list[Note]
    error: str | None = None
    prefect_run: str | None = None
    # The run that the report compares this one with.
    previous: str | None = None
    # A backfill's runs, by as-of date.
    months: dict[str, str] = field(default_factory=dict)
    created: str = field(
        default_factory=lambda: dt.datetime.now(dt.UTC).isoformat(timespec="microseconds")
    )
    format: int = FORMAT

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Manifest":
        known = {key: value for key, value in record.items() if key in cls.__dataclass_fields__}
        known["artifacts"] = {name: Version(**v) for name, v in record["artifacts"].items()}
        known["notes"] = [Note(**note) for note in record["notes"]]
        return cls(**known)

    @property
    def succeeded(self) -> bool:
        return self.status in ("done", "partial")

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(note.text for note in self.notes if note.level == "warning"))
