"""A backfill's charts over time."""

import numpy as np
import pandas as pd

from skewbl.model.significance import LEVEL
from skewbl.report import figures as f
from skewbl.report.blocks import NAMES, Block, Chart, Group, Section, counted, period, row
from skewbl.report.record import Record
from skewbl.report.sketch import COLOURS

_MOST_STOCKS = 20
_MODELS = ("skew_bl", "bl")


def _by_strategy(record: Record, column: str) -> pd.DataFrame:
    return record.tables["track"].pivot(index="date", columns="strategy", values=column)


def wealth_section(record: Record) -> Section:
    net = _by_strategy(record, "net_return")
    growth = (1 + net).clip(lower=0)
    growth.loc[net.index[0] - pd.offsets.MonthEnd()] = 1.0
    wealth = growth.sort_index().cumprod()
    drawdown, span = wealth / wealth.cummax() - 1, period(net.index)
    depth = min(float(drawdown.min(axis=None)), -0.01)
    charts = [
        Chart(
            "wealth-lines",
            "Wealth",
            f"What 1 grew to, net of costs, {span}.",
            f.strategies(wealth, f.growth_axis("Wealth", wealth, ",.3f")),
            380,
        ),
        Chart(
            "drawdown-lines",
            "Drawdown",
            f"The fall from the highest month-end so far, {span}.",
            f.strategies(drawdown, f.axis("% from the peak", range=[1.05 * depth, -0.03 * depth])),
            280,
        ),
    ]
    lead = (
        "Classical BL (bl) takes returns to be normal, and Skew BL (skew_bl) skew-normal. Lines "
        "may lie on one another: click a name to hide its line."
    )
    return Section("wealth", "Wealth and drawdown", lead, charts)


def weights_section(record: Record) -> Section:
    weights, dates = record.tables["weights_history"], record.tables["months"]["date"]
    tables = {
        model: weights[weights["strategy"] == model]
        .pivot(index="ticker", columns="date", values="weight")
        .reindex(columns=dates)
        for model in _MODELS
    }
    size = tables["skew_bl"].abs().sum(axis="columns").sort_values(ascending=False, kind="stable")
    top = size.index[:_MOST_STOCKS].tolist()
    shown = np.array([table.loc[top] for table in tables.values()])
    most, shorts = np.nanmax(abs(shown)), np.nanmin(shown) < -1e-6
    colours = f.colour_axis(f.SIGNED if shorts else f.BLUES, -most * shorts, most, f.PERCENT)
    caption = f"Targets in % of the portfolio, {period(dates)}."
    if len(size) > len(top):
        caption += f" Skew BL's {len(top)} largest on average, of {len(size):,} stocks."
    if np.isnan(shown).any():
        caption += " A blank is a failed month, or a stock outside the universe."
    # Each month's cell is centred on its end, even where there is only one.
    sides = f.days([dates.iloc[0] - pd.Timedelta(days=15), *(dates + pd.Timedelta(days=15))])
    maps = []
    for model, values in zip(tables, shown, strict=True):
        trace = {
            "type": "heatmap",
            "x": sides if len(dates) == 1 else f.days(dates),
            "y": list(range(len(top))),
            "z": f.plain(values.round(5)),
            "coloraxis": "coloraxis",
            "ygap": 1,
            "hoverongaps": False,
            "hovertemplate": "%{y}, %{x|%Y-%m}: %{z:.2%}<extra></extra>",
        }
        side = f.names_axis(top) | {"showgrid": False}
        plot = f.figure([trace], f.months_axis(dates), side, coloraxis=colours)
        title = f"{NAMES[model]} weights"
        maps.append(Chart(f"weights-{model}", title, caption, plot, 120 + 18 * len(top)))
    blocks: list[Block] = [row(*maps)]
    if len(turnover := _by_strategy(record, "turnover").iloc[1:]):
        caption = f"One-way, by the month held, {period(turnover.index)}; not the first purchase."
        plot = f.strategies(turnover, f.axis("% of the portfolio per month", rangemode="tozero"))
        blocks.append(Chart("turnover-lines", "Turnover", caption, plot, 280))
    return Section("weights", "Weights and turnover", "", blocks)


def skew_section(record: Record) -> Section:
    months = record.tables["months"]
    dates, x = months["date"], f.days(months["date"])
    lines = [
        f.line("Market", x, months["market_skewness"], COLOURS["market"]),
        f.line("Skew BL", x, months["portfolio_skewness"], COLOURS["skew_bl"]),
    ]
    charts = [
        Chart(
            "skew-lines",
            "Forecast skewness",
            f"Of the next month's log-return under the skew model, {period(dates)}.",
            f.over_time(
                lines, dates, f.axis("Skewness, no unit", ".2~f", ".2f", rangemode="tozero")
            ),
        )
    ]
    lead = "Neighbouring months share nearly all their data, so their tests are not independent."
    if months["p_resampled"].isna().all():
        lead = "The resampled test of skew was not run in any month."
    if months["p_chi2"].notna().any():
        lines = [
            f.line("χ², unreliable", x, months["p_chi2"], COLOURS["market"]),
            f.line("Resampled", x, months["p_resampled"], COLOURS["skew_bl"]),
        ]
        level = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": LEVEL, "y1": LEVEL}
        level["line"] = {"color": f.RED, "width": 1, "dash": "dash"}
        y = f.axis("p-value", ".2~f", ".3f", range=[-0.03, 1.03], zeroline=False)
        caption = (
            f"{period(dates)}. A resampled p under the dashed line, {LEVEL}, supports skew. "
            "The χ² one is often that low for normal returns."
        )
        plot = f.over_time(lines, dates, y, shapes=[level])
        charts.append(Chart("p-lines", "The test of skew", caption, plot))
    return Section("skew", "Skew over time", lead, [row(*charts)])


def breach_charts(record: Record) -> Group:
    forecasts, charts = record.tables["forecasts"], []
    both = pd.concat([forecasts["realised"], -forecasts["var_95"]])
    shared = f.axis(
        "Log-return, % per month", autorangeoptions={"include": f.plain([both.min(), both.max()])}
    )
    for model in _MODELS:
        made = forecasts[forecasts["model"] == model].set_index("date").asfreq("ME")
        x, known = f.days(made.index), made.dropna(subset=["var_95", "realised"])
        breaches = known[known["realised"] < -known["var_95"]]
        bars = {"type": "bar", "name": "Outcome", "x": x, "y": f.plain(made["realised"])}
        bars |= {"marker": {"color": "#b9c1ca"}, "width": 24 * 86_400_000}
        traces = [
            bars,
            f.line("−VaR 95%", x, -made["var_95"], COLOURS[model]),
            f.dots("Breach", f.days(breaches.index), f.plain(breaches["realised"]), f.RED, size=8),
        ]
        caption = (
            f"Breached in {len(breaches)} of {counted(len(known), 'month')}, {period(made.index)}; "
            f"5% would be {0.05 * len(known):.1f}. Outcomes are weighted log-returns, before costs."
        )
        plot = f.over_time(traces, made.index, shared)
        charts.append(Chart(f"breaches-{model}", f"{NAMES[model]}: VaR breaches", caption, plot))
    return row(*charts)
