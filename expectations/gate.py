"""The gate: what a history's findings mean for one month.

The suites run once over the whole history. No finding depends on data after its own date, so a
month is judged by the findings up to its end, exactly as if the data stopped there.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from expectations import halts, wording
from expectations.acceptance import idle_entries, names
from expectations.prices import daily_evidence, price_checks, screen_prices
from expectations.returns import COPY, return_checks, screen_returns
from expectations.validation import Check
from expectations.wording import refusal
from skewbl.market.months import month_of
from skewbl.market.universe import window_start
from skewbl.remarks import Remark
from skewbl.settings.checks import DOUBTS
from skewbl.settings.schema import Quality, Window

__all__ = ["Verdict", "judge", "quality_table", "refusal", "screen"]

COLUMNS = ["check", "severity", "passed", "ticker", "date", "value", "detail", "action", "accepted"]
# These describe a stock as it stands in a month. The others describe an event.
STANDING = ("history", "same_series")
# These concern a price. The others concern a return, which the window's first price has not.
OF_A_PRICE = ("positive_price", "duplicate_date")
# The least that a 3-for-2 split moves a price on its day, in logs, whatever else happened then.
SPLIT_DAY = 0.3

Row = dict[str, Any]


@dataclass(frozen=True)
class Verdict:
    """The `quality` artifact, the stocks that may be used, and the month from which each that
    was halted may be."""

    quality: pd.DataFrame
    universe: list[str]
    warnings: list[Remark]
    resumed: dict[str, pd.Timestamp]


def screen(
    source: pd.DataFrame,
    history: pd.DataFrame,
    since: dt.date,
    values: str,
    limits: Quality,
    window: Window,
) -> pd.DataFrame:
    """Every finding of the price and return suites."""
    parts = [
        screen_prices(source, values, limits),
        screen_returns(history, since, limits, window.min_months),
    ]
    if "doubt" in source:
        doubts = source.dropna(subset="doubt")
        doubts = doubts.rename(columns={"doubt": "check", "doubt_detail": "detail"})
        parts.append(doubts.assign(severity="error")[parts[0].columns])
    return daily_evidence(pd.concat(parts, ignore_index=True), source, values)


def judge(
    findings: pd.DataFrame,
    history: pd.DataFrame,
    month: dt.date,
    limits: Quality,
    window: Window,
    edition: int = 2,
) -> Verdict:
    """Each finding's action: stop, exclude (the stock), warn, ignore (data that is not used),
    accept (by the settings) or clear (by daily prices). Edition 1 knew no halts and cleared none.
    """
    least = window.min_months
    end, start = pd.Timestamp(month), window_start(month, window.months)
    current = set(history.loc[history["date"] == end, "ticker"].tolist())
    known, stopped = _known(findings, end), _stopped(history, current, start, end, limits.on_error)
    for row in known + stopped:
        row["accepted"] = any(names(entry, row) for entry in limits.accept)
    idle = []
    if limits.accept:  # an entry may be for a later month of a backfill
        later = findings[findings["date"] > end]
        later = later[later["check"].isin([entry.check for entry in limits.accept])]
        idle = idle_entries(limits.accept, known + stopped + later.to_dict("records"), month)

    eligible = current - {row["ticker"] for row in known if row["check"] == "history"}
    breaks = [row for row in known if row["check"] in halts.BREAKS and row["month"] > start]
    breaks = [row for row in breaks if row["ticker"] in eligible and edition > 1]
    halted = halts.restart_histories(breaks, history, end, least)
    eligible -= {ticker for ticker, halt in halted.items() if halt["since"] < least}
    resumed = {ticker: halt["resumed"] for ticker, halt in halted.items()}
    for row in known:
        first = resumed.get(row["ticker"], start)
        in_window = row["month"] > first or (row["month"] == first and row["check"] in OF_A_PRICE)
        if row["check"] == "history":
            row["action"] = "exclude"
        elif row is halted.get(row["ticker"]):
            action = "warn" if row["ticker"] in eligible else "exclude"
            row.update(severity="warning", action=action, detail=halts.describe(row, least))
        elif in_window and (row["ticker"] in eligible or row["check"] == "zero_month"):
            _decide(row, limits, edition)
        elif row["severity"] == "error" and row["check"] not in DOUBTS:  # the source warns of those
            row.update(severity="warning", action="ignore", detail=f"{row['detail']} (not used)")
    rows = [row for row in known if "action" in row] + stopped
    for row in rows:
        if row["accepted"]:
            _accept(row)

    universe = sorted(current - {row["ticker"] for row in rows if row["action"] == "exclude"})
    if len(universe) < 2:
        detail = (
            f"too little history: {len(universe)} stocks can be used, and a portfolio needs two. "
            "Give more months, lower window.min_months, or choose a later date"
        )
        rows.insert(0, _finding("history", "error", None, end, len(universe), detail, "stop"))
    checks = price_checks(limits) + return_checks(limits, least)
    return Verdict(quality_table(rows, checks), universe, wording.warnings(rows) + idle, resumed)


def _decide(row: Row, limits: Quality, edition: int) -> None:
    """The action on a finding in data that the month uses."""
    row["action"] = "warn"
    if row["severity"] == "error":
        row["action"] = limits.on_error
    elif row["check"] == "extreme_return" and edition > 1 and not np.isnan(row["largest_day"]):
        most = f"{np.expm1(row['largest_day']):+.0%}"
        if abs(row["largest_day"]) < SPLIT_DAY:
            row.update(action="clear", detail=f"{row['detail']}; no split, as no day passed {most}")
        else:
            row["detail"] += f", {most} in one day"


def _accept(row: Row) -> None:
    """What an entry changes. It makes no wrong price right, and no copy a second asset."""
    is_twin = row["check"] == "same_series" and row["severity"] == "error" and row["value"] <= COPY
    if row["action"] in ("warn", "clear") or is_twin or row["check"] in DOUBTS:
        row["action"] = "accept"
    elif row["check"] == "prices_stop":
        row["action"] = "exclude"
    elif row["action"] == "stop":
        row.update(accepted=False, detail=f"{row['detail']} (this cannot be accepted)")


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
    history: pd.DataFrame, current: set[str], start: pd.Timestamp, end: pd.Timestamp, fault: str
) -> list[Row]:
    if current.issuperset(history["ticker"].unique().tolist()):
        return []
    gone = history[history["date"].between(start, end) & ~history["ticker"].isin(current)]
    rows = [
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
    at_once = [row for row in rows if row["date"] == end - pd.offsets.MonthEnd()]
    if halts.is_widespread(len(at_once), len(at_once) + len(current)):
        for row in at_once:
            detail = f"{row['detail']}, like {len(at_once) - 1} more: is the data cut short?"
            row.update(severity="error", action=fault, detail=detail)
    return rows


def _finding(*fields: object) -> Row:
    given = [name for name in COLUMNS if name not in ("passed", "accepted")]
    return dict(zip(given, fields, strict=True), accepted=False)


def quality_table(findings: Sequence[Row], checks: Sequence[Check]) -> pd.DataFrame:
    """The findings, errors first, and one passed row for each check that found nothing."""
    failed = {row["check"] for row in findings}
    rows = [{**row, "passed": False} for row in sorted(findings, key=lambda r: str(r["severity"]))]
    rows += [
        {"check": check.name, "severity": check.severity, "passed": True}
        for check in checks
        if check.name not in failed
    ]
    rows = [{"accepted": False, **row} for row in rows]
    kinds = {"passed": "bool", "accepted": "bool", "date": "datetime64[us]", "value": "float"}
    return pd.DataFrame(
        {c: pd.array([row.get(c) for row in rows], kinds.get(c, "str")) for c in COLUMNS}
    )
