"""The covariance of returns, for windows that may be wide and stocks that may be young."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skewbl.model.labels import labelled
from skewbl.model.shrinkage import chosen_method, complete_covariance
from skewbl.model.window import checked_window
from skewbl.model.young import History


@dataclass(frozen=True, eq=False)
class Covariance:
    """An estimate, and the method used for the stocks that have the whole window."""

    matrix: Any
    method: str


def estimate_covariance(returns: Any, method: str = "auto") -> Covariance:
    """The `sample` covariance (divisor n − 1) or `ledoit_wolf`'s; `auto` is sample while n ≥ 2k.

    Columns that begin with missing values are young stocks. They are attached to the others by
    regression, and count toward neither n nor k.
    """
    history = History(checked_window(returns, young=True))
    used = chosen_method(history.core, method)
    core = complete_covariance(history.core, used)
    zeros = np.zeros(len(core))
    _, matrix, _ = history.extend(zeros, core, zeros, method)
    return Covariance(labelled(matrix, history.window.tickers), used)
