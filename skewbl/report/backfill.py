"""The page of a backfill: its verdict, its track record and its months."""

import re

import pandas as pd

from skewbl.model.significance import LEVEL
from skewbl.report import history
from skewbl.report.audit import lineage_section, quality_section
from skewbl.report.blocks import (
    MISSING,
    NAMES,
    Block,
    Column,
    Group,
    Page,
    Section,
    Table,
    Text,
    Tile,
    counted,
    number,
    numbers,
    period,
    words,
)
from skewbl.report.overview import can_find_skew
from skewbl.report.record import Record

_MEASURES = {
    "net_return": ("Mean net return, per month", "+.3%"),
    "cvar_95": ("Realised CVaR 95%, per month", "+.3%"),
    "log_score": ("Mean log score", ".3f"),
    "var_breach_rate": ("Share of months past VaR 95%", ".1%"),
}


def backfill_page(record: Record) -> Page:
    months, track = record.tables["months"], record.tables["track"]
    failed = months[months["status"] != "done"]
    first: list[Block] = [Group("card", [Text("verdict", _verdict(record))], "Does skew help?")]
    basis = f"{counted(len(months), 'rebalance')}, on the data known at the time. "
    sections = []
    if track.empty:
        basis += "No portfolio has been held for a month yet, so there is no track record."
    else:
        cost = record.about["settings"]["trading"]["cost_bps"]
        basis += f"Simulated, not traded: held over {period(track['date'])}, "
        basis += (
            f"with costs of {cost:g} basis points of what is traded." if cost else "with no costs."
        )
        first.append(Group("card", [_performance(record)], "Track record"))
        sections.append(history.wealth_section(record))
    if "weights_history" in record.tables:
        sections += [history.weights_section(record), history.skew_section(record)]
    if not record.tables["forecasts"].empty:
        lead = "Each month's forecast was made before that month. Log scores: higher is better."
        blocks: list[Block] = [history.breach_charts(record), _evidence(record)]
        sections.append(Section("forecasts", "Forecasts against outcomes", lead, blocks))
    sections += [_months(months, failed), *quality_section(record), lineage_section(record)]
    alarm = []
    if len(failed):
        alarm = [
            f"{len(failed):,} of {counted(len(months), 'month')} failed",
            "Whatever was held drifted through them with no trade. The causes are under Months.",
        ]
    heading = f"Backfill of {period(months['date'])}"
    return Page(heading, basis, [] if track.empty else _tiles(record), first, sections, alarm)


def _verdict(record: Record) -> list[str]:
    """The stored verdict, a sentence to a line. Its conclusions share the first line."""
    told = record.tables["verdict"]["verdict"].iloc[0]
    told = re.sub(r"\b(skew_)?bl\b", lambda found: NAMES[found[0]], told)
    first, *rest = re.split(r"(?<=\.) (?=[A-Z])", told)
    conclusions = [line for line in rest if re.search("reliably|comes mainly from", line)]
    return [" ".join([first, *conclusions]), *(line for line in rest if line not in conclusions)]


def _tiles(record: Record) -> list[Tile]:
    table = record.tables["performance"].set_index("strategy")
    held = int(table.loc["skew_bl", "months"])
    yearly = "per year" if held >= 12 else f"per year, scaled up from {counted(held, 'month')}"
    figures = {
        "annual_return": ("Skew BL return", f"{yearly}, net of costs"),
        "volatility": ("Volatility", yearly),
        "max_drawdown": ("Largest drawdown", "loss from a month-end peak"),
        "cvar_95": ("CVaR 95%", "mean loss in the worst 5% of months"),
    }
    if table.loc["skew_bl", "cvar_95"] < 0:
        figures["cvar_95"] = ("CVaR 95%", "negative: the worst 5% of months gained")
    tiles = [
        Tile(
            name,
            head,
            number(table.loc["skew_bl", name], ".1%"),
            unit,
            f"Classical BL {number(table.loc['bl', name], '.1%')}",
        )
        for name, (head, unit) in figures.items()
    ]
    p = record.tables["months"]["p_resampled"].dropna()
    found = f"{(p <= LEVEL).sum()} of {len(p)}" if len(p) else "Not tested"
    unit = f"tested months had p ≤ {LEVEL}" if len(p) else "in any month"
    if len(p) and not can_find_skew(record):
        found, unit = "No verdict", "model.resamples is too low"
    return [*tiles, Tile("skew", "Skew in the data", found, unit)]


def _performance(record: Record) -> Table:
    table = record.tables["performance"].set_index("strategy")
    table = table.loc[[name for name in reversed(NAMES) if name in table.index]]
    styles = {
        "Return, per year": ("annual_return", ".2%"),
        "Volatility, per year": ("volatility", ".2%"),
        "Sharpe ratio, yearly": ("sharpe", ".2f"),
        "Largest drawdown": ("max_drawdown", ".2%"),
        "Skewness, monthly": ("skewness", ".2f"),
        "CVaR 95%, per month": ("cvar_95", ".2%"),
        "Turnover, per month": ("turnover", ".2%"),
        "Months held": ("months", ".0f"),
    }
    columns = [words("", styles, "prose")] + [
        Column(NAMES[name], [number(figures[column], style) for column, style in styles.values()])
        for name, figures in table.iterrows()
    ]
    caption = (
        f"Simple returns net of costs, {period(record.tables['track']['date'])}. Turnover is "
        "one-way and includes the first purchase."
    )
    if table["months"].min() < 12:
        caption += " Yearly figures scaled up from less than a year mean little."
    return Table("performance", "", caption, columns)


def _evidence(record: Record) -> Table:
    table = record.tables["evidence"]
    names, styles = zip(*(_MEASURES[measure] for measure in table["measure"]), strict=True)

    def figures(name: str) -> list[str]:
        return [number(value, style) for value, style in zip(table[name], styles, strict=True)]

    intervals = [
        MISSING if low == MISSING else f"{low} to {high}"
        for low, high in zip(figures("low"), figures("high"), strict=True)
    ]
    columns = [
        words("Measure", names, "prose"),
        words("Of", table["model"].map(NAMES | {"skew_bl - bl": "Skew − classical"})),
        Column("Value", figures("value")),
        Column("95% interval", intervals),
        numbers("p-value", table["p_value"], ".3f"),
        numbers("Months", table["months"], ".0f"),
    ]
    caption = (
        f"{period(record.tables['forecasts']['date'])}. Breaches are tested against 5%, and "
        "differences against zero. A dash means too few months, or no test."
    )
    return Table("evidence-table", "The evidence behind the verdict", caption, columns)


def _months(months: pd.DataFrame, failed: pd.DataFrame) -> Section:
    blocks: list[Block] = []
    if len(failed):
        causes = [
            words("Month", failed["date"].dt.strftime("%Y-%m")),
            words("Status", failed["status"]),
            words("Cause", failed["error"], "prose"),
        ]
        blocks.append(Table("failure-table", "Months with no rebalance", "", causes, range(8)))
    columns = [
        words("Month", months["date"].dt.strftime("%Y-%m")),
        words("Status", months["status"]),
        numbers("Stocks", months["stocks"], ",.0f"),
        numbers("Skew BL skewness", months["portfolio_skewness"], ".2f"),
        numbers("Resampled p", months["p_resampled"], ".3f"),
        words("Run", months["run"], "code"),
    ]
    table = Table("month-table", "", "As decided at each month's end.", columns)
    lead = "Every month is a stored run: “skewbl report --as-of YYYY-MM” builds its own report."
    return Section("months", "Months", lead, [*blocks, Group("fold", [table], "Every month")])
