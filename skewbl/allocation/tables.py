"""Solved cells as tidy tables. All figures are monthly decimals."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from skewbl.allocation.sheet import Sheet
from skewbl.allocation.surface import Surface
from skewbl.model.risk import risk_figures

_STATUSES = ("optimal", "infeasible", "solver_failure")


def cell_table(model: str, surface: Surface, sheet: Sheet, risk_free: float) -> pd.DataFrame:
    """A row for every cell, with figures computed from its weights."""
    solved = ~np.isnan(sheet.weights[:, 0])
    weights = sheet.weights if solved.all() else sheet.weights[solved]
    location, exposure = weights @ surface.location, weights @ surface.loading
    variance = np.einsum("ij,ij->i", weights @ surface.cov, weights)
    nonspherical = (1 - 2 / np.pi) * exposure**2
    risk = risk_figures(location, np.sqrt(variance + 2 / np.pi * exposure**2), exposure)
    figures = {
        "expected_return": risk.mean,
        "volatility": risk.volatility,
        "skewness": risk.skewness,
        "shape": risk.shape,
        "var_95": risk.value_at_risk,
        "cvar_95": risk.cvar,
        "sharpe": (risk.mean - risk_free) / risk.volatility,
        "location": location,
        "spherical_variance": np.maximum(variance - nonspherical, 0.0),
        "nonspherical_variance": nonspherical,
    }
    filled = np.full((len(figures), len(solved)), np.nan)
    for column, values in zip(filled, figures.values(), strict=True):
        column[solved] = values
    columns = {
        "model": _labels([model], np.zeros(len(solved), dtype=np.intp)),
        "target": sheet.target,
        "exposure": sheet.exposure,
        "status": _labels(_STATUSES, np.where(solved, 0, 1 + sheet.attainable)),
        **dict(zip(figures, filled, strict=True)),
        "row": sheet.row,
        "column": sheet.column,
    }
    return pd.DataFrame(columns, copy=False)


def weight_table(model: str, tickers: Sequence[Hashable], sheet: Sheet) -> pd.DataFrame:
    """A row for every ticker of every cell that has a portfolio, in the order of the cells."""
    solved = ~np.isnan(sheet.weights[:, 0])
    count, k = int(solved.sum()), len(tickers)
    columns = {
        "model": _labels([model], np.zeros(count * k, dtype=np.intp)),
        "target": sheet.target[solved].repeat(k),
        "exposure": sheet.exposure[solved].repeat(k),
        "ticker": _labels(tickers, np.tile(np.arange(k), count)),
        "weight": (sheet.weights if solved.all() else sheet.weights[solved]).ravel(),
    }
    return pd.DataFrame(columns, copy=False)


def _labels(names: Sequence[Hashable], codes: np.ndarray) -> pd.api.extensions.ExtensionArray:
    return pd.Index(list(names)).array.take(codes)
