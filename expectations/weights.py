"""The suite for final weights: the limits are checked again, apart from the solver."""

import datetime as dt

import numpy as np
import pandas as pd

from expectations.validation import Check, breaches
from skewbl.settings.schema import Quality


def weight_checks(limits: Quality) -> list[Check]:
    return [
        Check(
            "weight_limits",
            "error",
            lambda row: (
                f"{row.model}: {row.limit} is {row.value:.4%}, "
                f"outside {row.lower:.4%} to {row.upper:.4%}"
            ),
            at_most=limits.weight_tolerance,
        )
    ]


def screen_weights(measured: pd.DataFrame, month: dt.date, limits: Quality) -> pd.DataFrame:
    """Findings among rows of model, limit, ticker, value, lower and upper."""
    value = measured["value"]
    excess = np.maximum(measured["lower"] - value, value - measured["upper"])
    table = measured.assign(
        date=pd.Timestamp(month), weight_limits=excess.where(np.isfinite(value), np.inf)
    )
    return breaches("weights", table, weight_checks(limits))
