"""What the gate tells its user: warnings, and the refusal with its remedies."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from expectations.acceptance import LASTING, entry_for, entry_text, invitation
from expectations.returns import COPY
from skewbl.errors import listing
from skewbl.remarks import Remark
from skewbl.settings.checks import DOUBTS
from skewbl.settings.schema import FEWEST_MONTHS

Row = Mapping[str, Any]

_LEADS = {"exclude": "Left out", "warn": "Check the data", "ignore": "In data that is not used"}
_WORDS = {
    "history": "too short a history",
    "hole": "a hole in the history",
    "prices_stop": "a halt or a delisting",
    "positive_price": "a zero, negative or infinite price",
    "same_series": "a copy of another series",
    "split": "what may be an unadjusted split",
    "zero_month": "a month of all-zero returns",
}
_MOST_SHOWN = 10


def _words(check: str) -> str:
    return _WORDS.get(check, check.replace("_", " "))


def warnings(rows: Sequence[Row]) -> list[Remark]:
    """One for each check, ticker and month, so that a later run's can be told from these."""
    told = {}
    for row in rows:
        if row["action"] in _LEADS and not row["accepted"]:
            check = row["check"]
            who = row["ticker"] if isinstance(row["ticker"], str) else ""
            subject = who if check in LASTING else f"{who} {row['date']:%Y-%m}".strip()
            remedy = _to_include(row["value"]) if check == "history" else invitation(entry_for(row))
            text = (
                f"{_LEADS[row['action']]}, {_words(check)}: {subject} ({row['detail']}). {remedy}"
            )
            told[check, subject] = Remark(text, check, subject)
    return list(told.values())


def reasons_left_out(quality: pd.DataFrame) -> dict[str, str]:
    """For each stock that the gate left out, a sentence that says why, after a space."""
    reasons = {}
    for row in quality[quality["action"] == "exclude"].itertuples():
        reasons[row.ticker] = f" The cause is {_words(row.check)}: {row.detail}."
        if row.check == "history":
            reasons[row.ticker] += f" {_to_include(row.value)}"
    return reasons


def _to_include(months: float) -> str:
    """How a stock with this many months of history gets into the universe."""
    if months < FEWEST_MONTHS:
        return f"It can be included once it has {FEWEST_MONTHS}, by lowering window.min_months."
    return f"To include it, lower window.min_months to {months:.0f}."


def refusal(quality: pd.DataFrame) -> str | None:
    """The message that stops a run, where any finding does."""
    if "stop" not in quality["action"].tolist():
        return None
    stops = quality[quality["action"] == "stop"]
    lines = [
        f"{row.check}: {f'{row.ticker}, ' if isinstance(row.ticker, str) else ''}"
        f"{row.date:%Y-%m-%d}: {row.detail}"
        for row in stops.head(_MOST_SHOWN).itertuples()
    ]
    if len(stops) > _MOST_SHOWN:
        lines.append(f"and {len(stops) - _MOST_SHOWN} more")
    for check, found in stops.groupby("check"):
        lines += _remedies(str(check), found)
    if not stops["check"].isin(["history", "weight_limits"]).all():
        lines.append("Mend the data, or drop such stocks with quality: {on_error: exclude}.")
    return "\n  ".join(["The quality gate refused the run:", *lines])


def _remedies(check: str, found: pd.DataFrame) -> list[str]:
    """What to do where the data is right after all."""
    if check == "same_series":
        copies, twins = found[found["value"] > COPY], found[found["value"] <= COPY]
        keep_one = (
            f"No model can tell {listing(copies['ticker'])} from its twin: keep one of each pair "
            "in prices.tickers."
        )
        keep_both = (
            "Two real funds can be this close. How a weight is split between them is then chance, "
            "so keep one in prices.tickers, or set constraints.bounds against a large long and "
            "short. To keep both, raise quality.max_correlation to 1, or add to "
            f"quality.accept: {_entries(twins)}"
        )
        return [keep_one] * bool(len(copies)) + [keep_both] * bool(len(twins))
    if check == "frozen_price":
        aliases = ", ".join(f"{ticker}: CASH" for ticker in found["ticker"].unique()[:3])
        return [
            "If it is a money fund with a fixed price, count it as cash with "
            f"files.aliases: {{{aliases}}}, and let constraints.cash hold some.",
            f"If trading was halted, add to quality.accept: {_entries(found)}",
        ]
    if check in ("hole", "prices_stop"):
        cause = "trading was halted" if check == "hole" else "they were all halted or delisted"
        return [f"If {cause}, add to quality.accept: {_entries(found)}"]
    if check in DOUBTS:
        return [f"If another source has the same prices, add to quality.accept: {_entries(found)}"]
    if check == "price_jump":
        return ["If the move was real, raise quality.max_jump above it."]
    return []


def _entries(found: pd.DataFrame) -> str:
    """The entries that accept these findings: one for all, where a month has several."""
    shared = found.duplicated("date", keep=False) & ~found["check"].isin(LASTING)
    entries = [
        entry_text(row["check"], None, row["date"]) if is_shared else entry_for(row)
        for row, is_shared in zip(found.to_dict("records"), shared, strict=True)
    ]
    return listing(dict.fromkeys(entries), _MOST_SHOWN)
