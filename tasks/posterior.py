"""Views and the market's prior, joined into both models' predictive laws."""

import datetime as dt
from functools import cached_property

import pandas as pd

from skewbl.errors import InputError, listing
from skewbl.model.distribution import SkewNormal
from skewbl.model.posterior import Posterior, black_litterman
from skewbl.settings.schema import Settings
from skewbl.settings.universe import views_of_month
from storage.artifact import Artifact
from tasks.stage import Outputs, Result, Run, stage
from tasks.tables import by_ticker, column, matrix, matrix_table, parameters


class Beliefs:
    """A month's posterior, from stored fits and market weights."""

    def __init__(self, settings: Settings, fits: Outputs, market: Outputs, month: dt.date) -> None:
        self._settings, self._fits, self._market = settings, fits, market
        self._weights = column(market["market"], "weight")
        self.views, self.skipped = views_of_month(settings, month, set(self._weights.index))
        self.parents: list[Artifact] = fits.only("fit", "scale") + market.only("market", "rate")
        market_part, model = settings.market, settings.model
        self.given = [
            [vars(view) for view in self.views],
            self.skipped,
            [market_part.risk_aversion, market_part.tau, model.conventions, model.shape],
        ]

    @cached_property
    def posterior(self) -> Posterior:
        return black_litterman(
            matrix(self._fits["scale"], "estimator", "covariance"),
            self._weights,
            self.views,
            risk_aversion=self._settings.market.risk_aversion,
            tau=self._settings.market.tau,
            risk_free=risk_free(self._market),
        )

    def skewed(self, posterior: Posterior) -> SkewNormal:
        model = self._settings.model
        if model.shape is None:
            return posterior.skewed(self._fitted, conventions=model.conventions)
        if missing := [ticker for ticker in self._weights.index if ticker not in model.shape]:
            raise InputError(f"model.shape has no figure for {listing(missing)}: give each one.")
        shape = pd.Series(model.shape)[self._weights.index]
        return posterior.skewed(shape=shape, conventions=model.conventions)

    @cached_property
    def _fitted(self) -> SkewNormal:
        fit = self._fits["fit"]
        estimator = fit["estimator"].iloc[-1]
        return SkewNormal.from_loading(
            column(fit, "location", estimator=estimator),
            matrix(self._fits["scale"], "estimator", estimator),
            column(fit, "skew_loading", estimator=estimator),
        )


def risk_free(market: Outputs) -> float:
    return float(market["rate"]["risk_free"].iloc[0])


@stage("posteriors")
def form_posteriors(run: Run, fits: Outputs, market: Outputs, month: dt.date) -> Outputs:
    """The Black-Litterman posterior, and the classical and the skew predictive."""
    beliefs, model = Beliefs(run.settings, fits, market, month), run.settings.model

    def work() -> Result:
        posterior = beliefs.posterior
        skewed = beliefs.skewed(posterior)
        table = by_ticker(
            market_weight=posterior.market_weights,
            implied_return=posterior.implied_returns,
            posterior_mean=posterior.mean,
            **parameters(skewed),
        )
        scales = matrix_table("model", {"bl": posterior.cov, "skew_bl": skewed.scale})
        warnings = [*beliefs.skipped, *posterior.warnings]
        if model.conventions == "paper":
            warnings.append(
                "Under the paper's conventions skew_bl's risk is understated, and a target "
                "fixes its location, not its expected return."
            )
        notes = ["The skew is model.shape's, not the fitted one."] * (model.shape is not None)
        return Result({"posterior": table, "posterior_scale": scales}, notes, warnings)

    return run.compute("posteriors", beliefs.parents, beliefs.given, work)
