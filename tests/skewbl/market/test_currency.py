import numpy as np
import pandas as pd

from skewbl.market.currency import major_unit, rates_on


def test_the_case_of_a_code_tells_pence_from_pounds():
    assert major_unit("GBp") == ("GBP", 100)
    assert major_unit("GBP") == ("GBP", 1)
    assert major_unit("ILA") == ("ILS", 100)


def test_a_rate_is_never_from_the_future_nor_stale_nor_zero():
    dates = pd.to_datetime(["2022-03-08", "2022-03-04", "2022-03-07"])
    days = pd.Series(pd.to_datetime([f"2022-03-{day:02}" for day in (3, 4, 7, 13, 14)]))
    rates = rates_on(days, pd.Series([1.2, 1.1, 0.0], dates))
    np.testing.assert_array_equal(rates, [np.nan, 1.1, 1.1, 1.2, np.nan])
