import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from skewbl import InputError, SkewNormal, View, black_litterman, fit_skew_normal

VIEWS = [View("S0", 0.015, stdev=0.01), View(["S1", "S2"], 0.004, "S4", confidence=0.6)]


@pytest.fixture
def cov(returns):
    return returns.cov()


@pytest.fixture
def caps(returns):
    return pd.Series([500.0, 100, 300, 50, 50], returns.columns)


@pytest.fixture
def fitted(returns):
    return fit_skew_normal(returns).distribution


def test_no_views_leave_the_prior(cov, caps):
    posterior = black_litterman(cov, caps, risk_free=0.003)
    assert_allclose(posterior.mean, 0.003 + 2.5 * cov @ caps / 1000)
    assert_allclose(posterior.cov, 1.025 * cov)
    assert posterior.views.empty
    assert "surprise" in posterior.views


def test_equal_weights_and_a_yearly_rate_may_be_given_in_words(cov):
    posterior = black_litterman(cov, "equal", risk_free="3%/year")
    assert_allclose(posterior.mean, 0.0025 + 2.5 * cov.mean())


def test_it_matches_the_precision_form(cov, caps):
    pick = np.array([[1, 0, 0, 0, 0], [0, 0.25, 0.75, 0, -1]])
    prior, implied = 0.025 * cov.to_numpy(), 2.5 * cov.to_numpy() @ caps / 1000
    prior_variance = np.diag(pick @ prior @ pick.T)
    noise = np.array([1e-4, prior_variance[1] * 0.4 / 0.6])
    mean_cov = np.linalg.inv(np.linalg.inv(prior) + pick.T / noise @ pick)
    mean = mean_cov @ (np.linalg.solve(prior, implied) + pick.T @ ([0.015, 0.004] / noise))
    posterior = pickle.loads(pickle.dumps(black_litterman(cov, caps, VIEWS)))
    assert_allclose(posterior.mean, mean)
    assert_allclose(posterior.mean_cov, mean_cov)
    table = posterior.views
    assert list(table["view"]) == ["S0", "(S1, S2) over S4"]
    assert_allclose(table.prior, pick @ implied)
    assert_allclose(table.posterior, pick @ mean)
    assert_allclose(table.surprise, ([0.015, 0.004] - pick @ implied) / prior_variance**0.5)
    assert_allclose(posterior.without(0).mean, black_litterman(cov, caps, VIEWS[1:]).mean)
    assert_allclose(posterior.without(1).without(0).cov, 1.025 * cov)


@pytest.mark.parametrize("risk_free", [0, 0.004])
def test_a_view_equal_to_the_prior_moves_no_mean(cov, caps, risk_free):
    implied = risk_free + 2.5 * cov @ caps / 1000
    views = [View("S0", implied.S0, stdev=0), View("S1", implied.S1 - implied.S2, "S2")]
    assert_allclose(black_litterman(cov, caps, views, risk_free=risk_free).mean, implied)


def test_certain_views_hold_and_may_repeat_each_other(cov, caps):
    views = [
        View("S0", 0.02, stdev=0),
        View("S1", 0.005, confidence=1),
        View("S0", 0.015, "S1", stdev=0),
        View("S0", 0.02, stdev=0),
        View("S0", -0.01, stdev=0.001),
        View("S3", 0.02, confidence=0),
    ]
    posterior, plain = black_litterman(cov, caps, views), black_litterman(cov, caps, views[:2])
    assert_allclose(posterior.mean[:2], [0.02, 0.005])
    assert_allclose(posterior.mean_cov.iloc[:2], 0, atol=1e-15)
    assert_allclose(posterior.mean, plain.mean)
    assert_allclose(posterior.without(0).cov, plain.cov)


def test_contradictory_certain_views_are_named(cov, caps):
    views = [
        View("S3", 0.01, stdev=0, name="innocent"),
        View("S0", 0.02, stdev=0, name="first"),
        View("S1", 0.005, stdev=0),
        View("S0", 0.01, "S1", confidence=1),
    ]
    with pytest.raises(InputError, match=r"other: 'first' \(2.0000%.*'S1'.*'S0 over S1'"):
        black_litterman(cov, caps, views)


def test_a_yearly_figure_typed_as_monthly_is_warned_of(cov, caps):
    posterior = black_litterman(cov, caps, [*VIEWS, View("S3", 0.12, stdev=0.05)])
    [warning] = posterior.warnings
    assert "'S3' of 12.00%/month" in warning
    assert warning in repr(posterior)


@pytest.mark.parametrize("conventions", ["consistent", "paper"])
def test_no_order_changes_the_predictive(cov, caps, fitted, conventions):
    first = black_litterman(cov, caps, VIEWS)
    second = black_litterman(cov.iloc[[2, 4, 0, 1, 3], ::-1], caps.sort_values(), VIEWS[::-1])
    for skew in ({"fitted": fitted}, {"shape": fitted.shape[::-1]}):
        a, b = (p.skewed(**skew, conventions=conventions) for p in (first, second))
        assert_allclose(b.location[cov.index], a.location)
        assert_allclose(b.shape[cov.index], a.shape)
        assert_allclose(b.scale.loc[cov.index, cov.index], a.scale)


@pytest.mark.parametrize("conventions", ["consistent", "paper"])
def test_the_theorem_by_simulation(cov, caps, conventions):
    """Draw the mean from its posterior, and then a return around that mean."""
    shape = np.array([-4.0, -2, -3, 0, 1])
    b = linalg.sqrtm(cov.to_numpy()) @ shape / np.sqrt(1 + shape @ shape)
    month = SkewNormal.from_loading(0 * caps, cov, b)
    sigma = cov if conventions == "paper" else cov - 2 / np.pi * np.outer(b, b)
    posterior = black_litterman(sigma, caps, VIEWS, tau=0.4)
    rng, n = np.random.default_rng(0), 400_000
    draws = rng.multivariate_normal(posterior.mean, posterior.mean_cov, n)
    draws += np.outer(np.abs(rng.standard_normal(n)) - np.sqrt(2 / np.pi), b)
    draws += rng.multivariate_normal(np.zeros(5), cov - np.outer(b, b), n)
    for skew in ({"fitted": month}, {"shape": shape}):
        predictive = posterior.skewed(**skew, conventions=conventions)
        assert_allclose(predictive.skew_loading, b)
        assert_allclose(predictive.mean, draws.mean(axis=0), atol=3e-4)
        assert_allclose(predictive.cov, np.cov(draws.T), atol=3e-5)
        for w in (np.eye(5)[0], shape / shape.sum()):
            skewness = predictive.portfolio(w).skewness
            assert skewness == pytest.approx(stats.skew(draws @ w), abs=0.012)


@pytest.mark.parametrize("size", [0, 3, 1e4])
def test_consistent_predictives_share_their_mean_and_covariance(cov, caps, size):
    posterior = black_litterman(cov, caps, [View("S0", 0.02, stdev=0)])
    fitted = SkewNormal(0 * caps, 3 * cov + 0.001 * np.eye(5), np.full(5, -size / 5**0.5))
    skewed, normal = posterior.skewed(fitted), posterior.normal()
    assert_allclose(skewed.mean, normal.mean)
    assert_allclose(skewed.cov, normal.cov)
    assert not normal.shape.any()
    b, own = skewed.skew_loading, fitted.skew_loading
    assert b @ np.linalg.solve(cov, b) == pytest.approx(own @ np.linalg.solve(fitted.cov, own))


def test_refusals(cov, caps, fitted):
    posterior = black_litterman(cov, caps)
    for mistake, message in [
        (lambda: black_litterman(cov, caps.drop("S2")), "S2 is missing"),
        (lambda: black_litterman(cov, caps - 60), "S3, S4 is negative"),
        (lambda: black_litterman(cov, caps * 0), "all zero"),
        (lambda: black_litterman(cov, caps, tau=0), "tau must be"),
        (lambda: black_litterman(cov, caps, risk_aversion="2.5"), "risk_aversion must be"),
        (lambda: black_litterman(cov, caps, risk_free=3), "such as '3%/year'"),
        (lambda: black_litterman(cov[:3], caps), "square"),
        (lambda: black_litterman(cov, caps, {"S0": 0.01}), "no field 'S0'"),
        (lambda: black_litterman(cov, caps, 0.01), "0.01 is not a view"),
        (lambda: posterior.skewed(), "either"),
        (lambda: posterior.skewed(fitted.shape), "shape="),
        (lambda: posterior.skewed(fitted, conventions="papers"), "Did you mean 'paper'"),
        (lambda: posterior.skewed(SkewNormal(caps, cov, caps, 1.0)), "shape0 = 0"),
    ]:
        with pytest.raises(InputError, match=message):
            mistake()
