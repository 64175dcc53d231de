"""Views against the prior and the posterior, and the weights that follow from them."""

import pandas as pd

from skewbl.report import figures as f
from skewbl.report.blocks import (
    NAMES,
    Block,
    Chart,
    Figure,
    Group,
    Section,
    Table,
    numbers,
    row,
    words,
)
from skewbl.report.overview import follows_paper, month_ahead
from skewbl.report.record import Record
from skewbl.report.sketch import COLOURS
from skewbl.report.summary import weights_by_model

_MOST = 20
_RETURN = "Expected return, % per month"
_BINDING = 1e-6


def views_section(record: Record) -> Section:
    views, ahead = record.tables["views"], month_ahead(record)
    stocks = record.tables["posterior"].set_index("ticker")
    shift = (stocks["posterior_mean"] - stocks["implied_return"]).abs()
    shift = stocks["market_weight"] if views.empty else shift
    top = stocks.loc[shift.sort_values(ascending=False, kind="stable").index[:_MOST]]
    rank = "with the largest market weights" if views.empty else "that the views moved most"
    which = f", for the {_MOST} of {len(stocks):,} stocks {rank}" * (len(stocks) > _MOST)
    by_stock = Chart(
        "stock-returns",
        "Each stock's prior and posterior",
        f"Expected log-return for {ahead}{which}.",
        _dot_plot(top.index.tolist(), top["implied_return"], top["posterior_mean"]),
        110 + 20 * len(top),
    )
    if views.empty:
        lead = "No view applies this month, so the posterior is the prior: the returns that the "
        return Section("views", "Views", lead + "market's weights imply.", [by_stock])

    shown = views.sort_values("weight_moved", ascending=False, kind="stable").head(_MOST)
    shown = shown.sort_index()
    plot = _dot_plot(shown["view"].tolist(), shown["prior"], shown["posterior"])
    stated = f.dots("View", f.plain(shown["view_return"]), plot["data"][1]["y"], COLOURS["bl"])
    stated["marker"] |= {"symbol": "diamond", "size": 11}
    stated["error_x"] = {"array": f.plain(shown["stdev"]), "color": "#efc28c", "width": 0}
    plot["data"].insert(1, stated | _hover(shown["view"].tolist()))
    which = f" These are the {_MOST} views that moved most weight." * (len(views) > _MOST)
    by_view = Chart(
        "view-returns",
        "Each view against its prior and posterior",
        f"Expected log-return for {ahead}. A bar is the view ± one standard deviation.{which}",
        plot,
        120 + 30 * len(shown),
    )
    lead = (
        "The prior is the return that the market's weights imply. The posterior moves from it "
        "toward each view, as far as the view's certainty allows."
    )
    return Section(
        "views",
        "Views",
        lead,
        [row(Group("stack", [_views_table(views, ahead), by_view]), by_stock)],
    )


def _views_table(views: pd.DataFrame, ahead: str) -> Table:
    columns = [
        words("View", views["view"], "prose"),
        numbers("Stated", views["view_return"], ".2%"),
        numbers("± Stdev", views["stdev"], ".2%"),
        numbers("Prior", views["prior"], ".2%"),
        numbers("Posterior", views["posterior"], ".2%"),
        numbers("Surprise", views["surprise"], "+.1f"),
        numbers("Weight moved", views["weight_moved"], ".1%"),
    ]
    caption = (
        f"Returns in % per month, for {ahead}. Surprise is the view's distance from the prior, in "
        "the prior's standard deviations. Weight moved is the share of the Skew BL portfolio "
        "that would change without this view."
    )
    return Table("view-table", "The views in force", caption, columns)


def _hover(names: list[str]) -> f.Trace:
    return {"hovertext": [f.label(name) for name in names], "hoverinfo": "text+x+name"}


def _dot_plot(names: list[str], prior: pd.Series, posterior: pd.Series) -> Figure:
    places = list(range(len(names)))
    links = {
        "type": "scatter",
        "mode": "lines",
        "x": [
            x
            for pair in zip(f.plain(prior), f.plain(posterior), strict=True)
            for x in (*pair, None)
        ],
        "y": [y for place in places for y in (place, place, None)],
        "line": {"color": "#b9c1ca", "width": 1.5},
        "hoverinfo": "skip",
        "showlegend": False,
    }
    before = f.dots("Prior", f.plain(prior), places, COLOURS["market"], size=11)
    after = f.dots("Posterior", f.plain(posterior), places, COLOURS["skew_bl"], size=8)
    traces = [links, before | _hover(names), after | _hover(names)]
    return f.figure(traces, f.axis(_RETURN), f.names_axis(names))


def weights_section(record: Record) -> Section:
    weights, as_of = weights_by_model(record), record.about["as_of"]
    top, models = weights.head(_MOST), ("skew_bl", "bl", "market")
    names = top["ticker"].tolist()
    bars = [
        {
            "type": "bar",
            "orientation": "h",
            "name": NAMES[model],
            "x": f.plain(top[model]),
            "y": list(range(len(top))),
            "marker": {"color": COLOURS[model]},
            "textposition": "none",
        }
        | _hover(names)
        for model in models
    ]
    side = f.names_axis(names) | {"showgrid": False}
    chart = Chart(
        "weight-bars",
        "Weights" if len(weights) <= _MOST else f"The {_MOST} largest of {len(weights):,} weights",
        f"In % of the portfolio, as of {as_of}.",
        f.figure(bars, f.axis("Weight, % of the portfolio"), side, bargap=0.3),
        100 + 28 * len(top),
    )
    columns = [words("Ticker", weights["ticker"])]
    columns += [numbers(NAMES[model], weights[model], ".2%") for model in models]
    columns.append(numbers("Skew − classical", 100 * (weights["skew_bl"] - weights["bl"]), "+.2f"))
    caption = f"In % of the portfolio, as of {as_of}; the difference in percentage points."
    table = Table("weight-table", "Every weight", caption, columns, first_are="largest")
    lead = (
        "Classical BL (bl) takes returns to be normal. Skew BL (skew_bl) takes them to be "
        "skew-normal, and is the portfolio that is traded. Both have the same views and limits."
    )
    blocks = [_portfolios(record), row(chart, table), *_limits(record)]
    return Section("weights", "Both models' portfolios", lead, blocks)


def _portfolios(record: Record) -> Table:
    both = record.tables["portfolio"].set_index("model").loc[["skew_bl", "bl"]]
    styles = {
        "Expected return": ("expected_return", ".2%"),
        "Volatility": ("volatility", ".2%"),
        "Skewness": ("skewness", ".2f"),
        "VaR 95%": ("var_95", ".2%"),
        "CVaR 95%": ("cvar_95", ".2%"),
        "Sharpe": ("sharpe", ".3f"),
        "Skewness if skewed": ("skewness_under_skew", ".2f"),
        "CVaR if skewed": ("cvar_95_under_skew", ".2%"),
    }
    columns = [words("Portfolio", both.index.map(NAMES))]
    columns += [numbers(head, both[name], style) for head, (name, style) in styles.items()]
    caption = (
        f"Per month, for {month_ahead(record)}; VaR and CVaR are losses. Each portfolio is under "
        "its own model, and the normal model sees no skew. Compare tails in the last two "
        "columns, which put both under the skew model."
    )
    if follows_paper(record):
        caption += (
            " The paper's conventions understate the skew model's risk, so its figures "
            "cannot be compared with the normal model's."
        )
    return Table("portfolios", "", caption, columns)


def _limits(record: Record) -> list[Block]:
    """The limits that the traded portfolio touches, except a stock's floor of zero."""
    limits = record.tables["limits"]
    limits = limits[(limits["model"] == "skew_bl") & (limits["limit"] != "budget")]
    at_upper = (limits["value"] - limits["upper"]).abs() < _BINDING
    at_lower = (limits["value"] - limits["lower"]).abs() < _BINDING
    unheld = limits["limit"].ne("group") & limits["lower"].eq(0)
    limits = limits[at_upper | (at_lower & ~unheld)]
    columns = [
        words("Limit", limits["limit"]),
        words("On", limits["ticker"].fillna("the portfolio")),
        *(numbers(name.capitalize(), limits[name], ".2%") for name in ("value", "lower", "upper")),
    ]
    caption = f"In % of the portfolio, as of {record.about['as_of']}. Stocks at 0% are left out."
    table = Table("limit-table", "Limits that Skew BL has reached", caption, columns)
    return [table] if len(limits) else []
