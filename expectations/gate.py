"""The gate: what a history's findings mean for one month.

The suites run once over the whole history. No finding depends on data after its own date, so a
month is judged by the findings up to its end, exactly as if the data stopped there.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from expectations.prices import price_checks, screen_prices
from expectations.returns import return_checks, screen_returns
from expectations.validation import Check
from skewbl.errors import listing
from skewbl.market.months import month_of
from skewbl.market.universe import window_start
from skewbl.settings.schema import Settings

COLUMNS = ["check", "severity", "passed", "ticker", "date", "value", "detail", "action"]
# These describe a stock as it stands in a month. The others describe an event.
STANDING = ("history", "same_series")
# These concern a price. The others concern a return, which the window's first price has not.
OF_A_PRICE = ("positive_price", "duplicate_date")

Row = dict[str, object]


@dataclass(frozen=True)
class Verdict:
    """The `quality` artifact, and the stocks that may be used."""

    quality: pd.DataFrame
    universe: list[str]
    warnings: list[str]


def screen(
    source: pd.DataFrame, history: pd.DataFrame, since: dt.date, settings: Settings
) -> pd.DataFrame:
    """Every finding of the price and return suites."""
    limits = settings.quality
    parts = [
        screen_prices(source, settings.prices.values, limits),
        screen_returns(history, since, limits, settings.window.min_months),
    ]
    return pd.concat(parts, ignore_index=True)


def judge(
    findings: pd.DataFrame, history: pd.DataFrame, month: dt.date, settings: Settings
) -> Verdict:
    """Each finding's action: stop, exclude (the stock), warn, or ignore (data that is not used)."""
    end, start = pd.Timestamp(month), window_start(month, settings.window.months)
    current = set(history.loc[history["date"] == end, "ticker"].tolist())
    rows = _known(findings, end)
    young = {row["ticker"] for row in rows if row["check"] == "history"}
    fault = "stop" if settings.quality.on_error == "stop" else "exclude"
    for row in rows:
        in_window = row["month"] > start or (row["month"] == start and row["check"] in OF_A_PRICE)
        in_universe = row["ticker"] in current and row["ticker"] not in young
        if row["check"] == "history":
            row["action"] = "exclude"
        elif in_window and (in_universe or row["check"] == "zero_month"):
            row["action"] = fault if row["severity"] == "error" else "warn"
        elif row["severity"] == "error":
            row.update(severity="warning", action="ignore", detail=f"{row['detail']} (not used)")
    stopped = _stopped(history, current, start, end)
    at_once = [row for row in stopped if row["date"] == end - pd.offsets.MonthEnd()]
    # Stocks are delisted one by one. This many in a month is a download or a paste that broke off.
    if len(at_once) ** 2 > len(at_once) + len(current):
        for row in at_once:
            detail = f"{row['detail']}, like {len(at_once) - 1} more: is the data cut short?"
            row.update(severity="error", action=fault, detail=detail)
    rows = [row for row in rows if "action" in row] + stopped
    universe = sorted(current - {row["ticker"] for row in rows if row["action"] == "exclude"})
    if len(universe) < 2:
        detail = (
            f"too little history: {len(universe)} stocks can be used, and a portfolio needs two. "
            "Give more months, lower window.min_months, or choose a later date"
        )
        rows.insert(0, _finding("history", "error", None, end, len(universe), detail, "stop"))
    checks = price_checks(settings.quality)
    checks += return_checks(settings.quality, settings.window.min_months)
    return Verdict(quality_table(rows, checks), universe, _warnings(rows))


def _known(findings: pd.DataFrame, end: pd.Timestamp) -> list[Row]:
    """The findings up to a month, a frozen spell told once."""
    month = month_of(findings["date"])
    known = (month == end) | (month < end) & ~findings["check"].isin(STANDING)
    rows = findings.assign(month=month)[known].to_dict("records")
    return [
        row
        for row, following in zip(rows, [*rows[1:], None], strict=False)
        if not (
            following
            and row["check"] == following["check"] == "frozen_price"
            and (row["ticker"], row["value"] + 1) == (following["ticker"], following["value"])
        )
    ]


def _stopped(
    history: pd.DataFrame, current: set[str], start: pd.Timestamp, end: pd.Timestamp
) -> list[Row]:
    gone = history[history["date"].between(start, end) & ~history["ticker"].isin(current)]
    return [
        _finding(
            "prices_stop",
            "warning",
            row.ticker,
            row.date,
            row.price,
            f"no month-end price after {row.date:%Y-%m}",
            "exclude",
        )
        for row in gone.drop_duplicates("ticker", keep="last").itertuples()
    ]


def _finding(*fields: object) -> Row:
    return dict(zip([name for name in COLUMNS if name != "passed"], fields, strict=True))


def quality_table(findings: Sequence[Row], checks: Sequence[Check]) -> pd.DataFrame:
    """The findings, errors first, and one passed row for each check that found nothing."""
    failed = {row["check"] for row in findings}
    rows = [{**row, "passed": False} for row in sorted(findings, key=lambda r: str(r["severity"]))]
    rows += [
        {"check": check.name, "severity": check.severity, "passed": True}
        for check in checks
        if check.name not in failed
    ]
    kinds = {"passed": "bool", "date": "datetime64[us]", "value": "float"}
    return pd.DataFrame(
        {c: pd.array([row.get(c) for row in rows], kinds.get(c, "str")) for c in COLUMNS}
    )


def _warnings(rows: Sequence[Row]) -> list[str]:
    """A line per check and action, for the summary."""
    told: dict[tuple[object, object], list[str]] = {}
    for row in rows:
        who = f"{row['ticker']} " if isinstance(row["ticker"], str) else ""
        when = "" if row["check"] in STANDING else f"{row['date']:%Y-%m}"
        told.setdefault((row["action"], row["check"]), []).append(f"{who}{when}".strip())
    lead = {"exclude": "Left out", "warn": "Check the data", "ignore": "In data that is not used"}
    return [
        f"{lead[action]}, {_WORDS.get(str(check), str(check).replace('_', ' '))}: {listing(names)}."
        for (action, check), names in told.items()
        if action in lead
    ]


_WORDS = {
    "history": "too short a history",
    "hole": "a hole in the history",
    "prices_stop": "prices that end in",
    "positive_price": "a zero, negative or infinite price",
    "same_series": "a copy of another series",
    "split": "what may be an unadjusted split",
    "zero_month": "a month of all-zero returns",
}


def refusal(quality: pd.DataFrame) -> str | None:
    """The message that stops a run, where any finding does."""
    if "stop" not in quality["action"].tolist():
        return None
    stops = quality[quality["action"] == "stop"]
    lines = [
        f"{row.check}: {f'{row.ticker}, ' if isinstance(row.ticker, str) else ''}"
        f"{row.date:%Y-%m-%d}: {row.detail}"
        for row in stops.head(10).itertuples()
    ]
    if len(stops) > 10:
        lines.append(f"and {len(stops) - 10} more")
    if not stops["check"].isin(["history", "weight_limits"]).all():
        lines.append("Mend the data, or drop such stocks with quality: {on_error: exclude}.")
    return "\n  ".join(["The quality gate refused the run:", *lines])
