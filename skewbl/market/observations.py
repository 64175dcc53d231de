"""What every source hands over, before anything is judged or resampled."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Observations:
    """A source's rows as it gave them.

    `table` has the columns date (naive, midnight, the exchange's local day), ticker (text), value
    (the price that returns come from, or a decimal return) and close (the last traded, unadjusted
    price; NaN where the source has none). Blank values have no row. Duplicates and zero, negative
    or infinite values stay, for the gate to judge. Tickers first appear in the source's order.

    `notes` say which columns and conventions were used; `warnings` need the user's attention.
    """

    table: pd.DataFrame
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
