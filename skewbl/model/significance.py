"""The likelihood-ratio test of the skew-normal against the normal."""

from dataclasses import dataclass
from math import isnan, nan
from typing import Any

import numpy as np
from scipy.special import chdtrc

from skewbl.model.arguments import whole
from skewbl.model.fit import Fit, fit_normal, fit_skew_normal
from skewbl.model.labels import Array
from skewbl.model.likelihood import Objective, whiten
from skewbl.model.search import SCOUTS, search
from skewbl.model.window import checked_window

LEVEL = 0.05
# With fewer months nearly every sample, flipped or not, is fitted best by a half-normal.
_MIN_MONTHS = 12
# Early stopping ends at this many resamples as skewed as the sample; p is then known to a third.
_HITS = 10
# Numbers in one batch of resamples: 2 MB, of which the search holds a few copies.
_BATCH = 250_000


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodRatioTest:
    """The statistic 2(ℓ_skew − ℓ_normal) and its two p-values. What was not computed is NaN.

    Conclude from `p_resampled`: at the usual sizes `p_chi2` is tiny for normal returns too.
    `status` is that of `fit`, the maximum-likelihood fit, or `too_short`.
    """

    loglik_normal: float
    loglik_skew: float
    statistic: float
    df: int
    p_chi2: float
    p_resampled: float
    status: str
    resamples: int
    verdict: str
    fit: Fit | None

    def __repr__(self) -> str:
        if self.fit is None:
            return self.verdict
        resampled = "not run" if isnan(self.p_resampled) else f"{self.p_resampled:.3f}"
        return (
            f"Likelihood-ratio test of skew: statistic {self.statistic:.2f}, {self.df} df\n"
            f"log-likelihood  normal {self.loglik_normal:.2f}, "
            f"skew-normal {self.loglik_skew:.2f} ({self.status})\n"
            f"p-value         resampled {resampled}, "
            f"χ² {self.p_chi2:.2g} (rejects far too often)\n{self.verdict}"
        )


def likelihood_ratio_test(
    returns: Any, resamples: int = 999, seed: int = 0, early_stop: bool = True
) -> LikelihoodRatioTest:
    """Test log-returns for skew, against resamples that flip each centred month's sign at random.

    `early_stop` ends the resampling once p is plainly large (Besag and Clifford, 1991).
    """
    resamples, seed = whole(resamples, "resamples"), whole(seed, "seed")
    window = checked_window(returns, least=0)
    n, k = window.values.shape
    if n < (needed := max(2 * k, _MIN_MONTHS)):
        verdict = f"Skew was not tested: {k} assets need {needed} months, and there are {n}."
        return LikelihoodRatioTest(nan, nan, nan, k, nan, nan, "too_short", 0, verdict, None)

    normal, fit = fit_normal(returns).loglik, fit_skew_normal(returns, "mle")
    gain = max(fit.loglik - normal, 0.0)
    p, done = nan, 0
    if resamples:
        values = window.part(window.canonical_order()).values
        p, done = _resample(values, gain, resamples, seed, early_stop)
    p_chi2 = float(chdtrc(k, 2 * gain))
    return LikelihoodRatioTest(
        normal,
        fit.loglik,
        2 * gain,
        k,
        p_chi2,
        p,
        fit.status,
        done,
        _verdict(p, done, resamples),
        fit,
    )


def _resample(
    values: Array, observed: float, resamples: int, seed: int, early_stop: bool
) -> tuple[float, int]:
    """The p-value, and the number of resamples that it rests on."""
    rng = np.random.default_rng(seed)
    white = whiten(values[None])[0][0, :-1].T
    # A tie counts against skew, and rounding must not break it.
    observed -= 1e-6
    most = max(1, _BATCH // (len(white) * max(white.shape[1], SCOUTS)))
    hits = done = 0
    while done < resamples:
        size = min(most, resamples - done, _next_batch(hits, done) if early_stop else most)
        signs = np.where(rng.random((size, len(white), 1)) < 0.5, -1.0, 1.0)
        gains = np.maximum(search(Objective(), whiten(signs * white)[0], observed).value, 0)
        for hit in gains >= observed:
            hits, done = hits + bool(hit), done + 1
            if early_stop and hits == _HITS:
                return hits / done, done
    return (1 + hits) / (1 + done), done


def _next_batch(hits: int, done: int) -> int:
    """About as many resamples as the missing hits will take: those past the last are wasted."""
    expected = (_HITS - hits) * (done + 3) // (hits + 2)
    return min(expected + 2, done + 2 * _HITS)


def can_reject(resamples: int) -> bool:
    """Whether there are resamples enough for a p-value to reach the level."""
    return 1 / (resamples + 1) <= LEVEL


def _verdict(p: float, done: int, asked: int) -> str:
    if isnan(p):
        return "No verdict on skew: the resampled test was not run, and the χ² one is unreliable."
    figures = f"(p = {p:.3f} from {done} resamples)"
    if p <= LEVEL:
        return f"The returns are skewed: symmetric ones seldom look like this {figures}."
    if not can_reject(asked):
        return f"No verdict on skew: too few resamples to reach the 5% level {figures}."
    return f"No evidence of skew: symmetric returns can look like this by chance {figures}."
