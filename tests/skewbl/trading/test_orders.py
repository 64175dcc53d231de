"""Orders worked by hand, and what must hold for any account."""

import csv
import io
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skewbl.errors import InputError
from skewbl.trading.orders import held_weights, plan_trades, trades_csv


def series(**values):
    return pd.Series(values, dtype=float)


@dataclass
class Account:
    weights: pd.Series
    shares: pd.Series
    cash: float
    prices: pd.Series
    cost: float
    min_trade: float

    def plan(self):
        given = self.weights, self.shares, self.cash, self.prices
        return plan_trades(*given, cost=self.cost, min_trade=self.min_trade)


@st.composite
def accounts(draw):
    k, shorts = draw(st.integers(1, 8)), draw(st.booleans())

    def by_ticker(values):
        drawn = draw(st.lists(values, min_size=k, max_size=k))
        return pd.Series(drawn, [f"T{i}" for i in range(k)], dtype=float)

    prices = by_ticker(st.sampled_from([1, 1000, 10_000]) | st.integers(1, 500_000)) / 100
    parts = by_ticker(st.just(0) | st.integers(-8 * shorts, 20))
    parts["T0"] += max(0, 10 - parts.sum())
    shares = by_ticker(st.just(0) | st.integers(-100 * shorts, 1000)) / draw(
        st.sampled_from([1, 4])
    )
    # Enough cash that the account is worth something, whatever it is short of.
    cash = (
        draw(st.integers(1, 5000) | st.integers(1, 10**9))
        - 2 * (shares * prices).clip(upper=0).sum()
    )
    shares["OUTSIDE"] = 7
    cost, min_trade = draw(st.sampled_from([0, 5e-4, 0.02])), draw(st.sampled_from([0, 0, 50, 2e3]))
    return Account(parts / parts.sum(), shares, cash, prices, cost, min_trade)


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(accounts())
def test_any_account(account):
    orders, prices, cost = account.plan(), account.prices, account.cost
    rows = orders.trades.set_index("ticker")
    traded = rows.shares.reindex(prices.index, fill_value=0)
    before = account.shares[prices.index]
    after, spent, paid = before + traded, traded * prices, cost * abs(traded) * prices
    value = account.cash + before @ prices
    rounding = 1e-12 * (value + abs(spent).sum())

    assert rows.shares.dtype == np.int64
    assert_allclose(rows.shares_after, after[rows.index])
    assert_allclose(rows[["value", "cost"]].T, [spent[rows.index], paid[rows.index]])
    assert orders.cash == pytest.approx(account.cash - (spent + paid).sum(), abs=rounding)
    # Sales come first, so the cash is not negative after any order of the list.
    assert (account.cash - (rows.value + rows.cost).cumsum() >= -rounding).all()
    assert (rows.shares < 0).is_monotonic_decreasing
    assert (abs(spent[traded != 0]) >= account.min_trade * (1 - 1e-12)).all()
    assert orders.untouched == ("OUTSIDE",)
    assert "OUTSIDE" not in rows.index
    assert not ((account.weights >= 0) & (traded < 0) & (after < 0)).any()

    gap = account.weights * (value - paid.sum()) - after * prices
    # One more share is no option if it leaves too small an order, or turns a short into a long.
    allowed = (abs(traded + 1) * prices >= account.min_trade) | (traded == -1)
    allowed &= (account.weights > 0) | (after <= -1)
    wanted = allowed & (gap > 1e-6 * prices + rounding)
    assert (prices[wanted] * (1 + cost) > orders.cash - rounding).all()
    # No position misses by more than the whole list's rounding.
    assert abs(gap).max() <= (prices + account.min_trade).sum() * (1 + 10 * cost)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(accounts())
def test_the_order_of_the_tickers_changes_nothing(account):
    expected = account.plan().trades
    account.weights, account.shares = account.weights[::-1], account.shares.sort_values()
    pd.testing.assert_frame_equal(account.plan().trades, expected)


def test_a_rebalance_with_costs():
    """Costs leave 9,901, so the ideal is 49.505 A and 165.02 B. A sale of 50 A cannot pay for
    165 B; one of 51 brings 5,049, which pays for 166."""
    prices = series(A=100, B=30)
    orders = plan_trades(series(B=0.5, A=0.5), series(A=100), 0, prices, cost=0.01)
    assert orders.trades.ticker.tolist() == ["A", "B"]
    assert orders.trades.shares.tolist() == [-51, 166]
    assert_allclose(orders.trades.cost, [51, 49.8])
    assert orders.cash == pytest.approx(5049 - 5029.8)
    assert orders.value == 10_000


def test_cash_alone():
    orders = plan_trades(series(A=0.6, B=0.4), series(), 1000, series(A=70, B=30))
    # 9 A and 13 B are nearest, but cost 1,020. A was rounded up, and its share buys a 14th B.
    assert orders.trades.shares.tolist() == [8, 14]
    assert orders.cash == pytest.approx(20)


def test_a_short_sale_pays_for_the_purchase():
    orders = plan_trades(series(A=1.3, B=-0.3), series(), 10_000, series(A=100, B=50))
    assert orders.trades[["ticker", "shares"]].to_numpy().tolist() == [["B", -60], ["A", 130]]
    assert orders.cash == 0


def test_an_order_under_the_minimum_is_left_out():
    given = series(A=0.48, B=0.32, C=0.2), series(A=50, B=50), 0, series(A=10, B=10, C=10)
    assert plan_trades(*given).trades.shares.tolist() == [-18, -2, 20]
    trades = plan_trades(*given, min_trade=50).trades
    assert trades.set_index("ticker").shares.to_dict() == {"B": -18, "C": 18, "A": 0}


def test_borrowed_cash_is_repaid():
    orders = plan_trades(
        series(A=0.5, B=0.5), series(A=50, B=50), -30, series(A=10, B=10), min_trade=100
    )
    assert orders.trades.shares.tolist() == [-10, 0]
    assert orders.cash == 70


def test_a_fraction_of_a_share_stays():
    trades = plan_trades(series(A=0, B=1), series(A=10.5), 0, series(A=10, B=10)).trades
    assert trades.shares_after.tolist() == [0.5, 10]


def test_held_weights_leave_out_what_is_outside_the_universe():
    weights = held_weights(series(OUTSIDE=5, B=-10, A=8), 400, series(A=100, B=20, C=np.nan))
    assert weights.to_dict() == {"A": 0.8, "B": -0.2, "C": 0}


def test_the_file_lists_only_trades_and_runs_no_formula():
    tickers = ["=SUM(A1)", "005930", "KEPT"]
    weights, shares = pd.Series([0, 0.5, 0.5], tickers), pd.Series([10, 0, 10], tickers)
    trades = plan_trades(weights, shares, 0, pd.Series(0.00001, tickers)).trades
    rows = list(csv.DictReader(io.StringIO(trades_csv(trades))))
    assert [(row["ticker"], row["shares"], row["price"]) for row in rows] == [
        ("'=SUM(A1)", "-10", "0.00001"),
        ("005930", "10", "0.00001"),
    ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"weights": series(A=0.5, B=0.4)}, "sum to 0.9"),
        ({"weights": series(A=1, B=np.nan)}, "no finite number for B"),
        ({"prices": series(A=10)}, "price above zero for B"),
        ({"prices": series(A=0, B=10)}, "price above zero for A"),
        ({"prices": series(A=1e-15, B=10)}, "Check the prices"),
        ({"shares": pd.Series([1, 2], ["A", "A"])}, "A more than once"),
        ({"cash": -500}, "nothing to invest"),
        ({"cash": np.nan}, "nothing to invest"),
        ({"cash": -50, "min_trade": 1000}, "Lower the minimum trade"),
        ({"min_trade": -1}, "minimum trade"),
        ({"cost": 5}, "5 bps"),
    ],
)
def test_refusals(changes, message):
    sound = {"weights": series(A=0.5, B=0.5), "shares": series(A=10), "prices": series(A=10, B=10)}
    with pytest.raises(InputError, match=message):
        plan_trades(**{"cash": 100} | sound | changes)
