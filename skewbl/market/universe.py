"""Which stocks and which months one rebalance is estimated on."""

import datetime as dt
from collections.abc import Collection

import numpy as np
import pandas as pd

from skewbl.errors import listing


def window_start(month: dt.date, months: int | str) -> pd.Timestamp:
    """The date of the window's first price: its first return is the month after."""
    if isinstance(months, str) or months > 12 * (month.year - 1700):
        return pd.Timestamp("1700-01-31")
    return pd.Timestamp(month) - pd.offsets.MonthEnd(months)


def estimation_window(
    history: pd.DataFrame, month: dt.date, months: int | str, universe: Collection[str]
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The window's rows of `history`, with notes and warnings about its length.

    The window is the longest, up to `months`, that at least half of the stocks (and at least two)
    cover. Younger stocks keep their shorter histories, so no single one shortens it.
    """
    dates = history["date"]
    rows = history[dates.between(window_start(month, months), pd.Timestamp(month))]
    rows = rows[rows["ticker"].isin(universe)]
    firsts = rows.groupby("ticker")["date"].min().sort_values(kind="stable")
    start = firsts.iloc[max(1, (len(firsts) - 1) // 2)]
    rows = rows[rows["date"] >= start]
    length = rows["date"].nunique() - 1
    notes, warnings = [], []
    if start > firsts.iloc[0]:
        short = listing(firsts.index[firsts >= start])
        warnings.append(f"The window is {length} months: {short} have no longer history.")
    elif isinstance(months, int) and length < months:
        notes.append(f"The window is {length} months, not {months}: the data starts {start:%Y-%m}.")
    if (young := firsts[firsts > start]).size:
        named = listing(f"{ticker} (from {date:%Y-%m})" for ticker, date in young.items())
        notes.append(
            f"Younger than the {length}-month window, and estimated by regression on the "
            f"older stocks: {named}."
        )
    return rows.assign(log_return=rows["log_return"].where(rows["date"] > start)), notes, warnings


def wide(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """One column of a (date, ticker) table, with a row per date and a column per ticker."""
    row, dates = pd.factorize(table["date"], sort=True)
    place, tickers = pd.factorize(table["ticker"], sort=True)
    values = np.full((len(dates), len(tickers)), np.nan)
    values[row, place] = table[column].to_numpy()
    return pd.DataFrame(values, dates.rename("date"), tickers.rename("ticker"))
