"""The risk-free return of each month, which must not be confused with a yearly yield."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from skewbl.errors import listing
from skewbl.files.conventions import UNSET, Conventions
from skewbl.files.formats import open_sheet
from skewbl.files.layout import Column, Layout, find_layout
from skewbl.files.marks import split_unit
from skewbl.files.numbers import Numbers
from skewbl.files.panel import read_panel, require_extent
from skewbl.files.percent import as_decimals
from skewbl.files.sheet import Origin
from skewbl.files.vocabulary import role

# One-month Treasury bills have never paid more than 1.35% in a month.
_MOST_MONTHLY = 0.015
_YIELD = re.compile(r"yield|annual|p\.a|^(?:tb\d|dtb\d|d?gs\d|\^?irx|fedfunds|dff|sofr)|ibor", re.I)
_SAY_PERIOD = "State the unit in the header, as in 'rf (%/year)' or 'rf (%/month)'."


def read_risk_free(path: str | Path, conventions: Conventions = UNSET) -> pd.Series:
    """Monthly decimal returns by month end. Rates marked as yearly are averaged and cut by 12."""
    origin = Origin(Path(path), conventions, "files")
    sheet = open_sheet(origin)
    extent = require_extent(sheet)
    layout = find_layout(origin, extent, asked=("rf",))
    column, name = _rate_column(origin, layout)
    panel, _ = read_panel(sheet, extent, layout, [column], limited=False)
    if len(set(panel.tickers)) > 1:
        raise origin.error(f"one series is needed, and the file has {listing(panel.tickers)}.")
    numbers = panel.numbers
    rates, assumed = as_decimals(panel, extent, origin)
    filled = ~np.isnan(rates)
    if not filled.any():
        raise origin.error("there are no rates.")
    yearly = numbers.marked(lambda unit: unit.period == "year")
    unstated = filled & ~numbers.marked(lambda unit: unit.period)
    if yearly.any() and (wrong := unstated & (rates != 0)).any():
        raise numbers.refuse(wrong, "has no period, and other cells have one.")
    if not yearly.any():
        _check_monthly(numbers, rates, unstated, assumed, name)
    monthly = np.where(yearly, rates / 12, rates)
    if (wrong := (np.abs(monthly) > 0.1) | (assumed & yearly & (np.abs(rates) > 0.2))).any():
        raise numbers.refuse(wrong, f"is too large for a risk-free rate. {_SAY_PERIOD}")

    months = pd.DatetimeIndex(panel.dates.astype("datetime64[us]")) + pd.offsets.MonthEnd(0)
    rows = pd.DataFrame({"month": months, "day": panel.dates, "rate": monthly})[filled]
    rows = rows.drop_duplicates()
    again = rows.duplicated("day" if yearly.any() else "month")
    if again.any():
        raise numbers.refuse(
            np.isin(np.arange(len(rates)), rows.index[again]),
            "is a second rate for its month. Give one return a month, or mark daily yields by "
            "the header 'rf (%/year)'.",
        )
    series = rows.groupby("month")["rate"].mean().rename("risk_free").rename_axis("date")
    if not yearly.any() and series.index.to_series().diff().min() > pd.Timedelta(days=62):
        raise origin.error("the rows are not monthly: give the return of each month.")
    return series


def _rate_column(origin: Origin, layout: Layout) -> tuple[Column, str]:
    names = {c: split_unit(c.field or c.ticker or "")[0] for c in layout.columns}
    if layout.kind == "one ticker":
        names = {c: split_unit(c.field)[0] for c in layout.columns}
    numeric = [column for column in names if column.index not in layout.words]
    found = [column for column in names if role(names[column]) == "risk_free"] or numeric
    if len(found) != 1:
        raise origin.error(
            f"one column of rates is needed, and the file has {listing(names.values()) or 'none'}. "
            "Name the right one 'rf'."
        )
    return found[0], names[found[0]]


def _check_monthly(
    numbers: Numbers, rates: np.ndarray, unstated: np.ndarray, assumed: np.ndarray, name: str
) -> None:
    """Refuses rates with no stated period unless they can only be monthly returns."""
    if not unstated.any():
        return
    if _YIELD.search(name):
        raise numbers.refuse(unstated, f"looks like a yearly yield. {_SAY_PERIOD}")
    large = unstated & (np.abs(rates) > _MOST_MONTHLY)
    whole_percent = assumed.any() and np.allclose(rates[assumed], rates[assumed].round(2), 0, 1e-9)
    if large.any() or whole_percent:
        raise numbers.refuse(
            large if large.any() else assumed,
            "is too large for a month's risk-free return, so it may be yearly or in percent. "
            f"{_SAY_PERIOD} For monthly percentages, files.percent: true does too.",
        )
    # Yields are quoted in percent, and a small one passes for a month's return.
    in_percent = unstated & ~assumed & (rates != numbers.values)
    if in_percent.any() and role(name) not in ("risk_free", "return"):
        raise numbers.refuse(in_percent, f"may be monthly or yearly. {_SAY_PERIOD}")
