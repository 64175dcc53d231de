"""The market's side of the prior: its weights and the risk-free rate, month by month."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import pandas as pd

from skewbl.errors import InputError, listing
from skewbl.market.months import is_usable

OLD_CAP_DAYS = 400
OLD_RATE_DAYS = 95


def dated_caps(
    caps: pd.DataFrame, history: pd.DataFrame, priced_at: pd.Series | None = None
) -> pd.DataFrame:
    """date, ticker, cap, undated, fixed and rolled_back, from caps that may have no date.

    Undated figures that add up to 1 or 100 are weights, and hold for every month. Other undated
    figures are caps at the prices `priced_at` (by default each stock's last in `history`), and
    move with the price in earlier months.
    """
    if (bad := caps[(caps["cap"] < 0) | ~np.isfinite(caps["cap"])]).size:
        ticker, cap = bad.iloc[0][["ticker", "cap"]]
        raise InputError(f"market.weights: {ticker} has {cap:g}; a cap must be zero or more.")
    if caps["date"].notna().any():
        ordered = caps[["date", "ticker", "cap"]].sort_values(["ticker", "date"])
        return ordered.assign(undated=False, fixed=False, rolled_back=False)
    sizes = caps.set_index("ticker")["cap"]
    rows = history[history["ticker"].isin(sizes.index) & is_usable(history["price"])]
    dated = rows[["date", "ticker"]].assign(
        cap=rows["ticker"].map(sizes), undated=True, fixed=False, rolled_back=False
    )
    if priced_at is None and np.isclose(sizes.sum(), [1, 100], rtol=0.01).any():
        return dated.assign(fixed=True)
    if priced_at is None:
        priced_at = rows.groupby("ticker")["price"].last()
    ratio = rows["price"] / rows["ticker"].map(priced_at)
    return dated.assign(cap=dated["cap"] * ratio, rolled_back=ratio != 1)


def market_weights(
    caps: pd.DataFrame | None, month: dt.date, universe: Sequence[str]
) -> tuple[pd.Series, list[str]]:
    """Weights from each stock's latest cap on or before the month's end; equal without caps."""
    if caps is None:
        return pd.Series(1 / len(universe), index=universe), []
    known = caps[caps["date"] <= pd.Timestamp(month)].drop_duplicates("ticker", keep="last")
    known = known.set_index("ticker").reindex(universe)
    if (missing := known.index[known["cap"].isna()]).size:
        raise InputError(
            f"market.weights has no figure for {listing(missing)} on or before {month}: "
            "add one, or leave the stock out with prices.tickers."
        )
    if known["cap"].sum() <= 0:
        raise InputError(f"market.weights are all zero in {month:%Y-%m}: give some stock a weight.")
    warnings = []
    if known["rolled_back"].any():
        warnings.append(
            "Market weights are approximate: undated caps were rolled back by price, which "
            "misses share issues and buy-backs. Dated caps avoid that."
        )
    if (old := known.index[(pd.Timestamp(month) - known["date"]).dt.days > OLD_CAP_DAYS]).size:
        warnings.append(f"The market caps of {listing(old)} are more than a year old.")
    return known["cap"] / known["cap"].sum(), warnings


def risk_free_rate(rates: pd.DataFrame, month: dt.date) -> tuple[float, list[str]]:
    """The latest monthly rate that is known at the month's end."""
    known = rates[rates["date"] <= pd.Timestamp(month)]
    if known.empty:
        raise InputError(
            f"market.risk_free has no rate on or before {month}: extend the file, "
            "or give a rate such as 3%/year."
        )
    date, rate = known.iloc[-1][["date", "rate"]]
    old = (pd.Timestamp(month) - date).days > OLD_RATE_DAYS
    return float(rate), [f"The risk-free file's latest rate is from {date:%Y-%m}."] * old
