"""One month of holding a portfolio, in simple returns."""

from dataclasses import dataclass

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
    invested = weights[weights != 0]
    returns = simple_returns[simple_returns.index.isin(invested.index)].dropna()
    check_by_ticker(returns, "returns")
    if len(missing := invested.index.difference(returns.index)):
        raise InputError(f"The month has no return for {listing(missing)}, held in the portfolio.")
    if len(impossible := returns.index[returns < -1]):
        raise InputError(f"The return of {listing(impossible)} is below −100%: is it a simple one?")

    returns = returns.reindex(weights.index, fill_value=0.0)
    gross = float(weights @ returns)
    paid = cost * float(weight_changes(weights, held).abs().sum())
    drifted = weights * (1 + returns) / (1 + gross) if gross - paid > -1 else weights.abs() * 0.0
    return Month(gross, one_way_turnover(weights, held), paid, gross - paid, drifted)
