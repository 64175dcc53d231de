"""The tests of whether skew helps: their figures, their size and their words."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binomtest, power_divergence, ttest_1samp
from skfolio import measures

from skewbl.trading import evidence
from skewbl.trading.evidence import does_skew_help

NONE = "There is no reliable difference between skew_bl and bl."


def weigh(returns, scores=None, breaches=0):
    """Rows of returns and of log scores for bl and skew_bl, which breach VaR alike."""
    n = len(returns[0])
    table = pd.DataFrame(
        {
            "date": np.tile(pd.date_range("2000-01-31", periods=n, freq="ME"), 2),
            "model": np.repeat(["bl", "skew_bl"], n),
            "net_return": np.ravel(returns),
            "log_score": 0.0 if scores is None else np.ravel(scores),
            "var_95": 0.1,
            "realised": np.tile(np.where(np.arange(n) < breaches, -0.11, -0.09), 2),
        }
    )
    return does_skew_help(table.rename(columns={"model": "strategy"})[::-1], table)


def row_of(found, measure, model="skew_bl - bl"):
    return found.table.set_index(["measure", "model"]).loc[measure, model]


def twins(rng, n, apart=0.1):
    """Two equally good strategies, with fat tails and lasting spells of high volatility."""
    spells = np.convolve(rng.normal(0, 0.2, n + 39), 0.9 ** np.arange(40), "valid")
    return 0.02 * np.exp(spells) * (rng.standard_t(5, n) + apart * rng.standard_t(5, (2, n)))


@pytest.mark.parametrize(
    ("months", "breaches", "reading"),
    [
        (250, 12, "in line with the nominal 5%"),
        (250, 22, "more often"),
        (250, 4, "less often"),
        (40, 40, "more often"),
        (40, 0, "within chance"),  # Kupiec's p is 0.04, for an outcome of probability 13%
        (20, 4, "too few months"),
    ],
)
def test_kupiec(months, breaches, reading):
    found = weigh(np.zeros((2, months)), breaches=breaches)
    row = row_of(found, "var_breach_rate", "bl")
    g_test = power_divergence(
        [breaches, months - breaches], [months / 20, 0.95 * months], lambda_=0
    )
    expected = [breaches / months, *binomtest(breaches, months).proportion_ci(), g_test.pvalue]
    assert_allclose(row[["value", "low", "high", "p_value"]], expected, rtol=1e-8)
    assert f" bl breached its 95% VaR in {breaches} of {months} months, {reading}" in found.verdict


def test_the_differences_and_an_interval_near_students():
    returns, scores = np.random.default_rng(0).normal(0, 0.04, (2, 2, 610))
    found = weigh(returns, scores)
    cvars = [measures.cvar(strategy, beta=0.95) for strategy in returns]
    assert row_of(found, "cvar_95").value == pytest.approx(cvars[1] - cvars[0])
    assert row_of(found, "log_score", "skew_bl").value == pytest.approx(scores[1].mean())
    for measure, (bl, skew_bl) in {"net_return": returns, "log_score": scores}.items():
        low, high = ttest_1samp(skew_bl - bl, 0).confidence_interval()
        row = row_of(found, measure)
        assert row.value == pytest.approx((low + high) / 2)
        assert row.high - row.low == pytest.approx(high - low, rel=0.15)


def test_equal_strategies_are_seldom_told_apart(monkeypatch):
    """Of 300 records, a 5% test rejects over 24 once in a hundred seeds."""
    monkeypatch.setattr(evidence, "_RESAMPLES", 199)
    rng, reliable, rejections = np.random.default_rng(0), 0, 0
    for _ in range(300):
        gains = np.array([np.zeros(100), rng.exponential(size=100) - 1])
        found = weigh(twins(rng, 100, apart=0.5), gains)
        reliable += NONE not in found.verdict
        differences = found.table[-3:]
        rejections += ((differences.low > 0) | (differences.high < 0)).to_numpy()
    assert reliable <= 24
    assert rejections.max() <= 24


def test_a_real_difference_is_found_and_its_side_named():
    rng = np.random.default_rng(1)
    returns, scores = twins(rng, 240) * [[1], [0.6]], rng.normal([[1], [0]], 1, (2, 240))
    verdict = weigh(returns, scores).verdict
    assert "reliably better than bl in realised CVaR" in verdict
    assert "reliably worse than bl in log score" in verdict
    assert NONE not in verdict


def test_less_risk_is_not_credited_to_skew():
    bl = np.random.default_rng(7).normal(0, 0.04, 240)
    bl -= bl.mean()
    verdict = weigh([bl, 0.9 * bl]).verdict
    assert "reliably better than bl in realised CVaR. That comes mainly from lower vol" in verdict
    assert f"moves its CVaR by {-0.1 * measures.cvar(bl, beta=0.95):+.3%}" in verdict
    floored = np.maximum(bl, -0.04)
    verdict = weigh([bl, floored * bl.std() / floored.std()]).verdict
    assert "reliably better than bl in realised CVaR" in verdict
    assert "volatility" not in verdict


def test_one_marginal_result_in_three_is_no_verdict():
    noise = np.random.default_rng(2).normal(0, 0.01, 240)
    noise -= noise.mean()
    market = twins(np.random.default_rng(3), 240)[0] * 3
    width = row_of(weigh([market, market + noise]), "net_return").high
    found = weigh([market, market + noise + 1.08 * width])
    assert row_of(found, "net_return").low > 0
    assert found.verdict.startswith(NONE)
    assert "within chance when 3 measures are compared" in found.verdict


def test_a_tail_of_four_months_is_not_tested():
    found = weigh(twins(np.random.default_rng(4), 83) * [[1], [0.6]])
    assert row_of(found, "cvar_95").value < 0
    assert row_of(found, "cvar_95")[["low", "high", "p_value"]].isna().all()
    assert "CVaR is not compared: that needs 100 months, and there are 83" in found.verdict


def test_rounding_is_no_evidence():
    returns = twins(np.random.default_rng(5), 120)[0]
    found = weigh([returns, returns + 1e-12])
    assert found.verdict.startswith(NONE)
    assert found.table.p_value[-3:].tolist() == [1, 1, 1]


def test_short_and_ruined_records():
    returns = twins(np.random.default_rng(6), 60)
    assert weigh(returns[:, :35]).verdict.startswith("There are too few months")
    assert weigh(returns[:, :0]).verdict.startswith("There are too few months")
    returns[0, 39] = -1.2
    assert row_of(found := weigh(returns), "net_return").months == 40
    assert "lost everything" in found.verdict
