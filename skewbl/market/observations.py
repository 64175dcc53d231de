"""What every source hands over, before anything is judged or resampled."""

import datetime as dt
from dataclasses import dataclass

import pandas as pd

from skewbl.remarks import Remark


@dataclass(frozen=True)
class Observations:
    """A source's rows as it gave them.

    `table` has the columns date (naive, midnight, the exchange's local day), ticker (text), value
    (the price that returns come from, or a decimal return) and close (the last traded, unadjusted
    price; NaN where the source has none). Blank values have no row. Duplicates and zero, negative
    or infinite values stay, for the gate to judge. Tickers first appear in the source's order.
    A source that doubts a value adds the columns doubt (the check's name) and doubt_detail.

    `notes` say which columns and conventions were used; `warnings` need the user's attention.
    `whole_to` is the day up to which no trade is lacking, where the source can tell.
    `currency` is that of all prices, where it is known. The tickers in `hundredths` are quoted in
    pence or in percent of face value; in `table` their prices have been divided by 100. Those in
    `doubtful` show no currency, in a source whose exchanges use several.
    """

    table: pd.DataFrame
    notes: tuple[Remark, ...] = ()
    warnings: tuple[Remark, ...] = ()
    whole_to: dt.date | None = None
    currency: str | None = None
    hundredths: frozenset[str] = frozenset()
    doubtful: frozenset[str] = frozenset()
