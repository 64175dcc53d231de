"""Market caps or weights from a file, dated or not."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from skewbl.files.choice import by_ticker, choose
from skewbl.files.conventions import UNSET, Conventions
from skewbl.files.dates import is_numeric_date, parse_dates
from skewbl.files.extent import Extent, find_extent
from skewbl.files.formats import open_sheet
from skewbl.files.layout import find_layout
from skewbl.files.marks import one_currency
from skewbl.files.naming import check_strays, respelt
from skewbl.files.numbers import Numbers
from skewbl.files.panel import in_major_units, read_panel
from skewbl.files.records import find_header, read_records
from skewbl.files.sheet import Origin, Sheet
from skewbl.files.vocabulary import role

_CAPS = ("cap", "weight", "worth", "value")


def read_caps(
    path: str | Path, conventions: Conventions = UNSET, tickers: Collection[str] = ()
) -> pd.DataFrame:
    """Market caps or weights: date (NaT if undated), ticker and cap. Only their ratios matter.

    Tickers are spelt as in `tickers` where they are among them.
    """
    sheet = open_sheet(Origin(Path(path), conventions, "files"))
    at = find_header(sheet, _CAPS)
    listed = at is not None and "date" not in map(role, sheet.head[at])
    extent = None if listed else find_extent(sheet)
    if extent and _is_dated(extent):
        dates, names, values, numbers = _dated_caps(sheet, extent)
    else:
        records = read_records(sheet, _CAPS)
        numbers = records.numbers(records.column(_CAPS) or 0)
        names, values = np.array(records.tickers()), records.amounts(numbers)
        dates = np.full(len(names), np.datetime64("NaT", "D"))
        if (column := records.column(["date"])) is not None:
            body = records.body
            if any(body.columns[column].to_pylist()):
                dates = parse_dates(body.columns[column], body.lines, sheet.origin)
        if np.isnan(values).any():
            raise numbers.refuse(
                np.isnan(values), "is no cap or weight: give one, or drop the row."
            )

    filled = ~np.isnan(values)
    signed = numbers.marked(lambda unit: unit.percent)
    if signed.any() and (bare := filled & ~signed & (values != 0)).any():
        raise numbers.refuse(bare, "has no percent sign, and other cells have one.")
    scaled = numbers.marked(lambda unit: unit.scale != 1)
    if scaled.any() and (bare := filled & ~scaled & (values != 0) & (values < 1e6)).any():
        raise numbers.refuse(bare, "has no magnitude such as M or B, and other cells have one.")
    if (wrong := (values < 0) | np.isinf(values)).any():
        raise numbers.refuse(wrong, "is not a cap or weight: it must be finite and not negative.")
    scales = np.array([unit.scale / (100 if unit.percent else 1) for unit in numbers.units])
    table = pd.DataFrame(
        {
            "date": dates.astype("datetime64[us]"),
            "ticker": pd.array(respelt(names.tolist(), tickers), dtype="str"),
            "cap": values * scales[numbers.marks],
        }
    )[filled]
    if table.empty:
        raise sheet.origin.error("there are no caps or weights.")
    _check_strays(table, sheet.origin)
    again = table.duplicated(["date", "ticker"])
    # Two undated rows may be two share classes or two dates; neither can be told.
    conflicts = again & (table["date"].isna() | ~table.duplicated())
    if conflicts.any():
        wrong = np.isin(np.arange(len(values)), table.index[conflicts])
        raise numbers.refuse(wrong, "is its second cap or weight: keep one.")
    return table[~again].reset_index(drop=True)


def _check_strays(table: pd.DataFrame, origin: Origin) -> None:
    """On the dates of a misspelt ticker, an older cap would silently stand in."""
    dated = table.dropna(subset="date")
    codes, names = pd.factorize(dated["ticker"], sort=True)
    code_of = {name: code for code, name in enumerate(names)}
    check_strays(code_of, names.tolist(), dated["date"].to_numpy(), codes, str(origin.path))


def _is_dated(extent: Extent) -> bool:
    """Whether the dates are real, and not tickers such as 200012 or a line above a list."""
    if len(extent.sample) < 2 and not extent.header:
        return False
    named = any(role(row[extent.date]) == "date" for row in extent.header)
    return bool(extent.sample) and (named or not is_numeric_date(extent.sample[0][extent.date]))


def _dated_caps(sheet: Sheet, extent: Extent) -> tuple[np.ndarray, np.ndarray, np.ndarray, Numbers]:
    origin = sheet.origin
    layout = find_layout(origin, extent)
    if layout.kind == "one ticker" or not layout.columns:
        raise origin.error("the columns 'ticker' and 'cap' are needed, or one for each ticker.")
    columns = [choose(origin, fields, _CAPS, "caps") for fields in by_ticker(layout.columns)]
    panel, _ = read_panel(sheet, extent, layout, columns, limited=False)
    values, quoted = in_major_units(panel.numbers, panel.tickers, panel.codes, origin)
    one_currency(quoted, str(origin.path))
    return panel.dates, np.array(panel.tickers, dtype=object)[panel.codes], values, panel.numbers
