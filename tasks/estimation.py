"""The market's weights, the fits, and the test of skew."""

import datetime as dt

import pandas as pd

from skewbl.market.equilibrium import market_weights, risk_free_rate
from skewbl.market.universe import wide
from skewbl.model.covariance import estimate_covariance
from skewbl.model.fit import fit_normal, fit_skew_normal
from skewbl.model.significance import likelihood_ratio_test
from skewbl.model.young import extend_to_young
from tasks.stage import Outputs, Result, Run, stage
from tasks.tables import by_ticker, column, matrix_table, parameters

_TEST_COLUMNS = "loglik_normal loglik_skew statistic df p_chi2 p_resampled status resamples verdict"


@stage("market weights")
def weigh_market(run: Run, inputs: Outputs, sample: Outputs, month: dt.date) -> Outputs:
    """The universe's market weights and the risk-free rate, as known at the month's end."""
    universe = sorted(sample["returns"]["ticker"].unique())
    weights, warnings = market_weights(inputs.get("caps"), month, universe)
    rate, old = run.settings.market.risk_free, list[str]()
    if isinstance(rate, str):
        rate, old = risk_free_rate(inputs["risk_free"], month)
    tables = {"market": by_ticker(weight=weights), "rate": pd.DataFrame({"risk_free": [rate]})}
    parents = inputs.only("caps", "risk_free") + sample.only("returns")
    return run.record("market weights", Result(tables, warnings=warnings + old), parents)


@stage("fits")
def fit(run: Run, sample: Outputs, market: Outputs) -> Outputs:
    """Estimate the covariance, and fit the normal and the skew-normal."""
    model = run.settings.model

    def work() -> Result:
        returns = wide(sample["returns"], "log_return")
        core = returns.dropna(axis="columns")
        weights = column(market["market"], "weight")[core.columns]
        covariance = estimate_covariance(returns, model.covariance)
        skewed = fit_skew_normal(
            core,
            model.estimator,
            market_weights=weights if weights.any() else None,
            anchor=model.anchor,
        )
        rows, scales = [], {"covariance": covariance.matrix}
        for found in (fit_normal(core), skewed):
            law = found.distribution
            if core.shape != returns.shape:
                law = extend_to_young(law, returns, model.covariance)
            about = {"estimator": found.estimator, "status": found.status, "loglik": found.loglik}
            rows.append(by_ticker(**about, **parameters(law)))
            scales[found.estimator] = law.scale
        notes = [f"The covariance is {_METHODS[covariance.method]}."]
        # A fit other than the one asked for, or no estimate at all, must not pass unseen.
        unusual = skewed.status == "boundary" or skewed.estimator != model.estimator
        said = [f"The {skewed.estimator} fit ({skewed.status}): {' '.join(skewed.notes)}"]
        return Result(
            {"fit": pd.concat(rows), "scale": matrix_table("estimator", scales)},
            notes + said * (bool(skewed.notes) and not unusual),
            said * unusual,
        )

    parents = sample.only("returns") + market.only("market")
    return run.compute("fits", parents, [model.covariance, model.estimator, model.anchor], work)


_METHODS = {"sample": "the sample's", "ledoit_wolf": "Ledoit-Wolf's"}


@stage("likelihood-ratio test")
def assess_skew(run: Run, sample: Outputs, fits: Outputs) -> Outputs:
    """Test for skew, on the stocks that have the whole window.

    It follows the fits, which refuse unusable returns, but makes maximum-likelihood fits of its
    own: so it is reused when the estimator or the market weights change.
    """
    model = run.settings.model

    def work() -> Result:
        core = wide(sample["returns"], "log_return").dropna(axis="columns")
        test = likelihood_ratio_test(core, model.resamples, model.seed)
        row = {name: getattr(test, name) for name in _TEST_COLUMNS.split()}
        return Result({"test": pd.DataFrame([row | {"months": len(core)}])})

    return run.compute("test", sample.only("returns"), [model.resamples, model.seed], work)
