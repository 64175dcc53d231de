"""The few facts and tables that the terminal and the Prefect UI show of a run."""

import math
from dataclasses import dataclass, field

import pandas as pd

from skewbl.report.blocks import period
from skewbl.report.record import Record

MOST_ROWS = 25


@dataclass(frozen=True)
class Table:
    """Cells are text, ready to show. The first column names the row."""

    title: str
    cells: pd.DataFrame
    caption: str = ""


@dataclass(frozen=True)
class Summary:
    title: str
    facts: dict[str, str]
    tables: list[Table]
    warnings: list[str]
    notes: list[str] = field(default_factory=list)


def summarise(record: Record) -> Summary:
    about = record.about
    if about["kind"] == "backfill":
        first = min(about["months"])[:7]
        title = f"{about['name']}: backfill of {first} to {about['as_of'][:7]}"
        facts, tables = _backfill_facts(record), [_performance(record)]
    else:
        title = f"{about['name']}: rebalance as of {about['as_of']}"
        facts, tables = _run_facts(record), [_risk(record), _weights(record)]
        tables += [_trades(record)] if "trades" in record.tables else []
    return Summary(title, facts, tables, record.told("warning"), record.told("note"))


def _cells(table: pd.DataFrame, styles: dict[str, tuple[str, str]]) -> pd.DataFrame:
    """Columns as text: `styles` gives each heading's column and format."""
    return pd.DataFrame(
        {head: [_text(x, style) for x in table[name]] for head, (name, style) in styles.items()}
    )


def _text(value: object, style: str) -> str:
    return "n/a" if isinstance(value, float) and math.isnan(value) else format(value, style)


def _run_facts(record: Record) -> dict[str, str]:
    returns, quality = record.tables["returns"], record.tables["quality"]
    test, fit = record.tables["test"].iloc[0], record.tables["fit"].iloc[-1]
    found = quality[~quality["passed"]]
    excluded = found.loc[found["action"] == "exclude", "ticker"].nunique()
    warned = int((found["action"] != "exclude").sum())
    skew = test["verdict"]
    if math.isfinite(test["statistic"]):
        edge = " (at the boundary, so no estimate)" * (test["status"] == "boundary")
        skew += (
            f" Log-likelihood: normal {test['loglik_normal']:.2f}, skew-normal "
            f"{test['loglik_skew']:.2f}{edge}. The χ² test, which rejects too often, "
            f"gives p = {test['p_chi2']:.2g}."
        )
    rule = record.about["settings"]["choose"]
    return {
        "Data": f"{returns['ticker'].nunique()} stocks, {returns['date'].nunique()} months, "
        f"{period(returns['date'])}",
        "Quality": f"passed; {warned} warning{'s' * (warned != 1)}"
        + f", {excluded} left out" * bool(excluded),
        "Skew test": skew,
        "Fit": f"{fit['estimator']}, {fit['status']}",
        "Choice": rule["rule"] + (f" at {rule['target']}" if rule["target"] else ""),
    }


def _risk(record: Record) -> Table:
    styles = {
        "Model": ("model", ""),
        "Expected return": ("expected_return", "z.2%"),
        "Volatility": ("volatility", ".2%"),
        "Skewness": ("skewness", "z.2f"),
        "VaR 95%": ("var_95", ".2%"),
        "CVaR 95%": ("cvar_95", ".2%"),
    }
    figures = record.tables["portfolio"]
    classical = figures.set_index("model").loc["bl"]
    caption = (
        "Each under its own model. Under the skew model, bl's weights have skewness "
        f"{classical['skewness_under_skew']:z.2f} and CVaR {classical['cvar_95_under_skew']:.2%}."
    )
    return Table("Portfolios, per month", _cells(figures, styles), caption)


def weights_by_model(record: Record) -> pd.DataFrame:
    """ticker, market, bl and skew_bl, the largest positions first."""
    table = record.tables["weights"].pivot(index="ticker", columns="model", values="weight")
    table["market"] = record.tables["posterior"].set_index("ticker")["market_weight"]
    return table.sort_values("skew_bl", key=abs, ascending=False, kind="stable").reset_index()


def _weights(record: Record) -> Table:
    table = weights_by_model(record)
    styles = {"Ticker": ("ticker", "")} | {m: (m, "z.1%") for m in ("market", "bl", "skew_bl")}
    return Table("Weights", _cells(table.head(MOST_ROWS), styles), _rest(table, "weights"))


def _trades(record: Record) -> Table:
    trades, account = record.tables["trades"], record.tables["account"].iloc[0]
    trades = trades[trades["shares"] != 0]
    styles = {
        "Ticker": ("ticker", ""),
        "Shares": ("shares", "+,.0f"),
        "Price": ("price", ",.2f"),
        "Value": ("value", "+,.2f"),
        "Cost": ("cost", ",.2f"),
    }
    caption = (
        f"Portfolio {account['value']:,.2f}, costs {account['cost']:,.2f}, cash left "
        f"{account['cash_after']:,.2f}, in the prices' currency. {_rest(trades, 'trades')}"
    )
    title = "Trades toward skew_bl, sells first" if len(trades) else "No trades"
    return Table(title, _cells(trades.head(MOST_ROWS), styles), caption.strip())


def _rest(table: pd.DataFrame, artifact: str) -> str:
    rest = len(table) - MOST_ROWS
    return f"And {rest} more: skewbl show {artifact}" if rest > 0 else ""


def _backfill_facts(record: Record) -> dict[str, str]:
    status = record.tables["months"]["status"]
    failed = int((status != "done").sum())
    return {
        "Months": f"{len(status) - failed} done, {failed} failed",
        "Does skew help?": record.tables["verdict"]["verdict"].iloc[0],
    }


def _performance(record: Record) -> Table:
    styles = {
        "Strategy": ("strategy", ""),
        "Return": ("annual_return", "z.1%"),
        "Volatility": ("volatility", ".1%"),
        "Sharpe": ("sharpe", "z.2f"),
        "Skewness": ("skewness", "z.2f"),
        "Drawdown": ("max_drawdown", ".1%"),
        "CVaR": ("cvar_95", ".1%"),
        "Turnover": ("turnover", ".1%"),
    }
    caption = (
        "Return, volatility and Sharpe are yearly; skewness, 95% CVaR and one-way turnover monthly."
    )
    return Table(
        "Track record, net of costs", _cells(record.tables["performance"], styles), caption
    )
