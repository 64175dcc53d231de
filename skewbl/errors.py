"""The refusals that a user can act on, each with its exit code."""

from collections.abc import Iterable
from difflib import get_close_matches

MAX_ASSETS = 3_000
MAX_CELLS = 250_000


class SkewblError(Exception):
    """A fault whose message says all: it is shown without a traceback.

    Every refusal is one, and its `exit_code` is the command line's.

    Examples
    --------
    >>> from skewbl import View
    >>> try:
    ...     View("KO", "8%/year", confidence=2)
    ... except SkewblError as error:
    ...     print(error.exit_code, error)
    2 The view 'KO': its confidence must lie from 0 to 1 (100%), not 2.
    """

    exit_code = 1


class InputError(SkewblError, ValueError):
    """Bad settings or input, or a target that cannot be attained.

    Examples
    --------
    >>> from skewbl import View
    >>> View(None, "8%/year")
    Traceback (most recent call last):
    skewbl.errors.InputError: A view needs a long side: a ticker, or several.
    """

    exit_code = 2


class QualityError(SkewblError):
    """The quality gate refused the data."""

    exit_code = 3


class SourceError(SkewblError):
    """A data source could not be reached."""

    exit_code = 4


class IncompleteError(SkewblError):
    """A run was stored, but something failed: some months of a backfill, or a later step."""

    def __init__(self, message: str, run_id: str = "", exit_code: int = 1) -> None:
        super().__init__(message)
        self.run_id, self.exit_code = run_id, exit_code


def suggestion(word: object, known: Iterable[object]) -> str:
    """' Did you mean ...?' for the nearest known word, or nothing where none is near."""
    by_fold = {str(name).casefold(): str(name) for name in known}
    near = get_close_matches(str(word).casefold(), by_fold, n=1, cutoff=0.5)
    return f" Did you mean {by_fold[near[0]]!r}?" if near else ""


def listing(names: Iterable[object], most: int = 8) -> str:
    """Names joined by commas, a long list cut with a count of the rest."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def missing_extra(feature: str, extra: str) -> InputError:
    return InputError(
        f"{feature} needs the '{extra}' extra. In skewbl's folder, add it with "
        f'`pip install ".[{extra}]"` or `uv tool install --force ".[{extra}]"`.'
    )
