"""What is held now: shares by ticker, and cash."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from skewbl.errors import InputError, listing
from skewbl.files.conventions import UNSET, Conventions
from skewbl.files.formats import open_sheet
from skewbl.files.naming import respelt
from skewbl.files.numbers import Numbers
from skewbl.files.records import Records, read_records
from skewbl.files.sheet import Origin
from skewbl.files.vocabulary import key, role

CASH = "CASH"

_CASH = re.compile(
    r"(?i)\$?cash|cash (?:&|and) (?:cash|money|equiv).*|cash[ _](?:balance|usd|eur|gbp|chf)"
    r"|bargeld|barbestand|liquidit(?:ät|és|à|eiten)|espèces|efectivo|contanti"
)
_SELLS = {"sell", "sold", "sld", "verkauf", "vente", "venta", "vendita", "verkoop"}
_SIDES = {"side", "direction", "longshort", "ls", "positiontype"}


def read_holdings(
    path: str | Path, conventions: Conventions = UNSET, tickers: Collection[str] = ()
) -> pd.DataFrame:
    """Ticker, shares and price (NaN if not given). The shares of CASH are its amount.

    Lots of one ticker are added up. Tickers are spelt as in `tickers` where they are among them.
    """
    records = read_records(open_sheet(Origin(Path(path), conventions, "files")), ["shares"])
    spelt = respelt(records.tickers(), tickers)
    names = np.array([CASH if _CASH.fullmatch(name) else name for name in spelt])
    cash = names == CASH
    numbers = records.numbers(records.column(["shares"]) or 0)
    numbers.forbid(
        lambda unit: unit.percent or unit.period or unit.scale != 1, "is not a number of shares."
    )
    if (
        records.column(["currency"]) is None
        and (wrong := numbers.marked(lambda unit: unit.currency) & ~cash).any()
    ):
        raise numbers.refuse(wrong, "is money, where a number of shares is needed.")
    _check_positions(records, numbers, names)
    shares = np.where(cash, records.amounts(numbers), numbers.values)
    # Brokers leave the quantity of cash blank, and give its value.
    worth = records.column(["worth", "value"])
    if worth is not None and (unstated := cash & np.isnan(shares)).any():
        shares[unstated] = records.amounts(records.numbers(worth))[unstated]
    if (wrong := ~np.isfinite(shares)).any():
        raise numbers.refuse(
            wrong, "is not a number of shares: give one, drop the row, or name it CASH."
        )

    table = pd.DataFrame({"ticker": names, "shares": shares, "price": _prices(records, cash)})
    lots = table.groupby("ticker", sort=False)
    for ticker, count in lots["price"].nunique().items():
        if count > 1:
            raise InputError(
                f"{path}: the lots of {ticker} have different prices. The price column is for "
                "the current price, not the price paid: correct it or remove it."
            )
    return lots.agg({"shares": "sum", "price": "first"}).reset_index()


def _check_positions(records: Records, numbers: Numbers, names: np.ndarray) -> None:
    """Refuses tables whose quantities do not add up to what is held."""
    for c, label in enumerate(records.header[: len(records.body.columns)]):
        # Tax lots are short or long by their term, and analysts' ratings say sell.
        if c == records.ticker or re.search("term|period|rating|consensus|recommend", key(label)):
            continue
        texts = records.body.columns[c].to_pylist()
        words = np.array([key(text) for text in texts])
        short = (words == "short") | ((words == "s") & (key(label) in _SIDES))
        if (wrong := (short | np.isin(words, list(_SELLS))) & (numbers.values > 0)).any():
            raise numbers.refuse(
                wrong,
                f"is marked {texts[np.argmax(wrong)]!r} under {label!r}. List positions and not "
                "trades, with a minus sign before short ones.",
            )
        if role(label) == "date":
            dates = pd.Series(texts).groupby(names).unique()
            if len(twice := dates[dates.map(len) > 1]):
                raise records.origin.error(
                    f"{twice.index[0]} is listed on several dates ({listing(twice.iloc[0], 3)}). "
                    f"Keep the latest; or, if these are lots to add up, remove {label!r}."
                )
    column = records.column(["shares"]) or 0
    counted = np.array_equal(numbers.values, 1 + np.arange(len(names)))
    if key(records.header[column]).startswith("position") and counted and len(names) > 1:
        raise records.origin.error(
            f"{records.header[column]!r} only numbers the rows: name the quantities 'shares'."
        )


def _prices(records: Records, cash: np.ndarray) -> np.ndarray:
    column = records.column(["last", "price", "close"])
    if column is None:
        return np.full(len(cash), np.nan)
    numbers = records.numbers(column)
    numbers.forbid(lambda unit: unit.percent or unit.period or unit.scale != 1, "is not a price.")
    prices = records.amounts(numbers)
    if (wrong := cash & ~np.isnan(prices) & (prices != 1)).any():
        raise numbers.refuse(wrong, "is not 1: put the amount under shares, and no price.")
    if (wrong := (prices <= 0) | np.isinf(prices)).any():
        raise numbers.refuse(wrong, "is not a price: it must be positive and finite.")
    return np.where(cash, np.nan, prices)
