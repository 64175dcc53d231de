"""What a holdings file says around its positions: cash, the account's total and its currency."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skewbl.errors import InputError
from skewbl.files.headings import PRICED
from skewbl.files.marks import Unit, is_currency_code, may_be_same, split_unit, unit_of
from skewbl.files.numbers import is_number
from skewbl.files.positions import Positions
from skewbl.files.sheet import Row, cell
from skewbl.files.vocabulary import currency_in, is_cash, is_total, key

_MONEY = re.compile(
    r"(?i)\b(?:cash|money market|sweep|settlement fund|(?:margin|debit|credit|account) balance"
    r"|kontostand|saldo|guthaben|verrechnungskonto|likvida? medel)\b"
)
_NO_BALANCE = re.compile(r"(?i)start|begin|prior|flow|report|dividend|transaction|\bfx\b|change|%")
_PART_OF_CASH = re.compile(r"(?i)settled|available|purchasing|buying|withdraw")
_ACCOUNT_TOTAL = re.compile(
    r"(?:total|net)*(?:account|portfolio|liquidation|asset|market)(?:value|total)|totalvalue"
    r"|netliquidation|total|depotwert|gesamtwert|depotgesamtwert"
)


class _Figure(NamedTuple):
    """A label outside the table, and the numbers beside it or under it."""

    line: int
    label: str
    amounts: list[float]
    currency: str | None


def warn_of_cash_elsewhere(positions: Positions, cash: np.ndarray) -> None:
    """Warns of each balance outside the positions, unless their `cash` is the same money."""
    origin = positions.records.origin
    rows = cash[np.isfinite(cash)]
    counted = np.abs([0, rows.sum(), *rows])
    warned: set[float] = set()
    for line, label, amounts, _ in _figures(positions):
        is_balance = (is_cash(label) or _MONEY.search(label)) and not _NO_BALANCE.search(label)
        if not is_balance or (rows.size and _PART_OF_CASH.search(label)):
            continue
        if any(amount and np.isclose(abs(amount), counted, 0, 0.01).any() for amount in amounts):
            continue
        if any(amounts) and not warned.issuperset(amounts):
            warned.update(amounts)
            origin.warn(
                f"the {label!r} on {origin.row_word} {line} is not counted, and the account has "
                f"{rows.sum():,.2f} of cash. To count it, add a row below the last position, as "
                "in CASH,2500.",
                "cash_left_out",
            )


def stated_total(positions: Positions, currency: str | None) -> float | None:
    """The account's value, if the file gives just one outside its rows, in their currency."""
    totals = {
        figure.amounts[0]
        for figure in _figures(positions)
        if _ACCOUNT_TOTAL.fullmatch(key(split_unit(figure.label)[0]))
        and len(figure.amounts) == 1
        and may_be_same(figure.currency, currency)
    }
    return totals.pop() if len(totals) == 1 else None


def stated_currency(positions: Positions) -> str | None:
    """The code on a line such as 'Base currency: SEK'."""
    for _, row in positions.records.rest:
        found = re.search(r"(?i)(?:currency|währung|valuta|devise)\W+(\w{3})\W*$", " ".join(row))
        if found and is_currency_code(found[1]):
            return found[1]
    return None


def _figures(positions: Positions) -> Iterator[_Figure]:
    """Every labelled number that the rows of positions do not account for."""
    records = positions.records
    lines = dict(records.rest)
    # A column of cash beside the positions, and totals that have not been added up.
    for at, line in enumerate(records.lines):
        row = records.rows[at]
        if positions.sums[at] and (any(map(_MONEY.search, row)) or _is_under_price(positions, at)):
            lines[line] = row
        for c, heading in enumerate(records.header):
            if is_cash(split_unit(heading)[0]) and not records.meanings[c]:
                yield from _figure(positions, line, heading, [cell(row, c)])
    for line, row in sorted(lines.items()):
        for label, texts in _labelled(row, lines.get(line + 1, [])):
            yield from _figure(positions, line, label, texts)


def _is_under_price(positions: Positions, at: int) -> bool:
    """Whether a row is a total whose only figure stands in the column of prices."""
    row = positions.records.rows[at]
    figures = [c for c, text in enumerate(row) if is_number(text)]
    return any(map(is_total, row)) and figures == positions.records.columns(PRICED)[:1]


def _labelled(row: Row, below: Row) -> Iterator[tuple[str, Row]]:
    """Each label of a row with the cells that belong to it: those after it, or the one below."""
    if cell(row, 1) in ("Header", "Data", "Total"):  # a statement's section, and the kind of row
        if row[1] == "Data" and not is_total(cell(row, 2)):
            yield cell(row, 2), row[3:]
        return
    cells = [part.strip() for text in row for part in re.split(r":(?!\d\d)", text, maxsplit=1)]
    if not any(map(is_number, cells)):
        yield from ((label, [text]) for label, text in zip(row, below, strict=False) if label)
        return
    starts = [
        c for c, text in enumerate(cells) if text and not is_number(text) and not unit_of(text)
    ]
    for start, end in zip(starts, [*starts[1:], len(cells)], strict=False):
        yield cells[start], cells[start + 1 : end]


def _figure(positions: Positions, line: int, label: str, texts: Row) -> Iterator[_Figure]:
    """The figure of a label that matters here, if its cells hold an amount."""
    is_total_value = _ACCOUNT_TOTAL.fullmatch(key(split_unit(label)[0]))
    if not (is_total_value or is_cash(label) or _MONEY.search(label)):
        return
    records, amounts = positions.records, []
    for text in texts:
        if is_number(text) and "%" not in text:
            try:
                amounts.append(float(records.parse([text] * len(records.rows), Unit()).values[0]))
            except InputError:  # its decimal mark is open, which need not stop the run
                amounts.append(np.nan)
    if amounts:
        yield _Figure(line, label, amounts, currency_in(" ".join([label, *texts])))
