"""The first screen of a run: the chosen portfolio's figures, and what to trade."""

import math

import numpy as np
import pandas as pd

from skewbl.model.significance import LEVEL, can_reject
from skewbl.report.blocks import (
    FIRST_ROWS,
    Block,
    Group,
    Table,
    Text,
    Tile,
    counted,
    number,
    numbers,
    period,
    words,
)
from skewbl.report.record import Record
from skewbl.report.summary import weights_by_model

# A weight under this prints as 0.00%.
DUST = 5e-5
_FIRST_ORDERS = 10


def chosen(record: Record) -> pd.Series:
    """The figures of the portfolio that is traded."""
    return record.tables["portfolio"].set_index("model").loc["skew_bl"]


def follows_paper(record: Record) -> bool:
    return record.about["settings"]["model"]["conventions"] == "paper"


def month_ahead(record: Record) -> str:
    return str(pd.Period(record.about["as_of"], "M") + 1)


def basis(record: Record) -> str:
    returns, rule = record.tables["returns"], record.about["settings"]["choose"]
    aim = "the highest expected utility"
    if rule["rule"] == "min_cvar":
        aim = f"the least {rule['level'] * 100:g}% CVaR at a target of {rule['target']}"
    elif rule["rule"] == "target":
        aim = f"the least variance at a target of {rule['target']}"
        if rule["exposure"] is not None:
            aim += f" and a skew exposure of {number(rule['exposure'], '.2%')}/month"
    return (
        f"{counted(returns['ticker'].nunique(), 'stock')}, estimated on "
        f"{returns['date'].nunique()} months ({period(returns['date'])}). Skew BL portfolio, "
        f"set for {aim}. Forecasts are for {month_ahead(record)}."
    )


def can_find_skew(record: Record) -> bool:
    return can_reject(record.about["settings"]["model"]["resamples"])


def skew_finding(record: Record) -> str:
    p = record.tables["test"]["p_resampled"].iloc[0]
    if math.isnan(p):
        return "Not tested"
    if p <= LEVEL:
        return "Supported"
    return "No evidence" if can_find_skew(record) else "No verdict"


def tiles(record: Record, previous: Record | None) -> list[Tile]:
    now, before = chosen(record), chosen(previous) if previous else None
    understated = "; understated" * follows_paper(record)
    figures = {
        "expected_return": ("Expected return", "per month, log-return, before costs"),
        "volatility": ("Volatility", f"per month{understated}"),
        "var_95": ("VaR 95%", f"loss exceeded in 1 month of 20{understated}"),
        "cvar_95": ("CVaR 95%", f"mean loss in the worst 5% of months{understated}"),
    }
    shown = [
        Tile(
            name,
            head,
            number(now[name], ".2%"),
            unit,
            "" if before is None else f"Last run {number(before[name], '.2%')}",
        )
        for name, (head, unit) in figures.items()
    ]
    test = record.tables["test"].iloc[0]
    why = f"resampled p = {test['p_resampled']:.3f}, at a {LEVEL:.0%} level"
    if math.isnan(test["p_resampled"]):
        too_short = test["status"] == "too_short"
        why = "too few months for this many stocks" if too_short else "model.resamples is 0"
    last = f"Last run: {skew_finding(previous).lower()}" if previous else ""
    return [*shown, Tile("skew", "Skew in the data", skew_finding(record), why, last)]


def skew_in_use(record: Record) -> Group:
    """The test does not switch the skew off, so say how much of the portfolio rests on it."""
    weights = weights_by_model(record)
    apart = number((weights["skew_bl"] - weights["bl"]).abs().sum() / 2, ".1%")
    if not record.tables["posterior"]["skew_loading"].any():
        use = "The model in use is symmetric, so Skew BL is the classical model this month."
    else:
        source = "given" if record.about["settings"]["model"]["shape"] else "fitted"
        use = (
            f"The portfolio uses the {source} skew whatever the test finds. Its monthly skewness "
            f"is {number(chosen(record)['skewness'], '.2f')}, and a trade of {apart} of it "
            "would turn it into the classical portfolio."
        )
    verdict = record.tables["test"]["verdict"].iloc[0]
    return Group("card", [Text("skew-in-use", [f"{verdict} {use}"])], "Is skew supported?")


def what_to_trade(record: Record) -> Group:
    blocks = _orders(record) if "trades" in record.tables else _targets(record)
    return Group("card", blocks, "What to trade")


def _shown(rows: int) -> int:
    """A list that nearly fits is shown whole, so that no order is overlooked."""
    return rows if rows <= FIRST_ROWS else _FIRST_ORDERS


def _targets(record: Record) -> list[Block]:
    weights = weights_by_model(record)
    held = weights[weights["skew_bl"].abs() >= DUST]
    why = "No holdings were given, so there are no orders: set trading.holdings to get them."
    if record.about["kind"] == "month":
        why = "This month is part of a backfill, so it has no orders."
    columns = [
        words("Ticker", held["ticker"]),
        numbers("Target", held["skew_bl"], ".2%"),
        numbers("Market", held["market"], ".2%"),
    ]
    caption = f"Weights in % of the portfolio, as of {record.about['as_of']}."
    caption += " A negative weight is a short sale." * bool((held["skew_bl"] < 0).any())
    return [
        Text("orders", [f"{why} The target has {counted(len(held), 'position')}."]),
        Table("targets", "", caption, columns, range(_shown(len(held))), "largest"),
    ]


def _orders(record: Record) -> list[Block]:
    trades, account = record.tables["trades"], record.tables["account"].iloc[0]
    trades = trades[trades["shares"] != 0]
    currency = record.about["settings"]["currency"] or "the prices' currency"
    money = {name: number(account[name], ",.2f") for name in account.index}
    if trades.empty:
        text = (
            f"Nothing to trade. The portfolio is worth {money['value']}, with "
            f"{money['cash_after']} in cash, in {currency} as of {record.about['as_of']}."
        )
        return [Text("orders", [text])]
    value = trades["value"]
    sides = [
        f"{counted(len(part), side)} for {abs(part.sum()):,.2f}"
        for side, part in (("sell", value[value < 0]), ("buy", value[value > 0]))
        if len(part)
    ]
    text = (
        f"{' and '.join(sides)}, in a portfolio of {money['value']}. Costs are {money['cost']}, "
        f"and cash goes from {money['cash_before']} to {money['cash_after']}."
    )
    columns = [
        words("Ticker", trades["ticker"]),
        words("Order", map(_side, trades["shares"], trades["shares_after"]), "side"),
        numbers("Shares", trades["shares"].abs(), ",.0f"),
        numbers("Value", value.abs(), ",.2f"),
        numbers("Price", trades["price"], ",.2f" if trades["price"].min() >= 1 else ",.4f"),
        numbers("Weight now", trades["weight_before"], ".2%"),
        numbers("After", trades["weight_after"], ".2%"),
    ]
    given = (record.tables["quotes"]["basis"] == "holdings").any()
    priced = "month-end prices" + " unless the holdings file gives one" * bool(given)
    caption = (
        f"Money in {currency}, at {record.about['as_of'][:7]} {priced}; weights in % "
        "of the portfolio. The orders are also in trades.csv."
    )
    largest = set(
        np.argsort(-value.abs().to_numpy(), kind="stable")[: _shown(len(trades))].tolist()
    )
    return [Text("orders", [text]), Table("trades", "", caption, columns, largest, "largest")]


def _side(shares: int, after: float) -> str:
    if shares > 0:
        return "Buy"
    return "Sell all" if after == 0 else "Sell to short" if after < 0 else "Sell"
