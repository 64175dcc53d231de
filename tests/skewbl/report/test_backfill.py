"""A backfill's report against its artifacts."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

NAMES = {"Market": "market", "Equal weights": "equal", "Classical BL": "bl", "Skew BL": "skew_bl"}
MODELS = ["bl", "skew_bl"]


@pytest.mark.parametrize(("name", "strategy"), NAMES.items())
def test_the_track_record(report, agrees, name, strategy):
    run = report("backfill")
    track = run["track"].query(f"strategy == '{strategy}'")
    figures = run["performance"].set_index("strategy").loc[strategy]
    order = "annual_return volatility sharpe max_drawdown skewness cvar_95 turnover months"
    agrees(run.page.table("performance")[name], figures[order.split()])
    wealth = run.page.trace("wealth-lines", name)
    assert wealth["x"] == ["2022-03-31", *track["date"].dt.strftime("%Y-%m-%d")]
    assert wealth["y"] == approx([1, *(1 + track["net_return"]).cumprod()], abs=1e-8)
    drawdown = run.page.trace("drawdown-lines", name)["y"]
    assert -min(drawdown) == approx(figures["max_drawdown"], abs=1e-8)
    assert run.page.trace("turnover-lines", name)["y"] == approx(track["turnover"][1:], abs=1e-8)


@pytest.mark.parametrize("model", MODELS)
def test_weights_and_breaches_over_time(report, model):
    run = report("backfill")
    chart = run.page.data["charts"][f"weights-{model}"]["figure"]
    weights = run["weights_history"].query(f"strategy == '{model}'")
    weights = weights.pivot(index="ticker", columns="date", values="weight")
    expected = weights.loc[chart["layout"]["yaxis"]["ticktext"]].to_numpy()
    assert np.array(chart["data"][0]["z"]) == approx(expected, abs=1e-5)

    made = run["forecasts"].query(f"model == '{model}'")
    outcomes, limit, breaches = run.page.traces(f"breaches-{model}")
    assert outcomes["y"] == approx(made["realised"], abs=1e-8)
    assert limit["y"] == approx(-made["var_95"], abs=1e-8)
    rate = run["evidence"].query(f"model == '{model}' and measure == 'var_breach_rate'")
    assert len(breaches["y"]) == round((rate["value"] * rate["months"]).item()) > 0


def test_skew_evidence_and_verdict(report, agrees):
    run = report("backfill")
    months = run["months"]
    assert run.page.trace("p-lines", "Resampled")["y"] == approx(months["p_resampled"], abs=1e-8)
    skewness = run.page.trace("skew-lines", "Skew BL")["y"]
    assert skewness == approx(months["portfolio_skewness"], abs=1e-8)
    shown = run.page.table("evidence-table")[["Value", "p-value", "Months"]]
    agrees(shown, run["evidence"][["value", "p_value", "months"]])
    told = run.page.text["verdict"].replace("Skew BL", "skew_bl").replace("Classical BL", "bl")
    assert told.split() == run["verdict"]["verdict"].item().split()


def test_a_good_conclusion_is_not_set_above_a_bad_one(report):
    run = report("backfill")
    verdict = (
        "skew_bl did reliably better than bl in realised CVaR. "
        "That comes mainly from lower volatility. "
        "skew_bl did reliably worse than bl in log score. Over 120 months it was +0.1%."
    )
    page = run.altered(verdict=pd.DataFrame({"verdict": [verdict]}))
    lead, _ = page.text["verdict"].strip().splitlines()
    assert "better" in lead and "worse" in lead and "lower volatility" in lead


def test_failed_months_are_announced_and_left_blank(report):
    run = report("gapped")
    assert "2 of 5 months failed" in run.page.text["alarm"]
    failures = run.page.table("failure-table")
    assert failures.index.tolist() == ["2022-10", "2022-11"]
    assert failures["Cause"].tolist() == run["months"]["error"].dropna().tolist()
    assert run.page.trace("skew-lines", "Skew BL")["y"][-2:] == [None, None]
    assert all(stock[-1] is None for stock in run.page.traces("weights-bl")[0]["z"])


def test_a_total_loss_stays_on_the_chart(report):
    run = report("backfill")
    track = run["track"]
    ruin = track["strategy"].eq("bl") & track["date"].eq(track["date"].max())
    page = run.altered(track=track.assign(net_return=track["net_return"].mask(ruin, -1.4)))
    assert page.trace("wealth-lines", "Classical BL")["y"][-1] == 0
    assert page.data["charts"]["wealth-lines"]["figure"]["layout"]["yaxis"].get("type") != "log"


def test_a_single_month(report):
    assert "scaled up from 1 month" in report("one month").page.text["tile-annual_return"]
    page = report("last month").page
    assert "no track record" in page.text["summary"]
    assert "performance" not in page.rows and "weights-skew_bl" in page.data["charts"]
