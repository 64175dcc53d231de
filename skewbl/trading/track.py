"""One month of holding a portfolio, in simple returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skewbl.allocation.limits import check_by_ticker, check_cost, one_way_turnover, weight_changes
from skewbl.errors import InputError, listing


@dataclass(frozen=True, eq=False)
class Month:
    """Decimals of the value at the month's start, and the weights at its end.

    net_return = gross_return − cost. A portfolio that lost everything keeps its true return,
    which can be below −1, and holds nothing afterwards.
    """

    gross_return: float
    turnover: float
    cost: float
    net_return: float
    drifted: pd.Series

    @property
    def wiped_out(self) -> bool:
        return self.net_return <= -1


def hold(
    weights: pd.Series, held: pd.Series | None, simple_returns: pd.Series, cost: float = 0.0
) -> Month:
    """Trade from `held` (None is all cash) to `weights`, and hold them for a month.

    Turnover is one-way. `cost` is charged on everything bought and sold, and is paid by all
    positions in proportion, so it does not move the drifted weights. Cash earns nothing.
    """
    held = weights.iloc[:0] if held is None else held
    check_by_ticker(weights, "weights")
    check_by_ticker(held, "held weights")
    check_cost(cost)
    tickers, w = weights.index, weights.to_numpy(float)
    if simple_returns.index.has_duplicates:
        check_by_ticker(simple_returns, "returns")
    returns = np.where(w != 0, simple_returns.reindex(tickers).to_numpy(float), 0.0)
    if not np.isfinite(returns).all():
        missing = listing(tickers[~np.isfinite(returns)])
        raise InputError(f"The month has no return for {missing}, held in the portfolio.")
    if (returns < -1).any():
        impossible = listing(tickers[returns < -1])
        raise InputError(f"The return of {impossible} is below −100%: is it a simple one?")

    gross = float(w @ returns)
    paid = cost * float(abs(weight_changes(weights, held)).sum())
    drifted = w * (1 + returns) / (1 + gross) if gross - paid > -1 else np.zeros(len(w))
    turnover = one_way_turnover(weights, held)
    return Month(gross, turnover, paid, gross - paid, pd.Series(drifted, tickers))
