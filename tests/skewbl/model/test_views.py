import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skewbl import InputError, View
from skewbl.model.views import as_views

MARKET = {"AAPL": 0.6, "MSFT": 0.2, "KO": 0.2, "NEW": 0.0, "TINY": 0.0}


@pytest.mark.parametrize(
    ("long", "short", "row"),
    [
        ("NEW", None, [0, 0, 0, 1, 0]),
        (["NEW"], "KO", [0, 0, -1, 1, 0]),
        (["MSFT", "AAPL"], "KO", [0.75, 0.25, -1, 0, 0]),
        ({"KO": 3, "AAPL": 1}, pd.Series({"MSFT": 2.0}), [0.25, -1, 0.75, 0, 0]),
        ({"KO": "30%", "AAPL": "70%"}, None, [0.7, 0, 0.3, 0, 0]),
        ("AAPL", ["AAPL", "MSFT", "KO"], [0.4, -0.2, -0.2, 0, 0]),
    ],
)
def test_each_side_sums_to_one(long, short, row):
    assert_allclose(View(long, 0.01, short).pick(MARKET), row)


def test_mappings_take_the_settings_units_or_monthly_decimals():
    views = as_views(
        [
            {"long": "AAPL", "return": "1.5%/month", "stdev": "12%/year"},
            {"long": ["KO"], "short": "MSFT", "return": 0.002, "confidence": "60%", "name": "x"},
        ]
    )
    assert views == (View("AAPL", 0.015, stdev=0.01), View(["KO"], 0.002, "MSFT", None, 0.6, "x"))


def test_a_table_of_views_may_leave_cells_empty():
    rows = [
        {"long": "AAPL", "return": 0.015, "stdev": "12%/year"},
        {"long": "KO", "short": "MSFT", "return": "6%/year"},
    ]
    assert as_views(pd.DataFrame(rows)) == (
        View("AAPL", 0.015, stdev=0.01),
        View("KO", 0.005, "MSFT"),
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"long": "APPL"}, "Did you mean 'AAPL'"),
        ({"long": []}, "empty"),
        ({"long": ["KO", "KO"]}, "more than once"),
        ({"long": {"KO": 1, "MSFT": -1}}, "short side"),
        ({"long": ["NEW", "TINY"]}, "no market weight"),
        ({"short": "AAPL"}, "says nothing"),
        ({"return": "1.5%"}, "1.5%/month or 1.5%/year"),
        ({"return": float("nan")}, "monthly decimal"),
        ({"stdev": -0.01}, "0 or more"),
        ({"confidence": 60}, "from 0 to 1"),
        ({"confidence": 0.5, "stdev": 0.01}, "not both"),
        ({"stddev": 0.01}, "Did you mean 'stdev'"),
        ({"until": "2020-01"}, "no date"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        as_views({"long": "AAPL", "return": 0.01} | change)[0].pick(MARKET)
