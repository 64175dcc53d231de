"""From target weights to a list of whole-share trades. Nothing here talks to a broker."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skewbl.allocation.limits import check_by_ticker, check_cost
from skewbl.errors import InputError, listing
from skewbl.spreadsheet import safe_csv
from skewbl.trading.rounding import Ticket


@dataclass(frozen=True, eq=False)
class Orders:
    """`trades` has a row per stock held or traded, sells first; `value` and `cost` there are
    money. `cash` is what is left, `value` the portfolio before trading, and `untouched` the
    tickers held outside the universe, which are no part of that value."""

    trades: pd.DataFrame
    cash: float
    value: float
    untouched: tuple[str, ...]


def plan_trades(
    weights: pd.Series,
    shares: pd.Series,
    cash: float,
    prices: pd.Series,
    *,
    cost: float = 0.0,
    min_trade: float = 0.0,
) -> Orders:
    """Whole-share trades from `shares` and `cash` toward `weights`.

    `cost` is a decimal of the traded value, and `min_trade` the least value of an order. Cash
    never ends negative, and what is left would not buy another share of an underweight stock,
    unless that order would be under the minimum. A fraction of a share already held stays.
    """
    check_by_ticker(weights, "target weights")
    check_by_ticker(shares, "holdings")
    check_cost(cost)
    if abs(weights.sum() - 1) > 1e-6:
        raise InputError(f"The target weights sum to {weights.sum():.6g}: they must sum to 1.")
    if not 0 <= min_trade < np.inf:
        raise InputError(f"The minimum trade is {min_trade}: it must be zero or more.")
    owned = shares.reindex(weights.index, fill_value=0.0).astype(float)
    # Sorted, so that ties are broken the same way whatever the order of the input.
    tickers = weights.index[(weights != 0) | (owned != 0)].sort_values()
    target, before = weights[tickers].to_numpy(float), owned[tickers].to_numpy()
    price = _prices_of(tickers, prices)
    value = _value(before, price, cash)

    ticket = Ticket(target, before, price, float(cash), cost, min_trade)
    traded = ticket.settle()
    after, costs = before + traded, cost * abs(traded) * price
    trades = pd.DataFrame(
        {
            "ticker": tickers,
            "shares_before": before,
            "shares_after": after,
            "shares": traded.astype(np.int64),
            "price": price,
            "value": traded * price + 0.0,
            "cost": costs,
            "weight_before": before * price / value,
            "weight_after": after * price / (value - costs.sum()),
            "weight_target": target,
        }
    )
    order = np.lexsort((-abs(traded * price), np.select([traded < 0, traded > 0], [0, 1], 2)))
    listed = order[((traded != 0) | (before != 0))[order]]
    untouched = tuple(shares.index[(shares != 0) & ~shares.index.isin(weights.index)])
    left = max(ticket.cash_after(traded), 0.0)
    return Orders(trades.iloc[listed].reset_index(drop=True), left, value, untouched)


def held_weights(shares: pd.Series, cash: float, prices: pd.Series) -> pd.Series:
    """Current weights over the tickers of `prices`, which stand for the universe.

    A holding outside them is left out of the value, as `plan_trades` leaves it untouched.
    """
    check_by_ticker(shares, "holdings")
    owned = shares[(shares != 0) & shares.index.isin(prices.index)].astype(float)
    price = _prices_of(owned.index, prices)
    weights = owned * price / _value(owned.to_numpy(), price, cash)
    return weights.reindex(prices.index, fill_value=0.0).rename("weight")


def trades_csv(trades: pd.DataFrame) -> str:
    """The rows that trade, with any text that a spreadsheet would run as a formula defused."""
    return safe_csv(trades[trades["shares"] != 0], _plain_number)


def _plain_number(number: float) -> str:
    return np.format_float_positional(number + 0.0, precision=14, fractional=False, trim="-")


def _prices_of(tickers: pd.Index, prices: pd.Series) -> np.ndarray:
    known = prices[prices.index.isin(tickers)].dropna()
    check_by_ticker(known, "prices")
    price = known.reindex(tickers).to_numpy(float)
    if not (price > 0).all():
        raise InputError(f"Orders need a price above zero for {listing(tickers[~(price > 0)])}.")
    return price


def _value(shares: np.ndarray, price: np.ndarray, cash: float) -> float:
    value = float(cash + shares @ price)
    if not 0 < value < np.inf:
        raise InputError(
            f"The cash and the holdings within the universe are worth {value:,.2f}, so there is "
            "nothing to invest. Check the holdings and their CASH row."
        )
    return value
