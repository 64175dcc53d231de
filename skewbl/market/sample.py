"""The built-in sample: the 20 real stocks that ship with skfolio."""

import datetime as dt
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from skewbl.errors import InputError, listing, suggestion
from skewbl.market.observations import Observations
from skewbl.remarks import Remark

SAMPLE_END = dt.date(2022, 12, 31)
_WARNING = Remark(
    "These are skfolio's sample prices, which end in 2022: they are for examples, "
    "not for investing.",
    "sample_prices",
)


def sample_prices(tickers: Sequence[str] | None = None) -> Observations:
    wide = _wide()
    for ticker in tickers or ():
        if ticker not in wide:
            raise InputError(
                f"prices.tickers: {ticker!r} is not in the sample.{suggestion(ticker, wide)} "
                f"It has {listing(wide, 20)}."
            )
    wide = wide[list(tickers or wide)].rename_axis(index="date", columns="ticker")
    table = wide.stack().dropna().rename("value").reset_index().assign(close=np.nan)
    return Observations(table, warnings=(_WARNING,), currency="USD")


def _wide() -> pd.DataFrame:
    # Importing skfolio takes seconds, so its file is read directly while it is where it was.
    spec = find_spec("skfolio")
    file = Path(spec.origin or "" if spec else "").parent / "datasets/data/sp500_dataset.csv.gz"
    if file.is_file():
        return pd.read_csv(file, index_col=0, parse_dates=True)
    from skfolio.datasets import load_sp500_dataset

    return load_sp500_dataset()
