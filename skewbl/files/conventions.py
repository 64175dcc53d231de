"""The answers to what a file cannot say about itself."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Conventions:
    """How to read a file. None leaves the question to the file, and a refusal if it is open.

    `column` names the column of values, and `percent` says whether bare returns are percentages.
    """

    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    column: str | None = None
    percent: bool | None = None


UNSET = Conventions()
