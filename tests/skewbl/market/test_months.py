import datetime as dt

import numpy as np
import pandas as pd
import pytest

from skewbl.market.months import calendar_remarks, in_order, latest_complete_month, month_ends
from skewbl.market.universe import estimation_window, wide

TODAY = dt.date(2024, 6, 10)


def rows(table):
    long = table.rename_axis(index="date", columns="ticker").stack().dropna()
    return in_order(long.rename("value").reset_index().assign(close=np.nan))


@pytest.fixture
def prices(daily):
    return daily.loc["2019":, ["AAPL", "KO", "XOM"]]


def test_returns_run_from_month_end_to_month_end(prices):
    expected = np.log(prices.resample("ME").last()).diff()
    np.testing.assert_allclose(wide(month_ends(rows(prices)), "log_return"), expected)


@pytest.mark.parametrize("frequency", ["D", "ME"])
@pytest.mark.parametrize("values", ["returns", "log_returns"])
def test_returns_compound_to_the_same_months(prices, frequency, values):
    sampled = prices.resample(frequency).last().dropna().loc["2019-01-31":]
    given = sampled.pct_change() if values == "returns" else np.log(sampled).diff()
    found = wide(month_ends(rows(given), values), "log_return").dropna()
    np.testing.assert_allclose(found, np.log(prices.resample("ME").last()).diff().dropna())


@pytest.mark.parametrize(
    ("end", "month", "notices"),
    [
        ("2022-12-28", "2022-12-31", 0),
        ("2022-12-20", "2022-11-30", 1),
        ("2022-12-01", "2022-11-30", 1),
    ],
)
def test_an_unfinished_month_is_dropped_with_a_notice(prices, end, month, notices):
    source = rows(prices[:end])
    latest, told = latest_complete_month(source, month_ends(source), TODAY)
    assert (str(latest), len(told)) == (month, notices)


def test_the_month_that_the_clock_is_in_is_unfinished(prices):
    source = rows(prices)
    latest, _ = latest_complete_month(source, month_ends(source), dt.date(2022, 12, 29))
    assert latest == dt.date(2022, 11, 30)


def test_nothing_is_filled_in(prices):
    prices = prices.copy()
    prices.loc["2020-03-10":"2020-04-20", "KO"] = np.nan
    returns = wide(month_ends(rows(prices)), "log_return")["KO"]
    assert list(returns.index[returns.isna()].strftime("%Y-%m")) == [
        "2019-01",
        "2020-03",
        "2020-04",
    ]


def test_one_young_stock_does_not_shorten_the_window(monthly):
    monthly.loc[:"2016-12", "KO"] = np.nan
    history = month_ends(rows(monthly))
    window, notes, _ = estimation_window(history, dt.date(2022, 12, 31), 120, list(monthly))
    counts = window.groupby("ticker")["log_return"].count()
    assert counts.pop("KO") == 71 and set(counts) == {120}
    assert "KO (from 2017-01)" in notes[0]


def test_a_window_that_most_stocks_cannot_fill_is_shortened_aloud(monthly):
    monthly.iloc[:84, :4] = np.nan
    history = month_ends(rows(monthly))
    window, _, warnings = estimation_window(history, dt.date(2022, 12, 31), 120, list(monthly))
    assert window["date"].min() == pd.Timestamp("2017-01-31")
    assert "71 months: AAPL, JPM, KO, MSFT" in warnings[0]


@pytest.mark.parametrize("end", ["2022-12-05", "2022-12-21"])
def test_a_new_listing_s_first_price_does_not_finish_the_month(prices, end):
    source = rows(prices[:end].assign(NEW=pd.Series({pd.Timestamp(end): 10.0})))
    assert latest_complete_month(source, month_ends(source), TODAY)[0] == dt.date(2022, 11, 30)


@pytest.mark.parametrize(
    ("frequency", "counts"), [("D", [0, 0]), ("BME", [0, 0]), ("MS", [1, 0]), ("W-FRI", [0, 1])]
)
def test_dates_that_are_not_a_month_s_close_are_remarked_on(prices, frequency, counts):
    remarks = calendar_remarks(rows(prices.resample(frequency).last()), "prices")
    assert [len(told) for told in remarks] == counts
