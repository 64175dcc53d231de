"""The posterior against the printed tables of three papers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skewbl import View, black_litterman


def view_of(row, expected_return, **doubt):
    long = {i: p for i, p in enumerate(row) if p > 0}
    short = {i: -p for i, p in enumerate(row) if p < 0}
    if not long:
        return View(short, -expected_return, **doubt)
    return View(long, expected_return, short or None, **doubt)


@pytest.mark.parametrize("number", "45678")
def test_he_and_litterman(reference, number):
    source = reference("he_litterman_1999")
    table, volatility = source["tables"][number], np.array(source["volatility_pct"]) / 100
    cov = np.outer(volatility, volatility) * source["correlation"]
    rows = zip(table["P_pct"], table["Q_pct"], table["omega_scale"], strict=True)
    views = [view_of(row, q / 100, confidence=1 / (1 + scale)) for row, q, scale in rows]
    # The printed 29.5% and 70.5% are the market weights of France and the UK, rounded.
    views[0] = replace(views[0], short=list(views[0].short))
    posterior = black_litterman(cov, source["market_weights_pct"], views, tau=source["tau"])
    weights = np.linalg.solve(2.5 * posterior.cov, posterior.mean)
    assert_allclose(100 * posterior.implied_returns, source["equilibrium_returns_pct"], atol=0.05)
    # Table 8 repeats table 7's returns, but its third view is rounded and moves them a little.
    printed = 0.08 if number == "8" else 0.05
    assert_allclose(100 * posterior.mean, table["posterior_returns_pct"], atol=printed)
    assert_allclose(100 * weights, table["weights_pct"], atol=0.05)
    assert_allclose(posterior.views.stdev**2 / source["tau"], table["omega_over_tau"], atol=5e-4)


def test_idzorek(reference):
    source = reference("idzorek_2004")
    derived, cov = source["derived_not_published"], np.array(source["covariance"])

    def solve(confidences):
        rows = zip(source["P"], source["Q_pct"], confidences, strict=True)
        views = [view_of(row, q / 100, confidence=c) for row, q, c in rows]
        market = source["market_weights_pct"]
        posterior = black_litterman(cov, market, views, risk_aversion=derived["delta"])
        return posterior, 100 * np.linalg.solve(derived["delta"] * cov, posterior.mean)

    posterior, weights = solve([None] * 3)
    # Recomputed from the printed inputs, a few figures differ by one in the last printed place.
    assert_allclose(100 * posterior.implied_returns, source["equilibrium_returns_pct"], atol=0.006)
    assert_allclose(100 * posterior.mean, source["posterior_returns_pct"], atol=0.005)
    assert_allclose(posterior.views.stdev**2, source["omega_diagonal"], atol=5e-7)
    assert_allclose(weights, source["weights_pct"], atol=0.007)
    assert_allclose(solve([1] * 3)[1], source["weights_at_full_confidence_pct"], atol=0.012)
    _, weights = solve(np.array(source["user_confidence_pct"]) / 100)
    assert_allclose(weights, derived["weights_from_user_confidence_pct"], atol=1e-5)


def test_park_and_nguyen(reference):
    paper = reference("paper")
    inputs, printed = paper["inputs"], paper["printed"]
    rows = zip(inputs["pick"], inputs["view_returns"], strict=True)
    views = [view_of(row, q, stdev=inputs["view_stdev"]) for row, q in rows]
    cov = pd.DataFrame(paper["from_data"]["covariance"])
    posterior = black_litterman(cov, pd.Series(inputs["market_weights"]), views)
    assert_allclose(posterior.implied_returns, printed["implied_returns"], atol=1e-4)
    assert_allclose(posterior.mean, printed["posterior_mean"], atol=1e-4)
    assert posterior.warnings == ()

    funds = np.column_stack([np.ones(13), posterior.mean])
    spread = np.linalg.solve(posterior.cov, funds)
    for target, weights in zip(printed["bl_weight_targets"], printed["bl_weights"], strict=True):
        assert_allclose(spread @ np.linalg.solve(funds.T @ spread, [1, target]), weights, atol=1e-3)

    predictive = posterior.skewed(shape=pd.Series(printed["shape"]), conventions="paper")
    assert_allclose(predictive.shape, printed["predictive_shape"], atol=0.005)
    assert_allclose(predictive.skew_loading, paper["derived"]["skew_loading"], atol=1e-10)
    for cell in paper["derived"]["cells"]:
        portfolio = predictive.portfolio(cell["weights"])
        assert_allclose(
            [portfolio.location, portfolio.mean, portfolio.volatility, portfolio.shape],
            [cell["target"], cell["expected_return"], cell["volatility"], cell["shape"]],
            atol=1e-5,
        )
