"""Does skew help? Tests of the skew model against the classical one, on months unseen."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincinv, chdtrc, rel_entr

from skewbl.trading.performance import by_month, realised_cvar

_MODELS = ("bl", "skew_bl")
_SIZE = 0.05  # of every test, and the nominal rate of VaR breaches
_RESAMPLES = 3999
_FEWEST_MONTHS = 36


class _Comparison(NamedTuple):
    words: str
    statistic: Callable[[np.ndarray], np.ndarray]
    fewest_months: int
    better: int  # the sign of a difference that favours the skew model
    style: str


def _mean(values: np.ndarray) -> np.ndarray:
    return values.mean(axis=-1)


_COMPARISONS = {
    "net_return": _Comparison("monthly net return", _mean, _FEWEST_MONTHS, 1, "+.3%"),
    "log_score": _Comparison("log score", _mean, _FEWEST_MONTHS, 1, "+.4f"),
    "cvar_95": _Comparison("realised CVaR", realised_cvar, 60, -1, "+.3%"),
}


class _Row(NamedTuple):
    measure: str
    model: str
    value: float = np.nan
    low: float = np.nan
    high: float = np.nan
    p_value: float = np.nan
    months: int = 0


@dataclass(frozen=True, eq=False)
class Evidence:
    """`table` has measure, model, value, low, high (a 95% interval), p_value and months.

    For each model: `var_breach_rate`, with Kupiec's p-value against 5%, and the mean `log_score`.
    For the model "skew_bl - bl": `net_return`, `log_score` and `cvar_95`, monthly, on the months
    that both have. Too few months leave the interval and the p-value empty.
    """

    table: pd.DataFrame
    verdict: str


def does_skew_help(track: pd.DataFrame, forecasts: pd.DataFrame, seed: int = 0) -> Evidence:
    """Weigh the `track` artifact and each month's forecasts.

    `forecasts` has date, model, var_95 (a loss, so positive), realised (the portfolio's
    log-return) and log_score.
    """
    if forecasts.empty:
        forecasts = pd.DataFrame(columns=["date", "model", "var_95", "realised", "log_score"])
    made = [by_month(forecasts[forecasts["model"] == m], f"The forecast of {m}") for m in _MODELS]
    kept = [by_month(track[track["strategy"] == m], f"The track of {m}") for m in _MODELS]
    returns, scores = _paired(kept, "net_return"), _paired(made, "log_score")
    if len(ruin := np.flatnonzero((returns <= -1).any(axis=0))):
        returns = returns[:, : ruin[0] + 1]

    breaches = [_kupiec(model, table) for model, table in zip(_MODELS, made, strict=True)]
    means = [
        _Row("log_score", model, score.mean() if len(score) else np.nan, months=len(score))
        for model, score in zip(_MODELS, scores, strict=True)
    ]
    pairs = {"net_return": returns, "log_score": scores, "cvar_95": returns}
    differences = [_difference(name, pair, seed) for name, pair in pairs.items()]
    sentences = _on_differences(differences) + [_on_breaches(row) for row in breaches if row.months]
    if len(ruin):
        sentences.append("A portfolio lost everything, and returns are compared up to that month.")
    return Evidence(pd.DataFrame(breaches + means + differences), " ".join(sentences))


def _paired(tables: list[pd.DataFrame], column: str) -> np.ndarray:
    """A row per model, over the months that both have."""
    both = pd.concat([table[column] for table in tables], axis=1, join="inner")
    return both.dropna().to_numpy(float).T


def _kupiec(model: str, forecasts: pd.DataFrame) -> _Row:
    """The likelihood-ratio test of the breach rate, with Clopper and Pearson's interval."""
    known = forecasts[["var_95", "realised"]].dropna()
    n, x = len(known), int((known["realised"] < -known["var_95"]).sum())
    if not n:
        return _Row("var_breach_rate", model)
    statistic = 2 * n * (rel_entr(x / n, _SIZE) + rel_entr(1 - x / n, 1 - _SIZE))
    low = betaincinv(x, n - x + 1, _SIZE / 2) if x else 0.0
    high = betaincinv(x + 1, n - x, 1 - _SIZE / 2) if x < n else 1.0
    return _Row("var_breach_rate", model, x / n, low, high, chdtrc(1, max(statistic, 0.0)), n)


def _difference(measure: str, pair: np.ndarray, seed: int) -> _Row:
    """A circular block bootstrap that draws the same months for both models."""
    comparison, n = _COMPARISONS[measure], pair.shape[1]
    row = _Row(measure, "skew_bl - bl", months=n)
    if not n or not np.isfinite(pair).all():
        return row
    if abs(pair[1] - pair[0]).max() < 1e-9:  # the solver's rounding is not evidence
        pair = pair[[0, 0]]
    value = float(comparison.statistic(pair[1]) - comparison.statistic(pair[0]))
    if n < comparison.fewest_months:
        return row._replace(value=value)
    block = round(n ** (1 / 3))
    starts = np.random.default_rng(seed).integers(n, size=(_RESAMPLES, -(-n // block), 1))
    months = (starts + np.arange(block)).reshape(_RESAMPLES, -1)[:, :n] % n
    draws = comparison.statistic(pair[1][months]) - comparison.statistic(pair[0][months])
    low, high = np.quantile(draws, [_SIZE / 2, 1 - _SIZE / 2])
    p_value = min(1.0, 2 * (1 + min((draws <= 0).sum(), (draws >= 0).sum())) / (_RESAMPLES + 1))
    return row._replace(value=value, low=low, high=high, p_value=p_value)


def _on_differences(rows: list[_Row]) -> list[str]:
    tested = [row for row in rows if np.isfinite(row.p_value)]
    if not tested:
        return [
            f"There are too few months to tell whether skew helps: {max(r.months for r in rows)}, "
            f"where at least {_FEWEST_MONTHS} are needed."
        ]
    # Several looks at one record: each must clear its share of the size (Bonferroni).
    reliable = [row for row in tested if row.p_value < _SIZE / len(tested)]
    sentences = [] if reliable else ["There is no reliable difference between skew_bl and bl."]
    for row in reliable:
        comparison = _COMPARISONS[row.measure]
        side = "better" if row.value * comparison.better > 0 else "worse"
        sentences.append(f"skew_bl did reliably {side} than bl in {comparison.words}.")
    for row in rows:
        words, style = _COMPARISONS[row.measure].words, _COMPARISONS[row.measure].style
        if row not in tested:
            sentences.append(f"There are too few usable months to compare the {words}.")
            continue
        doubt = ""
        if row not in reliable and row.p_value < _SIZE:
            doubt = f", which is within chance when {len(tested)} measures are compared"
        sentences.append(
            f"Over {row.months} months the {words} of skew_bl minus bl was {row.value:{style}} "
            f"(95% interval {row.low:{style}} to {row.high:{style}}){doubt}."
        )
    return sentences


def _on_breaches(row: _Row) -> str:
    if row.months < _FEWEST_MONTHS:
        reading = "too few months to judge"
    elif row.p_value >= _SIZE:
        reading = f"in line with the nominal 5% (Kupiec p = {row.p_value:.2f})"
    else:
        side = "more" if row.value > _SIZE else "less"
        reading = f"{side} often than the nominal 5% (Kupiec p = {row.p_value:.2g})"
    count = round(row.value * row.months)
    return f"{row.model} breached its 95% VaR in {count} of {row.months} months, {reading}."
