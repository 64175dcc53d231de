"""Holding for a month, and the ledger of several, worked by hand."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm

from skewbl import SkewNormal
from skewbl.errors import InputError
from skewbl.trading.ledger import Ledger, realised_returns
from skewbl.trading.track import hold

JANUARY, FEBRUARY, MARCH = dt.date(2020, 1, 31), dt.date(2020, 2, 29), dt.date(2020, 3, 31)
HALVES = pd.Series({"A": 0.5, "B": 0.5})


def series(**values):
    return pd.Series(values, dtype=float)


def ledger_of(cost=0.0, **simple):
    """Simple returns of February and March."""
    months = pd.DatetimeIndex([FEBRUARY, MARCH])
    return Ledger(np.log1p(pd.DataFrame(simple, months)), cost)


def test_a_month():
    """0.1 of A and 0.3 of GONE are sold, and 0.4 of B is bought."""
    month = hold(series(A=0.6, B=0.4), series(GONE=0.3, A=0.7), series(B=-0.05, A=0.1, C=9), 0.001)
    figures = month.gross_return, month.turnover, month.cost, month.net_return
    assert_allclose(figures, [0.04, 0.4, 0.0008, 0.0392])
    assert_allclose(month.drifted, [66 / 104, 38 / 104])


def test_a_first_purchase_with_a_short():
    month = hold(series(A=1.5, B=-0.5), None, series(A=0.1, B=0.2), 0.001)
    assert_allclose([month.gross_return, month.turnover, month.cost], [0.05, 1.5, 0.002])
    assert_allclose(month.drifted, [165 / 105, -60 / 105])


@pytest.mark.parametrize(
    ("returns", "message"),
    [(series(A=0.1, B=np.nan), "no return for B"), (series(A=-1.2, B=0), "A is below")],
)
def test_a_month_needs_a_simple_return_for_all_that_is_held(returns, message):
    with pytest.raises(InputError, match=message):
        hold(HALVES, None, returns)


def test_the_ledger_trades_from_drifted_weights():
    ledger = ledger_of(0.001, A=[0.2, -0.1], B=[-0.2, 0.3])
    for month in (JANUARY, FEBRUARY, MARCH):  # March's portfolio has no month to be held in
        ledger.advance(month, {"equal": HALVES}, {})
    track = ledger.track
    assert track.date.dt.date.tolist() == [FEBRUARY, MARCH]
    expected = [[0, 1, 0.001, -0.001], [0.1, 0.1, 0.0002, 0.0998]]
    assert_allclose(track.loc[:, "gross_return":], expected, atol=1e-15)
    assert ledger.warnings == []


def test_a_failed_month_carries_the_holdings_over():
    ledger = ledger_of(A=[0.2, -0.1], B=[-0.2, 0.3])
    ledger.advance(JANUARY, {"equal": HALVES}, {})
    ledger.advance(FEBRUARY, {}, {})
    assert (1 + ledger.track.net_return).prod() == pytest.approx(0.5 * 1.2 * 0.9 + 0.5 * 0.8 * 1.3)
    assert ledger.track.turnover.tolist() == [1, 0]


def test_a_record_ends_with_its_ruin():
    ledger = ledger_of(A=[-0.3, 0.1], B=[0.2, 0.1])
    for month in (JANUARY, FEBRUARY):
        ledger.advance(month, {"bl": series(A=3, B=-2), "equal": HALVES}, {})
    assert ledger.track.strategy.tolist() == ["bl", "equal", "equal"]
    assert ledger.track.net_return[0] == pytest.approx(-1.3)
    assert ledger.warnings == ["bl lost everything in 2020-02."]


def test_forecasts_are_scored_on_the_following_month():
    mean, cov = series(A=0.01, B=0.02), np.array([[0.01, 0.002], [0.002, 0.04]])
    law = SkewNormal(mean, cov, [0, 0])
    ledger = ledger_of(B=[-0.2, np.nan], A=[0.2, -0.1])
    for month in (JANUARY, FEBRUARY):
        ledger.advance(month, {"bl": HALVES}, {"bl": law})
    forecasts, logs = ledger.forecasts, np.log([1.2, 0.8])
    assert_allclose(forecasts.var_95, -norm.ppf(0.05, 0.015, np.sqrt(0.0135)))
    assert_allclose(forecasts.realised, [logs.mean(), np.nan])
    scores = multivariate_normal.logpdf(logs, mean, cov), norm.logpdf(np.log(0.9), 0.01, 0.1)
    assert_allclose(forecasts.log_score, scores)
    assert ledger.track.gross_return[1] == pytest.approx(-0.05)
    assert "B (2020-03)" in ledger.warnings[0]


def test_realised_returns_over_a_gap_a_last_trade_and_a_wrong_price():
    prices = {
        "GAP": {"01-31": 10, "03-31": 12},
        "PENCE": {"01-31": 10, "02-28": 11, "03-31": 1100},
        "STOPS": {"01-15": 99, "01-31": 10, "02-10": 4},
    }
    rows = [(pd.Timestamp(f"2020-{d}"), t, p) for t, by in prices.items() for d, p in by.items()]
    source = pd.DataFrame(rows, columns=["date", "ticker", "value"])
    returns = np.expm1(realised_returns(source, "prices", max_jump=50))
    assert returns.index.date.tolist() == [JANUARY, FEBRUARY, MARCH]
    assert_allclose(returns[list(prices)][1:], [[np.nan, 0.1, -0.6], [0.2, np.nan, np.nan]])


@pytest.mark.parametrize("values", ["returns", "log_returns"])
def test_realised_returns_from_a_file_of_returns(values):
    simple = np.array([0.1, -0.2, 0.3])
    given = simple if values == "returns" else np.log1p(simple)
    dates = pd.DatetimeIndex([JANUARY, FEBRUARY, MARCH])
    source = pd.DataFrame({"date": dates, "ticker": "A", "value": given})
    assert_allclose(np.expm1(realised_returns(source, values, 50)["A"][1:]), simple[1:])
