"""The covariance of a complete window: the sample's, or Ledoit and Wolf's shrunk one."""

import numpy as np

from skewbl.errors import InputError, suggestion
from skewbl.model.labels import Array
from skewbl.model.window import Window, refuse_dependent

METHODS = ("auto", "sample", "ledoit_wolf")


def chosen_method(window: Window, method: str) -> str:
    """`method`, with `auto` resolved for this window."""
    if method not in METHODS:
        raise InputError(
            f"The covariance is auto, sample or ledoit_wolf, not {method!r}."
            + suggestion(method, METHODS)
        )
    if method != "auto":
        return method
    return "ledoit_wolf" if window.is_wide else "sample"


def complete_covariance(window: Window, method: str, ddof: int = 1) -> Array:
    """The covariance by a resolved method. `ddof` bears on the sample's divisor only."""
    if method == "ledoit_wolf":
        return ledoit_wolf(window.values)
    refuse_dependent(window)
    return np.atleast_2d(np.cov(window.values, rowvar=False, ddof=ddof))


def ledoit_wolf(values: Array) -> Array:
    """The covariance with divisor n, shrunk toward a multiple of the identity."""
    from sklearn.covariance import ledoit_wolf_shrinkage  # a second to import

    centred = values - values.mean(axis=0)
    matrix = centred.T @ centred / len(values)
    weight = ledoit_wolf_shrinkage(centred, assume_centered=True)
    target = np.trace(matrix) / len(matrix)
    matrix *= 1 - weight
    matrix[np.diag_indices_from(matrix)] += weight * target
    return matrix
