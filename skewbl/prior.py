"""The skew Black-Litterman predictive as a prior estimator for skfolio."""

import warnings
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from skfolio.prior import BasePrior, ReturnDistribution
from sklearn.utils.validation import validate_data

from skewbl.errors import InputError
from skewbl.model.arguments import positive, rate, whole
from skewbl.model.covariance import estimate_covariance
from skewbl.model.fit import fit_skew_normal
from skewbl.model.labels import numbers
from skewbl.model.posterior import Posterior, black_litterman
from skewbl.model.views import View, as_views

# Periods a year, by the fewest and the most days between two dates. Holidays move a period's end.
_CALENDARS = {252: (1, 4), 52: (5, 9), 12: (26, 35), 4: (85, 97), 1: (360, 371)}


class SkewBlackLitterman(BasePrior):
    """A prior whose mean, covariance and scenarios all follow the views and the fitted skew.

    The model is applied to skfolio's simple returns as they come, at their own frequency. The
    parameters are monthly, as everywhere in skewbl, and are converted to that frequency.

    Parameters
    ----------
    views : `View`s, or mappings such as {"long": "AAPL", "return": "12%/year"}.
    market_weights : weights or capitalisations by ticker; equal by default.
    risk_aversion, tau : as in `black_litterman`.
    risk_free : a monthly decimal, or a rate such as "3%/year". The mean includes it.
    covariance : "auto", "sample" or "ledoit_wolf".
    estimator, anchor : as in `fit_skew_normal`.
    periods_per_year : 252 for daily returns, 12 for monthly; read from the dates by default.
    n_scenarios, random_state : how many scenarios to draw, and their seed.

    Attributes
    ----------
    return_distribution_ : what skfolio's optimisers read, per period of the data.
    predictive_ : the `SkewNormal` behind it, per period of the data.
    fit_ : the skew-normal fit, with its status.
    posterior_ : the posterior and its table of views, in monthly units.
    periods_per_year_ : the frequency that was used.
    """

    def __init__(
        self,
        views: Any = (),
        market_weights: Any = None,
        *,
        risk_aversion: float = 2.5,
        tau: float = 0.025,
        risk_free: float | str = 0.0,
        covariance: str = "auto",
        estimator: str = "anchored",
        anchor: float | None = None,
        periods_per_year: float | None = None,
        n_scenarios: int = 5_000,
        random_state: int | None = 0,
    ) -> None:
        self.views = views
        self.market_weights = market_weights
        self.risk_aversion = risk_aversion
        self.tau = tau
        self.risk_free = risk_free
        self.covariance = covariance
        self.estimator = estimator
        self.anchor = anchor
        self.periods_per_year = periods_per_year
        self.n_scenarios = n_scenarios
        self.random_state = random_state

    def fit(self, X: Any, y: None = None, **fit_params: Any) -> Self:
        """Estimate from simple returns, a row a period and a column an asset."""
        validate_data(self, X, skip_check_array=True)
        if fit_params:
            raise InputError(f"SkewBlackLitterman cannot use {', '.join(fit_params)}.")
        count = whole(self.n_scenarios, "n_scenarios", 2)
        given = self.periods_per_year
        self.periods_per_year_ = (
            _periods_per_year(X) if given is None else positive(given, "periods_per_year")
        )
        values = numbers(X, "the returns")
        if values.size and ((lowest := values.min()) < -1 or lowest > 0):
            raise InputError(
                f"The lowest return is {lowest:g}, so these are not simple returns in decimals. "
                "For prices, use skfolio's prices_to_returns."
            )
        self.fit_ = fit_skew_normal(
            X, self.estimator, market_weights=self.market_weights, anchor=self.anchor
        )

        months = 12 / self.periods_per_year_
        monthly_cov = estimate_covariance(X, self.covariance).matrix / months
        self.posterior_ = self._posterior(monthly_cov, 1.0)
        self.predictive_ = self._posterior(monthly_cov, months).skewed(self.fit_.distribution)
        boundary = self.fit_.notes if self.fit_.status == "boundary" else ()
        for sentence in self.posterior_.warnings + boundary:
            warnings.warn(sentence, stacklevel=2)

        mean = np.asarray(self.predictive_.mean)
        scenarios = np.asarray(self.predictive_.sample(count, self.random_state))
        # The sampling error of the scenarios' mean would be as large as a view on daily returns.
        scenarios = scenarios - scenarios.mean(axis=0) + mean
        self.return_distribution_ = ReturnDistribution(
            mu=mean.copy(), covariance=np.array(self.predictive_.cov), returns=scenarios
        )
        return self

    def _posterior(self, monthly_cov: Any, months: float) -> Posterior:
        """The posterior for a period of this many months.

        Σ and means grow with the period, so the variance τΣ of a mean grows with its square, and τ
        with the period itself. The posterior mean is then the monthly one times `months`.
        """
        return black_litterman(
            monthly_cov * months,
            self.market_weights,
            [_for_period(view, months) for view in as_views(self.views)],
            risk_aversion=self.risk_aversion,
            tau=positive(self.tau, "tau") * months,
            risk_free=rate(self.risk_free, "risk_free") * months,
        )


def _for_period(view: View, months: float) -> View:
    stdev = None if view.stdev is None else view.stdev * months
    return replace(view, expected_return=view.expected_return * months, stdev=stdev)


def _periods_per_year(returns: Any) -> int:
    """The frequency that nine in ten gaps between dates agree on; folds may leave a few others."""
    dates = getattr(returns, "index", None)
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.to_timestamp()
    if isinstance(dates, pd.DatetimeIndex) and len(dates) > 1:
        days = np.round(np.diff(dates.sort_values().values) / np.timedelta64(1, "D"))
        for periods, (fewest, most) in _CALENDARS.items():
            if np.mean((days >= fewest) & (days <= most)) < 0.9:
                continue
            if periods != 252:
                return periods
            if np.mean(days == 1) > 0.7:
                return 365 if np.mean(days == 1) > 0.95 else 252
    raise InputError(
        "The returns have no daily, weekly, monthly, quarterly or yearly dates as their index, so "
        "monthly views cannot be converted: set periods_per_year (252 for daily, 12 for monthly)."
    )
