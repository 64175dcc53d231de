"""Does skew help? Tests of the skew model against the classical one, on months unseen."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincinv, chdtrc, rel_entr

from skewbl.model.posterior import MODELS
from skewbl.trading.performance import by_month, realised_cvar

_SIZE = 0.05  # of every test, and the nominal rate of VaR breaches
_RESAMPLES = 3999
_FEWEST_MONTHS = 36
_FEWEST_FOR_TAIL = 100  # five months in the worst 5%


class _Comparison(NamedTuple):
    words: str
    terms: Callable[[np.ndarray], np.ndarray]  # one a month; their mean is the measure
    fewest_months: int
    better: int  # the sign of a difference that favours the skew model
    style: str


def _tail_terms(returns: np.ndarray) -> np.ndarray:
    """VaR + (loss − VaR)⁺/5%, whose mean is the realised CVaR (Rockafellar and Uryasev)."""
    last = int(_SIZE * returns.shape[-1])
    quantile = np.partition(returns, last, axis=-1)[..., last, None]
    return np.maximum(quantile - returns, 0.0) / _SIZE - quantile


_COMPARISONS = {
    "net_return": _Comparison("monthly net return", np.asarray, _FEWEST_MONTHS, 1, "+.3%"),
    "log_score": _Comparison("log score", np.asarray, _FEWEST_MONTHS, 1, "+.4f"),
    "cvar_95": _Comparison("realised CVaR", _tail_terms, _FEWEST_FOR_TAIL, -1, "+.3%"),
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
    made = [by_month(forecasts[forecasts["model"] == m], f"The forecast of {m}") for m in MODELS]
    kept = [by_month(track[track["strategy"] == m], f"The track of {m}") for m in MODELS]
    returns, scores = _paired(kept, "net_return"), _paired(made, "log_score")
    if len(ruin := np.flatnonzero((returns <= -1).any(axis=0))):
        returns = returns[:, : ruin[0] + 1]

    breaches = [_kupiec(model, table) for model, table in zip(MODELS, made, strict=True)]
    means = [
        _Row("log_score", model, score.mean() if len(score) else np.nan, months=len(score))
        for model, score in zip(MODELS, scores, strict=True)
    ]
    pairs = {"net_return": returns, "log_score": scores, "cvar_95": returns}
    differences = [_difference(name, pair, seed) for name, pair in pairs.items()]
    sentences = _on_differences(differences, returns)
    sentences += [_on_breaches(row) for row in breaches if row.months]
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
    """A symmetric, studentised, circular block bootstrap of the same months for both models.

    Plain percentiles would be too narrow: a few bad months decide CVaR and the log score.
    """
    comparison, n = _COMPARISONS[measure], pair.shape[1]
    row = _Row(measure, "skew_bl - bl", months=n)
    if not n or not np.isfinite(pair).all():
        return row
    if abs(pair[1] - pair[0]).max() < 1e-9:  # the solver's rounding is not evidence
        pair = pair[[0, 0]]
    terms = comparison.terms(pair[1]) - comparison.terms(pair[0])
    value = float(terms.mean())
    if n < comparison.fewest_months:
        return row._replace(value=value)

    block = round(n ** (1 / 3))
    blocks = (np.arange(n)[:, None] + np.arange(block)) % n
    error = np.sqrt(np.mean((terms - value)[blocks].sum(axis=1) ** 2) / (block * n))
    starts = np.random.default_rng(seed).integers(n, size=(_RESAMPLES, -(-n // block)))
    months = blocks[starts].reshape(_RESAMPLES, -1)[:, :n]
    drawn = comparison.terms(pair[1][months]) - comparison.terms(pair[0][months])
    draws = drawn.mean(axis=1)
    sums = np.add.reduceat(drawn - draws[:, None], np.arange(0, n, block), axis=1)
    errors = np.linalg.norm(sums, axis=1) / n
    misses = np.sort(abs(draws - value) * error / np.maximum(errors, 1e-15))
    reach = misses[-round(_SIZE * (_RESAMPLES + 1))]
    p_value = (1 + (misses >= abs(value)).sum()) / (_RESAMPLES + 1)
    return row._replace(value=value, low=value - reach, high=value + reach, p_value=p_value)


def _on_differences(rows: list[_Row], returns: np.ndarray) -> list[str]:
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
        if row.measure == "cvar_95":
            sentences += _on_volatility(row.value, *returns)
    for row in rows:
        words, _, fewest, _, style = _COMPARISONS[row.measure]
        if row not in tested:
            reason = f"that needs {fewest} months, and there are {row.months}"
            if row.months >= fewest:
                reason = "a month has no finite value"
            sentences.append(f"The {words} is not compared: {reason}.")
            continue
        doubt = ""
        if row not in reliable and row.p_value < _SIZE:
            doubt = f", which is within chance when {len(tested)} measures are compared"
        sentences.append(
            f"Over {row.months} months the {words} of skew_bl minus bl was {row.value:{style}} "
            f"(95% interval {row.low:{style}} to {row.high:{style}}){doubt}."
        )
    return sentences


def _on_volatility(difference: float, bl: np.ndarray, skew_bl: np.ndarray) -> list[str]:
    """Taking less risk lowers CVaR under any model, so that part is no credit to skew."""
    ratio = skew_bl.std() / bl.std() if bl.std() else 1.0
    explained = (ratio - 1) * float(realised_cvar(bl - bl.mean()))
    if explained / difference < 0.5:
        return []
    return [
        f"That comes mainly from {'lower' if ratio < 1 else 'higher'} volatility, not from the "
        f"shape of the tail: scaling bl to the same volatility moves its CVaR by {explained:+.3%}."
    ]


def _on_breaches(row: _Row) -> str:
    if row.months < _FEWEST_MONTHS:
        reading = "too few months to judge"
    elif row.p_value >= _SIZE:
        reading = f"in line with the nominal 5% (Kupiec p = {row.p_value:.2f})"
    elif row.low <= _SIZE <= row.high:
        # With few breaches the χ² law flatters Kupiec's statistic; the interval is exact.
        reading = f"within chance of the nominal 5% (95% interval {row.low:.1%} to {row.high:.1%})"
    else:
        side = "more" if row.value > _SIZE else "less"
        reading = f"{side} often than the nominal 5% (Kupiec p = {row.p_value:.2g})"
    count = round(row.value * row.months)
    return f"{row.model} breached its 95% VaR in {count} of {row.months} months, {reading}."
