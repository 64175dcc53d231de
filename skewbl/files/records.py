"""Small tables with a row for each item, and columns found by their names."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from skewbl.errors import listing
from skewbl.files.marks import Unit, one_currency, split_unit, unit_of
from skewbl.files.numbers import MISSING, Numbers, is_number, parse_numbers
from skewbl.files.panel import completed, in_major_units
from skewbl.files.sheet import Body, Origin, Row, Sheet, is_blank, ragged_error
from skewbl.files.vocabulary import IDENTIFIERS, is_summary, is_symbol, key, role, spelling


@dataclass(frozen=True)
class Records:
    """Rows under a header, with the position of the column of tickers."""

    origin: Origin
    header: Row
    units: list[Unit]
    body: Body
    ticker: int

    def tickers(self) -> list[str]:
        names = [spelling(text) for text in self.body.columns[self.ticker].to_pylist()]
        for name, line in zip(names, self.body.lines.tolist(), strict=True):
            if not self.origin.label(name, line):
                raise self.origin.error("the row has no ticker.", line)
        return names

    def column(self, roles: Sequence[str]) -> int | None:
        return find_column(self.origin, self.header, roles)

    def numbers(self, column: int) -> Numbers:
        """A column's numbers, each with its unit from the cell, the row or the header."""
        names, lines = self.tickers(), self.body.lines
        others = (
            text
            for c, cells in enumerate(self.body.columns)
            if c != self.ticker
            for text in cells[:500].to_pylist()
        )
        found = parse_numbers(
            [self.body.columns[column]], self.origin, lambda at: (lines[at], names[at]), others
        )
        currency = self.column(["currency"])
        signs = [""] * len(names) if currency is None else self.body.columns[currency].to_pylist()
        stated = list(zip(found.marks.tolist(), signs, strict=True))
        places = {pair: i for i, pair in enumerate(dict.fromkeys(stated))}
        units = [completed(found.units[own], self.units[column], sign) for own, sign in places]
        return Numbers(found.values, np.array([places[p] for p in stated]), units, found.refuse)

    def amounts(self, numbers: Numbers) -> np.ndarray:
        """Money in the major units of a single currency."""
        names = self.tickers()
        values, quoted = in_major_units(numbers, names, np.arange(len(names)), self.origin)
        one_currency(quoted, str(self.origin.path))
        return values


def find_column(origin: Origin, header: Row, roles: Sequence[str]) -> int | None:
    for wanted in roles:
        found = [c for c, text in enumerate(header) if role(text) == wanted]
        if len(found) > 1 and wanted not in IDENTIFIERS[1:]:
            names = listing(repr(header[c]) for c in found)
            raise origin.error(f"the columns {names} could each be meant: keep one.")
        if found:
            return found[0]
    return None


def find_header(sheet: Sheet, roles: Sequence[str]) -> int | None:
    """The first row that names a column of tickers and one with any of `roles`."""
    for at, row in enumerate(sheet.head):
        named = {role(text) for text in row}
        if named & set(IDENTIFIERS) and named & set(roles):
            return at
    return None


def rows_under(sheet: Sheet, header: Row, start: int, is_footer: Callable[[Row], bool]) -> Body:
    """The rows from `start` on, less blank ones and footers. All must fit the header."""
    named = max(c for c, text in enumerate(header) if text) + 1
    later = [row for row in sheet.head[start:] if not is_blank(row) and not is_footer(row)]
    width = max(named, len(later[0]) if later else len(header))
    body = sheet.load(start, width)
    filled = np.zeros(len(body.lines), dtype=bool)
    for column in body.columns:
        filled |= pc.not_equal(column, "").to_numpy()
    rows = sorted(body.rows(np.flatnonzero(filled)) + body.ragged)
    rows = [(line, row) for line, row in rows if not is_blank(row) and row != header]
    while rows and is_footer(rows[-1][1]):
        rows.pop()
    for line, row in rows:
        unnamed = [text for c, text in enumerate(row) if c >= named and text]
        if len(row) < named or unnamed:
            raise ragged_error(sheet.origin, line, row, named)
    return Body.of_rows([row for _, row in rows], [line for line, _ in rows], named)


def read_records(sheet: Sheet, roles: Sequence[str]) -> Records:
    """A table of tickers and a column with one of `roles`; two bare columns need no header."""
    origin = sheet.origin
    at = find_header(sheet, roles)
    header, start = _implied_header(sheet, roles) if at is None else (sheet.head[at], at + 1)
    ticker = find_column(origin, header, IDENTIFIERS) or 0
    units = [split_unit(text)[1] for text in header]
    below = sheet.head[start] if start < len(sheet.head) else []
    if at is not None and len(below) == len(header) and _holds_units(below, ticker):
        units, start = [unit_of(text) or Unit() for text in below], start + 1

    def is_footer(row: Row) -> bool:
        words = [text for text in row if text]
        if is_summary(words[0]) and len(row) > 1:
            return not is_symbol(words[0]) or len(words[0]) > 4  # SUM and MAX are tickers
        return not any(map(is_number, row)) and " " in words[0] and not is_symbol(words[0])

    body = rows_under(sheet, header, start, is_footer)
    labels = body.columns[ticker].to_pylist()
    body = body.where(np.array([not _is_subtotal(label) for label in labels], dtype=bool))
    if not len(body.lines):
        raise origin.error("there is a header and no rows of data.")
    return Records(origin, header, units, body, ticker)


def _is_subtotal(label: str) -> bool:
    return key(label) in ("subtotal", "zwischensumme", "soustotal")


def _holds_units(row: Row, ticker: int) -> bool:
    filled = [text for c, text in enumerate(row) if c != ticker and text.lower() not in MISSING]
    unlabelled = not row[ticker] or row[ticker][0] in "([-"
    return unlabelled and bool(filled) and not any(map(is_number, row))


def _implied_header(sheet: Sheet, roles: Sequence[str]) -> tuple[Row, int]:
    """Names for two bare columns, and the row at which they start."""
    filled = [at for at, row in enumerate(sheet.head) if sum(map(bool, row)) > 1]
    first = sheet.head[filled[0]] if filled else next(row for row in sheet.head if any(row))
    used = [c for c, text in enumerate(first) if text]
    numeric = [c for c in used if is_number(first[c])]
    named = [c for c, text in enumerate(first) if role(text) in roles]
    header = [""] * len(first)
    if len(used) == 2 and numeric:
        value = numeric[-1]
        header[value], header[sum(used) - value] = roles[0], "ticker"
        above = [row for row in sheet.head[: filled[0]] if len(row) > 1 and is_symbol(row[0])]
        return header, sheet.head.index(above[0]) if above else filled[0]
    if len(first) == 2 and len(named) == 1:  # as pandas writes a Series: ",shares"
        header[named[0]], header[1 - named[0]] = first[named[0]], "ticker"
        return header, sheet.head.index(first) + 1
    top = next(row for row in sheet.head if any(row))
    if len(top) == 2 and not top[0] and role(top[1]) in roles:
        return ["ticker", top[1]], sheet.head.index(top) + 1
    raise sheet.origin.error(
        f"the columns 'ticker' and {roles[0]!r} are needed, and the file has "
        f"{listing(repr(text) for text in first if text)}."
    )
