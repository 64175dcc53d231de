"""The first screen of a run."""

import copy
import re

import pandas as pd
import pytest

from skewbl.report.blocks import number
from skewbl.report.record import Record
from storage.files import DamagedError


def figures(text):
    return re.findall(r"−?\d[\d,]*\.\d+%?", text)


def traded(table):
    return table[table["model"] == "skew_bl"]


@pytest.mark.parametrize("name", ["expected_return", "volatility", "var_95", "cvar_95"])
def test_a_tile_has_the_traded_portfolio_s_figure_and_the_last_run_s(report, agrees, name):
    run = report("run")
    tile = run.page.text[f"tile-{name}"]
    both = [traded(tables["portfolio"])[name].item() for tables in (run, run.previous.tables)]
    agrees(figures(tile), both)
    assert "month" in tile


def test_orders_are_the_stored_trades(report, agrees):
    run = report("run")
    trades, shown = run["trades"].query("shares != 0"), run.page.table("trades")
    assert shown.index.tolist() == trades["ticker"].tolist()
    sign = shown["Order"].map(lambda order: 1 if order == "Buy" else -1)
    assert set(sign) == {1, -1}
    columns = {"Price": "price", "Weight now": "weight_before", "After": "weight_after"}
    agrees(shown[list(columns)], trades[list(columns.values())])
    agrees(shown[["Shares", "Value"]], trades[["shares", "value"]].mul(sign.to_numpy(), axis=0))
    value, account = trades["value"], run["account"].iloc[0]
    totals = [-value[value < 0].sum(), value[value > 0].sum()]
    totals += account[["value", "cost", "cash_before", "cash_after"]].tolist()
    agrees(figures(run.page.text["orders"]), totals)


def test_a_sale_says_where_it_ends(report):
    run = report("run")
    trades = run["trades"].head(3).assign(shares=-5, shares_after=[3.0, 0.0, -2.0])
    orders = run.altered(trades=trades).table("trades")["Order"]
    assert orders.tolist() == ["Sell", "Sell all", "Sell to short"]


def test_no_orders_is_said(report):
    run = report("run")
    page = run.altered(trades=run["trades"].assign(shares=0))
    assert "Nothing to trade" in page.text["orders"]
    assert "trades" not in page.rows


def test_without_holdings_the_targets_stand_in(report, agrees):
    run = report("ragged")
    weights = traded(run["weights"]).query("weight > 5e-5").sort_values("weight", ascending=False)
    assert "No holdings" in run.page.text["orders"]
    agrees(run.page.table("targets")["Target"][weights["ticker"]], weights["weight"])
    assert "no earlier run" in run.page.text["changes"]


def test_changes_are_the_two_runs_difference(report, agrees):
    run = report("run")
    new, old = (
        traded(tables["weights"]).set_index("ticker")["weight"]
        for tables in (run, run.previous.tables)
    )
    moves, told = run.page.table("moves"), run.page.text["changes"]
    expected = pd.concat([old, new, 100 * (new - old)], axis="columns")
    agrees(moves, expected.loc[moves.index])
    assert moves.index[0] == (new - old).abs().idxmax()
    agrees(figures(told)[:1], [(new - old).abs().sum() / 2])
    assert "run of 2022-11-30" in told
    assert "New views: PG over KO at 0.17%/month." in told
    assert "The settings are the same." in told
    assert "revised" not in told


def test_changed_settings_stocks_and_past_returns_are_named(report):
    run = report("run")
    about, tables = copy.deepcopy(run.previous.about), dict(run.previous.tables)
    about["settings"]["market"]["tau"] = 0.05
    tables["weights"] = tables["weights"].replace({"ticker": {"XOM": "GONE"}})
    returns = tables["returns"]
    revised = returns["ticker"].eq("KO") & returns["date"].eq("2020-03-31")
    tables["returns"] = returns.assign(log_return=returns["log_return"] + 0.02 * revised)
    told = run.altered(Record(about, tables)).text["changes"]
    assert "market.tau (0.05 → 0.025)" in told
    assert "New in the universe: XOM. Gone from the universe: GONE." in told
    assert "revised 1 past return by more than 0.1%: KO." in told


def test_a_damaged_last_run_does_not_cost_the_report(report):
    class Damaged(dict):
        def __getitem__(self, name):
            raise DamagedError("A file does not match its hash.")

    run = report("run")
    page = run.altered(Record(run.previous.about, Damaged()))
    assert "cannot be read. A file does not match its hash." in page.text["changes"]
    assert page.rows["trades"] == run.page.rows["trades"]


@pytest.mark.parametrize(
    ("case", "p", "finding"),
    [
        ("run", 0.05, "Supported"),
        ("run", 0.051, "No evidence"),
        ("run", float("nan"), "Not tested"),
        ("paper", 0.25, "No verdict"),
    ],
)
def test_skew_is_judged_by_the_resampled_p_value_alone(report, case, p, finding):
    run = report(case)
    page = run.altered(test=run["test"].assign(p_resampled=p, p_chi2=1e-9))
    assert finding in page.text["tile-skew"]


def test_every_warning_is_on_the_first_screen(report):
    run = report("ragged")
    warnings = run.record.told("warning")
    assert any("WMT" in warning for warning in warnings)
    assert all(warning in run.page.text["summary"] for warning in warnings)
    assert "Not investment advice" in run.page.text["summary"]


@pytest.mark.parametrize(
    ("value", "style", "text"),
    [
        (-0.0123, ".2%", "−1.23%"),
        (-1e-9, ".2%", "0.00%"),
        (1e-9, "+.2f", "0.00"),
        (1000.0, "+,.0f", "+1,000"),
        (float("nan"), ".2%", "–"),
        (float("-inf"), ".2%", "−∞"),
    ],
)
def test_a_number_as_text(value, style, text):
    assert number(value, style) == text
